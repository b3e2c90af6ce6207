"""The records of any number of sources, put together as one Dataset of curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import DAY, HOUR, listing, stamp_text, warn
from hydroqr._io import limits
from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.archives.assembly import archive_gauges, assemble_archives
from hydroqr._io.archives.dated_files import with_runs_as_issues
from hydroqr._io.cf.writing import follow_cf
from hydroqr._io.curves.doubts import warn_of_doubtful_depths
from hydroqr._io.curves.gauge_coords import gather_coords
from hydroqr._io.curves.gauge_ids import name_gauges, warn_of_unused_id
from hydroqr._io.curves.gridding import Grid, Group, grid_group, group_gauges, warn_of_losses
from hydroqr._io.curves.intervals import settle_intervals
from hydroqr._io.curves.steps import settle_steps, shared
from hydroqr._io.curves.temperature import mean_temperatures
from hydroqr._io.curves.variables import settle_variables, units_by_variable
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import DISCHARGE, STAGE, is_summed
from hydroqr._io.records import RUNNING, Contents, RawRecord
from hydroqr._io.time.cadence import is_daily
from hydroqr._io.time.clocks import clock_name, standard_offset, wall_to_utc, without_summer_time
from hydroqr._io.time.seconds import shifted
from hydroqr._io.values.attributes import common_attrs
from hydroqr._io.values.rescaling import areas_in, rescale
from hydroqr._units.spelling import FLOW, dimensions

REPORT_KEY, FORMATS_KEY = "reading_report", "source_formats"
UNNAMED_KEY = "gauges_without_ids"
"""In the encoding, the gauges that are named after their files."""


def assemble(sources: Sequence[Contents], options: ReadOptions) -> xr.Dataset:
    """Join the sources by gauge and period, on one clock, one step and one unit for each variable."""
    lists, sources = [own for own in sources if not own.records], [own for own in sources if own.records]
    if not sources:
        raise ValueError(
            f"{lists[0].source} is a list of gauges, and is empty of readings. Open it together with their records."
        )
    given = with_runs_as_issues([record for source in sources for record in source.records], options)
    variables = settle_variables(given + mean_temperatures(given, options), options)
    records = [record for alike in variables.values() for record in alike]
    clock = clock_name(_put_on_one_clock(records, options))
    archives = {
        name: own for name, alike in variables.items() if (own := [r for r in alike if isinstance(r, RawArchive)])
    }
    readings = [record for record in records if record.name not in archives]
    unnamed = name_gauges(readings, options.gauge)
    gauges = archive_gauges(archives, list(dict.fromkeys(gauge for record in readings for gauge in record.gauges)))
    if options.gauge and readings and not unnamed and not any(source.takes_gauge for source in sources):
        warn_of_unused_id(options.gauge, gauges, readings[0].source)

    coords = {
        name: coord for name, coord in gather_coords(records, lists, gauges, options).items() if name not in variables
    }
    areas = areas_in(coords, gauges)
    targets = units_by_variable(options.to_units, variables, "to_units")
    labels = {"gauge": xr.Variable("gauge", np.array(gauges), {"cf_role": "timeseries_id"})} | coords if gauges else {}
    result = xr.Dataset(coords=labels, attrs=common_attrs([source.attrs for source in sources]) | {"clock": clock})
    step = None
    if readings:
        settled = settle_intervals({name: alike for name, alike in variables.items() if name not in archives}, options)
        groups = {name: group_gauges(alike) for name, alike in settled.items()}
        recorded = [
            source for source in sources if not all(isinstance(record, RawArchive) for record in source.records)
        ]
        result = _with_daily_variables(
            _with_curves(result, groups, recorded, targets, areas, options), recorded, options
        )
        step = DAY // result.sizes["hour"]
    if archives:
        result.update(assemble_archives(archives, gauges, clock, step, targets, areas, options))
    result = follow_cf(result)
    result.encoding[UNNAMED_KEY] = unnamed
    result.encoding[FORMATS_KEY] = list(dict.fromkeys(record.format for record in records))
    return result


def _with_curves(
    ds: xr.Dataset,
    groups: dict[str, list[Group]],
    sources: Sequence[Contents],
    targets: dict[str, str],
    areas: dict[str, float],
    options: ReadOptions,
) -> xr.Dataset:
    gauges = ds["gauge"].values.tolist()
    all_groups = [group for alike in groups.values() for group in alike]
    step, day_start = settle_steps(groups, sources, options)
    starts, ends = zip(*(group.reach(step, day_start) for group in all_groups), strict=True)
    first_day, last_day = ((time - day_start) // DAY for time in (min(starts), max(ends)))
    grid = Grid(first_day * DAY + day_start, step, last_day - first_day + 1)
    in_memory = 1 if all(group.is_lazy for group in all_groups) else len(gauges)
    limits.check_size(in_memory, grid.n_days * grid.shape[1], step, all_groups[0].records[0].source)
    return xr.Dataset(
        {name: _variable(alike, gauges, grid, targets.get(name), areas, options) for name, alike in groups.items()},
        coords={
            "gauge": ds.variables["gauge"],
            "day": np.arange(first_day, last_day + 1).astype("M8[D]").astype("M8[ns]"),
            "hour": ("hour", (day_start + np.arange(0, DAY, step)) / HOUR, {"long_name": "time of day", "units": "h"}),
            **ds.coords.variables,
        },
        attrs=ds.attrs | {"time_coverage_start": stamp_text(min(starts)), "time_coverage_end": stamp_text(max(ends))},
    )


def _put_on_one_clock(records: Sequence[RawRecord], options: ReadOptions) -> int | None:
    """Move every record's stamps to one fixed offset from UTC, and return it; None where no source states a zone."""
    for record in records:
        limits.check_years(record.times, record.source)
        is_sparse = record.times.size <= np.ptp(record.times) // HOUR
        has_resets = record.totals == RUNNING and record.ends is not None
        daily = (
            is_sparse and not isinstance(record, RawArchive) and not has_resets and is_daily(np.unique(record.times))
        )
        stamps = record.times
        if record.offset is None and (zone := options.timezone or record.zone) is not None:
            record.offset = standard_offset(zone, record.times.max())
            # A daily value belongs to its date, whatever the clocks did.
            record.times = record.times - record.offset if daily else wall_to_utc(record.times, zone, record.source)
        elif record.offset is not None:
            record.times = without_summer_time(record.times) if daily else record.times
            if options.timezone is not None:
                record.offset = standard_offset(options.timezone, record.times.max())
        _move_ends(record, record.times - stamps)

    if unzoned := [record for record in records if record.offset is None]:
        if len(unzoned) == len(records) and options.clock is None:
            return None
        raise ValueError(
            f"{unzoned[0].source} does not state its time zone, so it cannot be put on "
            f"{'the clock of the other sources' if options.clock is None else 'another clock'}. State it with "
            "timezone=, as in timezone='UTC+1' or timezone='Europe/Berlin'."
        )
    if options.clock is None:
        clock = shared([record.offset for record in records]) or 0
    else:
        clock = standard_offset(options.clock, max(record.times.max() for record in records))
    for record in records:
        record.times = record.times + clock
        _move_ends(record, clock)
    return clock


