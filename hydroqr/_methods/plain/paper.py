"""The published algorithm: BOBYQA on the trimmed, smoothed loss, with λ chosen by the trimmed BIC."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import nlopt
import numpy as np

from hydroqr._core.bases import cell_widths
from hydroqr._core.losses import check_loss, kernel_named
from hydroqr._core.regression.solver import least_squares, solve
from hydroqr._core.regression.splines import SplineModel
from hydroqr._core.types import Bools, Floats
from hydroqr._methods.base import Axis, Field, Fitted, Stage
from hydroqr._methods.plain.linear import LinearMethod, TrainingDays
from hydroqr._methods.plain.published import named_surfaces, published_model
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

GAMMA = 0.005
TRIM = 0.2
LAMBDAS = (0.001, 0.01, 0.1, 1.0, 5.0)
_STEP_TOLERANCE = 1e-6
_OBJECTIVE_TOLERANCE = 1e-5


class _PaperState(NamedTuple):
    sample: TrainingDays
    model: SplineModel
    previous: Fitted | None


class Search(NamedTuple):
    """The best point that BOBYQA saw."""

    theta: Floats
    objective: float
    evaluations: int
    rounded_off: bool


class _Candidate(NamedTuple):
    lambdas: Floats
    search: Search
    criterion: float
    converged: bool


def bobyqa(objective: Callable[[Floats], float], start: Floats, budget: int) -> Search:
    best, lowest, evaluations = start, np.inf, 0

    # nlopt returns no point when it stops on round-off, so the best is kept here.
    def watched(theta: Floats, _: Floats) -> float:
        nonlocal best, lowest, evaluations
        value = objective(theta)
        evaluations += 1
        if value < lowest:
            best, lowest = theta.copy(), value
        return value

    optimizer = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    optimizer.set_min_objective(watched)
    optimizer.set_maxeval(min(budget, np.iinfo(np.int32).max))
    optimizer.set_xtol_rel(_STEP_TOLERANCE)
    with suppress(nlopt.RoundoffLimited):
        optimizer.optimize(start)
        return Search(best, lowest, evaluations, False)
    return Search(best, lowest, evaluations, True)


class Paper(LinearMethod):
    """γ and the grid of λ are in the data's own units, as published, so this fit depends on the unit."""

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        kernel_named(self.options.smoothing)
        self.gamma = GAMMA if self.options.gamma == "auto" else self.options.gamma
        self.trim = TRIM if self.options.trim == "auto" else self.options.trim
        self.lambdas = (LAMBDAS, LAMBDAS) if self.options.penalty == "auto" else self.options.penalty

    def axes(self) -> dict[str, Axis]:
        return super().axes() | {
            "lambda1_grid": Axis(self.lambdas[0], "candidate for λ1"),
            "lambda2_grid": Axis(self.lambdas[1], "candidate for λ2"),
        }

    def fields(self) -> dict[str, Field]:
        each = ("quantile",)
        names = [term.name for term in self.spec.sources]
        return super().fields() | {
            "lambda1": Field(each, "smoothing parameter of alpha"),
            **{f"lambda2_{name}": Field(each, f"smoothing parameter of beta_{name}") for name in names},
            "criterion": Field(("quantile", "lambda1_grid", "lambda2_grid"), "trimmed BIC"),
            "objective": Field(each, "trimmed, smoothed and penalized loss", (self.spec.response.units,)),
        }

    def prepare(self, record: Record, previous: Fitted | None) -> _PaperState:
        sample = self.sample(record)
        return _PaperState(sample, published_model(self.spec, sample), previous)

    def stages(self) -> Sequence[Stage]:
        return [Stage(list(product(range(len(self.quantiles)), *self.lambdas)), self._try, self._choose)]

    def _trimmed_losses(self, residuals: Floats, tau: float) -> tuple[Bools, Floats]:
        """The days of least mean squared residual, and their (day, hour) losses, which are 0 for missing values."""
        squared = np.einsum("ij,ij->i", residuals, residuals)
        holed = np.isnan(squared)
        if has_holes := holed.any():
            squared[holed] = np.nanmean(residuals[holed] ** 2, axis=1) * residuals.shape[1]
        n_kept = round((1 - self.trim) * len(squared))
        kept = np.zeros(len(squared), dtype=bool)
        kept[np.argpartition(squared, n_kept - 1)[:n_kept]] = True
        losses = check_loss(residuals[kept], tau, self.gamma, self.options.smoothing)
        return kept, np.nan_to_num(losses) if has_holes else losses

    def _try(self, state: _PaperState, job: tuple[int, float, float]) -> _Candidate | None:
        tau_index, first, second = job
        lambdas = np.repeat([first, second], [1, len(state.sample.predictors)])
        # An earlier fit lends its λ but not its solution: budgets would add up over refits, to another algorithm.
        if state.previous is not None:
            earlier = [state.previous[name][tau_index] for name in _lambda_names(state.sample)]
            if not np.allclose(lambdas, earlier, atol=0):
                return None
        tau, problem, penalty = self.quantiles[tau_index], state.model.problem, state.model.penalty(lambdas)

        def objective(theta: Floats) -> float:
            return float(self._trimmed_losses(problem.residuals(theta), tau)[1].sum() + theta @ penalty @ theta / 2)

        search = bobyqa(objective, least_squares(problem, penalty), self.options.max_evaluations)
        kept, losses = self._trimmed_losses(problem.residuals(search.theta), tau)
        norm = np.sqrt(losses.sum(axis=0) ** 2 @ cell_widths(self.grid))
        criterion = np.log(max(norm, np.finfo(float).tiny)) + np.log(kept.sum())
        converged = search.evaluations < self.options.max_evaluations
        if converged:
            # BOBYQA also stops where its steps have merely stalled, so its word is checked on the days it kept.
            trimmed = problem.reweighted(kept)
            lowest = solve(trimmed, tau, penalty, gamma=self.gamma, smoothing=self.options.smoothing).objective
            converged = search.objective <= lowest * (1 + _OBJECTIVE_TOLERANCE) + 1e-12 * problem.magnitude
        return _Candidate(lambdas, search, float(criterion), converged)

    def _choose(self, state: _PaperState, candidates: list[_Candidate | None]) -> Fitted:
        size = len(candidates) // len(self.quantiles)
        by_quantile: list[Fitted] = []
        for tau_index in range(len(self.quantiles)):
            tried = candidates[tau_index * size : (tau_index + 1) * size]
            criterion = np.array([np.nan if candidate is None else candidate.criterion for candidate in tried])
            best = min(filter(None, tried), key=lambda candidate: candidate.criterion)
            by_quantile.append(
                named_surfaces(state.model, state.sample, best.search.theta)
                | dict(zip(_lambda_names(state.sample), best.lambdas, strict=True))
                | {
                    "criterion": criterion.reshape(len(self.lambdas[0]), -1),
                    "objective": best.search.objective,
                    "converged": best.converged,
                    "iterations": best.search.evaluations,
                    "status": self._status(best),
                }
            )
        return {name: np.stack([fit[name] for fit in by_quantile]) for name in by_quantile[0]} | state.sample.counts()

    def _status(self, candidate: _Candidate) -> str:
        if candidate.converged:
            return "ok"
        count = candidate.search.evaluations
        if count >= self.options.max_evaluations:
            return f"not converged: the budget of {count} evaluations is spent. Raise max_evaluations"
        cause = "stopped on round-off" if candidate.search.rounded_off else "stalled"
        return f"not converged: BOBYQA {cause} after {count} evaluations, and its best point is kept"


def _lambda_names(sample: TrainingDays) -> list[str]:
    return ["lambda1", *(f"lambda2_{term.source.name}" for term in sample.predictors)]
