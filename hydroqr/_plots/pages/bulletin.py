"""One self-contained page of today's forecasts, with the gauges most likely to pass a warning level first."""

import os
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.messages import counted
from hydroqr._engine.execution.work import OK
from hydroqr._engine.forecasts.quantile_forecast import Forecast, stated_clock
from hydroqr._engine.warning.outlook import LIKELY, PEAK_RANGE, POSSIBLE, chance_text
from hydroqr._plots import canvas
from hydroqr._plots.pages import page
from hydroqr._plots.pages.bulletin_gauges import OLD_HOURS, Gauge, Style, WarningLevel, gauges_of
from hydroqr._plots.pages.rain import RainSources

MOST_NAMED = 12


def write_bulletin(
    forecast: xr.Dataset,
    outlook: xr.Dataset,
    observed: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    now: np.datetime64,
    members: int | None = None,
    rain: RainSources | None = None,
    absent: list[str] | None = None,
    inputs: str = "",
) -> None:
    """``now`` is on the data's clock, ``members`` is the size of any ensemble behind the outlook, and ``absent``
    names the gauges that should have been forecast and are not in the data."""
    read = Forecast.read(forecast)
    style = Style(now, canvas.unit_text(read.units), read.taus, members, read.step_hours)
    gauges = sorted(gauges_of(forecast, read, outlook, observed, rain, style), key=lambda gauge: gauge.order)
    clock = stated_clock(forecast)
    written = f"Written {pd.Timestamp(now):%d %b %Y at %H:%M}, and ages are as of then. "
    written += f"Times are in {clock}." if clock else "Times are on the clock of the data."
    body = [
        f'<p class="quiet">{escape(written)}</p>\n',
        page.inputs(inputs, forecast, scored=False),
        f'<p class="answer">{_answer(gauges, style)}</p>\n',
        _cautions(gauges, style, absent or []),
        _index(gauges, style),
        _key(style, rain, gauges),
        '<div class="cards">\n',
        *(_card(place, gauge, style) for place, gauge in enumerate(gauges)),
        "</div>\n",
        _terms(style),
    ]
    page.write_page(path, canvas.heading(f"Forecast of {read.long_name}", forecast, observed), body)


def _answer(gauges: list[Gauge], style: Style) -> str:
    forecast = [gauge for gauge in gauges if not gauge.failed]
    judged = [gauge for gauge in forecast if gauge.warning_levels]
    if not judged:
        who = f"{len(forecast):,} of {counted(len(gauges), 'gauge')} {'has' if len(forecast) == 1 else 'have'}"
        return f"{who} a forecast. No warning level is set."
    when = "at some time" if style.members else "in any one step"
    at_risk = [(place, gauge) for place, gauge in enumerate(gauges) if gauge.chance >= POSSIBLE]
    who = f"{len(at_risk):,} of {counted(len(judged), 'gauge')}" if at_risk else "No gauge with a forecast"
    text = (
        f"{who} {'have' if len(at_risk) > 1 else 'has'} a chance of "
        f"{canvas.percent(POSSIBLE)} or more of passing a warning level {when}"
    )
    links = [f"{page.link(place, gauge.name)} ({_chance(gauge.warning_levels[0], style)})" for place, gauge in at_risk]
    text += f": {_some(links)}." if links else "."
    others = len(forecast) - len(judged)
    return text + (f" {counted(others, 'more has', 'more have')} no warning level." if others else "")


def _cautions(gauges: list[Gauge], style: Style, absent: list[str]) -> str:
    """Gauges whose place in the order cannot be trusted."""
    kinds = {
        "No forecast": [page.link(place, gauge.name) for place, gauge in enumerate(gauges) if gauge.failed],
        "Not in the data": [escape(name) for name in absent],
        f"No reading for {OLD_HOURS} hours": [
            page.link(place, gauge.name) for place, gauge in enumerate(gauges) if style.is_old(gauge)
        ],
    }
    lines = [f"<b>{kind} ({len(names):,}):</b> {_some(names)}." for kind, names in kinds.items() if names]
    return f'<p class="caution">{"<br>".join(lines)}</p>\n' if lines else ""


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else "")


def _chance(level: WarningLevel, style: Style) -> str:
    return chance_text(level.chance, level.beyond, style.members)


def _age(gauge: Gauge, style: Style) -> str:
    hours = style.hours_old(gauge)
    return page.marked(f"{hours:.0f} h old" if hours < 72 else f"{hours / 24:,.0f} days old", style.is_old(gauge))


