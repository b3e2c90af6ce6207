"""One model's forecast for today, with all that the products of a run say of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._engine.forecasts.deadline import now_on
from hydroqr._engine.forecasts.forecast import LAST_READING
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, MEMBER, Forecast
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.models.upgrading import with_flags
from hydroqr._engine.models.weather_inputs import WeatherInputs, weather_inputs
from hydroqr._engine.warning.outlook import WARNING_LEVEL, outlook_of
from hydroqr._engine.warning.readings import latest_readings, runs_past
from hydroqr._engine.warning.standing import Ending, Peak, Standing, WarningLevel

IS_SET, NOT_IN_THE_DATA = "is_set", "gauges_not_in_the_data"
"""A coordinate and an attribute of warning levels."""
INCOMPLETE = Flag.CUT | Flag.PARTIAL | Flag.MISSING_INPUT
_OF_A_LEVEL = ("threshold", "chance", "beyond", "crossing_time")
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Briefing:
    forecast: xr.Dataset
    observed: xr.Dataset
    """The data from which the forecast was made."""
    ensemble: xr.Dataset | None = None
    levels: xr.DataArray | None = None
    """Over gauges and warning levels."""
    model: xr.Dataset | None = None
    moment: np.datetime64 | None = None
    """That of a replay, on the data's clock. No later reading is shown."""
    readings: xr.Dataset | None = None
    """The record on a shorter step than the model's, whose last day's mean may hide a river that is now in flood."""
    screen: object = "auto"
    """As the forecast was given it."""

    @cached_property
    def quantiles(self) -> Forecast:
        return Forecast.read(self.forecast)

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
        return [str(status) for status in self.forecast[STATUS].values]

    @cached_property
    def flags(self) -> list[Flag]:
        return [Flag(int(flags)) for flags in with_flags(self.forecast)[FLAGS].values]

    @property
    def is_lacking(self) -> bool:
        """Whether a gauge has no forecast, lacks some hours or an input of it, or is overdue."""
        return any(flags & (Flag.FAILED | Flag.OVERDUE | INCOMPLETE) for flags in self.flags)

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

    @property
    def network(self) -> dict[str, list[str]]:
        """From a gauge to those upstream that the model reads."""
        network: dict[str, list[str]] = {}
        for links in () if self.model is None else open_model(self.model).links.values():
            for gauge, above in links.items():
                network.setdefault(gauge, []).append(above)
        return network

    @cached_property
    def presents(self) -> np.ndarray:
        """For each gauge, the step after which its horizon starts. Where it has stopped, its inputs tell that."""
        issued = self.outlook["issued"].values
        if self.model is None or not any(flags & Flag.STALE for flags in self.flags):
            return issued
        horizon = np.timedelta64(int(self.model["lead_day"].max()) if "lead_day" in self.model.coords else 1, "D")
        return np.maximum(issued, np.array([ending.time for ending in self._endings]) - horizon)

    @cached_property
    def replayed(self) -> np.datetime64 | None:
        """The moment of a replay, which is also told by readings that run on past the forecast's start."""
        made = np.flatnonzero(~np.isnat(self.presents) & self.outlook["peak"].notnull().values)
        if self.moment is not None or not len(made):
            return self.moment
        newest, step = self.presents[made].max(), np.timedelta64(round(3600 * self.quantiles.step_hours), "s")
        return np.datetime64(newest) if runs_past(self._record[made], newest + step) else None

    @cached_property
    def now(self) -> np.datetime64:
        return now_on(self.forecast.attrs.get("clock", "")) if self.replayed is None else self.replayed

    @cached_property
    def standings(self) -> list[Standing]:
        return list(self._standings())

    def fact(self, *names: str) -> np.ndarray | None:
        """Each gauge's value of the first of these coordinates that the forecast or the data has."""
        for source in (self.forecast, self.observed):
            for name in names:
                if name in source.coords and source[name].dims == (GAUGE,):
                    return pd.Series(source[name].values, names_of(source)).reindex(self.gauges).to_numpy()
        return None

    @cached_property
    def _record(self) -> xr.DataArray:
        record = self.quantiles.observations(self.observed if self.readings is None else self.readings)
        record = record if GAUGE in record.dims else record.expand_dims(GAUGE)
        return record.transpose(GAUGE, *self.quantiles.curve_dims)

    @cached_property
    def _endings(self) -> list[Ending]:
        forecast = self.quantiles
        middles = forecast.values.isel(quantile=middle_of(forecast.taus)).transpose(GAUGE, *forecast.curve_dims)
        times = forecast.times.values.ravel()
        return [Ending.of(times, middle.ravel(), forecast.step_hours) for middle in middles.values]

    def _standings(self) -> Iterator[Standing]:
        found = {str(name): values.values for name, values in self.outlook.items()}
        names, step = self.fact("name", "station_name"), 24 / self._record.shape[2]
        is_screened = LAST_READING in self.forecast and step == self.quantiles.step_hours
        trusted = self.forecast[LAST_READING].values if is_screened else np.full(len(self.gauges), np.nan)
        for place, readings in enumerate(latest_readings(self._record, self.replayed)):
            screened = self.flags[place] & Flag.DOUBTED and not np.isnan(trusted[place])
            levels, unknown = self._levels_at(place, found)
            yield Standing(
                gauge=self.gauges[place],
                name=names[place] if names is not None and isinstance(names[place], str) else "",
                status=self.statuses[place],
                flags=self.flags[place],
                readings=readings,
                trusted=readings.latest_of(trusted[place]) if screened else readings.last,
                hours_old=float((self.now - readings.last.time) / _HOUR) - step,
                step_hours=step,
                now=self.now,
                present=self.presents[place],
                peak=Peak(*(found[name][place] for name in ("peak", "peak_low", "peak_high", "peak_time"))),
                ending=self._endings[place],
                is_foreseen="perfect_foresight" in self.forecast.attrs,
                levels=levels,
                unknown_levels=unknown,
            )

    @cached_property
    def _unknown_levels(self) -> np.ndarray:
        """(gauge, warning level): those that were set, and have no height."""
        heights = self.outlook["threshold"]
        if self.levels is None or IS_SET not in self.levels.coords:
            return np.zeros(heights.shape, bool)
        is_set = self.quantiles.threshold(self.levels[IS_SET].reset_coords(drop=True).astype(float))
        return (heights.isnull().variable & (is_set.variable > 0)).values

    def _levels_at(self, place: int, found: dict[str, np.ndarray]) -> tuple[list[WarningLevel], list[str]]:
        if self.levels is None:
            return [], []
        names = [str(name) for name in self.outlook[WARNING_LEVEL].values]
        levels = [
            WarningLevel(name, value, chance, beyond, time, self.members)
            for name, value, chance, beyond, time in zip(
                names, *(found[key][place] for key in _OF_A_LEVEL), strict=True
            )
        ]
        unknown = [name for name, is_lost in zip(names, self._unknown_levels[place], strict=True) if is_lost]
        return sorted((level for level in levels if not np.isnan(level.value)), key=lambda level: level.value), unknown


def unaccounted_for(briefings: Sequence[Briefing]) -> list[str]:
    """The gauges that have a model or warning levels, and are not in the data."""
    present = {gauge for briefing in briefings for gauge in briefing.gauges}
    expected = [gauge for briefing in briefings for gauge in briefing.absent]
    for levels in (briefing.levels for briefing in briefings if briefing.levels is not None):
        expected += np.atleast_1d(levels.attrs.get(NOT_IN_THE_DATA, [])).tolist()
    return [gauge for gauge in dict.fromkeys(expected) if gauge not in present]


def names_of(result: xr.Dataset | xr.DataArray) -> list[str]:
    return [label_text(name) for name in np.atleast_1d(result[GAUGE].values)]
