"""Gauge ids for sources that state none, and ids that may be meant as one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hydroqr._core.messages import listing, warn
from hydroqr._io.cell_texts import folded
from hydroqr._io.quantities import kind_of_word
from hydroqr._io.records import RawRecord

_PERIOD = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[-_.]?(?:0[1-9]|1[0-2])(?:[-_.]?[0-3]\d)?)?(?!\d)")


def name_gauges(records: Sequence[RawRecord], stated: str | None) -> list[str]:
    """Give ids, in place, to the records without one, and return the ids given.

    Files that follow one another in time are one gauge; files that cover the same time are different gauges.
    """
    _warn_of_lookalikes(records)
    unnamed = [record for record in records if record.gauges == [""]]
    if not unnamed:
        return []
    labels = list(dict.fromkeys(record.label for record in unnamed))
    stems = {label: _stem(label) for label in labels}
    by_stem: dict[str, list[RawRecord]] = defaultdict(list)
    for record in unnamed:
        by_stem[stems[record.label]].append(record)

    if stated is not None or len(labels) == 1:
        ids = dict.fromkeys(labels, stated or labels[0])
    elif any(_any_rivals(alike) for alike in by_stem.values()):
        ids = {label: label for label in labels}
    elif _any_rivals(unnamed):
        ids = {label: label if len(by_stem[stems[label]]) == 1 else stems[label] or label for label in labels}
    else:
        shared = [word for word in _words(labels[0]) if all(word in _words(label) for label in labels)]
        ids = dict.fromkeys(labels, _stem("_".join(shared)) or "_".join(shared) or labels[0])
        if len(by_stem) > 1:
            warn(
                f"{listing(labels)} name no gauge and do not overlap, so they are joined as one gauge. Pass gauge= to "
                "name it, or a mapping from ids to paths if they are different gauges."
            )
    for record in unnamed:
        record.gauges = [ids[record.label]]
    return list(dict.fromkeys(ids.values()))


def warn_of_unused_id(wanted: str, gauges: Sequence[str], source: str) -> None:
    """``gauge=`` does not select: programs pass it, and count on getting every gauge under the id that it states."""
    if list(gauges) != [wanted]:
        remedy = (
            f"To keep that gauge alone, use .sel(gauge=[{wanted!r}]); for the command line, save that with to_netcdf."
            if wanted in gauges
            else "Leave it out, or check that this is the right file."
        )
        warn(f"{source} states its own ids ({listing(gauges)}), so gauge={wanted!r} has no effect. {remedy}")


def _warn_of_lookalikes(records: Sequence[RawRecord]) -> None:
    spellings: dict[str, list[str]] = defaultdict(list)
    for gauge in dict.fromkeys(gauge for record in records for gauge in record.gauges):
        spellings[folded(gauge)].append(gauge)
    if alike := next((ids for ids in spellings.values() if len(ids) > 1), None):
        warn(f"{records[0].source}: {listing(alike)} are taken as different gauges. If they are one, spell them alike.")


def _stem(label: str) -> str:
    """A file's name without the period and the quantity that it mentions."""
    return "_".join(word for word in _words(label) if len(word) == 1 or not kind_of_word(word.lower()))


def _words(label: str) -> list[str]:
    return re.findall(r"[^-_ .]+", _PERIOD.sub("", label))


def _any_rivals(records: Sequence[RawRecord]) -> bool:
    """Whether two sources give one variable for mostly the same time, and are not copies of each other."""
    extents = [(record, record.times.min(), record.times.max()) for record in records]
    for (one, start, end), (other, other_start, other_end) in combinations(extents, 2):
        overlap = min(end, other_end) - max(start, other_start)
        if overlap <= 0.5 * min(end - start, other_end - other_start) or one.label == other.label:
            continue
        if (one.name == other.name or (one.kind is not None and one.kind == other.kind)) and not _agree(one, other):
            return True
    return False


def _agree(one: RawRecord, other: RawRecord) -> bool:
    """Whether one record is a later download of the other: it reaches further, with the same values."""
    if not isinstance(one.values, np.ndarray) or not isinstance(other.values, np.ndarray):
        return False
    shared, here, there = np.intersect1d(one.times, other.times, return_indices=True)
    if not 0 < shared.size < max(one.times.size, other.times.size):
        return False
    return bool(np.isclose(one.values[0, here], other.values[0, there], equal_nan=True).mean() > 0.9)
