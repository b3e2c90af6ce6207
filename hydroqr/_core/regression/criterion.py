"""An estimate of a quantile fit's loss on new days, as a function of its smoothing parameters."""

import numpy as np

from hydroqr._core.linalg import Factor
from hydroqr._core.losses import KERNELS, kernel_named
from hydroqr._core.regression.splines import SplineModel
from hydroqr._core.types import Floats

# Blocks of days grow with the record, up to a fortnight.
_MIN_BLOCKS, _LONGEST_BLOCK = 30, 14
# Too little smoothing does more harm than too much.
_CAUTION = 1.25
# A λ moves in steps of half a decade.
_MOVES = 10 ** (np.arange(-12, 13) / 2)


def block_length(n_days: int) -> int:
    """The days in a block, beyond which errors are taken to be independent."""
    return int(np.clip(n_days // _MIN_BLOCKS, 1, _LONGEST_BLOCK))


class Criterion:
    """The loss on the fitted days plus a charge for the fit's freedom, tr[(H + P)⁻¹·J], as in Takeuchi's criterion.

    H is the loss's curvature and J the covariance of its gradient, both taken at the one fit that is given. J is
    summed over blocks of days, so it allows for errors that go together within a day and from one day to the next.
    """

    def __init__(
        self, model: SplineModel, tau: float, lambdas: Floats, gamma: float, theta: Floats, smoothing: str
    ) -> None:
        problem, design, kernel = model.problem, model.problem.design, kernel_named(smoothing)
        self._roots = [model.inner_columns(part.place, part.root) for part in model.penalties]
        self._coefs = design.to_coefs(theta)
        residuals = problem.values - design.apply(self._coefs)

        # Curvature is a density, which takes a wider kernel to estimate than a quantile does.
        logistic = KERNELS["logistic"]
        width = 2 * gamma * kernel.deviation / logistic.deviation
        x = residuals / width
        curvature = problem.weighted(logistic.curvature(x, logistic.sign(x)) + 1e-12) / (2 * width)
        self._hessian = design.hessian(curvature)

        score = problem.weighted(kernel.sign(residuals / gamma) / 2 + (tau - 0.5))
        blocks = design.block_adjoints(score, block_length(problem.n_days))
        self._descent, self._scatter = blocks.sum(axis=0), blocks.T @ blocks
        # A fit shrinks its own scores by their leverage. Those of new data can be no larger than τ and τ − 1.
        leverage = np.vdot(self._inverse(lambdas), self._hessian) * ((curvature / curvature.sum()) ** 2).sum()
        largest = tau * (1 - tau) * problem.total_weight / max(float((score**2).sum()), 1e-100)
        inflation = _CAUTION * max(1.0, min(1 / max(1 - float(leverage), 0.01), largest))
        self._scatter *= inflation
        self._blocks = blocks * np.sqrt(inflation)
        self._add_shared_noise(score.sum(axis=1), design.intercept)

    def _add_shared_noise(self, totals: Floats, basis: Floats) -> None:
        """Noise that all days share at a grid point shows in what the intercept's orthonormal basis cannot follow."""
        size = basis.shape[1]
        spare = len(totals) - size
        if spare >= size:
            noise = _CAUTION * float(((totals - basis @ (totals @ basis)) ** 2).sum()) / spare
            block = self._scatter[:size, :size]
            block += max(noise - float(block.trace()) / size, 0) * np.eye(size)

    def _inverse(self, lambdas: Floats) -> Floats:
        roots = np.hstack([root * np.sqrt(value) for root, value in zip(self._roots, lambdas, strict=True)])
        return Factor(self._hessian, roots @ roots.T).inverse()

    def charge(self, lambdas: Floats) -> float:
        return float(np.vdot(self._inverse(lambdas), self._scatter))

    def block_charges(self, lambdas: Floats) -> Floats:
        """Each block's part of the charge, without that for the noise that all days share."""
        return (self._blocks @ self._inverse(lambdas) * self._blocks).sum(axis=1)

    def improve(self, lambdas: Floats, lowest: Floats, highest: Floats) -> tuple[Floats, float]:
        """Better λ, found one at a time with no further fit, and their gain as a share of the charge."""
        lambdas, gain = lambdas.copy(), 0.0
        for index in [*range(1, len(lambdas)), 0]:
            inverse = self._inverse(lambdas)
            charge = float(np.vdot(inverse, self._scatter)) or 1.0
            shares, shapes = _diagonalize(inverse, self._roots[index] * np.sqrt(lambdas[index]))
            extra = _MOVES[:, None] - 1
            losses, reliefs = self._stiffen(inverse, shapes, extra / (1 + extra * np.clip(shares, 0, 1)))
            values, change = lambdas[index] * _MOVES, (losses - reliefs) / charge
            change[((values < lowest[index]) | (values > highest[index])) & (_MOVES != 1)] = np.inf
            # Of the values that do as well as the best, the nearest.
            good = np.flatnonzero(change <= change.min() + 1e-3)
            best = good[np.abs(np.log(_MOVES[good])).argmin()]
            lambdas[index], gain = values[best], gain + float(change[_MOVES == 1][0] - change[best])
        return lambdas, gain

    def worth(self, model: SplineModel, lambdas: Floats) -> Floats:
        """For each term, the loss that it saves over the charge that it brings."""
        inverse, ratios = self._inverse(lambdas), []
        for part in model.penalties[1:]:
            columns = model.inner_columns(part.place, np.eye(len(part.matrix)))
            shares, shapes = _diagonalize(inverse, np.linalg.qr(columns)[0])
            # What the penalty has pinned to zero already needs no more.
            removal = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 1e-11 * shares.max())
            losses, reliefs = self._stiffen(inverse, shapes, np.array([0 * removal, removal]))
            ratios.append((losses[1] - losses[0]) / max(reliefs[1], 1e-300))
        return np.array(ratios)

    def _stiffen(self, inverse: Floats, shapes: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The loss, taken as quadratic, and the fall in the charge, under more penalty on `shapes`.

        By Woodbury's identity, each row of `gains` takes reach·diag(gains)·reachᵀ off the inverse.
        """
        coefs, reach = inverse @ (self._hessian @ self._coefs + self._descent), inverse @ shapes
        steps = coefs - self._coefs - (gains * (coefs @ shapes)) @ reach.T
        losses = ((steps @ self._hessian / 2 - self._descent) * steps).sum(axis=1)
        return losses, gains @ (reach * (self._scatter @ reach)).sum(axis=0)


def _diagonalize(inverse: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Rotate the columns until the quadratic form of `inverse` in them is diagonal: that diagonal, and the columns."""
    diagonal, rotation = np.linalg.eigh(columns.T @ inverse @ columns)
    return diagonal, columns @ rotation
