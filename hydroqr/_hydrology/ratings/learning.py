"""Learn a rating from a paired record of stage and flow, as it stands at the end of that record.

Ratings shift, as beds scour and gauges are moved. A shift spoils few of the *changes* in stage over hours or days, so
the slopes of the curve are fitted to those, each mostly to the river's latest visits to that flow. The last weeks then
set its level.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.ndimage import median_filter
from scipy.optimize import nnls

from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._hydrology.ratings.curve import Rating
from hydroqr._hydrology.screening import STUCK, doubted, learn_limits, spikes

FEWEST_DAYS = 20
REVERSED_SHARE = 0.02
"""A flow that is negative this often runs both ways, and one stage then goes with many flows."""
SEGMENTS, ROW_POWER = 80, 0.25
"""The rows are even in this power of the flow, which resolves both droughts and floodplains."""
CHANGE_HOURS = (3, 12, 24, 72, 168)
HALF_LIFE_DAYS = 30.0
BENDING = 0.15
"""The usual change of slope from one segment to the next, as a share of the mean slope."""
LEAST_SLOPE = 0.01
"""As a share of the mean slope."""
PASSES = 5
SHIFT_DAYS = 15
"""A departure from the curve that lasts about this long is a shift, and a shorter one is scatter."""
SCATTER_QUANTILE, SCATTER_SCORE, FEWEST_FOR_SCATTER = 0.95, 1.96, 40
MOST_SCATTER, MOST_UNEXPLAINED, CHANGE_DAYS = 0.35, 0.5, (1, 4)
"""A rating holds if it misses no more than these shares of the stage's spread, and of its changes over these days."""
SPARED_SHARE = 0.025
"""That judgement caps this share of the misses, which may be faults or the moment of a shift."""


class NoRating(ValueError):
    """Says why the stage cannot be told from the flow."""


class TooFewPairs(NoRating):
    """A rating may hold, but the record cannot show it."""


def learn_rating(stage: Floats, flow: Floats) -> Rating:
    """From (day, point) arrays, which may hold NaN and a few faults."""
    paired = _sound_pairs(stage, flow)
    days, flows, stages = np.nonzero(paired)[0], flow[paired], stage[paired]
    if not np.ptp(flows) or not np.ptp(stages):
        raise NoRating("the stage does not rise with the flow")
    row_flows = np.linspace(flows.min() ** ROW_POWER, flows.max() ** ROW_POWER, SEGMENTS + 1) ** (1 / ROW_POWER)
    row_flows[[0, -1]] = flows.min(), flows.max()
    places = np.interp(flows, row_flows, np.arange(SEGMENTS + 1))
    row_stages = np.append(0, np.cumsum(_rises(places, stages, days, *_changes(paired))))

    departures = stages - np.interp(flows, row_flows, row_stages)
    shifts = _slow_part(departures, days)
    _require_that_it_holds(np.where(paired, stage, np.nan), paired, departures, departures - shifts)
    scatter = _scatter(row_flows, flows, departures - shifts, days)
    rating = Rating.through(row_flows, row_stages + shifts[-1], scatter)
    return rating.with_pool(stage - np.interp(np.arange(len(stage)), days, shifts - shifts[-1])[:, None])


def _sound_pairs(stage: Floats, flow: Floats) -> Bools:
    paired = ~np.isnan(stage + flow)
    if (flow[paired] < 0).sum() > REVERSED_SHARE * paired.sum():
        raise NoRating("the flow runs both ways, as under tides")
    paired &= (flow > 0) & ~_faulty(stage) & ~_faulty(flow)
    if (n_days := int(paired.any(axis=1).sum())) < FEWEST_DAYS:
        raise TooFewPairs(f"only {n_days} days have both a stage and a flow, and it takes {FEWEST_DAYS}")
    # A flow above all those of the high stages is a fault, and would stretch the curve over flows never seen.
    return paired & (flow <= flow[paired & (stage >= np.quantile(stage[paired], 0.9))].max())


def _faulty(values: Floats) -> Bools:
    series, step_hours = values.ravel(), 24 / values.shape[1]
    limits = learn_limits(series, step_hours)
    return (spikes(series, limits) | (doubted(series, limits, step_hours) == STUCK)).reshape(values.shape)


def _changes(paired: Bools) -> tuple[Ints, Ints]:
    """The places among the pairs at which each change starts and ends."""
    steps = np.flatnonzero(paired)
    lags = {max(round(hours * paired.shape[1] / 24), 1) for hours in CHANGE_HOURS}
    ends = np.concatenate([np.searchsorted(steps, steps + lag) for lag in sorted(lags)])
    starts = np.tile(np.arange(len(steps)), len(lags))
    return starts[ends < len(steps)], ends[ends < len(steps)]


