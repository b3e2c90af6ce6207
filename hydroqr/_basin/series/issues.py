"""One gauge's archive of forecasts, over (issue_time, lead, member), read on other intervals than its own."""

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.series.time_axis import HOUR
from hydroqr._core.types import Floats
from hydroqr._engine.inputs.archives import lead_edges


def interval_means(values: Floats, edges: Floats, wanted: Floats) -> Floats:
    """From (interval, member) means between ``edges`` to those between ``wanted``; NaN where under half is known."""
    overlap = (np.minimum(wanted[1:, None], edges[1:]) - np.maximum(wanted[:-1, None], edges[:-1])).clip(0)
    known = overlap @ np.isfinite(values)
    return (overlap @ np.nan_to_num(values)) / np.where(known >= np.diff(wanted)[:, None] / 2, known, np.nan)


def newest_means(archive: xr.DataArray, start: pd.Timestamp, edges: Floats, step: pd.Timedelta) -> Floats:
    """The (interval, member) means between these hours after ``start``, each from the newest issue that reaches it."""
    own = lead_edges(archive, step / HOUR)
    issued = np.asarray((archive.indexes["issue_time"] - start) / HOUR)
    means = np.full((len(edges) - 1, archive.sizes["member"]), np.nan)
    for place in np.flatnonzero((issued + own[-1] > edges[0]) & (issued + own[0] < edges[-1]))[::-1]:
        if (lacking := np.isnan(means).all(axis=1)).any():
            means[lacking] = interval_means(archive.values[place], issued[place] + own, edges)[lacking]
    return means


def with_late_issues_at(archive: xr.DataArray, latest: pd.Timestamp, step: pd.Timedelta) -> xr.DataArray:
    """A model reads no issue after ``latest``, which its gauge's last reading sets. Any newer one is moved there.

    Otherwise a gauge that reports a few hours late would be forecast from yesterday's weather forecast.
    """
    issues = archive.indexes["issue_time"]
    if issues[-1] <= latest:
        return archive
    means = newest_means(archive, latest, lead_edges(archive, step / HOUR), step)
    moved = archive.isel(issue_time=[-1]).copy(data=means[None]).assign_coords(issue_time=[latest.as_unit("ns")])
    return xr.concat([archive.isel(issue_time=issues < latest), moved], "issue_time")
