"""Split a gauge's cases by lead, season, year, day, hour or flow."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, LEAD_DAY, Forecast
from hydroqr._engine.verification.cases import Cases
from hydroqr._engine.verification.issues import (
    ISSUE_HOUR,
    LEAD_HOUR,
    LEAD_HOUR_ATTRS,
    PERIOD,
    is_timed,
    issue_dims,
    lead_hours,
    leads,
)

FLOW, SEASON, YEAR = "flow", "season", "year"
HIGH_FLOW = 0.9
SEASONS = ("DJF", "MAM", "JJA", "SON")
GROUP = "<group>"

Axes = dict[Hashable, tuple[xr.Variable, xr.Variable]]
"""For each new dimension: its labels, and the place along it of each of the forecast's values."""


def checked_splits(forecast: Forecast, by: str | Sequence[str], high_flow: float) -> set[str]:
    splits = {by} if isinstance(by, str) else set(by or ())
    own = [dim for dim in forecast.values.dims if dim not in (forecast.spread_dim, GAUGE, ISSUE_HOUR)]
    known = [GAUGE, LEAD_HOUR, FLOW, SEASON, YEAR, *own]
    if unknown := splits - set(known):
        raise ValueError(f"Scores cannot be split by {listing(sorted(unknown))}. Choose from {listing(known, 12)}.")
    if taken := splits & {FLOW, SEASON, YEAR} & set(forecast.curve_dims):
        raise ValueError(f"The forecast has a dimension {taken.pop()!r} already. Rename it to split by that.")
    if FLOW in splits and FLOW in forecast.values.dims:
        raise ValueError("The forecast has a dimension 'flow' already. Rename it to split by flow.")
    if LEAD_HOUR in splits and not forecast.is_ensemble and (not is_timed(forecast) or forecast.hour_dim in splits):
        raise ValueError(
            "by='lead_hour' needs a forecast that says when it was issued, and replaces the hour. "
            f"Use by={forecast.hour_dim!r} alone."
        )
    if not 0 < high_flow < 1:
        raise ValueError(f"high_flow is a share of days between 0 and 1, not {high_flow!r}. For the top 5%, give 0.95.")
    return splits


def shares_leads(forecast: Forecast) -> bool:
    """Whether all days and gauges have the same lead times."""
    period = forecast.values.coords.get(PERIOD)
    return period is not None and set(period.dims) - {LEAD_DAY, ISSUE_HOUR} == {forecast.hour_dim}


