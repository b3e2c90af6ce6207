"""Read each gauge's warning levels from a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing, warn
from hydroqr._engine.warning.briefing import names_of
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._engine.warning.user_tables import read_rows
from hydroqr._units.conversion import magnitude_in

_ADVICE = "Give a UTF-8 CSV file with a header such as gauge,alert,flood,units and a row for each gauge."


@dataclass(frozen=True)
class WarningLevels:
    source: str
    names: list[str]
    amounts: dict[str, list[str]]
    """By gauge, as text with any unit; empty where the gauge lacks that warning level."""

    @classmethod
    def read(cls, source: Any) -> "WarningLevels":
        path = Path(source)
        header, *rows = read_rows(path, "warning levels", _ADVICE)
        kinds = [name.lower() for name in header]
        columns = [place for place, kind in enumerate(kinds) if kind not in ("gauge", "unit", "units")]
        if "gauge" not in kinds or not columns or "" in kinds or len(set(kinds)) < len(kinds):
            raise ValueError(f"{path} needs a column 'gauge' and one named column for each warning level. {_ADVICE}")
        amounts: dict[str, list[str]] = {}
        for row in rows:
            if len(row) > len(header):
                raise ValueError(f"{path}: the row of {row[0]!r} is longer than the header. Write 1500.5 for 1,500.5.")
            cells = dict(zip(kinds, row + [""] * len(header), strict=False))
            gauge, units = cells["gauge"].removeprefix("'"), cells.get("units") or cells.get("unit") or ""
            if gauge in amounts:
                raise ValueError(f"{path} has two rows for the gauge {gauge!r}. Keep one.")
            amounts[gauge] = [_with_units(cells[kinds[place]], units) for place in columns]
        return cls(str(path), [header[place] for place in columns], amounts)

    @classmethod
    def from_mapping(cls, levels: Mapping[str, Mapping[str, object]], source: str) -> "WarningLevels":
        names = list(dict.fromkeys(name for own in levels.values() for name in own))
        return cls(source, names, {gauge: [str(own.get(name, "")) for name in names] for gauge, own in levels.items()})

    def of(self, observed: xr.Dataset, like: xr.Dataset | str) -> xr.DataArray:
        """Over the data's gauges, with NaN where one lacks a warning level.

        ``like`` is the model, its forecast or the name of the variable to forecast, and settles the units.
        """
        gauges = names_of(observed)
        if isinstance(like, str):
            units = observed[like].attrs.get("units")
        else:
            response = like.attrs["response"]
            units = like[response].attrs.get("units") if response in like else like.attrs.get("response_units")
        unknown = sorted(self.amounts.keys() - set(gauges))
        if len(unknown) == len(self.amounts):
            raise ValueError(
                f"{self.source} names none of the gauges {listing(gauges)}, but {listing(unknown)}. "
                "Use the ids of the data, with any leading zeros."
            )
        if unknown:
            warn(f"{self.source} names gauges that are not in the data: {listing(unknown)}.")
        values = np.full((len(gauges), len(self.names)), np.nan)
        for row, gauge in enumerate(gauges):
            for column, text in enumerate(self.amounts.get(gauge, [])):
                try:
                    values[row, column] = magnitude_in(text, units) if text else np.nan
                except ValueError as error:
                    raise ValueError(
                        f"{self.source}, warning level {self.names[column]!r} of {gauge!r}: {error}"
                    ) from None
        return xr.DataArray(
            values, {"gauge": gauges, WARNING_LEVEL: self.names}, attrs={"units": units} if units else {}
        )


def _with_units(cell: str, units: str) -> str:
    """A cell's own unit comes before its row's."""
    try:
        float(cell)
    except ValueError:
        return cell
    return f"{cell} {units}".strip()
