"""What lies beyond the outermost quantiles: a generalized Pareto distribution on each side.

An excess over the outermost quantile is measured in gaps, the distance from that quantile to its neighbour. Its
scale is ``exp(log_scale + lead_slope × log(lead / middle lead) + gap_slope × log(gap / usual_gap))``: a flood out of a
calm river passes a narrow band by many gaps, and one that was expected passes a wide band by few.

Held-out forecasts are (quantile, origin, lead) with increasing τ, and observations (origin, lead). Any increasing
transform of the flow will do, if fitting and drawing use the same one.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import exprel, ndtri

from hydroqr._core.types import Bools, Floats, Ints

SIDES = ("lower", "upper")
PARAMETERS = ("shape", "log_scale", "lead_slope", "gap_slope", "usual_gap", "excess_limit")
"""The fitted tails are a (side, parameter) array."""

PRIOR_SHAPES = (0.1, 0.3)
"""By side. A river can rise much further than it can fall."""
PRIOR_SPREADS = np.array([0.2, 0.7, 0.3, 0.4])
"""Standard deviations of the first four parameters about their priors. A few dozen floods outweigh them."""
SHAPE_LIMITS = ((-0.9, 0.9), (0.0, 0.9))
"""By side. A negative shape ends the tail, as a river's bed does and no flood must. From 1 on the mean is infinite."""
LEAST_GAP = 0.05
"""The share of the usual gap that is added to every gap, so that a band that has closed on a dry river has a tail."""
RECORD_FACTOR = 2.0
"""An excess levels off one gap beyond this multiple of the largest one that was held out."""
LEAST_LIMIT = 8.0
"""The least such limit, in usual gaps: a short record may hold no large excess."""
FITTED_LEADS = 24
"""Neighbouring leads repeat each other, so no more than this many are fitted to."""
_TAIL_END = 0.01
_ROUND_OFF = 1e-9


class FloodOfRecord(NamedTuple):
    """Beyond it a tail grows as the logarithm of its excess, which turns a power law into Gumbel's exponential tail."""

    flow: float
    room: float
    """The excess at which the tail grows half as fast as it would."""
    least_gaps: float = 0.5
    """A forecast that is itself beyond the record has this much room, where the record would give it less."""


def fit_tails(forecasts: Floats, observed: Floats, taus: Floats, days: Ints) -> Floats:
    """(side, parameter), from held-out forecasts issued on ``days``. With no excess to learn from, it is the prior."""
    _require_two(taus)
    order = np.argsort(days, kind="stable")
    forecasts, observed, days = forecasts[:, order], observed[order], days[order]
    priors = _prior(PRIOR_SHAPES[0], *taus[:2]), _prior(PRIOR_SHAPES[1], *(1 - taus[:-3:-1]))
    lower = _fit_side(-forecasts[0], -forecasts[1], -observed, days, priors[0], SHAPE_LIMITS[0])
    upper = _fit_side(forecasts[-1], forecasts[-2], observed, days, priors[1], SHAPE_LIMITS[1])
    return np.stack([lower, upper])


def gap_multiples(side: Floats, rarity: Floats, gaps: Floats) -> Floats:
    """(quantile, ..., lead): the excess under a generalized Pareto law, in multiples of `widened` (..., lead) gaps.

    ``rarity`` says how many times rarer each quantile is than the outermost: 25 for 0.999 beyond 0.975.
    """
    shape, *coefficients, usual_gap, _ = side
    scale = np.exp(_covariates(_log_leads(gaps.shape[-1]), widened(gaps, usual_gap), usual_gap) @ coefficients)
    log_rarity = np.log(rarity).reshape(-1, *[1] * gaps.ndim)
    return scale * log_rarity * exprel(shape * log_rarity)


def widened(gaps: Floats, usual_gap: float) -> Floats:
    return gaps + LEAST_GAP * usual_gap


def quantiles_at(
    wanted: Floats,
    forecast: Floats,
    taus: Floats,
    tails: Floats,
    floor: float = -np.inf,
    record: FloodOfRecord | None = None,
) -> Floats:
    """(wanted, ..., lead): any quantiles of a (quantile, ..., lead) forecast, and NaN at a lead that lacks one.

    Between the forecast's quantiles they follow a monotone cubic in the normal score, and beyond them the tails, which
    level off towards ``floor``, and grow ever more slowly beyond the ``record``.
    """
    _require_two(taus)
    known = np.isfinite(forecast).all(axis=0)
    forecast = np.maximum(np.sort(np.where(known, forecast, 0), axis=0), floor)
    values = PchipInterpolator(ndtri(taus), forecast)(ndtri(np.clip(wanted, taus[0], taus[-1])))
    below, above = wanted < taus[0], wanted > taus[-1]
    values[below] -= _excess(tails[0], taus[0] / wanted[below], forecast[1] - forecast[0], forecast[0] - floor)
    gaps = forecast[-1] - forecast[-2]
    values[above] += _excess(tails[1], (1 - taus[-1]) / (1 - wanted[above]), gaps)
    if record is not None:
        beyond = np.maximum(values[above] - np.maximum(forecast[-1], record.flow), 0)
        room = np.maximum(record.room, record.least_gaps * gaps)
        values[above] += room * np.log1p(beyond / room) - beyond
    return np.where(known, np.maximum(values, floor), np.nan)


