"""Tables among the rows of a text file or a sheet, which may have titles, comments, footers and several parts."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hydroqr._core.messages import counted, quote, warn
from hydroqr._io.file_limits import MOST_COLUMNS, check_cells
from hydroqr._io.tables.headers import names_time
from hydroqr._io.tables.layout.header_rows import Cells, is_comment, is_formats, is_header
from hydroqr._io.tables.layout.preamble import read_preamble
from hydroqr._io.tables.layout.text_rows import LineRun, Row, TextRows
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table, as_text
from hydroqr._io.time.stamps import is_date

_DATE_IN_PARTS = re.compile(r"(1[89]|2[01])\d\d (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01]) [-+.\d]")
_ROWS_IN_A_BATCH = 2000
# The last rows stay unpacked, to tell whether the file was cut short.
_LAST_ROWS = 200
_MOST_ROWS_OF_A_FALSE_START, _MOST_ROWS_OF_A_LIST = 3, 20


@dataclass
class _Part:
    """A run of readings under one header. Rows are packed into columns a batch at a time, to save memory."""

    source: str
    above: list[Row]
    time_index: int
    first: Row
    widths: Counter[int] = field(default_factory=Counter)
    rows: list[Cells] = field(default_factory=list)
    lines: array = field(default_factory=lambda: array("q"))
    batches: list[list[np.ndarray]] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)

    def add(self, line: int, cells: Cells) -> None:
        self.rows.append(cells)
        self.lines.append(line)
        if len(self.rows) > _ROWS_IN_A_BATCH + _LAST_ROWS:
            self.pack(_ROWS_IN_A_BATCH)

    def add_run(self, run: LineRun) -> None:
        self.pack(len(self.rows))
        count = len(run.columns[0])
        self.lines.frombytes(np.arange(run.first_line, run.first_line + count, dtype=np.int64).tobytes())
        self.widths[len(run.columns)] += count
        self.batches.append(run.columns)

    def pack(self, count: int) -> None:
        rows, self.rows = self.rows[:count], self.rows[count:]
        self.widths.update(map(len, rows))
        width = max(self.widths)
        check_cells(len(self.lines), width, self.source)
        grid = np.array([row if len(row) == width else row + [""] * (width - len(row)) for row in rows], object)
        # Equal cells then share one string.
        self.batches.append([distinct[codes] for codes, distinct in map(pd.factorize, grid.T)])

    def columns(self) -> list[np.ndarray]:
        self.pack(len(self.rows))
        return [
            _joined([batch[i] if i < len(batch) else np.full(len(batch[0]), "", object) for batch in self.batches])
            for i in range(max(self.widths))
        ]


def _joined(batches: list[np.ndarray]) -> np.ndarray:
    """One column from its batches. It stays bytes where some are, unless the others are too long or not ASCII."""
    texts = (text for batch in batches if batch.dtype == object for text in batch)
    if any(batch.dtype != object for batch in batches) and all(text.isascii() and len(text) < 64 for text in texts):
        return np.concatenate([batch.astype("S") for batch in batches])
    return np.concatenate([as_text(batch) for batch in batches])


def find_tables(rows: Iterable[Row], source: str, label: str, delimiter: str | None, cut_off: bool) -> list[Table]:
    """Split numbered rows into tables, without headers yet. `cut_off` says that the text lacks its last line break."""
    parts: list[_Part] = []
    pending: list[Row] = []
    part, index = None, 0
    take_run = rows.take_run if isinstance(rows, TextRows) else None
    for line, cells in rows:
        if len(cells) > MOST_COLUMNS:
            check_cells(1, len(cells), source)
        if part is not None and not pending and len(cells) == len(part.first[1]) and _starts_like_a_date(cells, index):
            part.add(line, cells)
            if take_run and len(part.lines) > _MOST_ROWS_OF_A_LIST and (run := take_run(len(cells), index)):
                part.add_run(run)
        elif not any(cell.strip() for cell in cells):
            continue
        elif is_comment(cells) or (found := _time_index(cells, pending, part)) is None:
            pending.append((line, cells))
        else:
            if part is None or found != index or _opens_a_part(pending) or _was_a_list(part, pending, cells):
                part, index = _new_part(parts, pending, (line, cells), found, source), found
                parts.append(part)
            else:
                _settle(part, pending, source)
            part.add(line, cells)
            pending = []
    if part is None:
        return []
    _check_the_end(part, pending, source, cut_off)

    tables = [_table(part, source, label, delimiter) for part in parts]
    tables[-1].dropped += Counter({"line below the table": sum(not is_comment(cells) for _, cells in pending)})
    return tables


def _starts_like_a_date(cells: Cells, index: int) -> bool:
    return cells[index][:1].isdigit() and cells[0][:1] != "#"


def _time_index(cells: Cells, above: Sequence[Row], part: _Part | None) -> int | None:
    """The column of the date, if this row is a reading."""
    if part is not None and part.time_index < len(cells):
        cell, first = cells[part.time_index].strip(), part.first[1][part.time_index].strip()
        if (is_date(cell) or is_number(cell)) and is_date(cell) == is_date(first) and not _opens_a_part(above):
            return part.time_index
    cells = [cell.strip().strip("'") for cell in cells]
    if cells[0].endswith(":") or is_formats(cells):
        return None
    numbers = [i for i, cell in enumerate(cells) if is_number(cell)]
    dates = sorted((i for i, cell in enumerate(cells) if is_date(cell)), key=lambda i: (i in numbers, -len(cells[i])))
    if dates:
        return dates[0] if {*numbers} - {dates[0]} else None
    if len(numbers) < 2 or any(names_time(cell) and len(cell) < 60 for cell in cells[: numbers[0]]):
        return None
    for _, names in above[-2:]:
        if is_header(names):
            names = names[1:] if names[0].strip() == "#" else names
            if named := [i for i in numbers if i < len(names) and names_time(names[i])]:
                return named[0]
    return next((i for i in numbers if _DATE_IN_PARTS.match(" ".join(cells[i : i + 4]))), None)


def _opens_a_part(between: Sequence[Row]) -> bool:
    """Whether the rows between two readings hold a new header, or name a gauge."""
    recent = [cells for _, cells in between[-50:]]
    if any(is_header(cells) and len(set(cells) - {""}) > 1 for cells in recent if not is_comment(cells)):
        return True
    return bool(recent) and bool(read_preamble(recent).keys() & {"id", "name", "parameter", "unit", "series"})


def _was_a_list(part: _Part, between: Sequence[Row], reading: Cells) -> bool:
    """Whether the rows so far were a list of dates in the preamble, such as a gauge's changes of datum."""
    if not between or len(part.lines) > _MOST_ROWS_OF_A_LIST or ":" not in "".join(reading):
        return False
    return not any(":" in cell for row in part.rows for cell in row)


