"""One gauge's regression on the working scale, and its forecasts of the days held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydroqr._core.linalg import coarse
from hydroqr._core.losses import check_loss
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._methods.river.layout import Layout, Regressors
from hydroqr._methods.river.origins import Folds, reach
from hydroqr._methods.river.regression import Regression, centrality
from hydroqr._terms.borrowing import borrowed_share
from hydroqr._terms.inflows import Inflows
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales
from hydroqr._terms.term import Learned, Sample
from hydroqr._terms.windows import HOURS_PER_DAY, windows

USUAL_POWER = 0.4
ROUGHNESS = 100.0
DROPPED = 1e6
"""A shrinkage that leaves nothing of a term. Other choices multiply it by no less than a hundredth."""
STAKE_POWER = 0.8
"""Of what an error costs in the river's own units. 1 would let a few floods decide everything."""
STAKE_TAPER = 0.25
"""An outer quantile is decided by a small share of its floods, so that power falls with this power of `centrality`."""
DAY_END_WEIGHT = 3.0
"""How much more the ends of days count than other origins, since most forecasts are issued then."""
TYPICAL_ERROR = 0.5
"""The median's mean error, on the scale of the regression."""
LEAST_GROWTH = 0.02
"""It keeps a river that is forecast exactly, as a synthetic one may be, from being divided by nothing."""
POOLED_RIDGES = (2.0, 60.0)
"""A network's coefficients are a better guess than zero. These multiples hold an old gauge and a new one to them."""
POOLED_INTERCEPT_RIDGE = 2000.0
"""A multiple that makes the intercept's ridge like the others."""
LEANING_DAYS, LEANING_RIDGE = 550.0, 200.0
"""The record that leans halfway on the regional guide, and the multiple of the ridges for one that leans wholly."""


@dataclass(frozen=True)
class Settings:
    """What validation chooses for a river."""

    power: float
    shrinkage: Mapping[str, float]
    """For each group of features, a multiple of the usual ridge."""
    lambdas: tuple[float, float] = (ROUGHNESS, ROUGHNESS)


class Trial(NamedTuple):
    by_fold: Floats
    """(fold, feature, spline)."""
    losses: Floats
    """Held out, for each origin."""


class Emphasis(NamedTuple):
    """How much each (lead, origin) counts."""

    stakes: Floats
    """What an error of the usual size costs, in the river's own units."""
    day_ends: Floats
    counts: Floats
    """How many days each value stands for."""

    def weights(self, tau: float) -> Floats:
        return balanced(self.stakes ** (STAKE_POWER * centrality(tau) ** STAKE_TAPER) * self.day_ends, self.counts)


