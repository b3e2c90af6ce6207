"""Score the peaks and volumes of ensembles, over all the issues of each gauge."""

from functools import partial

import numpy as np
import xarray as xr

from hydroqr._core.ensembles.issues import Issues
from hydroqr._core.ensembles.scores import ensemble_crps
from hydroqr._core.scores import coverage, mean, quantiles_of
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import Forecast
from hydroqr._engine.verification.issues import described, issue_dims, over_gauges

CENTRAL = (0.05, 0.95)
"""The range of the members' peaks and volumes whose coverage is scored."""


def score_hydrographs(forecast: Forecast, record: xr.DataArray, splits: set[str]) -> xr.Dataset:
    whole = {
        "peak_crps": ("continuous ranked probability score of the peak", forecast.units),
        "peak_bias": ("mean of the members' median peak less the observed peak", forecast.units),
        "peak_error": ("mean absolute error of the members' median peak", forecast.units),
        "timing_bias": ("mean of the members' median time of peak less the observed one", "h"),
        "timing_error": ("mean absolute error of the members' median time of peak", "h"),
        "peak_coverage": ("share of observed peaks inside the central 90% of the members' peaks", "1"),
        "volume_coverage": ("share of observed volumes inside the central 90% of the members' volumes", "1"),
        "n_issues": ("issues whose every step was observed", "count"),
    }
    judge, pooled = partial(_judge, step_hours=forecast.step_hours), issue_dims(forecast, record, splits)
    return described(over_gauges(judge, {name: {} for name in whole}, forecast, forecast.values, record, pooled), whole)


def _judge(issues: Issues, *, step_hours: float) -> dict[str, Floats | float]:
    # A member that ends before the others has no peak or volume to match theirs.
    complete = (np.isnan(issues.values) != issues.made[:, None]).all(axis=2)
    whole = (np.isnan(issues.observed) != issues.made).all(axis=1) & complete.any(axis=1)
    members, observed = issues.values[whole], issues.observed[whole]
    absent = np.where(complete[whole], 0, np.nan)
    peaks, seen_peak = np.fmax.reduce(members, axis=-1) + absent, np.fmax.reduce(observed, axis=-1)
    times, seen_time = (np.nan_to_num(values, nan=-np.inf).argmax(axis=-1) for values in (members, observed))
    peak_errors = _median(peaks) - seen_peak
    timing_errors = step_hours * (_median(times + absent) - seen_time)
    return {
        "peak_crps": mean(ensemble_crps(peaks, seen_peak), -1),
        "peak_bias": mean(peak_errors, -1),
        "peak_error": mean(np.abs(peak_errors), -1),
        "timing_bias": mean(timing_errors, -1),
        "timing_error": mean(np.abs(timing_errors), -1),
        "peak_coverage": _coverage(peaks, seen_peak),
        "volume_coverage": _coverage(np.nansum(members, axis=-1) + absent, np.nansum(observed, axis=-1)),
        "n_issues": whole.sum(),
    }


def _median(members: Floats) -> Floats:
    return quantiles_of(members.T, np.array([0.5]))[0]


def _coverage(members: Floats, observed: Floats) -> Floats:
    lower, upper = quantiles_of(members.T, np.array(CENTRAL), hazen=True)
    return coverage(observed[None], lower[None], upper[None])
