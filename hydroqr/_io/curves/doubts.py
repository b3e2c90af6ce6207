"""Depths that may be averaged where they should be summed, or summed where they are running totals."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import HOUR, MINUTE, duration_text, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.quantities import RAIN, is_summed, names_running_total, words_of
from hydroqr._io.records import RawRecord
from hydroqr._io.time.cadence import usual_interval
from hydroqr._io.values.rain_checks import impossible_total, in_millimetres, is_rate, judge_record

# A record with no more wet readings than these shows no pattern.
_FEW_WET = 5
# Rain is zero in at least this share of its readings, and a stage or a flow seldom is.
_DRY_SHARE = 0.6
_WINDOW = re.compile(r"(?<![\d.])(\d\d?) ?(h|hrs?|hours?|horas?|heures?|std|min)\b")


class TotalsCheck(NamedTuple):
    """How to test one variable's rain, gauge by gauge. It travels with the tasks of a lazy record."""

    name: str
    unit: str | None
    may_convert: bool
    """Whether the source leaves it open what the amounts are."""
    is_named_running: bool

    @classmethod
    def of(cls, record: RawRecord) -> "TotalsCheck | None":
        """None where the variable is no rain, or the caller has said what it holds."""
        if record.kind != RAIN or record.is_vouched_for:
            return None
        unit = record.attrs.get("units")
        may_convert = is_summed(RAIN, record.attrs) and record.ends is None and "cell_methods" not in record.attrs
        return cls(record.name, unit, may_convert, may_convert and names_running_total(record.description))

    def of_readings(self, times: Ints, values: Floats) -> tuple[bool, str | None]:
        """Whether to read the values as a running total, and any warning."""
        known = ~np.isnan(values)
        millimetres = 0 if is_rate(self.unit) else in_millimetres(self.unit)
        is_running, is_in_doubt = judge_record(times[known], values[known], millimetres, self.is_named_running)
        running, interval = (f"totals={{{self.name!r}: {word!r}}}" for word in ("running", "interval"))
        if is_running and self.may_convert:
            doubt = (
                f"hardly ever falls, so it is read as a running total, whose rises are the rain. Pass "
                f"totals='running' to confirm that, or {interval} if each value is an amount"
            )
            return True, doubt if is_in_doubt else None
        if not (is_running or is_in_doubt):
            return False, None
        if is_rate(self.unit):
            return False, (
                f"hardly ever falls, like a running total, but its unit {self.unit!r} is a rate. If it is a running "
                f"total, correct the unit; if not, pass totals={{{self.name!r}: 'none'}}"
            )
        return False, (
            f"hardly ever falls, like a running total, but is summed as an amount for each reading. If it is a running "
            f"total, pass {running}; if not, {interval}"
        )

    def of_steps(self, steps: Floats, step: int) -> str | None:
        depths = steps * in_millimetres(self.unit) * (step if is_rate(self.unit) else 1)
        total = impossible_total(depths, step * np.arange(steps.size + 1))
        return total and (
            f"comes to {total}. Check its unit, state a code for no data with missing=, or pass "
            f"totals={{{self.name!r}: 'running'}} if it is a running total"
        )


def warn_of_rain(name: str, doubts: dict[str, tuple[str, str]]) -> None:
    """Say each kind of doubt once. `doubts` gives the source and the words for each gauge."""
    kinds = Counter(words[:8] + words[-30:] for _, words in doubts.values())
    for gauge, (source, words) in doubts.items():
        if count := kinds.pop(words[:8] + words[-30:], 0):
            warn(f"{source}: {name!r} at {gauge!r}{f' and {count - 1} more' * (count > 1)} {words}.")


def warn_of_doubtful_depths(record: RawRecord, times: Ints, step: int) -> None:
    """Depths that are averaged but may be rain, or are summed although they overlap. `times` are sorted."""
    if times.size < 2 or record.totals is not None or "cell_methods" in record.attrs:
        return
    interval, unit = usual_interval(times), record.attrs.get("units")
    if interval != step and record.kind is None and (unit in ("mm", "in") or _is_mostly_dry(record)):
        warn(
            f"{record.source}: {record.header!r} {f'is in {unit}' if unit else 'is mostly zero'}, and is "
            f"averaged like a stage. If it is rain, pass variables={{'rain': {record.header!r}}} to have it summed; "
            f"if not, totals={{{record.header!r}: 'none'}}."
        )
    elif record.kind == RAIN and is_summed(RAIN, record.attrs):
        window = _WINDOW.search(" ".join(words_of(record.description)))
        if window and (length := int(window[1]) * (MINUTE if window[2] == "min" else HOUR)) >= 2 * interval:
            warn(
                f"{record.source}: {record.header!r} seems to cover {duration_text(length)}, but comes every "
                f"{duration_text(interval)}, so its sum counts the same rain several times. Leave it out with "
                f"variables=, or pass totals={{{record.name!r}: 'interval'}} if the amounts do not overlap."
            )


def _is_mostly_dry(record: RawRecord) -> bool:
    if "units" in record.attrs or not isinstance(record.values, np.ndarray):
        return False
    return bool((record.values[0] > 0).sum() > _FEW_WET and (record.values[0] == 0).mean() > _DRY_SHARE)
