"""Warnings that depths may have been averaged where they should be summed, or the reverse."""

import numpy as np

from hydroqr._core.messages import warn
from hydroqr._io.curves.gridding import Group
from hydroqr._io.time.cadence import usual_interval

# A record with no more changes or rises than these shows no pattern.
_FEW_CHANGES, _FEW_RISES = 50, 5
# Rain is zero in at least this share of its readings, and a stage or a flow seldom is.
_DRY_SHARE = 0.6
# A running total falls only when it is reset, in under this share of its readings.
_RESET_SHARE = 0.005


def warn_of_doubtful_depths(group: Group, step: int) -> None:
    """Depths that are averaged but may be rain, or summed but may be a running total."""
    record, times = group.records[0], group.distinct_times
    if times.size < 2 or record.totals is not None:
        return
    is_resampled, is_open = usual_interval(times) != step, record.kind is None and "cell_methods" not in record.attrs
    if is_resampled and is_open and (group.unit in ("mm", "in") or _is_mostly_dry(group)):
        warn(
            f"{group.source}: {record.header!r} {f'is in {group.unit}' if group.unit else 'is mostly zero'}, and is "
            f"averaged like a stage. If it is rain, pass variables={{'rain': {record.header!r}}} to have it summed; "
            f"if not, totals={{{record.header!r}: 'none'}}."
        )
    elif group.summed and not group.is_lazy:
        depths = record.values[0][record.values[0] >= 0]
        changes = np.diff(depths)
        if changes.size <= _FEW_CHANGES or not (is_resampled or (changes == 0).any()):
            return
        if (changes < 0).mean() < _RESET_SHARE and (changes > 0).sum() > _FEW_RISES and (depths > 0).mean() > 0.5:
            warn(
                f"{group.source}: {record.header!r} hardly ever falls, like a running total, but is summed as an "
                "amount for each reading. If it is a running total, pass totals='running'; if not, totals='interval'."
            )


def _is_mostly_dry(group: Group) -> bool:
    values = group.records[0].values[0]
    return (
        group.unit is None
        and not group.is_lazy
        and (values > 0).sum() > _FEW_RISES
        and (values == 0).mean() > _DRY_SHARE
    )
