"""Formats, gaps and laziness of grids, on synthetic fields."""

import sys
import zipfile

import cloudpickle
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroqr
from hydroqr._io.grids.cells import RectilinearCells

HOURS = pd.date_range("2024-01-01", periods=48, freq="h")
# Whole cells at the equator, where all have nearly one area.
CATCHMENTS = {"a": shapely.box(0.02, 0.03, 0.07, 0.05), "b": shapely.box(0.25, 0.12, 0.29, 0.19)}


@pytest.fixture
def radar():
    return synthetic_radar()


def synthetic_radar():
    values = np.random.default_rng(0).exponential(1, (48, 20, 30)).round(2)
    coords = {"time": HOURS, "lat": np.arange(0.005, 0.2, 0.01), "lon": np.arange(0.005, 0.3, 0.01)}
    return xr.Dataset({"rain": (("time", "lat", "lon"), values, {"units": "mm"})}, coords)


def expected(ds, name="rain"):
    boxes = (ds[name][:, 3:5, 2:7], ds[name][:, 12:19, 25:29])
    return np.array([box.mean(["lat", "lon"]).values.reshape(-1, 24) for box in boxes])


def check(means, wanted, name="rain"):
    np.testing.assert_allclose(means[name], wanted, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("chunks", [None, {}])
def test_netcdf_split_by_period_and_variable(radar, tmp_path, chunks):
    warm = (radar.rain + 273).assign_attrs(units="K").to_dataset(name="t2m")
    packing = {"rain": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1, "chunksizes": (5, 4, 4)}}
    for day in (0, 1):
        radar.isel(time=slice(24 * day, 24 * day + 24)).to_netcdf(tmp_path / f"rain{day}.nc", encoding=packing)
    warm.assign(height=radar.rain[0].drop_vars("time")).to_netcdf(tmp_path / "air.nc")
    means = hydroqr.catchment_means(tmp_path / "*.nc", CATCHMENTS, chunks=chunks)
    assert {*means.data_vars} == {"rain", "t2m"}
    assert (means["rain"].chunks is None) == (chunks is None)
    check(means, expected(radar))
    check(means, expected(warm, "t2m"), "t2m")
    means.to_netcdf(tmp_path / "means.out")
    check(hydroqr.open_gauges(tmp_path / "means.out"), expected(radar))
    only = hydroqr.catchment_means(tmp_path / "*.nc", CATCHMENTS, variables={"air": "t2m"}, to_units={"air": "degC"})
    check(only, expected(radar) - 0.15, "air")


def test_zarr_with_a_longer_step(radar, tmp_path):
    radar.to_zarr(tmp_path / "radar.zarr", consolidated=False)
    means = hydroqr.catchment_means(tmp_path / "radar.zarr", CATCHMENTS, step="1D")
    check(means, expected(radar).sum(axis=-1, keepdims=True))


def test_a_file_for_each_field_with_its_start_and_end(radar, tmp_path):
    for hour in range(3):
        field = radar.isel(time=hour, drop=True).assign(start_time=HOURS[hour], valid_time=HOURS[hour + 1])
        field.to_netcdf(tmp_path / f"{hour}.nc")
    check(hydroqr.catchment_means(tmp_path / "*.nc", CATCHMENTS).isel(day=0, hour=[0, 1, 2]), expected(radar)[:, 0, :3])


def test_time_bounds_say_which_hour_a_stamp_ends(radar):
    late = radar.assign_coords(time=("time", HOURS + pd.Timedelta("1h"), {"bounds": "time_bnds"}))
    late["time_bnds"] = ("time", "nv"), np.column_stack([HOURS, late["time"]])
    check(hydroqr.catchment_means(late, CATCHMENTS), expected(radar))


