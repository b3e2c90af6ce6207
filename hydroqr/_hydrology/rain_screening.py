"""Screening of rain: depths that no storm brings, a gauge that reads nothing under a flood, and a clock that is late.

Series are evenly spaced, with NaN where nothing was recorded.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from hydroqr._core.types import Bools, Floats
from hydroqr._hydrology.screening import rises

RECORD_MM, RECORD_POWER = 422.0, 0.475
"""The usual envelope of the world's heaviest rains is ``RECORD_MM * hours ** RECORD_POWER``."""
STORM_HOURS = (6.0, 24.0, 72.0)
TOTAL_HOURS, TOTAL_LEADS = 48.0, 8
"""A shorter forecast may grow all the way by chance."""

DRY_HOURS, DRY_STEPS = 72.0, 3
"""A rise is unexplained after this long without rain, and no fewer steps."""
DRY_SHARE, LEAST_KNOWN = 0.1, 0.9
"""Such a spell has under this share of its mean rain, and at least this share of its readings."""
RISE_HOURS = 24.0
DRY_RISE_QUANTILE, DRY_RISE_MARGIN, LEAST_DRY_RISE = 0.995, 3.0, 0.35
"""Snow, dams and missed showers lift a river too. A rise must be this many times theirs, and at least this large."""
FEWEST_DRY_DAYS = 10
SNOW_DEGREES, SNOW_DAYS = 0.0, 45

LONGEST_LAG_HOURS, LONGEST_LAG_STEPS = 48.0, 3
FEWEST_WET_DAYS = 8
LEAST_CORRELATION, LAG_MARGIN = 0.2, 1.1
"""The river leads the rain if they correlate this well so, and this many times as well as in the right order."""
ONSET_SHARE = 0.3
"""The river's answer begins where it reaches this share of its height."""


def storm_sizes(depths: Floats, hours: Floats | float, above: float = 0.0) -> Floats:
    """How heavy the storm is that ends at each step of the last axis, as a share of the world's record.

    ``depths`` are in mm, over steps of these hours. A step that breaks the record alone counts towards no other.
    To save time, a series may get zeros if none of its storms is ``above`` this share.
    """
    hours = np.broadcast_to(hours, depths.shape[-1:])
    found, heavy = np.zeros(depths.shape), np.fmax(depths, 0).sum(axis=-1) > above * _record(hours.min())
    depths, edges = depths[heavy], np.append(0, np.cumsum(hours))
    sizes = depths / _record(hours)
    totals = np.pad(np.cumsum(np.where((depths > 0) & (sizes <= 1), depths, 0), axis=1), [(0, 0), (1, 0)])
    for span in STORM_HOURS:
        firsts = np.minimum(np.searchsorted(edges, edges[1:] - span - 1e-6), np.arange(len(hours)))
        shares = (totals[:, 1:] - totals[:, firsts]) / _record(np.maximum(span, hours))
        sizes = np.where(depths > 0, np.maximum(sizes, shares), sizes)
    found[heavy] = sizes
    return found


def _record(hours: Floats) -> Floats:
    return RECORD_MM * hours**RECORD_POWER


