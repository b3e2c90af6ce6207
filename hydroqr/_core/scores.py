"""Scores of curves, on plain arrays.

Unless it says otherwise, a score takes arrays that broadcast to (..., day, point) and reduces the last two axes, so
``observed[:, None, :]`` gives one score for each day. A value counts only where none of the arguments is NaN, and a
score of no values is NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from hydroqr._core.types import Bools, Floats

_CURVES = (-2, -1)
_ROUND_OFF = 1e-9
_HIGH_END, _LOW_END = 0.02, 0.3


def mean(values: Floats, axis: int | tuple[int, ...] = _CURVES, *, keepdims: bool = False) -> Floats:
    """The mean of what is not NaN. Unlike `numpy.nanmean`, it does not warn of an empty slice."""
    present = ~np.isnan(values)
    return _divide(values.sum(axis, where=present, keepdims=keepdims), present.sum(axis, keepdims=keepdims))


def quantiles_of(values: Floats, taus: Floats, *, hazen: bool = False) -> Floats:
    """(quantile, ...) of what is not NaN along the first axis, many times faster than `numpy.nanquantile`.

    ``hazen`` is for members, which stand at the middles of equal shares of probability.
    """
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    last = np.maximum(counts - 1, 0)
    places = np.multiply.outer(taus, counts) - 0.5 if hazen else np.multiply.outer(taus, last)
    lower, share = np.divmod(np.clip(places, 0, last), 1)
    below, above = (np.take_along_axis(ordered, np.minimum(lower.astype(int) + up, last), axis=0) for up in (0, 1))
    return below + share * (above - below)


def pinball(observed: Floats, predicted: Floats, tau: float | Floats) -> Floats:
    """The mean check loss, ``u (τ - 1[u < 0])`` with ``u = observed - predicted``.

    Beyaztas, Shang and Saricam, Penalized function-on-function linear quantile regression, section 2.
    """
    error = observed - predicted
    return mean(error * (tau - (error < 0)))


def crps(losses: Floats, taus: Floats) -> Floats:
    """The continuous ranked probability score, ``2 ∫ pinball(τ) dτ``, from the (..., quantile) pinball losses.

    Each τ stands for the part of (0, 1) that is nearer to it than to any other. The result is a proper score
    of those quantiles, nears the CRPS as more are added, and for a median alone is the mean absolute error.

    Gneiting and Ranjan (2011), Comparing density forecasts using threshold- and quantile-weighted scoring rules,
    Journal of Business and Economic Statistics 29.
    """
    edges = np.concatenate([[0], (taus[1:] + taus[:-1]) / 2, [1]])
    return 2 * losses @ np.diff(edges)


def share_below(observed: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """The shares of observations strictly below the prediction, and equal to it.

    A reliable τ-quantile has ``below ≤ τ ≤ below + equal``. Ties matter on dry rivers and in rounded records.
    """
    excess, slack = predicted - observed, _slack(observed)
    return mean(_flag(excess > slack, excess)), mean(_flag(np.abs(excess) <= slack, excess))


def coverage(observed: Floats, lower: Floats, upper: Floats) -> Floats:
    """The share of all observations with ``lower ≤ observed ≤ upper``."""
    return mean(_covered(observed, lower, upper))


def cpd(observed: Floats, lower: Floats, upper: Floats, nominal: float = 0.95) -> Floats:
    """The coverage probability deviance: ``|nominal - coverage|`` of each curve, averaged over the curves.

    Even a perfect band scores above zero, since single curves scatter about the nominal coverage.

    Beyaztas, Shang and Saricam, section 4.
    """
    return mean(np.abs(nominal - mean(_covered(observed, lower, upper), -1)), -1)


def interval_score(observed: Floats, lower: Floats, upper: Floats, nominal: float = 0.95) -> Floats:
    """The mean of ``(u - l) + 2 / (1 - nominal) × ((l - y)₊ + (y - u)₊)`` for a central band from l to u.

    Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and estimation, JASA 102.
    """
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return mean(upper - lower + 2 / (1 - nominal) * miss)


def curve_rmspe(observed: Floats, predicted: Floats, grid: ArrayLike | None = None) -> Floats:
    """``100 ‖y - ŷ‖ / ‖y‖`` of each (..., point) curve, with L² norms by the trapezoid rule on ``grid``.

    A curve that is zero throughout has no relative error, and gets NaN.
    """
    observed, predicted = _paired(observed, predicted)
    weights = _trapezoid_weights(np.arange(observed.shape[-1]) if grid is None else grid)
    return 100 * np.sqrt(_divide(mean(weights * (observed - predicted) ** 2, -1), mean(weights * observed**2, -1)))


def rmspe(observed: Floats, predicted: Floats, grid: ArrayLike | None = None) -> Floats:
    """The root mean squared percentage error: the mean of `curve_rmspe` over the curves that have one.

    Beyaztas, Shang and Saricam, section 4.
    """
    return mean(curve_rmspe(observed, predicted, grid), -1)


def rrispee(truth: Floats, estimate: Floats, *grids: ArrayLike) -> Floats:
    """The root relative integrated squared percentage estimation error, ``100 ‖f - f̂‖ / ‖f‖``.

    The L² norm runs by the trapezoid rule over the last axes, one for each grid: ``rrispee(α, α̂, t)`` or
    ``rrispee(β, β̂, t, s)``. With no grid it runs over every axis of ``truth``, taken as evenly spaced. An estimate
    with a NaN in it scores NaN.

    Beyaztas, Shang and Saricam, section 4.
    """
    error, size = (truth - estimate) ** 2, truth**2
    for grid in reversed(grids or [np.arange(points) for points in truth.shape]):
        weights = _trapezoid_weights(grid)
        error, size = error @ weights, size @ weights
    return 100 * np.sqrt(_divide(error, size))


def nse(observed: Floats, predicted: Floats) -> Floats:
    """The Nash-Sutcliffe efficiency, ``1 - Σ(y - ŷ)² / Σ(y - ȳ)²``; NaN for a constant record.

    Nash and Sutcliffe (1970), River flow forecasting through conceptual models, Journal of Hydrology 10.
    """
    observed, predicted = _paired(observed, predicted)
    return 1 - _divide(mean((observed - predicted) ** 2), mean(_anomalies(observed) ** 2))


def kge(observed: Floats, predicted: Floats) -> Floats:
    """The Kling-Gupta efficiency, ``1 - √((r - 1)² + (σ̂/σ - 1)² + (μ̂/μ - 1)²)``; NaN where a ratio is undefined.

    Gupta, Kling, Yilmaz and Martinez (2009), Decomposition of the mean squared error and NSE performance criteria,
    Journal of Hydrology 377.
    """
    return 1 - np.sqrt(sum((part - 1) ** 2 for part in kge_parts(observed, predicted)))


def kge_parts(observed: Floats, predicted: Floats) -> tuple[Floats, Floats, Floats]:
    """The correlation r, the ratio of the standard deviations σ̂/σ, and the ratio of the means μ̂/μ."""
    observed, predicted = _paired(observed, predicted)
    seen, forecast = _anomalies(observed), _anomalies(predicted)
    seen_spread, forecast_spread = np.sqrt(mean(seen**2)), np.sqrt(mean(forecast**2))
    correlation = _divide(mean(seen * forecast), seen_spread * forecast_spread)
    return correlation, _divide(forecast_spread, seen_spread), _divide(mean(predicted), mean(observed))


def duration_biases(observed: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """The percent biases of the flow-duration curve's high and low ends, FHV and FLV. Each series is sorted alone.

    FHV is ``100 Σ(ŷ - y) / Σy`` over the highest 2%. FLV is ``-100 (V̂ - V) / V``, where V sums the logarithms of the
    lowest 30% over their least; it is NaN where one of those is not above zero.

    Yilmaz, Gupta and Wagener (2008), A process-based diagnostic approach to model evaluation, Water Resources
    Research 44.
    """
    pair = np.stack(_paired(observed, predicted))
    pair = np.sort(pair.reshape(*pair.shape[:-2], -1), axis=-1)
    ranks, count = np.arange(pair.shape[-1]), (~np.isnan(pair[0])).sum(axis=-1, keepdims=True)
    high = pair.sum(axis=-1, where=(ranks >= count - np.round(_HIGH_END * count)) & (ranks < count))
    logs = np.log(np.where(pair > 0, pair, np.nan))
    low = (logs - logs[..., :1]).sum(axis=-1, where=ranks < np.round(_LOW_END * count))
    return 100 * _divide(high[1] - high[0], high[0]), 100 * _divide(low[0] - low[1], low[0])


def skill(loss: Floats, reference_loss: Floats) -> Floats:
    """``1 - loss / reference loss``, value by value: 1 is perfect, and 0 no better than the reference."""
    return 1 - _divide(loss, reference_loss)


def _divide(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    return np.divide(numerator, np.where(np.equal(denominator, 0), np.nan, denominator))


def _paired(observed: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    missing = np.isnan(observed) | np.isnan(predicted)
    return np.where(missing, np.nan, observed), np.where(missing, np.nan, predicted)


def _flag(condition: Bools, source: Floats) -> Floats:
    return np.where(np.isnan(source), np.nan, condition)


def _slack(observed: Floats) -> Floats:
    """How far apart two values may be and still tie: a transform or a change of unit leaves round-off behind."""
    return _ROUND_OFF * mean(np.abs(observed), keepdims=True)


def _covered(observed: Floats, lower: Floats, upper: Floats) -> Floats:
    miss = np.maximum(lower - observed, observed - upper)
    return _flag(miss <= _slack(observed), miss)


def _anomalies(values: Floats) -> Floats:
    """Departures from the mean. Those of a constant are exactly zero, though its mean has round-off."""
    shifted = values - np.fmin.reduce(values, axis=_CURVES, keepdims=True, initial=np.inf)
    return shifted - mean(shifted, keepdims=True)


def _trapezoid_weights(grid: ArrayLike) -> Floats:
    steps = np.abs(np.diff(np.asarray(grid, dtype=float)))
    return (np.append(steps, 0) + np.append(0, steps)) / 2 if steps.size else np.ones(1)
