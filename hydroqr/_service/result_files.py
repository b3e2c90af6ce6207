"""Write a result as NetCDF or CSV, a gauge at a time."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._engine.execution.graph import each_case
from hydroqr._io.cf.writing import on_local_clock

NETCDF, CSV = ".nc", ".csv"

# A spreadsheet would run these as formulas, or turn them into numbers, dates or truth values.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d[\d\W]*$", re.IGNORECASE
)


def write(result: xr.Dataset, path: Path) -> None:
    (_write_csv if path.suffix == CSV else _write_netcdf)(result, path)


def as_text(cell: object) -> str:
    """An apostrophe in front keeps a cell text in a spreadsheet."""
    return f"'{cell}" if _NOT_TEXT.match(str(cell)) else str(cell)


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    # Stale gauges leave a forecast mostly empty, which compression takes back.
    packed = {
        name: {"zlib": True, "complevel": 1, "chunksizes": (1, *values.shape[1:])}
        for name, values in result.variables.items()
        if values.dims[:1] == ("gauge",) and values.ndim > 2 and values.dtype.kind == "f" and values.size
    }
    result.to_netcdf(path, engine="netcdf4", encoding=packed)


def _write_csv(result: xr.Dataset, path: Path) -> None:
    result = on_local_clock(result)
    if "gauge" not in result.dims:
        result = result.expand_dims("gauge")
    # Excel takes a file for UTF-8 only if it starts with a mark, which other programs can trip over.
    plain = all(str(text).isascii() for text in (*result["gauge"].values, _units(result)))
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        for number, table in enumerate(_tables(result)):
            table.to_csv(file, header=number == 0, index=False, float_format="%.7g", date_format="%Y-%m-%d %H:%M:%S")


def _units(result: xr.Dataset) -> str:
    return str(result[result.attrs["response"]].attrs.get("units", ""))


def _tables(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """For each gauge, a row for each time that has a forecast, or one row that says why none has."""
    across, heading = ("member", "member{}") if "member" in result.dims else ("quantile", "q{:.10g}")
    values = result[result.attrs["response"]].transpose("gauge", ..., across)
    sizes = {dim: values.sizes[dim] for dim in values.dims[1:-1]}
    columns = [heading.format(label) for label in result[across].values]
    valid, issued = result["time"].variable, result["forecast_reference_time"].variable.compute()
    statuses = result["status"].values
    for number, (forecast,) in enumerate(each_case(values.data)):
        times = {
            "issued": issued.isel(gauge=number, missing_dims="ignore").set_dims(sizes).values.ravel(),
            "time": valid.set_dims(sizes).values.ravel(),
        }
        table = pd.DataFrame(times)
        table["lead_hours"] = (times["time"] - times["issued"]) / np.timedelta64(1, "h")
        table = table.join(pd.DataFrame(forecast.reshape(-1, len(columns)), columns=columns))
        table = table.dropna(subset=columns, how="all").sort_values(["issued", "time"])
        if table.empty:
            table = table.reindex([0])
        table.insert(0, "gauge", as_text(result["gauge"].values[number]))
        notes = {"units": _units(result), "clock": result.attrs.get("clock", ""), "status": statuses[number]}
        yield table.assign(**{name: as_text(text) for name, text in notes.items()})
