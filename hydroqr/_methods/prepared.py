"""A record as a fitted method reads it, and the way from the method's forecasts to those that the user gets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hydroqr._core.messages import amount_text
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.ratings.conversion import CurrentRating
from hydroqr._hydrology.ratings.curve import ROWS, Rating
from hydroqr._terms.record import RESPONSE, Record

LOW_MARGIN = 0.8
"""Down to this share of its lowest flow, a rating is not said to be extrapolated."""
SHOWN_BEYOND = np.geomspace(1.1, 100, 16)
"""The multiples of its top flow at which a forecast states its rating's extension."""
RATING_TEXT = np.dtype(f"U{28 * (ROWS + len(SHOWN_BEYOND))}")


@dataclass(frozen=True)
class Report:
    """How the (quantile or member, origin, step) forecasts from some origins are given."""

    rating: CurrentRating | None
    units: tuple[str | None, str | None]
    """Of the stage and of the flow."""

    def response(self, values: Floats, taus: Floats | None) -> Floats:
        """``taus`` is None for members."""
        if self.rating is None:
            return values
        ranks = (values.argsort(axis=0).argsort(axis=0) + 0.5) / len(values) if taus is None else taus[:, None, None]
        return self.rating.stages(values, ndtri(ranks))

    def flows(self, values: Floats) -> Floats:
        return np.full(values.shape, np.nan) if self.rating is None else self.rating.true_flows(values)

    def rating_text(self) -> str:
        """The rating at the last origin; empty where there is none."""
        if self.rating is None:
            return ""
        rows = self.rating.rating.flow
        flows = np.append(rows[rows >= 0], rows[-1] * SHOWN_BEYOND)
        return Rating(flows, self.rating.stages(flows - rows[0])[-1], np.zeros(len(flows))).text()

    def remarks(self, values: Floats, *, live: bool) -> list[Remark]:
        """From quantiles. Low ones often pass under a rating, and only the middle one counts there."""
        if self.rating is None:
            return []
        rating, flows = self.rating.rating, self.flows(values)
        sides = {
            "above its top": (flows[-1] > rating.flow[-1], rating.flow[-1]),
            "below its foot": (flows[len(flows) // 2] < LOW_MARGIN * rating.lowest_rated, rating.lowest_rated),
        }
        remarks = []
        for side, (passes, flow) in sides.items():
            if count := int(passes.any(axis=1).sum()):
                which = "the forecast goes" if live else f"{count} of {len(passes)} forecasts go"
                stage, rated = map(amount_text, (float(rating.stage_at(np.array(flow))), flow), self.units)
                remarks.append(Remark.of(Flag.RATING_EXTRAPOLATED, f"{which} {side}, {stage} at a flow of {rated}"))
        return remarks


@dataclass(frozen=True)
class Prepared:
    record: Record
    """Without its doubted inputs, and with any stage that is rated turned into flow."""
    doubts: Callable[[Ints], list[Remark]] = lambda origins: []
    """The remarks on the inputs of the forecasts from some origins."""
    rating: CurrentRating | None = None
    stage_units: str | None = None

    def report(self, origins: Ints) -> Report:
        return Report(self.rating and self.rating.at(origins), (self.stage_units, self.record.units.get(RESPONSE)))
