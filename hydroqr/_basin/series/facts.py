"""What is known of a gauge besides its series: its name, position and area."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._units.conversion import conversion

FACTS = {"name": None, "latitude": "degrees_north", "longitude": "degrees_east", "area": "km2"}
"""With their units."""


def facts_in(ds: xr.Dataset) -> dict[str, Any]:
    names = {"station_name": "name", "lat": "latitude", "lon": "longitude"} | {fact: fact for fact in FACTS}
    found = {fact: ds[name].values.item() for name, fact in names.items() if name in ds.coords and not ds[name].ndim}
    if "area" in found:
        found["area"] *= conversion(ds["area"].attrs.get("units", "km2"), "km2")[0]
    return {fact: value for fact, value in found.items() if value != "" and not pd.isna(value)}


def fact_coords(facts: list[dict[str, Any]]) -> dict[str, xr.Variable]:
    """Over gauges, for whatever is known of any."""
    return {
        fact: xr.Variable("gauge", np.array([own.get(fact, np.nan if units else "") for own in facts]), attrs)
        for fact, units in FACTS.items()
        if any(fact in own for own in facts) and (attrs := {"units": units} if units else {"long_name": "name"})
    }
