"""What a format's reader yields, and how that becomes records: flags, codes for no data and variables' names."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.types import Ints
from hydroqr._io.archives.archive import from_rows
from hydroqr._io.cell_texts import plain_text
from hydroqr._io.formats.points import Points
from hydroqr._io.options import Labelling, ReadOptions
from hydroqr._io.quantities import GENERIC_NAME, MAIN_KINDS, OTHER, is_summed, kind_named, kind_of, words_of
from hydroqr._io.records import END, RUNNING, START, Contents, RawRecord
from hydroqr._io.tables.flags import apply_flags, warn_of_blanked
from hydroqr._io.tables.gauge_facts import gauge_coords
from hydroqr._io.tables.numerals import count_words
from hydroqr._io.time.cadence import is_daily
from hydroqr._io.time.clocks import forecasts_to_utc, recurring_to_utc, standard_offset
from hydroqr._io.values.missing_codes import is_among
from hydroqr._units.spelling import field_unit

# Most agencies stamp an amount of rain at the end of its interval, but a day's total with the day's own date.
SUB_DAILY_TOTALS_AT_END = "sub-daily totals at the end"
# Words for a series that is no plain measurement, and so is never called just "stage" or "discharge".
_DERIVED = re.compile(
    r"(?<!\d )\b(min|max|minimum|maximum|median|std|sim|simulated|modell?ed|forecast|historical|predicted|"
    r"filtered|absolute|downstream|berekend|astronomisch|verwacht\w*|extremen)\b"
)


class SourceFile(NamedTuple):
    """`name` is for messages, and `label` names a gauge that has no id."""

    name: str
    label: str
    options: ReadOptions


@dataclass
class Series:
    """One quantity at one gauge.

    Attributes
    ----------
    quantity : str
        What is measured, in words. With the unit it tells the kind, and with the kind the variable's name.
    code : str
        What the source calls the series, where that is not `quantity`.
    sensor : str
        What tells apart series of one code at one gauge. Those that are alike in all three are joined.
    name : str or None
        The variable's name, where the format has settled it.
    missing, bad_flags : collections
        The format's codes for no data, and its flags for a wrong reading.
    zone : tzinfo or None
        The zone of stamps that carry none.
    lengths : int, array of int or None
        Where the format states them, the seconds that each point covers, before its stamp if `stamps_at` is `END`
        and else after it. For a running total, they reach back to its last reset.
    facts : mapping
        ``station_name``, ``lat``, ``lon`` and ``area``, as text.
    issued, member
        For a forecast: its time of issue, on the clock of its stamps, and its member. Each may be an array.
    """

    gauge: str
    quantity: str
    unit: str | None
    points: Points
    code: str = ""
    sensor: str = ""
    name: str | None = None
    missing: Collection[float] = ()
    bad_flags: Collection[str] = ()
    zone: tzinfo | None = None
    stamps_at: str | None = None
    totals: str | None = None
    lengths: int | Ints | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    assumed: Sequence[str] = ()
    issued: int | Ints | None = None
    member: Any = 0

    def __post_init__(self) -> None:
        self.gauge, self.quantity, self.unit = plain_text(self.gauge), plain_text(self.quantity), self.unit or None
        self.code = plain_text(self.code or self.quantity)
        self.kind = kind_of(self.quantity, self.unit and self.unit.strip())
        # A format's unit is surely a unit, so one from outside hydrology outweighs a letter such as H.
        if self.unit and self.unit.strip("- ") and not field_unit(self.unit) and not kind_named(self.quantity):
            self.kind = OTHER

    @property
    def is_forecast(self) -> bool:
        """A model's run up to its time of issue is a record."""
        return self.issued is not None and bool((self.points.seconds > self.issued).any())

    @property
    def is_plain(self) -> bool:
        return self.is_forecast or not _DERIVED.search(" ".join(words_of(self.quantity)))


class Format(NamedTuple):
    """A format's name, whether some content bears its signature, and its reader."""

    name: str
    matches: Callable[[Any], object]
    read: Callable[[Any, SourceFile], Iterable[Series]]


def to_contents(found: Sequence[Series], source: SourceFile, format_name: str) -> Contents:
    found = [series for series in found if series.points.rows.size]
    if not found:
        raise ValueError(
            f"{source.name} is {format_name}, but is empty of readings. Export it again, for a gauge and a period that "
            "have some."
        )
    records = [_record(series, name, source, format_name) for series, name in zip(found, _names(found), strict=True)]
    warn_of_blanked(records, source.options)
    records = [
        _archive(own, series, source.options) if series.is_forecast else _with_lengths(own, series.lengths)
        for own, series in zip(records, found, strict=True)
    ]
    # The first variable of a kind is the one that options such as to_units= mean.
    for kind in MAIN_KINDS:
        alike = [i for i, record in enumerate(records) if record.kind == kind]
        for i, record in zip(alike, sorted((records[i] for i in alike), key=lambda r: r.name != r.kind), strict=True):
            records[i] = record
    return Contents(records)


