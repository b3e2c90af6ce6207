"""Choose the picture for a Dataset."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from hydroqr._core.messages import listing
from hydroqr._engine.forecasts.quantile_forecast import Forecast, is_ensemble
from hydroqr._engine.models.model_parts import term_names
from hydroqr._engine.verification.issues import LEAD_HOUR
from hydroqr._engine.verification.score import FLOW, HIGH_FLOW, lead_split, score
from hydroqr._methods.spec import Spec
from hydroqr._plots import (
    comparison,
    curves,
    ensemble_scores,
    exceedance,
    fan,
    guides,
    inference,
    model,
    parts,
    verification,
)

Plot = Callable[..., Figure]


def _scored(draw: Plot, obj: xr.Dataset, observed: Any = None, *, ax: Any = None) -> Figure:
    if observed is None:
        raise ValueError(
            f"This plot scores the forecast, so it needs the observations: plot(ds, kind={draw.__name__!r})."
        )
    by = [FLOW, lead_split(Forecast.read(obj))] if draw is verification.coverage else []
    return draw(score(obj, observed, by, HIGH_FLOW), ax=ax)


_OF_SCORES: dict[str, Plot] = {
    "skill": verification.skill,
    "coverage": verification.coverage,
    "reliability": verification.reliability,
}
_KINDS: dict[str, dict[str, Plot]] = {
    "forecast": {"fan": fan.fan, "floods": fan.floods} | {name: partial(_scored, f) for name, f in _OF_SCORES.items()},
    "ensemble": {"members": fan.members, "fan": fan.fan, "ranks": partial(_scored, ensemble_scores.ranks)},
    "curves": {"curves": curves.curves, "heatmap": curves.heatmap, "hydrograph": curves.hydrograph},
    "model": {
        "beta": model.beta,
        "alpha": model.alpha,
        "slices": inference.slices,
        "difference": inference.difference,
        "criterion": model.criterion,
        "guides": guides.guides,
    },
    "scores": _OF_SCORES
    | {"ranks": ensemble_scores.ranks, "warnings": ensemble_scores.warnings, "roc": ensemble_scores.roc},
    "comparison": {
        "overview": comparison.overview,
        "distribution": comparison.distribution,
        "lead": comparison.over_lead,
        "map": comparison.gauge_map,
    },
    "explanation": {"parts": parts.parts, "fan": fan.fan},
    "exceedance": {"exceedance": exceedance.exceedance},
}


def plot(obj: xr.Dataset | xr.DataArray, kind: str | None, **options: Any) -> Figure:
    subject = _subject(obj)
    kinds = _KINDS[subject]
    given = {name: value for name, value in options.items() if value is not None}
    kind = _natural_kind(obj, subject, given) if kind is None else kind
    if kind not in kinds:
        raise ValueError(f"There is no plot {kind!r} for this {subject} Dataset. Choose from {listing(kinds)}.")
    if isinstance(given.get("observed"), str):
        raise TypeError(f"The first argument of plot is the observations. Write plot(kind={given['observed']!r}).")
    if unused := [name for name in given if name not in inspect.signature(kinds[kind]).parameters]:
        raise ValueError(f"The {kind!r} plot makes no use of {listing(unused)}. Leave it out, or choose another kind.")
    return kinds[kind](obj, **given)


def _subject(obj: xr.Dataset | xr.DataArray) -> str:
    if isinstance(obj, xr.Dataset) and obj.attrs.get("hydroqr_kind") in _KINDS:
        return str(obj.attrs["hydroqr_kind"])
    if isinstance(obj, xr.Dataset) and obj.attrs.get("hydroqr_kind") == "peaks":
        raise ValueError("Peaks have no plot of their own. The plot of the ensemble marks each member's peak.")
    if isinstance(obj, xr.DataArray) and is_ensemble(obj) and "forecast_period" in obj.coords:
        return "ensemble"
    return "forecast" if "quantile" in obj.coords else "curves"


def _natural_kind(obj: xr.Dataset | xr.DataArray, subject: str, given: dict[str, Any]) -> str:
    if subject == "curves" and obj.sizes.get("hour") == 1:
        return "hydrograph"
    if subject == "scores" and "rank" in obj.dims:
        return "ranks"
    if subject == "scores" and {LEAD_HOUR, obj.attrs.get("hour_dim")} & set(obj.dims):
        return "coverage"
    if subject == "model" and isinstance(obj, xr.Dataset) and not term_names(obj):
        return "alpha"
    # A term, or axes that were laid out for the surfaces, ask for those.
    if subject == "model" and not given and Spec.from_json(obj.attrs["hydroqr_spec"]).is_river:
        return "guides"
    return next(iter(_KINDS[subject]))
