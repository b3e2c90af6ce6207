"""Kisters ZRXP: blocks of readings, each under lines of keywords."""

import re
from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from hydroqr._io.archives.names import member_labels
from hydroqr._io.formats.points import listed_points, listed_times
from hydroqr._io.formats.series import SUB_DAILY_TOTALS_AT_END, Format, Series, SourceFile
from hydroqr._io.formats.systems.kiwis import BAD_FLAGS, labelling, parameter_named
from hydroqr._io.quantities import RAIN
from hydroqr._io.records import SINCE_PREVIOUS
from hydroqr._io.time.cadence import is_daily
from hydroqr._io.time.clocks import find_zone

_KEYWORD = re.compile(r"(SANR|SNAME|CNAME|CNR|CUNIT|TZ|RINVAL|REXCHANGE|RTIMELVL|RTYPE|TSPATH|LAYOUT)(.*)")
_SEPARATOR = re.compile(r"[|;]\*[|;]?")
_MISSING = "-777"


def _read(text: str, source: SourceFile) -> Iterator[Series]:
    if not text.endswith("\n") and len(text[-200:].rpartition("\n")[2].split()) == 1:
        raise ValueError(f"{source.name} is truncated: its last reading is incomplete. Export or download it again.")
    blocks: list[tuple[dict[str, str], list[list[str]]]] = []
    for line in map(str.strip, text.split("\n")):
        if line[:1] == "#" and line[:2] != "##":
            if not blocks or blocks[-1][1] or (line.startswith("#ZRXPVERSION") and "LAYOUT" in blocks[-1][0]):
                blocks.append(({}, []))
            fields = map(_KEYWORD.fullmatch, map(str.strip, _SEPARATOR.split(line[1:])))
            blocks[-1][0].update({match[1]: match[2].strip() for match in fields if match})
        elif line and line[0] != "#":
            blocks[-1][1].append(line.partition('"')[0].split())
    return (_series(keys, rows, source) for keys, rows in blocks)


def _series(keys: dict[str, str], rows: list[list[str]], source: SourceFile) -> Series:
    layout = re.findall(r"\w+", keys.get("LAYOUT", "timestamp,value,status").lower())

    def column(*names: str) -> list[str]:
        index = next((layout.index(name) for name in names if name in layout), None)
        return ["" if index is None or index >= len(row) else row[index] for row in rows]

    # In a forecast the first stamp is the time of issue.
    is_forecast, unit, path = "forecast" in layout, keys.get("CUNIT", ""), keys.get("TSPATH", "").split("/")
    stamps = column("forecast" if is_forecast else "timestamp")
    points = listed_points(source.name, stamps, column("value"), column("status", "primary_status"), source.options)
    series = Series(
        keys.get("SANR") or keys.get("SNAME") or "".join(path[-3:-2]) or keys.get("REXCHANGE", ""),
        parameter_named([keys.get("CNAME", ""), keys.get("CNR", ""), *path[-2:-1]], unit),
        unit,
        points,
        sensor=path[-1] or keys.get("REXCHANGE", ""),
        missing=[float(keys.get("RINVAL", _MISSING).replace(",", "."))],
        bad_flags=BAD_FLAGS,
        zone=_zone(keys.get("TZ", ""), source),
        facts={"station_name": keys.get("SNAME")},
        **labelling("".join(column("interpolation_type")[:1]), f"{path[-1]} {keys.get('RTIMELVL', '')}"),
    )
    if is_forecast:
        series.issued = listed_times(source.name, column("timestamp"), source.options).seconds[points.rows]
        series.member = member_labels(column("member"), blank="0")[points.rows]
    elif (
        series.kind == RAIN and series.stamps_at == SUB_DAILY_TOTALS_AT_END and not is_daily(np.unique(points.seconds))
    ):
        # WISKI writes a dry spell as one zero at its end.
        series.totals = SINCE_PREVIOUS
    return series


def _zone(text: str, source: SourceFile) -> tzinfo | None:
    zone = source.options.timezone or find_zone(re.sub(r"^(UTC|GMT)(?=\d)", r"\1+", text) or "?")
    if text and zone is None:
        raise ValueError(f"{source.name}: the zone {text[:40]!r} is not known. State it with timezone=.")
    return zone


TEXT = Format(
    "Kisters ZRXP",
    lambda text: text.lstrip()[:1] == "#" and re.search(r"(?m)^#[A-Z]{2}.*[|;]\*[|;]", text[:5000]),
    _read,
)
