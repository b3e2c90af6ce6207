"""Pictures of a model: α, the β surfaces, and the criterion that chose the smoothing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from hydroqr._core.messages import listing
from hydroqr._core.remarks import OK
from hydroqr._core.types import Bools, Floats
from hydroqr._engine.forecasts.quantile_forecast import long_name_of
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.learned import LEAD, over_horizon
from hydroqr._engine.models.model_parts import looped_dims, term_names
from hydroqr._engine.models.text_tables import shorten
from hydroqr._methods.spec import Spec
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas

_MOST_ROWS = 12
_NAME_HEIGHT = 0.14
_HATCHED: dict[str, Any] = {"facecolor": (1, 1, 1, 0.35), "edgecolor": "#9aa3ab", "hatch": "////", "linewidth": 0}


def alpha(model: xr.Dataset, *, ax: Any = None) -> Figure:
    if "alpha" not in model:
        raise ValueError("This model has no 'alpha' to draw. Plot the whole Dataset that fit returns.")
    model, lead = prepared(model)
    hour_dim = model.attrs["hour_dim"]
    facets = canvas.facets(model, [dim for dim in model["alpha"].dims if dim not in ("quantile", hour_dim)])
    sheet = Canvas(len(facets), ax, (3.4, 2.7))
    legend: dict[str, Artist] = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        legend |= quantile_curves(axes, model.isel(selection), "alpha")
    sheet.label(canvas.axis_label(model[hour_dim]), canvas.axis_label(model["alpha"], "α"))
    text = f"α: {model['alpha'].attrs.get('long_name', 'intercept')}{lead}"
    return sheet.finish(canvas.heading(text, model), legend)


def beta(model: xr.Dataset, *, term: str | None = None, ax: Any = None) -> Figure:
    model, lead = prepared(model)
    hour_dim = model.attrs["hour_dim"]
    cases = canvas.facets(model, looped_dims(model))
    terms = chosen_terms(model, term, len(cases))
    rows = [(case, selection, f"beta_{name}") for case, selection in cases for name in terms]
    shown = spread(model.sizes["quantile"], 5 if len(rows) <= 8 else 3)
    blocks = 1 if len(rows) <= 8 else 2 if len(rows) <= 24 else 3
    side = 2.5 if blocks == 1 else 2.1
    names = _names_along(model[f"beta_{terms[0]}"], model)
    size = (side + 0.4, max(side, 0.9 + _NAME_HEIGHT * names)) if names else (side, side)
    sheet = Canvas(len(rows) * len(shown), ax, size, columns=blocks * len(shown))
    legend: dict[str, Artist] = {}
    for row, (case, selection, name) in enumerate(rows):
        axes = sheet.axes[row * len(shown) : (row + 1) * len(shown)]
        one = model.isel(selection).isel(quantile=shown)
        points = [dim for dim in one[name].dims if dim not in ("quantile", hour_dim)]
        if one[name].isnull().all():
            canvas.note(axes[0], why_empty(one))
            for other in axes[1:]:
                other.set_axis_off()
        elif points:
            legend |= surfaces(axes, one, name, points)
        else:
            for place, panel in enumerate(axes):
                legend |= quantile_curves(panel, one.isel(quantile=[place]), name)
                if place:
                    panel.sharey(axes[0])
                panel.set_xlabel(canvas.axis_label(one[hour_dim]), fontsize=8, parse_math=False)
            axes[0].set_ylabel(canvas.axis_label(one[name], "β"), fontsize=8, parse_math=False)
        for panel, tau in zip(axes, one["quantile"].values, strict=True):
            if panel.has_data():
                panel.set_title(f"τ = {tau:g}", fontsize=8, color=canvas.MUTED, pad=3)
        meaning = long_name_of(model[name]) if len(terms) > 1 else ""
        canvas.row_title(axes[0], canvas.caption(shorten(case, 32), meaning))
    text = f"β: {long_name_of(model[rows[0][2]])}" if len(terms) == 1 else "β surfaces"
    return sheet.finish(canvas.heading(text + lead, model), {k: v for k, v in legend.items() if "τ" not in k})


def chosen_terms(model: xr.Dataset, term: str | None, n_cases: int) -> list[str]:
    """The term that is asked for, or those that fit on a sheet."""
    terms = term_names(model)
    if not terms:
        raise ValueError("This model has no β. Draw it with kind='alpha'.")
    if term is not None:
        if term not in terms:
            raise ValueError(f"The model has no term {term!r}. Choose from {listing(terms, 20)}.")
        return [term]
    # Tables of named features are too long for a sheet of surfaces, so they are drawn only when asked for.
    terms = [name for name in terms if not _names_along(model[f"beta_{name}"], model)] or terms[:1]
    return terms if n_cases * len(terms) <= _MOST_ROWS else terms[:1]


def prepared(model: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The model in memory, over the whole horizon if that is one fit, or else at one lead day, with words for which."""
    canvas.require_room(int(np.prod([model.sizes[dim] for dim in looped_dims(model)])))
    if (spec := Spec.from_json(model.attrs["hydroqr_spec"])).is_river:
        hour_dim = model.attrs["hour_dim"]
        curves = {name: over_horizon(values, spec) for name, values in model.items() if hour_dim in values.dims}
        model = model.drop_dims(hour_dim).isel(lead_day=0, missing_dims="ignore").drop_vars("lead_day", errors="ignore")
        model = model.assign(curves).assign_attrs(hour_dim=LEAD)
    if "lead_day" in model.dims:
        model = model.isel(lead_day=0)
    if "quantile" not in model.dims:
        model = model.expand_dims("quantile")
    return model.compute(), f", lead day {model['lead_day'].item()}" if "lead_day" in model.coords else ""


