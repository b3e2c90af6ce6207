"""The kinds of grid, and the share of an outline's area that lies in each of their cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
import shapely
from exactextract import Feature, exact_extract
from exactextract.feature import FeatureSource
from exactextract.raster import NumPyRasterSource
from scipy.spatial import KDTree

from hydroqr._core.types import Floats, Ints
from hydroqr._io.grids.outlines import LONGITUDE_LATITUDE, polygons_of, within_half_a_turn

EARTH_RADIUS = 6371.0
"""In km."""

Shares = tuple[Ints, Floats]
"""Cells, counted along the rows, and the share of the outline in each. They add up to the share on the grid."""
_NO_SHARES: Shares = (np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class RectilinearCells:
    """Rows and columns between edges, which may rise or fall, in a geographic, rotated or projected system."""

    y_edges: Floats
    x_edges: Floats
    crs: pyproj.CRS

    @property
    def shape(self) -> tuple[int, ...]:
        return self.y_edges.size - 1, self.x_edges.size - 1

    @cached_property
    def _from_degrees(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs(LONGITUDE_LATITUDE, self.crs, always_xy=True)

    def in_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self._from_degrees.transform(x, y, direction="INVERSE")

    def shares(self, outline: shapely.Geometry) -> Shares:
        x, y = self._from_degrees.transform(*shapely.get_coordinates(outline).T)
        if not np.isfinite([x, y]).all():
            return _NO_SHARES
        x_edges, turns = self.x_edges, [0.0]
        if self.crs.is_geographic:
            # The outline may lie a whole turn from the grid's own longitudes, or across their seam.
            x = within_half_a_turn(x, within_half_a_turn(x, x_edges.mean())[0])
            x_edges, turns = x_edges.clip(None, x_edges.min() + 360), [-360.0, 0.0, 360.0]
        projected = polygons_of(_moved(outline, x, y))
        parts = [self._shares_between(projected, x_edges + turn) for turn in turns]
        cells, areas, on_grid = zip(*parts, strict=True)
        if not (total := sum(own.sum() for own in areas)):
            return _NO_SHARES
        return np.concatenate(cells), np.concatenate(areas) * (sum(on_grid) / projected.area / total)

    def _shares_between(self, outline: shapely.Geometry, x_edges: Floats) -> tuple[Ints, Floats, float]:
        """The cells, their true areas inside the outline, and the area on the grid in the grid's own units."""
        west, south, east, north = outline.bounds
        rows, columns = _reached(self.y_edges, south, north), _reached(x_edges, west, east)
        if not (rows.size and columns.size):
            return *_NO_SHARES, 0.0
        y_edges, x_edges = self.y_edges[rows[0] : rows[-1] + 2], x_edges[columns[0] : columns[-1] + 2]
        inside = covered_fractions(outline, y_edges, x_edges)
        row, column = np.nonzero(inside)
        corners = unit_vectors(*self.in_degrees(*np.meshgrid(x_edges, y_edges)))
        rising, falling = corners[row + 1, column + 1] - corners[row, column], corners[row + 1, column]
        areas = np.linalg.norm(np.cross(rising, falling - corners[row, column + 1]), axis=-1)
        on_grid = np.abs(np.diff(y_edges)) @ inside @ np.abs(np.diff(x_edges))
        return rows[row] * self.shape[1] + columns[column], inside[row, column] * areas, float(on_grid)


