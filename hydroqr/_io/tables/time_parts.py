"""Times held as plain numbers: a column each for year, month and so on, or a count from an epoch."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, HOUR, MINUTE, quote
from hydroqr._core.types import Floats, Ints
from hydroqr._io.quantities import words_of
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.time.clocks import offsets_of
from hydroqr._io.time.seconds import NO_TIME, whole_seconds

_NAMES = {
    "year": r"year|yr|yy|yyyy|annee|an|jahr|jjjj|ano|anno|jaar",
    "month": r"month|mon|mo|mm|mois|monat|mes|mese|maand",
    "day": r"day|dy|dd|jour|tag|tt|dia|giorno|dag",
    "day of year": r"doy|jday|yday|day of year|julian day",
    "hour": r"hour|hours|hr|hh|hhmm|hour ?minute|heure|stunde|hora|ora|uur|time|zeit|uhrzeit",
    "minute": r"minute|minutes|min|mn|mi|mm|minuto",
    "second": r"second|seconds|sec|ss",
}
_RANGES = {"year": (1800, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 2400), "minute": (0, 59)}
# The range of each count from 1927 or 1973 to about 2120, its unit in seconds, and its value in 1970.
_SPREADSHEET_DAYS, _UNIX_SECONDS, _UNIX_MILLISECONDS = (1e4, 8e4, DAY, 25569), (1e8, 5e9, 1, 0), (1e11, 5e12, 1e-3, 0)


def find_parts(columns: Sequence[Column], table: Table, date: Column | None) -> dict[str, Column]:
    """The columns for the year, the hour and so on. `date` is the column of whole dates, if there is one."""
    numeric = [column for column in columns if column.sample and all(map(is_number, column.sample))]
    return _by_name(numeric) if table.has_header else _by_position(numeric, table, date)


def names_hours(header: str) -> bool:
    return re.fullmatch(_NAMES["hour"], _part_name(header)) is not None


def _part_name(header: str) -> str:
    return " ".join(word for word in words_of(header) if not offsets_of(word) and word != "local")


def _by_name(numeric: Sequence[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in numeric:
        name = _part_name(column.header)
        part = next((part for part, names in _NAMES.items() if part not in parts and re.fullmatch(names, name)), None)
        if part is None or (part != "hour" and not column.holds_whole_numbers):
            continue
        # Out of their place, "mm" heads a depth of rain and "min" a minimum.
        neighbours = {"hour"} if part == "minute" else {"year", "day"}
        if name not in ("mm", "min") or neighbours & parts.keys():
            parts[part] = column
    return parts


def _by_position(numeric: Sequence[Column], table: Table, date: Column | None) -> dict[str, Column]:
    """Without a header the parts run from the year down, and leave at least one column for values."""
    whole = {column.position: as_numbers(column, table) for column in numeric[:-1] if column.holds_whole_numbers}

    def fits(position: int, part: str) -> bool:
        low, high = _RANGES[part]
        if position not in whole or not low <= whole[position].min() <= whole[position].max() <= high:
            return False
        return part != "minute" or not (whole[position] % 5).any() or np.unique(whole[position]).size == 60

    wanted = ["hour", "minute"] if date else list(_RANGES)
    if len(numeric) - (0 if date else 3) in (24, 48, 96):
        wanted = wanted[:-2]  # One row a day.
    start = date.position + 1 if date else next((position for position in whole if fits(position, "year")), 0)
    parts = {}
    for position, part in enumerate(wanted, start):
        if not fits(position, part):
            break
        # Where no date comes twice, the whole numbers after it are values.
        if (
            part == "hour"
            and not date
            and not pd.DataFrame({i: whole[i] for i in range(start, position)}).duplicated().any()
        ):
            break
        parts[part] = table.columns[position - 1]
    return parts


def as_numbers(column: Column, table: Table) -> Floats:
    """A column about time as floats, NaN where it is blank."""
    if not column.is_text:
        return np.asarray(column.cells, np.float64)
    codes, texts = column.factors
    values = pd.to_numeric(pd.Series([text.replace(",", ".") for text in texts]), errors="coerce").to_numpy(np.float64)
    if (bad := np.isnan(values) & np.array([bool(text) for text in texts])).any():
        raise ValueError(
            f"{table.where(int(bad[codes].argmax()))}: {quote(texts[bad.argmax()])} in {column.title!r} is not a time. "
            "Correct it, or name another column with time=."
        )
    return values[codes]


def dates_from(parts: Mapping[str, Column], table: Table) -> Ints | None:
    """Each row's midnight, if the parts make a date."""
    by_month = {"month", "day"} <= parts.keys()
    if "year" not in parts or not (by_month or "day of year" in parts):
        return None
    years = as_numbers(parts["year"], table)
    months = as_numbers(parts["month"], table) if by_month else np.ones(years.size)
    numbers = np.array([years, months, as_numbers(parts["day" if by_month else "day of year"], table)])
    blank = np.isnan(numbers.sum(axis=0))
    year, month, day = np.where(blank, 1, numbers).clip(-1e4, 1e4).astype(np.int64)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1)
    period = "M8[M]" if by_month else "M8[Y]"
    if (bad := (days.astype(period) != start.astype(period)) | (month < 1) | (month > 12)).any():
        row = int(bad.argmax())
        raise ValueError(f"{table.where(row)}: {year[row]}-{month[row]}-{day[row]} is not a real date. Correct it.")
    return np.where(blank, NO_TIME, days.astype(np.int64) * DAY)


