"""Quantiles at other levels, of mixtures and of members, against closed forms and NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from hydroqr._core.levels import at_levels, of_members, of_mixture

LEVELS = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])


def test_a_normal_law_is_met_exactly_within_and_beyond_the_known_levels():
    wanted = np.array([1e-4, 0.05, 0.5, 0.6, 0.9999])
    found = at_levels(norm.ppf(LEVELS[:, None], [1, 5], [2, 3]), LEVELS, wanted)
    np.testing.assert_allclose(found, norm.ppf(wanted[:, None], [1, 5], [2, 3]))


def test_a_mixture_of_normal_laws_has_the_stated_chances():
    means, spreads = np.array([0.0, 1.0, 6.0]), np.array([1.0, 0.5, 2.0])
    found = of_mixture(norm.ppf(LEVELS, means[:, None], spreads[:, None]), LEVELS)
    chances = norm.cdf(found[:, None], means, spreads).mean(axis=1)
    np.testing.assert_allclose(norm.ppf(chances), norm.ppf(LEVELS), atol=0.15)


def test_members_that_agree_mix_to_themselves_even_on_a_dry_river():
    own = np.array([0, 0, 0, 0, 0, 1, 2, 4, 9.0])
    np.testing.assert_allclose(of_mixture(np.array([own] * 4), LEVELS), own, atol=1e-6)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 30))
def test_the_quantiles_of_members_are_those_of_numpy(seed, count):
    rng = np.random.default_rng(seed)
    members = rng.normal(size=(count, 3, 2))
    members[1:][rng.random((count - 1, 3, 2)) < 0.3] = np.nan
    np.testing.assert_allclose(of_members(members, LEVELS), np.nanquantile(members, LEVELS, axis=0, method="weibull"))
