"""Bring the variables that a model reads into its units."""

from contextlib import suppress

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._core.types import Floats
from hydroqr._terms.record import Source
from hydroqr._units.conversion import conversion


def units_of(array: xr.DataArray) -> str | None:
    return str(array.attrs.get("units", "")).strip() or None


def to_model_units(array: xr.DataArray, source: Source, hours: Floats) -> tuple[Floats | float, float]:
    """A factor and an offset. ``hours`` are those that each value covers, which matter to a depth of rain."""
    units, other_step = units_of(array), bool(source.rain_hours) and not np.allclose(hours, source.rain_hours)
    if other_step and None in (units, source.units):
        raise ValueError(
            f"{source.variable!r} has another step than the observed rain, so both need units that tell a depth from "
            "a rate. Set their attrs['units'], as to 'mm' or 'mm/h'."
        )
    if source.units is None:
        return 1.0, 0.0
    if units is None:
        message = f"{source.variable!r} has no units, so it is taken to be in the model's {source.units!r}."
        warn(f"{message} Set its attrs['units'] to be sure.")
        return 1.0, 0.0
    if source.rain_hours:
        with suppress(ValueError):
            return mm_per_hour(units, hours) / mm_per_hour(source.units, source.rain_hours), 0.0
    try:
        return conversion(units, source.units)
    except ValueError as error:
        raise ValueError(
            f"{source.variable!r} has units {units!r}, but the model reads it in {source.units!r}. {error}"
        ) from None


def in_km2(area: xr.Variable) -> xr.Variable:
    """NaN where it is not above zero, or has no units of an area. Only a site with no readings needs it."""
    try:
        values = np.asarray(area.values, dtype=float) * conversion(str(area.attrs.get("units")), "km2")[0]
    except (TypeError, ValueError):
        return xr.Variable((), np.nan)
    return xr.Variable(area.dims, np.where((values > 0) & np.isfinite(values), values, np.nan))


def mm_per_hour(units: str, hours: Floats | float) -> Floats | float:
    """The mm an hour in one unit of a depth or of a rate."""
    try:
        return conversion(units, "mm h-1")[0]
    except ValueError:
        return conversion(units, "mm")[0] / hours
