"""`score` on labelled data, against the `scores` package."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hydroqr
from hydroqr._io.catalog.synthetic import synthetic_basin

LEVELS = [0.1, 0.5, 0.9]
SPLIT = 150
CURVE = ["day", "hour"]


@pytest.fixture(scope="module")
def ds():
    return synthetic_basin(n_gauges=2, n_days=240)[["discharge"]]


def persistence(ds, *, horizon=1, **options):
    model = ds.isel(day=slice(SPLIT)).pflqr.fit(method="persistence", quantiles=LEVELS, horizon=horizon)
    return model.pflqr.predict(ds, **options)


@pytest.fixture(scope="module")
def hindcast(ds):
    """A forecast that knows the answer roughly, and so has skill."""
    frame = persistence(ds).isel(day=slice(SPLIT, None))
    noise = np.random.default_rng(0).lognormal(0, 0.08, frame.discharge.isel(quantile=0).shape)
    centre = ds.discharge.sel(day=frame.day).fillna(1.0) * noise
    values = (centre * xr.DataArray([0.9, 1, 1.1], {"quantile": LEVELS})).transpose(*frame.discharge.dims)
    return frame.assign(discharge=frame.discharge.copy(data=values.values))


def test_values_agree_with_the_scores_package(ds, hindcast):
    peer = pytest.importorskip("scores").continuous
    found = hindcast.pflqr.score(ds)
    observed = ds.discharge.sel(day=hindcast.day).reset_coords(drop=True)
    low, median, high = (
        hindcast.discharge.sel(quantile=level).reset_coords(drop=True).where(observed.notnull()) for level in LEVELS
    )
    losses = [
        peer.quantile_score(f, observed, q, reduce_dims=CURVE) for f, q in zip((low, median, high), LEVELS, strict=True)
    ]
    assert_allclose(found.pinball, sum(losses) / 3)
    assert_allclose(found.crps, 2 * (0.3 * losses[0] + 0.4 * losses[1] + 0.3 * losses[2]))
    assert_allclose(found.interval_score, peer.interval_score(low, high, observed, 0.8, reduce_dims=CURVE).total)
    assert_allclose(found.nse, peer.nse(median, observed, reduce_dims=CURVE))
    assert_allclose(found.kge, peer.kge(median, observed, reduce_dims=CURVE))
    assert_allclose(found.n_values, observed.count(CURVE))
    assert_allclose(found.coverage * found.n_values, ((observed >= low) & (observed <= high)).sum(CURVE))
    assert_allclose(found.share_below.sel(quantile=0.9) * found.n_values, (observed < high).sum(CURVE))
    assert float(found.nominal_coverage) == 0.8
    assert found.pinball.attrs["units"] == "m3 s-1"


def test_skill_is_over_persistence_fitted_before_the_first_forecast(ds, hindcast):
    flow = ds.discharge.isel(gauge=0).to_series().interpolate().bfill().to_numpy().reshape(-1, 24)
    observed = ds.isel(gauge=0).copy(data={"discharge": flow})
    reference = persistence(observed).discharge.values[:, SPLIT:]

    def loss(forecast):
        error = flow[SPLIT:] - forecast
        return (error * (np.array(LEVELS)[:, None, None] - (error < 0))).mean()

    one = hindcast.isel(gauge=0)
    found = one.pflqr.score(observed)
    assert_allclose(found.skill, 1 - loss(one.discharge.values) / loss(reference))
    assert not found.persistence_in_sample


@pytest.mark.parametrize(("horizon", "issue_hour"), [(1, None), (1, 13), (3, None), (2, 5)])
def test_persistence_has_no_skill_at_any_lead_or_hour_of_issue(ds, horizon, issue_hour):
    predicted = persistence(ds, horizon=horizon, issue_hour=issue_hour)
    first_issue = ds.day.values[SPLIT] + pd.Timedelta(hours=-1 if issue_hour is None else issue_hour)
    predicted["discharge"] = predicted.discharge.where(predicted.forecast_reference_time >= first_issue)
    found = predicted.pflqr.score(ds, by="lead_hour")
    assert found.lead_hour.values.tolist() == list(range(1, 24 * horizon + 1))
    assert_allclose(found.skill, 0, atol=1e-12)
    assert (found.pinball.isel(lead_hour=0) < found.pinball.isel(lead_hour=slice(5, None))).all()
    undated = predicted.drop_vars("forecast_period").pflqr.score(ds)
    assert_allclose(undated.skill, 0, atol=1e-12)


@pytest.mark.parametrize("hours", [np.arange(1, 25), np.arange(9, 33), np.arange(24) / 7.3, np.arange(24) * 2])
def test_persistence_has_no_skill_on_any_grid(ds, hours):
    moved = ds.assign_coords(hour=hours)
    assert_allclose(persistence(moved).isel(day=slice(SPLIT, None)).pflqr.score(moved).skill, 0, atol=1e-12)


def test_a_saved_forecast_is_scored_once_its_days_are_observed(ds):
    early = ds.isel(day=slice(231)).copy(deep=True)
    early.discharge[0, -1, 9:] = early.discharge[1, -1, 15:] = np.nan
    forecast = early.isel(day=slice(230)).pflqr.fit(method="persistence", horizon=2).pflqr.forecast(early)
    found = forecast.pflqr.score(ds)
    assert found.n_values_skill.values.tolist() == [48, 48]
    assert_allclose(found.skill, 0, atol=1e-12)
    with pytest.raises(ValueError, match="not among those observed"):
        forecast.pflqr.score(ds.isel(day=slice(100)))


def test_with_few_earlier_days_persistence_is_fitted_in_sample_and_says_so(ds):
    found = ds.pflqr.fit(method="persistence").pflqr.predict(ds).pflqr.score(ds)
    assert found.persistence_in_sample.all()
    assert_allclose(found.skill, 0, atol=1e-12)


def test_skill_compares_both_on_the_same_values(ds, hindcast):
    holed = ds.copy(deep=True)
    holed.discharge[:, 200] = np.nan
    spoiled = hindcast.copy(deep=True)
    spoiled.discharge.loc[{"day": ds.day[201]}] += 1e6
    fair, found = hindcast.pflqr.score(holed), spoiled.pflqr.score(holed)
    assert_allclose(found.skill, fair.skill)
    assert (found.pinball > 100 * fair.pinball).all()
    assert (found.n_values_skill <= found.n_values - 24).all()


def test_splits_equal_scoring_the_parts(ds, hindcast):
    one, observed = hindcast.isel(gauge=1), ds.discharge.isel(gauge=1).sel(day=hindcast.day)
    peaks = observed.max("hour")
    high = one.isel(day=(peaks > peaks.quantile(0.8)).values).pflqr.score(ds)
    by_flow = one.pflqr.score(ds, by="flow", high_flow=0.8)
    for name in ("pinball", "coverage", "rmspe", "cpd", "nse", "n_days"):
        assert_allclose(by_flow[name].sel(flow="high"), high[name])
    whole = one.pflqr.score(ds)
    for by in (["hour"], ["day"], ["flow", "day", "hour"]):
        parts = one.pflqr.score(ds, by=by)
        assert_allclose(parts.pinball.weighted(parts.n_values).mean(), whole.pinball)
    error = np.abs(observed - one.discharge.sel(quantile=0.5))
    assert_allclose(one.sel(quantile=0.5).pflqr.score(ds, by="hour").crps, error.mean("day"))


def test_dry_days_stay_out_of_rmspe_alone(ds, hindcast):
    dry = ds.fillna(1.0)
    dry.discharge[:, 200:210] = 0
    found = hindcast.pflqr.score(dry)
    assert_allclose(found.rmspe, hindcast.drop_sel(day=ds.day[200:210]).pflqr.score(dry).rmspe)
    assert (found.n_days - found.n_days_rmspe == 10).all()


@given(seed=st.integers(0, 1000), unit=st.sampled_from([("L/s", 1000), ("cfs", 0.3048**-3), ("ML/d", 86.4)]))
def test_order_and_unit_of_the_observations_do_not_matter(ds, hindcast, seed, unit):
    rng = np.random.default_rng(seed)
    observed = (ds.discharge * unit[1]).assign_attrs(units=unit[0])
    observed = observed.isel({dim: rng.permutation(size) for dim, size in observed.sizes.items()})
    observed = observed.transpose(*rng.permutation(observed.dims))
    xr.testing.assert_allclose(hindcast.pflqr.score(observed), hindcast.pflqr.score(ds))


def test_a_clock_that_is_not_stated_is_no_mismatch(ds, hindcast):
    xr.testing.assert_identical(hindcast.pflqr.score(ds.assign_attrs(clock="not stated")), hindcast.pflqr.score(ds))


def test_hours_may_be_time_spans(ds, hindcast):
    spans = ds.assign_coords(hour=pd.to_timedelta(ds.hour.values, "h"))
    xr.testing.assert_allclose(hindcast.pflqr.score(spans), hindcast.pflqr.score(ds))


def test_observations_may_be_quantified(ds, hindcast):
    pytest.importorskip("pint_xarray")
    litres = ds.discharge.reset_coords(drop=True).pint.quantify("m^3/s").pint.to("L/s")
    xr.testing.assert_allclose(hindcast.pflqr.score(litres), hindcast.pflqr.score(ds))


def test_absent_days_are_missing_days(ds, hindcast):
    absent = ds.drop_isel(day=[40, 41, 180, 239])
    xr.testing.assert_allclose(hindcast.pflqr.score(absent), hindcast.pflqr.score(absent.reindex(day=ds.day)))


def test_chunked_input_is_scored_lazily(ds, hindcast):
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    by = ["flow", "lead_hour"]
    with dask.config.set(scheduler=refuse):
        lazy = hindcast.assign(discharge=hindcast.discharge.chunk(gauge=1, day=30)).pflqr.score(ds.chunk(day=50), by=by)
    assert lazy.skill.chunks
    xr.testing.assert_allclose(lazy.compute(), hindcast.pflqr.score(ds, by=by))


def test_a_failed_gauge_scores_nan_and_scores_survive_netcdf(ds, hindcast, tmp_path):
    failed = hindcast.copy(deep=True)
    failed.discharge[0] = np.nan
    found = failed.pflqr.score(ds, by="flow")
    assert found.skill[0].isnull().all() and found.skill[1].notnull().all() and not found.n_values[0].any()
    found.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scores.nc"), found)


def test_scores_that_lack_their_levels_are_nan(ds, hindcast):
    assert hindcast.sel(quantile=[0.1, 0.9]).pflqr.score(ds).nse.isnull().all()
    assert hindcast.sel(quantile=0.5).pflqr.score(ds).coverage.isnull().all()


def test_other_dimension_names_and_numbered_days(ds):
    plain = ds.isel(gauge=0, drop=True).assign_coords(day=np.arange(240)).rename(day="curve", hour="t")
    model = plain.isel(curve=slice(SPLIT)).pflqr.fit(method="persistence", day_dim="curve")
    found = model.pflqr.predict(plain).isel(curve=slice(SPLIT, None)).pflqr.score(plain, by="t")
    assert found.skill.dims == ("t",)
    assert_allclose(found.skill, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.rename(discharge="flow"), "no variable 'discharge'"),
        (lambda ds: ds.isel(gauge=[0]), "lack gauge 'synthetic_lower'"),
        (lambda ds: ds.isel(gauge=0), "of one gauge"),
        (lambda ds: ds.assign_coords(hour=ds.hour + 1), "differ along 'hour'"),
        (lambda ds: ds.discharge.assign_attrs(units="m"), "Cannot convert"),
        (lambda ds: ds.assign_attrs(clock="UTC+09:30"), "clock"),
        (lambda ds: ds.isel(hour=0), "to_curves"),
        (lambda ds: ds.isel(day=[0, 200, 200]), "repeat"),
        (lambda ds: ds.expand_dims(sensor=2), "vary along 'sensor'"),
        (lambda ds: ds.fillna(np.inf), "Infinite"),
    ],
)
def test_observations_that_do_not_match_are_refused(ds, hindcast, spoil, message):
    with pytest.raises(ValueError, match=message):
        hindcast.pflqr.score(spoil(ds))


def test_wrong_calls_are_refused(ds, hindcast):
    with pytest.raises(ValueError, match="'lead_hour'"):
        hindcast.pflqr.score(ds, by="month")
    with pytest.raises(ValueError, match="between 0 and 1"):
        hindcast.pflqr.score(ds, by="flow", high_flow=95)
    with pytest.raises(ValueError, match="observations have quantiles"):
        ds.pflqr.score(hindcast)
    with pytest.raises(ValueError, match="of one gauge"):
        hindcast.isel(gauge=0).pflqr.score(ds.isel(gauge=1))
    with pytest.raises(ValueError, match="predict"):
        ds.pflqr.fit(method="persistence").pflqr.score(ds)


def test_a_model_is_scored_against_the_truth():
    truth = hydroqr.simulate("I", n_days=60)
    model = truth.pflqr.fit("Y", "X", quantiles=[0.25, 0.5], penalty=(1e-4, 1e-4))
    assert float(model.pflqr.score(truth).rrispee_alpha) < 1
    model.alpha[1], model.beta_X[1] = 1.1 * truth.alpha.values, 0.7 * truth.beta.values
    found = model.pflqr.score(truth)
    assert_allclose([found.rrispee_alpha, found.rrispee_beta], [10, 30])
    with pytest.raises(ValueError, match="median"):
        model.sel(quantile=0.25).pflqr.score(truth)
