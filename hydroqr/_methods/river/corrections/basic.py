"""The corrections that act on the regression's quantiles, one after another in the order of the model's recipe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hydroqr._core.recipes import Ingredient, added
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.river.layout import Layout, Regressors, over_leads
from hydroqr._methods.river.training import HIGH_FLOW_REGIME, REGIMES, Training
from hydroqr._terms.past import Past, squash
from hydroqr._terms.record import Record
from hydroqr._terms.term import Term


@dataclass(frozen=True)
class Draft:
    """What a correction may know of a batch of forecasts."""

    fitted: Fitted
    terms: Sequence[Term]
    regressors: Regressors
    taus: Floats
    basis: Floats
    """(lead, spline)."""
    size: Floats
    """(lead, origin): the usual size of an error, on the working scale."""
    regimes: Floats

    @property
    def past(self) -> Past:
        return self.regressors.past

    @property
    def leads(self) -> Ints:
        return self.regressors.leads

    def flows(self, change: Floats) -> Floats:
        return self.past.scales.transform.inverse(self.past.last + change)

    def change(self, flows: Floats) -> Floats:
        return self.past.scales.transform.forward(flows) - self.past.last


class Correction(Ingredient):
    def axes(self, layout: Layout) -> dict[str, Axis]:
        return {}

    def fields(self, layout: Layout) -> dict[str, Field]:
        return {}

    def learn(self, training: Training, record: Record) -> Fitted:
        """Its `fields`, where they need no held-out forecasts."""
        return {}

    def applied(self, draft: Draft, change: Floats) -> Floats:
        """Both are (lead, quantile, origin) changes from the last reading, on the working scale."""
        raise NotImplementedError


class Calibration(Correction, kind="calibration"):
    """The shifts that were found on held-out days."""

    regimes: tuple[str, ...] = added(("ordinary", "raised", "high_flow", "surge"), before=tuple(REGIMES))

    def units(self, regimes: Floats) -> Floats:
        """Its own among the (lead, `REGIMES`, origin) units."""
        return regimes[:, [list(REGIMES).index(name) for name in self.regimes]]

    def applied(self, draft: Draft, change: Floats) -> Floats:
        if "calibration_coefficients" not in draft.fitted:
            return change
        shifts = over_leads(draft.fitted["calibration_coefficients"], draft.basis) @ self.units(draft.regimes)
        return change + shifts * draft.size[:, None]


class LeastSpread(Correction, kind="least spread"):
    """Moves the quantiles out from the middle one until a high river's are far enough apart.

    A fit to few floods can close the band on a flood unlike them. On held-out days, the narrowest twentieth of such
    bands were passed four to six times as often as they should be.
    """

    below: float = 0.15
    above: float = 0.45
    """From a high river's median down to its quantile 0.025, and up to 0.975, in the size of its errors."""

    def applied(self, draft: Draft, change: Floats) -> Floats:
        if "calibration_coefficients" not in draft.fitted or any(term.knows_the_rain for term in draft.terms):
            return change
        return self.held_apart(change, draft.taus, draft.size, draft.regimes)

    def held_apart(self, change: Floats, taus: Floats, size: Floats, regimes: Floats) -> Floats:
        order, scores = np.argsort(taus), ndtri(np.sort(taus)) / ndtri(0.975)
        places = np.where(scores < 0, self.below, self.above) * scores * np.abs(scores)
        least = places[:, None] * (size * regimes[:, HIGH_FLOW_REGIME])[:, None]
        spare, middle = np.sort(change, axis=1) - least, int(np.abs(scores).argmin())
        spare[:, middle:] = np.maximum.accumulate(spare[:, middle:], axis=1)
        spare[:, middle::-1] = np.minimum.accumulate(spare[:, middle::-1], axis=1)
        return (spare + least)[:, np.argsort(order)]


class WithinReason(Correction, kind="within reason"):
    """Flows level off above the highest that is known, and below the lowest."""

    flood_room: float = 1.8
    """How far a quantile may pass the highest flow known, as a multiple of that flow."""

    def applied(self, draft: Draft, change: Floats) -> Floats:
        past, flows = draft.past, draft.flows(change)
        scales, transform = past.scales, past.scales.transform
        ends = np.minimum(scales.lowest, past.last), np.maximum(scales.highest, past.last)
        lowest, highest = transform.inverse(np.array(ends))
        above = self.flood_room * np.maximum(highest - scales.datum, scales.usual_flow)
        below = np.maximum(transform.unit - lowest, scales.usual_flow) / 2
        known = flows.clip(lowest, highest)
        return draft.change(known + squash(flows - known, np.where(flows > known, above, below) * scales.headroom))
