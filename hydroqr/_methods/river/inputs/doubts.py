"""Each kind of input, with what its record shows that it can do, and the reasons to doubt one of its values."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Bools, Floats
from hydroqr._hydrology import rain_screening, run_screening, screening
from hydroqr._hydrology.rain_screening import DrySpells
from hydroqr._hydrology.run_screening import RunLimits
from hydroqr._terms.archive import Archive
from hydroqr._terms.record import Record, Source
from hydroqr._terms.windows import on_steps, windows
from hydroqr._units.conversion import conversion

FEWEST_ISSUES = 30


class InputScreening(Ingredient, kind="input screening"):
    """Storms are measured as shares of the world's heaviest."""

    heavy_storm: float = 0.25
    impossible_storm: float = 0.5
    storm_margin: float = 4.0
    """Where the record's heaviest storm is so large, these limits are this many times it, up to the world's."""
    storm_hours: float = 72.0
    """Rain that is impossible more than once in this time is in another unit, and so is the rain beside it."""
    least_rain: float = -0.5
    """In mm an hour. Weather models round a little below zero."""
    trace_margin: float = 3.0
    trace_rain: float = 0.05
    """An issue is too light if its heaviest rain is under this many mm an hour, and far under that of any before."""
    temperatures: tuple[float, float] = (-90.0, 60.0)
    size_margins: tuple[float, float] = (10.0, 100.0)
    """How many times its record's largest size a variable may be: below zero if it never was, and at all."""
    leap_hours: float = 168.0
    recent_lag_margin: float = 1.4
    """A few weeks show the rain's clock less surely than a whole record, so the river must lead by this much more."""
    coarse_hours: float = 6.0
    """Readings this far apart can show a flood as one jump, and it costs too much to wait for the next."""
    greatest_flood: float = 20.0
    """There, a jump upstream is used unless it passes this many times that gauge's record."""
    wet_days: float = 8.0
    runoff_margin: float = 5.0
    """And the gauge's own jump is believed after this many days of mean rain, up to this many mean flows for each,"""
    upstream_margin: float = 2.0
    """or up to this many times a rise upstream, each as a share of its gauge's record."""
    rise_hours: float = 72.0
    least_spread: float = 0.97
    """The share of their usual spread that fewer members must still be expected to show."""


class Doubt(NamedTuple):
    reason: str
    where: Bools
    """Laid out as `InputCheck.values` is."""
    sets_aside: bool = True


@dataclass(frozen=True)
class InputCheck(ABC):
    source: Source
    rules: InputScreening

    def values(self, record: Record) -> Floats:
        """(issue, member, lead) for an archive, and otherwise one series."""
        name = self.source.name
        return record.archives[name].values.swapaxes(1, 2) if self.source.archive else record.terms[name].ravel()

    def step_hours(self, record: Record) -> Floats:
        source = self.source
        return np.diff(record.archives[source.name].edges) if source.archive else np.array([24 / source.points])

    def learn(self, record: Record) -> tuple[float, ...]:
        return ()

    @abstractmethod
    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        """``limits`` are None for a model that was saved without them."""

    def borne_out(self, values: Floats, doubted: Bools) -> Bools:
        """The doubted values that those after them have shown to be real, so that no remark is due."""
        return np.zeros(values.shape, bool)

    def explained_rise(self, record: Record, limits: Floats, highest: float) -> Floats | float:
        """How far this input can have lifted the river at each step, whose record lies ``highest`` above its median."""
        return 0.0


class TemperatureCheck(InputCheck):
    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        values, (lowest, highest) = self.values(record), self.rules.temperatures
        return [Doubt("no temperature of air; check its unit", (values < lowest) | (values > highest))]


class SizeCheck(InputCheck):
    """For a variable of which nothing is known. A release may well be several times any before."""

    def learn(self, record: Record) -> tuple[float, ...]:
        values = self.values(record)
        values = values[~np.isnan(values) & (values != 0)]
        if len(values) < screening.FEWEST_READINGS:
            return -np.inf, np.inf
        lowest, size = np.quantile(values, 0.005), np.quantile(np.abs(values), 0.995)
        return -size * self.rules.size_margins[bool(lowest < 0)], size * self.rules.size_margins[1]

    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        values, (lowest, highest) = self.values(record), (-1e19, 1e19) if limits is None else limits[:2]
        return [Doubt("out of all proportion to its record", (values < lowest) | (values > highest))]


