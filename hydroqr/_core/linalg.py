"""A Cholesky factorization for Newton systems that may be singular, steps within bounds, and other small tools."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dposv, dpotrf, dpotri, dpotrs
from scipy.optimize import nnls

from hydroqr._core.types import FitError, Floats, Ints

_MOST_SWAPS = 12


class Factor:
    """Solves with `hessian + penalty`, plus the least ridge that makes it definite.

    The ridge only shortens steps along directions that neither data nor penalty determine. It is no part of any
    objective, so it does not move a solution.
    """

    def __init__(self, hessian: Floats, penalty: Floats, ridge: float = 1e-14) -> None:
        data = hessian.diagonal()
        scale = data + 1e-6 * (data.mean() or 1.0)
        for attempt in range(16):
            system = hessian + penalty
            self._ridge = ridge * scale * 100.0**attempt
            system.flat[:: len(system) + 1] += self._ridge
            # The transpose is the same matrix, in the order that LAPACK can overwrite.
            self._lower, failed = dpotrf(system.T, lower=True, overwrite_a=True, clean=False)
            if not failed and np.isfinite(self._lower.diagonal()).all():
                return
        raise FitError("The fit's equations overflowed; rescale the data, or use a smaller penalty.")

    def solve(self, right: Floats, lowest: Floats | None = None) -> Floats:
        """With ``lowest``, the minimum of the system's quadratic among the points that are nowhere below it."""
        free = dpotrs(self._lower, right, lower=True)[0]
        return free if lowest is None else nearest_above(free, lowest, self._lower)

    def damping(self, step: Floats) -> float:
        """The ridge's part of the quadratic form at `step`."""
        return float(self._ridge @ step**2)

    def inverse(self) -> Floats:
        lower = np.tril(dpotri(self._lower, lower=True)[0])
        return lower + np.tril(lower, -1).T


def nearest_above(point: Floats, lowest: Floats, root: Floats) -> Floats:
    """The nearest point that is nowhere below ``lowest``, in the metric whose lower Cholesky factor is ``root``.

    Merely raising what is too low would spoil a fit, since the features that resemble it must give way.
    """
    if (point >= lowest).all():
        return point
    # Only the factor's last rows enter the bounds' multipliers.
    bounded = np.flatnonzero(np.isfinite(lowest))
    first = bounded[0]
    multipliers = np.zeros(len(point))
    multipliers[bounded] = _multipliers(root[first:, first:].astype(float), bounded - first, (lowest - point)[bounded])
    pushed = solve_triangular(root, multipliers.astype(root.dtype), lower=True, check_finite=False)
    moved = point + solve_triangular(root, pushed, trans="T", lower=True, check_finite=False)
    return np.where(multipliers > 0, lowest, np.maximum(moved, lowest))


def _multipliers(root: Floats, bounded: Ints, shortfalls: Floats) -> Floats:
    """None is negative. Swapping many bounds at once mostly settles in a few rounds, and is quicker than one by one."""
    inverse = np.tril(dpotri(root, lower=True)[0][bounded][:, bounded])
    inverse, held = inverse + np.tril(inverse, -1).T, shortfalls > 0
    for _ in range(_MOST_SWAPS):
        multipliers = np.zeros(len(held))
        _, multipliers[held], failed = dposv(inverse[held][:, held], shortfalls[held], lower=True)
        wanted = np.where(held, multipliers > 0, inverse @ multipliers < shortfalls)
        if not failed and (wanted == held).all():
            return multipliers
        if failed or not (held := wanted).any():
            break
    triangle = np.linalg.qr(solve_triangular(root, np.eye(len(root))[:, bounded], lower=True), mode="r")
    return nnls(triangle, solve_triangular(triangle, shortfalls, trans="T"), maxiter=30 * len(held))[0]


def coarse(values: Floats, *, relative: bool = False) -> Floats:
    """Rounded far below any reading's precision, so that data in any unit gives the very same problem.

    Otherwise differences in the last bit would grow, through rough fits and calibration, into visible ones.
    """
    if not relative:
        return np.rint(values * 2**14) / 2**14
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**14), exponent - 14)


def interpolation_weights(at: ArrayLike, knots: Floats | Ints) -> Floats:
    """(knot, ...): each knot's weight in a straight line between increasing knots. Beyond them, the ends hold."""
    return np.array([np.interp(np.asarray(at, dtype=float), knots, peak) for peak in np.eye(len(knots))])
