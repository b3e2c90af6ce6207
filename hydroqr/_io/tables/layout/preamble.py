"""What the lines above a table say of it."""

import re
from collections.abc import Sequence

from hydroqr._io.cell_texts import plain_text
from hydroqr._io.quantities import MAIN_KINDS, words_of
from hydroqr._io.tables.headers import read_header

STATION = r"(station|stn|site|gauge|gage|location|messstellen?|estacion|estacao|stazione|locatie|meetpunt)s?"
IDENTIFIER = (
    r"(id|identifier|identifiant|identificatie|no|nr|num|number|nummer|numero|code|codigo|cod|cd|ref|reference)"
)
_LONGEST_FACT = 300
_KEYS = {
    "id": rf"({STATION}|pegel) ?{IDENTIFIER}|{IDENTIFIER} (de |la |de la )?{STATION}|id|hzb nummer",
    "name": rf"({STATION}|pegel)( ?name)?|name|nom( de la)? station",
    "unit": r"units?|einheit|unite|unidad|unita|eenheid|enhet|value units"
    r"|(ts |time ?series )?unit ?(symbol|name|of measure)?",
    "parameter": r"(value )?parameter( ?name)?|parametre|parametro|variable|grandeur|messgro(ss|ß)e"
    r"|parameter ?type name",
    "zone": r"time ?zone|tz|zeitbezug|zeitzone|fuseau( horaire)?|zona horaria|utc offset|clock|time reference",
    "interpolation": r"interpolation( type)?",
    "series": r"ts (id|path)",
    "lat": r"(station )?lat(itude)?",
    "lon": r"(station )?lon(g|gitude)?",
    "area": r"(catchment|drainage|basin) area( \w+)?|einzugsgebiet( \w+)?",
}


def read_preamble(rows: Sequence[Sequence[str]]) -> dict[str, str]:
    """The facts, under the keys of `_KEYS`. Where one is stated twice, the later holds."""
    facts: dict[str, str] = {}
    title = None
    for cells in rows:
        text = " ".join(cell.strip() for cell in cells if cell.strip()).lstrip("# ")[:_LONGEST_FACT]
        if fact := read_fact(cells):
            facts.update(fact)
        elif zone := re.search(
            r"(?i)\b(?:times?|stamps|dates) (?:are |is )?(?:given )?(?:in|are) (\S+?)[.,)]?(?: |$)", text
        ):
            facts.setdefault("zone", zone[1])
        elif (header := read_header(text)).unit and header.kind in MAIN_KINDS and not re.search(r"\d", header.label):
            title = f"{header.kind} [{header.unit}]"
    if title and not {"parameter", "unit"} & facts.keys():
        facts["parameter"] = title
    return facts


def read_fact(cells: Sequence[str]) -> dict[str, str]:
    """The fact in a row such as ``Station number: 123`` or ``Unit;m3/s``, if it states one that we use."""
    filled = [cell.strip() for cell in cells if cell.strip().strip("#")]
    if not filled:
        return {}
    key, *rest = re.split(r"\s*[:=]\s*", " ".join(filled)[:_LONGEST_FACT], maxsplit=1)
    for key_text, value in ((key, "".join(rest)), (filled[0], " ".join(filled[1:]))):
        words = " ".join(words_of(key_text))
        name = next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, words)), None)
        if name and value:
            unit = read_header(key_text).unit or "".join(re.findall(r"[(\[](.+)[)\]]", key_text))
            return {name: f"{value} {unit}".strip() if name == "area" else plain_text(value)}
    return {}