def are_running_totals(rates: Floats, hours: Floats) -> Bools:
    """For each of some (issue, member, lead) forecasts, whether its rain only ever grows, and for days on end."""
    if len(hours) < TOTAL_LEADS or hours.sum() < TOTAL_HOURS:
        return np.zeros(len(rates), bool)
    first, late, last = (np.fmax.reduce(rates[..., lead], axis=1) for lead in (0, len(hours) // 3, -1))
    found = (late > 0) & (last > 2 * first)
    found[found] = ~(np.diff(rates[found] * hours) < -1e-6 * last[found, None, None]).any(axis=(1, 2))
    return found


class DrySpells(NamedTuple):
    """What a river does without rain."""

    flow_scale: float
    trace: float
    """The most rain in a spell that counts as dry."""
    rise: float
    """The largest rise in a day after one, in asinh(flow / flow_scale). Infinite where the record does not tell."""


def learn_dry_spells(rain: Floats, flow: Floats, step_hours: float) -> DrySpells:
    both = ~np.isnan(rain + flow)
    if not both.any() or not (scale := float(np.abs(flow[both]).mean())):
        return DrySpells(1.0, 0.0, np.inf)
    trace = DRY_SHARE * float(rain[both].mean()) * _dry_steps(step_hours)
    found = _rises(flow, scale, step_hours)[_is_dry(rain, trace, step_hours) & both]
    if len(found) * step_hours < 24 * FEWEST_DRY_DAYS or trace <= 0:
        return DrySpells(scale, trace, np.inf)
    return DrySpells(scale, trace, max(DRY_RISE_MARGIN * float(np.quantile(found, DRY_RISE_QUANTILE)), LEAST_DRY_RISE))


def clogged(rain: Floats, flow: Floats, spells: DrySpells, step_hours: float, fed: Bools | None = None) -> Bools:
    """Where the gauge reads next to nothing while the river rises as it never does without rain.

    ``fed`` marks the steps at which water from elsewhere may lift it. A verdict rests on the past alone.
    """
    dry = _is_dry(rain, spells.trace, step_hours)
    unexplained = dry & (_rises(flow, spells.flow_scale, step_hours) > spells.rise)
    if fed is not None:
        unexplained &= _trailing_sums(fed, _dry_steps(step_hours)) == 0
    return dry & (_trailing_sums(unexplained, max(round(RISE_HOURS / step_hours), 1)) > 0) & ~np.isnan(rain)


def may_melt(temperature: Floats, step_hours: float) -> Bools:
    """Whether it has lately been cold enough for snow to lie."""
    return _trailing_sums(temperature < SNOW_DEGREES, round(SNOW_DAYS * 24 / step_hours)) > 0


def recent_rain(rain: Floats, spells: DrySpells, step_hours: float) -> Floats:
    """That of the last three days, in days of mean rain; 0 where the mean is not known."""
    mean_day = spells.trace / DRY_SHARE / _dry_steps(step_hours) * 24 / step_hours
    return _trailing_sums(np.nan_to_num(rain), _dry_steps(step_hours)) / (mean_day or np.inf)


def is_rising(series: Floats, step_hours: float) -> Bools:
    """Whether a flow upstream, or a release, has risen enough to explain a rise of the river."""
    known = ~np.isnan(series)
    mean_so_far = np.cumsum(np.abs(np.where(known, series, 0))) / np.maximum(np.cumsum(known), 1)
    return _rises(series, np.where(mean_so_far > 0, mean_so_far, 1), step_hours) > LEAST_DRY_RISE / 2


def hours_late(rain: Floats, flow: Floats, step_hours: float, margin: float = LAG_MARGIN) -> float:
    """By how many hours at least the rain is stamped too late, since the river rises before it. Otherwise 0."""
    reach = max(round(LONGEST_LAG_HOURS / step_hours), LONGEST_LAG_STEPS)
    steps_up = np.diff(np.sqrt(np.abs(flow)), prepend=np.nan).clip(min=0)
    both = ~np.isnan(rain + steps_up)
    wet_days = np.unique(np.flatnonzero(both & (rain > 0)) * step_hours // 24)
    if len(wet_days) < FEWEST_WET_DAYS or len(rain) < 8 * reach:
        return 0.0
    # Roots keep one great storm from deciding.
    cause, effect = (np.sqrt(np.where(both, series, 0).clip(min=0)) for series in (rain, steps_up))
    if not cause[both].std() * effect[both].std():
        return 0.0
    cause, effect = (both * (series - series[both].mean()) / series[both].std() for series in (cause, effect))
    lags = np.arange(-reach, reach + 1)
    correlations = np.array([cause @ np.roll(effect, -lag) for lag in lags]) / both.sum()
    if correlations[:reach].max() < max(LEAST_CORRELATION, margin * correlations[reach:].max()):
        return 0.0
    # Storms last, which blurs the correlation. Taking that out leaves the river's own answer.
    own = np.array([cause[lag:] @ cause[: len(cause) - lag] for lag in range(len(lags))]) / both.sum()
    answer = solve_toeplitz(own + 0.1 * (np.arange(len(lags)) == 0), correlations)
    onset = peak = int(answer[:reach].argmax())
    while onset and answer[onset - 1] > ONSET_SHARE * answer[peak]:
        onset -= 1
    return float(-lags[onset] * step_hours)


def _dry_steps(step_hours: float) -> int:
    return max(round(DRY_HOURS / step_hours), DRY_STEPS)


def _is_dry(rain: Floats, trace: float, step_hours: float) -> Bools:
    steps = _dry_steps(step_hours)
    known = _trailing_sums(~np.isnan(rain), steps)
    return (_trailing_sums(np.nan_to_num(rain), steps) <= trace) & (known >= LEAST_KNOWN * steps)


def _rises(flow: Floats, scale: Floats | float, step_hours: float) -> Floats:
    """Above the lowest reading of the last day; 0 where there is none."""
    return np.nan_to_num(rises(np.arcsinh(flow / scale), max(round(RISE_HOURS / step_hours), 1)))


def _trailing_sums(values: Floats | Bools, length: int) -> Floats:
    totals = np.cumsum(values, dtype=float)
    return totals - np.append(np.zeros(length), totals)[: len(totals)]
