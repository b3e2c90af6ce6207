"""Whether the value columns of a table are different variables, different gauges, or both."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hydroqr._io.quantities import DISCHARGE, GENERIC_NAME, MAIN_KINDS, STAGE, is_generic, kind_named, words_of
from hydroqr._io.tables.headers import Header
from hydroqr._units.spelling import dimensions

_ID_IN_HEADER = re.compile(r"[A-Za-z]{0,2}\d{5,}[A-Za-z]?|\d\d[A-Z]{2}\d{3}")


class Meaning(NamedTuple):
    """A column's variable, and its gauge; None for the table's own gauge, or for all of its gauges."""

    name: str
    gauge: str | None
    kind: str | None
    unit: str | None


def sort_out(headers: Sequence[Header], has_ids: bool) -> list[Meaning]:
    """Name the variable and the gauge of each column. `has_ids` says that the rows name their gauges."""
    kinds = _kinds(headers)
    gauges: list[str | None] = [None] * len(headers)
    alike = {kind: [i for i, own in enumerate(kinds) if own == kind] for kind in dict.fromkeys(kinds)}
    for kind, members in alike.items() if not has_ids else ():
        if kind is None:
            is_beside_a_river = any(own in (DISCHARGE, STAGE) for own in kinds)
            named = [i for i in members if not is_generic(headers[i].label)]
            are_alike = len({dimensions(headers[i].unit) or headers[i].unit for i in members}) == 1
            are_gauges = (
                are_alike and len(named) == len(members) > 1 and not all(headers[i].is_qualified for i in named)
            )
            for i in [] if is_beside_a_river else named:
                if are_gauges or _ID_IN_HEADER.fullmatch(headers[i].label):
                    gauges[i] = headers[i].label
        elif kind in MAIN_KINDS:
            rests = [headers[i].rest for i in members]
            are_gauges = len(set(rests)) == len(rests) > 1 and not any(headers[i].is_qualified for i in members)
            # A flow beside the same as a depth is one gauge's, unless the headers hold ids.
            is_mixed = len({dimensions(headers[i].unit) for i in members} - {None}) > 1
            are_gauges &= not is_mixed or not all(rest.islower() and rest.isalpha() for rest in rests)
            for i, rest in zip(members, rests, strict=True):
                gauges[i] = rest if are_gauges else None
    for i, header in enumerate(headers):
        # A lone column may still end in its gauge's id, or in the name of a gauge that other columns have.
        if gauges[i] is None and not has_ids and kinds[i]:
            found = [word for word in re.split(r"[\W_]+", header.rest) if _ID_IN_HEADER.fullmatch(word)]
            gauges[i] = found[0] if found else header.rest if header.rest in gauges else None

    meanings = []
    n_asides = {kind: len({headers[i].aside for i in members}) for kind, members in alike.items()}
    for header, kind, gauge in zip(headers, kinds, gauges, strict=True):
        # A bracket that tells no columns apart stands where a unit does.
        tells_apart = n_asides[kind] > 1 and "/" not in (header.aside or "")
        unit = header.unit or (None if tells_apart else header.aside)
        if unit is not None and header.unit is None:
            header = header._replace(label=re.sub(rf"\s*[(\[]\s*{re.escape(unit)}\s*[)\]]", "", header.label))
        meanings.append(Meaning(_name(header, kind, gauge), gauge, kind, unit))
    return _distinct(meanings, headers)


def _kinds(headers: Sequence[Header]) -> list[str | None]:
    """The columns' kinds. Among the gauges A, B and H, or Mill, Ford and High Level, no name is a quantity."""
    n_unknown = sum(header.kind is None and not is_generic(header.label) for header in headers)
    doubtful = [
        h.kind is not None and h.unit is None and (not kind_named(h.label) or not h.is_qualified) for h in headers
    ]
    outnumbered = (
        n_unknown >= 2
        and n_unknown > sum(doubtful)
        and all(doubt or h.kind not in (DISCHARGE, STAGE) for h, doubt in zip(headers, doubtful, strict=True))
    )
    lettered = all(len(h.label) == 1 for h in headers)
    kinds = []
    for header, doubt in zip(headers, doubtful, strict=True):
        is_name = doubt and outnumbered and (lettered or (kind_named(header.label) and not header.label.isidentifier()))
        kinds.append(None if is_name else header.kind)
    return kinds


def _name(header: Header, kind: str | None, gauge: str | None) -> str:
    if gauge is None:
        return header.name
    if kind in MAIN_KINDS:
        return kind
    return GENERIC_NAME if kind is None else "_".join(words_of(header.label.replace(gauge, ""))) or GENERIC_NAME


def _distinct(found: list[Meaning], headers: Sequence[Header]) -> list[Meaning]:
    """Give two columns at one gauge two names. The plainest header keeps the plain name."""
    counts = Counter((meaning.name, meaning.gauge) for meaning in found)
    taken: set[tuple[str, str | None]] = set()
    for i in sorted(range(len(found)), key=lambda i: bool(headers[i].rest)):
        name, gauge = found[i].name, found[i].gauge
        if counts[name, gauge] > 1 and headers[i].rest and not is_generic(headers[i].label):
            name = headers[i].slug
        numbered = (name if n == 1 else f"{name}_{n}" for n in range(1, len(found) + 2))
        name = next(candidate for candidate in numbered if (candidate, gauge) not in taken)
        taken.add((name, gauge))
        found[i] = found[i]._replace(name=name)
    return found
