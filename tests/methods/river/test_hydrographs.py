"""The shapes that a hydrologist expects of a forecast, on a synthetic catchment."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hydroqr import Lag, Simulation


@pytest.fixture(scope="module")
def models(history_model, rain_model, archive_model, fit_catchment):
    plain = fit_catchment(Lag("rain"), "rain")
    return {"history": history_model, "Rain": rain_model, "archive": archive_model, "plain rain": plain}


def curves(model, ds, day, **options):
    """(quantile, step), issued as this day begins."""
    issue_time = ds.day.values[day] - np.timedelta64(24 // ds.sizes["hour"], "h")
    forecast = model.pflqr.forecast(ds, issue_time=issue_time, adapt=False, **options)
    return forecast.q.values.reshape(forecast.sizes["quantile"], -1)


def with_storm(ds, day, start, depths):
    """No other rain from this day on."""
    ds = ds.copy(deep=True)
    ds.rain[day:], ds.runs[day] = 0, 0
    ds.rain.values.reshape(-1)[24 * day + start :][: len(depths)] = depths
    ds.runs[day, start : start + len(depths)] = np.reshape(depths, (-1, 1))
    return ds


@pytest.mark.parametrize("name", ["history", "Rain", "archive", "plain rain"])
def test_with_no_rain_to_come_a_receding_river_falls_towards_its_base_flow(catchment, models, name):
    last, dry = catchment.q.values[:, -1], catchment.rain.sum("hour").values == 0
    days = [day for day in range(121, 215) if dry[day - 1] and last[day - 1] > 3]
    assert len(days) > 10
    for day in days[::2]:
        median = curves(models[name], with_storm(catchment, day, 0, []), day)[1]
        if name == "history":
            # Without a forecast of it, a storm grows likelier by the hour.
            median = median[:24]
        assert np.diff(median).max() < 1e-3 * last[day - 1]
        truth = 1 + (last[day - 1] - 1) * np.exp(-len(median) / 30)
        assert 0.9 < median[-1] < (truth + last[day - 1]) / 2


@pytest.mark.parametrize("name", ["Rain", "archive", "plain rain"])
@settings(max_examples=10, phases=[Phase.generate])
@given(day=st.integers(121, 215), start=st.integers(0, 40), depth=st.floats(0, 30), more=st.floats(0.1, 30))
def test_more_rain_never_lowers_the_median_nor_moves_it_before_it_falls(
    catchment, models, name, day, start, depth, more
):
    less, most = (
        curves(models[name], with_storm(catchment, day, start, [each] * 4), day) for each in (depth, depth + more)
    )
    assert most[1].max() >= less[1].max() - 1e-9
    assert most[1].sum() > less[1].sum()
    np.testing.assert_allclose(most[:, :start], less[:, :start], rtol=1e-9)


@pytest.mark.parametrize("name", ["history", "Rain", "archive", "plain rain"])
def test_no_seam_shows_where_days_meet(catchment, models, name):
    predicted = models[name].pflqr.predict(catchment).q.values
    steps = np.abs(np.diff(np.concatenate([predicted[:, 0, 120:-1], predicted[:, 1, 121:]], axis=2)))
    assert (np.median(steps[..., 23] / steps[..., [22, 24]].mean(axis=2), axis=1) < 1.2).all()


def test_fifteen_days_ahead_the_forecast_relaxes_to_the_season(catchment_of):
    ds = catchment_of(1800, 24)
    ds["q"] = ds.q + 8 * (1 + np.cos(2 * np.pi * ds.day.dt.dayofyear / 365.25))
    model = ds.isel(day=slice(1400)).pflqr.fit("q", quantiles=[0.5], horizon=15)
    last = model.pflqr.predict(ds).q.sel(lead_day=15, quantile=0.5)[1400:]
    noise = catchment_of(1800, 24).q
    usual = (ds.q - noise + noise.median())[1400:]
    assert abs(last - usual).mean() < 0.25 * abs(ds.q.shift(day=15) - usual).mean()


def test_a_good_simulation_helps_whatever_its_bias_and_a_useless_one_does_no_harm(
    catchment, catchment_of, history_model, fit_catchment, loss_of
):
    def loss(run):
        ds = catchment.assign(run=run)
        return loss_of(fit_catchment(Simulation("run", forecast="run"), ds=ds).pflqr.predict(ds), ds, 120)

    alone = loss_of(history_model.pflqr.predict(catchment), catchment, 120)
    assert loss(40 * catchment.q**0.8 + 100) < 0.3 * alone
    assert loss(catchment_of(220, seed=5).q) < 1.03 * alone


def test_a_short_warm_up_is_said_and_enough_is_as_good_as_the_whole_record(catchment, rain_model):
    needed, day = int(rain_model.warm_up_days_rain), 200
    stormy = with_storm(catchment, day, 6, [4] * 4)
    stormy.q[day:] = np.nan
    whole, enough, short = (
        rain_model.pflqr.forecast(stormy.isel(day=slice(start, None)), adapt=False)
        for start in (0, day - needed, day - needed // 2)
    )
    assert whole.status == enough.status == "ok"
    # The warm-up ends when the soil is within a twentieth of that of an unbroken run.
    xr.testing.assert_allclose(enough.q, whole.q, rtol=0.05)
    assert f"short warm-up: {needed // 2} of the {needed} days of 'rain'" in short.status.item()


def test_only_rain_imports_numba():
    program = (
        "import sys, hydroqr\n"
        "ds = hydroqr.open_sample('synthetic_basin').isel(gauge=0, day=slice(61))\n"
        "model = ds.pflqr.fit('discharge', [hydroqr.History(), hydroqr.Lag('rain')], quantiles=[0.5])\n"
        "print(model.pflqr.forecast(ds).status.item(), bool(model.pflqr.summary()), 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["ok", "True", "False"]
