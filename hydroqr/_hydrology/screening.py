"""Screening of telemetry by the gauge's own record: range, spikes, rate of change and a stuck sensor.

Changes are measured in asinh(flow / scale), which is a ratio at high flow, a difference near zero, and free of units.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Bools, Floats, Ints

REASONS = ("", "range", "spike", "rate of change", "stuck sensor")
"""The name of each code that `doubted` returns."""
TRUSTED, RANGE, SPIKE, RATE, STUCK = range(len(REASONS))

FEWEST_READINGS = 48
"""A shorter record does not tell what its river can do, and nothing is doubted by it."""
SCALE_OF_MEDIAN = 0.1
"""Down to this share of the median flow, changes count as ratios."""
TIDAL_SHARE = 0.05
"""A flow that is negative this often passes through zero at speed, so its changes count as differences."""
RATE_MARGIN = 1.5
"""A change may be this many times the record's fastest."""
FAULTS_PER_READING = 2e-4
"""This share of the record's fastest changes, and longest flat runs, may be faults themselves."""
HABITUAL_SHARE = 0.005
"""Changes that come this often are the river's own, as below a power station, however abrupt."""
LEAST_RISE, LEAST_FALL = 0.7, 0.5
"""However calm the record, a river may double or lose two fifths in a step, unless that is beyond its whole range."""
RETURN_SHARE = 0.1
"""A spike comes back to within this share of its height; a flood recedes more slowly."""
MOVING_SHARE = 0.1
"""A river that has just moved by this share of its limit may go on that way at any rate."""
FLAT_MARGIN, SHORTEST_STUCK_HOURS, LONGEST_STUCK_HOURS = 2.0, 12.0, 120.0
"""A stuck sensor repeats itself for twice as long as the river has, and for a time between these two."""
ROUND_OFF = 1e-9
"""A rounded reading that lies on a bound stays within it in any unit."""


class Screening(Ingredient, kind="screening"):
    """The rules by which a reading is held against a gauge's `Limits`."""

    range_margin: float = 4.0
    """A later flood may be several times the record's largest, and a drought as many times drier."""
    moving_share: float = MOVING_SHARE
    rate_margin: float = RATE_MARGIN
    """A river on the move leaves its range by steps that grow by at most this factor."""
    rising_share: float = 0.02
    """A further rise by this share of the limit confirms that a jump was the start of a flood."""
    wet_hours: float = 12.0
    wet_margin: float = 1.5
    dry_margin: float = 0.5
    """Where the rain is known, a rise may be this many times its limit so soon after rain, and otherwise."""
    longest_gap_hours: float = 24.0
    """A reading is not compared with one from longer ago."""
    longest_dead_hours: float = 120.0
    """A sensor that stands still outside the range for longer is believed."""
    fewest_stuck_readings: int = 4
    memory_hours: float = 14 * 24.0
    longest_chain: int = 32
    """How far back a verdict may look, and the most readings through which one verdict can sway another."""


USUAL_RULES = Screening()


class Limits(NamedTuple):
    """What a gauge's record shows that it can do. Infinite where the record does not tell."""

    scale: float
    lowest: float
    highest: float
    """These three are in the unit of the flow."""
    rise: float
    fall: float
    """The largest changes in one step, in asinh(flow / scale)."""
    median: float
    flat_hours_low: float
    flat_hours_high: float
    """How long a reading may repeat, up to the median and above it."""


NO_LIMITS = Limits(1.0, -np.inf, np.inf, np.inf, np.inf, 0.0, np.inf, np.inf)


