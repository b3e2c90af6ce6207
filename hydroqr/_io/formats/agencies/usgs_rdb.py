"""USGS tables with a column for each parameter: RDB files, and the frames of ``dataretrieval.nwis``."""

import re
from collections.abc import Iterator

from hydroqr._io.formats.agencies.usgs_parameters import NO_DATA, described
from hydroqr._io.formats.points import by_labels, column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.agency_codes import usgs_code
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Table

_SITE = re.compile(r"(?m)^#\s+[A-Z]{4,5}\s+(\d{8,15})\s+(\S.*)")
_SERIES = re.compile(r"(?m)^#\s+(\d+)\s+(\d{5})\s+(?:(\d{5})\s+)?(\S.*)")
_STATISTIC = re.compile(r"\d{5}_(0000[128]|Maximum|Minimum|Median)$")


def _matches(table: Table) -> bool:
    """A table to which someone has added columns of their own is a plain one."""
    site = table.named("siteno")
    numeric = [c for c in table.columns if c is not site and not c.header.endswith("_cd") and c.share(is_number) > 0]
    is_coded = any(usgs_code(column.header) for column in table.columns)
    return site is not None and is_coded and all(usgs_code(column.header) or not column.header for column in numeric)


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    comments = "\n".join(" ".join(cells).strip() for cells in table.preamble)
    names = dict(_SITE.findall(comments))
    descriptions = {"_".join(filter(None, codes)): text for *codes, text in _SERIES.findall(comments)}
    times = table_times(table, source.options)
    for column in table.columns:
        if code := usgs_code(column.header):
            statistic = "".join(_STATISTIC.findall(column.header))
            meaning = described(code, descriptions.get(column.header, ""), statistic=statistic)
            whole = column_points(table, times, column, [table.find(f"{column.header}_cd")], source.options)
            for (site,), points in by_labels(table, whole, table.named("siteno")):
                facts = {"station_name": names.get(site)}
                yield Series(site, points=points, code=column.header, missing=NO_DATA, facts=facts, **meaning)


TABLE = Format("a USGS table", _matches, _read)
