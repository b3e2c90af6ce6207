"""A rating curve, and its extension beyond the flows that were rated.

Saved models rely on `ROWS`, `HIGH_EXPONENT` and `TOP_SHARE`, which belong to the first version of the rating's rules.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.types import Floats, Ints

ROWS = 128
"""The most rows that a rating keeps."""
EXTENSION_ROWS = 4
"""Of those, the rows that carry it down to zero flow. One more is for a pool."""
HIGH_EXPONENT = 0.5
"""Above its top, the depth grows as this power of the flow: less than between walls, and more than on a floodplain."""
TOP_SHARE = 0.9
"""The slope at the top is taken from this share of the highest flow upwards, since the banks may lie just below."""
POOL_MARGIN = 1.25
"""A pool may sink this many times as far as it has."""
MOST_TRICKLE = 0.1
"""As a share of the mean flow."""


@dataclass(frozen=True)
class Rating:
    """Rows of flow and stage that both increase, with straight lines between them.

    The first row has no flow. Where a pool goes on sinking after the river has stopped, that row has a small negative
    flow instead, so that every stage has a flow of its own and can be forecast.
    """

    flow: Floats
    stage: Floats
    scatter: Floats
    """The standard deviation of the stage about the curve. NaN marks the rows that extend it downwards."""

    @classmethod
    def through(cls, flow: Floats, stage: Floats, scatter: Floats | float = 0.0) -> Self:
        """From two or more increasing rows, of which the least telling are dropped if there are too many."""
        kept = _telling_rows(flow, stage, ROWS - EXTENSION_ROWS - 1)
        flow, stage, scatter = flow[kept], stage[kept], np.broadcast_to(scatter, flow.shape)[kept]
        if flow[0] <= 0:
            return cls(flow, stage, scatter)
        # Towards zero the depth goes as the root of the flow, as over most controls.
        near = min(max(2 * flow[0], flow[1]), flow[-1])
        depth = (np.interp(near, flow, stage) - stage[0]) / (np.sqrt(near / flow[0]) - 1)
        shares = np.arange(EXTENSION_ROWS) / EXTENSION_ROWS
        return cls(
            np.append(flow[0] * shares**2, flow),
            np.append(stage[0] - depth * (1 - shares), stage),
            np.append(shares * np.nan, scatter),
        )

    @classmethod
    def unpacked(cls, rows: Floats) -> Self | None:
        """The reverse of `packed`. Rows that are all NaN stand for no rating."""
        kept = rows[:, ~np.isnan(rows[0])]
        return cls(*kept) if kept.size else None

    def packed(self) -> Floats:
        """(flow, stage and scatter; `ROWS`), padded with NaN."""
        rows = np.array([self.flow, self.stage, self.scatter])
        return np.pad(rows, [(0, 0), (0, ROWS - rows.shape[1])], constant_values=np.nan)

    def with_pool(self, stages: Floats) -> Self:
        """With a row below the stage of zero flow, if this record sinks under that."""
        stages = stages[~np.isnan(stages)]
        depth = POOL_MARGIN * (self.stage[0] - np.quantile(stages, 0.001)) if stages.size else 0.0
        if depth <= 0:
            return self
        mirrored, mean = self.flow_at(self.stage[0] + depth), self.flow_at(stages).mean()
        trickle = min(mirrored, MOST_TRICKLE * mean) if mean else mirrored
        first = -trickle, self.stage[0] - depth, np.nan
        return type(self)(*map(np.append, first, (self.flow, self.stage, self.scatter)))

    @classmethod
    def from_text(cls, text: str) -> Self:
        flow, stage = np.array([row.split() for row in text.split(";")], dtype=float).T
        return cls(flow, stage, np.zeros(len(flow)))

    def text(self) -> str:
        """Flow and stage, with a semicolon between two rows."""
        return ";".join(map("{:.7g} {:.8g}".format, self.flow, self.stage))

    @property
    def lowest_rated(self) -> float:
        """The least flow that was measured or tabled."""
        return float(self.flow[~np.isnan(self.scatter)][0])

    def stage_at(self, flow: Floats) -> Floats:
        beyond = (np.maximum(flow, self.flow[-1]) / self.flow[-1]) ** HIGH_EXPONENT - 1
        return np.interp(flow, self.flow, self.stage) + self._top_depth * beyond

    def flow_at(self, stage: Floats) -> Floats:
        """Below the first row it is that row's flow."""
        beyond = 1 + np.maximum(stage - self.stage[-1], 0) / self._top_depth
        return np.interp(stage, self.stage, self.flow) * beyond ** (1 / HIGH_EXPONENT)

    def scatter_at(self, flow: Floats) -> Floats:
        rated = ~np.isnan(self.scatter)
        return np.interp(flow, self.flow[rated], self.scatter[rated])

    @property
    def _top_depth(self) -> float:
        """The depth at the top, of the power law that runs through the curve's last part."""
        rise = self.stage[-1] - np.interp(TOP_SHARE * self.flow[-1], self.flow, self.stage)
        return float(rise / (1 - TOP_SHARE**HIGH_EXPONENT))


def _telling_rows(flow: Floats, stage: Floats, most: int) -> Ints:
    """Starting from the ends, each row that is added is the one which the others miss by most."""
    if len(flow) <= most:
        return np.arange(len(flow))
    kept = np.array([0, len(flow) - 1])
    while len(kept) < most and (misses := np.abs(np.interp(flow, flow[kept], stage[kept]) - stage)).any():
        kept = np.union1d(kept, [misses.argmax()])
    return kept
