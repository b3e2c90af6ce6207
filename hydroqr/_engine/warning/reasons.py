"""What makes the forecast of a gauge at risk, in the few parts that a reader can take in."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.explain import CONTRIBUTION, IS_CORRECTION, PART, explain
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, Forecast
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.standing import Standing
from hydroqr._methods.river.explaining import LAST_READING

CORRECTIONS = "corrections"
MOST_REASONS = 4
LEAST_SHARE = 0.05
"""Of all that the parts add and take away. A smaller part is not named."""


@dataclass(frozen=True)
class Reasons:
    """One point of a forecast as the last reading plus its parts."""

    tau: float
    time: np.datetime64
    start: float
    value: float
    parts: dict[str, float]
    """The largest first. With ``start`` they add up to ``value``."""


def named_parts(explanation: xr.Dataset, names: Mapping[str, str]) -> dict[str, xr.DataArray]:
    """Of one gauge, with the corrections as one part, and each upstream gauge under its id or its name in ``names``."""
    parts: dict[str, xr.DataArray] = {}
    for part, is_correction in zip(explanation[PART].values.tolist(), explanation[IS_CORRECTION].values, strict=True):
        label = CORRECTIONS if is_correction else part.replace("_", " ")
        if f"gauge_{part}" in explanation:
            if not (above := str(explanation[f"gauge_{part}"].item())):
                continue
            label = f"{names.get(above, above)} upstream"
        parts[label] = parts.get(label, 0) + explanation[CONTRIBUTION].sel({PART: part}, drop=True)
    return parts


def reasons_at(briefing: Briefing, gauge: Standing, names: Mapping[str, str]) -> Reasons | None:
    """None where the model has no parts, or does not give this forecast from this data."""
    if briefing.model is None or not briefing.inputs.has_parts or gauge.failed:
        return None
    shown = briefing.quantiles.values.isel({GAUGE: briefing.gauges.index(gauge.gauge)})
    model = briefing.model.sel({GAUGE: shown[GAUGE].item()}) if GAUGE in briefing.model.dims else briefing.model
    try:
        # The forecast has already said all that there is to say of these inputs.
        with warnings.catch_warnings(action="ignore"):
            found = explain(
                model, briefing.observed, adapt="auto", issue_time=briefing.replayed, screen=briefing.screen
            )
            found = found.squeeze([GAUGE] if GAUGE in found.dims else []).compute()
    except ValueError:
        return None
    forecast = Forecast.read(found)
    dims = ["quantile", *forecast.curve_dims]
    values = forecast.values.transpose(*dims).values.reshape(len(forecast.taus), -1)
    if np.isnan(values).all():
        return None
    place, step = _telling_point(values, forecast.taus, gauge)
    point = dict(zip(dims, (place, *divmod(step, forecast.values.sizes[dims[2]])), strict=True))
    if not np.isclose(values[place, step], shown.reindex_like(forecast.values).isel(point), rtol=1e-3):
        return None
    parts = {name: float(part.isel(point)) for name, part in named_parts(found, names).items()}
    start, time = parts.pop(LAST_READING), forecast.times.values.ravel()[step]
    return Reasons(float(forecast.taus[place]), time, start, float(values[place, step]), _largest(parts))


def _telling_point(values: Floats, taus: Floats, gauge: Standing) -> tuple[int, int]:
    """The top of the lowest quantile, from the middle up, that reaches the next level in danger.

    With none in danger it is the top of the middle quantile, or the end of one that only falls.
    """
    place, known = middle_of(taus), np.flatnonzero(np.isfinite(values).all(axis=0))
    if gauge.threatened:
        reaching = np.flatnonzero(values[place:, known].max(axis=1) > gauge.threatened[0].value)
        place = place + int(reaching[0]) if len(reaching) else len(taus) - 1
    top = known[values[place, known].argmax()]
    return place, int(top if gauge.threatened or values[place, top] > gauge.trusted.value else known[-1])


def _largest(parts: dict[str, float]) -> dict[str, float]:
    least = LEAST_SHARE * sum(map(abs, parts.values()))
    named = [name for name in sorted(parts, key=lambda name: -abs(parts[name])) if abs(parts[name]) > least]
    largest = {name: parts[name] for name in named[:MOST_REASONS]}
    return largest | {"the rest": sum(parts.values()) - sum(largest.values())}
