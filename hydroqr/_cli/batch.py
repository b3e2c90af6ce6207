"""What fit, forecast and backtest share: a guarded output, a scheduler, and gauges kept as they finish."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import xarray as xr

from hydroqr._cli.cluster import running_on
from hydroqr._cli.reading import forecasts_named_in, records_named_in
from hydroqr._cli.terms import table_files
from hydroqr._core.messages import counted
from hydroqr._engine.execution import progress
from hydroqr._engine.execution.checkpoints import Checkpoints
from hydroqr._service import result_files
from hydroqr._service.destination import Destination, RunError, write_together
from hydroqr._service.forecast_files import WithForecasts, forecast_paths, with_forecasts
from hydroqr._service.records import Records


@dataclass(frozen=True)
class CommandRun:
    args: argparse.Namespace
    records: Records
    inputs: list[Path]
    output: Destination
    checkpoints: Checkpoints
    started: float

    def open(self, model: xr.Dataset | None = None) -> WithForecasts:
        ds = self.records.open() if model is None else self.records.open_for(model, self.args.variable)
        return with_forecasts(ds, forecasts_named_in(self.args), self.records.options, model)

    @contextmanager
    def other_outputs(self, suffixes: Mapping[str, Sequence[str]]) -> Iterator[dict[str, Destination]]:
        """Those of these options that are given. They are checked and locked before any work is done."""
        paths = {option: path for option in suffixes if (path := getattr(self.args, option))}
        targets = [os.path.realpath(path.expanduser()) for path in (self.output.path, *paths.values())]
        if len(set(targets)) < len(targets):
            raise ValueError(f"Two outputs would be the same file, {max(targets, key=targets.count)}. Name them apart.")
        with ExitStack() as stack:
            yield {
                option: stack.enter_context(Destination(path, suffixes[option], self.inputs))
                for option, path in paths.items()
            }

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

    def write(self, result: xr.Dataset, others: Mapping[Destination, Callable[[Path], object]] | None = None) -> None:
        with one_reader():
            write_together({self.output: partial(result_files.write, result), **(others or {})})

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
) -> Iterator[CommandRun]:
    started = time.perf_counter()
    records = records_named_in(args)
    inputs = [*records.paths(), *forecast_paths(forecasts_named_in(args)), *table_files(args), *also_read]
    output = Destination(args.output or Path(default_name), suffixes, inputs)
    if args.output is None:
        refuse_foreign_file(output.path)
    with output:
        checkpoints = Checkpoints(output.folder)
        output.keep_folder = lambda: checkpoints.hold_results
        yield CommandRun(args, records, inputs, output, checkpoints, started)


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
