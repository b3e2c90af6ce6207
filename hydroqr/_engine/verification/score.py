"""Score a forecast against observations, one gauge and lead day at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core import scores
from hydroqr._core.messages import listing
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, LEAD_DAY, Forecast, unsplit
from hydroqr._engine.inputs.calendar import Calendar, Rows
from hydroqr._engine.verification.ensemble_score import score_ensemble
from hydroqr._engine.verification.events import WARN_AT, score_events
from hydroqr._engine.verification.issues import (
    LEAD_HOUR,
    LEAD_HOUR_ATTRS,
    MODEL,
    record_rows,
    refuse_infinities,
    shared_grid,
)
from hydroqr._engine.verification.reference import lead_hours, persistence, steps_ahead

FLOW = "flow"
HIGH_FLOW = 0.9
_AS_RESPONSE = ""
_SCORES = {
    "skill": ("skill over persistence", "1"),
    "pinball": ("pinball loss, mean over the quantiles", _AS_RESPONSE),
    "crps": ("continuous ranked probability score", _AS_RESPONSE),
    "coverage": ("share of observations between the outermost quantiles", "1"),
    "interval_score": ("interval score of the outermost quantiles", _AS_RESPONSE),
    "cpd": ("coverage probability deviance", "1"),
    "rmspe": ("root mean squared percentage error of the median", "percent"),
    "nse": ("Nash-Sutcliffe efficiency of the median", "1"),
    "kge": ("Kling-Gupta efficiency of the median", "1"),
    "n_values": ("values scored", None),
    "n_days": ("days scored", None),
    "n_days_rmspe": ("days in rmspe, which leaves out those with no flow", None),
    "n_values_skill": ("values in skill, which persistence forecasts too", None),
    "persistence_in_sample": ("whether persistence was fitted to the days scored, for want of earlier ones", None),
}
_BY_QUANTILE = {
    "share_below": "share of observations strictly below the quantile",
    "share_equal": "share of observations equal to the quantile",
}
_OF_WHOLE_CURVES = ("cpd", "rmspe", "n_days_rmspe")


def score(
    obj: xr.Dataset | xr.DataArray,
    observed: xr.Dataset | xr.DataArray,
    by: str | Sequence[str],
    high_flow: float,
    threshold: Any = None,
    warn_at: float = WARN_AT,
) -> xr.Dataset:
    forecast = Forecast.read(obj)
    splits = _splits(forecast, by)
    if not 0 < high_flow < 1:
        raise ValueError(f"high_flow is a share of days between 0 and 1, not {high_flow!r}. For the top 5%, give 0.95.")
    record = forecast.observations(observed)
    if forecast.is_ensemble:
        result = score_ensemble(forecast, record, splits)
    else:
        result = _score_quantiles(forecast, record, splits, high_flow)
    if threshold is not None:
        result = result.merge(
            score_events(forecast, record, splits, threshold, warn_at), compat="override", join="exact"
        )
    if "method" in forecast.attrs and not {MODEL, "method"} & {*result.coords, *result.dims}:
        result.coords[MODEL] = str(forecast.attrs["method"])
    result.attrs = {"hydroqr_kind": "scores", "hour_dim": forecast.hour_dim, "day_dim": forecast.day_dim}
    return result.assign_attrs({key: forecast.attrs[key] for key in ("title", "response") if key in forecast.attrs})


def _score_quantiles(forecast: Forecast, record: xr.DataArray, splits: set[str], high_flow: float) -> xr.Dataset:
    day_dim, hour_dim = forecast.day_dim, forecast.hour_dim
    grid = shared_grid(forecast, record)
    calendar = Calendar.of(record.to_dataset(name="observed"), day_dim, ordered=False)
    scorer = _Scorer(
        forecast.taus,
        grid,
        calendar.rows,
        record_rows(forecast, calendar),
        by_day=day_dim in splits,
        by_hour=bool({hour_dim, LEAD_HOUR} & splits),
        high_flow=high_flow if FLOW in splits else None,
    )

    values = forecast.values.reset_coords(drop=True).drop_vars([day_dim, hour_dim])
    steps = steps_ahead(forecast).drop_vars([day_dim, hour_dim], errors="ignore")
    if day_dim not in steps.dims:
        steps = steps.expand_dims({day_dim: values.sizes[day_dim]})
    record = record.drop_vars([day_dim, hour_dim], errors="ignore").rename({day_dim: "record_day"})
    core_dims = [["quantile", day_dim, hour_dim], [day_dim, hour_dim], ["record_day", hour_dim]]
    sizes = dict(zip(["by_flow", "by_day", "by_hour", "score"], scorer.shape, strict=True))
    packed = xr.apply_ufunc(
        scorer,
        *(unsplit(array, dims) for array, dims in zip((values, steps, record), core_dims, strict=True)),
        input_core_dims=core_dims,
        output_core_dims=[list(sizes)],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
    return _labelled(packed, forecast, scorer, splits)


@dataclass(frozen=True)
class _Scorer:
    taus: Floats
    grid: Floats
    record_rows: Rows
    rows: Ints
    """Each forecast day's row in the record, or -1."""
    by_day: bool
    by_hour: bool
    high_flow: float | None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        days, hours = len(self.rows) if self.by_day else 1, len(self.grid) if self.by_hour else 1
        return 2 if self.high_flow else 1, days, hours, len(_SCORES) + len(_BY_QUANTILE) * len(self.taus)

    def __call__(self, quantiles: Floats, steps: Ints, readings: Floats) -> Floats:
        refuse_infinities(readings, quantiles)
        readings, quantiles = self.record_rows.spread(readings), quantiles.astype(float, copy=False)
        observed = np.where(self.rows[:, None] >= 0, readings[self.rows], np.nan)
        scored = ~np.isnan(observed) & ~np.isnan(quantiles).any(axis=0)
        reference, in_sample = persistence(readings, self.grid, self.taus, self.rows, steps, scored)
        packed = np.empty(self.shape)
        for place, wanted in enumerate(self._flow_classes(observed, scored)):
            grouped = map(self._grouped, (np.where(wanted, observed, np.nan), quantiles, reference))
            found: dict[str, Any] = {**self._scores(*grouped), "persistence_in_sample": in_sample}
            columns = [found[name] for name in _SCORES] + [share for name in _BY_QUANTILE for share in found[name]]
            packed[place] = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return packed

    def _flow_classes(self, observed: Floats, scored: Bools) -> list[Bools]:
        if self.high_flow is None or not scored.any():
            return [scored] * self.shape[0]
        peaks = np.fmax.reduce(observed, axis=1)
        high = peaks[:, None] > np.quantile(peaks[scored.any(axis=1)], self.high_flow)
        return [scored & ~high, scored & high]

    def _grouped(self, values: Floats) -> Floats:
        """From (..., day, hour) to (..., days kept apart, hours kept apart, days pooled, hours pooled)."""
        values = np.expand_dims(values, (-4, -3))
        values = values.swapaxes(-4, -2) if self.by_day else values
        return values.swapaxes(-3, -1) if self.by_hour else values

    def _scores(self, observed: Floats, quantiles: Floats, reference: Floats) -> dict[str, Any]:
        def losses(seen: Floats, forecast: Floats) -> Floats:
            pairs = zip(forecast, self.taus, strict=True)
            return np.stack([scores.pinball(seen, values, tau) for values, tau in pairs], axis=-1)

        lowest, highest = self.taus[[0, -1]]
        loss = losses(observed, quantiles)
        shared = np.where(np.isnan(reference[0]), np.nan, observed)
        below, equal = zip(*(scores.share_below(observed, values) for values in quantiles), strict=True)
        found: dict[str, Any] = dict.fromkeys(_SCORES, np.nan) | {
            "skill": scores.skill(losses(shared, quantiles).sum(-1), losses(shared, reference).sum(-1)),
            "pinball": loss.mean(axis=-1),
            "crps": scores.crps(loss, self.taus),
            "share_below": below,
            "share_equal": equal,
            "n_values": np.isfinite(observed).sum(axis=(-2, -1)),
            "n_days": np.isfinite(observed).any(axis=-1).sum(axis=-1),
            "n_days_rmspe": 0,
            "n_values_skill": np.isfinite(shared).sum(axis=(-2, -1)),
        }
        if highest > lowest:
            found["coverage"] = scores.coverage(observed, quantiles[0], quantiles[-1])
            found["cpd"] = scores.cpd(observed, quantiles[0], quantiles[-1], highest - lowest)
            # The interval score in the form that stays proper for a band that is not central.
            found["interval_score"] = loss[..., 0] / lowest + loss[..., -1] / (1 - highest)
        for median in quantiles[np.isclose(self.taus, 0.5)][:1]:
            daily = scores.curve_rmspe(observed, median, None if self.by_hour else self.grid)
            found |= {"rmspe": scores.mean(daily, -1), "n_days_rmspe": np.isfinite(daily).sum(axis=-1)}
            found |= {"nse": scores.nse(observed, median), "kge": scores.kge(observed, median)}
        return found


