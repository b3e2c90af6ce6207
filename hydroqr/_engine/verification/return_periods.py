"""Thresholds that are given as return periods, such as "10-year"."""

import numpy as np
import xarray as xr

from hydroqr._core.messages import counted, listing, warn
from hydroqr._core.types import Floats
from hydroqr._engine.inputs.calendar import Calendar
from hydroqr._hydrology.frequency import annual_maxima, return_level, years_needed


def return_levels(record: xr.DataArray, years: float, day_dim: str = "day", hour_dim: str = "hour") -> xr.DataArray:
    """Each gauge's height of this return period, in the record's units.

    It is computed now, so that a gauge whose record is too short draws a warning. Such a gauge gets NaN.
    """
    rows = Calendar.of(record.to_dataset(name="record"), day_dim, ordered=True).rows

    def of_gauge(readings: Floats) -> float:
        return return_level(annual_maxima(np.fmax.reduce(rows.spread(readings), axis=1)), years)

    levels = xr.apply_ufunc(
        of_gauge,
        record.chunk({day_dim: -1, hour_dim: -1}) if record.chunks else record,
        input_core_dims=[[day_dim, hour_dim]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    ).compute()
    need = f"The {years:g}-year flood needs {counted(years_needed(years), 'nearly whole year')} of readings"
    remedy = "Pass the whole record, or give the height itself."
    if levels.isnull().all():
        raise ValueError(f"{need}, which {'no gauge has' if levels.size > 1 else 'the record lacks'}. {remedy}")
    if levels.isnull().any():
        short = levels[levels.dims[0]].values[np.nonzero(levels.isnull().values)[0]]
        warn(f"{need}, so it is not known at {listing(dict.fromkeys(short.tolist()))}. {remedy}")
    units = {"units": record.attrs["units"]} if "units" in record.attrs else {}
    return levels.assign_attrs(units, long_name=f"{years:g}-year flood")
