"""Read a forecast or an ensemble, and line up observations and thresholds with it by label and unit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.rated import RATING, is_flow, stages_at
from hydroqr._engine.inputs.variables import names_gauges
from hydroqr._engine.models.opening import check_version
from hydroqr._hydrology.frequency import return_period
from hydroqr._io.cf.writing import on_local_clock
from hydroqr._io.time.clocks import NOT_STATED
from hydroqr._methods.spec import Options
from hydroqr._units.conversion import conversion, magnitude_in, strip_quantity, unit_stated_by

GAUGE = "gauge"
LEAD_DAY = "lead_day"
MEMBER = "member"


@dataclass(frozen=True)
class Forecast:
    """The output of ``predict``, ``forecast``, ``backtest`` or ``ensemble``, or a selection from it."""

    values: xr.DataArray
    """Always has a ``quantile`` or ``member`` dimension and day and hour dimensions, each in increasing order. Its
    times are on the data's clock: pass a result that keeps them through `in_utc`."""
    day_dim: str
    hour_dim: str
    attrs: dict[Hashable, Any]
    ratings: xr.DataArray | None = None
    """Where a stage was forecast through its flow."""

    @classmethod
    def read(cls, obj: xr.Dataset | xr.DataArray) -> Self:
        check_version(obj)
        values = strip_quantity(obj if isinstance(obj, xr.DataArray) else obj[_response_name(obj)])
        values = on_local_clock(values)
        day_dim, hour_dim = obj.attrs.get("day_dim", "day"), obj.attrs.get("hour_dim", "hour")
        dims = (MEMBER if is_ensemble(values) else "quantile", day_dim, hour_dim)
        for dim in dims:
            if dim not in values.coords:
                raise ValueError(
                    f"This is not a forecast: {values.name!r} has no {dim!r} coordinate. "
                    "Use the whole Dataset that predict, forecast, backtest or ensemble returns."
                )
            if dim not in values.dims:
                values = values.expand_dims(dim)
            if not values.sizes[dim]:
                raise ValueError(f"The forecast is empty along {dim!r}. Select a range that it covers.")
        taus = values["quantile"].values if "quantile" in dims else np.empty(0)
        if not ((taus > 0) & (taus < 1)).all() or len(set(taus)) < len(taus):
            raise ValueError(f"The quantiles {taus.tolist()} must be distinct, and between 0 and 1.")
        for dim in dims:
            if not values.indexes[dim].is_monotonic_increasing:
                values = values.sortby(dim)
        ratings = obj.data_vars.get(RATING) if isinstance(obj, xr.Dataset) else None
        is_rated = ratings is not None and ratings.dtype.kind in "OUT"
        return cls(values, day_dim, hour_dim, dict(obj.attrs), ratings if is_rated else None)

    @property
    def is_ensemble(self) -> bool:
        return is_ensemble(self.values)

    @property
    def curve_dims(self) -> list[str]:
        return [self.day_dim, self.hour_dim]

    @property
    def long_name(self) -> str:
        return long_name_of(self.values)

    @property
    def spread_dim(self) -> str:
        return MEMBER if self.is_ensemble else "quantile"

    def as_quantiles(self) -> Self:
        """An ensemble at the usual quantiles, and any other forecast as it is."""
        if not self.is_ensemble:
            return self
        # Hazen's plotting positions are those at which members are drawn.
        values = unsplit(self.values, [MEMBER]).quantile(
            list(Options.quantiles), MEMBER, method="hazen", skipna=False, keep_attrs=True
        )
        kept = {name: coord.variable for name, coord in self.values.coords.items() if MEMBER not in coord.dims}
        return replace(self, values=values.assign_coords(kept))

    @property
    def step_hours(self) -> float:
        """The length of a step, where the hours divide the whole day evenly."""
        hours = np.asarray(self.values[self.hour_dim].values, dtype=float)
        if not np.allclose(np.diff(hours), 24 / len(hours), rtol=1e-4):
            raise ValueError(
                f"This needs whole days in even steps, and the forecast has {len(hours)} points from {hours[0]:g} to "
                f"{hours[-1]:g} along {self.hour_dim!r}. Leave hours out with .where(), not with .sel()."
            )
        return 24 / len(hours)

    @property
    def times(self) -> xr.Variable:
        """(day, hour): the start of each step, on the data's clock."""
        days, hours = (self.values[dim].variable.to_base_variable() for dim in (self.day_dim, self.hour_dim))
        if days.dtype.kind != "M":
            raise ValueError(f"This needs dates along {self.day_dim!r}, not {days.dtype}. Give the record dates.")
        times = days + hours.copy(data=np.round(hours.values * 3600.0).astype("m8[s]"))
        return xr.Variable(times.dims, times.values.astype("M8[ns]"))

    @property
    def taus(self) -> Floats:
        return np.asarray(self.values["quantile"].values, dtype=float)

    @property
    def units(self) -> str | None:
        return self.values.attrs.get("units")

    @property
    def looped_dims(self) -> list[Hashable]:
        return [dim for dim in self.values.dims if dim not in (self.spread_dim, LEAD_DAY, self.day_dim, self.hour_dim)]

    def observations(self, observed: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The whole observed record of the forecast's gauges, in its order of gauges and in its units."""
        if not isinstance(observed, xr.Dataset | xr.DataArray):
            raise TypeError(
                f"The observations must be curves in xarray, not {type(observed).__name__}. "
                "Make them with hydroqr.to_curves or hydroqr.open_gauges."
            )
        clocks = stated_clock(self), stated_clock(observed)
        if all(clocks) and clocks[0] != clocks[1]:
            raise ValueError(
                f"The forecast is on the clock {clocks[0]!r} and the observations on {clocks[1]!r}, "
                "so their hours are not the same moments. Open the observations on the forecast's clock."
            )
        if isinstance(observed, xr.Dataset):
            if self.values.name not in observed.data_vars:
                raise ValueError(
                    f"The observations have no variable {self.values.name!r}, only {listing(observed.data_vars)}. "
                    "Pass the right one alone, as in ds['name']."
                )
            observed = observed[self.values.name]
        curve_dims = (self.day_dim, self.hour_dim)
        if not set(curve_dims) <= set(observed.dims):
            raise ValueError(
                f"The observations have dimensions {observed.dims}, and need {curve_dims}. "
                "Turn a series over time into curves with hydroqr.to_curves."
            )
        if spread := {"quantile", self.spread_dim} & set(observed.dims):
            raise ValueError(
                f"The observations have {spread.pop()}s, as a forecast does. Pass the record that was observed."
            )
        observed = with_plain_hours(observed, self.hour_dim)
        observed = self.matched(observed, "observations")
        if extra := set(observed.dims) - set(self.values.dims):
            raise ValueError(
                f"The observations vary along {listing(extra)}, and the forecast does not. "
                "Select the one that was forecast with .sel()."
            )
        if self.day_dim in observed.indexes and not observed.indexes[self.day_dim].is_unique:
            raise ValueError(f"The observations repeat a {self.day_dim}. Drop repeats with .drop_duplicates().")
        return observed

    def threshold(self, threshold: Any) -> xr.DataArray:
        """A number, text, Quantity or labelled array as an array in the forecast's units, through any rating."""
        if isinstance(threshold, xr.DataArray):
            if self.spread_dim in threshold.dims:
                raise ValueError(
                    f"The thresholds have a {self.spread_dim!r} dimension, as the forecast does. "
                    f"Rename it, as in .rename({self.spread_dim}='warning_level')."
                )
            flows = strip_quantity(threshold).astype(float)
            if self.ratings is not None and is_flow(units := flows.attrs.get("units")):
                return stages_at(self._same_gauges(flows, "thresholds", shared=True), str(units), self.ratings)
            return self.matched(threshold, "thresholds", shared=True)
        if not isinstance(getattr(threshold, "magnitude", threshold), Real | str):
            raise TypeError(
                "A threshold is a number, text such as '500 cfs', a pint Quantity, or a DataArray over gauges, "
                f"not {type(threshold).__name__}."
            )
        if self.ratings is not None and is_flow(units := unit_stated_by(threshold)):
            return stages_at(xr.DataArray(magnitude_in(threshold, units)), str(units), self.ratings)
        if return_period(threshold):
            raise ValueError(
                f"{threshold!r} is a return period, whose height comes from the record. Give the height itself, "
                f"which score(ds, threshold={threshold!r}) returns as 'threshold'."
            )
        value = magnitude_in(threshold, self.units)
        if not np.isfinite(value):
            raise ValueError(f"The threshold is {value}. Give a finite amount.")
        return xr.DataArray(value)

    def matched(self, other: xr.DataArray, noun: str, *, shared: bool = False) -> xr.DataArray:
        """In the forecast's units, and at its gauges. ``noun`` names it in errors."""
        return self._same_gauges(self._same_units(other, noun), noun, shared=shared)

    def _same_units(self, other: xr.DataArray, noun: str) -> xr.DataArray:
        other = strip_quantity(other).astype(float)
        units = other.attrs.get("units")
        if not units or units == self.units:
            return other
        if not self.units:
            raise ValueError(
                f"The {noun} are in {units!r}, but the forecast states no unit to convert them to. "
                "Set the forecast's units attribute, or remove theirs."
            )
        factor, offset = conversion(units, self.units)
        return (other * factor + offset).assign_attrs(other.attrs, units=self.units)

    def _same_gauges(self, other: xr.DataArray, noun: str, *, shared: bool = False) -> xr.DataArray:
        """Select the forecast's labels along each looped dimension. ``shared`` lets one value serve all gauges."""
        for dim in other.dims:
            if dim in (self.day_dim, self.hour_dim) and not shared:
                continue
            if dim in self.values.coords and dim in other.indexes:
                wanted, index = self.values[dim].values, other.indexes[dim]
                if dim == GAUGE or names_gauges(self.values[dim]):
                    own = {label_text(label): label for label in np.atleast_1d(wanted)}
                    index = pd.Index([own.get(label_text(label), label) for label in index])
                    other = other.assign_coords({dim: index})
                if not index.is_unique:
                    raise ValueError(f"The {noun} repeat a {dim}. Drop repeats with .drop_duplicates({dim!r}).")
                if missing := [label for label in np.atleast_1d(wanted) if label not in index]:
                    raise ValueError(
                        f"The {noun} lack {dim} {listing(missing)}; they have {listing(index)}. "
                        "Add what is missing, or select from the forecast with .sel()."
                    )
                other = other.sel({dim: wanted}, drop=True)
            elif dim in self.values.dims and other.sizes[dim] != self.values.sizes[dim]:
                raise ValueError(
                    f"The {noun} have {other.sizes[dim]} along {dim!r} and the forecast {self.values.sizes[dim]}, "
                    f"with no labels to match them by. Give both a {dim!r} coordinate."
                )
            elif dim == GAUGE and dim not in self.values.dims and other.sizes[dim] == 1:
                other = other.squeeze(dim, drop=True)
        if not shared:
            self._refuse_another_gauge(other, noun)
        return other.reset_coords(drop=True)

    def _refuse_another_gauge(self, other: xr.DataArray, noun: str) -> None:
        for name, labels in self.values.coords.items():
            selected = name in other.coords and not other[name].ndim
            identifies = name in self.looped_dims or names_gauges(labels)
            if name in other.dims or not (name == GAUGE or (selected and identifies)):
                continue
            wanted = np.atleast_1d(labels.values).tolist()
            if len(wanted) > 1 or (selected and label_text(other[name].item()) != label_text(wanted[0])):
                raise ValueError(
                    f"The {noun} are of one {name}, which is not the forecast's {listing(wanted)}. "
                    f"Select the same gauges from both with .sel({name}=...)."
                )


def is_ensemble(obj: xr.Dataset | xr.DataArray) -> bool:
    return MEMBER in obj.coords and "quantile" not in obj.coords


def long_name_of(values: xr.DataArray) -> str:
    return str(values.attrs.get("long_name") or values.name or "values")


def unsplit(array: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    return array.chunk(dict.fromkeys(dims, -1)) if array.chunks else array


def stated_clock(source: object) -> str | None:
    clock = getattr(source, "attrs", {}).get("clock")
    return None if clock == NOT_STATED else clock


def with_plain_hours(curves: xr.DataArray, hour_dim: Hashable) -> xr.DataArray:
    """The curves in order on a grid of bare numbers, which may have been time spans or pint quantities."""
    if hour_dim not in curves.coords:
        return curves
    coordinate = strip_quantity(curves[hour_dim])
    hours, attrs = coordinate.values, coordinate.attrs
    if hours.dtype.kind == "m":
        hours, attrs = hours / np.timedelta64(1, "h"), attrs | {"units": "h"}
    curves = curves.drop_vars([hour_dim]).assign_coords({hour_dim: (hour_dim, hours, attrs)})
    return curves if curves.indexes[hour_dim].is_monotonic_increasing else curves.sortby(hour_dim)


def _response_name(ds: xr.Dataset) -> Hashable:
    if ds.attrs.get("hydroqr_kind") == "model":
        raise ValueError("This is a model, not a forecast. Call its predict or forecast first.")
    if ds.attrs.get("response") in ds.data_vars:
        return ds.attrs["response"]
    names = [
        name for name, values in ds.items() if {"quantile", MEMBER} & set(values.dims) and values.dtype.kind == "f"
    ]
    if len(names) != 1:
        raise ValueError(
            f"This is not a forecast: it needs one variable over quantiles or members, and has "
            f"{listing(ds.data_vars)}. Use what predict, forecast, backtest or ensemble returns."
        )
    return names[0]
