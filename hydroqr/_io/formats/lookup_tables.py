"""Tables without a time: warning levels, ratings and lists of gauges, as people type them or spreadsheets save them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from hydroqr._core.messages import quote, warn
from hydroqr._core.types import Floats
from hydroqr._io.cell_texts import as_code
from hydroqr._io.file_limits import check_bytes, check_cells
from hydroqr._io.formats.frames import frame_table
from hydroqr._io.formats.text import cleaned, decode
from hydroqr._io.formats.workbooks import OLD_SIGNATURE, ZIP_SIGNATURE, open_sheets
from hydroqr._io.options import ReadOptions
from hydroqr._io.tables.column_roles import gauge_column, names_gauges, names_units
from hydroqr._io.tables.headers import read_header, stated_unit
from hydroqr._io.tables.layout.header_rows import is_comment, is_formats, is_units
from hydroqr._io.tables.layout.preamble import read_preamble
from hydroqr._io.tables.layout.text_rows import Row, TextRows
from hydroqr._io.tables.numerals import is_blank, is_number, read_numbers, with_unit
from hydroqr._io.tables.table import Column, Table, trimmed
from hydroqr._io.values.missing_codes import NEGATIVE_CODES, is_among
from hydroqr._units.conversion import cf_spelling, conversion
from hydroqr._units.spelling import field_unit

_SAMPLE_LINES = 200


@dataclass(frozen=True)
class LookupTable:
    """A table's columns, apart from those that hold its gauges' ids and its rows' units."""

    table: Table
    columns: list[Column]
    gauge: Column | None
    units: Column | None

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def gauges(self) -> list[str] | None:
        """Each row's id, spelled as `open_gauges` would; None where the table has no column of ids."""
        return None if self.gauge is None else self.texts(self.gauge)

    def texts(self, column: Column) -> list[str]:
        codes, texts = column.factors
        return [as_code(texts[code]) for code in codes]

    def name(self, column: Column) -> str:
        """The header without its unit."""
        return read_header(column.header).label or column.title

    def kind(self, column: Column) -> str | None:
        """One of the kinds in `quantities`, where the header makes it certain."""
        return read_header(column.header).kind

    def unit(self, column: Column) -> str | None:
        """The first unit that the table states for a column, in CF spelling."""
        return next((cf_spelling(unit) for unit in self._amounts(column)[1] if unit), None)

    def numbers(self, column: Column, unit: str | None = None) -> Floats:
        """The column in `unit`, and NaN where it has no data. A number whose unit is not stated is in it already."""
        values, units = self.amounts(column)
        for stated in dict.fromkeys(units[~np.isnan(values) & (units != "")]):
            rows = units == stated
            place = f"{self.table.where(int(rows.argmax()))}, {column.title!r}"
            if unit is None:
                raise ValueError(
                    f"{place} is in {stated!r}, but the data states no unit to convert it to. Give bare numbers, or "
                    "state the data's unit."
                )
            try:
                factor, offset = conversion(stated, unit)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
            values[rows] = values[rows] * factor + offset
        return values

    def amounts(self, column: Column) -> tuple[Floats, np.ndarray]:
        """Each row's number as it stands, NaN where it has no data, and its unit, empty where none is stated."""
        digits, units = self._amounts(column)
        # The other columns may show which mark is the decimal one.
        others = [c for c in self.columns if c is not column and all(map(is_number, c.sample))]
        values = read_numbers(self.table, [digits, *others], ReadOptions())[0]
        values = np.where(is_among(values, NEGATIVE_CODES), np.nan, values)
        header = read_header(column.header)
        if header.aside and not any(units):
            warn(
                f"{self.source}: {header.aside!r} in {column.title!r} is not a unit that is known, so its numbers are "
                "not converted. State their unit in a column 'units'."
            )
        return values, units

    def _amounts(self, column: Column) -> tuple[Column, np.ndarray]:
        """The cells without their units, and each row's unit: its cell's, or else its column's, row's or table's."""
        codes, texts = column.factors
        parts = [_amount(text) for text in texts]
        if None in parts:
            wrong = parts.index(None)
            raise ValueError(
                f"{self.table.where(int((codes == wrong).argmax()))}: {quote(texts[wrong])} in {column.title!r} is not "
                "a number. Write it as 1500.5 or as 1500.5 cfs, or leave it blank."
            )
        digits, own = np.array(parts, object)[codes].T
        header = read_header(column.header)
        heading = header.unit or (header.aside if "/" in (header.aside or "") else "")
        of_rows = [""] * codes.size if self.units is None else self.texts(self.units)
        of_table = stated_unit(read_preamble(self.table.preamble).get("unit", ""))
        units = []
        for row, (digit, of_cell, of_row) in enumerate(zip(digits, own, map(stated_unit, of_rows), strict=True)):
            of_row = "" if is_blank(of_row) else of_row
            if digit and heading and of_row and not of_cell and field_unit(heading) != field_unit(of_row):
                raise ValueError(
                    f"{self.table.where(row)} is in {of_row!r}, but {column.title!r} is not. Keep one unit."
                )
            units.append(of_cell or heading or of_row or of_table)
        return replace(column, cells=digits), np.array(units, object)


