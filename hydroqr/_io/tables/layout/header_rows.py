"""The header among the rows above a table's first reading."""

import re
from collections import Counter
from collections.abc import Sequence

from hydroqr._core.messages import counted, listing
from hydroqr._io.cell_texts import plain_text
from hydroqr._io.quantities import is_flag
from hydroqr._io.tables.headers import names_time, read_header
from hydroqr._io.tables.layout.preamble import read_fact
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.time.clocks import offsets_of
from hydroqr._io.time.stamps import is_date, read_piece
from hydroqr._units.spelling import dimensions, field_unit

Cells = list[str]
_MOST_HEADER_ROWS = 5
_RDB_FORMAT = re.compile(r"\d*[sdn]|\d+[SDN]")
_LIKE_A_UNIT = re.compile(r"(?i)[(\[]|\w+/\w+$|units?$")
_TIME_HINT = re.compile(r"(?i)(yy|dd|mm|hh|jj|tt|aa)+\W.*|[(\[].*|TS|RN|-")


def is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].strip() if cells else ""
    # Loggers head their row numbers with "#".
    heads_row_numbers = first == "#" and len(cells) > 2 and bool(re.match(r"(?i)Date([ -]Time|$)", cells[1]))
    return first.startswith(("#", "%", "//", "!")) and first != "#N/A" and not heads_row_numbers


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
    usable = [i for i in nearby if not is_units(rows[i]) and not is_formats(rows[i])]
    if _are_grouped_facts(rows[-_MOST_HEADER_ROWS:]):
        return [], rows
    timed = [i for i in usable if is_header(rows[i]) and _times_line_up(fitted[i], first)]
    chosen = next(iter(timed), None)
    if chosen is None and usable and _is_plain_header(rows[usable[0]], fitted[usable[0]], first, by_spaces, where):
        chosen = usable[0]
    if chosen is None:
        units = fitted.get(len(rows) - 1)
        return ([_as_unit(cell) for cell in units], rows[:-1]) if units and is_units(units) else ([], rows)

    names = list(fitted[chosen] or [])
    if by_spaces and not all(map(is_flag, names[len(first) :])):
        if sum(map(is_number, first)) > 1 or not is_number(first[-1]):
            raise ValueError(
                f"{where} has {counted(len(first), 'cell')}, but the header {listing(names, 12)} has more, and spaces "
                "do not show which name is whose. Quote the names that hold spaces, or write NA in blank cells."
            )
        names[len(first) - 1 :] = [" ".join(names[len(first) - 1 :])]
    below = [row for i in nearby if i > chosen and (row := fitted[i]) and not is_comment(rows[i])][::-1]
    stacked: list[Cells] = []
    for i in range(chosen - 1, nearby[-1] - 1, -1):
        if not (row := fitted[i]) or is_comment(rows[i]) or row[0].endswith(":") or _filled(row) < 2:
            break
        stacked.insert(0, row)
    return _merged(names, [row for row in below if not is_formats(row)], stacked), rows[:chosen]


def _are_grouped_facts(rows: Sequence[Cells]) -> bool:
    """Whether rows are of a group, a key and a value, as ``station,id,123`` is. The groups' names then recur."""
    groups = [row[0] for row in rows if row[0].strip() and not is_comment(row) and _filled(row) <= 3]
    return len(groups) == _MOST_HEADER_ROWS and len({*groups}) <= 3 and groups.count(groups[-1]) > 1


def _is_plain_header(row: Cells, names: Cells | None, first: Cells, by_spaces: bool, where: str) -> bool:
    """Whether the row just above the readings is a header, although it has no word for time above the time."""
    if is_comment(row) or (by_spaces and not is_header(row) and len(names or []) != len(first)):
        return False
    if names is not None:
        return _filled(names) >= max(_filled(first) - 2, 2 if names[0] else 1) and not _is_fact(names)
    if is_header(row) and _filled(row) > 1:
        raise ValueError(
            f"{where} has {counted(_filled(first), 'cell')}, but the header {listing(row, 12)} has {_filled(row)}. If "
            "numbers hold the delimiter, as with decimal commas or spaces for thousands, export the file again with "
            "semicolons."
        )
    return False


