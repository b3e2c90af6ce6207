"""Gather what a model reads into arrays with one leading axis of cases, each case a gauge."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hydroqr._core.labels import label_text
from hydroqr._core.messages import counted
from hydroqr._core.types import FitError
from hydroqr._engine.inputs.archives import ARCHIVE_CORE, IssueTimes, checked_archive, is_archive, lead_edges
from hydroqr._engine.inputs.calendar import Calendar, Rows
from hydroqr._engine.inputs.ratings import tables_by_gauge
from hydroqr._engine.inputs.resolve import Links
from hydroqr._engine.inputs.units import in_km2, to_model_units
from hydroqr._engine.inputs.variables import (
    FORECAST_NAMES,
    gauge_dim,
    gauge_positions,
    grid_of,
    require_observed,
    variable,
)
from hydroqr._hydrology.ratings.curve import Rating
from hydroqr._io.archives.archive import ARCHIVE_DIMS
from hydroqr._io.quantities import is_stage
from hydroqr._methods.river.inputs.rated import Rated
from hydroqr._methods.spec import Spec
from hydroqr._terms.archive import Archive, ArchiveReading
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.record import RESPONSE, Record, Source
from hydroqr._units.conversion import strip_quantity

AREA = "area"


@dataclass(frozen=True)
class Reader:
    """Turns one case's raw arrays into a `Record` in the model's units."""

    spec: Spec
    rows: Rows
    keys: Mapping[str, str]
    """From a term's name to its array: terms that read the same values share one."""
    conversions: Mapping[str, tuple[Any, float]]
    """By the name of a term, or `RESPONSE`."""
    issues: Mapping[str, IssueTimes]

    def __call__(self, case: Mapping[str, Any]) -> Record:
        gauges = {term.name: str(case[f"gauge:{term.name}"]) for term in self.spec.sources if term.upstream is not None}
        present = [term for term in self.spec.sources if gauges.get(term.name) != ""]
        values = {term.name: self._values(case, self.keys[term.name], term) for term in present if not term.archive}
        values |= {each.name: self._values(case, self.keys[each.name], each) for each in _flows(self.spec)}
        tables = {key.removeprefix(_TABLE): Rating.unpacked(case[key]) for key in case if key.startswith(_TABLE)}
        archives = {term.name: self._archive(case, term) for term in present if term.archive}
        response = self._values(case, RESPONSE, replace(self.spec.response, name=RESPONSE))
        counts = np.ones(self.rows.n_days, dtype=np.int64)
        stage = is_stage(self.spec.response.variable, self.spec.response.units)
        return Record(
            response,
            values,
            self.rows.first_day,
            counts,
            self.rows.year_length,
            archives,
            gauges=gauges,
            is_stage=stage,
            ratings={name: table for name, table in tables.items() if table},
            units={RESPONSE: self.spec.response.units} | {term.name: term.units for term in present},
            area_km2=float(case.get(AREA, np.nan)),
        )

    def _archive(self, case: Mapping[str, Any], source: Source) -> Archive:
        if source.name not in self.issues:
            return Archive(np.full((1, 1, 1), np.nan), np.zeros(1), np.arange(2.0))
        values = self._values(case, self.keys[source.name], source)
        return self.issues[source.name].archive(values, self.spec.recipe[ArchiveReading])

    def _values(self, case: Mapping[str, Any], key: str, source: Source) -> Any:
        if key not in case:
            return np.full((self.rows.n_days, source.points), np.nan)
        values = case[key].astype(float) if source.archive else self.rows.spread(case[key])
        if infinite := int(np.isinf(values).sum()):
            raise FitError(
                f"{source.variable!r} holds {counted(infinite, 'infinite value')}. "
                "Mark them as missing with ds.where(np.isfinite(ds))"
            )
        factor, offset = self.conversions[RESPONSE if key == RESPONSE else source.name]
        factor = np.reshape(factor, (-1, 1)) if source.archive else factor
        return values if np.all(factor == 1) and not offset else values * factor + offset


