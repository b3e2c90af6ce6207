"""The forecast that is to be acted on, where inputs are late or absent, or the gauge itself has stopped.

It is made three times, from the likely, the low and the high course of what is missing. How far the last two move it
tells how much this model leans on those inputs today, and the bands widen by that much.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats
from hydroqr._methods.base import Completed
from hydroqr._methods.river.corrections.archives import archive_reach
from hydroqr._methods.river.inputs.fills import HIGH, LIKELY, LOW, Filling, Need, course_shown, fills
from hydroqr._methods.river.issuing import LONGEST_DOUBT, Issuer
from hydroqr._methods.river.origins import reach
from hydroqr._terms.kinds.drivers import DriverTerm
from hydroqr._terms.kinds.upstream import GaugeTerm
from hydroqr._terms.past import Past, has_history
from hydroqr._terms.record import Record, Source
from hydroqr._terms.term import Term
from hydroqr._terms.windows import known_until, steps_without_gap

MOST_STAGES = 24
"""The short forecasts that carry a gauge through a gap."""
LONGEST_STAGE_HOURS = 6
OUTERMOST = ndtri(0.975)


class Completion:
    """One forecast of one gauge's model."""

    def __init__(self, issuer: Issuer, origin: int) -> None:
        self.issuer, self.origin, self.steps = issuer, origin, issuer.steps
        self.filling = issuer.spec.recipe.get(Filling) or Filling()
        self.terms, self.transform = issuer.layout.terms, issuer.scales.transform
        record = issuer.trusted_at(origin)
        self.record = record.lengthened(-(-(origin + self.steps) // record.points))
        self.read_until = known_until(self.record.response.ravel()[: max(origin, 0)])
        bridged_steps = issuer.longest_gap if record is issuer.record else max(issuer.longest_gap, LONGEST_DOUBT)
        self.has_readings = bool(has_history(self.record.response, np.array([origin]), bridged_steps)[0])

    def filled_in(self) -> Completed | None:
        """None where nothing is missing, or there is no recent reading to start from."""
        gap = self.origin - self.read_until
        if (
            self.whole_until == self.steps
            or not self.read_until
            or gap > self.filling.longest_gap_days * self.record.points
        ):
            return None
        low, likely, high = (self.transform.forward(self._forecast(side)) for side in (LOW, LIKELY, HIGH))
        middles = np.array([self._middle(each) for each in (low, likely, high)])
        horizon = self._widened(likely, middles[1] - middles.min(axis=0), middles.max(axis=0) - middles[1])
        # A model that sees a storm also allows for more, and so must one that may have missed it.
        scores = ndtri(self.issuer.taus)[:, None] / OUTERMOST
        with_storm = likely + self.filling.storm_share * scores.clip(0, 1) * (np.maximum(low, high) - likely)
        horizon = np.where(scores > 0, np.maximum(horizon, with_storm), horizon)
        course, errors = self._through_gap
        apart = (abs(self.filling.errors(side)) * errors for side in (LOW, HIGH))
        before = self._widened(np.tile(course, (len(horizon), 1)), *apart)
        remarks = [remark for term in self.terms for remark in self._remarks(term)]
        return Completed(self.transform.inverse(before), self.transform.inverse(horizon), self.whole_until, remarks)

    @cached_property
    def whole_until(self) -> int:
        """How many steps of the horizon lack nothing."""
        if not self.has_readings or self._broken_archives:
            return 0
        return int(reach(self.terms, self.record, np.array([self.origin]), self.steps)[0])

    @property
    def last_reading(self) -> float:
        return float(self.record.response.flat[self.read_until - 1])

    def filled(self, side: int = LIKELY) -> Record:
        """The record with one course of everything that is missing."""
        course, errors = self._through_gap
        return self._with_readings(self._with_inputs(side), course + self.filling.errors(side) * errors)

    def _forecast(self, side: int) -> Floats:
        return self.issuer.trusting(self.filled(side)).predict(np.array([self.origin]))[:, 0]

    def _with_inputs(self, side: int) -> Record:
        need, shape = self._need, self.record.response.shape
        found = {name: series.reshape(shape) for term in self.terms for name, series in fills(term, need, side).items()}
        mended = {name: self.record.archives[name].mended() for name in self._broken_archives}
        return replace(self.record, terms={**self.record.terms, **found}, archives={**self.record.archives, **mended})

    @cached_property
    def _need(self) -> Need:
        issuer = self.issuer
        return Need(
            self.filling, issuer.fitted, issuer.scales, issuer.layout.horizon, self.record, self.origin, self.read_until
        )

    @cached_property
    def _broken_archives(self) -> list[str]:
        """Those whose latest issue starts with a long hole, and has values after it."""
        broken, origins = [], np.array([self.origin])
        for term in self.issuer.archived:
            mended = self.record.archives[str(term.archive)].mended()
            records = self.record, replace(self.record, archives={str(term.archive): mended})
            before, after = (archive_reach([term], record, origins, self.steps)[0] for record in records)
            broken += [str(term.archive)] * bool(after and not before)
        return broken

    def _with_readings(self, record: Record, course: Floats) -> Record:
        flows = self.transform.inverse(course)
        readings = np.concatenate([self._need.readings, flows.clip(min=0) if self.issuer.scales.lowest >= 0 else flows])
        response = np.pad(readings, (0, record.response.size - len(readings)), constant_values=np.nan)
        filled = replace(record, response=response.reshape(record.response.shape))
        filled.cache.update(record.cache)
        return filled

    @cached_property
    def _through_gap(self) -> tuple[Floats, Floats]:
        """On the working scale, the river's likely course since its last reading, and the size of its errors.

        Each stage is a forecast that is too short to miss much of what the inputs have shown since it began.
        """
        course, variances, gap = np.empty(0), np.zeros(1), self.origin - self.read_until
        record, step_hours = self._with_inputs(LIKELY), self.record.step_hours
        delays = [term.scales(self.issuer.fitted).delay_hours for term in self.terms if isinstance(term, DriverTerm)]
        stage = min(*delays, LONGEST_STAGE_HOURS) / step_hours if delays else self.steps
        stage = min(max(round(stage), -(-gap // MOST_STAGES), 1), self.steps)
        while len(course) < gap:
            record, leads = self._with_readings(record, course), np.arange(1, min(stage, gap - len(course)) + 1)
            past = Past(record, np.array([self.read_until + len(course)]), self.issuer.scales, self.issuer.spec.recipe)
            draft, changes = self.issuer.trusting(record).stages(past, leads)
            kept = np.exp(-2 * leads * step_hours / self.filling.gap_memory_hours)
            variances = np.append(variances, variances[-1] * kept + draft.size[:, 0] ** 2)
            course = np.append(course, past.last + self._middle(changes[-1][..., 0].T))
        errors = np.sqrt(variances[1:]) * (self.filling.gap_growth if gap > stage else 1)
        gauges = [
            term for term in self.terms if isinstance(term, GaugeTerm) and term.scales(self.issuer.fitted).water > 0
        ]
        if not gauges:
            return course, errors
        # A gauge that rises with this one, and not before it, tells a forecast little and the present much.
        shown = np.mean([course_shown(term, self._need, record) for term in gauges], axis=0)
        apart = (self.transform.forward(np.array(self.last_reading)) + shown - course) / 2
        return course + apart, np.hypot(errors, apart / 2)

    def _middle(self, quantiles: Floats) -> Floats:
        """The median of (quantile, step) values, or the quantile nearest to it."""
        weights = interpolation_weights(0, ndtri(self.issuer.taus))
        return weights @ np.sort(quantiles, axis=0)

    def _widened(self, quantiles: Floats, below: Floats, above: Floats) -> Floats:
        """As though independent errors were added, whose quantiles 0.025 and 0.975 lie so far below and above."""
        middle, scores = self._middle(quantiles), ndtri(self.issuer.taus)[:, None] / OUTERMOST
        # Most of what is missing is nothing much, so the errors have long tails.
        added = np.where(scores < 0, below, above) * np.abs(scores) ** 1.5
        return middle + np.sign(scores) * np.hypot(np.sort(quantiles, axis=0) - middle, added)

    def _remarks(self, term: Term) -> list[Remark]:
        is_short = reach([term], self.record, np.array([self.origin]), self.steps)[0] < self.steps
        filled = fills(term, self._need, LIKELY) if is_short else {}
        lacks = [self._lack(source) for source in term.sources if source.name in filled]
        if term.archive in self._broken_archives:
            name = next(source.variable for source in term.sources if source.name == term.archive)
            lacks.append(f"the latest issue of {name!r} lacks its first hours")
        return [Remark.of(Flag.MISSING_INPUT, f"{lack}, so it is estimated") for lack in lacks if lack]

    def _lack(self, source: Source) -> str:
        series, record = self._need.series(source), self.record
        gauge = source.gauge or record.gauges.get(source.name)
        name = repr(source.variable) + (f" at {gauge}" if gauge else "")
        if not (last := known_until(series)):
            return f"{name} has no values"
        if source.lag:
            late, holes = self.origin - last, np.isnan(series[: self.origin][-record.points * source.lag :]).sum()
            return f"{name} is {self._time(late)} late" if late else f"{name} lacks {self._time(holes)}" * bool(holes)
        reached = steps_without_gap(series, np.array([self.origin]), self.steps, self.issuer.longest_gap)[0]
        if reached == self.steps:
            return ""
        return f"{name} stops {self._time(reached)} into the forecast" if reached else f"{name} misses the forecast"

    def _time(self, steps: int) -> str:
        record = self.record
        return counted(int(steps), "day") if record.points == 1 else f"{steps * record.step_hours:g} h"
