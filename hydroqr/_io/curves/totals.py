"""Running totals, tips of a bucket and totals since the reading before, as an amount for each equal interval."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import DAY, HOUR, MINUTE, counted, duration_text, stamp_text, warn
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import OTHER, RAIN
from hydroqr._io.records import END, INTERVAL, RUNNING, SINCE_PREVIOUS, TIPS, RawRecord
from hydroqr._io.time.cadence import LATEST, LONGEST_DAY, SHORTEST_DAY, is_regular, usual_interval
from hydroqr._io.time.repeats import merge_repeats
from hydroqr._io.time.resampling import steps_reached
from hydroqr._io.values.missing_codes import blank_codes
from hydroqr._io.values.rain_checks import changes_between, daily_resets, follows_a_reset

# A running total may fall by this many of its smallest rises, or by this share, without having been emptied.
_NOISE, _NOISE_SHARE = 3, 0.02
_MANY_DROPS = 5
# 400 MB for each array of them.
_MOST_INTERVALS = 50_000_000
HOW_TOTALS_FELL = {
    SINCE_PREVIOUS: "each total fell evenly since the reading before",
    TIPS: "each amount fell at its stamp, and it was dry between",
    RUNNING: "it is a running total, whose rises are the amounts",
}


class Amounts(NamedTuple):
    """The amounts between consecutive `edges`, and how many readings were dropped, by reason."""

    edges: Ints
    values: Floats
    dropped: Counter[str]


def amounts_per_interval(records: Sequence[RawRecord], options: ReadOptions) -> RawRecord:
    """One gauge's totals, of one kind and in one unit, as a record of equal intervals stamped at their starts."""
    first = records[0]
    stated = [record.times for record in records if record.ends is not None and record.totals == RUNNING]
    times, values, dropped = _joined(records, options)
    subject = f"{first.source}: {first.header!r} at {first.gauges[0]!r}"
    resets = np.unique(np.concatenate(stated)) if stated else None
    amounts = to_amounts(times, values, str(first.totals), resets, subject, options)
    return replace(
        first,
        times=amounts.edges[:-1],
        ends=None,
        values=amounts.values[None],
        stamps_at=END,
        totals=INTERVAL,
        dropped=sum((record.dropped for record in records), dropped + amounts.dropped),
        flags=sum((record.flags for record in records), Counter[str]()),
        assumed=(*first.assumed, HOW_TOTALS_FELL[str(first.totals)]),
    )


def to_amounts(
    times: Ints, values: Floats, totals: str, resets: Ints | None, subject: str, options: ReadOptions
) -> Amounts:
    """Totals that end at sorted, distinct stamps. `resets` are when a running total starts anew, if that is stated."""
    dropped = Counter[str]()
    unseen = _unseen(times, values, options.max_gap, totals == TIPS)
    if totals in (RUNNING, TIPS) and (known := ~np.isnan(values)).any():
        times, values = times[known], values[known]
    regular = totals != TIPS and is_regular(times)
    interval = usual_interval(times) if regular else 0

    starts = times - 1
    if totals == RUNNING:
        resets = daily_resets(times, values) if resets is None else resets
        if (before := resets[(resets < times[0]) & (resets >= times[0] - LATEST * interval)]).size:
            times, values = np.append(before[-1], times), np.append(0, values)
        is_fresh = follows_a_reset(times, resets)
        found = changes_between(values[:-1][~is_fresh[1:]], values[1:][~is_fresh[1:]])
        if found.drops >= _MANY_DROPS and found.drops > found.rises / 2 and found.drops > found.wet / 4:
            warn(
                f"{subject} is read as a running total, but falls about as often as it rises. If each value is an "
                "amount, pass totals='interval'."
            )
        values, n_hidden = _rises(values, is_fresh)
        dropped += Counter({"interval in which the total was reset": n_hidden})
        times, starts, values = (times[1:], times[:-1], values[1:]) if times.size > 1 else (times, starts, values)
        # A counter that logs at odd times does so when it tips.
        starts = starts if regular else times - 1
    elif totals != TIPS:
        starts = np.append(times[0] - max(interval, 1), times[:-1])

    longest = max(LONGEST_DAY if options.step == DAY else SHORTEST_DAY, LATEST * interval)
    if (untimed := (times - starts > longest) & (values > 0)).any():
        values[untimed] = np.nan
        dropped["total over a long gap"] = int(untimed.sum())
        remedy = " If it fell at the stamp, pass totals='tips'." * (totals != RUNNING)
        warn(
            f"{subject} has {counted(untimed.sum(), 'total')} over a day or more, now missing, since that does not "
            f"tell when the rain fell.{remedy}"
        )

    edges = _edges(times, starts, interval, options, subject)
    amounts = _between(edges, starts, times, values)
    starts, ends = np.clip(unseen[:, np.diff(unseen, axis=0)[0] > LATEST * interval], edges[0], edges[-1])
    if (inside := ends > starts).any():
        gaps = _between(edges, starts[inside], ends[inside], np.full(inside.sum(), np.nan))
        amounts = np.where(amounts > 0, amounts, amounts + gaps)
    return Amounts(edges, amounts, dropped)


