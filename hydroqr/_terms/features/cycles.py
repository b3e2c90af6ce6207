"""Guides for rivers that repeat themselves: hydropeaking, snowmelt and tides.

Nearly all are weighted by how well the last days did repeat. Otherwise yesterday's flood would echo through the week.
"""

import numpy as np

from hydroqr._core.losses import Reals
from hydroqr._core.types import Floats, Ints
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.history import HistoryTerm
from hydroqr._terms.past import WEEK, Past, squash
from hydroqr._terms.term import Term, View
from hydroqr._terms.windows import HOURS_PER_DAY

CYCLES = {
    "usual_cycle": "the median daily cycle of the last week",
    "usual_cycle_size": "its size, which widens the bands where it is large",
    "yesterday_cycle": "yesterday's cycle",
    "three_day_cycle": "the median cycle of the last three days",
    "place_in_cycle": "how far the last reading stands from the day's mean",
    "yesterday": "the same hour yesterday",
    "last_week": "the median of the same hour over the last week",
    "week_ago": "the same hour of the same weekday",
    "two_weeks_ago": "the same, a week before that",
    "consensus": "the middle one of yesterday, last_week and week_ago",
    "week_ago_change": "what the river did from this moment a week ago",
    "day_shift": "how yesterday differed from the same day a week before",
    "three_day_shift": "the median of that over three days",
    "shift_size": "its mean size, which widens the bands",
    "weeks_differ": "how far the last two weeks differed at this hour",
    "weekday_differs": "how far this weekday differs from the others",
    "tide": "the last tidal day, which comes fifty minutes later each day",
    "clock_sin": "a fixed daily wave",
    "clock_cos": "the same, a quarter of a day later",
}
TIDAL_DAY = 24.84


class Cycles(NamedBlock, kind="cycle"):
    of, label, long_name, dim, group = HistoryTerm, "cycle", "weight of the cycle", "cycle", "cycle"
    meanings, concurrent = CYCLES, True
    ridge: float = 2
    features: tuple[str, ...] = tuple(CYCLES)
    full_repetition: float = 2 / 3
    """Days that are this much alike count as a cycle in full."""
    largest_swing: float = 24
    """In hours of the recent variability."""

    def suits(self, term: Term) -> bool:
        return super().suits(term) and term.points > 1

    def values(self, view: View) -> dict[str, Floats]:
        return _cycles(self, view.past, view.leads)


def _cycles(block: Cycles, past: Past, leads: Ints) -> dict[str, Floats]:
    points, values, days = past.period, past.values, past.periods
    if points != past.record.points:
        return dict.fromkeys(CYCLES, np.zeros((len(values), len(leads))))
    hour = (leads - 1) % points
    shapes = closed(days[:, :WEEK] - days[:, 1 : WEEK + 1, -1:])
    alike = likeness(shapes[:, :-1], shapes[:, 1:], _ripple(past))
    weight = (np.maximum(alike[:, 0], np.median(alike, axis=1)) / block.full_repetition).clip(0, 1)[:, None]
    limit, mean = block.largest_swing * past.variability[:, None], past.means[:, :1]

    def bounded(guide: Floats) -> Floats:
        return weight * squash(guide, limit)

    usual = squash(_median(shapes), limit)
    yesterday, last_week = _periodic(days[:, 0]), _periodic(_median(days[:, :WEEK]))
    week_ago, two_weeks_ago = (
        _weekly(values[:, : values.shape[1] - back], leads, WEEK * points) for back in (0, WEEK * points)
    )
    shifts = _periodic(days[:, :3] - days[:, WEEK : WEEK + 3])
    consensus = week_ago.clip(np.minimum(yesterday, last_week)[:, hour], np.maximum(yesterday, last_week)[:, hour])
    clock = np.exp(2j * np.pi * (past.origins[:, None] - 1) / points) * (np.exp(2j * np.pi * leads / points) - 1)
    clock *= 4 * past.variability[:, None] * np.sqrt(past.steadiness)[:, None]
    return {
        "usual_cycle": usual[:, hour],
        "usual_cycle_size": (weight * np.abs(usual))[:, hour],
        "yesterday_cycle": (weight * shapes[:, 0])[:, hour],
        "three_day_cycle": bounded(_median(shapes[:, :3]))[:, hour],
        "place_in_cycle": np.broadcast_to(weight * (mean - past.last[:, None]), week_ago.shape),
        "yesterday": bounded(yesterday - mean)[:, hour],
        "last_week": bounded(last_week - mean)[:, hour],
        "week_ago": bounded(week_ago - mean),
        "two_weeks_ago": bounded(two_weeks_ago - mean),
        "consensus": bounded(consensus - mean),
        "week_ago_change": bounded(week_ago - values[:, -WEEK * points - 1, None]),
        "day_shift": bounded(shifts[:, 0])[:, hour],
        "three_day_shift": bounded(_median(shifts))[:, hour],
        "shift_size": bounded(np.abs(shifts).mean(axis=1))[:, hour],
        "weeks_differ": bounded(np.abs(week_ago - two_weeks_ago)),
        "weekday_differs": bounded(np.abs(week_ago - last_week[:, hour])),
        "tide": _tide(past, leads),
        "clock_sin": clock.imag,
        "clock_cos": clock.real,
    }


def _tide(past: Past, leads: Ints) -> Floats:
    length = TIDAL_DAY / HOURS_PER_DAY * past.period

    def course(steps: Reals, days_back: int) -> Floats:
        """At these steps into a tidal day, from its start and without its net change."""
        places = past.values.shape[1] - 1 - days_back * length + np.concatenate([[0], steps, [length]])
        before = places.astype(int).clip(max=past.values.shape[1] - 2)
        values = past.values[:, before] * (before + 1 - places) + past.values[:, before + 1] * (places - before)
        return values[:, 1:-1] - values[:, :1] - (values[:, -1:] - values[:, :1]) * steps / length

    day = np.arange(1.0, past.period + 1)
    weight = likeness(course(day, 1), course(day, 2), _ripple(past)).clip(0, 1) ** 4
    return weight[:, None] * course(leads % length, 1)


def _weekly(values: Floats, leads: Ints, week: int) -> Floats:
    """The last week again. Each further week goes on from where the one before it ended."""
    weeks, step = np.divmod(leads - 1, week)
    return values[:, step - week] + weeks * (values[:, -1] - values[:, -week - 1])[:, None]


def _periodic(days: Floats) -> Floats:
    """Tilted about their middles, so that each runs on into its own beginning with no step."""
    slope = (days[..., 1] - days[..., 0] + days[..., -1] - days[..., -2]) / 2
    step = days[..., 0] - days[..., -1] - slope
    return days + step[..., None] * ((np.arange(days.shape[-1]) + 0.5) / days.shape[-1] - 0.5)


def closed(courses: Floats) -> Floats:
    """Changes since a start, without their net change, so that they can be repeated with no step."""
    return courses - courses[..., -1:] * np.arange(1, courses.shape[-1] + 1) / courses.shape[-1]


def likeness(first: Floats, second: Floats, ripple: float) -> Floats:
    """1 for curves of the same shape and size, along the last axis. Swings smaller than ``ripple`` hardly count."""
    energy = (first**2 + second**2).mean(axis=-1) + ripple**2
    return 2 * (first * second).mean(axis=-1) / energy


def _ripple(past: Past) -> float:
    """A swing this far below the river's variability is no cycle."""
    return past.scales.base_variability / 10


def _median(days: Floats) -> Floats:
    """Over an odd number of days, along the second axis."""
    return np.sort(days, axis=1)[:, days.shape[1] // 2]
