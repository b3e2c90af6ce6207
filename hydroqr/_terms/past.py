"""The river's recent past at each time of issue, on the working scale.

Changes are measured against the *variability*, the recent mean size of the hourly change. A flood then looks like a
small rise of the same shape, and the bands widen and narrow with the river.
"""

from functools import cached_property

import numpy as np

from hydroqr._core.recipes import Ingredient, Recipe
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales, period_days, steps_in
from hydroqr._terms.windows import HOURS_PER_DAY, fill_holes, steps_since_reading, trailing_sums, windows

MEMORY_PERIODS = 15
"""Two weeks and the day before them."""
WEEK = 7
LEAST_SHARE_KNOWN = 0.25
"""Of the last day's readings."""
VARIABILITY_HOURS = (3, 24, 168)


class Memory(Ingredient, kind="memory"):
    """How the river's recent past is read."""

    variability_weights: tuple[float, float, float] = (0.4, 0.4, 0.2)
    """Of the `VARIABILITY_HOURS`. The week keeps a lull between two storms from closing the bands."""
    base_flow_decline: float = 0.2
    """The share of the master recession that goes on below the recent low."""
    guide_room: float | None = None
    """Any limit on how far a guide passes the highest flow known, as a share of the range of the working scale."""


def has_history(response: Floats, origins: Ints, longest_gap: int) -> Bools:
    """Whether there is a recent reading, and enough of the day before it, to forecast from."""
    late, points = steps_since_reading(response, origins), response.shape[1]
    known = trailing_sums(~np.isnan(response.ravel()), origins - late, points)
    return (late <= longest_gap) & (known >= LEAST_SHARE_KNOWN * points)


def squash(values: Floats, limit: float | Floats = 3.0) -> Floats:
    """Unchanged near zero, and never beyond the limit, so that no one flood decides a coefficient."""
    return limit * np.tanh(values / limit)


class Past:
    """The periods before origins that each follow a reading, with holes filled from what was known by then.

    Arrays have a row for each origin. Hours are those of `steps_in`, which stretch for a coarse record.
    """

    def __init__(
        self, record: Record, origins: Ints, scales: Scales, recipe: Recipe, issued: Ints | None = None
    ) -> None:
        """``issued`` is later than the origin where the latest readings are missing."""
        self.record, self.origins, self.scales, self.recipe = record, origins, scales, recipe
        self.memory = recipe[Memory]
        self.issued = origins if issued is None else issued
        self.period = record.points * period_days(record.points)
        self.hours_per_step = HOURS_PER_DAY / self.period
        length = MEMORY_PERIODS * self.period
        first = max(int(origins.min()) - length, 0)
        scaled = scales.transform.forward(record.response.ravel()[first : origins.max()])
        raw = windows(scaled, origins - length - first, length)
        self.values = fill_holes(raw, length)
        self.last, self.last_flow = self.values[:, -1], record.response.ravel()[origins - 1]
        self.periods = self.values.reshape(len(origins), MEMORY_PERIODS, self.period)[:, ::-1]
        """(origin, periods back, step)."""
        self.lows, self.means = self.periods.min(axis=2), self.periods.mean(axis=2)
        self.changes = np.diff(self.values[:, -WEEK * self.period - 1 :]) / self.hours_per_step
        """Per hour, oldest first."""
        sizes = np.abs(self.changes)
        self.mean_change = {hours: sizes[:, -self.steps(hours) :].mean(axis=1) for hours in VARIABILITY_HOURS}
        # A line through a long hole would pass for a quiet week.
        self.mean_change[168] /= np.maximum((~np.isnan(raw[:, -WEEK * self.period :])).mean(axis=1), 1 / WEEK)
        recent = np.array(self.memory.variability_weights) @ [self.mean_change[hours] for hours in VARIABILITY_HOURS]
        self.variability: Floats = scales.base_variability + recent
        self.steadiness = scales.base_variability / self.variability
        """1 for a river that has not moved for a week, and near 0 in a flood."""
        self.height = squash((self.last - scales.mean) / scales.spread / 2, 2)
        """Above the mean, in units of two standard deviations."""
        self.wetness = (1 + np.tanh(2 * self.height)) / 2
        """From 0 to 1, as far as the flow shows it."""

    def at(self, rows: Bools) -> "Past":
        """The same, for some of its origins."""
        return Past(self.record, self.origins[rows], self.scales, self.recipe, self.issued[rows])

    def steps(self, hours: float) -> int:
        return steps_in(hours, self.record.points)

    def trend(self, hours: int, before: int = 0) -> Floats:
        """The mean change over some hours that end ``before`` hours ago, against the variability."""
        stop = self.changes.shape[1] - (before and self.steps(before))
        return self.changes[:, stop - self.steps(hours) : stop].mean(axis=1) / self.variability

    def relaxation(self, leads: Ints, hours: float) -> Floats:
        """The share of the way that is gone at each lead, with this time constant."""
        return 1 - np.exp(-leads * self.hours_per_step / hours)

    def recession(self, leads: Ints) -> Floats:
        """(origin, lead): the change along the master recession curve, which slows at the last two weeks' low.

        The curve is an average. A river that has held a flow for two weeks is fed by something, and will not drop it.
        """
        fall = self.scales.recession.change(self.last[:, None], leads.astype(float) * self.record.step_hours)
        above_base = self.last - self.lows.min(axis=1) + self.scales.base_variability
        decline = self.memory.base_flow_decline
        return decline * fall + (1 - decline) * squash(fall, above_base[:, None])

    @cached_property
    def season(self) -> tuple[Floats, Floats]:
        """The cosine and sine of the time of year, as far as the record can tell seasons."""
        angle = self.record.season_at(self.origins)
        return np.cos(angle) * self.scales.season_weight, np.sin(angle) * self.scales.season_weight

    @cached_property
    def low_flow_height(self) -> Floats:
        """From -1 to 1: the base flow of the last two weeks, which tells how full the ground is."""
        return np.tanh((self.lows.min(axis=1) - self.scales.mean) / self.scales.spread)

    def guided(self, flows: Floats) -> Floats:
        """(origin, lead) flows on the working scale, within any `Memory.guide_room`."""
        scales = self.scales
        scaled, top = scales.transform.forward(flows), np.maximum(scales.highest, self.last)[:, None]
        if self.memory.guide_room is None:
            return scaled
        excess = np.maximum(scaled - top, 0)
        room = self.memory.guide_room * scales.headroom * (top - scales.lowest + scales.spread)
        return scaled - excess + excess / (1 + excess / room)

    def raised(self, water: Floats, change: Floats | float = 0.0) -> Floats:
        """How far (origin, lead) water would raise the river, once that has changed so. Water adds as flow."""
        base = self.last[:, None] + change
        return self.guided(self.scales.transform.inverse(base) + water) - base