def learn_limits(flow: Floats, step_hours: float) -> Limits:
    """The limits of an evenly spaced series, which may hold NaN and a few faults of its own."""
    known = np.flatnonzero(np.isfinite(flow))
    values = flow[known]
    if known.size < FEWEST_READINGS or not np.ptp(values):
        return NO_LIMITS
    size = np.median(np.abs(values[values != 0]))
    scale = float(size if np.mean(values < 0) > TIDAL_SHARE else SCALE_OF_MEDIAN * size)
    scaled = np.arcsinh(values / scale)
    adjacent = np.diff(known) == 1
    changes = np.diff(scaled)[adjacent]
    if changes.size < FEWEST_READINGS // 2:
        return NO_LIMITS

    habitual = np.quantile(np.abs(changes), 1 - HABITUAL_SHARE)
    sound = ~_excursions(scaled, RATE_MARGIN * habitual)
    span = np.ptp(scaled[sound])
    if not span:
        return NO_LIMITS
    changes = np.where(adjacent & sound[1:] & sound[:-1], np.diff(scaled), 0)
    rise, fall = _fastest_onset(changes, min(LEAST_RISE, span)), _fastest_onset(-changes, min(LEAST_FALL, span))
    lowest, highest, median = map(float, np.quantile(values[sound], [0, 1, 0.5]))

    flat, firsts = _flat_runs(values, np.append(False, adjacent))
    is_last = (np.diff(flat, append=known.size + 1) > 1) & _could_be_stuck(values[flat], lowest)
    repeats, is_high = (flat - firsts)[is_last], values[flat][is_last] > median
    low, high = (_flat_hours(repeats[side], known.size, step_hours) for side in (~is_high, is_high))
    return Limits(scale, lowest, highest, float(rise), float(fall), median, max(low, high), high)


def doubted(
    flow: Floats, limits: Limits, step_hours: float, rain: Floats | None = None, rules: Screening = USUAL_RULES
) -> NDArray[np.int8]:
    """Why each reading is doubted, as an index into `REASONS`; 0 where it is trusted or missing.

    A verdict rests on that reading and on those of the 14 days before it. Of a jump that lasts, at most the first two
    readings are doubted, unless it leaves the river's range and then stands still. `rain` is on the same steps, in
    any unit.
    """
    codes, suspects = _verdicts(flow, limits, step_hours, rain, rules)
    # Among sparse readings a chain of faults can reach further back, so there each is judged on its own window.
    firsts = np.maximum(suspects + 1 - max(int(rules.memory_hours / step_hours), 1), 0)
    seen = np.append(0, np.cumsum(np.isfinite(flow)))
    is_sparse = seen[suspects + 1] - seen[firsts] < np.maximum((suspects - firsts) / 2, rules.longest_chain)
    for first, last in zip(firsts[is_sparse], suspects[is_sparse], strict=True):
        window = slice(first, last + 1)
        codes[last] = _verdicts(flow[window], limits, step_hours, None if rain is None else rain[window], rules)[0][-1]
    return codes


def spikes(flow: Floats, limits: Limits) -> Bools:
    """Where one to three readings leap away from the river and back. It looks ahead, so it is for training only."""
    found = np.zeros(flow.size, bool)
    known = np.flatnonzero(np.isfinite(flow))
    scaled = np.arcsinh(flow[known] / limits.scale)
    # The way up and the way down must both be possible, so the stricter limit holds for both.
    found[known] = _excursions(scaled, min(limits.rise, limits.fall), np.diff(known))
    return found


