"""Quantiles at other levels than those that are known, and those of a mixture or of an ensemble."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from hydroqr._core.types import Floats


def at_levels(quantiles: Floats, known: Floats | Sequence[float], wanted: Floats) -> Floats:
    """From (known, ...) to (wanted, ...), along straight lines in the normal score, which go on beyond the ends."""
    scores, places = ndtri(known), np.searchsorted(known, wanted).clip(1, len(known) - 1)
    shares = (ndtri(wanted) - scores[places - 1]) / (scores[places] - scores[places - 1])
    below = quantiles[places - 1]
    return below + shares.reshape(-1, *[1] * (quantiles.ndim - 1)) * (quantiles[places] - below)


def of_mixture(quantiles: Floats, levels: Floats) -> Floats:
    """From (member, level, ...) to the (level, ...) quantiles of the members' mixture."""
    if len(quantiles) == 1:
        return quantiles[0]
    values, shares = np.sort(quantiles.reshape(-1, *quantiles.shape[2:]), axis=0), 0.0
    for member in quantiles:
        shares += levels[0] * (values >= member[0]) + (1 - levels[-1]) * (values > member[-1])
        for low, high, chance in zip(member[:-1], member[1:], np.diff(levels), strict=True):
            shares += chance * ((values - low + 1e-12) / (high - low + 1e-12)).clip(0, 1)
    rises, gains = np.diff(values, axis=0), np.diff(shares := np.divide(shares, len(quantiles)), axis=0) + 1e-12
    return np.array([values[0] + (rises * ((level - shares[:-1]) / gains).clip(0, 1)).sum(axis=0) for level in levels])


def of_members(members: Floats, levels: Floats) -> Floats:
    """From (member, ...) to (level, ...), among those that are not NaN. The k-th of n stands for k / (n + 1)."""
    ordered, counts = np.sort(members, axis=0), (~np.isnan(members)).sum(axis=0)
    last = np.maximum(counts - 1, 0)
    places = (np.multiply.outer(levels, counts + 1) - 1).clip(0, last)
    below, above = (np.take_along_axis(ordered, each.astype(int), axis=0) for each in (places, np.ceil(places)))
    return below + places % 1 * (above - below)
