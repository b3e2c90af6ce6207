"""One gauge's runoff model at work: calibrated to a record, warmed up over it, and run ahead from each origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydroqr._core.linalg import coarse
from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.runoff import HALF_FULL, Events, Run, RunoffModel, Weather
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales, steps_in
from hydroqr._terms.term import Sample
from hydroqr._terms.windows import fill_holes, on_steps, windows

SOILS = ("calibrated", "thin", "deep")
CALIBRATION_ORIGINS, CALIBRATION_LEADS, CALIBRATION_HOURS = 1300, 10, 72
MONTHS = 12
TOLERATED = np.array([0.05, np.inf, np.inf, 72, 72, 72])
"""The error in each state that ends a warm-up: a twentieth of the soil, and three days of mean rain as snow."""
WARM_UP_LIMITS = (15, 365)
WARM_UP_TRIALS, WARM_UP_SHARE = 20, 0.8


class Catchment(Ingredient, kind="catchment"):
    """How the runoff model is run."""

    soils: tuple[float, float, float] = (1.0, 0.25, 3.0)
    """Multiples of the calibrated capacity. No catchment has one soil, and the regression mixes the three `SOILS`."""
    evaporation_from: float = -5.0
    """In °C. Potential evaporation grows with the temperature above this (Oudin and others 2005)."""
    base_flow_hours: float = 168
    """The lowest reading of this time is taken for base flow."""
    timings: tuple[float, ...] = (0, -0.5, 0.7)
    """Changes in the travel time, as shares of it."""

    def variants(self, model: RunoffModel) -> list[RunoffModel]:
        return [model.varied(soil_capacity=factor) for factor in self.soils]

    def energy(self, temperature: Floats) -> Floats:
        return np.maximum(temperature - self.evaporation_from, 0)

    def reset_flows(self, record: Record, scales: Scales, origins: Ints) -> tuple[Floats, Floats]:
        """The last reading and the recent low, as the runoff model takes them. A missing reading is NaN."""
        length = steps_in(self.base_flow_hours, record.points)
        recent = windows(record.response, origins - length, length)
        return relative(scales, recent[:, -1]), relative(scales, np.fmin.reduce(recent, axis=1))


@dataclass(frozen=True)
class Climate:
    """The means against which the weather is measured."""

    rain: float
    temperature: float
    energy: float

    @classmethod
    def of(cls, catchment: Catchment, rain: Floats, temperature: Floats | None) -> Self:
        if temperature is None:
            return cls(float(np.nanmean(rain)) or 1.0, np.nan, np.nan)
        energy = float(np.nanmean(catchment.energy(temperature)))
        return cls(float(np.nanmean(rain)) or 1.0, float(np.nanmean(temperature)), energy or 1.0)

    def weather(self, catchment: Catchment, rain: Floats, temperature: Floats | None, season: Floats) -> Weather:
        """From (run, step) arrays. Missing rain is none."""
        rain = coarse(np.nan_to_num(rain).clip(min=0) / self.rain)
        if temperature is None:
            return Weather(rain, rain, np.ones_like(rain), np.cos(season), np.sin(season))
        energy = catchment.energy(temperature) / self.energy
        return Weather(rain, temperature, energy, np.cos(season), np.sin(season))


class Forcing:
    """The observed weather of a record, from its first rain on."""

    def __init__(
        self, record: Record, rain: str, temperature: str | None, catchment: Catchment, climate: Climate | None
    ) -> None:
        self.catchment = catchment
        # The record's cache will hold this, so the record itself here would make a cycle that outlives both.
        self.record, self.rain = replace(record), on_steps(record.terms[rain], record.points)
        self.first = int(np.argmax(~np.isnan(self.rain)))
        measured = None if temperature is None else on_steps(record.terms[temperature], record.points)
        self.climate = climate or Climate.of(catchment, self.rain, measured)
        self.temperature = None if measured is None else _carried_forward(measured, self.climate.temperature)
        # One step more, so that the state after the last reading is among those of a run.
        steps = np.arange(self.first, len(self.rain) + 1)
        warmth = None if self.temperature is None else self.temperature.take(steps, mode="clip")[None]
        season = record.season_at(steps)[None]
        self.weather = self.climate.weather(catchment, self.rain.take(steps, mode="clip")[None], warmth, season)

    def months(self, steps: Ints) -> Ints:
        return (self.record.season_at(steps) / (2 * np.pi) % 1 * MONTHS).astype(np.int64)

    def events(self, scales: Scales, sample: Sample) -> Events:
        """Forecasts of three days, in multiples of the usual flow."""
        record, every = self.record, -(-len(sample.origins) // CALIBRATION_ORIGINS)
        steps = steps_in(CALIBRATION_HOURS, record.points)
        leads = np.unique(np.geomspace(steps_in(2, record.points), steps, CALIBRATION_LEADS).round().astype(int)) - 1
        inside = np.flatnonzero((sample.origins > self.first) & (sample.origins + steps <= len(self.rain)))[::every]
        origins, days = sample.origins[inside], sample.days[inside]
        whole = np.cumsum(np.isnan(windows(self.rain, origins, steps)), axis=1)[:, leads] == 0
        observed = relative(scales, windows(record.response, origins, steps)[:, leads])
        weights = coarse(days, relative=True) * whole.T
        return Events(
            origins - self.first,
            *self.catchment.reset_flows(record, scales, origins),
            leads,
            observed.T.copy(),
            weights,
        )

    def usual_states(self, model: RunoffModel) -> Floats:
        """(soil, month, state): where a run starts, whenever its data begins."""
        months, found = self.months(np.arange(self.first, len(self.rain) + 1)), []
        for soil in self.catchment.variants(model):
            states = soil.run(self.weather, HALF_FULL).states
            # The first year still remembers its start, and is used only for months that come no more.
            weights = np.where(np.arange(len(months)) < 365 * self.record.points, 1e-3, 1.0)
            shares = np.eye(MONTHS)[months].T * weights + 1e-12
            found.append(shares @ states / shares.sum(axis=1, keepdims=True) * np.isfinite(TOLERATED))
        return np.array(found)

    def warm_up_days(self, model: RunoffModel, usual: Floats) -> int:
        """The days after which most runs from the usual state are within `TOLERATED` of an unbroken one."""
        points, whole = self.record.points, model.run(self.weather, usual[self.months(np.array(self.first))]).states
        length, needed = min(WARM_UP_LIMITS[1] * points, len(whole) // 2), []
        for start in np.linspace(length // 2, len(whole) - length, WARM_UP_TRIALS).astype(int):
            part = Weather(*(values[:, start : start + length] for values in self.weather))
            states = model.run(part, usual[self.months(start + self.first)]).states
            apart = (np.abs(states - whole[start : start + length]) > TOLERATED).any(axis=1)
            needed.append(np.flatnonzero(apart).max(initial=0) / points)
        return int(np.clip(np.ceil(np.quantile(needed, WARM_UP_SHARE)), *WARM_UP_LIMITS))


def relative(scales: Scales, flows: Floats) -> Floats:
    return coarse(np.maximum(flows - scales.datum, 0) / scales.usual_flow, relative=True)


class Hydrographs:
    """The runs from each origin of a `Past`, as changes on its working scale."""

    def __init__(self, forcing: Forcing, model: RunoffModel, runs: Sequence[Run], past: Past, leads: Ints) -> None:
        self.forcing, self.catchment, self.runs, self.past, self.leads = forcing, forcing.catchment, runs, past, leads
        self.models = self.catchment.variants(model)
        self.steps = int(leads.max())
        self.places = (past.origins - forcing.first).clip(1, len(runs[0].quick) - 1)
        self.last, self.low = self.catchment.reset_flows(past.record, past.scales, past.origins)
        self.season = past.record.season_at(past.origins)[:, None]

    def temperature_ahead(self, forecast: Floats | None) -> Floats | None:
        """Where there is no forecast of it, the last day repeats."""
        if self.forcing.temperature is None:
            return None
        points = self.past.record.points
        day = fill_holes(windows(self.forcing.temperature, self.past.origins - points, points), points)
        repeated = np.nan_to_num(day[:, np.arange(self.steps) % points], nan=self.forcing.climate.temperature)
        return repeated if forecast is None else np.where(np.isnan(forecast), repeated, forecast)

    def runoff(
        self, rain: Floats, temperature: Floats | None, soil: int = 0, shifts: Sequence[float] = (0,)
    ) -> list[Floats]:
        """(..., origin, lead) for (..., origin, step) rain, with the travel time changed by each of these shares."""
        model, run = self.models[soil], self.runs[soil]
        rows = np.arange(rain.size // self.steps) % len(self.places)
        warmth = None if temperature is None else temperature[rows]
        weather = self.forcing.climate.weather(self.catchment, rain.reshape(-1, self.steps), warmth, self.season[rows])
        quick, _ = model.produce(weather, run.states[self.places[rows]])
        flows = (self._routed(model.later(shift), run, quick, rows) for shift in shifts)
        return [self._change(each.reshape(self.steps, *rain.shape[:-1])) for each in flows]

    def without_inflow(self) -> Floats:
        """The stores' own recession from the last reading."""
        recharge, none = self.runs[0].drained[self.places - 1], np.zeros(len(self.places), dtype=np.int64)
        flows = self.models[0].flow(np.zeros(self.steps + 2), none, recharge, self.last, self.low, self.steps)
        return self._change(flows)

    def recent_error(self, hours: float) -> Floats:
        """(origin,): how far the last reading is above the run that was reset this long before it."""
        past, back = self.past, self.past.steps(hours)
        last, low = self.catchment.reset_flows(past.record, past.scales, past.origins - back)
        run, firsts = self.runs[0], (self.places - back).clip(min=1)
        back = min(back, len(run.quick) - 1)
        flow = self.models[0].flow(run.quick, firsts, run.drained[firsts - 1], last, low, back)[-1]
        return np.nan_to_num(-past.raised(((flow - self.last) * past.scales.usual_flow)[:, None])[:, 0])

    def _routed(self, model: RunoffModel, run: Run, quick: Floats, rows: Ints) -> Floats:
        """(step, run), for runs from the origins in these ``rows``."""
        earlier, places = model.lag_steps, self.places[rows]
        inflow = np.hstack([np.nan_to_num(windows(run.quick, places - earlier, earlier)), quick])
        firsts = np.arange(len(inflow)) * inflow.shape[1] + earlier
        return model.flow(inflow.ravel(), firsts, run.drained[places - 1], self.last[rows], self.low[rows], self.steps)

    def _change(self, flows: Floats) -> Floats:
        return self.past.raised(np.moveaxis(flows[self.leads - 1] - self.last, 0, -1) * self.past.scales.usual_flow)


def _carried_forward(values: Floats, usual: float) -> Floats:
    latest = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))
    return np.append(values, usual)[latest]
