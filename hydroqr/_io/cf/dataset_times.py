"""The time axis of a Dataset, which is a variable of dates or the ``day`` and ``hour`` of curves."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import DAY, HOUR, listing
from hydroqr._core.types import Bools, Ints
from hydroqr._io.cf.cf_time import decode, is_time
from hydroqr._io.cf.stations import id_texts
from hydroqr._io.options import ReadOptions
from hydroqr._io.time.clocks import NOT_STATED, find_zone
from hydroqr._io.time.seconds import NO_TIME, Times
from hydroqr._io.time.stamps import parse_stamps

CURVE_DIMS: tuple[Hashable, ...] = ("day", "hour")


def find_times(
    ds: xr.Dataset, source: str, options: ReadOptions
) -> tuple[tuple[Hashable, ...], Times, tuple[Times, Times] | None]:
    """The dimensions along which time runs; the times, flattened in that order; and any lower and upper bounds."""
    if {*CURVE_DIMS} <= {*ds.dims} & {*ds.coords} and is_time(ds.variables["day"]):
        days = decode(ds.variables["day"], source)
        dims, times, bounds = CURVE_DIMS, days.each_at(hour_seconds(ds, source)), None
    else:
        name = _time_name(ds, source, options)
        dims, times, bounds = ds.variables[name].dims, _times(ds, name, source, options), _bounds(ds, name, source)
    if (times.seconds == NO_TIME).all():
        raise ValueError(f"{source} is empty: it has no time stamps. Export or download it again.")
    return dims, on_stated_clock(times, ds), bounds


def on_stated_clock(times: Times, ds: xr.Dataset) -> Times:
    """With the zone that the Dataset states apart from its times. GRIB is always in UTC."""
    names = map(str, [*ds.attrs, *(name for variable in ds.variables.values() for name in variable.attrs)])
    is_grib = "grib_to_netcdf" in str(ds.attrs.get("history")) or any(name.startswith("GRIB_") for name in names)
    if times.offset is None and "clock" not in ds.attrs and is_grib:
        return times._replace(offset=0)
    return times._replace(zone=times.zone or stated_zone(ds.attrs))


def stated_zone(attrs: Mapping[Any, Any]) -> tzinfo | None:
    return find_zone(str(attrs.get("clock", NOT_STATED)))


def hour_seconds(ds: xr.Dataset, source: str) -> Ints:
    """The ``hour`` of curves, in seconds."""
    hours = ds["hour"].values
    if hours.dtype.kind not in "iufm":
        raise ValueError(f"{source}: 'hour' must hold numbers of hours after midnight, not {listing(hours, 2)}.")
    return np.rint(hours / np.timedelta64(1, "s") if hours.dtype.kind == "m" else hours * float(HOUR)).astype(np.int64)


def padding_steps(seconds: Ints, attrs: Mapping[Any, Any]) -> Bools:
    """Which steps lie outside the stated coverage. A coverage that ends more than a day away is another record's."""
    padding = np.zeros(seconds.size, bool)
    for name, edge, sign in (("time_coverage_start", seconds.min(), -1), ("time_coverage_end", seconds.max(), 1)):
        stated = pd.to_datetime(attrs.get(name), errors="coerce")
        if not pd.isna(stated) and stated.tz is None and 0 <= sign * (edge - stated.timestamp()) < DAY:
            padding |= sign * (seconds - stated.timestamp()) > 0
    return padding


def without_padding(times: Times, ds: xr.Dataset, checked: Sequence[Hashable]) -> Times:
    """Blank the steps that only fill up the first and last day of curves, unless one of `checked` has a value there."""
    padding = padding_steps(times.seconds, ds.attrs).reshape(ds.sizes["day"], -1)
    ends = np.flatnonzero(padding.any(axis=1))
    for variable in (ds.variables[name] for name in checked):
        if ends.size and variable.chunks is None:
            filled = variable.isel(day=ends).notnull().any([dim for dim in variable.dims if dim not in CURVE_DIMS])
            padding[ends] &= ~filled.transpose(*CURVE_DIMS).values
    return times._replace(seconds=np.where(padding.ravel(), NO_TIME, times.seconds))


def bounds_name(variable: xr.Variable) -> Any:
    return variable.attrs.get("bounds", variable.encoding.get("bounds"))


def _time_name(ds: xr.Dataset, source: str, options: ReadOptions) -> Hashable:
    present = listing(ds.variables, 20)
    if options.time:
        if options.time[0] not in ds.variables:
            raise ValueError(f"{source} has no variable {options.time[0]!r} for time=. It has {present}.")
        return options.time[0]
    bounds = {bounds_name(variable) for variable in ds.variables.values()}
    found = [name for name, v in ds.variables.items() if v.ndim and name not in bounds and is_time(v)]
    found = found or [name for name in ds.variables if str(name).lower() in ("time", "times", "date", "datetime")]
    if not found:
        raise ValueError(
            f"{source} has no variable of dates among {present}. Name it with time=, or give it units such as "
            "'hours since 2000-01-01'."
        )
    found = [name for name in found if ds[name].size > 1] or found
    found = [name for name in found if name in ds.dims] or found
    found = [name for name in found if str(name).lower() == "time"] or found
    if len(found) > 1:
        raise ValueError(f"{source}: {listing(found)} could each be the time. Choose one, as in time={found[0]!r}.")
    return found[0]


def _times(ds: xr.Dataset, name: Hashable, source: str, options: ReadOptions) -> Times:
    variable = ds.variables[name]
    if not is_time(variable):
        if variable.dtype.kind not in "OSUT":
            raise ValueError(
                f"{source}: {name!r} holds plain numbers, not dates. Give it units such as 'hours since 2000-01-01', "
                "or name another variable with time=."
            )
        texts = np.array(id_texts(variable.values), object)
        return parse_stamps(texts, options.date_order, lambda row: f"{source}, {name}[{row}]")
    return decode(variable, source)


def _bounds(ds: xr.Dataset, name: Hashable, source: str) -> tuple[Times, Times] | None:
    time = ds.variables[name]
    bounds = ds.variables.get(bounds_name(time))
    if bounds is None or bounds.dims[:-1] != time.dims or not is_time(time):
        return None
    # xarray decodes bounds along with their time, so that only the time's encoding tells their zone.
    lower, upper = (
        decode(xr.Variable(time.dims, side, time.attrs | bounds.attrs, time.encoding), source)
        for side in (bounds.values.min(axis=-1), bounds.values.max(axis=-1))
    )
    return lower, upper
