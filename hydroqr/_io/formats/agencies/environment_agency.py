"""The Environment Agency's Hydrology and flood-monitoring services, whose measure names all that there is to know."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np

from hydroqr._io.formats.documents import table_of, warn_of_more_pages
from hydroqr._io.formats.points import by_labels, column_points, label_at, table_times
from hydroqr._io.formats.series import SUB_DAILY_TOTALS_AT_END, Format, Series, SourceFile
from hydroqr._io.tables.table import Table

# As in 1490TH-level-stage-i-15_min-mASD, and <GUID>-rainfall-t-900-mm-qualified.
_MEASURE = re.compile(
    r"(?P<station>[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}[^-]*|.+?)-(?P<parameter>[a-z]{2,})-(?P<details>.*?)"
    r"-(?P<unit>[^-]+|-+)(?:-qualified)?"
)
_UNITS = {"m3s": "m3/s", "m3_s": "m3/s", "l_s": "l/s", "Ml_d": "Ml/d", "m_s": "m/s", "deg_C": "degC", "mBDAT": "m"}
_QUALIFIERS = {"downstage": "downstream", "min": "minimum", "max": "maximum", "groundwater": "groundwater"}


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    times = table_times(table, source.options, table.named("datetime", "date"))
    # Two values for one time come as "0.1|0.2" or as a list, and there is no telling which is right.
    column = table.require("value")
    if column.is_text:
        codes, texts = column.factors
        column = replace(column, cells=np.array([re.sub(r".*[|\[].*", "several", t) for t in texts], object)[codes])
    whole = column_points(table, times, column, [table.named("quality")], source.options)
    for (address,), points in by_labels(table, whole, table.named("measure")):
        if not (measure := _MEASURE.fullmatch(address.rpartition("/")[2])):
            raise ValueError(f"{address[-80:]!r} is not a measure")
        qualifiers = [_QUALIFIERS[word] for word in measure["details"].lower().split("-") if word in _QUALIFIERS]
        yield Series(
            measure["station"],
            " ".join([measure["parameter"], *qualifiers]),
            _UNITS.get(measure["unit"], measure["unit"].strip("-"))
            or label_at(table.named("unitname"), points.rows[0]),
            points,
            code=measure[0][len(measure["station"]) + 1 :],
            bad_flags=["Missing"],
            zone=UTC,
            stamps_at=SUB_DAILY_TOTALS_AT_END,
        )


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    if str(len(document["items"])) == document.get("meta", {}).get("limit"):
        warn_of_more_pages(source)
    return _read_table(table_of(document["items"], source), source)


def _is_table(table: Table) -> bool:
    is_linked = table.require("measure").share(lambda text: "environment.data.gov.uk" in text) > 0
    return is_linked and table.named("value") is not None


TABLE = Format("an Environment Agency table", _is_table, _read_table)
JSON = Format("Environment Agency JSON", lambda document: "measure" in document["items"][0], _read_json)
