"""Curves laid end to end on one axis of time."""

from dataclasses import dataclass, replace
from typing import Self

import matplotlib.dates as mdates
import numpy as np
import xarray as xr

from hydroqr._core.types import Floats, Ints
from hydroqr._units.conversion import conversion


@dataclass(frozen=True)
class Timeline:
    times: Floats
    """Increasing, in days: matplotlib's dates if ``dated``."""
    values: Floats
    """(..., time)."""
    step: float
    dated: bool
    curve_days: float
    """How long one curve lasts."""

    @classmethod
    def of(cls, curves: xr.DataArray, day_dim: str, hour_dim: str, *, kept_day: float | None = None) -> Self:
        """Of long curves that overlap, it keeps that of ``kept_day``, or the last, and those that lie clear of it."""
        days, dated = day_numbers(curves[day_dim])
        grid = np.asarray(curves[hour_dim].values, dtype=float)
        step = float(np.diff(np.sort(grid)).max()) if len(grid) > 1 else 24.0
        unit = _in_days(curves[hour_dim]) if dated and len(grid) > 1 else None
        if unit := unit or (1 / 24 if is_time_of_day(grid) else None):
            within, step = grid * unit, step * unit
        else:
            # A grid such as (0, 1] is spread over its day, or the curves would shrink to slivers.
            within, step = (grid - grid.min()) / (np.ptp(grid) + step), step / (np.ptp(grid) + step)
        if (length := float(np.ptp(within))) > 1:
            kept = _clear_of_each_other(days, length, days.max() if kept_day is None else kept_day)
            curves, days = curves.isel({day_dim: kept}), days[kept]
        times = (days[:, None] + within).ravel()
        values = np.asarray(curves.transpose(..., day_dim, hour_dim).values, dtype=float)
        order = np.argsort(times, kind="stable")
        return cls(times[order], values.reshape(*values.shape[:-2], -1)[..., order], step, dated, length)

    @property
    def known_times(self) -> Floats:
        return self.times[np.isfinite(self.values).any(axis=tuple(range(self.values.ndim - 1)))]

    def between(self, start: float, stop: float) -> Self:
        inside = (self.times >= start - self.step / 2) & (self.times <= stop + self.step / 2)
        return replace(self, times=self.times[inside], values=self.values[..., inside])

    def broken(self, also_before: Ints | None = None) -> tuple[Floats, Floats]:
        """Times and values with a NaN wherever days are absent, so that no line bridges a gap."""
        breaks = np.flatnonzero(np.diff(self.times) > 1.5 * self.step) + 1
        if also_before is not None:
            breaks = np.union1d(breaks, also_before)
        return np.insert(self.times, breaks, self.times[breaks]), np.insert(self.values, breaks, np.nan, axis=-1)

    def stamp(self, time: float) -> str:
        return mdates.num2date(time + 1e-7, "UTC").strftime("%d %b %Y") if self.dated else f"day {np.floor(time):g}"


def _in_days(grid: xr.DataArray) -> float | None:
    """The unit of a grid, if it states one of time."""
    try:
        return conversion(str(grid.attrs["units"]), "d")[0]
    except (KeyError, ValueError):
        return None


def _clear_of_each_other(days: Floats, length: float, kept_day: float) -> list[int]:
    kept: list[int] = []
    for place in np.argsort(np.abs(days - kept_day), kind="stable").tolist():
        if (np.abs(days[kept] - days[place]) > length).all():
            kept.append(place)
    return kept


def is_time_of_day(hours: Floats) -> bool:
    return len(hours) == 1 or 1 < float(np.ptp(hours)) <= 24


def day_numbers(days: xr.DataArray) -> tuple[Floats, bool]:
    """Days as numbers, and whether those are matplotlib's dates."""
    if days.dtype.kind == "M":
        return np.asarray(mdates.date2num(days.values)), True
    return (days.values.astype(float) if days.dtype.kind in "iuf" else np.arange(float(days.size))), False


def isolated(values: Floats) -> np.ndarray:
    """Values with a gap on both sides, which a line alone would not show."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
