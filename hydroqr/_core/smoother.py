"""A smoothing spline that many noisy curves share."""

import numpy as np
from scipy.linalg import eigh

from hydroqr._core.bases import MIN_SIZE, SplineBasis
from hydroqr._core.types import Floats

_MAX_BASIS = 40
_CANDIDATES = 100


def gcv_smoother(curves: Floats, grid: Floats) -> Floats:
    """The symmetric matrix that smooths (curve, point) values, with one λ for all by generalized cross-validation."""
    points = len(grid)
    if points < MIN_SIZE or not len(curves):
        return np.eye(points)
    basis = SplineBasis(grid[0], grid[-1], min(points + 2, _MAX_BASIS))
    values = basis.values(grid)
    gram = values.T @ values
    roughness = basis.roughness * np.trace(gram) / np.trace(basis.roughness)
    # Against their sum, both matrices turn diagonal even where the grid alone leaves splines undetermined.
    fit_shares, mixing = eigh(gram, gram + roughness)
    seen = fit_shares > 1e-10
    functions = values @ mixing[:, seen] / np.sqrt(fit_shares[seen])
    stiffness = 1 / fit_shares[seen] - 1
    stiffness[-2:] = 0.0  # Straight lines.

    coordinates = curves @ functions
    beyond = ((curves - coordinates @ functions.T) ** 2).sum()
    kept = 1 / (1 + np.geomspace(1e-4, 1e8, _CANDIDATES)[:, None] * stiffness)
    errors = beyond + (1 - kept) ** 2 @ (coordinates**2).sum(axis=0)
    return functions * kept[np.argmin(errors / (points - kept.sum(axis=1)) ** 2)] @ functions.T
