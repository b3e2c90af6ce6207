"""Take variables, their grids and their gauges out of a user's Dataset."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._engine.inputs.units import units_of
from hydroqr._units.conversion import strip_quantity

UNNAMED_TERM = "x"
RESERVED_DIMS = ("quantile", "lead_day")
FORECAST_NAMES = (
    *RESERVED_DIMS,
    "status",
    "status_flags",
    "last_reading",
    "time",
    "forecast_period",
    "forecast_reference_time",
)
"""What a forecast holds beside the response."""


def as_dataset(curves: object, default_name: str | None = None) -> xr.Dataset:
    if isinstance(curves, xr.DataArray):
        unnamed = default_name if isinstance(default_name, str) else "y"
        curves = curves.to_dataset(name=unnamed if curves.name is None else str(curves.name))
    if not isinstance(curves, xr.Dataset):
        raise TypeError(f"Expected curves as an xarray object, not a {type(curves).__name__}. See hydroqr.to_curves.")
    # An index of pint quantities cannot be sliced or saved as a plain one can.
    grids = {name: curves[name] for name in curves.xindexes if name in curves.dims}
    plain = {name: stripped for name, grid in grids.items() if (stripped := strip_quantity(grid)) is not grid}
    if not plain:
        return curves
    return curves.drop_vars(plain).assign_coords({name: (name, g.values, g.attrs) for name, g in plain.items()})


def with_arrays_as_variables(curves: object, y: Any, x: Any) -> tuple[xr.Dataset, Any, Any]:
    """The data, response and terms of a fit, in which each DataArray among the terms has become a variable's name."""
    if isinstance(curves, xr.DataArray) and isinstance(y, xr.DataArray) and x is None:
        y, x = None, y
    ds, terms = as_dataset(curves, y), list(x) if isinstance(x, list | tuple) else [x]
    if not any(isinstance(term, xr.DataArray) for term in terms):
        return ds, y, x
    y = next(iter(ds.data_vars)) if y is None and len(ds.data_vars) == 1 else y
    for place, term in enumerate(terms):
        if isinstance(term, xr.DataArray):
            is_nameless = term.name is None or (term.name in ds.variables and not ds[term.name].equals(term))
            name = UNNAMED_TERM + f"{place + 1}" * (len(terms) > 1) if is_nameless or term.name == y else str(term.name)
            if name in ds.dims or name in term.dims or (name != term.name and name in ds.variables):
                raise ValueError(
                    f"The data has a {name!r} already. Give the predictor a name of its own with .rename()."
                )
            ds, terms[place] = ds.assign({name: _on_labels_of(ds, term, name)}), name
    return ds, y, terms


def _on_labels_of(ds: xr.Dataset, term: xr.DataArray, name: str) -> xr.DataArray:
    """Aligning would otherwise leave out, or fill with NaN, whatever labels differ."""
    for dim in {*term.dims} & {*ds.dims}:
        labelled = dim in ds.indexes and dim in term.indexes
        if not (ds.indexes[dim].equals(term.indexes[dim]) if labelled else ds.sizes[dim] == term.sizes[dim]):
            raise ValueError(
                f"The predictor {name!r} and the response differ along {dim!r}. Select the same days and gauges of "
                f"both, as with xarray.align; or, if that is the predictor's own grid, rename it: x.rename({dim}='s')."
            )
    return term.reset_coords(drop=True)


def variable(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A numeric variable as a plain array, with its unit in its attributes."""
    if not isinstance(name, str):
        raise TypeError(f"Name a variable of the Dataset with a string, not a {type(name).__name__}.")
    if name not in ds.variables:
        present = ", ".join(repr(str(key)) for key in ds.data_vars) or "none"
        raise ValueError(f"There is no variable {name!r} in the data. Its variables are: {present}.")
    array = strip_quantity(ds[name])
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name!r} holds {array.dtype} values, not numbers. Convert it with .astype(float).")
    return array


def require_observed(array: xr.DataArray) -> None:
    if clash := [dim for dim in array.dims if dim in RESERVED_DIMS]:
        raise ValueError(
            f"{array.name!r} has a {clash[0]!r} dimension, as a forecast does. Pass observations, select one "
            f"{clash[0]}, or rename the dimension."
        )


def grid_of(array: xr.DataArray, dim: str) -> tuple[tuple[float, ...], str | None]:
    """A curve's points and their unit; an unlabelled dimension counts from 0."""
    coordinate = strip_quantity(array[dim])
    values, units = coordinate.values, units_of(coordinate) or ("h" if dim == "hour" else None)
    if values.dtype.kind == "m":
        values, units = values / np.timedelta64(1, "h"), "h"
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all() or (np.diff(values.astype(float)) <= 0).any():
        raise ValueError(
            f"The {dim!r} grid of {array.name!r} must be numbers that increase. "
            f"Sort it with ds.sortby({dim!r}), or give it numbers with ds.assign_coords."
        )
    return tuple(values.astype(float).tolist()), units


def gauge_dim(array: xr.DataArray, looped: Sequence[Hashable]) -> Hashable:
    """The dimension along which one gauge can be looked up by name."""
    labelled = [dim for dim in looped if dim in array.coords]
    if "gauge" not in labelled and len(labelled) != 1:
        raise ValueError(
            f"A term names other gauges, so {array.name!r} needs a labelled 'gauge' dimension, but has "
            f"{tuple(array.dims)}. Pass the whole network, and select gauges from the result."
        )
    return "gauge" if "gauge" in labelled else labelled[0]


def names_gauges(coordinate: xr.DataArray) -> bool:
    """Once one gauge is selected, only its name or its CF role tells its id from any other label."""
    return coordinate.name == "gauge" or coordinate.attrs.get("cf_role") == "timeseries_id"


def gauge_positions(array: xr.DataArray, dim: Hashable, wanted: Sequence[str]) -> list[int]:
    known = {label_text(label): position for position, label in enumerate(array[dim].values)}
    if unknown := [name for name in dict.fromkeys(wanted) if name not in known]:
        raise ValueError(f"A term names {listing(unknown)}, which the data lacks. Its gauges are: {listing(known)}.")
    return [known[name] for name in wanted]
