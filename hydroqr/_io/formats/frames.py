"""pandas objects as tables."""

from typing import Any

import numpy as np
import pandas as pd

from hydroqr._core.messages import counted
from hydroqr._io.cell_texts import cell_text, plain_text
from hydroqr._io.quantities import GENERIC_NAME
from hydroqr._io.tables.table import Column, Table


def frame_table(obj: pd.DataFrame | pd.Series, source: str) -> Table:
    """The columns of a DataFrame or Series, after the levels of its index."""
    frame = obj.to_frame(GENERIC_NAME if obj.name is None else obj.name) if isinstance(obj, pd.Series) else obj
    if frame.empty:
        size = f"{counted(len(frame), 'row')} and {counted(frame.shape[1], 'column')}"
        raise ValueError(f"{source} is empty: it has {size}.")
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    # An unnamed index of numbers only counts the rows.
    named = [(level.name, level) for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    named += [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    columns = [Column(_header(name, values), i + 1, _cells(values)) for i, (name, values) in enumerate(named)]
    unit = obj.attrs.get("units")
    preamble = [["units", unit]] if isinstance(unit, str) else []
    return Table(source, "gauge", columns, np.arange(len(frame)), preamble, format=type(obj).__name__)


def _header(name: Any, values: pd.Series | pd.Index) -> str:
    header = plain_text(" ".join(map(cell_text, name if isinstance(name, tuple) else [name])))
    # A pint-pandas column carries its unit in its type.
    return f"{header} [{values.dtype.units:D}]" if hasattr(values.dtype, "units") else header


def _cells(values: pd.Series | pd.Index) -> Any:
    if hasattr(values.dtype, "units"):
        return np.asarray(values.array.quantity.magnitude, np.float64)
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if values.dtype.kind == "f":
        return values.to_numpy(np.float64, na_value=np.nan)
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # Cells that are lists, as qualifiers can be.
        codes, distinct = pd.factorize(values.map(str))
    return np.array([cell_text(cell) for cell in distinct], object)[codes]
