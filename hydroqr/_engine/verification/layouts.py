"""Lay anyone's forecast out as a hindcast: a series, quantiles or members, over time or as an archive."""

import os
import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._engine.execution.graph import READ_BYTES
from hydroqr._engine.forecasts.quantile_forecast import (
    GAUGE,
    LEAD_DAY,
    MEMBER,
    Forecast,
    stated_clock,
)
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._engine.verification.issues import PERIOD, SIMULATION, SINGLE
from hydroqr._engine.verification.valid_times import (
    ISSUE_NAMES,
    LEAD_NAMES,
    ReadingSteps,
    archive_by_day,
    series_by_day,
)
from hydroqr._io.cf.writing import on_local_clock
from hydroqr._io.curves.series import to_series
from hydroqr._io.opening import open_gauges, to_curves
from hydroqr._io.quantities import DISCHARGE, STAGE, kind_of
from hydroqr._units.conversion import conversion, strip_quantity

_QUANTILE_COLUMN = re.compile(r"(?:(.+)_)?q0[._](\d+)")
_MEMBER_DIMS = ("realization", "ensemble", "ensemble_member", "ens_member", "number")


def as_forecast(obj: Any, observed: xr.Dataset | xr.DataArray) -> Forecast:
    """Any forecast on the days and hours of the readings, and under their name. It stays lazy."""
    obj = _opened(obj)
    if isinstance(obj, xr.Dataset) and obj.attrs.get("hydroqr_kind") == "model":
        return Forecast.read(obj)
    values = obj if isinstance(obj, xr.DataArray) else _forecast_variable(obj)
    curve_dims = {obj.attrs.get("day_dim", "day"), obj.attrs.get("hour_dim", "hour")}
    if curve_dims <= {*values.coords} and {"quantile", MEMBER} & {*values.coords}:
        return Forecast.read(obj if values.name in getattr(obj, "data_vars", ()) else values.assign_attrs(obj.attrs))
    if not (curve_dims <= {*values.coords} or is_archive(_with_lead_dim(values)) or _time_dim(values)):
        return as_forecast(_as_archive(values.to_dataset(name=values.name or "forecast"), obj), observed)

    clocks = stated_clock(obj), stated_clock(observed)
    if all(clocks) and clocks[0] != clocks[1] and {"day", "hour"} <= {*values.dims}:
        values = to_series(values)
    values = _with_usual_dims(on_local_clock(strip_quantity(values)), observed)
    record = _record_of(values, observed)
    attrs = {**obj.attrs, "response": record.name, SINGLE: not {"quantile", MEMBER} & {*values.coords}}
    if not curve_dims <= {*values.coords}:
        grid = ReadingSteps.of(record, clocks[1], clocks[0])
        dim = _time_dim(values)
        laid_out = series_by_day(values, dim, grid) if dim else archive_by_day(_with_lead_dim(values), grid, observed)
        values = laid_out.assign_attrs(values.attrs)
        attrs = {key: value for key, value in attrs.items() if key not in ("clock", "issue_offset")}
        attrs |= {"clock": clocks[1]} if clocks[1] else {}
    if attrs[SINGLE]:
        values = values.expand_dims(quantile=[0.5])
    attrs[SIMULATION] = PERIOD not in values.coords
    return Forecast.read(values.to_dataset(name=record.name).assign_attrs(attrs))


def as_observed(observed: Any) -> xr.Dataset | xr.DataArray:
    """Readings over time become curves."""
    if not isinstance(observed, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"The observations must be in xarray, not {type(observed).__name__}. "
            "Make them with hydroqr.to_curves or hydroqr.open_gauges."
        )
    # Curves may call either of their own dimensions "time".
    if "time" not in observed.dims or "hour" in observed.coords or observed["time"].dtype.kind in "iuf":
        return observed
    curves = to_curves(observed)
    return curves[next(iter(curves))] if isinstance(observed, xr.DataArray) else curves


