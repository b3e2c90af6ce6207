"""Where the bulletin's gauges lie: a map of their positions, or else a diagram of which flows into which."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.warning.standing import State
from hydroqr._plots.pages.bulletin_style import Card, state_class, state_words

WIDTH, MAP_HEIGHT = 720, 520
MOST_NAMED = 30
_MARGIN, _ROW, _LANE = 50, 44, 34
_LETTER, _LINE = 12, 26
"""About the width and the height of a label's letters."""
_KM_PER_DEGREE = 111.2
# A shape for each state, so that they can be told apart in grey and without colour vision.
_SHAPES = {
    State.ABOVE: "m0-17l16 28h-32z",
    State.LIKELY: "m0-16l16 16-16 16-16-16z",
    State.POSSIBLE: "m0-13l13 13-13 13-13-13z",
    State.UNCERTAIN: "m-10-10h20v20h-20z",
}
_DISC = "m-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0"


def river_map(
    cards: Sequence[Card], network: Mapping[str, Sequence[str]], positions: Mapping[str, tuple[float, float]]
) -> str:
    """``cards`` are the gravest first, and ``positions`` are latitudes and longitudes."""
    by_gauge = {card.gauge.gauge: card for card in cards}
    below = _next_downstream({gauge: [up for up in network.get(gauge, ()) if up in by_gauge] for gauge in by_gauge})
    placed = {gauge: positions[gauge] for gauge in by_gauge if gauge in positions}
    can_draw_links = bool(below) and len(by_gauge) <= MOST_NAMED
    if len(set(placed.values())) > 1 and (len(placed) == len(by_gauge) or not can_draw_links):
        return _map(by_gauge, below, placed)
    return _diagram(by_gauge, below) if can_draw_links else ""