@dataclass(frozen=True)
class Training:
    """Arrays are (lead, origin), at the leads that are trained."""

    layout: Layout
    scales: Scales
    sample: Sample
    regression: Regression
    growth: Floats
    """Spline coefficients."""
    last: Floats
    size: Floats
    """One unit of the regression, on the working scale."""
    observed: Floats
    """In the river's own units."""
    emphasis: Emphasis
    regimes: Floats
    borrowed: float
    """The `borrowed_share`."""
    kept: Bools
    """Which of the layout's features the regression has."""
    inflows: Inflows

    @classmethod
    def of(
        cls,
        layout: Layout,
        record: Record,
        learned: Learned,
        scales: Scales,
        sample: Sample,
        growth: Floats | None,
        *,
        exact: bool = False,
    ) -> "Training":
        """Without a ``growth``, it is found from the errors of a first fit."""
        horizon, (origins, days), transform = layout.horizon, sample, scales.transform
        leads, basis = horizon.trained, horizon.basis(horizon.trained)
        regressors = layout.regressors(learned, Past(record, origins, scales, layout.recipe), leads)
        last, size = regressors.past.last, regressors.size

        def at_leads(series: Floats) -> Floats:
            return windows(series, origins, horizon.steps)[:, leads - 1].T

        observed = at_leads(record.response)
        observed[leads[:, None] > reach(layout.terms, record, origins, horizon.steps)] = np.nan
        counts = days * np.nan_to_num(at_leads(np.repeat(record.counts, record.points))) * ~np.isnan(observed)
        stakes = size * transform.flow_per_step(transform.inverse(last + regressors.expected))
        emphasis = Emphasis(stakes, np.where(origins % record.points == 0, DAY_END_WEIGHT, 1), counts)
        weights = emphasis.weights(0.5)
        positive, kinds, inflows = layout.positive(learned), regimes(regressors), regressors.inflows
        share, kept = borrowed_share(record), np.ones(layout.width, dtype=bool)
        # Single precision halves the time, but cannot resolve the corners of the exact loss.
        dtype = np.float64 if exact else np.float32

        def trained(growth: Floats) -> "Training":
            unit = size * np.exp(basis @ growth)[:, None]
            guides = np.empty(regressors.guides.shape, dtype)
            np.divide(regressors.guides, unit[:, None], out=guides, casting="same_kind")
            values, gain = (transform.forward(observed) - last) / unit, regressors.swing / size
            regression = Regression.of(
                values, weights, basis, guides, states=regressors.states, gain=gain, positive=positive
            )
            return cls(
                layout, scales, sample, regression, growth, last, unit, observed, emphasis, kinds, share, kept, inflows
            )

        if growth is not None:
            return trained(growth)
        first = trained(np.zeros(horizon.size))
        return trained(first._growth_of_errors(record))

    def _growth_of_errors(self, record: Record) -> Floats:
        regression = self.regression
        penalty = self.penalty(0.5, Settings(self.scales.transform.power, {}))
        median = regression.approach(0.5, penalty, None, self.prior(0.5))
        seen = regression.weights.sum(axis=1) > 0
        errors = (np.abs(regression.values - regression.fitted(median)) * regression.weights)[seen].sum(axis=1)
        if not errors.any():
            return self.growth
        logarithms = np.log(np.maximum(errors / regression.weights[seen].sum(axis=1) / TYPICAL_ERROR, LEAST_GROWTH))
        logarithms = np.interp(self.leads, self.leads[seen], logarithms)
        growth = np.linalg.lstsq(regression.design.basis, logarithms)[0]
        if record.network:
            growth += borrowed_share(record) * (record.network["growth"] - growth)
        return coarse(growth)

    @property
    def leads(self) -> Ints:
        return self.layout.horizon.trained

    @property
    def counts(self) -> Floats:
        return self.emphasis.counts

    def at(self, tau: float) -> "Training":
        """With the weights of this quantile, in place of the median's."""
        return replace(self, regression=self.regression.reweighted(self.emphasis.weights(tau)))

    def without_dropped(self, settings: Settings) -> "Training":
        """A feature whose ridge leaves nothing of it need not be fitted, unless it is held to a network's weight."""
        kept = self.layout.shrinkages(settings.shrinkage) < DROPPED / 100
        if self.borrowed or kept.all():
            return self
        return replace(self, regression=self.regression.with_features(kept), kept=kept)

    def for_all_features(self, coefficients: Floats) -> Floats:
        """(..., feature, spline), with zeros for the features that were dropped."""
        return np.eye(len(self.kept))[:, self.kept] @ coefficients

    def prior(self, tau: float) -> Floats | None:
        """What the penalty draws the coefficients to, where no network lends any."""
        return None if (prior := self.layout.prior(tau)) is None else prior[self.kept]

    @property
    def leaning(self) -> float:
        """From 0 to 1: how far a short record leans on a guide that is a forecast in itself."""
        share = 1 / (1 + (self.counts[0].sum() / LEANING_DAYS) ** 2)
        return round(float(share), 2) if self.layout.may_lean else 0.0

    @property
    def firmness(self) -> float:
        """The multiple of every ridge."""
        pooled = float(np.interp(self.borrowed, (0, 1), POOLED_RIDGES)) if self.borrowed else 1.0
        return max(pooled, LEANING_RIDGE * self.leaning)

    def penalty(self, tau: float, settings: Settings, *, automatic: bool = True) -> Floats:
        """A roughness that the user gave holds as it is for every quantile."""
        ease, ridges = centrality(tau) ** 0.6, self.layout.ridges(settings.shrinkage)[self.kept]
        ridges *= self.firmness
        ridges[0] *= POOLED_INTERCEPT_RIDGE if self.borrowed else max(POOLED_INTERCEPT_RIDGE * self.leaning, 1)
        roughness = np.where(np.arange(len(ridges)) == 0, *settings.lambdas) * (ease if automatic else 1)
        return self.layout.horizon.penalty(ease * ridges, roughness)

    def by_fold(self, folds: Folds, tau: float, penalty: Floats, starts: Floats | None, prior: Floats | None) -> Floats:
        """Rough fits without each fold. ``starts`` is one start, or one for each fold."""
        fits: list[Floats] = []
        for fold, regression in enumerate(self.regression.without(folds, self.sample.origins, self.leads)):
            start = (fits[-1] if fits else None) if starts is None else starts[fold] if starts.ndim > 2 else starts
            fits.append(regression.approach(tau, penalty, start, prior))
        return np.array(fits)

    def trial(self, folds: Folds, tau: float, penalty: Floats, starts: Floats | None, prior: Floats | None) -> Trial:
        """With the check loss in the river's own units, summed over the whole horizon."""
        by_fold = self.by_fold(folds, tau, penalty, starts, prior)
        change = self.regression.held_out(by_fold, folds(self.sample.origins)) * self.size
        forecast = self.scales.transform.inverse(self.last + change)
        forecast = forecast.clip(min=0) if self.scales.lowest >= 0 else forecast
        steps = np.gradient(self.leads) if len(self.leads) > 1 else np.ones(1)
        return Trial(by_fold, steps @ (np.nan_to_num(check_loss(self.observed - forecast, tau)) * self.counts))

    def typical_change(self) -> float:
        """One unit of the regression, in the river's own units."""
        transform = self.scales.transform
        return float(np.average(self.size * transform.flow_per_step(transform.inverse(self.last)), weights=self.counts))


