"""Weighted means of cells, from only the windows of a grid that hold catchments, a few steps at a time."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import coo_array, csr_array

from hydroqr._core.types import Floats, Ints
from hydroqr._io.cf.measured import valid_values
from hydroqr._io.values.missing_codes import is_among

_VALUES_IN_A_BLOCK = 2**23
_VALUES_IN_THE_CACHE = 2**17
_CELLS_IN_A_TILE = 2**16
_USUAL_CODES = (-32768, -32767, -9999.9, -9999, -999.9, -999, -99.9, -99, 9999, 9999.9, 32767, 65535, 99999)
_BEYOND_ANY_READING = 1e15


class Screen(NamedTuple):
    """Which cells hold no reading. They must go before the mean is taken, in which no one could tell them."""

    is_rain: bool
    codes: tuple[float, ...] | None
    """The caller's, in place of the usual ones."""
    least_rain: float = -0.01
    """Packing leaves dry cells a little below zero. Radar marks those that it cannot see with -1 or the like."""

    def known(self, values: Floats) -> np.ndarray | None:
        """None where every cell holds a reading."""
        least = self.least_rain if self.is_rain and self.codes is None else -_BEYOND_ANY_READING
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        known = values >= least
        if high >= _BEYOND_ANY_READING:
            known &= values < _BEYOND_ANY_READING
        codes = _USUAL_CODES if self.codes is None else self.codes
        if codes := tuple(code for code in codes if max(low, least) - 0.01 <= code <= high + 0.01):
            known &= ~is_among(values, codes)
        return None if known.all() else known


class _Window(NamedTuple):
    slices: tuple[slice, ...]
    catchments: Ints
    weights: csr_array
    """Over its own catchments and cells."""


def grid_means(
    variable: xr.Variable, dims: tuple[Hashable, ...], weights: coo_array, screen: Screen, min_cover: float
) -> xr.Variable:
    """The lazy means of a variable over the cells along `dims`, with a last dimension of gauges in their place."""
    others = [dim for dim in variable.dims if dim not in dims]
    stored = variable.chunksizes or variable.encoding.get("preferred_chunks", {})
    depths = tuple(min(int(np.max(stored.get(dim, 1))), variable.sizes[dim]) for dim in others)
    windows = list(_windows(variable, dims, weights, math.prod(depths)))
    chunks = dict(zip(others, _steps_in_a_block(variable, others, depths, windows), strict=True))

    parts = []
    for window in windows:
        cut = variable.isel(dict(zip(dims, window.slices, strict=True)))
        cells = cut.chunk(chunks | dict.fromkeys(dims, -1)).transpose(*others, *dims).data
        parts.append(
            da.blockwise(
                *(_window_sums, (*others, "gauge", "sums"), valid_values(variable, cells), (*others, *dims)),
                *(dask.delayed(window.weights, pure=True), None),
                new_axes={"gauge": window.catchments.size, "sums": 2},
                concatenate=True,
                meta=np.empty((0,) * (len(others) + 2)),
                screen=screen,
                n_cell_dims=len(dims),
            )
        )
    owners = np.concatenate([window.catchments for window in windows])
    joined = da.concatenate(parts, axis=-2).rechunk({len(others): -1})
    means = joined.map_blocks(
        _joined_means,
        drop_axis=joined.ndim - 1,
        chunks=(*joined.chunks[:-2], (weights.shape[0],)),
        meta=np.empty((0,) * (len(others) + 1)),
        owners=csr_array((np.ones(owners.size), (owners, np.arange(owners.size))), (weights.shape[0], owners.size)),
        screen=screen,
        min_cover=min_cover,
    )
    return xr.Variable((*others, "gauge"), means)


