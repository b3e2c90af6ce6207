"""The plain hydrograph, against sums that can be done by hand."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from hydroqr._hydrology.routing import lagged_and_routed
from hydroqr._terms.inflows import Inflows


def inflows_of(routes, last, left):
    """The share ``left`` of a flow remains at each lead."""
    return Inflows(1.0, last, np.outer(left, last), routes, np.full(routes.shape[1], 0.5), {})


@given(st.floats(0, 20), st.floats(0, 10), st.integers(0, 99))
def test_a_reach_loses_no_water_makes_no_higher_peak_and_delays_by_its_lag_and_storage(delay, storage, seed):
    wave = np.pad(np.random.default_rng(seed).exponential(size=30), (1, 400))
    outflow, steps = lagged_and_routed(3 + wave[None], delay, storage)[0] - 3, np.arange(len(wave))
    np.testing.assert_allclose(outflow.sum(), wave.sum(), rtol=1e-9)
    np.testing.assert_allclose(steps @ (outflow - wave) / wave.sum(), delay + storage, atol=1e-6)
    assert outflow.min() > -1e-12 and outflow.max() <= wave.max() + 1e-12


@given(st.integers(0, 99))
def test_the_weights_are_those_of_another_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    routes, last, observed = rng.normal(size=(2, 3, 40)), rng.exponential(size=40), rng.normal(size=(1, 40))
    observed[0, :5] = np.nan
    columns = np.vstack([(routes[1] - 0.7 * routes[0]).T[5:], np.eye(3)])
    wanted = np.append((observed[0] - 0.7 * last)[5:], [0.5] * 3)
    expected = lsq_linear(columns, wanted, (0, np.inf), method="bvls").x
    np.testing.assert_allclose(inflows_of(routes, last, [0.7]).fitted_weights(observed)[0], expected, atol=1e-6)


def test_the_difference_from_the_last_reading_drains_with_the_river_or_with_its_inflow():
    def hydrograph(inflow):
        routes = np.reshape(inflow, (3, 1, 1))
        return inflows_of(routes, np.array([15.0]), [0.8, 0.5]).hydrograph(np.ones((2, 1))).ravel()

    np.testing.assert_allclose(hydrograph([9.0, 9, 100]), [9 + 0.8 * 6, 100 + 0.5 * 6])
    np.testing.assert_allclose(hydrograph([9.0, 4, 1]), [4 + 0.5 * 6, 1 + 0.2 * 6])