@dataclass(frozen=True)
class GaugeCheck(InputCheck):
    """Another gauge's readings are held to the same rules as the gauge's own."""

    gauge_rules: screening.Screening

    def learn(self, record: Record) -> tuple[float, ...]:
        return screening.learn_limits(self.values(record), record.step_hours)

    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        if limits is None:
            return []
        own = screening.Limits(*limits[: len(screening.Limits._fields)])
        codes = screening.doubted(self.values(record), own, record.step_hours, None, self.gauge_rules)
        found = [Doubt(reason, codes == code) for code, reason in enumerate(screening.REASONS) if code]
        if record.step_hours < self.rules.coarse_hours:
            return found
        values, jumps = self.values(record), np.isin(codes, (screening.RANGE, screening.SPIKE))
        floods = jumps & (values > own.median) & (values < self.rules.greatest_flood * own.highest)
        kept = Doubt("a jump that may be a flood or a fault", floods, sets_aside=False)
        return [kept, *(doubt._replace(where=doubt.where & ~floods) for doubt in found)]

    def borne_out(self, values: Floats, doubted: Bools) -> Bools:
        rises = np.diff(values, prepend=np.nan) > 0
        return rises & np.append((rises & ~doubted)[1:], False)

    def explained_rise(self, record: Record, limits: Floats, highest: float) -> Floats | float:
        own, steps = screening.Limits(*limits), round(self.rules.rise_hours / record.step_hours)
        if not is_elsewhere(self.source) or not 0 < own.highest - own.median < np.inf:
            return 0.0
        rises = np.nan_to_num(screening.rises(self.values(record), steps)) / (own.highest - own.median)
        return (
            self.rules.upstream_margin * highest * maximum_filter1d(rises, steps + 1, origin=steps // 2, mode="nearest")
        )


@dataclass(frozen=True)
class RainCheck(InputCheck):
    observed: Source
    """The rain so far, in whose unit a forecast is read too."""

    def learn(self, record: Record) -> tuple[float, ...]:
        """The mm an hour in one unit, the heaviest storm, and the lightest issue that had any rain."""
        rain, hours = record.terms[self.observed.name].ravel(), 24 / self.observed.points
        if not (rate := self._stated_rate()):
            # In an unknown unit, the rain is taken to be that of a temperate place.
            wet = rain[rain > 0]
            rate = 0.1 * np.isfinite(rain).sum() / wet.clip(max=np.quantile(wet, 0.99)).sum() if wet.size else 0.0
        sizes = rain_screening.storm_sizes(rain * rate * hours, hours)
        peaks = _peaks(self.values(record)) * rate if self.source.archive else np.empty(0)
        lightest = peaks[peaks > 0].min() if (peaks > 0).sum() >= FEWEST_ISSUES else 0.0
        return rate, sizes[sizes < self.rules.impossible_storm].max(initial=0), lightest

    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        rate, heaviest, lightest = (self._stated_rate(), 1.0, 0.0) if limits is None else limits[:3]
        rules, hours, rates = self.rules, self.step_hours(record), self.values(record) * rate
        heavy, impossible = np.clip(rules.storm_margin * heaviest, [rules.heavy_storm, rules.impossible_storm], 1)
        sizes = rain_screening.storm_sizes(rates * hours, hours, above=heavy)
        found = [
            Doubt("negative", rates < rules.least_rain),
            Doubt("more rain than any storm brings; check its unit", self._with_like(sizes > impossible, rates, hours)),
            Doubt("far more rain than the record has seen; check its unit", sizes > heavy, sets_aside=False),
        ]
        if self.source.archive:
            peaks, known = _peaks(rates)[:, None, None], ~np.isnan(rates)
            light = (peaks > 0) & (peaks < min(lightest / rules.trace_margin, rules.trace_rain))
            found.append(Doubt("far lighter than any issue before; check its unit", light & known, sets_aside=False))
            running = rain_screening.are_running_totals(rates, hours)[:, None, None]
            found.append(Doubt("it only ever grows, as a running total does", running & known))
        return found

    def _with_like(self, impossible: Bools, rates: Floats, hours: Floats) -> Bools:
        """One impossible value is a fault of its own. Several put the rain beside them in doubt."""
        if not impossible.any():
            return impossible
        if self.source.archive:
            members = impossible.sum(axis=2) > 1
            issues = impossible.any(axis=2).sum(axis=1) > (~np.isnan(rates)).any(axis=2).sum(axis=1) / 2
            spoiled = members | (issues & members.any(axis=1))[:, None]
            return impossible | (spoiled[..., None] & ~np.isnan(rates))
        steps = max(round(self.rules.storm_hours / hours[0]), 2)
        several = np.convolve(impossible, np.ones(steps))[: len(rates)] > 1
        # A forecast is known beforehand, so its earlier hours can be doubted too.
        several = several if self.source.lag else maximum_filter1d(several, 2 * steps + 1)
        return impossible | (several & (rates > 0))

    def _stated_rate(self) -> float:
        for unit, hours in (("mm h-1", 1), ("mm", 24 / self.observed.points)) if self.observed.units else ():
            with suppress(ValueError):
                return conversion(self.observed.units, unit)[0] / hours
        return 0.0


@dataclass(frozen=True)
class RainGaugeCheck(InputCheck):
    """Whether the rain so far explains what the river did."""

    feeders: tuple[Source, ...]
    """The other inputs that can lift the river, such as gauges upstream and releases."""
    temperature: Source | None

    def learn(self, record: Record) -> tuple[float, ...]:
        return rain_screening.learn_dry_spells(self.values(record), self._flow(record), 24 / self.source.points)

    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        if limits is None:
            return []
        rain, hours, spells = self.values(record), 24 / self.source.points, DrySpells(*limits[:3])
        found = rain_screening.clogged(rain, self._flow(record), spells, hours)
        if found.any():
            series = {name: on_steps(values, self.source.points) for name, values in record.terms.items()}
            fed = [rain_screening.is_rising(series[each.name], hours) for each in self.feeders if each.name in series]
            fed += [rain_screening.may_melt(series[self.temperature.name], hours)] if self.temperature else []
            found = (
                rain_screening.clogged(rain, self._flow(record), spells, hours, np.any(fed, axis=0)) if fed else found
            )
        return [Doubt("none fell, yet the river rises fast; the gauge may be clogged", found)]

    def explained_rise(self, record: Record, limits: Floats, highest: float) -> Floats | float:
        spells, rain = DrySpells(*limits[:3]), on_steps(record.terms[self.source.name], record.points)
        days = rain_screening.recent_rain(rain, spells, record.step_hours)
        return np.where(days >= self.rules.wet_days, self.rules.runoff_margin * days * spells.flow_scale, 0)

    def _flow(self, record: Record) -> Floats:
        return on_steps(record.response, self.source.points)


@dataclass(frozen=True)
class RunCheck(InputCheck):
    past_run: Source | None
    """It stands in for an archive that is too short to learn from."""

    def learn(self, record: Record) -> tuple[float, ...]:
        starts, _, flows = self._beside_the_river(record)
        if self.source.archive and self.past_run and np.isfinite(starts + flows).sum() < FEWEST_ISSUES:
            limits = RunLimits(*RunCheck(self.past_run, self.rules, None).learn(record))
            steps = np.median(self.step_hours(record)) * self.past_run.points / 24
            return limits._replace(leap=limits.leap * max(steps, 1))
        return run_screening.learn_run_limits(self.values(record), starts, flows)

    def doubts(self, record: Record, limits: Floats | None) -> list[Doubt]:
        runs = self.values(record)
        if limits is None:
            return [Doubt("a fill value", np.abs(runs) > 1e19)]
        own, steps = RunLimits(*limits[:5]), max(round(self.rules.leap_hours / self.step_hours(record).min()), 1)
        wild = run_screening.are_wild(runs, own)
        off_scale = run_screening.off_scale(*self._beside_the_river(record), own)
        off_scale = off_scale[:, None, None] if self.source.archive else off_scale
        return [
            Doubt("a fill value", wild),
            Doubt("a leap that no flood makes", run_screening.leaps(np.where(wild, np.nan, runs), own, steps)),
            Doubt("on another scale than the river; check its unit", off_scale & ~np.isnan(runs)),
        ]

    def _beside_the_river(self, record: Record) -> tuple[Floats, Floats, Floats]:
        """Values of the runs, their values a day apart from those, and the river's readings."""
        runs = self.values(record)
        if not self.source.archive:
            return runs, windows(runs, np.array([-self.source.points]), len(runs))[0], self._flow(record)
        archive = record.archives[self.source.name]
        later = min(int(np.searchsorted(archive.edges, archive.edges[0] + 24)), runs.shape[2] - 1)
        steps = ((archive.issued - record.hours_at(np.array(0))) // record.step_hours).astype(np.int64)
        flows = np.fmin.reduce(windows(record.response, steps - record.points, record.points), axis=1)
        return _middle(runs[..., 0]), _middle(runs[..., later]), flows

    def _flow(self, record: Record) -> Floats:
        return on_steps(record.response, self.source.points)


def is_elsewhere(source: Source) -> bool:
    return source.upstream is not None or source.gauge is not None


def members_of(archive: Archive) -> Floats:
    """How many members of each issue have values."""
    return (~np.isnan(archive.values)).any(axis=1).sum(axis=1)


def _peaks(issues: Floats) -> Floats:
    return np.fmax.reduce(issues, axis=(1, 2))


def _middle(members: Floats) -> Floats:
    """Of each issue's members; NaN where it has none."""
    places = np.maximum((~np.isnan(members)).sum(axis=1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(members, axis=1), places, axis=1)[:, 0]
