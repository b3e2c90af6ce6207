"""What the shape of the last day, and the river's state, say about its next days."""

from collections.abc import Iterable

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._terms.blocks import CurveBlock, NamedBlock, Surface
from hydroqr._terms.kinds.history import HistoryTerm
from hydroqr._terms.past import WEEK, Past, squash
from hydroqr._terms.scales import period_days
from hydroqr._terms.term import View
from hydroqr._terms.variables import Axis
from hydroqr._terms.windows import HOURS_PER_DAY

LOW_DAYS, HIGH_DAYS = (1, 3, 7, 15), (2, 7)

STATE = {
    **{f"above_{days}_day_low": "how much there is to drain away" for days in LOW_DAYS},
    **{f"below_{days}_day_high": "how long ago and how large the last flood was" for days in HIGH_DAYS},
    "above_day_before": "whether the river stands higher than it did",
    "steadiness": "a still river's chance of a storm does not depend on how still it is",
    "activity": "the logarithm of the variability",
    "height": "the flow against its mean",
    "season_cos": "the time of year, highest in January",
    "season_sin": "the time of year, highest in April",
    "week_variability": "whether the unrest is new or has lasted",
    "noise": "readings that flicker are not to be followed",
    "unlike_yesterday": "whether today's changes merely repeat yesterday's",
    "curvature_size": "a turning river is hard to forecast",
    "curvature*direction": "whether a rise or a fall is gathering or spent",
    "slope*direction": "a steep limb goes on less far than a gentle one",
    "onset": "the first movement of a quiet river says that rain has begun",
    "sustained_onset": "the same over six hours",
    "trend_direction": "whether a quiet river creeps up or down",
    "day_direction": "the same over a day",
    "recent_rises": "whether the weather has been unsettled for three days",
}
INTERACTIONS = (
    *("activity*activity", "height*height", "height*steadiness", "season_cos*steadiness", "season_sin*steadiness"),
    *(f"{limb}*{state}" for limb in ("rise", "fall") for state in ("activity", "height", "above_7_day_low")),
    *("rise*trend", "rise*day_trend", "rise*season_cos", "rise*season_sin"),
    *("trend*height", "day_trend*height", "curvature*activity"),
)
"""How a rise or a fall goes on depends on the state in which it finds the river."""


class Changes(CurveBlock, kind="changes"):
    of, label, long_name = HistoryTerm, "history", "effect of the last day's changes"
    ridge: float = 6

    def surface(self, term: HistoryTerm) -> Surface:
        response = term.setting.response
        backs = reversed(range(period_days(response.points)))
        grid = np.concatenate([np.array(response.grid) - HOURS_PER_DAY * back for back in backs])
        axis = Axis(grid, "hour of the day before issue", response.grid_units)
        return self._surface(term, len(grid), "hour_history", axis, concurrent=False)

    def columns(self, view: View, surface: Surface) -> Iterable[Floats]:
        past = view.past
        return (self._taken(past.changes[:, -past.period :] / past.variability[:, None]) @ surface.basis).T

    def _taken(self, changes: Floats) -> Floats:
        return changes


class Rises(Changes, kind="rises"):
    label, long_name = "rises", "added effect of the last day's rises"
    knots: int | None = 3

    def _taken(self, changes: Floats) -> Floats:
        return changes.clip(min=0)


class RiverState(NamedBlock, kind="state"):
    of, label, long_name, dim, group = HistoryTerm, "state", "effect of the river's state", "state", "state"
    meanings = STATE | dict.fromkeys(INTERACTIONS, "a product: the effect of the one depends on the other")
    ridge: float = 18
    features: tuple[str, ...] = (
        *("above_3_day_low", "below_7_day_high", "activity", "season_cos", "season_sin", "week_variability", "noise"),
        *("curvature_size", "curvature*direction", "slope*direction", "onset", "day_direction", "height*height"),
        *("season_cos*steadiness", "season_sin*steadiness", "rise*activity", "rise*above_7_day_low", "fall*activity"),
        *("fall*height", "fall*above_7_day_low", "rise*trend", "rise*day_trend", "rise*season_cos", "trend*height"),
        *("day_trend*height", "curvature*activity"),
    )

    def values(self, view: View) -> dict[str, Floats]:
        return _state(view.past)


def _state(past: Past) -> dict[str, Floats]:
    """The factors bring each feature to a spread of about one half, so that one ridge suits them all."""
    variability, steadiness, period = past.variability, past.steadiness, past.period
    slope, trend, day_trend = past.trend(1), past.trend(6), past.trend(24)
    curvature, direction = slope - past.trend(2, before=1), np.tanh(slope)
    today, yesterday = past.changes[:, -period:], past.changes[:, -2 * period : -period]
    highs = past.periods[:, :WEEK].max(axis=2)

    gaps = {f"above_{days}_day_low": past.last - past.lows[:, :days].min(axis=1) for days in LOW_DAYS}
    gaps |= {f"below_{days}_day_high": highs[:, :days].max(axis=1) - past.last for days in HIGH_DAYS}
    gaps["above_day_before"] = past.last - past.means[:, 1]
    state = {name: squash(gap / variability / HOURS_PER_DAY) for name, gap in gaps.items()}

    def direction_if_steady(change: Floats) -> Floats:
        return 1.5 * steadiness * np.tanh(4 * change / steadiness)

    state |= {
        "steadiness": steadiness,
        "activity": -np.log(steadiness) / 2 - 0.75,
        "height": past.height,
        "season_cos": past.season[0] / 2,
        "season_sin": past.season[1] / 2,
        "week_variability": past.mean_change[168] / variability,
        "noise": np.abs(np.diff(today)).mean(axis=1) / variability,
        "unlike_yesterday": squash(np.abs(today - yesterday).mean(axis=1) / variability) / 2,
        "curvature_size": np.abs(curvature),
        "curvature*direction": curvature * direction,
        "slope*direction": np.abs(slope) * direction,
        "onset": 2 * np.sqrt(slope.clip(min=0) * steadiness),
        "sustained_onset": 2 * np.sqrt(trend.clip(min=0) * steadiness),
        "trend_direction": direction_if_steady(trend),
        "day_direction": direction_if_steady(day_trend),
        "recent_rises": direction_if_steady(past.changes[:, -3 * period :].clip(min=0).mean(axis=1) / variability / 4),
    }
    moves = {"rise": slope.clip(min=0), "fall": slope.clip(max=0), "curvature": curvature}
    firsts = state | moves | {"trend": trend, "day_trend": day_trend}
    seconds = state | {"steadiness": 2 * steadiness, "trend": np.tanh(trend), "day_trend": np.tanh(2 * day_trend)}
    pairs = (name.split("*") for name in INTERACTIONS)
    return state | {f"{first}*{second}": firsts[first] * seconds[second] for first, second in pairs}
