"""Today's forecast as the last reading, plus what each term and each correction adds."""

from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.forecast import Extra, Issued, issue_forecast
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.models.selections import among_all_quantiles
from hydroqr._methods.river.corrections.basic import Correction
from hydroqr._methods.river.explaining import REST, part_names
from hydroqr._methods.river.forecaster import Forecaster

PART, CONTRIBUTION, IS_CORRECTION = "part", "contribution", "is_correction"


@among_all_quantiles
def explain(model: xr.Dataset, ds: xr.Dataset, *, adapt: object, issue_time: Any, screen: object) -> xr.Dataset:
    opened = open_model(model, screen)
    method, name = opened.methods[0], opened.spec.response.variable
    if not isinstance(method, Forecaster):
        raise ValueError(
            "Only the river forecaster is made of parts, and not that of format 1. Fit again with History() among the "
            "terms, or look at this model's surfaces with model.pflqr.plot()."
        )
    if clash := [each for each in (PART, CONTRIBUTION) if each in (name, *ds[name].dims, *ds[name].coords)]:
        raise ValueError(f"The data has a {clash[0]!r}, a name that an explanation needs. Rename it.")
    names = part_names(method.layout)
    extra = Extra({PART: len(names), "quantile": len(method.quantiles)}, _running_totals)
    result, totals = issue_forecast(opened, ds, band="pointwise", adapt=adapt, issue_time=issue_time, extra=extra)

    running = xr.concat([totals[name].isel({PART: slice(-1)}), result[name].expand_dims(PART)], PART)
    contribution = (running - running.shift({PART: 1}, fill_value=0)).transpose(*totals[name].dims)
    units = {key: value for key, value in result[name].attrs.items() if key == "units"}
    contribution.attrs = {"long_name": f"what each part adds to the forecast of {name}"} | units
    gauges = result.coords.get("gauge", xr.DataArray(""))
    links = {
        f"gauge_{term}": gauges.copy(
            data=np.reshape([link.get(label_text(g), "") for g in gauges.values.flat], gauges.shape)
        ).drop_attrs()
        for term, link in opened.links.items()
    }
    corrections = [REST, *(each.kind for each in method.layout.recipe.every(Correction))]
    is_correction = (PART, np.isin(names, corrections), {"long_name": "whether the part corrects the regression"})
    result = result.assign({CONTRIBUTION: contribution, **links})
    result = result.assign_coords({PART: names, IS_CORRECTION: is_correction})
    return result.assign_attrs(
        hydroqr_kind="explanation", title=result.attrs["title"].replace("Forecast", "Explanation", 1)
    )


def _running_totals(issued: Issued) -> Floats:
    """They stay in the unit of the forecast, and so can go through a rating as it does."""
    assert isinstance(issued.method, Forecaster)
    found = issued.method.parts(issued.fitted, issued.record, issued.origin, issued.quantiles)
    parts = [found.get(name, np.zeros_like(issued.quantiles)) for name in part_names(issued.method.layout)]
    return np.concatenate(np.cumsum(parts, axis=0))
