"""CAMELS and Caravan. A file is one catchment: its id is in its name, and its units in the data set's paper."""

import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hydroqr._io.formats.points import by_labels, column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.quantities import words_of
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.time.cadence import is_daily

_DEPTH = "depth over the step"
# A column's variable and unit. Other columns keep their own names.
_COLUMNS: dict[str, tuple[str | None, str | None]] = {
    **dict.fromkeys(["discharge_vol", "discharge_vol_obs"], ("discharge", "m3/s")),
    **dict.fromkeys(["discharge_spec", "discharge_spec_obs"], ("specific_discharge", _DEPTH)),
    "streamflow": ("discharge", _DEPTH),
    **dict.fromkeys(["precipitation", "precipitation_mean", "total_precipitation_sum"], ("rain", _DEPTH)),
    **dict.fromkeys(["temperature", "temperature_mean", "temperature_2m_mean"], ("temperature", "degC")),
}
_UNITS = [(r"precipitation_(?!unc)|peti?\b|pet_|potential_evaporation_sum", _DEPTH), (r"(\w+_)?temperature_", "degC")]
_US_FLOW = re.compile(r"\s*\d{8,15} +\d{4} +\d\d? +\d\d? +-?[\d.]+ +[AMP]")
_US_FORCING = re.compile(r"(?i)\s*([\d.]+)\s+[-\d.]+\s+([\d.]+)\s+(?:Year\s+Mnth\s+Day\s+Hr\s+)?(dayl\(s\).*)\n")


def _is_table(table: Table) -> bool:
    labels = {_label(column) for column in table.columns}
    has_flows = {"discharge_vol", "discharge_spec"} <= {label.removesuffix("_obs") for label in labels}
    return "date" in labels and (has_flows or {"streamflow", "total_precipitation_sum"} <= labels)


def _label(column: Column) -> str:
    """CAMELS-CH has units in its headers."""
    return "_".join(words_of(column.header.partition("(")[0]))


def _read_table(table: Table, source: SourceFile) -> Iterator[Series]:
    options, date = source.options, table.require("date")
    times = table_times(table, options, date)
    depth = "mm/d" if is_daily(np.unique(times.seconds)) else "mm/h"
    ids = table.find(options.gauge or "") or table.named("gaugeid")
    in_name = re.search(r"(?:timeseries|based)_([A-Za-z]*\d+)", source.label)
    whole_gauge = options.gauge or (in_name[1] if in_name else source.label if source.label != "gauge" else "")
    columns = [
        c
        for c in table.columns
        if c is not date and c is not ids and c.header and c.share(is_number) >= 0.5 * bool(c.sample)
    ]
    # The columns with a plain name come first, so that options such as to_units= mean those.
    for column in sorted(columns, key=lambda c: _COLUMNS.get(_label(c), ("",))[0] not in ("discharge", "rain")):
        usual = next((unit for pattern, unit in _UNITS if re.match(pattern, column.header)), None)
        label, _, own = column.header.removesuffix(")").partition("(")
        name, unit = _COLUMNS.get(label, (label, usual))
        unit = own or (depth if unit == _DEPTH else unit)
        whole = column_points(table, times, column, [], options.with_decimal("."))
        for (gauge,), points in by_labels(table, whole, ids):
            yield Series(gauge or whole_gauge, label, unit, points, name=name)


def _us_table(text: str, names: list[str], source: SourceFile) -> Table:
    frame = pd.read_csv(io.StringIO(text), sep=r"\s+", header=None, dtype=object)
    if frame.shape[1] != len(names) or frame.isna().any(axis=None):
        raise ValueError(f"a line has other than {len(names)} cells")
    columns = [Column(name, i + 1, frame[i].to_numpy()) for i, name in enumerate(names)]
    return Table(source.name, source.label, columns, np.arange(1, len(frame) + 1))


def _read_us_flow(text: str, source: SourceFile) -> Iterator[Series]:
    table = _us_table(text, ["id", "year", "month", "day", "discharge", "flag"], source)
    times = table_times(table, source.options, *table.columns[1:4])
    whole = column_points(table, times, table.columns[4], table.columns[5:], source.options)
    for (gauge,), points in by_labels(table, whole, table.columns[0]):
        yield Series(gauge, "discharge", "ft3/s", points, missing=[-999], bad_flags=["M"])


def _read_us_forcing(text: str, source: SourceFile) -> Iterator[Series]:
    heading = _US_FORCING.match(text)
    assert heading is not None
    table = _us_table(text[heading.end() :], ["year", "month", "day", "noon", *heading[3].split()], source)
    times = table_times(table, source.options, *table.columns[:3])
    facts = {"area": f"{float(heading[2]) / 1e6:.3f} km2"}
    for column in table.columns[4:]:
        name, _, unit = column.header.rstrip(")").partition("(")
        points = column_points(table, times, column, [], source.options)
        yield Series(source.label.partition("_")[0], name, "degC" if unit == "C" else unit, points, facts=facts)


TABLE = Format("a CAMELS or Caravan table", _is_table, _read_table)
US_FLOW = Format("CAMELS-US streamflow", _US_FLOW.match, _read_us_flow)
US_FORCING = Format("CAMELS-US forcing", _US_FORCING.match, _read_us_forcing)
