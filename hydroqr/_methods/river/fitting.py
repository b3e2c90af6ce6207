"""The steps of a river forecaster's fit: learn the terms, validate, fit each quantile, and calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logit

from hydroqr._core.types import Bools, FitError, Floats
from hydroqr._hydrology.screening import NO_LIMITS, Screening, doubted, learn_limits, spikes
from hydroqr._methods.bands import sign_of
from hydroqr._methods.base import Fitted
from hydroqr._methods.river.choices import Candidate, choose
from hydroqr._methods.river.corrections.archives import ArchiveTraining, archive_reach
from hydroqr._methods.river.corrections.basic import Calibration
from hydroqr._methods.river.corrections.calibration import CALIBRATION_RIDGES, calibrate
from hydroqr._methods.river.issuing import rain_of, trusted, unconfirmed
from hydroqr._methods.river.layout import Layout, over_leads
from hydroqr._methods.river.origins import N_FOLDS, Folds, Origins
from hydroqr._methods.river.training import Settings, Training, Trial
from hydroqr._methods.spec import Spec
from hydroqr._terms.archive import Archive, ArchiveReading
from hydroqr._terms.borrowing import scales_of
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales
from hydroqr._terms.term import Term
from hydroqr._terms.windows import on_steps, windows

MIN_DAYS, MIN_POOLED_DAYS = 30, 3
FEWEST_ARCHIVE_DAYS = 30
ARCHIVE_GROWTH = 1.5
"""A refit starts afresh once an archive has grown by this factor."""
JUDGED_TAU = 0.7
"""Where most of a river's loss lies. Choices are judged here whichever quantiles are asked for."""
MONTH = 30
"""Months are nearly independent, while neighbouring origins are nearly the same."""


class Quantile(NamedTuple):
    """The fit of one quantile. Arrays end in (feature, spline)."""

    coefficients: Floats
    by_fold: Floats
    calibration_coefficients: Floats | None
    archive_coefficients: Floats | None
    blend_coefficients: Floats | None
    converged: bool
    iterations: int


@dataclass(frozen=True)
class Fitting:
    """The state of one gauge's fit."""

    spec: Spec
    record: Record
    """Without its doubted readings."""
    origins: Origins
    folds: Folds
    own: Bools
    """Which of the model's features this gauge has."""
    reached: Bools
    """Which origins of the sample an archive reaches."""
    training: Training
    settings: Settings
    fitted: Fitted
    """What is known so far."""
    previous: Fitted | None
    usual: Trial | None = None
    archives: ArchiveTraining | None = None
    by_fold: Floats = field(default_factory=lambda: np.empty(0))
    """(quantile, fold, feature, spline)."""

    @classmethod
    def of(cls, spec: Spec, layout: Layout, record: Record, settings: Settings, previous: Fitted | None) -> Self:
        """``settings`` are those of the ``previous`` fit, if there is one."""
        layout, own = layout.only([term for term in layout.terms if term.present(record)])
        steps, archived = layout.horizon.steps, [term for term in layout.terms if term.archive]
        record, fitted = _screened(spec, record)
        origins = Origins.of(layout.terms, record, steps, MIN_POOLED_DAYS if record.network else MIN_DAYS)
        for term in archived:
            days = archive_days(term, record)
            fitted[f"archive_days_{term.name}"] = days
            if days < FEWEST_ARCHIVE_DAYS:
                record = _with_perfect_archive(term, record, steps)
        reached = archive_reach(archived, record, origins.usable, record.points) > 0
        sample = origins.draw(record, steps, reached if archived else None)
        if previous is None:
            scales = scales_of(record, settings.power)
        else:
            scales = Scales.read(previous["scales"], previous["master_recession"])
        for term in layout.terms:
            fitted |= term.learn(record, scales, sample, previous)
        exact = spec.options.gamma != "auto"
        training = Training.of(
            layout, record, fitted, scales, sample, previous["growth"] if previous else None, exact=exact
        )
        folds, reached = Folds.of(origins.days, record.points), reached[np.searchsorted(origins.usable, sample.origins)]
        # A stage's datum is no floor, unless the readings have rested on it.
        fitted |= {"nonnegative": False} if record.is_stage and not (record.response == 0).any() else sign_of(record)
        return cls(spec, record, origins, folds, own, reached, training, settings, fitted, previous)

    def _borrowed(self, name: str, tau: float) -> Floats | None:
        """The network's coefficients at the nearest quantile."""
        if not self.record.network:
            return None
        coefficients = self.record.network[name][np.abs(np.subtract(self.spec.options.quantiles, tau)).argmin()]
        return np.nan_to_num(coefficients[self.own] if name == "coefficients" else coefficients)

    def _prior(self, tau: float) -> Floats | None:
        return self._borrowed("coefficients", tau) if self.record.network else self.training.prior(tau)

    def _penalty(self, tau: float, settings: Settings) -> Floats:
        return self.training.penalty(tau, settings, automatic=self.spec.options.penalty == "auto")

    def _training_for(self, settings: Settings) -> Training:
        training = self.training
        if settings.power == self.settings.power:
            return training
        scales, exact = scales_of(self.record, settings.power), self.spec.options.gamma != "auto"
        return Training.of(
            training.layout, self.record, self.fitted, scales, training.sample, training.growth, exact=exact
        )

    def try_settings(self, candidate: Candidate | None) -> Trial | None:
        """None is the usual settings. A refit tries nothing."""
        if self.previous:
            return None
        term = candidate.subject.partition(":")[2] if candidate else ""
        if term and term not in self.training.layout.groups.values():
            return self.usual
        settings = candidate.applied(self.settings) if candidate else self.settings
        starts, prior = self.usual and self.usual.by_fold, self._prior(JUDGED_TAU)
        penalty = self._penalty(JUDGED_TAU, settings)
        return self._training_for(settings).trial(self.folds, JUDGED_TAU, penalty, starts, prior)

    def with_usual(self, trials: list[Any]) -> Self:
        return replace(self, usual=trials[0])

    def chosen(self, tried: Sequence[Candidate], trials: list[Any]) -> Self:
        if self.usual is None:
            return replace(self, training=self.training.without_dropped(self.settings))
        months, total = self.training.sample.origins // (MONTH * self.record.points), self.usual.losses.sum()
        gains = [
            np.bincount(np.unique(months, return_inverse=True)[1], self.usual.losses - t.losses).astype(float)
            for t in trials
        ]
        # One month shows no standard error, so nothing can be said to win by one.
        settings = choose(self.settings, tried, gains) if np.ptp(months) else self.settings
        fitted = self.fitted | {"criterion": [1 - gain.sum() / total if total else 1.0 for gain in gains]}
        training = self._training_for(settings).without_dropped(settings)
        return replace(self, training=training, settings=settings, fitted=fitted).with_archives()

    def with_archives(self) -> Self:
        if not self.reached.any():
            return self
        archived = [term for term in self.training.layout.terms if term.archive]
        return replace(
            self, archives=ArchiveTraining.of(archived, self.record, self.fitted, self.training, self.reached)
        )

    def fit_quantile(self, tau: float) -> Quantile:
        options, training = self.spec.options, self.training.at(tau)
        regression = training.regression
        penalty, prior = self._penalty(tau, self.settings), self._prior(tau)
        if self.previous:
            start = self.previous["coefficients"][np.abs(np.subtract(options.quantiles, tau)).argmin(), self.own]
        else:
            start = self.usual and self.usual.by_fold.mean(axis=0)
        rough = regression.approach(tau, penalty, None if start is None else start[training.kept], prior)
        gamma = None if options.gamma == "auto" else options.gamma / training.typical_change()
        fit = regression.solve(tau, penalty, rough, prior, gamma, options.smoothing)
        if not regression.values.any() and not self.record.network:
            # A record that never moved teaches nothing. These bands stay closed until the river does move.
            fit.theta[:], fit.theta[0] = 0, logit(tau)
        by_fold, shifts, added, shares = np.array([fit.theta] * N_FOLDS), None, None, None
        if not self.previous and (options.calibrate or self.archives):
            if regression.values.any():
                by_fold = training.by_fold(self.folds, tau, penalty, rough, prior)
            held_out = regression.held_out(by_fold, self.folds(training.sample.origins))
            if options.calibrate:
                errors, borrowed = regression.values - held_out, self._borrowed("calibration_coefficients", tau)
                counts, calibration = training.counts * regression.values.any(), self.spec.recipe[Calibration]
                units = calibration.units(training.regimes)
                shifts = calibrate(
                    training.layout.horizon,
                    errors,
                    counts,
                    units,
                    {name: CALIBRATION_RIDGES[name] for name in calibration.regimes},
                    tau,
                    borrowed,
                    max(training.borrowed, training.leaning),
                )
                held_out += (over_leads(shifts[None], regression.design.basis) @ units)[:, 0]
            if self.archives:
                added, shares = self.archives.fit(training, tau, held_out, self._borrowed("archive_coefficients", tau))
        whole, by_fold = map(training.for_all_features, (fit.theta, by_fold))
        return Quantile(whole, by_fold, shifts, added, shares, fit.converged, fit.iterations)


