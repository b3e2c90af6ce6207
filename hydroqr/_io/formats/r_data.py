"""Data frames saved by R, which is how the catalog's published data sets come."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._io.quantities import GENERIC_NAME


def read_r_data(path: Path, columns: Mapping[str, str] | None, first_day: str | None) -> pd.DataFrame | xr.Dataset:
    """The one table in an ``.rda`` file.

    `columns` picks and renames its columns. With `first_day`, its rows are consecutive days and its columns the
    hours that they are named after.
    """
    import rdata

    with warnings.catch_warnings():
        # Times then come as seconds since 1970, which the table reader understands.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        tables = [value for value in rdata.read_rda(path).values() if isinstance(value, pd.DataFrame)]
    if len(tables) != 1:
        raise ValueError(f"{path} holds {len(tables)} data frames. Save the record alone, as one data frame.")
    table = tables[0].reset_index(drop=True).rename(columns=str)
    if columns is not None:
        if absent := columns.keys() - {*table.columns}:
            raise ValueError(f"{path} has no column {listing(absent)}. Choose from {listing(table.columns, 20)}.")
        table = table[list(columns)].rename(columns=columns)
    if first_day is None:
        return table
    coords = {"day": pd.date_range(first_day, periods=len(table)), "hour": np.array(table.columns, float)}
    return xr.Dataset({GENERIC_NAME: (("day", "hour"), table.to_numpy(float))}, coords)
