"""One gauge's weighted quantile regression, and its forecasts of days held out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.concurrent import ConcurrentProblem
from hydroqr._core.losses import check_loss
from hydroqr._core.quasi_newton import approach
from hydroqr._core.solver import Solution, solve
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._methods.river.layout import Layout
from hydroqr._methods.river.origins import STAKE_POWER
from hydroqr._methods.river.scaling import Scaling
from hydroqr._terms.record import Record
from hydroqr._terms.windows import HOURS_PER_DAY, target_curves, windows

RIDGES = {"history": 2.0, "state": 6.0, "cycle": 0.8}
DRIVER_RIDGE = 8.0
INTERCEPT_RIDGE = 1e-3
AMPLE_DAYS = 600
"""A shorter record has too few floods for the many features of the state, and shrinks them more."""
ROUGHNESS = 100.0
GAMMA = 0.02
"""On the working scale, where a typical error is about 0.3."""
TOLERANCE = 1e-4
ROUGH_TOLERANCE = 3e-4


@dataclass(frozen=True)
class Settings:
    """What validation chooses for a river."""

    power: float
    shrinkage: Mapping[str, float]
    """For each group of features, a multiple of the usual ridge."""
    lambdas: tuple[float, float] = (ROUGHNESS, ROUGHNESS)
    day_end_weight: float = 4.0
    """How much more the ends of days count than other moments."""


@dataclass(frozen=True)
class Training:
    layout: Layout
    scaling: Scaling
    problem: ConcurrentProblem
    origins: Ints
    days: Floats
    """How many days each origin stands for."""
    last: Floats
    pace: Floats
    observed: Floats
    weights: Floats
    typical_change: float
    """One unit of the working scale, in the river's own units."""

    @classmethod
    def of(cls, layout: Layout, record: Record, scaling: Scaling, origins: Ints, days: Floats) -> Self:
        past, daily, hourly = layout.features(record, origins, scaling)
        transform = scaling.river.transform
        observed = target_curves(record, origins, layout.lead_day)
        response = (transform.forward(observed) - past.last[:, None]) / (past.pace[:, None] * layout.growth)
        stakes = past.pace * transform.flow_per_step(transform.inverse(past.last))
        emphasis = stakes**STAKE_POWER
        days = _coarse(days, relative=True)
        emphasis = _coarse(emphasis * days / np.average(emphasis, weights=days), relative=True)
        counts = per_target(record.counts, record.points, origins, layout.lead_day)
        weights = emphasis[:, None] * (layout.growth / layout.growth.mean()) * counts * ~np.isnan(observed)
        # Single precision halves the time, but cannot resolve the corners of the exact loss.
        dtype = np.float32 if layout.spec.options.gamma == "auto" else np.float64
        problem = ConcurrentProblem(_coarse(response), _coarse(daily), _coarse(hourly), layout.basis, weights, dtype)
        typical = float(np.average(stakes, weights=days) * layout.growth.mean())
        return cls(layout, scaling, problem, origins, days, past.last, past.pace, observed, weights, typical)

    def approach(self, tau: float, settings: Settings, start: Floats | None, held_out: Floats | float = 0.0) -> Floats:
        """A rough fit, enough to guide a choice. ``held_out`` is 1 for each value to leave out."""
        weights = (self._weights(settings) * (1 - held_out)).T.copy()
        problem, penalty = self.problem, self._penalty(tau, settings)
        start = np.zeros(problem.size) if start is None else start
        gamma = max(self._gamma(tau), _usual_gamma(tau))
        return approach(problem.concurrent, problem.values, weights, tau, penalty, gamma, start, ROUGH_TOLERANCE)

    def solve(self, tau: float, settings: Settings, start: Floats | None) -> Solution:
        return solve(
            self.problem.reweighted(self._weights(settings)),
            tau,
            self._penalty(tau, settings),
            gamma=self._gamma(tau),
            smoothing=self.layout.spec.options.smoothing,
            start=self.approach(tau, settings, start),
            tolerance=TOLERANCE,
        )

    def _weights(self, settings: Settings) -> Floats:
        favour = np.where(self.origins % self.problem.n_points == 0, settings.day_end_weight, 1.0)
        return self.weights * (favour / np.average(favour, weights=self.days))[:, None]

    def _penalty(self, tau: float, settings: Settings) -> Floats:
        ease = _centrality(tau) ** 0.6
        ridges = {
            group: RIDGES.get(group, DRIVER_RIDGE) * ease * factor for group, factor in settings.shrinkage.items()
        }
        ridges["state"] *= max(1, AMPLE_DAYS / self.days.sum())
        automatic = self.layout.spec.options.penalty == "auto"
        scale = ease * self.problem.n_points / HOURS_PER_DAY if automatic else 1.0
        lambdas = settings.lambdas[0] * scale, settings.lambdas[1] * scale
        return self.layout.penalty(self.scaling.drivers, ridges | {"alpha": INTERCEPT_RIDGE}, lambdas)

    def _gamma(self, tau: float) -> float:
        gamma = self.layout.spec.options.gamma
        return _usual_gamma(tau) if gamma == "auto" else gamma / self.typical_change

    def losses(self, tau: float, theta: Floats, floor: float) -> Floats:
        """(origin, hour): the check loss in the river's own units, for all the days that an origin stands for."""
        change = self.problem.fitted(theta) * self.pace[:, None] * self.layout.growth
        forecast = np.maximum(self.scaling.river.transform.inverse(self.last[:, None] + change), floor)
        return np.nan_to_num(check_loss(self.observed - forecast, tau)) * self.days[:, None]


def _coarse(values: Floats, *, relative: bool = False) -> Floats:
    """Rounded far below any reading's precision, so that data in any unit gives the very same problem.

    Otherwise differences in the last bit would grow, through rough fits and calibration, into visible ones.
    """
    mantissa, exponent = np.frexp(values) if relative else (values, 0)
    return np.ldexp(np.rint(mantissa * 2**14), exponent - 14)


def _centrality(tau: float) -> float:
    """The tails have flatter losses, which the median's penalty and smoothing would dominate."""
    return 4 * tau * (1 - tau)


def _usual_gamma(tau: float) -> float:
    return float(GAMMA * _centrality(tau) ** 0.5)


def per_target(by_day: Ints | Bools, points: int, origins: Ints, lead_day: int) -> Floats:
    """(origin, hour): a number of each day, for the values that each origin predicts; 0 beyond the record."""
    steps = np.repeat(by_day.astype(float), points)
    return np.nan_to_num(windows(steps, origins + (lead_day - 1) * points, points))
