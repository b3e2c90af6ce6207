"""The runoff model's time loops, compiled by numba. Only a model with `Rain` imports this module.

Rain and flow are multiples of their means, stores are in hours of mean rain, and times in hours.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from hydroqr._core.types import Floats, Ints

SNOW_BANDS = 3
SOIL, CHANNEL, SNOW = 0, 1, 3
"""Places in a state: the soil's fullness, two channel stores, and the snow of each band of height."""
DOWNPOUR = 100.0
"""The hourly rain, in multiples of the mean, at which half of the downpour's share runs off."""
MOST_SNOW = 2 * 8766.0
"""Two years of rain. A band that never melts must not grow for ever."""


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    afresh = numba.njit(**options)(function)
    try:
        cached = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # No folder can be written to, so each process compiles for itself.
        return afresh

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if not afresh.signatures:
            # A power cut or a full disk can damage the cache in any way. A fault in the function comes up again below.
            with suppress(Exception):
                return cached(*arguments)
            if not cached.signatures:
                with suppress(OSError):
                    cached.recompile()  # Empties the cache, which the next process fills.
        return afresh(*arguments)

    return run


@_compiled
def produce(
    soil: Floats, snow: Floats, step: float, rain: Floats, warmth: Floats, demand: Floats, start: Floats, states: Floats
) -> tuple[Floats, Floats]:
    """From (run, step) weather and each run's first state, the quick runoff and the drainage of each step.

    ``snow`` is empty for a model without it. ``states``, unless empty, receives the first run's state before each step.
    """
    capacity, saturation, direct, downpour, drainage, channel_hours = soil
    quick, drained = np.empty(rain.shape), np.empty(rain.shape)
    filling, passing, heavy = step / capacity, step / (step + channel_hours), DOWNPOUR / np.sqrt(step)
    for run in range(len(rain)):
        full, upper, lower = start[run, SOIL], start[run, CHANNEL], start[run, CHANNEL + 1]
        pack = start[run, SNOW:].copy()
        for now in range(rain.shape[1]):
            if len(states):
                states[now, SOIL], states[now, CHANNEL], states[now, CHANNEL + 1] = full, upper, lower
                for band in range(SNOW_BANDS):
                    states[now, SNOW + band] = pack[band]
            water = rain[run, now]
            if len(snow):
                threshold, melt_rate, relief = snow[0], snow[1], snow[2]
                water = 0.0
                for band in range(SNOW_BANDS):
                    above = warmth[run, now] + relief * (band - 1) - threshold
                    frozen = rain[run, now] * min(max(0.5 - above / 4, 0.0), 1.0)
                    melted = min(pack[band] / step + frozen, melt_rate * max(above, 0.0))
                    pack[band] = min(pack[band] + (frozen - melted) * step, MOST_SNOW)
                    water += (rain[run, now] - frozen + melted) / SNOW_BANDS
            square = full * full
            share = square * (1 - saturation + saturation * square * square)
            share += (1 - share) * min(direct * full + downpour * water / (water + heavy), 1.0)
            leak = min(drainage * step, 0.5) * square * square * full
            full += (water * (1 - share) - demand[run, now] * full * (2 - full)) * filling - leak
            spill = max(full - 1, 0.0) / filling
            full = min(max(full, 0.0), 1.0)
            upper += passing * (water * share + spill - upper)
            lower += passing * (upper - lower)
            # The floor keeps a long dry spell clear of subnormal numbers, which are slow.
            upper, lower = max(upper, 1e-30), max(lower, 1e-30)
            quick[run, now], drained[run, now] = lower, leak / filling
    return quick, drained


@_compiled
def route(
    stores: Floats,
    step: float,
    lag: float,
    quick: Floats,
    firsts: Ints,
    fast: Floats,
    slow: Floats,
    recharge: Floats,
    n: int,
) -> Floats:
    """(step, run): the flow of ``n`` steps, for runs whose quick runoff starts at ``firsts`` and comes ``lag`` late.

    ``fast`` and ``slow`` are the two stores' outflows at the start.
    """
    gain, low, middle, high, slow_share, slow_hours = stores
    low, middle, high, seeping = low * step, middle * step, high * step, step / (step + slow_hours)
    whole, part = int(lag / step), lag / step % 1
    flow, inflow, fast, slow = np.empty((n, len(firsts))), np.empty(len(firsts)), fast.copy(), slow.copy()
    for now in range(n):
        for run in range(len(firsts)):
            at = max(firsts[run] + now - whole, 1)
            inflow[run] = gain * (quick[at] * (1 - part) + quick[at - 1] * part)
        # The runs are the inner loop, so that the processor takes several at once.
        for run in range(len(firsts)):
            feed, before = inflow[run] * (1 - slow_share), fast[run]
            sensitivity = low + middle * np.sqrt(before) + high * before
            halfway = (before + (before + sensitivity * feed) / (1 + sensitivity)) / 2
            sensitivity = low + middle * np.sqrt(halfway) + high * halfway
            fast[run] = (before + sensitivity * feed) / (1 + sensitivity)
            slow[run] += seeping * (inflow[run] * slow_share + gain * recharge[run] - slow[run])
            flow[now, run] = fast[run] + slow[run]
    return flow
