"""Replay a record: refit as the days pass, and forecast each from what was then known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import counted
from hydroqr._core.remarks import FLAGS, STATUS, Flag, Remark, status_of
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._engine.execution.graph import run_cases
from hydroqr._engine.execution.plans import Call, Case
from hydroqr._engine.forecasts.predict import Schedule, daily_outputs, daily_remarks, label_daily
from hydroqr._engine.forecasts.rated import RATING, flows_of
from hydroqr._engine.inputs.calendar import Calendar
from hydroqr._engine.inputs.network import Reader, gather
from hydroqr._engine.inputs.options import whole_number
from hydroqr._engine.inputs.resolve import Links
from hydroqr._engine.inputs.times import issue_offset
from hydroqr._engine.models.fit import remarks_by_quantile
from hydroqr._engine.models.model import KEPT_ATTRS
from hydroqr._engine.models.pooling import borrowing, pooled
from hydroqr._methods.bands import Bands, floor_of, issue, steer
from hydroqr._methods.base import Fitted, Method
from hydroqr._methods.plain.linear import TOO_FEW_DAYS
from hydroqr._methods.prepared import Report
from hydroqr._methods.registry import methods_of
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record
from hydroqr._terms.windows import target_curves

CHAIN_DAYS = 365
CHAIN_REFITS = 25
"""A chain of refits is one task: the first makes every choice afresh, and the rest start warm from the last."""


def backtest(
    ds: xr.Dataset,
    spec: Spec,
    links: Links,
    *,
    start: Any,
    end: Any,
    refit_every: int,
    window: int | None,
    adapt: Any,
    band: str,
    issue_hour: float | None,
) -> xr.Dataset:
    methods = methods_of(spec)
    bands = Bands.of(methods[0], band, adapt, saved=False)
    network = gather(ds, spec, links, ordered=True)
    rows = _rows(network.calendar, start, end)
    schedule = Schedule(rows, issue_offset(methods[0], issue_hour), spec.response.points)
    refit_every = whole_number("refit_every", refit_every, 1)
    window = None if window is None else whole_number("window", window, 1)

    plan = _Backtest(network.reader, methods, schedule, refit_every, window, bands)
    if spec.options.pool:
        # A chain borrows what the network knew when its first forecast was issued.
        views = [partial(_known_at, chain[0][0], methods[0], window) for chain in plan.chains(methods[0])]
        network = pooled(network, views)
    lead_days = np.arange(1, spec.options.horizon + 1)
    arrays = run_cases(network, plan, daily_outputs(spec, lead_days, schedule), "backtested")
    days = xr.Variable(spec.day_dim, network.calendar.labels(rows))
    described = {key: value for key, value in ds[spec.response.variable].attrs.items() if key in KEPT_ATTRS}
    result = label_daily(spec, lead_days, len(lead_days) > 1, network, schedule, days, arrays, ds, described)
    return result.assign_attrs(band=band, refit_every=refit_every, **({"window": window} if window else {}))


def _rows(calendar: Calendar, start: Any, end: Any) -> Ints:
    n_days = calendar.rows.n_days
    first = 2 * n_days // 3 if start is None else calendar.row_of("start", start)
    last = n_days - 1 if end is None else calendar.row_of("end", _last_day(end) if calendar.dated else end)
    rows = np.sort(calendar.positions)
    rows = rows[(rows >= first) & (rows <= last)]
    if first <= 0 or len(rows) == 0:
        span = " to ".join(str(label)[:10] for label in calendar.labels(np.array([0, n_days - 1])))
        raise ValueError(
            f"start={start!r} and end={end!r} leave no days to {'train on' if first <= 0 else 'forecast'}. "
            f"The record runs from {span}: start within it, late enough to leave days for the first fit."
        )
    return rows


def _last_day(end: Any) -> Any:
    """A year or a month runs to its last day, as it does in ``sel``."""
    if isinstance(end, str) and re.fullmatch(r"\d{4}(-(0?[1-9]|1[0-2]))?", end):
        return str(pd.Period(end).asfreq("D", how="end"))
    return end


class _Stretch(NamedTuple):
    """The forecasts between two refits."""

    values: Floats
    observed: Floats
    """Both are flows where the gauge is rated."""
    floor: float
    remarks: list[Remark]
    report: Report = Report(None, (None, None))


@dataclass(frozen=True)
class _Backtest:
    reader: Reader
    methods: Sequence[Method]
    schedule: Schedule
    refit_every: int
    window: int | None
    bands: Bands

    def __call__(self, call: Call, case: Any) -> Any:
        record = call(self.reader, case)
        leads = []
        for method in self.methods:
            chains = []
            for number, chain in enumerate(self.chains(method)):
                own = call(partial(self.borrow, number), record, case) if method.options.pool else record
                chains.append(call(partial(self.run_chain, method, chain), own))
            leads.append(call(partial(self.join_chains, method), chains))
        return call(self.join_lead_days, leads)

    def chains(self, method: Method) -> list[list[Ints]]:
        origins = self.schedule.origins(method)
        stretches = [origins[at : at + self.refit_every] for at in range(0, len(origins), self.refit_every)]
        length = int(np.clip(CHAIN_DAYS // self.refit_every, 1, CHAIN_REFITS))
        return [stretches[at : at + length] for at in range(0, len(stretches), length)]

    def borrow(self, chain: int, record: Record, case: Case) -> Record:
        return borrowing(record, self.methods[0], case, chain)

    def run_chain(self, method: Method, chain: Sequence[Ints], record: Record) -> list[_Stretch]:
        stretches = []
        fitted: Fitted | None = None
        for origins in chain:
            try:
                fitted = method.fit(_known_at(origins[0], method, self.window, record), fitted)
            except FitError as error:
                fitted = None
                blank = np.full((len(method.quantiles), len(origins), method.n_days * record.points), np.nan)
                observed = target_curves(record, origins, method.lead_day, method.n_days)
                stretches.append(_Stretch(blank, observed, -np.inf, [Remark(Flag.PARTIAL, self._explained(error))]))
                continue
            # A copy has an empty cache, so what this fit works out from the record goes when it does.
            prepared = method.prepared(fitted, replace(record), live=False)
            values = issue(method, fitted, prepared.record, origins, self.bands.kind)
            observed = target_curves(prepared.record, origins, method.lead_day, method.n_days)
            found = [*next(filter(None, remarks_by_quantile(fitted)), [])]
            found += daily_remarks(method, fitted, prepared, origins, values)
            stretches.append(_Stretch(values, observed, floor_of(fitted), found, prepared.report(origins)))
        return stretches

    def _explained(self, error: FitError) -> str:
        """The record may be long enough, and only the part before the start too short."""
        if not str(error).startswith(TOO_FEW_DAYS):
            return str(error)
        return f"{error}. A backtest fits earlier days only: try a {'longer window' if self.window else 'later start'}"

    def join_chains(self, method: Method, chains: Sequence[list[_Stretch]]) -> dict[str, Any]:
        stretches = [stretch for chain in chains for stretch in chain]
        found = [status_of(stretch.remarks) for stretch in stretches if stretch.remarks]
        values = np.concatenate([stretch.values for stretch in stretches], axis=1)
        if np.isnan(values).all():
            raise FitError(found[-1][STATUS] if found else "the inputs are missing on every day to forecast")
        if self.bands.adapt:
            floors = np.concatenate([np.full(stretch.values.shape[1], stretch.floor) for stretch in stretches])
            values = steer(method, values, np.concatenate([stretch.observed for stretch in stretches]), floors)
        status = status_of(remark for stretch in stretches for remark in stretch.remarks)
        if found:
            status[STATUS] = f"{len(found)} of {counted(len(stretches), 'refit')}: {found[0][STATUS]}"
        return self._reported(method, stretches, values) | status

    def _reported(self, method: Method, stretches: Sequence[_Stretch], values: Floats) -> dict[str, Any]:
        """Each stretch goes through the rating that was known when it was forecast."""
        reports = [stretch.report for stretch in stretches]
        if not any(report.rating for report in reports):
            return {"values": self.schedule.on_days(values)}
        parts = np.split(values, np.cumsum([len(stretch.observed) for stretch in stretches[:-1]], dtype=int), axis=1)
        both = [
            (each.response(part, method.quantiles), each.flows(part)) for each, part in zip(reports, parts, strict=True)
        ]
        stages, flows = (self.schedule.on_days(np.concatenate(each, axis=1)) for each in zip(*both, strict=True))
        return {"values": stages, flows_of("values"): flows, RATING: reports[-1].rating_text()}

    def join_lead_days(self, leads: Sequence[dict[str, Any]]) -> dict[str, Any]:
        first_with_remarks = next((lead for lead in leads if lead[FLAGS]), leads[0])
        return first_with_remarks | {"values": np.concatenate([lead["values"] for lead in leads], axis=1)}


def _known_at(origin: int, method: Method, window: int | None, record: Record) -> Record:
    """The whole days before an origin. Those before a sliding window serve only as predictors."""
    stop = max(origin // record.points, 0)
    if window is None:
        return record.days(0, stop)
    known = record.days(stop - window - method.memory - method.lead_day, stop)
    return known.counted((np.arange(known.n_days) >= known.n_days - window).astype(np.int64))
