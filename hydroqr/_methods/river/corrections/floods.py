"""Follow the water: what becomes of the quantiles near and beyond the largest flood that was trained on."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.river.corrections.basic import Correction, Draft
from hydroqr._methods.river.layout import Horizon, Layout
from hydroqr._methods.river.training import Training
from hydroqr._terms.past import squash
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales

FLOOD_SHARE, FEWEST_FLOODS = 0.04, 20
"""Of the moments trained on, those with the most water stand for floods."""
SURE_QUANTILE = 0.25
"""The share of floods in which less arrived than is counted on."""
UNKNOWN_ERROR = 0.3
"""At a lead at which no flood was observed."""
LEAST_MODEL_ERROR, MODEL_ERROR_HOURS = 0.1, 3.0
"""Routing holds at any size, but a model of runoff can fit every flood of the record and miss a larger one."""
TOP_DAYS, MOST_TOP_SHARE = 10, 0.03
"""The top of a stage's record is what it passed on this many days, but on no more than this share of them."""
LEAST_STAGE_ROOM = 0.03
"""As a share of the record's range."""


class Passage(NamedTuple):
    """What the record shows must arrive of the water that is measured on its way, whatever else may join it."""

    lowest: float
    share: float
    """Of the water above its lowest."""

    @classmethod
    def of(cls, water: Floats, river: Floats, *, is_stage: bool) -> Self:
        """From that water when it was due, and the river's height then. No flow grows by itself, but a stage may."""
        lowest, floods = float(water.min()), _floods(water)
        floods = floods[water[floods] > lowest]
        share = float(np.quantile(river[floods] / (water[floods] - lowest), SURE_QUANTILE)) if len(floods) else 0.0
        return cls(lowest, share if is_stage else min(share, 1.0))


