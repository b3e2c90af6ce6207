"""The variables in which a model looks for the weather and for a hydrological model's run."""

from dataclasses import dataclass

import xarray as xr

from hydroqr._engine.models.model_parts import inputs_in_words
from hydroqr._methods.spec import Spec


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


def weather_inputs(model: xr.Dataset) -> WeatherInputs:
    spec = Spec.from_json(model.attrs["hydroqr_spec"])
    roles = {source.name: source.role for source in spec.terms}
    ahead = {(source.role, roles.get(source.of or "")): source for source in spec.terms if source.lag == 0}
    rain, temperature = ahead.get(("forecast", "rain")), ahead.get(("temperature forecast", "rain"))
    run = ahead.get(("forecast", "simulation")) or ahead.get(("simulation", None))
    return WeatherInputs(
        rain=next((source.variable for source in spec.terms if source.role == "rain"), None),
        rain_forecast=rain.variable if rain else None,
        temperature_forecast=temperature.variable if temperature else None,
        simulation_forecast=run.variable if run else None,
        rain_delay=rain.delay if rain else 0.0,
        observed=frozenset(source.variable for source in spec.terms if source.lag),
        in_words=inputs_in_words(spec),
    )
