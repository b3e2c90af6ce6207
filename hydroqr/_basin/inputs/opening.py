"""Read a source's files, grids and rain gauges as curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.file.schema import SourceEntry
from hydroqr._core.messages import counted, listing
from hydroqr._io.files import expand
from hydroqr._io.grids.means import catchment_means
from hydroqr._io.opening import open_gauges
from hydroqr._service.records import as_bad_input, loaded_if_small

_OF_AVERAGING = ("crs", "min_cover", "max_distance")
MOST_TRIED_ALONE = 2000
"""Where a source cannot be read, so many of its newest files are tried one by one."""


@dataclass(frozen=True)
class SourceFiles:
    plan: BasinPlan
    name: str
    options: dict[str, Any]
    """Those of the time axis."""
    left_out: list[str] = field(default_factory=list)
    """Why some files were not read. One gauge's half-written file must not stop the others."""

    @property
    def source(self) -> SourceEntry:
        return self.plan.entry.sources[self.name]

    def paths(self) -> list[Path]:
        found: list[Path] = []
        absent = []
        for pattern in self.plan.patterns([*self.source.files, *self.source.grid]):
            try:
                found += expand(pattern)
            except FileNotFoundError:
                absent.append(f"no file matches {pattern}. Paths count from the folder of the basin file")
        if not found:
            raise ValueError(absent[0])
        self.left_out.extend(absent)
        return list(dict.fromkeys(found))

    def records(self) -> xr.Dataset:
        read = {option: value for option, value in self.source.read.items() if option not in _OF_AVERAGING}

        def opened(paths: Sequence[Path]) -> xr.Dataset:
            return loaded_if_small(open_gauges(paths, chunks={}, **read, **self.options))

        return self._of_the_readable(opened, self.paths())[0]

    def grid_means(self, paths: Sequence[Path]) -> tuple[xr.Dataset, list[Path]]:
        """And the files that they are of."""
        outlines = self.outlines()

        def means(own: Sequence[Path]) -> xr.Dataset:
            return catchment_means(own, outlines, **self.source.read, **self.options).load(scheduler="synchronous")

        return self._of_the_readable(means, paths)

    def rain_gauge_means(self, gauges: xr.Dataset) -> xr.Dataset:
        if isinstance(positions := self.source.rain_gauges, dict):
            there = gauges["gauge"].values.tolist()
            if not (ids := [id_ for id_ in positions if id_ in there]):
                raise ValueError(f"it has none of the rain gauges listed, only {listing(there)}. Correct rain_gauges")
            if len(ids) < len(positions):
                self.left_out.append(f"it has no rain gauge {listing(sorted(positions.keys() - set(ids)))}")
            north, east = np.transpose([positions[id_] for id_ in ids])
            gauges = gauges.sel(gauge=ids).assign_coords(latitude=("gauge", north), longitude=("gauge", east))
        averaging = {option: self.source.read[option] for option in _OF_AVERAGING if option in self.source.read}
        return catchment_means(gauges, self.outlines(), **averaging)

    def outlines(self) -> dict[str, Any]:
        """Of the gauges that use this source. A gauge with none is left out, and is told that the source lacks it."""
        try:
            from hydroqr._io.grids.outlines import read_outlines
        except ModuleNotFoundError as error:
            raise ValueError(f"outlines need {error.name}. Run: pip install 'hydroqr[grids]'") from None
        plan = self.plan
        outlines: dict[str, Any] = {}
        wanted = {id_ for gauge, _, ref in plan.references() if ref.source == self.name for id_ in ref.id or [gauge]}
        if (catchments := plan.entry.catchments) is not None:
            outlines |= dict(read_outlines(plan.path_of(catchments.file), catchments.id).items())
        if own := {gauge: plan.path_of(name) for gauge, entry in plan.gauges.items() if (name := entry.outline)}:
            outlines |= dict(read_outlines(own, catchments.id if catchments else None).items())
        if not wanted & outlines.keys():
            raise ValueError(f"the outlines are of {listing(outlines)}, and not of {listing(sorted(wanted))}")
        return {gauge: outline for gauge, outline in outlines.items() if gauge in wanted}

    def _of_the_readable(
        self, read: Callable[[Sequence[Path]], xr.Dataset], paths: Sequence[Path]
    ) -> tuple[xr.Dataset, list[Path]]:
        if isinstance(curves := _attempt(read, paths), xr.Dataset):
            return curves, list(paths)
        newest = sorted(paths, key=lambda path: path.stat().st_mtime)[-MOST_TRIED_ALONE:] if len(paths) > 1 else []
        damaged = {path: error for path in newest if isinstance(error := _attempt(read, [path]), str)}
        if not damaged or len(damaged) == len(newest):
            raise ValueError(curves)
        readable = [path for path in paths if path not in damaged]
        if isinstance(curves := _attempt(read, readable), str):
            raise ValueError(curves)
        self.left_out.append(
            f"{counted(len(damaged), 'file is', 'files are')} left out: {next(iter(damaged.values()))}"
        )
        return curves, readable


def _attempt(read: Callable[[Sequence[Path]], xr.Dataset], paths: Sequence[Path]) -> xr.Dataset | str:
    try:
        with as_bad_input():
            return read(paths)
    except ValueError as error:
        hint = " Such an option goes under the source, as in read: {option: value}" if "=" in str(error) else ""
        return f"{error}{hint}".rstrip(".")
