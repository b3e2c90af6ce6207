"""Stamps that occur more than once."""

from collections import Counter

import numpy as np

from hydroqr._core.messages import DAY, HOUR, counted, stamp_text, warn
from hydroqr._core.types import Floats, Ints

_SUNDAY = 3  # 1 January 1970 was a Thursday.
_FEWEST_OF_A_SERIES, _SHARE_OF_A_SERIES = 12, 0.3
_SEVERAL_SERIES = (
    "So many conflicts mean that the rows hold several series. Name the column that tells them apart with gauge=, or "
    "head it 'parameter', 'member' or 'issue_time'. If they are times of day that were lost, export it again."
)


def merge_repeats(
    times: Ints, values: Floats, firsts: Ints, policy: str, subject: str, n_sources: int
) -> tuple[Floats, Counter[str]]:
    """Give one value to each distinct stamp of sorted `times`, whose runs begin at `firsts`."""
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    present = ~np.isnan(values)
    counts = np.add.reduceat(present.astype(np.int64), firsts)
    # The tolerance lets a file in single precision overlap one in double.
    conflicts = high - low > 1e-6 * np.maximum(np.abs(low), np.abs(high))
    dropped = Counter({"repeat that agrees": int((counts[~conflicts] - 1).clip(0).sum())})
    if not conflicts.any():
        return high, +dropped
    # Choosing among repeats suits a slip or a revision. It would mix up series that run side by side.
    are_series = n_sources == 1 and conflicts.sum() >= max(_FEWEST_OF_A_SERIES, _SHARE_OF_A_SERIES * (counts > 0).sum())
    stamps = times[firsts][conflicts]
    finding = _finding(stamps, low[conflicts], high[conflicts], subject)
    if policy == "error":
        raise ValueError(f"{finding} {_SEVERAL_SERIES if are_series else _remedy(stamps, n_sources)}")
    if are_series:
        warn(f"{finding} repeats={policy!r} makes one series of them. {_SEVERAL_SERIES}")

    position = np.arange(values.size)
    if policy == "first":
        chosen = values[np.minimum.reduceat(np.where(present, position, values.size - 1), firsts)]
    elif policy == "last":
        chosen = values[np.maximum.reduceat(np.where(present, position, 0), firsts)]
    elif policy == "mean":
        chosen = np.add.reduceat(np.where(present, values, 0), firsts) / counts.clip(1)
    else:
        chosen = np.full(firsts.size, np.nan)
    dropped[f"repeat that conflicts (repeats={policy!r})"] = int((counts[conflicts] - (policy != "drop")).sum())
    return np.where(conflicts, chosen, high), +dropped


def _finding(times: Ints, low: Floats, high: Floats, subject: str) -> str:
    examples = "; ".join(f"{stamp_text(t)} has {a:g} and {b:g}" for t, a, b in zip(times[:3], low, high, strict=False))
    return f"{subject}: conflicting values at {counted(times.size, 'repeated time stamp')} ({examples})."


def _remedy(times: Ints, n_sources: int) -> str:
    choice = "Pass repeats='first', 'last', 'mean' or 'drop' to choose."
    if ((times // DAY % 7 == _SUNDAY) & (times % DAY < 4 * HOUR)).all():
        return (
            f"{choice} They fall early on a Sunday, when daylight saving ends: if the stamps are local time, pass "
            "the zone instead, as in timezone='Europe/Berlin'."
        )
    if n_sources == 1:
        return f"{choice} If the rows belong to different gauges, name the column of their ids with gauge=."
    return (
        "If one source revises another, pass repeats='first' or 'last' to choose. If they are different gauges, pass "
        "a mapping from ids to paths; if they are forecasts, give each its issue_time."
    )
