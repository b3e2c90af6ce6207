"""Rijkswaterstaat: Waterinfo's two kinds of download, and the answers of its web service."""

import re
from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hydroqr._io.cell_texts import key_of
from hydroqr._io.formats.points import Points, by_labels, column_points, label_at, listed_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.table import Column, Table

# Downloads of past readings keep winter time all year, whatever their header says.
_MET = timezone(timedelta(hours=1))
_CODES: dict[str, Any] = {"missing": (999999999.0, -999999999.0), "bad_flags": ("Hiaat waarde", "99")}
_CHART_KEYS = ("locatie", "parameter", "eenheid")
_CHART_COLUMNS = {"meting": "", "verwachting": "verwachting", "astronomischgetijden": "astronomisch"}


def _series(gauge: str, name: str, quantity: str, unit: str, datum: str, method: str, points: Points) -> Series:
    """A computed tide or a forecast may bear the same quantity as the measured stage, and differ only in method."""
    if (computed := re.search(r"(?i)astronomisch|verwachting|extremen", method)) and len(quantity.split()) == 1:
        quantity = f"{quantity} {computed[0].lower()}"
    facts = {"station_name": name}
    return Series(gauge or name, quantity, unit, points, sensor=datum, zone=_MET, facts=facts, **_CODES)


def _starting(table: Table, key: str) -> Column:
    """The header of the time of day may end with a zone."""
    return table.require(*(own for column in table.columns if (own := key_of(column.header)).startswith(key)), key)


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    clock = _starting(table, "waarnemingtijd")
    times = table_times(table, source.options.with_date_order("DMY"), table.named("waarnemingdatum"), clock)
    flags = [table.named("kwaliteitsoordeelcode")]
    whole = column_points(table, times._replace(zone=None), table.require("numeriekewaarde"), flags, source.options)
    keys = ("locatiecode", "meetpuntidentificatie", "grootheidomschrijving", "eenheidcode", "hoedanigheidcode")
    methods = ("procestype", "waardebepalingsmethodeomschrijving", "groeperingomschrijving")
    for labels, points in by_labels(table, whole, *map(table.named, keys + methods)):
        gauge, name, quantity, unit, datum = labels[: len(keys)]
        series = _series(gauge, name, quantity, unit, datum, " ".join(labels[len(keys) :]), points)
        series.facts = {**series.facts, **{axis: label_at(table.named(axis), points.rows[0]) for axis in "xy"}}
        yield series


def _read_chart(table: Table, source: SourceFile) -> Iterator[Series]:
    clock = _starting(table, "tijd")
    times = table_times(table, source.options.with_date_order("DMY"), table.named("datum"), clock)
    for key, version in _CHART_COLUMNS.items():
        if (column := table.named(key)) is None:
            continue
        whole = column_points(table, times, column, [], source.options)
        for (place, parameter, unit), points in by_labels(table, whole, *map(table.named, _CHART_KEYS)):
            # Each column is blank where only another has a value.
            points.rows = points.rows[~np.isnan(points.values)]
            quantity = f"{parameter.partition(' ')[0]} {version}"
            yield Series(place, quantity, unit, points, zone=ZoneInfo("Europe/Amsterdam"), **_CODES)


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    for series in document["WaarnemingenLijst"]:
        rows, about, place = series["MetingenLijst"], series["AquoMetadata"], series["Locatie"]
        marks = [row.get("WaarnemingMetadata") or {} for row in rows]
        flags = [m.get("Kwaliteitswaardecode") or "".join(m.get("KwaliteitswaardecodeLijst", [])[:1]) for m in marks]
        values = [row["Meetwaarde"].get("Waarde_Numeriek") for row in rows]
        points = listed_points(source.name, [row["Tijdstip"] for row in rows], values, flags, source.options)
        methods = [about.get(key, {}).get("Omschrijving", "") for key in ("WaardeBepalingsMethode", "Groepering")]
        quantity, unit = about["Grootheid"]["Omschrijving"], about["Eenheid"]["Code"]
        datum, method = about.get("Hoedanigheid", {}).get("Code", ""), " ".join([about.get("ProcesType", ""), *methods])
        yield _series(place["Code"], place.get("Naam", ""), quantity, unit, datum, method, points)


def _has(*keys: str) -> Any:
    return lambda table: all(map(table.named, keys))


TABLE = Format(
    "a Rijkswaterstaat table", _has("waarnemingdatum", "numeriekewaarde", "grootheidomschrijving"), _read_table
)
CHART = Format("a Waterinfo chart's table", _has("datum", "meting", *_CHART_KEYS), _read_chart)
JSON = Format("Rijkswaterstaat JSON", lambda document: "WaarnemingenLijst" in document, _read_json)
