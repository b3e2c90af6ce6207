"""Line a hindcast or a set of ensembles up with the record, one issue after another."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hydroqr._core.ensembles.issues import Issues
from hydroqr._core.messages import DAY, counted
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, LEAD_DAY, Forecast, unsplit
from hydroqr._engine.inputs.calendar import Calendar, Rows
from hydroqr._engine.inputs.times import steps_of

LEAD_HOUR = "lead_hour"
LEAD_HOUR_ATTRS = {"long_name": "lead time", "standard_name": "forecast_period", "units": "h"}
MODEL = "model"
"""The coordinate that names the method. xarray takes ``.sel(method=...)`` for its own option, and selects nothing."""
PERIOD = "forecast_period"
UNKNOWN = -1
ISSUE_HOUR = "<issue hour>"
"""An archive with several issues a day is laid out as a hindcast for each of their hours, along this dimension."""
SINGLE, SIMULATION = "<single series>", "<simulation>"
"""Attributes of others' forecasts: of one that has neither quantiles nor members, and of one that has no issues."""
NO_SHARED_CASE = (
    "share no value that is for the same time, from the same time of issue, and was observed. Check their periods, "
    "and issue the hindcast when the other was, with backtest(..., issue_hour=)."
)


@dataclass(frozen=True)
class Lineup:
    """Turns one gauge's arrays into `Issues`."""

    rows: Rows
    """Of the record."""
    steps: Ints
    """The place in the record of each (day, hour) of the forecast. It may lie beyond either end."""

    @classmethod
    def of(cls, forecast: Forecast, record: xr.DataArray) -> "Lineup":
        shared_grid(forecast, record)
        calendar = _calendar(record, forecast.day_dim)
        record_rows(forecast, calendar)
        return cls(calendar.rows, _steps(forecast, calendar.rows.first_day).values)

    def __call__(self, values: Floats, ahead: Ints, readings: Floats) -> Issues:
        """From (..., member or quantile, day, hour) values, their (..., day, hour) `leads`, and the whole record."""
        refuse_infinities(readings, values)
        values = values.reshape(-1, values.shape[-3], self.steps.size)
        ahead = ahead.reshape(-1, self.steps.size)
        return Issues.gather(values, ahead, self.steps.ravel(), self.rows.spread(readings).ravel())


def refuse_infinities(*arrays: Floats) -> None:
    if any(np.isinf(array).any() for array in arrays):
        raise ValueError("Infinite values cannot be scored. Make them missing with .where(np.isfinite(...)).")


def issue_dims(forecast: Forecast, record: xr.DataArray, apart: Collection[str] = ()) -> list[Hashable]:
    """Where one gauge's issues lie: along a hindcast's lead days and hours of issue, or where ensembles were joined."""
    own: list[Hashable] = [dim for dim in (LEAD_DAY, ISSUE_HOUR) if dim in forecast.values.dims]
    kept = (GAUGE, MODEL, "method", *own, *record.dims, *apart)
    return own + [dim for dim in forecast.looped_dims if forecast.is_ensemble and dim not in kept]


def is_laid_out(forecast: Forecast) -> bool:
    """Whether it came as a series or an archive, and its lead times were worked out for scoring."""
    return SIMULATION in forecast.attrs


def is_timed(forecast: Forecast) -> bool:
    """Whether it says when it was issued."""
    return PERIOD in forecast.values.coords or "issue_offset" in forecast.attrs


