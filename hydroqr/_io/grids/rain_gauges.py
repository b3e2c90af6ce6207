"""Means over catchments of readings at points: each place takes the nearest gauge that has a reading (Thiessen)."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

from hydroqr._core.messages import listing, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.grids.cells import covered_fractions, on_a_local_map, unit_vectors
from hydroqr._io.grids.placement import find_axes_of
from hydroqr._io.grids.weights import Catchments
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import DISCHARGE, STAGE, kind_of

_PLACES_ACROSS = 128
_LEAST_REACH = 50.0
"""In km."""


class _Neighbours(NamedTuple):
    """The places of one catchment, merged where they have the same gauges in the same order of distance."""

    gauges: Ints
    """Over (place, rank), and -1 beyond reach."""
    shares: Floats


def average_gauges(ds: xr.Dataset, catchments: Catchments, source: str, options: ReadOptions) -> xr.Dataset:
    """The means of curves or archives whose gauges have a longitude and a latitude."""
    names = [name for name, own in ds.data_vars.items() if "gauge" in own.dims and own.dtype.kind == "f"]
    if not options.variables:
        names = [name for name in names if kind_of(str(name), ds[name].attrs.get("units")) not in (DISCHARGE, STAGE)]
    if not names:
        raise ValueError(f"{source} has no rain or weather among {listing(ds.data_vars)}. Name it with variables=.")
    places = _places(ds, names[0], source)
    neighbours = [_neighbours(outline, places, catchments.max_distance) for outline in catchments.outlines]
    cover = np.array([own.shares[own.gauges[:, 0] >= 0].sum() for own in neighbours])
    catchments.check_cover(cover, source, "within reach of a gauge", "raise max_distance=")

    used = np.setdiff1d(np.concatenate([own.gauges.ravel() for own in neighbours]), -1)
    neighbours = [
        own._replace(gauges=np.where(own.gauges < 0, -1, used.searchsorted(own.gauges))) for own in neighbours
    ]
    result = ds.drop_dims("gauge").assign_coords(gauge=("gauge", catchments.gauges, ds["gauge"].attrs))
    for name in names:
        variable = ds.variables[name].isel(gauge=used)
        if variable.chunks is not None:
            variable = variable.chunk(dict.fromkeys(variable.dims, "auto") | {"gauge": -1})
        means = xr.apply_ufunc(
            _means,
            variable,
            kwargs={"neighbours": neighbours, "min_cover": catchments.min_cover},
            input_core_dims=[["gauge"]],
            output_core_dims=[["gauge"]],
            exclude_dims={"gauge"},
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"gauge": len(neighbours)}},
            keep_attrs=True,
        ).transpose(*variable.dims)
        result[name] = means if means.chunks is None else means.chunk(dict.fromkeys(means.dims, -1) | {"gauge": "auto"})
    return result


def _places(ds: xr.Dataset, name: Hashable, source: str) -> Floats:
    axes = find_axes_of(ds, name, "longitude", "latitude")
    if axes is None or any(axis.dims != ("gauge",) for axis in axes):
        raise ValueError(
            f"{source} holds no grid, and its gauges have no position. Give them the coordinates 'longitude' and "
            "'latitude', as in ds.assign_coords(longitude=('gauge', [...]), latitude=('gauge', [...]))."
        )
    longitude, latitude = (axis.values.astype(float) for axis in axes)
    gauges = ds["gauge"].values
    if (absurd := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
        raise ValueError(
            f"{source}: the position of {listing(gauges[absurd])} is no longitude and latitude. Give them in degrees, "
            "and check that they are not swapped."
        )
    if (unplaced := np.isnan(longitude + latitude)).any():
        warn(f"{source}: gauges with no position are left out: {listing(gauges[unplaced])}.")
    return unit_vectors(longitude, latitude)


def _neighbours(outline: shapely.Geometry, places: Floats, max_distance: float | None) -> _Neighbours:
    flat, _, flatten = on_a_local_map(outline)
    reach = max_distance or max(_LEAST_REACH, np.sqrt(flat.area))
    positions = flatten(places)
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    near = placed[shapely.dwithin(flat, shapely.points(positions[placed]), reach)]
    if not near.size:
        return _Neighbours(np.full((1, 1), -1), np.ones(1))

    x_edges, y_edges = np.linspace(flat.bounds[:2], flat.bounds[2:], _PLACES_ACROSS + 1).T
    inside = covered_fractions(flat, y_edges, x_edges)
    row, column = np.nonzero(inside)
    middles = np.column_stack([x_edges[column] + x_edges[column + 1], y_edges[row] + y_edges[row + 1]]) / 2
    distances = cdist(middles, positions[near])
    order = np.argsort(distances, axis=1, kind="stable")
    ranked = np.where(np.take_along_axis(distances, order, axis=1) <= reach, near[order], -1)
    gauges, which = np.unique(ranked, axis=0, return_inverse=True)
    return _Neighbours(gauges, np.bincount(which.ravel(), inside[row, column]) / inside.sum())


def _means(values: Any, *, neighbours: list[_Neighbours], min_cover: float) -> Floats:
    by_gauge = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)
    known = ~np.isnan(by_gauge)
    means = np.stack([_mean(by_gauge, known, own, min_cover) for own in neighbours], axis=-1)
    return means.reshape(*values.shape[:-1], -1)


def _mean(values: Floats, known: np.ndarray, neighbours: _Neighbours, min_cover: float) -> Floats:
    """Each gauge serves the places nearest to it, and hands them on to the next nearest at the steps that it lacks."""
    total, cover = np.zeros((2, values.shape[1]))
    reporting = known[np.setdiff1d(neighbours.gauges, -1)].any(axis=0)
    # The places are sorted by their gauges, so those that share their nearest ones are a stretch of rows.
    waiting = [(0, len(neighbours.shares), 0, np.flatnonzero(reporting))]
    while waiting:
        first, end, rank, steps = waiting.pop()
        gauges, starts = np.unique(neighbours.gauges[first:end, rank], return_index=True)
        for gauge, start, stop in zip(gauges, first + starts, [*(first + starts[1:]), end], strict=True):
            if gauge < 0:
                continue
            share, present = neighbours.shares[start:stop].sum(), known[gauge, steps]
            total[steps[present]] += share * values[gauge, steps[present]]
            cover[steps[present]] += share
            if rank + 1 < neighbours.gauges.shape[1] and not present.all():
                waiting.append((start, stop, rank + 1, steps[~present]))
    return total / np.where(cover >= max(min_cover - 1e-6, 1e-9), cover, np.nan)
