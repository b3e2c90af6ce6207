import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hydroqr._core.ensembles.scores import ensemble_crps, rank_shares, variogram_score


@settings(max_examples=20, deadline=None, derandomize=True)
@given(arrays(float, st.tuples(st.just(3), st.integers(2, 9)), elements=st.floats(-1e3, 1e3)))
def test_crps_agrees_with_the_scores_package(values):
    probability = pytest.importorskip("scores.probability")
    members, observed = xr.DataArray(values[:, 1:], dims=["case", "member"]), xr.DataArray(values[:, 0], dims="case")
    expected = probability.crps_for_ensemble(members, observed, "member", preserve_dims="all")
    np.testing.assert_allclose(ensemble_crps(members.values, observed.values), expected, atol=1e-9)


def test_the_variogram_score_of_two_steps():
    assert variogram_score(np.array([[0.0, 4.0], [1.0, 17.0]]), np.array([2.0, 1.0])) == ((2 + 4) / 2 - 1) ** 2


def test_reliable_ensembles_of_unlike_sizes_have_a_flat_histogram():
    draws = np.random.default_rng(0).normal(size=(40_000, 8))
    draws[::2, 4:] = np.nan
    shares = rank_shares(draws[:, 1:], draws[:, 0], np.zeros(len(draws), int), 1)
    np.testing.assert_allclose(shares, 1 / 8, atol=0.005)
