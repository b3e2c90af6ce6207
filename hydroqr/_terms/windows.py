"""Cut curves out of a record at given origins, and fill their short holes without looking ahead."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._terms.record import Record, Source

HOURS_PER_DAY = 24


def windows(values: Floats, starts: Ints, length: int) -> Floats:
    """Runs of ``length`` values of the flattened array, NaN where they reach outside it."""
    padded = np.full(values.size + 2 * length, np.nan)
    padded[length:-length] = values.ravel()
    return sliding_window_view(padded, length)[np.clip(starts + length, 0, values.size + length)]


def gap_steps(max_gap: float, points: int) -> int:
    """The longest hole to fill, in grid points; a whole curve counts as one day."""
    return int(max_gap * points / HOURS_PER_DAY + 1e-9)


def fill_holes(curves: Floats, longest: int) -> Floats:
    """Fill runs of up to ``longest`` NaN from within each curve: a line inside it, the nearest value at its ends."""
    missing = np.isnan(curves)
    if longest == 0 or not missing.any():
        return curves
    rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    holed, missing, size = curves[rows], missing[rows], curves.shape[1]
    position = np.arange(size)
    before = np.maximum.accumulate(np.where(missing, -1, position), axis=1)
    after = np.minimum.accumulate(np.where(missing, size, position)[:, ::-1], axis=1)[:, ::-1]
    left = np.take_along_axis(holed, np.where(before < 0, after, before), axis=1)
    right = np.take_along_axis(holed, np.where(after == size, before, after), axis=1)
    line = left + (right - left) * (position - before) / np.maximum(after - before, 1)
    filled = curves.copy()
    filled[rows] = np.where(after - before - 1 <= longest, line, np.nan)
    return filled


def term_starts(record: Record, source: Source, origins: Ints, lead_day: int) -> Ints:
    """Where a term's curve begins: before each origin, or for a same-day term with the span predicted."""
    known = origins * source.points // record.points
    return known + (lead_day - 1 if source.lag == 0 else -source.lag) * source.points


def term_curves(record: Record, source: Source, origins: Ints, lead_day: int, max_gap: float) -> Floats:
    """A term's (origin, point) values."""
    curves = windows(record.terms[source.name], term_starts(record, source, origins, lead_day), source.points)
    return fill_holes(curves, gap_steps(max_gap, source.points))


def target_curves(record: Record, origins: Ints, lead_day: int, n_days: int = 1) -> Floats:
    """The (origin, step) values that forecasts from these origins try to meet."""
    return windows(record.response, origins + (lead_day - 1) * record.points, n_days * record.points)


def trailing_sums(values: Floats | Bools, origins: Ints, length: int) -> Floats:
    """The sum of the ``length`` values before each origin; none are outside the array."""
    totals = np.concatenate([[0.0], np.cumsum(values)])
    return totals[np.clip(origins, 0, len(values))] - totals[np.clip(origins - length, 0, len(values))]


def known_until(values: Floats) -> int:
    """The step after the last value; 0 where there is none."""
    return int(np.flatnonzero(~np.isnan(values)).max(initial=-1)) + 1


def steps_since_reading(values: Floats, origins: Ints) -> Ints:
    """How many steps just before each origin are missing."""
    known = np.flatnonzero(~np.isnan(values.ravel()))
    return origins - 1 - np.concatenate([[-1], known])[np.searchsorted(known, origins)]


def steps_without_gap(series: Floats, starts: Ints, length: int, longest: int) -> Ints:
    """How many of the ``length`` steps from each start come before a hole of more than ``longest`` steps."""
    missing = np.isnan(windows(series, np.array([starts.min()]), int(np.ptp(starts)) + length)[0])
    starts = starts - starts.min()
    firsts = np.flatnonzero(trailing_sums(missing, np.arange(len(missing)) + longest + 1, longest + 1) > longest)
    reach = np.append(firsts, len(missing) + longest)[np.searchsorted(firsts, starts)] - starts
    # Only as much of a hole counts as lies within those steps.
    return np.where(reach + longest < length, reach, length)


def overlaps(points: int, other: int) -> Floats:
    """(point, other): the share of each of a day's ``other`` steps that each of its ``points`` steps covers."""
    edges, others = np.arange(points + 1)[:, None] * other, np.arange(other + 1) * points
    return (np.minimum(edges[1:], others[1:]) - np.maximum(edges[:-1], others[:-1])).clip(0) / points


def on_steps(values: Floats, points: int) -> Floats:
    """A (day, point) variable as one series of means over ``points`` steps a day, NaN where under half is known."""
    if values.shape[1] == points:
        return values.ravel()
    shares = overlaps(values.shape[1], points)
    known = ~np.isnan(values) @ shares
    return (np.nan_to_num(values) @ shares / np.where(known >= 0.5, known, np.nan)).ravel()


def tents(points: int, count: int) -> Floats:
    """(point, knot): tent-shaped means over a curve, narrowest at its end, where the latest values tell most."""
    knots = np.unique(np.round(np.linspace(1, points**0.35, count) ** (1 / 0.35)))
    shapes = interpolation_weights(np.arange(points, 0, -1), knots).T
    return shapes / shapes.sum(axis=0)
