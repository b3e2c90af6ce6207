"""How long water takes to reach a gauge, and how it is spread. Series are (run, step), and times in steps."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from hydroqr._core.types import Floats

NEGATIVE_EVIDENCE = 2.0
"""A river falls some time after any rain. So a cause lowers it only if that shows this much more than any rise."""


def travel_time(cause: Floats, effect: Floats, cycle: int, longest: int) -> tuple[int, int]:
    """The lag of highest correlation and its sign, once a cycle of ``cycle`` steps is gone and peaks are tamed."""
    cause, effect = (np.nan_to_num(series[cycle:] - series[:-cycle] if cycle else series) for series in (cause, effect))
    cause, effect = (np.copysign(np.sqrt(np.abs(series)), series) for series in (cause, effect))
    products = np.array([cause[: len(cause) - lag] @ effect[lag:] for lag in range(min(longest, len(cause)) + 1)])
    sign = -1 if -products.min() > NEGATIVE_EVIDENCE * products.max() else 1
    return int(np.argmax(sign * products)), sign


def delayed(series: Floats, delay: float) -> Floats:
    """A negative delay brings it forward. The first and last values hold beyond the ends."""
    whole, part = divmod(delay, 1)
    earlier, later = (
        np.clip(np.arange(series.shape[1]) - int(whole) - back, 0, series.shape[1] - 1) for back in (1, 0)
    )
    return series[:, later] * (1 - part) + series[:, earlier] * part if part else series[:, later]


def attenuated(series: Floats, spread: float) -> Floats:
    """Each value spread in a triangle over about this many steps to each side."""
    width = 2 * round(spread / 2) + 1
    return uniform_filter1d(uniform_filter1d(series, width, mode="nearest"), width, mode="nearest")


def through_reservoir(inflow: Floats, storage: float) -> Floats:
    """The outflow of a linear reservoir that starts empty."""
    return np.asarray(lfilter([1 / (1 + storage)], [1, -storage / (1 + storage)], inflow))


def lagged_and_routed(inflow: Floats, delay: float, storage: float) -> Floats:
    """The outflow of a reach that delays its inflow and then stores it. It starts steady, and loses no water."""
    return inflow[:, :1] + through_reservoir(delayed(inflow, delay) - inflow[:, :1], storage)
