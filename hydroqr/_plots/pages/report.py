"""One self-contained page that says how far a backtest's forecasts can be trusted."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import xarray as xr

from hydroqr._core.messages import counted
from hydroqr._engine.execution.work import OK
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._engine.verification.events import CALM_HOURS, TOLERANCE_HOURS, score_events
from hydroqr._engine.verification.issues import ISSUE_HOUR, LEAD_HOUR, Lineup, issue_dims, leads
from hydroqr._engine.verification.reference import FEWEST_EARLIER_DAYS
from hydroqr._engine.verification.score import HIGH_FLOW, score
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._plots import canvas
from hydroqr._plots.pages import page, report_charts, svg

USUAL_WARNING_QUANTILE = 0.99
"""Without warning levels, events are counted at this quantile of each gauge's record."""
WARN_AT = 0.25
"""A hindcast's chance is that of its likeliest hour, which understates the day's, and a miss is costly."""
_FEW_DAYS = 90
_CLEAR_SKILL = 0.02
_MISS_TOLERANCE = 1.6
"""A band is too narrow where it misses this many times as often as it claims, and too wide at the inverse."""


@dataclass(frozen=True)
class _Figures:
    """Scores as the page shows them, so that a verdict never rests on a digit that is not shown."""

    days: int
    skill: float
    coverage: float
    claimed: float

    @classmethod
    def of(cls, scores: xr.Dataset) -> "_Figures":
        skill, coverage = round(float(scores["skill"]), 2), round(float(scores["coverage"]), 3)
        return cls(int(scores["n_days"]), skill, coverage, float(scores["nominal_coverage"]))

    @property
    def better(self) -> bool:
        return self.skill > _CLEAR_SKILL

    @property
    def worse(self) -> bool:
        return self.skill < -_CLEAR_SKILL

    @property
    def narrow(self) -> bool:
        return round(1 - self.coverage - _MISS_TOLERANCE * (1 - self.claimed), 9) > 0

    @property
    def wide(self) -> bool:
        return 1 - self.coverage < (1 - self.claimed) / _MISS_TOLERANCE


@dataclass(frozen=True)
class _Gauge:
    name: str
    units: str
    scores: xr.Dataset
    """Of the first lead day, as are ``overall`` and ``high``."""
    overall: _Figures
    high: _Figures
    later: dict[int, _Figures]
    """By lead day."""
    events: xr.Dataset
    status: str
    charts: str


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
        for gauge in _gauges(hindcast, forecast, forecast.observations(observed), levels)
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
        "<h2>Events</h2>\n",
        _events_table(gauges),
        _event_terms(given=all(levels is not None for *_, levels in backtests)),
        *(_section(place, gauge, band) for place, gauge in enumerate(gauges)),
    ]
    page.write_page(path, title, body)


def _gauges(
    hindcast: xr.Dataset, forecast: Forecast, record: xr.DataArray, warning_levels: xr.DataArray | None
) -> Iterator[_Gauge]:
    """A few gauges at a time, so that a network need not fit in memory."""
    dims = _gauge_dims(forecast)
    labelled = hindcast.assign_coords({dim: hindcast[dim] for dim in dims})
    for batch in page.batches(forecast.values, dims):
        forecasts, readings = labelled.isel(batch).compute(), record.isel(batch, missing_dims="ignore").compute()
        yield from _batch(forecasts, readings, warning_levels)


def _gauge_dims(forecast: Forecast) -> list[Hashable]:
    """Forecasts that were issued at different hours of the day are scored together."""
    return [dim for dim in forecast.looped_dims if dim != ISSUE_HOUR]


