"""Excel workbooks, in the present format and the old one."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from importlib import import_module
from typing import Any

from hydroqr._io.cell_texts import cell_text
from hydroqr._io.file_limits import check_cells, zip_members
from hydroqr._io.records import NoReadingsError
from hydroqr._io.tables.layout.parts import find_tables
from hydroqr._io.tables.layout.text_rows import Row
from hydroqr._io.tables.table import Table

ZIP_SIGNATURE, OLD_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Excel shows 24:00 for a time of one whole day, which comes back as the first date of its calendar.
_ONE_DAY = datetime(1900, 1, 1)
Sheets = dict[str, Iterable[Sequence[Any]]]


@contextmanager
def open_sheets(data: bytes, source: str) -> Iterator[dict[str, Iterator[Row]]]:
    """Each sheet's numbered rows, as text. They are read as they are taken, so take them within the block."""
    is_old = data.startswith(OLD_SIGNATURE)
    try:
        library = import_module("xlrd" if is_old else "openpyxl")
    except ImportError:
        raise ImportError(f"{source} is an Excel workbook. To read it, run: pip install 'hydroqr[excel]'") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            if not is_old:
                zip_members(data, source)
            cells = (_old_sheets if is_old else _sheets)(library, data)
            yield {title: _rows(rows, source) for title, rows in cells.items()}
    # Neither library has one kind of error for a damaged file.
    except Exception as error:
        if isinstance(error, MemoryError) or str(error).startswith(source):
            raise
        raise ValueError(
            f"{source} is truncated or damaged, or has a password ({str(error)[:200]}). Save it again as plain .xlsx."
        ) from None


def read_workbook(data: bytes, source: str, label: str) -> list[Table]:
    """The tables on every sheet. Sheets without readings, such as notes, are passed over."""
    with open_sheets(data, source) as cells:
        places = {title: source + f" (sheet {title})" * (len(cells) > 1) for title in cells}
        sheets = {title: find_tables(rows, places[title], label, None, False) for title, rows in cells.items()}
    # A list of stations with their opening dates has dates and numbers too, but no times of day.
    timed = {title: tables for title, tables in sheets.items() if any(map(_has_times_of_day, tables))}
    sheets = timed or {title: tables for title, tables in sheets.items() if tables}
    if not sheets:
        raise NoReadingsError(
            f"{source} is empty of readings: no row holds both a date and a number. Check the export."
        )
    for title, tables in sheets.items():
        for table in tables:
            table.book, table.sheet, table.label = label, title, title if len(sheets) > 1 else label
    return [table for tables in sheets.values() for table in tables]


def _sheets(openpyxl: Any, data: bytes) -> Sheets:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some writers state a wrong size for the sheet, which would cut it short.
        sheet.reset_dimensions()
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _old_sheets(xlrd: Any, data: bytes) -> Sheets:
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_time_of_day = cell.value <= 1
            return timedelta(cell.value) if is_time_of_day else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {sheet.name: (list(map(value, row)) for row in sheet.get_rows()) for sheet in book.sheets()}


def _rows(sheet: Iterable[Sequence[Any]], source: str) -> Iterator[Row]:
    width = 0
    for number, row in enumerate(sheet, 1):
        width = max(width, len(row))
        check_cells(number, width, source)
        cells = ["24:00" if cell == _ONE_DAY else cell_text(cell) for cell in row]
        yield number, cells + [""] * (width - len(cells))


def _has_times_of_day(table: Table) -> bool:
    clock = any(":" in text and not text.endswith(" 00:00:00") for column in table.columns for text in column.sample)
    return clock or len(table.columns) > 24 or len(table.lines) >= 24
