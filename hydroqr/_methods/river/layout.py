"""The regression's features, splines and penalty, and the surfaces that show its coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hydroqr._core.bases import MIN_SIZE, SplineBasis
from hydroqr._core.losses import Reals
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._terms.blocks import Block, Surface
from hydroqr._terms.inflows import Inflows
from hydroqr._terms.past import Past
from hydroqr._terms.scales import period_days
from hydroqr._terms.term import Learned, Term, View
from hydroqr._terms.windows import HOURS_PER_DAY

INTERCEPT = Surface("alpha", "intercept", 3e-3, ["intercept"], np.eye(1), group="alpha")
GROUPS = ("history", "state", "cycle", "recession")
"""Those in which the features of the river's own past are shrunk."""
BATCH_VALUES = 30_000
"""Origins times leads that are predicted at once, which bounds the memory."""
RIDGE_HOURS = 12
"""The lead at which a ridge has its stated weight. It grows with the lead, as forecasts overlap more and more."""
MOST_SPLINES = 24


@dataclass(frozen=True)
class Horizon:
    """The leads of a forecast, in steps after the last reading, and smooth curves over them."""

    steps: int
    points: int
    splines: int | None = None

    @property
    def hours_per_step(self) -> float:
        """Stretched for a coarse record, as all time scales are."""
        return HOURS_PER_DAY / (self.points * period_days(self.points))

    @property
    def leads(self) -> Ints:
        return np.arange(1, self.steps + 1)

    @cached_property
    def size(self) -> int:
        """Five splines for a day, six for three days and seven for two weeks."""
        usual = round(5 + np.log(max(self.steps * self.hours_per_step / HOURS_PER_DAY, 1)) / np.log(5))
        return min(self.splines or usual, self.steps, MOST_SPLINES)

    @cached_property
    def trained(self) -> Ints:
        """The leads that are fitted. Later ones lie further apart, so a week costs little more than a day."""
        count = max(round(12 + 2 * np.log2(self.steps * self.hours_per_step / HOURS_PER_DAY)), 2 * self.size)
        spaced = np.linspace(1, self.steps**0.35, count) ** (1 / 0.35)
        return self.leads if count >= self.steps else np.unique(spaced.round().astype(np.int64))

    def basis(self, leads: Ints) -> Floats:
        """(lead, spline), with knots even in the logarithm of the lead. Beyond the horizon its last value holds."""
        leads = leads.clip(max=self.steps)
        if self.size < MIN_SIZE:
            return np.eye(self.size)[leads - 1]
        first, last = np.log(np.array([1, self.steps]) * self.hours_per_step + 2)
        return SplineBasis(first, last, self.size).values(np.log(leads * self.hours_per_step + 2))

    def usual_growth(self, leads: Ints) -> Floats:
        """Errors grow with the lead to the power 0.75 over the first day, and slowly after it."""
        hours = leads * self.hours_per_step
        return hours**0.75 / (1 + hours / HOURS_PER_DAY) ** 0.6

    def penalty(self, ridges: Floats, roughness: Floats | float, *, growing: bool = True) -> Floats:
        """For each feature, a ridge that draws its curve to zero and a penalty on its second differences."""
        basis, bends = self.basis(self.trained), np.diff(np.eye(self.size), 2, axis=0)
        weights = (self.trained * self.hours_per_step / RIDGE_HOURS) ** growing * HOURS_PER_DAY / len(basis)
        roughness = np.broadcast_to(roughness, len(ridges))
        return np.kron(np.diag(ridges), basis.T * weights @ basis) + np.kron(np.diag(roughness), bends.T @ bends)


class Regressors(NamedTuple):
    """Arrays over (lead, origin), on the working scale."""

    past: Past
    leads: Ints
    states: Floats
    """(feature, origin): known at the issue, and measured against the variability."""
    guides: Reals
    """(lead, feature, origin)."""
    swing: Floats
    """The change that the variability amounts to by each lead."""
    surge: Floats
    expected: Floats
    horizon: Horizon
    views: Sequence[View]

    @property
    def inflows(self) -> Inflows:
        return Inflows.of(self.views)

    @property
    def size(self) -> Floats:
        """What an error is measured against."""
        return self.swing + self.surge


class Part(NamedTuple):
    term: Term
    block: Block
    surface: Surface


