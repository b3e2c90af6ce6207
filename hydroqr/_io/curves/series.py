"""Curves back to time series."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing, stamp_text
from hydroqr._io.cf.dataset_times import hour_seconds, padding_steps
from hydroqr._io.cf.writing import FORECAST_TIMES, clock_offset, follow_cf, moved, on_local_clock

Curves = TypeVar("Curves", xr.Dataset, xr.DataArray)


def to_series(curves: Curves, *, utc: bool = False) -> Curves:
    """Join the ``day`` and ``hour`` of curves or forecasts into one ``time`` dimension.

    Parameters
    ----------
    curves : xarray.Dataset or xarray.DataArray
        Anything over ``day`` and ``hour``: a record, a prediction, a forecast or a backtest.
    utc : bool
        Give all times in UTC, for which other programs take the times in a NetCDF file.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same values over ``time``, which is ``day + hour`` on the curves' clock and labels the start of each
        step. Other dimensions stay, and lazy data stays lazy. The empty steps that only fill up the first and last
        day are left out.

    Examples
    --------
    >>> import hydroqr
    >>> series = hydroqr.to_series(hydroqr.open_sample("synthetic_basin"))
    >>> series["discharge"].dims
    ('gauge', 'time')
    >>> str(series.indexes["time"][25])
    '2020-01-02 01:00:00'
    """
    if not isinstance(curves, xr.Dataset | xr.DataArray):
        raise TypeError(f"to_series takes a Dataset or DataArray of curves, not a {type(curves).__name__}.")
    if isinstance(curves, xr.Dataset):
        return _for_cf(_series(curves), utc)
    series = _for_cf(_series(curves.to_dataset(name="__curves__")), utc)["__curves__"]
    series.name = curves.name
    return series


def _for_cf(series: xr.Dataset, utc: bool) -> xr.Dataset:
    if utc:
        if (offset := clock_offset(series.attrs.get("clock"))) is None:
            raise ValueError(
                "The curves state no clock, so their times cannot be given in UTC. Pass the whole Dataset, and if it "
                "states none, open it with timezone=."
            )
        names = [name for name in (*FORECAST_TIMES, "issue_time") if name in series.coords]
        series = series.assign_coords({name: moved(series[name].variable, -offset) for name in names})
        series.attrs = {name: value for name, value in series.attrs.items() if not name.startswith("time_coverage")}
        # A variable that is taken from the Dataset keeps only the clock of its times.
        stating = [name for name in names if name == "time" or "clock" in series[name].attrs]
        for attrs in (series.attrs, *(series[name].attrs for name in stating)):
            attrs["clock"] = "UTC"
    series = follow_cf(series)
    for name in series.dims:
        # CF wants a coordinate variable to be numbers. Ids that are stored as rows of characters are labels instead.
        if name in series.coords and series[name].dtype.kind == "U":
            series.variables[name].encoding = {"dtype": "S1"}
    return series


def _series(curves: xr.Dataset) -> xr.Dataset:
    ds = on_local_clock(curves.drop_vars("time", errors="ignore"))
    ds = ds.expand_dims([name for name in ("day", "hour") if name in ds.coords and name not in ds.dims])
    if not {"day", "hour"} <= {*ds.dims} & {*ds.coords} or ds["day"].dtype.kind != "M":
        raise ValueError(
            f"to_series needs the coordinates 'day' (dates) and 'hour' (numbers), but the dimensions are "
            f"{listing(curves.dims)}. Make curves with to_curves or open_gauges."
        )
    hours = hour_seconds(ds, "the curves")
    seconds = (ds.indexes["day"].tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64)[:, None] + hours).ravel()
    sizes: dict[Hashable, int] = {"day": ds.sizes["day"], "hour": hours.size}
    variables = {name: _joined(v, sizes) for name, v in ds.variables.items() if name not in sizes}
    series = xr.Dataset(
        {name: variables[name] for name in ds.data_vars},
        coords={name: variables[name] for name in ds.coords if name not in sizes},
        attrs=ds.attrs,
    ).assign_coords(time=("time", seconds.astype("M8[s]").astype("M8[ns]"), {"standard_name": "time"}))

    if (np.diff(seconds) <= 0).any():
        series, seconds = series.sortby("time"), np.sort(seconds)
        if (twice := seconds[1:][np.diff(seconds) == 0]).size:
            raise ValueError(
                f"The curves hold {stamp_text(twice[0])} twice. Select days and hours that do not overlap."
            )
    names = [name for name in ds.data_vars if {"day", "hour"} <= {*ds[name].dims}]
    return series.isel(time=_without_padding(series[names], seconds, hours.size)) if names and seconds.size else series


def _joined(variable: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    if not sizes.keys() & {*variable.dims}:
        return variable
    others = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
    data = variable.set_dims({**others, **sizes}).data
    return xr.Variable((*others, "time"), data.reshape(*others.values(), sizes["day"] * sizes["hour"]), variable.attrs)


def _without_padding(series: xr.Dataset, seconds: np.ndarray, per_day: int) -> slice:
    """The span without the steps that pad a record to whole days, or that lie outside a forecast."""
    is_forecast = "forecast_reference_time" in series.coords
    padding = np.zeros(seconds.size, bool) if is_forecast else padding_steps(seconds, series.attrs)
    if not series.chunksizes:
        filled = np.zeros(seconds.size, bool)
        for variable in series.data_vars.values():
            filled |= variable.notnull().values.reshape(-1, seconds.size).any(axis=0)
        if is_forecast:
            for day in (slice(per_day), slice(-per_day, None)):
                padding[day] = filled[day].any()
        padding &= ~filled
    kept = np.flatnonzero(~padding)
    return slice(kept[0], kept[-1] + 1) if kept.size else slice(None)
