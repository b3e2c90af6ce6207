"""The outlines of catchments, as valid polygons in longitude and latitude."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._core.types import Floats

LONGITUDE_LATITUDE = "EPSG:4326"
# A straight edge bends in another projection, so edges are cut to this share of the outline's length.
_LONGEST_EDGE = 1 / 256


def read_outlines(catchments: Any, id: str | None = None) -> gpd.GeoSeries:
    """One outline for each gauge, indexed by id. One that crosses the date line runs on past 180 degrees."""
    if isinstance(catchments, Mapping):
        outlines = {label_text(gauge): _outline_of(own, label_text(gauge), id) for gauge, own in catchments.items()}
    else:
        frame, source = _frame(catchments)
        outlines = _by_gauge(_in_degrees(frame, source), _ids(frame, id, source))
    if not outlines:
        raise ValueError("There are no outlines among the catchments. Pass a polygon for each gauge.")
    if flat := [gauge for gauge, outline in outlines.items() if not outline.area > 0]:
        raise ValueError(
            f"The outline of {listing(flat)} has no area: it is empty, a point or a line. Give a polygon for each "
            "catchment."
        )
    return gpd.GeoSeries(outlines, crs=LONGITUDE_LATITUDE)


def polygons_of(geometry: shapely.Geometry | None) -> shapely.Geometry:
    """The area that a geometry encloses. Outlines that were traced from cells often touch or cross themselves."""
    if geometry is not None and geometry.geom_type.endswith("Polygon") and geometry.is_valid:
        return geometry
    parts = shapely.get_parts(shapely.make_valid(geometry, method="structure", keep_collapsed=False))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


def within_half_a_turn(longitudes: Floats, middle: float) -> Floats:
    return (longitudes - middle + 180) % 360 - 180 + middle


def _frame(catchments: Any) -> tuple[gpd.GeoDataFrame, str]:
    if isinstance(catchments, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=catchments), "the GeoSeries"
    if isinstance(catchments, gpd.GeoDataFrame):
        return catchments, "the GeoDataFrame"
    if not isinstance(catchments, str | PathLike):
        raise TypeError(f"The catchments are a file of outlines or a GeoDataFrame, not a {type(catchments).__name__}.")
    path = Path(catchments).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {catchments}. Check the path; the current folder is {Path.cwd()}.")
    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind and not {"Point", "LineString"} & _of(kind)]
        if len(layers) > 1:
            raise ValueError(
                f"{path} has the layers {listing(layers)}. Read the one of catchments with "
                f"geopandas.read_file(path, layer={layers[0]!r}), and pass that."
            )
        frame = gpd.read_file(path, layer=next(iter(layers), None))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.GEOSException) as error:
        raise ValueError(
            f"{path} cannot be read as outlines ({error}). Save them as GeoJSON, a GeoPackage or a Shapefile with "
            "all of its files."
        ) from None
    if not isinstance(frame, gpd.GeoDataFrame):
        raise ValueError(f"{path} is a table with no outlines. Pass GeoJSON, a GeoPackage or a Shapefile.")
    return frame, str(path)


def _of(geometry_type: str) -> set[str]:
    return {word.removeprefix("Multi") for word in geometry_type.split()}


def _ids(frame: gpd.GeoDataFrame, column: str | None, source: str) -> list[str]:
    name = column or "gauge"
    if name not in frame.columns and name != frame.index.name:
        columns = [str(other) for other in frame.columns if other != frame.geometry.name]
        remedy = f"Name the one that does with id=, among {listing(columns, 20)}" if columns else "Add one"
        raise ValueError(f"{source} has no column {name!r} to hold the ids of the gauges. {remedy}.")
    ids = [_id_text(value) for value in (frame[name] if name in frame.columns else frame.index)]
    if "" in ids:
        raise ValueError(f"{source}: outline number {ids.index('') + 1} has no {name!r}. Give it an id, or remove it.")
    return ids


def _id_text(value: object) -> str:
    return "" if pd.isna(value) else label_text(value).strip()


def _outline_of(own: Any, gauge: str, column: str | None) -> shapely.Geometry:
    """One gauge's outline, from a geometry, a file of its own, or a file that names it among others."""
    if isinstance(own, shapely.Geometry):
        own = gpd.GeoSeries([own], crs=LONGITUDE_LATITUDE)
    frame, source = _frame(own)
    shapes = _in_degrees(frame, source)
    if (shapely.area(shapes) > 0).sum() > 1:
        outlines = _by_gauge(shapes, _ids(frame, column, source))
        if gauge not in outlines:
            raise ValueError(f"{source} has no outline of {gauge!r}, only of {listing(outlines)}. Check the id.")
        return outlines[gauge]
    return polygons_of(shapely.union_all(shapes))


def _in_degrees(frame: gpd.GeoDataFrame, source: str) -> np.ndarray:
    shapes = frame.geometry.force_2d()
    if shapes.crs is None or shapes.crs.is_geographic:
        if (np.abs(shapes.total_bounds) > [360, 90, 360, 90]).any():
            raise ValueError(
                f"{source} does not state its projection, and its coordinates are no longitudes and latitudes. Put "
                "a Shapefile's .prj beside it, or pass geopandas.read_file(path).set_crs('EPSG:...', "
                "allow_override=True)."
            )
        shapes = gpd.GeoSeries([_unbroken(shape) for shape in shapes], crs=shapes.crs or LONGITUDE_LATITUDE)
    shapes = gpd.GeoSeries([_with_short_edges(polygons_of(shape)) for shape in shapes], crs=shapes.crs)
    return np.array([polygons_of(_unbroken(shape)) for shape in shapes.to_crs(LONGITUDE_LATITUDE)], object)


def _with_short_edges(shape: shapely.Geometry) -> shapely.Geometry:
    return shape if shape.is_empty else shapely.segmentize(shape, _LONGEST_EDGE * shape.length)


def _unbroken(shape: shapely.Geometry | None) -> shapely.Geometry | None:
    """No catchment spans half the globe, so one that seems to lies across the end of the longitudes."""
    if shape is None or not shape.bounds[2] - shape.bounds[0] > 180:
        return shape
    east = shape.bounds[2]
    return shapely.transform(shape, lambda xy: np.column_stack([within_half_a_turn(xy[:, 0], east), xy[:, 1]]))


def _by_gauge(shapes: np.ndarray, ids: list[str]) -> dict[str, shapely.Geometry]:
    """Rows that share an id are the parts of one catchment."""
    rows = pd.Series(ids, dtype=object).groupby(ids, sort=False).indices
    return {
        gauge: shapes[rows[gauge][0]] if len(rows[gauge]) == 1 else _joined(shapes[rows[gauge]])
        for gauge in dict.fromkeys(ids)
    }


def _joined(parts: np.ndarray) -> shapely.Geometry:
    return polygons_of(_unbroken(shapely.union_all(parts)))
