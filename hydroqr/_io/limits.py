"""Records that are refused before any grid is built."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hydroqr._core.messages import DAY, duration_text, stamp_text, warn
from hydroqr._core.types import Ints
from hydroqr._io.time.cadence import LONGEST_DAY, short_interval

FIRST_YEAR, LAST_YEAR = 1800, 2200
_MOST_STRAYS, _STRAY_YEARS = 5, 5
_MOST_VALUES_IN_MEMORY = 10**9
# Cleaning, joining and placing an archive hold this many copies of it at once.
_COPIES_OF_AN_ARCHIVE = 5


def check_years(times: Ints, source: str) -> None:
    """Refuse dates that no gauge record holds."""
    first, last = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
    for time in (times.min(), times.max()):
        if not first <= time < last:
            raise ValueError(
                f"{source}: the date {stamp_text(time)} is outside the years {FIRST_YEAR} to {LAST_YEAR} that a "
                "record may cover. Correct or remove that stamp."
            )


def check_strays(times: Ints, subject: str) -> None:
    """Refuse a few sorted stamps that lie many years from all the others, and warn of those a year away."""
    years = np.diff(times) / (365.25 * DAY)
    for last_before in np.flatnonzero(years > 1):
        n_before, n_after = last_before + 1, times.size - last_before - 1
        if min(n_before, n_after) > _MOST_STRAYS:
            continue
        stray = stamp_text(times[last_before + (n_after <= n_before)])
        finding = f"{subject}: the stray date {stray} lies {years[last_before]:.1f} years from the rest of the record"
        if years[last_before] > _STRAY_YEARS:
            raise ValueError(
                f"{finding} (the limit for up to {_MOST_STRAYS} stamps is {_STRAY_YEARS} years). Correct or remove it."
            )
        warn(f"{finding}. If it is mistyped, correct or remove it.")


def why_too_coarse(times: Ints) -> str | None:
    """What rules out sorted, distinct stamps as a daily or finer record, if anything does."""
    if times.size < 2:
        return "it has a single time stamp"
    if short_interval(times) <= LONGEST_DAY:
        return None
    days = float(np.median(np.diff(times))) / DAY
    name = {7: "weekly", **dict.fromkeys(range(28, 32), "monthly"), 365: "yearly"}.get(round(days))
    return f"its time step is {days:.3g} days" + (f" ({name} data)" if name else "")


def check_archive_size(shape: tuple[int, ...], source: str) -> None:
    """Refuse an archive over (gauge, issue, lead, member) that would not fit in memory."""
    subject = "{}: {:,} gauges, {:,} issues, {:,} leads and {:,} members".format(source, *shape)
    check_values(math.prod(shape), subject, ", or fewer issues at a time", _COPIES_OF_AN_ARCHIVE)


def check_size(n_gauges: int, n_steps: int, step: int, source: str) -> None:
    subject = f"{source}: {n_gauges:,} gauges over {n_steps:,} steps of {duration_text(step)}"
    check_values(n_gauges * n_steps, subject, ", or use a longer step=")


@contextmanager
def within_memory() -> Iterator[None]:
    """A process may be allowed less memory than its machine has."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(
            "The data is too large for the memory that is free. Open NetCDF or Zarr with chunks={}, or open fewer "
            "files at a time."
        ) from error


def check_values(count: int, subject: str, other_remedy: str = "", copies: int = 2) -> None:
    """Refuse more values than any variable may hold, or than fit in this machine's memory that many times over."""
    limit = _MOST_VALUES_IN_MEMORY
    # Windows has no sysconf.
    with suppress(AttributeError, ValueError):
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // (8 * copies))
    if count > limit:
        raise ValueError(
            f"{subject} exceed the limit of {limit:,} values in memory. Open NetCDF or Zarr with chunks={{}}"
            f"{other_remedy}."
        )