def _rises(places: Floats, stages: Floats, days: Ints, starts: Ints, ends: Ints) -> Floats:
    """The rise in stage over each segment, by robust least squares. ``places`` count the rows up to each flow."""
    segments, readings = np.minimum(places.astype(int), SEGMENTS - 1), np.arange(len(places))
    shares = np.append(segments + 1 - places, places - segments)
    at_rows = sparse.csr_array((shares, (np.tile(readings, 2), np.append(segments, segments + 1))))
    design, changes = at_rows[ends] - at_rows[starts], stages[ends] - stages[starts]
    to_rows, bends = np.tri(SEGMENTS + 1, SEGMENTS, -1), np.diff(np.eye(SEGMENTS), axis=0)

    # A change is as old as the time from it until the river was last so high, or so low.
    latest = np.zeros(SEGMENTS, dtype=np.int64)
    np.maximum.at(latest, segments, days)
    latest = np.minimum(np.maximum.accumulate(latest), np.maximum.accumulate(latest[::-1])[::-1])
    ages = np.minimum(latest[segments[starts]], latest[segments[ends]]) - days[starts]
    recency = 0.5 ** (ages / HALF_LIFE_DAYS)

    mean_rise = np.ptp(np.quantile(stages, [1e-4, 1 - 1e-4], method="nearest")) / SEGMENTS or np.ptp(stages) / SEGMENTS
    rises, least = np.full(SEGMENTS, mean_rise), LEAST_SLOPE * mean_rise
    for _ in range(PASSES):
        expected = design @ (to_rows @ rises)
        misses = np.abs(changes - expected)
        usual = least + np.quantile(misses, 0.75) + np.abs(expected) * misses.sum() / (np.abs(changes).sum() or 1)
        weighted = design.T * (recency / (usual**2 + misses**2))
        normal = to_rows.T @ (weighted @ design).toarray() @ to_rows + bends.T @ bends / (BENDING * mean_rise) ** 2
        root = cholesky(normal + 1e-10 * np.diag(normal.diagonal()))
        target = solve_triangular(root, to_rows.T @ (weighted @ changes), trans="T") - least * root.sum(axis=1)
        rises = least + nnls(root, target, maxiter=50 * SEGMENTS)[0]
    return rises


def _slow_part(departures: Floats, days: Ints) -> Floats:
    """A running median keeps a sudden shift sudden."""
    _, firsts, counts = np.unique(days, return_index=True, return_counts=True)
    daily = departures[np.lexsort((departures, days))][firsts + counts // 2]
    return np.repeat(median_filter(daily, SHIFT_DAYS, mode="mirror"), counts)


def _scatter(row_flows: Floats, flows: Floats, misses: Floats, days: Ints) -> Floats:
    """At each row, from the latest readings between its neighbours, or from more of the nearest where those are few."""
    order = np.argsort(flows, kind="stable")
    places = np.searchsorted(flows[order], row_flows)
    starts = np.minimum(np.append(0, places[:-1]), places - FEWEST_FOR_SCATTER // 2)
    stops = np.maximum(np.append(places[1:], len(flows)), places + FEWEST_FOR_SCATTER // 2)

    def size(near: Ints) -> float:
        weights = 0.5 ** ((days[near].max() - days[near]) / HALF_LIFE_DAYS)
        return float(np.quantile(np.abs(misses[near]), SCATTER_QUANTILE, weights=weights, method="inverted_cdf"))

    return np.array([size(order[span]) for span in map(slice, starts.clip(0), stops)]) / SCATTER_SCORE


def _require_that_it_holds(stage: Floats, paired: Bools, departures: Floats, misses: Floats) -> None:
    unexplained = np.full(stage.shape, np.nan)
    unexplained[paired] = departures
    holds = _capped_size(misses) <= MOST_SCATTER * np.std(stage[paired] - departures + misses)
    for lag in CHANGE_DAYS:
        missed, moved = (values[lag:] - values[:-lag] for values in (unexplained, stage))
        if (known := ~np.isnan(moved)).any():
            holds &= _capped_size(missed[known]) <= MOST_UNEXPLAINED * np.sqrt(np.mean(moved[known] ** 2))
    if not holds:
        raise NoRating("the stage moves too much apart from the flow, as under tides or backwater")


def _capped_size(values: Floats) -> float:
    sizes = np.abs(values)
    return float(np.sqrt(np.mean(sizes.clip(max=np.quantile(sizes, 1 - SPARED_SHARE)) ** 2)))
