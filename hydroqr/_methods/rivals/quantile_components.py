"""flqr and fpqr: unpenalized quantile regression on a few components, sized by BIC at each quantile.

The check loss is that of the curves' values, not of their scores. A quantile of a score changes sides with the sign
of its component, and adds up to no quantile of the curve.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from hydroqr._core.losses import check_loss
from hydroqr._core.regression.problem import Problem
from hydroqr._core.regression.solver import TOLERANCE, Solution, solve
from hydroqr._core.types import Floats
from hydroqr._methods.base import Field, Fitted, Stage
from hydroqr._methods.plain.linear import TrainingDays
from hydroqr._methods.plain.published import published_sizes
from hydroqr._methods.rivals.base import Rival, well_observed
from hydroqr._methods.rivals.expansion import Expansion, candidate_sizes, principal_axes
from hydroqr._terms.record import Record

MAX_COMPONENTS = 10
MAX_RESPONSE_COMPONENTS = 5
_PATIENCE = 2
_SEARCH_TOLERANCE = 1e-5
_SCORE_WIDTH = 0.01


class _QuantileComponentsState(NamedTuple):
    sample: TrainingDays
    response: Floats
    """With holes, but for the hours that have too few values to stand on their own."""
    previous: Fitted | None


class _Regression(NamedTuple):
    """The response on ``scores @ directions``, with slopes in the span of the (hour, function) ``basis``."""

    expansion: Expansion
    directions: Floats
    basis: Floats
    solution: Solution
    residuals: Floats
    bic: float

    def fitted(self) -> Fitted:
        intercept, slopes = np.split(self.solution.theta, [self.expansion.intercept_basis.shape[1]])
        slopes = self.directions @ slopes.reshape(-1, self.basis.shape[1]) @ self.basis.T
        progress = {"converged": self.solution.converged, "iterations": self.solution.iterations}
        return self.expansion.surfaces(self.expansion.intercept_basis @ intercept, slopes) | progress


def _regress(
    response: Floats,
    tau: float,
    expansion: Expansion,
    directions: Floats,
    basis: Floats,
    *,
    gamma: float = 0.0,
    tolerance: float = TOLERANCE,
) -> _Regression:
    problem = Problem(response, expansion.scores @ directions, expansion.intercept_basis, basis)
    solution = solve(problem, tau, np.zeros((problem.size, problem.size)), gamma=gamma, tolerance=tolerance)
    residuals, count = problem.residuals(solution.theta), problem.total_weight
    # Below the floor, a smaller loss is only smaller round-off.
    loss = max(float(np.nanmean(check_loss(residuals, tau))), 1e-10 * problem.magnitude, np.finfo(float).tiny)
    bic = np.log(loss) + problem.size * np.log(count) / (2 * count)
    return _Regression(expansion, directions, basis, solution, residuals, bic)


class _QuantileComponents(Rival):
    def prepare(self, record: Record, previous: Fitted | None) -> _QuantileComponentsState:
        sample = self.sample(record)
        response = np.where(well_observed(sample.response), sample.response, self.completed(sample.response))
        return _QuantileComponentsState(sample, response, previous)

    def stages(self) -> Sequence[Stage]:
        return [Stage(range(len(self.quantiles)), self.fit_quantile, self._join)]

    @abstractmethod
    def fit_quantile(self, state: _QuantileComponentsState, tau_index: int) -> Fitted: ...

    def _join(self, state: _QuantileComponentsState, fits: list[Fitted]) -> Fitted:
        return {name: np.stack([fit[name] for fit in fits]) for name in fits[0]} | state.sample.counts()


def _size_fields(**meanings: str) -> dict[str, Field]:
    return {name: Field(("quantile",), meaning, dtype=np.int32) for name, meaning in meanings.items()}


class Flqr(_QuantileComponents):
    """Functional linear quantile regression: β in the principal components of the response and of each term."""

    def fields(self) -> dict[str, Field]:
        return super().fields() | _size_fields(
            n_components="principal components of each predictor",
            n_response_components="principal components of the response",
        )

    def fit_quantile(self, state: _QuantileComponentsState, tau_index: int) -> Fitted:
        tau, response = self.quantiles[tau_index], state.response
        expansion = Expansion(state.sample.predictors, self.grid, published_sizes(self.spec))
        functions = expansion.response_basis @ principal_axes(expansion.coordinates(self.completed(response)))

        @cache
        def regress(count: int, kept: int, tolerance: float = _SEARCH_TOLERANCE) -> _Regression:
            directions = np.eye(len(expansion.rank))[:, expansion.rank < count]
            return _regress(response, tau, expansion, directions, functions[:, :kept], tolerance=tolerance)

        if state.previous is None:
            counts = range(min(MAX_COMPONENTS, expansion.rank.max(initial=-1) + 1) + 1)
            possible = [count for count in counts if (expansion.rank < count).sum() <= len(response) // 2]
            most = min(MAX_RESPONSE_COMPONENTS, functions.shape[1])
            # One side at a time costs half of the whole grid.
            count = min(possible, key=lambda count: regress(count, most).bic)
            probe = max(count, possible[-1] // 2)
            kept = min(range(1, most + 1), key=lambda kept: regress(probe, kept).bic) if probe else 1
            count = min(possible, key=lambda count: regress(count, kept).bic)
        else:
            count, kept = (int(state.previous[name][tau_index]) for name in ("n_components", "n_response_components"))
        return regress(count, kept, TOLERANCE).fitted() | {"n_components": count, "n_response_components": kept}


class Fpqr(_QuantileComponents):
    """Functional partial quantile regression: partial least squares with a quantile covariance.

    That covariance is between the predictors and the check loss's derivative at the fit so far.
    """

    def fields(self) -> dict[str, Field]:
        sizes = _size_fields(n_basis="B-splines for a predictor", n_components="partial quantile components")
        return super().fields() | sizes

    def fit_quantile(self, state: _QuantileComponentsState, tau_index: int) -> Fitted:
        tau, previous = self.quantiles[tau_index], state.previous
        sizes = candidate_sizes(self.options, None if previous is None else previous["n_basis"][tau_index])
        paths = (self._path(state.response, tau, Expansion(state.sample.predictors, self.grid, size)) for size in sizes)
        if previous is None:
            best = min(map(_best_on, paths), key=lambda step: step.bic)
        else:
            *_, best = islice(next(paths), int(previous["n_components"][tau_index]) + 1)
        fitted = _regress(state.response, tau, best.expansion, best.directions, best.basis).fitted()
        return fitted | {"n_basis": best.expansion.sizes[2], "n_components": best.directions.shape[1]}

    def _path(self, response: Floats, tau: float, expansion: Expansion) -> Iterator[_Regression]:
        scores, basis = expansion.scores, expansion.response_basis
        directions, deflation = np.zeros((scores.shape[1], 0)), np.eye(scores.shape[1])
        residuals = response - np.nanmean(response)
        most = min(MAX_COMPONENTS * len(self.spec.sources), scores.shape[1], len(scores) // 2)
        while True:
            # An exact fit passes through some values, and round-off would decide their sides.
            width = _SCORE_WIDTH * float(np.nanmean(np.abs(residuals)))
            step = _regress(response, tau, expansion, directions, basis, gamma=width)
            yield step
            if directions.shape[1] == most or width <= 1e-12 * np.nanmean(np.abs(response)):
                return
            residuals, remaining = step.residuals, scores @ deflation
            derivative = np.nan_to_num(tau - 0.5 + np.tanh(residuals / (2 * width)) / 2)
            weights = np.linalg.svd(remaining.T @ expansion.coordinates(derivative), full_matrices=False)[0][:, 0]
            direction, component = deflation @ weights, remaining @ weights
            if np.linalg.norm(component) <= 1e-12 * np.linalg.norm(scores):
                return
            directions = np.column_stack([directions, direction])
            deflation = deflation - np.outer(direction, component @ remaining / (component @ component))


def _best_on(path: Iterator[_Regression]) -> _Regression:
    best = next(path)
    for step in path:
        if step.bic < best.bic:
            best = step
        elif step.directions.shape[1] >= best.directions.shape[1] + _PATIENCE:
            break
    return best
