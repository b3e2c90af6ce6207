"""Tables with one row a day and one column for each hour."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydroqr._core.messages import DAY, HOUR, MINUTE
from hydroqr._core.types import Ints
from hydroqr._io.cell_texts import cell_text
from hydroqr._io.quantities import GENERIC_NAME, kind_named
from hydroqr._io.tables.headers import read_header
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table

_HOUR_HEADER = re.compile(
    r"(?P<word>[^\W\d_]*)[ _.]?(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?::00)?|\.0)?(?:-[\d:]+)?"
    r" ?(?P<suffix>h|hrs?|hs|uhr|am|pm|時|时|点|시|ч)?",
    re.IGNORECASE,
)
_HOUR_WORDS = (
    "",
    "h",
    "hr",
    "hh",
    "he",
    "hour",
    "hora",
    "heure",
    "stunde",
    "ora",
    "uur",
    "t",
    "v",
    "x",
    "q",
    "value",
    "std",
    "kl",
    "godz",
    "hod",
    "p",
    "r",
    "ч",
)


def find_hours(columns: Sequence[Column]) -> tuple[list[Column], Ints] | None:
    """The columns that hold the steps of a day, if some do, and their times in seconds after midnight."""
    if not any(column.header for column in columns):
        numeric = [column for column in columns if not column.sample or any(map(is_number, column.sample))]
        numeric = numeric[:-1] if len(numeric) % 24 == 1 and not numeric[-1].sample else numeric
        return (numeric, np.arange(0, DAY, DAY // len(numeric))) if len(numeric) in (24, 48, 96) else None

    found = {}
    for column in columns:
        match = _HOUR_HEADER.fullmatch(read_header(column.header).label)
        if match and (match["word"].lower() in _HOUR_WORDS or kind_named(match["word"])):
            hour, suffix = int(match["hour"]), (match["suffix"] or "").lower()
            hour = hour % 12 + 12 * (suffix == "pm") if suffix in ("am", "pm") else hour
            found[column] = hour * HOUR + int(match["minute"] or 0) * MINUTE
    if len(found) < 4:
        return None
    seconds = np.array(list(found.values()))
    step = DAY // len(found)
    # Hours that pass midnight, as in a water day, belong to the next date.
    if (np.diff(seconds) % DAY == step).all():
        return list(found), seconds[0] + step * np.arange(len(found))
    return (list(found), seconds) if (np.diff(np.sort(seconds)) == step).all() else None


def one_row_a_step(table: Table, hours: Sequence[Column], others: Sequence[Column]) -> Table:
    """The table with the hours' columns stacked into its last column."""
    first = read_header(hours[0].header)
    word = re.match(r"[^\W\d_]*", first.label)
    name = word[0] if word and (kind_named(word[0]) or word[0].lower() == "q") else GENERIC_NAME
    arrays = [column.cells for column in hours]
    if any(column.is_text for column in hours):
        arrays = [np.array([cell_text(cell) for cell in cells], object) for cells in arrays]
    values = Column(
        f"{name} [{first.unit}]" if first.unit else name, hours[0].position, np.column_stack(arrays).ravel()
    )
    # The other numbers of a row, such as its mean, are daily and no part of the curve.
    kept = [c for c in others if c.holds_whole_numbers or not any(map(is_number, c.sample))]
    repeated = [Column(column.header, column.position, column.cells.repeat(len(hours))) for column in kept]
    return replace(table, columns=[*repeated, values], lines=table.lines.repeat(len(hours)))