def _next_downstream(network: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """A gauge may list all that are above it, so of those that list one, the nearest has the fewest above itself."""
    counts = {}
    for gauge in network:
        found, waiting = {gauge}, [gauge]
        while waiting:
            new = set(network[waiting.pop()]) - found
            found |= new
            waiting += new
        counts[gauge] = len(found)
    below: dict[str, str] = {}
    for gauge in sorted(network, key=counts.__getitem__):
        for above in network[gauge]:
            # Gauges that list each other have equal counts, and are not joined.
            if counts[above] < counts[gauge]:
                below.setdefault(above, gauge)
    return below


def _diagram(cards: Mapping[str, Card], below: Mapping[str, str]) -> str:
    """A gauge to a row, each under those that flow into it. A tributary runs in a lane of its own."""
    above: dict[str | None, list[str]] = {}
    for gauge in sorted(cards):
        above.setdefault(below.get(gauge), []).append(gauge)

    def rows_to(gauge: str, lane: int) -> Iterator[tuple[str, int]]:
        branches = sorted(above.get(gauge, []), key=lambda branch: -len(list(_catchment(branch, above))))
        for place, branch in enumerate(branches):
            yield from rows_to(branch, lane + place)
        yield gauge, lane

    rows = [row for outlet in above[None] for row in rows_to(outlet, 0)]
    points = {gauge: (24 + _LANE * lane, 24 + _ROW * row) for row, (gauge, lane) in enumerate(rows)}
    left = max(x for x, _ in points.values()) + 30
    links = "".join(
        f"M{points[up][0]} {points[up][1]}V{points[down][1] - _ROW + 14}L{points[down][0]} {points[down][1]}"
        for up, down in below.items()
    )
    marks = []
    for gauge, (x, y) in points.items():
        words = state_words(cards[gauge].gauge)
        text = f"{escape(shorten(cards[gauge].gauge.label, 24))} <tspan>{escape(shorten(words, 28))}</tspan>"
        marks.append(_mark(cards[gauge], x, y, f'<text x="{left}" y="{y + 7}">{text}</text>'))
    return _figure(_ROW * len(rows) + 4, links, marks, "The river flows down the page.")


def _catchment(gauge: str, above: Mapping[str | None, list[str]]) -> Iterator[str]:
    yield gauge
    for branch in above.get(gauge, []):
        yield from _catchment(branch, above)


def _map(cards: Mapping[str, Card], below: Mapping[str, str], positions: Mapping[str, tuple[float, float]]) -> str:
    north, east = np.array(list(positions.values())).T
    # Counted from the first gauge, so that a basin may straddle any meridian.
    east = ((east - east[0] + 180) % 360 - 180) * math.cos(math.radians(north.mean()))
    km = _KM_PER_DEGREE * np.column_stack([east - east.min(), north.max() - north])
    # Among many gauges the names would hide the marks, so each shows only under the pointer.
    is_named = len(positions) <= MOST_NAMED
    room = np.array([WIDTH - (4 if is_named else 1) * _MARGIN, MAP_HEIGHT - 2 * _MARGIN - 20])
    scale = 1 / max(np.max(km.max(axis=0) / room), 1e-6)
    size = km.max(axis=0) * scale
    height = round(size[1]) + 2 * _MARGIN + 20
    pixels = np.round(km * scale + [(WIDTH - size[0]) / 2, _MARGIN]).astype(int)
    points = dict(zip(positions, pixels.tolist(), strict=True))
    links = "".join(_arrow(points[up], points[down]) for up, down in below.items() if {up, down} <= points.keys())

    taken = [(x - 12, y - 12, x + 12, y + 12) for x, y in points.values()]
    marks = [
        _mark(cards[gauge], x, y, _label(cards[gauge].gauge.label, x, y, taken) if is_named else "")
        for gauge, (x, y) in points.items()
    ]
    length = _round_below(WIDTH / 4 / scale)
    bar = f'<path class="scale" d="M12 {height - 22}v8h{round(length * scale)}v-8"/>'
    bar += f'<text x="{22 + round(length * scale)}" y="{height - 12}">{length:g} km</text>'
    caption = "North is up." + " Arrows join the gauges in the river's direction." * bool(links)
    caption += f" {len(cards) - len(points):,} without a position are not shown." * (len(points) < len(cards))
    # The gravest are drawn last, on top.
    return _figure(height, links, [bar, *reversed(marks)], caption)


def _arrow(start: Sequence[int], end: Sequence[int]) -> str:
    along: Floats = np.subtract(end, start) / max(math.dist(start, end), 1)
    across, middle = along[::-1] * [1, -1], np.add(start, end) / 2 + 5 * along
    corners = [middle - 12 * along + 8 * across, middle, middle - 12 * along - 8 * across]
    return f"M{start[0]} {start[1]}L{end[0]} {end[1]}M" + "L".join(f"{x:.0f} {y:.0f}" for x, y in corners)


def _label(name: str, x: int, y: int, taken: list[tuple[int, int, int, int]]) -> str:
    """In the first free place around its gauge, or not at all."""
    name = shorten(name, 22)
    width = _LETTER * len(name)
    for left, top in ((x + 20, y - 13), (x - 20 - width, y - 13), (x - width // 2, y - 44), (x - width // 2, y + 16)):
        box = (left, top, left + width, top + _LINE)
        is_free = not any(box[0] < b[2] and b[0] < box[2] and box[1] < b[3] and b[1] < box[3] for b in taken)
        if is_free and 0 <= left <= WIDTH - width:
            taken.append(box)
            at, kind = (left, "") if left > x else (left + width, "end") if left + width < x else (x, "middle")
            return f'<text class="{kind}" x="{at}" y="{top + 20}">{escape(name)}</text>'
    return ""


def _round_below(length: float) -> float:
    power = 10.0 ** math.floor(math.log10(length))
    return max(power * step for step in (1, 2, 5) if power * step <= length)


def _mark(card: Card, x: int, y: int, label: str) -> str:
    gauge = card.gauge
    shape = f'<path class="mark {state_class(gauge)}" d="M{x} {y}{_SHAPES.get(gauge.state, _DISC)}"/>'
    tip = f"<title>{escape(f'{gauge.label}: {state_words(gauge)}')}</title>"
    return f'<a href="#gauge-{card.anchor}">{tip}{shape}{label}</a>'


def _figure(height: int, links: str, marks: Sequence[str], caption: str) -> str:
    river = f'<path class="river" d="{links}"/>' if links else ""
    svg = f'<svg viewBox="0 0 {WIDTH} {height}" aria-label="The gauges">{river}{"".join(marks)}</svg>'
    shapes = "▲&nbsp;over a level, ◆&nbsp;at risk, ■&nbsp;no all-clear, ●&nbsp;clear or without a level."
    return f'<figure>{svg}<figcaption class="quiet">{caption} {shapes}</figcaption></figure>\n'
