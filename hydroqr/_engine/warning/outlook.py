"""What a duty forecaster asks of each gauge: will it pass a warning level, when, and how high will it peak?"""

import numpy as np
import xarray as xr

from hydroqr._engine.forecasts.exceedance import exceedance
from hydroqr._engine.forecasts.peaks import peaks
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, MEMBER, Forecast
from hydroqr._engine.inputs.options import middle_of
from hydroqr._io.cf.writing import local_time

WARNING_LEVEL = "warning_level"
PEAK_RANGE = (0.05, 0.95)
POSSIBLE, LIKELY = 0.1, 0.5
"""The chances of passing a warning level from which a gauge is named, and from which it is marked red."""


def outlook_of(forecast: xr.Dataset, ensemble: xr.Dataset | None, warning_levels: xr.DataArray | None) -> xr.Dataset:
    """Computed, over gauges, with times on the data's clock.

    With an ensemble, ``peak`` and ``peak_time`` are the members' medians, ``peak_low`` and ``peak_high`` their
    `PEAK_RANGE`, and ``chance`` is that of passing each ``threshold`` at any time. Without one they are the highest
    points of the middle, lowest and highest quantiles, and the highest hourly chance, with its ``beyond``.
    ``crossing_time`` is when the chance reaches half of what it comes to.
    """
    quantiles = Forecast.read(forecast)
    result = _of_quantiles(quantiles) if ensemble is None else _of_members(ensemble)
    result["issued"] = quantiles.values["forecast_reference_time"].variable.set_dims(result["peak"].sizes)
    if warning_levels is not None:
        risk = exceedance(forecast if ensemble is None else ensemble, warning_levels).reset_coords(drop=True)
        dims = quantiles.curve_dims
        chances = risk["probability" if ensemble is None else "probability_so_far"]
        result["chance"] = chances.max(dims)
        result["threshold"] = risk["threshold"].broadcast_like(result["chance"])
        result["crossing_time"] = _first_time((chances >= result["chance"] / 2) & (chances > 0), quantiles)
        result["beyond"] = risk["beyond"].min(dims) if ensemble is None else xr.zeros_like(result["chance"])
        result["crossing_time"] = result["crossing_time"].where(result["beyond"] < 1)
    return result.reset_coords(drop=True).transpose(GAUGE, ...).compute()


def chance_text(chance: float, beyond: float, members: int | None) -> str:
    """A chance in words that claim no more than the members or the quantiles can tell."""
    if np.isnan(chance):
        return "–"
    least = max(1 / members, 0.01) if members else 0
    if beyond > 0 or chance < least:
        return f"under {100 * max(chance, least):.3g}%"
    if beyond < 0 or chance > 1 - least:
        return f"over {100 * min(chance, 1 - least):.3g}%"
    return f"{chance:.0%}" if 0.01 <= chance <= 0.99 else f"{chance:.1%}"


def _of_quantiles(forecast: Forecast) -> xr.Dataset:
    values, dims = forecast.values.reset_coords(drop=True), forecast.curve_dims
    places = {"peak": middle_of(forecast.taus), "peak_low": 0, "peak_high": -1}
    result = xr.Dataset({name: values.isel(quantile=place, drop=True).max(dims) for name, place in places.items()})
    middle = values.isel(quantile=places["peak"], drop=True)
    return result.assign(peak_time=_first_time(middle == result["peak"], forecast))


def _of_members(ensemble: xr.Dataset) -> xr.Dataset:
    found = peaks(ensemble)[["peak", "peak_time"]].reset_coords(drop=True).compute()
    heights = found["peak"].quantile([0.5, *PEAK_RANGE], MEMBER, method="hazen", skipna=False)
    names = ["peak", "peak_low", "peak_high"]
    result = xr.Dataset({name: heights.isel(quantile=place, drop=True) for place, name in enumerate(names)})
    times = local_time(found["peak_time"].transpose(GAUGE, MEMBER).variable).values
    return result.assign(peak_time=(GAUGE, np.sort(times, axis=1)[:, (times.shape[1] - 1) // 2]))


def _first_time(holds: xr.DataArray, forecast: Forecast) -> xr.DataArray:
    times = xr.DataArray(forecast.times)
    first = times.values.flat[0]
    seconds = ((times - first) / np.timedelta64(1, "s")).where(holds).min(times.dims).compute()
    return first + seconds.astype("m8[s]")
