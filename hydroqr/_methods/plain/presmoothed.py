"""Fit any linear method to smoothed predictor curves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.smoother import gcv_smoother
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted, Method, Stage
from hydroqr._methods.plain.linear import LinearMethod, integration_weights
from hydroqr._terms.record import Record
from hydroqr._terms.windows import fill_holes, gap_steps


class _PresmoothedState(NamedTuple):
    inner: Any
    folds: dict[str, Floats]
    """For each surface, the matrix that turns its effect on smoothed curves into one on raw curves."""


class Presmoothed(Method):
    """The smoother is linear, so it is folded into β, and prediction takes raw curves.

    The response stays raw: the quantiles of smoothed curves would be too narrow for new readings.
    """

    def __init__(self, inner: Method) -> None:
        super().__init__(inner.spec, inner.lead_day)
        if not isinstance(inner, LinearMethod) or not any(term.grid for term in self.spec.sources):
            raise ValueError(
                "presmooth=True smooths the curves named in x, and this model has none. "
                "Name a curve, as in x='X' or x=Lag('flow'), or leave presmooth out."
            )
        self.inner = inner

    def axes(self) -> dict[str, Axis]:
        return self.inner.axes()

    def fields(self) -> dict[str, Field]:
        return self.inner.fields()

    def prepare(self, record: Record, previous: Fitted | None) -> _PresmoothedState:
        terms, folds = dict(record.terms), {}
        for term in self.spec.sources:
            if term.grid and term.name in terms:
                curves = fill_holes(terms[term.name], gap_steps(self.options.max_gap, term.points))
                smoother = gcv_smoother(curves[~np.isnan(curves).any(axis=1)], np.array(term.grid))
                widths = integration_weights(term)
                terms[term.name], folds[f"beta_{term.name}"] = curves @ smoother, widths[:, None] * smoother / widths
        return _PresmoothedState(self.inner.prepare(replace(record, terms=terms), previous), folds)

    def stages(self) -> Sequence[Stage]:
        *first, last = (
            Stage(stage.jobs, partial(_run, stage.run), partial(_merge, stage.merge)) for stage in self.inner.stages()
        )
        return [*first, last._replace(merge=partial(_fold, last.merge))]

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        return self.inner.predict(fitted, record, origins)


def _run(run: Callable[[Any, Any], Any], state: _PresmoothedState, job: Any) -> Any:
    return run(state.inner, job)


def _merge(merge: Callable[[Any, list[Any]], Any], state: _PresmoothedState, results: list[Any]) -> _PresmoothedState:
    return state._replace(inner=merge(state.inner, results))


def _fold(
    merge: Callable[[_PresmoothedState, list[Any]], _PresmoothedState], state: _PresmoothedState, results: list[Any]
) -> Fitted:
    fitted = dict(merge(state, results).inner)
    return fitted | {name: fitted[name] @ fold for name, fold in state.folds.items()}
