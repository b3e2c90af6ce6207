"""The messages of GRIB files, read one at a time with ecCodes: what each holds, for when, and on which cells.

A file may mix variables, levels, members and spans of accumulation that no single array could hold.
"""

import bz2
import gzip
import shutil
import tempfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import eccodes
import numpy as np
import pandas as pd
import pyproj

from hydroqr._core.messages import HOUR, MINUTE
from hydroqr._core.types import Floats
from hydroqr._io.grids.cells import Cells, LocatedCells, RectilinearCells, edges_between
from hydroqr._io.grids.outlines import LONGITUDE_LATITUDE

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
# A bulletin's heading may come before the first message.
_LONGEST_HEADING = 2**14
_REANALYSES = ("ea", "l5", "ei", "e5", "e4", "rr", "ur")
_ERA5_LAND = "l5"
# ecCodes lacks the table of MRMS, the American radar composite. Its totals end at the message's time.
_MRMS_RAIN = (209, 6)
_MRMS_SPANS = {1: 0, 45: 15 * MINUTE} | {
    first + place: hours * HOUR for first in (2, 9, 16, 30, 37) for place, hours in enumerate((1, 3, 6, 12, 24, 48, 72))
}
# GRIB 2 numbers all precipitation twice: as an amount, and as a rate.
_TOTAL_RAIN = {(0, 1, 8), (0, 1, 52)}
# By these GRIB 2 tells a chance, a percentile or an ensemble's spread from the quantity itself.
_STATISTICS = ("probabilityType", "percentileValue", "derivedForecast")
_NAMING_KEYS = (
    *("centre", "table2Version", "indicatorOfParameter", "discipline", "parameterCategory", "parameterNumber"),
    *("productDefinitionTemplateNumber", "typeOfLevel", "level", "stepType"),
)


class MessageFacts(NamedTuple):
    """One message. `issued` is in seconds since 1970, and `start` and `end` are seconds after it."""

    path: Path
    number: int
    name: str
    long_name: str
    units: str
    level: str
    step_type: str
    issued: int
    start: int
    end: int
    member: int
    is_forecast: bool
    is_reanalysis: bool
    product: str
    """A checksum of all that the message says of itself."""
    grid: str


def is_grib(path: Path) -> bool:
    with path.open("rb") as file:
        opener = _UNPACKERS.get(file.read(2), open)
    try:
        with opener(path, "rb") as file:
            head = file.read(_LONGEST_HEADING)
    except (OSError, EOFError, zlib.error):
        return False
    place = head.find(b"GRIB")
    return place >= 0 and head[place + 7 : place + 8] in (b"\x01", b"\x02")


