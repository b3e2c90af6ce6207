"""The least spread of a high river's quantiles."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroqr._methods.river.corrections.basic import LeastSpread
from hydroqr._methods.river.training import REGIMES

TAUS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def apart(change, high, taus=TAUS):
    """For one lead and one origin, whose errors have a size of 2."""
    regimes = np.where(np.array(list(REGIMES)) == "high_flow", high, 1.0)[None, :, None]
    return LeastSpread().held_apart(np.reshape(change, (1, -1, 1)), taus, np.array([[2.0]]), regimes).ravel()


def test_a_closed_band_opens_on_a_high_river_alone():
    below, above = LeastSpread.below, LeastSpread.above
    np.testing.assert_allclose(apart([3.0] * 5, 1)[[0, 2, 4]], [3 - 2 * below, 3, 3 + 2 * above])
    np.testing.assert_allclose(apart([3.0] * 5, 0), 3)
    np.testing.assert_allclose(apart([-4.0, -2, 0, 2, 4], 1), [-4, -2, 0, 2, 4])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-2, 2), min_size=5, max_size=5), st.floats(0, 1), st.permutations(range(5)))
def test_bands_only_widen_about_the_same_median_in_any_order_of_the_quantiles(change, high, order):
    before, after = np.sort(change), apart(change, high)
    assert (np.diff(after) >= -1e-12).all() and ((after - before) * (TAUS - 0.5) >= -1e-12).all()
    np.testing.assert_allclose(after[2], before[2], atol=1e-12)
    np.testing.assert_allclose(apart(np.array(change)[order], high, TAUS[order]), after[order])
