"""Blend the forecaster with a second forecast: an agency's own members, or the regional network on a rain ensemble.

A regression on a few seasons of storms learns little that holds beyond them. One share for each quantile and lead needs
few storms, and two forecasts that err in different ways are better together than either is alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.levels import at_levels
from hydroqr._core.losses import check_loss
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Field, Fitted
from hydroqr._methods.river.corrections.basic import Correction, Draft
from hydroqr._methods.river.layout import Layout, over_leads
from hydroqr._methods.river.training import Training
from hydroqr._terms.features.regional import LEVELS, OTHER_RIVERS
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.term import Learned, SecondForecast, Term

SHARES = np.linspace(0, 1, 21)
USUAL_SHARE, PULL, AMPLE_DAYS = 0.5, 0.3, 500
"""A share pays this multiple of the squared way from the usual one, against the relative loss. Fewer days pay more."""


class Blend(Correction, kind="blend"):
    """Each quantile moves a share of the way, in flow, to that of the second forecast."""

    def applied(self, draft: Draft, change: Floats) -> Floats:
        if (blending := Blending.of(draft.terms, draft.fitted, draft.past, draft.leads)) is None:
            return change
        shares = over_leads(draft.fitted["blend_coefficients"][:, None], draft.basis).clip(0, 1)
        return draft.change((flows := draft.flows(change)) + shares * blending.ways(draft.taus, flows))


class LeanOnOtherRivers(Correction, kind=OTHER_RIVERS):
    """A short record keeps a share of the regional network's forecast as it is.

    One year fits its own few storms, and so do its runoff model and its flood of record.
    """

    def fields(self, layout: Layout) -> dict[str, Field]:
        field = Field((), "share of the forecast that is the regional network's own", ("1",), whole=True)
        return {"leaning": field} if layout.may_lean else {}

    def learn(self, training: Training, record: Record) -> Fitted:
        return {"leaning": training.leaning} if training.layout.may_lean else {}

    def applied(self, draft: Draft, change: Floats) -> Floats:
        if not (share := float(draft.fitted.get("leaning", 0))):
            return change
        past, (_, rain) = draft.past, draft.terms
        assert isinstance(rain, RainTerm)
        site, levels = rain.regional_site(past.record), np.array(list(LEVELS.values()))
        # Without an archive, the guide has been worked out already.
        forecast = site.flows if rain.archive else site.guide
        found = forecast(draft.fitted[rain.traits_key], past.origins, int(draft.leads.max()), levels, past.issued)
        own, flows = at_levels(found[..., draft.leads - 1], levels, draft.taus).transpose(2, 0, 1), draft.flows(change)
        return draft.change(flows + share * (own - flows))


@dataclass(frozen=True)
class Blending:
    """The second forecasts at some origins."""

    seconds: Sequence[SecondForecast]

    @classmethod
    def of(cls, terms: Sequence[Term], learned: Learned, past: Past, leads: Ints) -> Self | None:
        found = [term.second_forecast(learned, past, leads) for term in terms if term.archive]
        return cls(seconds) if (seconds := [each for each in found if each is not None]) else None

    def ways(self, taus: Floats, flows: Floats) -> Floats:
        """From (lead, quantile, origin) flows to the mean of the second forecasts, as far as they reach."""
        weights = np.array([each.weight.T[:, None] for each in self.seconds])
        quantiles = np.array([each.at(taus).transpose(2, 0, 1) for each in self.seconds])
        return (weights * (quantiles - flows)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)

    def fit(self, tau: float, flows: Floats, observed: Floats, counts: Floats, basis: Floats) -> Floats:
        """The spline coefficients of the share, from (lead, origin) held-out forecasts of one quantile."""
        ways = self.ways(np.array([tau]), flows[:, None])[:, 0]
        errors, counts = np.nan_to_num(observed - flows), counts * (ways != 0)
        losses = np.array([(check_loss(errors - share * ways, tau) * counts).sum(axis=1) for share in SHARES])
        pull = PULL * np.maximum(AMPLE_DAYS / np.maximum(counts.sum(axis=1), 1), 1) ** 0.5
        costs = losses / np.maximum(losses.min(axis=0), 1e-300) + pull * (SHARES[:, None] - USUAL_SHARE) ** 2
        return np.linalg.lstsq(basis, SHARES[costs.argmin(axis=0)])[0]
