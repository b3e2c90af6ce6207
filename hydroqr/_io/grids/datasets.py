"""A Dataset of grids to one of catchments, whose times and attributes the ordinary readers then make sense of."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._io.archives.axes import find_axes
from hydroqr._io.cf.cf_time import is_time
from hydroqr._io.cf.measured import blank_record, is_measured, unpacked
from hydroqr._io.grids.averaging import Screen, grid_means
from hydroqr._io.grids.placement import cell_dims, find_axes_of, find_cells
from hydroqr._io.grids.weights import Catchments
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import RAIN, kind_of
from hydroqr._io.time.seconds import Times
from hydroqr._units.spelling import field_unit

# These tell of the cells as they were stored, and would be false of their means.
_STALE_ATTRS = {"valid_range", "valid_min", "valid_max", "ancillary_variables", "grid_mapping", "coordinates"}
_MRMS_CENTRE = "161"


def gridded_names(ds: xr.Dataset, options: ReadOptions) -> list[Hashable]:
    """The variables that lie on a grid."""
    names = [name for name in ds.data_vars if cell_dims(ds, name) and is_measured(ds, name, options)]
    places = [axis for name in names for axis in find_axes_of(ds, name, "latitude", "longitude") or ()]
    return [name for name in names if not any(ds.variables[name] is axis for axis in places)]


def average_dataset(ds: xr.Dataset, catchments: Catchments, source: str, options: ReadOptions) -> xr.Dataset | None:
    """The lazy means of its grids; None if it has none of the variables that are asked for."""
    names = gridded_names(ds, options)
    if options.variables:
        names = [name for name in names if name in options.variables.values()]
    elif changing := [name for name in names if ds[name].ndim > len(cell_dims(ds, name))]:
        names = changing
    if not names:
        return None
    ds, means = unpacked(ds), {}
    for name in names:
        variable, dims = ds.variables[name], cell_dims(ds, name)
        if not variable.size:
            raise ValueError(f"{source} is empty: {name!r} has no values. Export or download it again.")
        weights = catchments.weights(find_cells(ds, name, catchments.crs, source), source)
        screen = Screen(_is_rain(ds, name, options), options.missing_numbers)
        means[name] = grid_means(variable, dims, weights, screen, catchments.min_cover)
        means[name].attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE_ATTRS}

    rest = ds.drop_dims({dim for name in names for dim in cell_dims(ds, name)})
    timing = [name for name in rest.data_vars if _tells_time(rest, name)]
    rest = rest[[*timing, *rest.coords]].assign(means).assign_coords(gauge=np.array(catchments.gauges))
    return _along_time(rest, names, source, options)


def _is_rain(ds: xr.Dataset, name: Hashable, options: ReadOptions) -> bool:
    record = blank_record(ds, name, Times(np.zeros(0, np.int64)), "", "")
    renamed = [kind_of(new, record.attrs.get("units")) for new, old in options.variables.items() if old == name]
    if (kind := next(filter(None, renamed), record.kind)) is not None:
        return kind == RAIN
    # Radar products go by codes such as RW, and cfgrib knows no name for those of MRMS.
    unit = field_unit(str(record.attrs.get("units")))
    return unit in ("mm", "mm h-1") or (name == "unknown" and str(ds.attrs.get("GRIB_centre")) == _MRMS_CENTRE)


def _tells_time(ds: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable holds times, leads, members or the bounds of any of them."""
    variable = ds.variables[name]
    bounds = {own.attrs.get("bounds", own.encoding.get("bounds")) for own in ds.variables.values()}
    is_axis = variable.attrs.get("standard_name") in ("forecast_period", "realization")
    return is_axis or name in bounds or variable.dtype.kind == "m" or is_time(variable)


def _along_time(ds: xr.Dataset, names: list[Hashable], source: str, options: ReadOptions) -> xr.Dataset:
    """Give a dimension to the one time of a file that holds a single field, as those of radar do."""
    numbers = [name for name, own in ds.variables.items() if not own.ndim and own.dtype.kind in "iuf"]
    if find_axes(ds, options) is not None:
        return ds
    ds = ds.drop_vars([name for name in numbers if not is_time(ds.variables[name])])
    if any(ds[name].ndim > 1 for name in names):
        return ds
    times = [name for name, own in ds.variables.items() if own.size == 1 and is_time(own)]
    stamp = next((name for name in (*options.time, "valid_time", "time", "end_time", *times) if name in times), None)
    if stamp is None:
        raise ValueError(f"{source} has no time for {listing(names)}. Give it a coordinate 'time' with xarray.")
    time = ds.variables[stamp].squeeze().set_dims("time").copy()
    result = xr.Dataset({name: ds[name].variable.set_dims(("time", "gauge")) for name in names}, attrs=ds.attrs)
    if (bounds := ds.variables.get(time.attrs.get("bounds", time.encoding.get("bounds")))) is not None:
        result["time_bounds"] = bounds.squeeze().set_dims(("time", bounds.dims[-1]))
    elif "start_time" in times and stamp != "start_time":
        ends = xr.decode_cf(ds[["start_time", stamp]])
        time = ends.variables[stamp].squeeze().set_dims("time").copy()
        result["time_bounds"] = ("time", "side"), [[ends[name].values.ravel()[0] for name in ("start_time", stamp)]]
    if "time_bounds" in result:
        time.attrs["bounds"] = "time_bounds"
    return result.assign_coords(time=time, gauge=ds["gauge"])
