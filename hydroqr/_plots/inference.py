"""Pictures of what a bootstrap says of β: slices through a surface, and the difference between two quantiles."""

from collections.abc import Hashable
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroqr._engine.forecasts.quantile_forecast import long_name_of
from hydroqr._engine.models.bootstrap import DIFFERENCE
from hydroqr._engine.models.model_parts import looped_dims
from hydroqr._engine.models.text_tables import shorten
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas
from hydroqr._plots.model import band_legend, chosen_terms, prepared, quantile_curves, spread, surfaces, why_empty

_SLICES, _MOST_QUANTILES = 3, 3


def slices(model: xr.Dataset, *, term: str | None = None, ax: Any = None) -> Figure:
    """For the first, middle and last hour predicted, β along the predictor's grid."""
    model, lead, rows = _rows(model, term)
    model = model.isel(quantile=spread(model.sizes["quantile"], _MOST_QUANTILES))
    hours = spread(model.sizes[model.attrs["hour_dim"]], _SLICES)
    sheet, legend = Canvas(len(rows) * len(hours), ax, (3.2, 2.6), columns=len(hours)), dict[str, Artist]()
    for row, (title, selection, name) in enumerate(rows):
        axes = sheet.axes[row * len(hours) : (row + 1) * len(hours)]
        legend |= _slices(axes, model.isel(selection), name, hours)
        canvas.row_title(axes[0], title)
    return sheet.finish(canvas.heading(f"Slices of β{lead}", model), legend)


def difference(model: xr.Dataset, *, term: str | None = None, ax: Any = None) -> Figure:
    """The surface of the difference, and slices through it."""
    if f"{DIFFERENCE}_alpha" not in model:
        raise ValueError(
            "This model has no difference between quantiles. Add one with "
            "model.pflqr.bootstrap(ds, difference=(0.9, 0.1))."
        )
    one_tau, other_tau = model[f"{DIFFERENCE}_alpha"].attrs["quantiles"]
    model, lead, rows = _rows(model, term)
    hour_dim = model.attrs["hour_dim"]
    hours = spread(model.sizes[hour_dim], _SLICES)
    width = 1 + len(hours)
    sheet, legend = Canvas(len(rows) * width, ax, (3.0, 2.6), columns=width), dict[str, Artist]()
    for row, (title, selection, name) in enumerate(rows):
        (first, *others), name = sheet.axes[row * width : (row + 1) * width], f"{DIFFERENCE}_{name}"
        one = model.isel(selection).isel(quantile=[0]).assign_coords(quantile=[0.5])
        one = one.assign({own: one[own].expand_dims("quantile") for own in (name, f"{name}_lower", f"{name}_upper")})
        if one[name].isnull().all() or not (points := _point_dims(one, name)):
            _slices([first, *others], one, name, hours, "difference in β")
        else:
            legend |= surfaces([first], one, name, points, "difference in β")
            _slices(others, one, name, hours, "difference in β")
        legend |= band_legend(one[f"{name}_lower"])
        canvas.row_title(first, title)
    return sheet.finish(canvas.heading(f"β at τ = {one_tau:g} less β at τ = {other_tau:g}{lead}", model), legend)


def _rows(model: xr.Dataset, term: str | None) -> tuple[xr.Dataset, str, list[tuple[str, canvas.Selection, str]]]:
    model, lead = prepared(model)
    cases = canvas.facets(model, looped_dims(model))
    names = [f"beta_{name}" for name in chosen_terms(model, term, len(cases))]
    rows = [
        (canvas.caption(shorten(case, 32), long_name_of(model[name])), selection, name)
        for case, selection in cases
        for name in names
    ]
    return model, lead, rows


def _point_dims(one: xr.Dataset, name: str) -> list[Hashable]:
    return [dim for dim in one[name].dims if dim not in ("quantile", one.attrs["hour_dim"])]


def _slices(axes: list[Axes], one: xr.Dataset, name: str, hours: list[int], label: str = "β") -> dict[str, Artist]:
    hour_dim, points, legend = one.attrs["hour_dim"], _point_dims(one, name), dict[str, Artist]()
    if points and one[points[0]].dtype.kind not in "iuf":
        raise ValueError(f"{name} runs over named features, so it has no slices. Draw it with kind='beta'.")
    # A term with one value a day has a curve for its β, which is its own slice.
    used = axes if points and one[name].notnull().any() else axes[:1]
    for other in axes[len(used) :]:
        other.set_axis_off()
    if one[name].isnull().all():
        canvas.note(axes[0], why_empty(one))
        return legend
    along = points[0] if points else hour_dim
    for panel, hour in zip(used, hours, strict=False):
        panel.axhline(0, color=canvas.MUTED, linewidth=0.8)
        legend |= quantile_curves(panel, one.isel({hour_dim: hour}) if points else one, name, along)
        panel.set_xlabel(canvas.axis_label(one[along]), fontsize=8, parse_math=False)
        if points:
            text = f"{hour_dim} predicted: {one[hour_dim].values[hour]:.3g}"
            panel.set_title(text, fontsize=8, color=canvas.MUTED, pad=3, parse_math=False)
    axes[0].set_ylabel(canvas.axis_label(one[name], label), fontsize=8, parse_math=False)
    return legend
