"""Work out, from a Dataset's labels alone, what a fit will read."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._engine.inputs.archives import checked_archive, is_archive, lead_edges
from hydroqr._engine.inputs.options import parse_options
from hydroqr._engine.inputs.units import units_of
from hydroqr._engine.inputs.variables import (
    FORECAST_NAMES,
    gauge_dim,
    gauge_positions,
    grid_of,
    require_observed,
    variable,
)
from hydroqr._methods.spec import Spec
from hydroqr._terms.declared import History, Lag, Rain, Simulation, Term, Upstream
from hydroqr._terms.record import Role, Source

Links = dict[str, dict[str, str]]
"""For each upstream term, from a gauge to the gauge that it reads."""

MAX_STEPS = 4_000_000
"""A century of quarter-hours fits, and ten years of minutes do not."""


def resolve(
    ds: xr.Dataset, y: str | None, x: Term | Sequence[Term] | None, given: Mapping[str, Any]
) -> tuple[Spec, Links]:
    day_dim, hour_dim = given["day_dim"], given["hour_dim"]
    y = _only_variable(ds, day_dim) if y is None else y
    response = _response(variable(ds, y), day_dim, hour_dim)
    terms = _declared_terms(x, y, given["method"])
    history = any(isinstance(term, History) for term in terms)
    options = parse_options(given, history=history)
    looped = [dim for dim in ds[y].dims if dim not in (day_dim, response.dim)]
    require_observed(ds[y])
    _require_a_size_that_fits(y, ds.sizes[day_dim], response.points)
    if y in FORECAST_NAMES:
        raise ValueError(f"A forecast has a {y!r} of its own. Rename the variable, as in ds.rename({y}='stage').")

    sources: list[Source] = []
    links: Links = {}
    for term in terms:
        if isinstance(term, Upstream):
            if links:
                raise ValueError("x has two Upstream terms. Merge their mappings into one.")
            links = _upstream_links(term, ds[y], looped)
            sources += [replace(response, name=name, lag=1, upstream=slot) for slot, name in enumerate(links)]
        elif isinstance(term, Rain | Simulation):
            if not history:
                raise ValueError(f"{type(term).__name__} guides the river forecaster. Add History() to the terms.")
            sources += _guide_sources(ds, term, response, day_dim, looped)
        elif not isinstance(term, History):
            sources.append(_term_source(ds, term, response, day_dim, looped))
    if not sources and not history and options.method not in ("persistence", "climatology"):
        raise ValueError("x holds no term. Omit it for the river forecaster, or name a variable.")
    return Spec(response, _with_distinct_names(sources), options, history, day_dim), links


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


def _declared_terms(x: Term | Sequence[Term] | None, y: str, method: str) -> list[Term]:
    if x is None:
        defaults: dict[str, list[Term]] = {"pflqr": [History()], "persistence": [], "climatology": []}
        return defaults.get(method, [Lag(y)])
    terms = list(x) if isinstance(x, list | tuple) else [x]
    for term in terms:
        if not isinstance(term, Term):
            raise TypeError(
                f"x takes variable names, History(), Lag, Rain, Simulation and Upstream, not a {type(term).__name__}. "
                "Put arrays in the Dataset and name them, and wrap a mapping of gauges in Upstream."
            )
    return terms  # type: ignore[return-value]


def _term_source(ds: xr.Dataset, term: str | Lag, response: Source, day_dim: str, looped: Sequence[Hashable]) -> Source:
    name, lag, gauge = (term, 0, None) if isinstance(term, str) else (term.variable, int(term.days), term.gauge)
    gauge = None if gauge is None else label_text(gauge)
    if name == response.variable and lag == 0:
        raise ValueError(f"{name!r} cannot predict itself on the same day. For yesterday's curve use Lag({name!r}).")
    array = variable(ds, name)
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


def _guide_sources(
    ds: xr.Dataset, term: Rain | Simulation, response: Source, day_dim: str, looped: Sequence[Hashable]
) -> list[Source]:
    """The term's own source, and then those of its parts."""

    def observed(name: str, role: Role) -> Source:
        source = replace(_term_source(ds, Lag(name), response, day_dim, looped), role=role)
        if name == response.variable:
            raise ValueError(f"{name!r} is the variable to forecast, and cannot be its own {role}.")
        if isinstance(term, Rain) and source.points < response.points:
            raise ValueError(
                f"{name!r} has {source.points} values a day and the river {response.points}, so Rain cannot tell when "
                f"it acted. Use the same step for both, as with to_curves(ds, step='{24 // source.points}h'), or "
                f"give it as a plain term: Lag({name!r})."
            )
        return source

    def ahead(name: str, role: Role) -> Source:
        if not is_archive(array := variable(ds, name)):
            return replace(_term_source(ds, name, response, day_dim, looped), role=role)
        lead_edges(checked_archive(array, looped), 1)
        delay = float(term.delay)  # type: ignore[arg-type]
        return Source(re.sub(r"\W", "_", name), name, units_of(array), role=role, archive=True, delay=delay)

    if term.name is None:
        own, parts = ahead(str(term.forecast), "simulation"), []
    else:
        own = observed(term.name, "rain" if isinstance(term, Rain) else "simulation")
        parts = [replace(ahead(term.forecast, "forecast"), units=own.units)] if term.forecast else []
    if isinstance(term, Rain):
        parts = [replace(part, rain_hours=24 / own.points) for part in parts]
        perfect = term.temperature if term.forecast == term.name else None
        past, future = term.temperature if isinstance(term.temperature, tuple) else (term.temperature, perfect)
        parts += [replace(observed(past, "temperature"), units="degC")] if past else []
        parts += [replace(ahead(str(future), "temperature forecast"), units="degC")] if future else []
    if term.delay and not any(source.archive for source in (own, *parts)):
        raise ValueError(f"delay is the time until an archive's issue is published, and {term!r} reads no archive.")
    return [own, *(replace(part, name=f"{own.name}:{part.role}", of=own.name) for part in parts)]


def _upstream_links(term: Upstream, response: xr.DataArray, looped: Sequence[Hashable]) -> Links:
    named = [*term.network, *(gauge for above in term.network.values() for gauge in above)]
    gauge_positions(response, gauge_dim(response, looped), named)
    return {
        f"upstream{slot + 1}": {gauge: above[slot] for gauge, above in term.network.items() if slot < len(above)}
        for slot in range(max(map(len, term.network.values()), default=0))
    }


def _with_distinct_names(sources: Sequence[Source]) -> tuple[Source, ...]:
    same_day = {source.name for source in sources if source.lag == 0}
    named = [
        replace(s, name=f"{s.name}_lag1") if (s.lag, s.role) == (1, "driver") and s.name in same_day else s
        for s in sources
    ]
    if repeated := [name for name, count in Counter(source.name for source in named).items() if count > 1]:
        raise ValueError(f"x holds the term {repeated[0]!r} twice. Remove one, or rename its variable.")
    return tuple(named)
