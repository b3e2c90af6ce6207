"""The columns of a table that hold its time, and the time of each row."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, listing, quote
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import words_of
from hydroqr._io.tables.headers import names_time
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import MOSTLY, Column, Table, as_text
from hydroqr._io.tables.time_parts import dates_from, find_parts, names_hours, time_of_day_from, times_from_counts
from hydroqr._io.time.clocks import find_zone, fixed_offset, offsets_of, zone_mentioned
from hydroqr._io.time.seconds import NO_TIME, Times, from_datetimes, shifted
from hydroqr._io.time.stamps import is_date, parse_stamps, read_piece, standard_clock

_BOOKKEEPING = re.compile(r"modifi|updat|creat|retriev|export|insert|download|approv|publish|receiv|import")
_ZONE_HEADER = re.compile(r"\b(tz|time ?zone|utc offset|zeitzone|fuseau)\b")
_ROWS_OF_SOME_DAYS = 3000
_STARTS = re.compile(r"\b(start\w*|begin\w*|from|von|debut|fran|fra|van|desde|inicio)\b")
_ENDS = re.compile(r"\b(end|ende|ending|enddate|endtime|until|to|bis|fin|till?|hasta|fim)\b")
_RANGE = re.compile(r"(\d\d?:\d\d)\s*[-–]\s*\d\d?:\d\d")


def read_times(table: Table, options: ReadOptions) -> tuple[Times, list[Column]]:
    """The time of each row, and all the columns that are about time."""
    stated = [_stated(title, table) for title in options.time]
    free = [column for column in table.columns if column.title not in (options.gauge, *options.variables.values())]
    dated = _date_columns(free)
    clocks = [column for column in free if column not in dated and _holds_clock_times(column)]
    free = [column for column in free if column not in (*dated, *clocks)]

    stated_dates = [column for column in stated if column in dated]
    parts = find_parts(free, table, dated[0] if dated else None)
    if stated_dates or (dated and len(stated) < 3):
        main, times = _the_one(stated_dates or _likely_times(dated), table, options.date_order)
    elif (dates := dates_from(parts, table)) is not None:
        main, times = parts["year"], Times(dates)
    else:
        main, times = _counted_times(stated or [column for column in free if names_time(column.header)], table)
        parts = {part: column for part, column in parts.items() if column is not main}

    used = [main, *dated, *clocks, *stated]
    if is_dates_only(times):
        extra = [column for column in stated if column not in (main, *parts.values())]
        if extra and extra[0] not in clocks:
            times = _with_time_of_day(times, Times(time_of_day_from({**parts, "hour": extra[0]}, table)))
        elif clocks:
            times = _with_time_of_day(times, _the_one(extra[:1] or clocks, table, None)[1])
            parts = parts if table.has_header or main in parts.values() else {}
        elif "hour" in parts:
            times = _with_time_of_day(times, Times(time_of_day_from(parts, table)))
    elif not table.has_header:
        parts = {}  # Whole numbers after a full stamp are values.
    used += parts.values()

    zones = [column for column in free if column not in used and holds_zones(column, used)]
    if zones and times.offset is None:
        times = _with_zones(times, zones[0], table, options)
    mentioned = zone_mentioned(" ".join(column.header for column in (main, *clocks[:1], *parts.values())))
    return times._replace(zone=times.zone or mentioned), used + zones


def is_dates_only(times: Times) -> bool:
    known = times.seconds[times.seconds != NO_TIME]
    return not ((known + (times.offset or 0)) % DAY).any()


def stamps_are_ends(times: Times, columns: Sequence[Column]) -> bool:
    """Whether the header of the time, which is the first of these columns, calls it the end of an interval."""
    words = " ".join(words_of(columns[0].header))
    # An end without an hour is the interval's last day.
    is_named = _ENDS.search(words) and not _STARTS.search(words)
    return bool(is_named or any("hour ending" in " ".join(words_of(c.header)) for c in columns)) and not is_dates_only(
        times
    )


def counts_hours_to_24(column: Column) -> bool:
    """Whether each day's times run up to 24:00 and never from 00:00, as those do that end their intervals."""
    head = Column(column.header, column.position, column.cells[:_ROWS_OF_SOME_DAYS])
    if isinstance(head.cells, pd.DatetimeIndex) or not (column.is_text or names_hours(column.header)):
        return False
    texts = "\n".join(head.factors[1])
    hour = r"(?m)^{0}(00)?$" if names_hours(column.header) and ":" not in texts else r"(?<![\d:+-]){0}:00(?!:?\d*[1-9])"
    return bool(re.search(hour.format("24"), texts)) and not re.search(hour.format("00?"), texts)


def _stated(title: str, table: Table) -> Column:
    column = table.find(title)
    if column is None:
        titles = listing((column.title for column in table.columns), 20)
        raise ValueError(f"{table.source} has no column {title!r} for time=. Choose from {titles}.")
    return column


def _date_columns(columns: Sequence[Column]) -> list[Column]:
    def holds_dates(column: Column) -> bool:
        return column.share(is_date) >= (0.5 if names_time(column.header) else MOSTLY)

    found = [column for column in columns if isinstance(column.cells, pd.DatetimeIndex) or holds_dates(column)]
    # Eight digits can be a gauge's id as well as a date.
    sure = [c for c in found if names_time(c.header) or not c.holds_whole_numbers or len(c.sample[0]) > 8]
    return sure or [column for column in found if column.position == 1 or not column.header]


