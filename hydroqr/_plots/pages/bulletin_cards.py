"""What the bulletin shows of each gauge, and its chart."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from hydroqr._core.remarks import OK, Flag
from hydroqr._core.types import Floats
from hydroqr._engine.forecasts.quantile_forecast import GAUGE
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.cautions import cautions
from hydroqr._engine.warning.outlook import LIKELY, PEAK_RANGE
from hydroqr._engine.warning.reasons import Reasons
from hydroqr._engine.warning.standing import Standing, State, WarningLevel
from hydroqr._plots import canvas
from hydroqr._plots.pages import page
from hydroqr._plots.pages.bulletin_style import Card, Style, age, state_class, state_words
from hydroqr._plots.pages.rain import Rainfall, RainSources
from hydroqr._plots.pages.svg import Chart, date_ticks, days_of

PAST_DAYS = 3
"""The least of the record that is shown. A longer forecast follows as many days as it has."""
LEVEL_REACH = 2.5
"""The axis stretches to this multiple of the highest value to take in the next warning level."""
CLEAR_RISE = 0.25
"""The share of the rise to the members' peak that the middle quantile must make as well."""


def cards_of(
    briefing: Briefing, rain: RainSources | None, first_anchor: int, whys: Mapping[str, Reasons | None]
) -> Iterator[Card]:
    forecast, style = briefing.quantiles, Style.of(briefing)
    dims, times, step = forecast.curve_dims, forecast.times.values.ravel(), style.step_hours / 24
    past = max(PAST_DAYS, int(np.median(forecast.values.isel(quantile=0).count(dims).values) * step)) * (
        2 if step == 1 else 1
    )
    for batch in page.batches(forecast.values, [GAUGE]):
        gauges = briefing.standings[batch[GAUGE]]
        quantiles = forecast.values.isel(batch).transpose(GAUGE, "quantile", *dims).values
        starts = np.array([days_of(_start(gauge, style)) for gauge in gauges])
        rainfall = rain.around([one.gauge for one in gauges], starts + step, past) if rain else [None] * len(gauges)
        for row, (gauge, fallen) in enumerate(zip(gauges, rainfall, strict=True)):
            values = quantiles[row].reshape(-1, len(times))
            ahead = np.isfinite(values).any(axis=0)
            river = _River(gauge, style, float(starts[row]), past, days_of(times[ahead]), values[:, ahead], fallen)
            anchor = first_anchor + batch[GAUGE].start + row
            yield Card(gauge, style, anchor, _article(river, anchor, whys.get(gauge.gauge)))


def _start(gauge: Standing, style: Style) -> np.datetime64:
    """The time that parts a chart's past from its future."""
    if not np.isnat(gauge.present):
        return gauge.present
    return gauge.readings.last.time if gauge.is_old or gauge.is_in_the_future else style.now


@dataclass(frozen=True)
class _River:
    """Its times are in days."""

    gauge: Standing
    style: Style
    start: float
    past: float
    days: Floats
    quantiles: Floats
    rain: Rainfall | None

    @property
    def step(self) -> float:
        return self.style.step_hours / 24

    @property
    def end(self) -> float:
        return float(self.days[-1]) if len(self.days) else self.start + 1

    @property
    def rises(self) -> bool:
        """Whether the members' peak is a rise of the river, and not just the top of each one's wavering.

        A rise whose time is in doubt can leave the middle quantile flat, but then even the low peak is above the river.
        """
        last, peak = self.gauge.trusted.value, self.gauge.peak
        if np.isnan(last) or peak.low > last:
            return True
        rise = np.nanmax(self.quantiles[self.style.middle]) - last
        return bool(peak.middle > last and rise >= CLEAR_RISE * (peak.middle - last))


def _article(river: _River, anchor: int, why: Reasons | None) -> str:
    gauge = river.gauge
    tags = [f'<b class="tag {state_class(gauge)}">{escape(state_words(gauge))}</b>'] * (gauge.state < State.CLEAR)
    kinds = [words for words in cautions(gauge.flags) if not tags or words != state_words(gauge)]
    tags += [f'<b class="tag">{words}</b>' for words in kinds]
    rain = river.rain.text(river.start + river.step, river.end + river.step, river.past) if river.rain else ""
    status = f"{'No forecast' if gauge.failed else 'Status'}: {escape(gauge.status)}."
    parts = [
        f"<h2>{escape(gauge.label)}</h2>",
        f'<p class="quiet">{escape(gauge.gauge)}</p>' if gauge.label != gauge.gauge else "",
        f"<p>{' '.join(tags)}</p>" if tags else "",
        f"<p>{_reading(gauge, river.style)}</p>",
        str(_chart(river)) if len(river.days) or len(gauge.readings.values) else "",
        _levels_table(gauge, river.style),
        "" if gauge.failed else f"<p>{_peak(river)}</p>",
        f"<p>{_why(why, river.style)}</p>" if why else "",
        f"<p>{rain}</p>" if rain else "",
        f'<p class="caution">{status}</p>' if gauge.status != OK or gauge.failed else "",
    ]
    return f'<article id="gauge-{anchor}" class="{state_class(gauge)}">{"".join(parts)}</article>\n'


