"""Records from a Dataset, in any of CF's layouts for time series or already cut into days."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from hydroqr._core.messages import DAY, MINUTE, listing, warn
from hydroqr._core.types import Ints
from hydroqr._io import limits
from hydroqr._io.cf.cells import on_cells, without_overlaps
from hydroqr._io.cf.cf_time import decode
from hydroqr._io.cf.dataset_times import CURVE_DIMS, find_times, hour_seconds, without_padding
from hydroqr._io.cf.measured import SPACE_DIMS, blank_record, is_measured, valid_values
from hydroqr._io.cf.quality import without_flagged
from hydroqr._io.cf.ragged import find_owners
from hydroqr._io.cf.stations import Stations, names_a_station, read_stations
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents, RawRecord
from hydroqr._io.time.seconds import NO_TIME
from hydroqr._io.values.chunking import by_gauge, by_readings

_FORECAST_DIM = re.compile(r"lead|member|^ens(emble)?(\b|_)|reali[sz]ation|quantile|forecast|scenario", re.IGNORECASE)


def read_records(ds: xr.Dataset, source: str, label: str, options: ReadOptions) -> Contents:
    time_dims, times, bounds = find_times(ds, source, options)
    names, gauge_dim = _measured(ds, time_dims, source, options)
    ds = ds.squeeze(list({dim for name in names for dim in ds[name].dims} - {*time_dims, gauge_dim}))
    if time_dims == CURVE_DIMS:
        times = without_padding(times, ds, names if options.chunks is None else [])

    if options.chunks is None and (held := [ds.variables[name] for name in names if not ds.variables[name].chunks]):
        limits.check_values(max(variable.size for variable in held), f"{source}: its readings")

    could_be_ragged = gauge_dim is None and time_dims != CURVE_DIMS
    ragged = find_owners(ds, time_dims, source, options.gauge) if could_be_ragged else None
    stations = read_stations(ds, gauge_dim, source, options.gauge) if ragged is None else ragged[0]
    records: list[RawRecord] = []
    if ragged is None:
        chunked = partial(by_gauge, gauge_dim=gauge_dim, chunks=options.chunks)
        for name in names if stations.ids else []:
            variable = without_flagged(ds, name, chunked, source, options).transpose(..., *time_dims)
            records.append(
                _on_one_axis(on_cells(blank_record(ds, name, times, source, label), bounds), variable, stations)
            )
    else:
        chunked = partial(by_readings, chunks=options.chunks)
        for name in names:
            variable = without_flagged(ds, name, chunked, source, options).transpose(*time_dims)
            records += _on_own_axes(on_cells(blank_record(ds, name, times, source, label), bounds), variable, *ragged)
        if silent := sorted({*stations.ids} - {record.gauges[0] for record in records}):
            warn(f"{source}: gauges with no readings are left out: {listing(silent)}.")
    if not records:
        raise ValueError(f"{source} is empty: no gauge has a time stamp. Export or download it again.")
    contents = Contents([without_overlaps(record) for record in records], dict(ds.attrs), takes_gauge=stations.given)
    return _as_curves(contents, ds, gauge_dim, source) if time_dims == CURVE_DIMS else contents


def _measured(
    ds: xr.Dataset, time_dims: tuple[Hashable, ...], source: str, options: ReadOptions
) -> tuple[list[Hashable], Hashable | None]:
    """The variables that hold readings, and the dimension of their gauges."""
    beside_time = {
        name: [dim for dim in ds.variables[name].dims if dim not in time_dims]
        for name in _over_time(ds, time_dims, source, options)
    }

    def could_be_gauges(dim: Hashable) -> bool:
        is_stated = dim == options.gauge or (options.gauge in ds.variables and ds[options.gauge].dims == (dim,))
        return is_stated or not (_FORECAST_DIM.search(str(dim)) or dim in SPACE_DIMS)

    votes = Counter(dim for dims in beside_time.values() for dim in dims if could_be_gauges(dim))
    gauge_dim = max(votes, key=lambda dim: (names_a_station(dim), ds.sizes[dim] > 1, votes[dim]), default=None)
    extra = {name: [d for d in dims if d != gauge_dim and ds.sizes[d] != 1] for name, dims in beside_time.items()}
    names = [name for name, dims in extra.items() if not dims]
    if not names:
        name, dims = next(iter(extra.items()))
        is_forecast = any(_FORECAST_DIM.search(str(dim)) for dim in dims)
        remedy = "Use the observed record, or select one series with xarray's isel and pass it to to_curves."
        remedy += " To average a grid, use catchment_means." * any(dim in SPACE_DIMS for dim in dims)
        remedy += " To read it as an archive, give it its times of issue as 'issue_time'." * is_forecast
        raise ValueError(
            f"{source} is not a gauge record{': it looks like a forecast' * is_forecast}. A record has one value for "
            f"each gauge and time, but {name!r} also varies along {listing(dims)}. {remedy}"
        )
    if len(names) < len(extra):
        warn(f"{source}: what varies along more than gauge and time is left out: {listing(extra.keys() - {*names})}.")
    return names, gauge_dim


def _over_time(ds: xr.Dataset, time_dims: tuple[Hashable, ...], source: str, options: ReadOptions) -> list[Hashable]:
    """The numeric variables over time, without flags, bounds and ids unless they are asked for."""
    over_time = [name for name, array in ds.data_vars.items() if {*time_dims} <= {*array.dims}]
    names = [name for name in over_time if is_measured(ds, name, options)]
    if (wanted := set(options.variables.values())) and wanted <= {*names}:
        return [name for name in names if name in wanted]
    if not names:
        raise ValueError(
            f"{source} has no variable of readings over time among {listing(ds.variables, 20)}. If one is numeric, "
            "name it with variables=."
        )
    return names


def _on_one_axis(template: RawRecord, variable: xr.Variable, stations: Stations) -> RawRecord:
    kept = _as_slice(np.flatnonzero(template.times != NO_TIME))
    values = valid_values(variable, variable.data.reshape(-1, template.times.size)[:, kept])
    if len(values) < len(stations.ids):
        values = np.broadcast_to(values, (len(stations.ids), values.shape[1]))
    return replace(_at(template, kept), gauges=stations.ids, values=values, gauge_coords=stations.facts)


def _on_own_axes(template: RawRecord, variable: xr.Variable, stations: Stations, owners: Ints) -> Iterator[RawRecord]:
    owners = np.where(template.times == NO_TIME, -1, owners)
    order = np.argsort(owners, kind="stable")
    edges = np.searchsorted(owners[order], np.arange(len(stations.ids) + 1))
    values = valid_values(variable, variable.data.reshape(-1))
    for i in np.flatnonzero(np.diff(edges)):
        rows = _as_slice(order[edges[i] : edges[i + 1]])
        facts = {name: fact[i : i + 1] for name, fact in stations.facts.items()}
        yield replace(_at(template, rows), gauges=[stations.ids[i]], values=values[rows][None], gauge_coords=facts)


def _at(template: RawRecord, rows: Ints | slice) -> RawRecord:
    return replace(template, times=template.times[rows], ends=None if template.ends is None else template.ends[rows])


def _as_slice(rows: Ints) -> Ints | slice:
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == rows.size else rows


def _as_curves(contents: Contents, ds: xr.Dataset, gauge_dim: Hashable | None, source: str) -> Contents:
    """Add the step and the daily variables of a source that is curves already."""
    hours = hour_seconds(ds, source)
    steps = np.unique(np.diff(hours)) if hours.size > 1 else np.array([DAY])
    if steps.size == 1 and MINUTE <= steps[0] <= DAY and DAY % steps[0] == 0:
        contents.step, contents.day_start = int(steps[0]), int(hours[0])
    days = decode(ds.variables["day"], source)
    daily = ds[[name for name, array in ds.data_vars.items() if "day" in array.dims and "hour" not in array.dims]]
    daily = daily.reset_coords(drop=True).drop_vars([gauge_dim, "day"], errors="ignore")
    daily = daily.assign_coords(day=(days.seconds + (days.offset or 0)).astype("M8[s]").astype("M8[ns]"))
    contents.daily = daily.rename_dims({gauge_dim: "gauge"}) if gauge_dim in {*daily.dims} - {"gauge"} else daily
    return contents
