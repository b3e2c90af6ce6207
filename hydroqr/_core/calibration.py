"""Conformal corrections that make quantiles cover what they claim.

Forecasts are (quantile, day, hour) with increasing τ, and observations (day, hour).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator

from hydroqr._core.recipes import Ingredient, added
from hydroqr._core.types import Floats, Ints

POOLED_SHARE = 1 / 12
"""Each lead borrows the errors of leads within this share of a day: two hours to each side."""
ADAPTATION_RATE = 0.03
"""How far one miss moves a quantile, as a share of the outermost band's width."""
ADAPTATION_LIMIT = 1.0
_FORGETTING = 0.05


class Steering(Ingredient, kind="steering"):
    """How a forecast over a whole horizon is moved by the misses of those before it."""

    days: int = 90
    """How many of the latest forecasts count."""
    rate: float = 0.1
    """For the first day. A miss days ahead is repeated by the next few forecasts, and counts for less."""
    limit: float = 1.0
    """In widths of the outermost band."""
    least_kept: float = added(0.25, before=0.0)
    """The share of its distance from the median that a quantile keeps, so that calm weeks cannot close a band."""
    leads: int = 12
    degree: int = 2
    """Misses are counted at this many leads, and smoothed by a polynomial of this degree."""

    def steps(self, steps: int) -> Ints:
        """The steps of a horizon at which earlier forecasts are compared with the river."""
        return np.unique(np.geomspace(1, steps, self.leads).round().astype(int)) - 1