def lead_split(forecast: Forecast) -> str:
    """The lead hour where all days and gauges share their lead times, and otherwise the hour."""
    period = forecast.values.coords.get("forecast_period")
    shared = period is not None and set(period.dims) - {LEAD_DAY} == {forecast.hour_dim}
    return LEAD_HOUR if shared else forecast.hour_dim


def _splits(forecast: Forecast, by: str | Sequence[str]) -> set[str]:
    splits = {by} if isinstance(by, str) else set(by or ())
    known = [GAUGE, LEAD_HOUR, FLOW, *(dim for dim in forecast.values.dims if dim not in ("quantile", GAUGE))]
    if forecast.is_ensemble:
        known = [GAUGE, LEAD_HOUR, *(dim for dim in forecast.looped_dims if dim != GAUGE)]
    if unknown := splits - set(known):
        raise ValueError(f"Scores cannot be split by {listing(sorted(unknown))}. Choose from {listing(known, 12)}.")
    if FLOW in splits and FLOW in forecast.values.dims:
        raise ValueError("The forecast has a dimension 'flow' already. Rename it to split by flow.")
    if (
        LEAD_HOUR in splits
        and not forecast.is_ensemble
        and (lead_split(forecast) != LEAD_HOUR or forecast.hour_dim in splits)
    ):
        raise ValueError(
            "by='lead_hour' needs the output of predict or backtest on dated days, and replaces the hour. "
            f"Use by={forecast.hour_dim!r} alone."
        )
    return splits


