"""One self-contained page that says how far a backtest's forecasts can be trusted."""

import os
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
import xarray as xr

from hydroqr._core.messages import counted
from hydroqr._core.remarks import OK
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._engine.verification.events import CALM_HOURS, TOLERANCE_HOURS
from hydroqr._engine.verification.reference import FEWEST_DAYS
from hydroqr._engine.verification.score import HIGH_FLOW
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._plots import canvas
from hydroqr._plots.pages import page
from hydroqr._plots.pages.report_gauges import (
    CLEAR_SKILL,
    MISS_TOLERANCE,
    REFERENCES,
    USUAL_WARNING_QUANTILE,
    WARN_AT,
    Figures,
    GaugeScores,
    scores_of,
)

_FEW_DAYS = 90

Backtest = tuple[xr.Dataset, xr.Dataset | xr.DataArray, xr.DataArray | None]
"""A hindcast, the whole record behind it, and any warning levels."""


def write_report(
    backtests: Sequence[Backtest], path: str | os.PathLike[str], *, title: str | None = None, notes: Sequence[str] = ()
) -> None:
    hindcasts = [hindcast for hindcast, *_ in backtests]
    forecasts = list(map(Forecast.read, hindcasts))
    gauges = [
        gauge
        for forecast, (hindcast, observed, levels) in zip(forecasts, backtests, strict=True)
        for gauge in scores_of(hindcast, forecast, forecast.observations(observed), levels)
    ]
    days = sorted(str(day)[:10] for one in forecasts for day in one.values[one.day_dim].values[[0, -1]])
    title = title or f"Backtest of {' and '.join(dict.fromkeys(forecast.long_name for forecast in forecasts))}"
    title = canvas.heading(f"{title}, {days[0]} to {days[-1]}", *hindcasts, *(one[1] for one in backtests))
    bands = {"band" if len(one.taus) < 2 else f"{canvas.percent(np.ptp(one.taus))} band" for one in forecasts}
    band = bands.pop() if len(bands) == 1 else "outer band"
    inputs = "; ".join(filter(None, dict.fromkeys(hindcast.attrs.get("inputs") for hindcast in hindcasts)))
    body = [
        f'<p class="quiet">{escape(" ".join(dict.fromkeys(s for one in forecasts for s in _settings(one))))}</p>\n',
        page.inputs(inputs, hindcasts, scored=True),
        page.notes(notes),
        f'<p class="answer">{_answer(gauges, band)}</p>\n',
        f'<div class="verdicts">{_table(gauges, band)}</div>\n',
        _terms(band),
        _lead_table(gauges),
        "<h2>Events</h2>\n",
        _events_table(gauges),
        _event_terms(given=all(levels is not None for *_, levels in backtests)),
        *(_section(place, gauge, band) for place, gauge in enumerate(gauges)),
    ]
    page.write_page(path, title, body)


def _settings(forecast: Forecast) -> list[str]:
    attrs, parts = forecast.attrs, []
    if "method" in attrs:
        parts.append(f"Method: {attrs['method']}.")
    if "refit_every" in attrs:
        past = f"the latest {counted(attrs['window'], 'day')}" if "window" in attrs else "all earlier days"
        parts.append(f"Refitted every {counted(attrs['refit_every'], 'day')}, on {past}.")
    elif "as_issued" not in attrs:
        parts.append("These are one model's predictions: any days that it was fitted to flatter its scores.")
    if LEAD_DAY in forecast.values.coords:
        parts.append(f"The tables are of lead day {forecast.values[LEAD_DAY].values.flat[0]}.")
    if "clock" in attrs:
        parts.append(f"Clock: {attrs['clock']}.")
    return parts


def _answer(gauges: list[GaugeScores], band: str) -> str:
    scored = [gauge for gauge in gauges if gauge.overall.days]
    if not scored:
        return "No forecast met an observation, so nothing could be scored."
    if len(gauges) == 1:
        return _findings(gauges[0], band)
    better = sum(gauge.overall.better for gauge in scored)
    text = f"The forecast beats both persistence and climatology at {better} of {counted(len(scored), 'gauge')}."
    if later := [gauge.later[max(gauge.later)] for gauge in scored if gauge.later]:
        text += f" On the last lead day it does so at {sum(figures.better for figures in later)}."
    if any(not np.isnan(gauge.overall.coverage) for gauge in scored):
        text += f" Its {band} held {_span([gauge.overall.coverage for gauge in scored])} of all readings,"
        high = [gauge.high.coverage for gauge in scored]
        text = (
            f"{text[:-1]}." if np.isnan(high).all() else f"{text} and {_span(high)} when it was issued on a high river."
        )
    if (days := max(gauge.overall.days for gauge in scored)) < _FEW_DAYS:
        text += f" That rests on {counted(days, 'day')}, which is too few to be sure."
    return text + (f" {len(gauges) - len(scored)} more could not be scored." if len(scored) < len(gauges) else "")