def time_of_day_from(parts: Mapping[str, Column], table: Table) -> Ints:
    """Seconds after midnight, from an hour that is whole, decimal, HHMM, H.MM or a fraction of the day."""
    hours = as_numbers(parts["hour"], table)
    if np.nanmax(hours) > 24:
        # Periods numbered 1 to 48 would pass for the minutes of the first hour.
        is_hhmm = (hours % 100 < 60) & (np.nanmax(hours) >= 100)
        hours = np.where(is_hhmm | np.isnan(hours), hours // 100 + hours % 100 / 60, np.inf)
    elif np.nanmax(hours) <= 1 and not parts["hour"].holds_whole_numbers:
        hours = hours * 24
    elif _has_minutes_after_the_point(hours):
        hours = hours // 1 + hours % 1 * 100 / 60
    if (bad := (hours < 0) | (hours > 24)).any():
        raise ValueError(f"{table.where(int(bad.argmax()))}: {parts['hour'].title!r} is no time of day. Write HH:MM.")
    seconds = hours * HOUR
    for part, size in (("minute", MINUTE), ("second", 1)):
        if part in parts:
            seconds = seconds + as_numbers(parts[part], table) * size
    return whole_seconds(seconds)


def _has_minutes_after_the_point(hours: Floats) -> bool:
    """Whether 9.30 is half past nine: the hundredths stay below 60, and are not just decimals such as .25 and .33."""
    hundredths = {*np.unique((hours[~np.isnan(hours)] % 1 * 100).round(3))}
    round_minutes_as_decimals = {round(100 * minutes / 60) for minutes in range(0, 60, 5)}
    return hundredths <= {*range(60)} and not hundredths <= round_minutes_as_decimals


def times_from_counts(column: Column, table: Table) -> Ints | None:
    """The times, if the column counts a spreadsheet's days, or Unix seconds or milliseconds."""
    if not column.sample or not all(map(is_number, column.sample)):
        return None
    counts = as_numbers(column, table)
    # Seconds from the start of a run can be of the size of a spreadsheet's days, but they advance by more than one.
    could_be_days = counts.size > 1 and np.nanmedian(np.abs(np.diff(counts))) <= 1
    for low, high, unit, epoch in [_SPREADSHEET_DAYS] * bool(could_be_days) + [_UNIX_SECONDS, _UNIX_MILLISECONDS]:
        if low < np.nanmin(counts) <= np.nanmax(counts) < high:
            return whole_seconds((counts - epoch) * unit)
    return None
