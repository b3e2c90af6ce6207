"""Calibrate the forecaster, apart for forecasts issued at the end of a day and within one."""

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import calibrate
from hydroqr._methods.base import Fitted
from hydroqr._methods.river.layout import Layout
from hydroqr._methods.river.origins import GOLDEN_RATIO, Origins
from hydroqr._methods.river.training import Training, per_target
from hydroqr._methods.river.validation import Folds
from hydroqr._terms.history import Past
from hydroqr._terms.record import Record
from hydroqr._terms.windows import target_curves

ISSUED = ("at the end of a day", "within a day")
MOST_ORIGINS = 3000
FEWEST_ORIGINS = 10


def issued(origins: Ints, points: int) -> Ints:
    """Each origin's place in `ISSUED`."""
    return (origins % points > 0).astype(np.int64)


def shift_unit(layout: Layout, past: Past) -> Floats:
    """(origin, hour). It ignores the pace: the fit attends to floods, so it is calm days that need correcting.

    It follows the flow only a little, or a shift that reaches a storm on a dry bed would explode on a full one.
    """
    transform = past.scales.transform
    flow = np.abs(transform.inverse(past.last)).clip(0.1 * transform.unit, transform.unit)
    return (past.scales.least_pace * transform.flow_per_step(flow))[:, None] * layout.growth


def calibration(
    record: Record, moments: Ints, training: Training, folds: Folds, thetas: Floats, floor: float
) -> Fitted:
    """From the (fold, quantile, coefficient) fits that each left a fold out."""
    layout = training.layout
    past, values = layout.values(record, moments, training.scaling)
    pairs = zip((layout.surfaces(of_fold, record.terms) for of_fold in thetas), folds.held_out(moments), strict=True)
    held_out = np.sum([layout.flows(fitted, past, values, floor) * own for fitted, own in pairs], axis=0)
    observed = target_curves(record, moments, layout.lead_day)
    observed[per_target(record.counts, record.points, moments, layout.lead_day) == 0] = np.nan
    return calibrate(held_out, observed, np.array(layout.spec.options.quantiles), shift_unit(layout, past), floor)


def even_origins(origins: Origins, points: int, kind: int) -> Ints:
    """Moments of one kind in `ISSUED`, spread evenly over time, since coverage counts every hour alike."""
    moments = origins.usable[issued(origins.usable, points) == kind]
    moments = moments if len(moments) >= FEWEST_ORIGINS else origins.usable
    most = min(MOST_ORIGINS, 4 * len(origins.days))
    return moments[np.arange(len(moments)) * GOLDEN_RATIO % 1 < most / len(moments)]
