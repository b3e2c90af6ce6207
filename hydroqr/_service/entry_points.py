"""The public ways to do from Python what ``hydroqr forecast`` and ``hydroqr backtest`` do around a forecast."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, is_ensemble
from hydroqr._engine.warning.briefing import Briefing, names_of
from hydroqr._engine.warning.levels import WarningLevels
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._io.opening import Paths
from hydroqr._service.destination import Destination
from hydroqr._service.forecast_files import with_forecasts
from hydroqr._service.products import PAGE_SUFFIXES, FilePath, bulletin_page, report_page
from hydroqr._service.records import Records

Levels: TypeAlias = FilePath | pd.DataFrame | Mapping[str, Mapping[str, Any]]


def open_inputs(
    paths: Paths,
    *,
    model: xr.Dataset | None = None,
    variable: str | None = None,
    rain_forecast: Paths | None = None,
    temperature_forecast: Paths | None = None,
    simulation_forecast: Paths | None = None,
    **options: Any,
) -> xr.Dataset:
    """Open readings together with files of forecasts, ready for a fit or for a saved model.

    Parameters
    ----------
    paths, **options
        The readings, as for `open_gauges`.
    model
        Put the readings on this model's step, start of the day and clock, and name the forecasts as it does.
    variable
        The readings that the model forecasts, where the files call them something else.
    rain_forecast, temperature_forecast, simulation_forecast
        Files of issues, or the name of a variable among the readings. Without a model, the issues become a variable
        with the name of their argument.

    Returns
    -------
    xarray.Dataset
        Curves and archives on one clock. It is lazy if it is larger than 128 MB.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin")
    >>> ds.to_netcdf("synthetic_hourly.nc")
    >>> daily = hydroqr.to_curves(ds, step="1D").pflqr.fit("discharge", method="persistence")
    >>> hydroqr.open_inputs("synthetic_hourly.nc", model=daily).sizes["hour"]
    1
    """
    if variable is not None and model is None:
        raise ValueError("variable= matches the readings to a model. Give model= too, or leave it out.")
    records = Records(_words(paths), None, options)
    ahead = {
        "rain_forecast": rain_forecast,
        "temperature_forecast": temperature_forecast,
        "simulation_forecast": simulation_forecast,
    }
    given = {option: _words(source) for option, source in ahead.items() if source is not None}
    return with_forecasts(
        records.open() if model is None else records.open_for(model, variable), given, options, model
    ).ds


def outlook(
    forecast: xr.Dataset,
    observed: xr.Dataset,
    *,
    ensemble: xr.Dataset | None = None,
    warning_levels: Levels | xr.DataArray | None = None,
) -> xr.Dataset:
    """The figures of the bulletin: each gauge's peak, and its chance of passing each warning level.

    Parameters
    ----------
    forecast
        What ``model.pflqr.forecast`` returned.
    observed
        The data that it was given. It may be on a shorter step, so that a daily forecast meets today's readings.
    ensemble
        What ``model.pflqr.ensemble`` returned for the same data. With it, a chance is that of passing a level at any
        time. Without, it is that of the likeliest single step, which is lower.
    warning_levels
        What `open_warning_levels` takes or returns.

    Returns
    -------
    xarray.Dataset
        Over ``gauge``: ``peak``, ``peak_low``, ``peak_high`` and ``peak_time``. Over ``warning_level`` too:
        ``threshold``, ``chance`` and ``crossing_time``, and ``beyond``, which is 1 where the chance is only an upper
        limit and -1 where it is a lower one. Times are on the data's clock.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin")
    >>> forecast = ds.pflqr.fit("discharge", method="persistence").pflqr.forecast(ds)
    >>> found = hydroqr.outlook(forecast, ds, warning_levels={"synthetic_upper": {"alert": "1 cfs"}})
    >>> found["chance"].sel(gauge="synthetic_upper", warning_level="alert").item()
    0.975
    """
    return _briefing(forecast, observed, ensemble, warning_levels, None).outlook


def open_warning_levels(source: Levels, observed: xr.Dataset, like: xr.Dataset | str) -> xr.DataArray:
    """Read each gauge's warning levels, for use as a ``threshold``.

    Parameters
    ----------
    source
        A table with a column of gauges and a column for each level, as a file or a DataFrame. Or a mapping such as
        ``{"mill": {"alert": "500 cfs", "flood": "10-year"}}``.
    observed
        The record. Return periods are worked out from it.
    like
        The forecast, or the name of a variable of the record. The levels are given in its unit. Only a forecast
        holds the rating that turns flows into stages.

    Returns
    -------
    xarray.DataArray
        Over ``(gauge, warning_level)``, with NaN where a gauge lacks a level.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin")
    >>> levels = hydroqr.open_warning_levels({"synthetic_upper": {"alert": "12000 L/s"}}, ds, "discharge")
    >>> levels.sel(warning_level="alert").values.round(3).tolist()
    [12.0, nan, nan]
    """
    table = (
        WarningLevels.from_mapping(source, "the mapping") if isinstance(source, Mapping) else WarningLevels.read(source)
    )
    return table.of(observed, like)


def write_bulletin(
    path: FilePath,
    forecast: xr.Dataset,
    observed: xr.Dataset,
    *,
    ensemble: xr.Dataset | None = None,
    warning_levels: Levels | xr.DataArray | None = None,
    model: xr.Dataset | None = None,
) -> None:
    """Write today's forecasts as one page, with the gauges at risk first.

    Parameters
    ----------
    path
        A name that ends in ``.html``. An earlier file is replaced whole or not at all.
    forecast, observed, ensemble, warning_levels
        As for `outlook`.
    model
        The model that made the forecast. The page then shows its rain forecast, says what makes the forecast of each
        gauge at risk, and names the gauges that the data lacks.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin")
    >>> forecast = ds.pflqr.fit("discharge", method="persistence").pflqr.forecast(ds)
    >>> hydroqr.write_bulletin("synthetic.html", forecast, ds, warning_levels={"synthetic_upper": {"alert": 12}})
    """
    briefing = _briefing(forecast, observed, ensemble, warning_levels, model)
    with Destination(Path(path), PAGE_SUFFIXES) as page:
        page.write(partial(bulletin_page, [briefing]))


def write_report(
    path: FilePath, hindcast: xr.Dataset, observed: xr.Dataset, *, warning_levels: Levels | xr.DataArray | None = None
) -> None:
    """Write one page that says how far a backtest's forecasts can be trusted.

    Parameters
    ----------
    path
        A name that ends in ``.html``. An earlier file is replaced whole or not at all.
    hindcast
        What ``ds.pflqr.backtest`` returned.
    observed
        The whole record.
    warning_levels
        What `open_warning_levels` takes or returns. Events are counted at these levels.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=[0], day=slice(200))
    >>> hydroqr.write_report("synthetic_report.html", ds.pflqr.backtest("discharge", method="persistence"), ds)
    """
    levels = _levels(warning_levels, observed, hindcast)
    with Destination(Path(path), PAGE_SUFFIXES) as page:
        page.write(partial(report_page, [(hindcast, observed, levels)]))


def _briefing(
    forecast: xr.Dataset,
    observed: xr.Dataset,
    ensemble: xr.Dataset | None,
    levels: Levels | xr.DataArray | None,
    model: xr.Dataset | None,
) -> Briefing:
    if forecast.attrs.get("hydroqr_kind") != "forecast" or "lead_day" in forecast.dims:
        raise ValueError("This needs the whole Dataset that model.pflqr.forecast returns. Members go in ensemble=.")
    if ensemble is not None and not is_ensemble(ensemble):
        raise ValueError("ensemble= takes what model.pflqr.ensemble returns.")
    forecast, observed = _over_gauges(forecast), _over_gauges(observed)
    if others := set(forecast["status"].dims) - {GAUGE}:
        raise ValueError(f"The forecast varies along {listing(others)} too. Select one of each with .sel().")
    if ensemble is not None:
        ensemble = _over_gauges(ensemble)
        first, second = (result["forecast_reference_time"].variable for result in (forecast, ensemble))
        if names_of(ensemble) != names_of(forecast) or not first.broadcast_equals(second):
            raise ValueError(
                "The ensemble is of other gauges or times than the forecast. Make both from the same data."
            )
    return Briefing(forecast, observed, ensemble, _levels(levels, observed, forecast), model)


def _levels(given: Levels | xr.DataArray | None, observed: xr.Dataset, like: xr.Dataset) -> xr.DataArray | None:
    if not isinstance(given, xr.DataArray):
        return None if given is None else open_warning_levels(given, observed, like)
    if WARNING_LEVEL in given.dims:
        return given
    return given.expand_dims(WARNING_LEVEL if WARNING_LEVEL in given.coords else {WARNING_LEVEL: ["the warning level"]})


def _over_gauges(ds: xr.Dataset) -> xr.Dataset:
    if GAUGE in ds.dims:
        return ds
    return ds.expand_dims(GAUGE) if GAUGE in ds.coords else ds.expand_dims({GAUGE: ["the gauge"]})


def _words(paths: Paths) -> Sequence[str]:
    if isinstance(paths, Mapping):
        raise TypeError("Give paths or globs. To name the gauge of a file that states none, pass gauge=.")
    several: Iterable[FilePath] = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [os.fspath(path) for path in several]
