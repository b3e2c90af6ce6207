"""Forecast from a saved model in which each day ahead was a fit of its own."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from hydroqr._core.remarks import Remark
from hydroqr._core.types import Bools, FitError, Floats, Ints
from hydroqr._methods.bands import NONNEGATIVE, calibration_fields, floor_of
from hydroqr._methods.base import Axis, Field, Fitted, Method, Stage
from hydroqr._methods.beyond import Range, beyond_range
from hydroqr._methods.format1.drivers import SIGNAL_DAYS, has_driver
from hydroqr._methods.format1.history import MEMORY_DAYS, DayPast, has_history, steps_since_reading
from hydroqr._methods.format1.layout import DayLayout
from hydroqr._methods.format1.scaling import Scaling
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

ISSUED = ("at the end of a day", "within a day")
BATCH = 4000
"""Origins predicted at once, which bounds the memory."""


class DayByDayForecaster(Method):
    any_hour = True

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        self.layout = DayLayout(spec, lead_day)

    @property
    def memory(self) -> int:
        return max(MEMORY_DAYS, super().memory + SIGNAL_DAYS)

    @property
    def reads_response(self) -> bool:
        return True

    def axes(self) -> dict[str, Axis]:
        axes = self.layout.axes() | Scaling.axes(self.spec)
        return axes | ({"issued": Axis(ISSUED, "when a forecast is issued")} if self.options.calibrate else {})

    def fields(self) -> dict[str, Field]:
        fields = self.layout.fields() | Scaling.fields(self.spec) | super().fields() | {"nonnegative": NONNEGATIVE}
        if self.options.calibrate:
            fields |= calibration_fields(self.spec.response.units, "1", ("issued",))
        return fields

    def beyond_the_record(self, fitted: Fitted, record: Record, origin: int, median: Floats) -> list[Remark]:
        """Format 1 kept the highest reading, and not the lowest."""
        transform = Scaling.read(fitted, ()).river.transform
        known = Range(-np.inf, transform.unit, transform.unit * transform.ceiling)
        remark = beyond_range(known, self.last_reading(fitted, record, origin), median, self.spec.response.units)
        return [remark] if remark else []

    def prepare(self, record: Record, previous: Fitted | None) -> NoReturn:
        raise FitError("a river forecaster saved as format 1 can forecast, but cannot be refitted. Fit it again first")

    def stages(self) -> Sequence[Stage]:
        return ()

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = self._from_origins(fitted, record, origins)
        # Where the latest readings are missing, a forecast from the last real one knows its own uncertainty.
        # The filled readings then serve only for the final hours, which that forecast does not reach.
        late = steps_since_reading(record, origins) * ~np.isnan(forecast[0, :, 0])
        for steps in np.unique(late[late > 0]):
            rows = np.flatnonzero(late == steps)
            earlier = self._from_origins(fitted, record, origins[rows] - steps)[..., steps:]
            forecast[:, rows, :-steps] = np.where(np.isnan(earlier), forecast[:, rows, :-steps], earlier)
        return forecast

    def _from_origins(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = np.full((len(self.quantiles), len(origins), record.points), np.nan)
        ready = np.flatnonzero(self._has_inputs(record, origins))
        scaling = Scaling.read(fitted, record.terms)
        for start in range(0, len(ready), BATCH):
            batch = ready[start : start + BATCH]
            past, values = self.layout.values(record, origins[batch], scaling)
            forecast[:, batch] = self.layout.flows(fitted, past, values, floor_of(fitted))
            if self.options.calibrate:
                shifts = fitted["calibration"][_issued(origins[batch], record.points)].transpose(1, 0, 2)
                forecast[:, batch] += shifts * self._shift_unit(past)
        return forecast

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        kinds = _issued(origins, len(self.grid))
        return fitted["curve_factor"][kinds].T[..., None], fitted["curve_margin"][kinds].T[..., None]

    def _has_inputs(self, record: Record, origins: Ints) -> Bools:
        ready = has_history(record, origins, self.options.max_gap)
        for term in self.spec.sources:
            if term.name in record.terms:
                ready &= has_driver(record, term, origins, self.lead_day, self.options.max_gap)
        return ready

    def _shift_unit(self, past: DayPast) -> Floats:
        transform = past.scales.transform
        flow = np.abs(transform.inverse(past.last)).clip(0.1 * transform.unit, transform.unit)
        return (past.scales.least_pace * transform.flow_per_step(flow))[:, None] * self.layout.growth


def _issued(origins: Ints, points: int) -> Ints:
    """Each origin's place in `ISSUED`."""
    return (origins % points > 0).astype(np.int64)