def _span(shares: list[float]) -> str:
    known = sorted(share for share in shares if not np.isnan(share))
    return " to ".join(dict.fromkeys(f"{share:.1%}" for share in known[:1] + known[-1:])) or "an unknown share"


def _findings(gauge: GaugeScores, band: str) -> str:
    overall, high = gauge.overall, gauge.high
    text = f"Over {counted(overall.days, 'day')}, "
    if np.isnan(overall.skill):
        text += "no skill could be measured: the references were either perfect or could not be fitted."
    else:
        text += f"the forecast's loss was {_change(overall)} than that of {overall.rival}, the harder reference."
    if (last := gauge.later.get(day := max(gauge.later, default=0))) and not np.isnan(last.skill):
        text += f" On lead day {day} it was {_change(last)} than that of {last.rival}."
    if not np.isnan(overall.coverage):
        text += f" Its {band} held {overall.coverage:.1%} of the readings"
        if not np.isnan(high.coverage):
            text += f", and {high.coverage:.1%} on the {counted(high.days, 'day')} when it was issued on a high river"
        text += "."
    return text


def _change(figures: Figures) -> str:
    return f"{abs(figures.skill):.0%} {'lower' if figures.skill >= 0 else 'higher'}"


def _verdict(gauge: GaugeScores) -> str:
    """It names every figure that the table marks as poor, and praises nothing that one of them denies."""
    overall, high = gauge.overall, gauge.high
    if not overall.days:
        return "not scored"
    later = {
        f"{verdict} {rival} on lead day {', '.join(days)}": True
        for verdict, holds in (("level with", lambda one: one.level), ("worse than", lambda one: one.worse))
        for rival in REFERENCES
        if (days := [str(day) for day, one in gauge.later.items() if holds(one) and one.rival == rival])
        and not (holds(overall) or overall.worse)
    }
    remarks = {
        "beats persistence and climatology": overall.better,
        f"level with {overall.rival}": overall.level,
        f"worse than {overall.rival}": overall.worse,
        "skill not known": np.isnan(overall.skill),
        f"worse than {high.rival} on a high river": high.worse and not overall.worse,
        **later,
        "band too narrow": overall.narrow,
        "band too narrow on a high river": high.narrow and not overall.narrow,
        "band wider than needed": overall.wide and not high.narrow,
        "too few days to be sure": overall.days < _FEW_DAYS,
    }
    return "; ".join(remark for remark, holds in remarks.items() if holds)


def _figure(value: float | xr.DataArray, pattern: str = "") -> str:
    number = float(value)
    return "–" if np.isnan(number) else format(number, pattern) if pattern else canvas.number(number)


def _in_units(heading: str, gauges: list[GaugeScores]) -> tuple[str, Callable[[xr.DataArray, GaugeScores], str]]:
    """A column's heading and how to write its cells: each names its unit only where the gauges' differ."""
    if len({gauge.units for gauge in gauges}) > 1:
        return heading, lambda value, gauge: escape(f"{_figure(value)}\N{NO-BREAK SPACE}{gauge.units}")
    return f"{heading} ({gauges[0].units})" if gauges[0].units else heading, lambda value, _: _figure(value)


def _table(gauges: list[GaugeScores], band: str) -> str:
    crps, amount = _in_units("CRPS", gauges)
    headings = ["Gauge", "Days", "Skill", "Skill, high river", f"Inside {band}", "Inside, high river", crps, "NSE"]
    rows = (
        [
            page.link(place, gauge.name),
            f"{gauge.overall.days:,}",
            _skill(gauge.overall),
            _skill(gauge.high),
            *(page.marked(_figure(one.coverage, ".1%"), one.narrow) for one in (gauge.overall, gauge.high)),
            amount(gauge.scores["crps"], gauge),
            _figure(gauge.scores["nse"], "z.2f"),
            _verdict(gauge),
        ]
        for place, gauge in enumerate(gauges)
    )
    return page.table([*headings, "Verdict"], rows)