def _merged(names: Cells, below: Sequence[Cells], stacked: Sequence[Cells]) -> Cells:
    """One header for each column, from the row of names and the rows of units or gauges around it."""
    # Brackets, or a slash, mark a row of units even where they are units that we do not know.
    unit_rows = [row for row in below if is_units(row) or any(map(_LIKE_A_UNIT.match, row))]
    unit_rows += [row for row in stacked[-1:] if is_units(row) and not read_header(row[0]).kind]
    others = [row for row in (*stacked, *below) if row not in unit_rows]
    merged, counts = [], Counter(names)
    for i, name in enumerate(names):
        cells = [row[i] for row in others if i < len(row) and row[i]]
        if not name:
            name = " ".join(cells)
        elif counts[name] > 1 and others:
            alike = [j for j, other in enumerate(names) if other == name]
            telling = [row for row in others if len(row) > alike[-1] and len({row[j] for j in alike}) == len(alike)]
            # Over the members of an ensemble, each gauge's id repeats too.
            telling = telling or [row for row in stacked[-1:] if len(alike) > 2 and i < len(row)]
            name = f"{name} {telling[0][i]}".strip() if telling else name
        units = [row[i] for row in unit_rows if i < len(row) and row[i].lower() not in ("", "rn", "unit", "units")]
        own = read_header(name).unit
        is_new = units and not (own and (units[0] == "-" or field_unit(units[0].strip("[]()")) == field_unit(own)))
        merged.append(f"{name} {_as_unit(units[0])}".strip() if is_new else name)
    return merged


def _fit(row: Cells, first: Cells, by_spaces: bool) -> Cells | None:
    """Line a row up with the first row of readings; None if it has too few cells."""
    names = [plain_text(cell).strip("\"'") for cell in row]
    if is_comment(row):
        names[0] = names[0].lstrip("#%/! ")
        names = names[1:] if by_spaces and not names[0] else names
    width = max(i + 1 for i, cell in enumerate(first) if is_number(cell) or is_date(cell.strip()))
    if by_spaces:
        # A stamp with spaces in it fills several columns under one name.
        for i in [i for i, cell in enumerate(first) if _is_part_of_a_stamp(cell)][1:]:
            if len(names) < width and (i == len(names) or (i < len(names) and not names_time(names[i]))):
                names.insert(i, "")
        if len(names) > len(first) and is_comment(row):
            return None
    if len(names) == width - 1 and first[0].strip().strip('"') in ("0", "1"):
        names.insert(0, "")  # R writes no header above its row numbers.
    return names if len(names) >= width else None


def _is_part_of_a_stamp(cell: str) -> bool:
    return not is_number(cell) and bool(read_piece(cell) or (len(cell) > 2 and offsets_of(cell)))


def _times_line_up(names: Cells | None, first: Cells) -> bool:
    if names is None:
        return False
    dates = [i for i, cell in enumerate(first) if is_date(cell)]
    return any(names_time(names[i]) for i in dates or range(min(len(names), len(first))))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_fact(cells: Sequence[str]) -> bool:
    return cells[0].endswith(":") or (_filled(cells) < 3 and bool(read_fact(cells)))


def is_formats(cells: Sequence[str]) -> bool:
    """Whether this is the row of column widths and types in a USGS file."""
    return all(_RDB_FORMAT.fullmatch(cell.strip()) for cell in cells if cell.strip()) and _filled(cells) > 2


def is_units(cells: Sequence[str]) -> bool:
    """Whether a row is mostly units, with perhaps the format or the zone of the time."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    # H is a stage more often than an hour, and "min" a minimum.
    units = {cell for cell in filled if (dimensions(cell.strip("[]()")) or (0, 0))[0] and cell not in ("M", "L")}
    if not units:
        return False
    if filled[0].lower().rstrip("s") in ("unit", "einheit"):
        return len(filled) > 2
    hints = {cell for cell in filled if _TIME_HINT.fullmatch(cell) or offsets_of(cell) or field_unit(cell)}
    words = {*filled} - units - hints
    return len(words) <= len(units | hints) and not any(map(names_time, words)) and not _is_fact(filled)


def _as_unit(cell: str) -> str:
    return cell if not cell or cell[0] in "[(" else f"[{cell}]"