def weighted_sums(cells: np.ndarray, weights: csr_array, screen: Screen) -> Floats:
    """For `cells` over (step, cell), the weighted sum of readings and that of their weights: (step, catchment, 2)."""
    sums = np.empty((len(cells), weights.shape[0], 2))
    sums[..., 1] = weights.sum(axis=1)
    size = max(_VALUES_IN_THE_CACHE // cells.shape[1], 1)
    for steps in (slice(first, first + size) for first in range(0, len(cells), size)):
        values = cells[steps]
        if (known := screen.known(values)) is not None:
            values = np.where(known, values, 0)
            sums[steps, :, 1] = (weights @ known.T).T
        sums[steps, :, 0] = (weights @ values.T).T
    return sums


def means_of(sums: Floats, screen: Screen, min_cover: float) -> Floats:
    """The means that `weighted_sums` give, missing where too little of a catchment has readings."""
    total, cover = sums[..., 0], sums[..., 1]
    means = total / np.where(cover >= max(min_cover - 1e-6, 1e-9), cover, np.nan)
    return np.maximum(means, 0) if screen.is_rain else means


def _window_sums(block: np.ndarray, weights: csr_array, *, screen: Screen, n_cell_dims: int) -> Floats:
    sums = weighted_sums(block.reshape(-1, weights.shape[1]), weights, screen)
    return sums.reshape(*block.shape[:-n_cell_dims], -1, 2)


def _joined_means(sums: Floats, *, owners: csr_array, screen: Screen, min_cover: float) -> Floats:
    by_part = np.moveaxis(sums, -2, 0)
    joined = (owners @ by_part.reshape(len(by_part), -1)).reshape(-1, *by_part.shape[1:])
    return means_of(np.moveaxis(joined, 0, -2), screen, min_cover)


def _windows(variable: xr.Variable, dims: tuple[Hashable, ...], weights: coo_array, depth: int) -> Iterator[_Window]:
    """In each tile that has any, the box around the cells that count. `depth` steps are stored together."""
    places = np.array(np.unravel_index(weights.col, [variable.sizes[dim] for dim in dims]))
    side = min(_CELLS_IN_A_TILE, _VALUES_IN_A_BLOCK / depth) ** (1 / len(dims))
    tiles = np.zeros(weights.nnz, np.int64)
    for dim, along in zip(dims, places, strict=True):
        tiles = tiles * variable.sizes[dim] + np.searchsorted(_tile_ends(variable, dim, side), along, side="right")
    groups = list(pd.Series(tiles).groupby(tiles).indices.values())

    def box_size(entries: Any) -> int:
        return math.prod(np.ptp(places[:, entries], axis=1) + 1)

    # One long read is quicker than many short ones that skip little.
    if variable.chunks is None and box_size(slice(None)) <= min(
        2 * sum(map(box_size, groups)), _VALUES_IN_A_BLOCK / depth
    ):
        groups = [np.arange(weights.nnz)]
    for entries in groups:
        first, last = places[:, entries].min(axis=1), places[:, entries].max(axis=1)
        cells = np.ravel_multi_index(tuple(places[:, entries] - first[:, None]), last - first + 1)
        catchments, rows = np.unique(weights.row[entries], return_inverse=True)
        index = (rows.astype(np.int32), cells.astype(np.int32))
        own = csr_array((weights.data[entries], index), (catchments.size, box_size(entries)))
        yield _Window(tuple(map(slice, first.tolist(), (last + 1).tolist())), catchments, own)


def _tile_ends(variable: xr.Variable, dim: Hashable, side: float) -> Ints:
    """Tiles are dask's chunks, or whole chunks of the file, so that none is read twice."""
    if variable.chunks is not None:
        return np.cumsum(variable.chunksizes[dim])
    stored = int(np.max(variable.encoding.get("preferred_chunks", {}).get(dim, 1)))
    length = max(int(side // stored), 1) * stored
    return np.arange(length, variable.sizes[dim], length)


def _steps_in_a_block(
    variable: xr.Variable, others: list[Hashable], depths: tuple[int, ...], windows: list[_Window]
) -> list[Any]:
    if variable.chunks is not None:
        return [variable.chunksizes[dim] for dim in others]
    # A small window of a file is read with little else, but a block's sums take room too.
    room = _VALUES_IN_A_BLOCK // max(max(own.weights.shape[1], 8 * own.catchments.size) for own in windows)
    times_over, sizes = max(room // math.prod(depths), 1), []
    for dim, depth in zip(others[::-1], depths[::-1], strict=True):
        count = min(times_over, math.ceil(variable.sizes[dim] / depth))
        sizes.append(count * depth)
        times_over //= count
    return sizes[::-1]
