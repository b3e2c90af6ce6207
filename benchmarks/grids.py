"""The time and memory of catchment means, beside those of only reading the grid.

Run ``python benchmarks/grids.py [HOURS]``. The grid is synthetic: hourly rain on 1,000 × 1,000 cells of 1 km, all of
which lie in one of 1,000 catchments. The default is 720 hours, which takes 3 GB of disk; a year is 8760.
"""

import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import netCDF4
import numpy as np
import shapely
import xarray as xr
from measures import MIB, machine, one_core, peak_bytes, table, timed
from scipy.ndimage import zoom

import hydroqr

SIDE, CELL, N_CATCHMENTS = 1000, 1000.0, 1000
CORNER, CRS = (3.9e6, 2.4e6), "EPSG:3035"
STORAGE = {"NetCDF, deflated": {"zlib": True, "complevel": 1}, "NetCDF, not compressed": {}}


def synthetic_catchments() -> gpd.GeoDataFrame:
    rng = np.random.default_rng(0)
    whole = shapely.box(*CORNER, *np.add(CORNER, SIDE * CELL))
    seeds = shapely.multipoints(CORNER + rng.uniform(0, SIDE * CELL, (N_CATCHMENTS, 2)))
    outlines = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=whole)), whole)
    return gpd.GeoDataFrame({"gauge": range(N_CATCHMENTS)}, geometry=shapely.segmentize(outlines, CELL / 4), crs=CRS)


def write_grid(path: Path, hours: int, storage: dict) -> None:
    """Showers on a third of the cells, in steps of 0.01 mm."""
    showers = zoom(np.random.default_rng(0).standard_normal((50, 50)), SIDE / 50)
    showers = (4 * showers - 1.5).clip(0).round(2).astype("f4")
    with netCDF4.Dataset(path, "w") as file:
        file.crs = CRS
        for name, values, units in (
            ("time", np.arange(hours), "hours since 2024-01-01"),
            ("y", CORNER[1] + CELL * (np.arange(SIDE) + 0.5), "m"),
            ("x", CORNER[0] + CELL * (np.arange(SIDE) + 0.5), "m"),
        ):
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", name)[:] = values
            file[name].units = units
        rain = file.createVariable("rain", "f4", ("time", "y", "x"), chunksizes=(1, SIDE, SIDE), **storage)
        rain.units = "mm"
        for hour in range(hours):
            rain[hour] = np.roll(showers, 37 * hour, axis=1)


def read(path: Path, hours: int) -> None:
    with xr.open_dataset(path, cache=False) as ds:
        for first in range(0, hours, 8):
            ds["rain"][first : first + 8].load()


def average(path: Path, hours: int, catchments: gpd.GeoDataFrame) -> None:
    with xr.open_dataset(path, cache=False) as ds:
        hydroqr.catchment_means(ds.isel(time=slice(hours)), catchments)


def main(hours: int) -> None:
    print(machine(), "\n")
    catchments, rows = synthetic_catchments(), []
    with tempfile.TemporaryDirectory() as folder, one_core():
        path = Path(folder, "rain.nc")
        for name, storage in STORAGE.items():
            write_grid(path, hours, storage)
            once = timed(lambda: average(path, 2, catchments), 2)[0]
            reading = timed(lambda: read(path, hours), 2)[0]
            whole = timed(lambda: average(path, hours, catchments), 1)[0]
            rows.append([name, f"{reading:.1f}", f"{whole:.1f}", f"{once:.1f}", f"{whole / reading:.1f}"])
        table([f"{hours} hours", "Reading, s", "Means, s", "Of which once, s", "Ratio"], rows)
        peaks = {own: peak_bytes(lambda own=own: average(path, own, catchments)) for own in (hours // 10, hours)}
        table(["Hours", "Peak memory, MiB"], [[own, round(peak / MIB)] for own, peak in peaks.items()])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 720)
