"""`Simulation`: a hydrological model's run, tied to the last reading in several ways."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from hydroqr._core.levels import of_members
from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._hydrology.routing import attenuated, delayed, through_reservoir
from hydroqr._terms.archive import ArchiveReading
from hydroqr._terms.kinds.arguments import call_text, delay_hours, observed, part_of, require_an_archive, require_names
from hydroqr._terms.kinds.forecasts import fading, mean_ahead, members_ahead
from hydroqr._terms.past import WEEK, Past
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import Scales, period_days
from hydroqr._terms.term import SECOND_LEVELS, Facts, Inputs, Learned, Outlook, Sample, SecondForecast, Term, View
from hydroqr._terms.variables import Field
from hydroqr._terms.windows import fill_holes, on_steps, steps_without_gap, windows

FEWEST_MEMBERS = 5
"""Fewer tell no quantiles."""
SMOOTHING_HOURS, DRAINING_HOURS = (6, 24), (1.5, 5, 16, 50)
CONDITIONS = ("height", "base_flow", "error", "size", "season_cos", "season_sin")
GUIDES = {
    "as_it_is": "the way from the last reading to the run",
    "shifted": "the run's changes on the working scale",
    "added": "its changes in the river's own units",
    "scaled": "the run times the ratio of the last reading to it",
    "early": "its changes three hours earlier",
    "late": "its changes three hours later",
    **{f"smoothed_{hours}h": "its changes, spread over these hours to each side" for hours in SMOOTHING_HOURS},
    "new_error": "how far its error now differs from that of the last week",
    "rise": "its height above its lowest point since the issue",
    **{f"rise*{name}": "a product: how far to trust a rise depends on this" for name in CONDITIONS},
    **{
        f"rises_{hours:g}h{timing}": "its rises alone, draining away in this time on top of the river's own recession"
        for hours in DRAINING_HOURS
        for timing in ("", "_early")
    },
}


@dataclass(frozen=True)
class Simulation:
    """The output of a hydrological model, which the forecaster corrects and gives bands. Use it beside `History`.

    Its unit and its bias do not matter, and a simulation that does not help on held-out days is given no weight.

    Parameters
    ----------
    name
        The model's run up to the time of issue.
    forecast
        Its run ahead: a variable over ``(day, hour)``, or an archive over ``(issue_time, lead)`` and perhaps
        ``member``. A run on observed weather gives bands that assume a perfect weather forecast.
    delay
        The time from an archive's issue until it is published: hours, a timedelta, or text such as "6h".

    Examples
    --------
    >>> import hydroqr
    >>> hydroqr.Simulation(forecast="short_range")
    Simulation(name=None, forecast='short_range', delay=0.0)
    """

    name: str | None = None
    _: KW_ONLY
    forecast: str | None = None
    delay: float | str | timedelta = 0.0

    def __post_init__(self) -> None:
        if self.name is None and self.forecast is None:
            raise ValueError(
                "Simulation needs the name of a run, a forecast, or both: Simulation('run', forecast='run')."
            )
        require_names("Simulation", self.name, self.forecast)
        object.__setattr__(self, "delay", delay_hours(self.delay))

    def _terms(self, inputs: Inputs) -> list[Term]:
        run = observed(inputs, self.name, "simulation") if self.name else None
        forecast = inputs.ahead(self.forecast, delay_hours(self.delay)) if self.forecast else None
        if run and forecast:
            term = SimulationTerm(run, part_of(run, "forecast", forecast, run.units))
        else:
            term = SimulationTerm(run or forecast)  # type: ignore[arg-type]
        require_an_archive(self, term)
        return [term]


class RunReading(Ingredient, kind="run reading"):
    """How a run is tied to the last reading."""

    archive_features: tuple[str, ...] = tuple(GUIDES)
    """The guides that an archive of runs gives."""
    timing_hours: float = 3
    least_flow: float = 0.05
    """As a share of the mean flow. It is added before two flows are divided, so that a dry run scales nothing up."""


class SimulationTerm(Term, kind="simulation"):
    source: Source
    """The run up to the issue, or where there is none, the run ahead."""
    run_ahead: Source | None = None

    needs_history = True
    constants = (ArchiveReading, RunReading)

    def text(self) -> str:
        forecast = self.forecast.variable if self.forecast else None
        return call_text("Simulation", self, self.source if self.source.lag else None, forecast=forecast)

    def in_words(self) -> list[str]:
        return ["a hydrological model's run"]

    def facts(self, learned: Learned) -> Facts:
        return {f"mean flow over that of {self.name}": float(learned[f"bias_{self.name}"])}

    @property
    def run(self) -> Source | None:
        return None if self.source.archive else self.source

    @property
    def forecast(self) -> Source | None:
        return self.source if self.source.lag == 0 else self.run_ahead

    @property
    def memory(self) -> int:
        return WEEK * period_days(self.points)

    @property
    def archive(self) -> str | None:
        return self.forecast.name if self.forecast and self.forecast.archive else None

    @property
    def archive_guides(self) -> Mapping[str, bool]:
        return dict.fromkeys(self.recipe[RunReading].archive_features, False)

    @property
    def routes(self) -> Sequence[str]:
        return ["run"]

    def fields(self) -> dict[str, Field]:
        return {f"bias_{self.name}": Field((), f"the mean flow over that of {self.name}", whole=True)}

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        flow, weights = record.response.ravel(), 1.0
        if self.run:
            run = on_steps(record.terms[self.name], self.points)
        else:
            hours, weights = record.hours_at(sample.origins), sample.days  # type: ignore[assignment]
            first_day = record.archives[self.name].ahead(hours, hours, record.step_hours, self.points)[0]
            flow, run = flow[sample.origins - 1], first_day[..., 0].mean(axis=0)
        both = weights * ~np.isnan(flow + run)
        if not both.any():
            raise FitError(f"the simulation {self.name!r} has no values where the river has. Check its dates")
        sizes = [float(both @ np.abs(np.nan_to_num(series))) for series in (flow, run)]
        return {f"bias_{self.name}": sizes[0] / sizes[1] if all(sizes) else 1.0}

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        reaches: dict[str, Ints] = {}
        if self.run:
            series, recent = on_steps(record.terms[self.name], self.points), self.longest_gap + 1
            known = steps_without_gap(series, self._known_until(origins) - recent, recent, self.longest_gap)
            reaches[self.run.variable] = np.where(known == recent, steps, 0)
        if self.forecast and not self.archive:
            series, name = on_steps(record.terms[self.forecast.name], self.points), self.forecast.variable
            ahead = steps_without_gap(series, origins, steps, self.longest_gap)
            reaches[name] = np.minimum(ahead, reaches.get(name, steps))
        return reaches

    def view(self, learned: Learned, past: Past, leads: Ints) -> View:
        return (SimulationView if self.run else ArchivedRunView)(self, learned, past, leads)

    def outlook(self, learned: Learned, past: Past, leads: Ints) -> Outlook:
        assert self.forecast
        members, reach = members_ahead(past, self.forecast, int(leads.max()))
        guides = self.guides(past, leads, self.window(learned, past, members.mean(axis=0)))
        held = np.take_along_axis(members, np.minimum(leads, reach[:, None]).clip(min=1)[None] - 1, axis=2)
        runs = np.array([past.guided(member) for member in np.nan_to_num(held) * learned[f"bias_{self.name}"]])
        weight = fading(past, reach, leads)
        disagreement = (runs - runs[..., :1]).std(axis=0)
        return Outlook(
            {name: guide * weight for name, guide in guides.items()},
            disagreement * weight,
            _surge(guides) * weight,
            weight,
        )

    def second_forecast(self, learned: Learned, past: Past, leads: Ints) -> SecondForecast | None:
        """The members' own quantiles, at the river's size."""
        record, steps = past.record, int(leads.max())
        if (archive := record.archives[str(self.archive)]).values.shape[2] < FEWEST_MEMBERS:
            return None
        starts, known_at = record.hours_at(past.origins), record.hours_at(past.issued)
        members, reach = archive.ahead(starts, known_at, record.step_hours, steps, every_member=False)
        held = np.take_along_axis(members, np.minimum(leads, reach[:, None]).clip(min=1)[None] - 1, axis=2)
        weight = fading(past, reach, leads) * ((~np.isnan(held)).sum(axis=0) >= FEWEST_MEMBERS)
        quantiles = np.nan_to_num(of_members(held, SECOND_LEVELS)) * learned[f"bias_{self.name}"]
        return SecondForecast(quantiles, weight) if weight.any() else None

    def _known_until(self, origins: Ints) -> Ints:
        own = self.run.points if self.run else self.points
        return origins * own // self.points * self.points // own

    def window(self, learned: Learned, past: Past, ahead: Floats) -> Floats:
        """(origin, step): the last week and the run ahead, at the river's size. Each end holds beyond its values."""
        now = self.memory * self.points
        before = np.full((len(ahead), now), np.nan)
        if self.run:
            before = windows(on_steps(past.record.terms[self.name], self.points), past.origins - now, now)
            before[np.arange(-now, 0) >= (self._known_until(past.origins) - past.origins)[:, None]] = np.nan
        flows = fill_holes(np.hstack([before, ahead]), now + ahead.shape[1]) * learned[f"bias_{self.name}"]
        flows = np.where(np.isnan(flows), past.last_flow[:, None], flows)
        # A run on longer steps than the river's would put its stairs into the forecast.
        source = self.forecast or self.run
        assert source
        hours = np.median(np.diff(past.record.archives[source.name].edges)) if source.archive else 24 / source.points
        flows = attenuated(flows, hours / past.record.step_hours - 1) if hours > past.record.step_hours else flows
        return flows.clip(min=0) if past.scales.lowest >= 0 else flows

    def guides(self, past: Past, leads: Ints, flows: Floats) -> dict[str, Floats]:
        reading = self.recipe[RunReading]
        now, scales, timing = self.memory * self.points, past.scales, past.steps(reading.timing_hours)
        scaled, start = past.guided(flows), flows[:, now - 1, None]

        def change(series: Floats) -> Floats:
            return series[:, now + leads - 1] - series[:, now - 1, None]

        least, error = reading.least_flow * scales.transform.unit, past.last - scaled[:, now - 1]
        ratio = (np.abs(past.last_flow)[:, None] + least) / (np.abs(start) + least)
        week_error = past.means[:, :WEEK].mean(axis=1) - scaled[:, :now].mean(axis=1)
        rise = (scaled[:, now - 1 :] - np.minimum.accumulate(scaled[:, now - 1 :], axis=1))[:, leads]
        floor = -past.last_flow[:, None] if scales.lowest >= 0 else -np.inf
        guides = {
            "as_it_is": (change(scaled) - error[:, None]) * past.relaxation(leads, 12),
            "shifted": change(scaled),
            "added": past.raised(np.maximum(change(flows), floor)),
            "scaled": past.raised(np.maximum(change(flows) * ratio, floor)),
            "early": change(delayed(scaled, -timing)),
            "late": change(delayed(scaled, timing)),
            **{f"smoothed_{hours}h": change(attenuated(scaled, past.steps(hours))) for hours in SMOOTHING_HOURS},
            "new_error": (error - week_error)[:, None] * past.relaxation(leads, 12),
            "rise": rise,
            "rise*height": rise * past.height[:, None],
            "rise*base_flow": rise * past.low_flow_height[:, None] / 2,
            "rise*error": rise * np.tanh(error / scales.spread)[:, None],
            "rise*size": rise * np.tanh(rise / scales.spread / 2),
            "rise*season_cos": rise * past.season[0][:, None] / 2,
            "rise*season_sin": rise * past.season[1][:, None] / 2,
        }
        rises, recession = np.diff(flows[:, now - 1 :], append=flows[:, -1:]).clip(min=0), past.recession(leads)
        for hours in DRAINING_HOURS:
            storage = hours / past.hours_per_step
            for when, inflow in (("", rises), ("_early", delayed(rises, -timing))):
                water = (1 + storage) * through_reservoir(inflow, storage)[:, leads - 1]
                guides[f"rises_{hours:g}h{when}"] = past.raised(water, recession)
        return guides


