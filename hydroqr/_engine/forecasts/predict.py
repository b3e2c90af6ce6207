"""Predict every day of a Dataset, and label what predictions, forecasts and hindcasts return."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, STATUS, Remark, flag_attrs, status_of
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.execution.graph import run_cases
from hydroqr._engine.execution.plans import Call, Case
from hydroqr._engine.execution.work import STATUS_OUTPUTS, Output
from hydroqr._engine.forecasts.rated import RATING, rated_variables, reported, with_flows
from hydroqr._engine.inputs.network import Network, Reader
from hydroqr._engine.inputs.times import Clock, issue_offset, steps_of, time_coords
from hydroqr._engine.models.matching import fits_of, match, remarks_of_fit
from hydroqr._engine.models.model import STATUS_FIELDS, shared_attrs, shared_coords, written_units
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.models.selections import among_all_quantiles
from hydroqr._io.cf.writing import follow_cf, in_utc
from hydroqr._methods.bands import Bands
from hydroqr._methods.base import Fitted, Method, places_of
from hydroqr._methods.prepared import Prepared
from hydroqr._methods.spec import Spec


@dataclass(frozen=True)
class Schedule:
    """One forecast a day, each issued ``offset`` steps into its day, that together cover given rows."""

    rows: Ints
    offset: int
    points: int

    @property
    def first_row(self) -> int:
        """The row in which the first forecast's span begins."""
        return int(self.rows.min()) - (self.offset > 0)

    def origins(self, method: Method) -> Ints:
        """Those from which any of the method's lead days falls on the rows."""
        days = np.arange(self.first_row - (method.n_days - 1), self.rows.max() + 1) - (method.lead_day - 1)
        return days * self.points + self.offset

    def on_days(self, spans: Floats) -> Floats:
        """From a method's (quantile, origin, step after the origin) to (quantile, lead day, day, hour)."""
        steps, days = steps_of(self.rows - self.first_row, self.points) - self.offset, spans.shape[2] // self.points
        by_day = enumerate(np.split(spans, days, axis=2), start=1)
        return np.stack([span[:, days - day :].reshape(len(spans), -1)[:, steps] for day, span in by_day], axis=1)


@among_all_quantiles
def predict(
    model: xr.Dataset, ds: xr.Dataset, *, band: str, adapt: object, issue_hour: float | None, screen: object
) -> xr.Dataset:
    opened = open_model(model, screen)
    first = opened.methods[0]
    bands = Bands.of(first, band, adapt)
    network = match(opened, ds)
    schedule = Schedule(network.calendar.positions, issue_offset(first, issue_hour), len(first.grid))
    plan = _Predict(network.reader, opened.methods, opened.lead_days, schedule, bands)
    arrays = run_cases(network, plan, daily_outputs(opened.spec, opened.lead_days, schedule), "predicted", solves=False)
    given = ds[opened.spec.day_dim]
    labels = network.calendar.index.to_numpy() if network.calendar.dated else given.values
    days = xr.Variable(opened.spec.day_dim, labels, given.attrs)
    result = label_daily(
        opened.spec, opened.lead_days, opened.has_lead_dim, network, schedule, days, arrays, ds, opened.described
    )
    return result.assign_attrs(band=band)


@dataclass(frozen=True)
class _Predict:
    reader: Reader
    methods: Sequence[Method]
    lead_days: Ints
    schedule: Schedule
    bands: Bands

    def __call__(self, call: Call, case: Any) -> Any:
        return call(self.predict, case)

    def predict(self, case: Case) -> dict[str, Any]:
        fits, record, remarks = fits_of(case), self.reader(case), []
        leads: dict[str, list[Floats]] = defaultdict(list)
        for method, fitted in zip(self.methods, fits, strict=True):
            origins, prepared = self.schedule.origins(method), method.prepared(fitted, record, live=False)
            spans, report = self.bands.issue(method, fitted, prepared.record, origins), prepared.report(origins)
            for name, values in reported(report, "values", spans, method.quantiles).items():
                leads[name].extend(self.schedule.on_days(values).swapaxes(0, 1))
            remarks += daily_remarks(method, fitted, prepared, origins, spans)
        places = places_of(self.lead_days, self.methods)
        result = {name: np.stack([own[place] for place in places], axis=1) for name, own in leads.items()}
        return result | {RATING: report.rating_text()} | status_of(remarks + remarks_of_fit(fits))


