"""The exact check loss, by a primal-dual interior point with Mehrotra's predictor and corrector."""

import numpy as np

from hydroqr._core.linalg import Factor
from hydroqr._core.problem import Problem
from hydroqr._core.types import Floats

MAX_ITERATIONS = 200


def _reach(*rates: Floats) -> float:
    """The longest step, up to 1, that keeps positive the variables that change at these relative rates."""
    return 1 / max(1.0, *(-float(rate.min()) for rate in rates))


def minimize_exact(
    problem: Problem, tau: float, penalty: Floats, start: Floats, tolerance: float
) -> tuple[Floats, bool, int]:
    """The coefficients, whether they converged, and the iterations taken. All are in the design's coordinates."""
    design, values, weighted, coefs = problem.design, problem.values, problem.weighted, start
    residuals = values - design.apply(coefs)
    rounding = 1e-14 * float(weighted(np.abs(values)).sum())
    margin = float(weighted(np.abs(residuals)).sum()) / problem.total_weight + rounding / problem.total_weight or 1.0
    # residual = above − below; the dual variable lies `upper` short of τ and `lower` beyond τ − 1.
    above, below = np.maximum(residuals, 0) + margin, np.maximum(-residuals, 0) + margin
    upper, lower = np.full_like(values, tau), np.full_like(values, 1 - tau)
    rounding = rounding or 1e-14
    for iteration in range(1, MAX_ITERATIONS + 1):
        residuals = values - design.apply(coefs)
        pull = penalty @ coefs
        infeasible = design.adjoint(weighted(tau - upper)) - pull
        curvature = 1 / (above / upper + below / lower)
        factor = Factor(design.hessian(weighted(curvature)), penalty)
        gap = float(np.vdot(weighted(above), upper) + np.vdot(weighted(below), lower))
        objective = float(weighted(np.maximum(tau * residuals, (tau - 1) * residuals)).sum() + coefs @ pull / 2)
        if gap + abs(infeasible @ factor.solve(infeasible)) <= tolerance * objective + rounding:
            return coefs, True, iteration

        step = factor.solve(infeasible + design.adjoint(weighted(curvature * residuals)))
        dual = curvature * (residuals - design.apply(step))
        up, down = dual / upper, dual / lower
        length = _reach(-up, down, up - 1, -down - 1)
        d_above, d_below = above * (up - 1), -below * (down + 1)
        predicted = (1 - length) * gap + length**2 * float(np.vdot(weighted(dual), d_below - d_above))
        target = (max(predicted, 0) / gap) ** 3 * gap / (2 * problem.total_weight)
        push_above, push_below = (target + d_above * dual) / upper, (target - d_below * dual) / lower
        aim = residuals - push_above + push_below
        step = factor.solve(infeasible + design.adjoint(weighted(curvature * aim)))
        dual = curvature * (aim - design.apply(step))
        up, down = dual / upper, dual / lower
        d_above, d_below = push_above + above * (up - 1), push_below - below * (down + 1)
        length = 0.9995 * _reach(-up, down, d_above / above, d_below / below)
        coefs = coefs + length * step
        above, below = above + length * d_above, below + length * d_below
        upper, lower = upper - length * dual, lower + length * dual
    return coefs, False, MAX_ITERATIONS
