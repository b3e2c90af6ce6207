"""Pair forecasts with the readings and with each other, value by value, one gauge at a time."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._core.scores import quantiles_of
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import Forecast, stated_clock, unsplit
from hydroqr._engine.inputs.calendar import Calendar, Rows
from hydroqr._engine.inputs.times import steps_of
from hydroqr._engine.verification.issues import (
    SINGLE,
    UNKNOWN,
    is_timed,
    issue_dims,
    leads,
    record_rows,
    refuse_infinities,
    shared_grid,
    steps_ahead,
)
from hydroqr._terms.record import Record

NO_DATA_CODES, FILL_VALUES_FROM = (-999, -9999, -99999), 1e20
DIGITS = 6
"""Probabilities are matched to this many, since a file may hold them in single precision."""


@dataclass(frozen=True)
class Spread:
    """One forecast's (quantile or member, case) values. A single series is an ensemble of one member."""

    values: Floats
    taus: Floats | None

    def at(self, taus: Floats) -> Floats:
        if self.taus is None:
            return quantiles_of(self.values, taus, hazen=True)
        if np.array_equal(taus, self.taus):
            return self.values
        return self.values[np.searchsorted(self.taus.round(DIGITS), taus.round(DIGITS))]

    @property
    def made(self) -> Bools:
        """An ensemble may lack some of its members, but quantiles must be whole."""
        missing = np.isnan(self.values)
        return ~np.asarray(missing.all(axis=0) if self.taus is None else missing.any(axis=0))

    def of(self, kept: Bools | Ints) -> Self:
        return replace(self, values=self.values[:, kept])


@dataclass(frozen=True)
class Cases:
    """The values of one gauge that were both forecast and observed."""

    record: Record
    grid: Floats
    steps: Ints
    """The place of each case in the record."""
    ahead: Ints
    """The steps between its issue and it, or `UNKNOWN`."""
    places: Ints
    """Its place among the first forecast's values, whose last dimension is the hour."""
    forecasts: Sequence[Spread]
    """All but the first are NaN where they lack the case."""

    @property
    def observed(self) -> Floats:
        return self.record.response.ravel()[self.steps]

    @property
    def days(self) -> Ints:
        return self.steps // self.record.points

    def of(self, kept: Bools) -> Self:
        own = {name: getattr(self, name)[kept] for name in ("steps", "ahead", "places")}
        return replace(self, **own, forecasts=[each.of(kept) for each in self.forecasts])


def stated_taus(forecast: Forecast) -> Floats | None:
    """None for members and for a single series, from which any quantile can be read."""
    return None if forecast.is_ensemble or forecast.attrs.get(SINGLE) else forecast.taus


def shared_taus(sets: Mapping[str, Floats | None]) -> Floats | None:
    """The probabilities that all the named sets have, where any states some."""
    stated = {name: taus for name, taus in sets.items() if taus is not None}
    shared = next(iter(stated.values()), None)
    for taus in stated.values():
        assert shared is not None
        shared = shared[np.isin(shared.round(DIGITS), taus.round(DIGITS))]
    if shared is not None and not len(shared):
        each = "; ".join(f"{name} has {taus.round(DIGITS).tolist()}" for name, taus in stated.items())
        raise ValueError(f"The forecasts share no quantile: {each}. Fit them with the same quantiles=.")
    return shared


def case_dims(forecast: Forecast, record: xr.DataArray, apart: set[str]) -> list[Hashable]:
    """The dimensions along which one gauge's values lie."""
    return [*issue_dims(forecast, record, apart), *forecast.curve_dims]


def over_cases(
    judge: Callable[..., Floats],
    sizes: Mapping[str, int],
    forecasts: Mapping[str, Forecast],
    record: xr.DataArray,
    apart: set[str],
    *labels: xr.DataArray,
) -> xr.DataArray:
    """Call ``judge(cases, *labels)`` for each gauge, lazily on chunks. It returns an array of these ``sizes``.

    The cases are those of the first forecast. Each of ``labels`` lies along its dimensions, and is given by case.
    """
    first = next(iter(forecasts.values()))
    calendar = Calendar.of(record.to_dataset(name="observed"), first.day_dim, ordered=False)
    inputs, layouts = [], []
    for place, (name, forecast) in enumerate(forecasts.items()):
        dims = case_dims(forecast, record, apart)
        values, ahead = forecast.values.reset_coords(drop=True), _ahead(forecast, dims).drop_attrs(deep=False)
        names = {dim: f"<{dim} {place}>" for dim in (forecast.spread_dim, *dims)}
        values, ahead = (_core_renamed(array, names) for array in (values, ahead))
        if place:
            _require_comparable(name, forecast, first, dims)
            scalars = {key: coord for key, coord in forecast.values.coords.items() if key == "gauge" and not coord.ndim}
            values = first.matched(values.assign_coords(scalars), f"values of {name}")
            ahead = first.matched(ahead, f"values of {name}", shared=True)
            if extra := {*values.dims} - {*names.values(), *first.looped_dims}:
                raise ValueError(f"{name} varies along {listing(extra)}. Select one of its labels with .sel().")
        inputs += [(values, list(names.values())), (ahead, list(names.values())[1:])]
        shared_grid(forecast, record)
        rows = record_rows(forecast, calendar)
        steps = np.where(rows[:, None] < 0, -1, steps_of(rows, forecast.values.sizes[forecast.hour_dim]))
        layouts.append(_Layout(steps, stated_taus(forecast), is_timed(forecast), forecast.is_ensemble))

    dims = case_dims(first, record, apart)
    names = {dim: f"<{dim} 0>" for dim in dims}
    for label in labels:
        whole = label.expand_dims({dim: first.values.sizes[dim] for dim in dims if dim not in label.dims})
        inputs.append((_core_renamed(whole, names), list(names.values())))
    inputs.append((record.drop_vars(first.curve_dims, errors="ignore"), list(first.curve_dims)))
    return xr.apply_ufunc(
        partial(_one_gauge, judge, layouts, calendar.rows, shared_grid(first, record)),
        *(unsplit(array, core) for array, core in inputs),
        input_core_dims=[core for _, core in inputs],
        output_core_dims=[list(sizes)],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(sizes)},
        keep_attrs=False,
    )


