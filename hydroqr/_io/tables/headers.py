"""What a column's header says: its quantity, its unit and its gauge."""

import re
from functools import lru_cache
from typing import NamedTuple

from hydroqr._io.quantities import (
    DISCHARGE,
    GENERIC_NAME,
    MAIN_KINDS,
    OTHER,
    is_generic,
    kind_of,
    kind_of_word,
    names_preceding_interval,
    names_running_total,
    words_of,
)
from hydroqr._io.tables import agency_codes
from hydroqr._units.spelling import DEPTH_RATE, FLOW, LENGTH, dimensions, field_unit

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_MOST_UNIT_WORDS, _LONGEST_HEADER = 8, 500
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_TIME_WORDS = re.compile(
    r"\w*(date|time|datum|zeit)\w*|stamp|dt|t|ts|fecha|data|tijd\w*|dato|tid\w*|day|jour|tag|dia|year|yr|yyyy\w*|"
    r"annee|jahr|ano|anno|hour|heure|hora|ora|epoch|index"
)
# Words that tell apart two series at one gauge, and so are neither a gauge's name nor a unit.
_QUALIFIERS = re.compile(
    r"min(imum)?|max(imum)?|mean|avg|average|median|std|total|sum|obs(erved)?|sim(ulated)?|model+ed|measured|forecast|"
    r"raw|filtered|tidally|corrected|estimated|computed|provisional|approved|validated|primary|backup|sensor|"
    r"inst(antaneous)?|hourly|daily|in|out|vol|spec(ific)?|[pq]\d\d?|percentile|uncertainty|error|\d+(h|hr|min)"
)
_FILLERS = ("water", "river", "stream", "gage", "gauge", "rate", "at", "of", "the", "de", "d", "eau", "value")
_ENGLISH = (
    "flow",
    "streamflow",
    "runoff",
    "level",
    "height",
    "rainfall",
    "precipitation",
    "precip",
    "inflow",
    "outflow",
)


class Header(NamedTuple):
    """`label` is the text without its unit, and `aside` a bracket that may be a unit we do not know."""

    text: str
    label: str
    unit: str | None
    kind: str | None
    aside: str | None = None

    @property
    def rest(self) -> str:
        """What the label says besides the quantity: a gauge, perhaps."""
        parts = re.split(r"([\W_]+)", self.label)
        has_word = any(len(part) > 2 and _kind_of_part(part) for part in parts)
        for i, part in enumerate(parts):
            if self.kind and _kind_of_part(part) == self.kind and (len(part) > 2 or not has_word):
                parts[i] = "\0"
                if i > 1 and parts[i - 2].lower() in _FILLERS:
                    parts[i - 2] = "\0"
                if i + 2 < len(parts) and parts[i + 2].lower() in ("at", "rate"):
                    parts[i + 2] = "\0"
        rest = re.sub(r"[\W_]*\0[\W_]*", " ", "".join(parts)).strip(" _-:,/")
        return rest if "(" in rest[1:] and ")" in rest else rest.strip("()[]")

    @property
    def is_qualified(self) -> bool:
        """Whether the rest only says which version of the quantity this is."""
        if names_running_total(self.rest) or names_preceding_interval(self.rest):
            return True
        return all(_QUALIFIERS.fullmatch(word) or word in _FILLERS for word in words_of(self.rest))

    @property
    def name(self) -> str:
        """A plain name is kept; a code or a long or foreign header gives way to the quantity's own name."""
        if is_generic(self.label) and self.text.lower() not in ("mean", "obs"):
            return GENERIC_NAME
        if self.text.isascii() and self.text.isidentifier():
            return self.text
        if (len(self.label) == 1 and self.label.isalpha()) or self.label.lower() in _ENGLISH:
            return self.label
        return self.kind if self.kind in MAIN_KINDS else self.slug

    @property
    def slug(self) -> str:
        return "_".join(words_of(self.label)) or GENERIC_NAME


@lru_cache(maxsize=2**16)
def read_header(text: str) -> Header:
    """Take a header apart."""
    if coded := agency_codes.usgs_parameter(text):
        return Header(coded[0], coded[0], coded[1], kind_of(coded[0], coded[1]) or OTHER)
    text, aside = text[:_LONGEST_HEADER].translate(_FULL_WIDTH), None
    for match in _BRACKETS.finditer(text):
        inside = (match[1] or match[2] or "").strip()
        parts = map(stated_unit, (inside, *inside.split(",")))
        unit = next((part for part in parts if part in ("-", "1") or _is_measure(part)), None)
        if unit is not None:
            label = f"{text[: match.start()].rstrip(' _/,')} {text[match.end() :].lstrip(' _-,')}".strip()
            return Header(text, label, unit, kind_of(label, unit))
        is_remark = ":" in inside or all(_QUALIFIERS.fullmatch(word) or word.isdecimal() for word in words_of(inside))
        aside = aside if is_remark or names_running_total(inside) or names_preceding_interval(inside) else inside

    bare = re.sub(
        r"\s*\([^()]*:[^()]*\)$|_(?:Avg|Tot|Smp)$", "", text
    )  # Loggers append a serial number or a statistic.
    for start in [0, *(match.end() for match in re.finditer(r"[\s_,/]+|\.(?=\D)", bare))][-_MOST_UNIT_WORDS:]:
        label = re.sub(r"[ _](?:in|en)$", "", bare[:start].rstrip(" _,/."))
        for unit in (bare[start:], bare[start:].replace("_", "/").replace(".", "/")):
            if (unit[:1].isalpha() or unit[:1] == "°") and _is_measure(unit) and _ends_in_unit(label, unit):
                return Header(text, label, unit, kind_of(label, unit))
    return Header(text, text, None, kind_of(text, None), aside)


def stated_unit(text: str) -> str:
    """A unit without its brackets, and without the "in" of "in feet", which is no inch."""
    text = text.strip()
    text = text.strip("[]") if text[:1] == "[" else text
    bare = re.sub(r"(?i)^(?:in|en|em) (?=\S)", "", text)
    return bare if field_unit(bare) and (dimensions(bare) or (1, 0))[0] > 0 else text


@lru_cache(maxsize=2**16)
def names_time(text: str) -> bool:
    """Whether a header is a word for date or time."""
    return any(_TIME_WORDS.fullmatch(word) and word not in ("validated", "updated") for word in words_of(text))


def _kind_of_part(part: str) -> str | None:
    return kind_of_word("".join(words_of(part)))


def _is_measure(unit: str) -> bool:
    return field_unit(unit) is not None and (dimensions(unit) or (1, 0))[0] != 0


def _ends_in_unit(label: str, unit: str) -> bool:
    """Whether an ending without brackets is a unit: it is in level_m, but not in flow_in or Q_m."""
    if dimensions(unit) == LENGTH:
        kind = kind_of(label, None)
        return unit.lower() == "mm" or (kind != DISCHARGE and (kind is not None or unit in ("m", "cm", "ft")))
    return dimensions(unit) in (FLOW, DEPTH_RATE) or field_unit(unit) in ("degC", "degF")
