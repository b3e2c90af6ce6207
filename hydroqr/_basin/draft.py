"""Write a first basin file from the data, with comments that say what else it can hold."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hydroqr._basin.file.schema import RIVER, ROLES
from hydroqr._basin.series.facts import facts_in
from hydroqr._basin.series.variables import chosen, variables_at
from hydroqr._basin.store import write_files
from hydroqr._basin.survey import FoundSource, Survey
from hydroqr._core.messages import counted, duration_text, listing
from hydroqr._io.time.clocks import NOT_STATED

Series = dict[str, list[dict[str, str]]]
"""One gauge's references, by role."""

_SETTINGS = """\
horizon: 2          # days ahead, from 1 to 15
members: 200        # whole hydrographs, for the peak and the chance of passing a warning level
refit_every: 30d    # how old a model may grow
# max_age: 6h       # mark a gauge whose last reading is older, and exit with 3
products: [bulletin.html, forecast.csv]    # also forecast.nc, forecast.png, ensemble.nc, fews.xml"""
_SHARED = ("step", "day_start", "clock")


def write_draft(patterns: Sequence[str], path: Path, read: Mapping[str, Any]) -> tuple[dict[str, Series], list[str]]:
    """Returns each gauge's series, and what the user should check."""
    if path.suffix not in (".yaml", ".yml"):
        raise ValueError(f"The name of {path} must end in .yaml.")
    if path.exists():
        raise ValueError(f"{path} exists, and may hold your own edits. Name another file with -o, or move that one.")
    survey = Survey.of(patterns, read)
    gauges = _gauges(survey)
    doubts = [f"{name} is left out. {why}" for name, why in survey.unread.items()]
    doubts += [*_settle_clocks(survey, gauges), *_settle_rain(survey, gauges)]
    if (dry := [gauge for gauge, own in gauges.items() if "rain" not in own]) and len(dry) < len(gauges):
        wet = next(gauge for gauge in gauges if gauge not in dry)
        lender = gauges[wet]["rain"][0]["source"]
        doubts.append(
            f"No rain is found for {listing(dry)}, so a storm shows there only once the river rises. Add an outline, "
            f"or borrow a neighbour's rain, as in rain: {{source: {lender}, id: {_text(wet)}}}."
        )
    used = {reference["source"] for own in gauges.values() for references in own.values() for reference in references}
    doubts += [
        f"No gauge uses {source.name!r} yet, since its ids ({listing(source.ids)}) or variables "
        f"({listing(source.ds.data_vars)}) do not show which should. Name it under a gauge, as in "
        f"rain: {{source: {source.name}, id: ID}}."
        for source in survey.sources
        if source.name not in used
    ]
    text = "\n".join(_lines(survey, gauges, doubts, path, read)) + "\n"
    write_files({path: partial(Path.write_text, data=text, encoding="utf-8")})
    return gauges, doubts


def _gauges(survey: Survey) -> dict[str, Series]:
    roles = {source.name: {id_: source.roles_at(id_) for id_ in source.ids} for source in survey.sources}
    rivers = [id_ for own in roles.values() for id_, found in own.items() if found.keys() & set(RIVER)]
    gauges: dict[str, Series] = {id_: {} for id_ in rivers}
    if not gauges:
        if survey.unread:
            raise ValueError(next(iter(survey.unread.values())))
        held = listing({name: None for source in survey.sources for name in source.ds.data_vars})
        raise ValueError(f"No file holds a flow or a stage, only {held or 'outlines'}. Add the gauges' readings.")
    for source in survey.sources:
        own = roles[source.name]
        is_weather = not any(found.keys() & set(RIVER) for found in own.values())
        serves_all = is_weather and not source.has_ids and len(own) <= 1
        placed = {"latitude", "longitude"} <= {*source.ds.coords} and survey.catchments is not None
        source.is_rain_gauges = is_weather and placed and source.kind == "files" and not own.keys() & gauges.keys()
        for gauge, series in gauges.items():
            found = source.roles_at(None) if serves_all or source.is_rain_gauges else own.get(gauge, {})
            for role, variable in found.items():
                if not (role.endswith("_forecast") and role in series):
                    series.setdefault(role, []).append(
                        {"source": source.name} | ({"variable": variable} if variable else {})
                    )
    for series in gauges.values():
        for role, needed in (
            ("rain_forecast", "rain"),
            ("temperature", "rain"),
            ("temperature_forecast", "temperature"),
        ):
            if needed not in series:
                series.pop(role, None)
    return gauges


def _settle_clocks(survey: Survey, gauges: dict[str, Series]) -> Iterator[str]:
    """Files that state no clock must be given one to stand beside those that do."""
    if stated := [clock for source in survey.sources if (clock := source.ds.attrs["clock"]) != NOT_STATED]:
        for source in (source for source in survey.sources if source.ds.attrs["clock"] == NOT_STATED):
            source.read["timezone"] = stated[0]
            yield f"{source.name!r} states no time zone, and is taken to be in {stated[0]} like the rest. Check that."


