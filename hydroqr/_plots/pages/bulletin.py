"""One self-contained page of today's forecasts, with the gauges in flood or nearest to it first."""

import os
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from hydroqr._core.remarks import Flag
from hydroqr._engine.forecasts.quantile_forecast import stated_clock
from hydroqr._engine.warning.briefing import Briefing, unaccounted_for
from hydroqr._engine.warning.reasons import Reasons, reasons_at
from hydroqr._engine.warning.standing import State
from hydroqr._plots import canvas
from hydroqr._plots.pages import page
from hydroqr._plots.pages.bulletin_cards import cards_of
from hydroqr._plots.pages.bulletin_headline import caution_box, headline
from hydroqr._plots.pages.bulletin_style import Card, Style, age, state_words
from hydroqr._plots.pages.rain import RainSources
from hydroqr._plots.pages.river_map import river_map

MOST_EXPLAINED = 50
"""Each costs about one more forecast of its gauge."""


def write_bulletin(
    briefings: Sequence[Briefing],
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    network: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """``notes`` are sentences to heed, and ``network`` goes from a gauge to those upstream of it."""
    rains = [RainSources.of(briefing) for briefing in briefings]
    whys, cards = _reasons(briefings), list[Card]()
    for briefing, rain in zip(briefings, rains, strict=True):
        cards += list(cards_of(briefing, rain, len(cards), whys))
    cards.sort(key=lambda card: card.gauge.order)
    absent = unaccounted_for(briefings)
    network = network or {gauge: above for briefing in briefings for gauge, above in briefing.network.items()}
    forecasts = [briefing.forecast for briefing in briefings]
    inputs = dict.fromkeys(word for one in briefings for word in one.inputs.in_words.split(", ") if word)
    is_what_if = any(card.gauge.flags & Flag.WHAT_IF for card in cards)
    body = [
        '<p class="banner">This is a what-if, and not a forecast. Do not warn from it.</p>\n' * is_what_if,
        f'<p class="quiet">{escape(_written(briefings[0]))}</p>\n',
        page.notes(notes),
        '<div class="top"><div>\n',
        headline(cards, absent),
        caution_box(cards, absent),
        page.inputs(", ".join(inputs), forecasts, scored=False),
        "</div>\n",
        river_map(cards, network, dict(_positions(briefings))),
        "</div>\n",
        _index(cards),
        _key(cards, [rain for rain in rains if rain]),
        '<div class="cards">\n',
        *(card.html for card in cards),
        "</div>\n",
        _terms(cards[0].style),
    ]
    title = title or f"Forecast of {' and '.join(dict.fromkeys(one.quantiles.long_name for one in briefings))}"
    page.write_page(path, canvas.heading(title, *forecasts, *(briefing.observed for briefing in briefings)), body)


def _reasons(briefings: Sequence[Briefing]) -> dict[str, Reasons | None]:
    gauges = [(gauge, briefing) for briefing in briefings for gauge in briefing.standings]
    names = {gauge.gauge: gauge.label for gauge, _ in gauges}
    at_risk = sorted((pair for pair in gauges if pair[0].state < State.UNCERTAIN), key=lambda pair: pair[0].order)
    return {gauge.gauge: reasons_at(briefing, gauge, names) for gauge, briefing in at_risk[:MOST_EXPLAINED]}


def _written(briefing: Briefing) -> str:
    moment, clock = f"{pd.Timestamp(briefing.now):%d %b %Y at %H:%M}", stated_clock(briefing.forecast)
    live = f"Written {moment}, and ages are as of then."
    text = live if briefing.replayed is None else f"As of {moment}. No later reading is used or shown."
    return f"{text} Times are {f'in {clock}' if clock else 'on the clock of the data'}."


def _positions(briefings: Sequence[Briefing]) -> Iterator[tuple[str, tuple[float, float]]]:
    for briefing in briefings:
        norths, easts = briefing.fact("latitude", "lat"), briefing.fact("longitude", "lon")
        if norths is not None and easts is not None:
            places = zip(briefing.gauges, norths.astype(float), easts.astype(float), strict=True)
            yield from (
                (gauge, (north, east)) for gauge, north, east in places if abs(north) <= 90 and abs(east) <= 360
            )


def _index(cards: list[Card]) -> str:
    def row(card: Card) -> list[str]:
        gauge, style = card.gauge, card.style
        chance = gauge.levels[0].chance_text if gauge.levels else "–"
        amounts = style.amount(gauge.trusted.value), style.amount(gauge.peak.middle)
        return [card.link, escape(state_words(gauge)), chance, *amounts, age(gauge)]

    peak = f"Highest {'ahead' if cards[0].style.members else cards[0].style.middle_name}"
    table = page.table(["Gauge", "State", "Chance of the lowest level", "Reading", peak, "Data"], map(row, cards))
    return f"<details><summary>All {len(cards):,} gauges in a table</summary>{table}</details>\n" if cards[1:] else ""


def _key(cards: list[Card], rains: list[RainSources]) -> str:
    style, gauges = cards[0].style, [card.gauge for card in cards]
    entries = {"observed": "observed"}
    entries |= {} if all(gauge.flags & Flag.WHAT_IF for gauge in gauges) else {"median": style.middle_name}
    if all(np.array_equal(card.style.taus, style.taus) for card in cards):
        for depth, (low, high) in enumerate(style.bands):
            entries[f"band{depth}"] = canvas.band_name(style.taus[low], style.taus[high])
    else:
        entries["band1"] = "bands between quantiles"
    optional = [
        ("what-if", f"{style.middle_name} of the what-if", any(gauge.flags & Flag.WHAT_IF for gauge in gauges)),
        ("peak", "median peak", any('<circle class="peak"' in card.html for card in cards)),
        ("left-out", "reading left out", any(gauge.is_left_out for gauge in gauges)),
        ("warning", "warning level", any(gauge.levels for gauge in gauges)),
        ("rain", "rain", any(rain.observed is not None for rain in rains)),
        ("rain-ahead", "rain forecast", any(rain.forecast is not None for rain in rains)),
    ]
    return page.key(entries | {kind: meaning for kind, meaning, is_drawn in optional if is_drawn})


def _terms(style: Style) -> str:
    if style.members:
        chance = (
            f"The share of {style.members:,} simulated hydrographs that pass the warning level "
            "at some time in the forecast."
        )
        peak = (
            "<dt>Peak, or highest ahead</dt><dd>The median of the highest values that they reach. Small ups and downs "
            "put it a little higher than a steady river.</dd>"
        )
    else:
        chance = "That of the likeliest single step. The chance of passing the warning level at some time is higher."
        peak = ""
    return f"""<dl>
<dt>Chance</dt><dd>{chance}</dd>
<dt>From about</dt><dd>The time by which half of that chance has built up.</dd>
{peak}</dl>
"""
