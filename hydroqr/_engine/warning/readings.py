"""Each gauge's latest readings, whether or not it has a forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import GAUGE

KEPT_DAYS = 32
"""Of each gauge's record, which is twice the longest horizon."""
NO_TIME = np.datetime64("NaT", "ns")
_DAY = np.timedelta64(1, "D")
_BATCH = 32


@dataclass(frozen=True)
class TimedReading:
    value: float = np.nan
    time: np.datetime64 = NO_TIME
    """The start of its step."""


@dataclass(frozen=True)
class RecentReadings:
    """The steps that end with a gauge's last reading."""

    times: np.ndarray
    values: Floats

    @classmethod
    def ending(cls, times: np.ndarray, values: Floats) -> Self:
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            return cls(times[:0], values[:0])
        kept = np.arange(np.searchsorted(times, times[known[-1]] - KEPT_DAYS * _DAY), known[-1] + 1)
        return cls(times[kept], values[kept])

    @property
    def last(self) -> TimedReading:
        return TimedReading(float(self.values[-1]), self.times[-1]) if len(self.values) else TimedReading()

    def latest_of(self, value: float) -> TimedReading:
        """The latest reading with this value; its time is not known if there is none."""
        equal = np.flatnonzero(np.isclose(self.values, value, rtol=1e-5, atol=0))
        return TimedReading(value, self.times[equal[-1]] if len(equal) else NO_TIME)


def latest_readings(record: xr.DataArray, until: np.datetime64 | None) -> Iterator[RecentReadings]:
    """For each gauge of a record over (gauge, day, hour), a few of which are in memory at a time."""
    times = times_of(record).ravel()
    order = np.argsort(times, kind="stable")
    order = order if until is None else order[times[order] <= until]
    for start in range(0, record.sizes[GAUGE], _BATCH):
        for values in record.isel({GAUGE: slice(start, start + _BATCH)}).values:
            yield RecentReadings.ending(times[order], values.ravel()[order])


def runs_past(record: xr.DataArray, issued: np.datetime64) -> bool:
    """Whether a record holds readings from a day or more after a time of issue, as it does in a replay."""
    late = times_of(record) >= issued + _DAY
    days = np.flatnonzero(late.any(axis=1))
    return bool(len(days)) and bool((record[:, days].notnull() & late[days]).any())


def times_of(record: xr.DataArray) -> np.ndarray:
    days, hours = (record[dim].values for dim in record.dims[1:])
    return (days[:, None] + np.round(hours * 3600.0).astype("m8[s]")).astype("M8[ns]")
