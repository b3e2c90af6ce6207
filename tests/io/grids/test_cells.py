"""Every kind of grid and outline gives the mean that a known field has over the outline."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroqr
from hydroqr._io.grids.cells import LocatedCells, RectilinearCells
from hydroqr._io.grids.outlines import read_outlines

HOURS = pd.date_range("2024-01-01", periods=3, freq="h")
OUTLINE = shapely.Polygon(
    [(-1.9, 50.2), (0.7, 50.0), (1.3, 51.4), (-0.2, 50.9), (-1.1, 52.1)], [[(-1.2, 50.4), (-0.6, 50.4), (-1.1, 51.0)]]
)
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
LAMBERT_IN_KM = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [45.0, 55.0],
    "longitude_of_central_meridian": 10.0,
    "latitude_of_projection_origin": 50.0,
}


def field(longitude, latitude):
    return 40 + 3 * ((longitude + 180) % 360 - 180).clip(-9, 9) + 5 * (latitude - 50)


def true_mean(outline=OUTLINE):
    """By dense points, each with the area that it stands for on a sphere."""
    x, y = np.meshgrid(*np.linspace(outline.bounds[:2], outline.bounds[2:], 900).T)
    return np.average(field(x, y), weights=shapely.contains_xy(outline, x, y) * np.cos(np.radians(y)))


TRUTH = true_mean()


def grid(values, dims, coords, **attrs):
    values = np.broadcast_to(values, (len(HOURS), *values.shape))
    return xr.Dataset({"rain": (("time", *dims), values, {"units": "mm", **attrs})}, {"time": HOURS, **coords})


def geographic(longitudes, latitudes):
    return grid(field(*np.meshgrid(longitudes, latitudes)), ("lat", "lon"), {"lat": latitudes, "lon": longitudes})


def projected(crs, step, mapping=None, scale=1, with_degrees=False, origin=0, units=None):
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = (middle + step * np.arange(-45, 46) for middle in to_map.transform(-0.3, 51))
    longitude, latitude = to_map.transform(*np.meshgrid(x, y[::-1]), direction="INVERSE")
    attrs = {"units": units} if units else {}
    coords = {"x": ("x", x / scale + origin, attrs), "y": ("y", y[::-1] / scale, attrs)}
    if with_degrees:
        coords |= {"lon": (("y", "x"), longitude), "lat": (("y", "x"), latitude)}
    ds = grid(field(longitude, latitude), ("y", "x"), coords)
    return ds if mapping is None else ds.assign(crs=((), 0, mapping), rain=ds.rain.assign_attrs(grid_mapping="crs"))


def listed():
    cells = projected(3035, 6000, with_degrees=True).drop_vars(["x", "y"]).stack(values=("y", "x"), create_index=False)
    return cells.isel(values=np.random.default_rng(0).permutation(cells.sizes["values"]))


NORTH = np.arange(48, 54, 0.1)
GRIDS = {
    "from -180": lambda: geographic(np.arange(-5, 5, 0.1), NORTH),
    "from 0 to 360, north first": lambda: geographic(np.arange(0, 360, 0.1), NORTH[::-1]),
    "a part that wraps": lambda: geographic(np.arange(-5, 5, 0.1) % 360, NORTH),
    "both 0 and 360": lambda: geographic(np.linspace(0, 360, 3601), NORTH),
    "east first": lambda: geographic(np.arange(5, -5, -0.1), NORTH),
    "uneven rows": lambda: geographic(np.arange(-5, 5, 0.1), 48 + 6 * np.linspace(0, 1, 90) ** 1.5),
    "longitude before latitude": lambda: geographic(np.arange(-5, 5, 0.1), NORTH).transpose("lon", "time", "lat"),
    "WKT": lambda: projected(27700, 5000, {"crs_wkt": pyproj.CRS(27700).to_wkt()}),
    "Mercator": lambda: projected(3857, 8000).assign_attrs(crs="EPSG:3857"),
    "feet": lambda: projected("+proj=utm +zone=31 +units=ft", 15000, {"proj4": "+proj=utm +zone=31 +units=ft"}),
    "CF in km": lambda: projected(
        pyproj.CRS.from_cf(LAMBERT_IN_KM), 5000, LAMBERT_IN_KM | {"false_easting": 700.0}, 1000, False, 700, "km"
    ),
    "rotated pole": lambda: projected(pyproj.CRS.from_cf(ROTATED), 0.05, ROTATED).rename(x="rlon", y="rlat"),
    "curvilinear": lambda: projected(3413, 6000, with_degrees=True).drop_vars(["x", "y"]),
    "a wrong projection beside degrees": lambda: projected(3035, 5000, {"epsg_code": "EPSG:2154"}, with_degrees=True),
    "a list of cells": listed,
    "a pole left over": lambda: (
        GRIDS["from -180"]().assign(pole=((), 0, ROTATED)).assign_coords(lat=("lat", NORTH, {"units": "degrees_north"}))
    ),
}


def mean_of(ds, catchments, **options):
    return float(hydroqr.catchment_means(ds, catchments, **options)["rain"].isel(gauge=0, day=0, hour=0))


@pytest.mark.parametrize("kind", GRIDS)
def test_each_kind_of_grid(kind):
    assert mean_of(GRIDS[kind](), {"a": OUTLINE}) == pytest.approx(TRUTH, abs=0.02)


@pytest.mark.parametrize(("name", "crs"), [("a.geojson", 4326), ("a.shp", 27700), ("a.gpkg", 3035), ("a.shp", None)])
def test_each_kind_of_outline(tmp_path, name, crs, recwarn):
    frame = gpd.GeoDataFrame({"station": [1001.0]}, geometry=[OUTLINE.segmentize(0.05)], crs=crs and 4326)
    (frame.to_crs(crs) if crs else frame).to_file(tmp_path / name)
    means = hydroqr.catchment_means(GRIDS["from -180"](), tmp_path / name, id="station")
    assert float(means["rain"].sel(gauge="1001").mean()) == pytest.approx(TRUTH, abs=0.02)


def test_cells_count_by_their_true_area():
    outline = shapely.box(-3, 44, 3, 80)
    ds = geographic(np.arange(-5, 5, 0.5), np.arange(40.125, 85, 0.25))
    assert mean_of(ds, {"a": outline}) == pytest.approx(true_mean(outline), abs=0.05)


@pytest.mark.parametrize("first", [0, -180])
def test_an_outline_across_the_date_line(first):
    east = np.arange(first + 0.5, first + 360)
    ds = grid(np.tile(np.where(east % 360 < 180, 1.0, 5.0), (2, 1)), ("lat", "lon"), {"lat": [-17, -16], "lon": east})
    cut = shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -177, -16)])
    whole = shapely.Polygon([(179, -17), (-177, -17), (-177, -16), (179, -16)])
    np.testing.assert_allclose(hydroqr.catchment_means(ds, {"a": cut, "b": whole})["rain"][:, 0, 0], 4)


def test_rows_with_one_id_are_one_catchment_and_a_knot_is_untied():
    knot = shapely.Polygon([(0, 50), (1, 51), (1, 50), (0, 51)])
    parts = [shapely.box(0, 50, 1, 51), knot, shapely.box(2, 50, 3, 51)]
    outlines = read_outlines(gpd.GeoDataFrame({"gauge": ["b", "a", "b"]}, geometry=parts, crs=4326))
    assert {gauge: outline.area for gauge, outline in outlines.items()} == pytest.approx({"b": 2, "a": 0.5})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-179, 179), st.floats(-70, 70))
def test_the_two_ways_of_finding_shares_agree(seed, east, north):
    """One cuts the outline along rows and columns, and the other cuts each cell as a polygon."""
    rng = np.random.default_rng(seed)
    angles, radii = np.linspace(0, 2 * np.pi, 9)[:-1] + rng.uniform(0, 0.7, 8), rng.uniform(0.02, 0.4, 8)
    outline = shapely.Polygon(np.column_stack([east + radii * np.cos(angles), north + radii * np.sin(angles)]))
    x, y = east + np.linspace(-0.5, 0.5, 12), north + np.linspace(0.5, -0.5, 9)
    kinds = (
        RectilinearCells(y, x, pyproj.CRS(4326)),
        LocatedCells(*np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in (x, y)))),
    )
    one, other = (np.bincount(*kind.shares(outline.segmentize(0.01)), 88) for kind in kinds)
    assert one.sum() == pytest.approx(1)
    np.testing.assert_allclose(one, other, atol=0.004)


@pytest.mark.parametrize("kind", ["from -180", "WKT", "curvilinear", "a list of cells"])
@pytest.mark.parametrize("far", [shapely.box(20, 50, 21, 51), shapely.box(179, -52, 180, -51)])
def test_an_outline_off_the_grid_is_named(kind, far):
    with pytest.raises(ValueError, match="outline of 'faraway' is not on the grid"):
        hydroqr.catchment_means(GRIDS[kind](), {"a": OUTLINE, "faraway": far})


def test_an_outline_half_off_the_grid_is_a_gap_unless_that_is_allowed():
    ds, outline = geographic(np.arange(0.5, 5), np.arange(48.5, 54)), {"edge": shapely.box(-1, 50, 1, 51)}
    with pytest.warns(UserWarning, match="min_cover=") as said:
        assert np.isnan(mean_of(ds, outline))
    assert "only 50% of the outline of 'edge'" in str(said[0].message)
    with pytest.warns(UserWarning, match="those of that part"):
        assert mean_of(ds, outline, min_cover=0.5) == pytest.approx(field(np.array(0.5), 50.5))


@pytest.mark.parametrize("longitudes", [np.r_[0:5:0.1, 355:360:0.1], np.r_[-5:-3:0.1, 3:5:0.1]])
def test_a_hole_in_an_axis_is_no_large_cell(longitudes):
    with pytest.raises(ValueError, match="out of order, or has a hole"):
        mean_of(geographic(longitudes, NORTH), {"a": OUTLINE})


def test_a_grid_with_no_reference_system_asks_for_one():
    with pytest.raises(ValueError, match="crs="):
        mean_of(projected(27700, 5000), {"a": OUTLINE})
    assert mean_of(projected(27700, 5000), {"a": OUTLINE}, crs="EPSG:27700") == pytest.approx(TRUTH, abs=0.02)


@pytest.mark.parametrize(
    ("columns", "shape", "message"),
    [
        ({"station": ["a"]}, OUTLINE, "no column 'gauge'.*id=, among 'station'"),
        ({"gauge": [None]}, OUTLINE, "number 1 has no 'gauge'"),
        ({"gauge": ["a"]}, shapely.Point(0, 51), "'a' has no area"),
        ({"gauge": ["a"]}, None, "'a' has no area"),
        ({"gauge": ["a"]}, shapely.box(4e5, 1e5, 5e5, 2e5), "does not state its projection"),
    ],
)
def test_bad_outlines(columns, shape, message):
    with pytest.raises(ValueError, match=message):
        read_outlines(gpd.GeoDataFrame(columns, geometry=[shape]))
