"""The stamps, values and flags of one series, from a document's lists or from a table's columns."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._io.cell_texts import cell_text
from hydroqr._io.options import ReadOptions
from hydroqr._io.tables.numerals import read_numbers
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.tables.time_columns import read_times
from hydroqr._io.time.seconds import NO_TIME, Times
from hydroqr._io.time.stamps import is_date, parse_stamps


@dataclass
class Points:
    """Some `rows` of a column of values, with their times. `numbers` is the whole column, as floats."""

    times: Times
    column: Column
    numbers: Floats
    flags: Sequence[Column]
    rows: Ints

    @property
    def seconds(self) -> Ints:
        return self.times.seconds[self.rows]

    @property
    def values(self) -> Floats:
        return self.numbers[self.rows]


def listed_points(
    source: str, stamps: Sequence[Any] | Times, values: Sequence[Any], flags: Sequence[Any] | None, options: ReadOptions
) -> Points:
    """Points from lists of text, in which None is a blank."""
    table = Table(source, "", [], np.arange(1, len(values) + 1))
    times = stamps if isinstance(stamps, Times) else listed_times(source, stamps, options)
    if not times.seconds.size == len(values) == len(values if flags is None else flags):
        raise ValueError(
            f"{source}: a series has {times.seconds.size} times for {len(values)} values. Export it again."
        )
    column = Column("value", 1, _texts(values))
    numbers = None
    if all(isinstance(code, int | float) for code in options.missing or ()):
        with suppress(ValueError):
            numbers = np.where(column.cells == "", "nan", column.cells).astype(np.float64)
    if numbers is None:
        # Unlike a table's, a document's numbers have no marks between thousands.
        mark = options.decimal or ("," if any("," in text for text in column.sample) else ".")
        (numbers,) = read_numbers(table, [column], replace(options, decimal=mark))
    flag_columns = [] if flags is None else [Column("flag", 2, _texts(flags))]
    return Points(times, column, numbers, flag_columns, _timed_rows(table, times, numbers))


def listed_times(source: str, stamps: Sequence[Any], options: ReadOptions) -> Times:
    texts = _texts(stamps)
    if not texts.size:
        return Times(np.zeros(0, np.int64))
    if undated := [text for text in texts[:: texts.size // 20 + 1] if text and not is_date(text)]:
        raise ValueError(f"{source}: {undated[0][:60]!r} is not a date and time. Correct it, or export the file again.")
    return parse_stamps(texts, options.date_order, lambda row: f"{source}, reading {row + 1}")


def table_times(table: Table, options: ReadOptions, *columns: Column | None) -> Times:
    """The time of each row, from these columns if some are given and the caller names none."""
    own = [column for column in columns if column is not None]
    return read_times(replace(table, columns=own) if own and not options.time else table, options)[0]


def column_points(
    table: Table, times: Times, column: Column, flags: Sequence[Column | None], options: ReadOptions
) -> Points:
    (numbers,) = read_numbers(table, [column], options)
    return Points(times, column, numbers, [flag for flag in flags if flag], _timed_rows(table, times, numbers))


def by_labels(table: Table, points: Points, *keys: Column | None) -> Iterator[tuple[list[str], Points]]:
    """The points of a long table in groups, with each group's cells in the `keys`."""
    wanted = np.zeros(points.numbers.size, bool)
    wanted[points.rows] = True
    for rows in table.groups(keys, wanted):
        yield [label_at(key, rows[0]) for key in keys], replace(points, rows=rows)


def label_at(column: Column | None, row: int) -> str:
    return "" if column is None else column.label(row)


def _texts(cells: Sequence[Any]) -> np.ndarray:
    return np.array([cell if type(cell) is str else cell_text(cell) for cell in cells], object)


def _timed_rows(table: Table, times: Times, numbers: Floats) -> Ints:
    timed = times.seconds != NO_TIME
    table.warn_of_untimed(~timed & ~np.isnan(numbers))
    return np.flatnonzero(timed)
