"""Place a series or an archive on the days and hours of the readings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import DAY, HOUR, duration_text
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import (
    LEAD_DAY,
    MEMBER,
    unsplit,
    with_plain_hours,
)
from hydroqr._engine.inputs.archives import checked_archive, is_archive, lead_edges
from hydroqr._engine.verification.issues import ISSUE_HOUR, PERIOD
from hydroqr._io.cf.writing import clock_offset
from hydroqr._units.conversion import conversion

LEAD_NAMES = ("lead", "lead_time", "leadtime", "step", "horizon", PERIOD)
ISSUE_NAMES = ("forecast_reference_time", "issue_time")


@dataclass(frozen=True)
class ReadingSteps:
    """The steps of the readings, counted from the first of their first day."""

    first_day: np.datetime64
    hours: xr.Variable
    offset: int | None
    """Of the readings' clock from UTC, in seconds."""
    forecast_clock: str | None

    @classmethod
    def of(cls, record: xr.DataArray, clock: str | None, forecast_clock: str | None) -> Self:
        if {"day", "hour"} <= {*record.dims} and isinstance(record.indexes.get("day"), pd.DatetimeIndex):
            hours = with_plain_hours(record, "hour")["hour"].variable
            if np.allclose(np.diff(hours.values), 24 / hours.size, rtol=1e-4):
                first = record.indexes["day"].tz_localize(None).min().to_datetime64()
                return cls(first, hours, clock_offset(clock), forecast_clock)
        raise ValueError(
            "A forecast over time is scored against whole, dated days of readings. Make them with hydroqr.to_curves."
        )

    @property
    def seconds(self) -> int:
        return DAY // self.hours.size

    def seconds_at(self, times: xr.DataArray, clock: object = None) -> Floats:
        """From the start of the first step, on the readings' clock. NaT gives NaN."""
        index = pd.DatetimeIndex(np.ravel(times.to_index() if times.ndim == 1 else times.values))
        own = clock_offset(times.attrs.get("clock", clock or self.forecast_clock))
        if index.tz is not None:
            if self.offset is None:
                raise ValueError(
                    "The forecast's times have a time zone, and the readings state none. "
                    "Pass the whole Dataset of readings, and if it states none, open it with timezone=."
                )
            index, own = index.tz_convert("UTC").tz_localize(None), 0
        shift = 0 if own is None or self.offset is None else self.offset - own
        seconds = (index.to_numpy() - self.first_day) / np.timedelta64(1, "s") - HOUR * float(self.hours[0]) + shift
        return np.round(seconds).reshape(times.shape)

    def require_step(self, seconds: float, on_steps: str) -> None:
        if seconds == self.seconds:
            return
        problem = f"The forecast has steps of {duration_text(seconds)}, and the readings {duration_text(self.seconds)}."
        reopened = f"open the readings with step={_frequency(seconds)!r}"
        between = on_steps.format(_frequency(self.seconds))
        if seconds > DAY:
            raise ValueError(
                f"{problem} Means over more than a day cannot be scored. If each value is for a single step, "
                f"leave the steps between them empty, with {between}."
            )
        if seconds < self.seconds:
            raise ValueError(f"{problem} Average the forecast over the readings' steps, or {reopened}.")
        raise ValueError(
            f"{problem} If each value is the mean of its step, {reopened}. If it is that of a moment, leave the "
            f"steps between them empty, with {between}."
        )

    def steps(self, seconds: Floats) -> Ints:
        if (late := seconds % self.seconds).any():
            raise ValueError(
                f"The forecast's values begin {duration_text(late[late != 0][0])} into the readings' steps. Open the "
                "readings with day_start= to match, or move the forecast's times to the starts of its steps."
            )
        return (seconds // self.seconds).astype(np.int64)

    def labels(self, days: Ints) -> dict[Hashable, Any]:
        return {"day": (self.first_day + days.astype("m8[D]")).astype("M8[ns]"), "hour": self.hours}


def _frequency(seconds: float) -> str:
    """As pandas and ``step=`` spell it."""
    return duration_text(seconds).replace(" d", "D").replace(" ", "")


def series_by_day(values: xr.DataArray, dim: Hashable, grid: ReadingSteps) -> xr.DataArray:
    if not values.sizes[dim]:
        raise ValueError(f"The forecast is empty along {dim!r}. Select a range that it covers.")
    if values.indexes[dim].has_duplicates or values.indexes[dim].hasnans:
        raise ValueError(
            f"Each {dim!r} of the forecast must occur once. If it holds several issues, open it with "
            "hydroqr.open_gauges or hydroqr.to_curves, which make an archive of them."
        )
    seconds = grid.seconds_at(values[dim])
    if len(seconds) > 1:
        spacings, counts = np.unique(np.diff(np.sort(seconds)), return_counts=True)
        grid.require_step(spacings[counts.argmax()], f".resample({dim}={{!r}}).asfreq()")
    days, hours = np.divmod(grid.steps(seconds), grid.hours.size)
    days, rows = np.unique(days, return_inverse=True)
    places = np.full((len(days), grid.hours.size), -1)
    places[rows, hours] = np.arange(len(seconds))
    index = xr.DataArray(places, grid.labels(days), ("day", "hour"))
    result = _placed(values, [dim], index)
    period = _period_of_series(values, dim, grid)
    if period is None:
        return result
    period = _placed(period, [dim], index).compute()
    first = period.reduce(np.fmin.reduce, "day")
    return result.assign_coords({PERIOD: (first if ((period == first) | period.isnull()).all() else period).variable})


def _period_of_series(values: xr.DataArray, dim: Hashable, grid: ReadingSteps) -> xr.DataArray | None:
    """In hours since the label of the last reading known."""
    issued = next((values[name] for name in ISSUE_NAMES if name in values.coords), None)
    valid = xr.Variable((dim,), grid.seconds_at(values[dim]))
    if issued is not None:
        leads = valid - xr.Variable(issued.dims, grid.seconds_at(issued, values[dim].attrs.get("clock")))
    elif name := next((name for name in LEAD_NAMES if name in values.coords), None):
        given = values[name].variable.to_base_variable()
        if given.dtype.kind != "m" and "units" not in given.attrs:
            raise ValueError(f"The forecast's {name!r} has no unit of time. Make it a timedelta.")
        seconds = (
            given / np.timedelta64(1, "s")
            if given.dtype.kind == "m"
            else given * conversion(given.attrs["units"], "s")[0]
        )
        leads = seconds + 0 * valid
    else:
        return None
    steps = np.ceil(leads / grid.seconds)
    # hydroqr's own series are padded with empty steps that come before their issue.
    from_zero = PERIOD not in values.coords and bool((steps == 0).any())
    return xr.DataArray((steps + from_zero) * grid.seconds / HOUR)


def archive_by_day(values: xr.DataArray, grid: ReadingSteps, observed: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """An issue knows the reading of the step in which it is made, as hydroqr's do, unless it forecasts that step."""
    archive = checked_archive(values, values.dims)
    archive = archive if MEMBER in values.coords else archive.squeeze(MEMBER, drop=True)
    leads = np.round(HOUR * lead_edges(archive, 0)[:-1])
    for spacing in np.unique(np.diff(leads)):
        grid.require_step(spacing, ".reindex(lead=pandas.timedelta_range(first, last, freq={!r}))")
    issued = grid.seconds_at(archive["issue_time"])
    steps = grid.steps(issued[:, None] + leads)
    # Leads may have been selected from an archive that the observations hold whole.
    whole = observed[archive.name] if archive.name in getattr(observed, "data_vars", ()) else archive
    first_lead = min(leads[0], HOUR * lead_edges(whole, 0).min()) if is_archive(whole) else leads[0]
    origins = (issued // grid.seconds).astype(np.int64) + (first_lead > 0)

    points = grid.hours.size
    issue, lead = np.nonzero(steps >= origins[:, None])
    steps, origins = steps[issue, lead], origins[issue]
    axes = [
        np.unique(each, return_inverse=True)
        for each in ((steps - origins) // points, origins % points, steps // points)
    ]
    (days_ahead, offsets, days), at = (labels for labels, _ in axes), [places for _, places in axes]
    places = np.full((len(days_ahead), len(offsets), len(days), points), -1)
    places[*at, steps % points] = issue * len(leads) + lead
    ahead = days_ahead[:, None, None] * points + (np.arange(points) - offsets[:, None]) % points
    hours = (ahead + 1) * grid.seconds / HOUR
    labels = {LEAD_DAY: days_ahead + 1, **grid.labels(days)}
    index = xr.DataArray(places, labels, (LEAD_DAY, ISSUE_HOUR, "day", "hour"))
    index.coords[PERIOD] = ((LEAD_DAY, ISSUE_HOUR, "hour"), np.where(places.max(axis=2) < 0, np.nan, hours))
    index = index.squeeze(ISSUE_HOUR) if len(offsets) == 1 else index
    index = index.squeeze(LEAD_DAY, drop=True) if days_ahead.tolist() == [0] else index
    return _placed(archive, ["issue_time", "lead"], index)


def _placed(values: xr.DataArray, dims: Sequence[Hashable], index: xr.DataArray) -> xr.DataArray:
    """The values at the flat places along ``dims`` that ``index`` holds, and NaN where it holds -1."""
    dropped = [name for name, coord in values.coords.items() if {*coord.dims} & {*dims}]
    placed = xr.apply_ufunc(
        _take,
        unsplit(values.drop_vars([*dropped, *ISSUE_NAMES, *LEAD_NAMES], errors="ignore"), dims),
        kwargs={"places": index.values, "n_dims": len(dims)},
        input_core_dims=[dims],
        output_core_dims=[index.dims],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(index.sizes)},
    )
    return placed.assign_coords(index.coords)


def _take(values: Floats, places: Ints, n_dims: int) -> Floats:
    taken = values.reshape(*values.shape[:-n_dims], -1)[..., places].astype(float, copy=False)
    taken[..., places < 0] = np.nan
    return taken
