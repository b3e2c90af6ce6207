"""Solinst Leveloggers: their own XLE files, and the CSV that their software exports."""

import re
from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element

from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import Points, column_points, listed_points, listed_times, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.quantities import OTHER, kind_of
from hydroqr._io.tables.layout.named_columns import with_names
from hydroqr._io.tables.table import Table

_COMPENSATED = "the level has been compensated for the pressure of the air"


def _series(channel: str, unit: str, points: Points, location: str) -> Series:
    # A Barologger calls its pressure a level too.
    is_stage = channel.lower() == "level" and kind_of(channel, unit) != OTHER
    quantity = "pressure" if channel.lower() == "level" and not is_stage else channel
    return Series("", quantity, unit, points, facts={"station_name": location}, assumed=[_COMPENSATED] * is_stage)


def _read_xml(root: Element, source: SourceFile) -> Iterator[Series]:
    logs = root.findall("Data/Log")
    times = listed_times(
        source.name, [f"{text_at(log, 'Date')} {text_at(log, 'Time')}" for log in logs], source.options
    )
    for header in root:
        if channel := re.fullmatch(r"Ch(\d+)_data_header", header.tag):
            values = [log.findtext(f"ch{channel[1]}") for log in logs]
            points = listed_points(source.name, times, values, None, source.options)
            yield _series(
                text_at(header, "Identification"), text_at(header, "Unit"), points, text_at(root, "*/Location")
            )


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    *lines, _ = (" ".join(cells).strip() for cells in table.preamble)
    table = with_names(table, table.preamble[-1])
    # Each channel's name stands on the line above its unit.
    units = {name: line[5:].strip() for name, line in pairwise(lines) if line.upper().startswith("UNIT:")}
    location = next((lines[i + 1] for i, line in enumerate(lines[:-1]) if line == "Location:"), "")
    clock = table.require("date"), table.require("time")
    times = table_times(table, source.options, *clock)
    for column in table.columns:
        if (header := column.header) and column not in clock and not header.lower().endswith("ms"):
            points = column_points(table, times, column, [], source.options)
            series = _series(header, units.get(header, ""), points, "" if location in units else location)
            series.name = header if series.quantity == header and header.isidentifier() else None
            yield series


def _is_table(table: Table) -> bool:
    return any(cells[0].startswith("Serial_number") for cells in table.preamble) and "date" in map(
        str.lower, table.preamble[-1]
    )


XML = Format("Solinst XLE", lambda root: root.tag == "Body_xle", _read_xml)
TABLE = Format("a Solinst export", _is_table, _read_table)
