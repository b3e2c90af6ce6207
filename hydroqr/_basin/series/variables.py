"""One gauge's series: a DataArray over ``time``, or an archive over ``issue_time``, ``lead`` and ``member``."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.series.time_axis import HOUR, TimeAxis
from hydroqr._core.messages import listing
from hydroqr._engine.inputs.archives import is_archive, lead_edges
from hydroqr._engine.inputs.kinds import kind_in
from hydroqr._engine.inputs.units import mm_per_hour
from hydroqr._io.archives.archive import ARCHIVE_DIMS
from hydroqr._io.curves.assembly import REPORT_KEY, UNNAMED_KEY
from hydroqr._io.curves.series import to_series
from hydroqr._io.quantities import DISCHARGE, RAIN, STAGE, is_summed
from hydroqr._units.conversion import conversion

RAIN_UNITS = "mm h-1"


def as_series(curves: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
    """A source's curves over time, with what the readers noted of them."""
    if (clock := curves.attrs["clock"]) != axis.clock:
        raise ValueError(
            f"its times are in {clock}, and the river's files state no clock. State theirs under their source, "
            "as in read: {timezone: UTC}"
        )
    series = to_series(curves) if "hour" in curves.dims else curves.copy()
    series.encoding[UNNAMED_KEY] = curves.encoding.get(UNNAMED_KEY, ())
    series.encoding[REPORT_KEY] = {name: values.encoding.get(REPORT_KEY, {}) for name, values in curves.items()}
    return series


def variables_at(ds: xr.Dataset, gauge: str | None) -> dict[str, xr.DataArray]:
    """Each series and archive at one gauge, or at the only one. Nothing is loaded."""
    found = {}
    for name, values in ds.data_vars.items():
        if "gauge" in values.dims:
            values = values.isel(gauge=0) if gauge is None else values.sel(gauge=gauge)
        values = values.reset_coords(drop=True)
        if is_archive(values):
            values = values if "member" in values.dims else values.expand_dims(member=[0])
            found[str(name)] = values.transpose(*ARCHIVE_DIMS)
        elif values.dims == ("time",):
            found[str(name)] = values
    return found


def chosen(variables: Mapping[str, xr.DataArray], role: str, wanted: str | None) -> xr.DataArray:
    """The variable that the file names, or the only one that can play this role."""
    kind = role.removesuffix("_forecast")
    if not role.endswith("_forecast"):
        variables = {name: values for name, values in variables.items() if not is_archive(values)}
    elif wanted is None:
        # A series that runs ahead must be named, or the rain that fell could be taken for its own forecast.
        variables = {name: values for name, values in variables.items() if is_archive(values)}
    if wanted is not None:
        names = [wanted] if wanted in variables else []
    else:
        kinds = (DISCHARGE, STAGE) if kind == "simulation" else (kind,)
        names = [name for name in (role, kind) if name in variables][:1]
        names = names or [name for name, values in variables.items() if kind_in(values) in kinds]
        is_free = kind not in (DISCHARGE, STAGE, RAIN, "temperature", "simulation")
        if not names and len(variables) == 1:
            names = [name for name, values in variables.items() if is_free or kind_in(values) is None]
    if len(names) == 1:
        return variables[names[0]]
    if not variables:
        what = "forecast with a time of issue" if role.endswith("_forecast") else "series"
        raise ValueError(f"it holds no {what}. Check the source, or name a variable")
    problem = f"it has no variable {wanted!r}" if wanted else f"it is not clear which variable is the {role}"
    raise ValueError(f"{problem}. Choose from {listing(variables, 12)}, as in {role}: {{source: ..., variable: ...}}")


def as_rate(values: xr.DataArray, step: pd.Timedelta, *, is_rain: bool = False) -> xr.DataArray:
    """Totals of rain in mm an hour, so that intervals of any length can be averaged. Anything else stays."""
    units = values.attrs.get("units")
    if not is_rain and not (units and kind_in(values) == RAIN and is_summed(RAIN, values.attrs)):
        return values
    if not units:
        raise ValueError("the rain has no unit. State it under the source, as in read: {units: mm}")
    hours = np.diff(lead_edges(values, step / HOUR))[:, None] if is_archive(values) else step / HOUR
    rates = values.copy(data=values.values * mm_per_hour(units, hours))
    return rates.assign_attrs(units=RAIN_UNITS, cell_methods="time: mean")


def in_units(values: xr.DataArray, units: str | None) -> xr.DataArray:
    if (own := values.attrs.get("units")) == units:
        return values
    if own is None or units is None:
        raise ValueError(
            f"one series is in {own or units} and another states no unit. State it under its source, as in "
            f"read: {{units: {own or units}}}"
        )
    factor, offset = conversion(own, units)
    return values.copy(data=values.values * factor + offset).assign_attrs(units=units)


def weighted_mean(series: Sequence[xr.DataArray], weights: Sequence[float]) -> xr.DataArray:
    """Over those that have a value at each step."""
    if len(series) == 1:
        return series[0]
    alike = xr.concat([in_units(each, series[0].attrs.get("units")) for each in series], "id", join="outer")
    return alike.weighted(xr.DataArray(list(weights), dims="id")).mean("id").assign_attrs(series[0].attrs)


def last_wins(series: Sequence[xr.DataArray]) -> xr.DataArray:
    joined = series[0]
    for later in series[1:]:
        joined = in_units(later, joined.attrs.get("units")).combine_first(joined).assign_attrs(joined.attrs)
    return joined
