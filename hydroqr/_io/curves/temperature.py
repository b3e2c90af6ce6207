"""A day's mean temperature, where a source has only its highest and lowest."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydroqr._io.archives.archive import RawArchive
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import OTHER, words_of
from hydroqr._io.records import RawRecord
from hydroqr._io.time.cadence import is_daily

TEMPERATURE = "temperature"
_OF_THE_AIR = r"(?:air ?)?(?:t|ta|tas|tair|temp|temperature|t2m)(?: 2m| air)?"
_STATISTIC = r"max|min|mean|avg|average|maximum|minimum"
_NAME = re.compile(rf"(?:daily )?(?:({_STATISTIC}) ?)?{_OF_THE_AIR}(?: ?({_STATISTIC}))?(?: (?:deg ?)?[cfk])?")
# No air is outside these in degrees Celsius or Fahrenheit, or in kelvins, and the usual codes for no data are.
_COLDEST, _HOTTEST = -98, 400


def mean_temperatures(records: Sequence[RawRecord], options: ReadOptions) -> list[RawRecord]:
    """The mean of each pair of daily extremes, at the gauges that have no other temperature."""
    found: dict[str, list[RawRecord]] = {"max": [], "min": [], "mean": []}
    for record in records:
        if not isinstance(record, RawArchive) and (match := _NAME.fullmatch(" ".join(words_of(record.name)))):
            found.get((match[1] or match[2] or "")[:3], found["mean"]).append(record)
    # A file that names no gauge is known by its label.
    served = {gauge or record.label for record in found["mean"] for gauge in record.gauges}
    lows = {(low.label, *low.gauges, low.times[0]): low for low in found["min"]}
    by_gauge = {(*low.gauges, low.times[0]): low for low in found["min"] if all(low.gauges)}
    means = []
    for high in found["max"]:
        low = lows.get((high.label, *high.gauges, high.times[0])) or by_gauge.get((*high.gauges, high.times[0]))
        if low is None or served & {gauge or high.label for gauge in high.gauges}:
            continue
        unit = high.attrs.get("units")
        if unit == low.attrs.get("units") and np.array_equal(high.times, low.times) and is_daily(np.unique(high.times)):
            attrs = {"long_name": "mean of the day's highest and lowest temperature", "units": unit}
            values = (_valid(high.values, options) + _valid(low.values, options)) / 2
            means.append(replace(high, name=TEMPERATURE, header=TEMPERATURE, kind=OTHER, values=values, attrs=attrs))
    return means


def _valid(values: Any, options: ReadOptions) -> Any:
    is_valid = (values > _COLDEST) & (values < _HOTTEST) & ~np.isin(values, options.missing_numbers or [np.nan])
    return np.where(is_valid, values, np.nan)
