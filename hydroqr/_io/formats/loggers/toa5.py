"""Campbell Scientific's TOA5: a line about the logger, then the fields' names, units and processing."""

import re
from collections.abc import Iterator

from hydroqr._io.formats.points import column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.quantities import OTHER, is_summed
from hydroqr._io.records import END, INTERVAL
from hydroqr._io.tables.headers import Header
from hydroqr._io.tables.layout.named_columns import with_names
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Table
from hydroqr._units.spelling import field_unit

# A two-byte number that is out of range is stored as one of these.
_OUT_OF_RANGE = (-7999, 7999, -6999, 6999)


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    start = max(i for i, cells in enumerate(table.preamble) if cells[0].strip() == "TOA5")
    logger, *rows = ([cell.strip() for cell in cells] + [""] * len(table.columns) for cells in table.preamble[start:])
    # A row of processing that is all blank has been passed over.
    names, units, processing = [*rows, [""] * len(table.columns)][:3]
    table = with_names(table, names)
    times = table_times(table, source.options, table.columns[0])
    options = source.options.with_decimal(".") if table.delimiter == "," else source.options
    # Until it is given a name, a logger is called after its model.
    gauge = "" if re.fullmatch(r"CR\d+X?(Series)?", logger[1]) else logger[1]
    for column, unit, process in zip(table.columns[1:], units[1:], processing[1:], strict=False):
        name = column.header
        if unit in ("TS", "RN") or not name or not any(is_number(cell) or cell == "NAN" for cell in column.sample):
            continue
        series = Series(gauge, name, unit, column_points(table, times, column, [], options), missing=_OUT_OF_RANGE)
        # Whatever is not a sample is worked out over the interval that has just ended.
        if process not in ("", "Smp"):
            series.stamps_at, series.totals = END, INTERVAL if process == "Tot" else None
        # The programmer names the fields, so "Level" may be in any unit, and "P_Avg" is no rain.
        is_averaged = process in ("Avg", "Min", "Max", "Std") and is_summed(series.kind, {"units": field_unit(unit)})
        if is_averaged or (unit and not field_unit(unit)):
            series.kind = OTHER
        if Header(f"{name} [{unit}]" if unit else name, name, unit, None).name == name:
            series.name = name
        yield series


TABLE = Format("Campbell TOA5", lambda table: any(cells[0].strip() == "TOA5" for cells in table.preamble), _read)