def _holds_clock_times(column: Column) -> bool:
    def is_clock_time(text: str) -> bool:
        piece = read_piece(_RANGE.sub(r"\1", text))
        return piece is not None and piece.date is None

    return column.is_text and column.share(is_clock_time) >= MOSTLY


def holds_zones(column: Column, time_columns: Sequence[Column]) -> bool:
    if not column.sample:
        return False
    if _ZONE_HEADER.search(" ".join(words_of(column.header))):
        return True
    follows_time = column.header == "clock" or any(other.position == column.position - 1 for other in time_columns)
    return follows_time and all(len(text) > 2 and offsets_of(text) and not is_number(text) for text in column.sample)


def _likely_times(dated: Sequence[Column]) -> Sequence[Column]:
    dated = [column for column in dated if not _BOOKKEEPING.search(column.header.lower())] or dated
    if len(dated) == 1:
        return dated
    # Of an interval's two ends, the start is the stamp.
    starts, ends = ([c for c in dated if side.search(" ".join(words_of(c.header)))] for side in (_STARTS, _ENDS))
    if len(starts) == len(ends) == 1 and starts != ends:
        dated = [column for column in dated if column not in ends]
        if len(starts[0].factors[1]) >= max(len(column.factors[1]) for column in dated) / 2:
            return starts
    # The start of a series, or a date beside a full stamp, has far fewer distinct values than the time has.
    counts = [len(pd.unique(as_text(column.cells) if column.is_text else column.cells)) for column in dated]
    return [column for column, count in zip(dated, counts, strict=True) if count > max(counts) / 2]


def _the_one(candidates: Sequence[Column], table: Table, order: str | None) -> tuple[Column, Times]:
    """The time on which the candidates agree. Of UTC and a stated local offset, the local one is the gauge's clock."""
    found = [_stamps(column, table, order) for column in candidates]
    offsets = [
        fixed_offset(zone_mentioned(column.header)) if t.offset is None else t.offset
        for column, t in zip(candidates, found, strict=True)
    ]
    instants = [t.seconds - (offset or 0) * (t.offset is None) for t, offset in zip(found, offsets, strict=True)]
    if any(not np.array_equal(own, instants[0]) for own in instants[1:]):
        raise ValueError(
            f"{table.source}: the columns {listing(column.title for column in candidates)} could each be the time, "
            f"and they differ. Choose one, as in time={candidates[0].title!r}."
        )
    best = max(range(len(found)), key=lambda i: abs(offsets[i] or 0))
    return candidates[best], found[best]


def _stamps(column: Column, table: Table, order: str | None) -> Times:
    if isinstance(column.cells, pd.DatetimeIndex):
        return from_datetimes(column.cells)
    texts = column.cells if column.is_text else np.array(column.factors[1], object)[column.factors[0]]
    # In 09:00-10:00 the second time ends an interval; it is no offset from UTC.
    if len({match[0][-5:] for text in (*as_text(texts[:200]), *column.sample) if (match := _RANGE.search(text))}) > 2:
        texts = np.array([_RANGE.sub(r"\1", text) for text in as_text(texts)], object)
    return parse_stamps(texts, order, table.where)


def _counted_times(candidates: Sequence[Column], table: Table) -> tuple[Column, Times]:
    for column in candidates:
        if (seconds := times_from_counts(column, table)) is not None:
            return column, Times(seconds)
    example = f" ({candidates[0].title!r} holds {listing(candidates[0].sample, 2)})" if candidates else ""
    raise ValueError(
        f"{table.source}: none of the columns {listing((column.title for column in table.columns), 20)} holds "
        f"dates{example}. Write them as 2024-06-30 14:00, or name the columns that hold the time with time=."
    )


def _with_time_of_day(dates: Times, clock: Times) -> Times:
    # A date that is written once holds for the rows below it.
    rows = np.arange(dates.seconds.size)
    days = dates.seconds[np.maximum.accumulate(np.where(dates.seconds != NO_TIME, rows, 0))]
    return Times(shifted(days, clock.seconds), dates.offset if clock.offset is None else clock.offset)


def _with_zones(times: Times, column: Column, table: Table, options: ReadOptions) -> Times:
    codes, texts = column.factors
    offsets = [offsets_of(re.sub(r"^(?=\d)", "+", text)) for text in texts]
    unknown = np.array([offset is None for offset in offsets])[codes] & (times.seconds != NO_TIME)
    if not unknown.any():
        shift = np.array([offset[0] if offset else 0 for offset in offsets])[codes]
        standard = standard_clock([offset for offset in offsets if offset])
        return Times(shifted(times.seconds, -shift), standard)
    zone = options.timezone or (find_zone(column.sample[0]) if len(column.sample) == 1 else None)
    if zone is None:
        row = int(unknown.argmax())
        raise ValueError(
            f"{table.where(row)}: {quote(texts[codes[row]])} in {column.title!r} is not a time zone that is known. "
            "State the zone with timezone=, as in timezone='Asia/Kolkata'."
        )
    return times._replace(zone=zone)
