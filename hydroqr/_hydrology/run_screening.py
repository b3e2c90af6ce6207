"""Screening of a hydrological model's runs: leaps that no water explains, and runs on another scale than the river.

Runs lie along the last axis. Changes are measured in asinh(run / scale), as those of readings are.
"""

from typing import NamedTuple

import numpy as np

from hydroqr._core.types import Bools, Floats
from hydroqr._hydrology.screening import FAULTS_PER_READING, FEWEST_READINGS, LEAST_RISE, RATE_MARGIN

SCALE_OF_MEAN = 0.1
STILL_SHARE = 0.1
"""A run is still before or after a leap if it moves by less than this share of the leap in a step."""
STILL_STEPS = 3
"""A flood rises on or recedes. A run that is still for this many steps, where it leapt to or from, is at fault."""
RATIO_MARGIN, LEAST_RATIO = 3.0, 8.0
"""A run may be this many times further from the river than it ever was, and at least the second number of times."""
RATIO_OFFSET = 0.01
"""As a share of the mean. It is added before a run and a river are divided, since either may be dry."""
USUAL_SIZES, WILD_SIZES = (0.05, 3.0), (-10.0, 1e5)
"""As multiples of the mean run."""
STEADY_CHANGE = 0.2
"""A run that moves by more than this in a day may be early or late for a flood, and its scale cannot be judged."""


class RunLimits(NamedTuple):
    """What a model's past runs show. Infinite where they do not tell."""

    mean_run: float
    mean_flow: float
    leap: float
    least_ratio: float
    greatest_ratio: float
    """Of the run to the river, each over its own mean."""


def learn_run_limits(runs: Floats, starts: Floats, flows: Floats) -> RunLimits:
    """``starts`` are values of the runs, and ``flows`` the river's readings at the same times."""
    both = ~np.isnan(starts + flows)
    means = [_mean_size(series[both]) for series in (starts, flows)] if both.any() else [0.0]
    if not all(means):
        return RunLimits(1.0, 1.0, np.inf, 0.0, np.inf)
    limits = RunLimits(means[0], means[1], np.inf, 0.0, np.inf)
    changes = _changes(runs, limits)
    if np.count_nonzero(changes) >= FEWEST_READINGS:
        onsets = np.where(_from_rest(changes), np.abs(changes), 0)[~np.isnan(runs)]
        limits = limits._replace(leap=max(RATE_MARGIN * float(np.quantile(onsets, 1 - FAULTS_PER_READING)), LEAST_RISE))
    least, greatest = np.quantile(_ratios(starts[both], flows[both], limits), [0.001, 0.999])
    return limits._replace(
        least_ratio=min(least / RATIO_MARGIN, 1 / LEAST_RATIO), greatest_ratio=max(greatest * RATIO_MARGIN, LEAST_RATIO)
    )


def are_wild(runs: Floats, limits: RunLimits) -> Bools:
    """Values that no flood or drought comes near, as fill values are."""
    lowest, highest = np.multiply(WILD_SIZES, limits.mean_run) if limits.greatest_ratio < np.inf else (-1e19, 1e19)
    return (runs < lowest) | (runs > highest)


def leaps(runs: Floats, limits: RunLimits, longest: int) -> Bools:
    """Where a run leaps and comes straight back, or leaps and stays displaced, for up to ``longest`` steps."""
    changes, found = _changes(runs, limits), np.zeros(runs.shape, bool)
    for *run, step in np.argwhere((np.abs(changes) > limits.leap) & _from_rest(changes)):
        # The way back from a dip that passed is no leap.
        if changes[*run, max(step - STILL_STEPS, 0) : step + 1].sum() / changes[*run, step] < 0.5:
            continue
        heights = np.cumsum(changes[*run, step : step + longest]) / changes[*run, step]
        displaced = np.logical_and.accumulate(heights > 0.5)
        first = heights[: STILL_STEPS + 1]
        if not found[*run, step - 1] and (np.minimum(np.abs(first - 1), np.abs(first)) < STILL_SHARE).all():
            found[*run, step : step + longest] |= displaced
    return found & ~np.isnan(runs)


def off_scale(starts: Floats, others: Floats, flows: Floats, limits: RunLimits) -> Bools:
    """Each spell in which a run lies much further from the river than it ever did, if it is ever steady then.

    ``starts`` and ``flows`` are series of the same times, and ``others`` what the run gives a day from each.
    """
    ratios = _ratios(starts, flows, limits)
    low, high = ratios < limits.least_ratio, ratios > limits.greatest_ratio
    # A run that only misses a flood, or a drought, is of its usual size.
    sizes = np.abs(starts) / limits.mean_run
    far = (low & (sizes < USUAL_SIZES[0])) | (high & (sizes > USUAL_SIZES[1]))
    scaled = np.arcsinh(np.array([starts, others]) / (RATIO_OFFSET * limits.mean_run))
    begins, ends = far & (np.abs(scaled[0] - scaled[1]) < STEADY_CHANGE), ~low & ~high & ~np.isnan(ratios)
    spells = np.cumsum(ends)
    return np.isin(spells, spells[begins]) & ~ends


def _mean_size(values: Floats) -> float:
    """A few fill values do not move it."""
    sizes = np.abs(values)
    return float(sizes.clip(max=np.quantile(sizes, 0.995)).mean())


def _ratios(runs: Floats, flows: Floats, limits: RunLimits) -> Floats:
    return (np.abs(runs) / limits.mean_run + RATIO_OFFSET) / (np.abs(flows) / limits.mean_flow + RATIO_OFFSET)


def _changes(runs: Floats, limits: RunLimits) -> Floats:
    return np.nan_to_num(np.diff(np.arcsinh(runs / (SCALE_OF_MEAN * limits.mean_run)), prepend=np.nan))


def _from_rest(changes: Floats) -> Bools:
    """Whether each change is more than the carrying on of the one before."""
    before = np.concatenate([np.zeros((*changes.shape[:-1], 1)), changes[..., :-1]], axis=-1)
    return before * np.sign(changes) < STILL_SHARE * np.abs(changes)
