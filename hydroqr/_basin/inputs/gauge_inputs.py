"""What one gauge's model reads: its own series and its neighbours', as terms and as curves."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.file.schema import RIVER, ROLES
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.series.facts import fact_coords
from hydroqr._basin.series.issues import with_late_issues_at
from hydroqr._basin.series.time_axis import DAY, HOUR, TimeAxis
from hydroqr._basin.series.variables import in_units
from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._methods.spec import Options
from hydroqr._service.forecast_files import join_archives
from hydroqr._terms.declared import History, Lag, Rain, Simulation, Upstream

FEWEST_SHARED_DAYS = 30
"""An input that shares fewer days than this with the river would leave too few to fit."""
LONGEST_SILENCE = 30 * DAY
"""An input that ended longer ago tells nothing of today, and would only cost the model the days since."""
PAST = 500 * DAY
"""What a forecast reads: the longest warm-up of the runoff model, and the days that steer the bands."""
_DEPENDENTS = {
    "rain": ("rain_forecast", "temperature", "temperature_forecast"),
    "temperature": ("temperature_forecast",),
}


@dataclass(frozen=True)
class GaugeInputs:
    gauge: str
    response: str
    axis: TimeAxis
    origin: pd.Timestamp
    """The end of the last reading, where the forecast starts."""
    series: dict[str, xr.DataArray]
    """By role or by name."""
    neighbours: dict[str, dict[str, xr.DataArray]]
    """The series of the gauges upstream and of those that it is pooled with."""
    upstream: tuple[str, ...]
    known_ahead: tuple[str, ...]
    delays: dict[str, pd.Timedelta]
    facts: dict[str, dict[str, Any]]
    options: dict[str, Any]
    """Of `fit`."""
    remarks: tuple[Remark, ...]
    rain_is_known: bool = False
    """In a what-if the rain runs on past the origin, and is its own forecast."""

    @classmethod
    def gather(cls, sources: Sources, gauge: str, known_at: pd.Timestamp | None) -> Self:
        """A ValueError says why the gauge cannot be forecast. An input that is lacking is only remarked on."""
        plan, step = sources.plan, sources.axis.step
        own = plan.gauges[gauge]
        series, faults = _series_of(sources, gauge, known_at)
        if (leading := series.get(own.response if own.response in own.series else "rain")) is None:
            raise ValueError("; ".join(faults) or "it has no readings yet")
        if own.response not in series:
            series["discharge"] = xr.full_like(leading, np.nan).drop_attrs().assign_attrs(units=sources.flow_units)
        neighbours = {}
        for other in dict.fromkeys([*own.upstream, *own.pool]):
            neighbours[other], _ = _series_of(sources, other, known_at)
        options: dict[str, Any] = {"horizon": plan.entry.horizon, "quantiles": plan.entry.quantiles}
        options |= {"screen": own.screen, "pool": bool(own.pool)}
        if own.rating:
            options["rating"] = plan.path_of(own.rating)
            if not options["rating"].is_file():
                raise plan.document.error(
                    plan.location(gauge, "rating"), f"there is no file {own.rating}. Check the path"
                )
        gathered = cls(
            gauge,
            own.response,
            sources.axis,
            leading.indexes["time"][-1] + step,
            series,
            {other: theirs for other, theirs in neighbours.items() if other != gauge},
            tuple(own.upstream),
            tuple(plan.known_ahead[gauge]),
            {role: pd.Timedelta(plan.entry.sources[own.series[role][0].source].delay) for role in own.series},
            {each: sources.facts(each) for each in (gauge, *neighbours)},
            options,
            tuple(Remark.of(Flag.MISSING_INPUT, fault) for fault in faults),
        )
        return gathered._usable([*(role for role in own.series if role != "stage"), *plan.known_ahead[gauge]], leading)

    def alone(self) -> Self:
        """With nothing but the gauge's own readings."""
        others = [name for name in self.series if name not in RIVER]
        return replace(self.without(others), neighbours={}, upstream=(), options=self.options | {"pool": False})

    def without(self, names: Collection[str]) -> Self:
        gone = {*names, *(other for name in names for other in _DEPENDENTS.get(name, ()))}
        return replace(
            self,
            series={name: values for name, values in self.series.items() if name not in gone},
            known_ahead=tuple(name for name in self.known_ahead if name not in gone),
        )

    def with_remark(self, remark: Remark) -> Self:
        return replace(self, remarks=(*self.remarks, remark))

    @property
    def is_ungauged(self) -> bool:
        return bool(self.series[self.response].isnull().all())

    @property
    def present(self) -> pd.Timestamp:
        """Where the horizon starts. A gauge that has stopped is carried on as far as its inputs have been observed."""
        inputs = [self.series["rain"]] if "rain" in self.series and not self.rain_is_known else []
        inputs += [_river(self.neighbours[above])[0] for above in self.upstream]
        newest = max((values.indexes["time"][-1] + self.axis.step for values in inputs), default=self.origin)
        return newest if newest - self.origin > Options.max_gap * HOUR else self.origin

    @property
    def end(self) -> pd.Timestamp:
        return self.present + self.options["horizon"] * DAY

    @property
    def terms(self) -> list[Any]:
        def named(role: str) -> str | None:
            return role if role in self.series else None

        terms: list[Any] = [History()]
        if "rain" in self.series:
            pair = named("temperature_forecast") and ("temperature", "temperature_forecast")
            ahead = "rain" if self.rain_is_known else named("rain_forecast")
            terms.append(
                Rain("rain", forecast=ahead, temperature=pair or named("temperature"), delay=self._delay("rain"))
            )
        if named("simulation") or named("simulation_forecast"):
            ahead = named("simulation_forecast")
            terms.append(Simulation(named("simulation"), forecast=ahead, delay=self._delay("simulation")))
        if alike := [above for above in self.upstream if self._is_routed(above)]:
            terms.append(Upstream({self.gauge: alike}))
        terms += [Lag(name) for name in self._unlike_upstream]
        return terms + [term for name in self.known_ahead for term in (Lag(name), name)]

    def training(self) -> xr.Dataset:
        first = min(values.indexes["time"][0] for own in self._members.values() for values in _river(own))
        return self._curves(first, self.origin - self.axis.step, self.origin)

    def recent(self) -> xr.Dataset:
        first = min(values.indexes["time"][0] for values in self.series.values() if not is_archive(values))
        return self._curves(max(first, self.origin - PAST), self.end, None)

    @property
    def variables(self) -> dict[str, dict[str, xr.DataArray]]:
        """By name and by gauge, in this gauge's units. Archives are the gauge's own alone."""
        found = {name: {self.gauge: values} for name, values in (self.series | self._unlike_upstream).items()}
        for other, theirs in self.neighbours.items():
            for name in (name for name in self.series if name in theirs):
                if not is_archive(theirs[name]) and not is_archive(self.series[name]):
                    found[name][other] = in_units(theirs[name], self.series[name].attrs.get("units"))
        return found

    @property
    def _members(self) -> dict[str, dict[str, xr.DataArray]]:
        return {self.gauge: self.series} | (self.neighbours if self.options["pool"] else {})

    def _is_routed(self, above: str) -> bool:
        """Water is routed from a gauge that measures what this one's model forecasts, which is flow if it has any."""
        return ("discharge" if "discharge" in self.series else "stage") in self.neighbours[above]

    @property
    def _unlike_upstream(self) -> dict[str, xr.DataArray]:
        unlike = [above for above in self.upstream if not self._is_routed(above)]
        rivers = {above: next(q for q in RIVER if q in self.neighbours[above]) for above in unlike}
        return {
            re.sub(r"\W", "_", f"{quantity}_at_{above}", flags=re.ASCII): self.neighbours[above][quantity]
            for above, quantity in rivers.items()
        }

    def _delay(self, term: str) -> float:
        roles = ("rain_forecast", "temperature_forecast") if term == "rain" else ("simulation_forecast",)
        archives = [role for role in roles if role in self.series and is_archive(self.series[role])]
        return max((self.delays[role] / HOUR for role in archives), default=0.0)

    def _usable(self, wanted: list[str], river: xr.DataArray) -> Self:
        """Without the inputs that no model could be fitted to, and with a remark on each."""
        days = _days_of(river)

        def lack(values: xr.DataArray | None) -> str | None:
            if values is None:
                return "has no values"
            if (last := values.indexes[values.dims[0]][-1]) < self.origin - LONGEST_SILENCE:
                return f"ends on {last:%Y-%m-%d}"
            shared = len(days) if is_archive(values) else len(np.intersect1d(days, _days_of(values)))
            too_few = shared < min(FEWEST_SHARED_DAYS, 0.8 * len(days))
            return f"shares only {counted(shared, 'day')} with the readings" if too_few else None

        own = {name: why for name in wanted if name != self.response and (why := lack(self.series.get(name)))}
        rivers = {other: next(iter(_river(theirs)), None) for other, theirs in self.neighbours.items()}
        above = {other: why for other in self.upstream if (why := lack(rivers[other]))}
        texts = [f"the {name} {why}" for name, why in own.items()]
        texts += [f"the gauge {other} upstream {why}" for other, why in above.items()]
        neighbours = {other: theirs for other, theirs in self.neighbours.items() if rivers[other] is not None}
        return replace(
            self.without(own),
            upstream=tuple(other for other in self.upstream if other not in above),
            neighbours=neighbours,
            remarks=(*self.remarks, *(Remark.of(Flag.MISSING_INPUT, f"{text}, and is left out") for text in texts)),
        )

    def _curves(self, first: pd.Timestamp, last: pd.Timestamp, until: pd.Timestamp | None) -> xr.Dataset:
        steps, gauges = self.axis.steps(first, last), [self.gauge, *self.neighbours]
        rows, archives = {}, {}
        for name, by_gauge in self.variables.items():
            if is_archive(own := by_gauge[self.gauge]):
                archives[name] = self._issues(name, own, steps[0], for_training=until is not None)
                continue
            values = np.full((len(gauges), len(steps)), np.nan)
            for gauge, theirs in by_gauge.items():
                values[gauges.index(gauge)] = theirs.reindex(time=steps).values
            values[:, steps > last] = np.nan
            rows[name] = xr.Variable(("gauge", "step"), values, own.attrs)
        curves = self.axis.curves(steps, gauges, rows).assign_coords(fact_coords([self.facts[g] for g in gauges]))
        return join_archives(curves, archives) if len(archives) > 1 else curves.assign(archives)

    def _issues(self, name: str, archive: xr.DataArray, first: pd.Timestamp, *, for_training: bool) -> xr.DataArray:
        start = self.origin if for_training else self.present
        latest = start - HOUR * self._delay("simulation" if name.startswith("simulation") else "rain")
        issues = archive.indexes["issue_time"]
        # Even a model with no past issue to learn from must be shown the archive's form.
        wanted = (issues >= first - 16 * DAY) & (issues <= (latest if for_training else self.end))
        archive = archive.isel(issue_time=wanted if wanted.any() else [0 if issues[0] > first else -1])
        archive = archive if for_training else with_late_issues_at(archive, latest, self.axis.step)
        return archive.assign_coords(issue_time=archive["issue_time"].assign_attrs(clock=self.axis.clock))


def _series_of(
    sources: Sources, gauge: str, known_at: pd.Timestamp | None
) -> tuple[dict[str, xr.DataArray], list[str]]:
    own = sources.plan.gauges[gauge]
    # The stage is of no use to a forecast of flow.
    roles = [role for role in ROLES if role in own.series and (role != "stage" or own.response == "stage")]
    series: dict[str, xr.DataArray] = {}
    faults = []
    for name, owner in (dict.fromkeys(roles, gauge) | sources.plan.known_ahead[gauge]).items():
        values, texts = sources.series(owner, name, known_at)
        series |= {} if values is None else {name: values}
        faults += texts
    return series, faults


def _river(series: dict[str, xr.DataArray]) -> list[xr.DataArray]:
    return [series[quantity] for quantity in RIVER if quantity in series]


def _days_of(values: xr.DataArray) -> np.ndarray:
    return np.unique(values["time"].values[~np.isnan(values.values)].astype("M8[D]"))
