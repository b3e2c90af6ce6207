"""The median forecast of a gauge from its own past, which carries an upstream gauge beyond its travel time."""

from dataclasses import dataclass

import numpy as np

from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.recession import KNOTS
from hydroqr._methods.river.layout import Layout, batches
from hydroqr._methods.river.origins import Origins
from hydroqr._methods.river.training import USUAL_POWER, Settings, Training
from hydroqr._terms.borrowing import scales_of
from hydroqr._terms.past import Past, has_history
from hydroqr._terms.record import Record
from hydroqr._terms.scales import CONSTANTS, Scales, period_days, steps_in
from hydroqr._terms.windows import steps_since_reading


def scales_in(learned: Floats) -> Scales:
    """Of the gauge whose forecast was learned."""
    constants, recession, _ = np.split(learned, np.cumsum([len(CONSTANTS), 2 * KNOTS]))
    return Scales.read(constants, recession.reshape(2, -1))


@dataclass(frozen=True)
class MedianFromHistory:
    layout: Layout
    """Of `History` alone."""

    @property
    def _sizes(self) -> tuple[int, ...]:
        splines = self.layout.horizon.size
        return len(CONSTANTS), 2 * KNOTS, splines, self.layout.width * splines

    @property
    def size(self) -> int:
        return sum(self._sizes)

    def learn(self, record: Record) -> Floats:
        steps = self.layout.horizon.steps
        scales, sample = scales_of(record, USUAL_POWER), Origins.of([], record, steps, 1).draw(record, steps)
        training = Training.of(self.layout, record, {}, scales, sample, None)
        median = training.regression.approach(0.5, training.penalty(0.5, Settings(USUAL_POWER, {})))
        return np.concatenate([scales.constants, *scales.recession, training.growth, median.ravel()])

    def median(self, learned: Floats, record: Record, origins: Ints, steps: int, errors: float = 0.0) -> Floats:
        *_, growth, median = np.split(learned, np.cumsum(self._sizes)[:-1])
        layout, points, scales = self.layout, record.points, scales_in(learned)
        # The forecast is smooth enough to be made at every second hour of a long horizon.
        every = steps_in(2 if steps > points * period_days(points) else 1, points)
        made = np.unique(np.append(np.arange(1, steps, every), steps))
        between = interpolation_weights(np.arange(1, steps + 1), made)
        factor, coefficients = layout.growth({"growth": growth}, made), median.reshape(1, layout.width, -1)
        ahead = np.full((len(origins), steps), np.nan)
        ready = np.flatnonzero(has_history(record.response, origins, layout.terms[0].longest_gap))
        for rows in (ready[batch] for batch in batches(len(ready), len(made))):
            starts = origins[rows] - steps_since_reading(record.response, origins[rows])
            past = Past(record, starts, scales, layout.recipe)
            regressors = layout.regressors({}, past, made)
            change = layout.change(coefficients, factor, regressors)[:, 0] + errors * factor * regressors.size
            ahead[rows] = scales.transform.inverse(past.last + change).T @ between
        return ahead.clip(min=0) if scales.lowest >= 0 else ahead
