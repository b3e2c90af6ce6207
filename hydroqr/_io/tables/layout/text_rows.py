"""The rows of delimited text: one at a time where the layout is in doubt, and in bulk where it is not."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroqr._io.tables.layout.header_rows import Cells

Row = tuple[int, Cells]
# In characters. The end of a text is always read by rows, to tell whether it was cut short.
_SHORTEST_RUN, _LONGEST_RUN, _END = 2**15, 2**22, 2**14
_STAMP_BYTES = 48
# Between spaces: quoted text, a date with its month's name, a time with AM or PM, or a word with its bracketed unit.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d\d? [^\W\d]{3,9}\.? \d{4}\b|[^\W\d]{3,9} \d\d?, \d{4}\b|\d+:[\d:]+ [AaPp][Mm]\b'
    r"|(?i:(?:water|ga?u?ge|gage|station|site) (?=level|height|temp|id\b|no\b|name))?"
    r"(?:[^\s\d]\S*\s[(\[][^)\]]{0,99}[)\]]\S*|[(\[][^)\]]{0,99}[)\]]|\S+))"
)


class LineRun(NamedTuple):
    """Consecutive lines, as an array for each column: of ASCII bytes for the time, and of text for the others."""

    first_line: int
    columns: list[np.ndarray]


class TextRows:
    """Iterates over numbered rows. Between two rows, `take_run` may take many of them at once."""

    def __init__(self, text: str, delimiter: str, source: str) -> None:
        self.text, self.delimiter, self.source = text, delimiter, source
        self._position = self._line = self._no_run_before = 0
        self._run_length = _SHORTEST_RUN

    def __iter__(self) -> Iterator[Row]:
        if self.delimiter == " ":
            for line in self._lines():
                yield self._line, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
            return
        lines = (self._with_closed_quotes(line) if line[0] == "#" else line for line in self._lines())
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        holds_readings = re.compile(rf"\n.*\d[{self.delimiter}]\S*\d")
        while True:
            first_line = self._line + 1
            try:
                cells = next(reader, None)
            except csv.Error:
                raise self._unreadable(first_line) from None
            if cells is None:
                return
            if self._line > first_line and any(map(holds_readings.search, cells)):
                raise self._unreadable(first_line)
            yield self._line, cells

    def take_run(self, width: int, time_index: int) -> LineRun | None:
        """Many of the next lines, if each has at most `width` cells and a digit where its time begins."""
        if self._position < self._no_run_before:
            return None
        start = self._position
        end = self.text.rfind("\n", start, max(min(start + self._run_length, len(self.text) - _END), 0)) + 1
        columns = (
            None if self.delimiter == " " or end <= start else self._columns(self.text[start:end], width, time_index)
        )
        if columns is None or not _are_readings(columns, time_index):
            self._no_run_before, self._run_length = start + self._run_length, _SHORTEST_RUN
            return None
        # The last line is left to be read as a row, so that a table always ends with one.
        run = LineRun(self._line + 1, [cells[:-1] for cells in columns])
        self._position, self._line = self.text.rfind("\n", start, end - 1) + 1, self._line + len(run.columns[0])
        self._run_length = min(4 * self._run_length, _LONGEST_RUN)
        return run

    def _lines(self) -> Iterator[str]:
        while (start := self._position) < len(self.text):
            self._position = self.text.find("\n", start) + 1 or len(self.text)
            self._line += 1
            yield self.text[start : self._position]

    def _columns(self, lines: str, width: int, time_index: int) -> list[np.ndarray] | None:
        # As bytes, the stamps need no Python object each.
        types = dict.fromkeys(range(width), "O") | {time_index: f"S{_STAMP_BYTES}"}
        try:
            frame = pd.read_csv(
                io.BytesIO(lines.encode()),
                sep=self.delimiter,
                header=None,
                dtype=types,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError:
            return None
        if len(frame) < 2 or frame.shape != (lines.count("\n"), width):
            return None
        columns = [cells.to_numpy() for _, cells in frame.items()]
        stamps = np.asarray(columns[time_index], "S")
        longest = np.strings.str_len(stamps).max()
        columns[time_index] = stamps.astype(f"S{max(longest, 1)}")
        return columns if longest < _STAMP_BYTES and columns[time_index].view(np.uint8).max() < 128 else None

    def _with_closed_quotes(self, comment: str) -> str:
        """A lone quote in a comment must not swallow the lines after it."""
        cells = next(csv.reader([comment.rstrip("\n")], delimiter=self.delimiter))
        return self.delimiter.join('"' + cell.replace('"', "") + '"' for cell in cells) + "\n"

    def _unreadable(self, line: int) -> ValueError:
        too_long = f"a cell is longer than the limit of {csv.field_size_limit():,} characters"
        cause = "a quote is opened and never closed" if self._line > line else too_long
        return ValueError(f"{self.source}, line {line}: {cause}. Correct that line.")


def _are_readings(columns: list[np.ndarray], time_index: int) -> bool:
    initials = columns[time_index].astype("S1").view(np.uint8)
    if not ((initials >= ord("0")) & (initials <= ord("9"))).all():
        return False
    return time_index == 0 or not (columns[0].astype("U1") == "#").any()
