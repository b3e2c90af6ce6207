"""Each source holds the same synthetic forecasts in its own layout."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DIMS = ("gauge", "issue_time", "lead", "member")
STEP = pd.Timedelta("6h")


def hours(values):
    return pd.to_timedelta(list(values), "h")


@pytest.fixture
def rain():
    coords = {
        "gauge": ["11", "22"],
        "issue_time": pd.to_datetime(["2024-03-01 00:00", "2024-03-01 12:00", "2024-03-03 00:00"]),
        "lead": hours([0, 6, 12, 18]),
        "member": [0, 1, 2],
    }
    values = np.random.default_rng(0).exponential(3, (2, 3, 4, 3)).round(1)
    return xr.DataArray(values, coords, DIMS, "rain", {"units": "mm"})


@pytest.fixture
def observed():
    times = pd.date_range("2024-02-28", periods=120, freq="h")
    flow = (("time", "gauge"), np.arange(240.0).reshape(120, 2), {"units": "m3/s"})
    return xr.Dataset({"discharge": flow}, {"time": times, "gauge": ["11", "22"]})


def same(found, right):
    xr.testing.assert_allclose(found.reset_coords(drop=True), right.reset_coords(drop=True))


def as_cf(rain):
    period = ("forecast_period", rain["lead"].values / np.timedelta64(1, "h"), {"units": "hours"})
    ds = rain.rename(
        issue_time="forecast_reference_time", lead="forecast_period", member="realization", gauge="station"
    )
    return ds.assign_coords(forecast_period=period).T.to_dataset()


def as_cfgrib(rain):
    totals = (rain.cumsum("lead") / 1000).assign_coords(lead=rain["lead"] + STEP)
    totals = totals.reindex(lead=hours(range(0, 30, 6)), fill_value=0).rename(
        issue_time="time", lead="step", member="number"
    )
    totals["time"].attrs["standard_name"] = "forecast_reference_time"
    totals.attrs = {"units": "m", "long_name": "Total precipitation", "GRIB_stepType": "accum"}
    return totals.assign_coords(valid_time=totals["time"] + totals["step"], surface=0.0).to_dataset(name="tp")


def as_stf(rain, kind=2):
    values = (rain.cumsum("lead") if kind == 4 else rain).transpose("issue_time", "member", "gauge", "lead").values
    attrs = {"units": "mm", "type": float(kind), "type_description": "as the type says"}
    return xr.Dataset(
        {
            "rain_fcast": (("time", "ens_member", "station", "lead_time"), values, attrs),
            "station_id": ("station", [11, 22]),
        },
        {
            "time": ("time", [0, 12, 48], {"units": "hours since 2024-03-01 00:00:00 +1000"}),
            "lead_time": ("lead_time", [6, 12, 18, 24], {"units": "hours since time"}),
            "station": [1, 2],
            "ens_member": [0, 1, 2],
        },
    )


def as_table(rain):
    table = rain.to_dataframe("rain (mm)").reset_index()
    return (
        table.assign(valid_time=table["issue_time"] + table["lead"]).drop(columns="lead").sample(frac=1, random_state=0)
    )


@pytest.mark.parametrize("chunks", [None, {"gauge": 1}])
def test_an_archive_beside_curves(rain, observed, chunks, tmp_path):
    observed.assign(outlook=rain.T).to_netcdf(tmp_path / "both.nc")
    ds = hydroqr.open_gauges(tmp_path / "both.nc", chunks=chunks)
    assert ds["outlook"].chunks == (chunks and ((1, 1), (3,), (4,), (3,)))
    same(ds["outlook"], rain)
    same(ds["discharge"], hydroqr.to_curves(observed)["discharge"])
    xr.testing.assert_identical(hydroqr.to_curves(ds), ds)
    xr.testing.assert_identical(hydroqr.to_curves(hydroqr.to_series(ds)), ds)
    ds.to_netcdf(tmp_path / "saved.nc")
    ds.to_zarr(tmp_path / "saved.zarr", consolidated=False)
    for name in ("saved.nc", "saved.zarr"):
        xr.testing.assert_identical(hydroqr.open_gauges(tmp_path / name, chunks=chunks), ds)
    row = hydroqr.describe(ds).loc["22", "outlook"]
    assert (row["issues"], row["members"], row["values"], row["max"]) == (3, 3, 36, rain[1].max())


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize(
    ("layout", "clock"),
    [(as_cf, "not stated"), (as_cfgrib, "UTC"), (as_stf, "UTC+10:00"), (lambda rain: as_stf(rain, 4), "UTC+10:00")],
)
def test_conventions(rain, layout, clock, decoded, tmp_path):
    layout(rain).to_netcdf(tmp_path / "rain.nc")
    ds = (
        hydroqr.to_curves(layout(rain), to_units="mm")
        if decoded
        else hydroqr.open_gauges(tmp_path / "rain.nc", to_units="mm")
    )
    (found,) = ds.data_vars.values()
    same(found, rain)
    assert ds.attrs["clock"] == ds["issue_time"].attrs["clock"] == clock
    same(hydroqr.to_curves(ds)[found.name], rain)


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("split", [["time"], ["time", "number"], ["time", "step"], ["gauge"]])
def test_a_glob_of_files(rain, split, chunks, tmp_path):
    whole = as_cfgrib(rain)
    for index in np.ndindex(*(whole.sizes[dim] for dim in split)):
        whole.isel(dict(zip(split, index, strict=True))).to_netcdf(tmp_path / f"{index}.nc")
    same(hydroqr.open_gauges(tmp_path / "*.nc", to_units="mm", chunks=chunks)["tp"], rain)


def test_a_single_issue_over_valid_times(rain):
    one = rain.isel(issue_time=1, gauge=0, drop=True)
    issued = rain["issue_time"].values[1]
    ds = one.assign_coords(lead=issued + one["lead"].values, forecast_reference_time=issued).rename(lead="time")
    same(hydroqr.to_curves(ds)["rain"], rain.isel(issue_time=[1], gauge=0, drop=True))


def test_issues_on_one_axis_of_valid_times(rain):
    stretches = [
        one.assign_coords(lead=one["issue_time"] + one["lead"]).rename(lead="time")
        for one in rain.transpose("issue_time", ...)
    ]
    same(hydroqr.to_curves(xr.concat(stretches, "issue_time", join="outer"))["rain"], rain)


@pytest.mark.parametrize("form", ["valid", "lead", "wide", "frame"])
def test_a_long_table(rain, form, tmp_path):
    table = as_table(rain)
    if form == "lead":
        table["lead (h)"] = (table.pop("valid_time") - table["issue_time"]) / pd.Timedelta("1h")
    elif form == "wide":
        table = table.pivot(index=["gauge", "issue_time", "valid_time"], columns="member", values="rain (mm)")
        table = table.rename(columns="rain_member_{} (mm)".format).reset_index()
    table.rename(columns={"gauge": "station_id"}).to_csv(tmp_path / "rain.csv", index=False)
    ds = (
        hydroqr.to_curves(rain.to_dataframe("rain (mm)"))
        if form == "frame"
        else hydroqr.open_gauges(tmp_path / "rain.csv")
    )
    same(ds["rain"].sortby("gauge"), rain)
    assert ds["rain"].attrs["units"] == "mm"


@pytest.mark.parametrize(
    ("issue", "valid"), [("forecast_date", "time"), ("time", "valid_time"), ("Model run (UTC)", "forecast_time")]
)
def test_other_headers(rain, issue, valid):
    table = as_table(rain).rename(columns={"issue_time": issue, "valid_time": valid})
    same(hydroqr.to_curves(table)["rain"].sortby("gauge"), rain)


def test_leads_as_pandas_writes_them(rain, tmp_path):
    rain.to_dataframe("rain (mm)").to_csv(tmp_path / "rain.csv")
    same(hydroqr.open_gauges(tmp_path / "rain.csv")["rain"], rain)


def test_cfgrib_rain_that_has_lost_its_attributes(rain):
    totals = as_cfgrib(rain)["tp"].drop_attrs().assign_attrs(units="m")
    same(hydroqr.to_curves(totals, to_units="mm")["tp"], rain)


def test_a_prediction_among_curves_makes_no_archive(rain):
    basin = hydroqr.open_sample("synthetic_basin").isel(gauge=[0], day=slice(40))
    median = basin.pflqr.fit("discharge", method="persistence").pflqr.predict(basin)["discharge"].sel(quantile=0.5)
    ds = hydroqr.to_curves(basin.assign(simulated=median, outlook=rain.isel(gauge=0, drop=True)))
    np.testing.assert_array_equal(ds["simulated"], median)
    same(ds["outlook"], rain.isel(gauge=0, drop=True))


def test_leads_are_true_across_summer_time():
    issued = pd.Timestamp("2024-03-30 12:00", tz="Europe/Berlin")
    valid = issued + hours(range(0, 48, 6))
    table = pd.DataFrame({"issued": issued.tz_localize(None), "time": valid.tz_localize(None), "flow": np.arange(8.0)})
    ds = hydroqr.to_curves(table, timezone="Europe/Berlin", clock="UTC")
    assert ds.indexes["lead"].tolist() == hours(range(0, 48, 6)).tolist()
    assert ds.indexes["issue_time"].tolist() == [issued.tz_convert(None)]


def test_a_table_of_forecasts_crosses_the_hour_that_comes_twice():
    issues = pd.date_range("2024-10-26 18:00", periods=2, freq="3h", tz="UTC")
    rows = [(site, at, at + pd.Timedelta(hours=n), float(n)) for at in issues for n in range(12) for site in "ab"]
    table = pd.DataFrame(rows, columns=["site", "issued", "time", "flow"])
    for name in ("issued", "time"):
        table[name] = table[name].dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    ds = hydroqr.to_curves(table, timezone="Europe/Berlin")
    assert ds.indexes["lead"].tolist() == hours(range(12)).tolist()
    assert ds["flow"].values.tolist() == [[list(range(12))] * 2] * 2


def test_issues_at_odd_minutes_count_from_the_next_hour():
    issued = pd.to_datetime(["2024-03-01 05:37", "2024-03-02 05:12"]).repeat(2)
    valid = pd.to_datetime(["2024-03-01 06:00", "2024-03-01 12:00", "2024-03-02 06:00", "2024-03-02 12:00"])
    ds = hydroqr.to_curves(pd.DataFrame({"issued": issued, "time": valid, "flow": [1.0, 2, 3, 4]}))
    assert ds.indexes["issue_time"].tolist() == valid[::2].tolist()
    assert ds["flow"].values.tolist() == [[1, 2], [3, 4]]


@given(
    st.lists(st.sampled_from([1, 3, 6, 12]), min_size=1, max_size=6),
    st.integers(0, 99),
    st.sampled_from(["end", "accumulated"]),
)
def test_rain_stays_in_its_hours_beside_an_archive_of_another_step(steps, seed, labelling):
    ends = np.cumsum([min(steps), *sorted(steps)])
    hourly = np.repeat(np.random.default_rng(seed).exponential(1, ends.size), np.diff(ends, prepend=0))
    totals = hourly.cumsum()[ends - 1]
    values = totals if labelling == "accumulated" else np.diff(totals, prepend=0)
    issue = {"issue_time": pd.to_datetime(["2024-03-01"])}
    rain = xr.DataArray([values], issue | {"lead": hours(ends)}, name="rain", attrs={"units": "mm"})
    found = hydroqr.to_curves(rain, leads=labelling, to_units="mm/h")["rain"][0]
    starts = (found["lead"].values / np.timedelta64(1, "h")).astype(int)
    held = np.repeat(found.values, [*np.diff(starts), starts[-1] - starts[-2]])
    np.testing.assert_allclose(held[: hourly.size], hourly)
    assert np.isnan(held[hourly.size :]).all()


def test_archives_of_different_steps_share_their_leads(rain, tmp_path):
    rain.to_netcdf(tmp_path / "a.nc")
    finer = rain.isel(member=0, drop=True).assign_coords(lead=hours([0, 3, 6, 9])).assign_attrs(units="m3/s")
    finer.rename("simulated").to_netcdf(tmp_path / "b.nc")
    ds = hydroqr.open_gauges(tmp_path / "*.nc")
    np.testing.assert_allclose(ds["rain"], rain.values[:, :, [0, 0, 1, 1, 2, 3]] / np.c_[[2, 2, 2, 2, 1, 1]])
    same(ds["simulated"].dropna("lead"), finer)


def test_an_absent_row_is_missing_and_not_spread(rain):
    table = as_table(rain.isel(gauge=0, member=0, drop=True)).sort_index()
    found = hydroqr.to_curves(table.drop([1, 6]))["rain"]
    np.testing.assert_array_equal(found.values.ravel(), table["rain (mm)"].mask(table.index.isin([1, 6])))


def test_totals_that_start_anew(rain):
    buckets = rain.copy(data=np.concatenate([rain[:, :, :2].cumsum("lead"), rain[:, :, 2:].cumsum("lead")], axis=2))
    ds = as_cfgrib(rain).isel(step=slice(1, None))
    ds["tp"] = ds["tp"].copy(data=buckets.values).assign_attrs(units="kg m**-2")
    with pytest.raises(ValueError, match=r"total since the issue, but it falls.*stepRange"):
        hydroqr.to_curves(ds)
    found = hydroqr.to_curves(ds.assign_coords(stepRange=("step", ["0-6", "0-12", "12-18", "12-24"])))["tp"]
    same(found, rain)
    assert found.attrs["units"] == "mm"


def test_bounds_of_the_leads(rain):
    ds = as_cf(rain.assign_coords(lead=rain["lead"] + STEP))
    with pytest.warns(UserWarning, match="leads='end'"):
        hydroqr.to_curves(ds)
    ds["period_bounds"] = (("forecast_period", "side"), ds["forecast_period"].values[:, None] + [-6, 0])
    ds["forecast_period"].attrs["bounds"] = "period_bounds"
    same(hydroqr.to_curves(ds)["rain"], rain)


def test_a_running_total_is_noticed(rain):
    with pytest.warns(UserWarning, match="leads='accumulated'"):
        hydroqr.to_curves(as_table(rain.cumsum("lead")))


def test_codes_and_packing_noise(rain):
    rain[0, 0, :2, 0] = [-9999, -1e-6]
    with pytest.warns(UserWarning, match="-9999"):
        np.testing.assert_array_equal(hydroqr.to_curves(rain)["rain"][0, 0, :2, 0], [np.nan, 0])


def test_files_of_readings_and_of_forecasts(rain, observed, tmp_path):
    observed.assign(rain=(observed["discharge"] % 3).assign_attrs(units="mm")).assign_attrs(clock="UTC+10").to_netcdf(
        tmp_path / "a.nc"
    )
    rain.isel(gauge=[1]).to_dataset().assign_attrs(clock="UTC").to_netcdf(tmp_path / "b.nc")
    with pytest.warns(UserWarning, match="no forecasts for '11'"):
        ds = hydroqr.open_gauges(tmp_path / "*.nc", clock="UTC+10")
    later = rain.assign_coords(issue_time=rain["issue_time"] + pd.Timedelta("10h"))
    same(ds["rain_forecast"], later.where(rain["gauge"] == "22"))
    assert list(hydroqr.open_gauges(tmp_path / "*.nc", variables={"q": "discharge"})) == ["q"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rain: rain.assign_coords(lead=[0, 6, 12, 18]), "leads in 'lead' have no unit"),
        (lambda rain: rain.drop_vars("lead"), "leads in 'lead' have no unit"),
        (lambda rain: rain.assign_coords(lead=("lead", [0, 1, 2, 3], {"units": "months"})), "the unit 'months'"),
        (lambda rain: rain.assign_coords(gauge=["33", "44"]), "are for '33', '44', but the readings are of '11', '22'"),
        (lambda rain: rain.to_dataset().assign_attrs(clock="UTC"), "a.nc does not state its time zone"),
        (lambda rain: rain.expand_dims(lat=2), "varies along 'lat'.*average a grid"),
        (lambda rain: rain.assign_coords(issue_time=rain["issue_time"].values[[0, 0, 1]]), "comes twice.*repeats="),
        (lambda rain: rain.assign_coords(lead=rain["lead"] - 9 * STEP), "no value.*after its time of issue"),
    ],
)
def test_refusals(rain, observed, change, message, tmp_path):
    observed.to_netcdf(tmp_path / "a.nc")
    change(rain).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=message):
        hydroqr.open_gauges(tmp_path / "*.nc")


def test_refusals_of_tables(rain):
    table = as_table(rain)
    with pytest.raises(ValueError, match="leads in 'lead' have no unit"):
        hydroqr.to_curves(table.drop(columns="valid_time").assign(lead=6))
    with pytest.raises(ValueError, match=r"conflicting values.*'member'"):
        hydroqr.to_curves(table.drop(columns="member"))


@pytest.mark.parametrize(("name", "variable"), [("hoopla", "rain_forecast"), ("nwm_shortrange", "simulated_forecast")])
def test_real_archives(name, variable, real_data):
    path = real_data / "archives" / f"{name}.nc"
    raw = xr.load_dataset(path, decode_timedelta=True)
    ds = hydroqr.open_gauges(path)
    same(ds[variable], raw[variable].transpose("gauge", ...))
    assert ds["discharge"].count() == raw["discharge"].count()


def test_real_stf(real_data):
    ds = hydroqr.open_gauges(real_data / "exports" / "stf_forecast.nc")
    raw = xr.load_dataset(real_data / "exports" / "stf_forecast.nc", decode_times=False)
    np.testing.assert_array_equal(ds["variable_1"], raw["variable_1"].transpose("station", "time", "lead_time", ...))
    assert ds["gauge"].values.tolist() == ["123", "456"] and ds.indexes["lead"].tolist() == hours(range(4)).tolist()
    assert len(hydroqr.describe(ds)) == 4


def from_cfgrib(values, step_type, ranges=None):
    steps = pd.to_timedelta([15, 30, 45], "min")
    coords = {"time": pd.Timestamp("2021-03-10"), "step": steps} | ({"stepRange": ("step", ranges)} if ranges else {})
    ds = xr.Dataset({"tp": ("step", values, {"units": "mm", "GRIB_stepType": step_type})}, coords)
    return hydroqr.to_curves(ds)["tp"].values.ravel().tolist()


def test_totals_of_grib_1_and_ranges_in_minutes():
    assert from_cfgrib([1.0, 3, 7], "instant", ["15m", "30m", "45m"]) == [1, 2, 4]
    assert from_cfgrib([1.0, 3, 7], "accum", ["0m-15m", "0m-30m", "30m-45m"]) == [1, 2, 7]


def test_issues_that_are_appended_to_a_store(rain, tmp_path):
    rain = rain.assign_coords(issue_time=pd.date_range("2021-03-10", periods=rain.sizes["issue_time"], freq="6h"))
    for i in range(3):
        issue = hydroqr.to_curves(rain.isel(issue_time=[i], gauge=0, drop=True))
        issue.to_zarr(tmp_path / "a.zarr", consolidated=False, **({"append_dim": "issue_time"} if i else {}))
    assert hydroqr.open_gauges(tmp_path / "a.zarr").indexes["issue_time"].equals(rain.indexes["issue_time"][:3])


def test_a_huge_archive_is_refused_unread_and_opens_in_chunks_of_issues(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name, size in {"issue_time": 30_000, "lead": 400, "member": 100}.items():
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        file["issue_time"].units, file["lead"].units = "hours since 2020-01-01", "hours"
        flow = file.createVariable("flow", "f4", tuple(file.dimensions), chunksizes=(1, 400, 100), fill_value=np.nan)
        flow[20_000] = 7
    with pytest.raises(ValueError, match=r"30,000 issues.*chunks="):
        hydroqr.open_gauges(tmp_path / "huge.nc")
    lazy = hydroqr.open_gauges(tmp_path / "huge.nc", chunks={})["flow"]
    np.testing.assert_array_equal(lazy[19_999:20_002, 5, 5], [np.nan, 7, np.nan])