def _names(found: Sequence[Series]) -> list[str]:
    """A kind's own name goes to the one measured quantity of that kind. Further sensors are numbered."""
    measured: dict[tuple[str, str | None, bool], set[str]] = defaultdict(set)
    for series in found:
        if series.is_plain and series.name is None:
            measured[series.gauge, series.kind, series.is_forecast].add(series.quantity)
    contested = {key[1:] for key, quantities in measured.items() if len(quantities) > 1}

    names, sensors = [], defaultdict[tuple[str, str, bool], list[tuple[str, str]]](list)
    for series in found:
        is_the_one = (
            series.kind in MAIN_KINDS and series.is_plain and (series.kind, series.is_forecast) not in contested
        )
        name = series.name or (str(series.kind) if is_the_one else "_".join(words_of(series.quantity)) or GENERIC_NAME)
        if (own := (series.code, series.sensor)) not in (taken := sensors[series.gauge, name, series.is_forecast]):
            taken.append(own)
        names.append(f"{name}_{number + 1}" if (number := taken.index(own)) else name)
    return names


def _archive(record: RawRecord, series: Series, options: ReadOptions) -> RawRecord:
    issued = np.broadcast_to(np.asarray(series.issued), record.times.shape)
    members = np.broadcast_to(np.asarray(series.member), record.times.shape)
    if record.offset is None and (zone := options.timezone or record.zone) is not None:
        # In UTC a lead is right across a change to summer time.
        issued = recurring_to_utc(issued, zone, record.source)
        times = forecasts_to_utc(record.times, issued, members, zone, record.source)
        record = replace(record, times=times, offset=standard_offset(zone, times.max()))
    is_total = record.totals is not None or is_summed(record.kind, record.attrs)
    if record.totals is not None:
        record.attrs["cell_methods"] = "time: sum"
    labelling: Labelling | None = "end" if record.stamps_at == END else None if is_total else "start"
    archive = from_rows(record, issued, members, "accumulated" if record.totals == RUNNING else labelling)
    if labelling == "end" and record.totals != RUNNING and series.lengths is not None and not np.ptp(series.lengths):
        starts = archive.leads - np.max(series.lengths)
        archive.starts = starts if is_total else np.maximum(starts, np.append(starts[0], archive.leads[:-1]))
    return archive


def _with_lengths(record: RawRecord, lengths: int | Ints | None) -> RawRecord:
    if lengths is None:
        return record
    if record.stamps_at != END:
        return replace(record, ends=record.times + lengths)
    starts, stamps = record.times - lengths, np.unique(record.times)
    if record.totals is None:
        # A running mean stands for the last part of its interval, so that it is never known early.
        starts = np.maximum(starts, np.append(starts.min(), stamps)[np.searchsorted(stamps, record.times)])
    return replace(record, times=starts, ends=record.times)


def _record(series: Series, name: str, source: SourceFile, format_name: str) -> RawRecord:
    points, attrs = series.points, {"units": series.unit} if series.unit else {}
    if series.quantity not in (name, ""):
        attrs["long_name"] = series.quantity
    is_code = is_among(points.values, series.missing)
    values = np.where(is_code, np.nan, points.values)
    values, flags, dropped = apply_flags(values, points.flags, points.rows, series.bad_flags, source.options)
    dropped += Counter({"declared code for no data": int(is_code.sum())})

    stamps_at = series.stamps_at
    if stamps_at == SUB_DAILY_TOTALS_AT_END:
        is_total = series.totals is not None or is_summed(series.kind, attrs)
        stamps_at = START if is_daily(np.unique(points.seconds)) else END if is_total else None
    return RawRecord(
        source=source.name,
        name=name,
        header=series.code,
        kind=series.kind,
        gauges=[series.gauge],
        label=source.label,
        times=points.seconds,
        values=values[None],
        offset=points.times.offset,
        zone=points.times.zone or series.zone,
        attrs=attrs,
        dropped=dropped + count_words(points.column, points.numbers, points.rows),
        gauge_coords=gauge_coords({key: str(text or "").strip() for key, text in series.facts.items()}),
        stamps_at=stamps_at,
        totals=series.totals,
        format=format_name,
        flags=flags,
        assumed=tuple(series.assumed),
        has_own_code=bool(np.isfinite([*series.missing]).any()),
    )
