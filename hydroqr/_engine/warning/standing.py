"""How each gauge stands against its warning levels, and which of them can be given the all-clear."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from hydroqr._core.remarks import Flag
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.deadline import CLOCK_SLACK_HOURS
from hydroqr._engine.forecasts.exceedance import exceeds
from hydroqr._engine.warning.cautions import cautions
from hydroqr._engine.warning.outlook import LIKELY, POSSIBLE, chance_text
from hydroqr._engine.warning.readings import NO_TIME, RecentReadings, TimedReading

OLD_HOURS, SILENT_HOURS = 24, 6
"""Since the step of the last reading ended. A storm can raise a small river in the second, so it bars an all-clear."""
FRESH_HOURS = 3
"""It tells how high the river is now for this long, or for one step if that is longer."""
ONWARD_HOURS = 6
_NO_BAR_TO_AN_ALL_CLEAR = Flag.WHAT_IF | Flag.UNGAUGED | Flag.DOUBTED
"""A doubted reading is one only if it is above a level."""


class State(IntEnum):
    """The gravest first."""

    ABOVE = 0
    LIKELY = 1
    POSSIBLE = 2
    UNCERTAIN = 3
    CLEAR = 4
    NO_LEVEL = 5


@dataclass(frozen=True)
class WarningLevel:
    name: str
    value: float
    chance: float
    """NaN where there is no forecast."""
    beyond: float
    """1 where the chance is only an upper limit, and -1 where it is only a lower one."""
    time: np.datetime64
    members: int | None

    @property
    def known_chance(self) -> float:
        """0 where only an upper limit is known. It is rounded as it is shown, so that 10% is never called less."""
        return round(self.chance, 2) if self.beyond < 1 and self.chance > 0 else 0

    @property
    def most_chance(self) -> float:
        """Members tell no chance below that of one of them."""
        return max(self.chance, 1 / self.members) if self.members else self.chance

    @property
    def chance_text(self) -> str:
        return chance_text(self.chance, self.beyond, self.members)


@dataclass(frozen=True)
class Peak:
    middle: float
    low: float
    high: float
    time: np.datetime64


@dataclass(frozen=True)
class Ending:
    """The last step of a forecast's middle quantile."""

    time: np.datetime64 = NO_TIME
    value: float = np.nan
    onward: float = np.nan
    """Where it would be `ONWARD_HOURS` later, or one step if that is longer, if it kept to its last slope."""

    @classmethod
    def of(cls, times: np.ndarray, middle: Floats, step_hours: float) -> Self:
        if not len(known := np.flatnonzero(~np.isnan(middle))[-2:]):
            return cls()
        before, last = middle[known[[0, -1]]]
        return cls(times[known[-1]], last, last + (last - before) * max(ONWARD_HOURS / step_hours, 1))


