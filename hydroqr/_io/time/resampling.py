"""Readings at any times to time-weighted means, or sums, over equal steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import HOUR
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._io.time.cadence import SHORTEST_DAY, is_regular, spans, usual_interval

# A step's sum needs readings for all of it, but for a logger's drift.
_WHOLE_COVER = 0.99
# The mean of a step longer than an hour needs readings for half of it. The last step may still be under way, and a
# forecast starts from it, so it needs nearly all.
_HALF, _NEARLY_ALL = 0.499, 0.9
# Where a blank follows this share of the readings, the blanks are rows of another column and no outages.
_FOLLOWED_BY_A_BLANK = 0.8
# A blank this early in the logging interval is not the next reading, even of a logger that is ahead of its time.
_TOO_EARLY = 0.7


class _Pieces(NamedTuple):
    """The parts into which the steps cut the readings' spans."""

    reading: Ints
    step: Ints
    cover: Floats
    share: Floats


def steps_reached(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Every pair of a span's index and a step from its `first` to its `last`."""
    counts = last - first + 1
    span = np.repeat(np.arange(counts.size), counts)
    return span, np.arange(span.size) - np.repeat(counts.cumsum() - counts - first, counts)


class Resampler:
    """Takes series on one sorted axis, in seconds from the first step, to `n_steps` steps."""

    def __init__(
        self, times: Ints, step: int, n_steps: int, max_gap: int | None, summed: bool, lengths: Ints | None
    ) -> None:
        self.times, self.step, self.n_steps, self.max_gap, self.summed = times, step, n_steps, max_gap, summed
        self.lengths = lengths
        fills_steps = lengths is None or bool((lengths == step).all())
        fills_steps &= bool(0 <= times[0] <= times[-1] < n_steps * step)
        self.is_on_the_steps = fills_steps and times[0] % step == 0 and bool((np.diff(times) == step).all())

    def __call__(self, values: Floats, least_cover: float) -> tuple[Floats, int]:
        """Return the value of each step, and how many steps lost their value for want of some readings."""
        result = np.full(self.n_steps, np.nan)
        if self.is_on_the_steps:
            first = self.times[0] // self.step
            result[first : first + values.size] = values
            return result, 0
        present = ~np.isnan(values)
        if not present.any():
            return result, 0
        padding = self._padding(present)
        pieces, values = (
            (self._cut(self.times[~padding]), values[~padding]) if padding.any() else (self._pieces, values)
        )

        values = values[pieces.reading]
        known = ~np.isnan(values)
        steps, cover, values = pieces.step[known], pieces.cover[known], values[known]
        covered = np.bincount(steps, cover, self.n_steps)
        if self.summed:
            whole = covered > _WHOLE_COVER
            whole[pieces.step[~known]] = False
            result[whole] = np.bincount(steps, values * pieces.share[known], self.n_steps)[whole]
            return result, int(((covered > 0) & ~whole).sum())
        # Averaging departures from one of the step's own readings leaves a constant exactly constant.
        result[steps] = values
        departures = np.bincount(steps, (values - result[steps]) * cover, self.n_steps)
        result[covered < least_cover] = np.nan
        # A daily value among hourly rows stands for its day, though it covers one row.
        is_finer = self.step > HOUR and present.sum() > 1 and usual_interval(self.times[present]) < self.step / 2
        if is_finer and len(steps):
            result[covered < _HALF] = np.nan
            if covered[steps.max()] < _NEARLY_ALL:
                result[steps.max()] = np.nan
        return result + departures / np.where(covered > 0, covered, 1), int(((covered > 0) & np.isnan(result)).sum())

    def daily_totals(self, values: Floats) -> Bools:
        """The amounts above zero that were measured over a day or more, where the steps are shorter."""
        totals = np.zeros(values.size, bool)
        present = np.flatnonzero(~np.isnan(values))
        if self.step < SHORTEST_DAY <= np.diff(self.times[present]).max(initial=0):
            lengths = None if self.lengths is None else self.lengths[present]
            covered = spans(self.times[present], self.step, self.max_gap, True, lengths)
            totals[present] = (covered.measured_end - covered.start >= SHORTEST_DAY) & (values[present] != 0)
        return totals

    def _padding(self, present: Bools) -> Bools:
        """The blanks that mark no gap, but only fill a row that another column's reading put in the table."""
        if self.lengths is not None or present.all() or present.sum() < 2 or (self._is_even and not self.summed):
            return np.zeros(present.size, bool)
        if (present[:-1] & ~present[1:]).sum() > _FOLLOWED_BY_A_BLANK * present.sum():
            return ~present
        if not is_regular(self.times[present]):
            return np.zeros(present.size, bool)
        latest_reading = self.times[np.maximum.accumulate(np.where(present, np.arange(present.size), 0))]
        return ~present & (self.times - latest_reading < _TOO_EARLY * usual_interval(self.times[present]))

    @cached_property
    def _is_even(self) -> bool:
        return not np.diff(self.times, 2).any()

    @cached_property
    def _pieces(self) -> _Pieces:
        return self._cut(self.times)

    def _cut(self, times: Ints) -> _Pieces:
        start, measured_end, end, regular = spans(times, self.step, self.max_gap, self.summed, self.lengths)
        reading, step = steps_reached(start // self.step, (end - 1) // self.step)
        inside = (step >= 0) & (step < self.n_steps)
        reading, step = reading[inside], step[inside]

        left, right = np.maximum(start[reading], step * self.step), (step + 1) * self.step
        cover = (np.minimum(end[reading], right) - left) / self.step
        if not self.summed:
            return _Pieces(reading, step, cover, cover)
        share = (np.minimum(measured_end[reading], right) - left).clip(0) / (measured_end - start)[reading]
        # A bucket that logs each tip accounts for the whole of any step in which it tips.
        return _Pieces(reading, step, np.where(~regular[reading] & (share > 0), 1.0, cover), share)
