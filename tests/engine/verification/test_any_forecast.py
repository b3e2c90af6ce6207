"""Others' forecasts as they come, references and calendar splits, on a synthetic river."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hydroqr
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._service.result_files import write

peer = pytest.importorskip("scores")
LEVELS = [0.1, 0.5, 0.9]
STEP = pd.Timedelta("6h")
CASE = ["issue_time", "lead"]


@pytest.fixture(scope="module")
def ds():
    curves = hydroqr.to_curves(synthetic_basin(n_gauges=2, n_days=560), step="6h")
    return curves.fillna(1.0).assign_attrs(clock="UTC+10:00")


@pytest.fixture(scope="module")
def hindcast(ds):
    options = {"method": "persistence", "quantiles": LEVELS, "horizon": 2, "refit_every": 999}
    return ds.pflqr.backtest("discharge", start=ds.day[400], **options)


def archive_of(ds, *, every="1D", first_lead=0, members=5):
    """A noisy ensemble of two days, and the readings that it is of."""
    issues = pd.date_range(ds.day.values[420], ds.day.values[550], freq=every)
    labels = {"issue_time": issues, "lead": STEP * np.arange(first_lead, first_lead + 8)}
    valid = xr.DataArray(issues.values[:, None] + labels["lead"], labels)
    truth = hydroqr.to_series(ds.discharge).sel(time=valid).reset_coords(drop=True)
    noise = np.random.default_rng(0).lognormal(0, 0.3, (*truth.shape, members))
    values = truth * xr.DataArray(noise, dims=[*truth.dims, "member"])
    return values.rename("agency_forecast").drop_attrs().assign_attrs(units="m3/s"), truth


@pytest.mark.parametrize(("every", "first_lead"), [("1D", 0), ("1D", 1), ("6h", 0), ("18h", 1)])
def test_an_archive_of_members_agrees_with_the_scores_package(ds, every, first_lead):
    archive, truth = archive_of(ds, every=every, first_lead=first_lead)
    archive[:, 40:, :, 3:] = np.nan
    by_lead, by_day = archive.pflqr.score(ds, by="lead_hour"), archive.pflqr.score(ds.assign(agency_forecast=archive))
    assert by_lead.lead_hour.values.tolist() == list(range(6, 49, 6)) and by_day.lead_day.values.tolist() == [1, 2]
    for name, method in {"crps": "ecdf", "crps_fair": "fair"}.items():
        expected = peer.probability.crps_for_ensemble(archive, truth, "member", method=method, reduce_dims="issue_time")
        assert_allclose(by_lead[name], expected)
        assert_allclose(by_day[name], expected.coarsen(lead=4).mean())
    assert_allclose(by_lead.nse, peer.continuous.nse(archive.median("member"), truth, reduce_dims="issue_time"))
    assert_allclose(by_day.rank_histogram.sum("rank"), 1)
    assert (by_day.n_issues == archive.sizes["issue_time"]).all()


@pytest.mark.parametrize("first_lead", [0, 1])
@pytest.mark.parametrize("leads", [slice(None), 3])
def test_an_archive_that_repeats_the_last_reading_has_the_error_of_persistence(ds, first_lead, leads):
    """An issue knows its own step's reading, unless it forecasts that step."""
    archive, truth = archive_of(ds, every="6h", first_lead=first_lead)
    last = hydroqr.to_series(ds.discharge).sel(time=archive.issue_time + (first_lead - 1) * STEP.to_timedelta64())
    naive = last.reset_coords(drop=True).broadcast_like(truth).rename("naive")
    found = naive.isel(lead=leads).pflqr.score(ds.assign(naive=naive), by="lead_hour")
    assert_allclose(
        found.crps.squeeze(), abs(naive - truth).mean("issue_time").isel(lead=leads).transpose("gauge", ...)
    )
    assert found.lead_hour.values.tolist() == np.atleast_1d(np.arange(6, 49, 6)[leads]).tolist()
    # Persistence's median also knows how a river recedes.
    assert (abs(found.skill) < 0.35).all()