def read_lookup_table(source: str | PathLike[str] | pd.DataFrame, name: str = "the DataFrame") -> LookupTable:
    """Read delimited text, the first sheet of a workbook that holds a table, or a DataFrame that messages `name`."""
    if isinstance(source, pd.DataFrame):
        return with_roles(frame_table(source, name))
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path; the current folder is {Path.cwd()}.")
    check_bytes(path.stat().st_size, str(path))
    data = path.read_bytes()
    if not data.startswith((ZIP_SIGNATURE, OLD_SIGNATURE)):
        return lookup_table_in(cleaned(decode(data, None, str(path))[0], str(path)), str(path))
    with open_sheets(data, str(path)) as sheets:
        filled = ([row for row in rows if sum(map(bool, row[1])) > 1] for rows in sheets.values())
        rows = next((rows for rows in filled if len(rows) > 1), [])
    return with_roles(_table(rows, str(path), None))


def lookup_table_in(text: str, source: str) -> LookupTable:
    delimiter = _delimiter(text)
    return with_roles(_table(list(TextRows(text, delimiter, source)), source, delimiter))


def with_roles(table: Table) -> LookupTable:
    columns = [column for column in table.columns if column.header or column.sample]
    if table.has_header and len(columns) > 2 and not columns[0].header and columns[0].sample[0] in ("0", "1"):
        columns = columns[1:]  # pandas and R number the rows.
    gauge = gauge_column(columns)
    units = next((c for c in columns if names_units(c.header) and not any(map(is_number, c.sample))), None)
    table = replace(table, takes_options=False)
    return LookupTable(table, [column for column in columns if column not in (gauge, units)], gauge, units)


def _amount(text: str) -> tuple[str, str] | None:
    """A cell's digits and unit; None if it is neither an amount nor blank."""
    if is_blank(text):
        return "", ""
    # A letter after a number is a reading's flag, but here it could be a unit or a thousand.
    return with_unit(text) or ((text, "") if is_number(text) and (text[-1].isdigit() or text[-1] in ".,") else None)


def _is_amount(text: str) -> bool:
    return not is_blank(text) and _amount(text) is not None


def _delimiter(text: str) -> str:
    """The first delimiter that most lines have."""
    lines = [line for line in text.split("\n") if line.strip() and not is_comment([line])][:_SAMPLE_LINES]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    return next((mark for mark in "\t;|," if sum(mark in line for line in bare) >= len(bare) / 2), " ")


def _table(rows: Sequence[Row], source: str, delimiter: str | None) -> Table:
    rows = [(line, cells) for line, raw in rows if any(cells := [trimmed(cell) for cell in raw])]
    start = _header_index([cells for _, cells in rows])
    names = [] if start is None else [rows[start][1][0].lstrip("# "), *rows[start][1][1:]]
    above, below = ([], rows) if start is None else (rows[:start], rows[start + 1 :])
    body = [
        row
        for row in below
        if not is_comment(row[1]) and _filled(row[1]) and row[1] != names and not is_formats(row[1])
    ]
    if names and body and _holds_units(body[0][1], names):
        units = body.pop(0)[1] + [""] * len(names)
        names = [
            f"{name} [{u}]" if field_unit(u := unit.strip("[]()")) else name
            for name, unit in zip(names, units, strict=False)
        ]
    while body and (_is_a_note(body[-1][1]) or body[-1][1][0].lower() in ("total", "sum")):
        body.pop()
    while body and not names and not any(map(is_number, body[0][1])):
        above.append(body.pop(0))
    if not body:
        raise ValueError(f"{source} is not a table: it needs a header, and rows of at least two cells below it.")

    width = _width(names) or _width(body[0][1])
    check_cells(len(body), width, source)
    for line, cells in body:
        if any(map(is_number, cells[width:])) or (delimiter == " " and len(cells) != width):
            raise ValueError(
                f"{source}, line {line} has {_width(cells)} cells, and the {'header' if names else 'first line'} has "
                f"{width}. Part the cells with commas, and write 1500.5 for 1,500.5 or 1500,5."
            )
    grid = np.array([(cells + [""] * width)[:width] for _, cells in body], object)
    columns = [Column(name, i + 1, grid[:, i]) for i, name in enumerate(names[:width] or [""] * width)]
    lines = np.array([line for line, _ in body])
    return Table(source, Path(source).stem, columns, lines, [cells for _, cells in above], delimiter)


def _header_index(rows: Sequence[list[str]]) -> int | None:
    """Of the rows of words above the last row of numbers, the widest; one that names a known column comes first."""
    has_amounts = [any(map(_is_amount, cells)) for cells in rows]
    last = max((i for i, found in enumerate(has_amounts) if found), default=len(rows))

    def rank(i: int) -> tuple[int, bool, int]:
        is_known = any(names_gauges(cell) or read_header(cell).kind for cell in rows[i])
        return _filled(rows[i]), is_known, i if is_known and rows[i] not in rows[:i] else -i

    # Warning levels may be headed 1, 2 and 3.
    found = [i for i in range(last) if not has_amounts[i] or (names_gauges(rows[i][0]) and _filled(rows[i]) > 2)]
    found = [i for i in found if _filled(rows[i]) > 1 and not rows[i][0].endswith(":") and not is_formats(rows[i])]
    return max([i for i in found if not is_comment(rows[i])] or found, key=rank, default=None)


def _holds_units(cells: list[str], names: list[str]) -> bool:
    """Whether the row below the header gives the columns' units, and is no gauge that lacks its numbers."""
    is_own_column = any(names_units(name) and cell for name, cell in zip(names, cells, strict=False))
    return (is_units(cells) or names_units(cells[0])) and not is_own_column and not any(map(_is_amount, cells))


def _is_a_note(cells: Sequence[str]) -> bool:
    return _filled(cells) < 2 and not any(map(is_number, cells))


def _filled(cells: Sequence[str]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _width(cells: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
