"""Follow the water: what becomes of the quantiles near and beyond the largest flood that was trained on."""

import numpy as np
from scipy.special import ndtri

from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.river.corrections import Correction, Draft
from hydroqr._methods.river.layout import Horizon, Layout
from hydroqr._methods.river.training import Training
from hydroqr._terms.past import squash
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales

FLOOD_SHARE, FEWEST_FLOODS = 0.04, 20
"""The forecasts on which the hydrograph's errors are measured are those in which it is highest."""
UNKNOWN_ERROR = 0.3
"""At a lead at which none of those was observed."""
TOP_DAYS, MOST_TOP_SHARE = 10, 0.03
"""The top of a stage's record is what it passed on this many days, but on no more than this share of them."""
LEAST_STAGE_ROOM = 0.03
"""As a share of the record's range."""


class FollowWater(Correction, kind="follow the water"):
    """Beyond the record the quantiles lean on the plain hydrograph of the inflows, and widen by its errors.

    They level off above that hydrograph, or above the record if that is higher, and below the lowest reading.
    """

    spread: float = 1.1
    """The added spread of the flow's logarithm far beyond the record, over the root of the hydrograph's own error.

    The root draws rivers together, since a few floods give a rough measure of that error.
    """
    firm_from: float = 0.2
    """The share of a flood that lies beyond the record once the water measured upstream holds the river up in full."""
    flood_room: float = 1.8
    """How far a flow's quantile may pass the record and the hydrograph, as a multiple of the higher one."""

    def axes(self, layout: Layout) -> dict[str, Axis]:
        routes = {f"route_{term.name}": Axis(term.routes, "way by which water comes") for term in layout.terms}
        return routes | {"trained_lead": Axis(layout.horizon.trained, "steps after the last reading", "1")}

    def fields(self, layout: Layout) -> dict[str, Field]:
        what, units = "weight in the plain hydrograph", layout.terms[0].setting.response.units
        return {
            f"inflow_{term.name}": Field(("trained_lead", f"route_{term.name}"), what, ("1",), whole=True)
            for term in layout.terms
        } | {
            "hydrograph_error": Field(("trained_lead",), "relative error of that in floods", ("1",), whole=True),
            "stage_room": Field((), "range of a stage's highest days; NaN for a flow", (units,), whole=True),
        }

    def learn(self, training: Training, record: Record) -> Fitted:
        inflows, scales, terms = training.inflows, training.scales, training.layout.terms
        observed = np.where(training.counts > 0, np.maximum(training.observed - scales.datum, 0), np.nan)
        weights = inflows.fitted_weights(observed)
        by_term = np.split(weights, np.cumsum([len(term.routes) for term in terms[:-1]], dtype=int), axis=1)
        return {f"inflow_{term.name}": own for term, own in zip(terms, by_term, strict=True)} | {
            "hydrograph_error": _flood_error(inflows.hydrograph(weights), observed, scales),
            "stage_room": stage_room(record) * scales.headroom if record.is_stage else np.nan,
        }

    def applied(self, draft: Draft, change: Floats) -> Floats:
        past, scales, room = draft.past, draft.past.scales, float(draft.fitted["stage_room"])
        lowest, record = scales.transform.inverse(np.array([scales.lowest, scales.highest]))
        lowest, flows = np.minimum(lowest, past.last_flow), draft.flows(change)
        below = np.maximum(scales.transform.unit - lowest, scales.usual_flow) / 2 * scales.headroom
        heights = np.maximum(flows, lowest) + squash(np.minimum(flows - lowest, 0), below) - scales.datum
        record = max(record - scales.datum, scales.usual_flow)
        known = water = np.maximum(record, past.last_flow - scales.datum)
        if len(draft.terms) > 1:
            heights, water = self._leaning(draft, heights, record, is_stage=not np.isnan(room))
        if np.isnan(room):
            excess = np.maximum(heights - water, 0)
            heights += squash(excess, self.flood_room * scales.headroom * water) - excess
        else:
            excess = np.maximum(heights - known, 0)
            heights += room * np.log1p(excess / room) - excess
        return draft.change(heights + scales.datum)

    def _leaning(self, draft: Draft, heights: Floats, record: float, *, is_stage: bool) -> tuple[Floats, Floats]:
        """The quantiles, and the highest that the record, the last reading or the water has been by each lead."""
        scales, inflows, fitted = draft.past.scales, draft.regressors.inflows, draft.fitted
        between = _between(draft.regressors.horizon, draft.leads)
        weights = between @ np.hstack([fitted[f"inflow_{term.name}"] for term in draft.terms])
        hydrograph = inflows.hydrograph(weights)
        mean = scales.transform.inverse(np.array(scales.mean)) - scales.datum
        now, coming = (mean + lift for lift in inflows.measured(weights, conserved=not is_stage))
        # A river cannot fall while more arrives than leaves it, as it does below a filling floodplain.
        held = np.minimum(coming, inflows.last + np.maximum(coming - now, 0))
        water = np.maximum.accumulate(np.max([hydrograph, now, coming], axis=0))
        water = np.maximum(water, np.maximum(record, inflows.last))[:, None]
        beyond = 1 - record / water
        heights = heights + beyond * (hydrograph[:, None] - heights)
        heights += np.minimum(beyond / self.firm_from, 1) * np.maximum(held[:, None] - heights, 0)
        errors = fitted["hydrograph_error"]
        spread = self.spread * between @ errors / np.sqrt(errors.max() or 1.0)
        widening = np.expm1(beyond * np.outer(spread, ndtri(draft.taus))[..., None])
        return heights + np.maximum(heights, 0) * widening, water


def stage_room(record: Record) -> float:
    """How far the highest stage stands above the top days of the record: little, where floods spread over a plain."""
    stages = record.response[~np.isnan(record.response)]
    top = np.quantile(stages, 1 - min(TOP_DAYS * record.points / len(stages), MOST_TOP_SHARE))
    return float(max(stages.max() - top, LEAST_STAGE_ROOM * np.ptp(stages))) or 1.0


def _flood_error(hydrograph: Floats, observed: Floats, scales: Scales) -> Floats:
    """(lead,): the root mean square of the logarithm of the observed flow over the hydrograph's."""
    highest = np.argsort(-hydrograph.max(axis=0))[: max(round(FLOOD_SHARE * hydrograph.shape[1]), FEWEST_FLOODS)]
    squares = np.log((observed + scales.usual_flow) / (hydrograph + scales.usual_flow))[:, highest] ** 2
    counts = (~np.isnan(squares)).sum(axis=1)
    return np.where(counts, np.sqrt(np.nansum(squares, axis=1) / np.maximum(counts, 1)), UNKNOWN_ERROR)


def _between(horizon: Horizon, leads: Ints) -> Floats:
    """(lead, trained lead): a straight line between the leads that were trained."""
    return np.array([np.interp(leads, horizon.trained, peak) for peak in np.eye(len(horizon.trained))]).T
