"""The forecast to beat far ahead: what the river has done at this time of year."""

import numpy as np

from hydroqr._core.scores import quantiles_of
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import NONNEGATIVE, sign_of
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.plain.direct import DirectMethod
from hydroqr._methods.plain.linear import MIN_DAYS, require_days
from hydroqr._terms.record import Record

KNOTS = 36
WINDOW_DAYS = 15
"""On either side of a time of year."""
FEWEST_IN_WINDOW = 150
"""A short record's window widens until it holds this many days."""


class Climatology(DirectMethod):
    """The quantiles of each hour's readings around `KNOTS` times of year, and straight lines between them."""

    reads = "the time of year"

    def axes(self) -> dict[str, Axis]:
        return {"time_of_year": Axis(np.arange(KNOTS) / KNOTS, "share of the year since 1 January", "1")}

    def fields(self) -> dict[str, Field]:
        units = (self.spec.response.units,)
        return {
            "alpha": Field(("quantile", "hour"), "quantile of the readings, averaged over the year", units),
            "seasonal": Field(("quantile", "time_of_year", "hour"), "what the time of year adds to alpha", units),
            "nonnegative": NONNEGATIVE,
        } | super().fields()

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        steps = origins[:, None] + (self.lead_day - 1) * record.points + np.arange(record.points)
        days, hours = np.divmod(steps, record.points)
        knots, share = np.divmod(KNOTS * _time_of_year(record, days), 1)
        before, after = (fitted["seasonal"][:, (knots.astype(int) + shift) % KNOTS, hours] for shift in (0, 1))
        return fitted["alpha"][:, hours] + before + share * (after - before)

    def learn(self, record: Record) -> Fitted:
        usable = np.flatnonzero(~np.isnan(record.response).all(axis=1) & (record.counts > 0))
        require_days(len(usable), 0, MIN_DAYS)
        days = np.repeat(usable, record.counts[usable])
        times, found = _time_of_year(record, days), []
        for knot in np.arange(KNOTS) / KNOTS:
            apart = record.year_length * np.abs((times - knot + 0.5) % 1 - 0.5)
            reach = max(WINDOW_DAYS, np.sort(apart)[:FEWEST_IN_WINDOW][-1])
            found.append(self._by_hour(record.response[days[apart <= reach]]))
        by_season = np.stack(found, axis=1)
        alpha = by_season.mean(axis=1)
        return sign_of(record) | {
            "alpha": alpha,
            "seasonal": by_season - alpha[:, None],
            "days_used": len(usable),
            "days_dropped": 0,
        }

    def _by_hour(self, readings: Floats) -> Floats:
        """(quantile, hour). An hour that has no reading takes after those beside it."""
        seen = ~np.isnan(readings).all(axis=0)
        found = quantiles_of(readings[:, seen], self.quantiles)
        return np.array([np.interp(self.grid, self.grid[seen], curve) for curve in found])


def _time_of_year(record: Record, days: Ints) -> Floats:
    return (record.first_day + days) / record.year_length % 1
