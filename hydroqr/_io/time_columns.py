"""The columns of a table that hold its time, and the time of each row."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydroqr._core.types import Floats, Ints
from hydroqr._io.cf_time import NO_TIME, Times, from_datetimes
from hydroqr._io.clocks import find_zone, offsets_of, zone_mentioned
from hydroqr._io.headers import names_time
from hydroqr._io.messages import DAY, HOUR, MINUTE, listing
from hydroqr._io.numerals import is_number
from hydroqr._io.options import Options
from hydroqr._io.quantities import words_of
from hydroqr._io.stamps import is_date, parse_stamps, read_piece, standard_clock
from hydroqr._io.table import Column, Table

_PARTS = {
    "year": r"year|yr|yy|yyyy|annee|an|jahr|jjjj|ano|anno|jaar",
    "month": r"month|mon|mo|mm|mois|monat|mes|mese|maand",
    "day": r"day|dy|dd|jour|tag|tt|dia|giorno|dag",
    "day of year": r"doy|jday|yday|day of year|julian day",
    "hour": r"hour|hours|hr|hh|hhmm|hour ?minute|heure|stunde|hora|ora|uur|time|zeit|uhrzeit",
    "minute": r"minute|minutes|min|mn|mi|mm|minuto",
    "second": r"second|seconds|sec|ss",
}
_BOOKKEEPING = re.compile(r"modifi|updat|creat|retriev|export|insert|download|approv|publish|receiv|import")
_ZONE_HEADER = re.compile(r"\b(tz|time ?zone|zone|utc offset|zeitzone|fuseau)\b")
_RANGE = re.compile(r"(\d\d?:\d\d)\s*[-–]\s*\d\d?:\d\d")
_EXCEL_DAYS_TO_1970 = 25569


def read_times(table: Table, options: Options) -> tuple[Times, list[Column]]:
    """The time of each row, and all the columns that are about time."""
    stated = [table.find(title) for title in options.time]
    if None in stated:
        raise ValueError(
            f"{table.source} has no column {options.time[stated.index(None)]!r} for time=. Choose from "
            f"{listing((column.title for column in table.columns), 20)}."
        )
    chosen = [column for column in stated if column is not None]
    others = [column for column in table.columns if column.title not in (options.gauge, *options.variables.values())]
    dated = [column for column in others if _holds_dates(column, table)]
    clocks = [column for column in others if column not in dated and _holds_clock_times(column)]
    parts = _part_columns([column for column in others if column not in (*dated, *clocks)], table, dated)

    if candidates := [column for column in chosen if column in dated] or ([] if len(chosen) > 2 else dated):
        main, times = _the_one_date(candidates, table, options)
    elif "year" in parts and ({"month", "day"} <= parts.keys() or "day of year" in parts):
        main, times = parts["year"], Times(_from_parts(parts, table))
    else:
        main, times = _from_counts(chosen or [c for c in others if names_time(c.header)], table)
        parts = {}

    used = [main, *dated, *clocks, *parts.values(), *chosen]
    if is_dates_only(times):
        stated_clocks = [column for column in chosen if column is not main and column not in parts.values()]
        if stated_clocks and stated_clocks[0] not in clocks:
            parts["hour"], clocks = stated_clocks[0], []
        times = _with_time_of_day(times, stated_clocks[:1] if clocks and stated_clocks else clocks, parts, table)
    zones = [column for column in others if column not in used and _holds_zones(column, used)]
    if zones and times.offset is None:
        times = _with_zones(times, zones[0], table, options)
    mentioned = zone_mentioned(" ".join(column.header for column in (main, *clocks[:1], *parts.values())))
    return times._replace(zone=times.zone or mentioned), used + zones


def is_dates_only(times: Times) -> bool:
    known = times.seconds[times.seconds != NO_TIME]
    return not ((known + (times.offset or 0)) % DAY).any()


def _holds_dates(column: Column, table: Table) -> bool:
    if isinstance(column.cells, pd.DatetimeIndex):
        return bool(column.sample)
    if not column.sample or np.mean([is_date(text) for text in column.sample]) < (
        0.5 if names_time(column.header) else 0.8
    ):
        return False
    if not all(text.isdecimal() for text in column.sample) or names_time(column.header):
        return True
    # Eight digits can be a gauge's id as well as a date.
    is_first = column is table.columns[0] and len(column.sample) > 1
    return len(column.sample[0]) > 8 or (
        not any(is_date(c.sample[0]) and not c.holds_whole_numbers for c in table.columns if c.sample)
        and (is_first or not column.header)
    )


def _holds_clock_times(column: Column) -> bool:
    pieces = [read_piece(_RANGE.sub(r"\1", text)) for text in column.sample] if column.is_text else []
    return bool(pieces) and np.mean([piece is not None and piece.date is None for piece in pieces]) >= 0.8


def _holds_zones(column: Column, time_columns: Sequence[Column]) -> bool:
    if _ZONE_HEADER.search(" ".join(words_of(column.header))):
        return bool(column.sample) and ("zone" not in words_of(column.header)[:1] or any(map(find_zone, column.sample)))
    follows_time = any(other.position == column.position - 1 for other in time_columns)
    are_zones = all(offsets_of(text) and not is_number(text) for text in column.sample)
    return follows_time and not column.header and bool(column.sample) and are_zones


def _part_columns(columns: Sequence[Column], table: Table, dated: Sequence[Column]) -> dict[str, Column]:
    """Columns of numbers for the year, the hour and so on."""
    numeric = [column for column in columns if column.sample and all(map(is_number, column.sample))]
    parts: dict[str, Column] = {}
    if table.has_header:
        for column in numeric:
            words = " ".join(word for word in words_of(column.header) if not offsets_of(word) and word != "local")
            part = next((p for p, pattern in _PARTS.items() if p not in parts and re.fullmatch(pattern, words)), None)
            # "mm" may head a depth of rain, and "min" a minimum.
            needs = (
                {"month": "year", "minute": "hour", "second": "minute"}.get(part or "")
                if words in ("mm", "min")
                else None
            )
            if (
                part
                and (needs is None or needs in parts or (needs == "year" and "day" in parts))
                and (part == "hour" or column.holds_whole_numbers)
            ):
                parts[part] = column
        return parts

    whole = {c.position: _numbers(c, table) for c in numeric[:-1] if c.holds_whole_numbers}
    start = (
        dated[0].position + 1 if dated else next((i for i, v in whole.items() if 1800 <= v.min() <= v.max() <= 2200), 0)
    )
    if len(numeric) >= 24 and dated and len(dated[0].factors[1]) == len(table.lines):
        return {}
    ranges = {"year": (1800, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 2400), "minute": (0, 59)}
    for position, part in enumerate(list(ranges)[3 * bool(dated) :], start):
        if (
            position not in whole
            or not ranges[part][0] <= whole[position].min() <= whole[position].max() <= ranges[part][1]
        ):
            break
        if part == "minute" and (whole[position] % 5).any() and np.unique(whole[position]).size < 60:
            break
        if part == "hour" and (
            len(numeric) >= 27
            or (
                dated
                and any(
                    ":" in text or len(text) > 10 or (text.isdecimal() and len(text) > 8)
                    for c in table.columns
                    for text in c.sample[:3]
                    if read_piece(text)
                )
            )
        ):
            break
        parts[part] = table.columns[position - 1]
    return parts


def _the_one_date(candidates: Sequence[Column], table: Table, options: Options) -> tuple[Column, Times]:
    candidates = [column for column in candidates if not _BOOKKEEPING.search(column.header.lower())] or candidates
    if len(candidates) > 1:
        # The start of a series, or a date beside a full stamp, has far fewer distinct values than the time has.
        counts = [len(pd.unique(column.cells)) for column in candidates]
        candidates = [column for column, count in zip(candidates, counts, strict=True) if count > max(counts) / 2]
    found = [_stamps(column, table, options.date_order) for column in candidates]
    if any(not np.array_equal(times.seconds, found[0].seconds) for times in found[1:]):
        raise _two_times(candidates, table)
    return candidates[0], found[0]


def _two_times(candidates: Sequence[Column], table: Table) -> ValueError:
    return ValueError(
        f"{table.source}: the columns {listing(column.title for column in candidates)} could each be the time, and "
        f"they differ. Choose one, as in time={candidates[0].title!r}."
    )


def _stamps(column: Column, table: Table, order: str | None) -> Times:
    if isinstance(column.cells, pd.DatetimeIndex):
        return from_datetimes(column.cells)
    codes, texts = column.factors
    # In 09:00-10:00 the second time ends an interval; it is no offset from UTC.
    if len({match[0][-5:] for text in texts[:200] if (match := _RANGE.search(text))}) > 2:
        texts = [_RANGE.sub(r"\1", text) for text in texts]
    return parse_stamps(codes, texts, order, table.where)


def _numbers(column: Column, table: Table) -> Floats:
    if not column.is_text:
        return np.asarray(column.cells, np.float64)
    codes, texts = column.factors
    values = pd.to_numeric(pd.Series([text.replace(",", ".") for text in texts]), errors="coerce").to_numpy(np.float64)
    if (bad := np.isnan(values) & np.array([bool(text) for text in texts])).any():
        raise ValueError(
            f"{table.where(int(bad[codes].argmax()))}: {texts[bad.argmax()]!r} in {column.title!r} is not a time. "
            "Correct it, or name another column with time=."
        )
    return values[codes]


def _from_parts(parts: dict[str, Column], table: Table) -> Ints:
    year = _numbers(parts["year"], table)
    by_month = {"month", "day"} <= parts.keys()
    month = _numbers(parts["month"], table) if by_month else np.ones(year.size)
    day = _numbers(parts["day" if by_month else "day of year"], table)
    blank = np.isnan(year + month + day)
    year, month, day = (np.where(blank, 1, part).clip(-1e4, 1e4).astype(np.int64) for part in (year, month, day))
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1)
    period = "M8[M]" if by_month else "M8[Y]"
    if (bad := (days.astype(period) != start.astype(period)) | (month < 1) | (month > 12)).any():
        row = int(bad.argmax())
        raise ValueError(f"{table.where(row)}: {year[row]}-{month[row]}-{day[row]} is not a real date. Correct it.")
    return np.where(blank, NO_TIME, days.astype(np.int64) * DAY)


def _from_counts(candidates: Sequence[Column], table: Table) -> tuple[Column, Times]:
    """A time that is counted in a spreadsheet's days, or in Unix seconds or milliseconds."""
    for column in candidates:
        if column.sample and all(map(is_number, column.sample)):
            counts = _numbers(column, table)
            for low, high, scale, shift in (
                (1e4, 8e4, DAY, _EXCEL_DAYS_TO_1970),
                (1e8, 5e9, 1, 0),
                (1e11, 5e12, 1e-3, 0),
            ):
                # Seconds from the start of a run can be of the size of a spreadsheet's days, but they are whole.
                if low < np.nanmin(counts) <= np.nanmax(counts) < high and (
                    shift == 0 or np.nanmedian(np.abs(np.diff(counts))) <= 1
                ):
                    seconds = np.rint((np.nan_to_num(counts) - shift) * scale).astype(np.int64)
                    return column, Times(np.where(np.isnan(counts), NO_TIME, seconds))
    example = f" ({candidates[0].title!r} holds {listing(candidates[0].sample, 2)})" if candidates else ""
    raise ValueError(
        f"{table.source}: none of the columns {listing((column.title for column in table.columns), 20)} holds "
        f"dates{example}. Write them as 2024-06-30 14:00, or name the columns that hold the time with time=."
    )


