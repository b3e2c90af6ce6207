"""From a method's raw quantiles to the bands that a user gets."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroqr._core.calibration import (
    Steering,
    adapt_horizon,
    adapt_online,
    curve_widening,
    lead_shifts,
    mirrored,
    widen,
)
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Field, Fitted, Method
from hydroqr._terms.record import Record
from hydroqr._terms.windows import target_curves

BANDS = ("pointwise", "curve")
NONNEGATIVE = Field((), "whether forecasts stop at zero, as the record does", dtype=bool)


def _check_band(method: Method, band: str) -> None:
    if band not in BANDS:
        raise ValueError(f"band must be 'pointwise' or 'curve', not {band!r}.")
    if band == "curve" and not method.options.calibrate:
        raise ValueError("Whole-curve bands come from held-out days. Fit with calibrate=True.")
    if band == "curve" and not mirrored(method.quantiles):
        raise ValueError(
            f"Whole-curve bands need quantiles in pairs, such as 0.05 and 0.95, not {method.quantiles.tolist()}. "
            "Select pairs with model.sel(quantile=[...]), or fit them."
        )


def issue(method: Method, fitted: Fitted, record: Record, origins: Ints, band: str = "pointwise") -> Floats:
    """(quantile, origin, step): in order, and never below the floor."""
    return as_bands(method, fitted, method.predict(fitted, record, origins), origins, band)


def as_bands(method: Method, fitted: Fitted, raw: Floats, origins: Ints, band: str) -> Floats:
    forecast = ordered(raw, floor_of(fitted))
    if band == "curve":
        forecast = widen(forecast, method.quantiles, *method.curve_widening(fitted, origins))
        return np.maximum(forecast, floor_of(fitted))
    return forecast


def issue_adapted(method: Method, fitted: Fitted, record: Record, origins: Ints) -> Floats:
    """As `issue` for origins a day apart, but steered by the model's misses on the days since it was trained.

    Its training days are passed over, since they would flatter it.
    """
    points = record.points
    unseen = (max(int(fitted["trained_until"]) - record.first_day, 0) - (method.lead_day - 1)) * points
    steering = method.spec.recipe.get(Steering)
    earlier = np.arange(origins[0] - points, unseen - 1, -points)[: steering.days if steering else None]
    every = np.concatenate([earlier[::-1], origins])
    new = every >= unseen
    if steering and len(earlier):
        latest = issue(method, fitted, record, origins)
        forecast, steps = np.pad(latest, ((0, 0), (len(earlier), 0), (0, 0))), steering.steps(latest.shape[2])
        sparse = method.predict_steps(fitted, record, earlier[::-1], steps)
        forecast[:, : len(earlier), steps] = ordered(sparse, floor_of(fitted))
    else:
        forecast = issue(method, fitted, record, every)
    if new.sum() > 1 or not steering:
        floors = np.full(new.sum(), floor_of(fitted))
        observed = target_curves(record, every[new], method.lead_day, method.n_days)
        steered = steer(method, forecast[:, len(every) - len(floors) :], observed, floors, skip=len(earlier))
        forecast[:, len(every) - steered.shape[1] :] = steered
    return forecast[:, len(earlier) :]


def steer(method: Method, forecast: Floats, observed: Floats, floors: Floats, skip: int = 0) -> Floats:
    """Forecasts a day apart, each moved by the misses of those before it. The first ``skip`` are left out."""
    if steering := method.spec.recipe.get(Steering):
        return adapt_horizon(
            forecast, observed, method.quantiles, floors, points=len(method.grid), skip=skip, steering=steering
        )
    return adapt_online(forecast, observed, method.quantiles, floors, delay=method.lead_day)[:, skip:]


@dataclass(frozen=True)
class Bands:
    """The kind of band that a user asked for."""

    kind: str
    adapt: bool

    @classmethod
    def of(cls, method: Method, band: str, adapt: object, *, saved: bool = True) -> Self:
        """``saved`` is false in a backtest, which knows without the model's help where training ended."""
        _check_band(method, band)
        if isinstance(adapt, str) and adapt == "auto":
            adapt = method.options.calibrate and band == "pointwise"
        if not isinstance(adapt, bool | np.bool_):
            raise ValueError(f"adapt must be 'auto', True or False, not {adapt!r}.")
        if adapt and band != "pointwise":
            raise ValueError("adapt=True steers pointwise bands only. Leave it out for whole-curve bands.")
        if adapt and saved and not method.options.calibrate:
            raise ValueError("adapt=True carries a calibration forward. Fit with calibrate=True.")
        return cls(band, bool(adapt))

    def issue(self, method: Method, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        if self.adapt:
            return issue_adapted(method, fitted, record, origins)
        return issue(method, fitted, record, origins, self.kind)


def ordered(forecast: Floats, floor: float) -> Floats:
    forecast = np.sort(forecast, axis=0)
    return np.maximum(forecast, floor, out=forecast)


def sign_of(record: Record) -> Fitted:
    return {"nonnegative": not (record.response < 0).any()}


def floor_of(fitted: Fitted) -> float:
    return 0.0 if fitted.get("nonnegative", False) else -np.inf


def calibration_fields(units: str | None, shift_units: str | None, dims: tuple[str, ...] = ()) -> dict[str, Field]:
    return {
        "calibration": Field((*dims, "quantile", "hour"), "shift found on held-out days", (shift_units,)),
        "curve_factor": Field((*dims, "quantile"), "share of a band's width added for whole curves", ("1",)),
        "curve_margin": Field((*dims, "quantile"), "margin added to a band for whole curves", (units,)),
        "trained_until": Field((), "first day after the training data, counted from 1970-01-01", dtype=np.int32),
    }


def end_of_training(record: Record) -> Fitted:
    return {"trained_until": record.first_day + int(np.flatnonzero(~np.isnan(record.response).all(axis=1))[-1]) + 1}


def calibrate(held_out: Floats, observed: Floats, taus: Floats, spread: Floats | float, floor: float) -> Fitted:
    """The shifts and widenings, from forecasts of days that were not fitted. Shifts are in units of ``spread``."""
    errors = (observed - held_out) / spread
    shifts = lead_shifts(errors, taus)
    factor, margin = curve_widening(ordered(held_out + shifts[:, None] * spread, floor), observed, taus)
    return {"calibration": shifts, "curve_factor": factor, "curve_margin": margin}
