"""A picture of what the river forecaster learned: its times, its runoff model, and the weight of each guide."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroqr._engine.models.learned import LEAD, NO_WEIGHT, guide_weights, river_facts, runoff_facts
from hydroqr._engine.models.model_parts import looped_dims
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.models.text_tables import cell, shorten
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas
from hydroqr._plots.model import why_empty
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.term import Facts

_NAMED_GUIDES = 4
_MOST_GAUGES = 12
"""Beyond these, a gauge gets only its times and its recession's guides."""
_MOST_COLUMNS, _LINES = 4, 14


def guides(model: xr.Dataset, *, ax: Any = None) -> Figure:
    opened = open_model(model)
    if not opened.spec.is_river:
        raise ValueError(
            "Only the river forecaster has guides, and not that of format 1. Draw this model with kind='beta'."
        )
    cases = canvas.facets(model, looped_dims(model))
    canvas.require_room(2 * len(cases))
    model, spec, panels = opened.dataset.compute(), opened.spec, []
    for case, selection in cases:
        gauge = model.isel(selection)
        own: dict[str, Facts | xr.DataArray] = {"the river": river_facts(gauge, spec)}
        weights = guide_weights(gauge, opened)
        if len(cases) > _MOST_GAUGES:
            weights = dict(list(weights.items())[:1])
        else:
            own |= {f"runoff model of {t.name}": runoff_facts(gauge, t.source) for t in spec.terms_of(RainTerm)}
        own |= {f"guides: {name.replace('_', ' ')}": curves for name, curves in weights.items()}
        panels += [(case if not place else "", gauge, *item) for place, item in enumerate(own.items())]

    each = len(panels) // len(cases)
    columns = each if 1 < len(cases) <= _MOST_GAUGES or each == 3 else _MOST_COLUMNS
    sheet = Canvas(len(panels), ax, (3.6, 3.1), columns=columns)
    for axes, (case, gauge, name, shown) in zip(sheet.axes, panels, strict=True):
        canvas.title(axes, case or name)
        if not gauge["days_used"].any():
            canvas.note(axes, why_empty(gauge))
        elif isinstance(shown, dict):
            _facts(axes, shown)
        elif shown.isnull().all():
            canvas.note(axes, "not used at this gauge")
        elif abs(shown).max() < NO_WEIGHT:
            canvas.note(axes, "given no weight")
        else:
            _weights(axes, shown)
    tau = next(iter(weights.values()))["quantile"].item()
    return sheet.finish(canvas.heading(f"What was learned, with the weight of each guide at τ = {tau:g}", model))


def _facts(ax: Axes, facts: Facts) -> None:
    ax.set_axis_off()
    lines = max(len(facts), _LINES)
    style: dict[str, Any] = {"fontsize": 8 if lines == _LINES else 7, "va": "top", "parse_math": False}
    style |= {"color": canvas.INK, "transform": ax.transAxes, "in_layout": False}
    for line, (name, value) in enumerate(facts.items()):
        ax.text(0, 0.98 - 1.12 * line / lines, shorten(name, 36), **style)
        ax.text(0.93, 0.98 - 1.12 * line / lines, shorten(cell(value), 20), ha="right", **style)


def _weights(ax: Axes, weights: xr.DataArray) -> None:
    leads = weights[LEAD].values
    marker = "o" if len(leads) <= canvas.FEW_POINTS else None
    ax.axhline(0, color=canvas.INK, linewidth=0.7)
    named = [
        ax.plot(leads, curve, color=colour, linewidth=1.8, marker=marker, markersize=3, zorder=3)[0]
        for curve, colour in zip(weights.values[:_NAMED_GUIDES], canvas.SERIES, strict=False)
    ]
    others = ax.plot(leads, weights.values[_NAMED_GUIDES:].T, color="#c3cad1", linewidth=0.8, marker=marker, ms=2)
    names = [*weights["guide"].values[:_NAMED_GUIDES], *[f"{len(others)} lighter"] * bool(others)]
    lowest, highest = min(np.nanmin(weights), 0), max(np.nanmax(weights), 0)
    # The room above the curves is the legend's.
    ax.set_ylim(lowest - 0.05 * (highest - lowest), highest + 0.4 * (highest - lowest))
    style = {"fontsize": 7, "frameon": False, "handlelength": 1.2, "columnspacing": 1}
    ax.legend([*named, *others[:1]], names, loc="upper left", ncols=2, **style).set_in_layout(False)
    canvas.grid_ticks(ax.xaxis, weights[LEAD])
    ax.set_xlabel(canvas.axis_label(weights[LEAD]), fontsize=8)
    ax.set_ylabel("weight", fontsize=8)
