"""One model's forecast for today, with all that the products of a run say of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, MEMBER
from hydroqr._engine.models.upgrading import with_flags
from hydroqr._engine.models.weather_inputs import WeatherInputs, weather_inputs
from hydroqr._engine.warning.outlook import outlook_of


@dataclass(frozen=True)
class Briefing:
    forecast: xr.Dataset
    observed: xr.Dataset
    """The data from which the forecast was made."""
    ensemble: xr.Dataset | None = None
    levels: xr.DataArray | None = None
    """Over gauges and warning levels."""
    model: xr.Dataset | None = None

    @cached_property
    def outlook(self) -> xr.Dataset:
        return outlook_of(self.forecast, self.ensemble, self.levels)

    @cached_property
    def inputs(self) -> WeatherInputs:
        return WeatherInputs() if self.model is None else weather_inputs(self.model)

    @cached_property
    def gauges(self) -> list[str]:
        return names_of(self.forecast)

    @cached_property
    def statuses(self) -> list[str]:
        return [str(status) for status in np.atleast_1d(self.forecast[STATUS].values)]

    @cached_property
    def flags(self) -> list[Flag]:
        return [Flag(int(flags)) for flags in np.atleast_1d(with_flags(self.forecast)[FLAGS].values)]

    @property
    def is_lacking(self) -> bool:
        """Whether a gauge has no forecast, lacks some hours of it, or is overdue."""
        return any(flags & (Flag.FAILED | Flag.CUT | Flag.PARTIAL | Flag.OVERDUE) for flags in self.flags)

    @property
    def members(self) -> int | None:
        return None if self.ensemble is None else self.ensemble.sizes[MEMBER]

    @cached_property
    def absent(self) -> list[str]:
        """The model's gauges that the data lacks."""
        if self.model is None or GAUGE not in self.model.coords:
            return []
        present = set(self.gauges)
        return [name for name in names_of(self.model) if name not in present]


def names_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(result[GAUGE].values)]
