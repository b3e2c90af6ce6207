"""Fan charts: a forecast's bands or members with the hydrograph, and a hindcast's largest floods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from hydroqr._core.messages import counted
from hydroqr._core.remarks import OK, Flag
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.warning.cautions import cautions, flags_in
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas, Selection
from hydroqr._plots.timeline import Timeline, day_numbers, isolated

HINDCAST_DAYS = 30
FLOODS = 3
MOST_MEMBERS = 60
_HISTORY_DAYS = 4
_BEFORE_PEAK, _AFTER_PEAK = 2, 3
_FLOODS_APART = 7
"""In days. A nearer peak belongs to the same flood."""
_FALL_BETWEEN = 0.25
"""A peak is another flood only if the river fell by this share of its height between it and any higher one."""
_MOST_BANDS_NAMED = 4
_MOST_ISSUES_APART = 16
"""The bands of more forecasts than these are joined, since breaks between them would only be stripes."""


@dataclass(frozen=True)
class _Panel:
    """What one gauge has to show."""

    name: str
    taus: Floats
    quantiles: Timeline
    issued: Timeline | None
    """When each value of ``quantiles`` was issued, on the same axis."""
    observed: Timeline | None
    thresholds: Floats
    units: str
    status: str
    flags: Flag
    members: Timeline | None = None
    """Drawn in place of the bands."""


def fan(
    obj: xr.Dataset | xr.DataArray,
    observed: Any = None,
    *,
    threshold: Any = None,
    days: float | None = None,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    forecast = Forecast.read(obj).as_quantiles()
    return _sheet(obj, forecast, _panels(obj, forecast, observed, threshold), observed, days, log, ax)


def members(
    obj: xr.Dataset | xr.DataArray,
    observed: Any = None,
    *,
    threshold: Any = None,
    days: float | None = None,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    ensemble = Forecast.read(obj)
    canvas.require_room(len(facets := canvas.facets(ensemble.values, ensemble.looped_dims)))
    ensemble = replace(ensemble, values=ensemble.values.compute())
    forecast, dims = ensemble.as_quantiles(), ensemble.curve_dims
    panels = [
        replace(panel, members=Timeline.of(ensemble.values.isel(selection), *dims))
        for panel, (_, selection) in zip(_panels(obj, forecast, observed, threshold), facets, strict=True)
    ]
    return _sheet(obj, forecast, panels, observed, days, log, ax)


def _sheet(
    obj: xr.Dataset | xr.DataArray,
    forecast: Forecast,
    panels: list[_Panel],
    observed: Any,
    days: float | None,
    log: bool | None,
    ax: Any,
) -> Figure:
    if days is not None and not days > 0:
        raise ValueError(f"days is the number of days to show, so it must be above 0, not {days!r}.")
    sheet = Canvas(len(panels), ax, (4.8, 2.3))
    legend: dict[str, Artist] = {}
    cropped = 0.0
    for axes, panel in zip(sheet.axes, panels, strict=True):
        start, stop = _window(panel, days)
        if (panel.quantiles.known_times < start - panel.quantiles.step).any():
            cropped = round(stop - start, 3)
        canvas.title(axes, shorten(panel.name), *cautions(panel.flags & ~Flag.FAILED))
        legend |= _draw(axes, panel, start, stop, log)
    sheet.label(
        canvas.time_label(forecast.day_dim, panels[0].quantiles.dated, obj, observed),
        canvas.axis_label(forecast.values),
    )
    text = f"Forecast of {forecast.long_name}" + (f": the last {counted(cropped, 'day')}" if cropped else "")
    return sheet.finish(canvas.heading(text, obj, forecast.values, observed), legend, canvas.foresight(obj))


def floods(
    obj: xr.Dataset | xr.DataArray,
    observed: Any = None,
    *,
    threshold: Any = None,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    if observed is None:
        raise ValueError("The largest floods are found in the observations. Pass them: plot(ds, kind='floods').")
    forecast = Forecast.read(obj)
    panels = _panels(obj, forecast, observed, threshold)
    sheet = Canvas(FLOODS * len(panels), ax, (3.9, 2.4), columns=FLOODS * (1 if len(panels) <= 12 else 2))
    legend: dict[str, Artist] = {}
    for row, panel in enumerate(panels):
        peaks = _peaks(panel)
        for rank, axes in enumerate(sheet.axes[FLOODS * row : FLOODS * (row + 1)]):
            if rank >= len(peaks):
                canvas.title(axes, "" if rank else panel.name)
                canvas.note(axes, "no other flood in this period" if rank else "no forecast meets an observation")
                continue
            day = np.floor(peaks[rank])
            canvas.title(axes, shorten(panel.name, 26), panel.quantiles.stamp(day))
            legend |= _draw(axes, panel, day - _BEFORE_PEAK, day + _AFTER_PEAK, bool(log))
    sheet.label(y=canvas.axis_label(forecast.values))
    text = "The largest floods, as forecast and as observed"
    return sheet.finish(canvas.heading(text, obj, forecast.values, observed), legend, canvas.foresight(obj))


def flood_peaks(times: Floats | Ints, heights: Floats, per_day: int) -> list[float]:
    """The times of the highest peaks, each of another flood. ``per_day`` units of time make a day."""
    if not len(times):
        return []
    lowest = heights.min()
    # A river that is still rising at the end counts, and one that only recedes from the start does not.
    crests, found = find_peaks(np.append(heights, lowest), prominence=0)
    crests = crests[found["prominences"] >= _FALL_BETWEEN * (heights[crests] - lowest)]
    peaks: list[float] = []
    for time in times[crests[np.argsort(-heights[crests], kind="stable")]]:
        if len(peaks) < FLOODS and all(abs(time - peak) > _FLOODS_APART * per_day for peak in peaks):
            peaks.append(time)
    return peaks or [times[heights.argmax()]]


def one_lead(values: xr.DataArray) -> tuple[xr.DataArray, bool]:
    """Drop ``lead_day``: join the days of a single forecast, or else keep the first lead, which the flag reports."""
    if LEAD_DAY not in values.dims:
        return values, LEAD_DAY in values.coords
    if (values.notnull().sum(LEAD_DAY) <= 1).all():
        return values.sum(LEAD_DAY, min_count=1, keep_attrs=True), False
    return values.isel({LEAD_DAY: 0}), True


def _panels(obj: xr.Dataset | xr.DataArray, forecast: Forecast, observed: Any, threshold: Any) -> list[_Panel]:
    facets = canvas.facets(forecast.values, forecast.looped_dims)
    canvas.require_room(len(facets))
    dims = forecast.curve_dims
    record = None if observed is None else forecast.observations(observed).compute()
    limits = None if threshold is None else forecast.threshold(threshold)
    if limits is not None and set(dims) & set(limits.dims):
        raise ValueError("A threshold that varies in time cannot be drawn. Give one value, or one for each gauge.")
    values, one_of_many = one_lead(forecast.values.compute())
    last_day = day_numbers(values[forecast.day_dim])[0].max()
    lead = f"lead day {values[LEAD_DAY].item()}" if one_of_many else ""
    return [
        _Panel(
            canvas.caption(name, lead),
            forecast.taus,
            Timeline.of(values.isel(selection), *dims),
            _issue_times(values.isel(selection), *dims),
            None if record is None else Timeline.of(canvas.pick(record, selection), *dims, kept_day=last_day),
            np.empty(0) if limits is None else canvas.pick(limits, selection).values.ravel(),
            canvas.unit_text(forecast.units),
            _status(obj, selection),
            flags_in(obj.isel(selection)),
        )
        for name, selection in facets
    ]


def _issue_times(values: xr.DataArray, day_dim: str, hour_dim: str) -> Timeline | None:
    if "forecast_reference_time" not in values.coords:
        return None
    issued = values["forecast_reference_time"].reset_coords(drop=True)
    numbers = day_numbers(issued)[0] if issued.dtype.kind in "Miuf" else np.nan * np.ones(issued.shape)
    spread = issued.copy(data=numbers).broadcast_like(values.isel(quantile=0, drop=True))
    return Timeline.of(spread, day_dim, hour_dim)


def _status(obj: xr.Dataset | xr.DataArray, selection: Selection) -> str:
    if isinstance(obj, xr.DataArray) or "status" not in obj:
        return ""
    return next((str(text) for text in canvas.pick(obj["status"], selection).values.ravel() if text != OK), "")


def _window(panel: _Panel, days: float | None) -> tuple[float, float]:
    """A single forecast follows some days of hydrograph; a long hindcast shows its end."""
    times = panel.quantiles.known_times
    if not times.size and panel.observed is not None:
        times = panel.observed.known_times[-1:]
    if not times.size:
        times = panel.quantiles.times
    span = times[-1] - times[0]
    if days is None and panel.observed is not None and len(_issues(panel, times[0], times[-1])) <= 1:
        days = span + max(_HISTORY_DAYS, 1.5 * span)
    return times[-1] - (days or min(span, max(HINDCAST_DAYS, panel.quantiles.curve_days))), times[-1]


def _issues(panel: _Panel, start: float, stop: float) -> Floats:
    """The distinct issue times of the forecasts in a window."""
    if panel.issued is None:
        return np.empty(0)
    shown = np.isfinite(panel.quantiles.between(start, stop).values).any(axis=0)
    issued = panel.issued.between(start, stop).values[shown]
    return np.unique(issued[np.isfinite(issued)])


def _peaks(panel: _Panel) -> list[float]:
    assert panel.observed is not None
    times, heights = panel.observed.times, panel.observed.values
    forecast = np.isfinite(heights) & np.isin(np.floor(times), np.floor(panel.quantiles.known_times))
    return flood_peaks(times[forecast], heights[forecast], per_day=1)


def _draw(ax: Axes, panel: _Panel, start: float, stop: float, log: bool | None) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    shown = panel.quantiles.between(start, stop)
    drawn = [shown.values.ravel()]
    if panel.observed is not None and panel.observed.between(start, stop).known_times.size:
        times, readings = panel.observed.between(start, stop).broken()
        style: dict[str, Any] = {"color": canvas.INK, "zorder": 4}
        (legend["observed"],) = ax.plot(times, readings, linewidth=1.2, **style)
        ax.plot(times[isolated(readings)], readings[isolated(readings)], ".", markersize=2.5, **style)
        drawn.append(readings)
    if np.isfinite(shown.values).any():
        legend |= _draw_bands(ax, panel, start, stop)
        if panel.members is not None:
            legend |= _draw_members(ax, panel.members.between(start, stop))
            drawn.append(panel.members.between(start, stop).values.ravel())
    else:
        canvas.note(ax, panel.status or "no forecast: its inputs are missing")
    for limit in panel.thresholds[np.isfinite(panel.thresholds)]:
        legend["threshold"] = ax.axhline(limit, color=canvas.WARNING, linewidth=1.1, linestyle=(0, (5, 3)), zorder=5)
        place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "xytext": (4, 4), "textcoords": "offset points"}
        backing = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
        text = f"{canvas.number(limit, 4)} {panel.units}"
        ax.annotate(
            text, (0, limit), fontsize=8, color=canvas.WARNING, parse_math=False, zorder=6, bbox=backing, **place
        )
        drawn.append(np.array([limit]))
    if ax.has_data():
        canvas.flow_scale(ax, np.concatenate(drawn), log)
        ax.margins(y=0.08)
        ax.set_xlim(start - shown.step / 2, stop + shown.step / 2)
        canvas.time_axis(ax, shown.dated)
    return legend


def _draw_bands(ax: Axes, panel: _Panel, start: float, stop: float) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    taus, issues = panel.taus, _issues(panel, start, stop)
    new_issue = None
    if panel.issued is not None and 1 < len(issues) <= _MOST_ISSUES_APART:
        new_issue = np.flatnonzero(np.diff(panel.issued.between(start, stop).values) > 0) + 1
    times, values = panel.quantiles.between(start, stop).broken(new_issue)
    if len(issues) == 1 and panel.quantiles.dated and issues[0] >= start:
        legend["issued"] = ax.axvline(issues[0], color=canvas.MUTED, linewidth=0.9, linestyle=":")

    middle = np.isclose(taus, 0.5)
    others = np.flatnonzero(~middle)
    pairs = [(others[i], others[-1 - i]) for i in range(len(others) // 2)]
    for place in [*np.flatnonzero(middle), *others[len(pairs) : len(others) - len(pairs)]]:
        name = "median" if middle[place] else f"{canvas.percent(taus[place])} quantile"
        dashes = "-" if middle[place] else "--"
        (legend[name],) = ax.plot(times, values[place], dashes, color=canvas.DEEP, linewidth=1.5, zorder=3)
        ax.plot(
            times[isolated(values[place])], values[place, isolated(values[place])], ".", color=canvas.DEEP, zorder=3
        )
    if panel.members is not None:
        return legend
    named = canvas.evenly(len(pairs), _MOST_BANDS_NAMED)
    bands = {}
    for depth, (low, high) in enumerate(pairs):
        strength = 0.2 + 0.45 * depth / max(len(pairs) - 1, 2)
        colour = 1 - strength * (1 - np.array(to_rgb(canvas.WATER)))
        band = ax.fill_between(times, values[low], values[high], color=colour, linewidth=0.5, zorder=2)
        if (alone := isolated(values[low])).any():
            ax.vlines(times[alone], values[low, alone], values[high, alone], colors=[colour], linewidth=8, zorder=2)
        if depth in named:
            bands[canvas.band_name(taus[low], taus[high])] = band
    return legend | dict(reversed(bands.items()))


def _draw_members(ax: Axes, ensemble: Timeline) -> dict[str, Artist]:
    times, values = ensemble.broken()
    values = values[np.isfinite(values).any(axis=1)]
    heights = np.nanmax(values, axis=1)
    # Evenly through the ranks of the peaks, so that the lowest member and the highest are both among those drawn.
    kept = np.argsort(heights)[canvas.evenly(len(values), MOST_MEMBERS)]
    lines = ax.plot(times, values[kept].T, color=canvas.WATER, linewidth=0.6, alpha=0.4, zorder=2)
    (dots,) = ax.plot(
        times[np.nanargmax(values, axis=1)], heights, ".", color=canvas.SERIES[1], markersize=3, zorder=2.5
    )
    name = "members" if len(kept) == len(values) else f"{len(kept)} of {len(values):,} members"
    return {name: lines[0], "each member's peak": dots}
