"""The public way in to a basin file."""

import os
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import xarray as xr


def open_basin(path: str | os.PathLike[str]) -> "Basin":
    """Read and check a basin file, which describes a whole forecasting service. No data is read yet.

    Parameters
    ----------
    path
        A YAML file, such as ``hydroqr init`` writes. The paths in it count from its own folder.

    Returns
    -------
    Basin

    Examples
    --------
    >>> import pathlib
    >>> import hydroqr
    >>> hydroqr.open_sample("synthetic_basin").isel(day=slice(70)).to_netcdf("synthetic.nc")
    >>> lines = ["horizon: 1", "sources: {river: {files: synthetic.nc}}", "defaults: {discharge: river}"]
    >>> lines += ["gauges: [synthetic_upper]"]
    >>> _ = pathlib.Path("basin.yaml").write_text("\\n".join(lines))
    >>> hydroqr.open_basin("basin.yaml").forecast(issue_time="2020-03-08 06:00")["discharge"].dims
    ('gauge', 'quantile', 'day', 'hour')
    """
    return Basin(path)


class Basin:
    """A basin file's service, as `open_basin` returns it.

    Each method reads the sources afresh, and fits on the current dask scheduler.

    Parameters
    ----------
    path
        As for `open_basin`.

    Examples
    --------
    >>> import pathlib
    >>> import hydroqr
    >>> lines = ["name: Mill Brook", "sources: {river: {files: mill.csv}}", "gauges: {mill: {stage: river}}"]
    >>> _ = pathlib.Path("basin.yaml").write_text("\\n".join(lines))
    >>> hydroqr.open_basin("basin.yaml")
    <Basin 'Mill Brook': mill>
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        # Importing hydroqr need not wait for pydantic and requests.
        from hydroqr._basin.file.plan import BasinPlan
        from hydroqr._basin.runs import Runs

        self._runs = Runs(BasinPlan.read(Path(path).expanduser()))

    def __repr__(self) -> str:
        return f"<Basin {self._runs.plan.name!r}: {', '.join(self._runs.plan.top_down)}>"

    def forecast(
        self, issue_time: Any = None, *, what_if: str | Sequence[str] = (), offline: bool = False
    ) -> xr.Dataset:
        """Do what ``hydroqr run`` does: fetch, fit where needed, forecast, keep the forecast and write the products.

        Parameters
        ----------
        issue_time
            Replay this moment, from the steps that had ended and the weather forecasts that were out by then.
        what_if
            One change or several, such as ``"50 mm tonight"`` or ``"release = 80 m3/s tomorrow"``.
        offline
            Ask no feed, and use what is stored.

        Returns
        -------
        xarray.Dataset
            The forecast of every gauge, with its ``status``. Gauges of flow are in ``discharge`` and those of stage in
            ``stage``, as the coordinate ``response`` says.
        """
        ((issued, _),) = self._runs.issue(issue_time, what_ifs=what_if, offline=offline)
        return issued.forecast

    def replay(self, start: Any, end: Any, *, every: str | timedelta = "1d", offline: bool = False) -> xr.Dataset:
        """Replay a span of moments, and keep the forecasts for `verify`.

        Parameters
        ----------
        start, end
            The first time of issue, and the last time or day.
        every
            The time between issues.
        offline
            As for `forecast`.

        Returns
        -------
        xarray.Dataset
            An archive of the forecasts, over ``(gauge, quantile, issue_time, lead)``.
        """
        from hydroqr._basin.verifying import as_archive

        replays = self._runs.issue(start, end, every, offline=offline)
        return as_archive((issued.forecast for issued, _ in replays), self._runs.plan.entry.horizon)

    def verify(self, start: Any = None, end: Any = None, *, replays: bool | None = None) -> xr.Dataset:
        """Score the kept forecasts against the readings, and write ``report.html``.

        Parameters
        ----------
        start, end
            The first and the last time or day of issue. By default all forecasts are scored.
        replays
            Whether to score the replays, and not the forecasts that were really issued. By default the replays are
            scored only if nothing else can be.

        Returns
        -------
        xarray.Dataset
            The scores of each gauge and lead day, as from ``score``.
        """
        return self._runs.verify(start, end, replays).scores

    def readings(self) -> xr.Dataset:
        """What has been observed at each gauge, from the files and the local record. No feed is asked.

        Returns
        -------
        xarray.Dataset
            Curves of whichever the basin has of ``discharge``, ``stage``, ``rain``, ``temperature`` and ``simulation``.
        """
        return self._runs.readings()
