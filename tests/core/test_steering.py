"""Quantile tracking over a horizon of several days, on standard normal errors."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.stats import norm

from hydroqr._core import calibration

STEERING = calibration.Steering()
adapt_horizon = partial(calibration.adapt_horizon, steering=STEERING)

LEVELS, DAYS, POINTS, STEPS = np.array([0.1, 0.5, 0.9]), 400, 4, 12
SERIES = np.random.default_rng(0).standard_normal(DAYS * POINTS + STEPS)


def steered(spread, series=SERIES, **options):
    forecast = np.broadcast_to(spread * norm.ppf(LEVELS)[:, None, None], (3, DAYS, STEPS))
    observed = series[np.arange(DAYS)[:, None] * POINTS + np.arange(STEPS)]
    return adapt_horizon(forecast, observed, LEVELS, np.full(DAYS, -np.inf), points=POINTS, **options)


@pytest.mark.parametrize("spread", [0.7, 1.4])
def test_wrong_bands_move_towards_the_true_ones_and_the_median_stays(spread):
    bands = steered(spread)[:, 100:]
    start = spread * norm.ppf(0.9)
    # The mean pull on a quantile is its excess of misses, in units of 2^(-3/4) of the band's width, and slower for
    # later leads.
    rates = STEERING.rate * 0.8**2 * 2**0.25 * start / np.maximum(np.arange(1, STEPS + 1) / POINTS, 1)
    end = solve_ivp(lambda _, top: rates * (0.9 - norm.cdf(top)), (0, STEERING.days), [start] * STEPS).y[:, -1].mean()
    assert np.ptp(bands, axis=0).mean() / 2 - start == pytest.approx(end - start, rel=0.2)
    assert abs(end - norm.ppf(0.9)) < 0.9 * abs(start - norm.ppf(0.9))
    assert not bands[1].any()


def test_right_bands_are_left_nearly_alone():
    np.testing.assert_allclose(steered(1).mean(axis=(1, 2)), norm.ppf(LEVELS), atol=0.05)


def test_a_forecast_is_steered_by_what_was_over_at_its_issue():
    before, after = steered(1), steered(1, np.where(np.arange(len(SERIES)) < 200 * POINTS, SERIES, 9))
    np.testing.assert_array_equal(before[:, :201], after[:, :201])
    assert after[2, 201, 0] > before[2, 201, 0]
    np.testing.assert_allclose(steered(1, skip=DAYS - 1), before[:, -1:])


def test_the_low_quantile_of_a_skewed_river_keeps_its_rate():
    """The band is a thousand times as wide as the low quantile is high, and a low flow lasts for days."""
    taus, days, steps, memory = np.array([0.025, 0.5, 0.975]), 5000, 7, 0.9
    scores = lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(1).standard_normal(days + steps))
    forecast = np.broadcast_to(np.exp(1.8 * norm.ppf(taus))[:, None, None], (3, days, steps))
    observed = np.exp(1.8 * scores)[np.arange(days)[:, None] + np.arange(steps)]
    lowest = adapt_horizon(forecast, observed, taus, np.zeros(days), points=1)[0]
    assert (observed < lowest).mean() == pytest.approx((observed < forecast[0]).mean(), abs=0.005)


def test_a_quantile_that_is_steered_inward_stops_short_of_the_median():
    forecast = np.broadcast_to(np.array([-0.1, 0, 5])[:, None, None], (3, DAYS, STEPS))
    bands = adapt_horizon(forecast, np.ones((DAYS, STEPS)), LEVELS, np.full(DAYS, -np.inf), points=POINTS)
    assert not bands[1].any()
    np.testing.assert_allclose(bands[0, 100:], -0.1 * STEERING.least_kept)
