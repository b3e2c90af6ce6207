"""What the bulletin shows of each gauge, and its chart."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, Forecast
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._plots import canvas
from hydroqr._plots.pages import page
from hydroqr._plots.pages.rain import Rainfall, RainSources
from hydroqr._plots.pages.svg import Chart, date_ticks, days_of

OLD_HOURS = 24
"""A last reading is marked once its step ended this long ago."""
PAST_DAYS = 3
"""The least of the record that is shown. A longer forecast follows as many days as it has."""
LEVEL_REACH = 2.5
"""The axis stretches to this multiple of the highest value to take in the next warning level."""
MOST_BANDS = 3
CLEAR_RISE = 0.25
"""The share of the rise to the members' peak that the middle quantile must make as well."""


@dataclass(frozen=True)
class WarningLevel:
    name: str
    value: float
    chance: float
    beyond: float
    time: np.datetime64


@dataclass(frozen=True)
class Gauge:
    name: str
    station: str
    status: str
    issued: np.datetime64
    last_reading: float
    peak: tuple[float, float, float]
    """The middle, low and high figures."""
    peak_time: np.datetime64
    rises: bool
    warning_levels: list[WarningLevel]
    """From the lowest."""
    chart: str
    rain: str

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.peak[0]))

    @property
    def chance(self) -> float:
        """Of passing the lowest warning level, or 0 where only an upper limit is known."""
        if self.failed or not self.warning_levels:
            return 0
        lowest = self.warning_levels[0]
        return lowest.chance if lowest.beyond < 1 else 0

    @property
    def order(self) -> tuple[object, ...]:
        """By the chance of each warning level in turn, and then by how near the forecast comes to the lowest."""
        if self.failed or not self.warning_levels:
            return (2 if self.failed else 1,)
        chances = [-level.chance for level in self.warning_levels if level.beyond < 1 and level.chance > 0]
        lowest = self.warning_levels[0].value
        return 0, [*chances, 0], (lowest - self.peak[2]) / (abs(lowest) or 1)