def _index(gauges: list[Gauge], style: Style) -> str:
    rows = (
        [page.link(place, gauge.name), "–", "–", page.marked("no forecast")]
        if gauge.failed
        else [
            page.link(place, gauge.name),
            _chance(gauge.warning_levels[0], style) if gauge.warning_levels else "–",
            canvas.number(gauge.peak[0], 4),
            _age(gauge, style),
        ]
        for place, gauge in enumerate(gauges)
    )
    peak = f"Highest {'ahead' if style.members else style.middle_name}" + (f" ({style.units})" if style.units else "")
    table = page.table(["Gauge", "Chance of the lowest warning level", peak, "Data"], rows)
    return (
        f"<details><summary>All {len(gauges):,} gauges in a table</summary>{table}</details>\n"
        if len(gauges) > 1
        else ""
    )


def _key(style: Style, rain: RainSources | None, gauges: list[Gauge]) -> str:
    entries = {"observed": "observed", "median": style.middle_name}
    for depth, (low, high) in enumerate(style.bands):
        entries[f"band{depth}"] = canvas.band_name(style.taus[low], style.taus[high])
    entries |= {"peak": "median peak"} if style.members and any(gauge.rises for gauge in gauges) else {}
    entries |= {"warning": "warning level"} if any(gauge.warning_levels for gauge in gauges) else {}
    entries |= {"rain": "rain"} if rain and rain.observed is not None else {}
    return page.key(entries | ({"rain-ahead": "rain forecast"} if rain and rain.forecast is not None else {}))


def _card(place: int, gauge: Gauge, style: Style) -> str:
    mark = "likely" if gauge.chance >= LIKELY else "possible" if gauge.chance >= POSSIBLE else ""
    parts = [f"<h2>{escape(gauge.name)}</h2>"]
    if gauge.station and gauge.station != gauge.name:
        parts.append(f'<p class="quiet">{escape(gauge.station)}</p>')
    if gauge.failed:
        parts.append(f"<p>{page.marked(f'No forecast: {escape(gauge.status)}.')}</p>")
    else:
        reading = "" if np.isnan(gauge.last_reading) else f" {style.amount(gauge.last_reading)}"
        parts += [f"<p>Last reading{reading}, {_age(gauge, style)}<br>{style.moment(gauge.issued)}</p>", gauge.chart]
        parts += [_levels_table(gauge, style), f"<p>{_peak(gauge, style)}</p>"]
        parts += [f"<p>{gauge.rain}</p>"] if gauge.rain else []
        parts += [f"<p>{page.marked(f'Status: {escape(gauge.status)}.')}</p>"] if gauge.status != OK else []
    return f'<article id="gauge-{place}" class="{mark}">{"".join(parts)}</article>\n'


def _levels_table(gauge: Gauge, style: Style) -> str:
    rows = (
        [
            escape(level.name),
            style.amount(level.value),
            page.marked(_chance(level, style), level.chance >= LIKELY and level.beyond < 1),
            "above now"
            if gauge.last_reading > level.value
            else style.moment(level.time)
            if level.chance >= 0.01
            else "–",
        ]
        for level in gauge.warning_levels
    )
    return (
        page.table(["Warning level", "At", "Chance", "From about"], rows)
        if gauge.warning_levels
        else "<p>No warning level.</p>"
    )


def _peak(gauge: Gauge, style: Style) -> str:
    middle, low, high = gauge.peak
    when = style.moment(gauge.peak_time)
    if style.members:
        spread = f"{canvas.percent(np.ptp(PEAK_RANGE))} range {canvas.number(low, 4)} to {canvas.number(high, 4)}"
        if not gauge.rises:
            return f"The {style.middle_name} shows no clear rise. Highest ahead: {style.amount(middle)} ({spread})."
        return f"Peak <b>{style.amount(middle)}</b> about {when} ({spread})."
    top = f"{canvas.percent(style.taus[-1])} quantile reaches {canvas.number(high, 4)}"
    return f"The {style.middle_name} is highest, at <b>{style.amount(middle)}</b>, on {when}. The {top}."


def _terms(style: Style) -> str:
    if style.members:
        chance = (
            f"The share of {style.members:,} simulated hydrographs that pass the warning level "
            "at some time in the forecast."
        )
        peak = (
            "<dt>Peak, or highest ahead</dt><dd>The median of the highest values that they reach. Small ups and downs "
            "put it a little above a steady river.</dd>"
        )
    else:
        chance = "That of the likeliest single step. The chance of passing the warning level at some time is higher."
        peak = ""
    return f"""<dl>
<dt>Chance</dt><dd>{chance}</dd>
<dt>From about</dt><dd>The time by which half of that chance has built up.</dd>
{peak}</dl>
"""