def steps_ahead(forecast: Forecast) -> xr.DataArray:
    """How many steps lie between each value and its issue: 0 for the first value, and negative where not known."""
    values = forecast.values
    grid = np.asarray(values[forecast.hour_dim].values, dtype=float)
    points = xr.DataArray(np.arange(len(grid)), dims=forecast.hour_dim)
    # Valid times are whole seconds, and tell the steps apart only on a grid that fits in a day.
    seconds = np.round(grid * 3600) - np.round(grid[0] * 3600)
    if PERIOD in values.coords and seconds[-1] < DAY and (np.diff(seconds) > 0).all():
        issued = xr.DataArray(seconds, dims=forecast.hour_dim) - (3600 * lead_hours(forecast)).round()
        point = xr.apply_ufunc(partial(np.searchsorted, seconds, side="right"), issued % DAY, dask="parallelized")
        return (points - (issued // DAY * len(grid) + point)).fillna(UNKNOWN).astype(int)
    if "issue_offset" in forecast.attrs:
        lead_day = values[LEAD_DAY].reset_coords(drop=True) if LEAD_DAY in values.coords else 1
        return (points - int(forecast.attrs["issue_offset"])) % len(grid) + (lead_day - 1) * len(grid)
    return xr.full_like(points, UNKNOWN)


def lead_hours(forecast: Forecast) -> xr.DataArray:
    period = forecast.values[PERIOD].reset_coords(drop=True)
    return period / np.timedelta64(1, "h") if period.dtype.kind == "m" else period


def leads(forecast: Forecast, pooled: Sequence[Hashable]) -> xr.DataArray:
    """How many steps lie between each value and its issue, over ``pooled``, day and hour."""
    values, curve_dims = forecast.values, forecast.curve_dims
    period = values.coords.get(PERIOD)
    joined = {dim for dim in forecast.looped_dims if dim != GAUGE and values.sizes[dim] > 1}
    joined_alike = period is not None and (joined | set(pooled)) - set(period.dims) and not is_laid_out(forecast)
    if forecast.is_ensemble and (period is None or joined_alike):
        # xr.concat can keep the first ensemble's lead times for all, so each counts from its own first value.
        steps = xr.DataArray(_steps(forecast, 0))
        there = values.reset_coords(drop=True).notnull().any(forecast.spread_dim)
        ahead = (steps - steps.where(there).min(curve_dims)).fillna(-1).astype(int)
    elif not is_timed(forecast):
        raise ValueError(
            "The forecast does not say when it was issued: it lacks the coordinate forecast_period. "
            "Use the whole Dataset that predict, forecast or backtest returns."
        )
    else:
        ahead = steps_ahead(forecast)
    ahead = ahead.reset_coords(drop=True).drop_vars([*pooled, *curve_dims], errors="ignore")
    return ahead.expand_dims({dim: values.sizes[dim] for dim in (*pooled, *curve_dims) if dim not in ahead.dims})


def over_gauges(
    judge: Callable[..., Mapping[str, Floats | float]],
    outputs: Mapping[str, Mapping[str, int]],
    forecast: Forecast,
    values: xr.DataArray,
    record: xr.DataArray,
    pooled: Sequence[Hashable],
    *others: xr.DataArray,
) -> xr.Dataset:
    """Call ``judge(issues, *others)`` for each gauge, lazily on chunks. ``outputs`` has its results' sizes."""
    lineup, curve_dims = Lineup.of(forecast, record), forecast.curve_dims

    def one_gauge(values: Floats, ahead: Ints, readings: Floats, *others: Floats) -> tuple[Floats, ...]:
        found = judge(lineup(values, ahead, readings), *others)
        return tuple(np.asarray(found[name], dtype=float) for name in outputs)

    inputs: list[tuple[xr.DataArray, Sequence[Hashable]]] = [
        (
            values.reset_coords(drop=True).drop_vars([*pooled, *curve_dims], errors="ignore"),
            [*pooled, forecast.spread_dim, *curve_dims],
        ),
        (leads(forecast, pooled), [*pooled, *curve_dims]),
        (
            record.drop_vars(curve_dims, errors="ignore").rename({forecast.day_dim: "record_day"}),
            ["record_day", forecast.hour_dim],
        ),
        *((other, []) for other in others),
    ]
    results = xr.apply_ufunc(
        one_gauge,
        *(unsplit(array, dims) for array, dims in inputs),
        input_core_dims=[dims for _, dims in inputs],
        output_core_dims=[list(sizes) for sizes in outputs.values()],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": {dim: size for sizes in outputs.values() for dim, size in sizes.items()}},
        keep_attrs=False,
    )
    result = xr.Dataset(dict(zip(outputs, results, strict=True)))
    coords = {name: c.variable for name, c in forecast.values.coords.items() if c.dtype.kind != "M" or name in c.dims}
    return result.assign_coords({name: c for name, c in coords.items() if set(c.dims) <= set(result.dims)})


def described(result: xr.Dataset, descriptions: Mapping[str, tuple[str, str | None]]) -> xr.Dataset:
    """With each variable's long name and units. The units "count" mark whole numbers."""
    for name, (long_name, units) in descriptions.items():
        values = result[name].astype(int) if units == "count" else result[name]
        result[name] = values.assign_attrs(
            {"long_name": long_name} | ({} if units in (None, "count") else {"units": units})
        )
    return result


def shared_grid(forecast: Forecast, record: xr.DataArray) -> Floats:
    ours, theirs = (np.asarray(array[forecast.hour_dim].values) for array in (forecast.values, record))
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0):
        spans = [
            f"{counted(len(grid), 'point')} from {grid[0]:g} to {grid[-1]:g}" for grid in (ours, theirs) if len(grid)
        ]
        raise ValueError(
            f"The forecast and the observations differ along {forecast.hour_dim!r}: {' against '.join(spans)}. "
            f"Open both with the same step and start of day; for single hours, score by={forecast.hour_dim!r}."
        )
    return ours.astype(float)


def record_rows(forecast: Forecast, calendar: Calendar) -> Ints:
    days = forecast.values.indexes[forecast.day_dim]
    places = calendar.index.get_indexer(days)
    if (places < 0).all():
        raise ValueError(
            f"The forecast's days ({days[0]} to {days[-1]}) are not among those observed "
            f"({calendar.index.min()} to {calendar.index.max()}). Score it once they are, or score a backtest."
        )
    return np.where(places < 0, -1, calendar.positions[places])


def _calendar(curves: xr.DataArray, day_dim: str) -> Calendar:
    return Calendar.of(curves.to_dataset(name="curves"), day_dim, ordered=True)


def _steps(forecast: Forecast, first_day: int) -> xr.Variable:
    own = _calendar(forecast.values, forecast.day_dim)
    steps = steps_of(own.positions + own.rows.first_day - first_day, forecast.values.sizes[forecast.hour_dim])
    return xr.Variable((forecast.day_dim, forecast.hour_dim), steps)
