"""Gauge ids and other facts about gauges, among the variables of a Dataset."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._io.cf.cf_time import is_time
from hydroqr._io.quantities import kind_named, words_of

_STATION_WORDS = re.compile(r"(gauge|gage|station|stn|site|location|feature|reach|basin|catchment|riv|com)s?(id)?|id")
_ID_WORDS = {"id", "ids", "no", "nr", "num", "number", "code"}
_ID_ATTRS = ("station_id", "site_no", "site_id", "gauge_id", "station", "site", "gauge")
_STRUCTURAL_ATTRS = {"sample_dimension", "instance_dimension", "grid_mapping_name"}
# What NetCDF leaves in an integer that was never written.
_UNWRITTEN = (-2147483647, -9223372036854775806)


class Stations(NamedTuple):
    """The gauges' ids, and latitude, name, area and whatever else has one value for each gauge."""

    ids: list[str]
    facts: dict[str, xr.Variable]
    given: bool = False
    """Whether the id is the caller's."""


def read_stations(ds: xr.Dataset, dim: Hashable | None, source: str, stated: str | None) -> Stations:
    """The gauges along `dim`, or the only one where that is None."""
    dims = () if dim is None else (dim,)
    name = find_ids(ds, dims, stated)
    ids = [""] * ds.sizes.get(dim, 1) if name is None else id_texts(ds.variables[name].values)
    given = ids == [""] and bool(stated)
    if ids == [""]:
        ids = id_texts([stated or next((ds.attrs[key] for key in _ID_ATTRS if np.isscalar(ds.attrs.get(key))), "")])
    else:
        ids = [text or str(position) for position, text in enumerate(ids)]
    if repeated := [text for text, count in Counter(ids).items() if count > 1]:
        raise ValueError(
            f"{source}: {name!r} gives the id {listing(repeated)} to more than one gauge. Name a variable of "
            "distinct ids with gauge=."
        )

    facts = {}
    for other, variable in _per_station(ds, dims).items():
        if other not in (name, dim, "gauge", "day", "hour"):
            values = np.array(id_texts(variable.values)) if variable.dtype.kind in "OSUT" else variable.values.ravel()
            facts[str(other)] = xr.Variable("gauge", values, _fact_attrs(variable.attrs))
    return Stations(ids, facts, given)


def names_a_station(name: Hashable) -> bool:
    """Whether a variable or dimension is called something like ``station``, and not like ``gage_height``."""
    return any(_STATION_WORDS.fullmatch(word) for word in words_of(str(name))) and not kind_named(str(name))


def find_ids(ds: xr.Dataset, dims: tuple[Hashable, ...], stated: str | None) -> Hashable | None:
    """The variable over `dims` that identifies gauges."""

    def evidence(name: Hashable) -> tuple[bool, ...]:
        variable, is_index = ds.variables[name], (name,) == dims
        counts_from_one = is_index and variable.dtype.kind in "iu" and variable.values.max(initial=0) <= variable.size
        return (
            name == stated,
            variable.attrs.get("cf_role") == "timeseries_id",
            is_index and not counts_from_one,
            names_a_station(name) and bool(_ID_WORDS & {*words_of(str(name))}),
            is_index,
            names_a_station(name) and variable.dtype.kind != "f",
            bool(dims) and variable.dtype.kind in "OSUT" and "name" in str(name).lower(),
        )

    best = max(_per_station(ds, dims), key=evidence, default=None)
    return best if best is not None and any(evidence(best)) else None


def id_texts(values: Iterable) -> list[str]:
    """Ids held as text, bytes or numbers, as text; an empty string where there is none."""
    return [_text(value) for value in np.asarray(values).ravel().tolist()]


def _fact_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """A gauge's place is no axis of the curves, and UDUNITS knows ``degrees north`` only with an underscore."""
    attrs = {name: value for name, value in attrs.items() if name != "axis"}
    if re.fullmatch(r"degrees? (north|east)", str(attrs.get("units")).lower()):
        attrs["units"] = attrs["units"].lower().replace(" ", "_")
    return attrs


def _per_station(ds: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[Hashable, xr.Variable]:
    return {
        name: variable
        for name, variable in ds.variables.items()
        if variable.dims == dims and not _STRUCTURAL_ATTRS & {*variable.attrs} and not is_time(variable)
    }


def _text(value: object) -> str:
    if value is None or value != value or value in _UNWRITTEN:
        return ""
    return label_text(value).replace("\0", "").strip()
