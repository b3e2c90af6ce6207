import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hydroqr  # noqa: F401

probability, categorical = pytest.importorskip("scores.probability"), pytest.importorskip("scores.categorical")
CELLS = {"hits": "tp_count", "misses": "fn_count", "false_alarms": "fp_count", "correct_negatives": "tn_count"}


def join(ensembles, **options):
    return xr.concat(ensembles, "issue", **{"join": "outer", "coords": "different", "compat": "equals"} | options)


@pytest.fixture(params=[1, 6, 24], ids="{}h".format)
def case(request, issued, record_of):
    """Rounded flows, so that there are ties, with overlapping forecasts issued within the day."""
    random, points = np.random.default_rng(0), 24 // request.param
    flows = random.gamma(2, 2, (2, 30 * points)).round()
    origins = points * np.arange(1, 25) + points // 2
    observed = np.stack([flows[:, origin : origin + 3 * points] for origin in origins])
    members = (observed[:, :, None] + random.normal(0, 2, (24, 2, 7, 3 * points))).round()
    record = record_of(flows, request.param, clock="UTC-05:00")
    ensembles = [issued(values, record, origin) for values, origin in zip(members, origins, strict=True)]
    dims = ["issue", "gauge", "member", "lead"]
    return record, ensembles, xr.DataArray(members, dims=dims), xr.DataArray(observed, dims=[*dims[:2], "lead"])


def test_ensemble_scores_agree_with_the_scores_package(case):
    record, ensembles, members, observed = case
    litres = (1000 * record.discharge).assign_attrs(units="L/s").isel(gauge=[1, 0])
    found = join(ensembles).pflqr.score(litres)
    assert_allclose(found.crps, probability.crps_for_ensemble(members, observed, "member", preserve_dims=["gauge"]))
    peaks = members.max("lead"), observed.max("lead")
    assert_allclose(found.peak_crps, probability.crps_for_ensemble(*peaks, "member", preserve_dims=["gauge"]))
    ranks = probability.rank_histogram(members, observed, "member", preserve_dims=["gauge"])
    assert_allclose(found.rank_histogram, ranks.transpose("gauge", ...), atol=1e-12)
    assert_array_equal(found.n_issues, [24, 24])


@pytest.mark.parametrize("options", [{}, {"coords": "minimal", "compat": "override"}])
def test_scores_by_lead_and_by_issue(case, options):
    record, ensembles, members, observed = case
    expected = probability.crps_for_ensemble(members, observed, "member", preserve_dims="all")
    by_lead = join(ensembles, **options).pflqr.score(record, by="lead_hour")
    assert_allclose(by_lead.crps, expected.mean("issue").transpose("gauge", ...))
    assert by_lead.lead_hour[-1] == 72
    by_issue = join(ensembles, **options).pflqr.score(record, by="issue")
    assert_allclose(by_issue.crps.transpose("issue", ...), expected.mean("lead").transpose("issue", ...))
    assert_allclose(ensembles[3].pflqr.score(record).crps, by_issue.crps.isel(issue=3))


def test_events_of_ensembles_agree_with_the_scores_package(case):
    record, ensembles, members, observed = case
    limit = float(observed.max("lead").median())
    found = join(ensembles).pflqr.score(record, threshold=limit, warn_at=0.7)
    chance, happened = (members.max("lead") > limit).mean("member"), 1.0 * (observed.max("lead") > limit)
    assert_allclose(found.brier, probability.brier_score(chance, happened, preserve_dims=["gauge"]))
    table = categorical.BinaryContingencyManager(1.0 * (chance >= 0.7), happened).transform(preserve_dims=["gauge"])
    for ours, theirs in CELLS.items():
        assert_array_equal(found[ours], table.get_counts()[theirs])
    assert_allclose(found.observed_frequency.sel(chance=0.9), happened.where(chance >= 0.9).mean("issue"))
    assert_allclose((found.mean_chance * found.n_chances).sum("chance"), chance.sum("issue"))


