"""Whole hydrographs from hourly quantiles, by a Schaake shuffle of held-out days.

On each held-out day the river traced a path through its forecast's quantiles. A member follows one such path through
today's. Which day it follows depends on the seed, the member's number and the dates alone, so gauges that are fitted
and run apart still rise and fall together as they did on that day.

Held-out forecasts are (quantile, origin, lead) with increasing τ, and observations (origin, lead).
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri
from scipy.stats import rankdata

from hydroqr._core.ensembles.scores import ensemble_crps, variogram_score
from hydroqr._core.ensembles.tails import FloodOfRecord, quantiles_at
from hydroqr._core.types import Floats, Ints

KEPT_DAYS = 256
"""About one for each member of a usual ensemble."""
KNOTS = 32
"""The leads at which a path is kept: every one of a daily forecast, and under a day apart in 15 hourly days."""
DEPENDENCE_SHAPE = (KEPT_DAYS, 1 + KNOTS)
"""Each row is a day's number and then its path, in normal scores. Rows and knots that are not needed are NaN."""
SMOOTHING_STEPS = (0.25, 2.0, 4.0, 8.0, 16.0, 48.0)
"""Ranks flicker with a gauge's noise and rounding while the band is narrow, and a wide band would turn that into false
peaks. So paths are smoothed, by whichever Gaussian kernel of these standard deviations does best on held-out days."""
TRIAL_MEMBERS = 50
TRIAL_VALUES = 10_000
"""The held-out values, origins times leads, on which the kernels are tried."""
LEAST_KNOWN = 0.75
"""The share of its leads that a day must have been forecast and observed at."""
_BATCH_VALUES = 1000
"""Of those, as many as stay in the processor's cache with all their members."""
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
_ROUND_OFF = 1e-9


def learn_dependence(forecasts: Floats, observed: Floats, taus: Floats, days: Ints, tails: Floats) -> Floats:
    """The paths of up to `KEPT_DAYS` days, as an array of `DEPENDENCE_SHAPE`.

    ``days`` numbers each origin's date from an epoch that all gauges share. Of a day's origins, the first is kept.
    """
    known = np.isfinite(observed) & np.isfinite(forecasts).all(axis=0)
    usable = np.flatnonzero(known.mean(axis=1) >= LEAST_KNOWN)
    dates, first = np.unique(days[usable], return_index=True)
    if not len(dates):
        return np.full(DEPENDENCE_SHAPE, np.nan)
    # This order spreads the days kept evenly over any record, and gauges with the same record keep the same ones.
    kept = np.sort(np.argsort(dates * _GOLDEN_RATIO % 1)[:KEPT_DAYS])
    dates, origins = dates[kept], usable[first[kept]]

    positions = _positions(np.sort(forecasts[:, origins], axis=0), observed[origins], taus, dates)
    ranks = rankdata(np.where(known[origins], positions, np.nan), axis=0, nan_policy="omit")
    scores = ndtri((ranks - 0.5) / np.maximum(known[origins].sum(axis=0), 1))
    leads = np.arange(observed.shape[1])
    filled = np.array(
        [np.interp(leads, leads[there], path[there]) for path, there in zip(scores, known[origins], strict=True)]
    )
    return _best([_smoothed(dates, filled, steps) for steps in SMOOTHING_STEPS], forecasts, observed, taus, tails)


def draw_members(
    forecast: Floats,
    taus: Floats,
    tails: Floats,
    dependence: Floats,
    *,
    floor: float = -np.inf,
    record: FloodOfRecord | None = None,
    members: int,
    seed: int,
) -> Floats:
    """(member, lead), from a (quantile, lead) forecast of the leads that were learned from.

    At each lead the members are its quantiles at τ = (k + ½) / members. A lead that is NaN stays so.
    """
    ordered = quantiles_at(_member_taus(members), forecast, taus, tails, floor, record)
    return np.take_along_axis(ordered, _ranks(dependence, forecast.shape[1], members, seed), axis=0)


def followed_days(dates: Ints, members: int, seed: int) -> Ints:
    """For each member, the place among ``dates`` of the day that it follows.

    This is rendezvous hashing: each member ranks all dates in an order of its own, and takes the first that is there.
    """
    return np.argmin([_lots(int(date), members, seed) for date in dates], axis=0)


@lru_cache(maxsize=2 * KEPT_DAYS)
def _lots(date: int, members: int, seed: int) -> Floats:
    """The gauges of a network keep much the same dates, and a generator is slow to start."""
    return np.random.default_rng([seed, 1, date % 2**32]).random(members)


