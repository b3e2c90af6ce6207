"""`Rain`: the rain so far and the rain ahead, through the runoff model and through plain reservoirs."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._hydrology.runoff import STATES, Ranges, RunoffModel, calibrate
from hydroqr._terms.features.catchment import MONTHS, SOILS, Climate, Forcing, Hydrographs, variants
from hydroqr._terms.features.drivers import SPEEDS, DriverTerm
from hydroqr._terms.features.forecasts import fading, members_ahead
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import Scales, period_days
from hydroqr._terms.term import Block, Features, Learned, Outlook, Sample
from hydroqr._terms.variables import Axis, Field
from hydroqr._terms.windows import on_steps, steps_without_gap

TIMINGS = (0, -0.5, 0.7)
"""Changes in the travel time, as shares of it."""
ERROR_HOURS = {1: 3, 6: 6, 24: 12}
"""From how long ago a run was reset, to the time in which its error is taken to act."""
CONDITIONS = {
    "river": ("low", "high"),
    "soil": ("dry", "wet"),
    "base_flow": ("low", "high"),
    "model": ("over", "under"),
    "season": ("july", "january"),
    "half_season": ("october", "april"),
}
RUNOFF = {
    "calibrated": "the rise that the runoff model gives",
    "thin_soil": "the same with a quarter of the soil, which forgets sooner",
    "deep_soil": "the same with three times the soil",
    "least_of_timings": "the lowest of an early, a punctual and a late run",
    "most_of_timings": "the highest of them, which allows for a peak at another hour",
    "small_rise": "the part of the rise that is within the river's usual range",
    "large_rise": "the part beyond that",
    **{
        f"{name}_{side}": f"the rise, as far as the {name.replace('_', ' ')} is {side}"
        for name, sides in CONDITIONS.items()
        for side in sides
    },
}
DRAINAGE = {
    "no_inflow": "the recession of the runoff model's stores",
    **{f"error_{hours}h": "the error of the run that was reset this long ago" for hours in ERROR_HOURS},
}
MEMBER_VALUES = 20_000
"""Members are run together until they have this many steps among them."""
LEAST_KNOWN = 0.8
"""The share of the warm-up's weather that must be known."""
LOOSE_PULL_DAYS, NETWORK_PULL_DAYS = 3.0, 100.0
"""The days of hourly record against which the usual parameters, and a network's, hold their own."""


