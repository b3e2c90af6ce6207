"""Forecast what follows each gauge's latest reading."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._core.remarks import FLAGS, Flag, Remark, status_of
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._engine.execution.graph import each_case, run_cases, stays_lazy
from hydroqr._engine.execution.plans import Call, Case
from hydroqr._engine.execution.work import STATUS_OUTPUTS, Output
from hydroqr._engine.forecasts.deadline import Deadline
from hydroqr._engine.forecasts.predict import label_forecast
from hydroqr._engine.inputs.network import RESPONSE, Network, Reader
from hydroqr._engine.inputs.times import Clock, require_any_hour, steps_of, time_coords
from hydroqr._engine.models.matching import fits_of, match, remarks_of_fit
from hydroqr._engine.models.model import describing, shared_coords, written_units
from hydroqr._engine.models.opening import OpenModel, open_model
from hydroqr._methods.bands import Bands
from hydroqr._methods.base import Fitted, Method, places_of
from hydroqr._terms.record import Record
from hydroqr._terms.windows import gap_steps, steps_since_reading

LAST_READING = "last_reading"


class Members(NamedTuple):
    """How to turn one gauge's (quantile, step) forecast into an ensemble."""

    size: int
    draw: Callable[[Fitted, Floats], Floats]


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
    members: Members | None = None,
) -> list[xr.Dataset]:
    """The forecast, and then any ``members`` that are drawn from it."""
    spec, methods, points = opened.spec, opened.methods, opened.spec.response.points
    bands = Bands.of(methods[0], band, adapt)
    network = match(opened, ds, ordered=True)
    clock = Clock.of(network.calendar, spec.response)
    fixed = _fixed_origin(methods[0], network, clock, issue_time)
    lazy = stays_lazy(*network.arrays.values())
    origins = np.array([fixed]) if fixed is not None else _expected_origins(methods[0], network, clock, ds)
    rows = np.unique((origins[:, None, None] + steps_of(opened.lead_days - 1, points)) // points)

    deadline = Deadline.of(max_age, clock, ds, issue_time)
    plan = _Forecast(
        network.reader, methods, opened.lead_days, clock, bands, fixed, int(origins.max()), rows, members, deadline
    )
    sizes = {"quantile": len(spec.options.quantiles)} | ({"member": members.size} if members else {})
    outputs = {
        **{dim: Output((size, len(rows), points)) for dim, size in sizes.items()},
        **STATUS_OUTPUTS,
        LAST_READING: Output(()),
        "issued": Output((), "datetime64[ns]"),
    }
    arrays = run_cases(network, plan, outputs, "forecast", solves=False)
    if not lazy and (stale := np.count_nonzero(np.asarray(arrays[FLAGS]) & (Flag.STALE | Flag.OVERDUE) == Flag.STALE)):
        gauges = f"{stale} of {network.n_cases} gauges {'is' if stale == 1 else 'are'} stale"
        warn(f"{gauges}. Each forecast starts at its gauge's own last reading: see 'status'.")

    coords = shared_coords(spec, []) | {spec.day_dim: xr.Variable(spec.day_dim, network.calendar.labels(rows))}
    if clock:
        valid = xr.Variable((spec.day_dim, spec.response.dim), clock.time_of(steps_of(rows, points)))
        coords |= time_coords(valid, xr.Variable(tuple(network.sizes), arrays["issued"]))

    def labelled(dim: str) -> xr.Dataset:
        own = {name: coord for name, coord in coords.items() if name == dim or name not in sizes}
        result = label_forecast(spec, network, arrays | {"values": arrays[dim]}, (dim,), own, ds, opened.described)
        described = describing("the last reading that the forecast trusts", written_units(spec.response.units))
        return result.assign({LAST_READING: (tuple(network.sizes), arrays[LAST_READING], described)})

    quantiles, *drawn = map(labelled, sizes)
    return [quantiles.assign_attrs(band=band), *drawn]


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
    members: Members | None
    deadline: Deadline | None

    def __call__(self, call: Call, case: Any) -> Any:
        return call(self.forecast, case)

    def forecast(self, case: Case) -> dict[str, Any]:
        fits, record = fits_of(case), self.reader(case)
        origin = _latest_origin(self.methods[0], record.response) if self.fixed_origin is None else self.fixed_origin
        if origin is None:
            raise FitError(
                f"{self.reader.spec.response.variable!r} has no readings. Check the period that you selected"
            )
        origins, pairs = np.array([origin]), list(zip(self.methods, fits, strict=True))
        spans = [self.bands.issue(method, fitted, record, origins)[:, 0] for method, fitted in pairs]
        lacking = (
            m.missing_input(f, record, origin)
            for (m, f), span in zip(pairs, spans, strict=True)
            if np.isnan(span).any()
        )
        missing, values = next(lacking, None), np.concatenate(spans, axis=1)
        n_quantiles = len(values)
        values = np.vstack([values, self.members.draw(fits[0], values)]) if self.members else values
        values = values[:, steps_of(places_of(self.lead_days, self.methods), record.points).ravel()]
        if np.isnan(values).all():
            raise FitError(self._missing_inputs(origin, missing))

        steps = origin + steps_of(self.lead_days - 1, record.points).ravel()
        wanted = steps_of(self.rows, record.points).ravel()
        shown = np.isin(steps, wanted)
        placed = np.full((len(values), len(wanted)), np.nan)
        placed[:, np.searchsorted(wanted, steps[shown])] = values[:, shown]

        remarks = self._lateness(record, origin, whole=bool(shown.all()))
        if (blank := np.isnan(values[0])).any():
            since = self._moment(int(steps[blank][0]) + 1)
            lack = f"{blank.sum()} of {len(blank)} steps are missing, from {since}, for want of {missing!r}"
            remarks.append(Remark.of(Flag.PARTIAL, lack))
        remarks += [each for method, fitted in pairs for each in method.remarks(fitted, record, origins, live=True)]
        quantiles, members = np.split(placed.reshape(len(values), len(self.rows), -1), [n_quantiles])
        result = {"quantile": quantiles, "member": members} | status_of(remarks + remarks_of_fit(fits))
        result[LAST_READING] = self.methods[0].last_reading(fits[0], record, origin)
        return result | ({"issued": self.clock.time_of(np.array(origin - 1))} if self.clock else {})

    def _lateness(self, record: Record, origin: int, *, whole: bool) -> list[Remark]:
        """``whole`` is whether the result has room for all of this gauge's forecast."""
        read_until = origin - int(steps_since_reading(record.response, np.array([origin]))[0])
        if self.deadline and (overdue := self.deadline.missed_by(read_until)):
            return [overdue]
        last = "the last reading is" if self.methods[0].any_hour else "the last whole day ends"
        if self.newest_origin - origin >= record.points:
            return [Remark.of(Flag.STALE, f"{last} at {self._moment(origin)}")]
        return (
            []
            if whole
            else [Remark.of(Flag.CUT, f"{last} at {self._moment(origin)}; load the data for all that follows")]
        )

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


def _latest_origin(method: Method, response: Floats) -> int | None:
    known = np.flatnonzero(~np.isnan(response).ravel())
    return _usable_origin(method, int(known[-1]) + 1) if len(known) else None


def _usable_origin(method: Method, origin: int) -> int:
    """A model of whole days starts from the end of the last day that is whole or can be filled."""
    points = len(method.grid)
    return origin if method.any_hour else (origin + gap_steps(method.options.max_gap, points)) // points * points


def _fixed_origin(method: Method, network: Network, clock: Clock | None, issue_time: Any) -> int | None:
    """The origin of all gauges, where it does not come from each one's readings."""
    if issue_time is not None:
        if clock is None:
            raise ValueError("issue_time needs dates as days and a grid in hours. Cut the data with isel instead.")
        origin = clock.origin_after(issue_time)
        require_any_hour(method, origin % len(method.grid))
        return origin
    if RESPONSE in network.arrays:
        return None
    if any(term.lag == 0 for term in method.spec.sources):
        raise ValueError(
            f"The data has no {method.spec.response.variable!r} to tell where the record ends. "
            "Use predict for the days of the data, or give issue_time."
        )
    return network.calendar.rows.n_days * len(method.grid)


def _expected_origins(method: Method, network: Network, clock: Clock | None, ds: xr.Dataset) -> Ints:
    """The origins that settle which days the result has.

    Chunked data is not read, so its labels must tell. Where they run on for a term's forecast they cannot, and the
    response alone is read.
    """
    rows, response = network.calendar.rows, network.arrays[RESPONSE]
    end = rows.n_days * len(method.grid)
    if not stays_lazy(response) or any(term.lag == 0 and not term.archive for term in method.spec.sources):
        latest = (_latest_origin(method, rows.spread(values)) for (values,) in each_case(response))
        return np.unique([origin for origin in latest if origin is not None] or [end])
    with suppress(KeyError, ValueError):
        stated = clock.origin_after(ds.attrs["time_coverage_end"]) if clock else end
        if end - len(method.grid) < stated < end:
            return np.array([_usable_origin(method, stated)])
    return np.array([end])
