"""Turn the pages that a feed sent into series and archives for the local record."""

import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.feeds.local_record import Reply, Use
from hydroqr._basin.feeds.open_meteo import TOTALS, hourly_series, open_meteo_document
from hydroqr._basin.series.time_axis import HOUR, TimeAxis
from hydroqr._basin.series.variables import as_rate, as_series, variables_at
from hydroqr._core.messages import listing
from hydroqr._io.curves.series import to_series
from hydroqr._io.opening import Totals, open_gauges, to_curves
from hydroqr._io.time.clocks import NOT_STATED


def read_replies(
    pages: list[bytes], asked: str, uses: Collection[Use], read: Mapping[str, Any], axis: TimeAxis, now: pd.Timestamp
) -> dict[str, Reply]:
    """By gauge. ``asked`` is the id that the address was filled with, or empty if it serves all gauges."""
    if not pages:
        return {}
    if all(documents := [open_meteo_document(page) for page in pages]):
        return {asked: _of_open_meteo([hourly_series(each) for each in documents if each], uses, axis, now)}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"page{number}") for number in range(1, len(pages) + 1)]
        for path, page in zip(paths, pages, strict=True):
            path.write_bytes(page)
        try:
            options: dict[str, Any] = {"repeats": "last"} | dict(read) | axis.read_options
            curves = open_gauges({asked: paths} if asked else paths, **options).load()
        except ValueError as error:
            raise ValueError(str(error).replace(str(Path(folder, "page")), "page ")) from None
    series = as_series(curves, axis)
    gauges = series["gauge"].values.tolist() if "gauge" in series.dims else [asked]
    return {gauge: _reply(variables_at(series, gauge), uses, axis, now) for gauge in gauges}


def _reply(variables: dict[str, xr.DataArray], uses: Collection[Use], axis: TimeAxis, now: pd.Timestamp) -> Reply:
    archives = {name: values for name, values in variables.items() if "lead" in values.dims}
    plain = {name: values for name, values in variables.items() if name not in archives}
    series: dict[Use, dict[str, xr.DataArray]] = {}
    if "observed" in uses:
        series["observed"] = {name: own.sel(time=slice(now - axis.step)) for name, own in plain.items()}
    if "known ahead" in uses:
        series["known ahead"] = plain
    if "forecast" not in uses or archives:
        return Reply(now, series, {name: as_rate(own, axis.step) for name, own in archives.items()}, True)
    ahead = {name: as_rate(own, axis.step).expand_dims(member=[0], axis=1) for name, own in plain.items()}
    return Reply(now, series, _issued_now(ahead, now, axis.step), False)


def _issued_now(ahead: dict[str, xr.DataArray], now: pd.Timestamp, step: pd.Timedelta) -> dict[str, xr.DataArray]:
    """A forecast that states no time of issue counts as issued when the present step began."""
    issues = {}
    for name, values in ahead.items():
        if len(times := (values := values.isel(time=values.indexes["time"] > now - step)).indexes["time"]):
            issued = times[0] - step * int(np.ceil((times[0] - now) / step))
            leads = values.rename(time="lead").assign_coords(lead=(times - issued).to_numpy())
            issues[name] = leads.expand_dims(issue_time=[issued])
    return issues


def _of_open_meteo(
    pages: list[dict[str, xr.DataArray]], uses: Collection[Use], axis: TimeAxis, now: pd.Timestamp
) -> Reply:
    if axis.clock == NOT_STATED:
        raise ValueError("its times are in UTC, and the river's files state no clock. Give those a timezone under read")
    hourly = {}
    for name in pages[0]:
        joined = xr.concat([page[name] for page in pages], "time").drop_duplicates("time", keep="last")
        hourly[name] = joined.assign_coords(time=joined.indexes["time"] + axis.utc_offset)
    single = {name: own.isel(member=0, drop=True) for name, own in hourly.items() if own.sizes["member"] == 1}
    if (plain_uses := set(uses) - {"forecast"}) and len(single) < len(hourly):
        raise ValueError(f"{listing(hourly.keys() - single.keys())} is an ensemble. Use it only as a forecast")
    on_steps = {}
    for name, values in single.items() if plain_uses else ():
        totals: Totals = "interval" if name.startswith(TOTALS) else "none"
        curves = to_curves(values, timezone=axis.clock, stamps_at="start", totals=totals, **axis.read_options)
        (on_steps[name],) = variables_at(to_series(curves), None).values()
    ahead = {name: as_rate(values, HOUR) for name, values in hourly.items() if "forecast" in uses}
    return Reply(now, _reply(on_steps, plain_uses, axis, now).series, _issued_now(ahead, now, HOUR), False)
