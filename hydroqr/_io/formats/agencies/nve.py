"""Observations from HydAPI, of the Norwegian Water Resources and Energy Directorate."""

from collections.abc import Iterator
from typing import Any

from hydroqr._core.messages import DAY, HOUR
from hydroqr._io.formats.points import listed_points
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.time.seconds import Times

# A day's value is stamped at noon in Norwegian standard time.
_NOON_IN_UTC = 11 * HOUR


def _read(document: Any, source: SourceFile) -> Iterator[Series]:
    for series in document["data"]:
        stamps, values, flags = (
            [row.get(key) for row in series["observations"]] for key in ("time", "value", "quality")
        )
        points = listed_points(source.name, stamps, values, flags, source.options)
        if points.rows.size > 1 and (points.seconds % DAY == _NOON_IN_UTC).all():
            points.times = Times(points.times.seconds - DAY // 2, HOUR)
        method = str(series.get("method", "")).lower()
        yield Series(
            series["stationId"],
            f"{series.get('parameterNameEng') or series['parameterName']} {method * method.startswith(('min', 'max'))}",
            series.get("unit"),
            points,
            code=series["parameter"],
            sensor=series.get("serieVersionNo") or "",
            facts={"station_name": series.get("stationName")},
        )


JSON = Format("NVE HydAPI JSON", lambda document: {"stationId", "observations"} <= document["data"][0].keys(), _read)
