"""A river forecaster's model stays whole when it is saved, selected and joined."""

import numpy as np
import pytest
import xarray as xr

from hydroqr import Lag


@pytest.fixture(scope="module")
def known(catchment):
    return catchment.isel(day=slice(200))


@pytest.mark.parametrize("suffix", ["netcdf", "zarr"])
def test_a_reopened_model_forecasts_the_same(archive_model, known, tmp_path, suffix):
    getattr(archive_model, f"to_{suffix}")(tmp_path / "model")
    with xr.open_dataset(tmp_path / "model", engine={"netcdf": "netcdf4"}.get(suffix, suffix)) as saved:
        xr.testing.assert_equal(saved.pflqr.forecast(known), archive_model.pflqr.forecast(known))
        xr.testing.assert_equal(saved.pflqr.ensemble(known), archive_model.pflqr.ensemble(known))
        assert saved.pflqr.summary() == archive_model.pflqr.summary()


@pytest.mark.parametrize("band", ["pointwise", "curve"])
@pytest.mark.parametrize("selection", [{"lead_day": 2}, {"lead_day": [2, 1]}, {"quantile": [0.9, 0.1]}])
def test_a_selection_predicts_its_part(history_model, known, selection, band):
    part = history_model.sel(selection).pflqr.predict(known, band=band).q
    whole = history_model.pflqr.predict(known, band=band).q
    np.testing.assert_allclose(part, whole.sel(quantile=part["quantile"], lead_day=part.lead_day), rtol=1e-9)


@pytest.mark.parametrize("quantile", [0.9, [0.9]])
def test_one_quantile_forecasts_exactly_as_it_does_among_the_rest(archive_model, known, quantile):
    one = archive_model.sel(quantile=quantile)
    xr.testing.assert_identical(one.pflqr.forecast(known).q, archive_model.pflqr.forecast(known).q.sel(quantile=[0.9]))
    xr.testing.assert_equal(one.pflqr.ensemble(known), archive_model.pflqr.ensemble(known))


@pytest.mark.parametrize("data_vars", ["all", "minimal"])
@pytest.mark.parametrize("dim", ["lead_day", "quantile"])
def test_a_model_that_is_split_and_joined_forecasts_the_same(archive_model, known, dim, data_vars):
    parts = [archive_model.isel({dim: part}) for part in (slice(1), slice(1, None))]
    joined = xr.concat(parts, dim, data_vars=data_vars)
    xr.testing.assert_equal(joined.pflqr.forecast(known), archive_model.pflqr.forecast(known))
    assert joined.pflqr.summary() == archive_model.pflqr.summary()


def test_separate_fits_cannot_pass_for_one(catchment, history_model, fit_catchment, known):
    other = fit_catchment(ds=catchment.isel(day=slice(50, None)))
    for dim in ("lead_day", "quantile"):
        joined = xr.concat([history_model.isel({dim: [0]}), other.isel({dim: [1]})], dim, data_vars="all")
        with pytest.raises(ValueError, match=f"joined along '{dim}' from separate fits"):
            joined.pflqr.forecast(known)


def test_joined_gauges_forecast_as_they_do_alone(history_model, known):
    joined = xr.concat([history_model, history_model], xr.Variable("gauge", ["a", "b"]))
    forecast = joined.pflqr.forecast(known.expand_dims(gauge=["b"])).q
    np.testing.assert_array_equal(forecast[0], history_model.pflqr.forecast(known).q)


def test_the_bootstrap_brackets_the_weights_at_every_lead(catchment, history_model):
    banded = history_model.sel(quantile=[0.5]).pflqr.bootstrap(catchment.isel(day=slice(120)), level=0.8, n_resamples=9)
    weights, lower, upper = (banded[f"beta_recession{side}"] for side in ("", "_lower", "_upper"))
    assert (lower <= upper).all() and (lower < upper).sel(recession="master_recession").all()
    assert (((lower <= weights) & (weights <= upper)).mean(["hour", "recession"]) > 0.7).all()


def test_rare_quantiles_lie_further_out_and_are_passed_less_often(catchment_of):
    # A share of one in a thousand takes years to show.
    ds = catchment_of(2500, 6)
    model = ds.isel(day=slice(1000)).pflqr.fit("q", quantiles=[0.001, 0.5, 0.975, 0.99, 0.999])
    predicted = model.pflqr.predict(ds).q[:, 1000:]
    assert (predicted.diff("quantile") > 0).all()
    above = (predicted < ds.q).mean(["day", "hour"]).values
    shares = 1 - predicted["quantile"].values
    # Within three standard errors of the days trained on and the days judged.
    assert (np.abs(above - shares) < 3 * np.sqrt(shares * (1 - shares) * (1 / 1000 + 1 / 1500))).all()


def test_a_doubted_last_reading_is_left_out_and_said_unless_screening_is_off(catchment, history_model):
    calm = int(catchment.q[150:].max("hour").argmin("day")) + 151
    clean = catchment.isel(day=slice(calm))
    spiked = clean.copy(deep=True)
    spiked.q[-1, -1] *= 100
    screened, trusted = (history_model.pflqr.forecast(spiked, screen=screen) for screen in ("auto", False))
    assert screened.status.item().startswith("doubted: the last reading")
    assert trusted.status.item().startswith("beyond the record: the last reading")
    np.testing.assert_allclose(screened.q[1], history_model.pflqr.forecast(clean).q[1], rtol=0.1)
    assert trusted.q[1].max() > 10 * screened.q[1].max()


def test_the_documented_variables_of_format_1_are_still_there(fit_catchment):
    model = fit_catchment(Lag("rain"))
    documented = {
        ("quantile", "hour"): ["alpha"],
        ("quantile", "hour", "hour_history"): ["beta_history", "beta_rises"],
        ("quantile", "hour", "hour_rain"): ["beta_rain", "beta_rain_wet"],
        ("quantile", "hour", "state"): ["beta_state"],
        ("quantile", "hour", "cycle"): ["beta_cycle"],
        ("quantile", "hour", "driver_state"): ["beta_rain_state"],
        ("quantile", "hour", "routing"): ["beta_rain_routed"],
        ("quantile",): ["converged", "iterations", "status"],
        ("issued", "quantile", "hour"): ["calibration"],
        ("issued", "quantile"): ["curve_factor", "curve_margin"],
        ("candidate",): ["criterion"],
        ("scale",): ["scales"],
        ("driver_scale",): ["scales_rain"],
        (): ["days_used", "days_dropped", "power", "day_end_weight", "nonnegative", "trained_until"],
    }
    documented[()] += [f"shrinkage_{group}" for group in ("history", "state", "cycle", "rain")]
    for dims, names in documented.items():
        assert {model[name].dims for name in names} == {("lead_day", *dims)}
