"""What archived forecasts add to the forecaster: a second regression, on its held-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from hydroqr._core.losses import check_loss
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._methods.river.corrections.basic import Correction, Draft
from hydroqr._methods.river.corrections.blending import Blend, Blending
from hydroqr._methods.river.corrections.calibration import calibrate
from hydroqr._methods.river.layout import batches, over_leads, stacked
from hydroqr._methods.river.origins import Folds
from hydroqr._methods.river.regression import Regression, centrality
from hydroqr._methods.river.training import HIGH_FLOW_REGIME, ROUGHNESS, Emphasis, Training
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.term import Learned, Outlook, Term

ARCHIVE_RIDGES = (3.0, 100.0)
"""The usual one, and one for an archive that has little to tell. Held-out days choose."""
ARCHIVE_REGIMES = {"reached": 1.0, "high_flow": 60.0, "surge": 10.0}
"""The kinds of forecast that are calibrated once an archive is added, with their ridges."""


class ArchiveRegression(Correction, kind="archive regression"):
    """What the archived forecasts add, with their members' disagreement and their own calibration."""

    member_spread: float = 0.5
    """The share of the members' disagreement that widens the bands before any is learned."""

    def applied(self, draft: Draft, change: Floats) -> Floats:
        if not (archived := [term for term in draft.terms if term.archive]):
            return change
        outlooks = Outlooks.of(archived, draft.fitted, draft.past, draft.leads, draft.size, draft.regimes)
        quantiles = zip(draft.fitted["archive_coefficients"], draft.taus, change.swapaxes(0, 1), strict=True)
        return change + np.stack([outlooks.added(each, draft.basis, *own) for each, *own in quantiles], axis=1)


def archive_features(terms: Sequence[Term]) -> dict[str, bool]:
    """The names of the features that archives give, in order, and whether each weight must not be negative."""
    own = {"intercept": False, "to_recession": False, "disagreement": True}
    guides = {f"{term.name}:{name}": bound for term in terms for name, bound in (term.archive_guides | own).items()}  # type: ignore[operator]
    return guides | {f"calibration:{name}": False for name in ARCHIVE_REGIMES}


def _outlook(term: Term, learned: Learned, past: Past, leads: Ints) -> Outlook:
    """An archive adds nothing before its first issue. With today's run alone, that spares the members 90 days' work."""
    record = past.record
    begun = record.archives[str(term.archive)].latest(record.hours_at(past.issued)) >= 0
    if begun.all():
        return term.outlook(learned, past, leads)
    names = list(term.archive_guides)
    arrays = np.zeros((len(names) + 3, len(begun), len(leads)))
    if begun.any():
        guides, *rest = term.outlook(learned, past.at(begun), leads)
        arrays[:, begun] = [*(guides[name] for name in names), *rest]
    return Outlook(dict(zip(names, arrays, strict=False)), *arrays[-3:])


@dataclass(frozen=True)
class Outlooks:
    """What the archives say at some origins, as (lead, origin) arrays on the working scale."""

    guides: Sequence[Floats]
    """For each archive, (lead, guide, origin)."""
    weights: Sequence[Floats]
    disagreements: Sequence[Floats]
    recession: Floats
    surge: Floats
    size: Floats
    high_flow: Floats
    member_spread: float

    @classmethod
    def of(
        cls, terms: Sequence[Term], learned: Learned, past: Past, leads: Ints, size: Floats, regimes: Floats
    ) -> Self:
        """``size`` and ``regimes`` are those of the forecast without them."""
        found = [_outlook(term, learned, past, leads) for term in terms]
        guides = [
            stacked([each.guides[name] for name in term.archive_guides])
            for term, each in zip(terms, found, strict=True)
        ]
        weights = [each.weight.T for each in found]
        surge = np.sum([each.surge.T for each in found], axis=0)
        disagreements = [each.disagreement.T for each in found]
        spread = past.recipe[ArchiveRegression].member_spread
        return cls(
            guides, weights, disagreements, past.recession(leads).T, surge, size, regimes[:, HIGH_FLOW_REGIME], spread
        )

    def features(self, tau: float, change: Floats) -> Floats:
        """(lead, feature, origin), for the quantile whose forecast without the archives is ``change``.

        That forecast allows for storms that nobody foresaw. With a rain forecast it may move back to the recession.
        """
        parts = []
        for guides, weight, disagreement in zip(self.guides, self.weights, self.disagreements, strict=True):
            own = weight * self.size, weight * (self.recession - change), np.sign(tau - 0.5) * disagreement
            parts += [guides, np.stack(own, axis=1)]
        reached = np.max(self.weights, axis=0) * self.size
        return np.concatenate([*parts, np.stack([reached, reached * self.high_flow, self.surge], axis=1)], axis=1)

    def widening(self, tau: float) -> Floats:
        return self.member_spread * ndtri(tau) * np.sum(self.disagreements, axis=0)

    def added(self, coefficients: Floats, basis: Floats, tau: float, change: Floats) -> Floats:
        """From one quantile's (feature, spline) coefficients."""
        return self.widening(tau) + (over_leads(coefficients[None], basis) @ self.features(tau, change))[:, 0]