def _reading(gauge: Standing, style: Style) -> str:
    last, trusted = gauge.readings.last, gauge.trusted
    if np.isnan(last.value):
        return "No readings."
    text = f"Last reading <b>{style.amount(last.value)}</b>, {age(gauge)}<br>{style.moment(last.time)}"
    if gauge.is_left_out:
        text += page.marked("<br>It is doubted, and was left out.")
        text += f" The last one trusted is {style.amount(trusted.value)}, of {style.moment(trusted.time)}."
    return text


def _levels_table(gauge: Standing, style: Style) -> str:
    def when(level: WarningLevel) -> str:
        if level in gauge.passed:
            return page.marked("was above" if gauge.has_stopped or gauge.is_left_out else "above now")
        if level in gauge.passed_in_doubt:
            return page.marked("reading doubted")
        return style.moment(level.time) if level.chance >= 0.01 else "–"

    rows = [
        [
            escape(level.name),
            style.amount(level.value),
            page.marked(level.chance_text, level.known_chance >= LIKELY),
            when(level),
        ]
        for level in gauge.levels
    ]
    rows += [[escape(name), page.marked("not known"), "–", "–"] for name in gauge.unknown_levels]
    return page.table(["Warning level", "At", "Chance", "From about"], rows) if rows else "<p>No warning level.</p>"


def _peak(river: _River) -> str:
    peak, style = river.gauge.peak, river.style
    middle, when = style.amount(peak.middle), style.moment(peak.time)
    if style.members:
        ends = f"{canvas.number(peak.low, 4)} to {canvas.number(peak.high, 4)}"
        spread = f"{canvas.percent(np.ptp(PEAK_RANGE))} range {ends}"
        if not river.rises:
            return f"The {style.middle_name} shows no clear rise. Highest ahead: {middle} ({spread})."
        return f"Peak <b>{middle}</b> about {when} ({spread})." + _still_rising(river)
    top = f"{canvas.percent(style.taus[-1])} quantile reaches {canvas.number(peak.high, 4)}"
    return f"The {style.middle_name} is highest, at <b>{middle}</b>, on {when}. The {top}." + _still_rising(river)


def _why(why: Reasons, style: Style) -> str:
    quantile = "median" if np.isclose(why.tau, 0.5) else f"{canvas.percent(why.tau)} quantile"
    # All to the same decimals, so that the parts can be seen to add up.
    decimals = max(0, 2 - math.floor(math.log10(max(map(abs, [why.value, why.start, *why.parts.values(), 1e-4])))))
    parts = [
        f"{escape(name)}&nbsp;{amount:+,.{decimals}f}".replace("&nbsp;-", "&nbsp;−")
        for name, amount in why.parts.items()
        if round(amount, decimals)
    ]
    change = f"goes from {why.start:,.{decimals}f} to {why.value:,.{decimals}f}&nbsp;{escape(style.units)}"
    return f"<b>Why:</b> the {quantile} {change} by {style.moment(why.time)}{': ' * bool(parts)}{', '.join(parts)}."


def _still_rising(river: _River) -> str:
    """A forecast that ends on its way up has not shown the crest."""
    middle, gauge = river.quantiles[river.style.middle], river.gauge
    is_rising = len(middle) > 1 and np.nanargmax(middle) == len(middle) - 1 and middle[-1] > gauge.trusted.value
    matters = gauge.state < State.UNCERTAIN
    return " " + page.marked("It is still rising when the forecast ends.") if is_rising and matters else ""


def _chart(river: _River) -> Chart:
    gauge, style = river.gauge, river.style
    days, readings = days_of(gauge.readings.times), gauge.readings.values
    trusted_at = float(np.fmin(days_of(gauge.trusted.time), days_of(gauge.readings.last.time)))
    # A gauge that has stopped keeps some of its last readings in view.
    limits = max(float(np.fmin(trusted_at, river.start)), river.start - river.past) - river.past, river.end
    recent = days >= limits[0]
    left_out = recent & (days > trusted_at + 1e-6)
    recent &= ~left_out
    # The fan opens from the last reading.
    first = river.days[0] - river.step if len(river.days) else river.start
    opening = gauge.trusted.value if abs(trusted_at - first) < 1e-6 else np.nan
    ahead, quantiles = np.append(first, river.days), np.insert(river.quantiles, 0, opening, axis=1)
    shown = np.concatenate([quantiles.ravel(), readings[recent], [gauge.trusted.value]])
    top = np.nanmax(shown)
    within_reach = [level.value for level in gauge.levels if top < level.value <= top + (LEVEL_REACH - 1) * abs(top)]
    marked = [*within_reach[:1], *(level.value for level in gauge.passed[-1:])]
    chart = Chart(style.units, limits, date_ticks(*limits), np.append(shown, marked), with_strip=bool(river.rain))
    for depth, (low, high) in enumerate(style.bands if len(river.days) else []):
        chart.band(ahead, quantiles[low], quantiles[high], f"band{depth}")
    if river.rain:
        river.rain.draw(chart, limits, river.start + river.step)
    chart.upright(river.start, "issued")
    if len(river.days):
        chart.line(ahead, quantiles[style.middle], "what-if" if gauge.flags & Flag.WHAT_IF else "median")
    chart.line(days[recent], readings[recent], "observed")
    for day, reading in zip(days[left_out], readings[left_out], strict=True):
        chart.dot(day, reading, "left-out")
    for level in gauge.levels:
        chart.across(level.value, "warning", level.name)
    if style.members and not gauge.failed and river.rises:
        chart.dot(float(days_of(gauge.peak.time)), gauge.peak.middle, "peak")
    return chart