def block_folds(days: Ints, n_folds: int) -> Ints:
    """Deal runs of consecutive days to folds in turn, so that each fold sees every season and whole floods."""
    distinct, place = np.unique(days, return_inverse=True)
    run = int(np.clip(len(distinct) // (4 * n_folds), 1, 30))
    return place // run % n_folds


def lead_shifts(errors: Floats, taus: Floats) -> Floats:
    """(quantile, hour): what to add so that the share τ of held-out errors lies below zero."""
    hours = errors.shape[2]
    reach = round(hours * POOLED_SHARE)
    shifts = np.zeros((len(taus), hours))
    for hour in range(hours):
        # Errors grow fastest over the first leads, so those borrow least.
        near = min(reach, hour)
        for row, tau in enumerate(taus):
            pooled = errors[row, :, hour - near : hour + near + 1]
            known = ~np.isnan(pooled)
            if days := int(known.any(axis=1).sum()):
                shifts[row, hour] = np.quantile(pooled[known], _conformal_tau(tau, days))
    return shifts


def _conformal_tau(tau: float, days: int) -> float:
    """τ, moved outward by what a sample of this size needs in order to cover a new day."""
    return float(np.clip(0.5 + (tau - 0.5) * (days + 1) / max(days - 1, 1), 0, 1))


def mirrored(taus: Floats) -> bool:
    """Whether the quantiles pair off into central bands."""
    return len(taus) > 1 and bool(np.allclose(taus, 1 - taus[::-1]))


def curve_widening(forecast: Floats, observed: Floats, taus: Floats) -> tuple[Floats, Floats]:
    """A factor on each band's width, and a margin, that take whole held-out curves in at the band's rate."""
    factor, margin = np.zeros(len(taus)), np.zeros(len(taus))
    for low, tau in enumerate(taus):
        high = int(np.abs(taus - (1 - tau)).argmin())
        if low >= high or not np.isclose(taus[high], 1 - tau):
            continue
        width = forecast[high] - forecast[low]
        outside = np.maximum(forecast[low] - observed, observed - forecast[high])
        scored = ~np.isnan(outside).all(axis=1)
        if not (width > 0).any() or not scored.any():
            continue
        # Without a least width, a band that has closed on a dry river could never open.
        least = 0.05 * np.median(width[width > 0])
        worst = np.nanmax((outside / (width + least))[scored], axis=1)
        needed = np.quantile(worst, min((1 - 2 * tau) * (1 + 1 / len(worst)), 1), method="inverted_cdf")
        factor[[low, high]] = max(needed, 0)
        margin[[low, high]] = max(needed, 0) * least
    return factor, margin


def widen(forecast: Floats, taus: Floats, factor: Floats, margin: Floats) -> Floats:
    """Apply `curve_widening` to mirrored quantiles; ``factor`` and ``margin`` broadcast with the forecast."""
    outward = np.abs(forecast - forecast[::-1]) * factor + margin
    return np.sort(forecast + np.sign(taus - 0.5)[:, None, None] * outward, axis=0)


def adapt_online(forecast: Floats, observed: Floats, taus: Floats, floors: Floats, *, delay: int) -> Floats:
    """Steer each quantile and lead by its own past misses: quantile tracking, an adaptive conformal update.

    Day ``d`` learns from days up to ``d - delay``, the last that are over when it is issued. The correction is in
    units of the band's recent width, so what calm days taught does not grow with a flood.
    """
    adapted = np.full_like(forecast, np.nan)
    steer = np.zeros((len(taus), forecast.shape[2]))
    widths = forecast[-1] - forecast[0]
    recent_root, recent_error = np.full(forecast.shape[2], np.nan), np.zeros(forecast.shape[2])
    # A miss of an outer quantile is rare, and must count for more than one of the median.
    rate = ADAPTATION_RATE * (1 - 4 * taus * (1 - taus)).clip(0.1)[:, None]
    for day in range(forecast.shape[1]):
        if (past := day - delay) >= 0:
            error = observed[past] - adapted[:, past]
            # A tie, as on a dry river, is no miss on either side.
            tie = 1e-9 * (np.abs(observed[past]) + widths[past])
            pull = (error > tie) * taus[:, None] + (error < -tie) * (taus[:, None] - 1)
            pull = (pull + pull.mean(axis=1, keepdims=True)) / 2
            steer = np.clip(steer + rate * pull, -ADAPTATION_LIMIT, ADAPTATION_LIMIT)
            recent_error += _FORGETTING * np.nan_to_num(np.abs(error[0]) - recent_error)
        if np.isnan(widths[day]).any():
            continue
        if len(taus) == 1:
            widths[day] = 4 * recent_error
        root = widths[day] ** 0.25
        recent_root = np.where(np.isnan(recent_root), root, recent_root + _FORGETTING * (root - recent_root))
        unit = np.minimum(root, recent_root) ** 4
        adapted[:, day] = np.maximum(np.sort(forecast[:, day] + steer * unit, axis=0), floors[day])
    return adapted


def adapt_horizon(
    forecast: Floats, observed: Floats, taus: Floats, floors: Floats, *, points: int, skip: int = 0, steering: Steering
) -> Floats:
    """Quantile tracking for forecasts of several days, issued a day apart.

    The first ``skip`` only steer the rest, and are read at their `Steering.steps` alone.
    Each forecast is steered afresh by the `Steering.days` before it, so that it costs the same at any age of the model.
    The correction is a low polynomial in the logarithm of the lead, and leaves the median alone.
    """
    steps = forecast.shape[2]
    leads = steering.steps(steps)
    tau = taus[:, None, None]
    widths = forecast[-1] - forecast[0] if len(taus) > 1 else np.abs(observed - forecast[0]) * 4
    # Days ahead, a band reaches far above a low river, and steps of its width would throw the low quantiles about.
    widths = np.where(tau < 0.5, np.minimum(widths, forecast - floors[:, None]), widths)
    earlier = ((0, 0), (steering.days, 0), (0, 0))
    errors = np.pad((observed - forecast)[..., leads], earlier, constant_values=np.nan)
    past_widths = np.pad(np.maximum(widths[..., leads], 0), earlier, constant_values=np.nan)
    # A tie, as on a dry river, is no miss on either side.
    ties = 1e-9 * (np.pad(np.abs(observed[None, :, leads]), earlier) + past_widths)

    # Day d of the result looks back over the padded days from d on. A lead counts once it is over.
    over = np.arange(steering.days, 0, -1)[:, None] * points > leads
    roots = sliding_window_view(past_widths**0.25, steering.days, axis=1)[:, skip:-1]
    counted = ~np.isnan(roots) & over.T
    usual = (roots.sum(axis=-1, where=counted) / np.maximum(counted.sum(axis=-1), 1)) ** 4

    rate = steering.rate * (2 * tau - 1) ** 2 / np.maximum((leads + 1) / points, 1)
    steer = np.zeros(usual.shape)
    for back in range(max(steering.days - forecast.shape[1] + 1, 0), steering.days):
        days = slice(skip + back, back + forecast.shape[1])
        error = errors[:, days] - steer * _steering_unit(past_widths[:, days], usual)
        steer += rate * over[back] * ((error > ties[:, days]) * tau + (error < -ties[:, days]) * (tau - 1))

    powers = np.vander(np.log(np.arange(1, steps + 1)), min(steering.degree + 1, len(leads)))
    smooth = (powers @ np.linalg.pinv(powers[leads])).T
    steer = np.clip(steer @ smooth, -steering.limit, steering.limit)
    unit = PchipInterpolator(leads, usual, axis=-1)(np.arange(steps)) if steps > 1 else usual
    if len(taus) > 1:
        unit = _steering_unit(widths[:, skip:], unit)
    steered = forecast[:, skip:] + steer * unit
    if len(median := forecast[taus == 0.5, skip:]):
        # Sorting would move the median, if a quantile were steered past it.
        nearest = median + steering.least_kept * (forecast[:, skip:] - median)
        steered = np.where(tau < 0.5, np.minimum(steered, nearest), np.maximum(steered, nearest))
    return np.maximum(np.sort(steered, axis=0), floors[skip:, None])


def _steering_unit(width: Floats, usual: Floats) -> Floats:
    """The band's width while that is usual, and less and less beyond: what calm days taught says nothing of a flood."""
    share = np.maximum(usual, 0) / np.maximum(np.hypot(width, usual), np.finfo(float).tiny)
    return width * share * np.sqrt(share)
