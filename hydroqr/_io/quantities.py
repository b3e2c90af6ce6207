"""What a column or variable measures, told from its name and its unit."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from hydroqr._units.spelling import DEPTH_RATE, FLOW, LENGTH, dimensions, field_unit

DISCHARGE, STAGE, RAIN, EVAPORATION, OTHER = "discharge", "stage", "rain", "evaporation", "other"
MAIN_KINDS = (DISCHARGE, STAGE, RAIN)
GENERIC_NAME = "value"

# The first kind that matches wins, so that "velocity for discharge computation" is no discharge.
_WORDS = {
    OTHER: "temp temperature temperatur wassertemperatur lufttemperatur temperatura wtemp tair velocity vitesse speed "
    "conductance conductivity ec turbidity ntu ph oxygen salinity battery batt voltage volt volts pressure humidity "
    "tds wind radiation sediment concentration storage volume snow swe moisture tmax tmin tmean tavg "
    "t2m d2m rh2m ws2m ws10m rhum wspd srad dewpoint qmin qmax hmin hmax",
    EVAPORATION: "evaporation evapotranspiration evap pet etp eto verdunstung",
    RAIN: "rain rainfall precipitation precipitations precip prcp ppt pluie pluviometrie niederschlag regen lluvia "
    "precipitacion chuva precipitacao pioggia precipitazione neerslag nedbor nederbord opad srazky pluviometro "
    "pluviometre nederbordsmangd niederschlagshohe prectot prectotcorr rr1 rre150h0 rre150d0",
    DISCHARGE: "discharge flow flows streamflow flowrate runoff inflow outflow qobs qsim qine debit debits abfluss "
    "durchfluss caudal gasto vazao portata debiet afvoer vannforing vattenforing virtaama prutok przeplyw pretok "
    "qmean qmoy",
    STAGE: "stage level levels waterlevel height gh wl lvl wasserstand pegelstand hauteur niveau cote nivel cota "
    "livello waterstand waterhoogte wathte vannstand vattenstand vedenkorkeus vodostaj",
}
_LETTERS = {"q": DISCHARGE, "h": STAGE, "w": STAGE, "p": RAIN, "rr": RAIN, "pr": RAIN, "tp": RAIN}
# These scripts put no spaces between their words.
_IN_SCRIPT = {RAIN: "雨量|降水|강수량|우량", DISCHARGE: "流量|유량", STAGE: "水位|수위"}
_KIND_OF_WORD = {word: kind for kind, text in _WORDS.items() for word in text.split()}
_GENERIC_WORDS = {
    *("value", "values", "val", "result", "reading", "data", "obs", "mean"),
    *("valeur", "resultat", "wert", "messwert", "valor", "valore", "waarde", "numeriekewaarde", "verdi"),
}
# A level in kPa is a pressure, and ppt as a unit is parts per thousand.
_FOREIGN_UNIT = re.compile(r"(?i)m?v|volts?|ma|hz|[hk]?pa|m?bar|psi[ag]?|pp[tm]|psu|[muµ]g/l|[muµ]s(/cm)?|[nf][tn]u")
# The hours of rain, or the chance of it, are no rain.
_ABOUT = re.compile(r"\b(duration|dauer|probability|chance|period over)\b|^(rain\w*|precip\w*) (hours|days)\b")
_FLAG = re.compile(
    r"\b(flags?|qc|qa|qf|q?codes?|cd|qual\w*|\w*status|statut|grade|checks?|approv\w*|approbation|symbole?|remarks?|"
    r"comments?|notes?|bemerkung\w*|method\w*|continuite|validity|kwaliteit\w*|calidad|interpolation|estimated|"
    r"state of value)\b"
)
_RUNNING = re.compile(
    r"\b(acc|a?c?[ck]umm?(ul\w*)?|akkum\w*|counter|contador|compteur|\w*zahler|running|since|ytd|today)\b"
)
_PRECEDING = re.compile(
    r"\b(preceding|previous|past|last|prior) (\d+ ?)?(h|hrs?|hours?|min\w*|interval|period)\b|\bending\b"
)


def words_of(text: str) -> list[str]:
    """The words of a header, in lower case and without accents; camelCase and snake_case are split."""
    if text.isascii():
        return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)).replace("ø", "o")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)).lower().replace("ł", "l"))


def kind_of_word(word: str) -> str | None:
    """The kind that one lower-case word or letter stands for."""
    return _KIND_OF_WORD.get(word) or _LETTERS.get(word)


def kind_named(text: str) -> str | None:
    """The kind that a whole word of `text` names."""
    found = {_KIND_OF_WORD.get(word) for word in words_of(text)}
    return next((kind for kind in _WORDS if kind in found), None) or kind_in_script(text)


def kind_in_script(text: str) -> str | None:
    """The kind that Japanese, Chinese or Korean text names."""
    return (
        None if text.isascii() else next((kind for kind, words in _IN_SCRIPT.items() if re.search(words, text)), None)
    )


def kind_of(text: str, unit: str | None) -> str | None:
    """What a variable called `text`, in `unit`, measures; None where that is not certain."""
    if dimensions(unit) == FLOW:
        return DISCHARGE
    if unit and field_unit(unit) in ("degC", "degF", "percent"):
        return OTHER
    if _FOREIGN_UNIT.fullmatch(unit or "".join(re.findall(r"\S\s*[(\[]([^)\]]*)[)\]]$", text))) or _ABOUT.search(
        " ".join(words_of(text))
    ):
        return OTHER
    words = words_of(text)
    kind = kind_named(text) or (_LETTERS.get(words[0]) if words else None)
    if kind == RAIN and unit is None and words[0] != words[-1] == "ppt" and not kind_named(" ".join(words[:-1])):
        return None
    if kind is None and unit and field_unit(unit) in ("m", "cm", "ft") and is_generic(text):
        return STAGE
    return kind


def is_stage(name: str, unit: str | None) -> bool:
    """Whether a gauge's readings are heights of water. No one gives a flow as metres, centimetres or feet a step."""
    return kind_of(name, unit) == STAGE or bool(unit and field_unit(unit) in ("m", "cm", "ft"))


def is_generic(text: str) -> bool:
    """Whether a header, such as ``Value/Valeur``, says nothing of what it holds."""
    return all(word in _GENERIC_WORDS for word in words_of(text))


def is_flag(text: str) -> bool:
    """Whether a header names a quality flag, a code or a remark."""
    return _FLAG.search(" ".join(words_of(text))) is not None


def names_running_total(text: str) -> bool:
    """Whether a header speaks of accumulation. To some that is a running total, and to others each step's amount."""
    return _RUNNING.search(" ".join(words_of(text))) is not None


def names_preceding_interval(text: str) -> bool:
    """Whether a header, such as ``rain in the last hour``, says that its values end at their stamps."""
    return _PRECEDING.search(" ".join(words_of(text))) is not None


def is_summed(kind: str | None, attrs: Mapping[str, Any]) -> bool:
    """Whether values are amounts per reading, to be summed, rather than rates or states, to be averaged."""
    unit = attrs.get("units")
    if dimensions(unit) in (FLOW, DEPTH_RATE) or kind == STAGE:
        return False
    if re.search(r"\btime: *sum", str(attrs.get("cell_methods", ""))):
        return True
    if kind in (RAIN, EVAPORATION):
        if unit is None:
            return "time: mean" not in str(attrs.get("cell_methods", ""))
        return dimensions(unit) == LENGTH or unit in ("kg m-2", "1")
    return kind == DISCHARGE and (unit in ("mm", "in") or dimensions(unit) == (3, 0))
