"""The variables of a Dataset that say when its forecasts were issued, and for when."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.types import Ints
from hydroqr._io.archives.names import lead_unit_in, names_issue, names_lead, names_member, surely_names_issue
from hydroqr._io.cf.cf_time import decode, is_time
from hydroqr._io.cf.dataset_times import CURVE_DIMS, bounds_name, on_stated_clock, stated_zone
from hydroqr._io.cf.stations import id_texts, names_a_station
from hydroqr._io.options import ReadOptions
from hydroqr._io.time.seconds import ABSURD_SECONDS, NO_TIME, Times, seconds_in, whole_seconds


class Axes(NamedTuple):
    """The names of the variables that hold the issues, and the leads or the valid times or both."""

    issue: Hashable
    lead: Hashable | None
    valid: Hashable | None
    issue_dim: Hashable | None
    lead_dim: Hashable | None
    member: Hashable | None


def find_axes(ds: xr.Dataset, options: ReadOptions) -> Axes | None:
    """None where the Dataset holds no forecasts that could be an archive."""
    if ds.attrs.get("hydroqr_kind") is not None:
        return None
    # Curves may carry the times of a prediction that was put among them.
    if {*CURVE_DIMS} <= {*ds.dims}:
        ds = ds.drop_dims(CURVE_DIMS)
    bounds = {bounds_name(variable) for variable in ds.variables.values()}
    times = {name: v for name, v in ds.variables.items() if name not in bounds and v.ndim <= 2 and is_time(v)}
    if (issue := _issue(times)) is None:
        return None
    issue_dim = next(iter(times[issue].dims), None)
    if issue_dim is not None and names_a_station(issue_dim):
        return None
    member = _member(ds)

    lead = _lead(ds, issue_dim)
    lead_dim = None if lead is None else next(iter(ds[lead].dims), None)
    others = {name: {*v.dims} - {issue_dim} for name, v in times.items() if name != issue}
    if lead is None:
        valid = max(
            (name for name, dims in others.items() if len(dims) == 1), key=lambda name: name in ds.dims, default=None
        )
        if valid is None:
            return None
        (lead_dim,) = others[valid]
    else:
        valid = next((name for name, dims in others.items() if dims == {lead_dim} - {None}), None)

    is_issue = _is_named(times[issue], issue)
    n_leads, n_members = ds.sizes.get(lead_dim, 1), ds.sizes.get(member, 1)
    if lead is None:
        several = times[issue].size > 1 or n_members > 1 or options.leads is not None
        is_forecast = is_issue and (several or (surely_names_issue(issue) and n_leads > 1))
    else:
        # STF keeps observations over one lead and one member.
        is_forecast = n_leads > 1 or (
            is_issue and (lead_dim is not None or times[issue].size == 1 or surely_names_issue(issue))
        )
    return Axes(issue, lead, valid, issue_dim, lead_dim, member) if is_forecast else None


def issue_times(ds: xr.Dataset, axes: Axes, source: str) -> Times:
    variable = ds.variables[axes.issue]
    times = decode(variable, source)
    if (times.seconds == NO_TIME).all():
        raise ValueError(f"{source} is empty: it has no times of issue. Export or download it again.")
    return on_stated_clock(times._replace(zone=times.zone or stated_zone(variable.attrs)), ds)


def lead_seconds(ds: xr.Dataset, axes: Axes, issues: Times, source: str) -> tuple[Ints, Ints | None]:
    """The leads over (issue or 1, lead); and where bounds are stated, they are the ends, and the starts follow."""
    stated = [name for name in (axes.lead, axes.valid) if name is not None]
    if not ds[stated[0]].size:
        raise ValueError(f"{source} is empty: its forecasts have no leads. Export or download it again.")
    for name in stated:
        bounds = ds.variables.get(bounds_name(ds[name].variable))
        if bounds is not None and bounds.dims[:-1] == ds[name].dims and bounds.shape[-1] == 2:
            sides = [_after_issue(ds, name, bounds[..., side], axes, issues, source) for side in (0, 1)]
            return np.maximum(*sides), np.minimum(*sides)
    leads = _after_issue(ds, stated[0], ds[stated[0]].variable, axes, issues, source)
    return leads, None


def _after_issue(ds: xr.Dataset, name: Hashable, labels: xr.Variable, axes: Axes, issues: Times, source: str) -> Ints:
    labels = labels.transpose(*(dim for dim in (axes.issue_dim, axes.lead_dim) if dim in labels.dims))
    own = ds[name].variable
    shape = (labels.sizes.get(axes.issue_dim, 1), labels.sizes.get(axes.lead_dim, 1))
    if name == axes.lead:
        return _durations(labels.values, own.attrs.get("units") or lead_unit_in(name), name, source).reshape(shape)
    valid = decode(xr.Variable(labels.dims, labels.data, own.attrs | labels.attrs, own.encoding), source)
    if (valid.offset is None) != (issues.offset is None) and (valid.offset or issues.offset):
        raise ValueError(f"{source}: only one of {axes.issue!r} and {name!r} states a time zone. Give both the same.")
    seconds = valid.seconds.reshape(shape)
    return np.where(
        (seconds == NO_TIME) | (issues.seconds[:, None] == NO_TIME), NO_TIME, seconds - issues.seconds[:, None]
    )


def _durations(values: np.ndarray, units: object, name: Hashable, source: str) -> Ints:
    if values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "iuf" and (scale := seconds_in(str(units).partition(" since ")[0])):
        seconds = values * float(scale)
    else:
        found = f"the unit {units!r}" if units else "no unit"
        raise ValueError(
            f"{source}: the leads in {name!r} have {found}, and need seconds, minutes, hours or days. Make them "
            f"timedeltas, or set their unit as in ds[{name!r}].attrs['units'] = 'hours' and pass ds to to_curves."
        )
    return whole_seconds(np.where(np.abs(seconds) < ABSURD_SECONDS, seconds, np.nan))


def grib_starts(ds: xr.Dataset, axes: Axes, leads: Ints) -> Ints | None:
    """cfgrib keeps what each total covers, such as ``6-12`` or ``15m-30m``, if it is asked for ``stepRange``."""
    if "stepRange" not in ds.variables or {*ds["stepRange"].dims} != {axes.lead_dim} - {None}:
        return None
    ranges = [re.fullmatch(r"(\d+)[smhD]?-(\d+)[smhD]?", text) for text in id_texts(ds["stepRange"].values)]
    if not any(ranges):
        return None
    # Both ends are in one unit, which the lead shows. A lone number among ranges is the issue's own step.
    shares = np.array([int(found[1]) / max(int(found[2]), 1) if found else 0 for found in ranges])
    return np.rint(leads[:1].clip(0) * shares).astype(np.int64)


def _is_named(variable: xr.Variable, name: Hashable) -> bool:
    return variable.attrs.get("standard_name") == "forecast_reference_time" or names_issue(name)


def _issue(times: dict[Hashable, xr.Variable]) -> Hashable | None:
    """The variable that is named as the issue, or else a plain ``time`` or ``date``, as STF and Caravan have."""
    simple = [name for name, variable in times.items() if variable.ndim <= 1]
    named = sorted((name for name in simple if _is_named(times[name], name)), key=surely_names_issue, reverse=True)
    plain = [
        name
        for name in simple
        if name in ("time", "date") and "valid" not in str(times[name].attrs.get("long_name")).lower()
    ]
    return next(iter(named or plain), None)


def _lead(ds: xr.Dataset, issue_dim: Hashable | None) -> Hashable | None:
    for name in (*ds.coords, *ds.data_vars, *ds.dims):
        variable = ds[name].variable
        is_named = variable.attrs.get("standard_name") == "forecast_period" or names_lead(name)
        if is_named and variable.ndim <= 1 and issue_dim not in variable.dims and not is_time(variable):
            return name
    return None


def _member(ds: xr.Dataset) -> Hashable | None:
    """The dimension of members, or the one member that a file names."""
    for name in (*ds.dims, *ds.coords):
        variable = ds[name].variable
        if variable.ndim <= 1 and (variable.attrs.get("standard_name") == "realization" or names_member(name)):
            return next(iter(variable.dims), name)
    return None
