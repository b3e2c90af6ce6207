"""What each reading stands for, where a source or the caller says so: the interval before its stamp, or a total."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hydroqr._core.messages import counted, warn
from hydroqr._core.types import Ints
from hydroqr._io.curves.totals import amounts_per_interval
from hydroqr._io.curves.variables import by_variable, main_variable
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import OTHER, RAIN, is_summed, names_preceding_interval
from hydroqr._io.records import END, INTERVAL, NO_TOTALS, RUNNING, RawRecord
from hydroqr._io.time.cadence import LATEST, is_daily, is_regular, logging_intervals

Variables = Mapping[str, list[RawRecord]]
# A column on a longer interval than its table's fills at most half of the rows, or a few more in a short file.
_FULLEST_PADDED = 0.6


def settle_intervals(variables: Variables, options: ReadOptions) -> dict[str, list[RawRecord]]:
    """The records with each stamp at the start of its interval, and each total an amount for that interval."""
    rain = [name for name, alike in variables.items() if alike[0].kind == RAIN]
    stamps_at = by_variable(options.stamps_at, list(variables), variables, "stamps_at")
    totals = by_variable(options.totals, rain or [main_variable(variables)], variables, "totals")
    settled: dict[str, list[RawRecord]] = defaultdict(list)
    for name, alike in variables.items():
        # One gauge's files are taken together, since an interval may begin in the file before.
        series: dict[tuple, list[RawRecord]] = defaultdict(list)
        for record in alike:
            record = _as_stated(_as_implied(record, name in stamps_at), stamps_at.get(name), totals.get(name))
            if record.totals in (None, INTERVAL):
                has_ends = record.ends is not None
                series[(has_ends or record.stamps_at == END) and tuple(record.gauges), has_ends].append(record)
            else:
                for own in _one_for_each_gauge(record):
                    series[own.gauges[0], own.totals, own.attrs.get("units")].append(own)
        for records in series.values():
            if records[0].totals not in (None, INTERVAL):
                records = [amounts_per_interval(records, options)]
            elif records[0].ends is not None:
                records = _without_overlaps(records) if records[0].totals == INTERVAL else records
            elif records[0].stamps_at == END:
                records = _stamped_at_the_start(records)
            settled[name] += records
    return dict(settled)


def _as_implied(record: RawRecord, is_stated: bool) -> RawRecord:
    """The record with its stamps at the ends of their intervals, where GRIB's attributes or its own name say so."""
    attrs = {name: value for name, value in record.attrs.items() if not name.startswith("GRIB_")}
    # What says so must not reach the result, whose stamps are starts.
    is_worded = names_preceding_interval(str(attrs.get("long_name", "")))
    if is_worded:
        del attrs["long_name"]
    is_open = "cell_methods" not in attrs
    is_worded |= is_open and names_preceding_interval(record.header)
    # ECMWF's rain may have lost its attributes on the way, but no one else gives rain in metres.
    is_ecmwf = is_open and record.kind == RAIN and (attrs.get("units") == "m" or record.header == "tp")
    is_grib = is_ecmwf or record.attrs.get("GRIB_stepType", "instant") != "instant"
    record = replace(record, attrs=attrs)
    if is_stated or record.stamps_at is not None or record.ends is not None or not (is_worded or is_grib):
        return record
    if is_worded or not is_daily(np.unique(record.times)):
        return replace(record, stamps_at=END)
    warn(
        f"{record.source}: {record.header!r} is daily, and is read as the day that starts at each stamp. In GRIB a "
        "stamp is the end of its interval, unless the days were made from hours. Pass stamps_at='end' or 'start'."
    )
    return record


