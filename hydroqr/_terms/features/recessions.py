"""Guides for a river that no rain is known to feed: its recession, and the storms that nobody foresaw."""

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.history import HistoryTerm
from hydroqr._terms.past import WEEK
from hydroqr._terms.scales import harmonics
from hydroqr._terms.term import View

RECESSION = {
    "master_recession": "the fall along the gauge's master recession curve",
    "master_recession*height": "its correction for a high or a low river",
    "master_recession*direction": "its correction for a river that is still rising",
    "present_recession": "the present rate of fall, slowing towards the base flow",
    "to_day_mean": "the way back to the last day's mean",
    "to_week_mean": "the way back to the last week's mean",
    "to_fortnight_mean": "the way back to the last two weeks' mean",
    "to_week_low": "the way down to the last week's low",
    "to_base_flow": "the way down to the last two weeks' low",
    "to_season": "the way to what is usual for the season",
    "season_trend": "the usual change at this time of year",
    "small_storm": "the rise from a storm that nobody foresaw, and that adds the mean flow",
    "large_storm": "the same for one that adds five times as much",
}


class Recessions(NamedBlock, kind="recession"):
    of, label, long_name, dim, group = HistoryTerm, "recession", "weight of the guide", "recession", "recession"
    meanings, concurrent = RECESSION, True
    ridge: float = 2
    features: tuple[str, ...] = tuple(RECESSION)
    season_gain: float = 3.0
    """Two harmonics flatten a melt season, so its trend enters larger than they make it."""
    storms: tuple[float, float] = (1, 5)
    """In mean flows."""
    storm_hours: float = 24
    """The time in which such a storm becomes likely."""

    def values(self, view: View) -> dict[str, Floats]:
        past, leads, scales = view.past, view.leads, view.past.scales
        master, base_flow = past.recession(leads), past.lows.min(axis=1)
        stored = past.last - base_flow + scales.base_variability
        decay = ((-past.trend(3) * past.variability).clip(min=0) / stored)[:, None] * leads * past.hours_per_step
        week = past.steps(168)
        now, next_week = (harmonics(past.record.season_at(past.origins + ahead)) @ scales.season for ahead in (0, week))
        likely = scales.usual_flow * past.relaxation(leads, self.storm_hours)

        def way_to(goal: Floats, hours: float) -> Floats:
            """The hours only set a first shape, since each weight is a curve over the lead."""
            return (goal - past.last)[:, None] * past.relaxation(leads, hours)

        return {
            "master_recession": master,
            "master_recession*height": master * past.height[:, None],
            "master_recession*direction": master * np.tanh(past.trend(3))[:, None],
            "present_recession": -stored[:, None] * decay / (1 + decay),
            "to_day_mean": way_to(past.means[:, 0], 4),
            "to_week_mean": way_to(past.means[:, :WEEK].mean(axis=1), 48),
            "to_fortnight_mean": way_to(past.means.mean(axis=1), 96),
            "to_week_low": way_to(past.lows[:, :WEEK].min(axis=1), 24),
            "to_base_flow": way_to(base_flow, 48),
            "to_season": way_to(scales.mean + (now + next_week) / 2, 200) * scales.season_weight,
            "season_trend": self.season_gain * (next_week - now)[:, None] * leads / week,
            "small_storm": past.raised(self.storms[0] * likely, master),
            "large_storm": past.raised(self.storms[1] * likely, master),
        }
