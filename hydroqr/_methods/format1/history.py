"""What a river's own past says about its next day.

Every change is measured against the *pace*, the river's recent mean change per hour. A flood then looks like a small
rise of the same shape, every feature is bounded, and the bands widen and narrow with the river.
"""

from dataclasses import dataclass

import numpy as np

from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._terms.record import Record
from hydroqr._terms.transform import Transform
from hydroqr._terms.windows import HOURS_PER_DAY, fill_holes, gap_steps, windows

MEMORY_DAYS = 15
WEEK = 7
LEAST_SHARE_KNOWN = 0.25
"""Of the last day's readings."""
PACE_WEIGHTS = {3: 0.4, 24: 0.4, 168: 0.2}
"""From a span in hours to its weight in the pace."""
TREND_FADE = 0.8
LEAST_PACE = 0.3
"""As a share of the record's mean change."""


@dataclass(frozen=True)
class DayScales:
    """What is learned about a river before any regression: its transform, and its usual pace and level."""

    transform: Transform
    least_pace: float
    mean_level: float
    level_spread: float


def steps_in(hours: float, points: int) -> int:
    return max(1, round(hours * points / HOURS_PER_DAY))


def trailing_sums(values: Floats, origins: Ints, length: int) -> Floats:
    """The sum of the ``length`` values before each origin; none are outside the array."""
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[np.clip(origins, 0, len(values))] - totals[np.clip(origins - length, 0, len(values))]


def has_history(record: Record, origins: Ints, max_gap: float) -> Bools:
    """Whether there is a recent reading, and enough of the last day, to forecast from."""
    known = (~np.isnan(record.response.ravel())).astype(float)
    recent = trailing_sums(known, origins, gap_steps(max_gap, record.points) + 1) > 0
    return recent & (trailing_sums(known, origins, record.points) >= LEAST_SHARE_KNOWN * record.points)


def steps_since_reading(record: Record, origins: Ints) -> Ints:
    """How many steps just before each origin are missing."""
    known = np.flatnonzero(~np.isnan(record.response.ravel()))
    return origins - 1 - np.concatenate([[-1], known])[np.searchsorted(known, origins)]


def squash(values: Floats, limit: float = 3.0) -> Floats:
    return limit * np.tanh(values / limit)


