"""Floods, long curves, joined scores and the ROC, on synthetic records."""

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._plots.fan import flood_peaks


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("datum", [0, 300])
def test_no_day_of_a_slow_recession_is_a_flood(datum):
    days, floods = np.arange(400), {-5: 40, 150: 20, 250: 8, 330: 6}
    flow = sum(height * np.exp(-abs(days - day) / 15) * (days >= day) for day, height in floods.items())
    flow *= np.random.default_rng(0).lognormal(0, 0.02, 400)
    assert flood_peaks(days, datum + flow, per_day=1) == [150, 250, 330]
    assert flood_peaks(days, np.full(400, datum), per_day=1) == [0]


@pytest.mark.parametrize(("units", "points", "per_day"), [("days", 14, 1), ("days", 90, 1), ("h", 72, 24)])
def test_a_long_curve_is_drawn_over_its_own_time_with_its_own_readings(units, points, per_day):
    grid = {"day": pd.date_range("2000", periods=9, freq="2D"), "t": ("t", np.arange(points), {"units": units})}
    seen = xr.DataArray(np.random.default_rng(0).random((9, points)), grid, ("day", "t"), name="Y")
    forecast = seen.isel(day=[5]).expand_dims(quantile=[0.5]).to_dataset().assign_attrs(hour_dim="t")
    observed, median = forecast.pflqr.plot(seen).axes[0].lines[:3:2]
    times = mdates.date2num(seen.day.values[5]) + np.arange(points) / per_day
    assert_allclose(median.get_xdata(), times)
    assert_allclose(observed.get_xydata()[-points:].T, [times, seen[5]])
    assert np.ptp(forecast.pflqr.plot().axes[0].get_xlim()) >= np.ptp(times)


def test_joined_scores_are_told_apart_and_the_roc_is_drawn():
    ds = synthetic_basin(n_gauges=1, n_days=150)
    hindcast = ds.pflqr.backtest("discharge", method="persistence", refit_every=99)
    knowing = hindcast.assign_attrs(inputs="rain", perfect_foresight="the rain is known")
    scores = [
        each.pflqr.score(ds, threshold=float(ds.discharge.median()), reference="climatology")
        for each in (hindcast, knowing)
    ]
    figure = xr.concat([*scores, scores[1]], "model", coords="different", compat="equals").pflqr.plot()
    (legend,) = figure.legends
    names = ["persistence: the last reading", "persistence: rain (2)", "persistence: rain (3)"]
    assert [text.get_text() for text in legend.get_texts()][:3] == names
    assert "foresight in persistence: rain (2)" in legend.get_title().get_text()
    assert "over climatology" in figure.get_suptitle()
    curve = scores[0].pflqr.plot(kind="roc").axes[0].lines[1]
    assert_allclose(curve.get_xydata()[:-1].T, [scores[0].roc_false_detection[0], scores[0].roc_detection[0]])
