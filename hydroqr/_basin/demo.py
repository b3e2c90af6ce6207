"""A synthetic basin as files: three gauges, a rain grid, the catchments' outlines and the basin file."""

import json
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

from hydroqr._basin.store import Writer, write_files
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._io.curves.series import to_series

# Small, so that a first run is quick on a slow machine.
DAYS = 180
HOURS_TO_THE_PEAK = 5
WEST, SOUTH, CELL, CELLS_ACROSS = 4.0, 45.0, 0.05, 4
"""In degrees. Each gauge adds a square of cells to the east of the catchment above it."""

BASIN_FILE = """\
name: Synthetic basin
horizon: 2
quantiles: [0.025, 0.25, 0.5, 0.75, 0.975]
catchments: catchments.geojson
sources:
  river: {files: gauges.nc}
  radar: {grid: radar.nc}
defaults: {discharge: river, rain: radar}
gauges:
  synthetic_upper:
    warning_levels: {alert: 20 m3/s, flood: 35 m3/s}
  synthetic_middle:
    upstream: synthetic_upper
  synthetic_lower:
    upstream: synthetic_middle
    warning_levels: {alert: 50 m3/s, flood: 90 m3/s}
"""


def can_read_grids() -> bool:
    return all(find_spec(package) for package in ("geopandas", "pyproj", "shapely"))


def write_demo(folder: Path) -> Path:
    """Returns the basin file. One that is there already may have been edited, and stays."""
    series = _rising_last_midnight(to_series(synthetic_basin(n_days=DAYS)))
    gauges, text = series["gauge"].values.tolist(), BASIN_FILE
    side = CELL * CELLS_ACROSS
    series.coords["longitude"] = ("gauge", WEST + side * np.arange(1, len(gauges) + 1), {"units": "degrees_east"})
    series.coords["latitude"] = ("gauge", SOUTH + side * np.array([0.6, 0.3, 0.5]), {"units": "degrees_north"})
    writers: dict[Path, Writer] = {}
    if can_read_grids():
        writers[folder / "radar.nc"] = _radar(series).to_netcdf
        writers[folder / "catchments.geojson"] = partial(Path.write_text, data=_outlines(gauges))
        series = series.drop_vars("rain")
    else:
        lines = [line for line in text.splitlines(keepends=True) if not line.startswith(("catchments", "  radar"))]
        text = "".join(lines).replace("rain: radar", "rain: river")
    writers[folder / "gauges.nc"] = series.to_netcdf
    if not (path := folder / "basin.yaml").exists():
        writers[path] = partial(Path.write_text, data=text)
    write_files(writers)
    return path


def _rising_last_midnight(series: xr.Dataset) -> xr.Dataset:
    """A forecast that is issued as the river rises has more to show than one in a dry spell."""
    peak = series["discharge"].isel(gauge=0, time=slice(-60 * 24, None)).idxmax("time").values
    cut = series.sel(time=slice(None, peak - np.timedelta64(HOURS_TO_THE_PEAK, "h")))
    cut.attrs = {key: value for key, value in series.attrs.items() if not key.startswith("time_coverage")}
    last = np.datetime64("now").astype("M8[D]") - np.timedelta64(1, "h")
    return cut.assign_coords(time=cut["time"].values - cut["time"].values[-1] + last)


def _radar(series: xr.Dataset) -> xr.Dataset:
    """Each gauge's own rain on its square, heavier to the north."""
    along = series["rain"].transpose("time", "gauge").values.repeat(CELLS_ACROSS, axis=1)
    rain = along[:, None, :] * np.linspace(0.7, 1.3, CELLS_ACROSS)[:, None]
    coords = {
        "time": series["time"].values,
        "latitude": ("latitude", SOUTH + CELL * (np.arange(rain.shape[1]) + 0.5), {"units": "degrees_north"}),
        "longitude": ("longitude", WEST + CELL * (np.arange(rain.shape[2]) + 0.5), {"units": "degrees_east"}),
    }
    attrs = {"title": "Synthetic radar: simulated, not measured", "clock": "UTC"}
    return xr.Dataset({"rain": (list(coords), rain.astype(np.float32), series["rain"].attrs)}, coords, attrs)


def _outlines(gauges: list[str]) -> str:
    features, north = [], round(SOUTH + CELL * CELLS_ACROSS, 6)
    for place, gauge in enumerate(gauges, 1):
        east = round(WEST + CELL * CELLS_ACROSS * place, 6)
        ring = [[WEST, SOUTH], [east, SOUTH], [east, north], [WEST, north], [WEST, SOUTH]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"gauge": gauge}, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "name": "synthetic catchments", "features": features})
