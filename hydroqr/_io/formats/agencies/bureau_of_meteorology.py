"""Daily rain from the Australian Bureau of Meteorology, which fell in the days up to 9 a.m. on its date."""

from collections.abc import Iterator

import numpy as np

from hydroqr._core.messages import DAY, HOUR
from hydroqr._io.formats.points import by_labels, column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import END, INTERVAL
from hydroqr._io.tables.table import Table
from hydroqr._io.time.seconds import shifted

_STATION, _RAIN = "bureauofmeteorologystationnumber", "rainfallamountmillimetres"
_DAYS = "periodoverwhichrainfallwasmeasureddays"


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    dates = table_times(table, source.options, *map(table.require, ("year", "month", "day")))
    times = dates._replace(seconds=shifted(dates.seconds, 9 * HOUR))
    whole = column_points(table, times, table.require(_RAIN), [table.named("quality")], source.options)
    days = column_points(table, times, table.require(_DAYS), [], source.options).numbers
    for (station,), points in by_labels(table, whole, table.require(_STATION)):
        # The days that a longer total covers are blank.
        points.rows = points.rows[~np.isnan(points.values)]
        lengths = DAY * np.nan_to_num(days[points.rows]).clip(1, 366).astype(np.int64)
        yield Series(station, "rain", "mm", points, stamps_at=END, totals=INTERVAL, lengths=lengths)


TABLE = Format("a Bureau of Meteorology table", lambda table: all(map(table.named, (_STATION, _RAIN, _DAYS))), _read)
