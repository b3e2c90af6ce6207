import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def readings(n, freq, name="flow", start="2021-03-01 05:00", seed=0):
    values = np.random.default_rng(seed).uniform(1, 9, n)
    return pd.Series(values, pd.date_range(start, periods=n, freq=freq), name=name)


@pytest.mark.parametrize("freq", ["1min", "5min", "10min", "15min", "30min", "1h"])
def test_flows_are_averaged_and_rain_is_summed(freq, holds):
    flow = readings(600, freq) / 10
    curves = hydroqr.to_curves(pd.DataFrame({"flow": flow, "rain (mm)": flow, "precip (mm/h)": flow}))
    holds(curves, flow.resample("h").mean(), "flow")
    holds(curves, flow.resample("h").mean(), "precip")
    holds(curves, flow.resample("h").sum(), "rain")
    assert [v.cell_methods for v in curves.values()] == ["time: mean", "time: sum", "time: mean"]


def test_quarter_hours_and_partial_days(holds):
    flow = readings(200, "15min")
    curves = holds(hydroqr.to_curves(flow, step="15min"), flow)
    assert curves["hour"].values[:3].tolist() == [0, 0.25, 0.5]
    assert dict(curves.sizes) == {"gauge": 1, "day": 3, "hour": 96}
    assert curves.time_coverage_end == "2021-03-03T06:45:00"


@pytest.mark.parametrize("freq", ["15min", "1h"])
@pytest.mark.parametrize("lost", [0.1, 0.5])
@pytest.mark.parametrize("blank", [True, False])
def test_gaps_in_a_regular_record_stay_gaps(freq, lost, blank, holds):
    flow = readings(2000, freq)
    flow = flow.where(np.random.default_rng(1).random(2000) > lost)
    holds(hydroqr.to_curves(flow if blank else flow.dropna()), flow.resample("h").mean())


def test_a_sum_with_a_reading_missing_is_missing(holds):
    rain = readings(96, "15min", "rain")
    expected = rain.resample("h").sum().drop(pd.Timestamp("2021-03-01 07:00"))
    holds(hydroqr.to_curves(rain.drop(rain.index[9])), expected)
    curves = holds(hydroqr.to_curves(rain.where(rain.index != rain.index[9])), expected)
    assert hydroqr.describe(curves)["dropped"].item() == "step with part of its sum missing: 1"


def test_hourly_rain_in_a_table_of_quarter_hours(holds):
    rain = readings(48, "1h", "rain")
    holds(hydroqr.to_curves(pd.DataFrame({"flow": readings(192, "15min"), "rain": rain})), rain, "rain")


def test_a_step_that_changes(holds):
    flow = pd.concat([readings(48, "1h"), readings(192, "15min", start="2021-03-03 05:00", seed=1)])
    holds(hydroqr.to_curves(flow), flow.resample("h").mean())
    holds(hydroqr.to_curves(flow.rename("rain")), flow.resample("h").sum())
    holds(hydroqr.to_curves(flow, step="15min"), flow.resample("15min").ffill())


@pytest.mark.parametrize("freq", ["5min", "15min", "1h"])
def test_drift_of_seconds(freq, holds):
    flow = readings(480, freq).drop(pd.Timestamp("2021-03-01 09:00"))
    drifting = flow.set_axis(flow.index + pd.to_timedelta(np.random.default_rng(2).integers(-15, 16, 479), "s"))
    holds(hydroqr.to_curves(drifting), flow.resample("h").mean())


def test_a_clock_that_runs_slow_leaves_no_holes(values_of):
    found = values_of(hydroqr.to_curves(readings(2000, "3603s")))
    assert (found.index.diff()[1:] == pd.Timedelta("1h")).all()


def test_readings_past_the_hour_belong_to_their_hour(holds):
    holds(hydroqr.to_curves(readings(50, "1h", start="2021-03-01 05:30")), readings(50, "1h"))


def test_coarser_readings_hold_and_their_rain_is_spread(holds):
    flow = readings(20, "3h", start="2021-03-01")
    holds(hydroqr.to_curves(flow, step="1h"), flow.resample("h").ffill())
    hours = pd.date_range("2021-03-01", periods=60, freq="h")
    holds(hydroqr.to_curves(flow.rename("rain"), step="1h"), pd.Series(flow.to_numpy().repeat(3) / 3, hours))


