"""The variables in which a model looks for the weather and for a hydrological model's run."""

from dataclasses import dataclass

import xarray as xr

from hydroqr._engine.models.model_parts import inputs_in_words
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.kinds.simulation import SimulationTerm


@dataclass(frozen=True)
class WeatherInputs:
    """Each is a variable's name, or None where the model reads no such thing."""

    rain: str | None = None
    rain_forecast: str | None = None
    temperature_forecast: str | None = None
    simulation_forecast: str | None = None
    rain_delay: float = 0.0
    """The hours from the issue of a rain forecast until it is published."""
    observed: frozenset[str] = frozenset()
    """Every variable that is read up to the time of issue."""
    in_words: str = ""
    has_parts: bool = False
    """Whether `explain` can take its forecasts apart."""


def weather_inputs(model: xr.Dataset) -> WeatherInputs:
    spec = Spec.from_json(model.attrs["hydroqr_spec"])
    rains, runs = spec.terms_of(RainTerm), spec.terms_of(SimulationTerm)
    rain = next((term.forecast for term in rains if term.forecast), None)
    temperature = next((term.temperature_forecast for term in rains if term.temperature_forecast), None)
    run = next((term.forecast for term in runs if term.forecast), None)
    return WeatherInputs(
        rain=rains[0].source.variable if rains else None,
        rain_forecast=rain.variable if rain else None,
        temperature_forecast=temperature.variable if temperature else None,
        simulation_forecast=run.variable if run else None,
        rain_delay=rain.delay if rain else 0.0,
        observed=frozenset(source.variable for source in spec.sources if source.lag),
        has_parts=spec.is_river,
        in_words=inputs_in_words(spec),
    )
