"""WaterML 1.0 and 1.1, and the JSON into which the USGS turns it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from hydroqr._io.formats.agencies.usgs_parameters import described
from hydroqr._io.formats.documents import text_at
from hydroqr._io.formats.points import Points, listed_points
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.records import INTERVAL, RUNNING
from hydroqr._io.time.clocks import offsets_of

_UNIT = ("unit/unitCode", "unit/unitAbbreviation", "units/@unitsAbbreviation", "unit/unitName", "units")
_TOTALS = {"Incremental": INTERVAL, "Cumulative": RUNNING}
_FACTS = {"station_name": "siteName", "lat": "latitude", "lon": "longitude"}


def _on_standard_time(points: Points, offset: str) -> Points:
    """Stamps of one summer do not show the site's standard time."""
    if points.times.offset is not None and (offsets := offsets_of(offset)):
        points.times = points.times._replace(offset=offsets[0])
    return points


def _stamp(value: Element) -> str:
    if "timeOffset" not in value.attrib and "dateTimeUTC" in value.attrib:
        return value.attrib["dateTimeUTC"].removesuffix("Z") + "Z"
    return value.attrib["dateTime"] + re.sub(r"^(?=\d)", "+", value.get("timeOffset", ""))


def _read_xml(root: Element, source: SourceFile) -> Iterator[Series]:
    for series in root.iter("timeSeries"):
        site, variable = series.find("sourceInfo"), series.find("variable")
        code, unit, data_type = (
            text_at(variable, "variableCode"),
            # CUAHSI numbers its units, where the USGS spells them.
            next((text for path in _UNIT if (text := text_at(variable, path)) and not text.isdecimal()), ""),
            text_at(variable, "dataType"),
        )
        if code.isdecimal() and text_at(variable, "variableCode/@vocabulary", "variableCode/@network").startswith(
            "NWIS"
        ):
            description = text_at(variable, "variableDescription", "variableName")
            meaning = described(code, description, unit, text_at(variable, "options/option/@optionCode"))
        else:
            quantity = f"{text_at(variable, 'variableName')} {data_type * (data_type in ('Minimum', 'Maximum'))}"
            meaning = {"quantity": quantity, "unit": unit, "totals": _TOTALS.get(data_type)}
        facts = {name: text_at(site, f".//{key}") for name, key in _FACTS.items()}
        missing = [float(text) for text in [text_at(variable, "noDataValue", "NoDataValue")] if text]

        # Each method, and each level of quality control, is a series of its own.
        sensors: dict[str, list[Element]] = defaultdict(list)
        for block in series.findall("values"):
            method = text_at(block, "method/@methodID")
            for value in block.findall("value"):
                own = value.get("methodID") or value.get("methodCode") or method
                sensors[f"{own} {value.get('qualityControlLevelCode', '')}"].append(value)
        for sensor, values in sensors.items():
            stamps = list(map(_stamp, values))
            flags = [value.get("qualifiers", "").replace(" ", ",") for value in values]
            points = listed_points(source.name, stamps, [value.text for value in values], flags, source.options)
            points = _on_standard_time(
                points, text_at(site, ".//defaultTimeZone/@zoneOffset", ".//defaultTimeZone/@ZoneOffset")
            )
            gauge = text_at(site, "siteCode", "siteName")
            yield Series(gauge, points=points, code=code, sensor=sensor, missing=missing, facts=facts, **meaning)


def _read_json(document: Any, source: SourceFile) -> Iterator[Series]:
    for series in document["value"]["timeSeries"]:
        site, variable = series["sourceInfo"], series["variable"]
        code, options = variable["variableCode"][0]["value"], variable.get("options", {}).get("option") or [{}]
        description, statistic = variable.get("variableDescription", ""), options[0].get("optionCode", "")
        meaning = described(code, description, variable["unit"]["unitCode"], statistic)
        about = site | site.get("geoLocation", {}).get("geogLocation", {})
        facts = {name: about.get(key) for name, key in _FACTS.items()}
        missing = [float(variable.get("noDataValue") or "nan")]
        offset = site.get("timeZoneInfo", {}).get("defaultTimeZone", {}).get("zoneOffset", "")
        for number, block in enumerate(series["values"]):
            stamps, values = ([row[key] for row in block["value"]] for key in ("dateTime", "value"))
            flags = [",".join(row.get("qualifiers") or ()) for row in block["value"]]
            points = _on_standard_time(listed_points(source.name, stamps, values, flags, source.options), offset)
            gauge, sensor = site["siteCode"][0]["value"], (block.get("method") or [{}])[0].get("methodID", str(number))
            yield Series(gauge, points=points, code=code, sensor=sensor, missing=missing, facts=facts, **meaning)


XML = Format("WaterML 1", lambda root: next(root.iter("timeSeriesResponse"), None) is not None, _read_xml)
JSON = Format("USGS JSON", lambda document: "timeSeries" in document["value"], _read_json)
