"""Read a record of stage as flow, and turn a forecast of that flow back into stage.

The flow is read from the stage itself, so a forecast starts at the last real stage, and the rating's scatter is among
the errors from which its bands are learned. A recorded flow only corrects that reading: where it parts from the rating
by more than the scatter, and above the rating's top. Every value rests on the readings up to its own step.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._hydrology.ratings.curve import Rating

SHIFT_SCORE = 3.0
"""The rating has shifted once the stage lies this many times its scatter from it."""
SHIFT_READINGS = 5
"""Most of this many readings must agree on a shift, so that a wild one is left for the screening to find."""
MOST_STRETCH = 20.0
"""A pair of readings above the top that asks for a steeper or a flatter curve than this is a fault."""
TRUSTED_RATIO = 2.0
"""A pair at this many times the top flow sets the slope of all that lies above it."""
EXTRAPOLATION_ERROR = 0.3
"""The standard deviation of the logarithm of an extrapolated rise in stage."""
LOW_MARGIN = 0.8
"""Down to this share of its lowest flow, a rating is not said to be extrapolated."""


@dataclass(frozen=True)
class RatedRecord:
    """Each array has a value for every step of the record."""

    rating: Rating
    flow: Floats
    """What is forecast. It is never negative, since the rating's first row counts as zero."""
    shift: Floats
    """How far the river stands above its rating."""
    known_rise: Floats
    """The last flow that was recorded above the top, as the rise in stage that the extended curve gives it."""
    stretch: Floats
    """The true rise then, over that."""
    sure_rise: Floats
    """How far above the top the stage is no guess: up to that pair, or to where the river stands."""

    @classmethod
    def of(cls, rating: Rating, stage: Floats, recorded: Floats | None = None) -> Self:
        recorded = np.full(len(stage), np.nan) if recorded is None else recorded
        top_flow, top_stage, rated = rating.flow[-1], rating.stage[-1], rating.stage_at(recorded)
        departures = np.where((recorded > 0) & (recorded <= top_flow), stage - rated, np.nan)
        shift = _shifts(departures, SHIFT_SCORE * rating.scatter_at(recorded))

        rise, rated_rise = stage - shift - top_stage, rated - top_stage
        above = (rated_rise > 0) & (rise * MOST_STRETCH > rated_rise) & (rise < MOST_STRETCH * rated_rise)
        places = np.flatnonzero(above)
        known_rise = _carried(rated_rise[places], places, len(stage), 0.0)
        stretch = _carried(rise[places] / rated_rise[places], places, len(stage), 1.0)
        near = rise.clip(0, stretch * known_rise)
        unstretched = near / stretch + (rise.clip(min=0) - near) / _onward(rating, known_rise, stretch)
        flow = rating.flow_at(top_stage + rise.clip(max=0) + unstretched)
        flow = np.where(np.isnan(stage), recorded.clip(min=0), flow) - rating.flow[0]

        # Under the first row the flow cannot follow the stage any further, so the rating follows it instead.
        read = np.flatnonzero(~np.isnan(stage))
        sunk = _trailing((stage - shift - rating.stage[0])[read].clip(max=0), SHIFT_READINGS).max(axis=1)
        sure_rise = np.maximum(_carried(rise[read], read, len(stage), 0.0), stretch * known_rise)
        return cls(rating, flow, shift + _carried(sunk, read, len(stage), 0.0), known_rise, stretch, sure_rise)

    def stages(self, flows: Floats, origins: Ints, scores: Floats | float = 0.0) -> Floats:
        """From (..., origin, lead) forecasts of `flow`.

        ``scores`` are their normal scores, by which a rise beyond all that was rated is made less certain.
        """
        rating, last = self.rating, (origins[:, None] - 1).clip(0, len(self.flow) - 1)
        known_rise, stretch = self.known_rise[last], self.stretch[last]
        rise = rating.stage_at(flows + rating.flow[0]) - rating.stage[-1]
        near = rise.clip(0, known_rise)
        rise = rise.clip(max=0) + near * stretch + (rise.clip(min=0) - near) * _onward(rating, known_rise, stretch)
        guessed = (rise - self.sure_rise[last]).clip(min=0)
        return rating.stage[-1] + self.shift[last] + rise + guessed * np.expm1(EXTRAPOLATION_ERROR * scores)

    def true_flows(self, flows: Floats) -> Floats:
        """Without the trickle that stands for a pool."""
        return np.maximum(flows + self.rating.flow[0], 0)

    def is_above(self, flows: Floats) -> Bools:
        return self.true_flows(flows) > self.rating.flow[-1]

    def is_below(self, flows: Floats) -> Bools:
        return self.true_flows(flows) < LOW_MARGIN * self.rating.lowest_rated


def _onward(rating: Rating, known_rise: Floats, stretch: Floats) -> Floats:
    """The stretch above the last known pair, which counts for little while that pair is near the top."""
    ratio = rating.flow_at(rating.stage[-1] + known_rise) / rating.flow[-1]
    return stretch ** np.minimum(np.log(ratio) / np.log(TRUSTED_RATIO), 1)


def _shifts(departures: Floats, slack: Floats) -> Floats:
    """A shift stays where it is, and is dragged along only when the departures are more than the slack away."""
    places = np.flatnonzero(~np.isnan(departures))
    bounds = (departures[places] + side * slack[places] for side in (-1, 1))
    lows, highs = (np.median(_trailing(bound, SHIFT_READINGS), axis=1) for bound in bounds)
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
