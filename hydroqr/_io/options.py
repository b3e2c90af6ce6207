"""The options of `open_gauges` and `to_curves`, checked and put in the form that the readers use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import time as time_of_day
from datetime import timedelta, tzinfo
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, HOUR, MINUTE, listing
from hydroqr._io.cell_texts import as_code
from hydroqr._io.records import END, INTERVAL, NO_TOTALS, RUNNING, START, TIPS
from hydroqr._io.time.clocks import find_zone

Repeats = Literal["error", "first", "last", "mean", "drop"]
Labelling = Literal["start", "end", "accumulated"]
DateOrder = Literal["DMY", "MDY", "YMD"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """Durations are whole seconds, and None leaves a choice to the source."""

    variables: dict[str, str] = field(default_factory=dict)
    time: tuple[str, ...] = ()
    gauge: str | None = None
    units: str | Mapping[str, str] | None = None
    to_units: str | Mapping[str, str] | None = None
    area: Any = None
    timezone: tzinfo | None = None
    clock: tzinfo | None = None
    step: int | None = None
    day_start: int | None = None
    max_gap: int | None = None
    missing: tuple[float | str, ...] | None = None
    bad_flags: tuple[str, ...] | None = None
    stamps_at: str | Mapping[str, str] | None = None
    totals: str | Mapping[str, str] | None = None
    repeats: str = "error"
    leads: Labelling | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    chunks: Any = None

    @property
    def missing_numbers(self) -> tuple[float, ...] | None:
        """The codes for no data that are numbers, even if given as text. Words never get past the readers."""
        if self.missing is None:
            return None
        return tuple(pd.to_numeric(pd.Series(self.missing, dtype=object), errors="coerce").dropna().astype(float))

    def with_decimal(self, mark: str) -> "ReadOptions":
        """These options with a format's own decimal mark, unless the caller has stated one."""
        return replace(self, decimal=self.decimal or mark)

    def with_date_order(self, order: str) -> "ReadOptions":
        return replace(self, date_order=self.date_order or order)


def checked_options(**given: Any) -> ReadOptions:
    """Check the keyword arguments of a public call."""
    given = {name: value for name, value in given.items() if value is not None}
    for name, choices in _CHOICES.items():
        value = given.get(name, choices[0])
        each = value.values() if isinstance(value, Mapping) and name in ("stamps_at", "totals") else [value]
        if any(choice not in choices for choice in each):
            raise ValueError(f"{name}={value!r} is not known. Choose from {listing(choices)}.")
    return ReadOptions(**{name: _READERS.get(name, _as_given)(name, value) for name, value in given.items()})


def _as_given(name: str, value: Any) -> Any:
    return value


def _several(name: str, value: Any) -> tuple:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _variables(name: str, value: Any) -> dict[str, str]:
    pairs = value.items() if isinstance(value, Mapping) else ((item, item) for item in _several(name, value))
    return {str(new): str(old) for new, old in pairs}


def _zone(name: str, value: Any) -> tzinfo:
    zone = value if isinstance(value, tzinfo) else find_zone(str(value))
    if zone is None:
        raise ValueError(f"{name}={value!r} is not a time zone. Write it as 'UTC', 'UTC+09:30' or 'Europe/Berlin'.")
    return zone


def _duration(name: str, value: Any) -> int:
    """Seconds in text such as '15min' or '09:00', a timedelta, or a number of hours."""
    try:
        if isinstance(value, timedelta | np.timedelta64):
            seconds = pd.Timedelta(value).total_seconds()
        elif isinstance(value, Real):
            seconds = float(value) * HOUR
        elif clock := re.fullmatch(r"(\d+):([0-5]\d)(?::00)?", str(value)):
            seconds = int(clock[1]) * HOUR + int(clock[2]) * MINUTE
        elif re.fullmatch(r"[\d.]+", value):
            seconds = float(value) * HOUR
        else:
            text = re.sub(r"^(?=[a-z])", "1", value.lower())
            seconds = pd.Timedelta(re.sub(r"d$", "D", text)).total_seconds()
        if seconds >= 0 and not isinstance(value, bool):
            return round(seconds)
    except (ValueError, TypeError, OverflowError):
        pass
    raise ValueError(f"{name}={value!r} is not a length of time. Write it as '15min', '6h' or a number of hours.")


def _step(name: str, value: Any) -> int:
    seconds = _duration(name, value)
    if not MINUTE <= seconds <= DAY or DAY % seconds:
        raise ValueError(f"step={value!r} must divide a day evenly and lie between '1min' and '1D', as '15min' does.")
    return seconds


def _day_start(name: str, value: Any) -> int:
    seconds = _duration(name, value.isoformat() if isinstance(value, time_of_day) else value)
    if seconds >= DAY:
        raise ValueError(f"day_start={value!r} must be a time of day before 24:00, such as 9 or '09:00'.")
    return seconds


_CHOICES = {
    "repeats": get_args(Repeats),
    "leads": get_args(Labelling),
    "date_order": get_args(DateOrder),
    "decimal": get_args(DecimalMark),
    "stamps_at": (START, END),
    "totals": (INTERVAL, RUNNING, TIPS, NO_TOTALS),
}
_READERS = {
    "variables": _variables,
    "time": lambda name, value: tuple(map(str, _several(name, value))),
    "gauge": lambda name, value: str(value),
    "missing": _several,
    "bad_flags": lambda name, value: tuple(as_code(str(flag)) for flag in _several(name, value)),
    "timezone": _zone,
    "clock": _zone,
    "step": _step,
    "day_start": _day_start,
    "max_gap": _duration,
}
