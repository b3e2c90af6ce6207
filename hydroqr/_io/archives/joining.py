"""The archives of one variable, from any number of sources, as one array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydroqr._core.messages import stamp_text, warn
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._io import limits
from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import RAIN
from hydroqr._io.values.chunking import in_whole_issues
from hydroqr._io.values.missing_codes import CODE_REASON, blank_codes
from hydroqr._units.conversion import conversion

# Packing leaves a dry forecast a little below zero. Codes for no data lie at -1 and beyond.
_LOWEST_DRY_VALUE = -0.5


@dataclass
class Joined:
    """`values` is over (gauge, issue, lead, member), and `stated` tells which leads each issue has."""

    gauges: list[str]
    issues: Ints
    leads: Ints
    members: list[Any]
    values: Any
    stated: Bools
    starts: Ints | None


def join(parts: Sequence[RawArchive], options: ReadOptions) -> Joined:
    """On all the parts' gauges, issues, leads and members, and in the first one's unit."""
    gauges = list(dict.fromkeys(gauge for part in parts for gauge in part.gauges))
    members = list(dict.fromkeys(member for part in parts for member in part.members))
    issues, leads = (np.unique(np.concatenate([getattr(part, axis) for part in parts])) for axis in ("times", "leads"))
    shape = (len(gauges), issues.size, leads.size, len(members))
    axes = [pd.Index(gauges), pd.Index(issues), pd.Index(leads), pd.Index(members)]
    places = [
        [
            axis.get_indexer(pd.Index(own))
            for axis, own in zip(axes, (p.gauges, p.times, p.leads, p.members), strict=True)
        ]
        for p in parts
    ]
    stated = np.zeros(shape[1:3], bool)
    starts = np.zeros(shape[1:3], np.int64)
    for part, (_, issue, lead, _) in zip(parts, places, strict=True):
        stated[np.ix_(issue, lead)] = True
        if part.starts is not None:
            starts[np.ix_(issue, lead)] = part.starts

    arrays = [_cleaned(part, parts[0], options) for part in parts]
    values = _stacked(arrays, places, shape)
    if values is None:
        limits.check_archive_size(shape, parts[0].source)
        values = np.full(shape, np.nan)
        for part, array, place in zip(parts, arrays, places, strict=True):
            _fill(values, part, np.asarray(array), place, options.repeats)
    return Joined(gauges, issues, leads, members, values, stated, None if parts[0].starts is None else starts)


def spread(values: Any, positions: Ints, size: int, axis: int) -> Any:
    """The values at their positions along a longer axis, and NaN between."""
    if np.array_equal(positions, np.arange(size)):
        return values
    taken = np.full(size, -1)
    taken[positions] = np.arange(len(positions))
    absent = (taken < 0).reshape([-1 if i == axis else 1 for i in range(values.ndim)])
    return np.where(absent, np.nan, values[(slice(None),) * axis + (taken.clip(0),)])


def _cleaned(part: RawArchive, first: RawArchive, options: ReadOptions) -> Any:
    try:
        factor, offset = conversion(part.attrs.get("units"), first.attrs.get("units"))
    except ValueError as error:
        raise ValueError(f"{part.source}: {part.name!r} changes its unit. {error}") from None
    settings = (f"{part.source}: {part.name!r}", options.missing_numbers, part.kind, part.has_own_code, factor, offset)
    if isinstance(part.values, np.ndarray):
        return _clean(part.values, *settings)
    return part.values.map_blocks(_clean, *settings, meta=np.empty((0, 0, 0, 0)))


def _clean(
    values: np.ndarray,
    subject: str,
    codes: Sequence[float] | None,
    kind: str | None,
    has_own_code: bool,
    factor: float,
    offset: float,
) -> Floats:
    # Codes are told from their neighbours in time, so the lead goes last.
    series = np.array(values.swapaxes(2, 3), np.float64, order="C")
    if kind == RAIN:
        series[(series < 0) & (series > _LOWEST_DRY_VALUE)] = 0
    found = {reason for gauge in series for reason in blank_codes(gauge.reshape(-1), codes, kind, has_own_code)}
    if found and codes is None:
        warn(
            f"{subject} holds codes for no data ({', '.join(sorted(found)[:6]).replace(CODE_REASON, '')}), which are "
            "now missing. Pass missing=[...] to state the codes, or missing=[] for none."
        )
    return series.swapaxes(2, 3) * factor + offset


def _stacked(arrays: list[Any], places: list[list[Ints]], shape: tuple[int, ...]) -> Any:
    """Lazy parts that follow each other along one axis, still lazy; None where they do not."""
    if any(isinstance(array, np.ndarray) for array in arrays):
        return None
    if any(np.unique(own).size < own.size for place in places for own in place):
        return None
    along = next((axis for axis, size in enumerate(shape) if sum(len(p[axis]) for p in places) == size), None)
    if along is None:
        return None
    for axis in {*range(len(shape))} - {along}:
        arrays = [spread(array, place[axis], shape[axis], axis) for array, place in zip(arrays, places, strict=True)]
    order = np.concatenate([place[along] for place in places])
    return in_whole_issues(spread(np.concatenate(arrays, axis=along), order, shape[along], along))


def _fill(values: Floats, part: RawArchive, array: Floats, place: list[Ints], repeats: str) -> None:
    gauge, issue, lead, member = place
    if any(np.unique(own).size < own.size for own in (lead, member)):
        raise ValueError(f"{part.source}: a lead or a member of {part.name!r} occurs twice. Drop the repeat.")
    # An issue that a source holds twice is placed twice.
    passes = pd.Series(issue).groupby(issue).cumcount().to_numpy() if issue.size > 1 else np.zeros(1, int)
    for rows in (passes == number for number in range(passes.max() + 1)):
        where, new = np.ix_(gauge, issue[rows], lead, member), array if rows.all() else array[:, rows]
        old = values[where]
        conflicts = np.abs(new - old) > 1e-6 * np.abs(old)
        if conflicts.any() and repeats not in ("first", "last"):
            issued = part.times[rows][conflicts.any(axis=(0, 2, 3)).argmax()]
            raise ValueError(
                f"{part.source}: the forecast of {part.name!r} issued at {stamp_text(issued)} comes twice, with "
                "conflicting values. If the files are different members, give each its 'member'; if they are for "
                "different gauges, pass a mapping from ids to paths. If one revises the other, pass repeats='first' "
                "or 'last' to choose."
            )
        values[where] = np.where(np.isnan(old) | (conflicts & (repeats == "last")), new, old)
