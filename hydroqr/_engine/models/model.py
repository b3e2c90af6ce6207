"""Label the fitted arrays as a plain Dataset: the saved format."""

import json
import zlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.remarks import FLAGS, STATUS, flag_attrs
from hydroqr._engine.execution.work import STATUS_DTYPE, Output
from hydroqr._engine.inputs.network import Network
from hydroqr._engine.inputs.resolve import Links
from hydroqr._engine.inputs.variables import gauge_dim
from hydroqr._engine.models.clocks import DAYS_LABELLED_AT, clock_variables
from hydroqr._engine.models.model_parts import inputs_attrs
from hydroqr._io.cf.writing import follow_cf
from hydroqr._methods.base import Field, Fitted, Method
from hydroqr._methods.spec import FORMAT_VERSION, Spec
from hydroqr._units.conversion import cf_spelling, ratio

STATUS_FIELDS = {
    STATUS: Field(("quantile",), "'ok', or why not", dtype=STATUS_DTYPE),
    FLAGS: Field(("quantile",), "kinds of remark in the status", dtype=np.int32),
}
KEPT_ATTRS = ("standard_name", "long_name")
CHECKSUM = "hydroqr_spec_checksum"
"""Joining models keeps the first one's attributes, so each gauge carries a trace of its own."""


def model_outputs(method: Method, network: Network) -> dict[str, Output]:
    """Each variable's shape for one case, with the lead day first unless it belongs to the whole horizon."""
    sizes = {name: np.size(axis.values) for name, axis in method.axes().items()}
    sizes |= {"quantile": len(method.quantiles), "hour": len(method.grid), "day": network.calendar.rows.n_days}
    sizes["lead_day"] = method.options.horizon
    return {
        name: Output(tuple(sizes[dim] for dim in _own_dims(field)), field.dtype)
        for name, field in fields_of(method).items()
    }


def by_lead_day(method: Method, fits: Sequence[Fitted]) -> dict[str, Any]:
    """From the fit of each of `methods_of` to the arrays of `model_outputs`."""
    fields = {name: field for name, field in fields_of(method).items() if name in fits[0]}
    if not method.whole_horizon:
        return {name: np.stack([fitted[name] for fitted in fits]) for name in fields}
    arrays = {}
    for name, field in fields.items():
        values = np.asarray(fits[0][name])
        if "hour" in field.dims:
            values = np.stack(np.split(values, method.n_days, axis=field.dims.index("hour")))
        elif not field.whole and "lead_day" not in field.dims:
            values = np.stack([values] * method.n_days)
        arrays[name] = values
    return arrays


def build_model(
    method: Method, network: Network, links: Links, arrays: Mapping[str, Any], ds: xr.Dataset
) -> xr.Dataset:
    spec = method.spec
    leads, variables = spec.options.horizon > 1, {}
    for name, field in fields_of(method).items():
        dims = (*network.sizes, *dims_of(field, spec))
        variable = xr.Variable(dims, arrays[name], describing(field.long_name, _units(field)))
        variables[name] = variable if leads or field.whole else variable.squeeze("lead_day")
    variables[FLAGS].attrs |= flag_attrs()

    lead_days = list(range(1, spec.options.horizon + 1)) if leads else []
    # A station's own label, such as an "alpha" of its rating curve, gives way to the model's variable.
    coords = {name: coord for name, coord in network.coords_of(arrays["status"]).items() if name not in variables}
    coords |= shared_coords(spec, lead_days)
    for name, axis in method.axes().items():
        if name in coords or name in network.sizes:
            raise ValueError(f"The data has a coordinate {name!r}, a name that the model needs. Rename it.")
        attrs = describing(axis.long_name, axis.units)
        if axis.meanings:
            attrs["comment"] = "\n".join(map("{}: {}".format, np.asarray(axis.values), axis.meanings))
        coords[name] = xr.Variable(name, np.asarray(axis.values), attrs)
    if any("day" in field.dims for field in method.fields().values()):
        coords[spec.day_dim] = xr.Variable(
            spec.day_dim, network.calendar.labels(np.arange(network.calendar.rows.n_days))
        )
    for name, link in links.items():
        dim = gauge_dim(ds[spec.response.variable], list(network.sizes))
        above = [link.get(label_text(gauge), "") for gauge in coords[dim].values]
        variables[f"gauge_{name}"] = xr.Variable(dim, above, {"long_name": f"the gauge that {name} reads, if any"})

    checksums = np.full(tuple(network.sizes.values()), checksum_of_saved(spec.to_json()), dtype=np.int32)
    variables[CHECKSUM] = xr.Variable(tuple(network.sizes), checksums, {"long_name": "checksum of terms and units"})

    source = ds[spec.response.variable].attrs
    attrs = shared_attrs("model", spec, ds) | {"hydroqr_spec": spec.to_json()}
    attrs |= {f"response_{key}": str(source[key]) for key in KEPT_ATTRS if key in source}
    attrs |= {"response_units": spec.response.units} if spec.response.units else {}
    attrs |= {DAYS_LABELLED_AT: stamp} if (stamp := network.calendar.time_of_labels) else {}
    return follow_cf(xr.Dataset(variables | clock_variables(network, ds), coords, attrs))


