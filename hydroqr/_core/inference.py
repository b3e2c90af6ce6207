"""How sure a difference between forecasts is, where their errors last for weeks and neighbours share their storms.

Losses are summed over a few long blocks of days, which are nearly independent, and the blocks are resampled.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hydroqr._core.scores import quantiles_of
from hydroqr._core.types import Floats, Ints

RESAMPLES = 1000
FEWEST_BLOCKS = 6
SHORTEST_BLOCK = 7
"""In days."""


def block_count(n_days: int) -> int:
    """The cube root of the days, so that a block is 52 days of a year and 243 of ten; 0 where they are too few."""
    return max(round(n_days ** (1 / 3)), FEWEST_BLOCKS) if n_days >= FEWEST_BLOCKS * SHORTEST_BLOCK else 0


def blocks_of(days: Ints, count: int) -> Ints:
    """The block of each value, among ``count`` that hold equally many of the distinct days."""
    distinct, ranks = np.unique(days, return_inverse=True)
    return ranks * count // max(len(distinct), 1)


def ratio_interval(numerators: Floats, denominators: Floats, level: float) -> tuple[Floats, Floats]:
    """The confidence interval of ``Σ numerators / Σ denominators``, from their (..., block) sums.

    It is the symmetric studentized bootstrap, which holds its rate better than percentiles do where a few floods make
    most of the loss. Hall (1988), On symmetric bootstrap confidence intervals, Journal of the Royal Statistical
    Society B 50.
    """
    numerators, denominators = np.broadcast_arrays(numerators, denominators)
    count = numerators.shape[-1]
    if count < FEWEST_BLOCKS:
        return (np.full(numerators.shape[:-1], np.nan),) * 2
    total = denominators.sum(axis=-1)
    total = np.where(total > 0, total, np.nan)
    ratio = numerators.sum(axis=-1) / total
    errors, draws = numerators - ratio[..., None] * denominators, _draws(count).T
    spread = np.sqrt((errors**2).sum(axis=-1)) / total
    with np.errstate(invalid="ignore", divide="ignore"):
        drawn = errors @ draws
        shift = drawn / (denominators @ draws)
        squares = errors**2 @ draws - 2 * shift * (errors * denominators @ draws) + shift**2 * (denominators**2 @ draws)
        studentized = np.nan_to_num(np.abs(drawn) / np.sqrt(np.maximum(squares, 0)), nan=np.inf, posinf=np.inf)
        reach = np.where(spread == 0, 0, np.quantile(studentized, level, axis=-1, method="higher") * spread)
    return ratio - reach, ratio + reach


class PairedTest(NamedTuple):
    median_gain: float = np.nan
    median_gain_lower: float = np.nan
    median_gain_upper: float = np.nan
    p_value: float = np.nan
    wilcoxon_p_value: float = np.nan
    share_better: float = np.nan
    n_gauges: int = 0


def paired_test(ours: Floats, theirs: Floats, level: float) -> PairedTest:
    """Whether the median gauge gains from our forecast, from (gauge, block) sums of the two losses on the same blocks.

    Gauges and blocks are both resampled, so that a storm which many gauges share counts once. That errs on the safe
    side: Owen (2007), The pigeonhole bootstrap, Annals of Applied Statistics 1.
    """
    from scipy import stats  # It is slow to import.

    either = ours + theirs > 0
    ours, theirs = (losses[either.any(axis=1)][:, either.any(axis=0)] for losses in (ours, theirs))
    (n_gauges, n_blocks), edges = ours.shape, _edge(ours.sum(axis=1), theirs.sum(axis=1))
    if not n_gauges:
        return PairedTest()
    found = PairedTest(float(np.median(_gain(edges))), share_better=float(np.mean(edges > 0)), n_gauges=n_gauges)
    if n_gauges < 2:
        return found
    found = found._replace(wilcoxon_p_value=float(stats.wilcoxon(edges).pvalue) if edges.any() else 1.0)
    if n_blocks < FEWEST_BLOCKS:
        return found

    draws, gauges = _draws(n_blocks).T, np.random.default_rng(1).integers(n_gauges, size=(n_gauges, RESAMPLES))
    medians = quantiles_of(np.take_along_axis(_edge(ours @ draws, theirs @ draws), gauges, axis=0), np.array([0.5]))
    freedom, median = min(n_gauges, n_blocks) - 1, np.median(edges)
    error = np.nanstd(medians) * np.sqrt(1 + 1 / freedom)
    lower, upper = _gain(np.clip(median + error * special.stdtrit(freedom, [(1 - level) / 2, (1 + level) / 2]), -1, 1))
    p_value = 2 * special.stdtr(freedom, -abs(median) / error) if error else float(median == 0)
    return found._replace(median_gain_lower=lower, median_gain_upper=upper, p_value=p_value)


@cache
def _draws(count: int) -> Floats:
    """(resample, block): how often each block is drawn. They are seeded, so that a result can be repeated."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES).astype(float)


def _edge(ours: Floats, theirs: Floats) -> Floats:
    """It orders gauges as the gain does, but is bounded, and only changes its sign when the forecasts swap."""
    with np.errstate(invalid="ignore"):
        return (theirs - ours) / (theirs + ours)


def _gain(edge: Floats) -> Floats:
    """``1 - ours / theirs``."""
    with np.errstate(divide="ignore"):
        return 2 * edge / (1 + edge)
