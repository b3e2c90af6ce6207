"""Quality flags: which readings they rule out, and what is said of that."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from hydroqr._core.messages import counted, listing, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.cell_texts import as_code
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import RawRecord
from hydroqr._io.tables.table import Column

FLAG_REASON, WORD_REASON = "flag ", "word "
# What marks a reading as wrong in any table. One that is only estimated, provisional or suspect is kept.
BAD_WORDS = (
    *("bad", "invalid", "rejected", "erroneous", "error", "fault", "faulty", "failed", "missing", "unreliable"),
    *("fehlerhaft", "ungültig", "fehlt", "lücke", "invalide", "erroné", "erronée", "manquant", "manquante"),
    *("inválido", "erróneo", "onbetrouwbaar"),
)
_MOST_DISTINCT_FLAGS = 200


def apply_flags(
    values: Floats, columns: Sequence[Column], rows: Ints | slice, bad: Collection[str], options: ReadOptions
) -> tuple[Floats, Counter[str], Counter[str]]:
    """The values of some rows without those that a flag rules out, each flag's count, and the count of each dropped."""
    bad = {flag.casefold() for flag in (bad if options.bad_flags is None else options.bad_flags)}
    counts, dropped = Counter[str](), Counter[str]()
    for column in columns:
        codes, texts = column.factors[0][rows], column.factors[1]
        found, numbers = np.unique(codes, return_counts=True)
        for code, number in zip(found, numbers, strict=True):
            flag = as_code(texts[code])
            # Free remarks are no flags to count.
            if flag and found.size <= _MOST_DISTINCT_FLAGS:
                counts[flag] += int(number)
            if bad & {flag.casefold(), *re.findall(r"[^,;:|/\[\]']+", flag.casefold().replace(", ", ","))}:
                ruled_out = (codes == code) & ~np.isnan(values)
                dropped[f"{FLAG_REASON}{flag!r}"] += int(ruled_out.sum())
                values = np.where(ruled_out, np.nan, values)
    return values, counts, +dropped


def warn_of_blanked(records: Sequence[RawRecord], options: ReadOptions) -> None:
    """Say once for a source which words and flags made readings missing."""
    dropped = sum((record.dropped for record in records), Counter[str]())
    expected = {f"{WORD_REASON}{word!r}" for word in options.missing or ()}

    def among(prefix: str) -> tuple[int, str]:
        reasons = [reason for reason in dropped if reason.startswith(prefix) and reason not in expected]
        return sum(dropped[reason] for reason in reasons), listing(reason[len(prefix) + 1 : -1] for reason in reasons)

    count, words = among(WORD_REASON)
    if count:
        cells = counted(count, "cell holds", "cells hold")
        warn(f"{records[0].source}: {cells} {words} in place of a value, and so no reading.")
    count, flags = among(FLAG_REASON)
    if count and options.bad_flags is None:
        warn_of_flagged(records[0].source, count, flags)


def warn_of_flagged(subject: str, count: int, flags: str) -> None:
    warn(
        f"{subject}: {counted(count, 'reading is', 'readings are')} flagged {flags}, and now missing. Pass "
        "bad_flags=[] to keep every reading, or bad_flags=[...] to name the flags to drop."
    )