def _joined(records: Sequence[RawRecord], options: ReadOptions) -> tuple[Ints, Floats, Counter[str]]:
    """The sorted, distinct stamps and their values, without codes for no data."""
    dropped, parts = Counter[str](), []
    for record in records:
        times = record.times if record.ends is None else np.maximum(record.times, record.ends)
        values = record.values[0].astype(np.float64)
        dropped += blank_codes(
            values, options.missing_numbers, OTHER if record.totals == RUNNING else RAIN, record.has_own_code
        )
        if record.totals == TIPS:
            # In a downpour a bucket tips twice within one stamp.
            times, which = np.unique(times, return_inverse=True)
            values = np.where(np.bincount(which, ~np.isnan(values)), np.bincount(which, np.nan_to_num(values)), np.nan)
        parts.append((times, values))
    times, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times, firsts = times[order], np.unique(times[order], return_index=True)[1]
    subject = f"{records[0].source}: {records[0].name!r} at gauge {records[0].gauges[0]!r}"
    values, repeats = merge_repeats(times, values[order], firsts, options.repeats, subject, len(records))
    return times[firsts], values, dropped + repeats


def _unseen(times: Ints, values: Floats, max_gap: int | None, are_tips: bool) -> Ints:
    """The starts and ends of the stretches between readings that cannot be taken as dry."""
    blank = np.isnan(values)
    # Many blanks only fill the rows of another column, but a few among tips mark outages.
    if blank.mean() >= 0.5 or not are_tips:
        times, blank = times[~blank], blank[~blank]
    unseen = blank[:-1] | blank[1:] | (np.diff(times) > (np.inf if max_gap is None else max_gap))
    return np.array([times[:-1][unseen], times[1:][unseen]])


def _rises(totals: Floats, is_fresh: Bools) -> tuple[Floats, int]:
    """How much a running total rose up to each reading, and how many rises a reset has hidden.

    A total that `is_fresh` has started from zero since the reading before.
    """
    totals = totals.copy()
    # One low reading between two that carry on from each other is a dropout, and no reset.
    is_low = (totals[1:-1] < totals[:-2]) & (totals[2:] >= totals[:-2]) & ~is_fresh[1:-1] & ~is_fresh[2:]
    totals[1:-1][is_low] = totals[:-2][is_low]
    changes = np.diff(totals, prepend=totals[0])
    noise = _NOISE * changes[changes > 0].min() if (changes > 0).any() else 0
    is_emptied = changes < -np.maximum(noise, _NOISE_SHARE * np.abs(totals))
    resets = np.flatnonzero(is_emptied | ((changes < 0) & (totals == 0)) | is_fresh)
    rises = np.concatenate([np.diff(np.maximum.accumulate(run), prepend=np.nan) for run in np.split(totals, resets)])
    from_zero = resets[(totals[resets] == 0) | is_fresh[resets]]
    rises[from_zero] = totals[from_zero].clip(0)
    return rises, int(np.isnan(rises[resets]).sum())


def _edges(ends: Ints, starts: Ints, interval: int, options: ReadOptions, subject: str) -> Ints:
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
            f"{subject}: its totals reach from {stamp_text(starts[0])} to {stamp_text(ends[-1])}, which is more than "
            f"the limit of {_MOST_INTERVALS:,} steps of {duration_text(length)}. Check those dates, or use a "
            "longer step=."
        )
    return origin + length * np.arange(first, last + 1)


def _between(edges: Ints, starts: Ints, ends: Ints, amounts: Floats) -> Floats:
    """Share out amounts that fell evenly over their spans. An interval that meets an unknown amount is NaN."""
    span, slot = steps_reached(np.searchsorted(edges, starts, "right") - 1, np.searchsorted(edges, ends, "left") - 1)
    overlap = np.minimum(ends[span], edges[slot + 1]) - np.maximum(starts[span], edges[slot])
    return np.bincount(slot, amounts[span] * (overlap / (ends - starts)[span]), edges.size - 1).astype(float)