def test_events_of_a_hindcast_agree_with_the_scores_package(basin):
    hindcast = basin.pflqr.backtest("discharge", method="persistence", horizon=2, start=basin.day[40], refit_every=99)
    limit = basin.discharge.quantile(0.7, ["day", "hour"]).drop_vars("quantile")
    found = hindcast.pflqr.score(basin, threshold=limit, by="lead_hour")
    risk, seen = hindcast.pflqr.exceedance(limit), basin.discharge.sel(day=hindcast.day)
    chance = risk.probability.where(risk.beyond != 1, 0).where(risk.beyond != -1, 1).max("hour")
    happened = (seen.max("hour") > limit).where(seen.notnull().all("hour"))
    kept = ["gauge", "lead_day"]
    assert_allclose(found.brier, probability.brier_score(chance, happened, preserve_dims=kept).transpose(*kept))
    warned = (chance >= 0.5).where(chance.notnull())
    counts = categorical.BinaryContingencyManager(warned, happened).transform(preserve_dims=kept).get_counts()
    for ours, theirs in CELLS.items():
        assert_array_equal(found[ours], counts[theirs].transpose(*kept))
    assert found.hits.min() > 0 and found.skill.dims == ("gauge", "lead_hour")


def test_peak_and_timing_errors(issued, record_of):
    def flood(at, height):
        return height * np.exp(-(((np.arange(48) - at) / 3) ** 2))

    record = record_of([np.r_[np.zeros(24), flood(20, 10), flood(30, 10), flood(30, 10)]])
    record.discharge[0, -1, 0] = np.nan
    early_and_high = [[flood(at, height) for at, height in [(15, 12), (16, 13), (17, 20)]]]
    late_and_low = [[flood(at, height) for at, height in [(31, 5), (32, 9), (40, 11)]]]
    ensembles = [issued(early_and_high, record, 24), *(issued(late_and_low, record, origin) for origin in (72, 120))]
    found = join(ensembles).pflqr.score(record).isel(gauge=0)
    names = ["peak_bias", "peak_error", "timing_bias", "timing_error", "peak_coverage", "n_issues"]
    assert_allclose([found[name] for name in names], [1, 2, -1, 3, 0.5, 2])


@pytest.mark.parametrize("levels", [None, [0.1, 0.5, 0.9]], ids=["ensembles", "hindcast"])
@pytest.mark.parametrize(
    ("foreseen_on", "warned", "hours"), [([3, 4, 5], 1, 55), ([3, 5], 1, 7), ([3, 4], 0, np.nan), ([], 0, np.nan)]
)
def test_warning_time_is_that_of_the_last_unbroken_run_of_warnings(
    issued, record_of, levels, foreseen_on, warned, hours
):
    flows = np.ones(10 * 24)
    flows[5 * 24 + 6 : 5 * 24 + 9] = flows[5 * 24 + 20] = 9
    record = record_of([flows])
    runs = [np.tile(flows[24 * day :][:72] if day in foreseen_on else np.ones(72), (1, 3, 1)) for day in range(1, 8)]
    each = [issued(run, record, 24 * day, levels) for day, run in enumerate(runs, 1)]
    if levels:
        days = [
            xr.concat([one.discharge[:, :, [lead]].reset_coords(drop=True) for one in each], "day") for lead in range(3)
        ]
        forecast = xr.concat(days, xr.DataArray([1, 2, 3], dims="lead_day"), join="outer").assign_attrs(issue_offset=0)
    else:
        forecast = join(each)
    found = forecast.pflqr.score(record, threshold=5).isel(gauge=0)
    assert_allclose([found.n_crossings, found.n_crossings_warned, found.warning_time], [1, warned, hours])


def test_chunked_ensembles_are_scored_lazily_and_a_failed_gauge_gets_nothing(case):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    record, ensembles, *_ = case
    joined = join(ensembles[:5])
    joined.discharge.loc[{"gauge": "g1"}] = np.nan
    levels = xr.DataArray([4, 8], {"level": ["alert", "flood"]})
    with dask.config.set(scheduler=refuse):
        lazy = joined.chunk(issue=1, gauge=1).pflqr.score(record.chunk(gauge=1), threshold=levels)
    xr.testing.assert_identical(lazy.compute(), joined.pflqr.score(record, threshold=levels))
    failed = lazy.sel(gauge="g1").compute()
    assert failed.crps.isnull() and failed.brier.isnull().all() and failed.n_issues == 0 and not failed.hits.any()


def test_bad_options_name_the_remedy(issued, record_of):
    record = record_of(np.ones((1, 96)))
    ensemble = issued(np.ones((1, 3, 24)), record, 24)
    for words, options in {
        "give 0.3": {"threshold": 1, "warn_at": 30},
        "cannot be split by 'month'": {"by": "month"},
        "varies along 'hour'": {"threshold": 1.0 * record.hour.drop_attrs()},
    }.items():
        with pytest.raises(ValueError, match=words):
            ensemble.pflqr.score(record, **options)
