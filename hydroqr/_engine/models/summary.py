"""What a short report of a fit says."""

from collections.abc import Sequence

import dask
import numpy as np
import xarray as xr

from hydroqr._core.remarks import OK
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.fit import doubts
from hydroqr._engine.models.grid_edges import GRID_DIMS, edge_doubts
from hydroqr._engine.models.learned import (
    LEAD,
    NO_WEIGHT,
    assumptions,
    guide_weights,
    river_facts,
    runoff_facts,
)
from hydroqr._engine.models.model_parts import inputs_attrs, looped_dims
from hydroqr._engine.models.opening import OpenModel, open_model
from hydroqr._engine.models.text_tables import Summary, Table, cell, shorten
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.term import Facts

_MOST_ROWS = 20
_MANY_DROPPED = 0.2
"""A larger share of days dropped for gaps earns a warning."""
_COUNTS = ("converged", "iterations", "status", "days_used", "days_dropped")
_UNTOLD = ("curve_", "objective", "criterion", "trained_until", "hydroqr_", "status_flags")
_GUIDES_TOLD, _LEADS_TOLD = 2, 6


def summary(model: xr.Dataset) -> Summary:
    opened = open_model(model)
    model, spec = opened.dataset, opened.spec
    looped = looped_dims(model)
    own_dims, river = {*looped, "quantile", "lead_day"}, spec.is_river
    # The first gauges' models are read whole, and a lazy one is not fitted twice for that.
    shown = model.isel({dim: slice(_MOST_ROWS) for dim in looped}) if river else xr.Dataset()
    told = [name for name, values in model.items() if set(values.dims) <= own_dims]
    small = model[list(_COUNTS) if river else told]
    if "quantile" in model.dims and {*GRID_DIMS} <= {*model.dims}:
        small["criterion"] = model["criterion"]
    if "outlier" in model:
        small["days_trimmed"] = model["outlier"].sum(spec.day_dim)
    if "quantile" not in small.dims:
        by_quantile = [name for name, values in opened.variables.items() if name in small and "quantile" in values.dims]
        small = xr.merge(
            [small[by_quantile].expand_dims("quantile"), small.drop_vars([*by_quantile, "quantile"])], compat="override"
        )
    small, shown = (part.compute() for part in dask.compute(small, shown))
    names = [*looped, *(["gauge"] if "gauge" in small.coords and "gauge" not in looped else [])]
    cases = []
    selections = [dict(zip(looped, at, strict=True)) for at in np.ndindex(*(small.sizes[dim] for dim in looped))]
    for selection in selections:
        one = small.isel(selection)
        labels = [one[dim].values if dim in one.coords else selection[dim] for dim in names]
        cases.append((", ".join(map(str, labels)), one))

    units = f" ({spec.response.units})" if spec.response.units else ""
    grid = spec.response.grid
    facts = [
        ["terms", inputs_attrs(spec)["inputs"]],
        ["quantiles", ", ".join(f"{tau:g}" for tau in small["quantile"].values)],
        [str(spec.response.dim), f"{len(grid)} points from {grid[0]:g} to {grid[-1]:g}" if grid[1:] else "one a day"],
    ]
    if "lead_day" in small.coords:
        leads = np.atleast_1d(small["lead_day"].values)
        which = "" if river else f"; days and smoothing below are those of {leads[0]}"
        facts.append(["lead days", ", ".join(map(str, leads)) + which])
    if "title" in model.attrs and ": " in model.attrs["title"]:
        facts.append(["data", model.attrs["title"].split(": ", 1)[1]])

    warnings = [f"{name}: {text}".removeprefix(": ") for name, one in cases for text in _warnings(one, spec)]
    if len(warnings) > _MOST_ROWS:
        warnings[_MOST_ROWS:] = [f"and {len(warnings) - _MOST_ROWS} more; see the model's 'status'"]
    if len(cases) > _MOST_ROWS:
        facts.append(["shown", f"the first {_MOST_ROWS} of {len(cases)} fits"])
    cases = [(shorten(name, 32), one) for name, one in cases[:_MOST_ROWS]]
    label = ", ".join(map(str, names))
    tables = [_fits(label, cases), *_choices(label, cases)]
    if river:
        gauges = [(name, shown.isel(selection)) for (name, _), selection in zip(cases, selections, strict=False)]
        tables += _learned([(name, one) for name, one in gauges if one["days_used"].any()], opened)
    warnings = (assumptions(spec) if spec.history else []) + warnings
    heading = f"Model of {spec.response.variable}{units}, method {spec.options.method!r}"
    return Summary.of(heading, facts, tables, warnings)


