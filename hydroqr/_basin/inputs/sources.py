"""Open a basin's sources on one time axis, and give each gauge's series as it was known at a time."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.feeds.local_record import Feed, LocalRecord
from hydroqr._basin.feeds.updating import ids_asked, update_feeds, use_of
from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.file.schema import OBSERVED, RIVER, SeriesEntry, SourceEntry
from hydroqr._basin.file.values import duration
from hydroqr._basin.inputs.growing_grids import add_new_files, is_growing
from hydroqr._basin.inputs.opening import SourceFiles
from hydroqr._basin.series.facts import FACTS, fact_coords, facts_in
from hydroqr._basin.series.time_axis import TimeAxis
from hydroqr._basin.series.variables import as_rate, as_series, chosen, in_units, last_wins, variables_at, weighted_mean
from hydroqr._core.messages import listing
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._io.curves.assembly import REPORT_KEY, UNNAMED_KEY
from hydroqr._io.opening import to_curves
from hydroqr._service.records import as_bad_input


class Sources:
    """Each source is read once, so one of these serves one run. A source that fails troubles only its own gauges."""

    def __init__(self, plan: BasinPlan) -> None:
        self.plan = plan
        self.faults: dict[str, None] = {}
        """What could not be read or fetched, in the order in which it was met."""
        self._opened: dict[Any, xr.Dataset | dict[str, Feed] | ValueError] = {}
        self._files: dict[str, SourceFiles] = {}
        self._dead_feeds: dict[Feed, str] = {}
        self._units: dict[str, str | None] = {str(quantity): unit for quantity, unit in plan.entry.units.items()}

    @cached_property
    def axis(self) -> TimeAxis:
        """What the file does not state of it comes from the first file of flow or stage that can be read."""
        entry, errors = self.plan.entry, []
        stated: dict[str, Any] = {"step": entry.step, "day_start": entry.day_start, "clock": entry.clock}
        rivers = dict.fromkeys(reference.source for _, role, reference in self.plan.references() if role in RIVER)
        for name in (name for name in rivers if entry.sources[name].files):
            try:
                self._files[name] = SourceFiles(self.plan, name, stated)
                if "hour" in (curves := self._files[name].records()).dims:
                    self._opened[name] = as_series(curves, axis := TimeAxis.of(curves))
                    return axis
            except ValueError as error:
                errors.append(self.plan.document.error(("sources", name), f"{name}: {error}"))
        if entry.step is None or (errors and entry.clock is None):
            raise errors[0] if errors else self.plan.document.error((), "state the time step, as in step: 1h")
        blank = pd.Series(1.0, pd.date_range("2001-01-01", periods=3, freq=entry.step, tz=entry.clock and "UTC"))
        zone: dict[str, Any] = {"timezone": None if entry.clock else "UTC", "day_start": entry.day_start or 0}
        return TimeAxis.of(to_curves(blank, **stated | zone))

    @cached_property
    def record(self) -> LocalRecord:
        return LocalRecord(self.plan.output / "record.sqlite", self.axis)

    @property
    def title(self) -> str:
        """The basin's name, which says so if any data that was read is synthetic."""
        titles = [str(ds.attrs.get("title")) for ds in self._opened.values() if isinstance(ds, xr.Dataset)]
        unsaid = "synthetic" in " ".join(titles).lower() and "synthetic" not in self.plan.name.lower()
        return self.plan.name + " (synthetic data)" * unsaid

    @property
    def flow_units(self) -> str:
        return self._units.setdefault("discharge", "m3 s-1") or "m3 s-1"

    def fetch(self) -> None:
        self._dead_feeds = update_feeds(self.plan, self.record)

    def series(self, gauge: str, role: str, known_at: pd.Timestamp | None) -> tuple[xr.DataArray | None, list[str]]:
        """None if it has no value. The texts say what went wrong with its sources."""
        parts, faults = [], []
        for reference in self.plan.gauges[gauge].series.get(role, ()):
            dead = self._dead(gauge, reference)
            faults += [f"the feed {reference.source!r} failed ({why}), so what was stored is used" for why in dead]
            try:
                with as_bad_input():
                    parts.append(self._in_basin_units(role, self._referred(gauge, role, reference, known_at)))
                    parts = [last_wins(parts)]
            except ValueError as error:
                parts, where = parts[:1], self.plan.document.where(self.plan.location(gauge, role))
                text = f"the {role} from {reference.source!r} ({where}) cannot be used: {str(error).rstrip('.')}"
                faults += [] if dead else [text]
            if (files := self._files.get(reference.source)) is not None:
                self.faults |= {f"the source {files.name!r} is incomplete, since {why}": None for why in files.left_out}
        self.faults |= dict.fromkeys(faults)
        return (_trimmed(parts[0]) if parts else None), faults

    def readings(self, roles: Sequence[str]) -> xr.Dataset:
        """The whole record of every gauge, as curves."""
        gauges = list(self.plan.gauges)
        series = {role: [self.series(gauge, role, None)[0] for gauge in gauges] for role in roles}
        known = {role: there for role, own in series.items() if (there := [one for one in own if one is not None])}
        if not known:
            raise ValueError(" ".join(["No gauge has any readings.", *(f"{fault}." for fault in self.faults)]))
        ends = [time for own in known.values() for one in own for time in one.indexes["time"][[0, -1]]]
        steps, rows = self.axis.steps(min(ends), max(ends)), {}
        for role, (first, *_) in known.items():
            rows[role] = xr.Variable(("gauge", "step"), np.full((len(gauges), len(steps)), np.nan), first.attrs)
            for row, one in zip(rows[role].values, series[role], strict=True):
                row[:] = np.nan if one is None else in_units(one, first.attrs.get("units")).reindex(time=steps).values
        curves = self.axis.curves(steps, gauges, rows).assign_attrs(title=self.title)
        return curves.assign_coords(fact_coords([self.facts(gauge) for gauge in gauges]))

    def facts(self, gauge: str) -> dict[str, Any]:
        """Its name, position and area: from the basin file, or else from its file of readings."""
        own = self.plan.gauges[gauge]
        found: dict[str, Any] = {}
        for reference in own.series.get(own.response, ()):
            if self.plan.entry.sources[reference.source].files:
                with suppress(ValueError, KeyError):
                    if isinstance(ds := self._open(reference.source), xr.Dataset):
                        found |= facts_in(ds.sel(gauge=next(iter(reference.id), gauge)))
        return found | {fact: value for fact in FACTS if (value := getattr(own, fact)) is not None}

    def _dead(self, gauge: str, reference: SeriesEntry) -> list[str]:
        asked = ids_asked(self.plan.entry.sources[reference.source], gauge, reference)
        return list(dict.fromkeys(filter(None, (self._dead_feeds.get(Feed(reference.source, id_)) for id_ in asked))))

    def _referred(self, gauge: str, role: str, reference: SeriesEntry, known_at: pd.Timestamp | None) -> xr.DataArray:
        source, weights = self.plan.entry.sources[reference.source], reference.id or {gauge: 1.0}
        found, errors = {}, []
        for id_ in weights:
            try:
                variables = self._variables(reference.source, id_, role, known_at)
                found[id_] = chosen(variables, role, reference.variable).compute(scheduler="synchronous")
            except ValueError as error:
                errors.append(error)
        # A feed's rain gauge may have sent nothing yet, which is a gap. A file that lacks an id is a mistake.
        if errors and not (source.url and found):
            raise errors[0]
        rates = [
            as_rate(values, self.axis.step, is_rain=role in ("rain", "rain_forecast")) for values in found.values()
        ]
        values = weighted_mean(rates, [weights[id_] for id_ in found])
        if role.endswith("_forecast") and not is_archive(values):
            self._refuse_foresight(gauge, role, reference, str(values.name), known_at)
        if known_at is None:
            return values
        if is_archive(values):
            return values.sel(issue_time=slice(known_at - source.delay))
        # A value that is held over several steps is known only when the last of them has ended.
        interval = max([self.axis.step, *(self._logging_interval(reference.source, id_, values) for id_ in found)])
        return values.sel(time=slice(known_at - source.delay - interval)) if role in OBSERVED else values

    def _logging_interval(self, name: str, id_: str, values: xr.DataArray) -> pd.Timedelta:
        ds = self._opened.get(name)
        reports = ds.encoding[REPORT_KEY].get(values.name, {}) if isinstance(ds, xr.Dataset) else {}
        report: dict[str, Any] = reports.get(id_) or next(iter(reports.values()), {})
        with suppress(ValueError):
            return pd.Timedelta(duration(report.get("source_step")))
        return self.axis.step

    def _refuse_foresight(
        self, gauge: str, role: str, reference: SeriesEntry, variable: str, known_at: pd.Timestamp | None
    ) -> None:
        observed_role = role.removesuffix("_forecast")
        for other in self.plan.gauges[gauge].series.get(observed_role, ()):
            if (other.source, other.id) == (reference.source, reference.id):
                variables = self._variables(other.source, next(iter(other.id), gauge), observed_role, known_at)
                if chosen(variables, observed_role, other.variable).name == variable:
                    raise ValueError(
                        f"it is the gauge's own {observed_role}, which was not known ahead. Give forecasts as they "
                        "were issued, or try --what-if 'rain as it fell'"
                    )

    def _variables(self, name: str, id_: str, role: str, known_at: pd.Timestamp | None) -> dict[str, xr.DataArray]:
        source = self.plan.entry.sources[name]
        if source.url and not source.rain_gauges:
            stored = self.record.variables(Feed(name, id_), use_of(role), known_at)
            return stored or self.record.variables(Feed(name, ""), use_of(role), known_at)
        ds = self._open(name, known_at if source.url else None)
        if isinstance(ds, dict):
            if id_ not in ds:
                raise ValueError(f"there is no outline of {id_!r}. Add it to the catchments, or give it its own")
            return self.record.variables(ds[id_], "observed") | self.record.variables(ds[id_], "forecast")
        ids = ds["gauge"].values.tolist() if "gauge" in ds.dims else []
        # A file that names no gauge can serve any, as a tide table does, but is only one gauge's river.
        if not ids or (len(ids) == 1 and ds.encoding[UNNAMED_KEY] and role not in RIVER):
            return variables_at(ds, None)
        if id_ not in ids:
            example = f"{role}: {{source: {name}, id: {ids[0]}}}"
            raise ValueError(f"it has no gauge {id_!r}, only {listing(ids)}. Name the right one, as in {example}")
        return variables_at(ds, id_)

    def _open(self, name: str, known_at: pd.Timestamp | None = None) -> xr.Dataset | dict[str, Feed]:
        """Its series, or where in the local record each gauge's are."""
        key = name if known_at is None else (name, known_at)
        if key not in self._opened:
            files = self._files[name] = SourceFiles(self.plan, name, self.axis.read_options)
            try:
                with as_bad_input():
                    self._opened[key] = self._read(files, known_at)
            except ValueError as error:
                self._opened[key] = error
        if isinstance(opened := self._opened[key], ValueError):
            raise opened
        return opened

    def _read(self, files: SourceFiles, known_at: pd.Timestamp | None) -> xr.Dataset | dict[str, Feed]:
        source = files.source
        if is_growing(source):
            return add_new_files(files, self.record)
        if source.grid:
            return as_series(files.grid_means(files.paths())[0], self.axis)
        curves = self._stored_rain_gauges(files.name, source, known_at) if source.url else files.records()
        return as_series(files.rain_gauge_means(curves) if source.rain_gauges else curves, self.axis)

    def _stored_rain_gauges(self, name: str, source: SourceEntry, known_at: pd.Timestamp | None) -> xr.Dataset:
        ids = list(source.rain_gauges) if isinstance(source.rain_gauges, dict) else []
        stored = {id_: self.record.variables(Feed(name, id_), "observed", known_at) for id_ in ids}
        rain = {
            id_: as_rate(chosen(own, "rain", None), self.axis.step, is_rain=True) for id_, own in stored.items() if own
        }
        if not rain:
            raise ValueError("none of its rain gauges has sent anything")
        joined = xr.concat(list(rain.values()), pd.Index(list(rain), name="gauge"), join="outer")
        steps = self.axis.steps(*joined.indexes["time"][[0, -1]])
        return self.axis.curves(steps, list(rain), {"rain": joined.reindex(time=steps).variable})

    def _in_basin_units(self, role: str, values: xr.DataArray) -> xr.DataArray:
        """All flows share one unit, and all stages: the stated one, or else the first that is read."""
        if role not in RIVER:
            return values
        return in_units(values, self._units.setdefault(role, values.attrs.get("units")))


def _trimmed(values: xr.DataArray) -> xr.DataArray | None:
    """From the first value to the last."""
    dim = str(values.dims[0])
    known = np.flatnonzero(~np.isnan(values.values).all(axis=tuple(range(1, values.ndim))))
    return values.isel({dim: known if is_archive(values) else slice(known[0], known[-1] + 1)}) if len(known) else None