def open_forecast(path: str | os.PathLike[str]) -> xr.Dataset:
    """One that hydroqr saved is read a few gauges at a time, and any other file as `open_gauges` reads it."""
    with suppress(OSError, ValueError), xr.open_dataset(path) as saved:
        if "hydroqr_kind" in saved.attrs:
            gauges = max(1, READ_BYTES * saved.sizes.get(GAUGE, 1) // saved.nbytes)
            lazy = saved.chunk({GAUGE: gauges} if GAUGE in saved.dims else {})
            return lazy.assign_coords({name: each.variable.compute() for name, each in saved.coords.items()})
    return open_gauges(path)


def _opened(obj: Any) -> xr.Dataset | xr.DataArray:
    if isinstance(obj, pd.DataFrame | pd.Series):
        opened = to_curves(obj)
        unnamed = GAUGE in opened.dims and opened[GAUGE].values.tolist() == [GAUGE]
        return opened.squeeze(GAUGE, drop=True) if unnamed else opened
    if isinstance(obj, str | os.PathLike):
        return open_forecast(obj)
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise TypeError(f"A forecast is an xarray or pandas object, or a file's path, not a {type(obj).__name__}.")
    return obj


def _as_archive(ds: xr.Dataset, obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """The readers know the other ways in which forecasts are laid out."""
    remedy = "It needs a dimension of times, or 'issue_time' and 'lead'; or use what predict or backtest returns."
    problem = f"This is not a forecast: its dimensions are {tuple(ds.dims)}. {remedy}"
    try:
        opened = to_curves(ds.assign_attrs(obj.attrs))
    except ValueError as error:
        raise ValueError(f"{problem} {error}") from None
    if not all(map(is_archive, opened.data_vars.values())):
        raise ValueError(problem)
    return opened


def _forecast_variable(ds: xr.Dataset) -> xr.DataArray:
    if ds.attrs.get("response") in ds.data_vars:
        return ds[ds.attrs["response"]]
    columns = {name: match for name in ds.data_vars if (match := _QUANTILE_COLUMN.fullmatch(str(name)))}
    if len(names := {match[1] for match in columns.values()}) == 1:
        if len({ds[name].attrs.get("units") for name in columns}) > 1:
            raise ValueError(f"The quantiles {listing(columns)} differ in their units. Convert them to one.")
        taus = xr.Variable("quantile", [float(f"0.{match[2]}") for match in columns.values()])
        return xr.concat([ds[name] for name in columns], taus).rename(names.pop())
    numbers = [values for values in ds.data_vars.values() if values.dtype.kind in "fiu" and values.ndim]
    found = [values for values in numbers if {"quantile", MEMBER, "lead"} & {*values.dims}] or numbers
    if len(found) > 1 and all(map(is_archive, found)):
        found = [values for values in found if _kind(values) in (DISCHARGE, STAGE)]
    if len(found) != 1:
        raise ValueError(
            f"This is not a forecast of one variable: it has {listing(ds.data_vars)}. Pick the one to score, "
            "as in ds['name'], or use what predict, forecast, backtest or ensemble returns."
        )
    return found[0]


def _kind(values: xr.DataArray) -> str | None:
    return kind_of(str(values.name or ""), values.attrs.get("units"))


def _record_of(values: xr.DataArray, observed: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The readings that a forecast is of. Its own name tells little: a simulation may stand among them."""
    if isinstance(observed, xr.DataArray):
        return observed.rename(observed.name or "observed")
    curves = {name: each for name, each in observed.data_vars.items() if {"day", "hour"} <= {*each.dims}}
    if values.name in curves and {"quantile", MEMBER} & {*values.dims}:
        return curves[values.name]
    kind = _kind(values)
    found = [each for each in curves.values() if not kind or _kind(each) in (kind, None)]
    found = [each for each in found if _converts(each, values)] or found
    found = [each for each in found if each.name in ((kind,) if kind else (DISCHARGE, STAGE))] or found
    if len(found) != 1:
        raise ValueError(
            f"It is not clear which of the observations {listing(curves)} the forecast {values.name!r} is of, by their "
            "names and units. Pass the right one alone, as in ds[['discharge']]."
        )
    return found[0]


def _converts(readings: xr.DataArray, values: xr.DataArray) -> bool:
    units = readings.attrs.get("units"), values.attrs.get("units")
    try:
        return units[0] == units[1] or not all(units) or bool(conversion(*map(str, units)))
    except ValueError:
        return False


def _with_lead_dim(values: xr.DataArray) -> xr.DataArray:
    return values.expand_dims("lead") if "lead" in values.coords and not values["lead"].ndim else values


def _time_dim(values: xr.DataArray) -> Hashable | None:
    """The dimension of a series' valid times."""
    dated = [dim for dim in values.dims if isinstance(values.indexes.get(dim), pd.DatetimeIndex)]
    dated = ["time"] if "time" in dated else dated
    has_leads = any(dim in LEAD_NAMES or values[dim].dtype.kind == "m" for dim in values.dims)
    is_series = len(dated) == 1 and not has_leads and not {*values.dims} & {*ISSUE_NAMES, "hour"}
    return dated[0] if is_series else None


def _with_usual_dims(values: xr.DataArray, observed: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Members and gauges go by many names."""
    names: dict[Hashable, str] = {}
    if MEMBER not in values.dims:
        names |= dict.fromkeys([dim for dim in _MEMBER_DIMS if dim in values.dims][:1], MEMBER)
    if GAUGE in observed.coords and GAUGE not in values.coords:
        known = set(map(label_text, np.atleast_1d(observed[GAUGE].values)))
        others = [
            dim for dim in values.indexes if dim not in (*names, MEMBER, LEAD_DAY) and values[dim].dtype.kind != "M"
        ]
        names |= dict.fromkeys([dim for dim in others if known & set(map(label_text, values[dim].values))][:1], GAUGE)
    values = values.rename(names)
    if "quantile" in values.dims and "quantile" not in values.coords:
        raise ValueError(
            "The forecast's quantiles have no labels. Give 'quantile' their probabilities as a coordinate."
        )
    return values.assign_coords({MEMBER: values[MEMBER]}) if MEMBER in values.dims else values