class RainTerm(DriverTerm):
    def __init__(self, source: Source, parts: Mapping[str, Source], points: int, knots: int, max_gap: float) -> None:
        super().__init__(source, points, knots, max_gap)
        self.forecast, self.temperature = parts.get("forecast"), parts.get("temperature")
        self.temperature_forecast = parts.get("temperature forecast")
        self.ranges, name = Ranges(snow=self.temperature is not None), self.name
        self.blocks = [
            *self.blocks,
            Block.named(f"{name}_runoff", "weight of the runoff", 3, "runoff", RUNOFF, concurrent=True),
            Block.named(f"{name}_drainage", "weight of the drainage", 3, "drainage", DRAINAGE, concurrent=True),
        ]
        if self.forecast and self.forecast.archive:
            self.archive = self.forecast.name
            rises = ("mean", "small_rise", "large_rise", "wet", "thin_soil", "least_of_timings", "most_of_timings")
            self.archive_guides = {"no_rain": False} | dict.fromkeys([*rises, *SPEEDS], True)
        self.knows_the_rain = bool(self.forecast and not self.archive)
        self.shared_names = [f"runoff_{name}"]
        self._parameter_dim = "snow_runoff_parameter" if self.temperature else "runoff_parameter"

    def axes(self) -> dict[str, Axis]:
        parameters = self.ranges.parameters
        meanings = tuple(f"{parameter.meaning} ({parameter.units})" for parameter in parameters.values())
        return super().axes() | {
            self._parameter_dim: Axis(tuple(parameters), "parameter of the runoff model", meanings=meanings),
            "climate": Axis([field.name for field in fields(Climate)], "mean of the weather"),
            "soil": Axis(tuple(SOILS), "soil of the runoff model"),
            "start_month": Axis(np.arange(1, MONTHS + 1), "month in which a run starts", "1"),
            "store": Axis(STATES, "store of the runoff model"),
        }

    def fields(self) -> dict[str, Field]:
        name = self.name
        return super().fields() | {
            f"runoff_{name}": Field((self._parameter_dim,), f"the runoff model of {name}", whole=True),
            f"climate_{name}": Field(("climate",), "means of the weather trained on", whole=True),
            f"start_{name}": Field(("soil", "start_month", "store"), "usual state of the runoff model", whole=True),
            f"warm_up_days_{name}": Field((), f"days of {name} that a forecast needs", ("1",), np.int32, whole=True),
        }

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        learned, name = super().learn(record, scales, sample, previous), self.name
        if np.nanmin(record.terms[name]) < -self.scales(learned).spread:
            raise FitError(f"{self.source.variable!r} is negative at times, which rain is not. Mark those as missing")
        if self.temperature and np.isnan(record.terms[self.temperature.name]).all():
            raise FitError(f"{self.temperature.variable!r} has no values. Leave temperature out of Rain")
        forcing = self._forcing(record, previous)
        usual, pull_days = self.ranges.usual, LOOSE_PULL_DAYS
        if record.network:
            usual, pull_days = (
                self.ranges.values(record.network[f"runoff_{name}"]),
                NETWORK_PULL_DAYS * period_days(self.points),
            )
        start = RunoffModel(usual if previous is None else previous[f"runoff_{name}"], record.step_hours)
        pull = pull_days / sample.days.sum()
        model = calibrate(forcing.weather, forcing.events(scales, sample), start, warm=previous is not None, pull=pull)
        states = forcing.usual_states(model)
        return learned | {
            f"runoff_{name}": model.values,
            f"climate_{name}": np.array(astuple(forcing.climate)),
            f"start_{name}": states,
            f"warm_up_days_{name}": forcing.warm_up_days(model, states[0]),
        }

    def shared(self, learned: Learned) -> dict[str, Floats]:
        return {f"runoff_{self.name}": self.ranges.places(learned[f"runoff_{self.name}"])}

    def _differenced(self, known: Floats) -> bool:
        return False

    def positive(self, learned: Learned) -> Sequence[str]:
        return f"{self.name}_routed", f"{self.name}_runoff"

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        reaches = super().reaches(record, origins, steps)
        if self.forecast and not self.archive:
            series, name = on_steps(record.terms[self.forecast.name], self.points), self.forecast.variable
            ahead = steps_without_gap(series, origins, steps, self.longest_gap)
            reaches[name] = np.minimum(ahead, reaches.get(name, steps))
        return reaches

    def shortfall(self, learned: Learned, record: Record, origin: int) -> Remark | None:
        needed = int(learned[f"warm_up_days_{self.name}"])
        for source in filter(None, [self.source, self.temperature]):
            series = on_steps(record.terms[source.name], self.points)[max(origin - needed * self.points, 0) : origin]
            if (days := (~np.isnan(series)).sum() / self.points) < LEAST_KNOWN * needed:
                known = f"{days:.0f} of the {needed} days of {source.variable!r} that the runoff model needs"
                return Remark.of(Flag.SHORT_WARM_UP, known)
        return None

    def features(self, learned: Learned, past: Past, leads: Ints, ahead: Floats | None = None) -> Features:
        runs = self._hydrographs(learned, past, leads)
        rain, temperature = np.zeros((len(past.origins), runs.steps)), self._temperature_ahead(runs)
        if self.forecast and not self.archive:
            rain = np.nan_to_num(members_ahead(past, self.forecast, runs.steps)[0][0])
        found = super().features(learned, past, leads, rain.clip(min=0))

        drained = runs.without_inflow()
        timings = [run - drained for run in runs.runoff(rain, temperature, shifts=TIMINGS)]
        soils = [runs.runoff(rain, temperature, soil)[0] - drained for soil in (1, 2)]
        errors = {hours: runs.recent_error(hours) for hours in ERROR_HOURS}
        soil, usual_soils = runs.runs[0].states[runs.places, 0], learned[f"start_{self.name}"][0, :, 0]
        conditions = (
            np.tanh(past.height),
            np.tanh((soil - usual_soils.mean()) / (2 * usual_soils.std() + 0.1)),
            past.low_flow_height / 2,
            np.tanh(errors[24] / past.variability / 10),
            *(wave / 2 for wave in past.season),
        )
        rise = timings[0]
        found.values[f"{self.name}_runoff"] = [
            *(rise, *soils, np.min(timings, axis=0), np.max(timings, axis=0), *_small_and_large(past, rise)),
            *(rise * (1 + side * condition[:, None]) / 2 for condition in conditions for side in (-1, 1)),
        ]
        found.values[f"{self.name}_drainage"] = [
            drained,
            *(
                errors[hours][:, None] * past.relaxation(leads, acting) * max(acting / hours, 1)
                for hours, acting in ERROR_HOURS.items()
            ),
        ]
        return Features(found.values, rise + drained, (rise.clip(min=0) + np.ptp(timings, axis=0)) / 4)

    def outlook(self, learned: Learned, past: Past, leads: Ints) -> Outlook:
        assert self.forecast
        runs = self._hydrographs(learned, past, leads)
        members, reach = members_ahead(past, self.forecast, runs.steps)
        members, temperature = np.nan_to_num(members).clip(min=0), self._temperature_ahead(runs)
        mean, none = members.mean(axis=0), np.zeros(members.shape[1:])

        def added(soil: int, shifts: Sequence[float]) -> list[Floats]:
            wet, dry = (runs.runoff(rain, temperature, soil, shifts) for rain in (mean, none))
            return list(np.subtract(wet, dry))

        no_rain = runs.runoff(none, temperature)[0]
        batches = np.array_split(members, min(-(-members.size // MEMBER_VALUES), len(members)))
        rises = np.concatenate([runs.runoff(batch, temperature)[0] - no_rain for batch in batches])
        rise, timings = rises.mean(axis=0), added(0, TIMINGS)
        series = np.hstack([np.zeros((len(mean), self.memory * self.points)), mean])
        weight = fading(past, reach, leads)
        guides = [
            *(no_rain * weight, rise, *_small_and_large(past, rise), rise * past.wetness[:, None], *added(1, [0])),
            *(np.min(timings, axis=0), np.max(timings, axis=0)),
            *self.routed(past, leads, self.scales(learned), series),
        ]
        return Outlook(guides, rises.std(axis=0), rise.clip(min=0) / 2, weight)

    def _forcing(self, record: Record, learned: Learned | None) -> Forcing:
        climate = None if learned is None else Climate(*learned[f"climate_{self.name}"])
        return Forcing(record, self.name, self.temperature.name if self.temperature else None, climate)

    def _hydrographs(self, learned: Learned, past: Past, leads: Ints) -> Hydrographs:
        """The runs over the record are the same for every batch of origins, so the record keeps them."""
        record, model = past.record, RunoffModel(learned[f"runoff_{self.name}"], past.record.step_hours)
        key = self.name, model.values.tobytes()
        if key not in record.cache:
            forcing = self._forcing(record, learned)
            starts = learned[f"start_{self.name}"][:, forcing.months(np.array(forcing.first))]
            runs = [soil.run(forcing.weather, start) for soil, start in zip(variants(model), starts, strict=True)]
            record.cache[key] = forcing, runs
        forcing, runs = record.cache[key]
        return Hydrographs(forcing, model, runs, past, leads)

    def _temperature_ahead(self, runs: Hydrographs) -> Floats | None:
        if self.temperature_forecast is None:
            return runs.temperature_ahead(None)
        return runs.temperature_ahead(members_ahead(runs.past, self.temperature_forecast, runs.steps)[0].mean(axis=0))


def _small_and_large(past: Past, rise: Floats) -> tuple[Floats, Floats]:
    small = past.scales.spread * np.tanh(rise / past.scales.spread)
    return small, rise - small