def test_a_step_that_the_readings_do_not_divide(holds):
    rain = readings(60, "10min", "rain")
    by_minute = pd.Series(rain.to_numpy().repeat(10) / 10, pd.date_range(rain.index[0], periods=600, freq="min"))
    holds(hydroqr.to_curves(rain, step="15min"), by_minute.resample("15min").sum())


@given(st.integers(0, 10**6))
def test_irregular_readings_are_weighted_by_time(seed):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta(rng.integers(1, 400, 40).cumsum(), "min")
    flow = pd.Series(rng.uniform(1, 9, 40), times, name="flow")
    minutes = pd.date_range(times[0], times[-1].floor("h") + pd.Timedelta("59min"), freq="min")
    expected = flow.reindex(minutes).ffill().resample("h").mean()
    found = hydroqr.to_series(hydroqr.to_curves(flow))["flow"][0]
    np.testing.assert_allclose(found, expected)


def test_the_longest_gap_to_bridge(values_of):
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta([0, 0.5, 4.25, 9, 70, 71.1], "h")
    flow = pd.Series([1.0, 3, 7, 2, 5, 5], times, name="flow")
    assert values_of(hydroqr.to_curves(flow)).tolist() == [2, 3, 3, 3, 6, 7, 7, 7, 7, 2, 5, 5]
    assert values_of(hydroqr.to_curves(flow, max_gap="4h")).tolist() == [2, 3, 3, 3, 6, 2, 5, 5]
    assert len(values_of(hydroqr.to_curves(flow, max_gap="3d"))) == 72
    assert len(values_of(hydroqr.to_curves(flow.where(flow != 7)))) == 8


def test_max_gap_bridges_a_regular_record_when_asked(holds):
    flow = readings(50, "1h")
    holed = flow.drop(flow.index[[20, 21]])
    holds(hydroqr.to_curves(holed, max_gap="3h"), holed.resample("h").ffill())


def test_tips_of_a_rain_bucket(holds):
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta([7, 19, 58, 61, 300, 333], "min")
    tips = pd.Series(0.2, times, name="rain")
    holds(hydroqr.to_curves(tips), tips.resample("h").sum())


@pytest.mark.parametrize("day_start", [9, "09:00", "9h"])
def test_the_water_day(day_start, holds):
    flow = readings(200, "15min")
    curves = holds(hydroqr.to_curves(flow, day_start=day_start), flow.resample("h").mean())
    assert curves["hour"].values.tolist() == list(range(9, 33))
    assert curves.indexes["day"][0] == pd.Timestamp("2021-02-28")


@given(st.sampled_from(["15min", "1h", "3h"]), st.integers(0, 23), st.integers(0, 10**6))
def test_recutting_and_going_back_lose_nothing(step, day_start, seed):
    rain = readings(480, "15min", "rain", start=f"2021-03-01 {day_start}:00", seed=seed)
    fine = hydroqr.to_curves(rain, step="15min")
    direct = hydroqr.to_curves(rain, step=step, day_start=day_start)
    xr.testing.assert_identical(hydroqr.to_curves(fine, step=step, day_start=day_start), direct)
    xr.testing.assert_identical(hydroqr.to_curves(direct), direct)
    xr.testing.assert_identical(hydroqr.to_curves(hydroqr.to_series(direct), step=step, day_start=day_start), direct)
    assert direct["rain"].sum().item() == pytest.approx(rain.sum())


def test_recutting_keeps_daily_variables_only_while_the_days_stay():
    curves = hydroqr.to_curves(readings(48, "1h")).assign(snow=("day", [1.0, 2, 3]))
    assert hydroqr.to_curves(curves, step="3h")["snow"].values.tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="no hours.*left out: 'snow'"):
        assert "snow" not in hydroqr.to_curves(curves, day_start=9)


