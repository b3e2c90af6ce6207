"""`Rain`: the rain so far and the rain ahead, through the runoff model and through plain reservoirs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, astuple, dataclass, fields, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from hydroqr._core.recipes import Ingredient
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._hydrology.runoff import STATES, Ranges, RunoffModel, calibrate
from hydroqr._terms.archive import ArchiveReading
from hydroqr._terms.kinds.arguments import call_text, delay_hours, observed, part_of, require_an_archive, require_names
from hydroqr._terms.kinds.catchment import MONTHS, SOILS, Catchment, Climate, Forcing, Hydrographs
from hydroqr._terms.kinds.drivers import SPEEDS, DriverTerm, DriverView, Routing
from hydroqr._terms.kinds.forecasts import fading, mean_ahead, members_ahead
from hydroqr._terms.kinds.regional import TRAITS, RegionalSite, RegionalWeights
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import Scales, period_days
from hydroqr._terms.term import SECOND_LEVELS, Facts, Inputs, Learned, Outlook, Sample, SecondForecast, Term
from hydroqr._terms.variables import Axis, Field
from hydroqr._terms.windows import HOURS_PER_DAY, on_steps, steps_without_gap

RESET_HOURS = (1, 6, 24)
MEMBER_VALUES = 20_000
"""Members are run together until they have this many steps among them."""
LEAST_KNOWN = 0.8
"""The share of the warm-up's weather that must be known."""
LOOSE_PULL_DAYS, NETWORK_PULL_DAYS = 3.0, 100.0
"""The days of hourly record against which the usual parameters, and a network's, hold their own."""


@dataclass(frozen=True)
class Rain:
    """Rain, turned into a hydrograph by a small runoff model that is calibrated to each gauge.

    It needs no catchment area and no evaporation series. Use it beside `History`.

    Parameters
    ----------
    name
        The observed rain, which is read only up to the time of issue.
    forecast
        The rain ahead: a variable over ``(day, hour)``, or an archive over ``(issue_time, lead)`` and perhaps
        ``member``. Naming the observed rain gives a perfect forecast, and bands that assume one.
    temperature
        Adds snow, and lets evaporation follow the weather. A name is read ahead only if the rain is a perfect
        forecast. A pair names the observed temperature and its forecast.
    delay
        The time from an archive's issue until it is published: hours, a timedelta, or text such as "6h".

    Examples
    --------
    >>> import hydroqr
    >>> hydroqr.Rain("rain", forecast="outlook", delay="90min").delay
    1.5
    """

    name: str
    _: KW_ONLY
    forecast: str | None = None
    temperature: str | tuple[str, str] | None = None
    delay: float | str | timedelta = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.temperature, list | tuple):
            if len(self.temperature) != 2 or None in self.temperature:
                raise ValueError(f"temperature is a name, or a pair (observed, forecast), not {self.temperature!r}.")
            object.__setattr__(self, "temperature", tuple(self.temperature))
        temperatures = self.temperature if isinstance(self.temperature, tuple) else [self.temperature]
        if self.name is None:
            raise TypeError("Rain needs the name of the observed rain, from which it learns the river: Rain('rain').")
        require_names("Rain", self.name, self.forecast, *temperatures)
        object.__setattr__(self, "delay", delay_hours(self.delay))

    def _terms(self, inputs: Inputs) -> list[Term]:
        delay = delay_hours(self.delay)
        rain, forecast, temperature, temperature_forecast = _timed(inputs, self.name, "rain"), None, None, None
        if self.forecast:
            forecast = part_of(rain, "forecast", inputs.ahead(self.forecast, delay), rain.units)
            forecast = replace(forecast, rain_hours=HOURS_PER_DAY / rain.points)
        perfect = self.temperature if self.forecast == self.name else None
        past, future = self.temperature if isinstance(self.temperature, tuple) else (self.temperature, perfect)
        if past:
            temperature = part_of(rain, "temperature", _timed(inputs, past, "temperature"), "degC")
        if future:
            temperature_forecast = part_of(rain, "temperature forecast", inputs.ahead(str(future), delay), "degC")
        term = RainTerm(rain, forecast, temperature, temperature_forecast)
        require_an_archive(self, term)
        return [term]


