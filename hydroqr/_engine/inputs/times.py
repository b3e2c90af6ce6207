"""Issue times, valid times and lead times, as CF coordinates."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.types import Floats, Ints
from hydroqr._engine.inputs.calendar import Calendar, scalar
from hydroqr._io.cf.writing import LOCAL_CLOCK, local_time
from hydroqr._methods.base import Method
from hydroqr._terms.record import Source

HOUR_UNITS = ("h", "hr", "hour", "hours")
TIME_ENCODING = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "float64"}


@dataclass(frozen=True)
class Clock:
    """Converts between times and steps counted from the start of a record."""

    start: np.datetime64
    hours: Floats

    @classmethod
    def of(cls, calendar: Calendar, response: Source) -> "Clock | None":
        """None where days are not dates or the grid is not in hours."""
        if not calendar.dated or response.grid_units not in HOUR_UNITS:
            return None
        return cls(calendar.labels(np.array([0]))[0], np.array(response.grid))

    def time_of(self, steps: Any) -> Any:
        days, points = np.divmod(steps, len(self.hours))
        seconds = days * 86_400 + np.round(self.hours * 3600).astype(np.int64)[points]
        return (self.start + seconds.astype("timedelta64[s]")).astype("datetime64[ns]")

    def origin_after(self, time: Any) -> int:
        """The origin at which the latest known step is the last one labelled ``time`` or earlier."""
        moment = moment_of(time)
        if moment.tz is not None:
            raise ValueError(f"Give the time on the data's own clock, without a time zone, not {time!r}.")
        hours = (moment.to_datetime64() - self.start) / np.timedelta64(1, "h") + 1e-6
        day = int((hours - self.hours[0]) // 24)
        return day * len(self.hours) + int(np.searchsorted(self.hours, hours - 24 * day))


def time_coords(valid: xr.Variable, issued: xr.Variable) -> dict[Hashable, xr.Variable]:
    """A forecast is issued at the label of the last step that it may read, so hourly leads run from 1."""
    period = (valid - issued).transpose(..., *valid.dims) / np.timedelta64(1, "h")
    # A dimension that the user calls "time" keeps its own labels.
    coords: dict[Hashable, xr.Variable] = {} if "time" in period.dims else {"time": _named(valid, "time", "valid time")}
    return coords | {
        "forecast_reference_time": _named(issued, "forecast_reference_time", "time of the last reading used"),
        "forecast_period": _named(period, "forecast_period", "lead time"),
    }


def issue_offset(method: Method, issue_hour: float | None) -> int:
    """How many steps of a day are known when the last reading is the one labelled ``issue_hour``."""
    if issue_hour is None:
        return 0
    if np.ndim(issue_hour) or np.asarray(issue_hour).dtype.kind not in "iuf":
        raise ValueError(f"issue_hour must be one number, such as 14 for 14:00, not {issue_hour!r}.")
    matches = np.flatnonzero(np.isclose((method.grid - issue_hour + 12) % 24, 12))
    if len(matches) != 1:
        raise ValueError(
            f"issue_hour={issue_hour!r} is not one of the data's hours ({method.grid[0]:g} to {method.grid[-1]:g})."
        )
    offset = (int(matches[0]) + 1) % len(method.grid)
    require_any_hour(method, offset)
    return offset


def require_any_hour(method: Method, offset: int) -> None:
    if offset and not method.any_hour:
        raise ValueError(
            "This model forecasts from the end of a day only. Add History() to its terms, "
            "or cut the days at the hour of issue with hydroqr.to_curves(ds, day_start=...) and fit again."
        )


def steps_of(rows: Ints, points: int) -> Ints:
    return rows[:, None] * points + np.arange(points)


def moment_of(time: Any) -> pd.Timestamp:
    if isinstance(time, xr.DataArray) and LOCAL_CLOCK in time.attrs:
        time = local_time(time.variable)
    # pandas would take a number for nanoseconds since 1970, and 05/06/2020 for a day in May.
    if not np.ndim(time) and np.asarray(time).dtype.kind not in "biuf":
        with suppress(TypeError, ValueError):
            moment: pd.Timestamp = pd.to_datetime(scalar(time), format="ISO8601")
            if not pd.isna(moment):
                return moment
    raise ValueError(f"issue_time must be one date and time, such as '2024-03-01 14:00', not {time!r}.")


def _named(values: xr.Variable, standard_name: str, long_name: str) -> xr.Variable:
    attrs = {"standard_name": standard_name, "long_name": long_name}
    if values.dtype.kind == "M":
        return xr.Variable(values.dims, values.data, attrs, dict(TIME_ENCODING))
    return xr.Variable(values.dims, values.data, attrs | {"units": "h"})
