"""Choose γ, the smoothing parameters and the terms of a quantile fit from its own data.

Choices lie on lattices that scale with the data, so that neither a change of unit nor rounding error moves them.
"""

from typing import NamedTuple

import numpy as np

from hydroqr._core.losses import check_loss, kernel_named
from hydroqr._core.regression.criterion import Criterion, block_length
from hydroqr._core.regression.problem import Problem
from hydroqr._core.regression.solver import Solution, least_squares, solve
from hydroqr._core.regression.splines import SplineModel
from hydroqr._core.types import Bools, Floats

SEARCH_TOLERANCE = 1e-5
_ROUNDS = 6
# Multiples of the natural λ: where a search starts, and its bounds.
_FIRST, _LOWEST, _HIGHEST = 1e-5, 2e-11, 2e7
# A term must save this many times its charge, since a slow series can match a river for a season by chance.
_WORTH = 4.0
# The shares of the way from the median's λ to a quantile's own that are tried, in turn.
_WAY = (0.0, 1 / 3, 2 / 3)


class Choice(NamedTuple):
    lambdas: Floats
    """The intercept's, then each term's; infinite for a term that is left out."""
    gamma: float
    theta: Floats
    """A rough fit of the terms that are kept."""


def automatic_gamma(problem: Problem, residuals: Floats, tau: float, smoothing: str) -> float:
    """The γ whose kernel's standard deviation spans a set share of these (M, n) residuals, beside their τ-quantile.

    The share falls with the number of values for each coefficient, and is smaller in the tails. It is measured from
    the quantile and not from zero, or the offset that smoothing causes would feed on itself.
    """
    values = residuals.ravel() if problem.weights is None else residuals[problem.weights > 0]
    share = tau * (1 - tau) * min(5.6 * (problem.size / values.size) ** 0.5, 1.6)
    ranks = (np.clip([tau - share, tau, tau + share], 0, 1) * (values.size - 1)).round().astype(int)
    below, centre, above = np.partition(values, ranks)[ranks]
    # The floors are for records whose residuals are mostly, or all, zero.
    width = max(min(centre - below, above - centre), 1e-4 * np.abs(values - centre).mean(), 1e-7 * problem.spread)
    steps = np.round(2 * np.log2(width / problem.spread))
    return float(problem.spread * 2 ** (steps / 2) / kernel_named(smoothing).deviation)


def first_lambdas(model: SplineModel) -> Floats:
    """Light smoothing, in whatever units the data has."""
    return model.natural_lambdas() * _FIRST


def rough_fit(
    model: SplineModel, tau: float, lambdas: Floats, gamma: float, start: Floats | None, smoothing: str
) -> Solution:
    """A fit that is close enough to compare with others."""
    penalty = model.penalty(lambdas)
    return solve(model.problem, tau, penalty, gamma=gamma, smoothing=smoothing, start=start, tolerance=SEARCH_TOLERANCE)


def choose_gamma(model: SplineModel, tau: float, lambdas: Floats, smoothing: str, least_gamma: float = 0.0) -> Choice:
    """Fit, revise γ from the residuals, and repeat until it settles. The fit is from before the last revision."""
    problem = model.problem

    def revised(theta: Floats, at_tau: float) -> float:
        return max(automatic_gamma(problem, problem.values - problem.fitted(theta).T, at_tau, smoothing), least_gamma)

    gamma, theta = revised(least_squares(problem, model.penalty(lambdas * problem.spread)), 0.5), None
    for _ in range(_ROUNDS):
        fit = rough_fit(model, tau, lambdas, gamma, theta, smoothing)
        before, gamma, theta = gamma, revised(fit.theta, tau), fit.theta
        if before / 4.5 < gamma < before * 4.5:
            break
    return Choice(lambdas, gamma, fit.theta)


def assess(model: SplineModel, tau: float, choice: Choice, smoothing: str) -> tuple[Choice, Criterion]:
    """The choice with its fit brought up to date, and the criterion about that fit."""
    choice = choice._replace(theta=rough_fit(model, tau, *choice, smoothing).theta)
    return choice, Criterion(model, tau, *choice, smoothing)


