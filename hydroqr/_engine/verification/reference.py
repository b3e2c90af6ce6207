"""The reference for skill: probabilistic persistence, issued when the forecast was."""

from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from hydroqr._core.messages import DAY
from hydroqr._core.types import Bools, FitError, Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._methods.bands import issue
from hydroqr._methods.persistence import Persistence
from hydroqr._methods.spec import Options, Spec
from hydroqr._terms.record import Record, Source

FEWEST_EARLIER_DAYS = 90
"""With fewer, the tails of persistence are so poorly known that beating it would prove little."""
UNKNOWN = -1


def steps_ahead(forecast: Forecast) -> xr.DataArray:
    """How many steps lie between each value and its issue: 0 for the first value, and negative where not known."""
    values = forecast.values
    grid = np.asarray(values[forecast.hour_dim].values, dtype=float)
    points = xr.DataArray(np.arange(len(grid)), dims=forecast.hour_dim)
    # Valid times are whole seconds, and tell the steps apart only on a grid that fits in a day.
    seconds = np.round(grid * 3600) - np.round(grid[0] * 3600)
    if "forecast_period" in values.coords and seconds[-1] < DAY and (np.diff(seconds) > 0).all():
        issued = xr.DataArray(seconds, dims=forecast.hour_dim) - (3600 * lead_hours(forecast)).round()
        point = xr.apply_ufunc(partial(np.searchsorted, seconds, side="right"), issued % DAY, dask="parallelized")
        return (points - (issued // DAY * len(grid) + point)).fillna(UNKNOWN).astype(int)
    if "issue_offset" in forecast.attrs:
        lead_day = values[LEAD_DAY].reset_coords(drop=True) if LEAD_DAY in values.coords else 1
        return (points - int(forecast.attrs["issue_offset"])) % len(grid) + (lead_day - 1) * len(grid)
    return xr.full_like(points, UNKNOWN)


def lead_hours(forecast: Forecast) -> xr.DataArray:
    period = forecast.values["forecast_period"].reset_coords(drop=True)
    return period / np.timedelta64(1, "h") if period.dtype.kind == "m" else period


def persistence(
    readings: Floats, grid: Floats, taus: Floats, rows: Ints, steps: Ints, wanted: Bools
) -> tuple[Floats, bool]:
    """Persistence's (quantile, day, hour) forecasts of the ``wanted`` values, and whether it was fitted to them.

    ``rows`` places each day in the unbroken (day, hour) ``readings``; ``steps`` is from `steps_ahead`.
    """
    points = len(grid)
    reference = np.full((len(taus), *wanted.shape), np.nan)
    origins = rows[:, None] * points + np.arange(points) - steps
    wanted = wanted & (steps >= 0)
    if not wanted.any():
        return reference, False

    record = Record(readings, {}, 0, np.ones(len(readings), dtype=np.int64))
    training = record.days(0, max(int(origins[wanted].min()) // points, 0))
    in_sample = int(np.isfinite(training.response).any(axis=1).sum()) < FEWEST_EARLIER_DAYS
    if in_sample:
        training = record.days(0, int(rows[wanted.any(axis=1)].max()) + 1)
    spec = Spec(Source("y", "y", grid=tuple(grid)), (), Options(tuple(taus), "persistence"))
    for days_ahead in np.unique(steps[wanted] // points):
        method = Persistence(spec, int(days_ahead) + 1)
        these = wanted & (steps // points == days_ahead)
        distinct, which = np.unique(origins[these], return_inverse=True)
        with suppress(FitError):
            reference[:, these] = issue(method, method.fit(training), record, distinct)[:, which, steps[these] % points]
    return reference, in_sample
