"""What the regional network is told: the traits of a river, and each day's weather and latest reading.

Training and forecasting share this code, so shipped weights depend on every number in it. No date is among the inputs,
so either hemisphere will do. Any input may be unknown, which NaN stands for.
"""

from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from hydroqr._core.types import Floats

USUAL_RUNOFF_RATIO, USUAL_CHANGE = 0.4, 0.15
"""What stands in for the mean flow, as a share of the rain, and for the daily change at a site with no readings."""
LEAST_CHANGE = 0.005
LEAST_DAYS = 20
"""Fewer values than this tell no trait."""


class LatestReadings(NamedTuple):
    """The latest reading before each day, as a level: the square root of the flow over its mean."""

    level: Floats
    change: Floats
    """From the reading before it. It is zero unless the reading is of the day before."""
    age: Floats
    """In days: 1 for the day before, and infinite before the first reading."""

    @classmethod
    def before(cls, levels: Floats) -> Self:
        """For each day of a series, and for the day after its last."""
        days = np.arange(len(levels) + 1)
        latest = np.maximum.accumulate(np.where(np.isnan(np.append(np.nan, levels)), 0, days))
        level = np.append(1.0, levels)[latest]
        return cls(level, np.diff(level, prepend=1.0), np.where(latest > 0, days - latest + 1, np.inf))


@dataclass(frozen=True)
class Traits:
    """A river and its climate, in the few figures that a record of any length gives."""

    mean_rain: float
    """In the unit of the rain."""
    mean_flow: float
    """In the unit of the flow. At a site with no readings it is a guess, in the unit of the rain."""
    rain_mm: float = np.nan
    area_km2: float = np.nan
    dry_share: float = np.nan
    rain_spread: float = np.nan
    rain_persistence: float = np.nan
    mean_temperature: float = np.nan
    temperature_spread: float = np.nan
    warmth: float = np.nan
    snow_share: float = np.nan
    summer_rain: float = np.nan
    days_gauged: float = np.nan
    daily_change: float = np.nan
    level_5: float = np.nan
    level_25: float = np.nan
    level_50: float = np.nan
    level_75: float = np.nan
    level_95: float = np.nan
    rise_with_rain_0: float = np.nan
    rise_with_rain_1: float = np.nan
    rise_with_rain_2: float = np.nan
    """The correlations of the rises with the rain of 0, 1 and 2 days before. They also tell how days are cut."""

    @classmethod
    def of(cls, flow: Floats, rain: Floats, temperature: Floats, mm: float = np.nan, area_km2: float = np.nan) -> Self:
        """From daily series. ``mm`` is the depth that one unit of rain leaves in a day, and temperature is in °C."""
        mean_rain = float(np.nanmean(rain)) or 1.0
        rain = rain / mean_rain
        wet = rain[~np.isnan(rain)]
        found = {
            "mean_flow": USUAL_RUNOFF_RATIO * mean_rain,
            "rain_mm": mean_rain * mm,
            "dry_share": np.mean(wet < 0.1),
            "rain_spread": wet.std(),
            "rain_persistence": _correlation(rain[1:], rain[:-1]),
        }
        if (both := ~np.isnan(temperature + rain)).sum() >= LEAST_DAYS:
            degrees, shares = temperature[both], rain[both] / (rain[both].sum() or 1.0)
            found |= {
                "mean_temperature": degrees.mean(),
                "temperature_spread": degrees.std(),
                "warmth": np.maximum(degrees + 5, 0).mean(),
                "snow_share": shares[degrees < 0].sum(),
                "summer_rain": (shares @ degrees - degrees.mean()) / (degrees.std() + 1),
            }
        if (gauged := ~np.isnan(flow)).any():
            mean_flow = float(flow[gauged].clip(min=0).mean()) or 1.0
            levels = np.sqrt(flow.clip(min=0) / mean_flow)
            changes, quantiles = np.diff(levels, prepend=np.nan), (5, 25, 50, 75, 95)
            sizes, rises = np.abs(changes[~np.isnan(changes)]), changes.clip(min=0)
            found |= {
                "mean_flow": mean_flow,
                "days_gauged": gauged.sum(),
                "daily_change": sizes.mean() + LEAST_CHANGE if len(sizes) else USUAL_CHANGE,
                **{f"level_{q}": v for q, v in zip(quantiles, np.percentile(levels[gauged], quantiles), strict=True)},
                **{f"rise_with_rain_{k}": _correlation(rises[k:], rain[: len(rain) - k]) for k in range(3)},
            }
        return cls(mean_rain, area_km2=area_km2, **{name: float(value) for name, value in found.items()})

    @property
    def values(self) -> Floats:
        return np.array(astuple(self))

    @property
    def change_scale(self) -> float:
        """The unit in which the network reads and gives changes of level."""
        return USUAL_CHANGE if np.isnan(self.daily_change) else self.daily_change

    def levels(self, flow: Floats) -> Floats:
        return np.sqrt(flow.clip(min=0) / self.mean_flow)

    def flows(self, levels: Floats) -> Floats:
        return levels.clip(min=0) ** 2 * self.mean_flow

    def standardized(self) -> Floats:
        """Each near 0 for a usual river or where it is unknown, and then which groups of them are known."""
        traits = [
            2 * np.log(self.rain_mm / 3),
            np.log(self.area_km2 / 500) / 1.5,
            2 * np.log((self.warmth + 1) / self.rain_mm / 5),
            8 * (self.dry_share - 0.5),
            2 * (self.rain_spread - 2.2),
            8 * (self.rain_persistence - 0.25),
            (self.mean_temperature - 10) / 5,
            (self.temperature_spread - 8.5) / 2,
            6 * (self.snow_share - 0.15),
            4 * self.summer_rain,
            np.log(np.minimum(self.days_gauged, 3650) / 1500),
            1.5 * np.log(self.daily_change / 0.1),
            6 * (self.level_5 - 0.35),
            6 * (self.level_25 - 0.5),
            6 * (self.level_50 - 0.7),
            6 * (self.level_75 - 1.0),
            5 * (self.level_95 - 1.8),
            5 * (self.rise_with_rain_0 - 0.4),
            5 * (self.rise_with_rain_1 - 0.4),
            5 * (self.rise_with_rain_2 - 0.1),
        ]
        known = ~np.isnan([self.rain_mm, self.area_km2, self.mean_temperature, self.days_gauged])
        return np.append(np.nan_to_num(traits).clip(-4, 4), known)

    def daily_inputs(self, rain: Floats, temperature: Floats, readings: LatestReadings) -> Floats:
        """(..., input), from arrays that broadcast together."""
        wet, degrees = np.nan_to_num(rain).clip(min=0) / self.mean_rain, np.nan_to_num(temperature, nan=10.0)
        thaw = np.tanh(degrees / 3)
        inputs = (
            wet / 4,
            np.sqrt(wet) - 0.6,
            wet * (1 - thaw) / 8,
            np.isnan(rain),
            (degrees - 10) / 8,
            thaw - 1,
            np.isnan(temperature),
            readings.level - 1,
            np.log(readings.level + 0.05),
            np.arcsinh(2 * readings.change / self.change_scale) / 1.5,
            readings.age == 1,
            readings.age**-0.5,
        )
        return np.stack(np.broadcast_arrays(*inputs), axis=-1, dtype=float)


def _correlation(first: Floats, second: Floats) -> float:
    both = ~np.isnan(first + second)
    if both.sum() < LEAST_DAYS:
        return np.nan
    first, second = first[both] - first[both].mean(), second[both] - second[both].mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or np.nan))