def calendar_axes(forecast: Forecast, splits: set[str]) -> Axes:
    """The seasons and years that are asked for, by the day that is forecast."""
    wanted = [name for name in (SEASON, YEAR) if name in splits and name not in forecast.values.dims]
    days = forecast.values.indexes[forecast.day_dim]
    if wanted and not hasattr(days, "month"):
        raise ValueError(f"by={wanted[0]!r} needs dates along {forecast.day_dim!r}. Give the record dates.")
    axes: Axes = {}
    for name in wanted:
        found, places = np.unique(np.asarray(days.month) // 3 % 4 if name == SEASON else days.year, return_inverse=True)
        labels = np.array(SEASONS)[found] if name == SEASON else found
        attrs = {"long_name": f"{name} of the day forecast"}
        axes[name] = xr.Variable(name, labels, attrs), xr.Variable(forecast.day_dim, places)
    return axes


@dataclass(frozen=True)
class Splits:
    """The groups in which a forecast is scored."""

    labels: dict[Hashable, xr.Variable]
    places: xr.DataArray
    """The flat place among the groups of each of the forecast's values, on ordinary days; negative for none."""
    grouping: "Grouping"

    @classmethod
    def of(cls, forecast: Forecast, record: xr.DataArray, splits: set[str], high_flow: float) -> Self:
        def along(dim: Hashable) -> Axes:
            return {dim: (forecast.values[dim].variable, xr.Variable((dim,), np.arange(forecast.values.sizes[dim])))}

        has_days = LEAD_DAY in forecast.values.dims
        lead = _lead_axis(forecast, record, splits) if LEAD_HOUR in splits else along(LEAD_DAY) if has_days else {}
        axes = dict(lead) if has_days else {}
        if FLOW in splits:
            meaning = f"high: days whose observed peak is among the top {100 * (1 - high_flow):.3g}%"
            axes[FLOW] = xr.Variable(FLOW, ["ordinary", "high"], {"long_name": meaning}), xr.Variable((), 0)
        axes |= calendar_axes(forecast, splits)
        for dim in forecast.curve_dims:
            axes |= along(dim) if dim in splits else {}
        axes |= lead

        places, count, flow_stride = xr.Variable((), 0), 1, 0
        for name, (labels, place) in reversed(axes.items()):
            places, flow_stride = places + count * place, count if name == FLOW else flow_stride
            count *= labels.size
        if LEAD_HOUR in axes:
            places = places.where(axes[LEAD_HOUR][1] >= 0, -1)
        grouping = Grouping(count, flow_stride, high_flow, whole_curves=not {LEAD_HOUR, forecast.hour_dim} & splits)
        return cls({name: labels for name, (labels, _) in axes.items()}, xr.DataArray(places), grouping)

    def unstacked(self, packed: xr.DataArray) -> xr.DataArray:
        """With the dimension `GROUP`, which is the last but one, opened into the splits."""
        sizes = {name: labels.size for name, labels in self.labels.items()}
        data = packed.data.reshape(*packed.shape[:-2], *sizes.values(), packed.shape[-1])
        dims = (*packed.dims[:-2], *sizes, packed.dims[-1])
        return xr.DataArray(data, dims=dims).assign_coords(packed.coords).assign_coords(self.labels)


def _lead_axis(forecast: Forecast, record: xr.DataArray, splits: set[str]) -> Axes:
    if shares_leads(forecast) and not forecast.is_ensemble:
        period = lead_hours(forecast).variable.compute()
        hours = np.unique(period.values[period.values > 0])
        places = period.copy(data=np.where(period.values > 0, np.searchsorted(hours, period.values), -1))
    else:
        places = leads(forecast, issue_dims(forecast, record, splits)).variable
        # The longest lead is the size of a dimension, so it is computed even where the scores stay lazy.
        made = forecast.values.notnull().any(forecast.spread_dim).variable
        hours = forecast.step_hours * np.arange(1, int(places.where(made, 0).max()) + 2)
    return {LEAD_HOUR: (xr.Variable(LEAD_HOUR, hours, LEAD_HOUR_ATTRS), places)}


@dataclass(frozen=True)
class Grouping:
    """The part of `Splits` that travels to the workers."""

    count: int
    flow_stride: int
    """From an ordinary day's group to a high day's; 0 where they are not split."""
    high_flow: float
    whole_curves: bool

    def of(self, cases: Cases, places: Ints) -> "Groups":
        if self.flow_stride and len(places):
            peaks = np.fmax.reduce(cases.record.response, axis=1)
            high = peaks > np.quantile(peaks[np.unique(cases.days)], self.high_flow)
            places = places + self.flow_stride * high[cases.days]
        points = cases.record.points if self.whole_curves else 1
        return Groups(places, self.count, *np.divmod(cases.places, points), points)


@dataclass(frozen=True)
class Groups:
    """The group of each of one gauge's cases."""

    places: Ints
    count: int
    curves: Ints
    """Cases that share a curve are the points of one day's forecast."""
    points: Ints
    n_points: int

    def total(self, values: Any) -> Floats:
        """Of each group. NaN counts for nothing."""
        return np.bincount(self.places, np.nan_to_num(values), self.count).astype(float, copy=False)

    def mean(self, values: Floats) -> Floats:
        counts = self.total(~np.isnan(values))
        return self.total(values) / np.where(counts, counts, np.nan)

    def distinct(self, labels: Ints) -> Ints:
        """How many labels each group has."""
        return np.bincount(np.unique((self.places << 32) + labels) >> 32, minlength=self.count)

    def padded(self, values: Floats) -> Floats:
        """From (case,) to (group, curve, point), filled up with NaN."""
        shape, at = self._layout
        padded = np.full(prod(shape), np.nan)
        padded[at] = values
        return padded.reshape(shape)

    @cached_property
    def _layout(self) -> tuple[tuple[int, int, int], Ints]:
        keys, which = np.unique((self.places << 32) + self.curves, return_inverse=True)
        rows = which - np.searchsorted(keys >> 32, self.places)
        n_rows = int(rows.max(initial=0)) + 1
        return (self.count, n_rows, self.n_points), (self.places * n_rows + rows) * self.n_points + self.points
