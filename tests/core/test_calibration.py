import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from hydroqr._core.calibration import adapt_online, block_folds, curve_widening, lead_shifts, widen

LEVELS = np.array([0.05, 0.5, 0.95])


def normal_bands(days, spread=1.0):
    return np.broadcast_to(spread * norm.ppf(LEVELS)[:, None, None], (3, days, 24)).copy()


def test_shifts_find_each_leads_true_quantile():
    spread = np.linspace(1, 2, 24)
    errors = np.random.default_rng(0).normal(size=(5000, 24)) * spread
    shifts = lead_shifts(np.array([errors] * 3), LEVELS)
    np.testing.assert_allclose(shifts, norm.ppf(LEVELS)[:, None] * spread, atol=0.05, rtol=0.04)


def test_whole_curve_bands_reach_the_sidak_limit():
    observed = np.random.default_rng(1).normal(size=(6000, 24))
    factor, margin = curve_widening(normal_bands(6000), observed, LEVELS)
    widened = widen(normal_bands(1), LEVELS, factor[:, None], margin[:, None])[:, 0, 0]
    limit = norm.ppf((1 + 0.9 ** (1 / 24)) / 2)
    np.testing.assert_allclose(widened, [-limit, 0, limit], atol=0.04)


@pytest.mark.parametrize("spread", [0.5, 2.0])
def test_adaptation_mends_bands_of_the_wrong_width(spread):
    observed = np.random.default_rng(2).normal(size=(1500, 24))
    adapted = adapt_online(normal_bands(1500, spread), observed, LEVELS, np.full(1500, -np.inf), delay=1)
    np.testing.assert_allclose((observed < adapted)[:, 750:].mean(axis=(1, 2)), LEVELS, atol=0.012)


@given(st.integers(0, 29), st.integers(1, 4))
def test_adaptation_waits_for_a_day_to_be_over(day, delay):
    observed = np.random.default_rng(3).normal(size=(40, 24))
    changed = observed + 50 * (np.arange(40) >= day)[:, None]
    first, second = (
        adapt_online(normal_bands(40), y, LEVELS, np.full(40, -9), delay=delay) for y in (observed, changed)
    )
    np.testing.assert_array_equal(first[:, : day + delay], second[:, : day + delay])
    assert (first[:, day + delay] != second[:, day + delay]).any()


@given(st.integers(12, 4000), st.integers(2, 4))
def test_folds_are_runs_of_days_and_about_even(n_days, n_folds):
    folds = block_folds(np.arange(n_days) * 2, n_folds)
    assert np.ptp(np.bincount(folds, minlength=n_folds)) <= max(1, min(30, n_days // 8))
    assert n_days < 100 or (np.diff(folds) == 0).mean() > 0.8
