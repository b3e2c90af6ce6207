"""What is forecast when, checked on persistence, whose answer on a ramp is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from hydroqr import Lag
from hydroqr._terms.windows import fill_holes

START = np.datetime64("2020-01-01", "ns")
PERSISTENCE = {"method": "persistence", "quantiles": [0.25, 0.5, 0.75]}


@pytest.fixture
def ramp():
    """Rises by one an hour, so a right forecast equals the hours since the start."""
    values = np.arange(60 * 24.0).reshape(60, 24)
    return xr.Dataset({"q": (("day", "hour"), values)}, {"day": pd.date_range(START, periods=60), "hour": range(24)})


def assert_on_the_ramp(forecast):
    hours = (forecast.time - START) / np.timedelta64(1, "h")
    assert float(abs(forecast.q - hours).max()) < 1e-9
    period = (forecast.time - forecast.forecast_reference_time) / np.timedelta64(1, "h")
    assert (period == forecast.forecast_period).all()


@pytest.mark.parametrize("horizon", [1, 7])
@pytest.mark.parametrize("last_hour", [0, 14, 23])
def test_a_forecast_covers_the_hours_after_the_last_reading(ramp, horizon, last_hour):
    model = ramp.pflqr.fit(**PERSISTENCE, horizon=horizon)
    issued = ramp.day.values[-1] + np.timedelta64(last_hour, "h")
    forecast = model.pflqr.forecast(ramp.where(ramp.q <= 59 * 24 + last_hour))
    assert_on_the_ramp(forecast)
    assert forecast.forecast_reference_time == issued
    leads = forecast.forecast_period.values[forecast.q[0].notnull().values]
    assert leads.tolist() == list(range(1, 24 * horizon + 1))
    xr.testing.assert_identical(model.pflqr.forecast(ramp, issue_time=issued), forecast)


@pytest.mark.parametrize("issue_hour", [None, 5])
def test_predictions_and_hindcasts_land_on_the_day_predicted(ramp, issue_hour):
    options = PERSISTENCE | {"horizon": 3}
    predicted = ramp.pflqr.fit(**options).pflqr.predict(ramp, issue_hour=issue_hour)
    hindcast = ramp.pflqr.backtest(**options, start="2020-02-01", refit_every=7, issue_hour=issue_hour)
    assert_on_the_ramp(predicted)
    assert_on_the_ramp(hindcast)
    assert hindcast.q.notnull().all()
    assert hindcast.day[0] == np.datetime64("2020-02-01")
    assert sorted(hindcast.forecast_period.values.ravel()) == list(range(1, 73))


def test_a_stale_gauge_is_forecast_from_its_own_end_and_named(ramp):
    ds = xr.concat([ramp, ramp.where(ramp.day < ramp.day[50])], pd.Index(["live", "stale"], name="gauge"))
    with pytest.warns(UserWarning, match="1 of 2 gauges is stale"):
        forecast = ds.pflqr.fit(**PERSISTENCE).pflqr.forecast(ds)
    assert_on_the_ramp(forecast)
    assert forecast.status.values.tolist() == ["ok", "stale: the last reading is at 2020-02-19T23:00"]
    assert forecast.q.notnull().all(["quantile", "hour"]).values.tolist() == [[False, True], [True, False]]


def test_chunked_data_that_ends_within_a_day(ramp):
    model = ramp.pflqr.fit(**PERSISTENCE)
    partial = ramp.where(ramp.q <= 59 * 24 + 14)
    stated = partial.assign_attrs(time_coverage_end="2020-02-29T14:00")
    xr.testing.assert_identical(model.pflqr.forecast(stated.chunk()).compute(), model.pflqr.forecast(stated))
    unstated = model.pflqr.forecast(partial.chunk()).compute()
    assert_on_the_ramp(unstated)
    assert unstated.status.item().startswith("cut")


def test_a_sliding_window_forgets(ramp):
    steeper = ramp.where(ramp.day < ramp.day[40], 3 * ramp.q - 2 * (40 * 24 - 1))
    options = PERSISTENCE | {"start": ramp.day[55], "refit_every": 1}
    sliding, expanding = (steeper.pflqr.backtest(**options, window=window).q[1] for window in (12, None))
    np.testing.assert_allclose(sliding, steeper.q[55:])
    assert (abs(expanding - steeper.q[55:]).max("hour") > 1).all()


def test_a_backtest_is_a_fit_at_each_refit(river, arh):
    arh |= {"gamma": 0.05}
    hindcast = river.pflqr.backtest("discharge", **arh, start=river.day[80], refit_every=20)
    for first in (80, 100):
        model = river.isel(day=slice(first)).pflqr.fit("discharge", **arh)
        days = {"day": river.day[first : first + 20]}
        np.testing.assert_allclose(hindcast.discharge.sel(days), model.pflqr.predict(river).discharge.sel(days), 1e-4)


def test_a_same_day_term_is_read_for_the_day_forecast(river, arh):
    model = river.pflqr.fit("discharge", **arh | {"x": [Lag("discharge"), "rain"]})
    awaiting = river.assign(discharge=river.discharge.where(river.day < river.day[-1]))
    for ds in (awaiting, awaiting.chunk()):
        np.testing.assert_allclose(model.pflqr.forecast(ds).discharge, model.pflqr.predict(river).discharge[:, -1:])
    with pytest.raises(ValueError, match="must hold 'rain' for the days forecast"):
        model.pflqr.forecast(river)


def test_short_holes_lose_no_days_and_long_ones_are_counted(river, arh):
    assert river.where(river.hour != 23).pflqr.fit("discharge", **arh).days_used == 119
    river.discharge[50, 8:12] = np.nan
    assert river.pflqr.fit("discharge", **arh).days_dropped == 2
    assert river.pflqr.fit("discharge", **arh, max_gap=4).days_dropped == 1


@given(st.lists(st.booleans(), min_size=2, max_size=30), st.integers(1, 6))
def test_holes_are_filled_as_pandas_fills_them(missing, longest):
    curve = pd.Series(np.sin(np.arange(len(missing)))).mask(missing)
    run_lengths = curve.isna().groupby(curve.notna().cumsum()).transform("sum")
    expected = curve.interpolate(limit_direction="both").mask(curve.isna() & (run_lengths > longest))
    np.testing.assert_allclose(fill_holes(curve.to_numpy()[None], longest)[0], expected)
