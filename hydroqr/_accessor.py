"""The ``.pflqr`` accessor: arguments in, Dataset out."""

import inspect
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from hydroqr._engine.forecasts.ensemble import forecast_with_ensemble
from hydroqr._engine.forecasts.exceedance import exceedance
from hydroqr._engine.forecasts.explain import explain
from hydroqr._engine.forecasts.fews import to_fews
from hydroqr._engine.forecasts.forecast import forecast
from hydroqr._engine.forecasts.peaks import peaks
from hydroqr._engine.forecasts.predict import predict
from hydroqr._engine.inputs.options import is_auto
from hydroqr._engine.inputs.ratings import RatingArgument
from hydroqr._engine.inputs.resolve import resolve
from hydroqr._engine.inputs.variables import as_dataset, with_arrays_as_variables
from hydroqr._engine.models.bootstrap import bootstrap
from hydroqr._engine.models.fit import fit
from hydroqr._engine.models.model_parts import curves_for
from hydroqr._engine.models.summary import summary
from hydroqr._engine.verification.backtest import backtest
from hydroqr._engine.verification.events import WARN_AT
from hydroqr._engine.verification.recovery import score_model
from hydroqr._engine.verification.score import HIGH_FLOW, score
from hydroqr._methods.spec import Auto, MethodName, Options, Smoothing
from hydroqr._terms.declared import TermLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curves = xr.Dataset | xr.DataArray
Predictors = TermLike | xr.DataArray | Sequence[TermLike | xr.DataArray]
Band = Literal["pointwise", "curve"]
# Scores can also be split by a dimension that the user has named.
Split = Literal["gauge", "lead_hour", "hour", "day", "flow", "season", "year"] | str
PlotKind = Literal[
    "fan", "floods", "members", "exceedance", "parts",
    "skill", "coverage", "reliability", "ranks", "warnings", "roc",
    "overview", "distribution", "lead", "map",
    "curves", "heatmap", "hydrograph",
    "beta", "slices", "difference", "alpha", "criterion", "guides",
]  # fmt: skip


