"""Screen every input of one gauge's forecast: set aside what is doubted, and say so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hydroqr._core.messages import amount_text, counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._hydrology.rain_screening import LAG_MARGIN, hours_late
from hydroqr._hydrology.screening import Limits, Screening, doubted, learn_limits, rises
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.river.inputs.doubts import (
    Doubt,
    GaugeCheck,
    InputCheck,
    InputScreening,
    RainCheck,
    RainGaugeCheck,
    RunCheck,
    SizeCheck,
    TemperatureCheck,
    is_elsewhere,
    members_of,
)
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.kinds.simulation import SimulationTerm
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import period_days
from hydroqr._terms.term import Term
from hydroqr._terms.windows import on_steps

LIMITS = "input_limits"
MOST_LIMITS = len(Limits._fields)
NOTABLE_SHARE = 0.05
"""A fit that sets aside more of an input says so."""
CLOCK_PERIODS = 60
"""How far back a forecast looks to check the rain's clock."""
USUAL_MEMBERS = 0.1
"""An archive's usual number of members is this quantile of those of its issues."""


@dataclass(frozen=True)
class Finding:
    check: InputCheck
    doubt: Doubt
    values: Floats


class InputScreen:
    """A model that was saved before inputs were screened is told of what is impossible, and reads it all the same."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.has_limits = spec, bool(spec.recipe.get(InputScreening))
        self.rules = spec.recipe.get(InputScreening) or InputScreening()
        self.checks = [check for term in spec.terms for check in self._checks_of(term)]
        self.rains = [term.source for term in spec.terms_of(RainTerm)]
        self.archives = [source for source in spec.sources if source.archive]

    def _checks_of(self, term: Term) -> Iterator[InputCheck]:
        spec, rules = self.spec, self.rules
        if isinstance(term, RainTerm):
            yield from (RainCheck(source, rules, term.source) for source in (term.source, term.forecast) if source)
            yield from (TemperatureCheck(each, rules) for each in (term.temperature, term.temperature_forecast) if each)
            others = [each.sources[0] for each in spec.terms[1:] if each is not term]
            feeders = [each for each in others if each.variable != spec.response.variable or is_elsewhere(each)]
            yield RainGaugeCheck(term.source, rules, tuple(feeders), term.temperature)
        elif isinstance(term, SimulationTerm):
            yield from (RunCheck(source, rules, term.run) for source in term.sources)
        else:
            for source in term.sources:
                is_gauge = source.variable == spec.response.variable
                yield GaugeCheck(source, rules, spec.recipe[Screening]) if is_gauge else SizeCheck(source, rules)

    def axes(self) -> dict[str, Axis]:
        if not self.fields():
            return {}
        names = [
            f"{check.source.name} {'against the river' * isinstance(check, RainGaugeCheck)}" for check in self.checks
        ]
        return {
            "input_check": Axis([name.strip() for name in names], "input that is screened"),
            "input_limit": Axis(np.arange(MOST_LIMITS), "number of the limit"),
        }

    def fields(self) -> dict[str, Field]:
        if not (self.has_limits and self.checks):
            return {}
        fields = {LIMITS: Field(("input_check", "input_limit"), "what the record shows of each input", whole=True)}
        for source in self.rains:
            fields[_late(source)] = Field((), f"least lag of the clock of {source.name}", ("h",), whole=True)
        for source in self.archives:
            fields[_members(source)] = Field((), f"usual number of members of {source.variable}", ("1",), whole=True)
        return fields

    def learn(self, record: Record) -> tuple[Record, Fitted, list[Remark]]:
        if not self.fields():
            return record, {}, []
        limits, remarks = np.full((len(self.checks), MOST_LIMITS), np.nan), []
        fitted: Fitted = dict.fromkeys(self.fields(), 0.0) | {LIMITS: limits}
        if not self.spec.options.screen:
            return record, fitted, []
        readings = record.response
        own = learn_limits(readings.ravel(), record.step_hours)
        record = self._trusted(record, own)
        for check, row in zip(self.checks, limits, strict=True):
            if _is_there(check.source, record):
                learned = check.learn(record)
                row[: len(learned)] = learned
                record, findings = self._set_aside(check, row, record)
                remarks += [_remark_of_fit(each, record) for each in findings if _is_notable(each)]
        for source in self.rains:
            fitted[_late(source)] = hours = _hours_late(source, record, slice(None))
            remarks += [_late_clock(source, hours, "in the record that was fitted")] * bool(hours)
        for source in self.archives:
            counts = members_of(record.archives[source.name])
            fitted[_members(source)] = np.quantile(counts[counts > 0], USUAL_MEMBERS) // 1 if counts.any() else 0.0
        return self._with_confirmed(replace(record, response=readings), own, limits), fitted, remarks

    def applied(self, fitted: Fitted, record: Record, *, live: bool) -> "Screened":
        """Only a live forecast estimates what is missing, so for the others what is set aside is bridged."""
        findings: list[Finding] = []
        if not (self.spec.options.screen and self.checks):
            return Screened(self, fitted, live, record, record.response, findings)
        own = Limits(*fitted["screening_limits"])
        screened = self._trusted(record, own)
        for place, check in enumerate(self.checks):
            if _is_there(check.source, record):
                screened, found = self._set_aside(check, fitted[LIMITS][place] if self.has_limits else None, screened)
                findings += found
        if self.has_limits and findings:
            record = replace(screened if live else _bridged(screened, findings), response=record.response)
        record = self._with_confirmed(record, own, fitted[LIMITS]) if self.has_limits else record
        return Screened(self, fitted, live, record, screened.response, findings)

    def _with_confirmed(self, record: Record, own: Limits, limits: Floats) -> Record:
        if record.step_hours < self.rules.coarse_hours or not np.isfinite(own.highest):
            return record
        readings, room = record.response.ravel(), np.zeros(record.response.size)
        for check, row in zip(self.checks, limits, strict=True):
            if _is_there(check.source, record):
                room += check.explained_rise(record, row, own.highest - own.median)
        risen = rises(readings, round(self.rules.rise_hours / record.step_hours))
        return replace(record, confirmed=(risen > 0) & (risen <= room) & (readings > own.median))

    def _trusted(self, record: Record, limits: Limits) -> Record:
        """A wild reading of the river is no evidence against its inputs."""
        codes = doubted(record.response.ravel(), limits, record.step_hours, rules=self.spec.recipe[Screening])
        return replace(record, response=np.where(codes.reshape(record.response.shape), np.nan, record.response))

    def _set_aside(self, check: InputCheck, limits: Floats | None, record: Record) -> tuple[Record, list[Finding]]:
        """A value is doubted for the first of its reasons."""
        values, name, findings = check.values(record), check.source.name, []
        left, kept = ~np.isnan(values), values
        for doubt in check.doubts(record, limits):
            if doubt.where.any() and (where := doubt.where & left).any():
                findings.append(
                    Finding(check, Doubt(doubt.reason, where, doubt.sets_aside and self.has_limits), values)
                )
                if doubt.sets_aside:
                    left, kept = left & ~where, np.where(where, np.nan, kept)
        if kept is values:
            return record, findings
        if check.source.archive:
            archive = replace(record.archives[name], values=np.ascontiguousarray(kept.swapaxes(1, 2)))
            return replace(record, archives={**record.archives, name: archive}), findings
        return replace(record, terms={**record.terms, name: kept.reshape(record.terms[name].shape)}), findings


@dataclass(frozen=True)
class Screened:
    screen: InputScreen
    fitted: Fitted
    live: bool
    record: Record
    trusted_readings: Floats
    findings: Sequence[Finding]

    def remarks(self, origins: Ints) -> list[Remark]:
        screen, live = self.screen, self.live
        found = [self._doubted(finding, origins, live) for finding in self.findings]
        if screen.has_limits and screen.spec.options.screen:
            found += [self._few_members(source, origins, live) for source in screen.archives]
            found += [self._late_clock(source, int(origins[0])) for source in screen.rains if live]
        return [remark for remark in found if remark]

    def _doubted(self, finding: Finding, origins: Ints, live: bool) -> Remark | None:
        source, doubt = finding.check.source, finding.doubt
        read = self._read_by(source, origins, len(doubt.where))
        where = doubt.where & read.reshape(-1, *[1] * (doubt.where.ndim - 1))
        if live and where.any():
            known = slice(np.flatnonzero(read)[-1] + 1)
            where[known] &= ~finding.check.borne_out(finding.values[known], doubt.where[known])
        if not where.any():
            return None
        values = finding.values[where]
        example = amount_text(values[np.abs(values).argmax()], self.record.units.get(source.name))
        which = counted(len(values), "value") + " of the latest issue" * (live and source.archive)
        fate = "set aside" if doubt.sets_aside else "used all the same"
        such = f", such as {example}" if len(values) > 1 else f", {example}"
        return Remark.of(Flag.DOUBTED_INPUT, f"{_name(source, self.record)}, {which}{such} ({doubt.reason}), {fate}")

    def _read_by(self, source: Source, origins: Ints, size: int) -> Bools:
        """The issues, or the steps, that matter to the forecasts from these origins."""
        record, places = self.record, np.arange(size)
        if source.archive:
            archive, hours = record.archives[source.name], record.hours_at(origins)
            # An issue that is set aside whole no longer counts as the latest, and those after that one are named too.
            first = hours.min() - archive.age(hours.min(keepdims=True))[0]
            return (archive.issued >= first - 1e-6) & (archive.issued + archive.delay <= hours.max() + 1e-6)
        days = np.array([origins.min(), origins.max()]) / record.points
        back, ahead = (max(source.lag, period_days(record.points)), 0) if source.lag else (0, 1)
        start, stop = (days + np.array([-back, ahead * self.screen.spec.options.horizon])) * source.points
        return (places >= start) & (places < stop)

    def _few_members(self, source: Source, origins: Ints, live: bool) -> Remark | None:
        archive, usual = self.record.archives[source.name], float(self.fitted[_members(source)])
        counts = members_of(archive)
        counts = np.append(counts[counts > 0], np.inf)[archive.latest(self.record.hours_at(origins))]
        # The spread of n members is about the root of 1 - 1/n of the true one.
        few = (1 - 1 / counts < self.screen.rules.least_spread**2 * (1 - 1 / max(usual, 1))) | (counts <= usual / 2)
        if not few.any():
            return None
        where = "in its latest issue" if live else f"for {few.sum()} of {len(origins)} forecasts"
        members = f"{counted(counts[few].min(), 'member')} {where}, and the model was fitted with {usual:g}"
        return Remark.of(Flag.DOUBTED_INPUT, f"{source.variable!r} has {members}, so the bands may be too narrow")

    def _late_clock(self, source: Source, origin: int) -> Remark | None:
        """The model's own remark stands for a clock that was already late in the fit."""
        record, days = (
            replace(self.record, response=self.trusted_readings),
            CLOCK_PERIODS * period_days(self.record.points),
        )
        span = slice(max(origin - days * record.points, 0), max(origin, 0))
        hours = (
            0.0
            if self.fitted[_late(source)]
            else _hours_late(source, record, span, self.screen.rules.recent_lag_margin)
        )
        return _late_clock(source, hours, f"in the last {days} days") if hours else None


