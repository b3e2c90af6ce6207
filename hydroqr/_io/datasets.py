"""Records from a Dataset, in any of CF's layouts for time series or already cut into days."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.types import Ints
from hydroqr._io import cf_time
from hydroqr._io.cf_time import NO_TIME, Times
from hydroqr._io.chunking import by_gauge, by_readings
from hydroqr._io.clocks import find_zone
from hydroqr._io.messages import DAY, HOUR, MINUTE, listing, warn
from hydroqr._io.options import Options
from hydroqr._io.quantities import is_flag, kind_named, kind_of
from hydroqr._io.records import Contents, Record
from hydroqr._io.stamps import parse_stamps
from hydroqr._io.stations import find_ids, id_texts, names_a_station, station_facts
from hydroqr._io.units import strip_quantity

_FORECAST_DIM = re.compile(r"lead|member|ens(emble)?\b|ens_|reali[sz]ation|quantile|forecast|scenario", re.IGNORECASE)
_SPACE_DIMS = ("x", "y", "lat", "lon", "latitude", "longitude", "depth", "level", "height")


def read_dataset(ds: xr.Dataset, source: str, label: str, options: Options) -> Contents:
    """Find the time, the gauges and the measured variables of a Dataset."""
    ds = ds.assign({name: strip_quantity(ds[name]).variable for name in ds.data_vars})
    is_curves = {"day", "hour"} <= {*ds.dims} & {*ds.coords} and cf_time.is_time(ds.variables["day"])
    if is_curves:
        time_dims: tuple[Hashable, ...] = ("day", "hour")
        hours = _hour_seconds(ds.variables["hour"], source)
        days = cf_time.decode(ds.variables["day"], source)
        times = days._replace(
            seconds=np.where(days.seconds[:, None] == NO_TIME, NO_TIME, days.seconds[:, None] + hours).ravel()
        )
    else:
        time_name = _time_name(ds, source, options)
        time_dims, times = ds.variables[time_name].dims, _times(ds, time_name, source, options)
    if (times.seconds == NO_TIME).all():
        raise ValueError(f"{source} is empty: it has no time stamps. Export or download it again.")
    declared = (ds.attrs.get(name) for name in ("clock", "time_zone", "timezone"))
    times = times._replace(zone=times.zone or next((find_zone(str(text)) for text in declared if text), None))

    names, gauge_dim = _measured(ds, time_dims, source, options)
    ds = ds.squeeze(
        [
            dim
            for dim, size in ds.sizes.items()
            if size == 1 and dim not in (*time_dims, gauge_dim) and any(dim in ds[name].dims for name in names)
        ]
    )
    if is_curves:
        times = _without_padding(times, ds, names if options.chunks is None else [])
    if gauge_dim is None and (ragged := _ragged_rows(ds, time_dims, source, options)) is not None:
        records = list(_ragged_records(ds, names, time_dims, times, *ragged, source, label, options))
    else:
        records = list(_orthogonal_records(ds, names, time_dims, times, gauge_dim, source, label, options))
    if not records:
        raise ValueError(f"{source} is empty: no gauge has a time stamp. Export or download it again.")
    contents = Contents(records, dict(ds.attrs))
    if is_curves:
        steps = np.unique(np.diff(hours))
        if steps.size == 1 and MINUTE <= steps[0] <= DAY // 2 and DAY % steps[0] == 0:
            contents.step, contents.day_start = int(steps[0]), int(hours[0])
        daily = ds[[name for name, v in ds.data_vars.items() if "day" in v.dims and "hour" not in v.dims]]
        daily = daily.reset_coords(drop=True).drop_vars([gauge_dim, "day"], errors="ignore")
        daily = daily.assign_coords(day=(days.seconds + (days.offset or 0)).astype("M8[s]").astype("M8[ns]"))
        contents.daily = daily.rename_dims({gauge_dim: "gauge"}) if gauge_dim in {*daily.dims} - {"gauge"} else daily
    return contents


def _hour_seconds(hour: xr.Variable, source: str) -> Ints:
    if hour.dtype.kind not in "iufm":
        raise ValueError(f"{source}: 'hour' must hold numbers of hours after midnight, not {hour.values[0]!r}.")
    return np.rint(
        hour.values / np.timedelta64(1, "s") if hour.dtype.kind == "m" else hour.values * float(HOUR)
    ).astype(np.int64)


def _without_padding(times: Times, ds: xr.Dataset, names: list[Hashable]) -> Times:
    """Leave out the steps that only fill up the first and last day of curves, so that the record ends where it did."""
    padding = padding_steps(times.seconds, ds.attrs)
    for name in names:
        variable = ds.variables[name]
        if padding.any() and variable.chunks is None:
            ends = np.unique(np.flatnonzero(padding) // ds.sizes["hour"])
            filled = variable.isel(day=ends).notnull().any([dim for dim in variable.dims if dim not in ("day", "hour")])
            padding.reshape(-1, ds.sizes["hour"])[ends] &= ~filled.transpose("day", "hour").values
    return times._replace(seconds=np.where(padding, NO_TIME, times.seconds))


def padding_steps(seconds: Ints, attrs: Mapping[Any, Any]) -> np.ndarray:
    """Which steps lie outside the stated coverage. A coverage that ends more than a day away is another record's."""
    padding = np.zeros(seconds.size, bool)
    for name, edge, sign in (("time_coverage_start", seconds.min(), -1), ("time_coverage_end", seconds.max(), 1)):
        stated = pd.to_datetime(attrs.get(name), errors="coerce")
        if not pd.isna(stated) and stated.tz is None and 0 <= sign * (edge - stated.timestamp()) < DAY:
            padding |= sign * (seconds - stated.timestamp()) > 0
    return padding


