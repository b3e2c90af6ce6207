"""The river forecaster where users wait, against its targets. Prints the first table of docs/benchmarks.md.

python benchmarks/speed.py                          # every row; LightGBM takes about three minutes of it
python benchmarks/speed.py week forecast --no-trees

The record is $HYDROQR_TEST_DATA/floods/plynlimon.nc, or the file that --record names: ten hourly years of one gauge's
discharge and rain. The yardstick is that of solver.py. Only the row "workers" is timed by the clock, and needs two
idle cores. The exit code is 1 if a target is missed.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from cluster import basin, on_one_and_two_workers
from measures import machine, one_core, table, timed
from solver import mary_river, written_out
from synthetic_network import YEAR, tiled

import hydroqr
from hydroqr._core.remarks import Flag

NINE_YEARS, TEN_YEARS = 3287, 3653
GAUGES, DAYS_READ = 20, 400
WORKERS_GAUGES, WORKERS_TARGET = 16, 1.85


class Fit(NamedTuple):
    days: int
    horizon: int
    rain: bool = False
    step: str | None = None

    def model(self, ds: xr.Dataset) -> xr.Dataset:
        x = [hydroqr.History(), hydroqr.Rain("rain", forecast="rain")] if self.rain else None
        return ds.isel(day=slice(self.days)).pflqr.fit("discharge", x, horizon=self.horizon)

    def trees(self, ds: xr.Dataset, quantiles: list[float]) -> np.ndarray:
        from trees import WEEK, forecast_with_trees

        ds = ds.isel(gauge=0, day=slice(self.days))
        whole = ds["discharge"].notnull().all("hour").rolling(day=WEEK + self.horizon).sum() == WEEK + self.horizon
        days, rain = np.flatnonzero(whole) - (self.horizon - 1), ds["rain"].values if self.rain else None
        flow, options = ds["discharge"].values, {"horizon": self.horizon, "rain_ahead": self.rain}
        return forecast_with_trees(flow, ds.indexes["day"], days, days[-1:], quantiles, rain, **options)


FITS = {
    "day": Fit(NINE_YEARS, 1),
    "week": Fit(NINE_YEARS, 7),
    "rain": Fit(TEN_YEARS, 3, rain=True),
    "daily": Fit(TEN_YEARS, 7, rain=True, step="1D"),
}
TARGETS = {
    "day": ("fit nine years, one day ahead", 50),
    "week": ("fit nine years, seven days ahead", 65),
    "rain": ("fit ten years, three days ahead, with `Rain`", 180),
    "daily": ("fit ten daily years, seven days ahead, with `Rain` and its regional guide", 70),
    "forecast": (f"forecast seven days, for each gauge of {GAUGES}", 1.5),
}
ROWS = (*TARGETS, "workers")


def forecast_of_network(ds: xr.Dataset) -> Callable[[], xr.Dataset]:
    """From a model that is a year old, and so is steered by all the earlier forecasts that it ever will be."""
    today = NINE_YEARS + YEAR
    readings = tiled(ds[["discharge"]].isel(day=slice(today - DAYS_READ, today)), GAUGES)
    return partial(tiled(FITS["week"].model(ds), GAUGES).pflqr.forecast, readings)


def against_yardstick(hourly: xr.Dataset, names: list[str], rounds: int, with_trees: bool) -> bool:
    yardstick, rows, yardsticks = written_out(mary_river()).least_squares, [], []
    for name in names:
        ds = hydroqr.to_curves(hourly, step=FITS[name].step) if name in FITS and FITS[name].step else hourly
        if name in FITS:
            # Imports and numba's compiled code are loaded once for a process, not for each gauge.
            FITS[name]._replace(days=YEAR).model(ds)
        action, cases = (partial(FITS[name].model, ds), 1) if name in FITS else (forecast_of_network(ds), GAUGES)
        turns = []
        # In turns, since a virtual machine's speed drifts from minute to minute.
        for _ in range(rounds):
            unit, (seconds, result) = timed(yardstick, 5)[0], timed(action, 1)
            turns.append((seconds / cases, seconds / cases / unit))
            yardsticks.append(unit)
        if (result["status_flags"] & (Flag.FAILED | Flag.NOT_CONVERGED)).any():
            raise SystemExit(f"{name}: the status is {np.unique(result['status'])}.")
        (seconds, ratio), (work, target), trees = np.median(turns, axis=0), TARGETS[name], ""
        if with_trees and name in FITS and not FITS[name].step:
            theirs = timed(partial(FITS[name].trees, ds, result["quantile"].values.tolist()), 1)[0]
            trees = f"{theirs / timed(yardstick, 5)[0]:,.0f}"
        rows.append([work, f"{seconds:.3g}", f"{ratio:.3g}", target, "met" if ratio <= target else "missed", trees])
    print(f"The yardstick took {np.median(yardsticks) * 1000:.1f} ms.\n")
    table(["Work", "Seconds", "Yardsticks", "Target", "Result", "LightGBM's yardsticks"], rows)
    return all("met" in row for row in rows)


def two_workers(rounds: int) -> bool:
    ((one, two),) = on_one_and_two_workers([basin(WORKERS_GAUGES, 1).pflqr.fit], rounds)
    met, work = bool(one / two >= WORKERS_TARGET), f"fit {WORKERS_GAUGES} synthetic gauges of one year"
    row = [work, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", WORKERS_TARGET, "met" if met else "missed"]
    table(["Work", "One worker, s", "Two workers, s", "Speed-up", "Target", "Result"], [row])
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--no-trees", action="store_true", help="skip LightGBM")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each row")
    usual = Path(os.environ.get("HYDROQR_TEST_DATA", "."), "floods", "plynlimon.nc")
    parser.add_argument("--record", type=Path, default=usual)
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row is named {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    print(f"{machine()}\n")
    met = True
    if names := [name for name in TARGETS if name in args.rows]:
        if not args.record.is_file():
            parser.error(f"there is no record at {args.record}; name one with --record")
        ds = hydroqr.open_gauges(args.record).isel(gauge=[0])
        if ds.sizes["day"] < TEN_YEARS:
            parser.error(f"{args.record} has {ds.sizes['day']} days, and the targets are for {TEN_YEARS}")
        with one_core():
            met &= against_yardstick(ds, names, args.rounds, not args.no_trees)
    if "workers" in args.rows:
        met &= two_workers(args.rounds)
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
