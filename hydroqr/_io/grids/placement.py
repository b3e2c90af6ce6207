"""Where the cells of a Dataset's variable lie, by CF's attributes or by the names in common use."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._io.cf.dataset_times import bounds_name
from hydroqr._io.grids.cells import Cells, LocatedCells, RectilinearCells, edges_between, too_narrow, unit_vectors
from hydroqr._io.grids.outlines import LONGITUDE_LATITUDE
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import LENGTH, dimensions

# For each axis: its names, its standard names and its units.
_AXES = {
    "longitude": (r"(nav_|x|c|gauge_|station_)?(lon|long|longitude)s?(_\d)?", "longitude", r"degrees?[_ ]?e(ast)?"),
    "latitude": (r"(nav_|x|c|gauge_|station_)?(lat|latitude)s?(_\d)?", "latitude", r"degrees?[_ ]?n(orth)?"),
    "x": (r"x[c\d]?|rlon|easting|xgrid_\d", "projection_x_coordinate|grid_longitude", None),
    "y": (r"y[c\d]?|rlat|northing|ygrid_\d", "projection_y_coordinate|grid_latitude", None),
}
# A step this many times as long as those beside it is a hole, and no large cell.
_MOST_GROWTH = 2.5
_LISTS_OF_CELLS = re.compile(r"values|n?cells?|ncol|rgrid|gridpoints?")
_CRS_TEXTS = re.compile(
    r"crs|crs_wkt|spatial_ref|esri_pe_string|epsg(_code)?|proj(ection|def|4)?(_?(params|str|string))?"
)


def find_axes_of(ds: xr.Dataset, name: Hashable, *axes: str) -> list[xr.Variable] | None:
    """The coordinates of a variable along these axes, if it has them all."""
    dims = {*ds.variables[name].dims}
    candidates = {key: own for key, own in ds.variables.items() if own.dims and {*own.dims} <= dims and key != name}
    found = []
    for axis in axes:
        evidence = {key: _evidence(key, own.attrs, axis) for key, own in candidates.items() if own.dtype.kind in "iuf"}
        best = max(evidence, key=evidence.__getitem__, default=None)
        if best is None or not any(evidence[best]):
            return None
        found.append(candidates[best])
    return found


def cell_dims(ds: xr.Dataset, name: Hashable) -> tuple[Hashable, ...]:
    """The dimensions of a variable's grid, rows first; none if it is not on a grid."""
    for axes in (find_axes_of(ds, name, "latitude", "longitude"), find_axes_of(ds, name, "y", "x")):
        if axes is None:
            continue
        north, east = (axis.dims for axis in axes)
        if len(north) == len(east) == 1 and north != east:
            return north + east
        if len(north) > 1 and {*north} == {*east}:
            return north[-2:]
        if north == east and _LISTS_OF_CELLS.fullmatch(str(north[0]).lower()):
            return north
    return ()


def find_cells(ds: xr.Dataset, name: Hashable, crs: Any, source: str) -> Cells:
    """The cells of a variable, over its `cell_dims`. `crs` is the caller's word on the system of its axes."""
    dims = cell_dims(ds, name)
    degrees, axes = find_axes_of(ds, name, "latitude", "longitude"), find_axes_of(ds, name, "y", "x")
    if degrees is not None and tuple(axis.dims for axis in degrees) == tuple((dim,) for dim in dims):
        system = _system(ds, name, crs, source)
        if crs is None and system is not None and _is_left_over(system, degrees[0]):
            system = None
        return _rectilinear(ds, degrees, system or pyproj.CRS(LONGITUDE_LATITUDE), source)

    has_axes = axes is not None and {axis.dims for axis in axes} == {(dim,) for dim in dims}
    system = _system(ds, name, crs, source) if has_axes else None
    if degrees is None:
        if axes is None or system is None:
            raise ValueError(
                f"{source} does not say in which reference system the grid of {name!r} lies. State it with crs=, as "
                "in crs='EPSG:27700', or crs='EPSG:4326' for longitude and latitude."
            )
        return _rectilinear(ds, axes, system, source)

    # Some models repeat the places of their cells at every time.
    north, east = (own.isel(dict.fromkeys({*own.dims} - {*dims}, 0)).transpose(*dims) for own in degrees)
    if axes is not None and system is not None and axes[0].dims == dims[:1]:
        cells = _rectilinear(ds, axes, system, source)
        if crs is not None or _agree(cells, north, east):
            return cells
    return LocatedCells(east.values, np.where(np.abs(north.values) <= 90, north.values, np.nan))


def _evidence(name: Hashable, attrs: Mapping[str, Any], axis: str) -> tuple[bool, ...]:
    names, standard_names, units = _AXES[axis]
    standard_name = str(attrs.get("standard_name", ""))
    if units is not None and (standard_name.startswith(("grid_", "projection_")) or name in ("rlat", "rlon")):
        return (False,)
    return (
        bool(re.fullmatch(standard_names, standard_name)),
        bool(re.fullmatch(names, str(name).lower())),
        bool(re.fullmatch(units, str(attrs.get("units")).lower())) if units else attrs.get("axis") == axis.upper(),
    )