def _bridged(record: Record, findings: Sequence[Finding]) -> Record:
    """Rain that is set aside is taken for none, and anything else for its last trusted value."""
    terms = dict(record.terms)
    for finding in findings:
        if finding.doubt.sets_aside and not (source := finding.check.source).archive:
            series = terms[source.name].ravel()
            held = series[np.maximum.accumulate(np.where(np.isnan(series), 0, np.arange(len(series))))]
            stand_in = 0.0 if isinstance(finding.check, RainCheck | RainGaugeCheck) else held
            terms[source.name] = np.where(finding.doubt.where, stand_in, series).reshape(terms[source.name].shape)
    return replace(record, terms=terms)


def _is_there(source: Source, record: Record) -> bool:
    return source.name in (record.archives if source.archive else record.terms)


def _name(source: Source, record: Record) -> str:
    gauge = source.gauge or record.gauges.get(source.name)
    return repr(source.variable) + (f" at {gauge}" if gauge else "")


def _is_notable(finding: Finding) -> bool:
    return bool(finding.doubt.where.sum() > NOTABLE_SHARE * np.count_nonzero(np.nan_to_num(finding.values)))


def _remark_of_fit(finding: Finding, record: Record) -> Remark:
    doubt = finding.doubt
    fate = "left out of the fit" if doubt.sets_aside else "fitted all the same"
    values = counted(int(doubt.where.sum()), "value")
    return Remark.of(Flag.DOUBTED_INPUT, f"{_name(finding.check.source, record)}, {values} ({doubt.reason}), {fate}")


def _hours_late(source: Source, record: Record, span: slice, margin: float = LAG_MARGIN) -> float:
    rain = on_steps(record.terms[source.name], record.points)
    return hours_late(rain[span], record.response.ravel()[span], record.step_hours, margin)


def _late_clock(source: Source, hours: float, when: str) -> Remark:
    lag = f"the river rises before {source.variable!r} {when}, whose clock must be at least {hours:g} h late"
    return Remark.of(Flag.DOUBTED_INPUT, f"{lag}. Check its time zone, and whether its stamps end their intervals")


def _late(source: Source) -> str:
    return f"hours_late_{source.name}"


def _members(source: Source) -> str:
    return f"members_{source.name}".replace(":", "_")
