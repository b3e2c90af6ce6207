"""What whole held-out forecasts teach: rare quantiles, bands for whole days, and the paths of ensemble members."""

from dataclasses import replace
from functools import partial

import numpy as np

from hydroqr._core.calibration import curve_widening
from hydroqr._core.ensembles.members import KEPT_DAYS, draw_members, learn_dependence
from hydroqr._core.ensembles.tails import FloodOfRecord, fit_tails, gap_multiples
from hydroqr._core.recipes import Ingredient, Recipe
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import floor_of, ordered
from hydroqr._methods.base import Fitted
from hydroqr._methods.river.fitting import Fitting
from hydroqr._methods.river.issuing import Issuer
from hydroqr._methods.river.layout import Layout
from hydroqr._terms.scales import Scales
from hydroqr._terms.windows import target_curves

ISSUED = ("at the end of a day", "within a day")
ANCHORS = np.array([[0.025, 0.1], [0.975, 0.9]])
"""The outermost quantile that is fitted on each side, and its neighbour. Too few floods pass it for a regression."""
STUDIED_VALUES = 40_000
"""Origins times leads that are forecast for each study."""


class MemberTails(Ingredient, kind="member tails"):
    room: float = 0.25
    """As a share of the highest flow known. More adds to the held-out loss of rare quantiles, and saves no misses."""


def fitted_taus(taus: Floats) -> Floats:
    """Those that get a regression of their own."""
    rare = [bool((taus < ANCHORS[0, 0]).any()), bool((taus > ANCHORS[1, 0]).any())]
    return np.union1d(taus[(taus >= ANCHORS[0, 0]) & (taus <= ANCHORS[1, 0])], ANCHORS[rare])


def with_rare_quantiles(layout: Layout, state: Fitting, found: Fitted) -> Fitted:
    """From arrays over the `fitted_taus` to the model's quantiles, each rare one a multiple of a gap further out."""
    taus = np.array(state.spec.options.quantiles)
    known, gaps = fitted_taus(taus), np.zeros(len(taus))
    outer = inner = np.searchsorted(known, taus.clip(*ANCHORS[:, 0]))
    for side, (anchor, neighbour) in enumerate(ANCHORS):
        if (rare := (taus - anchor) * (anchor - neighbour) > 0).any():
            inner = np.where(rare, np.searchsorted(known, neighbour), inner)
            if state.previous:
                gaps = state.previous["tail_gaps"]
            else:
                rarity = min(anchor, 1 - anchor) / np.minimum(taus, 1 - taus)[rare]
                gaps[rare] = _gaps_beyond(
                    layout, state, found, np.searchsorted(known, [neighbour, anchor]), side, rarity
                )
    wanted = {name: values[outer] for name, values in found.items()}
    for name, values in found.items():
        if values.dtype.kind == "f":
            wanted[name] += gaps.reshape(-1, *[1] * (values.ndim - 1)) * (values[outer] - values[inner])
    return state.fitted | wanted | {"tail_gaps": gaps}


def _gaps_beyond(layout: Layout, state: Fitting, found: Fitted, pair: Ints, side: int, rarity: Floats) -> Floats:
    """By a generalized Pareto fit to the held-out excesses, each measured in its own forecast's gap."""
    fitted = state.fitted | {name: values[pair] for name, values in found.items()}
    taus, transform = ANCHORS[side, ::-1], state.training.scales.transform
    origins = state.origins.evenly(state.record, 5 * STUDIED_VALUES // layout.horizon.steps, day_ends=True)
    forecasts, observed = _forecasts(layout, state, fitted, fitted["by_fold"], taus, origins)
    inner, outer, observed = (transform.forward(values) * (2 * side - 1) for values in (*forecasts, observed))
    excess = (observed - outer) / np.where(outer > inner, outer - inner, np.nan)
    unit_gap = np.broadcast_to(np.array([-1.0, 0.0])[:, None, None], (2, *excess.shape))
    tail = fit_tails(unit_gap, excess, ANCHORS[1, ::-1], origins // state.record.points)[1]
    return gap_multiples(tail, rarity, np.ones(layout.horizon.steps)).mean(axis=1)


def study(layout: Layout, state: Fitting, kind: int) -> Fitted:
    """For one of the kinds `ISSUED`. Members follow the forecasts from the ends of days, which gauges share."""
    if state.previous:
        return {}
    record, taus = state.record, np.array(state.spec.options.quantiles)
    most = max(STUDIED_VALUES // layout.horizon.steps // (1 + kind), KEPT_DAYS // (1 + kind))
    origins = state.origins.evenly(record, most, day_ends=kind == 0)
    forecasts, observed = _forecasts(layout, state, state.fitted, state.by_fold, taus, origins)
    forecasts, days = ordered(forecasts, floor_of(state.fitted)), state.spec.options.horizon
    by_day = zip(np.split(forecasts, days, axis=2), np.split(observed, days, axis=1), strict=True)
    found = {"curve_widening": np.stack([curve_widening(*day, taus) for day in by_day], axis=-1)}
    if kind == 0:
        dates = record.first_day + origins // record.points
        if len(taus) < 2:
            return found | {"tails": np.nan, "dependence": np.nan}
        found["tails"] = fit_tails(forecasts, observed, taus, dates)
        found["dependence"] = learn_dependence(forecasts, observed, taus, dates, found["tails"])
    return found


def draw(
    recipe: Recipe, taus: Floats, members: int, seed: int, fitted: Fitted, quantiles: Floats, gap: int = 0
) -> Floats:
    """(member, step), from a (quantile, step) forecast. Through a ``gap`` before the horizon, each keeps its rank."""
    scales = Scales.read(fitted["scales"], fitted["master_recession"])
    highest = float(scales.transform.inverse(np.array(scales.highest)))
    room = recipe[MemberTails].room * scales.headroom * max(highest - scales.datum, scales.usual_flow)
    stage_room = float(fitted.get("stage_room", np.nan))
    record = FloodOfRecord(highest, room) if np.isnan(stage_room) else FloodOfRecord(highest, min(room, stage_room), 0)
    tails, dependence, floor = fitted["tails"], fitted["dependence"], floor_of(fitted)
    drawn = partial(
        draw_members,
        taus=taus,
        tails=tails,
        dependence=dependence,
        floor=floor,
        record=None if np.isnan(highest) else record,
        members=members,
        seed=seed,
    )
    horizon = drawn(quantiles[:, gap:])
    ranks = horizon[:, 0].argsort().argsort()
    return np.hstack([*(np.sort(drawn(quantiles[:, [step]]), axis=0)[ranks] for step in range(gap)), horizon])


def _forecasts(
    layout: Layout, state: Fitting, fitted: Fitted, by_fold: Floats, taus: Floats, origins: Ints
) -> tuple[Floats, Floats]:
    """Each origin's (quantile, origin, step) forecast by the fit without its fold, and what was observed."""
    forecasts, folds = np.empty((len(taus), len(origins), layout.horizon.steps)), state.folds(origins)
    spec = replace(state.spec, options=replace(state.spec.options, screen=False))
    for fold in np.unique(folds):
        issuer = Issuer(spec, layout, fitted | {"coefficients": by_fold[:, fold]}, state.record, taus)
        forecasts[:, folds == fold] = issuer.predict(origins[folds == fold])
    return forecasts, target_curves(state.record, origins, 1, spec.options.horizon)
