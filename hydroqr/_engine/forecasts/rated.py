"""What the results of a rated model hold beside the stage, and how a flow is looked up in their rating."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._core.types import Floats
from hydroqr._engine.execution.work import Output
from hydroqr._engine.models.model import describing, written_units
from hydroqr._hydrology.ratings.curve import Rating
from hydroqr._methods.prepared import RATING_TEXT, Report
from hydroqr._methods.river.inputs.rated import Rated
from hydroqr._methods.spec import Spec
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import DEPTH_RATE, FLOW, dimensions

RATING = "rating"


def flows_of(output: str) -> str:
    """The name of the output that holds this one as flow."""
    return f"{output} as flow"


def with_flows(spec: Spec, outputs: Mapping[str, Output]) -> dict[str, Output]:
    """These outputs of the response, and what a rating adds to them."""
    if not spec.recipe.get(Rated):
        return dict(outputs)
    return {**outputs, **{flows_of(name): each for name, each in outputs.items()}, RATING: Output((), RATING_TEXT)}


def reported(report: Report, output: str, values: Floats, taus: Floats | None) -> dict[str, Floats]:
    """(quantile or member, origin, step) values as the response, and as flows where the gauge is rated."""
    return {output: report.response(values, taus)} | ({flows_of(output): report.flows(values)} if report.rating else {})


def rated_variables(
    spec: Spec, arrays: Mapping[str, Any], output: str, dims: tuple[Hashable, ...]
) -> dict[str, xr.Variable]:
    if not (rated := spec.recipe.get(Rated)):
        return {}
    units = written_units(rated.units)
    described = {"long_name": "rows of flow and stage, or nothing where the stage was forecast directly"}
    return {
        rated.flow: xr.Variable(dims, arrays[flows_of(output)], describing("discharge", units)),
        RATING: xr.Variable(
            dims[: arrays[RATING].ndim], arrays[RATING], described | ({"flow_units": units} if units else {})
        ),
    }


def is_flow(units: str | None) -> bool:
    return dimensions(units) in (FLOW, DEPTH_RATE)


def stages_at(flows: xr.DataArray, units: str, ratings: xr.DataArray) -> xr.DataArray:
    """In the forecast's unit, at each gauge. A flow that is NaN needs no rating."""
    if "flow_units" not in ratings.attrs:
        raise ValueError(
            f"The amount is in {units!r}, but the rating states no unit of flow. Give a stage, or state the unit "
            "in the rating's header and fit again."
        )
    flows, texts = xr.broadcast(flows * conversion(units, ratings.attrs["flow_units"])[0], ratings.compute())
    if (unrated := flows.notnull() & (texts == "")).any():
        labels = texts.coords.get("gauge", xr.DataArray("")).broadcast_like(unrated)
        gauges = filter(None, dict.fromkeys(labels.values[unrated.values].tolist()))
        raise ValueError(
            f"A flow cannot be turned into stage at {listing(gauges) or 'this gauge'}, where no rating holds or no "
            "forecast was made. Give the level there as a stage."
        )
    return xr.apply_ufunc(_stage_at, flows, texts, vectorize=True, output_dtypes=[float]).reset_coords(drop=True)


def _stage_at(flow: Floats, text: str) -> float:
    return float(Rating.from_text(text).stage_at(flow)) if text else np.nan
