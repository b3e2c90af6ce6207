"""Any source of weather to curves and archives of catchments: each file is read by what it holds."""

import math
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from hydroqr._core.messages import DAY, HOUR, MINUTE, duration_text, listing, warn
from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.curves.assembly import FORMATS_KEY, assemble
from hydroqr._io.files import expand, read_paths
from hydroqr._io.formats.datasets import read_dataset
from hydroqr._io.formats.netcdf import is_netcdf_or_zarr, opened_dataset
from hydroqr._io.grids.datasets import average_dataset, gridded_names
from hydroqr._io.grids.geotiff import is_geotiff, open_geotiff
from hydroqr._io.grids.grib import average_grib
from hydroqr._io.grids.grib_messages import is_grib
from hydroqr._io.grids.rain_gauges import average_gauges
from hydroqr._io.grids.weights import Catchments
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import GENERIC_NAME, RAIN
from hydroqr._io.records import END, Contents, RawRecord

_GRID_ENDINGS = (".nc", ".nc4", ".grib", ".grib2", ".grb", ".grb2", ".tif", ".tiff")
_OTHER_VARIABLES = "grids that were not asked for"


def is_grid(path: Path) -> bool:
    """Whether a file or Zarr store holds a grid, told without reading its values."""
    if is_netcdf_or_zarr(path):
        with opened_dataset(path) as ds:
            return bool(gridded_names(ds, ReadOptions()))
    return path.is_file() and (is_geotiff(path) or is_grib(path))


def means_in_memory(obj: xr.Dataset | xr.DataArray, catchments: Catchments, options: ReadOptions) -> xr.Dataset:
    source = f"the {type(obj).__name__}"
    ds = obj.to_dataset(name=GENERIC_NAME if obj.name is None else obj.name) if isinstance(obj, xr.DataArray) else obj
    if not (names := gridded_names(ds, options)):
        return average_gauges(
            assemble([read_dataset(ds, source, "gauge", options)], options), catchments, source, options
        )
    is_lazy = options.chunks is not None or any(ds[name].chunks is not None for name in names)
    return _assembled(_contents(ds, catchments, source, options, is_lazy), source, options)


def means_of_files(given: Any, catchments: Catchments, options: ReadOptions) -> xr.Dataset:
    paths = expand(given)
    source = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    if not is_grid(paths[0]):
        _refuse_zipped_grids(paths[0])
        return average_gauges(assemble(read_paths(paths, options), options), catchments, source, options)

    contents, gribs, is_lazy = [], [], options.chunks is not None
    for path in paths:
        if is_netcdf_or_zarr(path):
            with opened_dataset(path) as ds:
                contents += _contents(ds, catchments, str(path), options, is_lazy)
        elif path.is_file() and is_geotiff(path):
            with open_geotiff(path, options) as ds:
                contents += _contents(ds, catchments, str(path), options, is_lazy)
        elif path.is_file() and is_grib(path):
            gribs.append(path)
        else:
            raise _no_grid(str(path))
    if gribs:
        datasets = average_grib(gribs, catchments, source, options)
        contents += [read_dataset(ds, source, "gauge", options) for ds in datasets]
    return _assembled(contents, source, options)


def _contents(
    ds: xr.Dataset, catchments: Catchments, source: str, options: ReadOptions, is_lazy: bool
) -> list[Contents]:
    if not gridded_names(ds, options):
        raise _no_grid(source)
    means = average_dataset(ds, catchments, source, options)
    if means is None:
        return [Contents([], {_OTHER_VARIABLES: gridded_names(ds, options)})]
    # One block at a time keeps memory flat, and the NetCDF library on one thread.
    return [read_dataset(means if is_lazy else means.load(scheduler="synchronous"), source, "gauge", options)]


def _assembled(contents: list[Contents], source: str, options: ReadOptions) -> xr.Dataset:
    records = [record for own in contents for record in own.records]
    if not records:
        present = dict.fromkeys(name for own in contents for name in own.attrs[_OTHER_VARIABLES])
        raise ValueError(
            f"{source} has no grid {listing(options.variables.values())}. In variables=, choose from "
            f"{listing(present, 20)}."
        )
    if options.units is None and (bare := [r.name for r in records if r.kind == RAIN and "units" not in r.attrs]):
        warn(f"{source} states no unit for {bare[0]!r}. Pass it, as in units='mm', 'mm/h' or '0.1 mm'.")
    options = _with_length_of_lone_fields(records, source, options)
    # The codes were those of cells, and a mean that happens to equal one is a reading.
    result = assemble([own for own in contents if own.records], replace(options, missing=()))
    result.encoding[FORMATS_KEY] = ["catchment means of a grid"]
    for name, means in result.data_vars.items():
        if means.chunks is None and (empty := means.isnull().all([*{*means.dims} - {"gauge"}])).any():
            warn(
                f"{source}: {name!r} has no means for {listing(result['gauge'].values[empty])}, since too few of the "
                "cells have values. Lower min_cover= to take the mean of those that do."
            )
    return result


def _with_length_of_lone_fields(records: list[RawRecord], source: str, options: ReadOptions) -> ReadOptions:
    """A single field has no neighbours to tell how long it holds, so it fills one step, which its stamp suggests."""
    stamps = {int(stamp) for record in records for stamp in record.times[:2]}
    lone = [record for record in records if record.ends is None and not isinstance(record, RawArchive)]
    if len(stamps) > 1 or not lone:
        return options
    (stamp,) = stamps
    step = options.step or (max(math.gcd(stamp, HOUR), MINUTE) if stamp % DAY else DAY)
    for record in lone:
        if options.step is None:
            warn(
                f"{source} has one field of {record.name!r}, which is taken to cover {duration_text(step)}. If that is "
                "wrong, state the time with step=, or pass several files."
            )
        stated = options.stamps_at.get(record.name) if isinstance(options.stamps_at, Mapping) else options.stamps_at
        record.times = record.times - step * ((stated or record.stamps_at) == END)
        record.ends, record.stamps_at = record.times + step, None
    return replace(options, step=step)


def _refuse_zipped_grids(path: Path) -> None:
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if grids := [name for name in archive.namelist() if name.lower().endswith(_GRID_ENDINGS)]:
                raise ValueError(f"{path} is a zip archive of {listing(grids, 3)}. Unpack it, and pass those files.")


def _no_grid(source: str) -> ValueError:
    return ValueError(
        f"{source} holds no grid, while other files do. Narrow the glob, as in '*.grib2', and average grids and rain "
        "gauges apart."
    )
