"""The USGS Water Data OGC API: continuous and daily values as GeoJSON or CSV, or from ``dataretrieval.waterdata``."""

from collections.abc import Iterator
from typing import Any

from hydroqr._io.formats.agencies.usgs_parameters import NO_DATA, described
from hydroqr._io.formats.documents import table_of, warn_of_more_pages
from hydroqr._io.formats.points import by_labels, column_points, label_at, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.table import Table

_PLACE = {"lon": "x", "lat": "y", "x": "x", "y": "y"}
_SIGNATURE = ("monitoringlocationid", "parametercode", "time", "value")


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    times = table_times(table, source.options, table.named("time"))
    flags = [table.named("qualifier"), table.named("approvalstatus", "approvalsstatus")]
    whole = column_points(table, times, table.require("value"), flags, source.options)
    keys = map(table.named, ("monitoringlocationid", "parametercode", "statisticid", "timeseriesid", "unitofmeasure"))
    for (site, code, statistic, series, unit), points in by_labels(table, whole, *keys):
        # A reader of CSV may have taken the codes for numbers.
        code, statistic = code.zfill(5), statistic.zfill(5)
        facts = {name: label_at(table.named(key), points.rows[0]) for name, key in _PLACE.items()}
        meaning = described(code, unit=unit, statistic=statistic)
        yield Series(site, points=points, code=code, sensor=series, missing=NO_DATA, facts=facts, **meaning)


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    if any(link.get("rel") == "next" for link in document.get("links", [])):
        warn_of_more_pages(source)
    rows = [
        feature["properties"] | dict(zip("xy", (feature.get("geometry") or {}).get("coordinates") or (), strict=False))
        for feature in document["features"]
    ]
    return _read_table(table_of(rows, source), source)


TABLE = Format("a USGS OGC table", lambda table: all(map(table.named, _SIGNATURE)), _read_table)
JSON = Format(
    "USGS OGC GeoJSON",
    lambda document: {"monitoring_location_id", "time", "value"} <= document["features"][0]["properties"].keys(),
    _read_json,
)
