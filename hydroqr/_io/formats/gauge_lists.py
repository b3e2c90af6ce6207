"""Tables with a row for each gauge: a network's list of stations, or the attributes of CAMELS and Caravan."""

import re

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._io.formats.lookup_tables import LookupTable, lookup_table_in
from hydroqr._io.quantities import is_generic, words_of
from hydroqr._io.records import Contents
from hydroqr._io.tables.column_roles import fact_named, names_gauges
from hydroqr._io.tables.gauge_facts import gauge_coords, unit_in_header
from hydroqr._io.tables.numerals import is_blank
from hydroqr._io.tables.table import MOSTLY, Column
from hydroqr._io.time.stamps import is_date

_HEAD_LETTERS, _HEAD_LINES = 2**15, 5
_TIME = re.compile(r"(date ?)?time( ?stamp)?|date|datum|year|yr|yyyy|jahr|annee|ano|epoch")
# The dates of a list are those of a gauge's life, and not of a reading.
_OF_A_LIFE = re.compile(r"start|end|open|clos|first|last|from|since|commenc|ceas|establ|install|begin|updat|\bto\b")


def read_gauge_list(text: str, source: str) -> Contents | None:
    """None for text that may be a table of readings."""
    head = text if len(text) < _HEAD_LETTERS else text[: text.rfind("\n", 0, _HEAD_LETTERS) + 1]
    lines = [line for line in head.split("\n") if line.strip() and line[0] != "#"][:_HEAD_LINES]
    if not any(names_gauges(cell) for line in lines for cell in re.split(r"[,;|\t]", line) + line.split()[:1]):
        return None
    # The head alone rules out a long table of readings, at little cost.
    for part in dict.fromkeys([head, text]):
        try:
            table = lookup_table_in(part, source)
        except ValueError:
            return None
        if not _is_a_list(table):
            return None
    assert table.gauges is not None
    # Of two columns for one fact, such as CAMELS-US's two areas, the first is the agency's own.
    facts = {name: column for column in table.columns[::-1] if (name := fact_named(column.header))}
    if not facts:
        if not any(column.holds_digits for column in table.columns):
            return None
        warn(f"{source} has a row for each gauge, but no readings, name, place or area, and is passed over.")
    listed: dict[str, dict[str, xr.Variable]] = {gauge: {} for gauge in table.gauges if facts}
    for name, column in facts.items():
        # CAMELS and Caravan give their areas in km2 without saying so.
        is_camels = name == "area" and table.table.find("gauge_id") is not None
        unit = unit_in_header(column.header) or "km2" * is_camels
        for gauge, cell in zip(table.gauges, table.texts(column), strict=True):
            listed[gauge] |= {} if is_blank(cell) else gauge_coords({name: f"{cell} {unit}".strip()})
    return Contents([], listed=listed, source=source)


def _is_a_list(table: LookupTable) -> bool:
    ids = table.gauges
    if ids is None or np.unique(ids).size < len(ids) or any(map(_is_of_a_reading, table.columns)):
        return False
    return not any(column.header and is_generic(column.header) for column in table.columns)


def _is_of_a_reading(column: Column) -> bool:
    words = " ".join(words_of(column.header))
    return bool(_TIME.fullmatch(words)) or (column.share(is_date) >= MOSTLY and not _OF_A_LIFE.search(words))
