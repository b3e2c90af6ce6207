"""The rain above a gauge's hydrograph in the bulletin: what fell, and what is forecast."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from html import escape

import numpy as np
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, MEMBER
from hydroqr._engine.inputs.archives import lead_edges
from hydroqr._engine.inputs.kinds import observed_name
from hydroqr._engine.inputs.units import mm_per_hour
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._io.quantities import RAIN
from hydroqr._plots import canvas
from hydroqr._plots.pages.svg import Chart, date_text, days_of

FULL_STRIP = 2.0
"""The least rate, in mm an hour, that fills the strip, so that drizzle does not look like a storm."""
MOST_DAYS_AHEAD = 16
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class _Bars:
    starts: Floats
    ends: Floats
    """In days."""
    depths: Floats
    """(member, interval), in mm."""

    def shares(self, start: float, stop: float) -> Floats:
        """The share of each interval that lies within a span and has values."""
        inside = (np.minimum(self.ends, stop) - np.maximum(self.starts, start)) / (self.ends - self.starts)
        return np.where(np.isfinite(self.depths).all(axis=0) & (inside > _ROUND_OFF), inside, 0)

    def totals(self, start: float, stop: float) -> tuple[Floats, float]:
        """Each member's total over a span, and the hours of it that have no value."""
        shares = self.shares(start, stop)
        return np.nan_to_num(self.depths) @ shares, 24 * float(stop - start - shares @ (self.ends - self.starts))

    @property
    def rates(self) -> Floats:
        return self.depths.mean(axis=0) / (24 * (self.ends - self.starts))


@dataclass(frozen=True)
class Rainfall:
    observed: _Bars | None
    forecast: _Bars | None
    issued: float | None
    """When the rain forecast was issued, if it is from an archive."""

    def draw(self, chart: Chart, limits: tuple[float, float], now: float) -> None:
        spans = {"rain": (self.observed, limits[0], now), "rain-ahead": (self.forecast, now, limits[1])}
        shown = {
            kind: (bars, np.where(bars.shares(*span) > 0, bars.rates, 0))
            for kind, (bars, *span) in spans.items()
            if bars
        }
        heaviest = max(rates.max(initial=0) for _, rates in shown.values())
        for kind, (bars, rates) in shown.items():
            starts = bars.starts if kind == "rain" else np.maximum(bars.starts, now)
            chart.hang(starts, bars.ends, rates / max(heaviest, FULL_STRIP), kind)
        daily = all((bars.ends - bars.starts > 1 - _ROUND_OFF).all() for bars, _ in shown.values())
        rate = f"{canvas.number(24 * heaviest, 2)} mm/d" if daily else f"{canvas.number(heaviest, 2)} mm/h"
        chart.caption(f"rain up to {rate}" if heaviest else "")

    def text(self, now: float, end: float, past: float) -> str:
        parts = []
        if self.observed:
            parts.append(f"Rain in the last {past:g} days: {_total(self.observed, now - past, now)}.")
        if self.forecast:
            issue = "" if self.issued is None else f" of {date_text(self.issued, '%d %b %H:%M')}"
            parts.append(f"Rain forecast{issue}: {_total(self.forecast, now, end)}.")
        return escape(" ".join(parts))