class FollowWater(Correction, kind="follow the water"):
    """Beyond the record the quantiles lean on the plain hydrograph of the inflows, and widen by its errors.

    They level off above that hydrograph, or above the record if that is higher, and below the lowest reading.
    """

    spread: float = 1.1
    """The added spread of the flow's logarithm far beyond the record, over the root of the hydrograph's own error.

    The root draws rivers together, since a few floods give a rough measure of that error.
    """
    widened_to: float = 1.3
    """In multiples of the water that is known. What lies above that is for an unforeseen storm, and is not widened."""
    firm_from: float = 0.2
    """The share of a flood that lies beyond the record once the water measured upstream holds the river up in full."""
    flood_room: float = 1.8
    water_room: float = 0.8
    """How far a flow's quantile may pass the water: a multiple of the record or last reading, or else of that water."""

    def axes(self, layout: Layout) -> dict[str, Axis]:
        return {f"route_{term.name}": Axis(term.routes, "way by which water comes") for term in layout.terms} | {
            "trained_lead": Axis(layout.horizon.trained, "steps after the last reading", "1"),
            "passage": Axis(Passage._fields, "what is known of the water that a term measures"),
        }

    def fields(self, layout: Layout) -> dict[str, Field]:
        units = layout.terms[0].setting.response.units
        fields = {
            "hydrograph_error": Field(("trained_lead",), "of the plain hydrograph in floods", ("1",), whole=True),
            "stage_room": Field((), "range of a stage's highest days; NaN for a flow", (units,), whole=True),
        }
        for name in (term.name for term in layout.terms):
            dims = "trained_lead", f"route_{name}"
            fields[f"inflow_{name}"] = Field(dims, "weight in the plain hydrograph", ("1",), whole=True)
        for name in (term.name for term in layout.terms[1:]):
            fields[f"passage_{name}"] = Field(("passage",), "how much of its water reaches the gauge", whole=True)
        return fields

    def learn(self, training: Training, record: Record) -> Fitted:
        inflows, scales, terms = training.inflows, training.scales, training.layout.terms
        observed = np.where(training.counts > 0, np.maximum(training.observed - scales.datum, 0), np.nan)
        weights = inflows.fitted_weights(observed)
        by_term = np.split(weights, np.cumsum([len(term.routes) for term in terms[:-1]], dtype=int), axis=1)
        learned: Fitted = {f"inflow_{term.name}": own for term, own in zip(terms, by_term, strict=True)}
        for term in terms[1:]:
            water = inflows.measured.get(term.name, np.zeros_like(observed))[0]
            learned[f"passage_{term.name}"] = np.array(Passage.of(water, inflows.last, is_stage=record.is_stage))
        errors = _flood_error(inflows.hydrograph(weights), observed, scales)
        if len(inflows.measured) < len(terms) - 1:
            hours = training.leads * record.step_hours
            errors = np.maximum(errors, -LEAST_MODEL_ERROR * np.expm1(-hours / MODEL_ERROR_HOURS))
        return learned | {
            "hydrograph_error": errors,
            "stage_room": stage_room(record) * scales.headroom if record.is_stage else np.nan,
        }

    def applied(self, draft: Draft, change: Floats) -> Floats:
        past, scales, room = draft.past, draft.past.scales, draft.fitted["stage_room"]
        lowest, record = scales.transform.inverse(np.array([scales.lowest, scales.highest]))
        lowest, flows = np.minimum(lowest, past.last_flow), draft.flows(change)
        below = np.maximum(scales.transform.unit - lowest, scales.usual_flow) / 2 * scales.headroom
        heights = np.maximum(flows, lowest) + squash(np.minimum(flows - lowest, 0), below) - scales.datum
        record = max(record - scales.datum, scales.usual_flow)
        known = water = np.maximum(record, past.last_flow - scales.datum)
        if len(draft.terms) > 1:
            heights, water = self._leaning(draft, heights, record)
        if np.isnan(room):
            excess = np.maximum(heights - water, 0)
            room = np.maximum(self.flood_room * known, self.water_room * water) * scales.headroom
            heights += squash(excess, room) - excess
        else:
            excess = np.maximum(heights - known, 0)
            heights += room * np.log1p(excess / room) - excess
        return draft.change(heights + scales.datum)

    def _leaning(self, draft: Draft, heights: Floats, record: float) -> tuple[Floats, Floats]:
        """The quantiles, and the highest that the record, the last reading or the water has been by each lead."""
        inflows, fitted = draft.regressors.inflows, draft.fitted
        between = _between(draft.regressors.horizon, draft.leads)
        weights = between @ np.hstack([fitted[f"inflow_{term.name}"] for term in draft.terms])
        hydrograph = inflows.hydrograph(weights)
        arriving = np.zeros((1 + len(hydrograph), len(inflows.last)))
        for name, water in inflows.measured.items():
            lowest, share = fitted[f"passage_{name}"]
            arriving = np.maximum(arriving, share * (water - lowest))
        now, coming = arriving[0], arriving[1:]
        # A river cannot fall while more arrives than leaves it, as it does below a filling floodplain.
        held = np.minimum(coming, inflows.last + np.maximum(coming - now, 0))
        at_issue = np.maximum(np.maximum(now, inflows.last), record)
        water = np.maximum(np.maximum.accumulate(np.maximum(hydrograph, coming)), at_issue)[:, None]
        beyond = 1 - record / water
        heights = heights + beyond * (hydrograph[:, None] - heights)
        heights += np.minimum(beyond / self.firm_from, 1) * np.maximum(held[:, None] - heights, 0)
        errors = fitted["hydrograph_error"]
        spread = self.spread * between @ errors / np.sqrt(errors.max() or 1.0)
        widening = np.expm1(beyond * np.outer(spread, ndtri(draft.taus))[..., None])
        return heights + heights.clip(0, self.widened_to * np.maximum(hydrograph, held)[:, None]) * widening, water


def stage_room(record: Record) -> float:
    """How far the highest stage stands above the top days of the record: little, where floods spread over a plain."""
    stages = record.response[~np.isnan(record.response)]
    top = np.quantile(stages, 1 - min(TOP_DAYS * record.points / len(stages), MOST_TOP_SHARE))
    return float(max(stages.max() - top, LEAST_STAGE_ROOM * np.ptp(stages))) or 1.0


def _floods(water: Floats) -> Ints:
    return np.argsort(-water, kind="stable")[: max(round(FLOOD_SHARE * len(water)), FEWEST_FLOODS)]


def _flood_error(hydrograph: Floats, observed: Floats, scales: Scales) -> Floats:
    """(lead,): the root mean square of the logarithm of the observed flow over the hydrograph's."""
    floods = _floods(hydrograph.max(axis=0))
    squares = np.log((observed + scales.usual_flow) / (hydrograph + scales.usual_flow))[:, floods] ** 2
    counts = (~np.isnan(squares)).sum(axis=1)
    return np.where(counts, np.sqrt(np.nansum(squares, axis=1) / np.maximum(counts, 1)), UNKNOWN_ERROR)


def _between(horizon: Horizon, leads: Ints) -> Floats:
    """(lead, trained lead): a straight line between the leads that were trained."""
    return interpolation_weights(leads, horizon.trained).T