class DayPast:
    """The days before each origin on the transformed scale, with holes filled from what was known by then."""

    def __init__(self, record: Record, origins: Ints, scales: DayScales, stir: Floats | float = 0.0) -> None:
        """``stir`` adds to the pace, in multiples of the least pace, what rain is about to do."""
        self.record, self.origins, self.scales = record, origins, scales
        points = self.points = record.points
        length = MEMORY_DAYS * points
        first = max(int(origins.min()) - length, 0)
        scaled = scales.transform.forward(record.response.ravel()[first : origins.max()])
        raw = windows(scaled, origins - length - first, length)
        self.values = _with_trend_kept(fill_holes(raw, length), raw)
        self.last = self.values[:, -1]
        self.days = self.values.reshape(len(origins), MEMORY_DAYS, points)[:, ::-1]
        """(origin, days back, point)."""
        self.changes = np.diff(self.values[:, -WEEK * points - 1 :]) * (points / HOURS_PER_DAY)
        """Per hour, oldest first."""
        self._sizes = np.abs(self.changes)
        # A line through a long hole would pass for a quiet week.
        self._week_known = np.maximum((~np.isnan(raw[:, -WEEK * points :])).mean(axis=1), 1 / WEEK)
        motions = [weight * self.motion(hours) for hours, weight in PACE_WEIGHTS.items()]
        self.pace: Floats = scales.least_pace * (1 + stir) + np.sum(motions, axis=0)
        self.calm = scales.least_pace / self.pace
        self.level = squash((self.last - scales.mean_level) / scales.level_spread, 4) / 2

    def motion(self, hours: int) -> Floats:
        """The mean size of the changes over the last hours."""
        mean = self._sizes[:, -steps_in(hours, self.points) :].mean(axis=1)
        return mean / self._week_known if hours == WEEK * HOURS_PER_DAY else mean

    def trend(self, hours: int, before: int = 0) -> Floats:
        """The mean change over some hours that end ``before`` hours ago, against the pace."""
        stop = self.changes.shape[1] - (before and steps_in(before, self.points))
        return self.changes[:, stop - steps_in(hours, self.points) : stop].mean(axis=1) / self.pace

    def shape(self) -> Floats:
        """(origin, point): the last day's changes against the pace."""
        return self.changes[:, -self.points :] / self.pace[:, None]

    def state(self) -> dict[str, Floats]:
        """One number for each origin and name."""
        pace, calm, level, points = self.pace, self.calm, self.level, self.points
        slope, trend, day_trend = self.trend(1), self.trend(6), self.trend(24)
        bend, heading = slope - self.trend(2, before=1), np.tanh(slope)
        activity = -np.log(calm) / 2 - 0.75
        lows, highs, means = self.days.min(axis=2), self.days.max(axis=2), self.days.mean(axis=2)
        season = 2 * np.pi * (self.record.first_day + self.origins / points) / self.record.year_length
        today, yesterday = self.changes[:, -points:], self.changes[:, -2 * points : -points]

        gaps = {f"above_{days}_day_low": self.last - lows[:, :days].min(axis=1) for days in (1, 3, 7, 15)}
        gaps |= {f"below_{days}_day_high": highs[:, :days].max(axis=1) - self.last for days in (2, 7)}
        gaps |= {"above_day_before": self.last - means[:, 1], "above_week": self.last - means[:, :WEEK].mean(axis=1)}
        state = {name: squash(gap / pace / HOURS_PER_DAY) for name, gap in gaps.items()}
        state |= {
            "calm": calm,
            "root_calm": 2 * np.sqrt(calm),
            "activity": activity,
            "level": level,
            "level*calm": 2 * level * calm,
            "week_motion": self.motion(168) / pace,
            "day_before_motion": squash(np.abs(yesterday).mean(axis=1) / pace) / 5,
            "jitter": np.abs(np.diff(today)).mean(axis=1) / pace,
            "novelty": squash(np.abs(today - yesterday).mean(axis=1) / pace) / 2,
            "season_sin": np.sin(season) / 2,
            "season_cos": np.cos(season) / 2,
            "season_sin*calm": np.sin(season) * calm / 2,
            "season_cos*calm": np.cos(season) * calm / 2,
            "bend_size": np.abs(bend),
            "bend*heading": bend * heading,
            "bend*heading^2": bend * heading**2,
            "slope*heading": np.abs(slope) * heading,
        }
        # How a rise or a fall goes on depends on how lively, how high and how far above its base the river is.
        moves = {"rise": slope.clip(min=0), "fall": slope.clip(max=0), "trend": trend, "bend": bend}
        moods = {"activity": activity, "level": level, "flood": state["above_7_day_low"]}
        state |= {f"{move}*{mood}": moves[move] * moods[mood] for move in moves for mood in moods}
        state |= {f"day_trend*{mood}": day_trend * moods[mood] for mood in ("activity", "level")}
        state |= {
            "activity^2": activity**2,
            "activity*level": activity * level,
            "level^2": level**2,
            "bend_size*activity": np.abs(bend) * activity,
            "bend*heading*activity": bend * heading * activity,
        }
        settings = {"activity^2": activity**2, "trend": np.tanh(trend), "day_trend": np.tanh(2 * day_trend)}
        state |= {f"{move}*{name}": moves[move] * settings[name] for move in ("rise", "fall") for name in settings}
        state |= {f"rise*{name}": moves["rise"] * state[name] for name in ("season_sin", "season_cos")}
        # Whether a rise is gathering or spent shows in the ratio of its changes, whatever their size.
        for name, earlier in {"hour": self.trend(1, before=1), "hours": self.trend(3, before=2)}.items():
            gain = (slope - earlier) / (np.abs(slope) + np.abs(earlier) + calm / 5) * (2 if name == "hour" else 1)
            state |= {f"{move}*gain_on_{name}": moves[move] * gain for move in ("rise", "fall")}
            state[f"rise*gain_on_{name}^2"] = moves["rise"] * gain**2 / 2
            state[f"rise*gain_on_{name}*activity"] = moves["rise"] * gain * activity
        # The first stir of a quiet river says more than its size: rain has begun.
        stirs = {"slope": slope, "trend": trend, "bend": bend}
        state |= {f"{name}_onset": 2 * np.sqrt(stir.clip(min=0) * calm) for name, stir in stirs.items()}
        signs = stirs | {"bend": bend.clip(min=0), "day_trend": day_trend}
        signs["recent_rises"] = self.changes[:, -3 * points :].clip(min=0).mean(axis=1) / pace / 4
        return state | {f"{name}_sign": 1.5 * calm * np.tanh(4 * value / calm) for name, value in signs.items()}

    def cycles(self, lead_day: int) -> dict[str, Floats]:
        """(origin, point) for each name: what the same hours did on earlier days, against the pace."""
        points, least = self.points, self.scales.least_pace
        unit = 8 * self.pace[:, None]
        along = np.arange(1, points + 1) / points
        # Each earlier day's course from its own last reading, and that course without its net change.
        courses = self.days[:, :-1] - self.days[:, 1:, -1:]
        cycles = courses[:, :WEEK] - courses[:, :WEEK, -1:] * along
        latest, before = cycles[:, 0], cycles[:, 1]
        energy = (latest**2 + before**2).sum(axis=1) + 1e-2 * points * least**2
        regularity = (2 * (latest * before).sum(axis=1) / energy).clip(0, 1)[:, None]
        usual = squash(_median(cycles) / unit)
        week_back = WEEK - lead_day

        unlikeness = np.abs(self.days[:, lead_day:] - self.days[:, :1]).mean(axis=2) + least / 2
        likeness = (unlikeness.min(axis=1, keepdims=True) / unlikeness) ** 3
        likeness = (likeness / likeness.sum(axis=1, keepdims=True))[:, None, :]
        sequels = self.days[:, :-lead_day] - self.days[:, lead_day:, -1:]
        analogue = likeness @ sequels

        # The tide comes fifty minutes later each day.
        late = steps_in(0.84 * lead_day, points)
        shifted = self.values[:, -points - late - 1 : -late]
        steps = self.origins[:, None] + (lead_day - 1) * points + np.arange(points)
        weekday = (self.record.first_day + steps // points + 3) % WEEK
        saturday, sunday, monday = ((weekday == day).astype(float) for day in (5, 6, 0))
        swing = squash((latest - latest.min(axis=1, keepdims=True)) / unit) / 2
        clock = np.exp(2j * np.pi * np.arange(points) / points)
        turn = (clock[steps % points] - clock[(self.origins[:, None] - 1) % points]) / 2
        return {
            "yesterday": latest / unit,
            "yesterday*regularity": regularity * latest / unit,
            "yesterday_later": 2 * squash((shifted[:, 1:] - shifted[:, :1] - courses[:, 0]) / unit),
            "last_3_days": squash(_median(cycles[:, :3]) / unit),
            "last_week": usual,
            "last_week_size": np.abs(usual),
            "last_week_level": regularity * squash((_median(self.days[:, :WEEK]) - self.last[:, None]) / unit / 2),
            "same_weekday": squash(cycles[:, week_back] / unit),
            "same_weekday_change": regularity * squash((courses[:, week_back] - courses[:, WEEK]) / unit),
            "yesterday_surprise": squash(np.abs(courses[:, 0] - courses[:, 1]) / unit),
            "like_days": squash(analogue[:, 0] / unit),
            "like_days_spread": squash((likeness @ np.abs(sequels - analogue))[:, 0] / unit),
            "weekend": (saturday + sunday - 2 * monday) * swing,
            "saturday": (saturday - sunday) * swing,
            "clock_sin": turn.imag,
            "clock_cos": turn.real,
        }


def _with_trend_kept(filled: Floats, raw: Floats) -> Floats:
    """Let the last known change fade through a hole at the end. Held level, it would pass for a river at its peak."""
    missing = np.isnan(raw[:, ::-1]).argmin(axis=1)
    for length in np.unique(missing[missing > 0]):
        rows = missing == length
        change = filled[rows, -length - 1] - filled[rows, -length - 2]
        filled[rows, -length:] += change[:, None] * np.cumsum(TREND_FADE ** np.arange(1, length + 1))
    return filled


def _median(days: Floats) -> Floats:
    """Over an odd number of days, along the second axis."""
    return np.sort(days, axis=1)[:, days.shape[1] // 2]
