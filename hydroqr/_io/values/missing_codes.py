"""Numbers such as -9999 that stand for a missing reading without the source saying so."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from hydroqr._core.types import Bools, Floats
from hydroqr._io.quantities import DISCHARGE, RAIN, STAGE

CODE_REASON = "missing-value code "

_NEGATIVE = [99, 99.9, 99.99, 777, 888, 998, 999, 999.9, 999.99, 999.999, 7777, 8888, 9998, 9999, 9999.9, 9999.99]
_NEGATIVE += [32767, 32768, 99999, 99999.9, 999999, 9999999, 99999999, 999999999, 2147483647]
_POSITIVE = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 32767, 65535, 99999, 99999.9, 999999]
_POSITIVE += [9999999, 99999999, 999999999]
NEGATIVE_CODES = [-code for code in _NEGATIVE]
_CODES = np.array(NEGATIVE_CODES + _POSITIVE)
# Fill values such as 1e20 and 9.97e36, and infinities.
_BEYOND_ANY_READING = 1e15
_NEIGHBOURS, _FEWEST_READINGS = 4, 10


def blank_codes(values: Floats, stated: Sequence[float] | None, kind: str | None, has_own_code: bool) -> Counter[str]:
    """Set the codes in one gauge's readings to NaN, in place, and count them. `stated` replaces the usual codes."""
    size = np.abs(values)
    found = size >= _BEYOND_ANY_READING
    if stated is not None:
        found |= is_among(values, stated)
    else:
        if kind == RAIN:
            found |= values < 0
        large = np.flatnonzero((size >= np.abs(_CODES).min()) & ~found)
        suspects = np.zeros(values.size, bool)
        suspects[large] = is_among(values[large], _CODES)
        if suspects.any():
            found |= _out_of_place(np.where(found, np.nan, values), suspects, has_own_code)
        if kind in (DISCHARGE, STAGE, None) and (below := (values < 0) & ~found).any():
            found |= below & _is_lone_negative(values[below], values[(values >= 0) & ~found], kind)
    if not found.any():
        return Counter()
    codes, counts = np.unique(values[found], return_counts=True)
    values[found] = np.nan
    return Counter({f"{CODE_REASON}{code:.7g}": int(count) for code, count in zip(codes, counts, strict=True)})


def is_among(values: Floats, codes: Collection[float]) -> Bools:
    # Single precision, since -999.9 has often been stored in it.
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(list(codes), np.float32))


def _is_lone_negative(below: Floats, others: Floats, kind: str | None) -> bool:
    """Whether a river's only value below zero is a code such as -1: one that gets there has other such values too."""
    code = float(below[0])
    if np.ptp(below) or others.size < _FEWEST_READINGS or not (code.is_integer() or is_among(below, [-9.9, -9.99])[0]):
        return False
    if others.min() == 0 and below.size < 3:
        return False
    # A stage in whole centimetres can touch -1 and no more.
    return bool(
        kind == DISCHARGE or (others % 1 > 0).mean() > 0.5 or others.min() > 3 * np.median(np.abs(np.diff(others))) + 1
    )


def _out_of_place(values: Floats, suspects: Bools, has_own_code: bool) -> Bools:
    """Which suspects the river did not reach by itself: a tidal flow does pass through -999, and a flood 9999."""
    present = np.flatnonzero(~np.isnan(values))
    readings, suspected = values[present], suspects[present]
    real = readings[~suspected]
    result = np.zeros(values.size, bool)
    if real.size < 2:
        return suspects

    firsts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths = np.diff(firsts, append=readings.size)
    runs = suspected[firsts]
    code, length, next_real = readings[firsts[runs]], lengths[runs], np.cumsum(~suspected)[firsts[runs]]

    around = real[(next_real[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)).clip(0, real.size - 1)]
    before, after = around[:, _NEIGHBOURS - 1], around[:, _NEIGHBOURS]
    # The change across the run itself says nothing of how fast the river moves from one reading to the next.
    pace = np.delete(np.abs(np.diff(around)), _NEIGHBOURS - 1, axis=1).max(axis=1)
    slack = 0.05 * np.abs(code)
    jumps = np.maximum(np.abs(code - before), np.abs(code - after)) > 3 * pace + slack
    on_the_way = (length == 1) & ((code - before) * (after - code) > 0)
    stuck = (length > 2) & (pace > slack)
    unreached = np.where(code < 0, real.min() > code / 2, real.max() < code / 2)

    wrong = np.zeros(firsts.size, bool)
    is_a_peak = (length == 1) & (code > 0) & (code < real.max()) & (after > 1.5 * before)
    wrong[runs] = unreached | stuck | (jumps & ~on_the_way & ~is_a_peak)
    if has_own_code:
        wrong[runs] &= (code < 0) | (real.max() < code / 10)
    result[present] = np.repeat(wrong, lengths)
    return result
