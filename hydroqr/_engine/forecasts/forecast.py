"""Forecast what follows each gauge's latest reading."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._core.remarks import FLAGS, Flag, Remark, status_of
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._engine.execution.graph import run_cases, stays_lazy
from hydroqr._engine.execution.plans import Call, Case
from hydroqr._engine.execution.work import STATUS_OUTPUTS, Output
from hydroqr._engine.forecasts.deadline import Deadline
from hydroqr._engine.forecasts.issue_times import Start, end_of, expected_starts, fixed_origin, latest_start
from hydroqr._engine.forecasts.predict import label_forecast
from hydroqr._engine.forecasts.rated import RATING, reported, with_flows
from hydroqr._engine.inputs.network import Reader
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.inputs.times import Clock, steps_of, time_coords
from hydroqr._engine.models.matching import fits_of, match, remarks_of_fit
from hydroqr._engine.models.model import describing, shared_coords, written_units
from hydroqr._engine.models.opening import OpenModel, open_model
from hydroqr._engine.models.selections import among_all_quantiles
from hydroqr._methods.bands import Bands, as_bands, floor_of, ordered
from hydroqr._methods.base import Fitted, Method, places_of
from hydroqr._methods.prepared import Report
from hydroqr._terms.record import Record
from hydroqr._terms.windows import known_until, steps_since_reading

LAST_READING = "last_reading"


class Issued(NamedTuple):
    """One gauge's forecast, and what it was made from."""

    method: Method
    fitted: Fitted
    record: Record
    origin: int
    quantiles: Floats
    """(quantile, step)."""
    gap: int
    """How many of those steps come before the origin."""


class Extra(NamedTuple):
    """More hydrographs to make from each gauge's forecast, such as the members of an ensemble."""

    sizes: Mapping[str, int]
    make: Callable[[Issued], Floats]
    """(hydrograph, step), with these dimensions flattened."""


@among_all_quantiles
def forecast(
    model: xr.Dataset,
    ds: xr.Dataset,
    *,
    band: str,
    adapt: object,
    issue_time: Any,
    screen: object,
    max_age: float | None = None,
) -> xr.Dataset:
    opened = open_model(model, screen)
    return issue_forecast(opened, ds, band=band, adapt=adapt, issue_time=issue_time, max_age=max_age)[0]