def _with_time_of_day(dates: Times, clocks: Sequence[Column], parts: dict[str, Column], table: Table) -> Times:
    offset = dates.offset
    if clocks:
        found = [_stamps(column, table, None) for column in clocks]
        if any(not np.array_equal(times.seconds, found[0].seconds) for times in found[1:]):
            raise _two_times(clocks, table)
        seconds, offset = found[0].seconds, offset if found[0].offset is None else found[0].offset
    elif "hour" in parts:
        hours = _numbers(parts["hour"], table)
        if np.nanmax(hours) > 24:
            hours = np.where(hours % 100 < 60, hours // 100 + hours % 100 / 60, np.inf)
        elif np.nanmax(hours) <= 1 and not parts["hour"].holds_whole_numbers:
            hours = hours * 24
        if (bad := (hours < 0) | (hours > 24)).any():
            raise ValueError(
                f"{table.where(int(bad.argmax()))}: {parts['hour'].title!r} is not a time of day. Correct it."
            )
        total = hours * HOUR + sum(
            _numbers(parts[p], table) * size for p, size in (("minute", MINUTE), ("second", 1)) if p in parts
        )
        seconds = np.where(np.isnan(total), NO_TIME, np.rint(np.nan_to_num(total)).astype(np.int64))
    else:
        return dates
    # A date that is written once holds for the rows below it.
    days = dates.seconds[np.maximum.accumulate(np.where(dates.seconds != NO_TIME, np.arange(seconds.size), 0))]
    return Times(np.where((days == NO_TIME) | (seconds == NO_TIME), NO_TIME, days + seconds), offset)


def _with_zones(times: Times, column: Column, table: Table, options: Options) -> Times:
    codes, texts = column.factors
    offsets = [offsets_of(re.sub(r"^(?=\d)", "+", text)) for text in texts]
    unknown = np.array([offset is None for offset in offsets])[codes] & (times.seconds != NO_TIME)
    if not unknown.any():
        shift = np.array([offset[0] if offset else 0 for offset in offsets])[codes]
        standard = standard_clock([offset for offset in offsets if offset])
        return Times(np.where(times.seconds == NO_TIME, NO_TIME, times.seconds - shift), standard)
    zone = options.timezone or (find_zone(column.sample[0]) if len(column.sample) == 1 else None)
    if zone is None:
        row = int(unknown.argmax())
        raise ValueError(
            f"{table.where(row)}: {texts[codes[row]]!r} in {column.title!r} is not a time zone that is known. State "
            "the zone with timezone=, as in timezone='Asia/Kolkata'."
        )
    return times._replace(zone=zone)
