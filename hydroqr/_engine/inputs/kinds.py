"""Find a Dataset's flow, stage, rain and temperature by what they measure, whatever they are called."""

import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._io.quantities import DISCHARGE, STAGE, kind_of
from hydroqr._units.spelling import field_unit

TEMPERATURE = "temperature"


def response_of(ds: xr.Dataset, wanted: str | None) -> str:
    """The variable that the user names, or the only one that a hydrologist could mean."""
    curves = [str(name) for name, values in ds.data_vars.items() if "hour" in values.dims]
    if wanted is not None:
        if wanted not in curves:
            raise ValueError(f"The data has no variable {wanted!r}. Give variable= one of {listing(curves, 20)}.")
        return wanted
    for kind in (DISCHARGE, STAGE):
        alike = [name for name in curves if kind_of(name, ds[name].attrs.get("units")) == kind]
        if kind in curves or alike:
            curves = [kind] if kind in curves else alike
            break
    if len(curves) != 1:
        raise ValueError(f"The data holds {listing(curves, 20)}. Choose what to forecast with variable=.")
    return curves[0]


def kind_in(values: xr.DataArray) -> str | None:
    """What a variable measures, where its name or unit tells."""
    units = values.attrs.get("units")
    if units and (field_unit(units) or units) in ("degC", "degF", "K", "kelvin"):
        return TEMPERATURE
    return kind_of(str(values.name), units)


def observed_name(ds: xr.Dataset, wanted: str) -> str:
    """Where no variable is called 'rain' or 'temperature', those names mean the only one of that kind."""
    if wanted in ds:
        return wanted
    alike = [str(name) for name, values in ds.data_vars.items() if "day" in values.dims and kind_in(values) == wanted]
    return alike[0] if len(alike) == 1 else wanted
