"""Running totals, tips of a bucket and totals since the reading before, as an amount for each equal interval."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydroqr._core.messages import DAY, HOUR, MINUTE, counted, duration_text, stamp_text, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import END, INTERVAL, RUNNING, TIPS, RawRecord
from hydroqr._io.time.cadence import LATEST, LONGEST_DAY, SHORTEST_DAY, is_regular, usual_interval
from hydroqr._io.time.repeats import merge_repeats
from hydroqr._io.time.resampling import steps_reached
from hydroqr._io.values.missing_codes import blank_codes

# A running total may fall by this many of its smallest rises without having been emptied.
_NOISE = 3
# 400 MB for each array of them.
_MOST_INTERVALS = 50_000_000
_HOW = {
    TIPS: "each amount fell at its stamp, and it was dry between",
    RUNNING: "it is a running total, whose rises are the amounts",
}


def amounts_per_interval(records: Sequence[RawRecord], options: ReadOptions) -> RawRecord:
    """One gauge's totals, of one kind and in one unit, as a record of equal intervals stamped at their starts."""
    first = records[0]
    times, values, dropped = _joined(records, options)
    unseen = _unseen(times, values, options.max_gap, first.totals == TIPS)
    if first.totals in (RUNNING, TIPS) and (known := ~np.isnan(values)).any():
        times, values = times[known], values[known]
    regular = first.totals != TIPS and is_regular(times)
    interval = usual_interval(times) if regular else 0

    starts = times - 1
    if first.totals == RUNNING:
        values, resets = _rises(values)
        dropped += Counter({"interval in which the total was reset": resets})
        times, starts, values = (times[1:], times[:-1], values[1:]) if times.size > 1 else (times, starts, values)
        # A counter that logs at odd times does so when it tips.
        starts = starts if regular else times - 1
    elif first.totals != TIPS:
        starts = np.append(times[0] - max(interval, 1), times[:-1])

    longest = max(LONGEST_DAY if options.step == DAY else SHORTEST_DAY, LATEST * interval)
    if (untimed := (times - starts > longest) & (values > 0)).any():
        values[untimed] = np.nan
        dropped["total over a long gap"] = int(untimed.sum())
        warn(
            f"{first.source}: {first.header!r} at {first.gauges[0]!r} has {counted(untimed.sum(), 'total')} over a day "
            "or more, now missing, since that does not tell when the rain fell. If it fell at the stamp, pass "
            "totals='tips'."
        )

    edges = _edges(times, starts, interval, options, first.source)
    amounts = _between(edges, starts, times, values)
    starts, ends = np.clip(unseen[:, np.diff(unseen, axis=0)[0] > LATEST * interval], edges[0], edges[-1])
    if (inside := ends > starts).any():
        gaps = _between(edges, starts[inside], ends[inside], np.full(inside.sum(), np.nan))
        amounts = np.where(amounts > 0, amounts, amounts + gaps)
    return replace(
        first,
        times=edges[:-1],
        values=amounts[None],
        stamps_at=END,
        totals=INTERVAL,
        dropped=sum((record.dropped for record in records), dropped),
        flags=sum((record.flags for record in records), Counter[str]()),
        assumed=(*first.assumed, _HOW.get(str(first.totals), "each total fell evenly since the reading before")),
    )


def _joined(records: Sequence[RawRecord], options: ReadOptions) -> tuple[Ints, Floats, Counter[str]]:
    """The sorted, distinct stamps and their values, without codes for no data."""
    dropped, parts = Counter[str](), []
    for record in records:
        times, values = record.times, record.values[0].astype(np.float64)
        dropped += blank_codes(values, options.missing_numbers, never_negative=record.totals != RUNNING)
        if record.totals == TIPS:
            # In a downpour a bucket tips twice within one stamp.
            times, which = np.unique(times, return_inverse=True)
            values = np.where(np.bincount(which, ~np.isnan(values)), np.bincount(which, np.nan_to_num(values)), np.nan)
        parts.append((times, values))
    times, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times, firsts = times[order], np.unique(times[order], return_index=True)[1]
    subject = f"{records[0].source}: {records[0].name!r} at gauge {records[0].gauges[0]!r}"
    values, repeats = merge_repeats(times, values[order], firsts, options.repeats, subject)
    return times[firsts], values, dropped + repeats


def _unseen(times: Ints, values: Floats, max_gap: int | None, are_tips: bool) -> Ints:
    """The starts and ends of the stretches between readings that cannot be taken as dry."""
    blank = np.isnan(values)
    # Many blanks only fill the rows of another column, but a few among tips mark outages.
    if blank.mean() >= 0.5 or not are_tips:
        times, blank = times[~blank], blank[~blank]
    unseen = blank[:-1] | blank[1:] | (np.diff(times) > (np.inf if max_gap is None else max_gap))
    return np.array([times[:-1][unseen], times[1:][unseen]])


def _rises(totals: Floats) -> tuple[Floats, int]:
    """How much a running total rose up to each reading, and how many rises a reset has hidden."""
    totals = totals.copy()
    # One low reading between two that carry on from each other is a dropout, and no reset.
    dropouts = 1 + np.flatnonzero((totals[1:-1] < totals[:-2]) & (totals[2:] >= totals[:-2]))
    totals[dropouts] = totals[dropouts - 1]
    changes = np.diff(totals, prepend=totals[0])
    noise = _NOISE * changes[changes > 0].min() if (changes > 0).any() else 0
    resets = np.flatnonzero((changes < -noise) | ((changes < 0) & (totals == 0)))
    rises = np.concatenate([np.diff(np.maximum.accumulate(run), prepend=np.nan) for run in np.split(totals, resets)])
    rises[resets[totals[resets] == 0]] = 0
    return rises, int(np.isnan(rises[resets]).sum())


def _edges(ends: Ints, starts: Ints, interval: int, options: ReadOptions, source: str) -> Ints:
    """The logger's own intervals if it keeps to them, and else ones that nest in the steps of the curves."""
    if interval >= MINUTE and not ((ends - ends[0]) % interval).any():
        length, origin = interval, int(ends[0])
    elif interval >= SHORTEST_DAY:
        length, origin = DAY, int(ends[0] + HOUR // 2) // HOUR * HOUR
    else:
        length, origin = math.gcd(HOUR, options.step or HOUR, options.day_start or 0), 0
    first, last = (starts[0] - origin) // length, -((origin - ends[-1]) // length)
    if last - first > _MOST_INTERVALS:
        raise ValueError(
            f"{source}: its totals reach from {stamp_text(starts[0])} to {stamp_text(ends[-1])}, which is more than "
            f"the limit of {_MOST_INTERVALS:,} steps of {duration_text(length)}. Check those dates, or use a "
            "longer step=."
        )
    return origin + length * np.arange(first, last + 1)


def _between(edges: Ints, starts: Ints, ends: Ints, amounts: Floats) -> Floats:
    """Share out amounts that fell evenly over their spans. An interval that meets an unknown amount is NaN."""
    span, slot = steps_reached(np.searchsorted(edges, starts, "right") - 1, np.searchsorted(edges, ends, "left") - 1)
    overlap = np.minimum(ends[span], edges[slot + 1]) - np.maximum(starts[span], edges[slot])
    return np.bincount(slot, amounts[span] * (overlap / (ends - starts)[span]), edges.size - 1).astype(float)
