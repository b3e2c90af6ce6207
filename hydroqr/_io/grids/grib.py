"""GRIB files to Datasets of catchment means, in which CF's bounds say which hours each value covers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from hydroqr._core.messages import listing, stamp_text
from hydroqr._core.types import Floats, Ints
from hydroqr._io.grids.averaging import Screen, means_of, weighted_sums
from hydroqr._io.grids.grib_messages import cells_of, list_fields, messages, values_of
from hydroqr._io.grids.weights import Catchments
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import RAIN, kind_of

# Of the hundreds of variables in a model's file, the first of each of these that it has.
_USUAL = (("tp", "rain", "tprate", "prate", "avg_tprate"), ("t2m",))
# Coarse packing leaves dry cells some tenths below zero, and the codes of MRMS are -1 and -3.
_LEAST_RAIN = -0.5
_SECONDS_SINCE = {"units": "seconds since 1970-01-01 00:00:00 +00:00"}


class _UsedCells(NamedTuple):
    cells: Ints
    weights: csr_array


def average_grib(paths: Sequence[Path], catchments: Catchments, source: str, options: ReadOptions) -> list[xr.Dataset]:
    """Records of what is observed or reanalysed, and archives of what is forecast."""
    fields = list_fields(paths)
    datasets = []
    for name in _chosen_names(fields, source, options):
        own = _one_series(fields[fields["name"] == name], source)
        first = own.iloc[0]
        kinds = [kind_of(new, None) for new, old in options.variables.items() if old == name]
        is_rain = RAIN in (*kinds, kind_of(name, None), kind_of(first["long_name"], None))
        means = _means(own, catchments, Screen(is_rain, options.missing_numbers, _LEAST_RAIN), source)
        means = means.compute(scheduler="synchronous") if options.chunks is None else means
        attrs = {"long_name": first["long_name"]} | ({} if first["units"] == "unknown" else {"units": first["units"]})
        if first["step_type"] == "accum":
            attrs["cell_methods"] = "time: sum"
        is_record = options.leads is None and _is_record(own)
        for dims, values, coords in [_record(own, means)] if is_record else _archives(own, means):
            datasets.append(xr.Dataset({name: (dims, values, attrs)}, coords | {"gauge": catchments.gauges}))
    return datasets


def _chosen_names(fields: pd.DataFrame, source: str, options: ReadOptions) -> list[str]:
    present = fields["name"].unique().tolist()
    if not options.variables:
        usual = [next((name for name in names if name in present), None) for names in _USUAL]
        return [name for name in usual if name is not None] or present
    if chosen := [name for name in present if name in options.variables.values()]:
        return chosen
    raise ValueError(
        f"{source} has no grid {listing(options.variables.values())}. In variables=, choose from "
        f"{listing(present, 40)}."
    )


def _one_series(fields: pd.DataFrame, source: str) -> pd.DataFrame:
    """One message for each issue, member and end, in the order of the files."""
    name = fields["name"].iloc[0]
    for column, what in (("level", "levels"), ("units", "units")):
        if fields[column].nunique() > 1:
            raise ValueError(
                f"{source} holds {name!r} at the {what} {listing(fields[column].unique())}. Pass files with only one "
                "of them, which grib_copy can make, or choose other variables with variables=."
            )
    # GFS gives its rain both since the issue and since the last sixth hour, and its rate both now and on average.
    step_types = fields["step_type"].unique().tolist()
    step_type = next((own for own in ("accum", "instant") if own in step_types), step_types[0])
    fields = fields[fields["step_type"] == step_type]
    keys = ["issued", "member", "end"]
    distinct = fields.drop_duplicates(["path", "product", "grid"])
    if (repeated := distinct.duplicated([*keys, "start"])).any():
        again = fields.loc[repeated.idxmax()]
        paths = fields.loc[(fields[keys] == again[keys]).all(axis=1), "path"].unique()
        raise ValueError(
            f"{name!r} of {stamp_text(again['issued'] + again['end'])} comes twice from one issue and member, in "
            f"{listing(paths, 2)}. Pass the messages of one product, each of them once; grib_copy can select them."
        )
    return fields.sort_values("start", kind="stable").drop_duplicates(keys).sort_index().reset_index(drop=True)


def _is_record(fields: pd.DataFrame) -> bool:
    """Whether the messages are a reanalysis, or each tells of its own time of issue and no later one."""
    if fields["member"].nunique() > 1:
        return False
    if fields["is_reanalysis"].all() or (fields["end"] <= 0).all():
        return True
    one_each = fields["issued"].is_unique and (fields["start"] <= 0).all()
    spans = fields.sort_values("issued")
    gaps = np.diff(spans["issued"]) - spans["end"].to_numpy()[:-1]
    follow = gaps.min() == 0 if gaps.size else not fields["is_forecast"].any()
    return bool(one_each and follow)


def _means(fields: pd.DataFrame, catchments: Catchments, screen: Screen, source: str) -> da.Array:
    """Over (message, gauge), with a task for each file."""
    grids = {}
    for field in fields.drop_duplicates("grid").itertuples():
        ((_, message),) = messages(field.path, [field.number])
        weights = catchments.weights(cells_of(message, field.path), source)
        cells, columns = np.unique(weights.col, return_inverse=True)
        grids[field.grid] = _UsedCells(
            cells, csr_array((weights.data, (weights.row, columns)), (weights.shape[0], cells.size))
        )
    shared, parts = dask.delayed(grids, traverse=False), []
    for path, own in fields.groupby("path", sort=False):
        wanted = dict(zip(own["number"].tolist(), own["grid"], strict=True))
        task = dask.delayed(_file_means)(path, wanted, shared, screen, catchments.min_cover)
        parts.append(da.from_delayed(task, (len(own), len(catchments.gauges)), meta=np.empty((0, 0))))
    return da.concatenate(parts)


def _file_means(
    path: Path, wanted: dict[int, str], grids: dict[str, _UsedCells], screen: Screen, min_cover: float
) -> Floats:
    sums = []
    for number, message in messages(path, wanted):
        cells, weights = grids[wanted[number]]
        sums.append(weighted_sums(values_of(message)[cells][None], weights, screen))
    return means_of(np.concatenate(sums), screen, min_cover)


_Parts = tuple[tuple[str, ...], Any, dict[str, Any]]


def _record(fields: pd.DataFrame, means: Any) -> _Parts:
    fields = fields.sort_values(["issued", "end"])
    rows, ends = fields.index.to_numpy(), (fields["issued"] + fields["end"]).to_numpy()
    if (fields["start"] == fields["end"]).all():
        return ("time", "gauge"), means[rows], {"time": ("time", ends, _SECONDS_SINCE)}
    values, starts = means[rows], (fields["issued"] + fields["start"]).to_numpy()
    if fields["step_type"].iloc[0] == "accum":
        running = np.append(False, starts[1:] == starts[:-1])
        values = np.where(running[:, None], np.maximum(values - means[np.roll(rows, 1)], 0), values)
        starts = np.where(running, np.roll(ends, 1), starts)
    kept = np.flatnonzero(ends > starts)
    coords = {
        "time": ("time", ends[kept], _SECONDS_SINCE | {"bounds": "time_bounds"}),
        "time_bounds": (("time", "side"), np.column_stack([starts, ends])[kept]),
    }
    return ("time", "gauge"), values[kept], coords


def _archives(fields: pd.DataFrame, means: Any) -> Iterator[_Parts]:
    """One for all the issues that have the same leads."""
    members, layouts = np.unique(fields["member"]), dict[tuple, list[int]]()
    for issued, own in fields.groupby("issued"):
        spans = own.groupby("end")["start"].min()
        layouts.setdefault(tuple(zip(spans, spans.index, strict=True)), []).append(issued)
    # A message that is absent, or covers other hours than its fellow members, points at this last, empty row.
    means = np.concatenate([means, np.full((1, means.shape[1]), np.nan)])
    known = pd.MultiIndex.from_frame(fields[["issued", "start", "end", "member"]])
    for spans, issues in layouts.items():
        rows = known.get_indexer([(issued, *span, member) for issued in issues for span in spans for member in members])
        bounds = np.array(spans)
        coords: dict[str, Any] = {
            "issue_time": ("issue_time", issues, _SECONDS_SINCE),
            "lead": ("lead", bounds[:, 1], {"units": "seconds"}),
            "member": members,
        }
        if (fields["start"] < fields["end"]).any():
            coords["lead"][2]["bounds"], coords["lead_bounds"] = "lead_bounds", (("lead", "side"), bounds)
        values = means[rows].reshape(len(issues), len(spans), members.size, -1)
        yield ("issue_time", "lead", "member", "gauge"), values, coords
