"""Times as whole seconds since 1970, which is how every reader holds them."""

from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, HOUR, MINUTE
from hydroqr._core.types import Floats, Ints
from hydroqr._io.time.clocks import standard_offset

NO_TIME = np.iinfo(np.int64).min
# About 30,000 years: only a fill value or a fault is as large, and sums of it stay within int64.
ABSURD_SECONDS = 1e12
_SECONDS_IN = {
    **dict.fromkeys(["nanosecond", "ns"], 1e-9),
    **dict.fromkeys(["microsecond", "us"], 1e-6),
    **dict.fromkeys(["millisecond", "ms"], 1e-3),
    **dict.fromkeys(["second", "sec", "s"], 1),
    **dict.fromkeys(["minute", "min"], MINUTE),
    **dict.fromkeys(["hour", "hr", "h"], HOUR),
    **dict.fromkeys(["day", "d"], DAY),
    "week": 7 * DAY,
}


class Times(NamedTuple):
    """Seconds since 1970, `NO_TIME` where there is none: UTC where `offset` is set, else wall-clock time."""

    seconds: Ints
    offset: int | None = None
    zone: tzinfo | None = None

    def each_at(self, seconds: Ints) -> "Times":
        """Every one of these dates at every one of the given times of day."""
        return self._replace(seconds=shifted(self.seconds[:, None], seconds).ravel())


def shifted(seconds: Ints, by: Ints | int) -> Ints:
    """The sum, which has no time wherever either part has none."""
    return np.where((seconds == NO_TIME) | (by == NO_TIME), NO_TIME, seconds + by)


def whole_seconds(seconds: Floats) -> Ints:
    return np.where(np.isfinite(seconds), np.rint(np.nan_to_num(seconds, posinf=0, neginf=0)).astype(np.int64), NO_TIME)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time such as ``hours``; None for any other word, and for months and years."""
    word = unit.strip().lower()
    return _SECONDS_IN.get(word) or _SECONDS_IN.get(word.removesuffix("s"))


def from_datetimes(values: Any) -> Times:
    """Anything that pandas holds as dates, with or without a zone."""
    index = pd.DatetimeIndex(values)
    naive = index if index.tz is None else index.tz_convert(None)
    seconds = naive.round("s").as_unit("s").to_numpy().astype(np.int64)
    return Times(seconds, None if index.tz is None or index.empty else standard_offset(index.tz, max(seconds.max(), 0)))
