"""What the columns beside the time are for: values, ids, parameters, units, facts about gauges, or flags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hydroqr._core.types import Ints
from hydroqr._io.headers import read_header
from hydroqr._io.messages import listing
from hydroqr._io.numerals import is_number
from hydroqr._io.options import Options
from hydroqr._io.preamble import IDENTIFIER, STATION
from hydroqr._io.quantities import MAIN_KINDS, is_flag, is_generic, kind_of, words_of
from hydroqr._io.table import Column, Table
from hydroqr._io.unit_text import dimensions

_PLACE = rf"(usgs |nwis |monitoring |hydro )?({STATION}|feature|reach|basin|catchment)"
_ID = re.compile(
    rf"({_PLACE}|pegel) ?{IDENTIFIER}|{IDENTIFIER} (de |la |de la )?{STATION}( hydro)?|comid|staid|stations? id"
)
_WEAK_ID = re.compile(rf"{_PLACE}|id|id id")
_PARAMETER = re.compile(r"(param\w*|parm|variable|var|grandeur|quantity)( (code|cd|name|id|param\w*|hydro))?")
_UNIT = re.compile(r"(units?|uom|einheit|unite|unidad|eenheid)( (of measure|name|code|symbol))?")
_FACTS = {
    "station_name": rf"({_PLACE}|pegel|river) ?(name|nm)|name|(nom|libelle) {STATION}",
    "lat": r"(dec )?lat(itude)?( va)?",
    "lon": r"(dec )?(lon|long|lng|longitude)( va)?",
    "area": r"((catchment|drainage|basin) )?area( \w+)?",
    "elevation": r"elev(ation)?( m| ft)?|alt(itude)?( m| ft)?",
    "x": r"x|easting",
    "y": r"y|northing",
}
_MOST_FLAG_VALUES = 8


@dataclass
class Roles:
    values: list[Column]
    gauge: Column | None = None
    parameter: Column | None = None
    unit: Column | None = None
    facts: dict[str, Column] = field(default_factory=dict)


def find_roles(table: Table, columns: Sequence[Column], times: Ints, options: Options) -> Roles:
    """Give each of `columns` its role. One without any, such as a flag, is left out."""
    wanted = [column for column in columns if column.title in options.variables.values()]
    free = [c for c in columns if c not in wanted and not isinstance(c.cells, pd.DatetimeIndex) and not _counts_rows(c)]

    def take(pattern: re.Pattern[str], *, numbers_too: bool = False) -> Column | None:
        for column in free:
            if pattern.fullmatch(" ".join(words_of(column.header))) and column.sample:
                if numbers_too or column.holds_whole_numbers or not _is_numeric(column):
                    free.remove(column)
                    return column
        return None

    roles = Roles([])
    stated = table.find(options.gauge) if options.gauge else None
    ids = [stated] if stated else []
    while column := take(_ID, numbers_too=True) or take(_WEAK_ID):
        ids.append(column)
    free = [column for column in free if column is not stated]
    # An id that differs in every row numbers the readings; of a site and its stations, the finer one is the gauge.
    ids = [c for c in ids if c is stated or len(c.factors[1]) <= max(len(times) // 2, 1)]
    roles.gauge = stated or max(ids, key=lambda column: len(column.factors[1]), default=None)
    roles.parameter, roles.unit = take(_PARAMETER, numbers_too=True), take(_UNIT)

    names = take(re.compile(_FACTS["station_name"]))
    roles.gauge = roles.gauge or names
    if names is not None and names is not roles.gauge:
        roles.facts["station_name"] = names
    _find_keys(roles, free, table, times)
    for name, pattern in _FACTS.items():
        for column in [
            c for c in free if re.fullmatch(pattern, " ".join(words_of(c.header))) and name not in roles.facts
        ]:
            if (
                len(column.factors[1]) <= (len(roles.gauge.factors[1]) if roles.gauge else 1) < len(times)
                and len(free) > 1
            ):
                roles.facts[name] = column
                free.remove(column)

    roles.values = (
        wanted
        if len(wanted) >= len(options.variables) > 0
        else sorted([*wanted, *_values(free, table, roles)], key=lambda c: c.position)
    )
    if not roles.values:
        raise ValueError(
            f"{table.source} is empty of readings: none of the columns {listing((c.title for c in table.columns), 20)} "
            "holds values. If one does, name it with variables=."
        )
    return roles


def _is_numeric(column: Column) -> bool:
    return bool(column.sample) and np.mean([is_number(text) for text in column.sample]) >= 0.5


def _counts_rows(column: Column) -> bool:
    is_nameless = re.fullmatch(
        r"|unnamed \d+|index|row|record|rec|nr|no|n|fid|objectid", " ".join(words_of(column.header))
    )
    if not is_nameless or not column.holds_whole_numbers or (not column.header and column.position > 1):
        return False
    return len(column.factors[1]) == len(column.cells) > 1 and _steps_by_one(column)


def _steps_by_one(column: Column) -> bool:
    numbers = np.sort(pd.to_numeric(pd.Series(column.factors[1]), errors="coerce").to_numpy(np.float64))
    return bool(np.median(np.diff(numbers)) == 1)


def _find_keys(roles: Roles, free: list[Column], table: Table, times: Ints) -> None:
    """Where stamps recur, find the column that tells their rows apart, whatever it is called."""
    if roles.gauge is None and not table.has_header and len(free) > 1 and free[0].position == 1:
        if len(free[0].factors[1]) == 1 and (free[0].holds_whole_numbers or not _is_numeric(free[0])):
            roles.gauge = free.pop(0)
    keys = {role: c.factors[0] for role in ("gauge", "parameter") if (c := getattr(roles, role))}
    if len(keys) == 2 or (not keys and (np.diff(times) > 0).all()):
        return
    rows = pd.DataFrame({"time": times, **keys})
    repeats = rows.duplicated().sum()
    if repeats < 0.2 * len(rows):
        return
    most = rows.value_counts().max()
    for column in free if len(free) > 1 else []:
        is_label = column.holds_whole_numbers or not _is_numeric(column)
        is_flag_column = is_flag(column.header) and words_of(column.header) != ["code"]
        if not is_label or is_flag_column or read_header(column.header).kind or len(column.factors[1]) > 3 * most:
            continue
        if rows.assign(key=column.factors[0]).duplicated().sum() <= 0.05 * repeats:
            are_quantities = all(kind_of(text, None) for text in column.sample)
            role = "parameter" if roles.gauge or (are_quantities and not roles.parameter) else "gauge"
            setattr(roles, role, column)
            free.remove(column)
            return


def _values(free: Sequence[Column], table: Table, roles: Roles) -> list[Column]:
    def is_value(column: Column) -> bool:
        header = read_header(column.header)
        if is_flag(column.header) or re.search(r"(^|_)id$|_qn$|^QN", column.header):
            is_measured = header.kind in MAIN_KINDS and dimensions(header.unit) and not column.header.endswith("_cd")
            return any(map(is_number, column.sample)) and bool(
                is_measured or (_is_numeric(column) and not column.holds_whole_numbers)
            )
        # A gauge that was frozen or silent throughout keeps its column.
        if header.kind in MAIN_KINDS and header.unit and column.header:
            return True
        return _is_numeric(column) or (
            any(map(is_number, column.sample)) and (header.kind is not None or is_generic(header.label))
        )

    values = [column for column in free if is_value(column)]
    if table.has_header:
        generic = [column for column in values if column.header and is_generic(read_header(column.header).label)]
        named = [column for column in values if column.header] or values
        return generic if generic and (roles.parameter or roles.unit) else named
    measured = [c for c in values if not (c.holds_whole_numbers and len(c.factors[1]) <= _MOST_FLAG_VALUES)]
    return measured or values[:1]