def _skill(figures: Figures) -> str:
    by_season = "<sup>c</sup>" if figures.rival == "climatology" else ""
    return page.marked(_figure(figures.skill, "+z.2f"), figures.worse) + by_season


def _lead_table(gauges: list[GaugeScores]) -> str:
    if not (days := sorted({day for gauge in gauges for day in gauge.later})):
        return ""
    rows = (
        [
            page.link(place, gauge.name),
            _skill(gauge.overall),
            *(_skill(gauge.later[day]) if day in gauge.later else "–" for day in days),
        ]
        for place, gauge in enumerate(gauges)
    )
    return "<h2>Skill by lead day</h2>\n" + page.table(["Gauge", "First", *map(str, days)], rows)


def _events_table(gauges: list[GaugeScores]) -> str:
    at, amount = _in_units("At", gauges)
    columns = {
        "Crossings": ("n_crossings", ",.0f"),
        "Warned of": ("n_crossings_warned", ",.0f"),
        "Warning time (h)": ("warning_time", ".0f"),
        "Hits": ("hits", ",.0f"),
        "Misses": ("misses", ",.0f"),
        "False alarms": ("false_alarms", ",.0f"),
        "Brier skill": ("brier_skill", "+z.2f"),
    }
    rows = (
        [
            page.link(place, gauge.name),
            escape(str(level)),
            amount(one["threshold"], gauge),
            *(_figure(one[name], pattern) for name, pattern in columns.values()),
        ]
        for place, gauge in enumerate(gauges)
        for level in gauge.events[WARNING_LEVEL].values
        if gauge.overall.days and (one := gauge.events.sel({WARNING_LEVEL: level}))["threshold"].notnull()
    )
    return page.table(["Gauge", "Warning level", at, *columns], rows)


def _terms(band: str) -> str:
    return f"""<dl>
<dt>Skill</dt><dd>The share of a reference's pinball loss that the forecast removes: 1 is perfect, and within
{CLEAR_SKILL:g} of 0 is level. At each lead the reference is the harder of two. Persistence repeats the last reading,
with bands from its own past errors. Climatology gives the river's usual range for the time of year, and <sup>c</sup>
marks where it is the harder.</dd>
<dt>Inside {band}</dt><dd>The share of readings between the outermost quantiles. The band is called too narrow
where it misses over {MISS_TOLERANCE:g} times as often as it claims.</dd>
<dt>High river</dt><dd>The {canvas.percent(1 - HIGH_FLOW)} of forecasts that started from the highest readings. A flood
that rises from a low river is not among them: look at the events and the floods below before you rely on the
forecast for warnings.</dd>
</dl>
"""


def _event_terms(*, given: bool) -> str:
    usual = f"""<dt>Warning level</dt><dd>None was given, so it is the value that each gauge's record passes
{canvas.percent(1 - USUAL_WARNING_QUANTILE)} of the time.</dd>"""
    return f"""<dl>{"" if given else usual}
<dt>Crossings</dt><dd>Rises through the warning level, after {CALM_HOURS} hours below it. One was warned of if the last
forecast before it gave a chance of {canvas.percent(WARN_AT)} or more within {TOLERANCE_HOURS} hours of it. The warning
time is the median time from the first unbroken warning, at any lead, to such a crossing.</dd>
<dt>Hits, misses and false alarms</dt><dd>Days above the warning level with and without a warning, and days below it
with one. A day counts once for each forecast of it. Hits include days on which the river was above it already.</dd>
<dt>Brier skill</dt><dd>1 is perfect, and 0 is no better than giving the same chance every day.</dd>
</dl>
"""


def _section(place: int, gauge: GaugeScores, band: str) -> str:
    notes = [_findings(gauge, band) if gauge.overall.days else "No forecast met an observation."]
    if gauge.status != OK:
        notes.append(page.marked(f"Status: {escape(gauge.status)}."))
    notes += [
        f"Under {FEWEST_DAYS[name]} days came before the first forecast, "
        f"so {name} was fitted to the days scored, which favours it."
        for name in REFERENCES
        if gauge.scores[f"{name}_in_sample"]
    ]
    return (
        f'<section id="gauge-{place}"><h2>{escape(gauge.name)}</h2><p>{" ".join(notes)}</p>{gauge.charts}</section>\n'
    )
