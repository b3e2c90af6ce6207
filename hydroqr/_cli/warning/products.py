"""What ``hydroqr forecast`` writes besides the forecast itself."""

import argparse
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from hydroqr._cli import formats
from hydroqr._cli.batch import Batch
from hydroqr._cli.destination import Destination
from hydroqr._cli.inputs import observed_name
from hydroqr._core.messages import warn
from hydroqr._engine.forecasts import fews
from hydroqr._engine.forecasts.outlook import highest_chance
from hydroqr._engine.models.model_parts import inputs_in_words
from hydroqr._io.quantities import RAIN
from hydroqr._io.time.clocks import find_zone
from hydroqr._methods.spec import Spec

SUFFIXES = {
    "ensemble": [formats.NETCDF, formats.CSV],
    "bulletin": [".html", ".htm"],
    "plot": [".png", ".svg", ".pdf"],
    "fews": list(fews.SUFFIXES),
}
MOST_PLOTTED = 24


@dataclass(frozen=True)
class Products:
    args: argparse.Namespace
    record: xr.Dataset
    spec: Spec
    forecast: xr.Dataset
    ensemble: xr.Dataset | None
    warning_levels: xr.DataArray | None
    outlook: xr.Dataset
    absent: list[str]
    """Gauges of the model that the data lacks."""

    def write(self, destinations: dict[str, Destination]) -> None:
        writers: dict[str, Callable[[Path], None]] = {
            "bulletin": self._bulletin,
            "plot": self._plot,
            "fews": partial(fews.to_fews, self.forecast, ensemble=self.ensemble),
        }
        if self.ensemble is not None:
            writers["ensemble"] = partial(formats.write, self.ensemble)
        for option, destination in destinations.items():
            destination.write(writers[option])

    def _bulletin(self, path: Path) -> None:
        from hydroqr._plots.pages.bulletin import write_bulletin  # matplotlib is slow to import.
        from hydroqr._plots.pages.rain import RainSources

        fell = next((source for source in self.spec.terms if source.role == "rain"), None)
        ahead = next((s for s in self.spec.terms if fell and (s.role, s.of) == ("forecast", fell.name)), None)
        observed = self.record.get(fell.variable if fell else observed_name(self.record, self.args.rain or RAIN))
        rain = RainSources.of(observed, *((self.record[ahead.variable], ahead.delay) if ahead else (None, 0)))
        members = None if self.ensemble is None else self.ensemble.sizes["member"]
        now = now_on_the_clock_of(self.forecast)
        write_bulletin(
            self.forecast,
            self.outlook,
            self.record,
            path,
            now=now,
            members=members,
            rain=rain,
            absent=self.absent,
            inputs=inputs_in_words(self.spec),
        )

    def _plot(self, path: Path) -> None:
        import matplotlib.pyplot as plt

        # There may be no screen.
        plt.switch_backend("agg")
        order = np.arange(self.forecast.sizes["gauge"])
        if self.warning_levels is not None:
            order = np.argsort(-highest_chance(self.outlook).values, kind="stable")
        if len(order) > MOST_PLOTTED:
            shown = f"{self.args.plot} shows the first {MOST_PLOTTED} of {len(order):,} gauges."
            warn(f"{shown} --bulletin shows them all.")
        figure = self.forecast.isel(gauge=order[:MOST_PLOTTED]).pflqr.plot(self.record, threshold=self.warning_levels)
        try:
            figure.savefig(path, dpi=120)
        finally:
            plt.close(figure)


@contextmanager
def open_destinations(batch: Batch) -> Iterator[dict[str, Destination]]:
    """By option. They are checked and locked before any work is done."""
    paths = {option: path for option in SUFFIXES if (path := getattr(batch.args, option))}
    targets = [os.path.realpath(path.expanduser()) for path in (batch.output.path, *paths.values())]
    if len(set(targets)) < len(targets):
        raise ValueError(f"Two outputs would be the same file, {max(targets, key=targets.count)}. Name them apart.")
    with ExitStack() as stack:
        yield {
            option: stack.enter_context(Destination(path, SUFFIXES[option], batch.inputs))
            for option, path in paths.items()
        }


def now_on_the_clock_of(forecast: xr.Dataset) -> np.datetime64:
    """Data that states no clock is taken to be on this machine's."""
    return np.datetime64(datetime.now(find_zone(forecast.attrs.get("clock", ""))).replace(tzinfo=None))
