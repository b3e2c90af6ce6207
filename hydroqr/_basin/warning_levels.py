"""A gauge's warning levels, from the basin file."""

import re
from collections.abc import Callable, Sequence

import xarray as xr

from hydroqr._basin.inputs.sources import Sources
from hydroqr._engine.warning.briefing import IS_SET
from hydroqr._engine.warning.levels import WarningLevels


def warning_levels(
    sources: Sources, gauge: str, like: xr.Dataset, record: Callable[[], xr.Dataset]
) -> xr.DataArray | None:
    """In the units of the forecast ``like``. A return period is reckoned from the ``record``.

    Levels may need a rating that today's data cannot give. That is noted among the faults, and stops no other gauge.
    """
    plan = sources.plan
    if not (stated := plan.gauges[gauge].warning_levels):
        return None
    location = plan.location(gauge, "warning_levels")
    # Gauges may be converted to a shared unit, so a bare number could be in either.
    if units := like[like.attrs["response"]].attrs.get("units"):
        for name, text in stated.items():
            if re.fullmatch(r"[-+\d.,]+", text):
                raise plan.document.error((*location, name), f"{name}: give it a unit, as in {text} {units}.")
    try:
        table = WarningLevels.from_mapping({gauge: stated}, plan.document.where(location))
        return table.of(record().sel(gauge=[gauge]), like)
    except ValueError as error:
        sources.faults[f"the warning levels of {gauge} cannot be used: {str(error).rstrip('.')}"] = None
        return None


def joined_levels(levels: Sequence[xr.DataArray | None], gauges: list[str]) -> xr.DataArray | None:
    """Over these gauges, from those of the single gauges that have any."""
    if not (stated := [each for each in levels if each is not None]):
        return None
    unset = {IS_SET: False}
    return xr.concat(stated, "gauge", join="outer", fill_value=unset).reindex(gauge=gauges, fill_value=unset)
