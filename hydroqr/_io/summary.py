"""The summary of a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.types import Bools, Floats
from hydroqr._io.archives.summary import ALL_GAUGES, archive_rows, value_statistics
from hydroqr._io.curves.assembly import REPORT_KEY
from hydroqr._io.opening import open_gauges, to_curves
from hydroqr._io.quantities import RAIN, kind_of
from hydroqr._io.time.clocks import NOT_STATED
from hydroqr._units.conversion import conversion
from hydroqr._units.spelling import DEPTH_RATE, dimensions

# Gauges are loaded some at a time, so that a lazy network is summarized in bounded memory.
_VALUES_AT_A_TIME = 2**23


def describe(record: Any) -> pd.DataFrame:
    """Summarize a record: its span, step, gaps, flat runs and zeros, and what was dropped on reading and why.

    Parameters
    ----------
    record : curves, or anything that `open_gauges` or `to_curves` takes without options
        Lazy curves are computed, some gauges at a time.

    Returns
    -------
    pandas.DataFrame
        One row for each gauge and variable. Counts are of steps from ``start`` to ``end``, the first and last steps
        with a value.

        - ``units``, ``start``, ``end``, ``step``, ``min``, ``median``, ``max``
        - ``values``, ``missing``, ``zeros``, ``negatives``
        - ``gaps``, ``longest_gap``: runs of missing steps
        - ``flat_runs``, ``longest_flat``: runs of one value that last a day or more, and the longest of any length
        - ``quantity``, ``clock``, ``total``: the last sums an amount in its own unit, or a rate of rain in mm
        - ``format``, ``readings``, ``source_step``, ``flags``, ``dropped``, ``assumed``: the source's format, how many
          of its readings were used, their usual interval, how many bear each quality flag, what was left out, and what
          the source left unsaid. These are known only for curves that were read into memory in this process.
        - ``issues``, ``longest_lead``, ``members``: for an archive of forecasts, whose span, step and gaps are those of
          its issues.

    Examples
    --------
    >>> import pandas as pd
    >>> import hydroqr
    >>> times = pd.date_range("2024-03-01", periods=6, freq="h")
    >>> flow = pd.Series([2.5, 2.5, -9999, -9999, 0, 3], times, name="flow")
    >>> row = hydroqr.describe(hydroqr.to_curves(flow, missing=-9999)).iloc[0]
    >>> row[["values", "gaps", "zeros"]].astype(int).tolist(), str(row["longest_gap"]), row["dropped"]
    ([4, 1, 1], '0 days 02:00:00', 'missing-value code -9999: 2')
    """
    reports: dict[Any, Mapping[str, Any]] = {}
    if not isinstance(record, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series):
        curves = open_gauges(record)
    elif isinstance(record, pd.DataFrame | pd.Series) or not {"day", "hour"} <= {*record.dims}:
        curves = to_curves(record)
    else:
        # Curves are described as they are, but on a grid without skipped days.
        curves = to_curves(record, missing=[])
        given = record.data_vars if isinstance(record, xr.Dataset) else dict.fromkeys(curves, record)
        reports = {name: variable.encoding.get(REPORT_KEY, {}) for name, variable in given.items()}

    rows = (_curve_rows(curves, reports) if "hour" in curves.dims else {}) | archive_rows(curves)
    gauges = [*(curves["gauge"].values.tolist() if "gauge" in curves.dims else []), ALL_GAUGES]
    order = [(gauge, name) for gauge in gauges for name in curves if (gauge, name) in rows]
    return pd.DataFrame([rows[key] for key in order], pd.MultiIndex.from_tuples(order, names=["gauge", "variable"]))


def _curve_rows(curves: xr.Dataset, reports: Mapping[Any, Mapping[str, Any]]) -> dict[tuple[str, Any], dict[str, Any]]:
    step = pd.Timedelta(days=1) / curves.sizes["hour"]
    origin = pd.Timestamp(curves["day"].values[0]) + pd.Timedelta(hours=float(curves["hour"][0])).round("s")
    rows, clock = {}, curves.attrs.get("clock", NOT_STATED)
    for name, variable in curves.data_vars.items():
        if "hour" not in variable.dims:
            continue
        report = reports.get(name, variable.encoding.get(REPORT_KEY, {}))
        is_summed = "time: sum" in variable.attrs.get("cell_methods", "")
        batch = max(_VALUES_AT_A_TIME * len(variable) // variable.size, 1)
        for first in range(0, len(variable), batch):
            some = variable[first : first + batch]
            for gauge, values in zip(some["gauge"].values.tolist(), some.values, strict=True):
                rows[gauge, name] = {
                    "units": variable.attrs.get("units", ""),
                    **_statistics(values.ravel(), origin, step),
                    "quantity": variable.attrs.get("long_name", name),
                    "clock": clock,
                    "total": np.nansum(values) if is_summed else _rain_from_rates(values, variable, step),
                    **_reading(report.get(gauge), _unsaid(variable, clock)),
                }
    return rows


def _statistics(values: Floats, origin: pd.Timestamp, step: pd.Timedelta) -> dict[str, Any]:
    present = np.flatnonzero(~np.isnan(values))
    known = values[present]
    span = values[present[0] : present[-1] + 1] if present.size else known
    gaps, flats = _run_lengths(np.isnan(span)), _run_lengths(np.diff(span) == 0) + 1
    return {
        "start": origin + step * present[0] if present.size else pd.NaT,
        "end": origin + step * present[-1] if present.size else pd.NaT,
        "step": step,
        "values": known.size,
        "missing": span.size - known.size,
        "gaps": gaps.size,
        "longest_gap": step * gaps.max(initial=0),
        "flat_runs": int((flats >= pd.Timedelta(days=1) / step).sum()),
        "longest_flat": step * flats.max(initial=0),
        **value_statistics(known),
    }


def _run_lengths(flags: Bools) -> np.ndarray:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _rain_from_rates(values: Floats, variable: xr.DataArray, step: pd.Timedelta) -> float:
    """In millimetres; NaN for anything but a rate of rain."""
    unit = variable.attrs.get("units")
    if dimensions(unit) != DEPTH_RATE or kind_of(str(variable.name), unit) != RAIN:
        return np.nan
    return float(np.nansum(values) * conversion(unit, "mm s-1")[0] * step.total_seconds())


def _unsaid(variable: xr.DataArray, clock: str) -> list[str]:
    notes = ["the stamps are in no stated zone, and are taken as they are (timezone=)"] * (clock == NOT_STATED)
    if "units" not in variable.attrs:
        is_summed = "time: sum" in variable.attrs.get("cell_methods", "")
        notes.append(
            f"no unit is stated (units=), and the values are {'summed' if is_summed else 'averaged'} (totals=)"
        )
    return notes


def _reading(report: Mapping[str, Any] | None, unsaid: list[str]) -> dict[str, Any]:
    if report is None:
        return {"readings": np.nan} | dict.fromkeys(
            ("source_step", "dropped", "format", "flags", "assumed"), "not known"
        )

    def counted(counts: Mapping[str, int]) -> str:
        return "; ".join(f"{reason}: {count}" for reason, count in counts.items())

    labelling = ["each stamp starts its interval (stamps_at=)"] * (None in report["stamps_at"])
    return {
        "readings": report["readings"],
        "source_step": report["source_step"],
        "dropped": counted(report["dropped"]),
        "format": "; ".join(report["formats"]),
        "flags": counted(report["flags"]),
        "assumed": "; ".join([*report["assumed"], *labelling, *unsaid]),
    }