def issue_forecast(
    opened: OpenModel,
    ds: xr.Dataset,
    *,
    band: str,
    adapt: object,
    issue_time: Any,
    max_age: float | None = None,
    extra: Extra | None = None,
) -> list[xr.Dataset]:
    """The forecast, and then any ``extra`` that is made from it."""
    spec, methods, points = opened.spec, opened.methods, opened.spec.response.points
    bands = Bands.of(methods[0], band, adapt)
    network = match(opened, ds, ordered=True, live=True)
    clock = Clock.of(network.calendar, spec.response)
    fixed = fixed_origin(methods[0], network, clock, issue_time)
    lazy = stays_lazy(*network.arrays.values())
    starts = [Start(fixed, fixed)] if fixed is not None else expected_starts(methods[0], network, clock, ds)
    rows = np.unique(np.concatenate([_steps_shown(start, opened.lead_days, points) // points for start in set(starts)]))
    newest = max(start.origin for start in starts)

    deadline = Deadline.of(max_age, clock, ds, issue_time)
    plan = _Forecast(network.reader, methods, opened.lead_days, clock, bands, fixed, newest, rows, extra, deadline)
    sizes = {"quantiles": {"quantile": len(spec.options.quantiles)}, **({"extra": extra.sizes} if extra else {})}
    outputs = {
        **with_flows(spec, {name: Output((*own.values(), len(rows), points)) for name, own in sizes.items()}),
        **STATUS_OUTPUTS,
        LAST_READING: Output(()),
        "issued": Output((), "datetime64[ns]"),
    }
    arrays = run_cases(network, plan, outputs, "forecast", solves=False)
    lateness = Flag.STALE | Flag.OVERDUE | Flag.UNGAUGED
    if not lazy and (stale := np.count_nonzero(np.asarray(arrays[FLAGS]) & lateness == Flag.STALE)):
        gauges = f"{stale} of {network.n_cases} gauges {'is' if stale == 1 else 'are'} stale"
        warn(f"{gauges}. Each forecast starts at its gauge's own last reading: see 'status'.")

    coords = shared_coords(spec, []) | {spec.day_dim: xr.Variable(spec.day_dim, network.calendar.labels(rows))}
    if clock:
        valid = xr.Variable((spec.day_dim, spec.response.dim), clock.time_of(steps_of(rows, points)))
        coords |= time_coords(valid, xr.Variable(tuple(network.sizes), arrays["issued"]))

    def labelled(kind: str) -> xr.Dataset:
        dims = tuple(sizes[kind])
        own = {name: coord for name, coord in coords.items() if name in dims or name != "quantile"}
        result = label_forecast(spec, network, arrays, dims, own, ds, opened.described, kind)
        described = describing("the last reading that the forecast trusts", written_units(spec.response.units))
        return result.assign({LAST_READING: (tuple(network.sizes), arrays[LAST_READING], described)})

    quantiles, *drawn = map(labelled, sizes)
    return [quantiles.assign_attrs(band=band), *drawn]


def _steps_shown(start: Start, lead_days: Ints, points: int) -> Ints:
    gap = np.arange(start.read_until if 1 in lead_days else start.origin, start.origin)
    return np.concatenate([gap, start.origin + steps_of(lead_days - 1, points).ravel()])


@dataclass(frozen=True)
class _Forecast:
    reader: Reader
    methods: Sequence[Method]
    lead_days: Ints
    clock: Clock | None
    bands: Bands
    fixed_origin: int | None
    newest_origin: int
    rows: Ints
    """The days of the result."""
    extra: Extra | None
    deadline: Deadline | None

    def __call__(self, call: Call, case: Any) -> Any:
        return call(self.forecast, case)

    def forecast(self, case: Case) -> dict[str, Any]:
        fits, record = fits_of(case), self.reader(case)
        first, prepared = self.methods[0], self.methods[0].prepared(fits[0], record, live=True)
        start, record = self._start(record, prepared.record), prepared.record
        origin, pairs = start.origin, list(zip(self.methods, fits, strict=True))
        steps = _steps_shown(start, self.lead_days, record.points)
        gap, horizon, missing, remarks = self._quantiles(pairs, record, origin)
        n_quantiles, taken = len(horizon), steps_of(places_of(self.lead_days, self.methods), record.points).ravel()
        if np.isnan(horizon[:, taken]).all():
            raise FitError(self._missing_inputs(origin, missing))
        gap = gap[:, gap.shape[1] - (len(steps) - len(taken)) :]
        values = np.hstack([gap, horizon])
        if self.extra:
            values = np.vstack([values, self.extra.make(Issued(first, fits[0], record, origin, values, gap.shape[1]))])
        values = values[:, np.append(np.arange(gap.shape[1]), gap.shape[1] + taken)]

        report, shown = prepared.report(np.array([origin])), np.isin(steps // record.points, self.rows)
        result = self._placed(report, values[:, None, shown], steps[shown], record.points)

        remarks = self._lateness(record, origin, whole=bool(shown[gap.shape[1] :].all())) + remarks
        if (blank := np.isnan(values[0])).any():
            since = self._moment(int(steps[blank][0]) + 1)
            lack = f"{blank.sum()} of {len(blank)} steps are missing, from {since}, for want of {missing!r}"
            remarks.append(Remark.of(Flag.PARTIAL, lack))
        remarks += first.beyond_the_record(fits[0], record, origin, values[middle_of(first.quantiles)])
        for method, fitted in pairs:
            remarks += method.remarks(fitted, record, np.array([origin]), live=True)
        remarks = prepared.doubts(np.array([origin])) + remarks
        remarks += report.remarks(values[:n_quantiles, None], live=True)
        result |= {RATING: report.rating_text()} | status_of(remarks + remarks_of_fit(fits))
        last = np.full((1, 1, 1), first.last_reading(fits[0], record, origin))
        result[LAST_READING] = report.response(last, np.array([0.5])).item()
        return result | ({"issued": self.clock.time_of(np.array(start.read_until - 1))} if self.clock else {})

    def _placed(self, report: Report, values: Floats, steps: Ints, points: int) -> dict[str, Any]:
        """From the quantiles and then the extra hydrographs, over these steps, to the outputs."""
        taus, placed = self.methods[0].quantiles, {}
        kinds: dict[str, tuple[Floats, Floats | None, Iterable[int]]] = {"quantiles": (values[: len(taus)], taus, [-1])}
        if self.extra:
            extra, sizes = values[len(taus) :], self.extra.sizes
            kinds["extra"] = extra, np.resize(taus, len(extra)) if "quantile" in sizes else None, sizes.values()
        for kind, (hydrographs, levels, shape) in kinds.items():
            for name, found in reported(report, kind, hydrographs, levels).items():
                days = np.full((len(found), len(self.rows), points), np.nan)
                days[:, np.searchsorted(self.rows, steps // points), steps % points] = found[:, 0]
                placed[name] = days.reshape(*shape, *days.shape[1:])
        return placed

    def _start(self, record: Record, prepared: Record) -> Start:
        if self.fixed_origin is not None:
            return Start(self.fixed_origin, self.fixed_origin)
        first = self.methods[0]
        timekeepers = {each.name: record.terms[each.name] for each in first.timekeepers if each.name in record.terms}
        start = latest_start(first, record.response, timekeepers)
        if first.stand_in and first.stand_in not in timekeepers:
            # Rain that is its own forecast does not tell the time, so the other gauges must.
            now = min(self.newest_origin, end_of(record.terms[first.stand_in], first))
            if now and first.does_without_readings(now - start.origin if start else np.inf):
                return Start(now, now)
        if start is None:
            name = self.reader.spec.response.variable
            raise FitError(f"{name!r} has no readings. Check the period that you selected")
        # A recorded flow may go on where the stage has stopped.
        read_until = max(start.read_until, known_until(prepared.response))
        return Start(read_until if first.carries(start.origin - read_until) else start.origin, start.origin)

    def _quantiles(
        self, pairs: Sequence[tuple[Method, Fitted]], record: Record, origin: int
    ) -> tuple[Floats, Floats, str | None, list[Remark]]:
        """Those since the last reading and those of the horizon, what any of them lacks, and what was made up for."""
        (first, fitted), origins = pairs[0], np.array([origin])
        spans = [self.bands.issue(*pair, record, origins)[:, 0] for pair in pairs]
        horizon = np.concatenate(spans, axis=1)
        if (completed := first.filled_in(fitted, record, origin)) is None:
            lacking = (pair for pair, span in zip(pairs, spans, strict=True) if np.isnan(span).any())
            missing = next((method.missing_input(own, record, origin) for method, own in lacking), None)
            return horizon[:, :0], horizon, missing, []
        made_up = as_bands(first, fitted, completed.horizon[:, None], origins, self.bands.kind)[:, 0]
        horizon[:, completed.whole_until :] = made_up[:, completed.whole_until :]
        return ordered(completed.gap, floor_of(fitted)), horizon, None, completed.remarks

    def _lateness(self, record: Record, origin: int, *, whole: bool) -> list[Remark]:
        """``whole`` is whether the result has room for all of this gauge's horizon."""
        first, read_until = self.methods[0], origin - int(steps_since_reading(record.response, np.array([origin]))[0])
        # A site with no readings is as late as its weather.
        read_until = read_until or origin
        if self.deadline and (overdue := self.deadline.missed_by(read_until)):
            return [overdue]
        if first.carries(origin - read_until) or first.does_without_readings(origin - read_until):
            return [
                Remark.of(Flag.STALE, f"the last reading is at {self._moment(read_until)}; since then it is estimated")
            ]
        last = f"{'the last reading is' if first.any_hour else 'the last whole day ends'} at {self._moment(origin)}"
        if self.newest_origin - origin >= record.points:
            return [Remark.of(Flag.STALE, last)]
        return [] if whole else [Remark.of(Flag.CUT, f"{last}; load the data for all that follows")]

    def _moment(self, origin: int) -> str:
        return str(self.clock.time_of(np.array(origin - 1)))[:16] if self.clock else f"step {origin - 1}"

    def _missing_inputs(self, origin: int, variable: str | None) -> str:
        spec = self.reader.spec
        variable = variable or spec.response.variable
        lags = {term.lag for term in spec.sources if term.variable == variable}
        advice = f"The data must hold {variable!r} for the days forecast" if 0 in lags else "Try an earlier issue_time"
        advice += ", and the day before" * (0 in lags and len(lags) > 1)
        return (
            f"its inputs are missing around {self._moment(origin)}: {variable!r}, beyond what max_gap fills. {advice}"
        )
