"""The kinds of value in a basin file, each read from text."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from hydroqr._engine.warning.levels import WarningLevels
from hydroqr._io.time.clocks import find_zone
from hydroqr._units.conversion import cf_spelling, magnitude_in

_SECONDS = {"s": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400}


def duration(text: Any) -> timedelta:
    """From text such as ``90min`` or ``3 days``. A bare number is refused, since its unit would be a guess."""
    if isinstance(text, timedelta):
        return text
    if found := re.fullmatch(rf"(\d{{1,6}}(?:\.\d+)?) ?({'|'.join(_SECONDS)})s?", str(text).strip().lower()):
        return timedelta(seconds=round(float(found[1]) * _SECONDS[found[2]]))
    raise ValueError(f"{text!r} is not a length of time. Write it with its unit, as in 15min, 6h or 30d")


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [] if value is None else [value]


def _as_mapping(value: Any) -> Any:
    return {} if value is None else value


def _above_zero(length: timedelta) -> timedelta:
    if not length:
        raise ValueError("it cannot be zero. Give a length of time, as in 6h")
    return length


def _clock(text: str) -> str:
    if find_zone(text) is None:
        raise ValueError(f"{text!r} is not a time zone. Write it as UTC, UTC+09:30 or Europe/Berlin")
    return text


def _warning_level(text: str) -> str:
    try:
        WarningLevels.from_mapping({"gauge": {"level": text}}, "")
    except ValueError:
        raise ValueError(
            f"{text!r} is no level. Write a number with a decimal point and its unit, as in 2.5 m"
        ) from None
    return text


def _square_kilometres(text: Any) -> float:
    return magnitude_in(text, "km2")


Listed = BeforeValidator(as_list)
"""One item may stand without brackets."""
MayBeEmpty = BeforeValidator(_as_mapping)
Delay = Annotated[timedelta, BeforeValidator(duration)]
Duration = Annotated[Delay, AfterValidator(_above_zero)]
ClockName = Annotated[str, AfterValidator(_clock)]
Unit = Annotated[str, AfterValidator(cf_spelling)]
LevelText = Annotated[str, AfterValidator(_warning_level)]
Area = Annotated[float, BeforeValidator(_square_kilometres), Field(gt=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