class ArchivedRunView(View):
    term: SimulationTerm

    @property
    def flows(self) -> Floats:
        """(origin, step): the memory, and then the run ahead."""
        assert self.term.forecast
        ahead = mean_ahead(self.past, self.term.forecast, int(self.leads.max()))
        return self.term.window(self.learned, self.past, ahead)

    @property
    def inflows(self) -> list[Floats]:
        return [self.flows[:, self.term.memory * self.term.points - 1 + np.append(0, self.leads)]]


class SimulationView(ArchivedRunView):
    @cached_property
    def flows(self) -> Floats:
        term, ahead = self.term, np.full((len(self.past.origins), int(self.leads.max())), np.nan)
        if term.forecast and not term.archive:
            ahead = members_ahead(self.past, term.forecast, ahead.shape[1])[0][0]
        return term.window(self.learned, self.past, ahead)

    @cached_property
    def guides(self) -> dict[str, Floats]:
        return self.term.guides(self.past, self.leads, self.flows)

    @property
    def expected(self) -> Floats:
        return self.guides["shifted"]

    @property
    def surge(self) -> Floats:
        return _surge(self.guides)


def _surge(guides: Mapping[str, Floats]) -> Floats:
    return (guides["rise"] + np.abs(guides["early"] - guides["late"])) / 4
