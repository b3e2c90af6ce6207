"""Choose γ and the smoothing parameters of a quantile fit from its own data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hydroqr._core.linalg import Factor
from hydroqr._core.losses import KERNELS, check_loss, kernel_named
from hydroqr._core.problem import Problem
from hydroqr._core.solver import least_squares, solve
from hydroqr._core.splines import Roughness, SplineModel
from hydroqr._core.types import Floats

SEARCH_TOLERANCE = 1e-5
_ROUNDS = 6
# Steps of half a decade. Choices lie on lattices, so that rounding error cannot nudge them.
_STEP = 10**0.5
_MOVES = _STEP ** np.arange(-10.0, 11.0)
_MAX_BLOCK = 7
OPT = dict(share=3.0, charge=1.0, wide=2.0, hour=1.0, start=1e-3, floor=True, top=1e6, lev=0.0)


class Choice(NamedTuple):
    lambdas: Floats
    """The intercept's, then each term's."""
    gamma: float
    theta: Floats
    """A rough fit with them."""


def automatic_gamma(problem: Problem, residuals: Floats, tau: float, smoothing: str) -> float:
    """The γ whose kernel spans a set share of these (M, n) residuals, within one standard deviation of zero.

    The share falls with the number of values for each coefficient, and is smaller in the tails.
    """
    sizes = np.abs(residuals.ravel() if problem.weights is None else residuals[problem.weights > 0])
    density = np.exp(-(ndtri(tau) ** 2) / 2) / np.sqrt(2 * np.pi)
    share = OPT["share"] * density * min(problem.size / sizes.size, 0.2) ** 0.4
    rank, scale = int(share * sizes.size), problem.spread + 1e-6 * problem.magnitude
    # The floors are for records whose residuals are mostly, or all, zero.
    width = max(np.partition(sizes, rank)[rank], 1e-4 * sizes.mean(), 1e-7 * scale)
    return float(scale * 2 ** (np.round(2 * np.log2(width / scale)) / 2) / kernel_named(smoothing).deviation)


class Criterion:
    """An estimate of the loss on new days: the loss on the fitted ones, plus tr[(H + P)⁻¹·J] for the fit's freedom.

    H is the loss's curvature and J the covariance of its gradient, both at one good fit. J is summed over blocks of
    days, so that it allows for errors that go together within a day and from one day to the next.
    """

    def __init__(self, problem: Problem, penalties: Sequence[Roughness], tau: float, choice: Choice, smoothing: str):
        design, kernel = problem.design, kernel_named(smoothing)
        self._roots = []
        for part in penalties:
            root = np.zeros((problem.size, part.root.shape[1]))
            root[part.place] = part.root
            self._roots.append(design.to_inner_gradients(root))
        self._coefs = design.to_coefs(choice.theta)
        residuals = problem.values - design.apply(self._coefs)

        # Curvature is a density, which takes a wider kernel to estimate than a quantile does.
        logistic = KERNELS["logistic"]
        width = OPT["wide"] * choice.gamma * kernel.deviation / logistic.deviation
        curvature = problem.weighted(logistic.curvature(residuals, logistic.sign(residuals / width))) / (2 * width)
        self._hessian = design.hessian(curvature)

        score = problem.weighted(kernel.sign(residuals / choice.gamma) / 2 + (tau - 0.5))
        blocks = design.block_adjoints(score, int(np.clip(problem.n_days // 100, 1, _MAX_BLOCK)))
        self._descent = blocks.sum(axis=0)
        self._scatter = blocks.T @ blocks
        # A close fit leaves its scores smaller than those of new data, which are τ or τ − 1.
        self._scatter *= max(1.0, tau * (1 - tau) * problem.total_weight / max(float((score**2).sum()), 1e-300))
        self._scatter *= OPT["charge"]
        # Noise that all days share at a grid point shows in what the intercept's basis cannot follow.
        totals, level = score.sum(axis=1), design.intercept
        spare = len(totals) - round(float((level**2).sum()))
        if spare >= len(totals) / 2:
            noise = float(((totals - level @ (totals @ level)) ** 2).sum()) / spare
            split = design.n_intercept
            excess = noise - np.trace(self._scatter[:split, :split]) / split
            self._scatter[:split, :split] += OPT["hour"] * max(excess, 0) * (level.T @ level)

    def _factor(self, lambdas: Floats) -> Factor:
        roots = np.hstack([root * np.sqrt(value) for root, value in zip(self._roots, lambdas, strict=True)])
        return Factor(self._hessian, roots @ roots.T)

    def charge(self, lambdas: Floats) -> float:
        return float(np.vdot(self._factor(lambdas).inverse(), self._scatter))

    def effective_df(self, lambdas: Floats) -> float:
        return float(np.vdot(self._factor(lambdas).inverse(), self._hessian))

    def improve(self, lambdas: Floats, lowest: Floats, highest: Floats) -> Floats:
        """Better λ, one function at a time, with the loss taken as quadratic so that no fit is needed."""
        lambdas = lambdas.copy()
        for index in [*range(1, len(lambdas)), 0]:
            if self._roots[index].size:
                values = lambdas[index] * _MOVES
                change = self._along(lambdas, index)
                change[((values < lowest[index]) | (values > highest[index])) & (_MOVES != 1)] = np.inf
                # Of values that do equally well, the smoothest.
                lambdas[index] = values[np.flatnonzero(change <= change.min() + 1e-4 * self.charge_scale)[-1]]
        return lambdas

    def _along(self, lambdas: Floats, index: int) -> Floats:
        """The change in the criterion as one λ is multiplied by each of `_MOVES`, by Woodbury's identity."""
        inverse, root = self._factor(lambdas).inverse(), self._roots[index] * np.sqrt(lambdas[index])
        self.charge_scale = float(np.vdot(inverse, self._scatter))
        coefs = inverse @ (self._hessian @ self._coefs + self._descent)
        reach = inverse @ root
        shares, rotation = np.linalg.eigh(root.T @ reach)
        reach = reach @ rotation
        gains = (_MOVES[:, None] - 1) / (1 + (_MOVES[:, None] - 1) * np.clip(shares, 0, 1))
        steps = coefs - self._coefs - (gains * (coefs @ root @ rotation)) @ reach.T
        loss = ((steps @ self._hessian / 2 - self._descent) * steps).sum(axis=1)
        return loss - gains @ (reach * (self._scatter @ reach)).sum(axis=0)


