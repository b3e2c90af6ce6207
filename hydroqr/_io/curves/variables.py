"""Which variables the result has, under which names and in which units."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, starmap

import numpy as np

from hydroqr._core.messages import listing
from hydroqr._io.archives.archive import ARCHIVE_DIMS, RawArchive
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import DISCHARGE, GENERIC_NAME, MAIN_KINDS, OTHER, STAGE, kind_of
from hydroqr._io.records import RawRecord
from hydroqr._units.conversion import cf_spelling, conversion
from hydroqr._units.spelling import field_unit

_NO_UNIT = ("", "none", "unknown", "n/a", "na", "?", "-", "--", "---")
_RESERVED = ("gauge", "day", "hour", *ARCHIVE_DIMS)


def settle_variables(records: list[RawRecord], options: ReadOptions) -> dict[str, list[RawRecord]]:
    """The chosen records by variable, each with a known unit or none."""
    readings = [record for record in records if not isinstance(record, RawArchive)]
    _share_names(readings)
    observed = {record.name for record in readings}
    for record in records:
        if isinstance(record, RawArchive) and record.name in observed:
            record.name, record.header = f"{record.name}_forecast", f"{record.header}_forecast"
    variables: dict[str, list[RawRecord]] = defaultdict(list)
    for record in _chosen(records, options.variables):
        variables[record.name].append(record)

    declared = units_by_variable(options.units, variables, "units")
    main = main_variable(variables)
    for name, alike in variables.items():
        _settle_units(
            alike, declared.get(name), strict=alike[0].kind in MAIN_KINDS or (name == main and alike[0].kind != OTHER)
        )

    def final_name(name: str) -> str:
        kind = variables[name][0].kind
        if name == GENERIC_NAME and kind in MAIN_KINDS and kind not in variables and name not in options.variables:
            return str(kind)
        return f"{name}_value" if name in _RESERVED else name

    return {final_name(name): [replace(r, name=final_name(name)) for r in alike] for name, alike in variables.items()}


def main_variable(variables: Mapping[str, Sequence[RawRecord]]) -> str:
    """The discharge, or failing that the stage, or the first variable that could be either."""
    rank = {DISCHARGE: 0, STAGE: 1, None: 2, OTHER: 4}
    return min(
        variables, key=lambda name: (isinstance(variables[name][0], RawArchive), rank.get(variables[name][0].kind, 3))
    )


def by_variable(
    given: str | Mapping[str, str] | None,
    default: Sequence[str],
    variables: Mapping[str, Sequence[RawRecord]],
    option: str,
) -> dict[str, str]:
    """An option that is one word for the `default` variables, or a mapping from names or headers, by variable."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(default, given)
    names = {alike[0].header: name for name, alike in variables.items()} | {name: name for name in variables}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{option}= names {listing(unknown)}, but the variables are {listing(variables, 20)}.")
    return {names[name]: choice for name, choice in given.items()}


def units_by_variable(
    given: str | Mapping[str, str] | None, variables: Mapping[str, Sequence[RawRecord]], option: str
) -> dict[str, str]:
    """One unit alone is that of the main variable."""
    units = by_variable(given, [main_variable(variables)], variables, option)
    try:
        return {name: cf_spelling(str(unit)) for name, unit in units.items()}
    except ValueError as error:
        raise ValueError(f"{option}= holds an {error}") from None


def _chosen(records: list[RawRecord], wanted: Mapping[str, str]) -> list[RawRecord]:
    if not wanted:
        return records
    chosen = []
    for new, old in wanted.items():
        found = [r for r in records if r.header == old] or [r for r in records if r.name == old]
        if not found:
            present = dict.fromkeys(text for record in records for text in (record.name, record.header))
            raise ValueError(
                f"{records[0].source} has no variable {old!r}. In variables=, choose from {listing(present, 20)}."
            )
        for record in found:
            kind = kind_of(new, record.attrs.get("units")) or record.kind
            chosen.append(record if new == old else replace(record, name=new, kind=kind))
    return chosen


def _share_names(records: Sequence[RawRecord]) -> None:
    """Where each source has its own name for its one discharge (or stage, or rain), use the plain one for all."""
    for kind in MAIN_KINDS:
        alike = [record for record in records if record.kind == kind]
        named = {(record.source, record.name) for record in alike}
        is_one_each = len(named) == len({source for source, _ in named})
        if is_one_each and len({name for _, name in named}) > 1 and not any(starmap(_coexist, combinations(alike, 2))):
            for record in alike:
                record.name = kind


def _coexist(one: RawRecord, other: RawRecord) -> bool:
    """Whether two names are at one gauge at one time, as observed and simulated flow are."""
    if one.name == other.name or not {*one.gauges} & {*other.gauges} - {""}:
        return False
    return one.times.min() < other.times.max() and other.times.min() < one.times.max()


def _settle_units(records: Sequence[RawRecord], declared: str | None, strict: bool) -> None:
    declared_is_used = False
    for record in records:
        record.attrs = dict(record.attrs)
        text = str(record.attrs.pop("units", None)).strip()
        unit = None if text.lower() in _NO_UNIT else "1" if text == "1" else field_unit(text)
        is_unknown = unit is None and text.lower() not in _NO_UNIT
        if unit is None and declared is not None:
            unit, declared_is_used = declared, True
        elif is_unknown:
            unit = _unusual_unit(record, text) if strict else text
        if unit is not None:
            record.attrs["units"] = unit
            record.kind = record.kind or kind_of(record.name, unit)

    first = records[0]
    stated = [record for record in records if "units" in record.attrs]
    if 0 < len(stated) < len(records):
        bare = next(record for record in records if "units" not in record.attrs)
        raise ValueError(
            f"{bare.source} gives no unit for {bare.header!r}, while {stated[0].source} gives "
            f"{stated[0].attrs['units']!r} for {stated[0].header!r}. State the missing unit with units=."
        )
    if declared is not None and not declared_is_used and not _same_unit(first.attrs["units"], declared):
        raise ValueError(
            f"{first.source} gives {first.header!r} in {first.attrs['units']!r}, but units= says {declared!r}. To "
            "convert, pass to_units= instead. If the source is wrong, set the units attribute after opening it."
        )


def _unusual_unit(record: RawRecord, text: str) -> str:
    """A unit from outside hydrology; pint reads many a stray abbreviation as one, so a flow must be like a flow."""
    try:
        unit = cf_spelling(text)
        if record.kind not in MAIN_KINDS or any(_convertible(unit, usual) for usual in ("m3 s-1", "m s-1", "m")):
            return unit
    except ValueError:
        pass
    hint = " (ML is megalitres)" if text.lower().startswith("ml") else ""
    raise ValueError(
        f"{record.source}: {record.header!r} has the unknown unit {text!r}. State its unit with units=, as in "
        f"units={{{record.name!r}: 'm3/s'}}{hint}, or give '1' for none."
    )


def _convertible(unit: str, other: str) -> bool:
    try:
        conversion(unit, other)
    except ValueError:
        return False
    return True


def _same_unit(unit: str, other: str) -> bool:
    return _convertible(unit, other) and np.allclose(conversion(unit, other), (1, 0), rtol=0, atol=1e-9)