def _first_lead(one: xr.Dataset) -> xr.Dataset:
    return one.isel(lead_day=0, missing_dims="ignore")


def _settings(one: xr.Dataset) -> list[str]:
    """The variables that get a column of their own."""
    return [name for name in map(str, one.data_vars) if name not in _COUNTS and not name.startswith(_UNTOLD)]


def _fits(label: str, cases: Sequence[tuple[str, xr.Dataset]]) -> Table:
    """A row for each gauge: its days, its convergence, and what else it has one of."""
    first = _first_lead(cases[0][1])
    extras = [name for name in _settings(first) if not first[name].dims]
    table = [[label, "days used", "dropped", "converged", "most iterations", *extras]]
    for name, one in cases:
        first, converged = _first_lead(one), one["converged"].values
        counts = [cell(first[name]) for name in ("days_used", "days_dropped")]
        progress = [f"{int(converged.sum())} of {converged.size}", cell(one["iterations"].max())]
        table.append([name, *counts, *progress, *(cell(first[name]) if first["days_used"] else "-" for name in extras)])
    return table


def _choices(label: str, cases: Sequence[tuple[str, xr.Dataset]]) -> list[Table]:
    """What was chosen: at every quantile for one gauge, and at the middle quantile for several."""
    first = _first_lead(cases[0][1])
    names = [name for name in _settings(first) if first[name].dims]
    if not names:
        return []
    taus = first["quantile"].values
    if len(cases) == 1:
        label, rows = "τ", [(f"{tau:g}", first.isel(quantile=place)) for place, tau in enumerate(taus)]
    else:
        middle = middle_of(taus)
        label = f"at τ = {taus[middle]:g}"
        rows = [(name, _first_lead(one).isel(quantile=middle)) for name, one in cases]
    return [[[label, *names], *([title, *(cell(row[name]) for name in names)] for title, row in rows)]]


def _learned(gauges: Sequence[tuple[str, xr.Dataset]], model: OpenModel) -> list[Table]:
    """A column for each gauge, and for a lone one its heaviest guides too."""
    if not gauges:
        return []

    def table(title: str, columns: Sequence[Facts]) -> Table:
        rows = ([name, *(shorten(cell(facts[name]), 32) for facts in columns)] for name in columns[0])
        return [[title, *(name for name, _ in gauges)], *rows]

    tables = [table("the river", [river_facts(one, model.spec) for _, one in gauges])]
    for rain in (term.source for term in model.spec.terms_of(RainTerm)):
        tables.append(table(f"runoff model of {rain.name}", [runoff_facts(one, rain) for _, one in gauges]))
    return [*tables, _guides(gauges[0][1], model)] if len(gauges) == 1 else tables


def _guides(gauge: xr.Dataset, model: OpenModel) -> Table:
    families = guide_weights(gauge, model)
    leads = next(iter(families.values()))[LEAD]
    told = np.unique(np.round(np.linspace(1, leads.size**0.5, _LEADS_TOLD) ** 2).astype(int)) - 1
    header = [f"{lead:.3g} {leads.attrs['units']}" for lead in leads.values[told]]
    rows = [
        [f"{family}: {weights['guide'].item()}", *(f"{weight:z.2f}" for weight in weights.values[told])]
        for family, guides in families.items()
        for weights in guides[:_GUIDES_TOLD]
        if abs(weights).max() >= NO_WEIGHT
    ]
    return [[f"heaviest guides at τ = {leads['quantile'].item():g}", *header], *rows]


def _warnings(one: xr.Dataset, spec: Spec) -> list[str]:
    statuses = one["status"].transpose(..., "quantile").values.reshape(-1, one.sizes["quantile"])
    found = []
    for status in dict.fromkeys(statuses[statuses != OK].tolist()):
        taus = one["quantile"].values[(statuses == status).any(axis=0)]
        where = "" if (statuses == status).all() else f" at τ = {', '.join(f'{tau:g}' for tau in taus)}"
        found.append(f"{status}{where}")
    used, dropped = (int(_first_lead(one)[name]) for name in ("days_used", "days_dropped"))
    if dropped > _MANY_DROPPED * (used + dropped):
        found.append(f"{dropped} of {used + dropped} days were dropped for gaps in the predictors; see max_gap")
    return found + (doubts(spec, used) + edge_doubts(one, spec) if used else [])
