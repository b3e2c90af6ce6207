"""The forecast to beat: the last reading, plus the quantiles of its past errors at each lead."""

import numpy as np

from hydroqr._core.scores import pinball
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._methods.bands import NONNEGATIVE, floor_of, sign_of
from hydroqr._methods.base import Field, Fitted
from hydroqr._methods.plain.direct import DirectMethod
from hydroqr._methods.plain.linear import MIN_DAYS, require_days
from hydroqr._terms.record import Record
from hydroqr._terms.windows import fill_holes, gap_steps, target_curves, windows

POWERS = (0.0, 0.5, 1.0)
LOW_FLOW = 0.01
LEAST_SIZE = 0.05
"""Of the errors at low flow, over those at the mean flow, where they grow in proportion. Saved models rest on it."""


class Persistence(DirectMethod):
    """Errors are learned from the ends of days, and serve by lead time for a forecast issued at any hour.

    They grow with the last reading's height above low flow, to whichever of `POWERS` has the least pinball loss.
    """

    reads = "the last value of the response"

    def fields(self) -> dict[str, Field]:
        units = (self.spec.response.units,)
        return {
            "alpha": Field(("quantile", "hour"), "change from the last reading of the day before", units),
            "nonnegative": NONNEGATIVE,
            "power": Field(
                (), "power of the last reading's height to which the change is in proportion", ("1",), before=0
            ),
            "low_flow": Field((), "reading from which that height counts", units, before=0),
            "mean_flow": Field((), "last reading at which the change is alpha itself", units, before=1),
        } | super().fields()

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        return _forecast(fitted, self._last_reading(record, origins))

    def _last_reading(self, record: Record, origins: Ints) -> Floats:
        longest = gap_steps(self.options.max_gap, record.points)
        return fill_holes(windows(record.response, origins - longest - 1, longest + 1), longest)[:, -1]

    def learn(self, record: Record) -> Fitted:
        origins = record.day_origins(self.lead_day)
        last = self._last_reading(record, origins)
        errors = target_curves(record, origins, self.lead_day) - last[:, None]
        wanted = ~np.isnan(record.response).all(axis=1) & (record.counts > 0)
        usable = wanted & ~np.isnan(errors).all(axis=1)
        dropped = int(wanted.sum() - usable.sum())
        require_days(int(usable.sum()), dropped, MIN_DAYS)
        last, errors = (np.repeat(values[usable], record.counts[usable], axis=0) for values in (last, errors))
        if (~np.isnan(errors).all(axis=0)).sum() < min(2, record.points):
            raise FitError("under two hours of the day have readings. Open the record with a longer step")
        shared = sign_of(record) | {
            "days_used": int(usable.sum()),
            "days_dropped": dropped,
        }

        def fit_with(power: float) -> Fitted:
            fitted = shared | {"power": power, "low_flow": np.quantile(last, LOW_FLOW), "mean_flow": last.mean()}
            sizes = _sizes(fitted, last)
            # Weighted by their sizes, the quantiles of the relative errors have the least loss in the river's units.
            return fitted | {"alpha": self._by_hour(errors / sizes[:, None], sizes)}

        def loss(fitted: Fitted) -> float:
            forecast = np.maximum(_forecast(fitted, last), floor_of(fitted))
            return float(pinball(last[:, None] + errors, forecast, self.quantiles[:, None, None]).sum())

        return min(map(fit_with, POWERS), key=loss)

    def _by_hour(self, errors: Floats, weights: Floats) -> Floats:
        """(quantile, hour). An hour that never has a reading takes after those beside it."""
        known = ~np.isnan(errors)
        hours = np.flatnonzero(known.any(axis=0))
        columns = ((errors[known[:, hour], hour], weights[known[:, hour]]) for hour in hours)
        found = np.transpose([np.quantile(e, self.quantiles, weights=w, method="inverted_cdf") for e, w in columns])
        return np.array([np.interp(self.grid, self.grid[hours], curve) for curve in found])


def _forecast(fitted: Fitted, last: Floats) -> Floats:
    return last[:, None] + fitted["alpha"][:, None, :] * _sizes(fitted, last)[:, None]


def _sizes(fitted: Fitted, last: Floats) -> Floats:
    """The size of the errors after each last reading, over that after the mean flow."""
    if fitted["mean_flow"] <= fitted["low_flow"]:
        return np.ones_like(last)
    height = np.maximum(last - fitted["low_flow"], 0) / (fitted["mean_flow"] - fitted["low_flow"])
    return (LEAST_SIZE + (1 - LEAST_SIZE) * height) ** fitted["power"]