def mean_loss(problem: Problem, theta: Floats, tau: float, gamma: float, smoothing: str) -> float:
    residuals = problem.values - problem.fitted(theta).T
    return float(problem.weighted(check_loss(residuals, tau, gamma, smoothing)).sum()) / problem.total_weight


def natural_lambdas(model: SplineModel, problem: Problem) -> Floats:
    """The λ at which each penalty is about as stiff as the loss, in whatever units the data has."""
    days = problem.total_weight / problem.n_points
    return np.array([part.unit for part in model.penalties]) * days / (problem.spread + 1e-6 * problem.magnitude)


def choose(
    model: SplineModel,
    problem: Problem,
    tau: float,
    smoothing: str,
    lambdas: Floats | None = None,
    least_gamma: float = 0.0,
) -> Choice:
    """Fit, revise γ and (unless given) the λ from that fit, and repeat until they settle."""
    natural, search = natural_lambdas(model, problem), lambdas is None
    lambdas = natural * OPT["start"] if lambdas is None else lambdas
    theta = least_squares(problem, model.penalty(lambdas * problem.spread))
    residuals = problem.values - problem.fitted(theta).T
    gamma = max(automatic_gamma(problem, residuals, 0.5, smoothing), least_gamma)
    for attempt in range(_ROUNDS):
        theta = solve(
            problem,
            tau,
            model.penalty(lambdas),
            gamma=gamma,
            smoothing=smoothing,
            start=theta if attempt else None,
            tolerance=SEARCH_TOLERANCE,
        ).theta
        residuals = problem.values - problem.fitted(theta).T
        before = Choice(lambdas, gamma, theta)
        gamma = max(automatic_gamma(problem, residuals, tau, smoothing), least_gamma)
        if search and gamma > before.gamma / 4.5:
            criterion = Criterion(problem, model.penalties, tau, before, smoothing)
            lambdas = criterion.improve(
                lambdas, natural * 2e-8, natural * OPT["top"] * 2 * max(1, problem.spread / gamma / 100)
            )
        if OPT.get("v"):
            print(attempt, gamma, np.log10(lambdas / natural))
        if (
            abs(np.log2(gamma / before.gamma)) < 1.25
            and np.abs(np.log10((lambdas + 1e-300) / (before.lambdas + 1e-300))).max() < 0.75
        ):
            break
    return Choice(lambdas, gamma, theta)
