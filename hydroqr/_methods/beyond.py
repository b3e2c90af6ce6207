"""Tell when a forecast rests on, or comes to, values unlike any that its model was trained on."""

from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import amount_text
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats
from hydroqr._terms.scales import Scales

SLACK = 0.02
"""A record is not broken by less than this share of its height above the mean."""
DROUGHT = 0.25
"""Droughts pass a short record's lowest, but not by this share of the way to the mean, nor to this share of it."""


class Range(NamedTuple):
    """Of the readings that were trained on."""

    lowest: float
    mean: float
    highest: float

    def is_under(self, value: float) -> bool:
        return value > self.highest + SLACK * abs(self.highest - self.mean) + 1e-9 * abs(self.highest)

    def is_far_above(self, value: float) -> bool:
        margin = DROUGHT * max(self.mean - self.lowest, 1e-6 * abs(self.mean))
        return value < self.lowest - margin or value < DROUGHT * self.lowest > SLACK * self.mean


def range_of(scales: Scales) -> Range:
    return Range(*scales.transform.inverse(np.array([scales.lowest, scales.mean, scales.highest])).tolist())


def beyond_range(known: Range, last_reading: float, median: Floats, units: str | None) -> Remark | None:
    peak, highest = float(np.nanmax(median)), f"and the highest trained on is {amount_text(known.highest, units)}"
    if known.is_under(last_reading):
        return Remark.of(Flag.BEYOND_THE_RECORD, f"the last reading is {amount_text(last_reading, units)}, {highest}")
    if known.is_under(peak):
        return Remark.of(Flag.BEYOND_THE_RECORD, f"the forecast reaches {amount_text(peak, units)}, {highest}")
    if known.is_far_above(last_reading):
        lowest = f"and the lowest trained on is {amount_text(known.lowest, units)}"
        return Remark.of(Flag.BEYOND_THE_RECORD, f"the last reading is {amount_text(last_reading, units)}, {lowest}")
    return None


def beyond_upstream(known: Range, readings: Floats, gauge: str | None, units: str | None) -> Remark | None:
    if gauge is None or not known.is_under(peak := float(np.fmax.reduce(readings, initial=-np.inf))):
        return None
    highest = f"and its highest trained on is {amount_text(known.highest, units)}"
    return Remark.of(Flag.BEYOND_THE_RECORD, f"{gauge} has read {amount_text(peak, units)}, {highest}")