@pytest.mark.parametrize("utc", [False, True])
def test_a_hindcast_scores_alike_as_a_series(ds, hindcast, utc):
    for by in ("gauge", "lead_hour"):
        found, expected = (each.pflqr.score(ds, by=by) for each in (hydroqr.to_series(hindcast, utc=utc), hindcast))
        xr.testing.assert_allclose(found, expected)
    alone = hydroqr.to_series(hindcast, utc=utc)["discharge"].pflqr.score(hydroqr.to_series(ds))
    assert_allclose(alone.skill, hindcast.pflqr.score(ds).skill, atol=1e-12)


def test_a_simulation_is_scored_against_the_flow_and_not_against_itself(ds):
    noise = np.random.default_rng(0).lognormal(0, 0.3, ds.discharge.shape)
    both = ds.assign(simulated=ds.discharge * noise)
    expected = peer.continuous.kge(both.simulated, ds.discharge, reduce_dims=["day", "hour"], include_components=True)
    series = hydroqr.to_series(both.simulated)
    litres = (1000 * series).assign_attrs(units="L/s").rename(time="date", gauge="basin").isel(basin=[1, 0])
    zoned = series.assign_coords(time=series.indexes["time"].tz_localize("Etc/GMT-10").tz_convert("Europe/Paris"))
    for simulation in (both.simulated, both[["simulated"]], series, litres, zoned):
        found = simulation.pflqr.score(both).sel(gauge=ds.gauge)
        for ours, theirs in {"": "kge", "_correlation": "rho", "_variability": "alpha", "_bias": "beta"}.items():
            assert_allclose(found[f"kge{ours}"], expected[theirs])
        assert found.reference == "climatology" and found.climatology_in_sample.all() and (found.skill > 0).all()
    events = series.pflqr.score(both, threshold=8)
    assert_array_equal(events.hits, ((both.simulated.max("hour") > 8) & (ds.discharge.max("hour") > 8)).sum("day"))
    assert "warning_time" not in events


def test_pandas_and_curves_on_another_clock_are_moved_to_the_readings(ds):
    one = ds.isel(gauge=0)
    series = (hydroqr.to_series(one.discharge).to_series() + 1).rename("run (m3/s)")
    curves = hydroqr.to_curves(ds[["discharge"]].isel(gauge=[0]), clock="UTC+04:00")
    found = hydroqr.compare({"pandas": series.tz_localize("Etc/GMT-10"), "curves": curves}, one)
    assert_allclose(found.crps.squeeze(), [1, 0], atol=1e-12)


def test_hydroqr_s_own_csv_scores_as_the_hindcast_does(ds, hindcast, tmp_path):
    write(hindcast, tmp_path / "hindcast.csv")
    found = hydroqr.open_gauges(tmp_path / "hindcast.csv").pflqr.score(ds)
    assert_allclose(found.pinball, hindcast.pflqr.score(ds).pinball.sel(gauge=found.gauge), rtol=1e-5)
    assert_allclose(found.skill, hindcast.pflqr.score(ds).skill.sel(gauge=found.gauge), atol=1e-5)


def test_columns_of_quantiles_are_one_forecast(ds, hindcast):
    series = hydroqr.to_series(hindcast.discharge.sel(lead_day=1)).reset_coords(drop=True)
    columns = xr.Dataset({f"q{tau}": series.sel(quantile=tau, drop=True) for tau in LEVELS[::-1]})
    assert_allclose(columns.pflqr.score(ds).pinball, hindcast.pflqr.score(ds).pinball.sel(lead_day=1))