def daily_remarks(method: Method, fitted: Fitted, prepared: Prepared, origins: Ints, spans: Floats) -> list[Remark]:
    """On those of the forecasts that could be made."""
    if not (made := ~np.isnan(spans[0, :, 0])).any():
        return []
    found = method.remarks(fitted, prepared.record, origins[made], live=False) + prepared.doubts(origins[made])
    return found + prepared.report(origins).remarks(spans, live=False)


def daily_outputs(spec: Spec, lead_days: Ints, schedule: Schedule) -> dict[str, Output]:
    shape = (len(spec.options.quantiles), len(lead_days), len(schedule.rows), schedule.points)
    return with_flows(spec, {"values": Output(shape)}) | STATUS_OUTPUTS


def label_daily(
    spec: Spec,
    lead_days: Ints,
    has_lead_dim: bool,
    network: Network,
    schedule: Schedule,
    days: xr.Variable,
    arrays: Mapping[str, Any],
    ds: xr.Dataset,
    described: Mapping[str, Any],
) -> xr.Dataset:
    """The Dataset of a prediction or a hindcast."""
    coords = shared_coords(spec, lead_days.tolist()) | {spec.day_dim: days}
    if clock := Clock.of(network.calendar, spec.response):
        coords |= _daily_times(clock, spec, schedule, lead_days)
    result = label_forecast(spec, network, arrays, ("quantile", "lead_day"), coords, ds, described)
    result.attrs["issue_offset"] = schedule.offset
    return result if has_lead_dim else result.isel(lead_day=0, drop=spec.options.horizon == 1)


def label_forecast(
    spec: Spec,
    network: Network,
    arrays: Mapping[str, Any],
    own_dims: tuple[str, ...],
    coords: Mapping[Hashable, xr.Variable],
    ds: xr.Dataset,
    described: Mapping[str, Any],
    output: str = "values",
) -> xr.Dataset:
    units = written_units(spec.response.units)
    attrs = {**described, **({"units": units} if units else {})}
    dims = (*network.sizes, *own_dims, spec.day_dim, spec.response.dim)
    variables = {
        spec.response.variable: xr.Variable(dims, arrays[output], attrs),
        **rated_variables(spec, arrays, output, dims),
        STATUS: xr.Variable(tuple(network.sizes), arrays[STATUS], {"long_name": STATUS_FIELDS[STATUS].long_name}),
        FLAGS: xr.Variable(tuple(network.sizes), arrays[FLAGS], flag_attrs()),
    }
    result = xr.Dataset(
        variables, {**network.coords_of(arrays["status"]), **coords}, shared_attrs("forecast", spec, ds)
    )
    return follow_cf(in_utc(result, ds.attrs.get("clock")))


def _daily_times(clock: Clock, spec: Spec, schedule: Schedule, lead_days: Ints) -> dict[Hashable, xr.Variable]:
    day, hour = spec.day_dim, str(spec.response.dim)
    steps = steps_of(schedule.rows, schedule.points)
    span_starts = steps - (steps - schedule.offset) % schedule.points
    origins = span_starts - (lead_days[:, None, None] - 1) * schedule.points
    issued = xr.Variable(("lead_day", day, hour), clock.time_of(origins - 1))
    coords = time_coords(xr.Variable((day, hour), clock.time_of(steps)), issued)
    coords["forecast_period"] = coords["forecast_period"].isel({day: 0}).transpose("lead_day", hour)
    if schedule.offset == 0:
        coords["forecast_reference_time"] = coords["forecast_reference_time"].isel({hour: 0})
    return coords