def write_geotiff(path, values, descriptions=()):
    frame = rasterio.Affine(0.01, 0, 0, 0, -0.01, 0.2)
    shape = {"count": len(values), "height": 20, "width": 30}
    with rasterio.open(path, "w", **shape, dtype="uint16", crs="EPSG:4326", transform=frame, nodata=65000) as file:
        file.write(np.nan_to_num(values[:, ::-1] * 100, nan=65000).round().astype("uint16"))
        file.scales = [0.01] * len(values)
        for band, text in enumerate(descriptions):
            file.set_band_description(band + 1, text)


@pytest.mark.parametrize("name", ["radar_%Y%m%d%H%M.tif", "v2.0_%Y-%m-%dT%H.tif", "3B.%Y%m%d-S%H%M%S-E235959.0030.tif"])
def test_geotiffs_are_dated_by_their_names(radar, tmp_path, name):
    radar.rain[0, 3, 2] = np.nan
    for hour in range(3):
        write_geotiff(tmp_path / HOURS[hour + 1].strftime(name), radar.rain.values[[hour]])
    means = hydroqr.catchment_means(tmp_path / "*.tif", CATCHMENTS, units="mm", stamps_at="end")
    check(means.isel(day=0, hour=[0, 1, 2]), expected(radar)[:, 0, :3])


def test_a_geotiff_with_a_band_for_each_hour(radar, tmp_path):
    write_geotiff(tmp_path / "stack.tif", radar.rain.values, HOURS.strftime("%Y-%m-%d %H:%M"))
    with pytest.warns(UserWarning, match="states no unit"):
        check(hydroqr.catchment_means(tmp_path / "stack.tif", CATCHMENTS), expected(radar))
    warm = hydroqr.catchment_means(tmp_path / "stack.tif", CATCHMENTS, units="degC", step="1D", chunks={})
    warm = cloudpickle.loads(cloudpickle.dumps(warm))
    check(warm, expected(radar).mean(axis=-1, keepdims=True), "temperature")
    write_geotiff(tmp_path / "undated.tif", radar.rain.values[:1])
    with pytest.raises(ValueError, match="for which time"):
        hydroqr.catchment_means(tmp_path / "undated.tif", CATCHMENTS)


@pytest.mark.parametrize("code", [np.nan, -1, -9999, 9999, 9.96921e36, 500])
def test_cells_with_no_reading_are_left_out_and_too_many_make_a_gap(radar, code):
    radar.rain.attrs["valid_max"] = 400.0 if code == 500 else np.inf
    radar.rain[0, 3, 2:4] = radar.rain[1, 3, 2:5] = np.nan
    wanted = expected(radar)
    wanted[0, 0, 1] = np.nan
    check(hydroqr.catchment_means(radar.fillna(code), CATCHMENTS), wanted)


@pytest.mark.filterwarnings("ignore:.*averaged like a stage")
def test_radar_is_told_by_its_unit(radar):
    radar.rain[:, 3, 2] = np.nan
    check(hydroqr.catchment_means(radar.fillna(-1).rename(rain="RW"), CATCHMENTS), expected(radar), "RW")


def test_frost_is_no_code(radar):
    cold = (-radar.rain).assign_attrs(units="degC").to_dataset(name="temperature")
    check(hydroqr.catchment_means(cold, CATCHMENTS), -expected(radar), "temperature")


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(10, 48), st.integers(3, 20), st.integers(3, 30), st.permutations(["time", "lat", "lon"]))
def test_chunks_and_the_order_of_dimensions_change_nothing(time, lat, lon, order):
    radar = synthetic_radar()
    radar.rain[::3, 4, 3] = np.nan
    check(
        hydroqr.catchment_means(radar.transpose(*order).chunk(time=time, lat=lat, lon=lon), CATCHMENTS), expected(radar)
    )


def test_only_the_chunks_with_catchments_are_read_and_only_when_asked(radar):
    read = []

    def note(block, block_id=None):
        read.append(block_id[1:])
        return block

    cells = da.from_array(radar.rain.values, (24, 10, 10)).map_blocks(note, meta=np.empty((0, 0, 0)))
    means = hydroqr.catchment_means(radar.copy(data={"rain": cells}), CATCHMENTS)
    assert not read
    check(means.compute(), expected(radar))
    assert sorted(read) == [(0, 0), (0, 0), (1, 2), (1, 2)]


