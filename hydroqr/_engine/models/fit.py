"""Fit every gauge of a Dataset."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import counted, warn
from hydroqr._core.remarks import FLAGS, STATUS, Flag, Remark, status_of
from hydroqr._engine.execution.graph import run_cases
from hydroqr._engine.execution.plans import Call, Case, plan_fit
from hydroqr._engine.inputs.network import Network, Reader, gather
from hydroqr._engine.inputs.resolve import Links
from hydroqr._engine.models.grid_edges import edge_doubts
from hydroqr._engine.models.model import build_model, by_lead_day, model_outputs
from hydroqr._engine.models.pooling import borrowing, pooled
from hydroqr._engine.models.selections import with_copies
from hydroqr._methods.base import Fitted, Method
from hydroqr._methods.registry import methods_of
from hydroqr._methods.river.inputs.rated import NONE, ORIGIN, Rated
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record
from hydroqr._terms.scales import period_days

MOST_WARNINGS = 3
TRUSTED_DAYS = 60
"""With fewer days of hourly readings, the river forecaster has seen a flood or two at best."""


def fit(ds: xr.Dataset, spec: Spec, links: Links) -> xr.Dataset:
    methods = methods_of(spec)
    network = gather(ds, spec, links, ordered=methods[0].memory > 0)
    if spec.options.pool:
        network = pooled(network, [_whole])
    plan = partial(_plan, network.reader, methods)
    arrays = run_cases(network, plan, model_outputs(methods[0], network), "fitted")
    # A lazy model is not fitted yet, but has at most the days of the calendar.
    used = (
        arrays["days_used"] if isinstance(arrays["days_used"], np.ndarray) else np.array(network.calendar.rows.n_days)
    )
    for doubt in doubts(spec, int(used[used > 0].min())) if used.any() else ():
        warn(f"{doubt[0].upper()}{doubt[1:]}.")
    if isinstance(arrays[FLAGS], np.ndarray):
        _warn_of_inputs(spec, network, arrays)
    model = build_model(methods[0], network, links, arrays, ds)
    for doubt in edge_doubts(model, spec) if isinstance(arrays[FLAGS], np.ndarray) else ():
        warn(f"{doubt[0].upper()}{doubt[1:]}.")
    return with_copies(model) if spec.is_river else model


def _warn_of_inputs(spec: Spec, network: Network, arrays: Mapping[str, Any]) -> None:
    names = network.names
    flags, statuses = (arrays[name].reshape(len(names), -1)[:, 0] for name in (FLAGS, STATUS))
    found = [(names[case], statuses[case]) for case in np.flatnonzero(flags & Flag.DOUBTED_INPUT)]
    if (rated := spec.recipe.get(Rated)) and rated.asked_for:
        asked = network.has_table if rated.tables else slice(None)
        origins = zip(names[asked], arrays[ORIGIN].ravel()[asked], strict=True)
        found += [
            (name, f"the stage is forecast directly, since {origin.removeprefix(NONE)}")
            for name, origin in origins
            if origin.startswith(NONE)
        ]
    for name, text in found[:MOST_WARNINGS]:
        warn(f"At {name or 'this gauge'}, {text}.")
    if len(found) > MOST_WARNINGS:
        warn(f"The model's summary has {counted(len(found) - MOST_WARNINGS, 'more such remark')}.")


def doubts(spec: Spec, days: int) -> list[str]:
    """What a record of this many days cannot support."""
    found, taus, points = [], np.array(spec.options.quantiles), spec.response.points
    if spec.history and not spec.options.pool and days < (needed := TRUSTED_DAYS * period_days(points)):
        found.append(
            f"a record of {counted(days, 'day')} is too short to trust, since it takes {needed} to show a few floods. "
            "Fit it together with older gauges, with pool=True"
        )
    rarest = taus[np.minimum(taus, 1 - taus).argmin()]
    if min(rarest, 1 - rarest) * days * points < 1 and not spec.options.pool:
        found.append(
            f"the {days * points:,} readings of the record cannot show the quantile {rarest:g}, which is a guess. "
            "Give a longer record, or fit a less extreme quantile"
        )
    return found


def remarks_by_quantile(fitted: Fitted) -> list[list[Remark]]:
    progress = zip(fitted["converged"], fitted["iterations"], strict=True)
    return [
        fitted.get("remarks", [])
        if converged
        else [Remark(Flag.NOT_CONVERGED, f"{Flag.NOT_CONVERGED.words} after {count} iterations")]
        for converged, count in progress
    ]


def _whole(record: Record) -> Record:
    return record


def _plan(reader: Reader, methods: Sequence[Method], call: Call, case: Any) -> Any:
    record = call(partial(_read, reader, methods[0]), case)
    return call(partial(_join_lead_days, methods[0]), [plan_fit(call, method, record) for method in methods])


def _read(reader: Reader, method: Method, case: Case) -> Record:
    return borrowing(reader(case), method, case)


def _join_lead_days(method: Method, fits: Sequence[Fitted]) -> Mapping[str, Any]:
    return by_lead_day(method, [_statuses(fitted) | fitted for fitted in fits])


def _statuses(fitted: Fitted) -> Fitted:
    statuses = [status_of(remarks) for remarks in remarks_by_quantile(fitted)]
    return {name: [status[name] for status in statuses] for name in (STATUS, FLAGS)}
