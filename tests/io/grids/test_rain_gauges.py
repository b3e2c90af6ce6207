"""Thiessen's weights, against GEOS's Voronoi polygons."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroqr

# At the equator, degrees are a map with no distortion.
OUTLINE = shapely.Polygon([(0, 0), (0.2, -0.05), (0.25, 0.2), (0.1, 0.1), (0, 0.2)])


def gauges(values, places, name="rain", units="mm"):
    coords = {
        "time": pd.date_range("2024-01-01", periods=len(values), freq="h"),
        "gauge": [f"g{i}" for i in range(len(places))],
    }
    coords |= {"longitude": ("gauge", np.array(places)[:, 0]), "latitude": ("gauge", np.array(places)[:, 1])}
    return xr.Dataset({name: (("time", "gauge"), np.array(values, float), {"units": units})}, coords)


def thiessen(values, places):
    known = ~np.isnan(values)
    if known.sum() < 2:
        return values[known].sum() if known.any() else np.nan
    polygons = shapely.voronoi_polygons(shapely.multipoints(places[known]), extend_to=OUTLINE, ordered=True)
    return shapely.area(shapely.intersection(shapely.get_parts(polygons), OUTLINE)) @ values[known] / OUTLINE.area


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 9), st.floats(0, 0.7), st.booleans())
def test_weights_are_found_afresh_for_the_gauges_that_report(seed, count, missing, is_lazy):
    rng = np.random.default_rng(seed)
    places, values = rng.uniform(-0.03, 0.27, (count, 2)), rng.uniform(0, 10, (24, count))
    values[1:-1][rng.random((22, count)) < missing] = np.nan
    ds = gauges(values, places)
    means = hydroqr.catchment_means(ds.chunk(gauge=2) if is_lazy else ds, {"a": OUTLINE})["rain"]
    assert (means.chunks is not None) == is_lazy
    np.testing.assert_allclose(means.values.ravel(), [thiessen(row, places) for row in values], atol=0.04)


def test_a_distant_gauge_does_not_fill_a_gap():
    ds = gauges([[1, 9], [np.nan, 9], [2, 9]], [(0.1, 0.05), (1.1, 0.05)])
    np.testing.assert_allclose(hydroqr.catchment_means(ds, {"a": OUTLINE})["rain"][0, 0, :3], [1, np.nan, 2])
    np.testing.assert_allclose(
        hydroqr.catchment_means(ds, {"a": OUTLINE}, max_distance=150)["rain"][0, 0, :3], [1, 9, 2]
    )
    with pytest.raises(ValueError, match=r"'far' is not within reach of a gauge.*max_distance="):
        hydroqr.catchment_means(ds, {"far": shapely.box(5, 5, 6, 6)})


def test_counters_become_amounts_before_they_are_weighted():
    ds = gauges([[100, 0], [101, 3], [103, np.nan], [104, np.nan]], [(0.05, 0.05), (0.15, 0.05)])
    means = hydroqr.catchment_means(ds, {"a": shapely.box(0, 0, 0.2, 0.1)}, totals="running")
    np.testing.assert_allclose(means["rain"][0, 0, :3], [2, 2, 1], atol=1e-3)


def test_files_of_temperature_leave_the_flow_out(tmp_path):
    ds = gauges([[-4, 2]] * 3, [(0.05, 0.05), (0.15, 0.05)], "temperature", "degC")
    ds.assign(discharge=(ds.temperature + 9).assign_attrs(units="m3/s")).to_netcdf(tmp_path / "stations.nc")
    means = hydroqr.catchment_means(tmp_path / "stations.nc", {"a": shapely.box(0, 0, 0.2, 0.1)})
    assert [*means.data_vars] == ["temperature"]
    assert means["temperature"].attrs["units"] == "degC"
    assert float(means["temperature"].mean()) == pytest.approx(-1, abs=1e-3)


def test_positions_that_are_missing_or_absurd():
    values = [[1, 5]] * 3
    with pytest.warns(UserWarning, match="no position are left out: 'g1'"):
        means = hydroqr.catchment_means(gauges(values, [(0.1, 0.1), (np.nan, np.nan)]), {"a": OUTLINE})
    assert float(means["rain"].mean()) == pytest.approx(1)
    with pytest.raises(ValueError, match="'g1' is no longitude and latitude"):
        hydroqr.catchment_means(gauges(values, [(0.1, 0.1), (4e5, 2e5)]), {"a": OUTLINE})
    with pytest.raises(ValueError, match="have no position"):
        hydroqr.catchment_means(gauges(values, [(0, 0), (1, 1)]).drop_vars("latitude"), {"a": OUTLINE})
