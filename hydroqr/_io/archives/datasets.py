"""Archives from a Dataset: CF's forecast coordinates, cfgrib's ``time`` and ``step``, or STF."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._core.types import Ints
from hydroqr._io import limits
from hydroqr._io.archives.archive import RawArchive, from_rows
from hydroqr._io.archives.axes import Axes, find_axes, grib_starts, issue_times, lead_seconds
from hydroqr._io.archives.names import member_labels, surely_names_issue
from hydroqr._io.cf.cells import stf_labelling
from hydroqr._io.cf.cf_time import is_time
from hydroqr._io.cf.measured import SPACE_DIMS, blank_record, is_measured, valid_values
from hydroqr._io.cf.stations import id_texts, names_a_station, read_stations
from hydroqr._io.options import Labelling, ReadOptions
from hydroqr._io.quantities import MAIN_KINDS, RAIN, is_summed, kind_of
from hydroqr._io.records import RawRecord
from hydroqr._io.time.seconds import NO_TIME
from hydroqr._io.values.chunking import by_gauge
from hydroqr._units.spelling import field_unit

_GRIB_STEP_TYPES: dict[Any, Labelling] = {
    "instant": "start",
    "accum": "accumulated",
    "avg": "end",
    "max": "end",
    "min": "end",
}


def split_archives(
    ds: xr.Dataset, source: str, label: str, options: ReadOptions
) -> tuple[list[RawArchive], xr.Dataset | None]:
    """The forecasts of a Dataset, and the rest of it if that may hold readings."""
    axes = find_axes(ds, options)
    names = [] if axes is None else [name for name in ds.data_vars if _is_forecast(ds, name, axes, options)]
    if axes is None or not names:
        return [], ds
    rest = ds.drop_vars(names).drop_dims(
        [dim for dim in (axes.lead_dim, axes.member) if dim in ds.drop_vars(names).dims]
    )
    if axes.issue != "time":
        rest = rest.drop_vars([axes.issue], errors="ignore")
    time_dims = {dim for variable in rest.variables.values() if is_time(variable) for dim in variable.dims}
    has_readings = any(time_dims & {*rest[name].dims} and is_measured(ds, name, options) for name in rest.data_vars)

    wanted = set(options.variables.values())
    chosen = [name for name in names if not wanted or wanted & {name, f"{name}_forecast"}]
    chosen = chosen if chosen or has_readings else names
    archives = [archive for name in chosen for archive in _archives(ds, name, axes, source, label, options)]
    return archives, rest if has_readings else None


def _is_forecast(ds: xr.Dataset, name: Hashable, axes: Axes, options: ReadOptions) -> bool:
    variable = ds.variables[name]
    if name in (axes.issue, axes.lead, axes.valid) or not is_measured(ds, name, options):
        return False
    if axes.issue_dim is not None and axes.issue_dim not in variable.dims and ds.sizes[axes.issue_dim] > 1:
        return False
    if axes.lead_dim is not None:
        return axes.lead_dim in variable.dims
    if any(dim != axes.issue_dim and is_time(ds[dim].variable) for dim in variable.dims):
        return False
    # With one lead, only its name tells a forecast from a fact about the gauges.
    return "GRIB_stepType" in variable.attrs or kind_of(str(name), variable.attrs.get("units")) in MAIN_KINDS


def _archives(
    ds: xr.Dataset, name: Hashable, axes: Axes, source: str, label: str, options: ReadOptions
) -> Iterator[RawArchive]:
    issues = issue_times(ds, axes, source)
    leads, starts = lead_seconds(ds, axes, issues, source)
    if starts is None and ds[name].attrs.get("GRIB_stepType") != "instant":
        starts = grib_starts(ds, axes, leads)
    gauge_dim = _gauge_dim(ds, name, axes, source, options)
    stations = read_stations(ds.drop_vars([axes.member, axes.lead], errors="ignore"), gauge_dim, source, options.gauge)

    variable = by_gauge(ds.variables[name], gauge_dim, options.chunks, axes.issue_dim)
    dims = (gauge_dim, axes.issue_dim, axes.lead_dim, axes.member)
    shape = tuple(variable.sizes.get(dim, 1) for dim in dims)
    if variable.chunks is None:
        limits.check_archive_size(shape, source)
    variable = variable.transpose(..., *(dim for dim in dims if dim in variable.dims))
    values = valid_values(variable, variable.data.reshape(shape))
    has_members = axes.member is not None and (axes.member in variable.dims or axes.member not in ds.dims)
    record = blank_record(ds, name, issues, source, label)
    archive = RawArchive.of(
        record,
        gauges=stations.ids,
        gauge_coords=stations.facts if gauge_dim is not None else {},
        values=values,
        members=member_labels(id_texts(ds[axes.member].values)).tolist() if has_members else [0],
        labelling=_labelling(record, axes),
    )
    known = issues.seconds != NO_TIME
    if len(leads) > 1 and (leads[known] != leads[known][0]).any():
        yield from _issue_by_issue(archive, leads, starts)
        return
    first = int(known.argmax()) if len(leads) > 1 else 0
    yield _part(archive, np.flatnonzero(known), leads[first], None if starts is None else starts[first % len(starts)])


def _part(archive: RawArchive, issues: Ints, leads: Ints, starts: Ints | None) -> RawArchive:
    values, known = archive.values, leads != NO_TIME
    if issues.size < archive.times.size or not known.all():
        values = values[:, issues][:, :, known]
    return replace(
        archive,
        times=archive.times[issues],
        values=values,
        leads=leads[known],
        starts=None if starts is None else starts[known],
        labelling=archive.labelling if starts is None else "end",
    )


def _issue_by_issue(archive: RawArchive, leads: Ints, starts: Ints | None) -> Iterator[RawArchive]:
    """Where the issues share one axis of valid times, each fills a stretch of it."""
    limits.check_archive_size(archive.values.shape, archive.source)
    archive = replace(archive, values=np.asarray(archive.values))
    leads = np.where(np.isnan(archive.values).all(axis=(0, 3)), NO_TIME, leads)
    if starts is not None:
        for row in np.flatnonzero((leads != NO_TIME).any(axis=1)):
            yield _part(archive, np.array([row]), leads[row], starts[row % len(starts)])
        return
    issue, lead = np.nonzero(leads != NO_TIME)
    n_members = len(archive.members)
    rows = replace(
        archive,
        times=(archive.times[issue] + leads[issue, lead]).repeat(n_members),
        values=archive.values[:, issue, lead].reshape(len(archive.gauges), -1),
    )
    if issue.size:
        members = np.tile(archive.members, issue.size)
        yield from_rows(rows, archive.times[issue].repeat(n_members), members, archive.labelling)


def _gauge_dim(ds: xr.Dataset, name: Hashable, axes: Axes, source: str, options: ReadOptions) -> Hashable | None:
    others = [dim for dim in ds[name].dims if dim not in (axes.issue_dim, axes.lead_dim, axes.member)]
    stated = ds[options.gauge].dims if options.gauge in ds.variables or options.gauge in ds.dims else ()
    possible = [dim for dim in others if dim in stated or dim not in (*SPACE_DIMS, "quantile")]
    gauge_dim = max(possible, key=lambda dim: (dim in stated, names_a_station(dim), ds.sizes[dim]), default=None)
    if extra := [dim for dim in others if dim != gauge_dim and ds.sizes[dim] > 1]:
        raise ValueError(
            f"{source}: the forecast {name!r} varies along {listing(extra)}, but an archive has one value for each "
            "gauge, issue, lead and member. Select from it with xarray and pass that to to_curves, or average a grid "
            "with catchment_means."
        )
    return gauge_dim


def _labelling(record: RawRecord, axes: Axes) -> Labelling | None:
    attrs = record.attrs
    if "type_description" in attrs or "dat_type" in attrs:
        return stf_labelling(attrs)
    is_depth = record.kind == RAIN and is_summed(RAIN, {"units": field_unit(str(attrs.get("units")))})
    if "GRIB_stepType" in attrs:
        # GRIB 1 calls ECMWF's totals since the issue instants, which no depth of rain can be.
        step_type = "accum" if is_depth and attrs["GRIB_stepType"] == "instant" else attrs["GRIB_stepType"]
        return _GRIB_STEP_TYPES.get(step_type)
    # Stores that were made from GRIB keep its step type under this name, with each total already for its own step.
    if attrs.get("step_type") in ("accum", "avg"):
        return "end"
    # What came through cfgrib may have lost its attributes on the way. A total that is not one shows it by falling.
    if (axes.issue, axes.lead) == ("time", "step") and record.kind == RAIN and "cell_methods" not in attrs:
        return "accumulated" if is_depth else None
    return "start" if surely_names_issue(axes.issue) and axes.lead == "lead" else None