def test_skill_over_another_forecast_is_on_their_shared_cases(ds, hindcast):
    archive, truth = archive_of(ds, every="12h")
    found = hindcast.pflqr.score(ds, reference=(1000 * archive).assign_attrs(units="L/s"), by="lead_hour")
    archive, truth = (each.isel(issue_time=slice(None, None, 2)) for each in (archive, truth))
    valid = archive.issue_time + archive.lead
    lead_day = xr.DataArray(np.arange(8) // 4 + 1, dims="lead")
    ours = hydroqr.to_series(hindcast.discharge).sel(time=valid, lead_day=lead_day).reset_coords(drop=True)

    def loss(quantiles):
        each = (quantiles.sel(quantile=tau, drop=True) for tau in LEVELS)
        pairs = zip(each, LEVELS, strict=True)
        return sum(peer.continuous.quantile_score(q, truth, tau, reduce_dims=["issue_time"]) for q, tau in pairs)

    expected = 1 - loss(ours) / loss(archive.quantile(LEVELS, "member", method="hazen"))
    assert_allclose(found.skill, expected.transpose("gauge", ...))
    assert (found.n_values_skill == archive.sizes["issue_time"]).all() and (found.n_values == 160).all()


def test_crps_skill_of_members_over_a_single_series(ds):
    archive, truth = archive_of(ds)
    one = archive.isel(member=0, drop=True)
    crps = peer.probability.crps_for_ensemble(archive, truth, "member", reduce_dims="issue_time")
    found = archive.pflqr.score(ds, by="lead_hour", reference=one)
    assert_allclose(found.crps_skill, 1 - crps / abs(one - truth).mean("issue_time"))


def test_climatology_has_no_skill_over_itself(ds):
    model = ds.isel(day=slice(400)).pflqr.fit("discharge", method="climatology", quantiles=LEVELS)
    found = model.pflqr.predict(ds).isel(day=slice(400, None)).pflqr.score(ds, reference="climatology")
    assert_allclose([found.skill, found.crps_skill], 0, atol=1e-12)
    assert not found.climatology_in_sample.any()


def test_seasons_and_years_equal_scoring_the_parts(ds, hindcast):
    model = ds.pflqr.fit("discharge", method="persistence", quantiles=LEVELS, horizon=2)
    predicted = model.pflqr.predict(ds)
    found = predicted.pflqr.score(ds, by=["season", "year"], threshold=8)
    assert found.pinball.dims == ("gauge", "lead_day", "season", "year")
    assert found.season.values.tolist() == ["DJF", "MAM", "JJA", "SON"]
    for season, year in [("DJF", 2020), ("MAM", 2021)]:
        days = (ds.day.dt.season == season) & (ds.day.dt.year == year)
        part = predicted.isel(day=days.values).pflqr.score(ds, threshold=8)
        for name in ("pinball", "kge", "fhv", "rmspe", "n_days", "hits", "brier", "roc_area"):
            assert_allclose(found[name].sel(season=season, year=year), part[name])
    assert found.n_values.sel(season="SON", year=2021).max() == 0


def test_ratios_and_roc_agree_with_the_scores_package(ds):
    archive, truth = (each.isel(lead=slice(4)) for each in archive_of(ds))
    found = archive.pflqr.score(ds, threshold=6, warn_at=0.7)
    chance, happened = (archive.max("lead") > 6).mean("member"), 1.0 * (truth.max("lead") > 6)
    table = peer.categorical.BinaryContingencyManager(1.0 * (chance >= 0.7), happened).transform(
        preserve_dims=["gauge"]
    )
    assert_allclose(found.detection_ratio, table.probability_of_detection())
    assert_allclose(found.false_alarm_ratio, table.false_alarm_ratio())
    roc = peer.plotdata.roc(chance, happened, np.arange(0, 1.01, 0.05).round(2), preserve_dims=["gauge"])
    assert_allclose(found.roc_area, roc.AUC)
    at = {"threshold": [0, 0.1, 0.3, 0.5, 0.7, 0.9]}
    assert_allclose(found.roc_detection.sel(chance=at["threshold"]), roc.POD.sel(at).transpose("gauge", ...))
    assert_allclose(found.roc_false_detection.sel(chance=at["threshold"]), roc.POFD.sel(at).transpose("gauge", ...))
    assert 0.5 < found.roc_area.min() < 1


def test_a_threshold_may_be_a_return_period():
    days = pd.date_range("2000", "2011-12-31")
    flows = xr.DataArray(
        np.random.default_rng(0).exponential(size=(len(days), 1)), {"day": days, "hour": [0]}, name="q"
    )
    # The highest of 365 exponential flows is a Gumbel's, whose median is known.
    found = flows.pflqr.score(flows, threshold="2-year")
    assert_allclose(found.threshold, np.log(365 / np.log(2)), rtol=0.12)
    with pytest.raises(ValueError, match="is a return period"):
        flows.expand_dims(quantile=[0.5]).pflqr.exceedance("2-year")
    assert found.hits == (flows > found.threshold).sum() > 0


def test_a_chunked_archive_and_reference_stay_lazy(ds, hindcast):
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    archive, _ = archive_of(ds, every="12h")
    with dask.config.set(scheduler=refuse):
        lazy = archive.chunk(gauge=1, issue_time=50).pflqr.score(ds.chunk(gauge=1), reference=hindcast)
    xr.testing.assert_allclose(lazy.compute(), archive.pflqr.score(ds, reference=hindcast))


def test_scores_keep_their_inputs_and_foresight_when_joined(ds, hindcast):
    knowing = hindcast.assign_attrs(inputs="History(), rain", perfect_foresight="the rain ahead is known")
    assert knowing.pflqr.score(ds).attrs["perfect_foresight"] == "the rain ahead is known"
    joined = xr.concat(
        [each.pflqr.score(ds) for each in (hindcast, knowing)], "model", coords="different", compat="equals"
    )
    assert joined.perfect_foresight.values.tolist() == ["", "the rain ahead is known"]
    assert joined.inputs.values.tolist() == ["the last reading", "History(), rain"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.isel(lead=slice(None, None, 2)), "steps of 12 h.*step='12h'.*reindex"),
        (lambda a: a.assign_coords(lead=a.lead / 2), "steps of 3 h.*Average"),
        (lambda a: a.assign_coords(issue_time=a.issue_time + np.timedelta64(1, "h")), "begin 1 h into"),
        (lambda a: a.drop_attrs(), "not clear|states no unit"),
        (lambda a: a.assign_attrs(units="degC"), "not clear"),
        (lambda a: a.isel(issue_time=[0, 0]), "label of its own"),
        (lambda a: a.where(a < 20, -9999), "-9999, which is a code"),
        (lambda a: a.mean(CASE), "not a forecast"),
    ],
)
def test_archives_that_do_not_fit_are_refused(ds, spoil, message):
    with pytest.raises(ValueError, match=message):
        spoil(archive_of(ds)[0]).pflqr.score(ds)


def test_references_that_do_not_fit_are_refused(ds, hindcast):
    archive, _ = archive_of(ds)
    later = archive.assign_coords(issue_time=archive.issue_time + STEP.to_timedelta64())
    for reference, message in [
        ("climate", "'climatology' or another forecast"),
        (later, "share no value.*issue_hour="),
        (hindcast.assign_coords(quantile=[0.2, 0.4, 0.8]), "share no quantile"),
        (archive.isel(gauge=[0]), "lack gauge"),
        (archive.isel(gauge=0), "of one gauge"),
        (ds.rain, "forecast of 'rain'"),
        (hindcast.assign_attrs(clock="UTC"), "on the clock 'UTC'"),
    ]:
        with pytest.raises(ValueError, match=message):
            hindcast.pflqr.score(ds, reference=reference)
    with pytest.raises(ValueError, match="has lead times"):
        ds.discharge.pflqr.score(ds, reference=hindcast)
