"""Cubic B-spline bases, their exact roughness penalties, and quadrature weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from hydroqr._core.types import Floats

DEGREE = 3
MIN_SIZE = DEGREE + 1


@dataclass(frozen=True)
class SplineBasis:
    """`size` cubic B-splines on equally spaced knots from `lower` to `upper`."""

    lower: float
    upper: float
    size: int

    def __post_init__(self) -> None:
        if int(self.size) != self.size or self.size < MIN_SIZE:
            raise ValueError(f"A cubic spline basis needs a whole n_basis of at least {MIN_SIZE}; got {self.size}.")
        if not (np.isfinite(self.span) and self.span > 0):
            raise ValueError(
                f"A spline basis needs a grid that rises from its first point to its last; got {self.lower} to "
                f"{self.upper}. Give the curve at least two distinct points, in increasing order."
            )

    @property
    def span(self) -> float:
        return float(self.upper) - float(self.lower)

    def values(self, grid: ArrayLike) -> Floats:
        """The basis functions at each point, as (points, size)."""
        position = (np.asarray(grid, dtype=float) - self.lower) / self.span
        if not np.all((position > -1e-9) & (position < 1 + 1e-9)):
            raise ValueError(f"The basis covers {self.lower} to {self.upper}; give only points in that range.")
        return _unit_splines(int(self.size))(np.clip(position, 0, 1))

    @property
    def gram(self) -> Floats:
        """Integrals of the products of the basis functions."""
        return _unit_integrals(int(self.size), 0) * self.span

    @property
    def roughness(self) -> Floats:
        """Integrals of the products of their second derivatives."""
        return _unit_integrals(int(self.size), 2) / self.span**3


@lru_cache(maxsize=64)
def _unit_splines(size: int) -> BSpline:
    knots = np.pad(np.linspace(0, 1, size - DEGREE + 1), DEGREE, mode="edge")
    return BSpline(knots, np.eye(size), DEGREE)


@lru_cache(maxsize=64)
def _unit_integrals(size: int, derivative: int) -> Floats:
    # Four Gauss points between each pair of knots are exact for a product of two cubics.
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    pieces = size - DEGREE
    points = (np.arange(pieces)[:, None] + (nodes + 1) / 2).ravel() / pieces
    rooted = _unit_splines(size)(points, nu=derivative) * np.sqrt(np.tile(weights, pieces) / (2 * pieces))[:, None]
    return rooted.T @ rooted


def cell_widths(grid: ArrayLike) -> Floats:
    """Quadrature weights: each cell reaches halfway to its neighbours, and an end cell as far outward as inward.

    Every point of an even grid thus weighs one step. A lone point weighs 1.
    """
    points = np.asarray(grid, dtype=float)
    if points.ndim != 1 or not points.size or not np.isfinite(points).all() or np.any(np.diff(points) <= 0):
        raise ValueError("A grid must be finite and strictly increasing; sort it and drop repeated points.")
    return np.gradient(points) if points.size > 1 else np.ones(1)


def surface_penalty(x_basis: SplineBasis, y_basis: SplineBasis) -> Floats:
    """The matrix of ∬ (∂²β/∂t²)² + (∂²β/∂s²)² ds dt, for coefficients ordered (x, y) row-major."""
    return np.kron(x_basis.gram, y_basis.roughness) + np.kron(x_basis.roughness, y_basis.gram)
