"""Exports of Onset's HOBOware, whose headers hold the zone, the units and the loggers' serial numbers."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from hydroqr._core.messages import warn
from hydroqr._io.formats.points import column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.quantities import RAIN
from hydroqr._io.records import END, RUNNING
from hydroqr._io.tables.layout.named_columns import with_names
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table

_TIME = re.compile(r"(?i)(Date )?Time, ?GMT ?[-+]?\d\d?:\d\d")
# As in: Water Level, meters (LGR S/N: 123, SEN S/N: 123, LBL: Weir)
_HEADER = re.compile(r"(?P<quantity>[^,(]*)(?:, (?P<unit>[^(]*))?(?:\(.*?(?:LBL: (?P<label>[^)]*))?\))?.*")


def _headers(table: Table) -> list[str]:
    return next((cells for cells in table.preamble[::-1] if any(_TIME.fullmatch(cell.strip()) for cell in cells)), [])


def _is_channel(column: Column) -> bool:
    return column.holds_digits and ("," in column.header.partition("(")[0] or column.share(is_number) > 0.5)


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    table = with_names(table, _headers(table))
    clock = [column for column in table.columns if _TIME.fullmatch(column.header) or column.header.lower() == "date"]
    times = table_times(table, source.options, *clock)
    if not source.options.timezone and not any(re.search(r"[-+]", column.header) for column in clock):
        warn(f"{source.name}: the offset in {clock[-1].header!r} has lost its sign. State the zone with timezone=.")
        times = times._replace(zone=None)
    for column in table.columns:
        header = _HEADER.fullmatch(unicodedata.normalize("NFKC", column.header))
        # Other columns count the rows, or say "Logged" when the logger was handled.
        if header is None or column in clock or column.header in ("#", "") or not _is_channel(column):
            continue
        quantity, unit = header["quantity"].strip(), (header["unit"] or "").strip()
        unit = "" if unit.lower() in ("units", "events") else unit
        is_counter = quantity.lower().startswith("event")
        if is_counter and (unit in ("mm", "in", "inches") or "rain" in (header["label"] or "").lower()):
            quantity = RAIN
        points = column_points(table, times, column, [], source.options)
        # Each sensor is blank on the rows of the others.
        points.rows = points.rows[~np.isnan(points.values)]
        series = Series("", quantity, unit, points, code=column.header)
        if series.kind == RAIN or is_counter:
            # An event logger counts on from its launch, while a weather station gives each interval's rain.
            rises = np.diff(points.values[np.argsort(points.seconds, kind="stable")])
            is_running = is_counter or ((rises >= 0).all() and (rises > 0).sum() > 2)
            series.stamps_at, series.totals = END, RUNNING if is_running else None
        yield series


TABLE = Format("a HOBOware export", _headers, _read)