def _ranks(dependence: Floats, leads: int, members: int, seed: int) -> Ints:
    knots = _knots(leads)
    rows = dependence[~np.isnan(dependence[:, 0])]
    # A random walk parts the members that follow one day. It matters where few days were held out, and is all there
    # is where none were.
    steps = np.random.default_rng([seed, 0]).normal(size=(members, len(knots))) * np.sqrt(np.diff(knots, prepend=-1))
    paths = steps.cumsum(axis=1) / np.sqrt((knots + 1) * (len(rows) + 1))
    if len(rows):
        paths += rows[followed_days(rows[:, 0].astype(int), members, seed), 1 : 1 + len(knots)]
    if len(knots) < leads:
        paths = PchipInterpolator(knots, paths, axis=1)(np.arange(leads))
    return paths.argsort(axis=0).argsort(axis=0)


def _smoothed(dates: Ints, scores: Floats, steps: float) -> Floats:
    leads = scores.shape[1]
    kernel = np.exp(-0.5 * ((np.arange(leads)[:, None] - _knots(leads)) / steps) ** 2)
    dependence = np.full(DEPENDENCE_SHAPE, np.nan)
    dependence[: len(dates), 0] = dates
    dependence[: len(dates), 1 : 1 + kernel.shape[1]] = scores @ (kernel / kernel.sum(axis=0))
    return dependence


def _best(candidates: list[Floats], forecasts: Floats, observed: Floats, taus: Floats, tails: Floats) -> Floats:
    """The candidate that stays nearest the best by both the CRPS of the peak and the variogram score."""
    whole = np.flatnonzero(np.isfinite(observed).all(axis=1) & np.isfinite(forecasts).all(axis=(0, 2)))
    tried = whole[:: max(1, len(whole) * observed.shape[1] // TRIAL_VALUES)]
    ranks = np.array([_ranks(candidate, observed.shape[1], TRIAL_MEMBERS, 0) for candidate in candidates])
    floor = np.nanmin(observed)
    peak_loss, shape_loss = np.zeros((2, len(candidates)))
    leads, size = np.arange(observed.shape[1]), max(_BATCH_VALUES // observed.shape[1], 1)
    for origins in (tried[start : start + size] for start in range(0, len(tried), size)):
        ordered = quantiles_at(_member_taus(TRIAL_MEMBERS), forecasts[:, origins], taus, tails, floor)
        # With the origins last in memory, the shuffle moves whole rows. Single precision will do to rank the kernels.
        ordered = np.ascontiguousarray(ordered.transpose(0, 2, 1), np.float32)
        for place, rank in enumerate(ranks):
            members = ordered[rank, leads].transpose(2, 0, 1)
            peak_loss[place] += ensemble_crps(members.max(axis=-1), observed[origins].max(axis=-1)).sum()
            shape_loss[place] += variogram_score(members, observed[origins]).sum()
    regrets = [loss / loss.min() if loss.min() > 0 else loss for loss in (peak_loss, shape_loss)]
    return candidates[int(np.argmin(np.maximum(*regrets)))]


def _member_taus(members: int) -> Floats:
    return (np.arange(members) + 0.5) / members


def _knots(leads: int) -> Ints:
    """Closest at the first leads, where ranks change fastest."""
    count = min(leads, KNOTS)
    return np.arange(count) + np.round((leads - count) * np.linspace(0, 1, count) ** 1.5).astype(int)


def _positions(forecasts: Floats, observed: Floats, taus: Floats, dates: Ints) -> Floats:
    """(origin, lead): where each observation lies in its forecast, on the scale of the quantiles' normal scores."""
    slack = _ROUND_OFF * np.abs(observed)
    widths = forecasts[-1] - forecasts[0]
    scores = ndtri(taus)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num(np.clip((observed - forecasts[:-1]) / np.diff(forecasts, axis=0), 0, 1))
        outside = observed - np.clip(observed, forecasts[0], forecasts[-1])
        beyond = np.nan_to_num(outside / (widths + np.abs(outside)))
    positions = scores[0] + np.tensordot(np.diff(scores), shares, 1) + beyond
    # A reading that ties with several quantiles, as on a dry river, keeps one random place among them all day.
    below, reached = (forecasts < observed - slack).sum(axis=0), (forecasts <= observed + slack).sum(axis=0)
    edges = np.concatenate([[0], taus, [1]])
    lowest, highest = edges[below + (below > 0)], edges[reached + (reached == len(taus))]
    place = np.array([np.random.default_rng(int(date) % 2**32).random() for date in dates])[:, None]
    return np.where(reached - below > 1, ndtri(lowest + place * (highest - lowest)), positions)
