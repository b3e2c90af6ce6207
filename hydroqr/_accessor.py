"""The ``.pflqr`` accessor: arguments in, Dataset out."""

import inspect
from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from hydroqr._engine.backtest import backtest
from hydroqr._engine.fit import fit
from hydroqr._engine.forecast import forecast
from hydroqr._engine.predict import predict
from hydroqr._engine.resolve import as_dataset, resolve
from hydroqr._methods.spec import Auto, Options
from hydroqr._terms.declared import Term

Curves = xr.Dataset | xr.DataArray
Band = Literal["pointwise", "curve"]


@xr.register_dataset_accessor("pflqr")
@xr.register_dataarray_accessor("pflqr")
class Accessor:
    """Fit curves, and use the models and forecasts that result. It holds no state."""

    def __init__(self, obj: Curves) -> None:
        self._obj = obj

    def fit(
        self,
        y: str | None = None,
        x: Term | Sequence[Term] | None = None,
        *,
        quantiles: ArrayLike = Options.quantiles,
        n_basis: Auto | int | Sequence[int] = "auto",
        penalty: Auto | float | Sequence[ArrayLike] = "auto",
        gamma: Auto | float = "auto",
        trim: Auto | float = "auto",
        method: str = "pflqr",
        horizon: int = 1,
        calibrate: Auto | bool = "auto",
        max_gap: float = Options.max_gap,
        smoothing: str = Options.smoothing,
        presmooth: bool = False,
        max_evaluations: int = Options.max_evaluations,
        day_dim: str = "day",
        hour_dim: str | None = None,
    ) -> xr.Dataset:
        """Fit quantile curves for every gauge.

        Parameters
        ----------
        y
            The variable to forecast. It may be omitted where there is only one.
        x
            One term or a list: `History`, `Lag`, `Upstream`, or a variable's name for its values on the day
            predicted. Omitted, it is ``History()``, or for the other methods ``Lag(y)``.
        quantiles
            Levels strictly between 0 and 1.
        n_basis
            Cubic B-splines in each basis: one number, or (K0, Ky, Kx).
        penalty
            "auto", a pair (λ1, λ2), or a grid to choose from: a pair of lists, or one list of three or more
            for both. Numbers are in the data's own units.
        gamma
            The width over which the check loss is smoothed, in the units of ``y``; 0 is the exact loss.
        trim
            The share of outlying days to leave out. "auto" is none, or 0.2 for ``method="paper"``.
        method
            "pflqr", "paper", "pffr", "fpcr", "fplsr", "flqr", "fpqr" or "persistence".
        horizon
            Days ahead, from 1 to 7. Above 1, the model has a ``lead_day`` dimension.
        calibrate
            Correct the quantiles on held-out blocks of days. "auto" does so with `History`.
        max_gap
            The longest hole in a predictor to fill, in hours.
        smoothing
            The kernel that smooths the check loss.
        presmooth
            Smooth noisy predictor curves before fitting.
        max_evaluations
            The budget of ``method="paper"``.
        day_dim, hour_dim
            The names of the two dimensions of a curve. Every other dimension of ``y`` is looped over.

        Returns
        -------
        xarray.Dataset
            The model, lazy if the data is chunked. A gauge that cannot be fitted holds NaN, and its ``status``
            says why.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin")
        >>> model = ds.pflqr.fit("discharge", hydroqr.Lag("discharge"), quantiles=[0.05, 0.5, 0.95])
        >>> model.beta_discharge.dims
        ('gauge', 'quantile', 'hour', 'hour_discharge')
        """
        options = locals()
        ds = as_dataset(self._obj, y)
        return fit(ds, *resolve(ds, y, x, options))

    def predict(self, ds: Curves, *, band: Band = "pointwise", issue_hour: float | None = None) -> xr.Dataset:
        """Predict every day of ``ds`` with this model, each from what came before it.

        Parameters
        ----------
        ds
            Curves on the model's grid, in any units that convert to the model's.
        band
            "curve" widens each pair of levels until whole days fall inside it at the stated rate.
        issue_hour
            Issue each forecast after the reading with this hour label, not at the end of the day.

        Returns
        -------
        xarray.Dataset
            The response, in the model's units, as (..., quantile, day, hour), with ``lead_day`` before ``day``
            for a horizon above 1. It is NaN where the inputs are missing.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0)
        >>> model = ds.isel(day=slice(700)).pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95])
        >>> model.pflqr.predict(ds).discharge.dims
        ('quantile', 'day', 'hour')
        """
        return predict(as_dataset(self._obj), self._curves(ds), band=band, issue_hour=issue_hour)

    def forecast(self, ds: Curves, *, band: Band = "pointwise", issue_time: Any = None) -> xr.Dataset:
        """Forecast what follows each gauge's latest reading in ``ds``.

        Parameters
        ----------
        ds
            Curves on the model's grid, in any units that convert to the model's.
        band
            "curve" widens each pair of levels until whole days fall inside it at the stated rate.
        issue_time
            Forecast from the readings up to this time, on the data's clock, as though no later ones existed.

        Returns
        -------
        xarray.Dataset
            The response as (..., quantile, day, hour), with the coordinates ``time``,
            ``forecast_reference_time`` and ``forecast_period``. A forecast issued within a day is NaN at the
            hours before and after its span.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0)
        >>> tomorrow = ds.pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95]).pflqr.forecast(ds)
        >>> tomorrow.discharge.shape
        (3, 1, 24)
        """
        return forecast(as_dataset(self._obj), self._curves(ds), band=band, issue_time=issue_time)

    def backtest(
        self,
        y: str | None = None,
        x: Term | Sequence[Term] | None = None,
        *,
        start: Any = None,
        end: Any = None,
        refit_every: int = 30,
        window: int | None = None,
        adapt: Auto | bool = "auto",
        band: Band = "pointwise",
        issue_hour: float | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Forecast past days as they would have been forecast at the time.

        Parameters
        ----------
        y, x, **options
            As for `fit`.
        start, end
            The first and last day to forecast. By default, the last third of the record.
        refit_every
            Days between refits.
        window
            Train on this many latest days. By default, on all earlier days.
        adapt
            Steer the quantiles by their past misses. "auto" does so for calibrated pointwise bands.
        band, issue_hour
            As for `predict`.

        Returns
        -------
        xarray.Dataset
            A hindcast, laid out as `predict` lays out its result.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0)
        >>> ds.pflqr.backtest("discharge", start=ds.day[-60], method="persistence").sizes["day"]
        60
        """
        ds = as_dataset(self._obj, y)
        spec, links = resolve(ds, y, x, _with_fit_defaults(options))
        schedule = {"start": start, "end": end, "refit_every": refit_every, "window": window}
        return backtest(ds, spec, links, **schedule, adapt=adapt, band=band, issue_hour=issue_hour)

    def _curves(self, ds: Curves) -> xr.Dataset:
        return as_dataset(ds, self._obj.attrs.get("response"))


def _with_fit_defaults(options: dict[str, Any]) -> dict[str, Any]:
    arguments = inspect.signature(Accessor.fit).bind(None, **options)
    arguments.apply_defaults()
    return arguments.arguments
