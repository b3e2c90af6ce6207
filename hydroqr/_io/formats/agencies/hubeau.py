"""Hub'Eau's hydrometry, in real time and by the day. The service gives heights in mm and flows in l/s."""

from collections.abc import Iterator
from datetime import UTC
from typing import Any

from hydroqr._io.formats.documents import JSON_TABLE, table_of, warn_of_more_pages
from hydroqr._io.formats.points import by_labels, column_points, label_at, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.table import Table

_QUANTITIES = {"H": ("stage", "mm"), "Q": ("discharge", "l/s")}
_EXTREMES = {"IX": "maximum", "IN": "minimum"}
_FACTS = {"lat": "latitude", "lon": "longitude"}


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    times = table_times(table, source.options, table.named("dateobs", "dateobselab"))
    flag = table.named("libellequalificationobs", "libellequalification", "codequalificationobs", "codequalification")
    whole = column_points(table, times, table.require("resultatobs", "resultatobselab"), [flag], source.options)
    keys = table.named("codestation"), table.named("codesite"), table.named("grandeurhydro", "grandeurhydroelab")
    for (station, site, code), points in by_labels(table, whole, *keys):
        quantity, unit = _QUANTITIES[code[:1]]
        facts = {name: label_at(table.named(key), points.rows[0]) for name, key in _FACTS.items()}
        quantity = f"{quantity} {_EXTREMES.get(code[1:3], '')}"
        # In a table the service's own letters are names, as they are in any other.
        name = code if code in _QUANTITIES and table.format != JSON_TABLE else None
        yield Series(station or site, quantity, unit, points, code, name=name, zone=UTC, facts=facts)


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    if document.get("next"):
        warn_of_more_pages(source)
    return _read_table(table_of(document["data"], source), source)


def _is_table(table: Table) -> bool:
    return bool(table.named("resultatobs", "resultatobselab") and table.named("grandeurhydro", "grandeurhydroelab"))


TABLE = Format("a Hub'Eau table", _is_table, _read_table)
JSON = Format("Hub'Eau JSON", lambda d: d["data"][0].keys() & {"resultat_obs", "resultat_obs_elab"}, _read_json)
