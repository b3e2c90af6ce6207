"""A gauge's name, place and area, from text."""

import re
from collections.abc import Mapping

import xarray as xr

from hydroqr._units.spelling import AREA, dimensions, field_unit

_FACT_UNITS = {"lat": "degrees_north", "lon": "degrees_east"}


def unit_in_header(header: str) -> str:
    """The unit in the header of a fact, such as ``area_km2`` or ``Drainage area (sq. km)``; else nothing."""
    parts = [*re.findall(r"[(\[](.+?)[)\]]", header), *re.split(r"[()\[\]_ ]+", header)[1:]]
    return next(filter(field_unit, parts), "")


def gauge_coords(texts: Mapping[str, str]) -> dict[str, xr.Variable]:
    """Coordinates for one gauge. `station_name` stays text; the others are numbers, perhaps with a unit."""
    facts = {}
    for name, text in texts.items():
        if name == "station_name" and text:
            facts[name] = xr.Variable("gauge", [text])
        elif number := re.fullmatch(r"(-?\d+(?:[.,]\d+)?(?:e[-+]\d+)?)°?\s*(\D.*)?", text):
            unit = _FACT_UNITS.get(name) or field_unit(number[2] or "")
            # A hemisphere's letter, or 1,234 km2, could be misread, and a missing coordinate does less harm.
            is_plain = not number[2] if name in _FACT_UNITS else not re.fullmatch(r"[1-9]\d{0,2},\d{3}", number[1])
            value = float(number[1].replace(",", "."))
            is_possible = abs(value) <= {"lat": 90, "lon": 360}.get(name, abs(value))
            if (
                is_plain
                and is_possible
                and value > -999
                and (name != "area" or unit is None or dimensions(unit) == AREA)
            ):
                facts[name] = xr.Variable("gauge", [value], {"units": unit} if unit else {})
    return facts
