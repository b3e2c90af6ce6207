"""Score a model's α and β against the truth that a simulation holds."""

import numpy as np
import xarray as xr

from hydroqr._core.scores import rrispee
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.model_parts import term_names
from hydroqr._engine.verification.issues import MODEL


def score_model(model: xr.Dataset, truth: object) -> xr.Dataset:
    if not isinstance(truth, xr.Dataset) or not {"alpha", "beta"} <= set(truth.data_vars):
        raise ValueError(
            "A model is scored against a true alpha and beta, as hydroqr.simulate returns them. "
            "To score it against observations, use model.pflqr.predict(ds).pflqr.score(ds)."
        )
    if term_names(model) != ["X"]:
        raise ValueError("The truth is that of Y on the same day's X. Fit the model with ds.pflqr.fit('Y', 'X').")
    taus = np.atleast_1d(model["quantile"].values)
    if not np.isclose(taus, 0.5).any():
        raise ValueError("The truth is that of the median. Fit the model with 0.5 among its quantiles.")
    if "quantile" in model.dims:
        model = model.isel(quantile=middle_of(taus))
    hour_dim = model.attrs["hour_dim"]
    (point_dim,) = set(model["beta_X"].dims) - set(model["alpha"].dims)
    return xr.Dataset(
        {
            "rrispee_alpha": _error(model["alpha"], truth["alpha"], [hour_dim], "α"),
            "rrispee_beta": _error(model["beta_X"], truth["beta"], [hour_dim, str(point_dim)], "β"),
        },
        {MODEL: model.attrs["method"]},
    )


def _error(estimate: xr.DataArray, truth: xr.DataArray, dims: list[str], symbol: str) -> xr.DataArray:
    true_dims = [dims[0], *(dim.removesuffix("_X") for dim in dims[1:])]
    grids = [estimate[dim].values for dim in dims]
    for dim, grid in zip(true_dims, grids, strict=True):
        if truth.sizes.get(dim) != len(grid) or not np.allclose(truth[dim].values, grid):
            raise ValueError(f"The truth and the model differ along {dim!r}. Score against the data that was fitted.")
    error = xr.apply_ufunc(
        lambda true, fitted: rrispee(true, fitted, *grids),
        truth.drop_vars(true_dims),
        estimate.drop_vars(dims),
        input_core_dims=[true_dims, dims],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return error.assign_attrs(
        long_name=f"root relative integrated squared error of the median's {symbol}", units="percent"
    )
