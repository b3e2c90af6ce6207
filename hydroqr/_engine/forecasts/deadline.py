"""Tell whether a gauge's last reading is too old to act on."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
import xarray as xr

from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._engine.inputs.options import number
from hydroqr._engine.inputs.times import Clock, moment_of
from hydroqr._io.time.clocks import find_zone

CLOCK_SLACK_HOURS = 1.5
"""A reading may be stamped this far ahead: summer time, and a logger that runs fast."""


def now_on(clock: str) -> np.datetime64:
    """Data that states no clock is taken to be on this machine's."""
    return np.datetime64(datetime.now(find_zone(clock)).replace(tzinfo=None))


@dataclass(frozen=True)
class Deadline:
    clock: Clock
    now: np.datetime64
    max_age: float
    """In hours."""

    @classmethod
    def of(cls, max_age: float | None, clock: Clock | None, ds: xr.Dataset, issue_time: Any) -> Self | None:
        if max_age is None:
            return None
        if clock is None:
            raise ValueError("max_age needs dates as days and a grid in hours. Leave it out.")
        now = now_on(ds.attrs.get("clock", "")) if issue_time is None else moment_of(issue_time).to_datetime64()
        return cls(clock, now, number("max_age", max_age, 0, np.inf))

    def missed_by(self, read_until: int) -> Remark | None:
        """The remark on a gauge whose readings end just before this step."""
        last = self.clock.time_of(np.array(read_until - 1))
        age = (self.now - last) / np.timedelta64(1, "h")
        if -CLOCK_SLACK_HOURS <= age <= self.max_age:
            return None
        when = "ago" if age > 0 else "from now, so its clock or its dates are wrong"
        detail = f"the last reading is at {str(last)[:16].replace('T', ' ')}, {counted(round(abs(age)), 'hour')} {when}"
        return Remark(Flag.STALE | Flag.OVERDUE, f"{Flag.STALE.words}: {detail}")
