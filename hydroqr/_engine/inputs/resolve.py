"""Work out, from a Dataset's labels alone, what a fit will read."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._core.recipes import Recipe
from hydroqr._engine.inputs.archives import checked_archive, is_archive, lead_edges
from hydroqr._engine.inputs.options import parse_options
from hydroqr._engine.inputs.ratings import rated_by
from hydroqr._engine.inputs.units import units_of
from hydroqr._engine.inputs.variables import (
    FORECAST_NAMES,
    gauge_dim,
    gauge_positions,
    grid_of,
    require_observed,
    variable,
)
from hydroqr._methods.river.inputs.doubts import InputScreening
from hydroqr._methods.river.recipe import recipe_for
from hydroqr._methods.spec import Spec
from hydroqr._terms.declared import History, Lag, TermLike
from hydroqr._terms.kinds.drivers import DriverTerm
from hydroqr._terms.kinds.history import HistoryTerm
from hydroqr._terms.record import Source
from hydroqr._terms.term import Term

Links = dict[str, dict[str, str]]
"""For each upstream term, from a gauge to the gauge that it reads."""

MAX_STEPS = 4_000_000
"""A century of quarter-hours fits, and ten years of minutes do not."""


def resolve(
    ds: xr.Dataset, y: str | None, x: TermLike | Sequence[TermLike] | None, given: Mapping[str, Any]
) -> tuple[Spec, Links]:
    day_dim, hour_dim = given["day_dim"], given["hour_dim"]
    y = _only_variable(ds, day_dim) if y is None else y
    response = _response(variable(ds, y), day_dim, hour_dim)
    declared = _declared_terms(x, y, given["method"])
    history = any(isinstance(term, History) for term in declared)
    options = parse_options(given, history=history)
    looped = [dim for dim in ds[y].dims if dim not in (day_dim, response.dim)]
    require_observed(ds[y])
    _require_a_size_that_fits(y, ds.sizes[day_dim], response.points)
    if y in FORECAST_NAMES:
        raise ValueError(f"A forecast has a {y!r} of its own. Rename the variable, as in ds.rename({y}='stage').")

    inputs, terms = _Inputs(ds, response, day_dim, looped), list[Term]([HistoryTerm()] * history)
    for each in declared:
        found = [DriverTerm(inputs.curves(each, 0))] if isinstance(each, str) else each._terms(inputs)
        if not history and any(term.needs_history for term in found):
            raise ValueError(f"{type(each).__name__} guides the river forecaster. Add History() to the terms.")
        terms += [term for term in found if term.sources]
    if not terms and options.method not in ("persistence", "climatology"):
        raise ValueError("x holds no term. Omit it for the river forecaster, or name a variable.")
    recipe = recipe_for(terms) if history else Recipe()
    spec = Spec(response, _with_distinct_names(terms), options, day_dim, recipe)
    guards = rated_by(ds, spec, given.get("rating")), InputScreening() if history and spec.sources else None
    return replace(spec, recipe=Recipe((*recipe.ingredients, *filter(None, guards)))), inputs.links


def _only_variable(ds: xr.Dataset, day_dim: str) -> str:
    names = [str(name) for name in ds.data_vars]
    curves = [name for name in names if day_dim in ds[name].dims] or names
    if len(curves) != 1:
        raise ValueError(f"Name the variable to forecast, as in fit('discharge'). The data has: {listing(names)}.")
    return curves[0]


def _response(array: xr.DataArray, day_dim: str, hour_dim: str | None) -> Source:
    others = [str(dim) for dim in array.dims if dim not in (day_dim, "gauge")]
    if hour_dim is None:
        hour_dim = others[0] if len(others) == 1 else "hour"
    if day_dim not in array.dims or hour_dim not in array.dims or day_dim == hour_dim:
        raise ValueError(
            f"{array.name!r} has dimensions {tuple(array.dims)}, but curves need {day_dim!r} and 'hour'. "
            "Use hydroqr.to_curves on a time series, or name yours with day_dim= and hour_dim=."
        )
    if not array.sizes[hour_dim]:
        raise ValueError(f"{array.name!r} is empty along {hour_dim!r}. Check what you selected.")
    name = str(array.name)
    return Source(name, name, units_of(array), hour_dim, *grid_of(array, hour_dim))


def _require_a_size_that_fits(name: str, n_days: int, points: int) -> None:
    if n_days * points > MAX_STEPS:
        raise ValueError(
            f"{name!r} has {n_days * points:,} steps at each gauge ({n_days:,} days of {points:,}), and a fit takes at "
            f"most {MAX_STEPS:,}. Use a longer step, as in hydroqr.to_curves(ds, step='15min'), or fewer years."
        )


def _declared_terms(x: TermLike | Sequence[TermLike] | None, y: str, method: str) -> list[TermLike]:
    if x is None:
        defaults: dict[str, list[TermLike]] = {"pflqr": [History()], "persistence": [], "climatology": []}
        return defaults.get(method, [Lag(y)])
    terms = list(x) if isinstance(x, list | tuple) else [x]
    for term in terms:
        if not isinstance(term, TermLike):
            raise TypeError(
                f"x takes variable names, History(), Lag, Rain, Simulation and Upstream, not a {type(term).__name__}. "
                "Put arrays in the Dataset and name them, and wrap a mapping of gauges in Upstream."
            )
    return terms  # type: ignore[return-value]


@dataclass
class _Inputs:
    """The Dataset, as the declared terms ask of it."""

    ds: xr.Dataset
    response: Source
    day_dim: str
    looped: Sequence[Hashable]
    links: Links = field(default_factory=dict)

    def curves(self, name: str, lag: int, gauge: str | None = None) -> Source:
        day_dim, looped = self.day_dim, self.looped
        if name == self.response.variable and lag == 0:
            raise ValueError(
                f"{name!r} cannot predict itself on the same day. For yesterday's curve use Lag({name!r})."
            )
        array = variable(self.ds, name)
        if is_archive(array):
            raise ValueError(
                f"{name!r} is an archive of forecasts. Name it as the forecast of a term, as in "
                f"Rain('rain', forecast={name!r}) or Simulation(forecast={name!r})."
            )
        own = [str(dim) for dim in array.dims if dim != day_dim and dim not in looped]
        if gauge is not None:
            own = [dim for dim in own if dim != "gauge"]
        if day_dim not in array.dims or len(own) > 1 or own == ["gauge"]:
            raise ValueError(
                f"The term {name!r} has dimensions {tuple(array.dims)}. Besides those of the response, it needs "
                f"{day_dim!r} and at most one more, its grid. Select or average the others away."
            )
        label = name + (f"_lag{lag}" if lag > 1 else "") + ("" if gauge is None else f"_at_{gauge}")
        source = Source(re.sub(r"\W", "_", label), name, units_of(array), lag=lag, gauge=gauge)
        if not own or array.sizes[own[0]] == 1:
            return source
        grid, grid_units = grid_of(array, own[0])
        return replace(source, dim=own[0], grid=grid, grid_units=grid_units)

    def ahead(self, name: str, delay: float) -> Source:
        if not is_archive(array := variable(self.ds, name)):
            return self.curves(name, 0)
        lead_edges(checked_archive(array, self.looped), 1)
        return Source(re.sub(r"\W", "_", name), name, units_of(array), archive=True, delay=delay)

    def upstream(self, network: Mapping[str, Sequence[str]]) -> list[Source]:
        if self.links:
            raise ValueError("x has two Upstream terms. Merge their mappings into one.")
        response, named = self.ds[self.response.variable], [*network, *chain(*network.values())]
        gauge_positions(response, gauge_dim(response, self.looped), named)
        self.links = {
            f"upstream{slot + 1}": {gauge: above[slot] for gauge, above in network.items() if slot < len(above)}
            for slot in range(max(map(len, network.values()), default=0))
        }
        return [replace(self.response, name=name, lag=1, upstream=slot) for slot, name in enumerate(self.links)]


def _with_distinct_names(terms: Sequence[Term]) -> tuple[Term, ...]:
    """A variable may be a plain term both on the day and the day before."""
    same_day = {source.name for term in terms for source in term.sources if source.lag == 0}

    def renamed(term: Term) -> Term:
        if isinstance(term, DriverTerm) and not term.needs_history and term.source.lag == 1 and term.name in same_day:
            return replace(term, source=replace(term.source, name=f"{term.name}_lag1"))
        return term

    named = tuple(map(renamed, terms))
    counts = Counter(source.name for term in named for source in term.sources)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(f"x holds the term {repeated[0]!r} twice. Remove one, or rename its variable.")
    return named
