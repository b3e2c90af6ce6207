"""Kisters WISKI: the JSON and CSV of its KiWIS service, and its own export of tables."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from hydroqr._core.messages import warn
from hydroqr._io.cell_texts import key_of
from hydroqr._io.formats.points import Points, column_points, listed_points
from hydroqr._io.formats.series import SUB_DAILY_TOTALS_AT_END, Format, Series, SourceFile
from hydroqr._io.quantities import kind_of
from hydroqr._io.records import END, INTERVAL, SINCE_PREVIOUS, START, TIPS
from hydroqr._io.tables.layout.named_columns import with_names
from hydroqr._io.tables.table import Table
from hydroqr._io.tables.time_columns import read_times

# Each agency has its own quality codes, but for these two, which mean missing.
BAD_FLAGS = ("255", "-1")
_TOTALS = {"201": TIPS, "205": INTERVAL, "206": SINCE_PREVIOUS, "703": INTERVAL, "704": INTERVAL}
_PARAMETER = (
    "parametertypename",
    "stationparametername",
    "parametername",
    "parametertype",
    "stationparameterno",
    "parameter",
)
_UNIT = ("tsunitsymbol", "unitsymbol", "timeseriesunit", "tsunitname", "unitname", "unit")
_SERIES = ("tsname", "timeseriesname", "tsshortname", "tspath", "timeseries")
_FLAG = ("qualitycode", "qualitycodename", "stateofvalue", "quality", "status")


def labelling(interpolation: str, series_name: str) -> dict[str, Any]:
    """What a value stands for, by WISKI's type of interpolation, or else by whether the series is an aggregate."""
    if re.fullmatch(r"[1-7]0[1-6]", interpolation):
        return {"stamps_at": END if interpolation[2] in "46" else START, "totals": _TOTALS.get(interpolation)}
    is_aggregate = re.search(r"(?i)hour|stund|uur|\b1?h\b|day|tag\b|dag", series_name)
    return {"stamps_at": None if is_aggregate else SUB_DAILY_TOTALS_AT_END}


def parameter_named(names: list[str], unit: str) -> str:
    """Of the names that WISKI has for a parameter, the first that tells what it is. N and S are its own letters."""
    names = [{"N": "rain", "S": "stage", "SG": "stage"}.get(name, name) for name in names if name.strip("-")]
    return next((name for name in names if kind_of(name, None)), names[0] if names else kind_of("", unit) or "")


def _series(about: Mapping[str, Any], points: Points, interpolation: str, unit: str, source: SourceFile) -> Series:
    def first(*keys: str) -> str:
        return next((text for key in keys if (text := str(about.get(key) or "").strip()).strip("-")), "")

    if first("rows").isdecimal() and int(first("rows")) > points.numbers.size:
        warn(
            f"{source.name} has {points.numbers.size} of the {first('rows')} rows that it states. It may be truncated."
        )
    unit, series_name = first(*_UNIT) or unit, first(*_SERIES)
    quantity = parameter_named([first(key) for key in _PARAMETER], unit)
    extreme = re.search(r"(?i)(?<![\da-z])(min|max)(imum)?\b", series_name)
    return Series(
        first("stationno", "stationnumber", "stationname", "stationlongname", "stationid"),
        f"{quantity} {extreme[0] if extreme else ''}",
        unit,
        points,
        code=quantity or "Value",
        sensor=series_name or first("tsid"),
        bad_flags=BAD_FLAGS,
        facts={
            "station_name": first("stationname", "stationlongname"),
            "lat": first("stationlatitude", "latitude"),
            "lon": first("stationlongitude", "longitude"),
        },
        **labelling(interpolation, series_name),
    )


def _commonest(cells: Iterable[Any]) -> str:
    return next((str(cell).strip() for cell, _ in Counter(cells).most_common() if cell), "")


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    for series in document:
        keys = [key_of(name) for name in series["columns"].split(",")]
        rows = [dict(zip(keys, row, strict=True)) for row in series["data"]]
        stamps, values = ([row[key] for row in rows] for key in ("timestamp", "value"))
        flag = next((key for key in _FLAG if key in keys), "")
        points = listed_points(source.name, stamps, values, [row.get(flag) for row in rows], source.options)
        about = {key_of(key): value for key, value in series.items() if key != "data"}
        if len(document) > 1:
            about.setdefault("stationid", about.get("tsid"))
        yield _series(about, points, _commonest(row.get("interpolationtype") for row in rows), "", source)


def _heading(table: Table) -> dict[str, str]:
    """The keys above a table, which another mark than the table's own delimiter may part from their values."""
    pairs = (re.split(r"\t|;|: ", "\t".join(cells).strip("#\t "), maxsplit=1) for cells in table.preamble)
    return {key_of(pair[0]): " ".join(pair[1].split()) for pair in pairs if len(pair) == 2}


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    header = [cells for cells in table.preamble if cells[0].lower() == "#timestamp"]
    if header and not table.named("timestamp"):
        table = with_names(table, header[-1])
    times, used = read_times(table, source.options)
    others = [column for column in table.columns if column not in used]
    column = next((column for column in others if key_of(column.header).startswith("value")), others[0])
    flag = table.named(*_FLAG) if table.has_header else next(iter(others[1:]), None)
    points = column_points(table, times, column, [flag], source.options)
    types, about = table.named("interpolationtype"), _heading(table)
    interpolation = _commonest(types.cells).removesuffix(".0") if types else ""
    series = _series(about, points, interpolation, "".join(re.findall(r"\[(.*)\]", column.header)), source)
    yield series
    if (absolute := table.named("absolutevalue")) is not None:
        points = column_points(table, times, absolute, [flag], source.options)
        yield replace(series, quantity="absolute value", code=absolute.header, points=points)


def _is_kiwis(table: Table) -> bool:
    is_commented = any(cells[0].startswith("#") for cells in table.preamble)
    has_keys = is_commented and _heading(table).keys() & {
        "rows",
        "tsid",
        "tsunitsymbol",
        "unitsymbol",
        "stationlongname",
    }
    has_header = table.named("timestamp") and table.named("value")
    return bool(has_keys and (has_header or "timestamp" in _heading(table)))


JSON = Format("KiWIS JSON", lambda document: {"columns", "data"} <= document[0].keys(), _read_json)
TABLE = Format("a KiWIS table", _is_kiwis, _read_table)
WISKI = Format("a WISKI table", lambda table: {"stationsite", "timeseriesname"} <= _heading(table).keys(), _read_table)
