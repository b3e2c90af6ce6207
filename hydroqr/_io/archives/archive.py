"""What a reader hands over for forecasts, in `Contents.records` among any other records."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from hydroqr._core.messages import HOUR, stamp_text
from hydroqr._core.types import Ints
from hydroqr._io import limits
from hydroqr._io.options import Labelling
from hydroqr._io.records import RawRecord

ISSUE_TIME, LEAD, MEMBER = ARCHIVE_DIMS = ("issue_time", "lead", "member")


@dataclass
class RawArchive(RawRecord):
    """Forecasts of one variable. Archives of one name are joined, so a reader may hand over one for each series.

    `times` are the times of issue, and `values` is over (gauge, issue, lead, member). With ``gauges == [""]`` the
    forecasts hold for every gauge.

    Attributes
    ----------
    leads : array of int
        Seconds after the issue, as the source labels them.
    members : list
        A number or a name for each member.
    labelling : {"start", "end", "accumulated"} or None
        Whether a lead marks the start of its value's interval, its end, or the end of a total since the issue. None
        where the source does not say.
    starts : array of int or None
        Where the source states them, the starts of the intervals that end at `leads`.
    """

    leads: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    members: list[Any] = field(default_factory=lambda: [0])
    labelling: Labelling | None = None
    starts: Ints | None = None

    @classmethod
    def of(cls, record: RawRecord, **own: Any) -> "RawArchive":
        """The archive that has a record's name, gauges, clock and attributes, and these fields of its own."""
        return cls(**{item.name: getattr(record, item.name) for item in fields(RawRecord)} | own)


def from_rows(record: RawRecord, issued: Ints, members: np.ndarray, labelling: Labelling | None = None) -> RawArchive:
    """The archive of a record whose `times` are valid times, given each reading's time of issue and member."""
    kept, issued = _on_common_leads(issued, record.times)
    issue, issues = pd.factorize(issued[kept], sort=True)
    lead, leads = pd.factorize((record.times - issued)[kept], sort=True)
    member, names = pd.factorize(members[kept], sort=True)
    shape = (len(record.gauges), issues.size, leads.size, names.size)
    limits.check_archive_size(shape, record.source)

    rows = np.asarray(record.values, np.float64)[:, kept]
    values = np.full(shape, np.nan)
    for gauge, own in enumerate(rows):
        known = ~np.isnan(own)
        place = (issue[known], lead[known], member[known])
        values[gauge][place] = own[known]
        if (differs := ~np.isclose(values[gauge][place], own[known])).any():
            row = np.flatnonzero(kept)[known][differs.argmax()]
            raise ValueError(
                f"{record.source}: the forecast of {record.name!r} issued at {stamp_text(issued[row])} has conflicting "
                f"values for {stamp_text(record.times[row])}. If the rows are different members, head their column "
                "'member'; if they are different gauges, name the column of ids with gauge=."
            )
    return RawArchive.of(record, times=issues, values=values, leads=leads, members=names.tolist(), labelling=labelling)


def _on_common_leads(issued: Ints, valid: Ints) -> tuple[np.ndarray, Ints]:
    """Issues at odd minutes would each have leads of their own, so they count from the next hour, never earlier.

    Returns the rows that no later issue of the same hour replaces, and every row's time of issue.
    """
    if np.ptp((valid - issued) % HOUR) == 0 or np.ptp(valid % HOUR):
        return np.ones(issued.size, bool), issued
    delayed = issued + (valid - issued) % HOUR
    return pd.Series(issued).groupby(delayed).transform("max").to_numpy() == issued, delayed
