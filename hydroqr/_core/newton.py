"""Primal-dual Newton steps on the smoothed check loss.

Plain Newton sees no curvature in residuals far from zero, and overshoots. As Chan, Golub and Mulet did for total
variation, each residual's smoothed sign is carried as a variable of its own. Where that lags the residual, the step
gets the curvature of reweighted least squares; as it catches up, the step becomes Newton's.
"""

import numpy as np

from hydroqr._core.linalg import Factor
from hydroqr._core.losses import Kernel, Reals
from hydroqr._core.problem import Problem
from hydroqr._core.types import Floats

MAX_ITERATIONS = 200
# Single precision halves the work, and serves until progress stalls or the tolerance is beyond it.
_SINGLE_ITERATIONS = 40
_SINGLE_TOLERANCE = 1e-10
_LARGEST = 1e15


def _dot(first: Reals, second: Reals) -> float:
    return float(np.vdot(first, second))


def minimize_smoothed(
    problem: Problem,
    tau: float,
    penalty: Floats,
    gamma: float,
    kernel: Kernel,
    start: Floats,
    tolerance: float,
    warm: bool,
) -> tuple[Floats, bool, int]:
    """The coefficients, whether they converged, and the iterations taken. All are in the design's coordinates."""
    design = problem.design
    # In units of γ, twice the objective is Σ w·(E|x + e| + tilt·x) + ½·cᵀ·penalty·c.
    values, coefs, penalty, tilt = problem.values / gamma, start / gamma, penalty * (2 * gamma), 2 * tau - 1
    dtype: type = np.float32 if tolerance >= _SINGLE_TOLERANCE else np.float64
    weights = None if problem.weights is None else problem.weights.astype(dtype)

    def weighted(array: Reals) -> Reals:
        return array if weights is None else array * weights

    def evaluate(at: Floats) -> tuple[Reals, Reals, Reals, Floats]:
        fitted = design.apply(at)
        x = np.subtract(values, fitted, out=fitted).astype(dtype, copy=False)
        sign = kernel.sign(x)
        score = weighted(sign + tilt)
        return x, sign, score, design.adjoint(score) - penalty @ at

    x, sign, score, descent = evaluate(coefs)
    dual = 0.9 * sign - 0.1 * tilt if warm else np.full_like(x, -tilt)
    for iteration in range(1, MAX_ITERATIONS + 1):
        lag = x * x
        lag += kernel.deviation**2
        np.divide(x, lag, out=lag)
        lag *= np.subtract(sign, dual, out=dual)
        np.maximum(lag, 0, out=lag)
        curvature = kernel.curvature(x, sign)
        curvature += lag
        factor = Factor(design.hessian(weighted(curvature)), penalty, 1e-7 if dtype is np.float32 else 1e-14)
        step = factor.solve(descent)
        change = design.apply(step, dtype)
        decrement = float(step @ descent)
        size = abs(_dot(score, x)) + abs(coefs @ penalty @ coefs) / 2 + problem.total_weight * min(tau, 1 - tau)
        if decrement <= tolerance * size:
            lag *= change
            if decrement + _dot(np.abs(weighted(lag)), np.abs(x)) <= tolerance * size:
                return (coefs + step) * gamma, True, iteration

        if iteration == _SINGLE_ITERATIONS:
            dtype = np.float64
            weights = problem.weights
        curvature *= change
        dual = np.subtract(sign, curvature, out=curvature).astype(dtype, copy=False)
        np.clip(dual, -1, 1, out=dual)

        length = 1.0
        for _ in range(60):
            x, sign, score, descent = evaluate(coefs + length * step)
            slope = -float(step @ descent)
            if slope <= (0.5 if iteration < _SINGLE_ITERATIONS else 1e-3) * decrement:
                break
            length *= max(0.1, min(0.7, decrement / (decrement + slope)))
        coefs = coefs + length * step
    return coefs * gamma, False, MAX_ITERATIONS
