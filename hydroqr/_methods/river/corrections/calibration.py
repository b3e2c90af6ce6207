"""Fit the shifts that give each quantile its share of the held-out errors, in each regime."""

from collections.abc import Mapping

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._methods.river.layout import Horizon
from hydroqr._methods.river.regression import Regression, centrality
from hydroqr._methods.river.training import REGIMES, balanced
from hydroqr._terms.scales import period_days

CALIBRATION_RIDGES = dict(zip(REGIMES, (0.01, 10.0, 10.0, 100.0, 10.0), strict=True))
"""The first is all but free, so that the share of all values below a quantile comes out right.
Floods are few, and a shift that followed each of them would cost more than it gains."""
FLOOD_REGIMES = ("raised", "high_flow", "surge")
POOLED_CALIBRATION_RIDGE = 100.0
"""What holds a new gauge to the calibration of its network."""
CALIBRATION_ROUGHNESS = 30.0
CALIBRATION_GAMMA = 0.01
"""Smoothing pushes the outer quantiles outward, so it is kept small here."""


def calibrate(
    horizon: Horizon,
    errors: Floats,
    counts: Floats,
    regimes: Floats,
    kinds: Mapping[str, float],
    tau: float,
    prior: Floats | None = None,
    borrowed: float = 0.0,
) -> Floats:
    """(regime, spline) shifts that leave the share ``tau`` of held-out errors below zero, in each regime.

    ``kinds`` names the regimes, with their ridges.
    """
    # A sample of this many separate forecasts needs a τ this much further out to cover a new one.
    forecasts = max(counts[0].sum() / period_days(horizon.points), 3)
    margin = min(tau, 1 - tau) / 2
    tau = float(np.clip(0.5 + (tau - 0.5) * (forecasts + 1) / (forecasts - 1), margin, 1 - margin))
    ridges = np.maximum(list(kinds.values()), borrowed * POOLED_CALIBRATION_RIDGE)
    ease, outward = centrality(tau) ** 0.6, np.sign(tau - 0.5)
    penalty = horizon.penalty(ease * ridges, ease * CALIBRATION_ROUGHNESS, growing=False)
    # Floods are too few to show that a band is too wide. And with the median left alone, more rain cannot lower it.
    floods = np.isin(list(kinds), FLOOD_REGIMES)
    signs = np.where(floods, outward, 1.0)[:, None]
    basis, gamma = horizon.basis(horizon.trained), CALIBRATION_GAMMA * centrality(tau) ** 0.5
    regression = Regression.of(
        errors, balanced(1.0, counts), basis, (regimes * signs).astype(np.float32), positive=floods
    )
    prior = None if prior is None else prior * signs
    rough = regression.approach(tau, penalty, None, prior, gamma)
    return regression.approach(tau, penalty, rough, prior, gamma) * signs
