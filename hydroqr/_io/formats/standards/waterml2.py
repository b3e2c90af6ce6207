"""WaterML 2.0 time series, in a collection or in the answer of a Sensor Observation Service."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hydroqr._core.types import Ints
from hydroqr._io.formats.agencies.usgs_parameters import NO_DATA, described
from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import Points, listed_points, listed_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import END, INTERVAL, RUNNING, SINCE_PREVIOUS, START, TIPS
from hydroqr._io.time.seconds import Times
from hydroqr._io.time.stamps import is_date

_FLAG = ("quality/@title", "quality/@href", "qualifier/*/value", "qualifier/@title", "qualifier/@href")
_UCUM = {"[ft_i]": "ft", "[in_i]": "in", "Cel": "degC", "[degF]": "degF"}


def _read(root: Element, source: SourceFile) -> Iterator[Series]:
    by_id = {f"#{element.get('id')}": element for element in root.iter("MonitoringPoint")}
    observations = [o for o in root.iter("OM_Observation") if o.find(".//MeasurementTimeseries") is not None]
    for observation in observations or [root]:
        gauge, facts = _place(observation.find("featureOfInterest"), by_id)
        for series in observation.iter("MeasurementTimeseries"):
            default = series.find("defaultPointMetadata/*")
            alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
            rows = series.findall("point/*")
            times, default_flag = _times(series, rows, source), text_at(default, *_FLAG)
            own = [row.find("metadata/*") for row in rows]
            flags = [_last_part(text_at(about, *_FLAG) or default_flag) for about in own]
            whole = listed_points(source.name, times, [row.findtext("value") for row in rows], flags, source.options)
            # Each point may state its own unit, interpolation and duration.
            defaults = _about(default)
            for i in whole.rows:
                unit, *others = _about(own[i])
                stated = unit or text_at(rows[i], "value/@uom"), *others
                alike[tuple(text or usual for text, usual in zip(stated, defaults, strict=True))].append(i)
            for (unit, interpolation, duration), kept in alike.items():
                points = replace(whole, rows=np.array(kept))
                meaning = _meaning(observation, unit, interpolation, _seconds(duration))
                if text_at(series, "metadata/*/cumulative") in ("true", "1"):
                    meaning |= {"totals": RUNNING, "stamps_at": END, "lengths": _since_reset(series, points, source)}
                sensor = text_at(observation, "procedure/@href", "procedure/@title", "procedure/*/@id")
                yield Series(
                    gauge, points=points, sensor=sensor, missing=NO_DATA, bad_flags=["missing"], facts=facts, **meaning
                )


def _times(series: Element, rows: list[Element], source: SourceFile) -> Times:
    base, spacing = text_at(series, "metadata/*/baseTime"), text_at(series, "metadata/*/spacing")
    if not (base and spacing) or any(row.find("time") is not None for row in rows):
        return listed_times(source.name, [text_at(row, "time") for row in rows], source.options)
    if not (step := _seconds(spacing)):
        raise ValueError(f"its spacing is {spacing[:40]}, but the longest step that works is one day")
    first = listed_times(source.name, [base], source.options)
    return first._replace(seconds=first.seconds + step * np.arange(len(rows)))


def _seconds(duration: str) -> int | None:
    """The length of an ISO 8601 duration; None for none, and for months and years."""
    match = re.fullmatch(r"P(?:0+Y)?(?:0+M)?((?:\d+D)?(?:T[\d.HMS]+)?)", duration)
    return (round(pd.Timedelta(f"P{match[1]}").total_seconds()) or None) if match and match[1] else None


def _since_reset(series: Element, points: Points, source: SourceFile) -> Ints | None:
    """For how long each value of a cumulative series has built up, if the series says when it starts anew."""
    anchor = text_at(series, "metadata/*/accumulationAnchorTime")
    period = _seconds(text_at(series, "metadata/*/accumulationIntervalLength"))
    if not anchor or not period:
        return None
    # The anchor may be a time of day alone, and is on the clock of the points unless it has its own.
    first = listed_times(source.name, [anchor if is_date(anchor) else f"2000-01-01T{anchor}"], source.options)
    if points.times.offset is None and first.offset is not None:
        return None
    start = first.seconds[0] - (points.times.offset or 0) * (first.offset is None)
    return (points.seconds - start - 1) % period + 1


def _about(metadata: Element | None) -> tuple[str, str, str]:
    """The unit, the type of interpolation and the duration in a point's metadata."""
    interpolation = text_at(metadata, "interpolationType/@href", "interpolationType/@title")
    return (
        _unit(metadata),
        interpolation and _last_part(interpolation).lower(),
        text_at(metadata, "aggregationDuration"),
    )


def _meaning(observation: Element, unit: str, interpolation: str, length: int | None) -> dict[str, Any]:
    address = text_at(observation, "observedProperty/@href")
    quantity = text_at(observation, "observedProperty/@title") or _last_part(address)
    meaning: dict[str, Any] = {"quantity": quantity, "unit": unit}
    if code := re.search(r"parm_?[cC]d=(\d{5})", address):
        meaning = described(code[1], quantity, unit)
    # A title spells out what an address shortens: "Preceding total" is TotalPrec.
    side = next((side for side in ("prec", "succ") if side in interpolation), None)
    if side:
        meaning |= {"stamps_at": END if side == "prec" else START, "lengths": length}
    if interpolation.startswith(("min", "max")):
        meaning["quantity"] += f" {interpolation[:3]}imum"
    if "total" in interpolation:
        meaning["totals"] = TIPS if side is None else INTERVAL if length or side == "succ" else SINCE_PREVIOUS
    return meaning


def _place(feature: Element | None, by_id: dict[str, Element]) -> tuple[str, dict[str, str]]:
    address = text_at(feature, "@href")
    point = by_id.get(address) if feature is None or not len(feature) else feature[0]
    name = text_at(feature, "@title") or text_at(point, "name")
    usgs = re.search(r"USGS\.(\d{8,15})", text_at(point, "@id"))
    # The end of an address is the station's number, unless the address is a query.
    linked = "" if "?" in address or point is not None else _last_part(address)
    gauge = usgs[1] if usgs else _last_part(text_at(point, "identifier")) or linked or name or text_at(point, "@id")
    return gauge, {"station_name": name}


def _unit(metadata: Element | None) -> str:
    unit = text_at(metadata, "uom/@code", "uom/@title", "uom/@uom")
    return re.sub("|".join(map(re.escape, _UCUM)), lambda match: _UCUM[match[0]], unit) if unit else ""


def _last_part(address: str) -> str:
    is_address = re.match(r"\w+://|www\.|urn:|#", address)
    return unquote(re.split(r"[/#:]", address.rstrip("/"))[-1]) if is_address else address


XML = Format("WaterML 2", lambda root: next(root.iter("MeasurementTimeseries"), None) is not None, _read)