def _time_name(ds: xr.Dataset, source: str, options: Options) -> Hashable:
    if options.time:
        if options.time[0] not in ds.variables:
            raise ValueError(
                f"{source} has no variable {options.time[0]!r} for time=. It has {listing(ds.variables, 20)}."
            )
        return options.time[0]
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in ds.variables.values()}
    found = [name for name, v in ds.variables.items() if v.ndim and name not in bounds and cf_time.is_time(v)]
    found = found or [name for name in ds.variables if str(name).lower() in ("time", "times", "date", "datetime")]
    if not found:
        raise ValueError(
            f"{source} has no variable of dates among {listing(ds.variables, 20)}. Name it with time=, or give it "
            "units such as 'hours since 2000-01-01'."
        )
    for prefer in (
        lambda name: ds[name].size > 1,
        lambda name: name in ds.dims,
        lambda name: str(name).lower() == "time",
    ):
        found = [name for name in found if prefer(name)] or found
    if len(found) > 1:
        raise ValueError(f"{source}: {listing(found)} could each be the time. Choose one, as in time={found[0]!r}.")
    return found[0]


def _times(ds: xr.Dataset, name: Hashable, source: str, options: Options) -> Times:
    variable = ds.variables[name]
    if not cf_time.is_time(variable):
        if variable.dtype.kind not in "OSUT":
            raise ValueError(
                f"{source}: {name!r} holds plain numbers, not dates. Give it units such as 'hours since 2000-01-01', "
                "or name another variable with time=."
            )
        texts = id_texts(variable.values)
        return parse_stamps(np.arange(len(texts)), texts, options.date_order, lambda row: f"{source}, {name}[{row}]")
    # A value with bounds belongs to its whole interval, whichever end of it the stamp marks.
    bounds = ds.variables.get(variable.attrs.get("bounds", variable.encoding.get("bounds")))
    if bounds is not None and bounds.dims[:-1] == variable.dims and not isinstance(variable.dtype, pd.DatetimeTZDtype):
        variable = xr.Variable(variable.dims, bounds.values.min(axis=-1), {**variable.attrs, **bounds.attrs})
    return cf_time.decode(variable, source)


