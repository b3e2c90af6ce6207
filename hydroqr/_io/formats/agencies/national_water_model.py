"""NetCDF files of the National Water Model: time slices of gauges' readings, and its output for channels."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.cf.cf_time import decode
from hydroqr._io.cf.stations import id_texts
from hydroqr._io.formats.datasets import read_dataset
from hydroqr._io.formats.points import listed_times
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import DISCHARGE
from hydroqr._io.records import Contents, RawRecord
from hydroqr._io.tables.flags import apply_flags, warn_of_blanked
from hydroqr._io.tables.table import Column
from hydroqr._io.time.seconds import NO_TIME

_NO_DATA = -999999
_SLICE = "a National Water Model time slice"


def read_nwm(ds: xr.Dataset, source: str, label: str, options: ReadOptions) -> Contents | None:
    """None for any other Dataset."""
    parts = [ds.variables.get(name) for name in ("stationId", "time", "discharge")]
    if all(part is not None and part.ndim == 1 and part.dims == ds["stationId"].dims for part in parts):
        return _time_slice(ds, source, label, options)
    is_one_run = ds.sizes.get("reference_time") == 1 and "time" in ds.dims and "streamflow" in ds
    if is_one_run and {*ds["streamflow"].dims} - {"time"} == {"feature_id"}:
        return _channels(ds, source, label, options)
    return None


def _time_slice(ds: xr.Dataset, source: str, label: str, options: ReadOptions) -> Contents:
    """Each gauge has the stamp of its own reading, near the slice's time. A quality of 0 marks one as unusable."""
    numbers = [ds[name] for name in ("discharge", "discharge_quality") if name in ds]
    if not all(array.dtype.kind in "iuf" and array.dims == ds["stationId"].dims for array in numbers):
        raise ValueError(f"{source} is damaged: it lacks a number for each gauge. Download it again.")
    ids, values = np.array(id_texts(ds["stationId"].values)), ds["discharge"].values.astype(np.float64)
    values[values == _NO_DATA] = np.nan
    seconds = listed_times(source, id_texts(ds["time"].values), options).seconds
    quality = [Column("quality", 1, array.values.astype(np.float64)) for array in numbers[1:]]
    records = []
    # Gauges with one stamp and one flag share a record, since a slice holds thousands.
    keys = pd.DataFrame({"time": seconds, "flag": quality[0].cells if quality else 0, "blank": np.isnan(values)})
    for rows in keys.groupby(list(keys), sort=False, dropna=False).indices.values():
        if seconds[rows[0]] == NO_TIME:
            continue
        kept, flags, dropped = apply_flags(values[rows[:1]] * 0 + 1, quality, rows[:1], ["0"], options)
        record = RawRecord(
            source, DISCHARGE, DISCHARGE, DISCHARGE, ids[rows].tolist(), label, seconds[rows[:1]], None, 0
        )
        record.values, record.attrs, record.format = values[rows, None] * kept, {"units": "m3 s-1"}, _SLICE
        record.flags, record.dropped = flags, dropped
        records.append(record)
    if not records:
        raise ValueError(f"{source} is empty: no gauge has a time stamp. Leave that file out.")
    warn_of_blanked([record for record in records if record.dropped for _ in record.gauges], options)
    return Contents(records)


def _channels(ds: xr.Dataset, source: str, label: str, options: ReadOptions) -> Contents:
    """A run on past weather is a record, and a forecast is an archive."""
    issued = decode(ds.variables["reference_time"], source).seconds
    if "time" not in ds["streamflow"].dims:
        # The model writes a file for each time, and its results lack that dimension.
        results = [
            name for name, array in ds.data_vars.items() if name == "streamflow" or "grid_mapping" in array.attrs
        ]
        ds = ds.assign({name: ds.variables[name].set_dims(["time", *ds[name].dims]) for name in results})
    contents = read_dataset(ds.drop_dims("reference_time"), source, label, options)
    contents.records = [replace(record, format="National Water Model output") for record in contents.records]
    if "_range" in str(ds.attrs.get("model_configuration", label)):
        member = int(ds.attrs.get("ensemble_member_number") or "".join(re.findall(r"channel_rt_(\d)\.", label)) or 0)
        contents.records = [
            RawArchive.of(
                record,
                times=issued,
                leads=record.times - issued,
                values=record.values[:, None, :, None],
                members=[member],
                labelling="start",
            )
            for record in contents.records
        ]
    return contents
