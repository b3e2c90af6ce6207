"""Open-Meteo's hourly replies for one position: observed, forecast, or an ensemble."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

TOTALS = ("precipitation", "rain", "showers")
"""These are the sums of the hour before their stamps."""


def open_meteo_document(page: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(page), dict) and {"hourly", "hourly_units"} <= document.keys():
            return document
    return None


def hourly_series(document: dict[str, Any]) -> dict[str, xr.DataArray]:
    """Each variable over (time, member), with the time in UTC at which each hour starts."""
    columns, units = dict(document["hourly"]), document["hourly_units"]
    if units.get("time") == "unixtime":
        times = pd.to_datetime(columns.pop("time"), unit="s")
    else:
        times = pd.to_datetime(columns.pop("time"), format="ISO8601")
        times -= pd.Timedelta(seconds=document["utc_offset_seconds"])
    if (np.diff(times) != np.timedelta64(1, "h")).any():
        raise ValueError("its times are not an hour apart. Remove temporal_resolution and timezone from the url")
    members: dict[str, list[str]] = {}
    for column in columns:
        members.setdefault(re.sub(r"_member\d+", "", column), []).append(column)
    return {
        name: xr.DataArray(
            np.array([columns[column] for column in own], float).T,
            {
                "time": (times - pd.Timedelta(hours=int(name.startswith(TOTALS)))).as_unit("ns"),
                "member": np.arange(len(own)),
            },
            name=name,
            attrs={"units": units[own[0]].replace("°C", "degC").replace("°F", "degF").replace("inch", "in")},
        )
        for name, own in members.items()
    }
