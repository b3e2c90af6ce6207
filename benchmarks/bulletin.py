"""How the bulletin grows with the network: `python benchmarks/bulletin.py`.

Prints the time and the size for each gauge at 1,000 gauges, as ratios to those at 100. The data is synthetic.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import hydroqr


def cost_per_gauge(record: xr.Dataset, forecast: xr.Dataset, gauges: int, path: Path) -> np.ndarray:
    record, forecast = (
        ds.isel(gauge=np.arange(gauges) % 3).assign_coords(gauge=[f"synthetic_{number}" for number in range(gauges)])
        for ds in (record, forecast)
    )
    started = time.perf_counter()
    levels = xr.DataArray([20.0, 60.0], {"warning_level": ["alert", "flood"]})
    hydroqr.write_bulletin(path, forecast, record, warning_levels=levels)
    return np.array([time.perf_counter() - started, path.stat().st_size]) / gauges


if __name__ == "__main__":
    record = hydroqr.open_sample("synthetic_basin").isel(day=slice(-60, None))
    forecast = record.pflqr.fit("discharge", method="persistence", horizon=3).pflqr.forecast(record)
    with tempfile.TemporaryDirectory() as folder:
        _, small, large = (cost_per_gauge(record, forecast, n, Path(folder) / "page.html") for n in (3, 100, 1000))
    print(f"time {large[0] / small[0]:.2f}, size {large[1] / small[1]:.2f}; {large[1] / 1000:.1f} kB for each gauge")
