"""Check an archive of past forecasts, and place its issues and leads on a record's clock."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.inputs.calendar import Calendar
from hydroqr._io.archives.archive import ARCHIVE_DIMS
from hydroqr._io.cf.writing import clock_offset
from hydroqr._io.time.clocks import clock_name
from hydroqr._terms.archive import Archive, ArchiveReading
from hydroqr._terms.record import Source
from hydroqr._units.conversion import conversion

ARCHIVE_CORE = ("<issue>", "<lead>", "<member>")
"""Private names for the dimensions of an archive, which no dimension of the response can share."""


def is_archive(array: xr.DataArray) -> bool:
    return "lead" in array.dims and "issue_time" in (*array.dims, *array.coords)


def checked_archive(array: xr.DataArray, looped: Sequence[Hashable]) -> xr.DataArray:
    """The archive as (..., issue_time, lead, member), in order."""
    if not is_archive(array):
        raise ValueError(
            f"{array.name!r} has dimensions {tuple(array.dims)}, but the model was fitted to an archive over "
            "'issue_time' and 'lead'. Open today's run with hydroqr.open_gauges; a single issue will do."
        )
    if strange := [dim for dim in array.dims if dim not in (*ARCHIVE_DIMS, *looped)]:
        raise ValueError(
            f"The archive {array.name!r} runs over {strange[0]!r}, and the river's gauges do not. "
            "Rename that dimension to the one of the gauges, or select or average it away."
        )
    array = array.expand_dims([dim for dim in ARCHIVE_DIMS if dim not in array.dims])
    if empty := [dim for dim in ARCHIVE_DIMS if not array.sizes[dim]]:
        raise ValueError(f"The archive {array.name!r} is empty along {empty[0]!r}. Check what you selected.")
    for dim in ARCHIVE_DIMS[:2]:
        if dim not in array.indexes or array.indexes[dim].has_duplicates or array.indexes[dim].hasnans:
            raise ValueError(f"Each {dim!r} of the archive {array.name!r} needs a label of its own. Drop any repeats.")
        array = array if array.indexes[dim].is_monotonic_increasing else array.sortby(dim)
    return array.transpose(..., *ARCHIVE_DIMS)


def lead_edges(array: xr.DataArray, step_hours: float) -> Floats:
    """In hours. Each lead starts an interval, and the last is as long as the one before it."""
    lead, name = array["lead"], array.name
    if lead.dtype.kind == "m":
        hours = lead.values / np.timedelta64(1, "h")
    else:
        try:
            hours = lead.values.astype(float) * conversion(str(lead.attrs["units"]), "h")[0]
        except (KeyError, ValueError):
            raise ValueError(
                f"The leads of the archive {name!r} have no unit of time. Make them timedeltas, "
                "or state it, as in ds['lead'].attrs['units'] = 'h'."
            ) from None
    return np.append(hours, hours[-1] + (hours[-1] - hours[-2] if len(hours) > 1 else step_hours))


@dataclass(frozen=True)
class IssueTimes:
    """All of an archive but its values. This much travels to the workers with the plan."""

    issued: Floats
    edges: Floats
    delay: float

    @classmethod
    def of(cls, array: xr.DataArray, source: Source, response: Source, calendar: Calendar, clock: object) -> Self:
        issues = array.indexes["issue_time"]
        if not isinstance(issues, pd.DatetimeIndex) or not calendar.dated:
            raise ValueError(f"To use the archive {array.name!r}, its 'issue_time' and the days must both be dates.")
        own, river = clock_offset(array["issue_time"].attrs.get("clock")), clock_offset(clock)
        if issues.tz is not None:
            if river is None:
                raise ValueError(
                    f"The issues of {array.name!r} have a time zone, and the readings state none. "
                    "Open the readings with timezone=, or put the issues on their clock without a zone."
                )
            issues, own = issues.tz_convert("UTC").tz_localize(None) + pd.Timedelta(seconds=river), river
        if None not in (own, river) and own != river:
            raise ValueError(
                f"The archive {array.name!r} is on the clock {clock_name(own)}, and the readings on "
                f"{clock_name(river)}. Open both with clock={clock_name(river)!r}."
            )
        hours = (issues.to_numpy() - calendar.labels(np.array([0]))[0]) / np.timedelta64(1, "h") - response.grid[0]
        return cls(hours + 24 * calendar.rows.first_day, lead_edges(array, 24 / response.points), source.delay)

    def archive(self, values: Floats, reading: ArchiveReading) -> Archive:
        return Archive(values, self.issued, self.edges, self.delay, reading)
