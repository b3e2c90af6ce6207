"""Pictures of a comparison: skill across the gauges, over the lead, and on a map."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hydroqr._core.messages import counted
from hydroqr._core.scores import quantiles_of
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, LEAD_DAY
from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.verification.compare import RIVAL
from hydroqr._engine.verification.issues import LEAD_HOUR, MODEL
from hydroqr._engine.verification.splits import FLOW, SEASON, YEAR
from hydroqr._plots import canvas
from hydroqr._plots.canvas import WORST_SKILL_SHOWN, Canvas
from hydroqr._plots.verification import CLAIM, foresight, needing

MANY_GAUGES = 8
"""Fewer have no distribution to speak of, and are drawn one by one."""
LEADS_SHOWN = 3
_QUARTILES = np.array([0.25, 0.5, 0.75])
_PLACE = ("longitude", "latitude")

Legend = dict[str, Artist]


def overview(comparison: xr.Dataset, *, ax: Any = None) -> Figure:
    """Each of the other pictures that applies. Those of one lead show the first."""
    result = _whole(comparison)
    lead = _lead_dim(result)
    if result.sizes[GAUGE] < MANY_GAUGES:
        return (over_lead if lead else distribution)(comparison, ax=ax)
    if _split_dims(result, lead):
        return distribution(comparison, ax=ax)
    pairs = _pairs(result)[:1] if _located(result).any() else []
    sheet = Canvas(1 + bool(lead) + len(pairs), ax, (4.4, 3.5))
    first, name = (result.isel({lead: 0}), _lead_name(result, lead, 0)) if lead else (result, "")
    canvas.title(sheet.axes[0], "Across the gauges", name)
    legend = _draw_distribution(sheet.axes[0], first)
    if lead:
        canvas.title(sheet.axes[1], "Over the lead")
        legend |= _draw_over_lead(sheet.axes[1], result, lead)
    for pair in pairs:
        canvas.title(sheet.axes[-1], "On the map", name)
        legend |= _draw_map(sheet.axes[-1], first, *pair, _colour_limit(first, pairs))
    return _finish(sheet, f"Forecasts compared at {_gauges_scored(result)}", result, legend)


def distribution(comparison: xr.Dataset, *, ax: Any = None) -> Figure:
    result = _at_few_leads(_whole(comparison))
    facets, few = canvas.facets(result, _split_dims(result)), result.sizes[GAUGE] < MANY_GAUGES
    sheet = Canvas(len(facets), ax, (3.8, 3.0))
    legend: Legend = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        legend |= (_draw_gauges if few else _draw_distribution)(axes, result.isel(selection))
        axes.set_xlim(_limits(result[["skill", "skill_lower", "skill_upper"] if few else ["skill"]]))
    return _finish(sheet, f"Skill at {_gauges_scored(result)}", result, legend)


def over_lead(comparison: xr.Dataset, *, ax: Any = None) -> Figure:
    result = _whole(comparison)
    if not (lead := _lead_dim(result)):
        raise ValueError("This plot needs several leads. Forecast more days ahead, or compare with by='lead_hour'.")
    apart = [GAUGE] if result.sizes[GAUGE] < MANY_GAUGES else []
    facets = canvas.facets(result, [*apart, *_split_dims(result, lead)])
    sheet = Canvas(len(facets), ax, (3.8, 3.0))
    legend: Legend = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        legend |= _draw_over_lead(axes, result.isel(selection), lead)
    limits = np.array([axes.get_ylim() for axes in sheet.axes])
    for axes in sheet.axes:
        axes.set_ylim(limits.min(), limits.max())
    return _finish(sheet, "Skill over the lead", result, legend)


def gauge_map(comparison: xr.Dataset, *, ax: Any = None) -> Figure:
    result = _at_few_leads(_whole(comparison))
    if not _located(result).any():
        raise ValueError(
            "A map needs the coordinates 'longitude' and 'latitude' of the gauges. "
            "Open their table of attributes with the readings, or add both with assign_coords."
        )
    pairs, facets = _pairs(result), canvas.facets(result, _split_dims(result))
    sheet = Canvas(len(pairs) * len(facets), ax, (5.4, 3.3))
    panels = ((pair, *facet) for pair in pairs for facet in facets)
    legend: Legend = {}
    for axes, (pair, name, selection) in zip(sheet.axes, panels, strict=True):
        canvas.title(axes, name)
        legend |= _draw_map(axes, result.isel(selection), *pair, _colour_limit(result, pairs))
    unplaced = int((~_located(result)).sum())
    rest = f" ({counted(unplaced, 'gauge has', 'gauges have')} no coordinates)" if unplaced else ""
    return _finish(sheet, f"Where each forecast is better{rest}", result, legend)


def _whole(comparison: xr.Dataset) -> xr.Dataset:
    """A selection gets back the dimensions that the pictures need."""
    result = needing(comparison, *(f"{name}{end}" for name in ("skill", "gain") for end in ("", "_lower", "_upper")))
    result = result.assign_coords({} if GAUGE in result.coords else {GAUGE: ""})
    lacking = [dim for dim in (MODEL, GAUGE) if dim not in result.dims]
    result = result.expand_dims(lacking)
    if RIVAL not in result.dims:
        rivals = {name: values.expand_dims(RIVAL) for name, values in result.items() if str(name).startswith("gain")}
        result = result.drop_vars([RIVAL, *rivals]).assign(rivals)
    return result


def _lead_dim(result: xr.Dataset) -> str | None:
    return next((dim for dim in (LEAD_HOUR, LEAD_DAY) if result.sizes.get(dim, 0) > 1), None)


def _lead_name(result: xr.Dataset, lead: str, place: int) -> str:
    return f"{lead.replace('_', ' ')} {result[lead].values[place]:g}"


def _split_dims(result: xr.Dataset, lead: str | None = None) -> list[Hashable]:
    return [dim for dim in result["skill"].dims if dim not in (MODEL, GAUGE, lead)]


def _at_few_leads(result: xr.Dataset) -> xr.Dataset:
    """The first, the last and one between; or the first alone, where other splits take the panels."""
    if not (lead := _lead_dim(result)):
        return result
    return result.isel({lead: [0] if _split_dims(result, lead) else canvas.evenly(result.sizes[lead], LEADS_SHOWN)})


def _models(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset, dict[str, Any]]]:
    for place, name in enumerate(result[MODEL].values):
        style = {"color": _colour(place), "marker": canvas.MARKERS[place % len(canvas.MARKERS)]}
        yield str(name), result.isel({MODEL: place}), style


def _colour(place: int) -> str:
    return canvas.SERIES[place % len(canvas.SERIES)]


def _skill_label(result: xr.Dataset) -> str:
    return f"skill over {result['reference'].values}" if "reference" in result.coords else "skill"


def _limits(values: xr.Dataset | xr.DataArray) -> tuple[float, float]:
    shown = np.append((values.to_dataarray() if isinstance(values, xr.Dataset) else values).values, 0)
    low, high = max(np.nanmin(shown), WORST_SKILL_SHOWN), np.nanmax(shown)
    margin = max(0.04 * (high - low), 0.02)
    return low - margin, high + margin


def _draw_distribution(ax: Axes, result: xr.Dataset) -> Legend:
    legend: Legend = {}
    for name, one, style in _models(result):
        skills = np.sort(one["skill"].dropna(GAUGE).values)
        shares = np.linspace(0, 1, len(skills) + 1)
        (legend[name],) = ax.step(np.append(skills[:1], skills), shares[: 2 * len(skills)], where="post", **style, ms=0)
    if result["skill"].isnull().all():
        canvas.note(ax, "nothing to score")
    legend["no skill"] = ax.axvline(0, **CLAIM)
    ax.set(xlim=_limits(result["skill"]), ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.yaxis.set_major_formatter(lambda share, _: canvas.percent(share))
    _label(ax, _skill_label(result), "gauges with less skill")
    return legend


def _draw_gauges(ax: Axes, result: xr.Dataset) -> Legend:
    legend: Legend = {}
    rows = np.arange(result.sizes[GAUGE])
    for place, (name, one, style) in enumerate(_models(result)):
        y = rows + 0.5 * ((place + 0.5) / result.sizes[MODEL] - 0.5)
        ax.hlines(y, one["skill_lower"], one["skill_upper"], color=style["color"], linewidth=1.2)
        shown = one["skill"].values
        (legend[name],) = ax.plot(shown, y, linestyle="", markersize=5, **style)
        if (off := shown < WORST_SKILL_SHOWN).any():
            (marks,) = ax.plot(np.full(off.sum(), WORST_SKILL_SHOWN), y[off], "<", color=style["color"], mfc="none")
            legend[f"below {WORST_SKILL_SHOWN:g}"] = marks
    ax.set_yticks(rows, [shorten(str(name), 24) for name in result[GAUGE].values], parse_math=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    _label(ax, _skill_label(result), "")
    return legend | {_interval_name(result): Line2D([], [], color=canvas.MUTED), "no skill": ax.axvline(0, **CLAIM)}


def _draw_over_lead(ax: Axes, result: xr.Dataset, lead: str) -> Legend:
    """One gauge has its intervals, and many their quartiles."""
    legend: Legend = {}
    x, many, middles, ends = result[lead].values, GAUGE in result.dims, [], []
    for name, one, style in _models(result):
        if many:
            lower, middle, upper = quantiles_of(one["skill"].transpose(GAUGE, lead).values, _QUARTILES)
        else:
            lower, middle, upper = (one[part].values for part in ("skill_lower", "skill", "skill_upper"))
        ax.fill_between(x, lower, upper, color=style["color"], alpha=0.16, linewidth=0)
        (legend[name],) = ax.plot(x, middle, markersize=3.5 if len(x) <= 24 else 0, linewidth=1.5, **style)
        middles.append(middle)
        ends += [lower, upper]
    # The lines stay in sight however poor they are, and the bands may be cut.
    low, high = _limits(xr.DataArray(np.concatenate(middles + ends)))
    ax.set_ylim(min(low, 1.05 * np.nanmin(np.append(middles, 0))), high)
    if np.isnan(middles).all():
        canvas.note(ax, "nothing to score")
    if lead == LEAD_HOUR:
        canvas.hour_ticks(ax.xaxis, x)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    _label(ax, "lead time (h)" if lead == LEAD_HOUR else "lead day", "median " * many + _skill_label(result))
    band = "middle half of the gauges" if many else _interval_name(result)
    return legend | {band: Patch(color=canvas.MUTED, alpha=0.25, linewidth=0), "no skill": ax.axhline(0, **CLAIM)}


def _located(result: xr.Dataset) -> np.ndarray:
    if not set(_PLACE) <= set(result.coords):
        return np.zeros(result.sizes[GAUGE], bool)
    return np.isfinite(np.atleast_1d(sum(result[name].values.astype(float) for name in _PLACE)))


def _pairs(result: xr.Dataset) -> list[tuple[int, int | None]]:
    """The places of each model and of the first rival. A lone model has none, and meets the reference."""
    models, rival = result[MODEL].values.tolist(), result[RIVAL].values[0]
    return [(place, 0) for place, name in enumerate(models) if name != rival] or [(0, None)]


def _pair_name(result: xr.Dataset, model: int, rival: int | None) -> str:
    other = result["reference"].values if rival is None else result[RIVAL].values[rival]
    return f"gain of {shorten(str(result[MODEL].values[model]), 24)} over {shorten(str(other), 24)}"


def _gains(result: xr.Dataset, model: int, rival: int | None) -> list[np.ndarray]:
    one, name = result.isel({MODEL: model, RIVAL: rival or 0}), "skill" if rival is None else "gain"
    return [one[f"{name}{end}"].values for end in ("", "_lower", "_upper")]


def _colour_limit(result: xr.Dataset, pairs: list[tuple[int, int | None]]) -> float:
    sizes = np.abs([_gains(result, *pair)[0] for pair in pairs])
    return float(np.clip(np.quantile(sizes[np.isfinite(sizes)], 0.95), 0.01, 1)) if np.isfinite(sizes).any() else 1.0


def _draw_map(ax: Axes, result: xr.Dataset, model: int, rival: int | None, limit: float) -> Legend:
    gain, lower, upper = _gains(result, model, rival)
    east, north = (np.atleast_1d(result[name].values).astype(float) for name in _PLACE)
    located = _located(result)
    if np.ptp(east[located] % 360) < np.ptp(east[located]) - 1:
        east = east % 360  # The gauges lie on both sides of the date line.
    # Each side of the scale has the colour of the forecast that is better there.
    models = result[MODEL].values.tolist()
    name = None if rival is None else result[RIVAL].values[rival]
    theirs = _colour(models.index(name)) if name in models else canvas.WARNING
    colours = LinearSegmentedColormap.from_list("gain", [theirs, "#f4f4f4", _colour(model)])
    scale, clear = ScalarMappable(Normalize(-limit, limit), colours), (lower > 0) | (upper < 0)
    size = float(np.clip(5000 / located.sum(), 14, 70))
    for shown, area, edge in ((~clear, 0.4 * size, canvas.MUTED), (clear, size, canvas.INK)):
        at = shown & located & ~np.isnan(gain)
        ax.scatter(east[at], north[at], area, scale.to_rgba(gain[at].clip(-limit, limit)), ec=edge, linewidths=0.3)
    ax.set_aspect(1 / max(np.cos(np.radians(north[located].mean())), 0.2), adjustable="datalim")
    _label(ax, "longitude", "latitude")
    bar = canvas.colour_bar(scale, ax, _pair_name(result, model, rival), "both")
    bar.ax.yaxis.set_major_formatter(lambda share, _: canvas.percent(share))
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "color": canvas.MUTED}
    level = canvas.percent(result.attrs.get("level", 0.95))
    return {f"clear at {level} confidence": Line2D([], [], ms=6, **dot), "not clear": Line2D([], [], ms=3, **dot)}


def _gauges_scored(result: xr.Dataset) -> str:
    scored = result["gain"].notnull() | result["skill"].notnull()
    return counted(int(scored.any([dim for dim in scored.dims if dim != GAUGE]).sum()), "gauge")


def _interval_name(result: xr.Dataset) -> str:
    return f"{canvas.percent(result.attrs.get('level', 0.95))} interval"


def _label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False, fontsize=9, color=canvas.INK)
    ax.set_ylabel(y, parse_math=False, fontsize=9, color=canvas.INK)


def _finish(sheet: Canvas, text: str, result: xr.Dataset, legend: Legend) -> Figure:
    selected = [
        name for name in (LEAD_DAY, LEAD_HOUR, SEASON, YEAR, FLOW) if name in result.coords and not result[name].ndim
    ]
    text = canvas.caption(text, *(f"{name.replace('_', ' ')} {result[name].values}" for name in selected))
    return sheet.finish(canvas.heading(text, result), legend, foresight(result))
