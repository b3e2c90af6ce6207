"""Whole hydrographs whose quantiles, hour by hour, are those of the forecast."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.forecast import Extra, Issued, issue_forecast
from hydroqr._engine.inputs.options import whole_number
from hydroqr._engine.inputs.variables import variable
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.models.selections import among_all_quantiles
from hydroqr._methods.river.held_out import draw

MOST_MEMBERS = 10_000


@among_all_quantiles
def forecast_with_ensemble(
    model: xr.Dataset,
    ds: xr.Dataset,
    *,
    members: int,
    seed: int,
    adapt: object,
    issue_time: Any,
    screen: object,
    max_age: float | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    members, seed = whole_number("members", members, 1, MOST_MEMBERS), whole_number("seed", seed, 0)
    opened = open_model(model, screen)
    if "dependence" not in opened.variables:
        raise ValueError(
            "Members follow the river's paths on held-out days, which only the calibrated river forecaster keeps. "
            "Fit again, with History() among the terms and calibrate left on."
        )
    taus = np.array(opened.spec.options.quantiles)
    if len(taus) < 2:
        raise ValueError("One quantile says nothing of the spread. Fit two or more, such as quantiles=[0.1, 0.5, 0.9].")
    if "member" in variable(ds, opened.spec.response.variable).dims:
        raise ValueError("The readings have a 'member' dimension, a name that an ensemble needs. Rename it.")
    drawn = Extra({"member": members}, partial(_members, members, seed))
    forecast, result = issue_forecast(
        opened, ds, band="pointwise", adapt=adapt, issue_time=issue_time, max_age=max_age, extra=drawn
    )
    described = {"standard_name": "realization", "long_name": "number of the member", "units": "1"}
    result = result.assign_coords(member=("member", np.arange(members, dtype=np.int32), described))
    title = result.attrs["title"].replace("Forecast", "Ensemble", 1)
    return forecast, result.assign_attrs(hydroqr_kind="ensemble", title=title, seed=seed)


def _members(members: int, seed: int, issued: Issued) -> Floats:
    method = issued.method
    return draw(method.spec.recipe, method.quantiles, members, seed, issued.fitted, issued.quantiles, issued.gap)