def test_values_added_after_the_stated_end_are_kept():
    curves = hydroqr.to_curves(readings(30, "1h")).fillna(1.0)
    assert hydroqr.to_curves(curves)["flow"].count() == hydroqr.to_series(curves)["flow"].count() == 48


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
class TestDaylightSaving:
    def record(self, start):
        standard = readings(288, "15min", start=start)
        return standard.resample("h").mean(), standard.tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")

    def test_aware_index(self, start, holds):
        expected, local = self.record(start)
        assert holds(hydroqr.to_curves(local), expected).clock == "UTC+01:00"
        assert holds(hydroqr.to_curves(local.rename_axis("time").to_xarray()), expected).clock == "UTC+01:00"
        assert holds(hydroqr.to_curves(local, clock="UTC"), expected.shift(freq="-1h")).clock == "UTC"

    def test_offsets_in_the_stamps(self, start, write, holds):
        expected, local = self.record(start)
        assert holds(write(local.to_csv()), expected).clock == "UTC+01:00"

    @pytest.mark.parametrize("order", [1, -1])
    def test_wall_clock_with_a_stated_zone(self, start, order, holds):
        expected, local = self.record(start)
        holds(hydroqr.to_curves(local.tz_localize(None)[::order], timezone="Europe/Berlin"), expected)


def test_local_time_without_a_zone_is_noticed():
    autumn = readings(72, "1h", start="2021-10-30").tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    with pytest.raises(ValueError, match=r"daylight saving.*timezone="):
        hydroqr.to_curves(autumn)
    with pytest.raises(ValueError, match=r"2021-03-28T02:00:00 does not exist.*UTC\+1"):
        hydroqr.to_curves(readings(72, "1h", start="2021-03-27"), timezone="Europe/Berlin")
    with pytest.raises(ValueError, match="timezone="):
        hydroqr.to_curves(readings(72, "1h"), clock="UTC")


def test_files_in_different_zones_meet_in_utc(write, holds):
    flow = readings(30, "1h").tz_localize("UTC")
    paths = [write(flow.tz_convert(f"Etc/GMT+{n}").to_csv(), f"west{n}.csv") for n in (5, 8)]
    assert holds(hydroqr.open_gauges(paths), flow.tz_localize(None), gauge="west8").clock == "UTC"


def test_rows_of_another_column_leave_the_weights_alone(holds):
    flow = readings(96, "15min")
    between = pd.Series(15.0, flow.index[[5, 6, 40]] + pd.Timedelta("30s"))
    curves = hydroqr.to_curves(pd.DataFrame({"flow": flow, "rain": flow, "temp": between}), variables=["flow", "rain"])
    holds(holds(curves, flow.resample("h").mean(), "flow"), flow.resample("h").sum(), "rain")


def test_depths_of_doubtful_meaning(holds):
    depth = readings(96, "15min", "value (mm)")
    with pytest.warns(UserWarning, match="averaged like a stage"):
        hydroqr.to_curves(depth)
    holds(hydroqr.to_curves(depth, variables={"rain": "value (mm)"}), depth.resample("h").sum())
    with pytest.warns(UserWarning, match="running total"):
        hydroqr.to_curves(depth.cumsum().rename("rain"))


@pytest.mark.parametrize("every", [5, 6, 15, 20, 30])
@pytest.mark.parametrize(
    "written", [lambda t: f"{t // 60}.{t % 60:02}", lambda t: f"{t / 60:.4f}"], ids=["H.MM", "decimal"]
)
def test_minutes_after_a_point_are_told_from_decimal_hours(tmp_path, every, written):
    minutes = np.arange(0, 24 * 60, every)
    rows = [f"2024-03-13,{written(t)},{t}" for t in minutes]
    (tmp_path / "mill.csv").write_text("\n".join(["date,time,flow", *rows[:9], "2024-03-13,,", *rows[9:], ""]))
    flow = hydroqr.open_gauges(tmp_path / "mill.csv", step=f"{every}min", missing=[])["flow"]
    assert flow.values.ravel().tolist() == minutes.tolist()


def test_a_days_mean_needs_half_of_the_day_and_the_last_nearly_all():
    flow = pd.Series(1.0, pd.date_range("2020-01-01 18:00", "2020-01-05 17:00", freq="h"), name="flow (m3/s)")
    flow["2020-01-03 06:00":"2020-01-04 11:00"] = np.nan
    daily = hydroqr.to_curves(flow, step="1D")["flow"].squeeze().to_series()
    assert daily.dropna().index.day.tolist() == [2, 4]
