"""The XML of Hilltop, the database of New Zealand's regional councils. It states no time zone."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import listed_points, listed_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import END, SINCE_PREVIOUS
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.time.cadence import usual_interval
from hydroqr._io.time.seconds import Times

# "Mowsecs" count from the start of 1940.
_EPOCH = int(np.datetime64("1940-01-01", "s").astype(np.int64))
_MISSING_RECORD = "100"


def _read(root: Element, source: SourceFile) -> Iterator[Series]:
    for measurement in root.findall("Measurement"):
        about, data = measurement.find("DataSource"), measurement.find("Data")
        # Series of quality codes and of inspections hold no readings.
        if about is None or data is None or text_at(about, "TSType") not in ("", "StdSeries"):
            continue
        rows = [row for row in data if row.tag in ("E", "V")]
        interpolation, is_stored = text_at(about, "Interpolation"), data.get("DateFormat") == "mowsecs"
        stamps = [_cell(row, 0) for row in rows]
        if is_stored:
            times = Times(np.array(stamps, np.int64) + _EPOCH)
        else:
            times = listed_times(source.name, stamps, source.options)
        gaps = _gap_times(data, times.seconds, interpolation in ("Incremental", "Histogram"))
        times, blanks = times._replace(seconds=np.append(times.seconds, gaps)), [""] * gaps.size

        for item in about.findall("ItemInfo"):
            if text_at(item, "ItemFormat") in ("S", "D"):
                continue
            number = int(item.get("ItemNumber", "1"))
            flags = [row.findtext(f"Q{number}") or row.findtext("QualityCode") for row in rows]
            points = listed_points(
                source.name, times, [_cell(row, number) for row in rows] + blanks, flags + blanks, source.options
            )
            # The server applies the divisor itself, but an export of the stored numbers does not.
            if is_stored and is_number(divisor := text_at(item, "Divisor")):
                points.numbers = points.numbers * (1 / float(divisor))
            yield Series(
                measurement.attrib["SiteName"],
                text_at(item, "ItemName") or about.get("Name", ""),
                text_at(item, "Units"),
                points,
                sensor=about.get("Name", ""),
                bad_flags=[_MISSING_RECORD],
                stamps_at=END if interpolation == "Histogram" else None,
                totals=SINCE_PREVIOUS if interpolation == "Incremental" else None,
            )


def _cell(row: Element, number: int) -> str:
    """A row's time, or its item of that number."""
    if row.tag == "V":
        return (row.text or "").split()[number]
    return text_at(row, f"I{number}", "Value") if number else text_at(row, "T")


def _gap_times(data: Element, seconds: np.ndarray, at_the_end: bool) -> np.ndarray:
    """A time within each marked gap, at which a blank stops the readings on either side from reaching across."""
    is_gap = np.array([row.tag == "Gap" for row in data if row.tag in ("E", "V", "Gap")], bool)
    after = np.unique(np.cumsum(~is_gap)[is_gap])
    after = after[(after > 0) & (after < seconds.size)]
    if not after.size or np.ptp(seconds) == 0:
        return seconds[:0]
    length = np.minimum(usual_interval(np.unique(seconds)), (seconds[after] - seconds[after - 1]) // 2)
    return seconds[after] - length if at_the_end else seconds[after - 1] + length


XML = Format("Hilltop XML", lambda root: root.tag == "Hilltop", _read)