def checksum(spec: Spec, *more: object) -> int:
    """Of all that gives coefficients their meaning. Saved models hold it, so what enters it must never change."""
    sources = [(s.name, s.lag, s.gauge, s.grid, written_units(s.units)) for s in (spec.response, *spec.sources)]
    options = spec.options
    meaning = [sources, spec.history, options.method, options.calibrate, options.presmooth, *more]
    return zlib.crc32(json.dumps(meaning).encode()) >> 1


def checksum_of_saved(text: str) -> int:
    """Of a spec as it was saved, with the whole of its recipe: opening it may fill in constants that it lacks."""
    spec, saved = Spec.from_json(text), json.loads(text)
    if not spec.is_river:
        return checksum(spec)
    options, kinds = spec.options, [(term["kind"], term["version"]) for term in saved["terms"]]
    read = [(source.variable, source.archive, source.delay) for source in spec.sources]
    return checksum(spec, options.horizon, options.screen, options.n_basis, kinds, read, saved["recipe"])


def shared_coords(spec: Spec, lead_days: list[int]) -> dict[Hashable, xr.Variable]:
    """The coordinates of both models and forecasts."""
    hour = spec.response
    grid = np.array(hour.grid)
    grid = grid.astype(np.int64) if (grid == np.round(grid)).all() else grid
    # Older xarray would decode "hours" into timedeltas when the file is opened.
    grid_units = "h" if hour.grid_units in ("hour", "hours") else hour.grid_units
    coords: dict[Hashable, xr.Variable] = {
        "quantile": xr.Variable("quantile", np.array(spec.options.quantiles), describing("quantile level", "1")),
        hour.dim: xr.Variable(str(hour.dim), grid, describing(str(hour.dim), grid_units)),
    }
    if lead_days:
        coords["lead_day"] = xr.Variable("lead_day", lead_days, describing("days ahead, 1 being the next", "1"))
    return coords


def shared_attrs(kind: str, spec: Spec, ds: xr.Dataset) -> dict[str, Any]:
    title = f"{kind.capitalize()} of {spec.response.variable}"
    attrs: dict[str, Any] = {
        # The data's title goes along, so that what is synthetic stays labelled so.
        "title": f"{title}: {ds.attrs['title']}" if "title" in ds.attrs else title,
        "hydroqr_kind": kind,
        "hydroqr_format_version": FORMAT_VERSION,
        "response": spec.response.variable,
        "method": spec.options.method,
        "day_dim": spec.day_dim,
        "hour_dim": spec.response.dim,
    }
    return attrs | inputs_attrs(spec) | {key: str(ds.attrs[key]) for key in ("clock",) if key in ds.attrs}


def describing(long_name: str, units: str | None) -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})


def written_units(units: str | None) -> str | None:
    """CF's spelling where the unit is known, and the user's where it is not."""
    try:
        return units and cf_spelling(units)
    except ValueError:
        return units


def fields_of(method: Method) -> dict[str, Field]:
    return method.fields() | STATUS_FIELDS


def _own_dims(field: Field) -> tuple[str, ...]:
    return field.dims if field.whole or "lead_day" in field.dims else ("lead_day", *field.dims)


def dims_of(field: Field, spec: Spec) -> tuple[str, ...]:
    names = {"hour": str(spec.response.dim), "day": spec.day_dim}
    return tuple(names.get(dim, dim) for dim in _own_dims(field))


def _units(field: Field) -> str | None:
    if len(field.units) > 1:
        return ratio(*field.units)
    return written_units(field.units[0]) if field.units else None
