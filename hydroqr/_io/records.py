"""What every reader hands over: readings on their source's own time axis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import xarray as xr

from hydroqr._core.types import Ints

# Where a stamp lies in the interval that its reading stands for.
START, END = "start", "end"
# What a total adds up: its logging interval, all since the reading before, all since a reset, or one moment.
INTERVAL, SINCE_PREVIOUS, RUNNING, TIPS, NO_TOTALS = "interval", "since previous", "running", "tips", "none"


@dataclass
class RawRecord:
    """One variable at one or more gauges that share a time axis.

    Attributes
    ----------
    source : str
        The file, for messages.
    name : str
        The variable's name in the result.
    header : str
        What the source calls it.
    kind : str or None
        One of the kinds in `quantities`, where the source makes it certain.
    gauges : list of str
        One id for each row of `values`. An empty id is given later, from `label`.
    label : str
        The file's stem or the sheet's name.
    times : array of int
        Seconds since 1970, in the source's order: UTC where `offset` is set, else wall-clock time.
    offset : int or None
        Seconds east of UTC of the source's standard time, where its stamps carry a zone.
    zone : tzinfo or None
        The zone that the source declares, apart from its stamps.
    values : array (gauge, time)
        NumPy or dask.
    dropped : Counter
        How many cells the reader left out, by reason.
    ends : array of int or None
        Where the source states them, the ends of the intervals that begin at `times`.
    stamps_at : str or None
        `START` or `END`, where the source says which end of its interval a stamp marks.
    totals : str or None
        `INTERVAL`, `SINCE_PREVIOUS`, `RUNNING` or `TIPS`, where the source says that the values are totals.
        A `RUNNING` total with `ends` is one since its own entry of `times`.
    is_vouched_for : bool
        Whether the caller has said, with ``totals=``, what the values are.
    has_own_code : bool
        Whether the source declares its code for no data, so that a number such as 999 is a reading.
    format, flags, assumed
        For `describe`: the source's format, how many readings bear each flag, and what the reader had to assume.
    """

    source: str
    name: str
    header: str
    kind: str | None
    gauges: list[str]
    label: str
    times: Ints
    values: Any
    offset: int | None = None
    zone: tzinfo | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    gauge_coords: dict[str, xr.Variable] = field(default_factory=dict)
    ends: Ints | None = None
    stamps_at: str | None = None
    totals: str | None = None
    format: str = "CF time series"
    flags: Counter[str] = field(default_factory=Counter)
    assumed: tuple[str, ...] = ()
    is_vouched_for: bool = False
    has_own_code: bool = False

    @property
    def description(self) -> str:
        """All that the source calls it."""
        return " ".join([self.header, *(str(self.attrs.get(key, "")) for key in ("long_name", "description"))])


def provenance(records: Sequence[RawRecord]) -> dict[str, Any]:
    """What the report on a variable takes from the records of one gauge."""
    return {
        "formats": list(dict.fromkeys(record.format for record in records)),
        "stamps_at": list(dict.fromkeys(record.stamps_at for record in records)),
        "flags": dict(sum((record.flags for record in records), Counter[str]())),
        "assumed": list(dict.fromkeys(note for record in records for note in record.assumed)),
    }


@dataclass
class Contents:
    """The records of one source, with what it says of itself.

    `step` and `day_start`, in seconds, are set by a source that is cut into days already, and `daily` then holds
    its variables that have no hours. `takes_gauge` is whether the option ``gauge=`` names its ids or gave it one.
    A list of gauges has no records: `listed` holds its facts by id, and `source` names it.
    """

    records: list[RawRecord]
    attrs: dict[str, Any] = field(default_factory=dict)
    step: int | None = None
    day_start: int | None = None
    daily: xr.Dataset | None = None
    takes_gauge: bool = False
    listed: dict[str, dict[str, xr.Variable]] = field(default_factory=dict)
    source: str = ""


class NoReadingsError(ValueError):
    """A source is sound, for all that can be told, but holds no readings."""
