"""What is known of each gauge, from the records themselves and from any list of gauges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing, warn
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents, RawRecord
from hydroqr._io.values.attributes import common_attrs
from hydroqr._io.values.rescaling import areas_in, stated_areas
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import dimensions

# Programs know these facts by either name.
_FULL_NAMES = {"lat": "latitude", "lon": "longitude", "station_name": "name"}
Facts = tuple[list[str], dict[str, xr.Variable]]


def gather_coords(
    records: Sequence[RawRecord], sources: Sequence[Contents], gauges: list[str], options: ReadOptions
) -> dict[str, xr.Variable]:
    """Coordinates over `gauges`. A list's word comes before a record's, and the caller's before both."""
    found = [(record.gauges, record.gauge_coords) for record in records]
    found += [facts for source in sources for facts in _listed(source, gauges)]
    values: dict[str, dict[str, Any]] = {}
    attrs: dict[str, dict[str, Any]] = {}
    for ids, facts in found:
        for name, coord in ({full: facts[name] for name, full in _FULL_NAMES.items() if name in facts} | facts).items():
            first_attrs = attrs.setdefault(name, common_attrs([coord.attrs]))
            data, unit, first_unit = coord.values, coord.attrs.get("units"), first_attrs.get("units")
            if dimensions(unit) and dimensions(unit) == dimensions(first_unit):
                data = data * conversion(unit, first_unit)[0]
            values.setdefault(name, {}).update(zip(ids, data, strict=True))

    coords = {}
    for name, known in values.items():
        example = np.asarray(next(iter(known.values())))
        blank = {"U": "", "M": np.datetime64("NaT", "ns")}.get(example.dtype.kind, np.nan)
        coords[name] = xr.Variable("gauge", np.array([known.get(gauge, blank) for gauge in gauges]), attrs[name])
    if options.area is not None:
        stated, own = stated_areas(options.area, gauges), areas_in(coords, gauges)
        area = np.where(np.isnan(stated), [own.get(gauge, np.nan) for gauge in gauges], stated)
        coords["area"] = xr.Variable("gauge", area, {"long_name": "catchment area", "units": "km2"})
    return coords


def _listed(source: Contents, gauges: list[str]) -> list[Facts]:
    """A list that has been through a spreadsheet may have lost its ids' leading zeros."""
    bare = {gauge.lstrip("0"): facts for gauge, facts in source.listed.items()}
    found = [([gauge], facts) for gauge in gauges if (facts := source.listed.get(gauge) or bare.get(gauge.lstrip("0")))]
    if source.listed and not found:
        warn(
            f"{source.source} lists the gauges {listing(source.listed, 3)}, but the readings are of "
            f"{listing(gauges, 3)}. Give both the same ids, as with a mapping from each id to its files."
        )
    return found
