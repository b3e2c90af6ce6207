"""xarray Datasets, which may hold readings and forecasts side by side."""

import xarray as xr

from hydroqr._io.archives.datasets import split_archives
from hydroqr._io.cf.datasets import read_records
from hydroqr._io.cf.measured import unpacked
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents
from hydroqr._units.conversion import strip_quantity


def read_dataset(ds: xr.Dataset, source: str, label: str, options: ReadOptions) -> Contents:
    """Find the readings and the archives of forecasts in a Dataset."""
    ds = unpacked(ds.assign({name: strip_quantity(ds[name]).variable for name in ds.data_vars}))
    archives, rest = split_archives(ds, source, label, options)
    contents = Contents([], dict(ds.attrs)) if rest is None else read_records(rest, source, label, options)
    contents.records += archives
    contents.takes_gauge |= options.gauge in ds.variables or options.gauge in ds.dims
    return contents
