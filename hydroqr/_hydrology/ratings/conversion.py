"""Read a record of stage as flow, and turn a forecast of that flow back into stage.

The flow is read from the stage itself, so a forecast starts at the last real stage, and the rating's scatter is among
the errors from which its bands are learned. A recorded flow only corrects that reading: where it parts from the rating
by more than the scatter, and above the rating's top. Every value rests on the readings up to its own step.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.ratings.curve import Rating


class RatingRules(Ingredient, kind="rating rules"):
    shift_score: float = 3.0
    """The rating has shifted once the stage lies this many times its scatter from it."""
    shift_readings: int = 5
    """Most of this many readings must agree on a shift, so that a wild one is left for the screening to find."""
    most_stretch: float = 20.0
    """A pair of readings above the top that asks for a steeper or a flatter curve than this is a fault."""
    trusted_ratio: float = 2.0
    """A pair at this many times the top flow sets the slope of all that lies above it."""
    extrapolation_error: float = 0.3
    """The standard deviation of the logarithm of an extrapolated rise in stage."""


@dataclass(frozen=True)
class CurrentRating:
    """A rating as the readings have corrected it. Each array has a value for each of some steps.

    Its flows are *rated flows*, counted from the rating's first row, and so never negative.
    """

    rating: Rating
    rules: RatingRules
    shift: Floats
    """How far the river stands above its rating."""
    known_rise: Floats
    """The last flow that was recorded above the top, as the rise in stage that the extended curve gives it."""
    stretch: Floats
    """The true rise then, over that."""
    sure_rise: Floats
    """How far above the top the stage is no guess: up to that pair, or to where the river stands."""

    def at(self, origins: Ints) -> Self:
        """As it stood at the step before each origin, ready for (..., origin, lead) forecasts."""
        last = (origins[:, None] - 1).clip(0, len(self.shift) - 1)
        names = ("shift", "known_rise", "stretch", "sure_rise")
        return replace(self, **{name: getattr(self, name)[last] for name in names})

    def stages(self, flows: Floats, scores: Floats | float = 0.0) -> Floats:
        """``scores`` are the flows' normal scores, by which a rise beyond all that was rated is made less certain."""
        rating = self.rating
        rise = rating.stage_at(flows + rating.flow[0]) - rating.stage[-1]
        near = rise.clip(0, self.known_rise)
        rise = rise.clip(max=0) + near * self.stretch + (rise.clip(min=0) - near) * self._onward_stretch
        guessed = (rise - self.sure_rise).clip(min=0)
        return rating.stage[-1] + self.shift + rise + guessed * np.expm1(self.rules.extrapolation_error * scores)

    def flows(self, stages: Floats) -> Floats:
        rating = self.rating
        rise = stages - self.shift - rating.stage[-1]
        near = rise.clip(0, self.stretch * self.known_rise)
        rise = rise.clip(max=0) + near / self.stretch + (rise.clip(min=0) - near) / self._onward_stretch
        return rating.flow_at(rating.stage[-1] + rise) - rating.flow[0]

    def true_flows(self, flows: Floats) -> Floats:
        """Without the trickle that stands for a pool."""
        return np.maximum(flows + self.rating.flow[0], 0)

    @property
    def _onward_stretch(self) -> Floats:
        """Above the last known pair, which counts for little while it is near the top."""
        ratio = self.rating.flow_at(self.rating.stage[-1] + self.known_rise) / self.rating.flow[-1]
        return self.stretch ** np.minimum(np.log(ratio) / np.log(self.rules.trusted_ratio), 1)


def rated_flow(rating: Rating, rules: RatingRules, stage: Floats, recorded: Floats) -> tuple[Floats, CurrentRating]:
    """The flow at each step of a series of stage, and the rating by which it was read. ``recorded`` may be all NaN."""
    size, top, rated = len(stage), rating.stage[-1], rating.stage_at(recorded)
    departures = np.where((recorded > 0) & (recorded <= rating.flow[-1]), stage - rated, np.nan)
    shift = _shifts(departures, rules.shift_score * rating.scatter_at(recorded), rules.shift_readings)

    rise, rated_rise, most = stage - shift - top, rated - top, rules.most_stretch
    above = np.flatnonzero((rated_rise > 0) & (rise * most > rated_rise) & (rise < most * rated_rise))
    known_rise = _carried(rated_rise[above], above, size, 0.0)
    stretch = _carried(rise[above] / rated_rise[above], above, size, 1.0)
    read = np.flatnonzero(~np.isnan(stage))
    sure_rise = np.maximum(_carried(rise[read], read, size, 0.0), stretch * known_rise)
    current = CurrentRating(rating, rules, shift, known_rise, stretch, sure_rise)
    flow = np.where(np.isnan(stage), recorded.clip(min=0) - rating.flow[0], current.flows(stage))

    # Under the first row the flow cannot follow the stage any further, so the rating follows it instead.
    sunk = _trailing((stage - shift - rating.stage[0])[read].clip(max=0), rules.shift_readings).max(axis=1)
    return flow, replace(current, shift=shift + _carried(sunk, read, size, 0.0))


def _shifts(departures: Floats, slack: Floats, readings: int) -> Floats:
    """A shift stays where it is, and is dragged along only when the departures are more than the slack away."""
    places = np.flatnonzero(~np.isnan(departures))
    bounds = (departures[places] + side * slack[places] for side in (-1, 1))
    lows, highs = (np.median(_trailing(bound, readings), axis=1) for bound in bounds)
    shift, shifts = 0.0, []
    for low, high in zip(lows.tolist(), highs.tolist(), strict=True):
        shift = low if shift < low else high if shift > high else shift
        shifts.append(shift)
    return _carried(np.array(shifts), places, len(departures), 0.0)


def _trailing(values: Floats, length: int) -> Floats:
    """(value, length): each with those before it. The first stands in for any that are lacking."""
    return values[(np.arange(len(values))[:, None] - np.arange(length)).clip(min=0)]


def _carried(values: Floats, places: Ints, size: int, first: float) -> Floats:
    """At each of ``size`` steps, the value of the latest of the places."""
    return np.append(first, values)[np.searchsorted(places, np.arange(size), side="right")]
