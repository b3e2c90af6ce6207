"""What the lines above a table say of it."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from hydroqr._io.cell_texts import plain_text
from hydroqr._io.quantities import MAIN_KINDS, kind_in_script, words_of
from hydroqr._io.tables.headers import read_header
from hydroqr._io.tables.numerals import is_number

STATION = r"(station|stn|site|gauge|gage|location|messstellen?|estacion|estacao|stazione|locatie|meetpunt)s?"
IDENTIFIER = (
    r"(id|identifier|identifiant|identificatie|no|nr|num|number|nummer|numero|code|codigo|cod|cd|ref|reference)"
)
_LONGEST_FACT = 300
_KEYS = {
    "id": rf"({STATION}|pegel) ?{IDENTIFIER}|{IDENTIFIER} (de |la |de la )?{STATION}|id|hzb nummer|観測所記号",
    "name": rf"({STATION}|pegel)( ?(name|namn|navn|naam))?|name|nom( de la)? station|観測所名",
    "unit": r"units?|einheit|unite|unidad|unita|eenheid|enhet|value units"
    r"|(ts |time ?series )?unit ?(symbol|name|of measure)?",
    "parameter": r"(value )?parameter( ?(name|namn|navn))?|parametre|parametro|variable|grandeur|messgro(ss|ß)e"
    r"|parameter ?type name",
    "zone": r"time ?zone|tz|zeitbezug|zeitzone|fuseau( horaire)?|zona horaria|utc offset|clock|time reference",
    "interpolation": r"interpolation( type)?",
    "series": r"ts (id|path)",
    "offset": r"utc offset seconds",
    "lat": r"(station\w* )?lat(itude?)?",
    "lon": r"(station\w* )?lon(g|gitude?)?",
    "area": r"(catchment|drainage|basin) area( \w+)?|einzugsgebiet( \w+)?",
}


def read_preamble(rows: Sequence[Sequence[str]]) -> dict[str, str]:
    """The facts, under the keys of `_KEYS`. Where one is stated twice, the later holds."""
    facts: dict[str, str] = {}
    title = None
    for cells in _with_tables_turned(rows):
        text = " ".join(cell.strip() for cell in cells if cell.strip()).lstrip("# ")[:_LONGEST_FACT]
        if fact := read_fact(cells):
            facts.update(fact)
        elif zone := re.search(
            r"(?i)\b(?:times?|stamps|dates) (?:are |is )?(?:given )?(?:in|are) (\S+?)[.,)]?(?: |$)", text
        ):
            facts.setdefault("zone", zone[1])
        elif (header := read_header(text)).unit and header.kind in MAIN_KINDS and not re.search(r"\d", header.label):
            title = f"{header.kind} [{header.unit}]"
        elif kind := kind_in_script(text):
            title = title or kind
    if title and not {"parameter", "unit"} & facts.keys():
        facts["parameter"] = title
    return facts


def _with_tables_turned(rows: Sequence[Sequence[str]]) -> Iterator[Sequence[str]]:
    """The rows, with each small table of keys above values as a row for each key on which its values agree."""
    are_keys = [sum(_key(cell) is not None for cell in row) > 1 and not any(map(is_number, row)) for row in rows]
    i = 0
    while i < len(rows):
        keys, values = rows[i], list[Sequence[str]]()
        for row, is_keys in zip(rows[i + 1 :], are_keys[i + 1 :], strict=True) if are_keys[i] else ():
            # Beyond the first, only a full row is surely one of values.
            fits = _width(row) == _width(keys) > 2 if values else 2 <= _width(row) <= _width(keys)
            if is_keys or not fits or row[0] == keys[0]:
                break
            values.append(row)
        if values:
            yield from ([key, *{*cells}] for key, *cells in zip(keys, *values, strict=False) if len({*cells}) == 1)
        else:
            yield keys
        i += 1 + len(values)


def _width(cells: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


@lru_cache(maxsize=4096)
def _key(text: str) -> str | None:
    words = " ".join(words_of(text[:_LONGEST_FACT]))
    return next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, words)), None)


def read_fact(cells: Sequence[str]) -> dict[str, str]:
    """The fact in a row such as ``Station number: 123``, ``Unit;m3/s`` or ``station,id,123``, if we use it."""
    filled = [cell.strip() for cell in cells if cell.strip().strip("#")]
    if not filled:
        return {}
    key, *rest = re.split(r"\s*[:=]\s*", " ".join(filled)[:_LONGEST_FACT], maxsplit=1)
    pairs = [(key, "".join(rest)), (filled[0], " ".join(filled[1:]))]
    if len(filled) > 2:
        pairs.insert(0, (" ".join(filled[:2]), " ".join(filled[2:])))
        # A unit or a quantity is the readings' own, whatever group it is filed under.
        pairs += [(filled[1], filled[2])] * (len(filled) == 3 and _key(filled[1]) in ("unit", "parameter"))
        # Of a station's other keys, none is its name.
        pairs = [pair for pair in pairs if pair[0] != "station" or not re.fullmatch(r"[a-z][a-zA-Z]+", filled[1])]
    for key_text, value in pairs:
        if value and (name := _key(key_text)):
            unit = read_header(key_text).unit or "".join(re.findall(r"[(\[](.+)[)\]]", key_text))
            return {name: f"{value} {unit}".strip() if name == "area" else plain_text(value)}
    return {}