@dataclass(frozen=True)
class Network:
    arrays: Mapping[str, Any]
    """NumPy or dask arrays whose first axis is the case."""
    reader: Reader
    calendar: Calendar
    sizes: Mapping[Hashable, int]
    """The looped dimensions, which the axis of cases flattens."""
    coords: Mapping[Hashable, xr.Variable]

    @property
    def n_cases(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def names(self) -> NDArray[np.str_]:
        """Each case as a message names it, such as "gauge 09380000"."""
        labels = [
            [f"{dim} {label}" for label in (self.coords[dim].values if dim in self.coords else range(size))]
            for dim, size in self.sizes.items()
        ]
        return np.array([", ".join(parts) for parts in product(*labels)])

    @property
    def has_table(self) -> NDArray[np.bool_]:
        """For each case of a fit that was given rating tables, whether one is its own."""
        return ~np.isnan(self.arrays[_TABLE + RESPONSE][:, 0, 0])

    def coords_of(self, result: Any) -> dict[Hashable, xr.Variable]:
        """The coordinates of a result. Those that are lazy take its chunks, as Zarr and ``map_blocks`` need."""
        chunks = dict(zip(self.sizes, getattr(result, "chunks", ()), strict=False))
        return {
            name: coord.drop_encoding().chunk({dim: chunks.get(dim, -1) for dim in coord.dims})
            if coord.chunks
            else coord
            for name, coord in self.coords.items()
        }

    def unflatten(self, array: Any) -> Any:
        return array.reshape((*self.sizes.values(), *array.shape[1:]))

    def joined(self, variables: Mapping[str, xr.Variable]) -> "Network":
        """With more arrays, such as a model's, handed to each case."""
        return replace(self, arrays={**self.arrays, **{k: _flatten(v, self.sizes) for k, v in variables.items()}})


def gather(
    ds: xr.Dataset,
    spec: Spec,
    links: Links,
    *,
    ordered: bool,
    needs_response: bool = True,
    needs_terms: bool = True,
    select: Mapping[Hashable, int] | None = None,
    also_over: xr.DataArray | None = None,
) -> Network:
    """Read ``ds`` as ``spec`` describes, checking grids and units.

    ``select`` narrows the cases after terms have looked up other gauges; ``also_over`` adds looped dimensions. Without
    ``needs_terms``, a variable or a gauge that a term reads and the data lacks is taken for one with no values.
    """
    response = replace(spec.response, name=RESPONSE)
    keys = {term.name: _key(term, response) for term in spec.sources}
    sources = [(keys[term.name], term) for term in spec.sources if keys[term.name] != RESPONSE]
    sources = [(key, term) for key, term in sources if needs_terms or term.variable in ds.variables]
    keys |= {flow.name: f"flow:{flow.name}" for flow in _flows(spec)}
    sources += [(keys[flow.name], flow) for flow in _flows(spec) if flow.variable in ds.data_vars]
    if needs_response or RESPONSE in keys.values() or response.variable in ds.data_vars:
        sources.insert(0, (RESPONSE, response))

    arrays: dict[str, xr.DataArray] = {}
    conversions, archives = {}, {}
    for key, source in sources:
        if source.archive:
            archive = archives[source] = checked_archive(variable(ds, source.variable), arrays[RESPONSE].dims)
            hours = np.diff(lead_edges(archive, 24 / response.points))
            array = _with_core(archive, dict(zip(ARCHIVE_DIMS, ARCHIVE_CORE, strict=True)))
        else:
            array, hours = _checked(variable(ds, source.variable), source, spec.day_dim), np.array([24 / source.points])
        require_observed(array)
        conversions[source.name] = to_model_units(array, source, hours)
        arrays |= _looked_up(key, array, source, links, needed=needs_terms)
    if (rated := spec.recipe.get(Rated)) and rated.tables:
        tables = tables_by_gauge(rated, ds[response.variable], _CORE)
        for source in rated.stages(spec):
            arrays |= _looked_up(_TABLE + source.name, tables, source, links, needed=True)
    if select:
        arrays = {key: array.isel(select, missing_dims="ignore") for key, array in arrays.items()}

    frames = [*arrays.values(), *([] if also_over is None else [also_over])]
    sizes = {dim: size for frame in frames for dim, size in frame.sizes.items() if dim not in (*_CORE, *ARCHIVE_CORE)}
    if empty := [dim for dim, size in sizes.items() if size == 0]:
        raise ValueError(f"The data is empty along {empty[0]!r}. Check what you selected.")
    # Selecting one issue or member labels every variable with it, and a model would then keep to that one.
    foreign = FORECAST_NAMES + ARCHIVE_DIMS * any(map(is_archive, ds.data_vars.values()))
    coords = {
        name: strip_quantity(coordinate).variable.to_base_variable()
        for frame in reversed(frames)
        for name, coordinate in frame.coords.items()
        if set(coordinate.dims) <= set(sizes) and (name in sizes or name not in foreign)
    }
    calendar = Calendar.of(ds, spec.day_dim, ordered=ordered)
    flat = {key: _flatten(array.variable, sizes) for key, array in arrays.items()}
    if AREA in coords and spec.terms_of(RainTerm):
        flat[AREA] = _flatten(in_km2(coords[AREA]), sizes)
    clock = ds.attrs.get("clock")
    issues = {
        source.name: IssueTimes.of(array, source, response, calendar, clock) for source, array in archives.items()
    }
    return Network(flat, Reader(spec, calendar.rows, keys, conversions, issues), calendar, sizes, coords)


# Private names for the two inner axes, which no dimension of the user's can share.
_CORE = ("<day>", "<point>")
_TABLE = "rating table:"


def _flows(spec: Spec) -> list[Source]:
    """The recorded flows that a rated model reads where the data has them."""
    return rated.flows(spec) if (rated := spec.recipe.get(Rated)) else []


def _key(term: Source, response: Source) -> str:
    if term.upstream is not None or term.gauge is not None:
        return f"term:{term.name}"
    return RESPONSE if term.variable == response.variable else f"variable:{term.variable}"


def _checked(array: xr.DataArray, source: Source, day_dim: str) -> xr.DataArray:
    """The variable as (..., day, point), once its grid is known to be the model's."""
    inner = [day_dim] if source.dim is None else [day_dim, source.dim]
    if is_archive(array):
        raise ValueError(
            f"{source.variable!r} is an archive of forecasts, but the model was fitted to curves of it. "
            "Fit again with the archive as the term's forecast; a single issue will do."
        )
    if absent := [dim for dim in inner if dim not in array.dims]:
        raise ValueError(
            f"{source.variable!r} lacks the dimension {absent[0]!r} that the model was fitted with; it has "
            f"{tuple(array.dims)}. Use hydroqr.to_curves on a time series, or rename the dimension."
        )
    if source.dim is not None:
        grid, _ = grid_of(array, source.dim)
        slack = 1e-6 * (source.grid[-1] - source.grid[0])
        if len(grid) != source.points or np.abs(np.subtract(grid, source.grid)).max() > slack:
            raise ValueError(
                f"The {source.dim!r} grid of {source.variable!r} ({_described(grid)}) does not match the model's "
                f"({_described(source.grid)}). Open the data with the model's step and day start, or fit again."
            )
    elif "hour" in array.dims:
        if array.sizes["hour"] > 1:
            raise ValueError(f"{source.variable!r} is a curve, but the model was fitted with one value a day for it.")
        array = array.squeeze("hour", drop=True)
    renamed = _with_core(array, dict(zip(inner, _CORE, strict=False)))
    return renamed.expand_dims(_CORE[1], axis=-1) if source.dim is None else renamed


def _with_core(array: xr.DataArray, names: Mapping[str, str]) -> xr.DataArray:
    """With these dimensions renamed, unlabelled and last."""
    values = array.variable
    renamed = xr.Variable([names.get(str(dim), dim) for dim in values.dims], values.data, values.attrs)
    coords = {name: c.variable for name, c in array.coords.items() if not {name, *c.dims} & set(names)}
    return xr.DataArray(renamed.transpose(..., *names.values()), coords, name=array.name, attrs=array.attrs)


def _described(grid: tuple[float, ...]) -> str:
    return f"{counted(len(grid), 'point')}: {', '.join(f'{point:g}' for point in grid[:2])}, ... {grid[-1]:g}"


def _looked_up(key: str, array: xr.DataArray, source: Source, links: Links, *, needed: bool) -> dict[str, xr.DataArray]:
    """The values that each gauge reads, which for some terms are another gauge's."""
    if source.gauge is None and source.upstream is None:
        return {key: array}
    dim = gauge_dim(array, array.dims[:-2])
    elsewhere = [name for name, coordinate in array.coords.items() if dim in coordinate.dims]
    gauges = [label_text(gauge) for gauge in array[dim].values]
    link = list(links.values())[source.upstream] if source.upstream is not None else {}
    wanted = [link.get(gauge, gauge) for gauge in gauges] if source.gauge is None else [source.gauge]
    there = np.array([needed or name in gauges for name in wanted])
    values = array.drop_vars(elsewhere).isel(
        {dim: gauge_positions(array, dim, np.where(there, wanted, gauges[0]).tolist())}
    )
    values = values if there.all() else values.where(xr.DataArray(there, dims=[dim]))
    if source.gauge is not None:
        return {key: values.squeeze(dim)}
    return {key: values, f"gauge:{source.name}": xr.DataArray([link.get(gauge, "") for gauge in gauges], dims=[dim])}


def _flatten(values: xr.Variable, sizes: Mapping[Hashable, int]) -> Any:
    inner = {dim: size for dim, size in values.sizes.items() if dim not in sizes}
    data = values.set_dims({**sizes, **inner}).data
    return data.reshape(math.prod(sizes.values()), *inner.values())