@dataclass(frozen=True)
class ArchiveTraining:
    """The regression of a forecast's held-out errors on what the archives said."""

    reached: Bools
    """Among the origins trained on."""
    outlooks: Outlooks
    folds: Folds
    positive: Bools
    emphasis: Emphasis
    blending: Blending | None

    @classmethod
    def of(cls, terms: Sequence[Term], record: Record, learned: Learned, training: Training, reached: Bools) -> Self:
        origins, transform = training.sample.origins[reached], training.scales.transform
        past, size = Past(record, origins, training.scales, training.layout.recipe), training.size[:, reached]
        outlooks = Outlooks.of(terms, learned, past, training.leads, size, training.regimes[..., reached])
        stakes = (size + outlooks.surge) * transform.flow_per_step(transform.inverse(past.last + outlooks.surge))
        emphasis = Emphasis(stakes, training.emphasis.day_ends[reached], training.counts[:, reached])
        folds = Folds.of(np.unique(origins // record.points), record.points)
        blending = Blending.of(terms, learned, past, training.leads) if past.recipe.get(Blend) else None
        return cls(reached, outlooks, folds, np.array(list(archive_features(terms).values())), emphasis, blending)

    def fit(self, training: Training, tau: float, held_out: Floats, borrowed: Floats | None) -> tuple[Floats, Floats]:
        """The (feature, spline) coefficients and those of the `Blend`.

        They come from held-out forecasts on the scale of the ``training``, and from what a network lends.
        """
        horizon, outlooks, origins = training.layout.horizon, self.outlooks, training.sample.origins[self.reached]
        size, counts = outlooks.size + outlooks.surge, self.emphasis.counts
        change, observed = (
            (values * training.size)[:, self.reached] for values in (held_out, training.regression.values)
        )
        errors = (observed - change - outlooks.widening(tau)) / size
        guides, regimes = np.split(outlooks.features(tau, change) / size[:, None], [-len(ARCHIVE_REGIMES)], axis=1)
        positive, basis = self.positive[: guides.shape[1]], horizon.basis(horizon.trained)
        regression = Regression.of(
            errors, self.emphasis.weights(tau), basis, guides.astype(np.float32), positive=positive
        )

        prior, shifts = (None, None) if borrowed is None else np.split(borrowed, [len(positive)])
        trials = []
        for ridge in ARCHIVE_RIDGES:
            ease = centrality(tau) ** 0.6
            penalty = horizon.penalty(
                np.full(len(positive), ease * ridge * training.firmness), ease * ROUGHNESS, growing=False
            )
            whole = regression.approach(tau, penalty, None, prior)
            by_fold = [
                each.approach(tau, penalty, whole, prior)
                for each in regression.without(self.folds, origins, horizon.trained)
            ]
            left = errors - regression.held_out(np.array(by_fold), self.folds(origins))
            trials.append((float(np.vdot(regression.weights, check_loss(left, tau))), whole, left))
        _, whole, left = min(trials, key=lambda trial: trial[0])
        shifts = calibrate(horizon, left, counts, regimes, ARCHIVE_REGIMES, tau, shifts, training.borrowed)
        shares = np.zeros(horizon.size)
        if self.blending:
            flows = training.scales.transform.inverse(training.last[self.reached] + observed - left * size)
            shares = self.blending.fit(tau, flows, training.observed[:, self.reached], counts, basis)
        return np.vstack([whole, shifts]), shares


def archive_reach(terms: Sequence[Term], record: Record, origins: Ints, steps: int) -> Ints:
    """How many steps after each origin the furthest of these terms' archives reaches."""
    hours, reached = record.hours_at(origins), np.zeros(len(origins), dtype=np.int64)
    for archive in (record.archives[str(term.archive)].of_mean() for term in terms):
        for batch in batches(len(origins), steps):
            found = archive.ahead(hours[batch], hours[batch], record.step_hours, steps)[1]
            reached[batch] = np.maximum(reached[batch], found)
    return reached