def _move_ends(record: RawRecord, seconds: Any) -> None:
    if record.ends is not None:
        record.ends = shifted(record.ends, seconds)


def _variable(
    groups: Sequence[Group],
    gauges: list[str],
    grid: Grid,
    unit: str | None,
    areas: dict[str, float],
    options: ReadOptions,
) -> xr.Variable:
    first = groups[0].records[0]
    unit = unit or groups[0].unit
    parts, reports, order = [], {}, []
    for group in groups:
        curves, report = grid_group(group, grid, options)
        parts.append(
            curves
            if unit is None
            else rescale(curves, group.records[0], group.unit, unit, group.summed, grid.step, group.gauges, areas)
        )
        reports.update(report)
        order += group.gauges
    warn_of_losses(first.name, reports, of_codes=options.missing is None)
    warn_of_doubtful_depths(first, groups[0].distinct_times, grid.step)

    if absent := sorted(set(gauges) - set(order)):
        parts.append(np.full_like(parts[0], np.nan, shape=(len(absent), *grid.shape)))
        order += absent
    data = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if order != gauges:
        row = {gauge: number for number, gauge in enumerate(order)}
        data = data[[row[gauge] for gauge in gauges]]

    attrs = common_attrs([record.attrs for group in groups for record in group.records])
    if unit is not None:
        attrs["units"] = unit
    if dimensions(unit) != dimensions(groups[0].unit):
        attrs.pop("standard_name", None)
        attrs.pop("cell_methods", None)
    attrs["cell_methods"] = "time: sum" if is_summed(first.kind, attrs) else "time: mean"
    if first.kind == DISCHARGE and dimensions(unit) == FLOW:
        attrs.setdefault("standard_name", "water_volume_transport_in_river_channel")
    elif first.kind == STAGE:
        attrs.setdefault("standard_name", "water_surface_height_above_reference_datum")
    # In the encoding the report reaches `describe`, but not models, forecasts or saved files.
    return xr.Variable(("gauge", "day", "hour"), data, attrs, encoding={REPORT_KEY: reports})


def _with_daily_variables(curves: xr.Dataset, sources: Sequence[Contents], options: ReadOptions) -> xr.Dataset:
    """Carry over what curves held besides their curves, as long as its days are still the same days."""
    daily = [source.daily for source in sources if source.daily is not None and source.daily.data_vars]
    if not daily or options.variables:
        return curves
    if len(sources) > 1 or options.clock is not None or options.day_start not in (None, sources[0].day_start):
        names = dict.fromkeys(name for ds in daily for name in ds.data_vars)
        warn(f"Variables with no hours cannot follow the new days, and are left out: {listing(names)}.")
        return curves
    return curves.assign(daily[0].reindex(day=curves["day"]).data_vars)
