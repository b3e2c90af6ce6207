"""Files saved by every released format version open whole, and give the numbers that they gave then."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hydroqr
from hydroqr._core.remarks import Flag
from hydroqr._engine.models.model import FORMAT_VERSION
from hydroqr._methods.river import issuing
from hydroqr._methods.river.corrections.basic import LeastSpread, WithinReason
from hydroqr._terms.past import Past

HERE = Path(__file__).parent
RIVERS = sorted(HERE.glob("v*/rivers/*_model.nc"))
MODELS = sorted(HERE.glob("v*/*_model.nc"))


def test_every_version_has_its_files():
    assert {path.parent.name for path in MODELS} == {f"v{version}" for version in range(1, FORMAT_VERSION + 1)}


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_model_forecasts_as_it_did(path):
    model, data = xr.load_dataset(path), xr.load_dataset(path.with_name("synthetic_data.nc"))
    saved = xr.load_dataset(path.with_name(path.name.replace("_model", "_forecast")))
    forecast = model.pflqr.forecast(data, issue_time=saved.forecast_reference_time[0])
    assert np.isfinite(saved.discharge).all()
    xr.testing.assert_allclose(forecast[list(saved)], saved, rtol=1e-8)
    assert "synthetic_upper" in model.pflqr.summary()

    assert (saved.pflqr.score(data).pinball > 0).all()
    assert saved.pflqr.exceedance("0 cfs").probability.notnull().all()
    assert hydroqr.to_series(saved).discharge.count() == saved.discharge.size


def beside(path, kind):
    return xr.load_dataset(path.with_name(path.name.replace("_model", f"_{kind}")))


@pytest.mark.parametrize("path", RIVERS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_model_of_five_years_forecasts_floods_and_faults_as_it_did(path):
    model, data = xr.load_dataset(path), beside(path, "synthetic_data")
    name = model.attrs["response"]
    saved = beside(path, "prediction")[name]
    predicted = model.pflqr.predict(data)[name].sel(day=saved.day)
    # Where it had no forecast, it may now have one.
    assert saved.notnull().mean() > 0.7
    xr.testing.assert_allclose(predicted.where(saved.notnull()), saved, rtol=1e-8)

    saved = beside(path, "ensemble")
    drawn = model.pflqr.ensemble(data, members=saved.sizes["member"], issue_time=saved.forecast_reference_time[0])
    xr.testing.assert_allclose(drawn[name], saved[name], rtol=1e-8)


CHANGES = {
    "least spread": (LeastSpread, "applied", lambda self, draft, change: change),
    "within reason": (WithinReason, "applied", lambda self, draft, change: change),
    "season": (Past, "season", property(lambda self: (0 * self.last, 0 * self.last))),
    "screening": (issuing, "doubted", lambda flow, *_: np.zeros(flow.size, dtype=int)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_saved_files_notice_a_changed_formula(change, monkeypatch):
    path = HERE / "v2/rivers/own_model.nc"
    monkeypatch.setattr(*CHANGES[change])
    with pytest.raises(AssertionError, match="not close"):
        test_a_model_of_five_years_forecasts_floods_and_faults_as_it_did(path)


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/rivers/*_forecast.nc")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*stale")
def test_a_saved_model_fills_in_for_a_drowned_gauge_and_late_rain_as_it_did(path):
    model_path = path.with_name(path.name.replace("_forecast", "_model"))
    model, data, saved = xr.load_dataset(model_path), beside(model_path, "synthetic_data"), xr.load_dataset(path)
    name, issued = model.attrs["response"], saved.forecast_reference_time[0]
    drowned = {"day": issued.values.astype("M8[D]")}
    data["rain"].loc[drowned] = data[name].loc[drowned | {"gauge": data.gauge[-1]}] = np.nan
    forecast = model.pflqr.forecast(data, issue_time=issued)
    assert forecast.status_flags[-1] & (Flag.STALE | Flag.MISSING_INPUT)
    xr.testing.assert_allclose(forecast[name], saved[name], rtol=1e-8)


def test_a_forecast_of_a_newer_format_is_refused():
    saved = xr.load_dataset(HERE / "v1/persistence_forecast.nc").assign_attrs(hydroqr_format_version=FORMAT_VERSION + 1)
    with pytest.raises(ValueError, match="Upgrade hydroqr"):
        saved.pflqr.exceedance(1)


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/*_ensemble.nc")), ids=lambda path: path.parent.name)
def test_a_saved_model_draws_the_members_that_it_did(path):
    model = xr.load_dataset(path.with_name(path.name.replace("_ensemble", "_model")))
    data, saved = xr.load_dataset(path.with_name("synthetic_data.nc")), xr.load_dataset(path)
    drawn = model.pflqr.ensemble(data, members=saved.sizes["member"], issue_time=saved.forecast_reference_time[0])
    xr.testing.assert_allclose(drawn[list(saved)], saved, rtol=1e-8)
    assert (saved.pflqr.peaks().peak > 0).all()
