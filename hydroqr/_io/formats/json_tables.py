"""JSON of no known format: tables wherever they lie in it, with the facts that stand around them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hydroqr._core.messages import listing, warn
from hydroqr._io.formats.documents import table_of
from hydroqr._io.formats.series import SourceFile
from hydroqr._io.quantities import GENERIC_NAME, kind_named
from hydroqr._io.tables.headers import names_time, read_header
from hydroqr._io.tables.table import Table
from hydroqr._io.time.stamps import is_date

Rows = list[dict[str, Any]]
_FORECAST = re.compile(r"(?i)forecast|predict|previs|progno|vorhersage|verwacht")
_NAMES_OF_COLUMNS = ("columns", "fields", "header", "headers", "labels")


class _Found(NamedTuple):
    path: tuple[str, ...]
    rows: Rows
    facts: list[list[str]]


def find_json_tables(document: Any, source: SourceFile) -> list[Table]:
    found = list(_search(document, (), [], {}))
    # Tables under different keys belong together only where those keys are quantities or gauges.
    measured = [own for own in found if not _FORECAST.search(" ".join(own.path))] or found
    longest = max(measured, key=lambda own: len(own.rows), default=None)
    kept = [own for own in measured if longest and (own.path == longest.path or _said_by_keys(own.path))]
    if left_out := dict.fromkeys("/".join(own.path) for own in found if all(own is not other for other in kept)):
        warn(f"{source.name}: the rows under {listing(left_out)} are left out. To read them, pass them to to_curves.")
    if kept and _FORECAST.search(" ".join(kept[0].path)):
        warn(f"{source.name}: the rows under {'/'.join(kept[0].path)!r} may be a forecast, and no readings.")
    tables = [table_of(own.rows, source) for own in kept]
    for table, own in zip(tables, kept, strict=True):
        table.preamble = own.facts + _said_by_keys(own.path)
    return tables


def _search(node: Any, path: tuple[str, ...], facts: list[list[str]], parent: Mapping[str, Any]) -> Iterator[_Found]:
    if rows := _rows(node, path, parent):
        yield _Found(path, rows, facts + (_facts(node, path) if _are_columns(node) else []))
    elif isinstance(node, list):
        for item in node:
            yield from _search(item, path, facts, parent)
    elif isinstance(node, dict):
        facts = facts + _facts(node, path)
        for key, item in node.items():
            yield from _search(item, (*path, key), facts, node)


def _rows(node: Any, path: tuple[str, ...], parent: Mapping[str, Any]) -> Rows:
    """The rows of a list of objects or of lists, of an object of columns, or of an object whose keys are times."""
    if isinstance(node, dict) and node and all(map(_is_time, node)):
        return [
            {"time": key} | (_flat(row) if isinstance(row, dict) else {GENERIC_NAME: row}) for key, row in node.items()
        ]
    if _are_columns(node):
        units = parent.get(f"{path[-1]}_units", parent.get("units")) if path else None
        units = units if isinstance(units, dict) else {}
        columns = {key: cells for key, cells in node.items() if _is_column(cells)}
        names = [f"{key} [{units[key]}]" if units.get(key) and not names_time(key) else key for key in columns]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not isinstance(node, list) or not node:
        return []
    if all(_is_column(row) and len(row) == len(node[0]) > 1 for row in node) and any(map(_is_time, node[-1])):
        if len(node[0]) > 2 and all(map(_is_time, node[-1])):
            return []
        listed: list[Any] = [parent.get(key) for key in _NAMES_OF_COLUMNS] + [node[0]] * (
            not any(map(_is_time, node[0]))
        )
        stated = next((own for own in listed if _is_column(own) and len(own) == len(node[0])), None)
        default = ["time", GENERIC_NAME, *(f"flag {i}" for i in range(len(node[0]) - 2))]
        names = list(map(str, stated or default))
        return [dict(zip(names, row, strict=True)) for row in node if row is not stated]
    if not all(isinstance(row, dict) for row in node):
        return []
    # The features of GeoJSON keep their cells among their properties.
    rows = [row["properties"] if isinstance(row.get("properties"), dict) else row for row in node]
    if any(next(_search(item, path, [], {}), None) for item in rows[0].values()):
        return []
    rows = list(map(_flat, rows))
    is_timed = any(_is_time(cell) or names_time(key) for key, cell in rows[0].items())
    return rows if is_timed or path in ((), ("features",)) else []


def _are_columns(node: Any) -> bool:
    columns = [cells for cells in node.values() if _is_column(cells)] if isinstance(node, dict) else []
    return len(columns) > 1 and len({*map(len, columns)}) == 1 and any(_is_time(cells[0]) for cells in columns)


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(isinstance(cell, dict | list) for cell in node)


def _is_time(cell: Any) -> bool:
    return isinstance(cell, str) and (is_date(cell) or re.fullmatch(r"1\d{9}(\d{3})?", cell) is not None)


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with the cells of the objects within it. A link to another object counts as its address."""
    flat: dict[str, Any] = {}
    for key, cell in row.items():
        is_nested = isinstance(cell, dict) and "@id" not in cell
        key = GENERIC_NAME if key == "v" else key
        flat |= (
            {f"{key} {inner}".removesuffix(" value"): own for inner, own in cell.items()} if is_nested else {key: cell}
        )
    return flat


def _facts(node: Mapping[str, Any], path: tuple[str, ...]) -> list[list[str]]:
    """An object's texts, and those of the objects within it, as the lines of a preamble."""
    facts = []
    for key, text in _flat(node).items():
        if not isinstance(text, str) or _is_time(key):
            continue
        key, header = re.sub(r"^meta(data)? ", "", key), read_header(text)
        if kind_named(text) and header.is_qualified and re.search(r"(?i)name|type|label|title|param|variable", key):
            facts.append(["parameter", text])
        elif key.lower() == "id":
            # A bare id may be the series' own.
            facts.append([f"{' '.join(path[-1:]) or 'station'} id", text])
        else:
            facts += [[key, text], [f"{' '.join(path[-1:])} {key}", text]]
    return facts


def _said_by_keys(path: tuple[str, ...]) -> list[list[str]]:
    return [["parameter", key] for key in path if kind_named(key)] + [
        ["id", key] for key in path if re.search(r"\d{3}", key)
    ]