def archive_days(term: Term, record: Record) -> int:
    """The days with a reading that the term's archive reaches."""
    days = np.flatnonzero(~np.isnan(record.response).all(axis=1))
    return int((archive_reach([term], record, days * record.points, record.points) > 0).sum())


def still_suits(previous: Fitted, terms: Sequence[Term], record: Record) -> bool:
    """A fit to a dry spell says nothing of the river that follows it, nor a fit to few forecasts of many."""
    counts = [(archive_days(term, record), previous[f"archive_days_{term.name}"]) for term in terms if term.archive]
    if any(now >= max(ARCHIVE_GROWTH * before, FEWEST_ARCHIVE_DAYS) for now, before in counts):
        return False
    before = Scales.read(previous["scales"], previous["master_recession"])
    return not np.isnan(record.response).all() and before.like(scales_of(record, before.transform.power))


def _screened(spec: Spec, record: Record) -> tuple[Record, Fitted]:
    flow, codes, limits = record.response.ravel(), np.zeros(record.response.size, dtype=np.int64), NO_LIMITS
    if spec.options.screen:
        limits = learn_limits(flow, record.step_hours)
        codes += doubted(flow, limits, record.step_hours, rain_of(spec, record), spec.recipe[Screening]) + spikes(
            flow, limits
        )
        codes = unconfirmed(record, codes)
    return trusted(record, codes), {"screening_limits": np.array(limits), "readings_doubted": int((codes > 0).sum())}


def _with_perfect_archive(term: Term, record: Record, steps: int) -> Record:
    """With too few past forecasts to learn from, what was observed stands in for them, if the term has that."""
    if term.name not in record.terms:
        raise FitError(
            f"the archive of {term.name!r} reaches under {FEWEST_ARCHIVE_DAYS} days of the record. "
            "Give past forecasts, or the model's run on past weather as the first argument of Simulation"
        )
    starts, length = np.arange(record.n_days) * record.points, steps + record.points
    values = windows(on_steps(record.terms[term.name], record.points), starts, length)[..., None]
    edges = np.arange(length + 1, dtype=float) * record.step_hours
    perfect = Archive(values, record.hours_at(starts), edges, reading=term.recipe[ArchiveReading])
    return replace(record, archives={**record.archives, str(term.archive): perfect})
