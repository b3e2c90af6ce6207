"""The known formats, each told by its signature. Only a table that bears none is read by guessing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from hydroqr._core.messages import listing
from hydroqr._io.archives.tables import read_forecast_table
from hydroqr._io.formats import documents, text
from hydroqr._io.formats.agencies import (
    bureau_of_meteorology,
    camels,
    environment_agency,
    grdc,
    hubeau,
    hydrotools,
    nve,
    rijkswaterstaat,
    usgs_ogc,
    usgs_rdb,
)
from hydroqr._io.formats.gauge_lists import read_gauge_list
from hydroqr._io.formats.json_tables import find_json_tables
from hydroqr._io.formats.loggers import hobo, solinst, tips, toa5
from hydroqr._io.formats.series import Format, Series, SourceFile, to_contents
from hydroqr._io.formats.standards import shef, waterml1, waterml2
from hydroqr._io.formats.systems import fews_pi, hilltop, hydstra, kiwis, zrxp
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents, NoReadingsError
from hydroqr._io.tables.layout.named_columns import with_header
from hydroqr._io.tables.table import Table
from hydroqr._io.tables.table_records import name_apart, read_table

JSON = (
    *(waterml1.JSON, usgs_ogc.JSON, fews_pi.JSON, kiwis.JSON, hydstra.JSON),
    *(environment_agency.JSON, hubeau.JSON, nve.JSON, rijkswaterstaat.JSON),
)
XML = (waterml1.XML, waterml2.XML, fews_pi.XML, hilltop.XML, solinst.XML)
TEXT = (zrxp.TEXT, shef.TEXT, camels.US_FLOW, camels.US_FORCING)
# Tables with several rows of header, which their readers take apart themselves.
RAW_TABLES = (toa5.TABLE, hobo.TABLE, solinst.TABLE, hydstra.TABLE)
TABLES = (
    *(usgs_rdb.TABLE, usgs_ogc.TABLE, kiwis.TABLE, kiwis.WISKI, environment_agency.TABLE, hubeau.TABLE),
    *(rijkswaterstaat.TABLE, rijkswaterstaat.CHART, hydrotools.TABLE, grdc.TABLE, camels.TABLE),
    bureau_of_meteorology.TABLE,
)
# These name their gauge above the readings, where gauge= overrides it as it does above a plain table.
_NAMED_IN_THE_HEADING = (toa5.TABLE, hydstra.TABLE, kiwis.TABLE, kiwis.WISKI, zrxp.TEXT, grdc.TABLE)


def read_text(content: str, source: SourceFile) -> list[Contents]:
    """Read text of any format."""
    if documents.is_json(content):
        return _read_json(documents.parse_json(content, source.name), source)
    if documents.is_xml(content):
        root = documents.parse_xml(content, source.name)
        return _read_known(XML, root, source) or _unknown(source, f"XML whose root is {root.tag[:40]!r}")
    content = text.cleaned(content, source.name)
    formats = (*TEXT, tips.TEXT) if source.options.totals else TEXT
    if found := _read_known(formats, content, source):
        return found
    if not source.options.time and (listed := read_gauge_list(content, source.name)):
        return [listed]
    return read_tables(text.find_text_tables(content, source.name, source.label), source.options)


def read_tables(tables: Sequence[Table], options: ReadOptions) -> list[Contents]:
    """Read the tables of one source."""
    plain: list[Contents] = []
    known: dict[Format, list[Series]] = defaultdict(list)
    firsts: dict[str, Table] = {}
    names_a_column = False
    for table in tables:
        format_ = _matching(RAW_TABLES, table)
        if format_ is None:
            table = with_header(table, firsts.get(table.source)) if table.first_row else table
            firsts.setdefault(table.source, table)
            format_ = _matching(TABLES, table)
        names_a_column |= bool(options.gauge and table.find(options.gauge))
        if format_ is None:
            plain.append(read_forecast_table(table, options) or read_table(table, options))
        else:
            known[format_] += _series(format_, table, SourceFile(table.source, table.label, options))
    name_apart([record for contents in plain for record in contents.records])
    source = SourceFile(tables[0].source, tables[0].book or tables[0].label, options)
    sources = [_contents(format_, found, source) for format_, found in known.items()] + plain
    return [replace(contents, takes_gauge=contents.takes_gauge or names_a_column) for contents in sources]


def _read_json(document: Any, source: SourceFile) -> list[Contents]:
    if found := _read_known(JSON, document, source):
        return found
    if tables := find_json_tables(document, source):
        return read_tables(tables, source.options.with_decimal("."))
    keys = listing(key[:40] for key in document) if isinstance(document, dict) else ""
    return _unknown(source, f"JSON with the keys {keys}" if keys else "JSON")


def _read_known(formats: Sequence[Format], content: Any, source: SourceFile) -> list[Contents]:
    format_ = _matching(formats, content)
    return [] if format_ is None else [_contents(format_, _series(format_, content, source), source)]


def _matching(formats: Sequence[Format], content: Any) -> Format | None:
    for format_ in formats:
        try:
            if format_.matches(content):
                return format_
        except (LookupError, TypeError, AttributeError):
            continue  # The signature was looked for in a document of another shape.
    return None


def _series(format_: Format, content: Any, source: SourceFile) -> list[Series]:
    with _as_damage(format_, source):
        return list(format_.read(content, source))


def _contents(format_: Format, found: list[Series], source: SourceFile) -> Contents:
    if source.options.gauge and format_ in _NAMED_IN_THE_HEADING and len({series.gauge for series in found}) == 1:
        found = [replace(series, gauge=source.options.gauge) for series in found]
        return replace(to_contents(found, source, format_.name), takes_gauge=True)
    return to_contents(found, source, format_.name)


@contextmanager
def _as_damage(format_: Format, source: SourceFile) -> Iterator[None]:
    """A reader trusts its format, so a part that is absent or of the wrong type shows as one of Python's errors."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError) as error:
        if isinstance(error, ValueError) and source.name in str(error):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise ValueError(
            f"{source.name} begins as {format_.name}, but does not keep to that format ({cause}). Export or download "
            "it again, or read it with another library and pass it to to_curves."
        ) from error


def _unknown(source: SourceFile, what: str) -> list[Contents]:
    raise NoReadingsError(
        f"{source.name} is {what}, and holds no readings in a format that is known; a failed download often does not. "
        "Download it as delimited text, or read it with another library and pass it to to_curves."
    )
