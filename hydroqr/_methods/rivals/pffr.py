"""pffr: penalized function-on-function regression of the mean."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from hydroqr._core.bases import SplineBasis
from hydroqr._core.regression.reml import Reml, diagonalized
from hydroqr._core.types import Floats
from hydroqr._methods.base import Field, Fitted, Stage
from hydroqr._methods.plain.linear import TrainingDays
from hydroqr._methods.plain.published import named_surfaces, published_model, published_sizes
from hydroqr._methods.rivals.base import Rival
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

_State = tuple[TrainingDays, Fitted | None]


class Pffr(Rival):
    """Minimizes ½ Σ residual² plus the paper's penalties, with a λ for each direction of each surface, by REML."""

    honours = ("penalty",)

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        grids = () if self.options.penalty == "auto" else self.options.penalty
        if any(len(grid) > 1 and 0 in grid for grid in grids):
            raise ValueError("method='pffr' chooses by REML, which cannot weigh a λ of 0. Take 0 out of the grid.")

    def fields(self) -> dict[str, Field]:
        fields = {"lambda1": Field((), "smoothing parameter of alpha")}
        for term in self.spec.sources:
            fields[f"lambda2_{term.name}_t"] = Field((), f"smoothing parameter of beta_{term.name} along t")
            if term.grid:
                fields[f"lambda2_{term.name}_s"] = Field((), f"smoothing parameter of beta_{term.name} along s")
        return super().fields() | fields

    def prepare(self, record: Record, previous: Fitted | None) -> _State:
        return self.sample(record), previous

    def stages(self) -> Sequence[Stage]:
        return [Stage([None], self._fit, _only)]

    def _fit(self, state: _State, _: None) -> Fitted:
        sample, previous = state
        model = published_model(self.spec, sample)
        mixing, penalties = _diagonal_penalties(self.spec, sample)
        reml = Reml(model.problem, mixing, np.array(list(penalties.values())))
        if previous is not None:
            fit = reml.at(np.array([previous[name] for name in penalties], dtype=float))
        elif self.options.penalty == "auto":
            fit = reml.best()
        else:
            pairs = (np.repeat(pair, [1, len(penalties) - 1]) for pair in product(*self.options.penalty))
            fit = min(map(reml.at, pairs), key=lambda fit: fit.criterion)
        mean = named_surfaces(model, sample, fit.theta) | {"converged": fit.converged, "iterations": fit.iterations}
        fitted = self.around_mean(mean, model.problem.residuals(fit.theta))
        return fitted | dict(zip(penalties, fit.lambdas, strict=True)) | sample.counts()


def _only(_: _State, results: list[Fitted]) -> Fitted:
    return results[0]


def _diagonal_penalties(spec: Spec, sample: TrainingDays) -> tuple[Floats, dict[str, Floats]]:
    """The coordinates in which every penalty is diagonal, and each diagonal by the name of its λ."""
    (intercept, response, predictor), grid = published_sizes(spec), spec.response.grid
    roughness, functions = diagonalized(SplineBasis(grid[0], grid[-1], intercept))
    blocks: list[tuple[Floats, dict[str, Floats]]] = [(functions, {"lambda1": roughness})]
    along_t, functions_t = diagonalized(SplineBasis(grid[0], grid[-1], response))
    for term in sample.predictors:
        name = f"lambda2_{term.source.name}"
        if term.source.grid:
            along_s, functions_s = diagonalized(SplineBasis(term.grid[0], term.grid[-1], predictor))
            both = {f"{name}_t": np.tile(along_t, predictor), f"{name}_s": np.repeat(along_s, response)}
            blocks.append((np.kron(functions_s, functions_t).astype(float), both))
        else:
            blocks.append((functions_t, {f"{name}_t": along_t}))
    mixing = block_diag(*(functions for functions, _ in blocks))
    penalties: dict[str, Floats] = {}
    start = 0
    for functions, diagonals in blocks:
        stop = start + len(functions)
        penalties |= {name: np.pad(diagonal, (start, len(mixing) - stop)) for name, diagonal in diagonals.items()}
        start = stop
    return mixing, penalties
