"""From a method's raw quantiles to the bands that a user gets."""

import numpy as np

from hydroqr._core.calibration import curve_widening, lead_shifts, mirrored, widen
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Field, Fitted, Method
from hydroqr._terms.record import Record

BANDS = ("pointwise", "curve")
NONNEGATIVE = Field((), "whether forecasts stop at zero, as the record does", dtype=bool)


def check_band(method: Method, band: str) -> None:
    if band not in BANDS:
        raise ValueError(f"band must be 'pointwise' or 'curve', not {band!r}.")
    if band == "curve" and not method.options.calibrate:
        raise ValueError("Whole-curve bands come from held-out days. Fit with calibrate=True.")
    if band == "curve" and not mirrored(method.quantiles):
        raise ValueError(
            f"Whole-curve bands need levels in pairs, such as 0.05 and 0.95, not {method.quantiles.tolist()}. "
            "Select pairs with model.sel(quantile=[...]), or fit them."
        )


def issue(method: Method, fitted: Fitted, record: Record, origins: Ints, band: str = "pointwise") -> Floats:
    """(quantile, origin, hour): in order, and never below the floor."""
    forecast = ordered(method.predict(fitted, record, origins), floor_of(fitted))
    if band == "curve":
        forecast = widen(forecast, method.quantiles, *method.curve_widening(fitted, origins))
        return np.maximum(forecast, floor_of(fitted))
    return forecast


def ordered(forecast: Floats, floor: float) -> Floats:
    return np.maximum(np.sort(forecast, axis=0), floor)


def sign_of(record: Record) -> Fitted:
    return {"nonnegative": not (record.response < 0).any()}


def floor_of(fitted: Fitted) -> float:
    return 0.0 if fitted.get("nonnegative", False) else -np.inf


def calibration_fields(units: str | None, shift_units: str | None, dims: tuple[str, ...] = ()) -> dict[str, Field]:
    return {
        "calibration": Field((*dims, "quantile", "hour"), "shift found on held-out days", (shift_units,)),
        "curve_factor": Field((*dims, "quantile"), "share of a band's width added for whole curves", ("1",)),
        "curve_margin": Field((*dims, "quantile"), "margin added to a band for whole curves", (units,)),
    }


def calibrate(held_out: Floats, observed: Floats, levels: Floats, spread: Floats | float, floor: float) -> Fitted:
    """The `calibration_fields`, from forecasts of days that were not fitted. Shifts are in units of ``spread``."""
    errors = (observed - held_out) / spread
    shifts = lead_shifts(errors, levels)
    factor, margin = curve_widening(ordered(held_out + shifts[:, None] * spread, floor), observed, levels)
    return {"calibration": shifts, "curve_factor": factor, "curve_margin": margin}