def _measured(
    ds: xr.Dataset, time_dims: tuple[Hashable, ...], source: str, options: Options
) -> tuple[list[Hashable], Hashable | None]:
    """The variables that hold readings, and the dimension of their gauges."""
    attrs = [variable.attrs for variable in ds.variables.values()]
    helpers = {word for a in attrs for key in ("bounds", "ancillary_variables") for word in str(a.get(key, "")).split()}
    wanted = set(options.variables.values())
    beside_time = {}
    for name, variable in ds.data_vars.items():
        if (
            not {*time_dims} <= {*variable.dims}
            or variable.dtype.kind not in "iuf"
            or cf_time.is_time(variable.variable)
        ):
            continue
        roles = {"flag_values", "flag_masks", "flag_meanings", "instance_dimension", "cf_role"} & {*variable.attrs}
        is_id = name == options.gauge or (
            names_a_station(name) and not kind_named(str(name)) and variable.dtype.kind != "f"
        )
        if name in wanted or not (roles or name in helpers or is_flag(str(name)) or is_id):
            beside_time[name] = tuple(dim for dim in variable.dims if dim not in time_dims)
    if wanted and wanted <= beside_time.keys():
        beside_time = {name: dims for name, dims in beside_time.items() if name in wanted}
    if not beside_time:
        raise ValueError(f"{source} has no numeric variable over time. It has {listing(ds.variables, 20)}.")

    def could_be_gauges(dim: Hashable) -> bool:
        stated = options.gauge in ds.variables and ds.variables[options.gauge].dims == (dim,)
        return stated or dim == options.gauge or not (_FORECAST_DIM.search(str(dim)) or dim in _SPACE_DIMS)

    votes = Counter(dim for dims in beside_time.values() for dim in dims if could_be_gauges(dim))
    gauge_dim = max(votes, key=lambda dim: (names_a_station(dim), ds.sizes[dim] > 1, votes[dim]), default=None)
    extra = {name: [d for d in dims if d != gauge_dim and ds.sizes[d] > 1] for name, dims in beside_time.items()}
    names = [name for name, dims in extra.items() if not dims]
    if not names:
        name, dims = next(iter(extra.items()))
        is_forecast = any(_FORECAST_DIM.search(str(dim)) for dim in dims)
        raise ValueError(
            f"{source} is not a gauge record{': it looks like a forecast' * is_forecast}. A record has one value for "
            f"each gauge and time, but {name!r} also varies along {listing(dims)}. Use the observed record, or select "
            "one series with xarray's isel and pass it to to_curves."
        )
    if len(names) < len(extra):
        warn(f"{source}: {listing(extra.keys() - {*names})} vary along more than gauge and time, and are left out.")
    return names, gauge_dim


def _record(ds: xr.Dataset, name: Hashable, times: Times, source: str, label: str) -> Record:
    """A record that still lacks its gauges and values."""
    attrs = dict(ds.variables[name].attrs)
    if "units" not in attrs and (unit := attrs.get("unit", attrs.get("Units"))) is not None:
        attrs["units"] = unit
    unit = str(attrs.get("units", ""))
    described = (kind_named(str(attrs.get(key, ""))) for key in ("standard_name", "long_name"))
    kind = (
        kind_of(str(name), unit) if kind_named(str(name)) else next(filter(None, described), kind_of(str(name), unit))
    )
    return Record(source, str(name), str(name), kind, [], label, times.seconds, None, times.offset, times.zone, attrs)


def _valid(variable: xr.Variable, values: Any) -> Any:
    """Blank what lies outside the variable's declared valid range, which is in packed units where it is packed."""
    attrs, encoding = variable.attrs, variable.encoding
    limits = np.asarray(attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]))
    if limits.shape != (2,) or limits.dtype.kind not in "iuf" or np.isinf(limits).all():
        return values
    stated = [np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
    if stated[0].dtype.kind in "iu" and {"scale_factor", "add_offset"} & {*encoding}:
        limits = np.sort(
            (limits + np.array([-0.5, 0.5])) * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)
        )
    return np.where((values >= limits[0]) & (values <= limits[1]), values, np.nan)


def _gauges(
    ds: xr.Dataset, dim: Hashable | None, source: str, options: Options
) -> tuple[list[str], dict[str, xr.Variable]]:
    dims = () if dim is None else (dim,)
    name = find_ids(ds, dims, options.gauge)
    count = 1 if dim is None else ds.sizes[dim]
    ids = [""] * count if name is None else id_texts(ds.variables[name].values)
    if ids == [""]:
        keys = ("station_id", "site_no", "site_id", "gauge_id", "station", "site", "gauge")
        ids = id_texts(next((ds.attrs[key] for key in keys if np.ndim(ds.attrs.get(key, [])) == 0), ""))
    elif not all(ids):
        ids = [text or str(position) for position, text in enumerate(ids)]
    if repeated := [text for text, n in Counter(ids).items() if n > 1]:
        raise ValueError(
            f"{source}: {name!r} gives the id {listing(repeated)} to more than one gauge. Name a variable of "
            "distinct ids with gauge=."
        )
    return ids, station_facts(ds, dims, name)