@dataclass(frozen=True)
class LocatedCells:
    """Cells known by the longitude and latitude of their middles: a curvilinear grid, or a list of cells."""

    longitude: Floats
    latitude: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.longitude.shape

    @cached_property
    def _middles(self) -> Floats:
        return unit_vectors(self.longitude, self.latitude)

    @cached_property
    def _placed(self) -> Ints:
        return np.flatnonzero(np.isfinite(self._middles).all(axis=-1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._middles.reshape(-1, 3)[self._placed], balanced_tree=False, compact_nodes=False)

    @cached_property
    def _corners(self) -> Floats:
        middles = np.pad(self._middles, [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
        return middles[1:, 1:] + middles[1:, :-1] + middles[:-1, 1:] + middles[:-1, :-1]

    def shares(self, outline: shapely.Geometry) -> Shares:
        flat, middle, flatten = on_a_local_map(outline)
        radius = np.hypot(*shapely.get_coordinates(flat).T).max() / EARTH_RADIUS
        nearest = self._tree.data[self._tree.query(middle)[1]]
        spacing = self._tree.query(nearest, min(9, self._placed.size))[0].max()
        cells = self._placed[self._tree.query_ball_point(middle, radius + 3 * spacing)]
        if not cells.size:
            return _NO_SHARES
        if len(self.shape) == 2:
            row, column = np.unravel_index(cells, self.shape)
            corners = flatten(self._corners[row[:, None] + [0, 0, 1, 1], column[:, None] + [0, 1, 1, 0]])
            whole = np.isfinite(corners).all(axis=(1, 2))
            cells, polygons = cells[whole], shapely.make_valid(shapely.polygons(corners[whole]))
        else:
            points, first = np.unique(flatten(self._middles[cells]).round(6), axis=0, return_index=True)
            cells, polygons = cells[first], _nearest_areas(points, 0.6 * spacing * EARTH_RADIUS)
        shapely.prepare(flat)
        touched = shapely.intersects(flat, polygons)
        cells, polygons = cells[touched], polygons[touched]
        cut = ~shapely.contains_properly(flat, polygons)
        polygons[cut] = shapely.intersection(polygons[cut], flat)
        areas = shapely.area(polygons)
        return cells[areas > 0], areas[areas > 0] / max(flat.area, areas.sum())


Cells = RectilinearCells | LocatedCells


def too_narrow(source: str) -> ValueError:
    return ValueError(
        f"{source}: the grid is one cell wide, so the size of its cells is not known. Cut out a wider part of it."
    )


def edges_between(middles: Floats) -> Floats:
    """Halfway between the middles of cells, and as far beyond the first and last."""
    padded = np.pad(middles, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def covered_fractions(outline: shapely.Geometry, y_edges: Floats, x_edges: Floats) -> Floats:
    """The fraction of each cell that lies inside an outline, over (row, column)."""
    n_rows, n_columns = y_edges.size - 1, x_edges.size - 1
    # In units of cells, an uneven grid is as regular as any other.
    x, y = shapely.get_coordinates(outline).T
    in_cells = _moved(outline, _position_among(x_edges, x), n_rows - _position_among(y_edges, y))
    raster = NumPyRasterSource(np.zeros((n_rows, n_columns), np.float32), 0, 0, n_columns, n_rows)
    found = exact_extract(raster, _OneFeature(in_cells), ["cell_id", "coverage"])[0]["properties"]
    fractions = np.zeros((n_rows, n_columns))
    fractions.flat[np.asarray(found["cell_id"], np.int64)] = found["coverage"]
    return fractions


def unit_vectors(longitude: Floats, latitude: Floats) -> Floats:
    """Places on a sphere of radius 1, along a last axis of three."""
    with np.errstate(invalid="ignore"):
        east, north = np.radians(longitude, dtype=float), np.radians(latitude, dtype=float)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def on_a_local_map(outline: shapely.Geometry) -> tuple[shapely.Geometry, Floats, Callable[[Floats], Floats]]:
    """An outline in km on Lambert's equal-area map around its middle; that middle; and the map, for vectors."""
    longitude, latitude = shapely.get_coordinates(outline.centroid)[0]
    middle, east, north = unit_vectors(
        np.array([longitude, longitude + 90, longitude]), np.array([latitude, 0, latitude + 90])
    )

    def flatten(vectors: Floats) -> Floats:
        vectors = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
        scale = EARTH_RADIUS * np.sqrt(2 / np.maximum(1 + vectors @ middle, 1e-9))
        return np.stack([scale * (vectors @ east), scale * (vectors @ north)], axis=-1)

    return polygons_of(shapely.transform(outline, lambda xy: flatten(unit_vectors(*xy.T)))), middle, flatten


def _reached(edges: Floats, low: float, high: float) -> Ints:
    lower, upper = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    return np.flatnonzero((lower < high) & (upper > low) & (upper > lower))


def _position_among(edges: Floats, places: Floats) -> Floats:
    """How many cells from the first edge each place lies. Beyond the ends, the last cells go on."""
    sign = np.sign(edges[-1] - edges[0])
    cell = np.searchsorted(sign * edges[1:-1], sign * places)
    return cell + (places - edges[cell]) / (edges[cell + 1] - edges[cell])


def _moved(outline: shapely.Geometry, x: Floats, y: Floats) -> shapely.Geometry:
    return shapely.transform(outline, lambda _: np.column_stack([x, y]))


class _BinaryFeature(Feature):
    """exactextract's own features pass their geometry as GeoJSON, which takes longer to write than to cut."""

    def __init__(self, outline: shapely.Geometry) -> None:
        super().__init__()
        self.outline = outline

    def geometry(self) -> bytes:
        return self.outline.wkb


class _OneFeature(FeatureSource):
    def __init__(self, outline: shapely.Geometry) -> None:
        super().__init__()
        self.feature = _BinaryFeature(outline)

    def __iter__(self) -> Iterator[Feature]:
        yield self.feature

    def count(self) -> int:
        return 1

    def srs_wkt(self) -> None:
        return None


def _nearest_areas(points: Floats, reach: float) -> np.ndarray:
    """The area that is nearer to each point than to any other, and within reach of it."""
    squares = shapely.box(*(points - reach).T, *(points + reach).T)
    if len(points) == 1:
        return squares
    frame = shapely.box(*shapely.total_bounds(squares))
    nearest = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame, ordered=True)
    return shapely.intersection(shapely.make_valid(shapely.get_parts(nearest)), squares)
