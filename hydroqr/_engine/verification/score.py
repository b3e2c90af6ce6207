"""Score a forecast against observations, one gauge at a time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import MEMBER, Forecast
from hydroqr._engine.verification import measures
from hydroqr._engine.verification.cases import Cases, over_cases
from hydroqr._engine.verification.ensemble_score import score_hydrographs
from hydroqr._engine.verification.events import WARN_AT, score_events
from hydroqr._engine.verification.issues import LEAD_HOUR, MODEL, NO_SHARED_CASE
from hydroqr._engine.verification.layouts import as_forecast, as_observed
from hydroqr._engine.verification.measures import COLUMN, RANK, Columns
from hydroqr._engine.verification.reference import Reference
from hydroqr._engine.verification.splits import FLOW, GROUP, HIGH_FLOW, Grouping, Splits, checked_splits, shares_leads
from hydroqr._methods.spec import Options

__all__ = ["FLOW", "HIGH_FLOW", "band_coords", "lead_split", "provenance", "score"]

PROVENANCE = {
    "inputs": "what the forecast was made from",
    "perfect_foresight": "observations that stood in for a forecast of them, if any",
}


def score(
    obj: xr.Dataset | xr.DataArray,
    observed: xr.Dataset | xr.DataArray,
    by: str | Sequence[str],
    high_flow: float,
    threshold: Any = None,
    warn_at: float = WARN_AT,
    reference: Any = "auto",
) -> xr.Dataset:
    observed = as_observed(observed)
    forecast = as_forecast(obj, observed)
    splits = checked_splits(forecast, by, high_flow)
    record = forecast.observations(observed)
    rival, others = Reference.of(reference, forecast, observed, None if forecast.is_ensemble else forecast.taus)
    result = _score_values(forecast, others, rival, record, splits, high_flow)
    if others and not result["skill"].chunks and result["n_values"].any() and not result["n_values_skill"].any():
        raise ValueError(f"The forecast and its reference {NO_SHARED_CASE}")
    parts = [score_hydrographs(forecast, record, splits)] if forecast.is_ensemble else []
    parts += [] if threshold is None else [score_events(forecast, record, splits, threshold, warn_at)]
    for part in parts:
        result = result.merge(part, compat="override", join="exact")

    labels: dict[Hashable, xr.Variable] = {
        "reference": xr.Variable((), rival.name, {"long_name": "what skill is measured against"})
    }
    if "method" in forecast.attrs and "method" not in {*result.coords, *result.dims}:
        labels[MODEL] = xr.Variable((), str(forecast.attrs["method"]))
    # Joined scores keep only the first one's attributes, so each says what it is in coordinates too.
    labels |= provenance([forecast]).isel({MODEL: 0}).variables
    result = result.assign_coords(
        {name: each for name, each in labels.items() if name not in {*result.coords, *result.dims}}
    )
    result.attrs = {"hydroqr_kind": "scores", "hour_dim": forecast.hour_dim, "day_dim": forecast.day_dim}
    kept = ("title", "response", *PROVENANCE)
    return result.assign_attrs({key: forecast.attrs[key] for key in kept if key in forecast.attrs})


def provenance(forecasts: Sequence[Forecast]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (MODEL, [str(each.attrs.get(name, "")) for each in forecasts], {"long_name": meaning})
            for name, meaning in PROVENANCE.items()
        }
    )


def band_coords(forecast: Forecast, result: xr.Dataset, taus: Floats) -> dict[Any, Any]:
    """The forecast's coordinates that still apply to its scores, and the coverage that its band claims."""
    coords = {name: c.variable for name, c in forecast.values.coords.items() if set(c.dims) <= set(result.dims)}
    nominal = round(float(np.ptp(taus)), 12) or np.nan
    return coords | {"nominal_coverage": ((), nominal, {"long_name": "coverage that the outermost quantiles claim"})}


def lead_split(forecast: Forecast) -> str:
    """The lead hour where all days and gauges share their lead times, and otherwise the hour."""
    return LEAD_HOUR if shares_leads(forecast) else forecast.hour_dim


def _score_values(
    forecast: Forecast,
    others: dict[str, Forecast],
    reference: Reference,
    record: xr.DataArray,
    by: set[str],
    high_flow: float,
) -> xr.Dataset:
    splits = Splits.of(forecast, record, by, high_flow)
    taus = np.array(Options.quantiles) if forecast.is_ensemble else forecast.taus
    wanted = measures.of_skill(reference) | measures.OF_QUANTILES | measures.BY_QUANTILE
    wanted |= measures.OF_WHOLE_CURVES if splits.grouping.whole_curves else {}
    wanted |= measures.OF_MEMBERS if forecast.is_ensemble else {}
    columns = Columns(wanted, {"quantile": len(taus), RANK: forecast.values.sizes.get(MEMBER, 0) + 1})
    scorer = _Scorer(taus, forecast.is_ensemble, reference, splits.grouping, columns)
    sizes = {GROUP: splits.grouping.count, COLUMN: sum(columns.widths)}
    packed = over_cases(scorer, sizes, {"the forecast": forecast, **others}, record, by, splits.places)
    result = columns.unpacked(splits.unstacked(packed), forecast.units)
    if forecast.is_ensemble:
        ranks = (RANK, np.arange(1, result.sizes[RANK] + 1), {"long_name": "rank of the observation, from the lowest"})
        result = result.assign_coords({"quantile": taus, RANK: ranks})
    return result.assign_coords(band_coords(forecast, result, taus))


@dataclass(frozen=True)
class _Scorer:
    taus: Floats
    is_ensemble: bool
    reference: Reference
    grouping: Grouping
    columns: Columns

    def __call__(self, cases: Cases, places: Ints) -> Floats:
        if (places < 0).any():
            cases, places = cases.of(places >= 0), places[places >= 0]
        groups, ours, observed = self.grouping.of(cases, places), cases.forecasts[0], cases.observed
        found = measures.quantile_scores(cases, ours.at(self.taus), self.taus, groups)
        if self.is_ensemble:
            found |= measures.member_scores(ours.values, observed, groups)
        rival = self.reference
        theirs, found[f"{rival.baseline}_in_sample"] = rival.forecast(cases)
        own, other = (measures.losses(each, observed, rival.taus, exact=rival.as_members) for each in (ours, theirs))
        return self.columns.packed(found | measures.skill_scores(own, other, groups), groups.count)
