"""Time variables of any CF calendar, decoded or not, as whole seconds since 1970."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import DAY, HOUR, MINUTE, warn
from hydroqr._core.types import Ints
from hydroqr._io.time.clocks import find_zone, fixed_offset
from hydroqr._io.time.seconds import ABSURD_SECONDS, NO_TIME, Times, from_datetimes, seconds_in, shifted

# As UDUNITS has it: the date and the time of day may each be cut short, or packed as in 20200101T0600.
_SINCE = re.compile(
    r"\s*(?P<unit>[a-z]+)\s+(?:since|after|from|ref|@)\s+"
    r"(?:(?P<year>-?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?|(?P<packed_date>\d{8}))(?!\d)"
    r"(?:[T_\s]+(?:(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?|"
    r"(?P<packed_time>\d{4}(?:\d\d(?:\.\d*)?)?))(?!\d))?\s*(?P<zone>.*?)\s*",
    re.IGNORECASE,
)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def is_time(variable: xr.Variable) -> bool:
    """Whether a variable holds dates, decoded or not."""
    if variable.dtype.kind == "M" or _has_zone(variable) or _SINCE.fullmatch(str(variable.attrs.get("units", ""))):
        return True
    if variable.dtype != object or variable.ndim != 1 or variable.size == 0 or variable.chunks:
        return False
    return hasattr(variable[:1].values[0], "timetuple")


def decode(variable: xr.Variable, source: str) -> Times:
    """The times of a variable for which `is_time` holds, flattened."""
    if _has_zone(variable):
        return from_datetimes(variable.to_index_variable().to_index())
    values = variable.values.ravel()
    if values.dtype.kind in "iuf":
        return _from_numbers(values, variable.attrs, source)
    if values.dtype == object and hasattr(values[0], "calendar"):
        dates = _real_dates(values, source)
        clock = np.array([v.hour * HOUR + v.minute * MINUTE + round(v.second + v.microsecond / 1e6) for v in values])
        return _with_zone_of_units(Times(shifted(dates, clock)), variable.encoding, source)
    return _with_zone_of_units(from_datetimes(values), variable.encoding, source)


def _with_zone_of_units(times: Times, encoding: dict[Any, Any], source: str) -> Times:
    """xarray decodes to dates without a zone, and only the units that it keeps aside still tell which it was."""
    match = _SINCE.fullmatch(str(encoding.get("units", "")))
    if match is None or times.offset is not None or not (match["zone"] or match["packed_time"]):
        return times
    attrs = {name: encoding[name] for name in ("units", "calendar") if name in encoding}
    # xarray does not read every spelling as UDUNITS does, so its own reading of zero shows what to correct.
    right = _from_numbers(np.zeros(1), attrs, source)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        zero = xr.decode_cf(xr.Dataset({"zero": ("one", [0], attrs)}))["zero"].variable.drop_encoding()
    error = decode(zero, source).seconds[0] - right.seconds[0]
    return right._replace(seconds=shifted(times.seconds, -error))


def _has_zone(variable: xr.Variable) -> bool:
    # Older xarray reports a zone-aware index as objects, and only the pandas index knows better.
    held = variable.to_index() if isinstance(variable, xr.IndexVariable) else variable
    return isinstance(held.dtype, pd.DatetimeTZDtype)


def _from_numbers(values: np.ndarray, attrs: dict[str, Any], source: str) -> Times:
    import cftime

    units, calendar = str(attrs["units"]), str(attrs.get("calendar", "standard")).lower()
    match = _SINCE.fullmatch(units)
    assert match is not None
    unit = match["unit"].lower()
    if (scale := seconds_in(unit)) is None:
        raise ValueError(f"{source}: its time is counted in {unit}, but the longest step that works is one day.")
    zone = find_zone(re.sub(r"^(?=\d)", "+", match["zone"])) if match["zone"] else None
    if match["zone"] and zone is None:
        raise ValueError(f"{source}: cannot read the time zone in {units!r}. Write it as an offset, such as +01:00.")

    numbers = values.astype(np.float64)
    known = np.isfinite(numbers) & (np.abs(numbers) < 9e18)
    date, since_midnight = _reference(match, source)
    # The bound keeps absurd stamps within int64, for the check on years to refuse.
    elapsed = np.rint((numbers[known] * scale + since_midnight).clip(-ABSURD_SECONDS, ABSURD_SECONDS)).astype(np.int64)
    days_since = f"days since {date}"
    seconds = np.full(values.size, NO_TIME)
    try:
        if calendar in _REAL_CALENDARS:
            epoch = cftime.date2num(cftime.datetime(1970, 1, 1, calendar=calendar), days_since, calendar)
            seconds[known] = elapsed - int(epoch) * DAY
        else:
            days, which = np.unique(elapsed // DAY, return_inverse=True)
            dates = _real_dates(cftime.num2date(days, days_since, calendar), source)[which]
            seconds[known] = shifted(dates, elapsed % DAY)
    except ValueError as error:
        raise ValueError(f"{source}: cannot read the time in {units!r} ({error}). Correct its attributes.") from None
    offset = fixed_offset(zone)
    return Times(seconds, zone=zone) if offset is None else Times(shifted(seconds, -offset), offset)


def _reference(match: re.Match[str], source: str) -> tuple[str, float]:
    """The date from which time is counted, and the seconds after its midnight."""
    date, time = match["packed_date"], match["packed_time"]
    year, month, day = (date[:4], date[4:6], date[6:]) if date else match.group("year", "month", "day")
    parts = (time[:2], time[2:4], time[4:]) if time else match.group("hour", "minute", "second")
    hour, minute, second = (float(part or 0) for part in parts)
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError(f"{source}: cannot read the time of day in {match[0]!r}. Write it as in 06:00:00.")
    return f"{year}-{month or 1}-{day or 1}", hour * HOUR + minute * MINUTE + second


def _real_dates(dates: Any, source: str) -> Ints:
    """Midnight of the real day with the same year, month and day as each date of a model calendar."""
    year, month, day = np.array([(date.year, date.month, date.day) for date in dates]).T
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    real = days.astype("M8[M]") == months
    if not real.all():
        example = dates[real.argmin()]
        warn(f"{source}: {example.calendar} dates that no real year has, such as {example}, are left out.")
    return np.where(real, days.astype(np.int64) * DAY, NO_TIME)
