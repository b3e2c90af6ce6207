"""Let some quantiles that are selected from a river forecaster forecast exactly as they do among the rest.

Its quantiles are put in order and steered together. So the model keeps a second copy of their coefficients, along a
dimension that selecting quantiles leaves whole.
"""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

import numpy as np
import xarray as xr

FITTED = "fitted_quantile"
COPIED = ("coefficients", "calibration_coefficients", "archive_coefficients", "blend_coefficients", "curve_widening")

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", xr.Dataset, tuple[xr.Dataset, xr.Dataset])


def with_copies(model: xr.Dataset) -> xr.Dataset:
    names = [name for name in COPIED if name in model]
    copies = {f"{name}_as_fitted": _renamed(model.variables[name], "quantile", FITTED) for name in names}
    described = {"long_name": "quantile that was fitted, whichever are selected", "units": "1"}
    return model.assign(copies).assign_coords({FITTED: (FITTED, model["quantile"].values, described)})


def among_all_quantiles(
    issue: Callable[Concatenate[xr.Dataset, Arguments], Result],
) -> Callable[Concatenate[xr.Dataset, Arguments], Result]:
    """Runs the whole model, and selects from what it gives."""

    @wraps(issue)
    def selecting(model: xr.Dataset, /, *args: Arguments.args, **options: Arguments.kwargs) -> Result:
        if FITTED not in model.dims or "quantile" not in model.coords:
            return issue(model, *args, **options)
        selected = np.sort(np.atleast_1d(model["quantile"].values))
        if not set(selected) < set(model[FITTED].values):
            return issue(model, *args, **options)

        def part(result: xr.Dataset) -> xr.Dataset:
            return result.sel(quantile=selected) if "quantile" in result.dims else result

        found = issue(_restored(model), *args, **options)
        return cast(Result, part(found) if isinstance(found, xr.Dataset) else tuple(map(part, found)))

    return selecting


def _restored(model: xr.Dataset) -> xr.Dataset:
    """What is only for show is filled in from the nearest quantile."""
    model = model if "quantile" in model.dims else model.expand_dims("quantile")
    taus = model[FITTED].values
    nearest = np.abs(taus[:, None] - model["quantile"].values).argmin(axis=1)
    whole = model.isel(quantile=nearest).assign_coords(quantile=taus)
    for name in COPIED:
        if (copy := model.variables.get(f"{name}_as_fitted")) is not None:
            # Joining selections along their quantiles repeats the copies.
            whole[name] = _renamed(copy.isel(quantile=0, missing_dims="ignore"), FITTED, "quantile")
    return whole


def _renamed(values: xr.Variable, old: str, new: str) -> xr.Variable:
    return xr.Variable([new if dim == old else dim for dim in values.dims], values.data, values.attrs)