def _excess(side: Floats, rarity: Floats, gaps: Floats, room: Floats | float = np.inf) -> Floats:
    """The excess in the forecast's units. It bends towards a limit, where a power law would run on to absurd flows."""
    *_, usual_gap, excess_limit = side
    unbounded = gap_multiples(side, rarity, gaps) * widened(gaps, usual_gap)
    limit = np.minimum(excess_limit + gaps, room)
    return np.where(limit > 0, unbounded / (1 + (unbounded / np.where(limit > 0, limit, 1)) ** 4) ** 0.25, 0)


def _prior(shape: float, outer_chance: float, inner_chance: float) -> Floats:
    """The tail that already holds from the inner quantile on, and so passes through the outer one."""
    return np.array([shape, np.log(shape / (1 - (outer_chance / inner_chance) ** shape)), 0, 0])


def _fit_side(
    outer: Floats, inner: Floats, observed: Floats, days: Ints, prior: Floats, shapes: tuple[float, float]
) -> Floats:
    gaps, excess = np.maximum(outer - inner, 0), observed - outer
    known = np.isfinite(gaps) & np.isfinite(excess)
    passed = known & (excess > _ROUND_OFF * np.abs(observed))
    open_gaps = gaps[known & (gaps > _ROUND_OFF * np.abs(outer))]
    sizes = open_gaps if open_gaps.size else excess[passed]
    usual_gap = float(np.median(sizes)) if sizes.size else 0.0
    constants = [usual_gap, max(RECORD_FACTOR * excess[passed].max(initial=0), LEAST_LIMIT * usual_gap)]

    leads = np.unique(np.linspace(0, observed.shape[1] - 1, FITTED_LEADS).round().astype(int))
    origin, column = np.nonzero(passed[:, leads])
    if not len(origin):
        return np.append(prior, constants)
    lead = leads[column]
    units = widened(gaps[origin, lead], usual_gap)
    multiples = excess[origin, lead] / units
    covariates = _covariates(_log_leads(observed.shape[1])[lead], units, usual_gap)
    # The peaks of events alone would overstate an hour's excess. So every hour is fitted, and all of them together
    # weigh as much as the independent events.
    events = np.mean([_count_events(passed[:, each], days) for each in leads])

    def negative_log_posterior(parameters: Floats) -> float:
        shape, log_scale = parameters[0] or _ROUND_OFF, covariates @ parameters[1:]
        reach = shape * multiples * np.exp(-log_scale)
        # Near and past the end of a bounded tail the logarithm goes on as its tangent, which leads the solver back.
        inside = np.maximum(reach, _TAIL_END - 1)
        misfit = log_scale + (1 + 1 / shape) * (np.log1p(inside) + (reach - inside) / _TAIL_END)
        return float(events * misfit.mean() + (((parameters - prior) / PRIOR_SPREADS) ** 2).sum() / 2)

    # With a gap slope from -1 to 0, a wider band never has a shorter tail, nor one of more gaps.
    bounds = [shapes, (-10, 10), (-2, 2), (-1, 0)]
    return np.append(minimize(negative_log_posterior, prior, method="L-BFGS-B", bounds=bounds).x, constants)


def _count_events(passed: Bools, days: Ints) -> int:
    """Runs declustering: excesses on the same day or on consecutive days are one event."""
    return int(passed.any()) + int((np.diff(days[passed]) > 1).sum())


def _log_leads(count: int) -> Floats:
    return np.log(np.arange(1, count + 1) / ((count + 1) / 2))


def _covariates(log_leads: Floats, units: Floats, usual_gap: float) -> Floats:
    log_gaps = np.log(units / usual_gap) if usual_gap > 0 else np.zeros_like(units)
    return np.stack(np.broadcast_arrays(1.0, log_leads, log_gaps), axis=-1)


def _require_two(taus: Floats) -> None:
    if len(taus) < 2:
        raise ValueError("One quantile says nothing of the spread. Fit two or more, such as quantiles=[0.1, 0.5, 0.9].")
