"""Lagged and same-day terms: rain, upstream gauges and anything else that moves the river.

A driver becomes *water* in the river's own units: its amounts if, like rain, it is mostly nothing, and otherwise its
changes. The water is then routed to the gauge with the delay that the record shows.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hydroqr._core.recipes import Ingredient, added
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._hydrology.routing import attenuated, delayed, lagged_and_routed, through_reservoir, travel_time
from hydroqr._terms.past import Past
from hydroqr._terms.record import RESPONSE, Record, Source
from hydroqr._terms.scales import Scales, period_days, steps_in
from hydroqr._terms.term import Facts, Learned, Sample, Term, View
from hydroqr._terms.variables import Axis, Field
from hydroqr._terms.windows import fill_holes, on_steps, steps_without_gap, windows

LONGEST_DELAY = 48
"""In hours."""
DRY_SHARE = 0.3
"""A variable that is zero this often is a series of amounts."""
RUNOFF = 0.5
"""The flow that rain at its mean rate is taken to add, in mean flows. The fit makes up for the rest."""
SPEEDS = ("early", "on_time", "late", "slow")


class Routing(Ingredient, kind="routing"):
    """The ways that a term's water takes to the gauge, one for each of the `SPEEDS`."""

    memory_periods: int = 4
    reservoirs: tuple[tuple[float, float, float], ...] = ((0.3, 0.3, 0.5), (0.7, 0.5, 1), (1, 2, 4), (1, 2, 50))
    """For amounts: a delay in travel times, and a storage time in travel times plus hours."""
    waves: tuple[tuple[float, float], ...] = ((0.8, 0.1), (1, 0.1), (1.2, 0.1), (1.2, 0.8))
    """For changes: a delay and a spread, both in travel times."""
    reaches: tuple[tuple[float, float, float], ...] = added(
        ((1, 0, 0), (0, 0, 0), (0.5, 0.25, 0), (0.8, 0.1, 0), (1, 0.25, 1), (1.25, 0.25, 0), (1, 1, 4), (1, 2, 24)),
        before=(),
    )
    """For the plain hydrograph, in the form of the `reservoirs`."""


class DriverScales(NamedTuple):
    differenced: bool
    mean: float
    spread: float
    water: float
    """In the river's unit, for one of its own."""
    delay_hours: float


