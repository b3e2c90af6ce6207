"""The records that the regional network learns from, and the runs of days that are drawn from them."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hydroqr._core.types import Bools, Floats
from hydroqr._hydrology.regional.inputs import LatestReadings, Traits

Singles = NDArray[np.float32]

YEAR = 365
UNGAUGED_SHARE = 0.3
RUNOFF_RATIOS = (0.005, 1.3)
"""A record outside these does not close its water balance, and is learned from only with its readings."""
MM_A_DAY_KM2 = {"m3 s-1": 86.4, "ft3 s-1": 2.4466}
"""The depth that one unit of flow leaves on a square kilometre in a day."""


@dataclass(frozen=True)
class River:
    """Daily series, with flow and rain in mm."""

    gauge: str
    days: NDArray[np.datetime64]
    flow: Floats
    rain: Floats
    temperature: Floats
    area_km2: float

    @property
    def held_out(self) -> bool:
        """Two gauges in nine are, by their id alone, so that a gauge that is in two files is on one side."""
        return zlib.crc32(self.gauge.encode()) % 9 < 2


def read_rivers(folder: Path, left_out: Collection[str] = ()) -> list[River]:
    """Every gauge with three years of flow, from NetCDF files over ``time`` and ``gauge``."""
    rivers = []
    for path in sorted(folder.glob("*.nc")):
        ds = xr.load_dataset(path).transpose("gauge", "time")
        units = {name: ds[name].attrs.get("units") for name in ("discharge", "rain", "temperature")}
        if units["discharge"] not in (*MM_A_DAY_KM2, "mm d-1") or list(units.values())[1:] != ["mm d-1", "degC"]:
            raise SystemExit(
                f"{path.name} has the units {units}. Give rain in mm d-1, degC, and flow in mm d-1 or m3 s-1"
            )
        if units["discharge"] in MM_A_DAY_KM2:
            ds["discharge"] = ds["discharge"] * MM_A_DAY_KM2[units["discharge"]] / ds["area"]
        series = [ds[name].values.astype(float) for name in units]
        for gauge, flow, rain, temperature, area in zip(ds["gauge"].values, *series, ds["area"].values, strict=True):
            if str(gauge) not in left_out and np.isfinite(flow).sum() >= 3 * YEAR:
                rivers.append(River(str(gauge), ds["time"].values, flow.clip(min=0), rain, temperature, float(area)))
    return rivers


class Run(NamedTuple):
    """Consecutive days of one river, with some of what is known hidden."""

    traits: Singles
    scale: Singles
    inputs: Singles
    latest: Singles
    observed: Singles
    weights: Singles


def draw_run(river: River, days: int, rng: np.random.Generator) -> Run:
    """Hide readings and weather as a user's record lacks them. A forecast is a gap in the readings."""
    gauged_days = np.flatnonzero(~np.isnan(river.flow))
    balanced = RUNOFF_RATIOS[0] < river.flow[gauged_days].mean() / np.nanmean(river.rain) < RUNOFF_RATIOS[1]
    ungauged = balanced and rng.random() < UNGAUGED_SHARE
    rain = _recut(river.rain, rng) if rng.random() < 0.25 else river.rain
    temperature = river.temperature + (np.nan if rng.random() < (0.06 if ungauged else 0.15) else rng.normal(0, 0.5))
    traits = _traits(river, rain, temperature, ungauged, rng)

    start = int(np.clip(rng.choice(gauged_days) - days // 2, 0, max(len(rain) - days, 0)))
    flow, rain, temperature = (_window(series, start, days) for series in (river.flow, rain, temperature))
    levels = traits.levels(flow)
    hidden, no_rain, no_temperature = _gaps(days, rng)
    rain[no_rain], temperature[no_temperature] = np.nan, np.nan
    readings = LatestReadings.before(np.where(hidden | ungauged, np.nan, levels)[:-1])

    standardized = traits.standardized().astype(np.float32)
    # Noise keeps the network from telling the rivers that it trains on apart by their traits.
    standardized[:-4] += (standardized[:-4] != 0) * rng.normal(0, 0.2 if ungauged else 0.1, len(standardized) - 4)
    inputs, weights = traits.daily_inputs(rain, temperature, readings), _weights(levels, readings.age, ungauged)
    arrays = standardized, traits.change_scale, inputs, readings.level, np.nan_to_num(levels), weights
    return Run(*(np.asarray(array, dtype=np.float32) for array in arrays))


def _window(series: Floats, start: int, days: int) -> Floats:
    part = series[start : start + days]
    return np.append(part, np.full(days - len(part), np.nan))


def _recut(rain: Floats, rng: np.random.Generator) -> Floats:
    """The rain as a service with another end to its day would have reported it."""
    moved = rain * (rng.uniform(0, 0.7) + rng.uniform(-1, 1, len(rain))).clip(0, 1)
    return rain - moved + np.roll(moved, 1 if rng.random() < 0.7 else -1)


def _traits(river: River, rain: Floats, temperature: Floats, ungauged: bool, rng: np.random.Generator) -> Traits:
    """As a record of between three months and ten years gives them."""
    gauged = 10 * YEAR if rng.random() < 0.5 else int(np.exp(rng.uniform(np.log(90), np.log(10 * YEAR))))
    weather = max(gauged, YEAR * ungauged) if rng.random() < 0.5 else 10 * YEAR
    end = rng.choice(np.flatnonzero(~np.isnan(river.flow))[min(gauged, 2 * YEAR) :]) + 1
    span = slice(max(end - weather, 0), max(end, weather))
    days = np.arange(len(rain))[span]
    flow = np.where((days < end - gauged) | (days >= end) | ungauged, np.nan, river.flow[span])
    mm = 1.0 if ungauged or rng.random() < 0.85 else np.nan
    area = river.area_km2 if rng.random() < (0.75 if ungauged else 0.4) else np.nan
    return Traits.of(flow, rain[span], temperature[span], mm, area)


def _gaps(days: int, rng: np.random.Generator) -> tuple[Bools, Bools, Bools]:
    """Where flow, rain and temperature are hidden. Weather is hidden to the end of a gap, as the future is."""
    flow, rain, temperature = np.zeros((3, days), dtype=bool)
    usual_spell, day = np.exp(rng.uniform(np.log(4), np.log(30))), 0
    while (day := day + rng.geometric(1 / usual_spell)) < days:
        chance = rng.random()
        length = rng.integers(*((5, 10) if chance < 0.82 else (10, 31) if chance < 0.985 else (31, 300)))
        flow[day : day + length] = True
        if length < 31 and (chance := rng.random()) < 0.18:
            unknown = slice(day + (rng.integers(length) if rng.random() < 0.4 else 0), day + length)
            rain[unknown], temperature[unknown] = chance < 0.11, chance > 0.02
        day += length
    return flow, rain, temperature


def _weights(levels: Floats, age: Floats, ungauged: bool) -> Floats:
    """Each day's error counts against the river's usual change over so many days, so that every river counts alike."""
    sizes, known = levels**1.5, ~np.isnan(levels)
    changes = np.abs(np.diff(sizes))
    if np.isfinite(changes).sum() < 60:
        return np.zeros(len(levels))
    spread = np.nanmean(np.abs(sizes - np.nanmean(sizes))) + (0.25 if ungauged else 0.1)
    usual = np.minimum((np.nanmean(changes) + 0.02) * np.sqrt(age), spread)
    # Next days are plentiful, and the first weeks of a run know nothing of the soil.
    return known / usual * np.where(age == 1, 0.6, 1) * np.minimum(0.1 + np.arange(len(levels)) / 200, 1)
