"""Check a user's options and bring them to one canonical form."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroqr._methods.spec import Auto, Options

MAX_HORIZON = 15
MIN_BASIS = 4
# The solver factors a square matrix with a row for each of a surface's Ky × Kx coefficients.
MAX_BASIS, MAX_SURFACE = 300, 5000
MAX_QUANTILES = 1000


def parse_options(given: Mapping[str, Any], *, history: bool) -> Options:
    calibrate = given["calibrate"]
    if flag("pool", given["pool"]) and not history:
        raise ValueError("pool=True needs the river forecaster. Put History() among the terms, with method='pflqr'.")
    if flag("shared_penalty", given["shared_penalty"]) and (history or given["method"] != "pflqr"):
        raise ValueError("shared_penalty=True needs the plain model: method='pflqr', and terms other than History().")
    return Options(
        quantiles=_quantiles(given["quantiles"]),
        method=given["method"],
        n_basis=_n_basis(given["n_basis"]),
        penalty=_penalty(given["penalty"]),
        shared_penalty=bool(given["shared_penalty"]),
        gamma="auto" if is_auto(given["gamma"]) else number("gamma", given["gamma"], 0, np.inf),
        smoothing=given["smoothing"],
        trim="auto" if is_auto(given["trim"]) else number("trim", given["trim"] or 0, 0, 0.5),
        presmooth=flag("presmooth", given["presmooth"]),
        max_evaluations=whole_number("max_evaluations", given["max_evaluations"], 1),
        horizon=whole_number("horizon", given["horizon"], 1, MAX_HORIZON),
        max_gap=number("max_gap", given["max_gap"], 0, 12),
        calibrate=history if is_auto(calibrate) else flag("calibrate", calibrate),
        pool=flag("pool", given["pool"]),
        screen=flag("screen", given["screen"]) and history,
    )


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def number(name: str, value: Any, lowest: float, highest: float) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)) or not lowest <= float(value) <= highest:
        span = f"of {lowest:g} or more" if np.isinf(highest) else f"from {lowest:g} to {highest:g}"
        raise ValueError(f"{name} must be a number {span}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, lowest: int, highest: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        span = f"of {lowest} or more" if np.isinf(highest) else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def middle_of(taus: ArrayLike) -> int:
    """The place of the quantile that is nearest the median."""
    return int(np.abs(np.subtract(taus, 0.5)).argmin())


def _quantiles(given: Any) -> tuple[float, ...]:
    try:
        # Rounding lets sel(quantile=0.3) find a quantile made by np.arange.
        taus = np.round(np.asarray(given, dtype=str if _is_single_precision(given) else None).astype(float), 10)
    except (TypeError, ValueError):
        raise ValueError(f"quantiles must be numbers, such as [0.05, 0.5, 0.95], not {given!r}.") from None
    if taus.size == 0 or not ((taus > 0) & (taus < 1)).all():
        raise ValueError(
            f"quantiles must lie strictly between 0 and 1, but got {taus.tolist()}. "
            "Give shares, such as [0.05, 0.5, 0.95], not percentages."
        )
    taus = np.unique(taus)
    if taus.size > MAX_QUANTILES:
        raise ValueError(
            f"quantiles holds {taus.size:,} values, and a fit takes at most {MAX_QUANTILES:,}, since each is a "
            "regression of its own. Fit fewer, and interpolate between them with forecast.interp(quantile=...)."
        )
    return tuple(taus.tolist())


def _is_single_precision(values: Any) -> bool:
    return getattr(values, "dtype", None) == np.float32


def _n_basis(given: Any) -> Auto | tuple[int, int, int]:
    if is_auto(given):
        return "auto"
    sizes = [given] * 3 if np.ndim(given) == 0 else list(given)
    if len(sizes) != 3:
        raise ValueError(f"n_basis must be 'auto', one number, or three as (K0, Ky, Kx), not {given!r}.")
    intercept, response, predictor = (
        whole_number("n_basis (cubic B-splines)", size, MIN_BASIS, MAX_BASIS) for size in sizes
    )
    if response * predictor > MAX_SURFACE:
        raise ValueError(
            f"n_basis={given!r} gives each surface {response * predictor:,} coefficients, and the most is "
            f"{MAX_SURFACE:,}. The penalty sets the smoothness, so 10 to 30 splines a side are enough."
        )
    return intercept, response, predictor


def _penalty(given: Any) -> Auto | tuple[tuple[float, ...], tuple[float, ...]]:
    if is_auto(given):
        return "auto"
    advice = (
        "penalty must be 'auto', a pair (λ1, λ2), or a grid as a pair of lists such as ([0.1, 1], [0.1, 1, 5]), "
        f"with every λ finite and 0 or more; got {given!r}."
    )
    try:
        parts: list[Any] = [given] if isinstance(given, Real) else list(given)
        if len(parts) != 2 and all(np.ndim(part) == 0 for part in parts):
            parts = [parts, parts]
        first, second = (np.unique(np.asarray(part, dtype=float)) for part in parts)
    except (TypeError, ValueError):
        raise ValueError(advice) from None
    if any(grid.size == 0 or not (np.isfinite(grid) & (grid >= 0)).all() for grid in (first, second)):
        raise ValueError(advice)
    return tuple(first.tolist()), tuple(second.tolist())