def _batch(hindcast: xr.Dataset, record: xr.DataArray, warning_levels: xr.DataArray | None) -> Iterator[_Gauge]:
    forecast = Forecast.read(hindcast)
    curve_dims, pooled = forecast.curve_dims, issue_dims(forecast, record)
    lineup, ahead = Lineup.of(forecast, record), leads(forecast, pooled)
    classes = {"all": hindcast, "high": _issued_high(hindcast, forecast, record, lineup, ahead)}
    by_day = {kind: score(part, record, (), HIGH_FLOW) for kind, part in classes.items()}
    by_lead = {kind: score(part, record, LEAD_HOUR, HIGH_FLOW) for kind, part in classes.items()}
    if warning_levels is None:
        warning_levels = _quantile(record, USUAL_WARNING_QUANTILE, curve_dims).expand_dims({WARNING_LEVEL: ["top 1%"]})
    events = score_events(forecast, record, set(), warning_levels, WARN_AT).isel({LEAD_DAY: 0}, missing_dims="ignore")
    first_day = float(svg.days_of(forecast.times.values[0, 0])) - lineup.steps[0, 0] / lineup.steps.shape[1]

    for name, selection in canvas.facets(hindcast, _gauge_dims(forecast)):
        daily = {kind: scores.isel(selection) for kind, scores in by_day.items()}
        first = {kind: scores.isel({LEAD_DAY: 0}, missing_dims="ignore") for kind, scores in daily.items()}
        later = daily["all"][LEAD_DAY].values[1:].tolist() if LEAD_DAY in pooled else []
        own_events, charts = events.isel(selection), ""
        if first["all"]["n_values"]:
            issues = lineup(
                forecast.values.isel(selection).transpose(*pooled, "quantile", *curve_dims).values,
                canvas.pick(ahead, selection).transpose(*pooled, *curve_dims).values,
                canvas.pick(record, selection).transpose(*curve_dims).values,
            )
            limits = dict(zip(events[WARNING_LEVEL].values.tolist(), own_events["threshold"].values, strict=True))
            units = canvas.unit_text(forecast.units)
            river = report_charts.HydrographChart(
                issues, forecast.taus, first_day, lineup.steps.shape[1], units, limits
            )
            charts = _charts(river, first, {kind: scores.isel(selection) for kind, scores in by_lead.items()})
        yield _Gauge(
            name or "the gauge",
            canvas.unit_text(forecast.units).replace(" ", "\N{NO-BREAK SPACE}"),
            first["all"],
            _Figures.of(first["all"]),
            _Figures.of(first["high"]),
            {day: _Figures.of(daily["all"].sel({LEAD_DAY: day})) for day in later},
            own_events,
            str(canvas.pick(hindcast["status"], selection).values) if "status" in hindcast else OK,
            charts,
        )


def _issued_high(
    hindcast: xr.Dataset, forecast: Forecast, record: xr.DataArray, lineup: Lineup, ahead: xr.DataArray
) -> xr.Dataset:
    """The forecasts that were issued on a high river. That was known at the time, so their bands should still hold."""
    curve_dims = forecast.curve_dims
    readings = xr.apply_ufunc(
        lambda values: np.append(lineup.rows.spread(values), np.nan),
        record.reset_coords(drop=True),
        input_core_dims=[curve_dims],
        output_core_dims=[["step"]],
        vectorize=True,
    )
    last = xr.DataArray(lineup.steps, dims=curve_dims) - ahead - 1
    at_issue = readings.isel(step=last.where((last >= 0) & (last < readings.sizes["step"]), -1))
    at_issue = at_issue.where(forecast.values.isel(quantile=0, drop=True).reset_coords(drop=True).notnull())
    high = at_issue > _quantile(at_issue, HIGH_FLOW, [*curve_dims, *[ISSUE_HOUR] * (ISSUE_HOUR in at_issue.dims)])
    return hindcast.assign({forecast.values.name: hindcast[forecast.values.name].where(high)})


def _quantile(values: xr.DataArray, tau: float, dims: list[str]) -> xr.DataArray:
    """A gauge without readings gets NaN, and no warning from NumPy."""
    known = values.notnull().any(dims)
    return values.where(known, 0).quantile(tau, dims).drop_vars("quantile").where(known)


def _charts(river: report_charts.HydrographChart, first: dict[str, xr.Dataset], by_lead: dict[str, xr.Dataset]) -> str:
    claimed = float(first["all"]["nominal_coverage"])
    scores = [report_charts.by_lead(by_lead, "skill", "Skill by lead time", 0)]
    if not np.isnan(claimed):
        scores.append(report_charts.by_lead(by_lead, "coverage", "Inside the band by lead time", claimed))
    rows = [
        (
            "The largest floods",
            {
                "observed": "observed",
                "band0": "outer band on the first lead day",
                "issue0": "each colour is the middle quantile of one forecast before the peak",
            },
            river.floods(),
        ),
        (
            "Scores",
            {"all": "all forecasts", "high": "issued on a high river", "claim": "no skill, or what is claimed"},
            [*scores, report_charts.reliability(first)],
        ),
        (
            "The last days",
            {"observed": "observed", "median": "middle quantile on the first lead day", "band1": "outer band"},
            river.latest(),
        ),
    ]
    return "".join(
        f'<h3>{heading}</h3>{page.key(key)}<div class="row">{"".join(map(str, charts))}</div>'
        for heading, key, charts in rows
    )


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


def _answer(gauges: list[_Gauge], band: str) -> str:
    scored = [gauge for gauge in gauges if gauge.overall.days]
    if not scored:
        return "No forecast met an observation, so nothing could be scored."
    if len(gauges) == 1:
        return _findings(gauges[0], band)
    better = sum(gauge.overall.better for gauge in scored)
    text = f"The forecast beats persistence at {better} of {counted(len(scored), 'gauge')}."
    if any(not np.isnan(gauge.overall.coverage) for gauge in scored):
        text += f" Its {band} held {_span([gauge.overall.coverage for gauge in scored])} of all readings,"
        text += f" and {_span([gauge.high.coverage for gauge in scored])} when it was issued on a high river."
    return text + (f" {len(gauges) - len(scored)} more could not be scored." if len(scored) < len(gauges) else "")


