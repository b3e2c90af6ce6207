"""The gauges' own forecasts as one Dataset, and that Dataset again as one forecast for each quantity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._basin.file.schema import RIVER
from hydroqr._basin.series.facts import fact_coords
from hydroqr._basin.series.variables import in_units
from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._engine.inputs.times import time_coords
from hydroqr._io.cf.writing import follow_cf, in_utc, on_local_clock

RESPONSE = "response"
"""The coordinate that names each gauge's quantity, and the attribute that names it where all have the same."""
_ISSUED = "forecast_reference_time"


def failed_like(other: xr.Dataset, gauge: str, response: str, reason: str) -> xr.Dataset:
    """The result of a gauge that has none, in the form of another gauge's."""
    values = other[other.attrs[RESPONSE]]
    blank = xr.full_like(values, np.nan)
    blank = blank if values.name == response else blank.drop_attrs(deep=False)
    failed = xr.Dataset({response: blank}, attrs=other.attrs | {RESPONSE: response, "inputs": ""})
    failed = failed.drop_vars([name for name, coord in failed.coords.items() if coord.dims == ("gauge",)])
    return failed.assign_coords(
        gauge=other["gauge"].variable.copy(data=np.array([gauge])),
        forecast_reference_time=other[_ISSUED].variable.copy(data=np.array(["NaT"], "M8[ns]")),
    ).assign({STATUS: ("gauge", [reason]), FLAGS: other[FLAGS].variable.copy(data=np.array([Flag.FAILED], np.int32))})


def joined(results: Sequence[xr.Dataset], facts: list[dict[str, Any]], attrs: Mapping[str, Any]) -> xr.Dataset:
    """From one forecast or ensemble for each gauge. Those of flow and of stage keep a variable each."""
    described: dict[Any, dict[Any, Any]] = {}
    for result in sorted(results, key=lambda result: bool(result[FLAGS].item() & Flag.FAILED)):
        described = {name: values.attrs for name, values in result.data_vars.items()} | described
    parts = [_without_times(on_local_clock(result), described) for result in results]
    whole = xr.concat(parts, "gauge", data_vars="all", coords="minimal", compat="override", join="outer")
    for name, values in whole.data_vars.items():
        whole[name] = (values.fillna("").astype(str) if values.dtype == object else values).assign_attrs(
            described[name]
        )
    responses = [result.attrs[RESPONSE] for result in results]
    valid = whole["day"].variable + xr.Variable("hour", (3600 * whole["hour"].values).round().astype("m8[s]"))
    whole = whole.assign_coords(
        fact_coords(facts)
        | time_coords(valid.astype("M8[ns]"), whole[_ISSUED].variable)
        | {RESPONSE: xr.Variable("gauge", responses, {"long_name": "quantity forecast"})}
    )
    shared = {key: value for key, value in results[0].attrs.items() if all(r.attrs.get(key) == value for r in results)}
    return follow_cf(in_utc(whole.drop_attrs(deep=False).assign_attrs(shared | dict(attrs)), shared.get("clock")))


def by_quantity(whole: xr.Dataset) -> dict[str, xr.Dataset]:
    parts = {quantity: whole.isel(gauge=whole[RESPONSE].values == quantity) for quantity in RIVER}
    if parts["discharge"].sizes["gauge"]:
        parts["discharge"] = parts["discharge"].drop_vars(["stage", "rating"], errors="ignore")
    return {
        quantity: part.assign_attrs({RESPONSE: quantity}) for quantity, part in parts.items() if part.sizes["gauge"]
    }


def _without_times(result: xr.Dataset, described: Mapping[Any, dict[Any, Any]]) -> xr.Dataset:
    """And without the coordinates that another gauge may lack."""
    result = result.drop_vars([name for name in result.coords if name not in (*result.dims, _ISSUED)])
    stated = [name for name in RIVER if name in result and "units" in result[name].attrs]
    return result.assign({name: in_units(result[name], described[name].get("units")) for name in stated})