def test_weights_are_found_once_for_all_files(radar, tmp_path, monkeypatch):
    calls, shares = [], RectilinearCells.shares
    monkeypatch.setattr(RectilinearCells, "shares", lambda *args: calls.append(1) or shares(*args))
    for first in range(0, 48, 12):
        radar.isel(time=slice(first, first + 12)).to_netcdf(tmp_path / f"{first}.nc")
    check(hydroqr.catchment_means(tmp_path / "*.nc", CATCHMENTS), expected(radar))
    assert len(calls) == len(CATCHMENTS)


def test_a_forecast_grid_is_an_archive(radar):
    steps = pd.to_timedelta([6, 12], "h")
    fallen = radar.rain[:2] * xr.DataArray([1, 3], {"step": steps}) * xr.DataArray([1, 2], {"number": [0, 1]})
    archive = hydroqr.catchment_means(fallen.rename("tp").assign_attrs(units="mm", GRIB_stepType="accum"), CATCHMENTS)
    assert archive["tp"].dims == ("gauge", "issue_time", "lead", "member")
    check(archive, expected(radar)[:, 0, :2, None, None] * np.array([[1, 2], [2, 4]]), "tp")


@pytest.mark.parametrize(("stamp", "length"), [("00:00", "1 d"), ("06:00", "1 h"), ("06:05", "5 min")])
def test_a_single_field_keeps_its_depth(radar, stamp, length):
    field = radar.isel(time=0).assign_coords(time=pd.Timestamp(f"2024-01-01 {stamp}"))
    with pytest.warns(UserWarning, match=f"taken to cover {length}"):
        means = hydroqr.catchment_means(field, CATCHMENTS)
    check(means.sum(["day", "hour"]), expected(radar)[:, 0, 0])


@pytest.mark.parametrize("is_land", [False, True])
def test_era5_as_netcdf(tmp_path, is_land):
    """Both are stamped at the end of the hour, and ERA5-Land holds all that has fallen since midnight."""
    rng, radar = np.random.default_rng(1), synthetic_radar()
    rain = np.tile(radar.rain, (3, 1, 1)) * (rng.random((144, 1, 1)) < 0.4) / 1000
    stored = rain.reshape(6, 24, 20, 30).cumsum(axis=1).reshape(rain.shape) if is_land else rain
    coords = {
        "valid_time": pd.date_range("2024-01-01 01:00", periods=144, freq="h"),
        "lat": radar.lat,
        "lon": radar.lon,
    }
    ds = xr.Dataset({"tp": (tuple(coords), stored, {"units": "m", "GRIB_stepType": "accum"})}, coords | {"number": 0})
    for first in (0, 71):
        ds.isel(valid_time=slice(first, None if first else 71)).to_netcdf(tmp_path / f"{first}.nc")
    means = hydroqr.catchment_means(tmp_path / "*.nc", CATCHMENTS, variables={"rain": "tp"}, to_units="mm")
    check(means, 1000 * expected(ds.copy(data={"tp": rain}), "tp"))


def test_refusals(radar, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="choose from 'rain'"):
        hydroqr.catchment_means(radar, CATCHMENTS, variables="snow")
    with pytest.raises(ValueError, match="from 0 to 1"):
        hydroqr.catchment_means(radar, CATCHMENTS, min_cover=80)
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("data_0.nc", b"")
    with pytest.raises(ValueError, match="Unpack it"):
        hydroqr.catchment_means(tmp_path / "download.zip", CATCHMENTS)
    (tmp_path / "notes.txt").write_text("no outlines")
    with pytest.raises(ValueError, match="cannot be read as outlines"):
        hydroqr.catchment_means(radar, tmp_path / "notes.txt")
    monkeypatch.delitem(sys.modules, "hydroqr._io.grids.outlines")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r"hydroqr\[grids\]"):
        hydroqr.catchment_means(radar, CATCHMENTS)