def balanced(emphasis: Floats | float, counts: Floats) -> Floats:
    """Weights in proportion to the emphasis, that add up to 24 for each day, whatever the step and the horizon."""
    weights = emphasis * counts
    totals = weights.sum(axis=1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1) * counts.sum(axis=1, keepdims=True) * HOURS_PER_DAY / len(counts)


RAISED_VARIABILITY = 5.0
"""The usual variability of a high river, in multiples of the least."""
REGIMES = {
    "ordinary": "every forecast, in a unit that does not grow with the flow or with its variability",
    "day_end": "the same, for one that is issued at the end of a day",
    "raised": "one that is issued when the river is high, in a unit that stops growing before a flood",
    "high_flow": "the same, in the size of its errors",
    "surge": "one whose guides expect a rise, in the size of that rise",
}
HIGH_FLOW_REGIME = list(REGIMES).index("high_flow")


def regimes(regressors: Regressors) -> Floats:
    """(lead, `REGIMES`, origin): the units of the calibration's shifts, as shares of `Regressors.size`.

    The fit attends to floods, so it is ordinary days that need correcting. A shift that reaches a storm on a dry bed
    would explode on a full one, and is kept to what it is worth at the mean flow.
    """
    past, scales, transform = regressors.past, regressors.past.scales, regressors.past.scales.transform
    slope = transform.flow_per_step(past.last_flow)
    at_mean, at_high = transform.flow_per_step(np.array([transform.unit, transform.inverse(np.array(scales.high_by))]))
    ordinary = past.steadiness * np.minimum(at_mean / slope, 1)
    bounded = np.tanh(RAISED_VARIABILITY * past.steadiness * at_high / slope)
    high = ((past.last - scales.high_from) / max(scales.high_by - scales.high_from, 1e-6 * scales.spread)).clip(0, 1)
    at_issue = ordinary, ordinary * (past.origins % past.record.points == 0), high * bounded, high
    units = *(share * regressors.swing for share in at_issue), regressors.surge
    return np.stack(units, axis=1) / regressors.size[:, None]