def _as_stated(record: RawRecord, stamps_at: str | None, totals: str | None) -> RawRecord:
    """The record with the caller's word in place of the source's, and with attributes that say whether to sum it."""
    # Bounds leave no doubt of where an interval lies.
    if stamps_at is not None and record.ends is None:
        record = replace(record, stamps_at=stamps_at)
    record = replace(record, is_vouched_for=totals is not None)
    if totals == NO_TOTALS:
        attrs = record.attrs | {"cell_methods": "time: mean"}
        return replace(record, totals=None, attrs=attrs, kind=OTHER if is_summed(record.kind, attrs) else record.kind)
    if (totals or record.totals) is None:
        return record
    attrs = record.attrs | {"cell_methods": "time: sum"}
    if is_summed(record.kind, attrs):
        if record.totals == RUNNING and record.ends is not None and totals not in (None, RUNNING):
            record = replace(record, times=record.ends, ends=None, stamps_at=END)
        return replace(record, totals=totals or record.totals, attrs=attrs)
    if totals is not None:
        raise ValueError(
            f"{record.source}: {record.header!r} is a stage or a rate, so it cannot hold totals. Name the variable "
            f"that does, as in totals={{'rain': {totals!r}}}, or rename this one with variables={{'rain': "
            f"{record.header!r}}}."
        )
    return replace(record, totals=None)


def _one_for_each_gauge(record: RawRecord) -> list[RawRecord]:
    values = np.asarray(record.values)
    return [
        replace(
            record,
            gauges=[gauge],
            values=values[row : row + 1],
            gauge_coords={name: coord[row : row + 1] for name, coord in record.gauge_coords.items()},
        )
        for row, gauge in enumerate(record.gauges)
    ]


def _without_overlaps(records: Sequence[RawRecord]) -> list[RawRecord]:
    """Totals with stated intervals, without the longer of any two that overlap."""
    cells = [np.array([record.ends, record.times]) for record in records]
    (ends, starts), which = np.unique(np.hstack(cells), axis=1, return_inverse=True)
    if (starts[1:] >= ends[:-1]).all():
        return list(records)
    kept, reached = np.zeros(ends.size, bool), starts.min()
    for i in np.lexsort([-starts, ends]):
        if starts[i] >= reached:
            kept[i], reached = True, ends[i]
    warn(
        f"{records[0].source}: {counted((~kept).sum(), 'total')} of {records[0].header!r} at {records[0].gauges[0]!r} "
        "cannot be used, since the durations overlap and some rain would count twice."
    )
    rows = np.split(kept[which.ravel()], np.cumsum([record.times.size for record in records[:-1]], dtype=int))
    return [
        replace(record, times=cell[1, own], ends=cell[0, own], values=record.values[:, own])
        for record, cell, own in zip(records, cells, rows, strict=True)
        if own.any()
    ]


def _stamped_at_the_start(records: Sequence[RawRecord]) -> list[RawRecord]:
    records = [_without_padding(record) for record in records]
    ends = np.unique(np.concatenate([record.times for record in records]))
    starts = _starts(ends, is_summed(records[0].kind, records[0].attrs))
    return [replace(record, times=starts[np.searchsorted(ends, record.times)]) for record in records]


def _without_padding(record: RawRecord) -> RawRecord:
    """Hourly rain in a table of quarter hours has an interval of an hour, whatever the blank rows between."""
    if not isinstance(record.values, np.ndarray):
        return record
    filled = ~np.isnan(record.values).all(axis=0)
    if filled.mean() > _FULLEST_PADDED or not is_regular(np.unique(record.times[filled])):
        return record
    return replace(record, times=record.times[filled], values=record.values[:, filled])


def _starts(ends: Ints, summed: bool) -> Ints:
    """Where the intervals begin that end at these sorted, distinct stamps."""
    if ends.size == 1:
        return ends - 1
    gaps = np.diff(ends)
    interval, regular = logging_intervals(gaps)
    # An amount logged at an odd time fell just before it; a mean holds since the reading before.
    lengths = np.where(regular, np.where(gaps <= LATEST * interval, gaps, interval), 1 if summed else gaps)
    return ends - np.append(lengths[0], lengths)
