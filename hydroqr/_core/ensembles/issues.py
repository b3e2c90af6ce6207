"""One gauge's forecasts in the order of their issue, beside what was then observed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hydroqr._core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Issues:
    origins: Ints
    """Increasing: the place in ``readings`` of each issue's first lead."""
    values: Floats
    """(issue, member or quantile, lead), NaN where nothing was forecast."""
    readings: Floats
    """The whole record, one step after another."""

    @classmethod
    def gather(cls, values: Floats, ahead: Ints, steps: Ints, readings: Floats) -> Self:
        """From (case, member or quantile, time) values, their (case, time) leads from 0, and the (time,) steps.

        Values that share an origin are one issue, so a stale forecast that was repeated counts once.
        """
        case, time = np.nonzero((ahead >= 0) & ~np.isnan(values).all(axis=1))
        lead = ahead[case, time]
        origins, issue = np.unique(steps[time] - lead, return_inverse=True)
        gathered = np.full((len(origins), values.shape[1], lead.max(initial=0) + 1), np.nan)
        gathered[issue, :, lead] = values[case, :, time]
        return cls(origins, gathered, readings)

    @cached_property
    def made(self) -> Bools:
        """(issue, lead): where there is a forecast. An ensemble may lack some of its members."""
        return np.asarray(~np.isnan(self.values).all(axis=1))

    @cached_property
    def observed(self) -> Floats:
        """(issue, lead), NaN where either the reading or the forecast is missing."""
        steps = self.origins[:, None] + np.arange(self.values.shape[2])
        return np.where(self.made, self.reading_at(steps), np.nan)

    def reading_at(self, steps: Ints) -> Floats:
        inside = (steps >= 0) & (steps < len(self.readings))
        return np.where(inside, self.readings[np.where(inside, steps, 0)], np.nan)
