"""How the bulletin writes one forecast's amounts, times and states."""

from dataclasses import dataclass
from html import escape
from typing import Self

import numpy as np
import pandas as pd

from hydroqr._core.types import Floats
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.standing import Standing, State, age_text
from hydroqr._plots import canvas
from hydroqr._plots.pages import page

MOST_BANDS = 3


@dataclass(frozen=True)
class Style:
    now: np.datetime64
    units: str
    taus: Floats
    members: int | None
    step_hours: float

    @classmethod
    def of(cls, briefing: Briefing) -> Self:
        forecast = briefing.quantiles
        return cls(briefing.now, canvas.unit_text(forecast.units), forecast.taus, briefing.members, forecast.step_hours)

    @property
    def bands(self) -> list[tuple[int, int]]:
        """The places of the pairs of quantiles that are drawn, from the outermost."""
        lows = canvas.evenly(len(self.taus) // 2, MOST_BANDS)
        return [(low, len(self.taus) - 1 - low) for low in lows.tolist()]

    @property
    def middle(self) -> int:
        return middle_of(self.taus)

    @property
    def middle_name(self) -> str:
        tau = self.taus[self.middle]
        return "median" if np.isclose(tau, 0.5) else f"{canvas.percent(tau)} quantile"

    def amount(self, value: float) -> str:
        if np.isnan(value):
            return "–"
        return escape(f"{canvas.number(value, 4)} {self.units}".strip().replace(" ", "\N{NO-BREAK SPACE}"))

    def moment(self, time: np.datetime64) -> str:
        if np.isnat(time):
            return "–"
        stamp = pd.Timestamp(time)
        year = "" if abs(time - self.now) < np.timedelta64(90, "D") else f" {stamp.year}"
        return f"{stamp:%a} {stamp.day} {stamp:%b}{year}" + (f" {stamp:%H:%M}" if self.step_hours < 24 else "")


@dataclass(frozen=True)
class Card:
    """A gauge's place on the page."""

    gauge: Standing
    style: Style
    anchor: int
    html: str

    @property
    def link(self) -> str:
        return page.link(self.anchor, self.gauge.label)


def age(gauge: Standing) -> str:
    if np.isnan(gauge.hours_old):
        return page.marked("no readings")
    if gauge.is_in_the_future:
        return page.marked("stamped in the future")
    return page.marked(f"{age_text(max(gauge.hours_old, 0))} old", gauge.is_old)


def state_class(gauge: Standing) -> str:
    """Its colour in page.css."""
    return "state-" + gauge.state.name.lower().replace("_", "-")


def state_words(gauge: Standing) -> str:
    """As text."""
    if gauge.state == State.ABOVE:
        return f"{'was above' if gauge.has_stopped else 'above'} {gauge.passed[-1].name}"
    if gauge.threatened:
        return ", ".join(f"{level.name} {level.chance_text}" for level in gauge.threatened)
    if gauge.failed:
        return "no forecast"
    return {State.UNCERTAIN: "no all-clear", State.CLEAR: "clear", State.NO_LEVEL: "no warning level"}[gauge.state]