@dataclass(frozen=True)
class RainSources:
    observed: xr.DataArray | None
    forecast: xr.DataArray | None
    """Curves or an archive."""
    delay_hours: float = 0

    @classmethod
    def of(cls, briefing: Briefing) -> "RainSources | None":
        """The model's rain, or else the data's. Rain that cannot be given in millimetres is not shown."""
        record, inputs = briefing.observed, briefing.inputs
        observed, forecast = record.get(inputs.rain or observed_name(record, RAIN)), record.get(inputs.rain_forecast)
        observed, forecast = (
            None if rain is None or np.isnan(_to_mm(rain, 1.0)) else rain for rain in (observed, forecast)
        )
        return None if observed is None and forecast is None else cls(observed, forecast, inputs.rain_delay)

    def around(self, gauges: list[str], now: Floats, past: float) -> list[Rainfall]:
        """For each gauge, around its own time of issue in days."""
        fell = [None] * len(gauges) if self.observed is None else _of_curves(self.observed, gauges, now, past, 0)
        ahead: list[tuple[_Bars | None, float | None]] = [(None, None)] * len(gauges)
        if self.forecast is not None and "issue_time" in self.forecast.dims:
            ahead = list(_of_archive(self.forecast, gauges, now - self.delay_hours / 24))
        elif self.forecast is not None:
            ahead = [(bars, None) for bars in _of_curves(self.forecast, gauges, now, 0, MOST_DAYS_AHEAD)]
        return [Rainfall(observed, *forecast) for observed, forecast in zip(fell, ahead, strict=True)]


def _total(bars: _Bars, start: float, stop: float) -> str:
    totals, lacking = bars.totals(start, stop)
    if not bars.shares(start, stop).any():
        return "none available"
    spread = f", members {totals.min():.0f} to {totals.max():.0f}" if len(totals) > 1 else ""
    return f"{totals.mean():.0f} mm{spread}" + (f", with {lacking:.0f} h missing" if lacking >= 0.5 else "")


def _to_mm(rain: xr.DataArray, hours: Floats | float) -> Floats | float:
    """The factor from the values to depths, over intervals of these lengths; NaN for another unit."""
    with suppress(ValueError):
        return mm_per_hour(str(rain.attrs.get("units")), hours) * hours
    return np.nan


def _by_gauge(rain: xr.DataArray, gauges: list[str], dims: list[str]) -> Floats:
    if GAUGE in rain.dims:
        rain = rain.assign_coords({GAUGE: rain[GAUGE].astype(str)}).reindex({GAUGE: gauges})
    else:
        rain = rain.drop_vars(GAUGE, errors="ignore").expand_dims({GAUGE: len(gauges)})
    return rain.expand_dims([dim for dim in dims if dim not in rain.dims]).transpose(GAUGE, *dims).values


def _near(times: Floats, now: Floats, before: float, after: float) -> np.ndarray:
    offsets = times[:, None] - np.unique(now)
    return np.flatnonzero(((offsets >= -before) & (offsets <= after)).any(axis=1))


def _of_curves(rain: xr.DataArray, gauges: list[str], now: Floats, before: float, after: float) -> list[_Bars]:
    rain = rain.isel(day=_near(days_of(rain["day"].values), now, before + 2, after))
    starts = (days_of(rain["day"].values)[:, None] + rain["hour"].values / 24).ravel()
    step = 1 / rain.sizes["hour"]
    depths = _by_gauge(rain, gauges, ["day", "hour"]).reshape(len(gauges), 1, len(starts)) * _to_mm(rain, 24 * step)
    return [_Bars(starts, starts + step, own) for own in depths]


def _of_archive(rain: xr.DataArray, gauges: list[str], latest: Floats) -> Iterator[tuple[_Bars, float | None]]:
    """Each gauge's newest issue that holds values and is no later than ``latest``."""
    edges = lead_edges(rain, step_hours=24) / 24
    leads, ends = edges[:-1], edges[1:]
    rain = rain.isel(issue_time=_near(days_of(rain["issue_time"].values), latest, ends[-1], _ROUND_OFF))
    issues = days_of(rain["issue_time"].values)
    depths = _by_gauge(rain, gauges, ["issue_time", MEMBER, "lead"]) * _to_mm(rain, 24 * (ends - leads))
    for own, limit in zip(depths, latest, strict=True):
        usable = np.flatnonzero((issues <= limit + _ROUND_OFF) & np.isfinite(own).any(axis=(1, 2)))
        if len(usable):
            issue, members = float(issues[usable[-1]]), own[usable[-1]]
            yield _Bars(issue + leads, issue + ends, members[np.isfinite(members).any(axis=1)]), issue
        else:
            yield _Bars(np.empty(0), np.empty(0), np.empty((1, 0))), None
