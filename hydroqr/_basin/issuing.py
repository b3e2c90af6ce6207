"""Forecast every gauge of a basin at one moment, from the top of the river down."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.inputs.gauge_inputs import GaugeInputs
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.inputs.what_if import WhatIf, supposing, what_if_remarks
from hydroqr._basin.joining import failed_like, joined
from hydroqr._basin.models import Models, SavedModel
from hydroqr._basin.series.time_axis import DAY, HOUR, time_text
from hydroqr._basin.warning_levels import warning_levels
from hydroqr._core.messages import counted
from hydroqr._core.remarks import FLAGS, Flag, Remark
from hydroqr._engine.execution.schedulers import Scheduler
from hydroqr._engine.forecasts.deadline import CLOCK_SLACK_HOURS
from hydroqr._engine.forecasts.ensemble import forecast_with_ensemble
from hydroqr._engine.models.fit import TRUSTED_DAYS
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.cautions import WHAT_IF, with_remark
from hydroqr._terms.scales import period_days

GAUGES_PER_SLOT = 4
"""Gauges are taken a few at a time, so that only their records are in memory and a kill costs only their fits."""


class NoForecastError(ValueError):
    """Every gauge has failed."""


@dataclass(frozen=True)
class BasinForecast:
    time: pd.Timestamp
    is_replay: bool
    what_ifs: list[WhatIf]
    briefings: dict[str, Briefing]
    """By gauge, from the top of the river down."""
    models: dict[str, str]
    sources: Sources
    faults: list[str]

    @cached_property
    def forecast(self) -> xr.Dataset:
        return self._joined([briefing.forecast for briefing in self.briefings.values()])

    @cached_property
    def ensemble(self) -> xr.Dataset | None:
        members = [briefing.ensemble for briefing in self.briefings.values() if briefing.ensemble is not None]
        return self._joined(members) if members else None

    @property
    def moment(self) -> np.datetime64 | None:
        return self.time.to_datetime64() if self.is_replay else None

    @property
    def notes(self) -> list[str]:
        """What heads every page."""
        notes = [f"What-if, and not a forecast: {'; '.join(map(str, self.what_ifs))}."] if self.what_ifs else []
        if any(each.name == "rain" for each in self.what_ifs):
            notes.append("The rain is taken as certain, so the bands allow for no other storm.")
        notes += [f"Replay of {time_text(self.time)}, from what was known then."] if self.is_replay else []
        return notes + [f"{fault[0].upper()}{fault[1:]}." for fault in self.faults]

    @property
    def is_lacking(self) -> bool:
        lacks_input = any(briefing.flags[0] & Flag.MISSING_INPUT for briefing in self.briefings.values())
        return lacks_input or bool(self.faults) or any(briefing.is_lacking for briefing in self.briefings.values())

    def _joined(self, results: list[xr.Dataset]) -> xr.Dataset:
        purpose = "what-if" if self.what_ifs else "replay" if self.is_replay else "issued"
        kind = WHAT_IF if self.what_ifs else "Replay: " if self.is_replay else "Forecast: "
        attrs: dict[str, Any] = {"title": kind + self.sources.title, "hydroqr_version": version("hydroqr")}
        attrs |= {"issue_time": self.time.isoformat(), "purpose": purpose}
        attrs |= {"comment": " ".join(self.notes)} if self.notes else {}
        names = [self.models.get(gauge, "") for gauge in self.briefings]
        whole = joined(results, [self.sources.facts(gauge) for gauge in self.briefings], attrs)
        return whole.assign_coords(model_file=("gauge", names, {"long_name": "model that made the forecast"}))


class BasinIssuer:
    def __init__(
        self, sources: Sources, models: Models, replayed: pd.Timestamp | None, what_ifs: Sequence[str]
    ) -> None:
        self._sources, self._models, self._plan, self._replayed = sources, models, sources.plan, replayed
        sources.faults.clear()
        self._time = sources.axis.now() if replayed is None else replayed
        self._present = self._newest_reading() if replayed is None else replayed
        # "Tonight" follows the wall clock, unless the whole record ends long ago.
        start = max(self._time if self._time - self._present < 2 * DAY else self._present, self._present)
        self._what_ifs = [WhatIf.read(text, self._plan, sources.axis, start) for text in what_ifs]
        self._done: dict[str, Briefing] = {}
        self._model_files: dict[str, str] = {}
        self._failures: dict[str, str] = {}

    def issue(self) -> BasinForecast:
        order, size = self._plan.top_down, GAUGES_PER_SLOT * Scheduler(threads_gain=True).slots()
        for first in range(0, len(order), size):
            unforecast = self._forecast([own for gauge in order[first : first + size] if (own := self._inputs(gauge))])
            self._forecast([self._alone(inputs) for inputs in unforecast if len(inputs.terms) > 1])
        if not self._done:
            reasons = "\n".join(f"{gauge}: {why}" for gauge, why in list(self._failures.items())[:5])
            raise NoForecastError(f"No gauge can be forecast at {time_text(self._time)}.\n{reasons}")
        moment = None if self._replayed is None else self._replayed.to_datetime64()
        briefings = {gauge: replace(self._done.get(gauge) or self._failed(gauge), moment=moment) for gauge in order}
        is_replay, faults = self._replayed is not None, list(self._sources.faults)
        return BasinForecast(self._time, is_replay, self._what_ifs, briefings, self._model_files, self._sources, faults)

    def _newest_reading(self) -> pd.Timestamp:
        """Its end, but no later than now, so that one logger with a wrong date does not make the others stale."""
        rivers = (self._sources.series(gauge, own.response, None)[0] for gauge, own in self._plan.gauges.items())
        ends = [river.indexes["time"][-1] + self._sources.axis.step for river in rivers if river is not None]
        return min(max(ends, default=self._time), self._time)

    def _inputs(self, gauge: str) -> GaugeInputs | None:
        try:
            inputs = GaugeInputs.gather(self._sources, gauge, self._replayed)
            return supposing(inputs, self._what_ifs, self._sources)
        except ValueError as error:
            self._failures[gauge] = str(error)
            return None

    def _alone(self, inputs: GaugeInputs) -> GaugeInputs:
        why = f"forecast from its own readings alone, since with its inputs it failed ({self._failures[inputs.gauge]})"
        return inputs.alone().with_remark(Remark.of(Flag.MISSING_INPUT, why))

    def _forecast(self, gauges: list[GaugeInputs]) -> list[GaugeInputs]:
        """Returns those that failed."""
        models = self._models.of(gauges)
        for inputs in gauges:
            if isinstance(saved := models[inputs.gauge], str):
                self._failures[inputs.gauge] = saved
                continue
            try:
                briefing = self._briefing(inputs, saved)
            except ValueError as error:
                self._failures[inputs.gauge] = str(error).rpartition(f"gauge {inputs.gauge}: ")[2].rstrip(".")
                continue
            levels = warning_levels(self._sources, inputs.gauge, briefing.forecast, inputs.training)
            self._done[inputs.gauge] = replace(briefing, levels=levels)
            self._model_files[inputs.gauge] = saved.path.relative_to(self._plan.output).as_posix()
        return [inputs for inputs in gauges if inputs.gauge not in self._done]

    def _briefing(self, inputs: GaugeInputs, saved: SavedModel) -> Briefing:
        # The model of one named gauge forecasts it alone, and reads its neighbours.
        model, ds = saved.model.isel(gauge=0), inputs.recent().assign_attrs(title=self._sources.title)
        # Where there are no readings, the rain of a what-if would be taken to have fallen.
        last_step = inputs.origin - inputs.axis.step if inputs.is_ungauged else None
        results: list[xr.Dataset]
        # One gauge's forecast is too small a task to send to a cluster.
        with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
            warnings.filterwarnings("ignore", r"\d+ of \d+ gauges")
            if members := self._plan.entry.members:
                options: dict[str, Any] = {"seed": 0, "adapt": "auto", "issue_time": last_step, "screen": "auto"}
                results = list(forecast_with_ensemble(model, ds, members=members, **options))
            else:
                results = [model.pflqr.forecast(ds, issue_time=last_step)]
        flags = Flag(int(results[0][FLAGS]))
        remarks = [*what_if_remarks(inputs, self._what_ifs), *self._lateness(inputs, flags), *inputs.remarks]
        remarks += _shortness(inputs, saved, flags)
        forecast, *ensemble = (_remarked(_over_gauges(result), remarks) for result in results)
        return Briefing(forecast, ds, next(iter(ensemble), None), None, model)

    def _lateness(self, inputs: GaugeInputs, flags: Flag) -> list[Remark]:
        last, age = time_text(inputs.origin - inputs.axis.step), self._time - inputs.origin
        limit, hours = self._plan.entry.max_age, counted(round(abs(age) / HOUR), "hour")
        if limit is not None and age > limit:
            return [Remark(Flag.STALE | Flag.OVERDUE, f"stale: the last reading is at {last}, {hours} ago")]
        if limit is not None and -age > inputs.axis.step + CLOCK_SLACK_HOURS * HOUR:
            wrong = f"stale: the last reading is at {last}, {hours} from now, so its clock or its dates are wrong"
            return [Remark(Flag.STALE | Flag.OVERDUE, wrong)]
        is_behind = self._present - inputs.origin >= DAY and not flags & Flag.STALE
        return [Remark.of(Flag.STALE, f"the last reading is at {last}")] if is_behind else []

    def _failed(self, gauge: str) -> Briefing:
        response = self._plan.gauges[gauge].response
        other = max(self._done.values(), key=lambda briefing: briefing.forecast.attrs["response"] == response)
        forecast, *ensemble = (
            _remarked(
                failed_like(result, gauge, response, self._failures[gauge]), what_if_remarks(None, self._what_ifs)
            )
            for result in (other.forecast, other.ensemble)
            if result is not None
        )
        nothing = xr.full_like(forecast[response].isel(quantile=0), np.nan).reset_coords(drop=True)
        return Briefing(forecast, nothing.to_dataset(), next(iter(ensemble), None))


def _shortness(inputs: GaugeInputs, saved: SavedModel, flags: Flag) -> list[Remark]:
    needed = TRUSTED_DAYS * period_days(DAY // inputs.axis.step)
    if saved.days >= needed or flags & (Flag.BORROWED | Flag.UNGAUGED) or inputs.options["pool"]:
        return []
    return [
        Remark.of(
            Flag.SHORT_HISTORY, f"the model has learned from {saved.days} days, and {needed} are needed to trust it"
        )
    ]


def _over_gauges(result: xr.Dataset) -> xr.Dataset:
    """With the gauge as a dimension again, of the time of issue too."""
    own = [name for name, coord in result.coords.items() if name == "forecast_period" or not coord.ndim]
    return result.reset_coords([name for name in own if name != "gauge"]).expand_dims("gauge").set_coords(own)


def _remarked(result: xr.Dataset, remarks: Sequence[Remark]) -> xr.Dataset:
    for remark in reversed(remarks):
        result = with_remark(result, remark)
    return result
