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

from hydroqr._io.formats.agencies.usgs_parameters import NO_DATA, described
from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import listed_points, listed_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import END, INTERVAL, RUNNING, SINCE_PREVIOUS, START, TIPS
from hydroqr._io.time.seconds import Times

_FLAG = ("quality/@title", "quality/@href", "qualifier/*/value", "qualifier/@title", "qualifier/@href")
_UCUM = {"[ft_i]": "ft", "[in_i]": "in", "Cel": "degC", "[degF]": "degF"}


def _read(root: Element, source: SourceFile) -> Iterator[Series]:
    by_id = {f"#{element.get('id')}": element for element in root.iter("MonitoringPoint")}
    observations = [o for o in root.iter("OM_Observation") if o.find(".//MeasurementTimeseries") is not None]
    for observation in observations or [root]:
        gauge, facts = _place(observation.find("featureOfInterest"), by_id)
        for series in observation.iter("MeasurementTimeseries"):
            default = series.find("defaultPointMetadata/*")
            by_unit: dict[str, list[int]] = defaultdict(list)
            rows = series.findall("point/*")
            times, default_flag = _times(series, rows, source), text_at(default, *_FLAG)
            own = [row.find("metadata/*") for row in rows]
            flags = [_last_part(text_at(about, *_FLAG) or default_flag) for about in own]
            whole = listed_points(source.name, times, [row.findtext("value") for row in rows], flags, source.options)
            for i in whole.rows:
                by_unit[_unit(own[i]) or text_at(rows[i], "value/@uom")].append(i)
            for unit, kept in by_unit.items():
                meaning = _meaning(observation, series, default, unit or _unit(default))
                points = replace(whole, rows=np.array(kept))
                sensor = text_at(observation, "procedure/@href", "procedure/@title", "procedure/*/@id")
                yield Series(
                    gauge, points=points, sensor=sensor, missing=NO_DATA, bad_flags=["missing"], facts=facts, **meaning
                )


def _times(series: Element, rows: list[Element], source: SourceFile) -> Times:
    base, spacing = text_at(series, "metadata/*/baseTime"), text_at(series, "metadata/*/spacing")
    if not (base and spacing) or any(row.find("time") is not None for row in rows):
        return listed_times(source.name, [text_at(row, "time") for row in rows], source.options)
    if not re.fullmatch(r"P(\d+D)?(T[\d.HMS]+)?", spacing):
        raise ValueError(f"its spacing is {spacing[:40]}, but the longest step that works is one day")
    first = listed_times(source.name, [base], source.options)
    return first._replace(seconds=first.seconds + round(pd.Timedelta(spacing).total_seconds()) * np.arange(len(rows)))


def _meaning(observation: Element, series: Element, default: Element | None, unit: str) -> dict[str, Any]:
    address = text_at(observation, "observedProperty/@href")
    quantity = text_at(observation, "observedProperty/@title") or _last_part(address)
    meaning: dict[str, Any] = {"quantity": quantity, "unit": unit}
    if code := re.search(r"parm_?[cC]d=(\d{5})", address):
        meaning = described(code[1], quantity, unit)
    interpolation = _last_part(text_at(default, "interpolationType/@href", "interpolationType/@title")).lower()
    if interpolation.endswith(("prec", "succ")):
        meaning["stamps_at"] = END if interpolation.endswith("prec") else START
    if interpolation.startswith(("min", "max")):
        meaning["quantity"] += f" {interpolation[:3]}imum"
    preceding = INTERVAL if text_at(default, "aggregationDuration") else SINCE_PREVIOUS
    if text_at(series, "metadata/*/cumulative") == "true":
        meaning["totals"] = RUNNING
    elif totals := {"totalprec": preceding, "totalsucc": INTERVAL, "instanttotal": TIPS}.get(interpolation):
        meaning["totals"] = totals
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
