"""The step, the start of the day and the clock that all of a basin's series share."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._engine.forecasts.deadline import now_on
from hydroqr._io.cf.writing import clock_offset
from hydroqr._io.time.clocks import NOT_STATED

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@dataclass(frozen=True)
class TimeAxis:
    step: pd.Timedelta
    day_start: pd.Timedelta
    clock: str

    @classmethod
    def of(cls, curves: xr.Dataset) -> "TimeAxis":
        day_start = pd.Timedelta(seconds=round(3600 * float(curves["hour"][0])))
        return cls(DAY / curves.sizes["hour"], day_start, curves.attrs["clock"])

    @property
    def read_options(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "day_start": self.day_start,
            "clock": None if self.clock == NOT_STATED else self.clock,
        }

    @property
    def utc_offset(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=clock_offset(self.clock) or 0)

    def now(self) -> pd.Timestamp:
        return pd.Timestamp(now_on(self.clock)).floor("s")

    def moment(self, time: Any, name: str) -> pd.Timestamp:
        """A time that the user gives, on this clock."""
        moment = pd.NaT
        # pandas would take a number for nanoseconds, and 05/06/2020 for a day in May.
        if not np.ndim(time) and np.asarray(time).dtype.kind not in "biuf":
            with suppress(TypeError, ValueError):
                moment = pd.to_datetime(
                    np.asarray(time).ravel()[0] if isinstance(time, xr.DataArray) else time, format="ISO8601"
                )
        if pd.isna(moment) or not 1800 <= moment.year <= 2200:
            raise ValueError(f"{name} must be one date and time, such as '2024-03-01 14:00', not {time!r}.")
        if moment.tz is None:
            return moment
        if self.clock == NOT_STATED:
            raise ValueError(f"The data states no clock, so give {name} on the data's own, without a time zone.")
        return moment.tz_convert("UTC").tz_localize(None) + self.utc_offset

    def day_of(self, time: pd.Timestamp) -> pd.Timestamp:
        return (time - self.day_start).floor("D")

    def steps(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """Those of the whole days from one time to another."""
        start, stop = self.day_of(first) + self.day_start, self.day_of(last) + self.day_start + DAY
        return pd.date_range(start, stop, freq=self.step, inclusive="left", unit="ns")

    def curves(self, steps: pd.DatetimeIndex, gauges: list[str], rows: Mapping[str, xr.Variable]) -> xr.Dataset:
        """From variables over (gauge, step)."""
        points = DAY // self.step
        hours = np.asarray((steps[:points] - self.day_of(steps[0])) / HOUR)
        return xr.Dataset(
            {
                name: (("gauge", "day", "hour"), row.values.reshape(len(gauges), -1, points), row.attrs)
                for name, row in rows.items()
            },
            {
                "gauge": ("gauge", np.array(gauges), {"cf_role": "timeseries_id"}),
                "day": (steps[::points] - self.day_start).as_unit("ns"),
                "hour": ("hour", hours, {"long_name": "time of day", "units": "h"}),
            },
            {"clock": self.clock},
        )


def time_text(time: Any) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M}"
