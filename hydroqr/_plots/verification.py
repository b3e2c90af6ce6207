"""Pictures of scores: skill, coverage and reliability."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.verification.issues import LEAD_HOUR, MODEL
from hydroqr._engine.verification.score import FLOW
from hydroqr._plots import canvas
from hydroqr._plots.canvas import WORST_SKILL_SHOWN, Canvas

_RIVAL_DIMS = (MODEL, "method")
_SERIES_DIMS = (*_RIVAL_DIMS, FLOW)
_FLOW_STYLES = {"ordinary": ("ordinary days", canvas.WATER), "high": ("high-flow days", canvas.WARNING)}
CLAIM: dict[str, Any] = {"color": canvas.INK, "linewidth": 1, "linestyle": (0, (4, 3)), "zorder": 1.9}


def skill(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    return _against_target(scores, "skill", ax)


def coverage(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    return _against_target(scores, "coverage", ax)


def reliability(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    scores = needing(scores, "share_below", "share_equal", "n_values")
    shares = scores[["share_below", "share_equal"]]
    if pooled := _time_dim(scores):
        shares = shares.weighted(scores["n_values"]).mean([pooled])
    taus = shares["quantile"].values
    facets = canvas.facets(shares, [dim for dim in shares.dims if dim not in ("quantile", *_SERIES_DIMS)])
    sheet = Canvas(len(facets), ax, (2.7, 2.7))
    legend: dict[str, Artist] = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        (legend["reliable"],) = axes.plot([0, 1], [0, 1], **CLAIM)
        for label, one, style in _series(shares.isel(selection)):
            below, ties = one["share_below"].values, one["share_equal"].values
            # A tie may fall on either side, so each quantile is a range, and the point is its best reading.
            (legend[label],) = axes.plot(taus, np.clip(taus, below, below + ties), markersize=4, **style)
            if (ties > 0.01).any():
                legend["ties"] = axes.vlines(taus, below, below + ties, colors=style["color"], alpha=0.25, lw=4)
        if shares["share_below"].isel(selection).isnull().all():
            canvas.note(axes, "nothing to score")
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        canvas.percent_ticks(axes)
    sheet.label("quantile", "observations below it")
    return sheet.finish(canvas.heading("Reliability of the quantiles", scores), legend, foresight(scores))


def _against_target(scores: xr.Dataset, name: str, ax: Any) -> Figure:
    scores = needing(scores, name)
    values, along = scores[name], _time_dim(scores)
    if name == "skill":
        text = f"Skill over {' or '.join(_texts(scores, 'reference')) or 'persistence'}"
        label, targets, aim = "skill (1 is perfect)", np.zeros(1), "no skill"
    else:
        targets, label, aim = np.unique(scores["nominal_coverage"].values), "observations inside the band", "claimed"
        if np.isnan(targets).all():
            raise ValueError("Coverage needs a band. Fit at least two quantiles.")
        text = f"Coverage of the {' or '.join(map(canvas.percent, targets))} band"

    rows = None if along else next((dim for dim in ("gauge", *values.dims) if _may_be_rows(values, dim)), None)
    facets = canvas.facets(values, [dim for dim in values.dims if dim not in (along, rows, *_SERIES_DIMS)])
    size = (3.4, 2.4) if along else (6.5, 0.5 + 0.24 * max(values.sizes.get(rows, 1), 4))
    sheet = Canvas(len(facets), ax, size, columns=None if along else 2, tight=not along)
    legend: dict[str, Artist] = {}
    for axes, (title, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, title)
        one = values.isel(selection)
        legend |= _lines(axes, one, along) if along else _dots(axes, one, rows)
        for target in targets:
            legend[aim] = (axes.axhline if along else axes.axvline)(target, **CLAIM)
        if one.isnull().all():
            canvas.note(axes, "nothing to score")
        if name == "coverage":
            # Ticks may fall on half percents.
            (axes.yaxis if along else axes.xaxis).set_major_formatter(lambda share, _: canvas.percent(share))
        (axes.set_ylim if along else axes.set_xlim)(_limits(values, targets))
    if along:
        sheet.label(canvas.axis_label(values[along]), label)
        text += " by lead time" if along == LEAD_HOUR else f" by {along}"
    else:
        sheet.label(label)
    return sheet.finish(canvas.heading(text, scores), legend, foresight(scores))


def _may_be_rows(values: xr.DataArray, dim: Hashable) -> bool:
    return dim in values.dims and dim not in _SERIES_DIMS


def _limits(values: xr.DataArray, targets: np.ndarray) -> tuple[float, float]:
    """The same for every panel, so that gauges compare at a glance."""
    shown = np.append(values.values[np.isfinite(values.values)], targets)
    low, high = max(shown.min(), WORST_SKILL_SHOWN), shown.max()
    margin = max(0.06 * (high - low), 0.02)
    return low - margin, high + margin


def _lines(ax: Axes, values: xr.DataArray, along: Hashable) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    x = values[along].values
    for label, one, style in _series(values):
        shown = np.maximum(one.values, WORST_SKILL_SHOWN)
        (legend[label],) = ax.plot(x, shown, markersize=3 if len(x) <= 24 else 0, linewidth=1.4, **style)
        legend |= _mark_off_scale(ax, x[one.values < shown], None, style["color"])
    if x.dtype.kind == "M":
        canvas.time_axis(ax, dated=True)
    else:
        canvas.hour_ticks(ax.xaxis, x)
    return legend


def _dots(ax: Axes, values: xr.DataArray, rows: Hashable | None) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    names = [shorten(str(name), 36) for name in values[rows].values] if rows else [""]
    series = list(_series(values))
    for place, (label, one, style) in enumerate(series):
        y = np.arange(len(names)) + 0.5 * ((place + 0.5) / len(series) - 0.5)
        x = np.atleast_1d(one.values)
        (legend[label],) = ax.plot(np.where(x < WORST_SKILL_SHOWN, np.nan, x), y, linestyle="", markersize=6, **style)
        legend |= _mark_off_scale(ax, None, y[x < WORST_SKILL_SHOWN], style["color"])
    empty = np.atleast_1d(values.isnull().all([dim for dim in values.dims if dim != rows]))
    labels = [f"{name} (no score)" if missing else name for name, missing in zip(names, empty, strict=True)]
    ax.set_yticks(range(len(names)), labels, parse_math=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="x", labeltop=len(names) > 25)
    return legend


def _mark_off_scale(ax: Axes, x: np.ndarray | None, y: np.ndarray | None, colour: str) -> dict[str, Artist]:
    """A score that is off the scale becomes an arrowhead at the edge."""
    places = np.asarray(y if x is None else x)
    if not places.size:
        return {}
    edge = np.full(places.size, WORST_SKILL_SHOWN)
    (marks,) = ax.plot(*((edge, places, "<") if x is None else (places, edge, "v")), color=colour, fillstyle="none")
    return {f"below {WORST_SKILL_SHOWN:g}": marks}


def _series(obj: Any) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """The name, values and style of each method and class of flow."""
    dims = [dim for dim in _SERIES_DIMS if dim in obj.dims]
    rivals = [dim for dim in dims if dim != FLOW]
    labels = {dim: _distinct_labels(obj[dim]) for dim in rivals}
    for count, places in enumerate(np.ndindex(*(obj.sizes[dim] for dim in dims))):
        selection = dict(zip(dims, places, strict=True))
        one, order = obj.isel(selection), count // obj.sizes.get(FLOW, 1)
        parts = [labels[dim][selection[dim]] for dim in rivals]
        name = ", ".join(parts or [str(one[dim].values) for dim in _RIVAL_DIMS if dim in one.coords]) or "forecast"
        style = {
            "color": canvas.SERIES[order % len(canvas.SERIES)],
            "marker": canvas.MARKERS[order % len(canvas.MARKERS)],
        }
        if FLOW in one.coords:
            flow = str(one[FLOW].values)
            days, colour = _FLOW_STYLES.get(flow, (flow, canvas.MUTED))
            if rivals:
                name, style["fillstyle"] = f"{name}, {days}", "none" if flow == "high" else "full"
            else:
                name, style["color"] = days, colour
        yield name, one, style


def _distinct_labels(models: xr.DataArray) -> list[str]:
    """Models of one method are told apart by their inputs, and failing that by their order."""
    names = [str(name) for name in models.values]
    if len(set(names)) < len(names) and "inputs" in models.coords and models["inputs"].ndim:
        names = [
            f"{name}: {shorten(str(inputs), 70)}" for name, inputs in zip(names, models["inputs"].values, strict=True)
        ]
    return [f"{name} ({place + 1})" if names.count(name) > 1 else name for place, name in enumerate(names)]


def _texts(scores: xr.Dataset, name: str) -> list[str]:
    found = np.ravel(scores[name].values).tolist() if name in scores.coords else []
    return [text for text in dict.fromkeys(map(str, found)) if text]


def foresight(scores: xr.Dataset) -> str:
    """The caution for scores that rest on observed weather, which names the models that do."""
    marks = scores.coords.get("perfect_foresight")
    if marks is None or marks.dims != (MODEL,):
        texts = _texts(scores, "perfect_foresight")
        return f"Perfect foresight: {'; '.join(texts)}" if texts else ""
    named = zip(_distinct_labels(scores[MODEL]), marks.values, strict=True)
    return " ".join(f"Perfect foresight in {name}: {mark}." for name, mark in named if mark)


def _time_dim(scores: xr.Dataset) -> Hashable | None:
    candidates = (LEAD_HOUR, scores.attrs.get("hour_dim"), scores.attrs.get("day_dim"))
    return next((dim for dim in candidates if dim in scores.dims), None)


def needing(scores: xr.Dataset, *names: str) -> xr.Dataset:
    if missing := [name for name in names if name not in scores.data_vars]:
        raise ValueError(f"This plot needs the score {missing[0]!r}. Plot the whole Dataset that score returns.")
    return scores[list(names)].compute()
