"""Work out from ``rating=`` and the data's labels whether a stage is forecast through its flow, and by what."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing, warn
from hydroqr._engine.inputs.options import is_auto
from hydroqr._engine.inputs.units import units_of
from hydroqr._engine.inputs.variables import FORECAST_NAMES, names_gauges
from hydroqr._hydrology.ratings.curve import Rating
from hydroqr._io.formats.rating_tables import RatingTable, read_rating_tables
from hydroqr._io.quantities import DISCHARGE, is_stage, words_of
from hydroqr._io.tables.headers import read_header
from hydroqr._methods.river.inputs.rated import Rated
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.simulation import SimulationTerm
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import DEPTH_RATE, FLOW, LENGTH, dimensions

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame
RatingArgument: TypeAlias = TableSource | Mapping[str, TableSource] | None

_NOT_THE_GAUGES_FLOW = {"inflow", "qsim", "runoff"}


def rated_by(ds: xr.Dataset, spec: Spec, rating: object) -> Rated | None:
    if rating is None or rating is False:
        return None
    obstacle, recorded = _obstacle(spec), _recorded_flow(ds, spec)
    if is_auto(rating):
        suits = not obstacle and is_stage(spec.response.variable, spec.response.units) and spec.options.gamma == "auto"
        return Rated(recorded, units_of(ds[recorded]), recorded=True) if suits and recorded else None
    if obstacle:
        raise ValueError(obstacle)
    if isinstance(rating, str) and rating in ds.data_vars:
        _require_a_flow(ds[rating], ds[spec.response.variable])
        return Rated(rating, units_of(ds[rating]), recorded=True, asked_for=True)

    tables = _tables(ds, ds[spec.response.variable], rating)
    stated = [units_of(ds[recorded])] if recorded else []
    units = next(filter(None, stated + [table.flow_units for table in tables.values()]), None)
    ratings = {gauge: _in_units(table, spec.response.units, units) for gauge, table in tables.items()}
    name = recorded or (DISCHARGE if spec.response.variable != DISCHARGE else "rated_discharge")
    return Rated(name, units, recorded=bool(recorded), tables=ratings, asked_for=True)


def tables_by_gauge(rated: Rated, response: xr.DataArray, dims: tuple[str, str]) -> xr.DataArray:
    """Each gauge's table over these two dimensions; NaN where it has none."""
    labels = _gauges(response)
    blank = np.full_like(next(iter(rated.tables.values())).packed(), np.nan)
    if labels is None:
        return xr.DataArray(rated.tables[None].packed(), dims=dims)
    tables = [rated.tables.get(label_text(label)) for label in labels.values]
    rows = [table.packed() if table else blank for table in tables]
    return xr.DataArray(np.array(rows), {labels.name: labels.variable}, (labels.name, *dims))


def _obstacle(spec: Spec) -> str:
    name = spec.response.variable
    if dimensions(spec.response.units) in (FLOW, DEPTH_RATE):
        return f"rating= turns a forecast of flow into stage, and {name!r} is a flow. Fit the stage to get both."
    if not spec.history:
        return "Only the river forecaster takes a rating. Use method='pflqr' with History(), or leave rating= out."
    if name == "rating" or name in FORECAST_NAMES:
        return f"A forecast has a {name!r} of its own. Rename the variable, as in ds.rename({name}='stage')."
    for term in spec.terms_of(SimulationTerm):
        if dimensions(term.source.units) == LENGTH:
            return f"{term.source.variable!r} simulates the stage, which a rating would turn into flow. Leave one out."
    return ""


def _recorded_flow(ds: xr.Dataset, spec: Spec) -> str | None:
    """The one variable whose name says that it is the gauge's flow, and no more than that."""
    response = ds[spec.response.variable]
    guides = {source.variable for term in spec.terms_of(SimulationTerm) for source in term.sources}
    guides |= {source.variable for source in spec.sources if not source.lag}
    found = []
    for name, array in ds.data_vars.items():
        header, units = read_header(str(name)), units_of(array)
        plain = header.kind == DISCHARGE and not header.rest and not _NOT_THE_GAUGES_FLOW & {*words_of(str(name))}
        fits = {*array.dims} == {*response.dims} and (not units or dimensions(units) in (FLOW, DEPTH_RATE))
        found += [str(name)] * (plain and fits and name not in (*guides, response.name))
    return DISCHARGE if DISCHARGE in found else found[0] if len(found) == 1 else None