def _span(shares: list[float]) -> str:
    known = sorted(share for share in shares if not np.isnan(share))
    return " to ".join(dict.fromkeys(f"{share:.1%}" for share in known[:1] + known[-1:])) or "an unknown share"


def _findings(gauge: _Gauge, band: str) -> str:
    overall, high = gauge.overall, gauge.high
    text = f"Over {counted(overall.days, 'day')}, "
    if np.isnan(overall.skill):
        text += "no skill could be measured: persistence was either perfect or could not be fitted."
    else:
        change = f"{abs(overall.skill):.0%} {'lower' if overall.skill >= 0 else 'higher'}"
        text += f"the forecast's loss was {change} than that of persistence."
    if not np.isnan(overall.coverage):
        text += f" Its {band} held {overall.coverage:.1%} of the readings"
        if not np.isnan(high.coverage):
            text += f", and {high.coverage:.1%} on the {counted(high.days, 'day')} when it was issued on a high river"
        text += "."
    return text


def _verdict(gauge: _Gauge) -> str:
    """It names every figure that the table marks as poor, and praises nothing that one of them denies."""
    overall, high = gauge.overall, gauge.high
    if not overall.days:
        return "not scored"
    worse_days = ", ".join(str(day) for day, figures in gauge.later.items() if figures.worse)
    remarks = {
        "beats persistence": overall.better,
        "level with persistence": abs(overall.skill) <= _CLEAR_SKILL,
        "worse than persistence": overall.worse,
        "skill not known": np.isnan(overall.skill),
        "worse than persistence on a high river": high.worse and not overall.worse,
        f"worse than persistence on lead day {worse_days}": worse_days and not overall.worse,
        "band too narrow": overall.narrow,
        "band too narrow on a high river": high.narrow and not overall.narrow,
        "band wider than needed": overall.wide and not high.narrow,
        "too few days to be sure": overall.days < _FEW_DAYS,
    }
    return "; ".join(remark for remark, holds in remarks.items() if holds)


def _figure(value: float | xr.DataArray, pattern: str = "") -> str:
    number = float(value)
    return "–" if np.isnan(number) else format(number, pattern) if pattern else canvas.number(number)


def _in_units(heading: str, gauges: list[_Gauge]) -> tuple[str, Callable[[xr.DataArray, _Gauge], str]]:
    """A column's heading and how to write its cells: each names its unit only where the gauges' differ."""
    if len({gauge.units for gauge in gauges}) > 1:
        return heading, lambda value, gauge: escape(f"{_figure(value)}\N{NO-BREAK SPACE}{gauge.units}")
    return f"{heading} ({gauges[0].units})" if gauges[0].units else heading, lambda value, _: _figure(value)


def _table(gauges: list[_Gauge], band: str) -> str:
    crps, amount = _in_units("CRPS", gauges)
    headings = ["Gauge", "Days", "Skill", "Skill, high river", f"Inside {band}", "Inside, high river", crps, "NSE"]
    rows = (
        [
            page.link(place, gauge.name),
            f"{gauge.overall.days:,}",
            *(page.marked(_figure(one.skill, "+z.2f"), one.worse) for one in (gauge.overall, gauge.high)),
            *(page.marked(_figure(one.coverage, ".1%"), one.narrow) for one in (gauge.overall, gauge.high)),
            amount(gauge.scores["crps"], gauge),
            _figure(gauge.scores["nse"], "z.2f"),
            _verdict(gauge),
        ]
        for place, gauge in enumerate(gauges)
    )
    return page.table([*headings, "Verdict"], rows)


def _events_table(gauges: list[_Gauge]) -> str:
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
<dt>Skill</dt><dd>The share of persistence's pinball loss that the forecast removes: 1 is perfect, and within
{_CLEAR_SKILL:g} of 0 is level. Persistence repeats the last reading, with bands from its own past errors.</dd>
<dt>Inside {band}</dt><dd>The share of readings between the outermost quantiles. The band is called too narrow
where it misses over {_MISS_TOLERANCE:g} times as often as it claims.</dd>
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
with one. Hits include days on which the river was above it already.</dd>
<dt>Brier skill</dt><dd>1 is perfect, and 0 is no better than giving the same chance every day.</dd>
</dl>
"""


def _section(place: int, gauge: _Gauge, band: str) -> str:
    notes = [_findings(gauge, band) if gauge.overall.days else "No forecast met an observation."]
    if gauge.status != OK:
        notes.append(page.marked(f"Status: {escape(gauge.status)}."))
    if gauge.scores["persistence_in_sample"]:
        notes.append(
            f"Under {FEWEST_EARLIER_DAYS} days came before the first forecast, "
            "so persistence was fitted to the days scored, which favours it."
        )
    return (
        f'<section id="gauge-{place}"><h2>{escape(gauge.name)}</h2><p>{" ".join(notes)}</p>{gauge.charts}</section>\n'
    )
