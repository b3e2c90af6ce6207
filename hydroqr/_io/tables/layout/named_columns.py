"""A table's columns named from the rows above it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydroqr._io.cell_texts import plain_text
from hydroqr._io.tables.layout.header_rows import find_header
from hydroqr._io.tables.layout.preamble import read_preamble
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table


def with_header(table: Table, earlier: Table | None) -> Table:
    """Move the header from the preamble to the columns. A table that names no gauge continues the `earlier` one."""
    first, by_spaces = table.first_row, table.delimiter == " "
    names, preamble = find_header(table.preamble, first, by_spaces, table.where(table.first_row_index))
    if earlier is not None and not read_preamble(preamble).keys() & {"id", "name"}:
        preamble = earlier.preamble + preamble
    check_width(table, names)
    columns = [Column(names[i] if i < len(names) else "", i + 1, c.cells) for i, c in enumerate(table.columns)]
    return replace(table, columns=columns, preamble=preamble)


def check_width(table: Table, names: Sequence[str], may_be_wider: bool = True) -> None:
    """Refuse numbers beyond the last column, since cells that slide to the right would be read as other numbers.

    With `may_be_wider`, the first row of readings shows how many columns there are, whatever their `names`.
    """
    named = max((i + 1 for i, name in enumerate(names) if name.strip()), default=0)
    width = max(named, len(table.first_row) * may_be_wider) if names else min(table.usual_width, len(table.first_row))
    for column in table.columns[width:]:
        if table.delimiter in (",", " ") and any(map(is_number, column.sample)):
            codes, texts = column.factors
            row = int(np.array([bool(text) for text in texts])[codes].argmax())
            raise ValueError(
                f"{table.where(row)} has more cells than the {'header' if names else 'other lines'}. If numbers hold "
                "the delimiter, as with decimal commas, export the file again with semicolons."
            )


def with_names(table: Table, names: Sequence[str]) -> Table:
    """The table under the headers that a format's own reader has found."""
    check_width(table, names, may_be_wider=False)
    columns = [Column(plain_text(name), c.position, c.cells) for name, c in zip(names, table.columns, strict=False)]
    return replace(table, columns=columns)
