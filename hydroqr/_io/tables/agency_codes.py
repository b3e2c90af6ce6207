"""Parameter codes that stand in for the name and unit of a quantity."""

import re

from hydroqr._io.cell_texts import key_of

_USGS = {
    "00010": ("water temperature", "degC"),
    "00011": ("water temperature", "degF"),
    "00020": ("air temperature", "degC"),
    "00045": ("rain", "in"),
    "00060": ("discharge", "ft3 s-1"),
    "00061": ("discharge", "ft3 s-1"),
    "00065": ("stage", "ft"),
    "00095": ("specific conductance", "uS cm-1"),
    "30207": ("stage", "m"),
    "30208": ("discharge", "m3 s-1"),
    "30209": ("discharge", "m3 s-1"),
    "72137": ("discharge tidally filtered", "ft3 s-1"),
    "72192": ("precipitation cumulative", "in"),
    "72255": ("water velocity", "ft s-1"),
}
# The Water Survey of Canada's real-time service.
_CANADA = {"46": "stage (m)", "47": "discharge (m3/s)"}
# The weather services of Germany, Brazil, Sweden, Switzerland and France.
_TIMES_THAT_END = ("messdatum", "horautc", "tidutc", "referencetimestamp", "aaaammjjhh")
# The code alone, after a series' number, or between X_ and a statistic; then perhaps the sensor's description.
_USGS_COLUMN = re.compile(r"(?:X_?|\d+_|USGS:\d+:)?(?P<code>\d{5})(?:[_:].*)?")


def usgs_code(header: str) -> str | None:
    """The five digits in a header such as ``236032_00060``, whether or not they are a code that we know."""
    match = _USGS_COLUMN.fullmatch(header)
    if match is None or header.endswith("_cd"):
        return None
    return header[:5] if header[:5] in _USGS and header[5:7] == "_0" and match["code"] not in _USGS else match["code"]


def usgs_parameter(header: str) -> tuple[str, str] | None:
    """The name and unit behind a header that is a common USGS parameter code."""
    return _USGS.get(usgs_code(header) or "")


def describe_parameter(column_header: str, code: str) -> str:
    """A cell of a long table's parameter column, as the header that a wide table would have."""
    if column_header.lower().startswith("parameter/param"):
        return _CANADA.get(code, code)
    is_usgs = column_header.lower() in ("parameter_cd", "parm_cd", "parameter_code") and code.isdecimal()
    return code.zfill(5) if is_usgs else code


def totals_end_under(time_header: str) -> bool:
    """Whether a header of the time is one of a weather service that stamps rain at the end of its interval."""
    return key_of(time_header) in _TIMES_THAT_END