def choose_smoothing(
    model: SplineModel, tau: float, smoothing: str, least_gamma: float = 0.0, lambdas: Floats | None = None
) -> tuple[Choice, Criterion]:
    """Fit, revise every λ and γ from that fit, and repeat until they settle. Of several terms, drop the useless."""
    lambdas = first_lambdas(model) if lambdas is None else lambdas

    def keeping(kept: Bools, start: Floats) -> tuple[Choice, Criterion]:
        choice, criterion = choose_smoothing(model.only(kept), tau, smoothing, least_gamma, start[kept])
        padded = np.full(len(kept), np.inf)
        padded[kept] = choice.lambdas
        return choice._replace(lambdas=padded), criterion

    # Nothing tells the effect of a term that never varied from the intercept.
    if not (varying := model.varying()).all():
        return keeping(varying, lambdas)
    problem, natural = model.problem, model.natural_lambdas()
    choice = choose_gamma(model, tau, lambdas, smoothing, least_gamma)
    for rounds_left in reversed(range(_ROUNDS)):
        choice, criterion = assess(model, tau, choice, smoothing)
        # The closer the fit, the stiffer the loss, and the more penalty it takes to matter.
        highest = natural * _HIGHEST * max(1.0, 1e-3 * problem.spread / choice.gamma)
        lambdas, gain = criterion.improve(choice.lambdas, natural * _LOWEST, highest)
        residuals = problem.values - problem.fitted(choice.theta).T
        gamma = max(automatic_gamma(problem, residuals, tau, smoothing), least_gamma)
        if not rounds_left or (gain < 0.03 and choice.gamma / 1.5 < gamma < choice.gamma * 1.5):
            break
        choice = Choice(lambdas, gamma, choice.theta)

    if len(natural) > 2 and (worth := criterion.worth(model, choice.lambdas)).min() < _WORTH:
        return keeping(np.arange(len(natural)) != 1 + worth.argmin(), choice.lambdas)
    return choice, criterion


def steadied(model: SplineModel, tau: float, best: Choice, median: Floats, smoothing: str) -> Choice:
    """The λ nearest the median's whose criterion is within one standard error of this quantile's best.

    In a tail a few floods decide the criterion, and its least value wanders over decades of λ from one quantile to
    the next. `model` holds the terms that this quantile keeps, and `median` is infinite for one that it alone keeps.
    """
    problem = model.problem
    half_decades = np.where(np.isfinite(median), np.round(2 * np.log10(median / best.lambdas)), 0)
    if not half_decades.any():
        return best
    starts = np.arange(0, problem.n_days, block_length(problem.n_days))

    def by_block(choice: Choice) -> tuple[float, Floats]:
        """The criterion, and the blocks' losses and charges. A fit this far from the last needs its own curvature."""
        criterion = Criterion(model, tau, *choice, smoothing)
        losses = check_loss(problem.values - problem.fitted(choice.theta).T, tau, choice.gamma, smoothing)
        losses = np.add.reduceat(problem.weighted(losses).sum(axis=0), starts)
        parts = np.array([losses, criterion.block_charges(choice.lambdas)])
        return losses.sum() + criterion.charge(choice.lambdas), parts

    (least, least_parts), choice = by_block(best), best
    for moves in dict.fromkeys(tuple(np.round((1 - share) * half_decades)) for share in _WAY):
        lambdas = best.lambdas * 10 ** (np.array(moves) / 2)
        choice = Choice(lambdas, best.gamma, rough_fit(model, tau, lambdas, *choice[1:], smoothing).theta)
        value, parts = by_block(choice)
        if value - least <= np.sqrt(starts.size * (parts - least_parts).var(axis=1).sum()):
            return choice
    return best


def common_lambdas(choices: Floats) -> Floats:
    """From λ over (quantile, function), the middle one of the quantiles that keep each function."""
    n_keeping = np.isfinite(choices).sum(axis=0)
    return np.sort(choices, axis=0)[n_keeping // 2, np.arange(choices.shape[1])]


def with_ties(table: Floats) -> Floats:
    """Candidates that rough fits cannot tell from the best tie with it, so that rounding error does not choose."""
    return np.where(table <= table.min() * (1 + SEARCH_TOLERANCE), table.min(), table)


def joint_criterion(tables: Floats) -> Floats:
    """From criteria over (quantile, ...), their mean as multiples of each one's least, so that the tails count too."""
    least = tables.reshape(len(tables), -1).min(axis=1)
    return with_ties((tables.T / np.maximum(least, np.finfo(float).tiny)).T.mean(axis=0))
