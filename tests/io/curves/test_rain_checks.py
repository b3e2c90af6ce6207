"""Rain that never falls back, or whose total is impossible, on every way in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroqr
from hydroqr._io.values.rain_checks import judge_record

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOURS = pd.date_range("2021-03-01", periods=240, freq="h")


def showers(seed=0):
    """Synthetic rain in the hour that starts at each stamp."""
    rng = np.random.default_rng(seed)
    return pd.Series(rng.exponential(2, 240).round(1) * np.repeat(rng.random(40) < 0.3, 6), HOURS)


def dataset(series, name="rain", lazy=False, **attrs):
    ds = xr.Dataset({name: ("time", series.to_numpy(), {"units": "mm"} | attrs)}, {"time": series.index})
    return ds.chunk() if lazy else ds


def read(ds, **options):
    return hydroqr.to_curves(ds, **options).compute(scheduler="sync")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("reset_hour", [None, 0, 9])
def test_a_running_total_gives_the_rain_that_fell(reset_hour, lazy, holds):
    rain = showers()
    periods = np.zeros(240) if reset_hour is None else (HOURS - pd.Timedelta(hours=reset_hour)).date
    totals = rain.groupby(periods).cumsum().shift(freq="1h") + 300 * (reset_hour is None)
    # The first hour's rain is known only if the total has just been reset.
    rain = rain if reset_hour == 0 else rain[1:]
    with pytest.warns(UserWarning, match="read as a running total"):
        holds(read(dataset(totals, lazy=lazy)), rain)
    holds(read(dataset(totals, "rain_accum", lazy)), rain)
    holds(read(dataset(totals, lazy=lazy), totals="interval"), totals)


@pytest.mark.parametrize("lazy", [False, True])
def test_reanalyses_end_at_their_stamps_once(lazy, holds):
    rain = showers() / 1000
    about = {"units": "m", "GRIB_stepType": "accum"}
    curves = holds(read(dataset(rain.shift(freq="1h"), "tp", lazy, **about)), rain)
    assert curves.clock == "UTC"
    holds(hydroqr.to_curves(hydroqr.to_series(curves)["tp"]), rain)
    since_midnight = rain.groupby(HOURS.date).cumsum().shift(freq="1h")
    with pytest.warns(UserWarning, match="read as a running total"):
        holds(read(dataset(since_midnight, "tp", lazy, **about)), rain)


def test_daily_values_from_grib(holds):
    days = showers().resample("D").sum()
    mean = {"units": "m3 s-1", "GRIB_stepType": "avg", "long_name": "Mean discharge in the last 24 hours"}
    curves = holds(read(dataset(days.shift(freq="1D"), "dis24", **mean)), days)
    holds(hydroqr.to_curves(hydroqr.to_series(curves)["dis24"]), days)
    with pytest.warns(UserWarning, match="stamps_at='end'"):
        holds(read(dataset(days, GRIB_stepType="accum")), days)


def test_bounds_that_share_their_start(holds):
    rain = showers()
    ds = dataset(rain.groupby(HOURS.floor("6h")).cumsum().shift(freq="1h"))
    ds["bounds"] = ("time", "side"), np.column_stack([HOURS.floor("6h"), ds["time"]])
    ds["time"].attrs["bounds"] = "bounds"
    holds(read(ds), rain)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 240), st.sampled_from([1, 3, 24]))
def test_amounts_are_never_taken_for_a_running_total(seed, n_values, spread_over):
    rain = showers(seed).to_numpy()[:n_values].repeat(spread_over)
    times = 3600 * np.arange(rain.size)
    assert not judge_record(times, rain, 1.0, is_named_running=False)[0]
    assert judge_record(times, rain, 1.0, is_named_running=True) != (True, False)


def test_a_few_hours_of_a_counter(holds):
    counter = pd.Series([31.0, 31, 31, 32, 34, 34, 34], HOURS[:7])
    holds(read(dataset(counter, "rain_counter")), counter.diff().shift(-1))
    with pytest.warns(UserWarning, match="like a running total"):
        read(dataset(counter))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("values", "attrs", "doubt"),
    [
        (showers() * 500, {}, "more than has ever fallen"),
        (showers(), {"units": "kg m-2 s-1"}, "more than has ever fallen"),
        (showers().cumsum(), {"units": "mm/h"}, "is a rate"),
        (showers().cumsum(), {"cell_methods": "time: sum"}, "like a running total"),
        (showers().rolling(24, 1).sum(), {"long_name": "Rain over 24 h"}, "same rain several times"),
    ],
)
def test_doubts_of_a_record(values, attrs, doubt, lazy):
    with pytest.warns(UserWarning, match=doubt):
        read(dataset(values, lazy=lazy, **attrs))


def test_amounts_that_are_said_to_be_a_running_total():
    with pytest.warns(UserWarning, match="falls about as often as it rises"):
        read(dataset(showers()), totals="running")


def archive(values, name="rain", lazy=False, **attrs):
    coords = {"issue_time": HOURS[:120:12], "lead": pd.to_timedelta(range(24), "h")}
    ds = xr.DataArray(values, coords, attrs={"units": "mm"} | attrs).to_dataset(name=name)
    return ds.chunk() if lazy else ds


@pytest.mark.parametrize("lazy", [False, True])
def test_doubts_of_an_archive(lazy):
    amounts = showers().to_numpy().reshape(10, 24)
    np.testing.assert_array_equal(read(archive(amounts, lazy=lazy))["rain"], amounts)
    with pytest.warns(UserWarning, match="never falls with the lead"):
        read(archive(amounts.cumsum(axis=1), lazy=lazy))
    with pytest.warns(UserWarning, match="more than has ever fallen"):
        read(archive(amounts, lazy=lazy, units="m"), leads="start")


def test_leads_that_show_what_they_mark():
    amounts = showers().to_numpy().reshape(10, 24).copy()
    amounts[:, 0] = 0
    found = read(archive(amounts.cumsum(axis=1), "rain_acc").rename(issue_time="init_time"))
    np.testing.assert_allclose(found["rain_acc"], amounts[:, 1:], atol=1e-9)
    amounts[:, 0] = np.nan
    np.testing.assert_array_equal(read(archive(amounts).rename(issue_time="init_time"))["rain"], amounts[:, 1:])
    with pytest.warns(UserWarning, match="no value at a lead of zero"):
        read(archive(amounts, lazy=True).rename(issue_time="init_time"))


def test_a_few_showers_that_build_up_from_each_midnight(holds):
    rain = pd.Series(0.0, HOURS[:72])
    rain.iloc[[4, 5, 31, 60]] = 1, 2, 3, 4
    with pytest.warns(UserWarning, match="read as a running total"):
        holds(read(dataset(rain.groupby(rain.index.date).cumsum().shift(freq="1h"))), rain)
