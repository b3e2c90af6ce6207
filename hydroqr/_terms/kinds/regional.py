"""The regional network as `Rain` uses it: on the days that end at each origin, in the record's own steps and units."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hydroqr._core.levels import at_levels, of_mixture
from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._hydrology.regional.inputs import Traits
from hydroqr._hydrology.regional.network import LATEST_WEIGHTS, RegionalRun, shipped_network
from hydroqr._terms.record import RESPONSE, Record, Source
from hydroqr._terms.scales import Scales
from hydroqr._terms.variables import Axis
from hydroqr._terms.windows import on_steps, windows
from hydroqr._units.conversion import conversion

TRAITS = Axis([*(each.name for each in fields(Traits)), "datum"], "trait of the river or of its climate")
LEAST_SHARE_KNOWN = 0.5
"""Of a day's steps, for the day to have a mean."""
STILL_SHARE = 0.75
"""A flow whose datum is more than this share of its mean is read as a stage is, from that datum."""

Kept = TypeVar("Kept")


class RegionalWeights(Ingredient, kind="regional network"):
    """The network that was trained on other rivers."""

    weights: str = LATEST_WEIGHTS
    members: int = 5
    """How many members stand for an ensemble of rain forecasts."""


@dataclass(frozen=True)
class RegionalSite:
    """One record, as the network knows it. Its ``traits`` are along `TRAITS`."""

    constants: RegionalWeights
    record: Record
    rain: Source
    forecast: Source | None
    temperature: Source | None
    temperature_forecast: Source | None

    def traits(self, scales: Scales) -> Floats:
        """Of a gauge that has readings."""
        is_height = self.record.is_stage or not 0 <= scales.datum <= STILL_SHARE * scales.transform.unit
        datum, (flow, rain, temperature) = scales.datum * is_height, self._days(0)
        return np.append(Traits.of(flow - datum, rain, temperature, self._rain_mm()).values, datum)

    def traits_without_readings(self) -> Floats:
        """The network then gives a depth of runoff, so the units and the area must tell what that is as a flow."""
        record, units = self.record, self.record.units.get(RESPONSE)
        if np.isnan(rain_mm := self._rain_mm()):
            raise FitError(
                f"with no readings, {self.rain.variable!r} needs units such as 'mm/d'. Set its attrs['units']"
            )
        flow_mm = mm_a_day(units, record.step_hours) if not record.is_stage else np.nan
        if np.isnan(flow_mm):
            try:
                flow_mm = conversion(f"({units})/km2", "mm d-1")[0] / record.area_km2
            except ValueError:
                stated = f"the units {units!r}" if units else "no units"
                raise FitError(
                    f"with no readings only a flow can be forecast, and it has {stated}. Give it units such as 'm3/s'"
                ) from None
        if np.isnan(flow_mm):
            raise FitError("with no readings it needs its catchment's area. Add a coordinate 'area', with its units")
        traits = Traits.of(*self._days(0), rain_mm, record.area_km2)
        return np.append(replace(traits, mean_flow=traits.mean_flow * rain_mm / flow_mm).values, 0.0)

    def flows(self, traits: Floats, origins: Ints, steps: int, taus: Floats, issued: Ints | None = None) -> Floats:
        """(quantile, origin, step), with every forecast of the weather that was known when they were ``issued``."""
        issued = origins if issued is None else issued
        return self._flows(traits, origins, issued, self._ahead(self.forecast, origins, issued, steps), taus)

    def guide(self, traits: Floats, origins: Ints, steps: int, taus: Floats, issued: Ints) -> Floats:
        """As `flows`, but without an archive of rain. A fit asks for the same origins many times, so they are kept."""
        shape, forecast = (len(taus), self.record.response.size + 1, steps), self.forecast
        key, empty = ("guide", traits.tobytes(), taus.tobytes(), steps), partial(np.full, shape, np.nan)
        kept = empty() if (issued != origins).any() else self._kept(key, empty)
        if (new := np.isnan(kept[:, origins]).any(axis=(0, 2))).any():
            rain = self._ahead(
                forecast if forecast and not forecast.archive else None, origins[new], issued[new], steps
            )
            kept[:, origins[new]] = self._flows(traits, origins[new], issued[new], rain, taus)
        return kept[:, origins]

    def _flows(self, traits: Floats, origins: Ints, issued: Ints, rain: Floats, taus: Floats) -> Floats:
        """``rain`` is over (member, origin, step), and a few members stand for all."""
        points, steps, known = self.record.points, rain.shape[-1], shipped_network(self.constants.weights).quantiles
        members = _representatives(_daily(rain, points), self.constants.members)
        warmth = _daily(self._ahead(self.temperature_forecast, origins, issued, steps).mean(axis=0), points)
        roots = np.empty((len(members), len(known), *warmth.shape))
        for phase in np.unique(origins % points).tolist():
            rows, run = (
                origins % points == phase,
                self._kept((phase, traits.tobytes()), partial(self._run, traits, phase)),
            )
            days = -(-origins[rows] // points)
            roots[:, :, rows] = [run.forecast(days, member[rows], warmth[rows]) ** 0.5 for member in members]
        roots = at_levels(of_mixture(roots, known), known, taus).clip(min=0)
        middles = (np.arange(roots.shape[-1]) + 0.5) * points
        between = interpolation_weights(np.arange(steps) + 0.5, middles)
        return (roots @ between) ** 2 + traits[-1]

    def _ahead(self, source: Source | None, origins: Ints, issued: Ints, steps: int) -> Floats:
        """(member, origin, step), NaN where nothing is forecast."""
        record = self.record
        if source is None:
            return np.full((1, len(origins), steps), np.nan)
        if not source.archive:
            return windows(on_steps(record.terms[source.name], record.points), origins, steps)[None]
        starts, known_at = record.hours_at(origins), record.hours_at(issued)
        members, reach = record.archives[source.name].ahead(starts, known_at, record.step_hours, steps)
        return members if reach.any() else members[:1]

    def _kept(self, key: tuple[Any, ...], make: Callable[[], Kept]) -> Kept:
        """Records that differ in their readings may share a cache, so each entry knows those that it came from."""
        record, key = self.record, ("regional", self.rain.name, *key)
        response, terms, value = record.cache.get(key, (None, None, None))
        if response is not record.response or terms is not record.terms:
            value = make()
            record.cache[key] = record.response, record.terms, value
        return value

    def _run(self, traits: Floats, phase: int) -> RegionalRun:
        (flow, rain, warmth), date = self._days(phase), self.record.first_day - (phase > 0)
        network = shipped_network(self.constants.weights)
        return RegionalRun(network, Traits(*traits[:-1]), flow - traits[-1], rain, warmth, date)

    def _days(self, phase: int) -> tuple[Floats, Floats, Floats]:
        """The mean flow, rain and temperature of days that end ``phase`` steps into the record's own."""
        record, points = self.record, self.record.points
        flow, rain = record.response.ravel(), on_steps(record.terms[self.rain.name], points)
        warmth = on_steps(record.terms[self.temperature.name], points) if self.temperature else rain * np.nan
        padded = np.pad([flow, rain, warmth], ((0, 0), (-phase % points, 0)), constant_values=np.nan)
        flow, rain, warmth = _daily(padded, points)
        return flow, rain, warmth

    def _rain_mm(self) -> float:
        return mm_a_day(self.rain.units, 24 / self.rain.points)


def mm_a_day(units: str | None, step_hours: float) -> float:
    """The depth in a day of one unit of a rate, or of a depth in each step. It is NaN for any other unit."""
    for target, steps in ("mm d-1", 1.0), ("mm", 24 / step_hours):
        with suppress(ValueError):
            return conversion(units, target)[0] * steps if units else np.nan
    return np.nan


def _daily(values: Floats, points: int) -> Floats:
    """Means along the last axis."""
    if points == 1:
        return values
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % points)]
    days = np.pad(values, padding, constant_values=np.nan).reshape(*values.shape[:-1], -1, points)
    counts = (~np.isnan(days)).sum(axis=-1)
    return np.nansum(days, axis=-1) / np.where(counts >= LEAST_SHARE_KNOWN * points, counts, np.nan)


def _representatives(rain: Floats, count: int) -> Floats:
    """For each origin, members evenly spaced from the driest to the wettest, scaled to the total of those near them."""
    if len(rain) <= count:
        return rain
    totals = np.nansum(rain, axis=-1, keepdims=True)
    order, chosen = totals.argsort(axis=0, kind="stable"), []
    for group in np.array_split(order, count):
        middle = np.take_along_axis(rain, group[[len(group) // 2]], axis=0)[0]
        own, usual = np.nansum(middle, axis=-1, keepdims=True), np.take_along_axis(totals, group, axis=0).mean(axis=0)
        chosen.append(middle * usual / np.where(own > 0, own, 1))
    return np.array(chosen)