def _names_along(values: xr.DataArray, model: xr.Dataset) -> int:
    """How many labels a variable has along an axis of its own that is named, not numbered; 0 without one."""
    own = [dim for dim in values.dims if dim not in looped_dims(model)]
    return max((values.sizes[dim] for dim in own if values[dim].dtype.kind not in "iuf"), default=0)


def spread(count: int, most: int) -> list[int]:
    """Up to ``most`` of ``count`` places, symmetric about the middle and with both ends."""
    half = np.floor(np.linspace(0, count - 1, min(count, most)) + 1e-9).astype(int)[: (min(count, most) + 1) // 2]
    return sorted({*half.tolist(), *(count - 1 - half[: min(count, most) // 2]).tolist()})


def why_empty(one: xr.Dataset) -> str:
    return next((str(status) for status in one["status"].values.ravel() if status != OK), "not used at this gauge")


def _quantile_colour(tau: float) -> Floats:
    """Ink for the median, shading to brown for low flows and to blue for high ones."""
    tail = np.array(to_rgb("#d98a1f" if tau < 0.5 else "#2f9be0"))
    weight = abs(2 * tau - 1) ** 2
    return weight * tail + (1 - weight) * np.array(to_rgb(canvas.INK))


def quantile_curves(ax: Axes, one: xr.Dataset, name: str, along: Hashable | None = None) -> dict[str, Artist]:
    """A curve for each quantile, with its band if it has one. They run along the hours predicted, or `along`."""
    legend: dict[str, Artist] = {}
    if one[name].isnull().all():
        canvas.note(ax, why_empty(one))
        return legend
    grid = one[along or one.attrs["hour_dim"]]
    named = spread(one.sizes["quantile"], 9)
    for place, tau in enumerate(one["quantile"].values):
        curve, colour = one.isel(quantile=place), _quantile_colour(tau)
        style: dict[str, Any] = {"marker": "o", "ms": 3} if grid.size <= canvas.FEW_POINTS else {}
        (line,) = ax.plot(grid.values, curve[name].values, color=colour, linewidth=2 if tau == 0.5 else 1.3, **style)
        if place in named:
            legend[f"τ = {tau:g}"] = line
        if _has_band(one, name):
            ax.fill_between(grid.values, curve[f"{name}_lower"], curve[f"{name}_upper"], color=colour, alpha=0.18, lw=0)
    ax.margins(x=0 if grid.size > canvas.FEW_POINTS else 0.05)
    canvas.grid_ticks(ax.xaxis, grid)
    return legend | (band_legend(one[f"{name}_lower"]) if _has_band(one, name) else {})


def _has_band(one: xr.Dataset, name: str) -> bool:
    return f"{name}_lower" in one and f"{name}_upper" in one


def _band_name(end: xr.DataArray) -> str:
    return f"{100 * end.attrs['level']:g}% bootstrap band" if "level" in end.attrs else "bootstrap band"


def band_legend(end: xr.DataArray) -> dict[str, Artist]:
    return {_band_name(end): Patch(color=canvas.MUTED, alpha=0.25, linewidth=0)}


def surfaces(
    axes: list[Axes], one: xr.Dataset, name: str, points: list[Hashable], label: str = "β"
) -> dict[str, Artist]:
    """One panel for each quantile, on one colour scale. Cells whose band holds zero are hatched."""
    (point_dim,), hour_dim = points, one.attrs["hour_dim"]
    one = one.transpose("quantile", point_dim, hour_dim, ...)
    values = one[name]
    hours, labels = values[hour_dim].values, values[point_dim].values
    named = labels.dtype.kind not in "iuf"
    y = np.arange(len(labels)) if named else labels
    # The last hour's weight can dwarf the rest of a surface, so the strongest few cells may run off the scale.
    largest = float(np.abs(values).max())
    reach = min(largest, 1.5 * float(np.nanquantile(np.abs(values), 0.98)) or largest) or 1.0
    for ax, surface in zip(axes, values.values, strict=True):
        mesh = ax.pcolormesh(_edges(hours), _edges(y), surface, cmap="RdBu_r", norm=Normalize(-reach, reach))
        ax.grid(False)
        canvas.grid_ticks(ax.xaxis, values[hour_dim])
        text = None if hour_dim == LEAD else f"{hour_dim} predicted"
        ax.set_xlabel(canvas.axis_label(values[hour_dim], text), fontsize=8, parse_math=False)
        if named:
            ax.set_yticks(y, [shorten(str(own), 28) for own in labels], parse_math=False, fontsize=7)
            ax.invert_yaxis()
        else:
            canvas.hour_ticks(ax.yaxis, y)
        ax.tick_params(labelleft=ax is axes[0])
    if not named:
        axes[0].set_ylabel(canvas.axis_label(values[point_dim]), fontsize=8, parse_math=False)
    canvas.colour_bar(mesh, axes[-1], canvas.axis_label(values, label), "both" if reach < largest else "neither")
    if not _has_band(one, name):
        return {}
    for ax, holds_zero in zip(axes, ((one[f"{name}_lower"] <= 0) & (one[f"{name}_upper"] >= 0)).values, strict=True):
        ax.add_artist(PathPatch(_cells(holds_zero, _edges(hours), _edges(y)), **_HATCHED))
    return {f"the {_band_name(one[f'{name}_lower'])} holds zero": Patch(**_HATCHED)}


def _cells(chosen: Bools, x_edges: Floats, y_edges: Floats) -> Path:
    row, column = np.nonzero(chosen)
    x, y = x_edges.take(np.add.outer(column, [0, 1, 1, 0])), y_edges.take(np.add.outer(row, [0, 0, 1, 1]))
    return Path.make_compound_path_from_polys(np.stack([x, y], axis=-1))


def _edges(middles: np.ndarray) -> Floats:
    """Of the cells around these points. A lone one, as of a daily record, is one unit wide."""
    halves = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
    return np.concatenate([middles[:1] - halves[0], middles[:-1] + halves, middles[-1:] + halves[-1]])


def criterion(model: xr.Dataset, *, ax: Any = None) -> Figure:
    if "criterion" not in model:
        raise ValueError(
            "This model compared no candidates, so it has no criterion. Fit with penalty='auto' or a grid."
        )
    model, lead = prepared(model)
    looped = looped_dims(model)
    cases = canvas.facets(model, looped)
    values = model["criterion"]
    grid = [dim for dim in values.dims if dim not in ("quantile", *looped)]
    shown = spread(values.sizes["quantile"], 3) if "quantile" in values.dims else [0]
    if len(cases) > 6 and "quantile" in values.dims:
        shown = [middle_of(values["quantile"].values)]
    names = _names_along(values, model)
    size = (4.2, 1 + 0.2 * names) if names else (3.7, 2.8)
    sheet = Canvas(len(cases) * len(shown), ax, size, columns=len(shown) if len(shown) > 1 else None)
    panels = iter(sheet.axes)
    legend: dict[str, Artist] = {}
    for case, selection in cases:
        for place in shown:
            axes, table = next(panels), canvas.pick(values, selection | {"quantile": place})
            tau_label = f"τ = {table['quantile'].item():g}" if "quantile" in table.coords else ""
            canvas.title(axes, shorten(case, 24), tau_label)
            if np.isfinite(table).any():
                legend["least"] = (_named_candidates if names else _candidates)(axes, table.transpose(*grid))
            else:
                canvas.note(axes, why_empty(model.isel(selection)))
    if names:
        sheet.label("criterion (lower is better)")
    else:
        sheet.label(*(canvas.axis_label(values[dim]) for dim in grid[::-1][:2]))
    text = f"Criterion: {values.attrs.get('long_name', 'lower is better')}{lead}"
    return sheet.finish(canvas.heading(text, model), legend)


def _named_candidates(ax: Axes, ratios: xr.DataArray) -> Artist:
    """Each candidate's loss over that of the settings that it would replace."""
    places = np.arange(ratios.size)
    ax.axvline(1, color=canvas.INK, linewidth=1)
    ax.hlines(places, 1, ratios.values, color=canvas.WATER)
    ax.plot(ratios.values, places, "o", color=canvas.WATER, markersize=5)
    ax.set_yticks(places, [shorten(str(name), 32) for name in ratios[ratios.dims[0]].values], parse_math=False)
    ax.set_ylim(ratios.size - 0.5, -0.5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=4)
    least = int(np.nanargmin(ratios.values))
    return ax.plot(ratios.values[least], least, "*", color=canvas.WARNING, markersize=12)[0]


def _candidates(ax: Axes, table: xr.DataArray) -> Artist:
    """Shade each candidate by how far it is from the least, and star that one."""
    values = np.ma.masked_invalid(table.values.reshape(-1, table.shape[-1]))
    excess, label = values - values.min(), "above the least"
    # A loss has a true zero, and an information criterion has none.
    if values.min() > 0 and "loss" in table.attrs.get("long_name", ""):
        excess, label = 100 * excess / values.min(), "% above the least"
    mesh = ax.pcolormesh(*map(np.arange, values.shape[::-1]), excess, cmap="YlGnBu", vmin=0, shading="nearest")
    canvas.colour_bar(mesh, ax, label)
    ax.grid(False)
    ax.set_yticks([])
    for axis, dim in zip((ax.xaxis, ax.yaxis), table.dims[::-1], strict=False):
        names = [canvas.number(value, 2) for value in table[dim].values]
        ticked = spread(len(names), 7)
        axis.set_ticks(ticked, [names[place] for place in ticked], parse_math=False)
    row, column = np.unravel_index(values.argmin(), values.shape)
    return ax.plot(column, row, "*", color=canvas.WARNING, markersize=12)[0]