@dataclass(frozen=True)
class Style:
    """What is the same at every gauge."""

    now: np.datetime64
    units: str
    taus: Floats
    members: int | None
    step_hours: float

    @property
    def bands(self) -> list[tuple[int, int]]:
        """The places of the pairs of quantiles that are drawn, from the outermost."""
        lows = canvas.evenly(len(self.taus) // 2, MOST_BANDS)
        return [(low, len(self.taus) - 1 - low) for low in lows.tolist()]

    @property
    def middle(self) -> int:
        return middle_of(self.taus)

    @property
    def middle_name(self) -> str:
        tau = self.taus[self.middle]
        return "median" if np.isclose(tau, 0.5) else f"{canvas.percent(tau)} quantile"

    def amount(self, value: float) -> str:
        return escape(f"{canvas.number(value, 4)} {self.units}".strip().replace(" ", "\N{NO-BREAK SPACE}"))

    def moment(self, time: np.datetime64) -> str:
        if np.isnat(time):
            return "–"
        stamp = pd.Timestamp(time)
        year = "" if abs(time - self.now) < np.timedelta64(90, "D") else f" {stamp.year}"
        return f"{stamp:%a} {stamp.day} {stamp:%b}{year}" + (f" {stamp:%H:%M}" if self.step_hours < 24 else "")

    def hours_old(self, gauge: Gauge) -> float:
        return max(float((self.now - gauge.issued) / np.timedelta64(1, "h")) - self.step_hours, 0)

    def is_old(self, gauge: Gauge) -> bool:
        return not gauge.failed and self.hours_old(gauge) >= OLD_HOURS


def gauges_of(
    result: xr.Dataset,
    forecast: Forecast,
    outlook: xr.Dataset,
    observed: xr.Dataset,
    rain: RainSources | None,
    style: Style,
) -> Iterator[Gauge]:
    dims = forecast.curve_dims
    days = days_of(forecast.times.values.ravel())
    record = forecast.observations(observed).transpose(GAUGE, *dims)
    past = max(PAST_DAYS, int(forecast.values.isel(quantile=0).count(dims).max()) * style.step_hours / 24)
    past *= 2 if style.step_hours == 24 else 1
    # Of a long record only the days that are shown are read.
    offsets = days_of(record[dims[0]].values)[:, None] - np.unique(np.floor(days_of(outlook["issued"].values)))
    record = record.isel(
        {dims[0]: ((offsets > -past - 2) & (offsets < 1)).any(axis=1) | (np.arange(len(offsets)) == 0)}
    )
    record_days = (days_of(record[dims[0]].values)[:, None] + record[dims[1]].values / 24).ravel()
    names, statuses = [str(name) for name in result[GAUGE].values], result["status"].values
    stations = result["station_name"].values if "station_name" in result.coords else [""] * len(names)
    found = {name: values.values for name, values in outlook.items()}
    level_names = outlook[WARNING_LEVEL].values.tolist() if WARNING_LEVEL in outlook.dims else []

    for batch in page.batches(forecast.values, [GAUGE]):
        quantiles = forecast.values.isel(batch).transpose(GAUGE, "quantile", *dims).values
        readings, issued = record.isel(batch).values, found["issued"][batch[GAUGE]]
        rainfall = (
            rain.around(names[batch[GAUGE]], days_of(issued) + style.step_hours / 24, past)
            if rain
            else [None] * len(issued)
        )
        for row, place in enumerate(range(len(names))[batch[GAUGE]]):
            parts = (found[name][place] for name in ("threshold", "chance", "beyond", "crossing_time") if level_names)
            levels = [WarningLevel(*level) for level in zip(level_names, *parts, strict=True) if not np.isnan(level[1])]
            levels.sort(key=lambda level: level.value)
            peak = found["peak"][place], found["peak_low"][place], found["peak_high"][place]
            chart, last, rises, rain_text = None, np.nan, False, ""
            if not np.isnan(peak[0]):
                river = _River(days, quantiles[row].reshape(-1, len(days)), record_days, readings[row].ravel())
                start, fallen = float(days_of(issued[row])), rainfall[row]
                chart = _chart(river, start, past, levels, fallen, style)
                last, step = river.reading_at(start), style.step_hours / 24
                rises = _rises(last, river.quantiles[style.middle], peak)
                if style.members and rises:
                    chart.dot(float(days_of(found["peak_time"][place])), peak[0], "peak")
                rain_text = fallen.text(start + step, river.end + step, past) if fallen else ""
            station = str(stations[place]) if isinstance(stations[place], str) else ""
            yield Gauge(
                names[place],
                station,
                str(statuses[place]),
                issued[row],
                last,
                peak,
                found["peak_time"][place],
                rises,
                levels,
                str(chart or ""),
                rain_text,
            )


def _rises(last: float, middle: Floats, peak: tuple[float, float, float]) -> bool:
    """Whether the members' peak is a rise of the river, and not just the top of each one's wavering.

    A rise whose time is in doubt can leave the middle quantile flat, but then even the low peak is above the river.
    """
    if np.isnan(last) or peak[1] > last:
        return True
    return bool(peak[0] > last and np.nanmax(middle) - last >= CLEAR_RISE * (peak[0] - last))


@dataclass(frozen=True)
class _River:
    days: Floats
    quantiles: Floats
    record_days: Floats
    readings: Floats

    @property
    def end(self) -> float:
        return float(self.days[np.isfinite(self.quantiles).any(axis=0)][-1])

    def reading_at(self, day: float) -> float:
        return float(next(iter(self.readings[np.abs(self.record_days - day) < 1e-6]), np.nan))


def _chart(
    river: _River, issued: float, past: float, levels: list[WarningLevel], rain: Rainfall | None, style: Style
) -> Chart:
    limits = issued - past, river.end
    recent = (river.record_days >= limits[0]) & (river.record_days <= issued + 1e-6)
    ahead = np.isfinite(river.quantiles).any(axis=0)
    # The fan opens from the last reading.
    days = np.append(issued, river.days[ahead])
    quantiles = np.insert(river.quantiles[:, ahead], 0, river.reading_at(issued), axis=1)
    shown = np.append(quantiles, river.readings[recent])
    top = np.nanmax(shown)
    within_reach = [level.value for level in levels if top < level.value <= top + (LEVEL_REACH - 1) * abs(top)]
    chart = Chart(
        style.units, limits, date_ticks(*limits), np.append(shown, within_reach[:1]), with_strip=rain is not None
    )
    for depth, (low, high) in enumerate(style.bands):
        chart.band(days, quantiles[low], quantiles[high], f"band{depth}")
    if rain:
        rain.draw(chart, limits, issued + style.step_hours / 24)
    chart.upright(issued, "issued")
    chart.line(days, quantiles[style.middle], "median")
    chart.line(river.record_days[recent], river.readings[recent], "observed")
    for level in levels:
        chart.across(level.value, "warning", level.name)
    return chart
