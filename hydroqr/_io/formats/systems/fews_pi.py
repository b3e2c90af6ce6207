"""Time series in the Published Interface of Delft-FEWS, as XML or JSON."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta, timezone, tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from hydroqr._io.archives.names import member_labels
from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import listed_points, listed_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import END, INTERVAL
from hydroqr._io.time.clocks import find_zone

Header = Mapping[str, Any]
Events = Sequence[Mapping[str, Any]]
# Flags 6 to 8 are unreliable, and 9 is missing. Those from 3 to 5 are doubtful, and FEWS itself goes on using them.
_BAD_FLAGS = ("6", "7", "8", "9")
_SUMMER_TIME_ZONES = {
    **{"WET": "Europe/Lisbon", "CET": "Europe/Paris", "MET": "Europe/Paris", "EET": "Europe/Helsinki"},
    **{"EST": "America/New_York", "CST": "America/Chicago", "MST": "America/Denver", "PST": "America/Los_Angeles"},
    **{"AET": "Australia/Sydney", "AWT": "Australia/Perth"},
}
# The US river forecast centers' ids, which say nothing to a reader of names.
_QUANTITIES = {"MAP": "rain", "MAPX": "rain", "FMAP": "rain", "STG": "stage", "SQIN": "simulated discharge"}


def _zone(hours: str | None, named: str | None, source: SourceFile) -> tzinfo | None:
    if not named:
        return find_zone(hours or "") or (timezone(timedelta(hours=float(hours))) if hours else None)
    zone = source.options.timezone or find_zone(_SUMMER_TIME_ZONES.get(named, named if "/" in named else "?"))
    if zone is None:
        raise ValueError(f"{source.name}: the zone {named[:40]!r} is not known. State it with timezone=.")
    return zone


def _member(header: Header) -> str:
    return header.get("ensembleMemberIndex") or header.get("ensembleMemberId") or ""


def _series(found: Sequence[tuple[Header, Events]], zone: tzinfo | None, source: SourceFile) -> Iterator[Series]:
    members = member_labels([_member(header) for header, _ in found], blank="0")
    for (header, events), member in zip(found, members, strict=True):
        stamps, issue = list(map(_stamp, events)), header.get("forecastDate")
        # An ensemble that states no time of issue was issued no later than it starts.
        issued = _stamp(issue) if issue else min(stamps, default="") if _member(header) and len({*members}) > 1 else ""
        values, flags = ([event.get(key) for event in events] for key in ("value", "flag"))
        parameter, qualifiers = str(header["parameterId"]), header.get("qualifierId") or []
        yield Series(
            header["locationId"],
            " ".join(
                [_QUANTITIES.get(parameter, parameter), *([qualifiers] if type(qualifiers) is str else qualifiers)]
            ),
            header.get("units"),
            listed_points(source.name, stamps, values, flags, source.options),
            code=parameter,
            sensor=" ".join([*qualifiers, header.get("ensembleId", "")]),
            missing=[float(header.get("missVal") or "nan")],
            bad_flags=_BAD_FLAGS,
            zone=zone,
            stamps_at=END if header.get("type") in ("accumulative", "mean") else None,
            totals=INTERVAL if header.get("type") == "accumulative" else None,
            facts={"station_name": header.get("stationName"), "lat": header.get("lat"), "lon": header.get("lon")},
            issued=int(listed_times(source.name, [issued], source.options).seconds[0]) if issued else None,
            member=member,
        )


def _stamp(event: Mapping[str, Any]) -> str:
    return f"{event['date']} {event.get('time', '')}"


def _read_xml(root: Element, source: SourceFile) -> Iterator[Series]:
    found: list[tuple[Header, Events]] = []
    for series in root.findall("series"):
        header: dict[str, Any] = {item.tag: text_at(item, ".") or item.attrib for item in series.findall("header/*")}
        header["qualifierId"] = [text_at(item, ".") for item in series.findall("header/qualifierId")]
        found.append(
            ({key: value for key, value in header.items() if value}, [e.attrib for e in series.findall("event")])
        )
    return _series(
        found, _zone(text_at(root, "timeZone"), text_at(root, "daylightSavingObservingTimeZone"), source), source
    )


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    found = [(series["header"], series.get("events") or []) for series in document["timeSeries"]]
    return _series(
        found, _zone(document.get("timeZone"), document.get("daylightSavingObservingTimeZone"), source), source
    )


XML = Format("Delft-FEWS PI-XML", lambda root: root.tag == "TimeSeries", _read_xml)
JSON = Format("Delft-FEWS PI-JSON", lambda document: "header" in document["timeSeries"][0], _read_json)
