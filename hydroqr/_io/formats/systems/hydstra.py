"""Kisters Hydstra: the CSV of its web portals, and the traces of its web service."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta, timezone
from itertools import takewhile
from typing import Any

from hydroqr._io.cell_texts import plain_text
from hydroqr._io.formats.points import column_points, listed_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import INTERVAL, RUNNING
from hydroqr._io.tables.layout.named_columns import check_width
from hydroqr._io.tables.table import Table

# Hydstra computes nothing from a reading whose quality is above 150.
_BAD_FLAGS = [str(code) for code in range(151, 256)]
# The variables' numbers are much the same everywhere, but their units are each agency's own.
_VARIABLES = {"10": "rain", "11": "rain", "100": "stage", "140": "discharge", "141": "discharge"}
_CORNER = ["time", "and", "date"]
_STATISTIC = re.compile(r"(?i)mean|min\w*|max\w*|tot\w*|point|inst\w*|start|end|first|last|cum\w*|qual\w*")
_DESCRIPTION = re.compile(r"^(.*?)\s*(?:\(([^()]*)\))?$")


def _heading(table: Table) -> list[list[str]]:
    """The rows of sites, of variables' numbers, and of descriptions or statistics."""
    width = len(table.columns)
    rows = [[*map(plain_text, cells)] + [""] * (width - len(cells)) for cells in table.preamble[-5:]]
    start = next((i for i in range(len(rows)) if [row[0].lower() for row in rows[i : i + 3]] == _CORNER), None)
    return [] if start is None else rows[start:]


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    sites, numbers, *others = _heading(table)
    times = table_times(table, source.options, replace(table.columns[0], header="Time"))
    statistics = [
        next((row[i] for row in others if _STATISTIC.fullmatch(row[i])), "").lower() for i in range(len(sites))
    ]
    # Notes run down the column after the last reading's, from the header on.
    last = max(i for i, statistic in enumerate(statistics) if statistic)
    notes = [row[last + 1] for row in (sites, numbers, *others) if len(row) > last + 1]
    notes += [note for column in table.columns[last + 1 : last + 2] for note in column.factors[1]]
    if not any(note.endswith(":") for note in notes):
        check_width(table, ["time", *statistics[1 : last + 1]], may_be_wider=False)
    # The list of qualities comes last, and has numbers like those of the variables.
    notes = list(takewhile(lambda note: not note.startswith("Qualit"), notes))
    listed = {
        match[1].removesuffix(".00"): match[2] for note in notes if (match := re.match(r"([\w.]+) +- +(.*)", note))
    }

    site = number = description = ""
    for i, (column, statistic) in enumerate(zip(table.columns, statistics, strict=False)):
        if not statistic or statistic.startswith("qual"):
            continue
        if numbers[i]:
            site, number = sites[i] or site, re.sub(r"[.,]0*$", "", numbers[i])
            description = others[0][i] if len(others) > 1 else ""
        quantity, unit = _DESCRIPTION.findall(description or listed.get(number, ""))[0]
        quantity = quantity or _VARIABLES.get(re.split(r"[.,]", number)[0], f"variable {number}")
        quality = next((table.columns[j] for j in range(i, last + 1) if statistics[j].startswith("qual")), None)
        place = re.match(r"(.*?)\s*(?:Lat:\s*(\S+)\s+Long:\s*(\S+).*)?$", listed.get(site, ""))
        yield Series(
            site,
            f"{quantity} {statistic * statistic.startswith(('min', 'max'))}",
            unit,
            column_points(table, times, column, [quality], source.options),
            code=number,
            sensor=statistic,
            bad_flags=_BAD_FLAGS,
            totals=INTERVAL if statistic.startswith("tot") else RUNNING if statistic.startswith("cum") else None,
            facts=dict(zip(("station_name", "lat", "lon"), place.groups() if place else (), strict=False)),
        )


def _traces(document: Any) -> Any:
    return (document.get("return") or document["_return"])["traces"]


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    for trace in _traces(document):
        site, variable = trace.get("site_details") or {}, trace["varto_details"]
        stamps, values, flags = ([row.get(key) for row in trace["trace"]] for key in "tvq")
        yield Series(
            trace["site"],
            variable["name"],
            variable.get("units"),
            listed_points(source.name, stamps, values, flags, source.options),
            code=variable["variable"],
            bad_flags=_BAD_FLAGS,
            zone=timezone(timedelta(hours=float(site["timezone"]))) if site.get("timezone") else None,
            facts={"station_name": site.get("name"), "lat": site.get("latitude"), "lon": site.get("longitude")},
        )


TABLE = Format("a Hydstra table", _heading, _read_table)
JSON = Format("Hydstra JSON", _traces, _read_json)
