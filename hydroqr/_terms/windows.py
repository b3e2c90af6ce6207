"""Cut curves out of a record at given origins, and fill their short holes without looking ahead."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydroqr._core.types import Floats, Ints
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


def target_curves(record: Record, origins: Ints, lead_day: int) -> Floats:
    """The (origin, hour) values that forecasts from these origins try to meet."""
    return windows(record.response, origins + (lead_day - 1) * record.points, record.points)