def _core_renamed(array: xr.DataArray, names: Mapping[Hashable, str]) -> xr.DataArray:
    """Each forecast has days, leads and quantiles of its own, which xarray must not align with another's."""
    return array.drop_vars(list(names), errors="ignore").rename({d: names[d] for d in array.dims if d in names})


def _ahead(forecast: Forecast, dims: list[Hashable]) -> xr.DataArray:
    if forecast.is_ensemble:
        return leads(forecast, dims[:-2])
    ahead = steps_ahead(forecast).reset_coords(drop=True)
    return ahead.expand_dims({dim: forecast.values.sizes[dim] for dim in dims if dim not in ahead.dims})


def _require_comparable(name: str, forecast: Forecast, first: Forecast, dims: list[Hashable]) -> None:
    clocks = stated_clock(first), stated_clock(forecast)
    if all(clocks) and clocks[0] != clocks[1]:
        raise ValueError(
            f"{name} is on the clock {clocks[1]!r} and not on {clocks[0]!r}, so its hours are other moments. "
            "Pass it through hydroqr.to_series, whose times can be moved."
        )
    if is_timed(forecast) and not is_timed(first):
        raise ValueError(
            f"{name} has lead times and the forecast has none, so several of its values fall on each of the "
            "forecast's. Score them the other way round, or use hydroqr.compare."
        )
    if not is_timed(forecast) and any(forecast.values.sizes[dim] > 1 for dim in dims[:-2]):
        raise ValueError(
            f"{name} has several values for each time, and lacks the coordinate forecast_period that tells them apart. "
            "Use the whole Dataset that predict or backtest returns."
        )


@dataclass(frozen=True)
class _Layout:
    """What all the gauges of one forecast share."""

    steps: Ints
    """(day, hour): each value's place in the record, or -1."""
    taus: Floats | None
    timed: bool
    is_ensemble: bool

    def cases(self, values: Floats, ahead: Ints, readings: Floats) -> tuple[Spread, Ints, Ints, Ints]:
        """The values that have a reading, and their steps, leads and places."""
        refuse_infinities(values)
        _refuse_codes(values)
        spread = Spread(values.reshape(len(values), -1), self.taus)
        steps, ahead = np.broadcast_to(self.steps, ahead.shape).ravel(), ahead.ravel().astype(np.int64)
        places = np.flatnonzero((steps >= 0) & ~np.isnan(readings.ravel()[steps]) & spread.made)
        if self.is_ensemble:
            # A stale ensemble that was joined twice counts once.
            places = places[ahead[places] >= 0][::-1]
            places = np.sort(places[np.unique(_keys(steps[places], ahead[places]), return_index=True)[1]])
        ahead = ahead[places] if self.timed else np.full(len(places), UNKNOWN)
        return Spread(spread.values[:, places].astype(float, copy=False), self.taus), steps[places], ahead, places


def _one_gauge(
    judge: Callable[..., Floats], layouts: Sequence[_Layout], rows: Rows, grid: Floats, *arrays: np.ndarray
) -> Floats:
    refuse_infinities(arrays[-1])
    readings = rows.spread(arrays[-1])
    first, steps, ahead, places = layouts[0].cases(arrays[0], arrays[1], readings)
    forecasts = [first]
    for place, layout in enumerate(layouts[1:], start=1):
        other, its_steps, its_ahead, _ = layout.cases(arrays[2 * place], arrays[2 * place + 1], readings)
        wanted = _keys(steps, ahead if layout.timed else np.full_like(ahead, UNKNOWN))
        forecasts.append(_looked_up(other, _keys(its_steps, its_ahead), wanted))
    record = Record(readings, {}, rows.first_day, np.ones(len(readings), dtype=np.int64), rows.year_length)
    labels = (label.ravel()[places] for label in arrays[2 * len(layouts) : -1])
    return judge(Cases(record, grid, steps, ahead, places, forecasts), *labels)


def _refuse_codes(values: Floats) -> None:
    """Arrays in memory have not passed through the readers, which take such codes for gaps."""
    for extreme in (np.fmin.reduce(values, None), np.fmax.reduce(values, None)):
        if extreme in NO_DATA_CODES or abs(extreme) >= FILL_VALUES_FROM:
            raise ValueError(
                f"A forecast holds {extreme:g}, which is a code for no data. Make those values missing with .where()."
            )


def _keys(steps: Ints, ahead: Ints) -> Ints:
    return (ahead << 32) + steps


def _looked_up(spread: Spread, keys: Ints, wanted: Ints) -> Spread:
    values = np.full((len(spread.values), len(wanted)), np.nan)
    if len(keys):
        order = np.argsort(keys, kind="stable")
        at = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        found = keys[at] == wanted
        values[:, found] = spread.values[:, at[found]]
    return replace(spread, values=values)