def _new_part(parts: list[_Part], above: list[Row], first: Row, index: int, source: str) -> _Part:
    if len(parts) == 1 and _was_a_false_start(parts[0], above, first[1], index):
        earlier = parts.pop()
        above = [*earlier.above, *zip(earlier.lines, earlier.rows, strict=True), *above]
    # Readings without a number, such as Ice, may come before the first one with.
    start = len(above)
    while start and _is_like(above[start - 1][1], first[1], index):
        start -= 1
    part = _Part(source, above[:start], index, first)
    for line, cells in above[start:]:
        part.add(line, cells)
    return part


def _was_a_false_start(part: _Part, between: Sequence[Row], reading: Cells, index: int) -> bool:
    """Whether lines of the preamble with a date and a number in them passed for readings."""
    headers = [cells for _, cells in between[-2:] if is_header(cells)]
    if any(cells[0] == header[0] for _, cells in part.above[-2:] for header in headers):
        return False
    is_short = len(part.lines) <= _MOST_ROWS_OF_A_FALSE_START
    return _was_a_list(part, between, reading) or (is_short and (index != part.time_index or bool(headers)))


def _is_like(cells: Cells, reading: Cells, index: int) -> bool:
    if index >= len(cells) or is_comment(cells) or cells[0].strip().endswith(":"):
        return False
    shape, wanted = (re.sub(r"\d+", "0", row[index].strip()) for row in (cells, reading))
    if index and cells[0].strip()[:1].isalpha() and cells[0] != reading[0] and len(cells) != len(reading):
        return False
    return (is_date(cells[index].strip()) and not is_number(cells[index])) or (shape == wanted and not is_header(cells))


