"""fpcr and fplsr: least squares on a few components, sized by cross-validation on blocks of days."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Field, Fitted, Stage
from hydroqr._methods.plain.linear import TrainingDays
from hydroqr._methods.rivals.base import Rival, well_observed
from hydroqr._methods.rivals.expansion import Expansion, Sizes, candidate_sizes, principal_axes
from hydroqr._terms.record import Record

FOLDS = 5
MAX_PRINCIPAL = 10
MAX_PARTIAL = 20
_REVALIDATIONS = 2
_MAX_REFILLS = 1000
_REFILL_TOLERANCE = 1e-8

_Choice = TypeVar("_Choice")
Counts = tuple[int, ...]
Path = Iterator[tuple[Counts, Floats]]
"""Ever larger fits: their numbers of components, and their (score, response coordinate) coefficients."""


class _MeanComponentsState(NamedTuple):
    sample: TrainingDays
    response: Floats
    """Without holes."""
    previous: Fitted | None


class _Fit(NamedTuple):
    mean: Fitted
    residuals: Floats
    response: Floats
    """With the fit in its holes."""


class _MeanComponents(Rival):
    counted: dict[str, str]
    """The name and meaning of each of the `Counts`."""

    def fields(self) -> dict[str, Field]:
        sizes = {"n_basis": "B-splines for a predictor"} | self.counted
        return super().fields() | {name: Field((), meaning, dtype=np.int32) for name, meaning in sizes.items()}

    def prepare(self, record: Record, previous: Fitted | None) -> _MeanComponentsState:
        sample = self.sample(record)
        return _MeanComponentsState(sample, self.completed(sample.response), previous)

    def stages(self) -> Sequence[Stage]:
        return [Stage(candidate_sizes(self.options), self._validate, self._fit_best)]

    @abstractmethod
    def path(self, scores: Floats, rank: Ints, targets: Floats) -> Path:
        """The fits to centred scores and centred response coordinates, starting with that of no component."""

    def _fits(
        self, expansion: Expansion, response: Floats, rows: slice | Ints
    ) -> Iterator[tuple[Counts, Floats, Floats]]:
        """The `path` on some rows, as counts, intercept (hour) and slopes (score, hour)."""
        scores, curves = expansion.scores[rows], response[rows]
        centre, mean = scores.mean(axis=0), curves.mean(axis=0)
        intercept = expansion.intercept_basis @ ((mean * expansion.widths) @ expansion.intercept_basis)
        for counts, coefficients in self.path(scores - centre, expansion.rank, expansion.coordinates(curves - mean)):
            slopes = coefficients @ expansion.response_basis.T
            yield counts, intercept - centre @ slopes, slopes

    def _validate(self, state: _MeanComponentsState, sizes: Sizes) -> dict[tuple[Sizes, Counts], float]:
        if state.previous is not None:
            return {}
        expansion, observed = Expansion(state.sample.predictors, self.grid, sizes), state.sample.response
        errors = self._held_out_errors(expansion, observed, state.response)
        # Lines across long holes are too crude to show what the smaller components add; a fit's values do better.
        for _ in range(_REVALIDATIONS if np.isnan(observed).any() else 0):
            response = self._fit(state, expansion, _least(errors)).response
            errors = self._held_out_errors(expansion, observed, response)
        return {(sizes, counts): error for counts, error in errors.items()}

    def _held_out_errors(self, expansion: Expansion, observed: Floats, response: Floats) -> dict[Counts, float]:
        """The squared error of each size that every fold reaches."""
        rows = np.arange(len(response))
        errors: dict[Counts, list[float]] = {}
        for held in np.array_split(rows, FOLDS):
            scores, curves = expansion.scores[held], observed[held]
            for counts, intercept, slopes in self._fits(expansion, response, np.delete(rows, held)):
                errors.setdefault(counts, []).append(np.nansum((curves - intercept - scores @ slopes) ** 2))
        return {counts: sum(folds) for counts, folds in errors.items() if len(folds) == FOLDS}

    def _fit_best(self, state: _MeanComponentsState, results: list[dict[tuple[Sizes, Counts], float]]) -> Fitted:
        if state.previous is None:
            sizes, counts = _least({choice: error for result in results for choice, error in result.items()})
        else:
            [sizes] = candidate_sizes(self.options, state.previous["n_basis"])
            counts = tuple(int(state.previous[name]) for name in self.counted)
        fit = self._fit(state, Expansion(state.sample.predictors, self.grid, sizes), counts)
        chosen = {"n_basis": sizes[2]} | dict(zip(self.counted, counts, strict=True))
        return self.around_mean(fit.mean, fit.residuals) | state.sample.counts() | chosen

    def _fit(self, state: _MeanComponentsState, expansion: Expansion, wanted: Counts) -> _Fit:
        """Refill the holes from the fit until it settles, which gives them no weight (the EM algorithm)."""
        observed, response = state.sample.response, state.response.copy()
        holes = np.isnan(observed) & well_observed(observed)
        allowed = _REFILL_TOLERANCE * response.std() + 1e-14 * np.abs(response).max()
        converged, iterations = False, 0
        while not converged and iterations < _MAX_REFILLS:
            *_, (_, intercept, slopes) = _up_to(wanted, self._fits(expansion, response, slice(None)))
            curves = intercept + expansion.scores @ slopes
            converged = np.abs(curves - response)[holes].max(initial=0) <= allowed
            response[holes] = curves[holes]
            iterations += 1
        mean = expansion.surfaces(intercept, slopes) | {"converged": converged, "iterations": iterations}
        return _Fit(mean, observed - curves, response)


def _least(errors: dict[_Choice, float]) -> _Choice:
    """The first of the choices that tie for the least error, so that round-off does not choose."""
    bound = min(errors.values()) * (1 + 1e-9)
    return next(choice for choice, error in errors.items() if error <= bound)


def _up_to(wanted: Counts, fits: Iterator[tuple[Counts, Floats, Floats]]) -> Iterator[tuple[Counts, Floats, Floats]]:
    """The fits no larger than `wanted`. Other days than those that chose it may not reach that size."""
    for fit in fits:
        if all(count <= most for count, most in zip(fit[0], wanted, strict=True)):
            yield fit
        if fit[0] == wanted:
            return


class Fpcr(_MeanComponents):
    """Functional principal component regression: the response's leading scores on each term's."""

    counted = {  # noqa: RUF012
        "n_components": "principal components of each predictor",
        "n_response_components": "principal components of the response",
    }

    def path(self, scores: Floats, rank: Ints, targets: Floats) -> Path:
        axes = principal_axes(targets)[:, :MAX_PRINCIPAL]
        coefficients = np.zeros((scores.shape[1], targets.shape[1]))
        yield (0, 0), coefficients.copy()
        for count in range(1, min(MAX_PRINCIPAL, rank.max(initial=-1) + 1) + 1):
            used = rank < count
            coefficients[used] = np.linalg.lstsq(scores[:, used], targets, rcond=1e-10)[0]
            for kept in range(1, axes.shape[1] + 1):
                yield (count, kept), coefficients @ axes[:, :kept] @ axes[:, :kept].T


class Fplsr(_MeanComponents):
    """Functional partial least squares: β in the Krylov space of the covariance and the cross-covariance."""

    counted = {"n_components": "partial least squares components"}  # noqa: RUF012

    def path(self, scores: Floats, rank: Ints, targets: Floats) -> Path:
        # Such a β is the cross-covariance times one number for each principal axis, and conjugate gradients find
        # those numbers. Run on whole matrices, they would let round-off lead out of the Krylov space.
        left, lengths, axes = np.linalg.svd(scores, full_matrices=False)
        cross = lengths[:, None] * (left.T @ targets)
        sizes = np.linalg.norm(cross, axis=1)
        shapes = cross / np.where(sizes > 0, sizes, 1)[:, None]
        solution = np.zeros_like(sizes)
        yield (0,), np.zeros((scores.shape[1], targets.shape[1]))
        directions: list[Floats] = []
        for count in range(1, MAX_PARTIAL + 1):
            direction = sizes - lengths**2 * solution
            if np.linalg.norm(direction) <= 1e-9 * np.linalg.norm(sizes):
                return
            # Orthogonality is soon lost on such uneven spectra, unless it is restored twice.
            for earlier in directions * 2:
                direction = direction - earlier * (earlier @ (lengths**2 * direction))
            directions.append(direction / np.linalg.norm(lengths * direction))
            solution = solution + directions[-1] * (directions[-1] @ sizes)
            yield (count,), axes.T @ (solution[:, None] * shapes)
