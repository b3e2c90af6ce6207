"""The test that all rain passes, in a record or an archive, in memory or lazy: it must fall back, and be possible.

The amounts of real rain drop about as often as they rise. A running total holds its level through dry weather, and
drops only when it is reset.
"""

from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import DAY, HOUR, duration_text
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import DEPTH_RATE, dimensions

# The world's heaviest falls, from a minute to a year, lie below this many mm times the root of their hours.
_HEAVIEST_FALL = 550
# A reading below this share of the one before has dropped. A smaller fall may be the noise of a weighing gauge.
_DROP = 0.9
# Changes below this share of the largest value are the round-off of packing.
_ROUND_OFF = 1e-5
_MOST_DROPS_COMPARED = 200


class RainChanges(NamedTuple):
    """What rain does from one value to the next. `wet` counts the pairs that begin above zero."""

    wet: int
    rises: int
    holds: int
    drops: int
    is_steady: bool
    """Whether the small falls undo little of the rises."""

    def drop_less_than(self, share_of_rises: float, share_of_wet: float) -> bool:
        return self.drops <= min(share_of_rises * self.rises, share_of_wet * self.wet)

    @property
    def never_fall_back(self) -> bool:
        """Whether these are unlike amounts of rain, although they may be too few to be sure of."""
        is_long = self.rises >= 30 or (self.rises >= 10 and self.holds > 0) or (self.rises > 1 and self.holds >= 24)
        return is_long and self.is_steady and self.drop_less_than(0.4, 0.12)


def changes_between(earlier: Floats, later: Floats) -> RainChanges:
    tiny = _ROUND_OFF * np.fmax.reduce(earlier, axis=None, initial=0)
    change = later - earlier
    wet, rises = (earlier > tiny) & ~np.isnan(later), change > tiny
    drops = wet & (later < _DROP * earlier)
    slips = -change[wet & ~drops & (change < 0)].sum()
    holds = wet & (np.abs(change) <= tiny)
    is_steady = bool(slips <= 0.1 * change[rises].sum())
    return RainChanges(int(wet.sum()), int(rises.sum()), int(holds.sum()), int(drops.sum()), is_steady)


def daily_resets(times: Ints, totals: Floats) -> Ints:
    """The moments at which known totals start anew, if they drop at one time of day and hardly ever at another."""
    tiny = _ROUND_OFF * totals.max(initial=0)
    drops = np.flatnonzero((totals[1:] < _DROP * totals[:-1]) & (totals[:-1] > tiny) & (np.diff(times) < DAY))
    drops = drops[:: drops.size // _MOST_DROPS_COMPARED + 1]
    if drops.size < 2:
        return times[:0]
    starts, lengths = times[drops], times[drops + 1] - times[drops]
    share = ((starts[:, None] - starts) % DAY < lengths).mean(axis=1)
    first = times[0] - DAY + (starts[share.argmax()] - times[0]) % DAY
    return np.arange(first, times[-1], DAY) if share.max() >= 0.8 else times[:0]


def follows_a_reset(times: Ints, resets: Ints) -> Bools:
    """Which of sorted stamps are the first after one of the sorted `resets`."""
    return np.diff(np.searchsorted(resets, times), prepend=np.searchsorted(resets, times[:1])) > 0


def judge_record(times: Ints, values: Floats, millimetres: float, is_named_running: bool) -> tuple[bool, bool]:
    """Whether to read one gauge's known values as a running total, and whether that is in doubt either way."""
    # Amounts that were spread from longer steps hold their levels too, but change only at those steps.
    stride = np.gcd.reduce(np.diff(np.flatnonzero(np.diff(values))), initial=0)
    if stride > 1 and np.count_nonzero(np.diff(values)) > 2:
        times, values = times[::stride], values[::stride]
    resets = daily_resets(times, values)
    within = ~follows_a_reset(times, resets)[1:]
    found = changes_between(values[:-1][within], values[1:][within])
    if not found.wet or not found.drop_less_than(0.4, 0.12):
        return False, False

    never_drops = not found.drops and not resets.size
    is_raised = never_drops and bool(values.min() > 0)
    is_long = found.holds >= 24 and found.rises >= (3 if is_raised else 2 if resets.size and not found.drops else 10)
    is_patterned = found.is_steady and (is_long or (resets.size > 0 and found.rises >= 20))
    too_much = values.sum() * millimetres > _most_in(times[-1] - times[0] + HOUR)
    if found.drop_less_than(0.25, 0.05) and (is_patterned or (too_much and min(found.rises, found.holds) > 0)):
        return True, not is_named_running
    if is_named_running and found.is_steady:
        is_running = (is_raised and found.holds > 0) or (never_drops and found.holds >= 3) or found.rises >= 10
        is_plain = is_running and never_drops and (found.rises >= 10 or (is_raised and (found.rises > 0 or too_much)))
        return is_running, not is_plain and (is_running or never_drops)
    return False, found.never_fall_back or (is_raised and found.is_steady and found.rises > 0 and found.holds >= 4)


def in_millimetres(unit: str | None) -> float:
    """What takes a depth of rain to mm, or a rate to mm/s. Rain in no such unit is taken to be in mm."""
    for target in ("mm", "mm s-1") if unit else ():
        try:
            return conversion(unit, target)[0]
        except ValueError:
            continue
    return 1.0


def is_rate(unit: str | None) -> bool:
    return dimensions(unit) == DEPTH_RATE or unit == "kg m-2 s-1"


def impossible_total(depths: Floats, edges: Ints) -> str | None:
    """Words for a total that has never fallen anywhere. `depths` are in mm, between `edges` along the last axis."""
    totals = np.nancumsum(depths, axis=-1)
    if not totals.size or totals[..., -1].max() <= _most_in(np.diff(edges).min()):
        return None
    totals = np.concatenate([np.zeros_like(totals[..., :1]), totals], axis=-1)
    steps = 1
    while True:
        falls = (totals[..., steps:] - totals[..., :-steps]).reshape(-1, edges.size - steps).max(axis=0)
        lengths = edges[steps:] - edges[:-steps]
        worst = int((falls / _most_in(lengths)).argmax())
        if falls[worst] > _most_in(lengths[worst]):
            return f"{falls[worst]:,.0f} mm in {duration_text(lengths[worst])}, more than has ever fallen anywhere"
        if steps == edges.size - 1:
            return None
        steps = min(8 * steps, edges.size - 1)


def _most_in(seconds: Ints) -> Floats:
    return _HEAVIEST_FALL * np.sqrt(seconds / HOUR)