def rises(flow: Floats, steps: int) -> Floats:
    """How far each reading lies above the lowest of those this many steps back to it; NaN where it is missing."""
    return flow - minimum_filter1d(np.nan_to_num(flow, nan=np.inf), steps + 1, mode="nearest", origin=steps // 2)


def _verdicts(
    flow: Floats, limits: Limits, step_hours: float, rain: Floats | None, rules: Screening
) -> tuple[NDArray[np.int8], Ints]:
    """The codes, and the places whose code may hang on earlier verdicts."""
    codes = np.zeros(flow.size, np.int8)
    known = np.flatnonzero(np.isfinite(flow))
    if not known.size:
        return codes, known
    values = flow[known]
    gaps = np.diff(known, prepend=known[0]).astype(float)
    gaps[(gaps == 0) | (gaps > max(rules.longest_gap_hours / step_hours, 1))] = np.nan
    flat, firsts = _flat_runs(values, ~np.isnan(gaps))
    hours, value = (known[flat] - known[firsts]) * step_hours, values[flat]
    is_long = hours >= np.where(value > limits.median, limits.flat_hours_high, limits.flat_hours_low)
    stuck = flat[is_long & (flat - firsts + 1 >= rules.fewest_stuck_readings) & _could_be_stuck(value, limits.lowest)]
    # The river has moved on while its sensor stood still, so the first reading after that starts afresh.
    gaps[stuck[stuck + 1 < known.size] + 1] = np.nan

    rise = np.full(known.size, limits.rise)
    if rain is not None:
        rise *= np.where(_after_rain(rain, step_hours, rules)[known], rules.wet_margin, rules.dry_margin)
    verdicts = np.zeros(known.size, np.int8)
    scaled, outside = np.arcsinh(values / limits.scale), _outside(values, limits, rules)
    # Few readings are near a jump, and only those need a closer look.
    change = scaled - _before(scaled)
    suspects = (change > rise) | (change < -limits.fall) | outside
    near = np.flatnonzero(suspects | _before(suspects) | _within_reach(suspects))
    gaps[near[np.diff(near, prepend=-2) > 1]] = np.nan
    inside = (values[near] >= limits.lowest) & (values[near] <= limits.highest)
    verdicts[near] = _jumps(scaled[near], gaps[near], rise[near], limits.fall, inside, outside[near], rules)

    dead = flat[(verdicts[firsts] == RANGE) & (hours <= rules.longest_dead_hours)]
    revived = dead[dead + 1 < known.size] + 1
    revived = revived[~outside[revived]]
    verdicts[revived] = verdicts[revived[revived + 1 < known.size] + 1] = TRUSTED
    verdicts[stuck] = STUCK
    verdicts[dead] = RANGE
    codes[known] = verdicts
    return codes, known[suspects | _before(suspects)]


def _jumps(
    scaled: Floats, gaps: Floats, rise: Floats, fall: float, inside: Bools, outside: Bools, rules: Screening
) -> NDArray[np.int8]:
    """`gaps` are the steps since the reading before, and NaN where that one is not to be compared.

    `inside` is within the record's own range, and `outside` far beyond it.
    """

    def compared(back: int, elapsed: Floats) -> tuple[Floats, Bools]:
        """The change from an earlier reading over its limit, and whether this reading cannot follow that one."""
        change = scaled - _before(scaled, back)
        share = change / (np.where(change > 0, rise, fall) * (elapsed - back + 1) * np.sqrt(back))
        return share, (np.abs(share) > 1) | (outside & _before(inside, back) & ~np.isnan(share))

    share, jump = compared(1, gaps)
    two_back, far_from_two = compared(2, gaps + _before(gaps))
    three_back, far_from_three = compared(3, gaps + _before(gaps) + _before(gaps, 2))
    goes_on = (share * _before(share) > 0) & (np.abs(_before(share)) > rules.moving_share)
    # Even a river on the move leaves its range by degrees.
    sudden = jump & ~(goes_on & (~outside | (np.abs(share) <= rules.rate_margin * np.abs(_before(share)))))

    # A jump back to the last trusted reading is no fault. Each pass learns which jumps were themselves returns.
    first = sudden
    for _ in range(3):
        back_after_one = _before(first) & ~far_from_two & ~np.isnan(two_back)
        back_after_two = _before(first, 2) & ~far_from_three & ~np.isnan(three_back)
        first = sudden & ~back_after_one & ~back_after_two
    keeps_rising = (_before(share) > 0) & (share > rules.rising_share)
    second = _before(first) & far_from_two & ~keeps_rising
    doubt = first | second
    doubt &= ~(_before(doubt) & _before(doubt, 2))
    rose = np.where(second, two_back, share) > 0
    return np.where(doubt, np.where(outside, RANGE, np.where(rose, SPIKE, RATE)), TRUSTED).astype(np.int8)


def _outside(values: Floats, limits: Limits, rules: Screening) -> Bools:
    lowest, highest = limits.lowest, limits.highest
    floor = lowest / rules.range_margin if lowest > 0 else rules.range_margin * lowest - limits.scale
    ceiling, slack = highest + rules.range_margin * max(abs(highest), limits.scale), ROUND_OFF * limits.scale
    return (values < floor - slack) | (values > ceiling + slack)


def _excursions(scaled: Floats, limit: float, gaps: Ints | None = None) -> Bools:
    """Runs of one to three readings that lie over `limit` a step from their neighbours, while those two agree."""
    found = np.zeros(scaled.size, bool)
    changes = np.diff(scaled) if gaps is None else np.diff(scaled) / gaps
    befores = np.flatnonzero(np.abs(changes) > limit)
    for length in (1, 2, 3):
        before = befores[befores + length + 1 < scaled.size]
        inner = before[:, None] + np.arange(1, length + 1)
        heights = (scaled[inner] - scaled[before, None]) * np.sign(changes[before, None])
        height = heights.min(axis=1)
        returns = np.abs(scaled[before + length + 1] - scaled[before]) < RETURN_SHARE * height
        # The readings between two spikes are not a dip.
        is_new = ~found[before]
        found[inner[returns & is_new & (height > heights.max(axis=1) / 2)]] = True
    return found


def _fastest_onset(changes: Floats, least: float) -> float:
    """The least limit that spares the record's changes. One that carries on a movement is spared in any case."""
    limit = least
    before = np.append(0, changes[:-1])
    while (needed := RATE_MARGIN * _largest(changes[before <= MOVING_SHARE * limit], changes.size)) > limit:
        limit = needed
    return limit


def _largest(values: np.ndarray, n_readings: int) -> float:
    """The largest value, once the few that could be faults are set aside."""
    rank = values.size - 1 - int(FAULTS_PER_READING * n_readings)
    return float(np.partition(values, rank)[rank]) if rank >= 0 else 0.0


def _flat_hours(repeats: Ints, n_readings: int, step_hours: float) -> float:
    hours = max(FLAT_MARGIN * (_largest(repeats, n_readings) + 1) * step_hours, SHORTEST_STUCK_HOURS)
    return hours if hours <= LONGEST_STUCK_HOURS else np.inf


def _could_be_stuck(values: Floats, lowest: float) -> Bools:
    """A dry bed, or a pool at the lowest stage of the record, does stand still."""
    return (values != 0) & (values > lowest)


def _flat_runs(values: Floats, linked: Bools) -> tuple[Ints, Ints]:
    """The readings that repeat the one before, and for each the first reading of its run."""
    flat = np.flatnonzero(linked[1:] & (values[1:] == values[:-1])) + 1
    return flat, np.maximum.accumulate(np.where(np.diff(flat, prepend=-1) > 1, flat - 1, 0))


def _within_reach(suspects: Bools) -> Bools:
    """The three readings before each suspect, with which it is compared."""
    later = suspects[::-1]
    return (_before(later) | _before(later, 2) | _before(later, 3))[::-1]


def _after_rain(rain: Floats, step_hours: float, rules: Screening) -> Bools:
    """Unknown rain may have fallen."""
    position = np.arange(rain.size)
    latest = np.maximum.accumulate(np.where(rain <= 0, -np.inf, position))
    return position - latest <= max(rules.wet_hours / step_hours, 1)


def _before(values: np.ndarray, back: int = 1) -> np.ndarray:
    """The values moved `back` places later, with NaN or False in front."""
    moved = np.full(values.size, False if values.dtype == bool else np.nan)
    moved[back:] = values[: max(values.size - back, 0)]
    return moved
