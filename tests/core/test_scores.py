"""Each metric against the `scores` package, a closed form or a case worked by hand."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from hydroqr._core import scores


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("scores")


def gappy_pair(seed=0):
    rng = np.random.default_rng(seed)
    observed = rng.gamma(2, 3, (40, 24))
    predicted = observed * rng.lognormal(0, 0.3, observed.shape)
    observed[rng.random(observed.shape) < 0.1] = np.nan
    predicted[rng.random(observed.shape) < 0.1] = np.nan
    return observed, predicted


def labelled(values):
    return xr.DataArray(values, dims=("day", "hour"))


@pytest.mark.parametrize("level", [0.025, 0.5, 0.9])
def test_pinball_agrees_with_scores(peer, level):
    observed, predicted = gappy_pair()
    expected = peer.continuous.quantile_score(labelled(predicted), labelled(observed), level)
    assert_allclose(scores.pinball(observed, predicted, level), expected)


def test_interval_score_agrees_with_scores(peer):
    observed, predicted = gappy_pair()
    lower, upper = 0.8 * predicted, 1.3 * predicted
    expected = peer.continuous.interval_score(labelled(lower), labelled(upper), labelled(observed), 0.8)
    assert_allclose(scores.interval_score(observed, lower, upper, 0.8), expected.total)


@pytest.mark.parametrize("name", ["nse", "kge"])
def test_efficiencies_agree_with_scores(peer, name):
    observed, predicted = gappy_pair()
    both = np.isfinite(observed + predicted)
    expected = getattr(peer.continuous, name)(xr.DataArray(predicted[both]), xr.DataArray(observed[both]))
    assert_allclose(getattr(scores, name)(observed, predicted), expected)


def test_crps_of_evenly_spread_levels_is_that_of_an_ensemble(peer):
    observed, predicted = gappy_pair()
    levels = (np.arange(8) + 0.5) / 8
    members = predicted + norm.ppf(levels)[:, None, None]
    ensemble = xr.DataArray(members, dims=("member", "day", "hour"))
    expected = peer.probability.crps_for_ensemble(ensemble, labelled(observed), "member", method="ecdf")
    assert_allclose(scores.crps(scores.pinball(observed, members, levels[:, None, None]), levels), expected)


def test_crps_of_uneven_levels_nears_the_normal_closed_form():
    levels, y = norm.cdf(np.linspace(-4, 3.5, 300)), 0.7
    losses = scores.pinball(np.full((1, 1), y), norm.ppf(levels)[:, None, None], levels[:, None, None])
    exact = y * (2 * norm.cdf(y) - 1) + 2 * norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert_allclose(scores.crps(losses, levels), exact, rtol=1e-3)


def test_rmspe_is_the_mean_of_trapezoid_ratios():
    rng = np.random.default_rng(1)
    grid, observed, predicted = np.sort(rng.random(9)), rng.random((5, 9)), rng.random((5, 9))
    ratios = np.trapezoid((observed - predicted) ** 2, grid) / np.trapezoid(observed**2, grid)
    assert_allclose(scores.rmspe(observed, predicted, grid), 100 * np.sqrt(ratios).mean())


def test_rmspe_leaves_out_dry_days_and_missing_hours():
    observed = np.array([[10.0, 10, np.nan], [0, 0, 0], [2, 2, 2]])
    predicted = np.array([[11.0, 11, 500], [1, 1, 1], [2.6, np.nan, 1.4]])
    assert_allclose(scores.rmspe(observed, predicted), (10 + 30) / 2)


def test_cpd_is_taken_curve_by_curve():
    observed = np.array([[0.0, 0, 0, 0], [0, 0, 5, 5], [np.nan] * 4])
    lower, upper = -np.ones((3, 4)), np.ones((3, 4))
    assert_allclose(scores.coverage(observed, lower, upper), 0.75)
    assert_allclose(scores.cpd(observed, lower, upper, 0.75), 0.25)


def test_round_off_does_not_break_a_tie():
    observed = np.array([[0.3, 0.3, 0.0, 1.0]])
    predicted = np.array([[0.1 + 0.2, 0.4, 1e-18, 0.5]])
    assert_allclose(scores.share_below(observed, predicted), (0.25, 0.5))
    assert_allclose(scores.coverage(observed, predicted, predicted + 0.1), 0.5)


def test_rrispee_has_its_closed_form():
    t, s = np.linspace(0, 1, 400) ** 2, np.linspace(0, 2, 300)
    surface = t[:, None] * s
    assert_allclose(scores.rrispee(t, t + 0.1, t), 10 * np.sqrt(3), rtol=1e-4)
    assert_allclose(scores.rrispee(surface, surface + 0.1, t, s), 10 * np.sqrt(9 / 4), rtol=1e-4)
    assert_allclose(scores.rrispee(surface, np.stack([surface, 1.2 * surface])), [0, 20])


def test_undefined_scores_are_nan():
    constant, nothing = np.full((7, 3), 0.1), np.full((7, 3), np.nan)
    assert np.isnan([scores.nse(constant, constant + 1), scores.kge(constant, constant + 1)]).all()
    assert np.isnan([score(nothing, constant) for score in (scores.nse, scores.kge, scores.rmspe)]).all()


@given(seed=st.integers(0, 10_000), tail=st.floats(0.01, 0.45))
def test_interval_score_is_the_scaled_pinball_of_its_ends(seed, tail):
    observed, predicted = gappy_pair(seed)
    lower, upper = predicted - 1, predicted + 2
    ends = scores.pinball(observed, lower, tail) + scores.pinball(observed, upper, 1 - tail)
    assert_allclose(scores.interval_score(observed, lower, upper, 1 - 2 * tail), ends / tail)


@given(seed=st.integers(0, 10_000), factor=st.sampled_from([1e-9, 35.3, 1e9]))
def test_relative_scores_ignore_the_unit(seed, factor):
    observed, predicted = gappy_pair(seed)
    for score in (scores.nse, scores.kge, scores.rmspe, scores.share_below):
        assert_allclose(score(factor * observed, factor * predicted), score(observed, predicted))


def test_the_ends_of_the_duration_curve_in_closed_form():
    flows = np.random.default_rng(0).permutation(np.arange(1.0, 101))
    observed = np.append(flows, [np.nan, 1e6]).reshape(-1, 2)
    # The order in time does not matter. A square doubles the spread of the logarithms.
    predicted = np.append(flows[::-1] ** 2, [1e6, np.nan]).reshape(-1, 2)
    np.testing.assert_allclose(scores.duration_biases(observed, predicted), [100 * ((99**2 + 100**2) / 199 - 1), -100])
    np.testing.assert_allclose(scores.duration_biases(observed, 1.1 * observed), [10, 0], atol=1e-9)
    assert np.isnan(scores.duration_biases(observed - 1, observed)[1])


@given(seed=st.integers(0, 1000), hazen=st.booleans())
def test_quantiles_of_what_is_known(seed, hazen):
    random = np.random.default_rng(seed)
    values, taus = random.normal(size=(random.integers(1, 9), 6)), random.random(3)
    values[1:][random.random(values[1:].shape) < 0.4] = np.nan
    expected = np.nanquantile(values, taus, axis=0, method="hazen" if hazen else "linear")
    np.testing.assert_allclose(scores.quantiles_of(values, taus, hazen=hazen), expected, atol=1e-12)