def _system(ds: xr.Dataset, name: Hashable, stated: Any, source: str) -> pyproj.CRS | None:
    if stated is not None:
        try:
            return pyproj.CRS(stated)
        except pyproj.exceptions.CRSError:
            raise ValueError(f"crs={stated!r} is not known. Write it as 'EPSG:27700', or in PROJ or WKT.") from None
    variable = ds.variables[name]
    link = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))).split(":")[0]
    mappings = [own for own in ds.variables.values() if {"grid_mapping_name", "crs_wkt"} & {*own.attrs}]
    mappings = [ds.variables[link]] if link in ds.variables else mappings if len(mappings) == 1 else []
    for attrs in (*(own.attrs for own in mappings), variable.attrs, ds.attrs):
        texts = [text for key, text in attrs.items() if _CRS_TEXTS.fullmatch(str(key).lower())]
        for text in texts:
            try:
                return pyproj.CRS(text)
            except pyproj.exceptions.CRSError:
                continue
        if "grid_mapping_name" in attrs:
            try:
                return pyproj.CRS.from_cf(_with_origin_in_metres(attrs, find_axes_of(ds, name, "x")))
            except (pyproj.exceptions.CRSError, KeyError):
                continue
    return None


def _is_left_over(system: pyproj.CRS, latitude: xr.Variable) -> bool:
    """A grid that was moved onto longitude and latitude often keeps the projection that it had."""
    if system.is_geographic:
        return system.is_derived and any(_evidence("", latitude.attrs, "latitude"))
    return bool(np.abs(latitude.values).max() <= 90)


def _with_origin_in_metres(attrs: Mapping[str, Any], axes: list[xr.Variable] | None) -> dict[str, Any]:
    """CF gives a false origin in the unit of the axes, and pyproj takes it for metres."""
    scale = 1.0 if axes is None else _metres_in(axes[0]) or 1.0
    return {key: value * scale if key in ("false_easting", "false_northing") else value for key, value in attrs.items()}


def _metres_in(axis: xr.Variable) -> float | None:
    unit = str(axis.attrs.get("units", ""))
    return conversion(unit, "m")[0] if dimensions(unit) == LENGTH else None


def _rectilinear(ds: xr.Dataset, axes: list[xr.Variable], system: pyproj.CRS, source: str) -> RectilinearCells:
    y_edges, x_edges = (_edges(ds, axis, system, source) for axis in axes)
    if system.is_geographic:
        if np.abs(axes[0].values).max() > 90.001:
            raise ValueError(
                f"{source}: the grid is taken to be in degrees, but its rows lie beyond the poles. State its "
                "projection with crs=, as in crs='EPSG:27700'."
            )
        y_edges = y_edges.clip(-90, 90)
    return RectilinearCells(y_edges, x_edges, system)


def _edges(ds: xr.Dataset, axis: xr.Variable, system: pyproj.CRS, source: str) -> Floats:
    middles = axis.values.astype(float)
    if system.is_geographic:
        middles = np.unwrap(middles, period=360)
    steps = np.diff(middles)
    bounds = ds.variables.get(bounds_name(axis))
    sizes = np.pad(np.abs(steps), 1, "reflect") if steps.size > 1 else np.ones(3)
    has_hole = (sizes[1:-1] > _MOST_GROWTH * np.maximum(sizes[:-2], sizes[2:])).any()
    if has_hole or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(
            f"{source}: the grid's {axis.dims[0]!r} is out of order, or has a hole. Pass one unbroken window of the "
            "grid, in order. If it was cut across Greenwich, mend it with "
            "ds.assign_coords(lon=(ds.lon + 180) % 360 - 180).sortby('lon')."
        )
    if bounds is not None and bounds.shape == (middles.size, 2):
        sides = np.sort(bounds.values + (middles - axis.values)[:, None])[:, :: -1 if (steps < 0).any() else 1]
        edges = np.append(sides[:, 0], sides[-1, 1])
    elif middles.size < 2:
        raise too_narrow(source)
    else:
        edges = edges_between(middles)
    if system.is_geographic or (metres := _metres_in(axis)) is None:
        return edges
    own = system.axis_info[0].unit_conversion_factor
    # A survey foot is a foot.
    return edges if np.isclose(metres, own, rtol=1e-4) else edges * (metres / own)


def _agree(cells: RectilinearCells, north: xr.Variable, east: xr.Variable) -> bool:
    """Whether the stated projection puts the corner cells where their stated longitudes and latitudes are."""
    ends = [0, -1]
    x, y = (edges[[0, -2]] / 2 + edges[[1, -1]] / 2 for edges in (cells.x_edges, cells.y_edges))
    projected = unit_vectors(*cells.in_degrees(*np.meshgrid(x, y)))
    stated = unit_vectors(east[ends, ends].values, north[ends, ends].values)
    cell = np.linalg.norm(stated[0, 0] - stated[1, 1]) / np.linalg.norm(cells.shape)
    return bool(np.linalg.norm(projected - stated, axis=-1).max() < 0.05 * cell)