@dataclass(frozen=True)
class Standing:
    gauge: str
    name: str
    """The station's, or empty."""
    status: str
    flags: Flag
    readings: RecentReadings
    trusted: TimedReading
    """The last reading that the forecast did not leave out."""
    hours_old: float
    """Since the end of the last reading's step. It is negative for a stamp in the future."""
    step_hours: float
    now: np.datetime64
    present: np.datetime64
    """The step after which the horizon starts."""
    peak: Peak
    ending: Ending
    is_foreseen: bool
    """Whether the weather that came stood in for its forecast."""
    levels: Sequence[WarningLevel]
    """From the lowest."""
    unknown_levels: Sequence[str] = ()
    """Those that were set, but whose height could not be worked out."""

    @property
    def label(self) -> str:
        return self.name or self.gauge

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.peak.middle))

    @property
    def is_old(self) -> bool:
        return self.hours_old >= OLD_HOURS

    @property
    def is_mostly_past(self) -> bool:
        """Whether more of the forecast lies behind than ahead."""
        span, gone = ((time - self.present) / np.timedelta64(1, "h") for time in (self.ending.time, self.now))
        return bool(gone - self.step_hours > span / 2)

    @property
    def is_in_the_future(self) -> bool:
        return self.hours_old < -self.step_hours - CLOCK_SLACK_HOURS

    @property
    def has_stopped(self) -> bool:
        """Whether the last reading no longer tells how high the river is."""
        return self.hours_old >= max(FRESH_HOURS, self.step_hours) or bool(self.readings.last.time < self.present)

    @property
    def is_left_out(self) -> bool:
        """Whether the forecast doubts the last reading, and starts from an earlier one."""
        return bool(self.flags & Flag.DOUBTED) and self.trusted.time != self.readings.last.time

    @cached_property
    def passed(self) -> list[WarningLevel]:
        return [level for level in self.levels if exceeds(self.trusted.value, level.value)]

    @cached_property
    def passed_in_doubt(self) -> list[WarningLevel]:
        """The levels that only a reading which was left out is above."""
        return [level for level in self.levels[len(self.passed) :] if exceeds(self.readings.last.value, level.value)]

    @cached_property
    def threatened(self) -> list[WarningLevel]:
        """The levels ahead that the river may pass."""
        return [level for level in self.levels[len(self.passed) :] if level.known_chance >= POSSIBLE]

    @cached_property
    def doubts(self) -> list[str]:
        """Why a low chance would be no all-clear."""
        found = cautions((self.flags | Flag.FAILED if self.failed else self.flags) & ~_NO_BAR_TO_AN_ALL_CLEAR)
        if self.passed_in_doubt:
            found.append(f"a doubted reading is over {self.passed_in_doubt[-1].name}")
        if self.is_mostly_past and not self.is_old:
            found.append("most of the forecast is already past")
        elif self.is_old or self.hours_old >= max(SILENT_HOURS, 2 * self.step_hours):
            found.append(f"no reading for {age_text(self.hours_old)}")
        if rising := [level for level in self.levels if self.ending.value <= level.value < self.ending.onward]:
            found.append(f"rising towards {rising[0].name} as the forecast ends")
        if self.is_in_the_future:
            found.append("readings stamped in the future")
        if self.is_foreseen or self.flags & Flag.NO_ARCHIVE:
            found.append("bands that assume a perfect weather forecast")
        if self.levels and (lowest := self.levels[0]).known_chance < POSSIBLE < round(lowest.most_chance, 9):
            found.append(f"the {'members' if lowest.members else 'quantiles'} show only {lowest.chance_text}")
        return found + [f"the level {name} is not known" for name in self.unknown_levels]

    @cached_property
    def state(self) -> State:
        if not self.levels and not self.unknown_levels:
            return State.NO_LEVEL
        if self.passed:
            return State.ABOVE
        if self.threatened:
            return State.LIKELY if self.threatened[0].known_chance >= LIKELY else State.POSSIBLE
        return State.UNCERTAIN if self.doubts else State.CLEAR

    @property
    def order(self) -> tuple[object, ...]:
        """By the levels passed, the chance of each next one in turn, and how near the river comes to the lowest."""
        if not self.levels:
            return self.state, 0, not self.failed
        chances = [-level.known_chance for level in self.levels[len(self.passed) :] if level.known_chance]
        lowest, highest = self.levels[0].value, np.fmax(self.peak.high, self.trusted.value)
        room = np.nan_to_num((lowest - highest) / (abs(lowest) or 1))
        return self.state, -len(self.passed), not (self.failed or self.passed_in_doubt), [*chances, 0], room


def by_state(standings: Iterable[Standing], *states: State) -> list[Standing]:
    """The gauges in these states, the gravest first."""
    return sorted((one for one in standings if one.state in states), key=lambda one: one.order)


def age_text(hours: float) -> str:
    return f"{hours:.0f} h" if hours < 72 else f"{hours / 24:,.0f} days"
