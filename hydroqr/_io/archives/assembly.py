"""The archives of any number of sources, on common issues, leads and members, beside the curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import HOUR, duration_text, listing, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io import limits
from hydroqr._io.archives.archive import ISSUE_TIME, LEAD, MEMBER, RawArchive
from hydroqr._io.archives.intervals import Intervals, common_edges, find_intervals, on_edges
from hydroqr._io.archives.joining import Joined, join, spread
from hydroqr._io.options import Labelling, ReadOptions
from hydroqr._io.quantities import RAIN, is_summed, names_preceding_interval, names_running_total
from hydroqr._io.values.attributes import common_attrs
from hydroqr._io.values.chunking import in_whole_issues
from hydroqr._io.values.rain_checks import changes_between, impossible_total, in_millimetres, is_rate
from hydroqr._io.values.rescaling import rescale
from hydroqr._units.spelling import dimensions

# A kilogram of water on a square metre stands a millimetre deep.
_AS_DEPTHS = {"kg m-2": "mm", "kg m-2 s-1": "mm s-1"}
# Attributes that tell how the source labels its leads, and would be false of the result.
_LABELLING_ATTRS = ("type", "type_description", "dat_type", "cell_methods", "step_type")
_FEWEST_RISES_OF_A_RUNNING_TOTAL = 10
# Left to itself, xarray counts whole days from a lone issue, and cannot then append the next one to a Zarr store.
_ISSUE_ENCODING = {"units": "seconds since 1970-01-01", "dtype": "float64"}


@dataclass
class _Variable:
    first: RawArchive
    attrs: dict[str, Any]
    joined: Joined
    intervals: list[Intervals]
    summed: bool
    is_doubted: bool
    """Whether its amounts are taken as they come, although the caller has not said what they are."""


def archive_gauges(archives: Mapping[str, Sequence[RawArchive]], recorded: list[str]) -> list[str]:
    """The gauges of the result: those of the curves, or those that the archives name where there are no curves."""
    for name, parts in archives.items():
        own = dict.fromkeys(gauge for part in parts for gauge in part.gauges)
        if "" in own and len(own) > 1:
            bare = next(part for part in parts if "" in part.gauges)
            raise ValueError(
                f"{bare.source} names no gauge for {name!r}, while other sources do. Pass a mapping from ids to paths."
            )
        if "" in own or not recorded:
            continue
        if not own.keys() & {*recorded}:
            raise ValueError(
                f"{parts[0].source}: the forecasts of {name!r} are for {listing(own)}, but the readings are of "
                f"{listing(recorded)}. Give both the same ids, as with a mapping from each id to its files."
            )
        if lacking := [gauge for gauge in recorded if gauge not in own]:
            warn(f"{parts[0].source}: {name!r} has no forecasts for {listing(lacking)}.")
        if unused := [gauge for gauge in own if gauge not in {*recorded}]:
            warn(
                f"{parts[0].source}: the forecasts of {name!r} are left out at {listing(unused)}, for want of readings."
            )
    named = (gauge for parts in archives.values() for part in parts for gauge in part.gauges if gauge)
    return recorded or list(dict.fromkeys(named))


def assemble_archives(
    archives: Mapping[str, Sequence[RawArchive]],
    gauges: list[str],
    clock: str,
    step: int | None,
    targets: Mapping[str, str],
    areas: Mapping[str, float],
    options: ReadOptions,
) -> xr.Dataset:
    """`targets` are the units asked for, and `step` is that of the curves, if there are any."""
    variables = {name: _variable(parts, step or HOUR, options) for name, parts in archives.items()}
    issues = np.unique(np.concatenate([variable.joined.issues for variable in variables.values()]))
    edges = common_edges([own for variable in variables.values() for own in variable.intervals])
    if not edges.size:
        first = next(iter(variables.values())).first
        raise ValueError(f"{first.source}: no value of {first.name!r} lies after its time of issue. Check the leads.")
    ensembles = [variable.joined.members for variable in variables.values() if len(variable.joined.members) > 1]
    members = pd.Index(list(dict.fromkeys(member for own in ensembles for member in own)))

    arrays = {
        name: _placed(v, gauges, issues, edges, members, targets.get(name), areas) for name, v in variables.items()
    }
    coords = {
        ISSUE_TIME: (
            ISSUE_TIME,
            issues.astype("M8[s]").astype("M8[ns]"),
            {"standard_name": "forecast_reference_time", "clock": clock},
            _ISSUE_ENCODING,
        ),
        LEAD: (
            LEAD,
            edges[:-1].astype("m8[s]").astype("m8[ns]"),
            {"standard_name": "forecast_period", "long_name": "time from the issue to the start of the interval"},
        ),
    }
    if ensembles:
        numbered = members.dtype.kind == "i"
        labels = members.to_numpy() if numbered else np.array(members.map(str).tolist())
        coords[MEMBER] = (
            MEMBER,
            labels,
            {"standard_name": "realization", "units": "1"} if numbered else {"long_name": "member"},
        )
    return xr.Dataset(arrays, coords)


def _variable(parts: Sequence[RawArchive], lone_length: int, options: ReadOptions) -> _Variable:
    first = parts[0]
    if other := next(
        (p for p in parts if (p.labelling, p.starts is None) != (first.labelling, first.starts is None)), None
    ):
        raise ValueError(
            f"{first.source} and {other.source} label the leads of {first.name!r} in different ways. Open each alone, "
            "save it with to_netcdf, and open those files together."
        )
    attrs = common_attrs([part.attrs for part in parts]) | {k: first.attrs[k] for k in ("units",) if k in first.attrs}
    if first.kind == RAIN and attrs.get("units") in _AS_DEPTHS:
        attrs["units"] = _AS_DEPTHS[attrs["units"]]
        attrs.pop("standard_name", None)
    is_stf_total = (
        "type_description" in attrs and attrs.get("type") == 2 and dimensions(attrs.get("units")) in ((1, 0), (3, 0))
    )
    summed = is_summed(first.kind, attrs) or first.labelling == "accumulated" or is_stf_total

    joined = join(parts, options)
    labelling = first.labelling
    if options.leads is not None and (
        summed or (options.leads != "accumulated" and (labelling is None or first.kind == RAIN))
    ):
        labelling = options.leads
    elif labelling is None and (summed or first.kind == RAIN):
        labelling = _shown_labelling(first, joined, summed)
    intervals = find_intervals(joined, labelling or "start", lone_length)
    _check_overlaps(first, intervals, summed)
    attrs = {k: value for k, value in attrs.items() if k not in _LABELLING_ATTRS and not k.startswith("GRIB_")}
    return _Variable(first, attrs, joined, intervals, summed, options.leads is None and labelling != "accumulated")


def _check_overlaps(first: RawArchive, intervals: list[Intervals], summed: bool) -> None:
    if any((own.starts[1:] < own.ends[:-1]).any() or (own.running.any() and not summed) for own in intervals):
        raise ValueError(
            f"{first.source}: the intervals that the bounds give the leads of {first.name!r} overlap. Select leads "
            "that follow one another with xarray, and pass those to to_curves."
        )


def _shown_labelling(first: RawArchive, joined: Joined, summed: bool) -> Labelling | None:
    """What the name, or the values in memory, show the leads to mark. Lazy values draw a warning when read."""
    leads, subject = joined.leads, f"{first.source}: {first.name!r}"
    if "cell_methods" not in first.attrs and names_preceding_interval(first.description):
        return "end"
    if isinstance(joined.values, np.ndarray) and leads.size > 1:
        by_lead = joined.values.swapaxes(2, 3)
        if summed and names_running_total(first.description) and _never_falls(by_lead, True):
            return "accumulated"
        if leads[0] == 0 and _starts_blank(by_lead):
            return "end"
    if summed and leads.size > 1 and leads[0] == leads[1] - leads[0]:
        warn(
            f"{subject} begins at a lead of {duration_text(leads[0])}, as totals over the step before each lead do, "
            "but is read as totals over the step after. Pass leads='end' or leads='start' to say which, or "
            "leads='accumulated' for totals since the issue."
        )
    return None


def _never_falls(by_lead: Floats, is_named_running: bool) -> bool:
    found = changes_between(by_lead[..., :-1], by_lead[..., 1:])
    is_enough = found.wet > 1 if is_named_running else found.rises >= _FEWEST_RISES_OF_A_RUNNING_TOTAL
    return is_enough and found.is_steady and not found.drops


def _starts_blank(by_lead: Floats) -> bool:
    """No interval ends at the issue, so leads that mark ends have nothing there."""
    return bool(np.isnan(by_lead[..., 0]).all() and not np.isnan(by_lead[..., 1:2]).all())


def _checked_rain(
    values: Floats, *, edges: Ints, unit: str | None, subject: str, is_open: bool, is_named_running: bool
) -> Floats:
    """The same values, after a warning if they never fall back or are impossible."""
    by_lead, lengths = values.swapaxes(2, 3), np.diff(edges)
    if is_open and edges[0] == 0 and _starts_blank(by_lead):
        warn(
            f"{subject} has no value at a lead of zero, as if each lead ended its interval, but is read as if it "
            "started it. Pass leads='end' or leads='start' to say which."
        )
    if is_open and _never_falls(by_lead, is_named_running):
        warn(
            f"{subject} never falls with the lead, like a total since the issue, but is read as an amount for each "
            "step. Pass leads='accumulated' if it is such a total, or leads='start' if not."
        )
    elif total := impossible_total(by_lead * in_millimetres(unit) * (lengths if is_rate(unit) else 1), edges):
        warn(
            f"{subject} comes to {total}. Check its unit, state a code for no data with missing=, or pass "
            "leads='accumulated' if it is a total since the issue."
        )
    return values


def _placed(
    variable: _Variable,
    gauges: list[str],
    issues: Ints,
    edges: Ints,
    members: pd.Index,
    target: str | None,
    areas: Mapping[str, float],
) -> xr.Variable:
    first, joined, attrs = variable.first, variable.joined, dict(variable.attrs)
    subject = f"{first.source}: {first.name!r}"
    has_gauges, has_members = joined.gauges != [""], len(joined.members) > 1
    if isinstance(joined.values, np.ndarray):
        shape = (len(gauges) if has_gauges else 1, issues.size, edges.size, members.size if has_members else 1)
        limits.check_archive_size(shape, first.source)

    values, own_gauges = joined.values, joined.gauges
    if has_gauges and (unused := ~np.isin(own_gauges, gauges)).any():
        values, own_gauges = values[np.flatnonzero(~unused)], np.array(own_gauges)[~unused].tolist()
    values = on_edges(values, variable.intervals, edges, variable.summed, subject)
    if first.kind == RAIN:
        check = partial(
            _checked_rain,
            edges=edges,
            unit=attrs.get("units"),
            subject=subject,
            is_open=variable.is_doubted,
            is_named_running=names_running_total(first.description),
        )
        values = check(values) if isinstance(values, np.ndarray) else values.map_blocks(check, meta=values._meta)
    summed = variable.summed
    if target is not None:
        lengths = np.diff(edges)[:, None]
        values = rescale(values, first, attrs.get("units"), target, summed, lengths, own_gauges, areas)
        if dimensions(target) != dimensions(attrs["units"]):
            attrs.pop("standard_name", None)
            summed = is_summed(first.kind, {"units": target})
        attrs["units"] = target
    if summed:
        attrs["cell_methods"] = "time: sum"

    values = spread(values, np.searchsorted(issues, joined.issues), issues.size, 1)
    if has_gauges:
        values = spread(values, pd.Index(gauges).get_indexer(pd.Index(own_gauges)), len(gauges), 0)
    if has_members:
        values = spread(values, members.get_indexer(pd.Index(joined.members)), members.size, 3)
    if not isinstance(values, np.ndarray):
        values = in_whole_issues(values)
    placed = xr.Variable(("gauge", ISSUE_TIME, LEAD, MEMBER), values, attrs)
    return placed.isel({dim: 0 for dim, has in (("gauge", has_gauges), (MEMBER, has_members)) if not has})