def messages(path: Path, wanted: Collection[int] | None = None) -> Iterator[tuple[int, eccodes.Message]]:
    """The messages of a file with their numbers: all, or those wanted."""
    last = np.inf if wanted is None else max(wanted)
    try:
        with _unpacked(path) as file:
            number = 0
            while number <= last and (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                message = eccodes.GRIBMessage(handle)
                if wanted is None or number in wanted:
                    yield number, message
                number += 1
    except (eccodes.GribInternalError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Download it again.") from None


def list_fields(paths: Sequence[Path]) -> pd.DataFrame:
    """A row for each message, with the columns of `MessageFacts`."""
    names: dict[tuple, tuple[str, ...]] = {}
    return pd.DataFrame([_field(path, *found, names) for path in paths for found in messages(path)])


def _field(path: Path, number: int, message: eccodes.Message, names: dict[tuple, tuple[str, ...]]) -> MessageFacts:
    start, end = _steps(message)
    # Looking a name up in the tables takes ten times as long as all the rest.
    if (key := (*map(message.get, _NAMING_KEYS), end - start)) not in names:
        names[key] = tuple(message.get(own, "unknown") for own in ("cfVarName", "name", "units"))
    name, long_name, units = names[key]
    step_type, kind = message.get("stepType", "instant"), message.get("marsClass", "", str)
    issued = pd.Timestamp(*(message.get(key, 0) for key in ("year", "month", "day", "hour", "minute", "second")))
    code = tuple(message.get(key) for key in ("discipline", "parameterCategory", "parameterNumber"))
    if code[:2] == _MRMS_RAIN and code[2] in _MRMS_SPANS:
        start = end - _MRMS_SPANS[code[2]]
        name, long_name = "rain", "rain from MRMS"
        units, step_type = ("mm", "accum") if start < end else ("mm h-1", "instant")
    elif code in _TOTAL_RAIN and step_type == "accum" and units != "m":
        # A rate that is accumulated is a depth, whatever unit the tables give it.
        name, long_name, units = "tp", "Total precipitation", "kg m-2"
    elif name == "unknown":
        name = f"parameter_{'_'.join(map(str, code)) if code[0] is not None else message.get('indicatorOfParameter')}"
    is_depth = name in ("tp", "cp", "lsp", "sf") and "s**-1" not in units
    if is_depth and (start == end or kind == _ERA5_LAND):
        # In GRIB 1, ECMWF labels a total since the issue as an instant, or as its last hour.
        start, step_type = 0, "accum"
    if _is_statistic(message):
        name, long_name, units = f"{name}_statistic", "a statistic of an ensemble", "unknown"
    return MessageFacts(
        *(path, number, name, long_name, units, f"{message.get('typeOfLevel')} {message.get('level')}", step_type),
        *(int(issued.timestamp()), start, end, message.get("number", 0) or 0),
        is_forecast=message.get("dataType", "fc", str) not in ("an", "af", "sa", "ra"),
        is_reanalysis=kind in _REANALYSES,
        product=message["md5Section4" if message["edition"] == 2 else "md5Section1"],
        grid=message["md5GridSection"],
    )


def cells_of(message: eccodes.Message, path: Path) -> Cells:
    """The cells, in the order of `values_of`."""
    if message["gridType"] == "regular_ll" and not message["jPointsAreConsecutive"] and min(_shape(message)) > 1:
        (south, north), (west, east) = (
            [message[f"{axis}Of{end}GridPointInDegrees"] for end in ("First", "Last")]
            for axis in ("latitude", "longitude")
        )
        sign = -1 if message["iScansNegatively"] else 1
        east = west + sign * ((sign * (east - west)) % 360 or 360)
        rows, columns = np.linspace(south, north, message["Nj"]), np.linspace(west, east, message["Ni"])
        return RectilinearCells(
            edges_between(rows).clip(-90, 90), edges_between(columns), pyproj.CRS(LONGITUDE_LATITUDE)
        )
    try:
        longitude, latitude = (message.get_array(key).reshape(_shape(message)) for key in ("longitudes", "latitudes"))
    except (KeyError, eccodes.GribInternalError):
        raise ValueError(
            f"{path} does not say where the cells of its {message['gridType']!r} grid lie. Download the product on "
            "a grid of longitude and latitude, or open it with xarray and give it those coordinates."
        ) from None
    return LocatedCells(longitude, latitude)


def values_of(message: eccodes.Message) -> Floats:
    message["missingValue"] = 1e30
    values = message.get_array("values")
    if message.get("alternativeRowScanning", 0):
        rows = values.reshape(_shape(message))
        rows[1::2] = rows[1::2, ::-1].copy()
    return values


def _is_statistic(message: eccodes.Message) -> bool:
    chance, percentile, derived = (message.get(key, None, int) for key in _STATISTICS)
    is_mean = derived in (None, 0, 1)
    return chance is not None or percentile is not None or not is_mean or message.get("dataType", "", str) == "es"


def _shape(message: eccodes.Message) -> tuple[int, ...]:
    rows, columns = message.get("Nj") or 0, message.get("Ni") or 0
    if rows * columns != message["numberOfDataPoints"]:
        return (message["numberOfDataPoints"],)
    return (columns, rows) if message.get("jPointsAreConsecutive", 0) else (rows, columns)


def _steps(message: eccodes.Message) -> tuple[int, int]:
    message["stepUnits"] = "s"
    return message.get("startStep", 0, int), message.get("endStep", 0, int)


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb", buffering=0) as file:
        opener = _UNPACKERS.get(file.read(2))
        file.seek(0)
        if opener is None:
            yield file
            return
        with tempfile.TemporaryFile(buffering=0) as copy, opener(file) as packed:
            shutil.copyfileobj(packed, copy)
            copy.seek(0)
            yield copy
