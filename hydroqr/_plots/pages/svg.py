"""Small charts as inline SVG.

A matplotlib picture takes a tenth of a second and tens of kilobytes, which a page of a thousand gauges cannot afford.
Colours and widths come from the classes in page.css.
"""

import math
from collections.abc import Callable, Iterable
from html import escape

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from hydroqr._core.types import Floats
from hydroqr._plots import canvas

# Twice the size at which a chart is shown, so that whole numbers are fine enough for its coordinates.
WIDTH, HEIGHT = 720, 440
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 700, 44, 402
_STRIP = 70
"""The height of the rain above a hydrograph."""
_MOST_DATES = 6

Ticks = Iterable[tuple[float, str]]


class Chart:
    """Marks are drawn in the order in which they are added, and are cut off at the limits of the axes."""

    def __init__(
        self,
        title: str,
        x_limits: tuple[float, float],
        x_ticks: Ticks,
        shown: Floats,
        y_text: Callable[[float], str] = lambda value: canvas.number(value, 6),
        *,
        with_strip: bool = False,
    ) -> None:
        """The y axis takes in the values ``shown``."""
        self._title, self._x_limits, self._top = title, x_limits, _TOP + _STRIP * with_strip
        known = shown[np.isfinite(shown)]
        low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
        if high - low <= 1e-6 * abs(high):
            low, high = low - 0.05 * abs(low), high + (0.05 * abs(high) or 1)
        ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
        self._y_limits = float(ticks[0]), float(ticks[-1])
        self._parts = [_text(0, 24, title, "title")]
        self._labels: list[tuple[int, int]] = []
        grid = ""
        for value, y in zip(ticks, self._y(ticks), strict=True):
            grid += f"M{_LEFT} {y}H{_RIGHT}"
            self._parts.append(_text(_LEFT - 8, y + 7, y_text(value + 0.0), "end"))
        for value, label in x_ticks:
            grid += f"M{self._x(value)} {self._top}V{_BOTTOM}"
            self._parts.append(_text(min(self._x(value), WIDTH - 8 * len(label)), _BOTTOM + 30, label, "middle"))
        self._parts.append(_path(grid, "grid"))

    def line(self, x: Floats, y: Floats, kind: str) -> None:
        runs = self._runs(x, y)
        self._parts.append(_path("".join(_through(self._x(x[run]), self._y(y[run])) for run in runs), kind))
        for run in runs:
            if len(run) == 1:
                self.dot(x[run[0]], y[run[0]], kind)

    def band(self, x: Floats, lower: Floats, upper: Floats, kind: str) -> None:
        outline = ""
        for run in self._runs(x, lower + upper):
            # A lone step has no width of its own.
            xs, run = (self._x(x[run]) + np.array([-8, 8]), run.repeat(2)) if len(run) == 1 else (self._x(x[run]), run)
            outline += _through(np.r_[xs, xs[::-1]], self._y(np.r_[lower[run], upper[run][::-1]])) + "z"
        self._parts.append(_path(outline, f"area {kind}"))

    def dot(self, x: float, y: float, kind: str) -> None:
        if np.isfinite(y) and self._x_limits[0] <= x <= self._x_limits[1]:
            self._parts.append(f'<circle class="{kind}" cx="{self._x(x)}" cy="{self._y(y)}" r="6"/>')

    def across(self, y: float, kind: str, label: str = "") -> None:
        """A horizontal rule, if it lies within the axis."""
        if self._y_limits[0] <= y <= self._y_limits[1]:
            self._parts.append(_path(f"M{_LEFT} {self._y(y)}H{_RIGHT}", kind))
            # At the very top, a label above the rule would run into the title.
            offset = -7 if self._y(y) > _TOP + 20 else 24
            top = int(self._y(y)) + offset
            # Levels that lie close together have their labels side by side.
            left = max([_LEFT + 6, *(right for other, right in self._labels if abs(other - top) < 22)])
            self._labels.append((top, left + 13 * len(label) + 12))
            self._parts.append(_text(left, top, label, kind))

    def upright(self, x: float, kind: str) -> None:
        self._parts.append(_path(f"M{self._x(x)} {_TOP}V{_BOTTOM}", kind))

    def hang(self, starts: Floats, ends: Floats, shares: Floats, kind: str) -> None:
        """Bars that hang in the strip, each as a share of its height."""
        wet = (shares > 0) & (ends > self._x_limits[0]) & (starts < self._x_limits[1])
        lefts, rights, depths = self._x(starts[wet]), self._x(ends[wet]), np.round(shares[wet] * (_STRIP - 14))
        bars = zip(lefts, np.maximum(rights - lefts, 1), depths.astype(int), strict=True)
        self._parts.append(_path("".join(f"M{x} {_TOP}h{w}v{h}h-{w}z" for x, w, h in bars if h), f"area {kind}"))

    def caption(self, text: str) -> None:
        self._parts.append(_text(_RIGHT, 24, text, "end"))

    def __str__(self) -> str:
        opening = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="Chart: {escape(self._title)}">'
        return f"{opening}{''.join(self._parts)}</svg>"

    def _runs(self, x: Floats, y: Floats) -> list[np.ndarray]:
        places = np.flatnonzero(np.isfinite(y) & (x >= self._x_limits[0] - 1e-9) & (x <= self._x_limits[1] + 1e-9))
        return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []

    def _x(self, x: Floats | float) -> np.ndarray:
        return _scaled(x, self._x_limits, (_LEFT, _RIGHT))

    def _y(self, y: Floats | float) -> np.ndarray:
        return _scaled(y, self._y_limits, (_BOTTOM, self._top))


def days_of(times: np.ndarray | np.datetime64) -> Floats:
    """Times as the days since 1970 that `date_ticks` labels."""
    return np.asarray((times - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def date_ticks(start: float, stop: float) -> Ticks:
    days = range(math.ceil(start), math.floor(stop) + 1)
    return [(day, date_text(day)) for day in days[:: max(1, math.ceil(len(days) / _MOST_DATES))]]


def date_text(day: float, pattern: str = "%d %b") -> str:
    return pd.Timestamp(round(day * 86_400), unit="s").strftime(pattern).lstrip("0")


def _scaled(values: Floats | float, limits: tuple[float, float], onto: tuple[int, int]) -> np.ndarray:
    return np.round(np.interp(values, limits, onto)).astype(int)


def _through(xs: np.ndarray, ys: np.ndarray) -> str:
    moves = " ".join(map(str, np.diff([xs, ys]).T.ravel().tolist())).replace(" -", "-")
    return f"M{xs[0]} {ys[0]}" + (f"l{moves}" if moves else "")


def _path(outline: str, kind: str) -> str:
    return f'<path class="{kind}" d="{outline}"/>' if outline else ""


def _text(x: object, y: object, text: str, kind: str) -> str:
    return f'<text class="{kind}" x="{x}" y="{y}">{escape(text)}</text>' if text else ""
