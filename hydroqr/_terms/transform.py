"""The scale on which a river's changes are modelled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.types import Floats

OFFSET = 0.02
"""As a share of the mean flow. It keeps the transform's slope finite on a dry river."""


@dataclass(frozen=True)
class Transform:
    """A power of the flow, odd about zero for tidal rivers.

    Beyond the largest flow trained on it goes on as a straight line, so an unseen flood cannot explode.
    """

    power: float
    unit: float
    offset: float
    ceiling: float
    """``offset`` and ``ceiling`` are multiples of ``unit``."""

    @classmethod
    def of(cls, values: Floats, power: float) -> Self:
        known = values[~np.isnan(values)]
        unit = float(np.abs(known).mean()) or 1.0
        # A river that reverses passes through zero at full speed, so zero must not be stretched.
        reversal = max(-float(np.quantile(known, 0.02)), 0.0) / unit
        return cls(power, unit, OFFSET + 2 * reversal, float(np.abs(known).max()) / unit or 1.0)

    def forward(self, flow: Floats) -> Floats:
        size = np.abs(flow) / self.unit
        curved = np.minimum(size, self.ceiling)
        return np.copysign(self._curve(curved) + (size - curved) * self._top_slope, flow)

    def inverse(self, scaled: Floats) -> Floats:
        size = np.abs(scaled)
        curved = np.minimum(size, self._curve(np.array(self.ceiling)))
        flow = (curved * self.power + self.offset**self.power) ** (1 / self.power) - self.offset
        return np.copysign(np.maximum(flow, 0) * (size > 0) + (size - curved) / self._top_slope, scaled) * self.unit

    def flow_per_step(self, flow: Floats) -> Floats:
        """The derivative of `inverse`, where it gives this flow."""
        return self.unit * (np.minimum(np.abs(flow) / self.unit, self.ceiling) + self.offset) ** (1 - self.power)

    def _curve(self, size: Floats) -> Floats:
        return ((size + self.offset) ** self.power - self.offset**self.power) / self.power

    @property
    def _top_slope(self) -> float:
        return float((self.ceiling + self.offset) ** (self.power - 1))
