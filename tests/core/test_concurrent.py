import numpy as np
import pytest
from scipy.optimize import linprog

from hydroqr._core.bases import SplineBasis
from hydroqr._core.concurrent import ConcurrentProblem
from hydroqr._core.losses import check_loss
from hydroqr._core.quasi_newton import approach
from hydroqr._core.solver import solve


@pytest.fixture
def case():
    """A small problem, and its design written out in full."""
    rng = np.random.default_rng(0)
    daily, hourly, weights = rng.normal(size=(60, 3)), rng.normal(size=(60, 8, 2)), rng.uniform(0.2, 2, (60, 8))
    basis = SplineBasis(0, 7, 4).values(np.arange(8.0))
    features = np.concatenate([np.repeat(daily[:, None], 8, axis=1), hourly], axis=2)
    dense = np.einsum("itf,tk->itfk", features, basis).reshape(480, 20)
    response = (dense @ rng.normal(size=20) + rng.standard_t(3, 480)).reshape(60, 8)
    return ConcurrentProblem(response, daily, hourly, basis, weights, np.float64), dense, response.ravel(), weights


def test_the_operator_is_the_dense_design(case):
    problem, dense, response, weights = case
    theta = np.linspace(-1, 1, 20)
    np.testing.assert_allclose(problem.fitted(theta).ravel(), dense @ theta)
    np.testing.assert_allclose(problem.design.adjoint(problem.values), dense.T @ response)
    np.testing.assert_allclose(problem.design.hessian(weights.T), dense.T * weights.ravel() @ dense, atol=1e-10)


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.9])
def test_both_solvers_reach_the_linear_programs_minimum(case, tau):
    problem, dense, response, weights = case
    costs = np.concatenate([np.zeros(20), tau * weights.ravel(), (1 - tau) * weights.ravel()])
    bounds = [(None, None)] * 20 + [(0, None)] * 960
    least = linprog(costs, A_eq=np.hstack([dense, np.eye(480), -np.eye(480)]), b_eq=response, bounds=bounds).fun
    penalty, start = 1e-9 * np.eye(20), np.zeros(20)
    assert solve(problem, tau, penalty, gamma=0, start=start).objective == pytest.approx(least, rel=1e-6)
    rough = approach(problem.concurrent, problem.values, weights.T, tau, penalty, 0.01, start, 3e-4)
    assert weights.ravel() @ check_loss(response - dense @ rough, tau) == pytest.approx(least, rel=0.01)
