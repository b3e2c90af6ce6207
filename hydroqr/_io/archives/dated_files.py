"""Forecasts that come as a file for each run, with nothing but the file's name to say when it was issued."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hydroqr._core.messages import DAY
from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import END, RawRecord

_STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?:[-_T.]?([0-2]\d)(?:[-_:]?00)*)?(?!\d)")


def with_runs_as_issues(records: Sequence[RawRecord], options: ReadOptions) -> list[RawRecord]:
    """Files that are named after their first time, and that overlap and disagree, are the issues of an archive."""
    runs: dict[tuple[str, ...], list[tuple[int, RawRecord]]] = defaultdict(list)
    for record in records:
        if not isinstance(record, RawArchive) and (issued := _time_in_name(record)) is not None:
            runs[record.name, _STAMP.sub("", record.label), *record.gauges].append((issued, record))
    issues: dict[int, RawRecord] = {}
    for alike in runs.values():
        alike.sort(key=lambda run: run[0])
        pairs = list(pairwise(alike))
        if not pairs or not all(early < late and _disagree(one, other) for (early, one), (late, other) in pairs[:3]):
            continue
        if options.leads is None and options.repeats == "error":
            raise ValueError(
                f"{alike[0][1].source} and {alike[1][1].source} overlap and disagree, as the issues of a forecast do. "
                "If that is what they are, pass leads='start', 'end' or 'accumulated' to read them as an archive. If "
                "they are readings that were revised, pass repeats='last'."
            )
        issues |= {id(record): _issue(record, issued) for issued, record in alike if options.leads}
    return [issues.get(id(record), record) for record in records]


def _time_in_name(record: RawRecord) -> int | None:
    """A name without an hour leaves the issue no earlier than the first time."""
    if not (match := _STAMP.search(record.label)):
        return None
    try:
        named = int(np.datetime64(f"{match[1]}-{match[2]}-{match[3]}T{match[4] or '00'}", "s").astype(np.int64))
    except ValueError:
        return None
    first = int(record.times.min())
    return (named if match[4] else first) if 0 <= first - named <= DAY else None


def _disagree(one: RawRecord, other: RawRecord) -> bool:
    shared, here, there = np.intersect1d(one.times, other.times, return_indices=True)
    if shared.size < 2 or not isinstance(one.values, np.ndarray):
        return shared.size >= 2
    return not np.allclose(one.values[:, here], other.values[:, there], equal_nan=True)


def _issue(record: RawRecord, issued: int) -> RawArchive:
    has_bounds = record.ends is not None
    return RawArchive.of(
        record,
        times=np.array([issued]),
        ends=None,
        leads=(record.times if record.ends is None else record.ends) - issued,
        starts=record.times - issued if has_bounds else None,
        labelling="end" if has_bounds or record.stamps_at == END else None,
        values=record.values[:, None, :, None],
    )
