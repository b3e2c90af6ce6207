"""Which variables of a Dataset hold measurements, what they measure, and which of their values are valid."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._io.cf.cf_time import is_time
from hydroqr._io.cf.stations import names_a_station
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import is_flag, kind_named, kind_of
from hydroqr._io.records import START, RawRecord
from hydroqr._io.time.seconds import Times
from hydroqr._units.spelling import dimensions

SPACE_DIMS = ("x", "y", "lat", "lon", "latitude", "longitude", "depth", "level", "height")
_NOT_MEASURED_ATTRS = {"flag_values", "flag_masks", "flag_meanings", "instance_dimension", "cf_role"}
_PACKING = {"scale_factor", "add_offset"}
# What NetCDF leaves in an integer that was never written. A byte has too few values to spare one.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}
# Values and their limits may have been rounded to single precision.
_ROUND_OFF = 2e-7


def is_numeric(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "iuf" and not is_time(variable)


def is_measured(ds: xr.Dataset, name: Hashable, options: ReadOptions) -> bool:
    """Whether a variable is numbers other than flags, bounds and ids, or is asked for."""
    variable = ds.variables[name]
    if not is_numeric(variable) or name in options.variables.values():
        return is_numeric(variable)
    links = (v.attrs.get(key, "") for v in ds.variables.values() for key in ("bounds", "ancillary_variables"))
    if name in {options.gauge, *" ".join(map(str, links)).split()} or _NOT_MEASURED_ATTRS & {*variable.attrs}:
        return False
    is_id = names_a_station(name) and variable.dtype.kind != "f"
    return dimensions(str(variable.attrs.get("units", ""))) is not None or not (is_id or is_flag(str(name)))


def blank_record(ds: xr.Dataset, name: Hashable, times: Times, source: str, label: str) -> RawRecord:
    """A record that still lacks its gauges and values."""
    attrs = dict(ds.variables[name].attrs)
    if str(attrs.get("long_name")) == name:
        del attrs["long_name"]
    if "units" not in attrs and (unit := attrs.get("unit", attrs.get("Units"))) is not None:
        attrs["units"] = unit
    if "units" not in attrs and (unit := _listed_unit(str(name), ds.attrs)):
        attrs["units"] = unit
    kind = kind_of(str(name), str(attrs.get("units", "")))
    if not kind_named(str(name)):
        described = (str(attrs.get(key, "")) for key in ("standard_name", "long_name", "description"))
        kind = next((kind_of(text, str(attrs.get("units", ""))) for text in described if kind_named(text)), kind)
    record = RawRecord(source, str(name), str(name), kind, [], label, times.seconds, None, times.offset, times.zone)
    codes = (ds.variables[name].encoding.get(key) for key in ("_FillValue", "missing_value"))
    record.attrs, record.has_own_code = attrs, any(code is not None and np.isfinite(code).any() for code in codes)
    # What was read before has a clock, and its stamps are starts whatever its attributes still say.
    record.stamps_at = START if "clock" in ds.attrs and "cell_methods" in attrs else None
    return record


def _listed_unit(name: str, attrs: Mapping[Any, Any]) -> str | None:
    """A unit from a global attribute of lines such as ``streamflow: Observed flow [mm/d]``, as Caravan has."""
    lines = re.findall(r"(?m)^\s*(\w+):.*\[(.+?)\]", str(attrs.get("Units", attrs.get("units", ""))))
    return max(((len(key), unit) for key, unit in lines if f"{name}_".startswith(f"{key}_")), default=(0, None))[1]


def unpacked(ds: xr.Dataset) -> xr.Dataset:
    """A Dataset that was opened without masking and scaling, as it would be with."""
    coded = {*_PACKING, "_FillValue", "missing_value", "_Unsigned"}
    raw = {name: v.variable for name, v in ds.data_vars.items() if coded & {*v.attrs} and v.dtype.kind in "iuf"}
    if not raw:
        return ds
    decoded = xr.decode_cf(xr.Dataset(raw), decode_times=False, decode_timedelta=False, decode_coords=False)
    return ds.assign({name: decoded.variables[name] for name in raw})


def valid_values(variable: xr.Variable, values: Any) -> Any:
    """Blank what was never written, and what lies outside the variable's declared valid range."""
    attrs, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    half_step = abs(scale) / 2 if stored.kind in "iu" else 0

    fill = _DEFAULT_FILLS.get(stored.str[1:]) if encoding.get("_FillValue") is None else None
    # Packing that uses the whole range puts a dry river or no rain on the fill; so does an unsigned value in mid-range.
    if fill is not None and "_Unsigned" not in encoding and abs(unwritten := fill * scale + offset) > 2 * half_step:
        values = np.where(np.abs(values - unwritten) < max(half_step, _ROUND_OFF * abs(unwritten)), np.nan, values)

    limits = (
        np.ravel(attrs["valid_range"]) if "valid_range" in attrs else [attrs.get("valid_min"), attrs.get("valid_max")]
    )
    for side, limit in zip((-1, 1), map(np.asarray, limits if len(limits) == 2 else ()), strict=False):
        if limit.size != 1 or limit.dtype.kind not in "iuf":
            continue
        bound = float(limit.item())
        if limit.dtype.kind == "i" and bound < 0 and str(encoding.get("_Unsigned")).lower() == "true":
            bound += 2.0 ** (8 * stored.itemsize)
        # CF has the range in stored units. Floats beside stored integers can only mean the unpacked ones.
        if limit.dtype.kind != "f" or stored.kind == "f":
            side, bound = side * np.sign(scale), bound * scale + offset
        values = np.where(side * (values - bound) > max(half_step, _ROUND_OFF * abs(bound)), np.nan, values)
    return values
