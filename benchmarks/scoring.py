"""The memory of scoring many gauges, and the rates at which compare's intervals and tests hold. All is synthetic.

python benchmarks/scoring.py              # both parts, in about three minutes
python benchmarks/scoring.py intervals    # or memory
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from measures import MIB, machine, one_core, peak_bytes, table
from scipy import signal
from synthetic_network import YEAR, basin, tiled

import hydroqr
from hydroqr._core.inference import block_count, blocks_of, paired_test, ratio_interval

GAUGES = (50, 500)
CHUNK = {"gauge": 10}
TRIALS = 1000
GAIN = 0.2


def memory() -> None:
    """Ten years of daily hindcasts, a week ahead at seven quantiles, read from files."""
    ds = hydroqr.to_curves(basin(5, 12)[["discharge"]], step="1D")
    options = {"start": ds.day[2 * YEAR], "horizon": 7, "refit_every": 9999}
    made = {name: ds.pflqr.backtest(method=name, **options) for name in ("persistence", "climatology")}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (made | {"readings": ds}).items():
            tiled(values[["discharge"]].astype("f4").chunk(), max(GAUGES)).chunk(CHUNK).to_netcdf(Path(folder, name))

        files = {path.name: xr.open_dataset(path, chunks=CHUNK, engine="netcdf4") for path in Path(folder).iterdir()}

        def opened(name: str, gauges: int) -> xr.Dataset:
            return files[name].isel(gauge=slice(gauges))

        def score(gauges: int) -> None:
            opened("climatology", gauges).pflqr.score(opened("readings", gauges)).compute()

        def compare(gauges: int) -> None:
            hydroqr.compare({name: opened(name, gauges) for name in made}, opened("readings", gauges))

        rows = []
        for work in (score, compare):
            work(2)
            few, many = (peak_bytes(partial(work, gauges)) / MIB for gauges in GAUGES)
            rows.append([f"`{work.__name__}`", f"{few:.0f}", f"{many:.0f}", f"{many / few:.1f}"])
    table(["Work", *(f"{gauges} gauges, MiB" for gauges in GAUGES), "Times as much"], rows)


def lasting(random: np.random.Generator, shape: tuple[int, int], correlation: float) -> np.ndarray:
    noise = random.normal(size=(shape[0], shape[1] + 300))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 300:]


def in_blocks(losses: np.ndarray) -> np.ndarray:
    days = np.arange(losses.shape[-1])
    return losses @ np.eye(block_count(len(days)))[blocks_of(days, block_count(len(days)))]


def intervals() -> None:
    """The errors' size wanders as a lognormal river does, so that a few floods make most of the loss."""
    random, correlations = np.random.default_rng(0), (0, 0.9, 0.98)

    def covered(days: int, correlation: float) -> str:
        size, *errors = (lasting(random, (TRIALS, days), correlation) for _ in range(3))
        ours, theirs = (in_blocks(np.exp(size) * abs(each)) for each in errors)
        lower, upper = ratio_interval(theirs - (1 - GAIN) * ours, theirs, 0.95)
        return f"{np.mean((lower <= GAIN) & (upper >= GAIN)):.0%}"

    rows = ([f"{days:,}", *(covered(days, each) for each in correlations)] for days in (60, 365, 3650))
    table(["Days", *(f"Errors correlate {each:g} from day to day" for each in correlations)], rows)

    def rejected(shared: float) -> list[str]:
        def losses() -> np.ndarray:
            common, own = (lasting(random, (gauges, 2 * YEAR), 0.9) for gauges in (1, 40))
            return in_blocks(abs(np.sqrt(shared) * common + np.sqrt(1 - shared) * own))

        tests = [paired_test(losses(), losses(), 0.95) for _ in range(TRIALS)]
        return [f"{np.mean([getattr(t, name) < 0.05 for t in tests]):.0%}" for name in ("p_value", "wilcoxon_p_value")]

    rows = ([f"{shared:g}", *rejected(shared)] for shared in (0, 0.3, 0.6))
    table(["Correlation between gauges", "`p_value` under 0.05", "`wilcoxon_p_value` under 0.05"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, intervals)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=list(parts))
    print(machine(), end="\n\n")
    with one_core():
        for name in [chosen] if (chosen := parser.parse_args().part) else parts:
            parts[name]()
