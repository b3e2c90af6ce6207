"""The public ways in: files, or data in memory, to curves."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta, tzinfo
from os import PathLike
from typing import Any, Literal

import pandas as pd
import xarray as xr

from hydroqr._io.curves.assembly import assemble
from hydroqr._io.files import read_paths
from hydroqr._io.formats.datasets import read_dataset
from hydroqr._io.formats.frames import frame_table
from hydroqr._io.formats.registry import read_tables
from hydroqr._io.limits import within_memory
from hydroqr._io.options import DateOrder, DecimalMark, Labelling, Repeats, checked_options
from hydroqr._io.quantities import GENERIC_NAME
from hydroqr._io.values.chunking import by_gauge, gauges_per_chunk

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
Duration = str | float | timedelta
StampsAt = Literal["start", "end"]
Totals = Literal["interval", "running", "tips", "none"]


def open_gauges(
    paths: Paths | Mapping[str, Paths],
    *,
    step: Duration | None = None,
    day_start: Duration | None = None,
    clock: str | tzinfo | None = None,
    max_gap: Duration | None = None,
    variables: str | Sequence[str] | Mapping[str, str] | None = None,
    to_units: str | Mapping[str, str] | None = None,
    area: Any = None,
    time: str | Sequence[str] | None = None,
    gauge: str | None = None,
    timezone: str | tzinfo | None = None,
    units: str | Mapping[str, str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    bad_flags: int | str | Sequence[int | str] | None = None,
    stamps_at: StampsAt | Mapping[str, StampsAt] | None = None,
    totals: Totals | Mapping[str, Totals] | None = None,
    repeats: Repeats = "error",
    leads: Labelling | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    chunks: int | str | Mapping[str, int | str] | None = None,
) -> xr.Dataset:
    """Open gauge records as one curve a day.

    An ordinary file needs no options. Where a file can be read in two ways, the error names the option that
    settles it.

    Parameters
    ----------
    paths : path, glob, list of these, or mapping from gauge id to these
        NetCDF, Zarr, Parquet, JSON, delimited text, Excel workbooks, zip archives or the exports of agencies and
        loggers, split by gauge, period or variable. The format is told from the contents. A list of gauges among them
        gives their ``area``, ``latitude``, ``longitude`` and ``name``.
    step : str, timedelta or number of hours, optional
        The step of the curves, from ``"1min"`` to ``"1D"``. The default is one hour, or the main variable's own
        step where that is longer; data that is already curves keeps its own. Flows and stages are averaged over each
        step, and depths of rain summed.
    day_start : number of hours or str, optional
        When each day begins, such as ``9`` or ``"09:00"``; ``hour`` then runs from 9 to 32. The default is midnight,
        or the time at which a record's own longer steps begin.
    clock : str or tzinfo, optional
        The clock of the result, such as ``"UTC"`` or ``"UTC+10"``. A named zone means its standard time. The
        default is the source's own standard time, or UTC where sources differ.
    max_gap : str, timedelta or number of hours, optional
        The longest time between two readings over which the first is taken to hold. The default is 48 hours for
        irregular readings; a record with a fixed interval has no gaps bridged.
    variables : str, list of str or mapping, optional
        The columns or variables to keep. A mapping renames them, as in ``{"discharge": "Q_obs"}``.
    to_units : str or mapping, optional
        The unit to convert the main variable to (the discharge, or else the stage), or a unit for each variable
        named. The default is the first gauge's.
    area : number, str, pint.Quantity or mapping from gauge id to these, optional
        The catchment area, for converting between depth rates and discharge. A bare number is in km².
    time : str or list of str, optional
        The column or variable that holds the time, or the columns that hold it between them.
    gauge : str, optional
        The column or variable that holds the gauge ids, or the id of a source that states none. It does not select a
        gauge: use ``.sel`` on the result.
    timezone : str or tzinfo, optional
        The zone of stamps that carry none: ``"Europe/Berlin"`` if they follow daylight saving, ``"UTC+1"`` if not.
    units : str or mapping, optional
        The unit of values whose source states none, or an unknown one. It converts nothing.
    missing : number, str or list of these, optional
        The codes for no data, in place of the usual ones such as -9999. An empty list keeps every number.
    bad_flags : number, str or list of these, optional
        The quality flags whose readings are dropped, in place of those that the format calls wrong. An empty list
        keeps every reading.
    stamps_at : {"start", "end"} or mapping from variable to these, optional
        Which end of its interval a stamp marks. The default is what the format says, or else the start.
    totals : {"interval", "running", "tips", "none"} or mapping from variable to these, optional
        What the rain holds, or the main variable where there is no rain: the amount of each logging interval, a
        running total, the amount of each tip of a bucket, or no totals, so that it is averaged. By default, rain
        that hardly ever falls is a running total.
    repeats : {"error", "first", "last", "mean", "drop"}
        What to do where one time stamp has conflicting values. Repeats that agree always merge.
    leads : {"start", "end", "accumulated"}, optional
        What a lead marks in an archive of rain forecasts: the start of the step that a value covers, its end, or the
        end of a total since the issue. The default is what the source says, or else the start.
    date_order : {"DMY", "MDY", "YMD"}, optional
        The order of day, month and year in dates such as 01/02/2024.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234.
    encoding : str, optional
        The code page of text that is not Unicode. The default is Windows-1252.
    chunks : int, "auto" or mapping, optional
        Return dask arrays, with this many gauges in a chunk, as in ``{"gauge": 10}``. ``{}`` follows the file. No
        values of NetCDF or Zarr are read until they are computed. A chunk always holds whole records.

    Returns
    -------
    xarray.Dataset
        Variables over ``(gauge, day, hour)``. The time of a value is ``day + hour``, the start of its step, on the
        clock in ``attrs["clock"]``. An archive of forecasts is a variable over ``(gauge, issue_time, lead, member)``,
        without the gauge or the member where it has none.

    See Also
    --------
    to_curves : The same for data in memory.
    describe : What was read, and what was dropped.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hydroqr
    >>> rows = ["Datum;Abfluss [m³/s]", "30.06.2024 00:00;1,5", "30.06.2024 00:30;2,5", "30.06.2024 01:00;3,0"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mill.csv")
    ...     _ = path.write_text("\\n".join(rows), encoding="utf-8")
    ...     ds = hydroqr.open_gauges(path)
    >>> ds["discharge"].sel(gauge="mill", day="2024-06-30", hour=[0, 1, 2]).values.tolist()
    [2.0, 3.0, nan]
    >>> ds["discharge"].attrs["units"]
    'm3 s-1'
    """
    options = checked_options(**{name: value for name, value in locals().items() if name != "paths"})
    with within_memory():
        curves = assemble(read_paths(paths, options), options)
    if chunks is not None and (in_memory := [name for name, v in curves.data_vars.items() if v.chunks is None]):
        size = {"gauge": gauges_per_chunk(chunks) or 1}
        curves = curves.assign({name: by_gauge(curves.variables[name], "gauge", size) for name in in_memory})
    return curves


def to_curves(
    obj: xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series,
    *,
    step: Duration | None = None,
    day_start: Duration | None = None,
    clock: str | tzinfo | None = None,
    max_gap: Duration | None = None,
    variables: str | Sequence[str] | Mapping[str, str] | None = None,
    to_units: str | Mapping[str, str] | None = None,
    area: Any = None,
    time: str | Sequence[str] | None = None,
    gauge: str | None = None,
    timezone: str | tzinfo | None = None,
    units: str | Mapping[str, str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    bad_flags: int | str | Sequence[int | str] | None = None,
    stamps_at: StampsAt | Mapping[str, StampsAt] | None = None,
    totals: Totals | Mapping[str, Totals] | None = None,
    repeats: Repeats = "error",
    leads: Labelling | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
) -> xr.Dataset:
    """Cut a record in memory into one curve a day, or cut curves anew.

    Parameters
    ----------
    obj : xarray.Dataset, xarray.DataArray, pandas.DataFrame or pandas.Series
        Readings over time, with or without a time zone, or curves. It is not changed, and dask arrays stay lazy.
    step, day_start, clock, max_gap, variables, to_units, area : optional
        What the result should be, as in `open_gauges`.
    time, gauge, timezone, units, missing, bad_flags, stamps_at, totals, repeats, leads, date_order, decimal : optional
        What the source leaves unsaid, as in `open_gauges`.

    Returns
    -------
    xarray.Dataset
        Variables over ``(gauge, day, hour)``, as from `open_gauges`.

    Examples
    --------
    >>> import pandas as pd
    >>> import hydroqr
    >>> rain = pd.Series(0.5, pd.date_range("2024-03-01 09:00", periods=192, freq="15min"), name="rain")
    >>> ds = hydroqr.to_curves(rain, units="mm", day_start=9)
    >>> ds["rain"].sum("hour").values.tolist()
    [[48.0, 48.0]]
    >>> ds["hour"].values[[0, -1]].tolist()
    [9.0, 32.0]
    """
    options = checked_options(**{name: value for name, value in locals().items() if name != "obj"})
    source = f"the {type(obj).__name__}"
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name=GENERIC_NAME if obj.name is None else obj.name)
    if isinstance(obj, xr.Dataset):
        with within_memory():
            return assemble([read_dataset(obj, source, "gauge", options)], options)
    if isinstance(obj, pd.DataFrame | pd.Series):
        return assemble(read_tables([frame_table(obj, source)], options), options)
    raise TypeError(
        f"to_curves takes a Dataset, DataArray, DataFrame or Series, not a {type(obj).__name__}. For files, use "
        "open_gauges."
    )
