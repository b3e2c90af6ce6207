"""The stretch of time that each forecast value stands for, and the same values over other stretches."""

from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._io.archives.joining import Joined
from hydroqr._io.options import Labelling

# A total since the issue wobbles by its packing. A fall of this share of the largest total is a reset instead.
_LARGEST_WOBBLE = 0.02


class Intervals(NamedTuple):
    """Those of some issues that have the same leads, in seconds after the issue."""

    issues: Ints
    columns: Ints
    starts: Ints
    ends: Ints
    running: np.ndarray
    """Where a value is a total that includes the one before it."""


def find_intervals(joined: Joined, labelling: Labelling, lone_length: int) -> list[Intervals]:
    """`lone_length` is how long a value stands for where nothing tells."""
    layouts = joined.stated if joined.starts is None else np.hstack([joined.stated, joined.starts])
    _, firsts, which = np.unique(layouts, axis=0, return_index=True, return_inverse=True)
    found = []
    for number, first in enumerate(firsts):
        columns = np.flatnonzero(joined.stated[first])
        leads = joined.leads[columns]
        if joined.starts is not None:
            starts, ends = joined.starts[first, columns], leads
        elif labelling == "accumulated":
            starts, ends = np.zeros_like(leads), leads
        else:
            gaps = _steps(leads, joined.leads, lone_length)
            starts, ends = (
                (leads, leads + np.append(gaps, gaps[-1])[: leads.size])
                if labelling == "start"
                else (leads - np.append(gaps[0], gaps)[: leads.size], leads)
            )
        kept = ends > np.maximum(starts, 0)
        starts, ends = starts[kept], ends[kept]
        running = np.diff(starts, prepend=starts[:1] - 1) == 0
        starts = np.where(running, np.roll(ends, 1), starts)
        found.append(Intervals(np.flatnonzero(which.ravel() == number), columns[kept], starts, ends, running))
    return found


def _steps(leads: Ints, all_leads: Ints, lone_length: int) -> Ints:
    """The steps between leads. They grow with the lead, so a step that is longer than a later one is a hole."""
    if leads.size == 1:
        return np.diff(all_leads).min(initial=lone_length if all_leads.size == 1 else 2**62, keepdims=True)
    gaps = np.diff(leads)
    if gaps.size > 1 and gaps[-1] > gaps[-2] and leads[-2] + gaps[-2] in all_leads:
        gaps[-1] = gaps[-2]
    return np.minimum.accumulate(gaps[::-1])[::-1]


def common_edges(intervals: list[Intervals]) -> Ints:
    """The starts of the result's leads, and the end of the last, which is always as long as the one before it."""
    edges = np.unique(np.concatenate([side for own in intervals for side in (own.starts, own.ends)]))
    if edges.size > 2 and edges[-1] - edges[-2] == edges[-2] - edges[-3]:
        return edges
    return np.append(edges, edges[-1:] + np.diff(edges[-2:]))


def on_edges(values: Any, intervals: list[Intervals], edges: Ints, summed: bool, subject: str) -> Any:
    """Totals are shared out evenly over the leads that they cover, and other values hold."""
    settings: dict[str, Any] = {"intervals": intervals, "edges": edges, "summed": summed, "subject": subject}
    if isinstance(values, np.ndarray):
        return _on_edges(values, **settings)
    chunks = (*values.chunks[:2], (edges.size - 1,), values.chunks[3])
    return values.map_blocks(_on_edges, chunks=chunks, meta=np.empty((0, 0, 0, 0)), **settings)


def _on_edges(
    values: Floats, *, intervals: list[Intervals], edges: Ints, summed: bool, subject: str, block_info: Any = None
) -> Floats:
    first, last = block_info[0]["array-location"][1] if block_info else (0, values.shape[1])
    result = np.full((*values.shape[:2], edges.size - 1, values.shape[3]), np.nan)
    gauges, members = np.arange(values.shape[0]), np.arange(values.shape[3])
    for own in intervals:
        own = own._replace(issues=own.issues[(first <= own.issues) & (own.issues < last)] - first)
        if not own.columns.size or not own.issues.size:
            continue
        amounts = values[np.ix_(gauges, own.issues, own.columns, members)]
        if own.running.any():
            amounts = _differences(amounts, own.running, subject)
        source = np.searchsorted(own.starts, edges[:-1], side="right") - 1
        cells = np.flatnonzero((source >= 0) & (edges[1:] <= own.ends[source]))
        shares = np.diff(edges)[cells] / (own.ends - own.starts)[source[cells]] if summed else np.ones(cells.size)
        result[np.ix_(gauges, own.issues, cells, members)] = amounts[:, :, source[cells]] * shares[:, None]
    return result


def _differences(totals: Floats, running: np.ndarray, subject: str) -> Floats:
    """The amounts that running totals add. They add up to the highest total, however it wobbles."""
    amounts = totals.copy()
    wobble = _LARGEST_WOBBLE * np.fmax.reduce(totals, axis=(1, 2, 3), keepdims=True)
    for run in np.split(np.arange(running.size), np.flatnonzero(~running)[1:]):
        highest = np.fmax.accumulate(totals[:, :, run], axis=2)
        if (highest - totals[:, :, run] > wobble).any():
            raise ValueError(
                f"{subject} is taken as a total since the issue, but it falls. If each value covers only the step "
                "before its lead, pass leads='end'. If the total starts anew every few hours, give the leads CF "
                "bounds, or have cfgrib keep stepRange."
            )
        amounts[:, :, run] = np.diff(np.where(np.isnan(totals[:, :, run]), np.nan, highest), axis=2, prepend=0)
    return amounts
