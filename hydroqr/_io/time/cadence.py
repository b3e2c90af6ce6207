"""The stretch of time that each reading stands for.

A logger with a fixed interval leaves a gap by leaving rows out, so its readings stand for one interval each. A
logger that writes only on change means each reading to hold until the next.
"""

from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import DAY, HOUR, MINUTE
from hydroqr._core.types import Bools, Ints

DEFAULT_MAX_GAP = 48 * HOUR
# An observer who reads a gauge once a day is not always punctual.
SHORTEST_DAY, LONGEST_DAY = 20 * HOUR, 28 * HOUR

# A reading that comes within this many intervals of the one before is late. Beyond that, one is missing.
LATEST = 1.25
_USUAL_MINUTES = [1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440]
_USUAL_INTERVALS = np.array([1, 2, 5, 10, 15, 20, 30, *(MINUTE * minutes for minutes in _USUAL_MINUTES)])
# This many equal intervals in a row are a change of logging interval; fewer could be rows lost by chance.
_RUN_THAT_SETS_AN_INTERVAL = 8
# A stamp counts as regular if most of this many around it keep to the interval.
_NEIGHBOURHOOD = 25
# With a smaller share of its gaps equal to the interval, a logger writes on change and only seems to keep one.
_LEAST_SHARE_KEPT = 0.3


class Spans(NamedTuple):
    """Each reading is measured over [start, measured_end), and is taken to hold until `end`."""

    start: Ints
    measured_end: Ints
    end: Ints
    regular: Bools


def usual_interval(times: Ints) -> int:
    """The commonest interval between sorted, distinct stamps, with any drift rounded away."""
    gaps = np.diff(times)
    intervals, counts = np.unique(_without_drift(gaps[:1] if _are_even(gaps) else gaps), return_counts=True)
    return int(intervals[counts.argmax()])


def short_interval(times: Ints) -> int:
    """The interval that a tenth of the readings keep or beat: a record's finest step, strays aside."""
    gaps = np.diff(times)
    if _are_even(gaps):
        return int(_without_drift(gaps[:1])[0])
    # Selecting a quantile is slow where nearly all the intervals are equal, and sorting is not.
    return int(np.sort(_without_drift(gaps))[(times.size - 2) // 10])


def is_daily(times: Ints) -> bool:
    """Whether sorted, distinct stamps come about once a day."""
    return times.size > 1 and SHORTEST_DAY <= short_interval(times) <= LONGEST_DAY


def is_regular(times: Ints) -> bool:
    """Whether most of a record comes from a logger with a fixed interval."""
    return times.size > 1 and bool(logging_intervals(np.diff(times))[1].mean() > 0.5)


def spans(times: Ints, step: int, max_gap: int | None, summed: bool, lengths: Ints | None) -> Spans:
    """The spans of sorted, distinct stamps, counted in seconds from the start of some step.

    `lengths` are those of the readings' intervals where the source states them, and zero elsewhere.
    """
    inferred = _inferred_spans(times, step, max_gap, summed)
    if lengths is None:
        return inferred
    following = np.append(times[1:], np.iinfo(np.int64).max)
    bridged = np.append(np.diff(times) <= (max_gap or 0), False)
    ends = times + lengths
    stated = Spans(times, ends, np.where(bridged, following, np.minimum(ends, following)), lengths > 0)
    return Spans(*(np.where(lengths > 0, own, other) for own, other in zip(stated, inferred, strict=True)))


def _inferred_spans(times: Ints, step: int, max_gap: int | None, summed: bool) -> Spans:
    if times.size == 1:
        start = times // step * step
        return Spans(start, start + step, start + step, np.ones(1, bool))
    gaps = np.diff(times)
    interval, regular = (np.append(values, values[-1]) for values in logging_intervals(gaps))
    # One flow a day says nothing of the other hours.
    regular_span = np.where((interval >= DAY) & (not summed), step, interval)

    # A regular reading takes the slot that it falls in, or that it misses by a little drift.
    slot = np.minimum(interval, step)
    slotted = (times + np.minimum(interval // 10, 2 * MINUTE)) // slot * slot
    movable = regular & (np.maximum(interval, step) % slot == 0)
    start = np.where(movable, slotted, times)
    crowded = start[1:] <= np.maximum(start, times)[:-1]
    start[1:][crowded] = times[1:][crowded]
    start = np.maximum.accumulate(start)

    following = np.append(start[1:], np.iinfo(np.int64).max)
    unbroken = np.append(regular[:-1] & (gaps <= LATEST * regular_span[:-1]), False)
    own_end = np.where(regular, start + regular_span, (start // step + 1) * step)
    own_end = np.where(unbroken, following, np.minimum(own_end, following))
    limit = np.where(regular[:-1], 0, DEFAULT_MAX_GAP) if max_gap is None else max_gap
    end = np.where(np.append(gaps <= limit, False), following, own_end)
    if not summed:
        end[-1] = min(end[-1], (start[-1] // step + 1) * step)
    return Spans(
        start, np.where(regular, np.maximum(own_end, start + 1), start + 1), np.maximum(end, start + 1), regular
    )


def _are_even(gaps: Ints) -> bool:
    return gaps.size > 0 and bool((gaps == gaps[0]).all())


def _largest_drift(intervals: Ints) -> Ints:
    """How far a gap may be from a logging interval and still be taken for it."""
    return np.minimum(intervals // 7, 4 * MINUTE)


def _without_drift(gaps: Ints) -> Ints:
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    runs = gaps[firsts]
    nearest = _USUAL_INTERVALS[np.searchsorted((_USUAL_INTERVALS[1:] + _USUAL_INTERVALS[:-1]) / 2, runs)]
    runs = np.where(np.abs(runs - nearest) <= _largest_drift(nearest), nearest, runs)
    return np.repeat(runs, np.diff(firsts, append=gaps.size))


def logging_intervals(raw_gaps: Ints) -> tuple[Ints, Bools]:
    """For each gap between stamps, the logging interval in force, and whether the logger keeps to it there."""
    if _are_even(raw_gaps):
        return np.full_like(raw_gaps, _without_drift(raw_gaps[:1])[0]), np.ones(raw_gaps.size, bool)
    gaps = _without_drift(raw_gaps)
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    lengths = np.diff(firsts, append=gaps.size)
    run = np.repeat(lengths, lengths)
    values, run_values = np.unique(gaps[firsts], return_inverse=True)
    commonest = values[np.bincount(run_values, lengths).argmax()]

    steady = (run >= _RUN_THAT_SETS_AN_INTERVAL) | ((gaps == commonest) & (run >= min(3, gaps.size)))
    if not steady.any():
        return gaps, np.zeros(gaps.size, bool)
    interval = gaps[np.maximum.accumulate(np.where(steady, np.arange(gaps.size), steady.argmax()))]
    if (gaps == interval).mean() < _LEAST_SHARE_KEPT:
        return gaps, np.zeros(gaps.size, bool)

    odd, on_the_beat = np.flatnonzero(~steady), steady.copy()
    drift = _largest_drift(interval[odd])
    on_the_beat[odd] = (raw_gaps[odd] + drift) % interval[odd] <= 2 * drift
    if on_the_beat.all():
        return interval, on_the_beat
    mirrored = np.pad(on_the_beat, _NEIGHBOURHOOD // 2, mode="reflect")
    nearby = np.convolve(mirrored, np.ones(_NEIGHBOURHOOD), mode="valid")
    return interval, steady | (nearby > _NEIGHBOURHOOD / 2)
