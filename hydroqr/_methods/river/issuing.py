"""From a fitted river forecaster to its quantiles, and to what the user must know of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydroqr._core.messages import amount_text
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.screening import REASONS, Limits, Screening, doubted
from hydroqr._methods.base import Fitted
from hydroqr._methods.river.corrections.archives import archive_reach
from hydroqr._methods.river.corrections.basic import Correction, Draft
from hydroqr._methods.river.inputs.fills import Filling, timekeepers
from hydroqr._methods.river.layout import Layout, batches
from hydroqr._methods.river.origins import reach
from hydroqr._methods.river.training import regimes
from hydroqr._methods.spec import Spec
from hydroqr._terms.archive import Archive
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.past import MEMORY_PERIODS, Past, has_history
from hydroqr._terms.record import RESPONSE, Record
from hydroqr._terms.scales import Scales, period_days
from hydroqr._terms.term import Term
from hydroqr._terms.windows import gap_steps, on_steps, steps_since_reading

LONGEST_DOUBT = 3
"""In steps. If more of the latest readings are doubted, there is nothing better to go on, and they are used."""
LEAST_HISTORY = 0.9
"""The share of its memory that the data must go back."""


def trusted(record: Record, codes: Ints) -> Record:
    return replace(record, response=np.where(codes.reshape(record.response.shape) > 0, np.nan, record.response))


def unconfirmed(record: Record, codes: Ints) -> Ints:
    """Without the doubts of rises that the other inputs explain."""
    if record.confirmed is None:
        return codes
    return np.where(np.pad(record.confirmed, (0, len(codes) - len(record.confirmed))), 0, codes)


def rain_of(spec: Spec, record: Record) -> Floats | None:
    names = [term.name for term in spec.terms_of(RainTerm)]
    return on_steps(record.terms[names[0]], record.points) if names else None


class Issuer:
    """One gauge's model, on one record."""

    def __init__(self, spec: Spec, layout: Layout, fitted: Fitted, record: Record, taus: Floats) -> None:
        self.spec, self.fitted, self.record, self.taus, self._whole_layout = spec, fitted, record, taus, layout
        self.layout, own = layout.only([term for term in layout.terms if term.present(record)])
        self.coefficients, self.steps = fitted["coefficients"][:, own], layout.horizon.steps
        self.scales = Scales.read(fitted["scales"], fitted["master_recession"])
        self.archived = [term for term in self.layout.terms if term.archive]
        self.longest_gap = gap_steps(spec.options.max_gap, record.points)

    def trusting(self, record: Record) -> "Issuer":
        """The same model on a record that needs no screening."""
        spec = replace(self.spec, options=replace(self.spec.options, screen=False))
        return Issuer(spec, self._whole_layout, self.fitted, record, self.taus)

    def predict(self, origins: Ints, leads: Ints | None = None) -> Floats:
        """(quantile, origin, lead). Where the latest readings are missing or doubted, it runs from the one before."""
        leads = self.layout.horizon.leads if leads is None else leads
        forecast = np.full((len(self.taus), len(origins), len(leads)), np.nan)
        reached = reach(self.layout.terms, self.record, origins, self.steps)
        for record, rows in self._readings(origins):
            rows = rows[reached[rows] > 0]
            late = steps_since_reading(record.response, origins[rows])
            for steps in np.unique(late):
                alike = rows[late == steps]
                for batch in (alike[part] for part in batches(len(alike), self.steps)):
                    past = Past(record, origins[batch] - steps, self.scales, self.spec.recipe, origins[batch])
                    draft, changes = self.stages(past, leads + steps)
                    forecast[:, batch] = draft.flows(changes[-1]).transpose(1, 2, 0)
        return np.where(leads <= reached[:, None], forecast, np.nan)

    def _readings(self, origins: Ints) -> Iterator[tuple[Record, Ints]]:
        """The readings to forecast from, with the places of the origins that use them."""
        ready = has_history(self.record.response, origins, self.longest_gap)
        codes = self._doubts(origins)
        if codes.any():
            screened = trusted(self.record, codes)
            usable = ready & has_history(screened.response, origins, max(self.longest_gap, LONGEST_DOUBT))
            ready &= ~usable
            yield screened, np.flatnonzero(usable)
        yield self.record, np.flatnonzero(ready)

    def trusted_at(self, origin: int) -> Record:
        """The readings behind the forecast to act on. A gauge that its inputs can carry trusts no dead sensor."""
        origins = np.array([origin])
        if timekeepers(self.spec) and (codes := self._doubts(origins)).any():
            screened, days = trusted(self.record, codes), self.spec.recipe[Filling].longest_gap_days
            if steps_since_reading(screened.response, origins)[0] <= days * screened.points:
                return screened
        return next((record for record, rows in self._readings(origins) if len(rows)), self.record)

    def screened(self, origins: Ints) -> Record:
        """Without the readings that these origins look back on and doubt."""
        return trusted(self.record, self._doubts(origins))

    def _doubts(self, origins: Ints) -> Ints:
        """Why each reading that these origins look back on is doubted; 0 for the rest."""
        record, codes = self.record, np.zeros(self.record.response.size, dtype=np.int64)
        if self.spec.options.screen:
            rules = self.spec.recipe[Screening]
            days = MEMORY_PERIODS * period_days(record.points) + round(rules.memory_hours / 24) + 1
            span = slice(max(int(origins.min()) - days * record.points, 0), max(int(origins.max()), 0))
            rain, limits = rain_of(self.spec, record), Limits(*self.fitted["screening_limits"])
            codes[span] = doubted(
                record.response.ravel()[span], limits, record.step_hours, None if rain is None else rain[span], rules
            )
        return unconfirmed(record, codes)

    def stages(self, past: Past, leads: Ints) -> tuple[Draft, list[Floats]]:
        """The (lead, quantile, origin) change that the regression gives, and then that after each correction."""
        layout, growth = self.layout, self.layout.growth(self.fitted, leads)
        regressors = layout.regressors(self.fitted, past, leads)
        basis, size = layout.horizon.basis(leads), regressors.size * growth
        draft = Draft(self.fitted, layout.terms, regressors, self.taus, basis, size, regimes(regressors))
        changes = [layout.change(self.coefficients, growth, regressors)]
        for correction in self.spec.recipe.every(Correction):
            changes.append(correction.applied(draft, changes[-1]))
        return draft, changes

    def missing_input(self, origin: int) -> str | None:
        origins = np.array([origin])
        if not has_history(self.record.response, origins, self.longest_gap)[0]:
            return self.spec.response.variable
        reaches = [
            item for term in self.layout.terms for item in term.reaches(self.record, origins, self.steps).items()
        ]
        return min(reaches, key=lambda item: int(item[1][0]))[0] if reaches else None

    def remarks(self, origins: Ints, *, live: bool) -> list[Remark]:
        """``live`` is for the one forecast that is to be acted on, and not for a run over many days."""
        last = int(origins.max())
        found = [self._doubted(last) if live else None, self._short_history(last)]
        found += [remark for term in self.layout.terms for remark in term.remarks(self.fitted, self.record, last)]
        found += [self._archive_ends(term, origins, live) for term in self.archived]
        return [remark for remark in found if remark]

    def _doubted(self, origin: int) -> Remark | None:
        record, origins = self.record, np.array([origin])
        codes = self._doubts(origins)
        recent = np.flatnonzero(codes)
        recent = recent[recent >= origin - max(record.points, LONGEST_DOUBT)]
        if not len(recent):
            return None
        used = self.trusted_at(origin) is record
        hours, value = (origin - 1 - recent[-1]) * record.step_hours, record.response.flat[recent[-1]]
        which = f"the reading {hours:g} h before the issue" if hours else "the last reading"
        amount = amount_text(value, record.units.get(RESPONSE))
        others = f" and {len(recent) - 1} before it" * (len(recent) > 1)
        fate = "used for want of others" if used else "left out; screen=False trusts every reading"
        return Remark.of(Flag.DOUBTED, f"{which} ({amount}, {REASONS[codes[recent[-1]]]}){others}, {fate}")

    def _short_history(self, origin: int) -> Remark | None:
        needed, known = MEMORY_PERIODS * period_days(self.record.points), ~np.isnan(self.record.response.ravel())
        days = (origin - int(np.argmax(known))) / self.record.points
        if days >= LEAST_HISTORY * needed:
            return None
        return Remark.of(Flag.SHORT_HISTORY, f"{days:.0f} of the {needed} days of readings needed")

    def _archive_ends(self, term: Term, origins: Ints, live: bool) -> Remark | None:
        record, name = self.record, next(each.variable for each in self.spec.sources if each.name == term.archive)
        archive, hours = record.archives[str(term.archive)], record.hours_at(origins)
        reached = archive_reach([term], record, origins, self.steps)
        if live and not reached[0]:
            return self._archive_missing(name, archive, hours)
        if not (short := reached < self.steps).any():
            return None
        hour = reached.min() * record.step_hours
        which = "" if live else f" in {short.sum()} of {len(origins)} forecasts"
        return Remark.of(
            Flag.ARCHIVE_ENDS, f"{name!r} stops after hour {hour:g}{which}; the bands are wider from there"
        )

    def _archive_missing(self, name: str, archive: Archive, hours: Floats) -> Remark | None:
        """An issue that only starts late is mended, and named, with the other inputs that are filled in."""
        age = archive.age(hours)[0]
        if np.isnan(archive.values).all():
            why = "has no values for this gauge"
        elif archive.mended().ahead(hours, hours, self.record.step_hours, self.steps)[1][0]:
            return None
        elif np.isfinite(age):
            why = f"has nothing for these hours in its latest issue, of {age:g} h before"
        else:
            why = "has no issue that was published by the last reading"
        return Remark.of(Flag.MISSING_INPUT, f"{name!r} {why}, so the forecast does without it")