@xr.register_dataset_accessor("pflqr")
@xr.register_dataarray_accessor("pflqr")
class Accessor:
    """Fit curves, and use the models and forecasts that result. It holds no state."""

    def __init__(self, obj: Curves) -> None:
        self._obj = obj

    def fit(
        self,
        y: str | None = None,
        x: Predictors | None = None,
        *,
        quantiles: ArrayLike = Options.quantiles,
        n_basis: Auto | int | Sequence[int] = "auto",
        penalty: Auto | float | Sequence[ArrayLike] = "auto",
        shared_penalty: bool = False,
        gamma: Auto | float = "auto",
        trim: Auto | float = "auto",
        method: MethodName = "pflqr",
        horizon: int = 1,
        calibrate: Auto | bool = "auto",
        pool: bool = False,
        rating: RatingArgument = "auto",
        screen: bool = True,
        max_gap: float = Options.max_gap,
        smoothing: Smoothing = Options.smoothing,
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
            One term or a list: `History`, `Rain`, `Simulation`, `Upstream`, `Lag`, or a variable's name for its
            values on the day predicted. Omitted, it is ``History()``, or for the other methods ``Lag(y)``.
            A DataArray on the same days counts as a variable, so ``Y.pflqr.fit(x=X)`` regresses one on the other.
            It is called "x" if it has no name of its own.
        quantiles
            The probabilities of the quantiles to forecast, each strictly between 0 and 1.
        n_basis
            Cubic B-splines in each basis: one number, or (K0, Ky, Kx).
        penalty
            "auto", a pair (λ1, λ2), or a grid to choose from: a pair of lists, or one list of three or more
            for both. Numbers are in the data's own units.
        shared_penalty
            For the plain model, choose one λ for all the quantiles together, so that their surfaces can be compared.
        gamma
            The width over which the check loss is smoothed, in the units of ``y``; 0 is the exact loss.
        trim
            The share of outlying days to leave out. "auto" is none, or 0.2 for ``method="paper"``.
        method
            "pflqr", "paper", "pffr", "fpcr", "fplsr", "flqr", "fpqr", "persistence" or "climatology".
        horizon
            Days ahead, from 1 to 15. Above 1, the model has a ``lead_day`` dimension.
        calibrate
            Correct the quantiles on held-out blocks of days. "auto" does so with `History`.
        pool
            Let the gauges borrow from each other, each as much as its own record lacks. It needs `History`.
        rating
            With `History`, forecast a stage through its flow. Give a table of stage and flow (a file or a DataFrame,
            or a mapping from gauge to one), or the name of the recorded flow, from which the rating is learned.
            "auto" learns it where the data has both, and None forecasts the stage directly.
        screen
            With `History`, leave out the readings and inputs that their own record makes doubtful, in training and
            at issue.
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
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(day=slice(150))
        >>> model = ds.pflqr.fit("discharge", hydroqr.Lag("discharge"), quantiles=[0.05, 0.5, 0.95])
        >>> model.beta_discharge.dims
        ('gauge', 'quantile', 'hour', 'hour_discharge')
        """
        options = locals()
        ds, y, x = with_arrays_as_variables(self._obj, y, x)
        return fit(ds, *resolve(ds, y, x, options))

    def predict(
        self,
        ds: Curves,
        *,
        band: Band = "pointwise",
        adapt: Auto | bool = "auto",
        issue_hour: float | None = None,
        screen: Auto | bool = "auto",
    ) -> xr.Dataset:
        """Predict every day of ``ds`` with this model, each from what came before it.

        Parameters
        ----------
        ds
            Curves on the model's grid, in any units that convert to the model's.
        band
            "curve" widens each pair of quantiles until whole days fall inside it at the stated rate.
        adapt
            Steer a calibrated model's quantiles by its misses on the days of ``ds`` since its training ended,
            so that it stays calibrated as it ages. "auto" does so wherever it can.
        issue_hour
            Issue each forecast after the reading with this hour label, not at the end of the day.
        screen
            False trusts every reading. By default, a model that screens leaves out the readings that it doubts.

        Returns
        -------
        xarray.Dataset
            The response, in the model's units, as (..., quantile, day, hour), with ``lead_day`` before ``day``
            for a horizon above 1. It is NaN where the inputs are missing.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(200))
        >>> model = ds.isel(day=slice(150)).pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95])
        >>> model.pflqr.predict(ds).discharge.dims
        ('quantile', 'day', 'hour')
        """
        return predict(
            as_dataset(self._obj), self._curves(ds), band=band, adapt=adapt, issue_hour=issue_hour, screen=screen
        )

    def forecast(
        self,
        ds: Curves,
        *,
        band: Band = "pointwise",
        adapt: Auto | bool = "auto",
        issue_time: Any = None,
        screen: Auto | bool = "auto",
        max_age: float | None = None,
    ) -> xr.Dataset:
        """Forecast what follows each gauge's latest reading in ``ds``.

        Parameters
        ----------
        ds
            Curves on the model's grid, in any units that convert to the model's.
        band
            "curve" widens each pair of quantiles until whole days fall inside it at the stated rate.
        adapt
            Steer a calibrated model's quantiles by its misses on the days of ``ds`` since its training ended,
            so that it stays calibrated as it ages. "auto" does so wherever it can.
        issue_time
            Forecast from the readings up to this time, on the data's clock, as though no later ones existed.
        screen
            False trusts every reading. By default, a model that screens leaves out the readings that it doubts.
        max_age
            Mark a gauge as ``stale`` and overdue where its last reading is more than this many hours older than the
            present, or than ``issue_time``, or is stamped in the future.

        Returns
        -------
        xarray.Dataset
            The response as (..., quantile, day, hour), with the coordinates ``time``,
            ``forecast_reference_time`` and ``forecast_period``. A forecast issued within a day is NaN at the
            hours before and after its span.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(-150, None))
        >>> tomorrow = ds.pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95]).pflqr.forecast(ds)
        >>> tomorrow.discharge.shape
        (3, 1, 24)
        """
        return forecast(
            as_dataset(self._obj),
            self._curves(ds),
            band=band,
            adapt=adapt,
            issue_time=issue_time,
            screen=screen,
            max_age=max_age,
        )

    def ensemble(
        self,
        ds: Curves,
        *,
        members: int = 200,
        seed: int = 0,
        adapt: Auto | bool = "auto",
        issue_time: Any = None,
        screen: Auto | bool = "auto",
        max_age: float | None = None,
    ) -> xr.Dataset:
        """Whole hydrographs that follow each gauge's latest reading, and whose hourly quantiles are the forecast's.

        Parameters
        ----------
        ds, adapt, issue_time, screen, max_age
            As for `forecast`.
        members
            The number of hydrographs, up to 10,000.
        seed
            The same seed gives the same members, and makes those of neighbouring gauges rise and fall together.

        Returns
        -------
        xarray.Dataset
            The response as (..., member, day, hour), with the coordinates of a forecast.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(-150, None))
        >>> traces = ds.pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95]).pflqr.ensemble(ds, members=50)
        >>> traces.discharge.max(["day", "hour"]).sizes["member"]
        50
        """
        model, curves = as_dataset(self._obj), self._curves(ds)
        return forecast_with_ensemble(
            model,
            curves,
            members=members,
            seed=seed,
            adapt=adapt,
            issue_time=issue_time,
            screen=screen,
            max_age=max_age,
        )[1]

    def explain(
        self, ds: Curves, *, adapt: Auto | bool = "auto", issue_time: Any = None, screen: Auto | bool = "auto"
    ) -> xr.Dataset:
        """Today's forecast as the last reading, plus what each term and each correction adds to it.

        Parameters
        ----------
        ds, adapt, issue_time, screen
            As for `forecast`.

        Returns
        -------
        xarray.Dataset
            The forecast, with ``contribution`` as (..., part, quantile, day, hour). The parts add up to the forecast.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(-150, None))
        >>> why = ds.pflqr.fit("discharge", quantiles=[0.05, 0.5, 0.95]).pflqr.explain(ds)
        >>> why.part.values[:3].tolist()
        ['last reading', 'recession', 'own past']
        """
        return explain(as_dataset(self._obj), self._curves(ds), adapt=adapt, issue_time=issue_time, screen=screen)

    def backtest(
        self,
        y: str | None = None,
        x: Predictors | None = None,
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
        ds, y, x = with_arrays_as_variables(self._obj, y, x)
        spec, links = resolve(ds, y, x, _with_fit_defaults(options))
        schedule = {"start": start, "end": end, "refit_every": refit_every, "window": window}
        return backtest(ds, spec, links, **schedule, adapt=adapt, band=band, issue_hour=issue_hour)

    def bootstrap(
        self,
        ds: Curves,
        *,
        level: float = 0.95,
        n_resamples: int = 200,
        block_days: Auto | int = "auto",
        seed: int = 0,
        difference: Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Add pointwise confidence bands for α and β to this model, by refitting to resampled blocks of days.

        The refits keep the model's smoothing and sizes, so the bands show the noise of the fit, and not the bias of
        smoothing. Nor do they show that of a noisy predictor: errors in its readings shrink β toward zero in the fit
        and in every refit alike, so the bands can miss the β of the true predictor however long the record is.

        Parameters
        ----------
        ds
            The curves that the model was fitted to.
        level
            The confidence of the band at each point.
        n_resamples
            The number of refits.
        block_days
            The days in a block, which should outlast the memory of the errors. "auto" is the cube root of the
            number of days.
        seed
            The same seed gives the same bands on every scheduler.
        difference
            Two of the model's quantiles, such as ``(0.9, 0.1)``. Adds the first one's α and β less the second's, with
            their own bands. Fit with ``shared_penalty=True``, or part of the difference is one of smoothing, and
            with a small ``gamma``, since a wide one pushes the quantiles apart.

        Returns
        -------
        xarray.Dataset
            The model with ``alpha_lower``, ``alpha_upper``, and ``beta_<term>_lower`` and ``beta_<term>_upper`` for
            each term. Their attributes hold ``level``. With ``difference``, also ``difference_alpha`` and
            ``difference_beta_<term>``, each with its ``_lower`` and ``_upper``.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.simulate("I", n_days=50)
        >>> model = ds.pflqr.fit("Y", "X", quantiles=[0.5], n_basis=8)
        >>> model.pflqr.bootstrap(ds, level=0.9, n_resamples=20).beta_X_upper.dims
        ('quantile', 'hour', 's_X')
        """
        model, curves = as_dataset(self._obj), self._curves(ds)
        return bootstrap(
            model, curves, level=level, n_resamples=n_resamples, block_days=block_days, seed=seed, difference=difference
        )

    def score(
        self,
        observed: Curves,
        *,
        by: Split | Sequence[Split] = "gauge",
        high_flow: float = HIGH_FLOW,
        threshold: Any = None,
        warn_at: float = WARN_AT,
        reference: Any = "auto",
    ) -> xr.Dataset:
        """Score this forecast, hindcast or ensemble against observations, or this model against a simulation's truth.

        It may be anyone's: a single series, quantiles or members, over time or as an archive that `open_gauges` read.

        Parameters
        ----------
        observed
            The readings, in any units that convert to the forecast's. Give the whole record: the reference for skill
            is fitted to the days before the first forecast. For a model, give what `hydroqr.simulate` returned.
        by
            Gauges and lead days are always scored apart. "lead_hour", "hour", "day", "flow", "season" and "year",
            alone or in a list, split the scores further. Ensembles that were joined along a new dimension are scored
            together, unless they are split by that dimension.
        high_flow
            With ``by="flow"``, the quantile of the observed daily peaks above which a day is one of high flow.
        threshold
            A warning level, given as for `exceedance` or as a return period such as "2-year". It adds the scores of
            warnings that it will be passed.
        warn_at
            The chance from which a forecast counts as a warning.
        reference
            What skill is measured against: "persistence", "climatology", or another forecast. "auto" is persistence,
            or climatology for a simulation, which has no time of issue.

        Returns
        -------
        xarray.Dataset
            ``skill``, ``crps_skill``, ``pinball`` and ``crps`` of all the quantiles; ``coverage``, ``interval_score``
            and ``cpd`` of the outermost two; ``rmspe``, ``nse``, ``kge`` and its parts, ``fhv`` and ``flv`` of the
            median; ``share_below`` and ``share_equal`` of each quantile; and the counts used. It is lazy if an input
            is chunked. For ensembles, also ``crps_fair``, ``rank_histogram``, and the errors of the peak's height and
            time. With a threshold, also ``hits``, ``misses``, ``false_alarms`` and their ratios, ``brier``,
            ``roc_area``, ``warning_time``, and ``observed_frequency`` against ``mean_chance``. For a model,
            ``rrispee_alpha`` and ``rrispee_beta`` of the median.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin")
        >>> hindcast = ds.pflqr.backtest("discharge", method="persistence", refit_every=365)
        >>> hindcast.pflqr.score(ds, by=["flow", "lead_hour"]).coverage.dims
        ('gauge', 'flow', 'lead_hour')
        """
        if isinstance(self._obj, xr.Dataset) and self._obj.attrs.get("hydroqr_kind") == "model":
            if by != "gauge" or threshold is not None or not is_auto(reference):
                raise ValueError(
                    "A model's scores have no split, threshold or reference. Score its predictions instead."
                )
            return score_model(self._obj, observed)
        return score(self._obj, observed, by, high_flow, threshold, warn_at, reference)

    def exceedance(self, threshold: Any) -> xr.Dataset:
        """The probability that the river is above a threshold, at each hour of this forecast or ensemble.

        Parameters
        ----------
        threshold
            A number in the forecast's units, text such as "500 cfs", a pint Quantity, or a DataArray with one
            value for each gauge.

        Returns
        -------
        xarray.Dataset
            ``probability``, interpolated between the quantiles, and the limits ``at_least`` and ``at_most`` that they
            set. ``beyond`` is 1 where the threshold is at or above the highest quantile, and the probability is then
            only an upper limit; -1 where it is below the lowest, and the probability a lower limit; and 0 between.
            For an ensemble, ``probability`` is the share of members above the threshold, and ``probability_so_far``
            the share that have been above it at any time up to each hour.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0)
        >>> tomorrow = ds.pflqr.fit("discharge", method="persistence").pflqr.forecast(ds)
        >>> risk = tomorrow.pflqr.exceedance("50000 cfs")
        >>> float(risk.at_most.max()), bool((risk.beyond == 1).all())
        (0.025, True)
        """
        return exceedance(self._obj, threshold)

    def peaks(self) -> xr.Dataset:
        """The height and time of the peak, and the volume, of each member of this ensemble.

        Returns
        -------
        xarray.Dataset
            ``peak``, ``peak_time`` and ``volume`` over ``member``. The time is on the clock of the ensemble's ``time``.
            The volume is in m3, or in mm where the flow is a depth of runoff; a stage has none.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(2))
        >>> ensemble = ds.discharge.expand_dims(member=[0, 1])
        >>> ensemble.pflqr.peaks().volume.attrs["units"]
        'm3'
        """
        return peaks(self._obj)

    def to_fews(self, path: str | os.PathLike[str], ensemble: xr.Dataset | None = None) -> None:
        """Write this forecast or ensemble for Delft-FEWS.

        Parameters
        ----------
        path
            A name that ends in ``.xml`` for PI-XML, or in ``.nc`` for a CF time series. Both stamp each value with
            the end of its step, as FEWS does.
        ensemble
            This forecast's ensemble, to write in the same file.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin")
        >>> ds.pflqr.fit("discharge", method="persistence").pflqr.forecast(ds).pflqr.to_fews("synthetic.xml")
        """
        to_fews(self._obj, path, ensemble)

    def summary(self) -> str:
        """A short report of this model: its terms, the days used and dropped, its smoothing, convergence and warnings.

        For the river forecaster it gives what was learned: recession and travel times, the runoff model's parameters
        and warm-up, the readings doubted, the days of archive, and for one gauge the heaviest guides by lead.

        Returns
        -------
        str
            Text for a terminal, which Jupyter shows as tables. A lazy model is fitted to make it.

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin")
        >>> print(ds.pflqr.fit("discharge", method="persistence").pflqr.summary().splitlines()[0])
        Model of discharge (m3 s-1), method 'persistence'
        """
        return summary(as_dataset(self._obj))

    def plot(
        self,
        observed: Curves | None = None,
        *,
        kind: PlotKind | None = None,
        threshold: Any = None,
        days: float | None = None,
        log: bool | None = None,
        term: str | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw this forecast, ensemble, record, model, set of scores or comparison.

        Parameters
        ----------
        observed
            The record, to draw with a forecast or to score it against.
        kind
            The first of each list is the default. For a forecast: "fan", "floods", "skill", "coverage" or
            "reliability". For an ensemble: "members", "fan" or "ranks". For an explanation: "parts" or "fan".
            For a record: "curves", "heatmap" or "hydrograph". For a model: "beta", "slices", "difference", "alpha" or
            "criterion"; for the river forecaster also "guides", its default unless ``term`` or ``ax`` is given.
            For scores: "skill", "coverage" (the default for scores by hour) or "reliability";
            "ranks" for those of ensembles, and "warnings" or "roc" for those with a threshold.
            For a comparison: "overview", "distribution", "lead" or "map".
        threshold
            A warning level to draw on a fan or on floods, given as for `exceedance`.
        days
            How many days a fan shows, up to the end of the forecast.
        log
            Whether flows are on a logarithmic scale. By default they are where a flood would flatten the rest.
        term
            The one term whose β to draw.
        ax
            Matplotlib Axes to draw in, or an array of them with one for each panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import hydroqr
        >>> ds = hydroqr.open_sample("synthetic_basin")
        >>> tomorrow = ds.pflqr.fit("discharge", method="persistence").pflqr.forecast(ds)
        >>> len(tomorrow.pflqr.plot(ds, threshold="500 cfs").axes)
        3
        """
        from hydroqr._plots.dispatch import plot

        return plot(self._obj, kind, observed=observed, threshold=threshold, days=days, log=log, term=term, ax=ax)

    def _curves(self, ds: Curves) -> xr.Dataset:
        return curves_for(self._obj, ds)


def _with_fit_defaults(options: dict[str, Any]) -> dict[str, Any]:
    signature = inspect.signature(Accessor.fit)
    known = [name for name, parameter in signature.parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"backtest has no option {unknown[0]!r}. Besides its own, it takes fit's: {', '.join(known)}.")
    arguments = signature.bind(None, **options)
    arguments.apply_defaults()
    return arguments.arguments