def _labelled(packed: xr.DataArray, forecast: Forecast, scorer: _Scorer, splits: set[str]) -> xr.Dataset:
    axes = {
        "by_flow": (FLOW, scorer.high_flow),
        "by_day": (forecast.day_dim, scorer.by_day),
        "by_hour": (forecast.hour_dim, scorer.by_hour),
    }
    for dim, (name, kept) in axes.items():
        packed = packed.rename({dim: name}) if kept else packed.squeeze(dim)

    result = xr.Dataset()
    for place, (name, (long_name, units)) in enumerate(_SCORES.items()):
        dtype = bool if name == "persistence_in_sample" else int if name.startswith("n_") else float
        units = forecast.units if units == _AS_RESPONSE else units
        values = packed.isel(score=place).astype(dtype)
        result[name] = values.assign_attrs({"long_name": long_name} | ({"units": units} if units else {}))
    for place, (name, long_name) in enumerate(_BY_QUANTILE.items()):
        start = len(_SCORES) + place * len(scorer.taus)
        values = packed.isel(score=slice(start, start + len(scorer.taus))).rename(score="quantile")
        result[name] = values.assign_attrs(long_name=long_name, units="1")

    coords = forecast.values.coords
    result = result.assign_coords({name: c.variable for name, c in coords.items() if set(c.dims) <= set(result.dims)})
    nominal = round(float(np.ptp(scorer.taus)), 12) or np.nan
    result.coords["nominal_coverage"] = ((), nominal, {"long_name": "coverage that the outermost quantiles claim"})
    if scorer.high_flow:
        meaning = f"high: days whose observed peak is among the top {100 * (1 - scorer.high_flow):.3g}%"
        result.coords[FLOW] = (FLOW, ["ordinary", "high"], {"long_name": meaning})
    if scorer.by_hour:
        result = result.drop_vars(_OF_WHOLE_CURVES)
    return _by_lead_hour(result, forecast) if LEAD_HOUR in splits else result


def _by_lead_hour(result: xr.Dataset, forecast: Forecast) -> xr.Dataset:
    """Lay the lead days and hours along one axis of lead time."""
    period = lead_hours(forecast)
    order = np.argsort(period.values, axis=None)
    places = np.unravel_index(order, period.shape)
    result = result.drop_vars([name for name, c in result.coords.items() if set(c.dims) & set(period.dims)])
    result = result.isel({dim: xr.Variable(LEAD_HOUR, at) for dim, at in zip(period.dims, places, strict=True)})
    return result.assign_coords({LEAD_HOUR: (LEAD_HOUR, period.values.ravel()[order], LEAD_HOUR_ATTRS)})
