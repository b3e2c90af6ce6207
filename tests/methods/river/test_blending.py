"""The share that a second forecast gets, on synthetic flows whose best share is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import hydroqr
from hydroqr._methods.river.corrections.blending import Blending
from hydroqr._terms.term import SECOND_LEVELS, SecondForecast


@pytest.mark.parametrize(("own_error", "other_error"), [(1, 1), (1, 0.05), (0.05, 1), (1, 2)])
def test_two_independent_errors_are_weighed_by_their_precision(own_error, other_error):
    rng = np.random.default_rng(0)
    observed, own, other = rng.normal(size=(3, 1, 4000)) * np.array([0, own_error, other_error])[:, None, None]
    second = SecondForecast(np.array([other.T] * len(SECOND_LEVELS)), np.ones((4000, 1)))
    share = Blending([second]).fit(0.5, own, observed, np.ones_like(own), np.eye(1))
    assert share == pytest.approx(own_error**2 / (own_error**2 + other_error**2), abs=0.06)


def test_a_true_ensemble_is_used_to_its_last_day_though_later_issues_have_fewer_members():
    rng, days, leads, count = np.random.default_rng(0), 420, 4, 40
    foreseen = rng.normal(size=days + leads + 1)
    flow = np.exp(foreseen + 0.4 * rng.normal(size=len(foreseen)))[:days]
    ahead = foreseen[np.arange(days)[:, None] + 1 + np.arange(leads)]
    members = np.exp(ahead[..., None] + 0.4 * rng.normal(size=(days, leads, count)))
    members[250:, :, 15:] = np.nan
    time, units = pd.date_range("2020-01-01", periods=days), {"units": "m3 s-1"}
    series = xr.Dataset(
        {"discharge": ("time", flow, units), "agency": (("issue_time", "lead", "member"), members, units)},
        {"time": time, "issue_time": time, "lead": pd.to_timedelta(np.arange(1, leads + 1), "D")},
    )
    ds, taus = hydroqr.to_curves(series.expand_dims(gauge=["synthetic"])).isel(gauge=0), np.array([0.1, 0.5, 0.9])
    terms = [hydroqr.History(), hydroqr.Simulation(forecast="agency")]
    model = ds.isel(day=slice(250)).pflqr.fit("discharge", terms, quantiles=taus, horizon=leads, screen=False)
    last_day = model.pflqr.predict(ds)["discharge"].isel(lead_day=-1, hour=0, day=slice(260, None)).values
    truth = np.exp(foreseen[260:days] + 0.4 * norm.ppf(taus)[:, None])
    assert np.median(np.abs(np.log(last_day / truth))) < 0.15
    assert np.median(np.log(last_day[2] / last_day[0])) == pytest.approx(2 * 0.4 * norm.ppf(0.9), rel=0.25)
