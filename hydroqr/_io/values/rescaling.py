"""Curves to another unit, through the catchment area where one is a depth and the other a flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroqr._core.messages import listing
from hydroqr._core.types import Floats
from hydroqr._io.records import RawRecord
from hydroqr._units.conversion import conversion, magnitude_in
from hydroqr._units.spelling import AREA, DEPTH_RATE, FLOW, dimensions


def stated_areas(area: Any, gauges: list[str]) -> Floats:
    """The ``area=`` option as km2 for each gauge, NaN where it gives none."""
    if isinstance(area, Mapping):
        area = {str(gauge): value for gauge, value in area.items()}
        if unknown := sorted(area.keys() - set(gauges)):
            raise ValueError(f"area= names {listing(unknown)}, but the gauges are {listing(gauges)}.")
    elif len(gauges) == 1:
        area = {gauges[0]: area}
    else:
        raise ValueError(
            f"There are {len(gauges)} gauges, so area= must map each id, such as {gauges[0]!r}, to an area."
        )
    km2 = {gauge: magnitude_in(value, "km2") for gauge, value in area.items()}
    if not all(0 < value < np.inf for value in km2.values()):
        raise ValueError(f"area= must be positive, such as '10.6 km2', not {listing(area.values())}.")
    return np.array([km2.get(gauge, np.nan) for gauge in gauges])


def rescale(
    values: Any,
    record: RawRecord,
    unit: str | None,
    target: str,
    summed: bool,
    seconds: Any,
    gauges: list[str],
    areas: Mapping[str, float],
) -> Any:
    """Convert values over (gauge, ...) from `unit` to `target`. `seconds` is the length of their steps; `areas` km2."""
    subject = f"{record.source}: {record.name!r}"
    if unit is None:
        raise ValueError(
            f"{record.source} gives no unit for {record.name!r}, so it cannot be converted. State it with units=."
        )
    if unit == target:
        return values
    # An amount per step and a rate are the same thing, once the step is known.
    old, new = unit, target
    if summed and dimensions(target) in (DEPTH_RATE, FLOW):
        old, values = f"({unit})/s", values / seconds
    elif dimensions(unit) in (DEPTH_RATE, FLOW) and target in ("mm", "in") and record.kind is not None:
        new, values = f"({target})/s", values * seconds

    if {dimensions(old), dimensions(new)} != {DEPTH_RATE, FLOW}:
        try:
            factor, offset = conversion(old, new)
        except ValueError as error:
            raise ValueError(f"{subject} at {listing(gauges, 3)}: {error}") from None
        return values * factor + offset

    area = np.array([areas.get(gauge, np.nan) for gauge in gauges]).reshape(-1, *[1] * (values.ndim - 1))
    if lacking := [gauge for gauge in gauges if not areas.get(gauge, 0) > 0]:
        raise ValueError(
            f"{record.source}: converting {record.name!r} from {unit!r} to {target!r} needs the catchment area of "
            f"{listing(lacking)}. Pass it as in area={{{lacking[0]!r}: '10.6 km2'}}."
        )
    if dimensions(old) == DEPTH_RATE:
        return values * (area * conversion(f"({old}) km2", new)[0])
    return values * (conversion(f"({old})/km2", new)[0] / area)


def areas_in(coords: Mapping[str, Any], gauges: list[str]) -> dict[str, float]:
    """Catchment areas in km2, from the coordinate ``area`` or the only other one that is an area."""
    found = {name: coord for name, coord in coords.items() if dimensions(coord.attrs.get("units")) == AREA}
    if "area" not in found and len(found) != 1:
        return {}
    coord = found.get("area", next(iter(found.values())))
    return dict(zip(gauges, coord.values * conversion(coord.attrs["units"], "km2")[0], strict=True))
