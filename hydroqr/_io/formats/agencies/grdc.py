"""Station files of the Global Runoff Data Centre."""

import re
from collections.abc import Iterator

import numpy as np

from hydroqr._io.formats.points import column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.table import Table

_NO_DATA, _NOT_RECOMMENDED = -999, "99"


def _heading(table: Table) -> dict[str, str]:
    lines = (re.fullmatch(r"# ?([\w -]+)[^:]*:(.*)", " ".join(cells)) for cells in table.preamble)
    return {line[1].strip().lower(): line[2].strip() for line in lines if line}


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    heading = _heading(table)
    times = table_times(table, source.options, table.columns[0])
    # Older files give the provider's value, and beside it the centre's own where it has corrected that.
    column = table.require("calculated", "value", "original")
    points = column_points(table, times, column, [table.named("flag")], source.options.with_decimal("."))
    if (original := table.named("original")) is not None:
        given = column_points(table, times, original, [], source.options.with_decimal(".")).numbers
        points.numbers = np.where(points.numbers == _NO_DATA, given, points.numbers)
    facts = {"station_name": heading.get("station"), "lat": heading.get("latitude"), "lon": heading.get("longitude")}
    facts["area"] = f"{heading.get('catchment area')} km2"
    yield Series(
        heading["grdc-no"], "discharge", "m3/s", points, missing=[_NO_DATA], bad_flags=[_NOT_RECOMMENDED], facts=facts
    )


TABLE = Format("a GRDC station file", lambda table: "grdc-no" in _heading(table), _read)
