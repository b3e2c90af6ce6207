"""How the time and memory of opening a record grow with its length, and with the number of gauges.

Run ``python benchmarks/reading.py``, or add ``--quick`` for the comparison with pandas alone. The records are
synthetic. Each case of growth runs in a fresh process; time is processor time, and memory is the peak above what the
imports took.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import dask
import dask.array
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

import hydroqr

YEARS = (10, 100)
GAUGES = (200, 800)
HOURS = 24 * 3650
TEXT_FORMATS = {
    "CSV, ISO stamps": {},
    "CSV, 31.12.2020 and 1,5": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
}


def synthetic_flow(years: int) -> pd.Series:
    times = pd.date_range("1920-01-01", periods=years * 365 * 96, freq="15min", name="time")
    noise = np.random.default_rng(0).standard_normal(times.size)
    return pd.Series(np.exp(3 + np.sin(np.arange(times.size) / 999) + 0.01 * noise).round(2), times, name="flow")


def write_records(folder: Path, years: int) -> None:
    flow = synthetic_flow(years)
    for number, options in enumerate(TEXT_FORMATS.values()):
        flow.to_csv(folder / f"{years}_{number}.csv", **options)
    flow.to_xarray().to_netcdf(folder / f"{years}.nc")


def write_network(path: Path, n_gauges: int, filled: bool) -> None:
    """Ten hourly years at each gauge. Chunks that are never filled take no room on disk."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("station", n_gauges)
        file.createDimension("time", HOURS)
        file.createVariable("station", "i4", "station")[:] = 10_000 + np.arange(n_gauges)
        file.createVariable("time", "i4", "time")[:] = np.arange(HOURS)
        file["time"].units = "hours since 2000-01-01"
        flow = file.createVariable("flow", "f4", ("station", "time"), chunksizes=(1, HOURS))
        for gauge in range(n_gauges if filled else 0):
            flow[gauge] = np.random.default_rng(gauge).uniform(1, 9, HOURS)
    if filled:
        with xr.open_dataset(path, chunks={}) as ds:
            ds.to_zarr(path.with_suffix(".zarr"), consolidated=False)


def with_pandas(path: Path) -> None:
    pd.read_csv(path, index_col=0, parse_dates=True).resample("h").mean()


def against_pandas(folder: Path) -> None:
    """The processor time of `open_gauges` over that of `pandas.read_csv` with dates, each at its best of five."""
    flow = synthetic_flow(YEARS[0])
    rng = np.random.default_rng(1)
    tables = {
        "flow": flow,
        "flow and rain": pd.DataFrame({"flow (m3/s)": flow, "rain (mm)": rng.exponential(0.1, flow.size).round(1)}),
        "flow with gaps": flow.where(rng.random(flow.size) > 0.01)[rng.random(flow.size) > 0.01],
        "flow to 17 digits": flow * rng.uniform(1, 1.01, flow.size),
    }
    path = folder / "table.csv"
    jobs = (lambda: hydroqr.open_gauges(path), lambda: pd.read_csv(path, parse_dates=["time"]))
    for title, table in tables.items():
        table.to_csv(path)
        ours, theirs = np.min([[measure(job)[0] for job in jobs] for _ in range(5)], axis=0)
        print(f"{title:38} {ours:6.2f} s {theirs:6.2f} s {ours / theirs:5.1f}x", flush=True)


def open_lazily(path: Path) -> None:
    hydroqr.open_gauges(path, chunks={})


def stream(path: Path) -> None:
    with dask.config.set(scheduler="sync"):
        hydroqr.open_gauges(path, chunks={})["flow"].mean(["day", "hour"]).compute()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(job: Callable, *args: object) -> tuple[float, float]:
    before, start = peak_megabytes(), time.process_time()
    job(*args)
    return time.process_time() - start, peak_megabytes() - before


def in_fresh_process(job: Callable, *args: object) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, (job, *args))


def compare(title: str, job: Callable, paths: list[Path]) -> None:
    (seconds, memory), (more_seconds, more_memory) = (in_fresh_process(job, path) for path in paths)
    print(
        f"{title:38} {seconds:6.2f} s {more_seconds:6.2f} s {more_seconds / seconds:5.1f}x   "
        f"{memory:5.0f} MiB {more_memory:5.0f} MiB {more_memory / max(memory, 1):5.1f}x",
        flush=True,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"open_gauges against pandas.read_csv, on {YEARS[0]} years of 15-minute CSV")
        in_fresh_process(against_pandas, folder)
        if "--quick" in sys.argv:
            return

        print(f"\nOne gauge, {YEARS[0]} against {YEARS[1]} years of 15-minute readings, to hourly curves")
        for years in YEARS:
            in_fresh_process(write_records, folder, years)
        for number, title in enumerate(TEXT_FORMATS):
            compare(title, hydroqr.open_gauges, [folder / f"{years}_{number}.csv" for years in YEARS])
        compare("NetCDF", hydroqr.open_gauges, [folder / f"{years}.nc" for years in YEARS])
        compare("pandas, told the layout of the ISO CSV", with_pandas, [folder / f"{years}_0.csv" for years in YEARS])

        print(f"\n{GAUGES[0]} against {GAUGES[1]} gauges of 10 hourly years, streamed with chunks={{}}")
        for n_gauges in GAUGES:
            in_fresh_process(write_network, folder / f"network{n_gauges}.nc", n_gauges, True)
        for title, suffix in (("NetCDF", "nc"), ("Zarr", "zarr")):
            compare(title, stream, [folder / f"network{n_gauges}.{suffix}" for n_gauges in GAUGES])

        print("\n1,000 against 10,000 gauges, opened with chunks={}")
        for n_gauges in (1_000, 10_000):
            write_network(folder / f"lazy{n_gauges}.nc", n_gauges, False)
        compare("NetCDF", open_lazily, [folder / "lazy1000.nc", folder / "lazy10000.nc"])


if __name__ == "__main__":
    main()
