"""What fit, forecast and backtest share: a guarded output, a scheduler, and gauges kept as they finish."""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import xarray as xr

from hydroqr._cli import formats
from hydroqr._cli.cluster import running_on
from hydroqr._cli.console import RunError
from hydroqr._cli.destination import Destination
from hydroqr._cli.forecast_files import WithForecasts, forecast_paths, with_forecasts
from hydroqr._cli.inputs import Records
from hydroqr._cli.terms import network_files
from hydroqr._core.messages import counted
from hydroqr._engine.execution import progress
from hydroqr._engine.execution.checkpoints import Checkpoints


@dataclass(frozen=True)
class Batch:
    args: argparse.Namespace
    records: Records
    inputs: list[Path]
    output: Destination
    checkpoints: Checkpoints
    started: float

    def open(self) -> WithForecasts:
        return with_forecasts(self.records.open(), self.args, self.records.options)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Calls to the accessor within this block run on the chosen workers, and skip what is already done."""
        shown = dask.config.get(progress.SETTING, sys.stderr.isatty())
        try:
            with (
                dask.config.set({progress.SETTING: shown}),
                running_on(self.args.workers, self.args.scheduler),
                self.checkpoints.keeping(),
            ):
                yield
        except OSError as error:
            raise RunError(
                f"The run stopped ({error}). {self.output.path} is as it was. "
                "Check the disk's free space, and run the same command to go on from here."
            ) from None

    def write(self, result: xr.Dataset) -> None:
        with one_reader():
            self.output.write(partial(formats.write, result))

    def print_ending(self, *also_written: Path) -> None:
        if reused := self.checkpoints.reused:
            done = " and ".join(f"{counted(count, 'gauge')} already {verb}" for verb, count in reused.items())
            print(f"Resumed an interrupted run, with {done}.")
        if self.checkpoints.outdated:
            print("The data or options have changed since an interrupted run, so what they affect was done again.")
        *first, last = map(str, (self.output.path, *also_written))
        written = f"{', '.join(first)} and {last}" if first else last
        print(f"Wrote {written} in {time.perf_counter() - self.started:.1f} s.")


def one_reader() -> dask.config.set:
    """Threads that read and write NetCDF together have crashed its library."""
    return dask.config.set(scheduler="synchronous")


@contextmanager
def open_batch(
    args: argparse.Namespace, default_name: str, suffixes: Sequence[str], also_read: Sequence[Path] = ()
) -> Iterator[Batch]:
    started = time.perf_counter()
    records = Records.named_in(args)
    inputs = [*records.paths(), *forecast_paths(args), *network_files(args), *also_read]
    output = Destination(args.output or Path(default_name), suffixes, inputs)
    if args.output is None:
        refuse_foreign_file(output.path)
    with output:
        checkpoints = Checkpoints(output.folder)
        output.keep_folder = lambda: checkpoints.hold_results
        yield Batch(args, records, inputs, output, checkpoints, started)


def refuse_foreign_file(path: Path) -> None:
    """A name that the user did not choose replaces nothing but an earlier result."""
    if not path.exists():
        return
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as earlier:
            if "hydroqr_kind" in earlier.attrs:
                return
    except (OSError, RuntimeError):
        pass
    raise ValueError(f"{path} exists, and hydroqr did not write it. Name the output with -o, or move that file.")
