"""Scores of ensembles, on plain arrays."""

import numpy as np

from hydroqr._core.types import Floats, Ints

VARIOGRAM_LAGS = (1, 4, 16)
"""In steps: the roughness of a hydrograph, its limbs, and its drift."""
_ROUND_OFF = 1e-9


def ensemble_crps(members: Floats, observed: Floats, *, fair: bool = False) -> Floats:
    """``mean|x - y| - mean|x - x'| / 2`` of (..., member) members x and (...) observations y. NaN is no member.

    Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and estimation, JASA 102. The ``fair``
    score pairs no member with itself, and so does not depend on their number: Ferro (2014), Fair scores for ensemble
    forecasts, Quarterly Journal of the Royal Meteorological Society 140.
    """
    errors = np.sort(members - np.asarray(observed)[..., None], axis=-1)
    size = errors.shape[-1]
    count: Floats | int = size
    if np.isnan(errors[..., -1]).any():
        count, errors = (~np.isnan(errors)).sum(axis=-1), np.nan_to_num(errors)
    differences = 2 * errors @ np.arange(size) - (count - 1) * errors.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (np.abs(errors).sum(axis=-1) - differences / (count - fair)) / count


def variogram_score(members: Floats, observed: Floats) -> Floats:
    """How far the changes along (..., member, lead) members are from those along (..., lead) hydrographs.

    It is of order ½. Scheuerer and Hamill (2015), Variogram-based proper scoring rules for probabilistic forecasts of
    multivariate quantities, Monthly Weather Review 143.
    """

    def changes(values: Floats, lag: int) -> Floats:
        found = np.subtract(values[..., lag:], values[..., :-lag], dtype=np.result_type(values, np.float32))
        return np.sqrt(np.abs(found, out=found), out=found)

    total = np.zeros(members.shape[:-2])
    for lag in VARIOGRAM_LAGS:
        if lag < observed.shape[-1]:
            total += ((changes(members, lag).mean(axis=-2) - changes(observed, lag)) ** 2).mean(axis=-1)
    return total


def rank_shares(members: Floats, observed: Floats, groups: Ints, n_groups: int) -> Floats:
    """(group, members + 1): the share of (case,) observations at each rank among (case, member) members.

    An observation that ties with members is shared evenly among the ranks that it could have. So is one whose
    ensemble lacks members: each of its ranks stands for an equal part of the whole histogram.

    Hamill (2001), Interpretation of rank histograms for verifying ensemble forecasts, Monthly Weather Review 129.
    """
    excess, slack = members - observed[:, None], _ROUND_OFF * np.abs(observed[:, None])
    ranks, own_ranks = members.shape[1] + 1, (~np.isnan(members)).sum(axis=1) + 1
    start = (excess < -slack).sum(axis=1) * ranks / own_ranks
    stop = ((excess <= slack).sum(axis=1) + 1) * ranks / own_ranks
    counts = [
        np.bincount(
            groups, np.maximum(np.minimum(stop, rank + 1) - np.maximum(start, rank), 0) / (stop - start), n_groups
        )
        for rank in range(ranks)
    ]
    totals = np.bincount(groups, minlength=n_groups)
    return np.transpose(counts) / np.where(totals, totals, np.nan)[:, None]
