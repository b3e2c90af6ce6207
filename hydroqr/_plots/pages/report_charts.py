"""The charts of one gauge in the backtest report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from hydroqr._core.ensembles.issues import Issues
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.verification.issues import LEAD_HOUR
from hydroqr._plots import canvas
from hydroqr._plots.canvas import WORST_SKILL_SHOWN
from hydroqr._plots.fan import HINDCAST_DAYS, flood_peaks
from hydroqr._plots.pages.svg import Chart, date_text, date_ticks

AROUND_PEAK = 3
"""The days shown to each side of a flood, and twice as many for a daily record."""
MOST_ISSUES = 4
"""The last forecasts before a peak that are drawn. Each has a colour in page.css."""


@dataclass(frozen=True)
class HydrographChart:
    issues: Issues
    taus: Floats
    first_day: float
    """The time of the record's first step, in days."""
    points: int
    units: str
    warning_levels: dict[str, float]

    def floods(self) -> list[Chart]:
        """The highest readings that were forecast, each over a week from the others."""
        steps = self.issues.origins[:, None] + np.arange(self.issues.values.shape[2])
        steps = np.unique(steps[np.isfinite(self.issues.observed)])
        return [self._flood(int(peak)) for peak in flood_peaks(steps, self.issues.readings[steps], per_day=self.points)]

    def latest(self) -> list[Chart]:
        """The first day of each of the last forecasts, in three parts."""
        origins, first = self.issues.origins, self._first_lead
        end = int(origins[-1]) + first + self.points
        steps = np.arange(max(end - HINDCAST_DAYS * self.points, origins[0] + first), end)
        quantiles = self._a_day_ahead(steps)
        charts = []
        for part in np.array_split(np.arange(len(steps)), min(3, max(len(steps) // 2, 1))):
            days, readings = self._days(steps[part]), self.issues.reading_at(steps[part])
            chart = self._chart(f"From {date_text(days[0], '%d %b %Y')}", days, np.append(quantiles[:, part], readings))
            chart.band(days, quantiles[0, part], quantiles[-1, part], "band1")
            chart.line(days, quantiles[middle_of(self.taus), part], "median")
            chart.line(days, readings, "observed")
            charts.append(chart)
        return charts

    @cached_property
    def _first_lead(self) -> int:
        return int(np.isfinite(self.issues.values[:, 0]).any(axis=0).argmax())

    def _a_day_ahead(self, steps: Ints) -> Floats:
        """The (quantile, step) values of the first lead day, from one forecast after another."""
        origins, values, first = self.issues.origins, self.issues.values, self._first_lead
        issue = np.searchsorted(origins, steps - first, side="right") - 1
        lead = steps - origins[issue]
        inside = (issue >= 0) & (lead < min(first + self.points, values.shape[2]))
        return np.where(inside, values[issue, :, np.where(inside, lead, 0)].T, np.nan)

    def _flood(self, peak: int) -> Chart:
        reach = AROUND_PEAK * self.points * (2 if self.points == 1 else 1)
        steps = np.arange(peak - reach, peak + reach + 1)
        days, readings, band = self._days(steps), self.issues.reading_at(steps), self._a_day_ahead(steps)[[0, -1]]
        origins, leads = self.issues.origins, np.arange(-1, self.issues.values.shape[2])
        shown = np.flatnonzero((origins > steps[0]) & (origins <= peak))[-MOST_ISSUES:]
        if not len(shown):
            shown = np.flatnonzero(origins <= peak)[-1:]
        # Each forecast is drawn from the reading that it started from.
        starts = self.issues.reading_at(origins[shown] - 1)
        paths = np.column_stack([starts, self.issues.values[shown, middle_of(self.taus)]])
        paths[origins[shown, None] + leads > steps[-1]] = np.nan
        date = date_text(float(self._days(peak)), "%d %b %Y")
        title = f"Peak of {canvas.number(self.issues.readings[peak])} on {date}"
        chart = self._chart(title, days, np.concatenate([readings, band.ravel(), paths.ravel()]))
        chart.band(days, band[0], band[1], "band0")
        for name, level in self.warning_levels.items():
            chart.across(level, "warning", name)
        chart.line(days, readings, "observed")
        for place, (origin, path) in enumerate(zip(origins[shown], paths, strict=True)):
            chart.line(self._days(origin + leads), path, f"issue{place}")
            chart.dot(float(self._days(origin - 1)), path[0], f"issue{place}")
        return chart

    def _days(self, steps: Ints | int) -> Floats:
        return np.asarray(self.first_day + steps / self.points)

    def _chart(self, title: str, days: Floats, shown: Floats) -> Chart:
        limits = float(days[0]), float(max(days[-1], days[0] + 1 / self.points))
        chart = Chart(title, limits, date_ticks(*limits), shown)
        chart.caption(self.units)
        return chart


def by_lead(scores: dict[str, xr.Dataset], name: str, title: str, target: float) -> Chart:
    """``scores`` are by lead hour, under the class of the line that shows them."""
    hours = next(iter(scores.values()))[LEAD_HOUR].values
    lines = {kind: np.maximum(one[name].values, WORST_SKILL_SHOWN) for kind, one in scores.items()}
    size, unit = (24, "d") if hours[-1] >= 48 else (1, "h")
    ticks = MaxNLocator(5, steps=[1, 2, 3, 6, 10], integer=True).tick_values(0, hours[-1] / size)
    labelled = [(size * tick, f"{tick:g} {unit}") for tick in ticks if size * tick <= hours[-1]]
    shown = np.append(list(lines.values()), target)
    chart = Chart(title, (0, hours[-1]), labelled, shown, canvas.percent if name == "coverage" else canvas.number)
    chart.across(target, "claim")
    for kind, values in lines.items():
        chart.line(hours, values, kind)
    return chart


def reliability(scores: dict[str, xr.Dataset]) -> Chart:
    ends = np.array([0.0, 1.0])
    ticks = [(tau, canvas.percent(tau)) for tau in np.linspace(0, 1, 5)]
    chart = Chart("Readings below each quantile", (0, 1), ticks, ends, canvas.percent)
    chart.line(ends, ends, "claim")
    for kind, one in scores.items():
        taus, below = one["quantile"].values, one["share_below"].values
        # A tie may fall on either side, so each quantile is a range, and the point is its best reading.
        shares = np.clip(taus, below, below + one["share_equal"].values)
        chart.line(taus, shares, kind)
        for tau, share in zip(taus, shares, strict=True):
            chart.dot(tau, share, kind)
    return chart
