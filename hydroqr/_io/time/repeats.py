"""Stamps that occur more than once."""

from collections import Counter

import numpy as np

from hydroqr._core.messages import DAY, HOUR, counted, stamp_text
from hydroqr._core.types import Floats, Ints

_SUNDAY = 3  # 1 January 1970 was a Thursday.


def merge_repeats(times: Ints, values: Floats, firsts: Ints, policy: str, subject: str) -> tuple[Floats, Counter[str]]:
    """Give one value to each distinct stamp of sorted `times`, whose runs begin at `firsts`."""
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    present = ~np.isnan(values)
    counts = np.add.reduceat(present.astype(np.int64), firsts)
    # The tolerance lets a file in single precision overlap one in double.
    conflicts = high - low > 1e-6 * np.maximum(np.abs(low), np.abs(high))
    dropped = Counter({"repeat that agrees": int((counts[~conflicts] - 1).clip(0).sum())})
    if not conflicts.any():
        return high, +dropped
    if policy == "error":
        raise ValueError(_conflict_message(times[firsts][conflicts], low[conflicts], high[conflicts], subject))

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


def _conflict_message(times: Ints, low: Floats, high: Floats, subject: str) -> str:
    examples = "; ".join(f"{stamp_text(t)} has {a:g} and {b:g}" for t, a, b in zip(times[:3], low, high, strict=False))
    stamps = counted(times.size, "repeated time stamp")
    message = (
        f"{subject}: conflicting values at {stamps} ({examples}). "
        "Pass repeats='first', 'last', 'mean' or 'drop' to choose."
    )
    if ((times // DAY % 7 == _SUNDAY) & (times % DAY < 4 * HOUR)).all():
        return (
            f"{message} They fall early on a Sunday, when daylight saving ends: if the stamps are local time, pass "
            "the zone instead, as in timezone='Europe/Berlin'."
        )
    return f"{message} If the rows belong to different gauges, name the column of their ids with gauge=."
