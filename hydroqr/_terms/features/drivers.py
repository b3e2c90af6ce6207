"""The features of any term that moves the river: its last day, its state, and its water on the way."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydroqr._core.recipes import added
from hydroqr._core.types import Floats
from hydroqr._terms.blocks import CurveBlock, NamedBlock, Surface
from hydroqr._terms.kinds.drivers import SPEEDS, DriverScales, DriverTerm, DriverView
from hydroqr._terms.past import Past, squash
from hydroqr._terms.term import Learned
from hydroqr._terms.variables import Axis
from hydroqr._terms.windows import overlaps

RECENT_HOURS = (1.5, 5, 16, 50)
ROUTED = {
    f"{speed}*{ground}": f"the water that arrives {speed.replace('_', ' ')}, when the river is {height}"
    for speed in SPEEDS
    for ground, height in (("dry", "low"), ("wet", "high"))
}
STATE = {
    **{f"last_{hours:g}h": "how far its water of about these hours would raise the river" for hours in RECENT_HOURS},
    **{f"last_{hours:g}h*height": "the same on a high river" for hours in RECENT_HOURS},
    "last_5h*season_cos": "the same in January",
    "last_5h*season_sin": "the same in April",
    "last_5h*direction": "the same once the river has begun to answer",
    "onset": "that there is any at all, which says that more may come",
    "unrest": "the size of its last day, which widens the bands",
    "value": "its latest value against its mean",
}


class DriverCurve(CurveBlock, kind="driver curve"):
    of, label, long_name = DriverTerm, "{}", "effect of {}"
    ridge: float = 12
    monotone: bool = added(True, before=False)
    """Whether amounts that have fallen, like those to come, can only raise the river."""

    def surface(self, term: DriverTerm) -> Surface:
        source = term.source
        dim = source.model_dim if source.grid else None
        axis = Axis(source.grid, f"{source.dim} of {source.variable}", source.grid_units) if source.grid else None
        return self._surface(term, source.points, dim, axis, concurrent=source.lag == 0)

    def columns(self, view: DriverView, surface: Surface) -> Iterable[Floats]:
        term, past, points = view.term, view.past, view.term.points
        means = overlaps(points, term.source.points) @ surface.basis
        if surface.concurrent:
            days = sliding_window_view(past.raised(view.water[:, view.now - points :]), points, axis=1)[:, view.leads]
            return np.moveaxis(days @ means, 2, 0)
        ends = view.now + term.known_until(past.origins) - past.origins
        day = np.take_along_axis(view.water, ends[:, None] + np.arange(-points, 0), 1)
        return (_against_variability(past, view.scales, day) @ means).T

    def positive(self, term: DriverTerm, learned: Learned) -> bool:
        return (self.monotone or term.source.lag == 0) and not term.scales(learned).differenced


class WetDriverCurve(DriverCurve, kind="wet driver curve"):
    label, long_name = "{}_wet", "added effect of {} on a high river"
    knots: int | None = 2

    def columns(self, view: DriverView, surface: Surface) -> Iterable[Floats]:
        past, one_sided = view.past, self.monotone and not view.scales.differenced
        height = past.wetness[:, None] if surface.concurrent else past.wetness if one_sided else past.height
        return [column * height for column in super().columns(view, surface)]


class DriverState(NamedBlock, kind="driver state"):
    of, label, long_name, dim = DriverTerm, "{}_state", "effect of the state of {}", "driver_state"
    meanings = STATE
    ridge: float = 18
    features: tuple[str, ...] = tuple(STATE)
    monotone: bool = added(True, before=False)
    """Whether amounts that have fallen can only raise the river. Their conditions are then shares, from 0 to 1."""

    def values(self, view: DriverView) -> dict[str, Floats]:
        past, scales, water = view.past, view.scales, view.water[:, : view.now]
        ages = np.arange(water.shape[1])[::-1, None] * past.hours_per_step
        fading = np.exp(-ages / np.array(RECENT_HOURS))
        means = _against_variability(past, scales, water @ (fading / fading.sum(axis=0))).T
        recent = {f"last_{hours:g}h": mean for hours, mean in zip(RECENT_HOURS, means, strict=True)}
        size = np.abs(water[:, -past.period :]).mean(axis=1, keepdims=True)
        height, january, april, rising = past.height, past.season[0] / 2, past.season[1] / 2, np.tanh(past.trend(1))
        if self.positive(view.term, view.learned):
            height, january, april, rising = past.wetness, january + 0.5, april + 0.5, rising.clip(min=0)
        return {
            **recent,
            **{f"{name}*height": mean * height for name, mean in recent.items()},
            "last_5h*season_cos": recent["last_5h"] * january,
            "last_5h*season_sin": recent["last_5h"] * april,
            "last_5h*direction": recent["last_5h"] * rising,
            "onset": np.sqrt(np.abs(recent["last_1.5h"]) * past.steadiness),
            "unrest": _against_variability(past, scales, size)[:, 0],
            "value": squash((view.series[:, view.now - 1] - scales.mean) / scales.spread) * past.steadiness,
        }

    def positive(self, term: DriverTerm, learned: Learned) -> bool:
        return self.monotone and not term.scales(learned).differenced


class Routed(NamedBlock, kind="routed"):
    of, label, long_name, dim = DriverTerm, "{}_routed", "weight of {}, routed", "routing"
    meanings, concurrent = ROUTED, True
    ridge: float = 3
    features: tuple[str, ...] = tuple(ROUTED)

    def values(self, view: DriverView) -> dict[str, Floats]:
        wet = view.past.wetness[:, None]
        return {
            f"{speed}*{ground}": guide * share
            for speed, guide in zip(SPEEDS, view.routed, strict=True)
            for ground, share in (("dry", 1 - wet), ("wet", wet))
        }

    def positive(self, term: DriverTerm, learned: Learned) -> bool:
        return not term.scales(learned).differenced


def _against_variability(past: Past, scales: DriverScales, water: Floats) -> Floats:
    """Amounts take some ten hours to arrive, and a change is the change of one step."""
    hours = past.hours_per_step if scales.differenced else 10
    return squash(past.raised(water) / (hours * past.variability[:, None]), 10)