def _require_a_flow(flow: xr.DataArray, stage: xr.DataArray) -> None:
    if flow.name == stage.name or dimensions(units_of(flow)) == LENGTH:
        raise ValueError(f"rating={flow.name!r} names no flow. Name the recorded flow, or give a rating table.")
    if {*flow.dims} != {*stage.dims}:
        raise ValueError(
            f"rating={flow.name!r} has dimensions {flow.dims}, and the stage {stage.dims}. A rating is learned from "
            "readings at the same gauges and times: open the two together, or give a rating table."
        )


def _gauges(response: xr.DataArray) -> xr.DataArray | None:
    found = [response[dim] for dim in response.dims if dim in response.coords]
    return next((labels for labels in found if labels.name == "gauge" or names_gauges(labels)), None)


def _tables(ds: xr.Dataset, response: xr.DataArray, rating: object) -> dict[str | None, RatingTable]:
    """By the data's own gauges, or under None where the data has no dimension of them."""
    labels = _gauges(response)
    alone = [label_text(response["gauge"].item())] if labels is None and "gauge" in response.coords else []
    gauges = alone if labels is None else [label_text(label) for label in labels.values]
    if isinstance(rating, Mapping):
        tables = {label_text(gauge): _table_of(ds, label_text(gauge), source) for gauge, source in rating.items()}
    elif len(read := _read(ds, rating, "the rating")) == 1 and len(gauges) < 2:
        return {gauges[0] if labels is not None else None: _the_one_given(read[0], gauges)}
    elif read[0].gauge is None:
        raise ValueError(
            f"{read[0].source} names no gauge, and the data has {len(gauges)}. Give it a column 'gauge', or pass a "
            f"table for each, as in rating={{{gauges[0]!r}: 'rating.csv'}}."
        )
    else:
        tables = {str(table.gauge): table for table in read}
    if len(unknown := [gauge for gauge in tables if gauge not in gauges]) == len(tables):
        raise ValueError(
            f"The ratings are of {listing(unknown) or 'no gauge'}, and the data has {listing(gauges) or 'no ids'}. "
            "Use the ids of the data, with any leading zeros."
        )
    if unknown and not alone:
        warn(f"The ratings name gauges that are not in the data: {listing(unknown)}.")
    return {None if alone else gauge: table for gauge, table in tables.items() if gauge in gauges}


def _the_one_given(table: RatingTable, gauges: list[str]) -> RatingTable:
    if table.gauge and gauges and table.gauge != gauges[0]:
        warn(f"{table.source} is the rating of {table.gauge!r}, and is used for the gauge {gauges[0]!r}.")
    return table


def _table_of(ds: xr.Dataset, gauge: str, source: object) -> RatingTable:
    read = _read(ds, source, f"the rating of {gauge!r}")
    if not (own := read if len(read) == 1 else [table for table in read if table.gauge == gauge]):
        raise ValueError(f"{read[0].source} has no rows for the gauge {gauge!r}. Use the ids of the data.")
    return own[0]


def _read(ds: xr.Dataset, source: object, name: str) -> list[RatingTable]:
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise TypeError(
            "rating= takes a table's path, a DataFrame, a mapping from gauge to either, the name of the recorded "
            f"flow, 'auto' or None, not a {type(source).__name__}."
        )
    if isinstance(source, str) and not Path(source).expanduser().is_file():
        raise ValueError(
            f"rating={source!r} is neither a file nor one of the variables {listing(ds.data_vars)}. Check the path "
            "or the name; rating=None forecasts the stage directly."
        )
    return read_rating_tables(source, name)


def _in_units(table: RatingTable, stage_units: str | None, flow_units: str | None) -> Rating:
    """Numbers whose unit the table does not state are in the data's."""
    if table.stage_units and not stage_units:
        warn(f"The stage states no unit, so it is taken to be in the {table.stage_units!r} of {table.source}.")
    columns = []
    for values, own, wanted in (
        (table.flow, table.flow_units, flow_units),
        (table.stage, table.stage_units, stage_units),
    ):
        try:
            columns.append(values * conversion(own, wanted)[0] if own and wanted else values)
        except ValueError as error:
            raise ValueError(f"{table.source}: {error}") from None
    return Rating.through(*columns)