class Layout:
    """Each block of the recipe, for each term that it suits. Numbers known at the issue come before guides."""

    def __init__(self, horizon: Horizon, terms: Sequence[Term]) -> None:
        self.horizon, self.terms, self.recipe = horizon, terms, terms[0].recipe
        suited = [(term, block) for term in terms for block in self.recipe.every(Block) if block.suits(term)]
        self.parts = sorted(
            (Part(term, block, block.surface(term)) for term, block in suited), key=lambda part: part.surface.concurrent
        )
        self.surfaces = [INTERCEPT, *(part.surface for part in self.parts)]
        self.groups = {surface.name: surface.group for surface in self.surfaces}
        self.width = sum(surface.width for surface in self.surfaces)

    @property
    def features(self) -> list[str]:
        return [f"{surface.name}:{feature}" for surface in self.surfaces for feature in surface.features]

    def per_feature(self, by_surface: Sequence[float] | Sequence[bool]) -> Floats:
        return np.repeat(by_surface, [surface.width for surface in self.surfaces])

    def only(self, terms: Sequence[Term]) -> tuple["Layout", Bools]:
        """The layout of a gauge that has these terms, and which of the features are its own."""
        if len(terms) == len(self.terms):
            return self, np.ones(self.width, dtype=bool)
        own = Layout(self.horizon, terms)
        return own, self.per_feature([surface.name in own.groups for surface in self.surfaces]).astype(bool)

    def axes(self) -> dict[str, Axis]:
        return {surface.dim: surface.axis for surface in self.surfaces if surface.dim and surface.axis} | {
            "feature": Axis(self.features, "block and name of the feature"),
            "spline": Axis(np.arange(self.horizon.size), "number of the spline over the lead"),
        }

    def fields(self) -> dict[str, Field]:
        return {
            _variable(surface): Field(("quantile", "hour", *filter(None, [surface.dim])), surface.long_name, ("1",))
            for surface in self.surfaces
        } | {
            "coefficients": Field(("quantile", "feature", "spline"), "spline coefficients", ("1",), whole=True),
            "growth": Field(("spline",), "logarithm of the errors' size over the usual one", ("1",), whole=True),
        }

    def regressors(self, learned: Learned, past: Past, leads: Ints, dtype: DTypeLike = np.float64) -> Regressors:
        views = {term.name: term.view(learned, past, leads) for term in self.terms}
        known, concurrent = [np.ones(len(past.origins))], list[Floats]()
        for term, block, surface in self.parts:
            (concurrent if surface.concurrent else known).extend(block.columns(views[term.name], surface))
        states, guides = np.array(known), stacked(concurrent, dtype)
        swing = past.variability[:, None] * self.horizon.usual_growth(leads)
        surge, expected = np.zeros((2, *swing.shape))
        for view in views.values():
            surge += view.surge
            expected += view.expected
        return Regressors(past, leads, states, guides, swing.T, surge.T, expected.T, self.horizon, [*views.values()])

    def growth(self, fitted: Learned, leads: Ints) -> Floats:
        """(lead, 1): this river's errors over `Regressors.size`."""
        return np.exp(self.horizon.basis(leads) @ fitted["growth"])[:, None]

    def change(self, coefficients: Floats, growth: Floats, regressors: Regressors) -> Floats:
        """(lead, quantile, origin), from (quantile, feature, spline) coefficients."""
        curves, split = over_leads(coefficients, self.horizon.basis(regressors.leads)), len(regressors.states)
        from_states = (curves[..., :split].reshape(-1, split) @ regressors.states).reshape(*curves.shape[:2], -1)
        return from_states * (growth * regressors.swing)[:, None] + curves[..., split:] @ regressors.guides

    def shown(self, coefficients: Floats, fitted: Learned) -> Fitted:
        """A state's surface gives the change in hours of the variability, and a guide's is its weight."""
        leads, shown = self.horizon.leads, {}
        curves = over_leads(coefficients, self.horizon.basis(leads)).transpose(1, 0, 2)
        hours = self.growth(fitted, leads) * self.horizon.usual_growth(leads)[:, None]
        for surface in self.surfaces:
            own, curves = np.split(curves, [surface.width], axis=2)
            values = own @ surface.basis.T * (1.0 if surface.concurrent else hours)
            shown[_variable(surface)] = values if surface.dim else values[..., 0]
        return shown

    def shrinkages(self, by_group: Mapping[str, float]) -> Floats:
        return self.per_feature([by_group.get(surface.group, 1.0) for surface in self.surfaces])

    def ridges(self, shrinkage: Mapping[str, float]) -> Floats:
        return self.per_feature([surface.ridge for surface in self.surfaces]) * self.shrinkages(shrinkage)

    def prior(self, tau: float) -> Floats | None:
        """(feature, spline), if any block has one. Each such block is a whole forecast, so they share the weight."""
        priors = [part.block.prior(tau) for part in self.parts]
        if not (count := sum(prior is not None for prior in priors)):
            return None
        widths = [part.surface.width for part in self.parts]
        weights = [np.zeros(width) if prior is None else prior for prior, width in zip(priors, widths, strict=True)]
        return np.outer(np.concatenate([[0], *weights]) / count, np.ones(self.horizon.size))

    @property
    def may_lean(self) -> bool:
        """Whether one such forecast knows all that the model does, so that a short record may leave it as it is."""
        return len(self.terms) == 2 and self.prior(0.5) is not None

    def positive(self, learned: Learned) -> Bools:
        bound = [block.positive(term, learned) for term, block, _ in self.parts]
        return self.per_feature([False, *bound]).astype(bool)


def batches(count: int, steps: int) -> list[slice]:
    size = max(BATCH_VALUES // steps, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def over_leads(coefficients: Floats, basis: Floats) -> Floats:
    """From (quantile, feature, spline) to (lead, quantile, feature)."""
    return np.tensordot(basis, coefficients, (1, 2))


def stacked(guides: Sequence[Floats], dtype: DTypeLike = np.float64) -> Reals:
    """From (origin, lead) arrays to one over (lead, feature, origin)."""
    origins, leads = guides[0].shape
    array = np.empty((leads, len(guides), origins), dtype)
    for place, guide in enumerate(guides):
        array[:, place] = guide.T
    return array


def _variable(surface: Surface) -> str:
    return surface.name if surface.name == INTERCEPT.name else f"beta_{surface.name}"
