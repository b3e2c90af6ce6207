"""JSON and XML, parsed within limits. No entity is expanded and nothing is fetched."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from hydroqr._core.messages import warn
from hydroqr._io.cell_texts import cell_text
from hydroqr._io.file_limits import DEEPEST_NESTING, MOST_DOCUMENT_BYTES, check_bytes, check_cells
from hydroqr._io.formats.series import SourceFile
from hydroqr._io.records import NoReadingsError
from hydroqr._io.tables.table import Column, Table

JSON_TABLE = "JSON table"


def is_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{])', text[:200]) is not None


def is_xml(text: str) -> bool:
    return re.match(r"\s*<[?!a-zA-Z]", text[:200]) is not None


def parse_json(text: str, source: str) -> Any:
    """The document with its numbers as text, so that an id is as it was written."""
    check_bytes(len(text), source, MOST_DOCUMENT_BYTES, "JSON or XML")
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        raise ValueError(f"{source} is truncated or damaged JSON ({error}). Export or download it again.") from None
    _walk(document, _json_children, source)
    return document


def parse_xml(text: str, source: str) -> Element:
    """The root, with no namespace in any tag or attribute."""
    check_bytes(len(text), source, MOST_DOCUMENT_BYTES, "JSON or XML")
    if re.search(r"(?i)<(!doctype html|html|table)\b", text[:1000]):
        raise NoReadingsError(
            f"{source} is a page of HTML, and not a record; a failed download often is. Download the data again, or "
            "save its table as delimited text."
        )
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*>)?", "", text, count=1), forbid_dtd=True)
    except DefusedXmlException:
        raise ValueError(f"{source} declares a DTD or entities, which are never read. Remove its DOCTYPE.") from None
    except (ElementTree.ParseError, ValueError) as error:
        raise ValueError(f"{source} is truncated or damaged XML ({error}). Export or download it again.") from None
    _walk(root, _without_namespaces, source)
    return root


def text_at(element: Element | None, *paths: str) -> str:
    """The first text that is not blank at these paths. A path may end in an attribute, as ``unit/@code`` does."""
    if element is None:
        return ""
    for path in paths:
        inner, _, attribute = path.partition("@")
        found = element.find(inner.removesuffix("/") or ".")
        if found is not None and (text := ((found.get(attribute) if attribute else found.text) or "").strip()):
            return text
    return ""


def table_of(rows: Sequence[Mapping[str, Any]], source: SourceFile) -> Table:
    """A list of JSON objects as a table. A link to another object counts as its address."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_cells(len(rows), len(keys), source.name)

    def text(cell: Any) -> str:
        return cell if type(cell) is str else cell_text(cell.get("@id") if isinstance(cell, dict) else cell)

    columns = [Column(key, i, np.array([text(row.get(key)) for row in rows], object)) for i, key in enumerate(keys, 1)]
    return Table(source.name, source.label, columns, np.arange(1, len(rows) + 1), format=JSON_TABLE)


def warn_of_more_pages(source: SourceFile) -> None:
    warn(f"{source.name} is one page of a longer answer. Download the other pages too, and open them all together.")


def _walk(root: Any, children: Callable[[Any], Iterable[Any]], source: str) -> None:
    level = [root]
    for _ in range(DEEPEST_NESTING):
        if not (level := [child for node in level for child in children(node)]):
            return
    raise _too_deep(source)


def _json_children(node: Any) -> list[Any]:
    return [child for child in (node.values() if type(node) is dict else node) if type(child) in (dict, list)]


def _without_namespaces(element: Element) -> Element:
    element.tag = element.tag.rpartition("}")[2]
    if element.attrib and "}" in "".join(element.attrib):
        element.attrib = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    return element


def _too_deep(source: str) -> ValueError:
    return ValueError(f"{source} is nested deeper than the limit of {DEEPEST_NESTING} levels, as no gauge record is.")
