import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr


def series(freq, periods=40, start="2021-03-01", name="flow (m3/s)", **options):
    return pd.Series(1.0 + np.arange(periods), pd.date_range(start, periods=periods, freq=freq, **options), name=name)


@pytest.mark.parametrize("hours", [3, 6, 12, 24])
@pytest.mark.parametrize("first_hour", [0, 2])
def test_a_coarse_record_keeps_its_step(hours, first_hour, holds):
    flow = series(f"{hours}h", start=f"2021-03-01 {first_hour}:00")
    flow = flow.drop(flow.index[[7, 20]])
    curves = holds(hydroqr.to_curves(flow), flow)
    assert curves["hour"].values.tolist() == list(range(first_hour, 24, hours))
    xr.testing.assert_identical(hydroqr.to_curves(hydroqr.to_series(curves)), curves)
    xr.testing.assert_identical(hydroqr.to_curves(curves), curves)
    row = hydroqr.describe(curves).iloc[0]
    assert (row["step"], row["values"], row["gaps"]) == (pd.Timedelta(hours=hours), 38, 2)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y"])
def test_a_file_of_dates(form, write, holds):
    flow = series("D")
    holds(write(["date,flow", *(f"{day:{form}},{value}" for day, value in flow.items())]), flow)


def test_one_day_of_daily_curves_is_still_daily():
    last = hydroqr.to_curves(series("D")).isel(day=[-1])
    assert hydroqr.to_curves(last)["flow"].values.tolist() == [[[40.0]]]


def test_daily_values_keep_their_dates_through_summer_time(holds):
    flow = series("D", 365)
    assert holds(hydroqr.to_curves(flow, timezone="Europe/Berlin"), flow).attrs["clock"] == "UTC+01:00"
    holds(hydroqr.to_curves(flow.tz_localize("Europe/Berlin")), flow)
    holds(hydroqr.to_curves(flow.tz_localize("Europe/London")), flow)


def test_hourly_rain_beside_daily_flow_is_summed(holds):
    flow, rain = series("D", 10), series("h", 240, name="rain (mm)") % 7
    curves = hydroqr.to_curves(pd.concat([flow, rain], axis=1, sort=True))
    holds(curves, flow, "flow")
    holds(curves, rain.resample("D").sum(), "rain")


@pytest.mark.parametrize("unit", ["mm", "mm/d"])
@pytest.mark.parametrize("one_file", [False, True])
def test_daily_rain_beside_hourly_flow(unit, one_file, tmp_path, holds):
    flow, rain = series("h", 480), series("D", 20, name=f"rain ({unit})")
    tables = [pd.concat([flow, rain], axis=1, sort=True)] if one_file else [flow, rain]
    for number, table in enumerate(tables):
        table.to_csv(tmp_path / f"{number}.csv", index_label="time")
    with pytest.raises(ValueError, match=r"'rain' is daily.*step='1D'"):
        hydroqr.open_gauges(tmp_path / "*.csv", gauge="mill")
    daily = hydroqr.open_gauges(tmp_path / "*.csv", gauge="mill", step="1D")
    holds(daily, rain, "rain")
    holds(daily, flow.resample("D").mean(), "flow")


def test_daily_totals_within_an_hourly_record_are_not_spread(holds):
    early, late = series("D", 20, name="rain (mm)"), series("h", 240, "2021-03-21", name="rain (mm)") % 3
    with pytest.warns(UserWarning, match=r"daily totals"):
        holds(hydroqr.to_curves(pd.concat([early, late])), late)


def test_a_rain_day_is_not_moved_to_another_day():
    with pytest.raises(ValueError, match=r"start at 09:00.*day_start='09:00'"):
        hydroqr.to_curves(series("D", start="2021-03-01 09:00", name="rain (mm)"), day_start=0)


def test_daily_data_is_not_cut_into_hours():
    with pytest.raises(ValueError, match=r"daily data.*steps of 1 h"):
        hydroqr.to_curves(series("D"), step="1h")


@pytest.mark.parametrize("name", ["daily/airgr.nc", "exports/matapedia_daily.nc"])
def test_real_daily_records(name, real_data):
    raw = xr.load_dataset(real_data / name)["discharge"].transpose(..., "time")
    found = hydroqr.open_gauges(real_data / name)["discharge"].squeeze()
    np.testing.assert_array_equal(found["day"], raw["time"])
    np.testing.assert_array_equal(found, raw.where(raw != -9999))