def _orthogonal_records(
    ds: xr.Dataset,
    names: list[Hashable],
    time_dims: tuple[Hashable, ...],
    times: Times,
    gauge_dim: Hashable | None,
    source: str,
    label: str,
    options: Options,
) -> Iterator[Record]:
    ids, facts = _gauges(ds, gauge_dim, source, options)
    stamped = np.flatnonzero(times.seconds != NO_TIME)
    kept = slice(stamped[0], stamped[-1] + 1) if stamped[-1] - stamped[0] + 1 == stamped.size else stamped
    for name in names if ids else []:
        variable = by_gauge(ds.variables[name], gauge_dim, options.chunks)
        data = variable.transpose(..., *time_dims).data
        values = _valid(variable, data.reshape(-1, times.seconds.size)[:, kept])
        if len(values) < len(ids):
            values = np.broadcast_to(values, (len(ids), stamped.size))
        record = _record(ds, name, times._replace(seconds=times.seconds[kept]), source, label)
        yield replace(record, gauges=ids, values=values, gauge_coords=facts)


def _ragged_rows(
    ds: xr.Dataset, time_dims: tuple[Hashable, ...], source: str, options: Options
) -> tuple[list[str], dict[str, xr.Variable], Ints] | None:
    """Where each gauge has stamps of its own: the ids, their facts, and the gauge of every reading."""
    if time_dims == ("day", "hour"):
        return None
    if len(time_dims) == 2:
        dim = max(
            time_dims,
            key=lambda d: (
                find_ids(ds, (d,), options.gauge) is not None and names_a_station(d),
                names_a_station(d),
                -ds.sizes[d],
            ),
        )
        owner = np.indices([ds.sizes[d] for d in time_dims])[time_dims.index(dim)]
        return *_gauges(ds, dim, source, options), owner.ravel()
    for variable in ds.variables.values():
        if variable.attrs.get("sample_dimension") == time_dims[0]:
            sizes = np.nan_to_num(variable.values).astype(np.int64)
            if sizes.sum() > ds.sizes[time_dims[0]]:
                raise ValueError(f"{source} is truncated: its row sizes add up to more readings than it holds.")
            return *_gauges(ds, variable.dims[0], source, options), np.repeat(np.arange(sizes.size), sizes)
        if variable.dims == time_dims and variable.attrs.get("instance_dimension") in ds.dims:
            owner = np.nan_to_num(variable.values, nan=-1).astype(np.int64)
            return *_gauges(ds, variable.attrs["instance_dimension"], source, options), owner
    name = find_ids(ds, time_dims, options.gauge)
    if name is None or name in ds.dims:
        return None
    owner, ids = pd.factorize(ds.variables[name].values)
    return id_texts(ids), {}, owner


def _ragged_records(
    ds: xr.Dataset,
    names: list[Hashable],
    time_dims: tuple[Hashable, ...],
    times: Times,
    ids: list[str],
    facts: dict[str, xr.Variable],
    owner: Ints,
    source: str,
    label: str,
    options: Options,
) -> Iterator[Record]:
    owner = np.where(times.seconds[: owner.size] == NO_TIME, -1, owner)
    order = np.argsort(owner, kind="stable")
    edges = np.searchsorted(owner[order], np.arange(len(ids) + 1))
    if empty := [ids[i] for i in np.flatnonzero(np.diff(edges) == 0)]:
        warn(f"{source}: {listing(empty)} have no readings, and are left out.")
    for name in names:
        variable = by_readings(ds.variables[name], options.chunks)
        flat = _valid(variable, variable.transpose(*time_dims).data.reshape(-1))
        for number in np.flatnonzero(np.diff(edges)):
            rows = order[edges[number] : edges[number + 1]]
            kept = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == rows.size else rows
            record = _record(ds, name, times._replace(seconds=times.seconds[kept]), source, label)
            own_facts = {key: fact[number : number + 1] for key, fact in facts.items()}
            yield replace(record, gauges=[ids[number]], values=flat[kept][None], gauge_coords=own_facts)