def _settle(part: _Part, between: Sequence[Row], source: str) -> None:
    """Deal with rows amid the readings that are not readings."""
    for line, cells in between:
        stamp = cells[part.time_index].strip() if part.time_index < len(cells) else None
        if is_comment(cells):
            continue
        if stamp == "":
            part.add(line, cells)
            continue
        is_garbled = stamp is None or stamp[:1].isdigit() or any(map(is_number, cells[1:]))
        if is_garbled and re.search(r"\d", stamp or cells[0]):
            raise ValueError(
                f"{source}, line {line}: {quote(stamp or ' '.join(cells))} is not a date and time. Correct or "
                "remove it."
            )
        part.skipped.append((line, cells))


def _check_the_end(part: _Part, below: list[Row], source: str, cut_off: bool) -> None:
    """Refuse a file that stops in the middle of a reading."""
    # A sheet that gives each date once leaves it blank in the last rows too.
    while below and _lacks_only_its_date(below[0][1], part.time_index):
        part.add(*below.pop(0))
    if below:
        line, cells = below[0]
        has_begun = cut_off and len(below) == 1 and part.rows[-1][0].startswith(cells[0][:4])
        is_cut = has_begun or (part.time_index == 0 and bool(re.fullmatch(r"\d[^a-zA-Z]*", cells[0].strip())))
    else:
        line, cells = part.lines[-1], part.rows[-1]
        is_cut = cut_off and _is_shorter(cells, part.rows[-_LAST_ROWS:-1])
    if is_cut:
        raise ValueError(
            f"{source} is truncated: its last reading, on line {line}, is incomplete ({quote(' '.join(cells))}). "
            "Export or download it again, or remove that line."
        )
    if any(any(map(is_number, cells)) and any(map(is_date, cells)) for _, cells in below if not is_comment(cells)):
        warn(f"{source}: what follows line {part.lines[-1]} is not part of the table, and is left out.")


def _lacks_only_its_date(cells: Cells, index: int) -> bool:
    if is_comment(cells) or index >= len(cells) or cells[index].strip():
        return False
    return any(":" in cell or is_number(cell) for cell in cells)


def _is_shorter(last: Cells, previous: Sequence[Cells]) -> bool:
    """Whether the last row has fewer cells than all before it, or fewer decimals where they all have as many."""
    if len(last) < min(map(len, previous), default=0):
        return True
    decimals = {_decimals(row[-1]) for row in previous if is_number(row[-1])}
    if len(previous) < 10 or len(decimals) != 1 or not is_number(last[-1]) or re.fullmatch(r"-99+", last[-1].strip()):
        return False
    return _decimals(last[-1]) < decimals.pop()


def _decimals(number: str) -> int:
    match = re.search(r"[.,](\d*)$", number.strip())
    return len(match[1]) if match else 0


def _table(part: _Part, source: str, label: str, delimiter: str | None) -> Table:
    line, first = part.first
    columns = [Column("", i + 1, cells) for i, cells in enumerate(part.columns())]
    above = [cells for _, cells in part.above]
    table = Table(source, label, columns, np.frombuffer(part.lines, np.int64), above, delimiter, first_row=first)
    table.first_row_index, table.usual_width = part.lines.index(line), part.widths.most_common(1)[0][0]
    table.format = "Excel workbook" if delimiter is None else "delimited text"
    if part.skipped:
        table.dropped["line without a time"] = len(part.skipped)
        first_line = part.skipped[0][0]
        lines = counted(len(part.skipped), "line has no time and is", "lines have no time and are")
        warn(f"{source}: {lines} left out; the first is line {first_line}.")
    return table
