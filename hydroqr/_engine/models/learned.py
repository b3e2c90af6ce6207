"""What the river forecaster learned of a gauge, in a hydrologist's terms."""

from contextlib import suppress

import numpy as np
import xarray as xr

from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.inputs.units import mm_per_hour
from hydroqr._engine.models.opening import OpenModel
from hydroqr._hydrology.runoff import PARAMETERS, SNOW_PARAMETERS
from hydroqr._methods.river.forecaster import Forecaster
from hydroqr._methods.river.inputs.rated import ORIGIN
from hydroqr._methods.river.recipe import layout_of
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.record import Source
from hydroqr._terms.term import Facts
from hydroqr._terms.windows import HOURS_PER_DAY

LEAD = "lead"
MOST_HOURS = 72
"""A longer horizon is counted in days."""
NO_WEIGHT = 0.005
"""A guide that never weighs this much is not shown."""
DEPTHS = {"soil_capacity": "mm", "evaporation": "mm d-1", "melt_rate": "mm K-1 d-1"}
"""The runoff model's parameters that are multiples of the mean rain, and their units once that is in mm a day."""


def river_facts(gauge: xr.Dataset, spec: Spec) -> Facts:
    """Of one gauge's model."""
    gauge = gauge.isel(lead_day=0, missing_dims="ignore")
    facts: Facts = {
        f"recession time at {flow} flow (h)": float(gauge["recession_time"].sel(flow_class=flow))
        for flow in gauge["flow_class"].values
    }
    learned = {str(name): values.values for name, values in gauge.data_vars.items()}
    for term in layout_of(spec).terms:
        facts |= term.facts(learned)
        if term.archive:
            facts[f"archive of {term.name} (d)"] = float(gauge[f"archive_days_{term.name}"])
    if ORIGIN in gauge:
        facts["rating"] = str(gauge[ORIGIN].item())
        facts["highest stage rated"] = float(gauge["rating"].sel(rating_column="stage").max())
    if spec.options.screen:
        facts["readings doubted"] = float(gauge["readings_doubted"])
    return facts


def runoff_facts(gauge: xr.Dataset, rain: Source) -> Facts:
    """The parameters of one gauge's runoff model, as depths where the rain has units."""
    values = gauge[f"runoff_{rain.name}"]
    daily = _mm_a_day(gauge, rain)
    facts: Facts = {} if daily is None else {"mean rain (mm d-1)": daily}
    for name, value in zip(values[values.dims[0]].values.tolist(), values.values.tolist(), strict=True):
        units = (PARAMETERS | SNOW_PARAMETERS)[name].units
        if name in DEPTHS and daily is None:
            units = "× mean rain" if units == "1" else f"{units} × mean rain"
        elif name in DEPTHS:
            units, value = DEPTHS[name], value * daily
        facts[name if units == "1" else f"{name} ({units})"] = value
    return facts


def _mm_a_day(gauge: xr.Dataset, rain: Source) -> float | None:
    mean = float(gauge[f"climate_{rain.name}"].sel(climate="rain"))
    with suppress(ValueError):
        if rain.units:
            return mean * HOURS_PER_DAY * float(mm_per_hour(rain.units, HOURS_PER_DAY / rain.points))
    return None


def over_horizon(values: xr.DataArray, spec: Spec) -> xr.DataArray:
    """With its lead days and hours joined into one `LEAD`. Lead days that were selected away are NaN."""
    days = np.atleast_1d(values["lead_day"].values) if spec.options.horizon > 1 else np.array([1])
    span, hour = np.arange(days.min(), days.max() + 1), str(spec.response.dim)
    values = values.drop_vars(["lead_day", hour], errors="ignore")
    values = values if "lead_day" in values.dims else values.expand_dims("lead_day")
    values = values.assign_coords(lead_day=days).reindex(lead_day=span).drop_vars("lead_day")
    joined = values.stack({LEAD: ("lead_day", hour)}, create_index=False)
    steps = (span[0] - 1) * spec.response.points + np.arange(1, joined.sizes[LEAD] + 1)
    hours = steps * HOURS_PER_DAY / spec.response.points
    leads, units = (hours / HOURS_PER_DAY, "d") if hours[-1] > MOST_HOURS or spec.response.points == 1 else (hours, "h")
    return joined.assign_coords({LEAD: (LEAD, leads, {"long_name": "time ahead", "units": units})})


def guide_weights(gauge: xr.Dataset, model: OpenModel) -> dict[str, xr.DataArray]:
    """By family, one gauge's (guide, `LEAD`) weights at the quantile nearest the median, the heaviest guide first."""
    method = model.methods[0]
    assert isinstance(method, Forecaster)
    if "quantile" in gauge.dims:
        gauge = gauge.isel(quantile=middle_of(gauge["quantile"].values))
    families = {
        surface.name: over_horizon(gauge[f"beta_{surface.name}"], model.spec).rename({surface.dim: "guide"})
        for surface in method.layout.surfaces
        if surface.concurrent and surface.axis and surface.axis.meanings
    }
    if method.archived:
        horizon, leads = method.layout.horizon, next(iter(families.values()))[LEAD]
        first = (int(model.lead_days.min()) - 1) * horizon.points
        basis = xr.DataArray(horizon.basis(horizon.leads[first : first + leads.size]), dims=(LEAD, "spline"))
        curves = gauge["archive_coefficients"] @ basis
        for term in method.archived:
            guides = list(term.archive_guides)
            own = curves.sel(archive_feature=[f"{term.name}:{guide}" for guide in guides])
            own = own.rename(archive_feature="guide").assign_coords({"guide": guides, LEAD: leads.variable})
            families[f"{term.name}_archive"] = own
    return {
        name: weights.transpose("guide", LEAD).sortby(-abs(weights).fillna(0).sum(LEAD))
        for name, weights in families.items()
    }


def assumptions(spec: Spec) -> list[str]:
    """Where the bands leave out the error of a weather forecast."""
    observed, found = {term.variable for term in spec.sources if term.lag}, []
    temperatures = [rain.temperature_forecast for rain in spec.terms_of(RainTerm)]
    for term in spec.sources:
        if term.lag or term.archive or term in temperatures:
            continue
        if term.variable not in observed:
            found.append(
                f"the bands take {term.variable!r} ahead to be as good as it was in training. If it was then "
                "observed, or run on observed weather, they assume perfect foresight and are too narrow"
            )
        else:
            what = "perfect rain" if term.rain_hours else "perfect foresight"
            found.append(
                f"the bands assume {what}: {term.variable!r} ahead was known exactly in training, so they are too "
                "narrow for a real forecast. Give an archive of past forecasts to Rain or Simulation"
            )
    return found
