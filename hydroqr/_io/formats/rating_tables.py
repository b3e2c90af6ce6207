"""Rating tables: plain tables of stage and flow, and the USGS's base and expanded ratings."""

import re
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd

from hydroqr._core.messages import listing
from hydroqr._core.types import Floats, Ints
from hydroqr._io.formats.lookup_tables import LookupTable, read_lookup_table
from hydroqr._io.quantities import DISCHARGE, STAGE
from hydroqr._io.tables.headers import read_header
from hydroqr._io.tables.table import Column
from hydroqr._units.conversion import cf_spelling
from hydroqr._units.spelling import LENGTH, dimensions

_ADVICE = "Give it a header such as 'stage (m),discharge (m3/s)'."
_USGS_COLUMNS = {STAGE: ("INDEP", "ft"), DISCHARGE: ("DEP", "ft3 s-1")}
_LOGARITHMIC_STEPS = 16
"""The straight lines that stand for each logarithmic segment of a USGS rating."""


@dataclass(frozen=True)
class RatingTable:
    """One gauge's rows, in which both stage and flow increase. A unit is None where the table states none."""

    source: str
    gauge: str | None
    stage: Floats
    flow: Floats
    stage_units: str | None
    flow_units: str | None


def read_rating_tables(source: str | PathLike[str] | pd.DataFrame, name: str = "the rating") -> list[RatingTable]:
    """One table for each gauge that the source names, or a single one that names none."""
    table = read_lookup_table(source, name)
    if table.table.named("indep"):
        return [_usgs_rating(table)]
    columns = [_column(table, kind) for kind in (STAGE, DISCHARGE)]
    units = [table.unit(column) for column in columns]
    stage, flow = (table.numbers(column, unit) for column, unit in zip(columns, units, strict=True))
    gauges = np.array(table.gauges) if table.gauges else np.full(len(stage), None)
    return [
        RatingTable(table.source, gauge, *_increasing(table, stage, flow, np.flatnonzero(gauges == gauge)), *units)
        for gauge in dict.fromkeys(gauges.tolist())
    ]


def _column(table: LookupTable, kind: str) -> Column:
    found = [column for column in table.columns if table.kind(column) == kind]
    if not found and kind == STAGE:
        unknown = [column for column in table.columns if table.kind(column) is None]
        found = [column for column in unknown if dimensions(read_header(column.header).unit) == LENGTH]
    # Beside "q", a "q_sigma" or a "flow lower" is not the flow.
    plain = [column for column in found if not read_header(column.header).rest] if len(found) > 1 else found
    if len(plain) != 1:
        titles = listing(column.title for column in found or table.columns)
        what = f"has several columns of {kind}: {titles}" if found else f"has no column of {kind}, only {titles}"
        raise ValueError(f"{table.source} {what}. {_ADVICE}")
    return plain[0]


def _increasing(table: LookupTable, stage: Floats, flow: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """These rows in order. Of those that share a flow, as rounded or dry ones do, one is left."""
    rows = rows[~np.isnan(stage + flow)[rows]]
    rows = rows[np.lexsort((flow[rows], stage[rows]))]
    if (wrong := ~np.isfinite(stage + flow)[rows] | (flow[rows] < 0)).any():
        place = table.table.where(int(rows[wrong.argmax()]))
        raise ValueError(f"{place} has a negative or infinite number for its flow or stage. Correct or remove it.")
    rises, gains = np.diff(stage[rows]), np.diff(flow[rows])
    if (wrong := (gains < 0) | ((rises == 0) & (gains > 0))).any():
        lower, upper = rows[wrong.argmax() :][:2]
        raise ValueError(
            f"{table.table.where(int(upper))} gives the flow {flow[upper]:g} at the stage {stage[upper]:g}, and "
            f"another row {flow[lower]:g} at {stage[lower]:g}. In a rating the flow rises with the stage: correct "
            "the row, keep one rating for each gauge, and fit a curve to any raw gaugings first."
        )
    flows, groups, counts = np.unique(flow[rows], return_inverse=True, return_counts=True)
    if len(flows) < 2:
        raise ValueError(f"{table.source} needs at least two rows with different flows for each gauge. Add the rest.")
    stages = np.bincount(groups, stage[rows]) / counts
    # The river starts to flow at the highest of the dry stages.
    stages[0] = stages[0] if flows[0] else stage[rows[counts[0] - 1]]
    return stages, flows


def _usgs_rating(table: LookupTable) -> RatingTable:
    """An expanded rating's flows already hold its shifts."""
    notes = "\n".join(" ".join(cells) for cells in table.table.preamble)
    if len(stations := set(re.findall(r"STATION AGENCY=.*?\bNUMBER=\W*(\w+)", notes))) > 1:
        raise ValueError(f"{table.source} holds the ratings of several stations. Give a file for each.")
    values, units = [], []
    for kind, (key, usual) in _USGS_COLUMNS.items():
        stated = re.search(rf'RATING_{key}\b.*PARAMETER="?([^"\n]+)', notes)
        header = read_header(stated[1] if stated else "")
        column = table.table.named(key.lower())
        if column is None or (kind == DISCHARGE and stated and header.kind != kind):
            raise ValueError(
                f"{table.source} does not rate discharge against stage. Download the station's expanded "
                "(exsa) or base rating."
            )
        units.append(cf_spelling(header.unit or usual))
        values.append(table.numbers(column, units[-1]))
    stage, flow = _increasing(table, values[0], values[1], np.arange(len(values[0])))
    rating = RatingTable(table.source, next(iter(stations), None), stage, flow, *units)
    if table.table.named("shift") or not re.search(r'(?i)EXPANSION="?log', notes):
        return rating
    offsets, breaks = ([float(x) for x in re.findall(rf"{key}\d=(\S+)", notes)] for key in ("OFFSET", "BREAKPOINT"))
    return _expanded(rating, offsets or [0.0], breaks)


def _expanded(rating: RatingTable, offsets: list[float], breaks: list[float]) -> RatingTable:
    """A base rating is straight between its rows in the logarithms of the flow and of the stage above an offset."""
    stages, flows = [], []
    for row in range(len(rating.flow) - 1):
        stage, flow = rating.stage[row : row + 2], rating.flow[row : row + 2]
        offset = offsets[min(int(np.searchsorted(breaks, stage[0], side="right")), len(offsets) - 1)]
        spaced = np.geomspace if flow[0] > 0 and stage[0] > offset else np.linspace
        stages += list(offset + spaced(stage[0] - offset, stage[1] - offset, _LOGARITHMIC_STEPS, endpoint=False))
        flows += list(spaced(flow[0], flow[1], _LOGARITHMIC_STEPS, endpoint=False))
    return replace(rating, stage=np.append(stages, rating.stage[-1]), flow=np.append(flows, rating.flow[-1]))