class DriverTerm(Term, kind="driver"):
    source: Source

    constants: ClassVar[tuple[type[Ingredient], ...]] = (Routing,)

    def text(self) -> str:
        source = self.source
        options = [repr(source.variable), *[f"days={source.lag}"] * (source.lag > 1)]
        options += [f"gauge={source.gauge!r}"] * bool(source.gauge)
        return f"Lag({', '.join(options)})" if source.lag else f"{source.variable} on the day"

    def in_words(self) -> list[str]:
        source = self.source
        name = source.variable.replace("_", " ") + (f" at {source.gauge}" if source.gauge else "")
        return [f"recent {name}" if source.lag else f"{name} on the day"]

    def facts(self, learned: Learned) -> Facts:
        return {f"travel time of {self.name} (h)": self.scales(learned).delay_hours}

    @property
    def memory(self) -> int:
        return self.recipe[Routing].memory_periods * period_days(self.points) + self.source.lag

    @property
    def is_flow(self) -> bool:
        return self.source.variable == self.setting.response.variable

    @property
    def routes(self) -> Sequence[str]:
        return [f"reach_{place}" for place in range(len(self.recipe[Routing].reaches))]

    def axes(self) -> dict[str, Axis]:
        return {"driver_scale": Axis(DriverScales._fields, "constant of a term's working scale")}

    def fields(self) -> dict[str, Field]:
        return {f"scales_{self.name}": Field(("driver_scale",), f"the working scale and travel time of {self.name}")}

    def present(self, record: Record) -> bool:
        return self.name in record.terms

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        if previous is not None:
            return {f"scales_{self.name}": previous[f"scales_{self.name}"]}
        series, flow = on_steps(record.terms[self.name], self.points), record.response.ravel()
        known = series[~np.isnan(series)]
        if len(known) < 2:
            raise FitError(f"the term {self.source.variable!r} has no values. Leave it out of x")
        differenced = self._differenced(known)
        cause = np.diff(series, prepend=np.nan) if differenced else series
        effect = np.diff(scales.transform.forward(flow), prepend=np.nan)
        cycle = self.points if period_days(self.points) == 1 else 0
        delay, sign = travel_time(cause, effect, cycle, steps_in(LONGEST_DELAY, self.points))
        spread = float(known.std()) or 1.0
        if differenced:
            water = float(np.nanstd(flow)) / spread
        else:
            water = RUNOFF * scales.usual_flow / (float(np.abs(known).mean()) or 1.0)
        found = DriverScales(differenced, float(known.mean()), spread, sign * water, delay * record.step_hours)
        return {f"scales_{self.name}": np.array(found)}

    def _differenced(self, known: Floats) -> bool:
        return self.is_flow or bool((known == 0).mean() < DRY_SHARE or (known < 0).any())

    def scales(self, learned: Learned) -> DriverScales:
        return DriverScales(*learned[f"scales_{self.name}"].tolist())

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        series = on_steps(record.terms[self.name], self.points)
        if self.source.lag == 0:
            return {self.source.variable: steps_without_gap(series, origins, steps, self.longest_gap)}
        known = steps_without_gap(series, self.known_until(origins) - self.points, self.points, self.longest_gap)
        elsewhere = self.source.gauge or ("an upstream gauge" if self.source.upstream is not None else None)
        name = f"{self.source.variable} at {elsewhere}" if elsewhere else self.source.variable
        return {name: np.where(known == self.points, steps, 0)}

    def view(self, learned: Learned, past: Past, leads: Ints) -> "DriverView":
        return DriverView(self, learned, past, leads)

    def window(self, past: Past, steps: int, differenced: bool, ahead: Floats | None) -> Floats:
        """(origin, step): the memory, then the steps ahead. What is not known yet is no rain, or no change."""
        now = self.memory * self.points
        raw = windows(on_steps(past.record.terms[self.name], self.points), past.origins - now, now + steps)
        if self.source.lag:
            raw[np.arange(-now, steps) >= (self.known_until(past.origins) - past.origins)[:, None]] = np.nan
        if ahead is not None:
            raw[:, now:] = ahead
        return np.nan_to_num(fill_holes(raw, raw.shape[1]) if differenced else raw)

    def routed(self, past: Past, leads: Ints, scales: DriverScales, series: Floats) -> list[Floats]:
        """For each of the `SPEEDS`, how far the water that has yet to arrive moves the river."""
        now, travel = self.memory * self.points, scales.delay_hours / past.record.step_hours
        routing = self.recipe[Routing]
        if scales.differenced:
            waves = (delayed(attenuated(series, travel * spread), travel * delay) for delay, spread in routing.waves)
            return [past.raised(scales.water * (wave[:, now + leads - 1] - wave[:, now - 1, None])) for wave in waves]
        recession, guides = past.recession(leads), []
        for delay, storage, hours in routing.reservoirs:
            inflow = delayed(series, travel * delay)[:, now:]
            outflow = through_reservoir(inflow, travel * storage + hours / past.hours_per_step)
            guides.append(past.raised(scales.water * outflow[:, leads - 1], recession))
        return guides

    def known_until(self, origins: Ints) -> Ints:
        """A step of the term is known once it is over."""
        own = self.source.points
        return (origins * own // self.points - (self.source.lag - 1) * own) * self.points // own


class DriverView(View):
    term: DriverTerm

    @property
    def ahead(self) -> Floats | None:
        """An (origin, step) forecast of a lagged term."""
        return None

    @cached_property
    def scales(self) -> DriverScales:
        return self.term.scales(self.learned)

    @property
    def now(self) -> int:
        """How many steps of the `series` are past."""
        return self.term.memory * self.term.points

    @cached_property
    def series(self) -> Floats:
        return self.term.window(self.past, int(self.leads.max()), bool(self.scales.differenced), self.ahead)

    @cached_property
    def water(self) -> Floats:
        series = self.series
        return self.scales.water * (np.diff(series, prepend=series[:, :1]) if self.scales.differenced else series)

    @cached_property
    def routed(self) -> list[Floats]:
        return self.term.routed(self.past, self.leads, self.scales, self.series)

    @property
    def inflows(self) -> list[Floats]:
        """As departures from the term's mean."""
        past, scales, steps = self.past, self.scales, self.now - 1 + np.append(0, self.leads)
        travel, water = scales.delay_hours / past.record.step_hours, scales.water * (self.series - scales.mean)
        return [
            lagged_and_routed(water, travel * delay, travel * storage + hours / past.hours_per_step)[:, steps]
            for delay, storage, hours in past.recipe[Routing].reaches
        ]

    @property
    def measured(self) -> Floats | None:
        own, river = (self.past.record.units.get(name) for name in (self.term.name, RESPONSE))
        if own != river or (own is None and not self.term.is_flow):
            return None
        due = delayed(self.series, self.scales.delay_hours / self.past.record.step_hours)
        return due[:, self.now - 1 + np.append(0, self.leads)]

    @property
    def surge(self) -> Floats:
        return np.abs(self.routed[SPEEDS.index("late")]) / 2