def _timed(inputs: Inputs, name: str, what: str) -> Source:
    """Observed weather, on steps no longer than the river's."""
    source, points = observed(inputs, name, what), inputs.response.points
    if source.points < points:
        raise ValueError(
            f"{name!r} has {source.points} values a day and the river {points}, so Rain cannot tell when "
            f"it acted. Use the same step for both, as with to_curves(ds, step='{24 // source.points}h'), or "
            f"give it as a plain term: Lag({name!r})."
        )
    return source


class RainOutlook(Ingredient, kind="rain outlook"):
    """The guides that an archive of rain forecasts gives."""

    features: tuple[str, ...] = (
        *("no_rain", "mean", "small_rise", "large_rise", "wet", "thin_soil", "least_of_timings", "most_of_timings"),
        *SPEEDS,
    )


class RainTerm(DriverTerm, kind="rain"):
    forecast: Source | None = None
    temperature: Source | None = None
    temperature_forecast: Source | None = None

    needs_history = True
    constants = (Routing, Catchment, ArchiveReading, RainOutlook, RegionalWeights)

    def text(self) -> str:
        names = tuple(dict.fromkeys(each.variable for each in (self.temperature, self.temperature_forecast) if each))
        forecast = self.forecast.variable if self.forecast else None
        return call_text(
            "Rain", self, self.source, forecast=forecast, temperature=names[0] if len(names) == 1 else names
        )

    def in_words(self) -> list[str]:
        parts = {
            "the rain so far": self.source,
            "the rain forecast": self.forecast,
            "the temperature so far": self.temperature,
            "the temperature forecast": self.temperature_forecast,
        }
        return [words for words, source in parts.items() if source]

    def facts(self, learned: Learned) -> Facts:
        runoff = RunoffModel(learned[f"runoff_{self.name}"], HOURS_PER_DAY / self.points)
        return super().facts(learned) | {
            f"travel time of {self.name}'s runoff (h)": runoff.travel_time,
            f"warm-up of {self.name} (d)": float(learned[f"warm_up_days_{self.name}"]),
        }

    @property
    def archive(self) -> str | None:
        return self.forecast.name if self.forecast and self.forecast.archive else None

    @property
    def archive_guides(self) -> Mapping[str, bool]:
        return {name: name != "no_rain" for name in self.recipe[RainOutlook].features}

    @property
    def knows_the_rain(self) -> bool:
        return bool(self.forecast and not self.archive)

    @property
    def routes(self) -> Sequence[str]:
        return ["runoff"]

    @property
    def shared_names(self) -> Sequence[str]:
        return [f"runoff_{self.name}"]

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(snow=self.temperature is not None)

    @property
    def _parameter_dim(self) -> str:
        return "snow_runoff_parameter" if self.temperature else "runoff_parameter"

    @property
    def is_regional(self) -> bool:
        """Whether the model has the regional network, which older ones lack."""
        return self.recipe.get(RegionalWeights) is not None

    @property
    def traits_key(self) -> str:
        return f"traits_{self.name}"

    def regional_site(self, record: Record) -> RegionalSite:
        weather = self.source, self.forecast, self.temperature, self.temperature_forecast
        return RegionalSite(self.recipe[RegionalWeights], record, *weather)

    def axes(self) -> dict[str, Axis]:
        parameters = self.ranges.parameters
        meanings = tuple(f"{parameter.meaning} ({parameter.units})" for parameter in parameters.values())
        return super().axes() | {
            self._parameter_dim: Axis(tuple(parameters), "parameter of the runoff model", meanings=meanings),
            "climate": Axis([field.name for field in fields(Climate)], "mean of the weather"),
            "soil": Axis(SOILS, "soil of the runoff model"),
            "start_month": Axis(np.arange(1, MONTHS + 1), "month in which a run starts", "1"),
            "store": Axis(STATES, "store of the runoff model"),
            **({"trait": TRAITS} if self.is_regional else {}),
        }

    def fields(self) -> dict[str, Field]:
        name, traits = self.name, Field(("trait",), "what the regional network knows of the river", whole=True)
        return super().fields() | {
            **({self.traits_key: traits} if self.is_regional else {}),
            f"runoff_{name}": Field((self._parameter_dim,), f"the runoff model of {name}", whole=True),
            f"climate_{name}": Field(("climate",), "means of the weather trained on", whole=True),
            f"start_{name}": Field(("soil", "start_month", "store"), "usual state of the runoff model", whole=True),
            f"warm_up_days_{name}": Field((), f"days of {name} that a forecast needs", ("1",), np.int32, whole=True),
        }

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        learned, name = super().learn(record, scales, sample, previous), self.name
        self.refuse_negative_rain(record, self.scales(learned).spread)
        if self.temperature and np.isnan(record.terms[self.temperature.name]).all():
            raise FitError(f"{self.temperature.variable!r} has no values. Leave temperature out of Rain")
        if self.is_regional:
            learned[self.traits_key] = (
                previous[self.traits_key] if previous else self.regional_site(record).traits(scales)
            )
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

    def refuse_negative_rain(self, record: Record, tolerance: float) -> None:
        if np.nanmin(record.terms[self.name]) < -tolerance:
            raise FitError(f"{self.source.variable!r} is negative at times, which rain is not. Mark those as missing")

    def shared(self, learned: Learned) -> dict[str, Floats]:
        return {f"runoff_{self.name}": self.ranges.places(learned[f"runoff_{self.name}"])}

    def _differenced(self, known: Floats) -> bool:
        return False

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        reaches = super().reaches(record, origins, steps)
        if self.forecast and not self.archive:
            series, name = on_steps(record.terms[self.forecast.name], self.points), self.forecast.variable
            ahead = steps_without_gap(series, origins, steps, self.longest_gap)
            reaches[name] = np.minimum(ahead, reaches.get(name, steps))
        return reaches

    def remarks(self, learned: Learned, record: Record, origin: int) -> list[Remark]:
        needed = int(learned[f"warm_up_days_{self.name}"])
        for source in filter(None, [self.source, self.temperature]):
            series = on_steps(record.terms[source.name], self.points)[max(origin - needed * self.points, 0) : origin]
            if (days := (~np.isnan(series)).sum() / self.points) < LEAST_KNOWN * needed:
                known = f"{days:.0f} of the {needed} days of {source.variable!r} that the runoff model needs"
                return [Remark.of(Flag.SHORT_WARM_UP, known)]
        return []

    def view(self, learned: Learned, past: Past, leads: Ints) -> "RainView":
        return RainView(self, learned, past, leads)

    def outlook(self, learned: Learned, past: Past, leads: Ints) -> Outlook:
        assert self.forecast
        runs = self.hydrographs(learned, past, leads)
        members, reach = members_ahead(past, self.forecast, runs.steps)
        members, temperature = np.nan_to_num(members).clip(min=0), self.temperature_ahead(runs)
        mean, none = members.mean(axis=0), np.zeros(members.shape[1:])

        def added(soil: int, shifts: Sequence[float]) -> list[Floats]:
            wet, dry = (runs.runoff(rain, temperature, soil, shifts) for rain in (mean, none))
            return list(np.subtract(wet, dry))

        no_rain = runs.runoff(none, temperature)[0]
        batches = np.array_split(members, min(-(-members.size // MEMBER_VALUES), len(members)))
        rises = np.concatenate([runs.runoff(batch, temperature)[0] - no_rain for batch in batches])
        rise, timings = rises.mean(axis=0), added(0, self.recipe[Catchment].timings)
        series = np.hstack([np.zeros((len(mean), self.memory * self.points)), mean])
        weight = fading(past, reach, leads)
        small, large = small_and_large(past, rise)
        guides = {
            "no_rain": no_rain * weight,
            "mean": rise,
            "small_rise": small,
            "large_rise": large,
            "wet": rise * past.wetness[:, None],
            "thin_soil": added(1, [0])[0],
            "least_of_timings": np.min(timings, axis=0),
            "most_of_timings": np.max(timings, axis=0),
            **dict(zip(SPEEDS, self.routed(past, leads, self.scales(learned), series), strict=True)),
        }
        return Outlook(guides, rises.std(axis=0), rise.clip(min=0) / 2, weight)

    def second_forecast(self, learned: Learned, past: Past, leads: Ints) -> SecondForecast | None:
        """The regional network's, on the members' rain. Beyond the archive, it allows for any rain."""
        record, steps = past.record, int(leads.max())
        if not self.is_regional or self.points > 1:
            return None
        starts, known_at = record.hours_at(past.origins), record.hours_at(past.issued)
        reach = record.archives[str(self.archive)].of_mean().ahead(starts, known_at, record.step_hours, steps)[1]
        if not (rows := reach > 0).any():
            return None
        site, quantiles = self.regional_site(record), np.zeros((len(SECOND_LEVELS), len(rows), len(leads)))
        flows = site.flows(learned[self.traits_key], past.origins[rows], steps, SECOND_LEVELS, past.issued[rows])
        quantiles[:, rows] = flows[..., leads - 1]
        return SecondForecast(quantiles, fading(past, reach, leads))

    def _forcing(self, record: Record, learned: Learned | None) -> Forcing:
        climate = None if learned is None else Climate(*learned[f"climate_{self.name}"])
        return Forcing(
            record, self.name, self.temperature.name if self.temperature else None, self.recipe[Catchment], climate
        )

    def hydrographs(self, learned: Learned, past: Past, leads: Ints) -> Hydrographs:
        """The runs over the record are the same for every batch of origins, so the record keeps them."""
        record, model = past.record, RunoffModel(learned[f"runoff_{self.name}"], past.record.step_hours)
        key = self.name, model.values.tobytes()
        if key not in record.cache:
            forcing = self._forcing(record, learned)
            starts = learned[f"start_{self.name}"][:, forcing.months(np.array(forcing.first))]
            runs = [
                soil.run(forcing.weather, start)
                for soil, start in zip(forcing.catchment.variants(model), starts, strict=True)
            ]
            record.cache[key] = forcing, runs
        forcing, runs = record.cache[key]
        return Hydrographs(forcing, model, runs, past, leads)

    def temperature_ahead(self, runs: Hydrographs) -> Floats | None:
        if self.temperature_forecast is None:
            return runs.temperature_ahead(None)
        return runs.temperature_ahead(members_ahead(runs.past, self.temperature_forecast, runs.steps)[0].mean(axis=0))


class RainView(DriverView):
    term: RainTerm

    @cached_property
    def runs(self) -> Hydrographs:
        return self.term.hydrographs(self.learned, self.past, self.leads)

    @cached_property
    def ahead(self) -> Floats:
        """An archive is left to the `RainTerm.outlook`."""
        if not (self.term.forecast and self.term.knows_the_rain):
            return np.zeros((len(self.past.origins), self.runs.steps))
        return np.nan_to_num(members_ahead(self.past, self.term.forecast, self.runs.steps)[0][0]).clip(min=0)

    @cached_property
    def temperature(self) -> Floats | None:
        return self.term.temperature_ahead(self.runs)

    @cached_property
    def drained(self) -> Floats:
        return self.runs.without_inflow()

    @cached_property
    def timings(self) -> list[Floats]:
        """The rise that the runoff model gives on time, and then early and late."""
        shifts = self.past.recipe[Catchment].timings
        return [run - self.drained for run in self.runs.runoff(self.ahead, self.temperature, shifts=shifts)]

    @cached_property
    def errors(self) -> dict[int, Floats]:
        """By the hours since a run was reset."""
        return {hours: self.runs.recent_error(hours) for hours in RESET_HOURS}

    @property
    def expected(self) -> Floats:
        return self.timings[0] + self.drained

    @property
    def inflows(self) -> list[Floats]:
        past, change = self.past, self.expected
        if self.term.forecast and self.term.archive:
            rain = np.nan_to_num(mean_ahead(past, self.term.forecast, self.runs.steps)).clip(min=0)
            change = self.runs.runoff(rain, self.temperature)[0]
        flows = past.scales.transform.inverse(past.last[:, None] + change)
        return [np.column_stack([past.last_flow, flows]) - past.scales.datum]

    @property
    def measured(self) -> None:
        return None

    @property
    def surge(self) -> Floats:
        return (self.timings[0].clip(min=0) + np.ptp(self.timings, axis=0)) / 4


def small_and_large(past: Past, rise: Floats) -> tuple[Floats, Floats]:
    small = past.scales.spread * np.tanh(rise / past.scales.spread)
    return small, rise - small
