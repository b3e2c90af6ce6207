"""What the columns beside the time are for: values, ids, parameters, units, facts about gauges, or flags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hydroqr._core.messages import listing, warn
from hydroqr._core.types import Ints
from hydroqr._io.cell_texts import is_whole
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import MAIN_KINDS, is_flag, is_generic, kind_of, words_of
from hydroqr._io.tables.companions import companions
from hydroqr._io.tables.headers import read_header
from hydroqr._io.tables.layout.preamble import IDENTIFIER, STATION
from hydroqr._io.tables.numerals import is_number, with_unit
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.tables.time_parts import names_hours
from hydroqr._units.spelling import DEPTH_RATE, FLOW, dimensions, field_unit

_PLACE = rf"(usgs |nwis |nwm |monitoring |hydro )?({STATION}|feature|reach|basin|catchment)"
_ID = re.compile(
    rf"({_PLACE}|pegel) ?{IDENTIFIER}|{IDENTIFIER} (de |la |de la )?{STATION}( hydro)?|comid|staid|(?!ga){_PLACE}|id"
)
# A column that is headed "gauge" may be its stage.
_GAUGE = re.compile(r"gau?ge")
_PARAMETER = re.compile(
    r"param\w*( param.*)?|(param\w*|parm|variable|var|grandeur|quantity)( (code|cd|name|id|hydro))?"
    r"|(sensor|data|measurement) type( (code|name|description))?|grootheid \w+"
)
_UNIT = re.compile(
    r"(.+ )?(\w*units?|uom|\w*einheit|unite|unidad|eenheid)( ?(of measure(ment)?|name|code|cd|symbol|abbreviation))?"
    r"|units? .+"
)
_FACTS = {
    "station_name": rf"({_PLACE}|pegel|river) ?(name|nm)|name|(nom|libelle) {STATION}",
    "lat": rf"(dec |{STATION} )?lat(itude)?( va| outlet)?",
    "lon": rf"(dec |{STATION} )?(lon|long|lng|longitude)( va| outlet)?",
    "area": r"((catchment|drainage|basin) )?area( (?!frac|perc)(sq )?\w+)?",
    "elevation": r"elev(ation)?( m| ft)?|alt(itude)?( m| ft)?",
    "x": r"x|easting",
    "y": r"y|northing",
}
# A remark or a method is no flag, though it is no value either.
_FLAG = re.compile(
    r"\b(flags?|qc|qa|qf|qcode|cd|qual\w*|\w*status|statut|grade|symbole?|validity|kwaliteit\w*|calidad)\b"
)
_MOST_FLAG_VALUES = 8
# Fewer repeated stamps than this share of the rows are slips, and no sign of several series in one table.
_FEWEST_REPEATS = 0.2
# A column tells the series apart if it leaves at most this share of the repeats.
_MOST_REPEATS_LEFT = 0.05


@dataclass
class Roles:
    """`units` and `flags` give the columns that speak of each column of `values`."""

    values: list[Column]
    gauge: Column | None = None
    parameter: Column | None = None
    units: dict[Column, Column] = field(default_factory=dict)
    flags: dict[Column, list[Column]] = field(default_factory=dict)
    facts: dict[str, Column] = field(default_factory=dict)


def find_roles(table: Table, columns: Sequence[Column], times: Ints, options: ReadOptions) -> Roles:
    """Give each of `columns` its role. One without any is left out. Roles do not depend on the columns' order."""
    wanted = [column for column in columns if column.title in options.variables.values()]
    free = [c for c in columns if c not in wanted and not isinstance(c.cells, pd.DatetimeIndex) and not _counts_rows(c)]

    def take(pattern: re.Pattern[str], *, numbers_too: bool = False) -> Column | None:
        for column in sorted(_named(pattern, free), key=_telling, reverse=True):
            if column.sample and (numbers_too or _holds_labels(column)):
                free.remove(column)
                return column
        return None

    roles = Roles([])
    stated = table.find(options.gauge) if options.gauge else None
    if stated and _is_numeric(stated) and not all(map(is_whole, stated.sample)) and not _named(_ID, [stated]):
        warn(
            f"{table.source}: gauge={options.gauge!r} takes the numbers in that column for ids. If they are readings, "
            f"keep them with variables={options.gauge!r} instead."
        )
    ids = [stated] if stated else []
    while column := take(_ID, numbers_too=True) or take(_GAUGE):
        ids.append(column)
    free = [column for column in free if column is not stated]
    # An id that differs in every row numbers the readings; of a site and its stations, the finer one is the gauge.
    ids = [c for c in ids if c is stated or len(c.factors[1]) <= max(len(times) // 2, 1)]
    roles.gauge = stated or max(ids, key=lambda column: (len(column.factors[1]), _is_coded(column)), default=None)
    if parameter := take(_PARAMETER, numbers_too=True):
        roles.parameter = parameter.in_one_spelling()
    units = sorted(filter(_holds_units, free), key=_telling, reverse=True)
    free = [column for column in free if column not in units]

    worded = (c for c in ids if c is not roles.gauge and not _is_coded(c) and not _is_numeric(c))
    names = take(re.compile(_FACTS["station_name"])) or next(worded, None)
    roles.gauge = roles.gauge or names
    if names is not None and names is not roles.gauge:
        roles.facts["station_name"] = names
    _find_keys(roles, free, table, times)
    n_gauges = len(roles.gauge.factors[1]) if roles.gauge else 1
    for name, pattern in _FACTS.items():
        for column in _named(re.compile(pattern), free)[:1]:
            if len(column.factors[1]) <= n_gauges < len(times) and len(free) > 1:
                roles.facts[name] = column
                free.remove(column)

    if len(wanted) >= len(options.variables) > 0:
        roles.values = wanted
    else:
        roles.values = sorted([*wanted, *_values(free, table, roles, bool(units))], key=lambda column: column.position)
    if not roles.values:
        raise ValueError(
            f"{table.source} is empty of readings: none of the columns {listing((c.title for c in table.columns), 20)} "
            "holds values. If one does, name it with variables=."
        )
    roles.units = {column: own[0] for column, own in companions(roles.values, units).items() if own}
    unused = sorted({*free} - {*roles.values}, key=lambda column: column.position)
    flags = [c for c in unused if c.sample and (_FLAG.search(" ".join(words_of(c.header))) or not table.has_header)]
    roles.flags = companions(roles.values, flags)
    return roles


def names_gauges(header: str) -> bool:
    words = " ".join(words_of(header))
    return bool(_ID.fullmatch(words) or _GAUGE.fullmatch(words))


def names_units(header: str) -> bool:
    is_other = re.search(r"(?i)hydrologic|admin|\bid\b|_id$", header)
    return _UNIT.fullmatch(" ".join(words_of(header))) is not None and not is_other


def fact_named(header: str) -> str | None:
    """The fact about a gauge that a header names."""
    words = " ".join(words_of(header))
    return next((name for name, pattern in _FACTS.items() if re.fullmatch(pattern, words)), None)


def gauge_column(columns: Sequence[Column]) -> Column | None:
    """The column of ids in a table without times: a code comes before a name."""
    found = [column for column in columns if names_gauges(column.header) and _holds_labels(column)]
    return max(found, key=lambda column: (column.header.lower() == "gauge", _is_coded(column)), default=None)


def _is_coded(column: Column) -> bool:
    return re.search(rf"\b{IDENTIFIER}\b|\w+(id|nummer)$", " ".join(words_of(column.header))) is not None


def _telling(column: Column) -> tuple[float, str]:
    """Of two columns for one role, the one whose cells can be understood comes first."""
    return column.share(lambda text: bool(field_unit(text) or read_header(text).kind)), column.header.lower()


def _holds_units(column: Column) -> bool:
    if not column.is_text or not column.sample or _is_numeric(column):
        return False
    if names_units(column.header):
        return True
    # "1000 cfs" is a unit, but a column of different such cells is amounts.
    if sum(with_unit(text) is not None for text in column.sample) > 1:
        return False
    # Under any other header only a rate will do, since "m" or "in" may be a flag.
    return all(dimensions(text) in (FLOW, DEPTH_RATE) for text in column.sample) and not is_flag(column.header)


def _named(pattern: re.Pattern[str], columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if pattern.fullmatch(" ".join(words_of(column.header)))]


def _holds_labels(column: Column) -> bool:
    return not _is_numeric(column) or all(map(is_whole, filter(is_number, column.sample)))


def _is_numeric(column: Column) -> bool:
    return column.share(is_number) >= 0.5


def _counts_rows(column: Column) -> bool:
    is_nameless = re.fullmatch(
        r"|unnamed \d+|index|row|record|rec|ordinate|seq|nr|no|n|fid|objectid", " ".join(words_of(column.header))
    )
    if not is_nameless or not column.holds_whole_numbers or (not column.header and column.position > 1):
        return False
    return len(column.factors[1]) == len(column.cells) > 1 and _steps_by_one(column)


def _steps_by_one(column: Column) -> bool:
    numbers = np.sort(pd.to_numeric(pd.Series(column.factors[1]), errors="coerce").to_numpy(np.float64))
    return bool(np.median(np.diff(numbers)) == 1)


def _find_keys(roles: Roles, free: list[Column], table: Table, times: Ints) -> None:
    """Where stamps recur, find the column that tells their rows apart, whatever it is called."""
    leads_without_a_header = not table.has_header and len(free) > 1 and free[0].position == 1
    if roles.gauge is None and leads_without_a_header and len(free[0].factors[1]) == 1 and _holds_labels(free[0]):
        roles.gauge = free.pop(0)
    keys = {role: c.factors[0] for role in ("gauge", "parameter") if (c := getattr(roles, role))}
    if len(keys) == 2 or (not keys and (np.diff(times) > 0).all()):
        return
    rows = pd.DataFrame({"time": times, **keys})
    repeats = rows.duplicated().sum()
    if repeats < _FEWEST_REPEATS * len(rows):
        return
    most = rows.value_counts().max()
    for column in sorted(free, key=lambda column: -_telling(column)[0]) if len(free) > 1 else []:
        is_flag_column = is_flag(column.header) and words_of(column.header) != ["code"]
        is_measured = read_header(column.header).kind or names_hours(column.header) or not _holds_labels(column)
        if is_measured or is_flag_column or len(column.factors[1]) > 3 * most:
            continue
        if rows.assign(key=column.factors[0]).duplicated().sum() <= _MOST_REPEATS_LEFT * repeats:
            are_quantities = all(kind_of(text, None) for text in column.sample)
            role = "parameter" if roles.gauge or (are_quantities and not roles.parameter) else "gauge"
            setattr(roles, role, column)
            free.remove(column)
            return


def _values(free: Sequence[Column], table: Table, roles: Roles, has_units: bool) -> list[Column]:
    values = [column for column in free if _holds_values(column)]
    if not table.has_header:
        measured = [column for column in values if not _holds_few_codes(column)]
        return measured or values[:1]
    values = [column for column in values if column.header] or values
    headers = [read_header(column.header) for column in values]
    generic = [column for column, header in zip(values, headers, strict=True) if is_generic(header.label)]
    if generic and (roles.parameter or has_units):
        return generic
    # A gauge or a quantity that was silent throughout keeps its column.
    are_gauges = not generic and roles.gauge is None and not any(header.kind for header in headers)
    silent = [c for c in free if c.header and not c.sample and not is_flag(c.header) and c not in values]
    if values:
        values += [column for column in silent if are_gauges or read_header(column.header).kind in MAIN_KINDS]
    return values


def _holds_few_codes(column: Column) -> bool:
    return len(column.factors[1]) <= _MOST_FLAG_VALUES and all(map(is_whole, filter(is_number, column.factors[1])))


def _holds_values(column: Column) -> bool:
    header = read_header(column.header)
    is_measured = header.kind in MAIN_KINDS and dimensions(header.unit) is not None
    has_numbers = any(map(is_number, column.sample))
    if is_flag(column.header) or re.search(r"(^|_)id$|_qn$|^QN", column.header):
        # "Estimated flow (cfs)" and "Grade Creek" are no flags.
        return (is_measured and has_numbers) or not _holds_labels(column)
    is_named = header.kind is not None or is_generic(header.label)
    is_plain = is_generic(header.label) or (header.kind in MAIN_KINDS and header.is_qualified)
    # A gauge that was frozen throughout keeps its column too.
    return is_measured or _is_numeric(column) or (is_named and has_numbers) or (is_plain and column.holds_digits)
