"""Scenarios: more rain than is forecast, or another release than is planned."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.file.values import duration
from hydroqr._basin.inputs.gauge_inputs import GaugeInputs
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.series.issues import newest_means
from hydroqr._basin.series.time_axis import DAY, HOUR, TimeAxis, time_text
from hydroqr._basin.series.variables import in_units
from hydroqr._core.messages import listing
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._units.conversion import magnitude_in

AS_IT_FELL = "rain as it fell"
RAIN_LASTS = 12 * HOUR
NIGHT = 18 * HOUR, 30 * HOUR
SMALL_HOURS = 4 * HOUR
_FORM = re.compile(
    r"(?:(?P<name>[A-Za-z]\w*) ?)?(?P<sign>[-+=])? ?(?P<amount>\d.*?)(?: (?P<named>tonight|today|tomorrow))?"
    r"(?: from (?P<start>.+?))?(?: (?:for|in|over) (?P<length>.+?))?(?: at (?P<gauges>.+))?"
)
_EXAMPLES = "'50 mm tonight', '30 mm from 14:00 for 3h at GAUGE', 'release = 80 m3/s tomorrow' or 'rain as it fell'"


@dataclass(frozen=True)
class WhatIf:
    name: str
    sign: str
    amount: str
    """Empty for the rain as it fell."""
    start: pd.Timestamp
    end: pd.Timestamp
    gauges: tuple[str, ...] = ()
    """Empty for all."""

    @classmethod
    def read(cls, text: str, plan: BasinPlan, axis: TimeAxis, now: pd.Timestamp) -> Self:
        text, last = " ".join(text.split()), now + plan.entry.horizon * DAY
        if text == AS_IT_FELL:
            found = cls("rain", "=", "", now, last)
        elif (parts := _FORM.fullmatch(text)) is None:
            raise ValueError(f"The what-if {text!r} cannot be read. Write it like {_EXAMPLES}.")
        else:
            name, gauges = parts["name"] or "rain", tuple(re.split(" ?, ?", parts["gauges"])) if parts["gauges"] else ()
            start, end = _span(parts, axis, now, RAIN_LASTS if name == "rain" else None)
            found = cls(name, parts["sign"] or "+="[name != "rain"], parts["amount"], start, end or last, gauges)
        if fault := found._fault(plan, now, last):
            raise ValueError(f"The what-if {text!r} {fault}.")
        return found

    def __str__(self) -> str:
        if not self.amount:
            return "the rain that really fell, known in advance"
        words = {"=": "of", "+": "raised by", "-": "lowered by"}[self.sign]
        change = f"{self.amount} more rain" if self.name == "rain" else f"{self.name} {words} {self.amount}"
        places = f" at {', '.join(self.gauges)}" if self.gauges else ""
        certain = ", and no other rain than is forecast" * (self.name == "rain")
        return f"{change} from {time_text(self.start)} to {time_text(self.end)}{places}{certain}"

    def concerns(self, gauge: str) -> bool:
        return not self.gauges or gauge in self.gauges

    def shares(self, steps: pd.DatetimeIndex, step: pd.Timedelta) -> Floats:
        """How much of each step it covers."""
        first, last = (np.asarray((time - steps) / step).clip(0, 1) for time in (self.start, self.end))
        return last - first

    def _fault(self, plan: BasinPlan, now: pd.Timestamp, last: pd.Timestamp) -> str | None:
        names = {gauge: {*own.series.keys() & {"rain"}, *plan.known_ahead[gauge]} for gauge, own in plan.gauges.items()}
        if self.name not in (known := set().union(*names.values())):
            return f"changes {self.name!r}, which no gauge has. " + (
                f"Choose from {listing(sorted(known))}"
                if known
                else "Give a gauge rain or known_ahead in the basin file"
            )
        if lacking := [gauge for gauge in self.gauges if self.name not in names.get(gauge, ())]:
            return f"is at {listing(lacking)}, but no such gauge has {self.name}. A time follows 'from', not 'at'"
        if self.gauges and self.name != "rain":
            return "changes a series that every gauge below it reads. Leave out 'at'"
        if not now <= self.start < min(self.end, last) or (self.name == "rain" and self.end > last):
            return f"must lie within the forecast, which runs from {time_text(now)} to {time_text(last)}"
        if self.name == "rain" and self.amount:
            if self.sign != "+" or not re.search(r"\d ?(mm|cm|in|inch|inches)$", self.amount):
                return f"must add a depth of rain. Write it like {_EXAMPLES}"
            magnitude_in(self.amount, "mm")
        return None


def _span(
    parts: re.Match[str], axis: TimeAxis, now: pd.Timestamp, usual: pd.Timedelta | None
) -> tuple[pd.Timestamp, pd.Timestamp | None]:
    today = now.floor("D")
    if parts["named"]:
        if parts["start"] or parts["length"]:
            raise ValueError(f"'{parts['named']}' sets a what-if's hours. Leave it out to give 'from' or 'for'.")
        # In the small hours, the night has already begun.
        evening = today - DAY if now - today < SMALL_HOURS else today
        spans = {"tonight": (evening + NIGHT[0], evening + NIGHT[1]), "today": (today, today + DAY)}
        start, end = spans.get(parts["named"], (today + DAY, today + 2 * DAY))
        return max(start, now), end
    start = now
    if parts["start"] and (clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", parts["start"])):
        start = now + (today + pd.Timedelta(hours=int(clock[1]), minutes=int(clock[2])) - now) % DAY
    elif parts["start"]:
        start = axis.moment(parts["start"], "The start of a what-if")
    length = pd.Timedelta(duration(parts["length"])) if parts["length"] else usual
    return start, None if length is None else start + length


def supposing(inputs: GaugeInputs, what_ifs: Sequence[WhatIf], sources: Sources) -> GaugeInputs:
    """The inputs of a gauge in a scenario."""
    steps = pd.date_range(inputs.origin, inputs.end, freq=inputs.axis.step, unit="ns")
    if (rains := [each for each in what_ifs if each.name == "rain"]) and "rain" in inputs.series:

        def wetter(gauge: str, series: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
            if "rain" not in series:
                return series
            return series | _weather_ahead(series, steps, [r for r in rains if r.concerns(gauge)], sources, gauge)

        series, neighbours = (
            wetter(inputs.gauge, inputs.series),
            {g: wetter(g, s) for g, s in inputs.neighbours.items()},
        )
        inputs = replace(inputs, series=series, neighbours=neighbours, rain_is_known=True)
        inputs = inputs.without(["rain_forecast", "temperature_forecast"])
    for each in what_ifs:
        if each.name in inputs.known_ahead:
            changed = _changed(inputs.series[each.name], each, steps, inputs.axis.step)
            inputs = replace(inputs, series=inputs.series | {each.name: changed})
    return inputs


def what_if_remarks(inputs: GaugeInputs | None, what_ifs: Sequence[WhatIf]) -> list[Remark]:
    """Every gauge is marked, and one that could not answer says so."""

    def effect(each: WhatIf) -> str:
        if inputs is None:
            return ""
        if each.name not in inputs.series:
            return f" (no effect here, since this gauge's forecast reads no {each.name})"
        if not each.concerns(inputs.gauge):
            return " (no effect here, since a gauge answers only to the rain of its own catchment)"
        if each.start >= inputs.end:
            return " (no effect here, since this gauge's forecast ends before then)"
        if each.name == "rain" and each.amount and each.end > inputs.end:
            share = (inputs.end - each.start) / (each.end - each.start)
            return f" (of which only {share:.0%} falls before this gauge's forecast ends)"
        return ""

    return [Remark.of(Flag.WHAT_IF, f"{each}{effect(each)}") for each in what_ifs]


def _weather_ahead(
    series: dict[str, xr.DataArray], steps: pd.DatetimeIndex, rains: list[WhatIf], sources: Sources, gauge: str
) -> dict[str, xr.DataArray]:
    """What has been observed since the last reading, then the forecast's mean, and then no rain and no change."""
    step, ahead = sources.axis.step, {}
    for role in ("rain", "temperature"):
        if (observed := series.get(role)) is None:
            continue
        values = observed.reindex(time=steps)
        if any(not each.amount for each in rains):
            fell, _ = sources.series(gauge, role, None)
            values = values if fell is None else fell.reindex(time=steps)
            if role == "rain" and values[:-1].isnull().mean() > 0.1:
                raise ValueError(
                    "the rain that fell is not known to the end of the forecast. Give an earlier issue time"
                )
        if (forecast := series.get(f"{role}_forecast")) is not None:
            values = values.fillna(_mean_ahead(in_units(forecast, observed.attrs.get("units")), steps, step))
        ahead[role] = values.fillna(0.0 if role == "rain" else float(observed[-(DAY // step) :].mean()))
    for each in (each for each in rains if each.amount):
        rate = magnitude_in(each.amount, "mm") / ((each.end - each.start) / HOUR)
        ahead["rain"] = ahead["rain"] + rate * each.shares(steps, step)
    return {role: values.combine_first(series[role]).assign_attrs(series[role].attrs) for role, values in ahead.items()}


def _mean_ahead(forecast: xr.DataArray, steps: pd.DatetimeIndex, step: pd.Timedelta) -> xr.DataArray:
    if not is_archive(forecast):
        return forecast.reindex(time=steps)
    members = newest_means(forecast, steps[0], np.arange(len(steps) + 1) * (step / HOUR), step)
    return xr.DataArray(pd.DataFrame(members).mean(axis=1).to_numpy(), {"time": steps})


def _changed(planned: xr.DataArray, what_if: WhatIf, steps: pd.DatetimeIndex, step: pd.Timedelta) -> xr.DataArray:
    amount = magnitude_in(what_if.amount, planned.attrs.get("units"))
    old, shares = planned.reindex(time=steps), what_if.shares(steps, step)
    new = {"=": xr.full_like(old, amount), "+": old + amount, "-": old - amount}[what_if.sign]
    if planned.min() >= 0:
        new = new.clip(0)
    mixed = new.where(shares == 1, old + shares * (new - old))
    return mixed.combine_first(planned).assign_attrs(planned.attrs)
