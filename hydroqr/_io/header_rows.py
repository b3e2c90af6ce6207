"""The header among the rows above a table's first reading."""

import re
from collections.abc import Sequence

from hydroqr._io.clocks import zone_mentioned
from hydroqr._io.headers import names_time
from hydroqr._io.numerals import is_number
from hydroqr._io.preamble import read_fact
from hydroqr._io.stamps import is_date, read_piece
from hydroqr._io.unit_text import field_unit

Cells = list[str]
_MOST_HEADER_ROWS = 5
_RDB_FORMAT = re.compile(r"\d*[sdn]")
_DATE_FORMAT = re.compile(r"(?i)[(\[]?(yy|dd|mm|hh|jj|tt|aa)+\W.*|TS|RN")


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].lstrip().startswith(("#", "%", "//", "!")) and cells[0].strip() != "#N/A"


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names columns, one of them a time."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or any(map(is_date, filled)) or filled[0].endswith(":") or (len(filled) < 3 and _is_fact(filled)):
        return False
    if is_comment(cells) and any(re.search(r": |=", cell) or len(cell) > 40 for cell in filled):
        return False
    return any(names_time(cell) and len(cell) < 60 for cell in filled)


def find_header(above: Sequence[Cells], first: Cells, by_spaces: bool, where: str) -> tuple[Cells, list[Cells]]:
    """Return a header for each column (none if there is no header), and the rows that are left as a preamble."""
    rows = [row for row in above if any(cell.strip(" -=_#") for cell in row)]
    nearby = range(len(rows) - 1, max(len(rows) - 1 - _MOST_HEADER_ROWS, -1), -1)
    fitted = {i: _fit(rows[i], first, by_spaces) for i in nearby}
    usable = [i for i in nearby if not _is_units(rows[i]) and not _is_formats(rows[i])]
    timed = [i for i in usable if is_header(rows[i]) and _times_line_up(fitted[i], first)]
    chosen = next(iter(timed), None)
    if chosen is None and usable:
        nearest, names = usable[0], fitted[usable[0]]
        is_sentence = is_comment(rows[nearest]) or (by_spaces and not is_header(rows[nearest]))
        if (
            names
            and not is_sentence
            and _filled(names) >= max(_filled(first) - 2, 2 - (not names[0]))
            and not _is_fact(names)
        ):
            chosen = nearest
        elif not is_sentence and names is None and is_header(rows[nearest]) and _filled(rows[nearest]) > 1:
            raise ValueError(
                f"{where} has {_filled(first)} cells, but the header {rows[nearest]} has {_filled(rows[nearest])}. "
                "If numbers hold the delimiter, as with decimal commas or spaces for thousands, export the file again "
                "with semicolons."
            )
    if chosen is None:
        units = fitted.get(len(rows) - 1)
        return ([_as_unit(cell) for cell in units], rows[:-1]) if units and _is_units(units) else ([], rows)

    names = list(fitted[chosen] or [])
    below = [row for i in nearby if i > chosen and (row := fitted[i]) and not is_comment(rows[i])][::-1]
    stacked: list[Cells] = []
    for i in range(chosen - 1, nearby[-1] - 1, -1):
        if not (row := fitted[i]) or is_comment(rows[i]) or row[0].endswith(":") or _filled(row) < 2:
            break
        stacked.insert(0, row)
    return _merged(names, [row for row in below if not _is_formats(row)], stacked), rows[:chosen]


def _merged(names: Cells, below: Sequence[Cells], stacked: Sequence[Cells]) -> Cells:
    """One header for each column, from the row of names and the rows of units or gauges around it."""
    others = [row for row in (*stacked, *below) if not _is_units(row)]
    merged = []
    for i, name in enumerate(names):
        cells = [row[i] for row in others if i < len(row) and row[i]]
        if not name:
            name = " ".join(cells)
        elif names.count(name) > 1:
            alike = [j for j, other in enumerate(names) if other == name]
            telling = [row for row in others if len(row) > alike[-1] and len({row[j] for j in alike}) == len(alike)]
            name = f"{name} {telling[0][i]}" if telling else name
        units = [row[i] for row in (*below, *stacked[-1:]) if _is_units(row) and i < len(row) and row[i]]
        merged.append(f"{name} {_as_unit(units[0])}".strip() if units else name)
    return merged


def _fit(row: Cells, first: Cells, by_spaces: bool) -> Cells | None:
    """Line a row up with the first row of readings; None if it has too few cells."""
    names = [" ".join(cell.split()).strip("\"'") for cell in row]
    if is_comment(row):
        names[0] = names[0].lstrip("#%/! ")
        names = names[1:] if by_spaces and not names[0] else names
    width = max((i + 1 for i, cell in enumerate(first) if cell.strip()), default=0)
    if by_spaces:
        # A stamp with spaces in it fills several columns under one name.
        pieces = [i for i, cell in enumerate(first) if not is_number(cell) and read_piece(cell)]
        if len(pieces) > 1 and len(names) < width and pieces[1] <= len(names):
            if pieces[1] == len(names) or not names_time(names[pieces[1]]):
                names.insert(pieces[1], "")
        if len(names) > width and pieces and pieces[-1] == width - 2 and is_comment(row):
            return None
    if len(names) == width - 1 and first[0].strip().strip('"') in ("0", "1"):
        names.insert(0, "")  # R writes no header above its row numbers.
    return names if len(names) >= width else None


def _times_line_up(names: Cells | None, first: Cells) -> bool:
    if names is None:
        return False
    dates = [i for i, cell in enumerate(first) if is_date(cell)]
    return any(names_time(names[i]) for i in dates or range(min(len(names), len(first))))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_fact(cells: Sequence[str]) -> bool:
    return cells[0].endswith(":") or (_filled(cells) < 3 and bool(read_fact(cells)))


def _is_formats(cells: Sequence[str]) -> bool:
    """Whether this is the row of column widths and types in a USGS file."""
    return all(_RDB_FORMAT.fullmatch(cell.strip()) for cell in cells if cell.strip()) and _filled(cells) > 2


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if field_unit(cell.strip("[]()")) and cell not in ("H", "D", "M", "L", "S")]
    units = [cell for cell in units if not names_time(cell) and cell.lower() not in ("min", "minute", "second", "hr")]
    aids = [cell for cell in filled if cell in ("-", "") or cell[0] in "[(" or _DATE_FORMAT.fullmatch(cell)]
    aids += [cell for cell in filled if len(cell) < 10 and not names_time(cell) and zone_mentioned(cell)]
    is_named = bool(filled) and filled[0].lower().rstrip("s") in ("unit", "einheit")
    if is_named:
        return len(filled) > 2 and bool(units)
    return (
        bool(units)
        and not any(names_time(cell) and cell not in aids for cell in filled)
        and 2 * len({*units, *aids}) >= len({*filled})
        and not _is_fact(filled)
    )


def _as_unit(cell: str) -> str:
    return cell if not cell or cell[0] in "[(" else f"[{cell}]"