def _settle_rain(survey: Survey, gauges: dict[str, Series]) -> Iterator[str]:
    for source in survey.sources:
        found = source.roles_at(None)
        for role in found.keys() & {"rain", "rain_forecast"}:
            name = found[role] or next((name for name in (role, "rain") if name in source.ds), next(iter(source.ds)))
            if not source.ds[name].attrs.get("units") and "units" not in source.read:
                source.read["units"] = {str(name): "mm"}
                yield f"The rain of {source.name!r} has no unit, and is taken to be mm in each step. Check that."


def _lines(
    survey: Survey, gauges: dict[str, Series], doubts: list[str], path: Path, read: Mapping[str, Any]
) -> Iterator[str]:
    def relative(name: str | Path) -> str:
        own = Path(os.path.abspath(name))
        is_near = not Path(name).is_absolute() or own.is_relative_to(path.absolute().parent)
        return _text((Path(os.path.relpath(own, path.absolute().parent)) if is_near else own).as_posix())

    yield f"# A basin for hydroqr. Paths count from this file's folder. To forecast: hydroqr run {_comment(path.name)}"
    yield from (f"# CHECK: {_comment(doubt)}" for doubt in doubts)
    yield f"name: {_text(path.absolute().parent.name if path.stem == 'basin' else path.stem)}"
    yield _SETTINGS
    shared = {option: read[option] for option in _SHARED if option in read}
    steps = {source.step_hours for source in survey.sources if source.step_hours}
    if "step" not in shared and len(steps) > 1:
        shared["step"] = duration_text(3600 * max(steps)).replace(" ", "")
    yield from (f"{option}: {_text(value)}" for option, value in shared.items())
    if survey.catchments:
        yield f"\ncatchments: {{file: {relative(survey.catchments)}, id: {_text(survey.id_column)}}}"

    yield "\nsources:"
    for source in survey.sources:
        yield f"  {source.name}:    # {_comment(_summary(source))}"
        paths = list(map(relative, source.patterns))
        yield f"    {source.kind}: {paths[0] if len(paths) == 1 else '[' + ', '.join(paths) + ']'}"
        options = {option: value for option, value in source.read.items() if option not in _SHARED}
        yield from [f"    read: {_text(options)}"] * bool(options) + ["    rain_gauges: true"] * source.is_rain_gauges

    yield "\ngauges:"
    for place, (gauge, series) in enumerate(gauges.items()):
        yield f"  {_text(gauge)}:"
        yield from (f"    {line}" for line in _gauge_lines(survey, gauge, series, list(gauges), place == 0))


def _gauge_lines(survey: Survey, gauge: str, series: Series, gauges: list[str], with_advice: bool) -> Iterator[str]:
    response = next(quantity for quantity in RIVER if quantity in series)
    source = next(source for source in survey.sources if source.name == series[response][0]["source"])
    facts = facts_in(source.ds.sel(gauge=gauge))
    for fact, value in facts.items():
        yield f"{fact}: {_text(value) if isinstance(value, str) else f'{value:.7g}'}{' km2' * (fact == 'area')}"
    for role in (role for role in ROLES if role in series):
        references = [_text(each if len(each) > 1 else each["source"]) for each in series[role]]
        yield f"{role}: {references[0] if len(references) == 1 else '[' + ', '.join(references) + ']'}"
    if all(quantity in series for quantity in RIVER):
        yield "# forecast: stage    # in place of the flow"
    values = source.ds[series[response][0].get("variable") or _plain_variable(source, response)].sel(gauge=gauge)
    high, units = float(f"{float(values.compute().quantile(0.99)):.3g}"), values.attrs.get("units", "")
    level = f"{high:g} {_comment(units)}".strip()
    yield f"# warning_levels: {{alert: {level}}}    # this is passed 1% of the time; put your own"
    if len(gauges) > 1:
        yield "# upstream: [ID, ID]    # the gauges that flow into it"
    if with_advice:
        yield from (f"# {fact}: {example}" for fact, example in _EXAMPLES.items() if fact not in facts)


_EXAMPLES = {"name": "Mill Bridge", "latitude": "45.2", "longitude": "4.7"}


def _plain_variable(source: FoundSource, role: str) -> str:
    return str(chosen(variables_at(source.ds, None), role, None).name)


def _summary(source: FoundSource) -> str:
    variables = ", ".join(f"{name} ({own.attrs.get('units', 'no unit')})" for name, own in source.ds.data_vars.items())
    if source.kind == "grid":
        return f"{variables}, averaged over each catchment; its gauges are fitted only to the days that it covers"
    times = source.ds.indexes["time" if "time" in source.ds.dims else "issue_time"]
    where = f" at {counted(len(source.ids), 'gauge')}" if source.ids else ""
    return f"{variables}{where}, {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}"


def _text(value: Any) -> str:
    """As YAML on one line. What is not a plain word is quoted, and JSON's quoting is YAML's too."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_text(key)}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    is_plain = re.fullmatch(r"[A-Za-z./][\w./*+ -]*[\w*]|\d+[a-z]+", str(value)) and str(value).lower() not in (
        "null",
        "none",
    )
    return str(value) if is_plain else json.dumps(str(value), ensure_ascii=not str(value).isprintable())


def _comment(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
