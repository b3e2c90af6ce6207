"""Gauge ids and other facts about gauges, among the variables of a Dataset."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from hydroqr._io.cf_time import is_time
from hydroqr._io.quantities import words_of

_STATION_WORDS = re.compile(r"(gauge|gage|station|stn|site|location|feature|reach|basin|catchment|riv|com)s?(id)?|id")
_ID_WORDS = {"id", "ids", "no", "nr", "num", "number", "code"}


def names_a_station(name: Hashable) -> bool:
    """Whether a variable or dimension is called something like ``station``."""
    return any(_STATION_WORDS.fullmatch(word) for word in words_of(str(name)))


def find_ids(ds: xr.Dataset, dims: tuple[Hashable, ...], stated: str | None) -> Hashable | None:
    """The variable over `dims` that identifies gauges."""
    candidates = [
        name
        for name, variable in ds.variables.items()
        if variable.dims == dims
        and not is_time(variable)
        and not {"sample_dimension", "instance_dimension"} & {*variable.attrs}
    ]

    def rank(name: Hashable) -> int:
        variable = ds.variables[name]
        is_index = (name,) == dims
        is_counter = is_index and variable.dtype.kind in "iu" and (np.diff(variable.values) == 1).all()
        tests = [
            name == stated,
            variable.attrs.get("cf_role") == "timeseries_id",
            is_index and (not is_counter or variable.values[0] > 1),
            names_a_station(name) and bool(_ID_WORDS & {*words_of(str(name))}),
            is_index,
            names_a_station(name) and variable.dtype.kind != "f",
            bool(dims) and variable.dtype.kind in "OSU" and "name" in str(name).lower(),
        ]
        return tests.index(True) if any(tests) else len(candidates) + 99

    best = min(candidates, key=rank, default=None)
    return best if best is not None and rank(best) < 99 else None


def id_texts(values: Iterable) -> list[str]:
    """Ids held as text, bytes or numbers, as text; an empty string where there is none."""
    return [_text(value) for value in np.asarray(values).ravel().tolist()]


def _text(value: object) -> str:
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    if isinstance(value, float):
        value = None if np.isnan(value) else int(value) if value.is_integer() else value
    # NetCDF leaves its default fill in an integer that was never written.
    return "" if value in (None, -2147483647, -9223372036854775806) else str(value).replace("\0", "").strip()


def station_facts(ds: xr.Dataset, dims: tuple[Hashable, ...], ids: Hashable | None) -> dict[str, xr.Variable]:
    """Latitude, name, area and whatever else has one value for each gauge."""
    facts = {}
    for name, variable in ds.variables.items():
        structural = {"sample_dimension", "instance_dimension", "grid_mapping_name"} & {*variable.attrs}
        if variable.dims != dims or name in (ids, *dims, "gauge", "day", "hour") or structural or is_time(variable):
            continue
        values = np.array(id_texts(variable.values)) if variable.dtype.kind in "OSUT" else variable.values.ravel()
        facts[str(name)] = xr.Variable("gauge", values, variable.attrs)
    return facts
