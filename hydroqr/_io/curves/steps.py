"""The step of the curves and the start of their day, where the caller leaves them to the sources."""

from collections.abc import Mapping, Sequence

import numpy as np

from hydroqr._core.messages import DAY, HOUR, MINUTE, duration_text, listing, time_of_day_text, warn
from hydroqr._io import limits
from hydroqr._io.curves.gridding import Group
from hydroqr._io.curves.variables import main_variable
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents
from hydroqr._io.time.cadence import is_daily, is_regular, short_interval

# Stamps are rounded to this before their time of day is compared, so that a logger's drift does not count.
_PHASE_RESOLUTION = 5 * MINUTE


def settle_steps(
    variables: Mapping[str, Sequence[Group]], sources: Sequence[Contents], options: ReadOptions
) -> tuple[int, int]:
    """The step and the start of the day, in seconds. The main variable decides what nothing states."""
    groups = [group for alike in variables.values() for group in alike]
    step = options.step or shared([source.step for source in sources])
    _refuse_coarse_records(groups, may_be_one_day=shared([source.step for source in sources]) == DAY)

    main = variables[main_variable({name: alike[0].records for name, alike in variables.items()})]
    timed = [group for group in main if _has_a_step(group)] or [group for group in groups if _has_a_step(group)]
    finest = min(timed or groups, key=_own_step)
    step = step or _own_step(finest)
    day_start = shared([source.day_start for source in sources]) if options.day_start is None else options.day_start
    if day_start is None:
        day_start = (_phase(finest, step) or 0) if HOUR < step == _own_step(finest) else 0

    daily = [group for group in groups if group.daily_times is not None]
    if step == DAY:
        _check_day_starts(daily, day_start)
    elif daily:
        _check_daily_among_finer(daily, step, all_daily=all(is_daily(group.distinct_times) for group in groups))
    return step, day_start


def shared(values: Sequence[int | None]) -> int | None:
    """The value on which all sources agree, if there is one."""
    return values[0] if len(set(values)) == 1 else None


def _has_a_step(group: Group) -> bool:
    return limits.why_too_coarse(group.distinct_times) is None


def _own_step(group: Group) -> int:
    """An hour, unless the readings keep to a longer step that divides a day."""
    times = group.distinct_times
    if group.daily_times is not None:
        return DAY
    interval = short_interval(times) if is_regular(times) else HOUR
    if group.summed and group.lengths is not None:
        interval = int(group.lengths[group.lengths > 0].min(initial=interval))
    return interval if interval % HOUR == 0 and DAY % interval == 0 else HOUR


def _phase(group: Group, step: int) -> int | None:
    """How long after a multiple of `step` most stamps fall; None where they keep to no such time."""
    times = group.distinct_times if group.daily_times is None else group.daily_times
    rounded = (times + _PHASE_RESOLUTION // 2) // _PHASE_RESOLUTION * _PHASE_RESOLUTION
    phases, counts = np.unique(rounded % step, return_counts=True)
    return int(phases[counts.argmax()]) if counts.max() > times.size / 2 else None


def _refuse_coarse_records(groups: Sequence[Group], may_be_one_day: bool) -> None:
    coarse = []
    for group in groups:
        limits.check_strays(group.distinct_times, group.source)
        is_one_interval = group.distinct_times.size == 1 and group.lengths is not None and 0 < group.lengths[0] <= DAY
        if not (may_be_one_day or is_one_interval) and (reason := limits.why_too_coarse(group.distinct_times)):
            coarse.append((group, reason))
    if not coarse:
        return
    group, reason = coarse[0]
    if len(coarse) == len(groups):
        raise ValueError(
            f"{group.source}: {reason}, but the longest step that works is one day. Use the daily, hourly or "
            "instantaneous record of the gauge."
        )
    gauges = dict.fromkeys(gauge for group, _ in coarse for gauge in group.gauges)
    warn(f"{group.source}: {group.records[0].name!r} has under one reading a day at {listing(gauges)}: {reason}.")


def _check_day_starts(daily: Sequence[Group], day_start: int) -> None:
    """A daily value put in a day that ends before its own does would be known too early."""
    for group in daily:
        phase = _phase(group, DAY)
        if phase is None or phase == day_start % DAY:
            continue
        finding = (
            f"{group.source}: the days of {group.records[0].name!r} at {listing(group.gauges, 3)} start at "
            f"{time_of_day_text(phase)}, and those of the curves at {time_of_day_text(day_start)}"
        )
        if group.is_total:
            raise ValueError(
                f"{finding}, and a daily total cannot be split between two days. Pass "
                f"day_start={time_of_day_text(phase)!r}, or correct its stamps if they do not mark the start of its "
                "day."
            )
        warn(f"{finding}. Each value is put in the day in which its stamp falls.")


def _check_daily_among_finer(daily: Sequence[Group], step: int, all_daily: bool) -> None:
    if all_daily:
        raise ValueError(
            f"{daily[0].source} holds daily data, which cannot be cut into steps of {duration_text(step)}. Leave step= "
            "out, or use the hourly record of the gauge."
        )
    group = next((group for group in daily if group.is_total), daily[0])
    finding = f"{group.source}: {group.records[0].name!r} is daily at {listing(group.gauges, 3)}"
    if group.is_total:
        raise ValueError(
            f"{finding}, and a daily total does not tell how much fell in each step of {duration_text(step)}. Pass "
            "step='1D' to make everything daily, or leave it out with variables=."
        )
    warn(f"{finding}, so it fills one step of each day. Pass step='1D' to make everything daily.")
