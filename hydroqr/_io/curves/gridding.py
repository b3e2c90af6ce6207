"""One variable's records to a (gauge, day, hour) array, at once or as a dask graph."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.messages import DAY, duration_text, listing, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.curves.doubts import TotalsCheck, warn_of_rain
from hydroqr._io.curves.totals import HOW_TOTALS_FELL, to_amounts
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import RAIN, is_summed
from hydroqr._io.records import END, RUNNING, RawRecord, provenance
from hydroqr._io.time.cadence import is_daily, is_regular, spans, usual_interval
from hydroqr._io.time.repeats import merge_repeats
from hydroqr._io.time.resampling import Resampler
from hydroqr._io.values.missing_codes import CODE_REASON, blank_codes
from hydroqr._units.conversion import conversion

_DAILY_TOTAL = "daily total among shorter steps"


class Grid(NamedTuple):
    """`n_days` whole days of equal steps from `origin`; all in seconds."""

    origin: int
    step: int
    n_days: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_days, DAY // self.step


@dataclass
class Group:
    """Gauges whose readings of one variable come from the same records, and so share their stamps."""

    records: list[RawRecord]
    rows: list[list[int]]
    gauges: list[str]

    @cached_property
    def times(self) -> Ints:
        """The stamps of all the records, end to end."""
        return np.concatenate([record.times for record in self.records])

    @cached_property
    def lengths(self) -> Ints | None:
        """The length of each reading's interval where its source states one, and zero elsewhere."""
        if all(record.ends is None for record in self.records):
            return None
        ends = np.concatenate([record.times if record.ends is None else record.ends for record in self.records])
        return np.maximum(ends, self.times) - self.times

    @cached_property
    def distinct_times(self) -> Ints:
        if (np.diff(self.times) > 0).all():
            return self.times
        ordered = np.sort(self.times)
        return ordered[np.append(True, np.diff(ordered) > 0)]

    @cached_property
    def daily_times(self) -> Ints | None:
        """The stamps of the readings if they come once a day, be it on their own axis or among blanks."""
        if is_daily(self.distinct_times):
            return self.distinct_times
        if self.is_lazy:
            return None
        parts = zip(self.records, self.rows, strict=True)
        filled = np.concatenate([~np.isnan(record.values[rows]).all(axis=0) for record, rows in parts])
        times = self.times[filled] if filled.mean() <= 0.5 else self.times[:0]
        return times if is_daily(times := np.unique(times)) and is_regular(times) else None

    @property
    def source(self) -> str:
        sources = list(dict.fromkeys(record.source for record in self.records))
        return ", ".join(sources[:3]) + (f" and {len(sources) - 3} more" if len(sources) > 3 else "")

    @property
    def unit(self) -> str | None:
        return self.records[0].attrs.get("units")

    @property
    def summed(self) -> bool:
        return is_summed(self.records[0].kind, self.records[0].attrs)

    @property
    def is_total(self) -> bool:
        """Whether a value tells what fell or passed over its whole interval, as a depth or as a rate of rain."""
        return self.summed or self.records[0].kind == RAIN

    @property
    def is_lazy(self) -> bool:
        return any(not isinstance(record.values, np.ndarray) for record in self.records)

    def reach(self, step: int, day_start: int) -> tuple[int, int]:
        """The starts of the first and last steps that the stamps reach."""
        lengths = None if self.lengths is None else self.lengths[np.unique(self.times, return_index=True)[1]]
        covered = spans(self.distinct_times - day_start, step, 0, self.summed, lengths)
        last = covered.end[-1] - 1 if self.summed or lengths is not None else covered.start[-1]
        return int(covered.start[0] // step * step + day_start), int(last // step * step + day_start)


def group_gauges(records: Sequence[RawRecord]) -> list[Group]:
    """Sort the gauges of one variable into groups."""
    places: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for number, record in enumerate(records):
        for row, gauge in enumerate(record.gauges):
            places[gauge].append((number, row))
    groups: dict[tuple[int, ...], Group] = {}
    for gauge, found in places.items():
        numbers = tuple(number for number, _ in found)
        if numbers not in groups:
            groups[numbers] = Group([records[number] for number in numbers], [[] for _ in numbers], [])
        groups[numbers].gauges.append(gauge)
        for rows, (_, row) in zip(groups[numbers].rows, found, strict=True):
            rows.append(row)
    return list(groups.values())


class _RecordPart(NamedTuple):
    """One record among a group's readings."""

    length: int
    factor: float
    offset: float
    has_own_code: bool


class _Recipe(NamedTuple):
    """All that a task needs besides the stamps and the readings."""

    grid: Grid
    source: str
    name: str
    kind: str | None
    summed: bool
    parts: tuple[_RecordPart, ...]
    options: ReadOptions
    were_ends: bool
    """Whether the source's stamps ended their intervals."""
    least_cover: float
    rain: TotalsCheck | None


def grid_group(group: Group, grid: Grid, options: ReadOptions) -> tuple[Any, dict[str, dict[str, Any]]]:
    """The group's curves, and for each gauge in memory a report of what was read and dropped."""
    first = group.records[0]
    recipe = _Recipe(
        grid=grid,
        source=group.source,
        name=first.name,
        summed=group.summed,
        kind=first.kind,
        parts=tuple(_RecordPart(r.times.size, *_conversion(r, group), r.has_own_code) for r in group.records),
        options=ReadOptions(
            missing=options.missing,
            repeats=options.repeats,
            max_gap=options.max_gap,
            step=grid.step,
            day_start=grid.origin % DAY,
        ),
        were_ends=first.stamps_at == END,
        rain=TotalsCheck.of(first),
        # Means stamped at their ends spill into the step before a record or a gap, but do not stand for it.
        least_cover=0.5 if first.stamps_at == END and group.daily_times is None else 0,
    )
    parts = [
        record.values if len(rows) == len(record.gauges) and rows == sorted(rows) else record.values[rows]
        for record, rows in zip(group.records, group.rows, strict=True)
    ]
    if group.is_lazy:
        return _lazy_curves(parts, group, recipe), {}

    curves, reports = _curves(
        parts[0] if len(parts) == 1 else np.hstack(parts), group.gauges, group.times, group.lengths, recipe
    )
    times = group.distinct_times
    source_step = duration_text(usual_interval(times)) if is_regular(times) else "irregular"
    shared = provenance(group.records) | {"source_step": source_step}
    for report in reports.values():
        report.update(shared, assumed=[*shared["assumed"], *report["assumed"]])
        report["dropped"] = dict(sum((record.dropped for record in group.records), report["dropped"]))
    return curves, reports


def warn_of_losses(name: str, reports: Mapping[str, Mapping[str, Any]], of_codes: bool) -> None:
    """Say once which rain is in doubt, and which undeclared codes and daily totals became missing."""
    warn_of_rain(name, {gauge: (own["source"], own["doubt"]) for gauge, own in reports.items() if own["doubt"]})
    if totals := {gauge: report["source"] for gauge, report in reports.items() if _DAILY_TOTAL in report["dropped"]}:
        warn(
            f"{next(iter(totals.values()))}: part of {name!r} at {listing(totals, 3)} is daily totals, which do not "
            "tell the hour, and are now missing. Pass step='1D' to keep them."
        )
    codes: Counter[str] = Counter()
    sources = {}
    for gauge, report in reports.items():
        for reason, count in report["dropped"].items():
            if reason.startswith(CODE_REASON):
                codes[reason.removeprefix(CODE_REASON)] += count
                sources[gauge] = report["source"]
    if codes and of_codes:
        warn(
            f"{next(iter(sources.values()))}: codes for no data ({listing(codes)}) stand in {codes.total()} of the "
            f"values of {name!r} at {listing(sources, 3)}, which are now missing. Pass missing=[...] to state the "
            "codes, or missing=[] for none."
        )


def _conversion(record: RawRecord, group: Group) -> tuple[float, float]:
    try:
        return conversion(record.attrs.get("units"), group.unit)
    except ValueError as error:
        raise ValueError(f"{group.source}: {record.name!r} changes its unit. {error}") from None


def _curves(
    values: np.ndarray, gauges: Sequence[str], times: Ints, lengths: Ints | None, recipe: _Recipe
) -> tuple[Floats, dict[str, dict[str, Any]]]:
    grid = recipe.grid
    order = slice(None) if (np.diff(times) >= 0).all() else np.argsort(times, kind="stable")
    times = times[order]
    firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
    n_steps, options, stamps = int(np.prod(grid.shape)), recipe.options, times[firsts]
    stated = None if lengths is None else lengths[order][firsts]
    shared = Resampler(stamps - grid.origin, grid.step, n_steps, options.max_gap, recipe.summed, stated)
    codes = options.missing_numbers

    curves, reports = np.empty((len(gauges), *grid.shape)), {}
    for row, gauge in enumerate(map(str, gauges)):
        subject = f"{recipe.source}: {recipe.name!r} at gauge {gauge!r}"
        readings, dropped, end = values[row].astype(np.float64), Counter[str](), 0
        for length, factor, offset, has_own_code in recipe.parts:
            part = readings[end : (end := end + length)]
            dropped += blank_codes(part, codes, recipe.kind, has_own_code)
            if (factor, offset) != (1, 0):
                part[:] = part * factor + offset
        readings = readings[order]
        if firsts.size < times.size:
            readings, repeats = merge_repeats(times, readings, firsts, options.repeats, subject, len(recipe.parts))
            dropped += repeats

        resample = shared
        is_running, doubt = recipe.rain.of_readings(stamps, readings) if recipe.rain else (False, None)
        if is_running:
            ends = stamps + usual_interval(stamps) * recipe.were_ends
            edges, readings, hidden = to_amounts(ends, readings, RUNNING, None, subject, options)
            resample = Resampler(edges[:-1] - grid.origin, grid.step, n_steps, None, True, np.diff(edges))
            dropped += hidden
        if (recipe.summed or recipe.kind == RAIN) and (totals := resample.daily_totals(readings)).any():
            readings[totals] = np.nan
            dropped[_DAILY_TOTAL] = int(totals.sum())
        steps, n_incomplete = resample(readings, recipe.least_cover)
        dropped += Counter({f"step with part of its {'sum' if recipe.summed else 'mean'} missing": n_incomplete})
        curves[row] = steps.reshape(grid.shape)
        reports[gauge] = {
            "source": recipe.source,
            "readings": int(np.isfinite(readings).sum()),
            "dropped": dropped,
            "assumed": [HOW_TOTALS_FELL[RUNNING]] * is_running,
            "doubt": doubt or (recipe.rain and recipe.rain.of_steps(steps, grid.step)),
        }
    return curves, reports


def _curves_task(
    values: np.ndarray, gauges: Sequence[str], times: Ints | range, lengths: Ints | None, *, recipe: _Recipe
) -> Floats:
    if isinstance(times, range):
        times = np.arange(times.start, times.stop, times.step)
    curves, reports = _curves(values, gauges, times, lengths, recipe)
    warn_of_losses(recipe.name, reports, of_codes=recipe.options.missing is None)
    return curves


def _lazy_curves(parts: list[Any], group: Group, recipe: _Recipe) -> Any:
    import dask
    import dask.array as da

    values = da.concatenate(parts, axis=1).rechunk({1: -1})
    gauges = da.from_array(np.array(group.gauges), chunks=values.chunks[:1])
    # An even axis travels as three numbers; any other as one key that all the tasks share.
    times, gaps = group.times, np.diff(group.times)
    even = gaps.size > 0 and gaps[0] > 0 and (gaps == gaps[0]).all()
    axis = range(times[0], times[-1] + 1, gaps[0]) if even else dask.delayed(times, pure=True)
    lengths = None if group.lengths is None else dask.delayed(group.lengths, pure=True)
    return da.blockwise(
        *(_curves_task, "gdh", values, "gt", gauges, "g", axis, None, lengths, None),
        recipe=recipe,
        new_axes=dict(zip("dh", recipe.grid.shape, strict=True)),
        concatenate=True,
        meta=np.empty((0, 0, 0)),
        token="curves",
    )
