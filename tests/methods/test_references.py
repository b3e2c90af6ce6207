"""Persistence and climatology, on synthetic rivers whose true quantiles are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import hydroqr
from hydroqr._methods.persistence import Persistence
from hydroqr._methods.spec import Options, Spec
from hydroqr._terms.record import Record, Source

TAUS = (0.1, 0.5, 0.9)
Z = stats.norm.ppf(TAUS)


def persistence(flows):
    """The fit, and each day's quantiles of the next."""
    record = Record(flows[:, None], {}, 0, np.ones(len(flows), dtype=int))
    method = Persistence(Spec(Source("y", "y", grid=(0.0,)), (), Options(TAUS, "persistence")))
    fitted = method.fit(record)
    return fitted, method.predict(fitted, record, np.arange(1, len(flows) + 1))[..., 0]


@pytest.fixture(scope="module")
def walk():
    return signal.lfilter([0.1], [1, -0.995], np.random.default_rng(0).normal(size=20_000))


def test_errors_of_one_size_stay_so(walk):
    fitted, forecast = persistence(100 + walk)
    assert fitted["power"] == 0
    assert_allclose(forecast, 100 + walk + 0.1 * Z[:, None], atol=0.004)


def test_errors_in_proportion_to_the_flow_follow_it(walk):
    flows = np.exp(walk)
    fitted, forecast = persistence(flows)
    high = flows > np.median(flows)
    assert fitted["power"] == 1
    assert_allclose(forecast[:, high], (flows * np.exp(0.1 * Z[:, None]))[:, high], rtol=0.025)


def test_neither_unit_nor_datum_matters(walk):
    flows = np.exp(walk[:2000])
    assert_allclose(persistence(35 * flows + 200)[1], 35 * persistence(flows)[1] + 200)


@pytest.mark.parametrize("flow", [0.0, 0.1])
def test_a_constant_river_stays_as_it_is(flow):
    assert_allclose(persistence(np.full(50, flow))[1], flow)


@pytest.fixture(scope="module")
def seasonal():
    """The seasons change little within a window, which would otherwise widen the quantiles."""
    days = pd.date_range("1980", "2019-12-31")
    mean = xr.DataArray(10 + 2 * np.sin(2 * np.pi * (days.day_of_year - 1) / 365.25), {"day": days})
    mean = mean + xr.DataArray([0, 3], {"hour": ("hour", [0, 12], {"units": "h"})})
    return mean, (mean + np.random.default_rng(0).normal(size=mean.shape)).rename("discharge")


@pytest.mark.parametrize("issue_hour", [None, 0])
def test_climatology_finds_the_quantiles_of_each_season_and_hour(seasonal, issue_hour, tmp_path):
    mean, flows = seasonal
    flows.pflqr.fit(method="climatology", quantiles=TAUS, horizon=2).to_netcdf(tmp_path / "model.nc")
    year = flows.sel(day="2003")
    found = xr.load_dataset(tmp_path / "model.nc").pflqr.predict(year, issue_hour=issue_hour)["discharge"]
    assert abs(found - mean - xr.DataArray(Z, {"quantile": list(TAUS)})).max(skipna=False) < 0.25


def test_climatology_forecasts_from_a_short_record_with_holes(seasonal):
    flows = seasonal[1][:40].copy()
    flows[::2, 1] = np.nan
    model = flows.pflqr.fit(method="climatology", quantiles=TAUS)
    assert_allclose(model.pflqr.forecast(flows)["discharge"][:, 0], np.nanquantile(flows, TAUS, axis=0))
    assert "climatology" in model.pflqr.summary()
    with pytest.raises(ValueError, match="Leave x out"):
        flows.to_dataset().pflqr.fit("discharge", hydroqr.Lag("discharge"), method="climatology")
