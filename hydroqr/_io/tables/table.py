"""A table from text, a workbook or a DataFrame, before any of its columns has a meaning."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hydroqr._core.messages import counted, warn
from hydroqr._core.types import Ints
from hydroqr._io.cell_texts import as_code, cell_text, folded, is_whole, key_of, plain_text

_SAMPLE_SIZE, _LONGEST_TITLE = 60, 300
# The share of a sample that makes a column one of dates or times, so that a few damaged cells do not hide it.
MOSTLY = 0.8
_UNTRIMMED = re.compile(r"[^!#-&(-<>-~]")


@dataclass(eq=False)
class Column:
    """`cells` is an array of text, of ASCII bytes or of floats, or a DatetimeIndex. `position` counts from 1."""

    header: str
    position: int
    cells: Any

    @property
    def title(self) -> str:
        """What messages and options call the column."""
        return self.header[:_LONGEST_TITLE] or f"column_{self.position}"

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind in "OS"

    @cached_property
    def factors(self) -> tuple[Ints, list[str]]:
        """Each row's index into the distinct cells, and those cells as trimmed text."""
        codes, distinct = pd.factorize(
            as_text(self.cells) if self.is_text else self.cells, use_na_sentinel=self.is_text
        )
        cells = distinct.tolist()
        if self.is_text and not _UNTRIMMED.search("".join(cells)):
            return codes, cells
        texts = list(map(trimmed if self.is_text else cell_text, cells))
        if texts == cells:
            return codes, texts
        merged, distinct = pd.factorize(np.array(texts, object))
        return merged[codes], distinct.tolist()

    @cached_property
    def sample(self) -> list[str]:
        """Some distinct cells that are not blank, from all over the column."""
        if self.is_text:
            # Where few cells recur, as with stamps, there is no need to sort out them all.
            spread = [trimmed(cell) for cell in as_text(self.cells[:: len(self.cells) // _SAMPLE_SIZE + 1])]
            if len(self.cells) > _SAMPLE_SIZE**2 and len({*spread} - {""}) == len(spread):
                return spread
            texts = self.factors[1]
            return [text for text in texts[:: len(texts) // _SAMPLE_SIZE + 1] if text]
        cells = self.cells[~pd.isna(self.cells)]
        return list(dict.fromkeys(map(cell_text, cells[:: len(cells) // _SAMPLE_SIZE + 1])))

    @property
    def holds_whole_numbers(self) -> bool:
        return bool(self.sample) and all(map(is_whole, self.sample))

    @property
    def holds_digits(self) -> bool:
        """Whether some cells are numbers, or were meant to be."""
        return any(re.search(r"\d", text) for text in self.sample)

    def share(self, test: Callable[[str], bool]) -> float:
        """The share of the sample that passes a test."""
        return sum(map(test, self.sample)) / max(len(self.sample), 1)

    def in_one_spelling(self) -> "Column":
        """The column with cells such as "Flow", "FLOW" and "flow." all spelled as the commonest of them is."""
        codes, texts = self.factors
        by_count = np.argsort(np.bincount(codes), kind="stable")
        commonest = {folded(texts[i]): texts[i] for i in by_count}
        if len(commonest) == len(texts):
            return self
        return Column(self.header, self.position, np.array([commonest[folded(text)] for text in texts], object)[codes])

    def label(self, row: int) -> str:
        """A row's cell as an id or a code."""
        return as_code(self.factors[1][self.factors[0][row]])


@dataclass
class Table:
    """`lines` are the rows' numbers in the source, and `preamble` the rows above the header.

    A table from text or a sheet has a `first_row` of readings, and its header is in its preamble until that is found.
    """

    source: str
    label: str
    columns: list[Column]
    lines: Ints
    preamble: list[list[str]] = field(default_factory=list)
    delimiter: str | None = None
    dropped: Counter[str] = field(default_factory=Counter)
    format: str = "table"
    book: str = ""
    sheet: str = ""
    first_row: list[str] = field(default_factory=list)
    first_row_index: int = 0
    usual_width: int = 0
    takes_options: bool = True
    """Whether a message may offer the options of `open_gauges`."""

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

    def where(self, row: int) -> str:
        """A row's place, for a message."""
        return f"{self.source}, {'row' if self.delimiter is None else 'line'} {self.lines[row]}"

    def warn_of_untimed(self, lost: np.ndarray) -> None:
        if lost.any():
            rows = counted(lost.sum(), "such row is", "such rows are")
            warn(f"{self.where(int(lost.argmax()))} has a value but no time. {rows} left out.")

    def groups(self, keys: Sequence[Column | None], wanted: np.ndarray) -> list[Ints]:
        """The `wanted` rows, in groups that are alike in these columns, in the order of their first rows."""
        rows = np.flatnonzero(wanted)
        varying = {key.position: key.factors[0][rows] for key in keys if key is not None and len(key.factors[1]) > 1}
        if not varying or not rows.size:
            return [rows] if rows.size else []
        members = pd.DataFrame(varying).groupby(list(varying), sort=False).indices.values()
        return sorted((rows[own] for own in members), key=lambda own: own[0])

    def find(self, title: str) -> Column | None:
        return next((column for column in self.columns if column.title == title.strip()), None)

    def named(self, *keys: str) -> Column | None:
        """The column of the first of these keys that a header has, once it is cut to lower-case letters and digits."""
        return next((self._by_key[key] for key in keys if key in self._by_key), None)

    def require(self, *keys: str) -> Column:
        if (column := self.named(*keys)) is None:
            raise KeyError(keys[0])
        return column

    @cached_property
    def _by_key(self) -> dict[str, Column]:
        return {key_of(column.header): column for column in reversed(self.columns)}


def as_text(cells: np.ndarray) -> np.ndarray:
    return cells.astype(str).astype(object) if cells.dtype.kind == "S" else cells


def trimmed(cell: str) -> str:
    cell = plain_text(cell)
    # Spreadsheets are told to keep an id as text with ="0123" or '0123.
    return cell.lstrip("=").strip("\"'").strip() if cell[:1] in "='\"" else cell
