"""An explanation: what each part adds to the last reading, stacked above it, and what each takes away, below."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroqr._core.remarks import STATUS, Flag
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import Forecast
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.warning.cautions import cautions, flags_in
from hydroqr._engine.warning.reasons import CORRECTIONS, named_parts
from hydroqr._methods.river.explaining import LAST_READING, MISSING, RECESSION
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas
from hydroqr._plots.timeline import Timeline

_LEAST_SHARE = 0.005
"""Of the tallest part. A part that stays under it could not be seen, and is left out of the legend."""
_FIXED_COLOURS = {RECESSION: "#cdbfa8", CORRECTIONS: "#b8c1c9", MISSING: "#e7b8ae"}
_HUES = canvas.SERIES[1:-1]
"""Without the blue of the forecast and the black of the readings."""


def parts(
    explanation: xr.Dataset, observed: Any = None, *, threshold: Any = None, days: float | None = None, ax: Any = None
) -> Figure:
    if days is not None and not days > 0:
        raise ValueError(f"days is the number of days to show, so it must be above 0, not {days!r}.")
    forecast = Forecast.read(explanation)
    facets, dims = canvas.facets(forecast.values, forecast.looped_dims), (forecast.day_dim, forecast.hour_dim)
    tau = forecast.taus[middle_of(forecast.taus)]
    sheet = Canvas(len(facets), ax, (4.8, 2.6))
    chosen = explanation.sel(quantile=tau) if "quantile" in explanation.dims else explanation
    chosen = chosen.compute()
    record = None if observed is None else forecast.observations(observed)
    limits = None if threshold is None else forecast.threshold(threshold)
    name = "median" if np.isclose(tau, 0.5) else f"{canvas.percent(tau)} quantile"
    legend: dict[str, Artist] = {}
    colours = dict(_FIXED_COLOURS)
    for axes, (gauge, selection) in zip(sheet.axes, facets, strict=True):
        own = chosen.isel(selection)
        canvas.title(axes, shorten(gauge), *cautions(flags_in(own) & ~Flag.FAILED))
        total = Timeline.of(own[forecast.values.name], *dims)
        if not total.known_times.size:
            canvas.note(axes, str(own[STATUS].item()))
            continue
        known = np.isfinite(total.values)
        amounts = {label: Timeline.of(part, *dims).values[known] for label, part in named_parts(own, {}).items()}
        reading = float(amounts.pop(LAST_READING)[0])
        # Every part starts from nothing, at the last reading.
        times = np.append(total.known_times[0] - total.step, total.known_times)
        (legend[name],) = axes.plot(times, np.append(reading, total.values[known]), color=canvas.DEEP, lw=2, zorder=4)
        (legend[LAST_READING],) = axes.plot(times[[0, -1]], [reading] * 2, ":", color=canvas.INK, lw=1, zorder=4)
        if record is not None:
            start = times[-1] - (days or 1.5 * np.ptp(times))
            readings = Timeline.of(canvas.pick(record, selection), *dims).between(start, times[-1]).broken()
            (legend["observed"],) = axes.plot(*readings, color=canvas.INK, lw=1.2, zorder=3)
        legend |= _stack(axes, times, reading, amounts, colours)
        levels = np.empty(0) if limits is None else canvas.pick(limits, selection).values.ravel()
        for limit in levels[np.isfinite(levels)]:
            legend["threshold"] = axes.axhline(limit, color=canvas.WARNING, lw=1.1, linestyle=(0, (5, 3)), zorder=5)
        axes.margins(x=0, y=0.08)
        axes.ticklabel_format(axis="y", useOffset=False)
        canvas.time_axis(axes, total.dated)
    sheet.label(canvas.time_label(forecast.day_dim, total.dated, explanation), canvas.axis_label(forecast.values))
    text = f"What raises and lowers the {name} of {forecast.long_name}"
    return sheet.finish(canvas.heading(text, explanation, observed), legend, canvas.foresight(explanation))


def _stack(
    ax: Axes, times: Floats, reading: float, amounts: dict[str, Floats], colours: dict[str, str]
) -> dict[str, Artist]:
    """``colours`` gains each new part, so that it has one colour in every panel."""
    legend: dict[str, Artist] = {}
    tallest = max(np.abs(amount).max() for amount in amounts.values())
    edges = np.full((2, len(times)), reading)
    for label, amount in amounts.items():
        if np.abs(amount).max() <= _LEAST_SHARE * tallest:
            continue
        colour = colours.setdefault(label, _HUES[(len(colours) - len(_FIXED_COLOURS)) % len(_HUES)])
        for edge, side in zip(edges, (np.maximum, np.minimum), strict=True):
            moved = edge + side(np.append(0, amount), 0)
            legend[shorten(label, 32)] = ax.fill_between(times, edge, moved, color=colour, alpha=0.75, lw=0, zorder=2)
            edge[:] = moved
    return legend
