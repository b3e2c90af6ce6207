"""Calibrate any method on blocks of days that it was not fitted to."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.calibration import block_folds
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import calibrate, calibration_fields, end_of_training, floor_of
from hydroqr._methods.base import Axis, Field, Fitted, Method, Stage
from hydroqr._terms.record import Record

FOLDS = 4


class _CalibratedState(NamedTuple):
    inner: Any
    record: Record
    previous: Fitted | None


class Calibrated(Method):
    def __init__(self, inner: Method) -> None:
        super().__init__(inner.spec, inner.lead_day)
        self.inner = inner
        self.any_hour = inner.any_hour

    @property
    def memory(self) -> int:
        return self.inner.memory

    @property
    def reads_response(self) -> bool:
        return self.inner.reads_response

    def axes(self) -> dict[str, Axis]:
        return self.inner.axes()

    def fields(self) -> dict[str, Field]:
        return self.inner.fields() | self._own_fields()

    def prepare(self, record: Record, previous: Fitted | None) -> _CalibratedState:
        return _CalibratedState(self.inner.prepare(record, previous), record, previous)

    def stages(self) -> Sequence[Stage]:
        inner = [Stage(s.jobs, partial(_run_inner, s.run), partial(_merge_inner, s.merge)) for s in self.inner.stages()]
        return [*inner, Stage(range(FOLDS), self._hold_out, self._calibrate)]

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        return self.inner.predict(fitted, record, origins) + fitted["calibration"][:, None]

    def _own_fields(self) -> dict[str, Field]:
        return calibration_fields(self.spec.response.units, self.spec.response.units)

    def _hold_out(self, state: _CalibratedState, fold: int) -> tuple[Ints, Floats] | None:
        if state.previous is not None:
            return None
        record = state.record
        days = np.flatnonzero(~np.isnan(record.response).all(axis=1) & (record.counts > 0))
        days = days[block_folds(days, FOLDS) == fold]
        counts = record.counts.copy()
        counts[days] = 0
        fitted = self.inner.fit(record.counted(counts), state.inner)
        return days, self.inner.predict(fitted, record, record.day_origins(self.lead_day)[days])

    def _calibrate(self, state: _CalibratedState, folds: list[Any]) -> Fitted:
        if state.previous is not None:
            return state.inner | {name: state.previous[name] for name in self._own_fields()}
        observed = state.record.response[np.concatenate([days for days, _ in folds])]
        held_out = np.concatenate([forecast for _, forecast in folds], axis=1)
        rule = calibrate(held_out, observed, self.quantiles, 1.0, floor_of(state.inner))
        return state.inner | rule | end_of_training(state.record)


def _run_inner(run: Callable[[Any, Any], Any], state: _CalibratedState, job: Any) -> Any:
    return run(state.inner, job)


def _merge_inner(
    merge: Callable[[Any, list[Any]], Any], state: _CalibratedState, results: list[Any]
) -> _CalibratedState:
    return state._replace(inner=merge(state.inner, results))
