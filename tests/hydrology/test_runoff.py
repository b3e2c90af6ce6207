"""The runoff model against closed forms, scipy's ODE solver and a known truth."""

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hydroqr._hydrology import runoff_loops
from hydroqr._hydrology.runoff import HALF_FULL, Events, Ranges, RunoffModel, Weather, calibrate

GR4J = {"saturation": 0, "direct_share": 0, "downpour_share": 0, "drainage": 0}


def model_of(step=1.0, snow=False, **values):
    parameters = Ranges(snow).parameters
    assert set(values) <= set(parameters)
    return RunoffModel(np.array([values.get(name, each.usual) for name, each in parameters.items()], float), step)


def weather_of(rain, temperature=10.0):
    return Weather(*np.array(np.broadcast_arrays(rain, temperature, 1, 0, 0), float)[:, None])


def storms(size):
    rng = np.random.default_rng(0)
    return np.convolve(rng.exponential(16, size) * (rng.random(size) < 0.012), np.ones(5))[:size]


@pytest.mark.parametrize("step", [1.0, 6.0, 24.0])
@pytest.mark.parametrize("capacity", [1, 30])
def test_without_evaporation_all_water_is_accounted_for(step, capacity):
    rain = np.append(storms(3000), 0)
    model = model_of(step, snow=True, evaporation=0, soil_capacity=capacity, channel_time=5, drainage=1e-3)
    run = model.run(weather_of(rain, 8 * np.sin(np.arange(len(rain)) / 100)), HALF_FULL)
    stored = run.states @ [24 * capacity, 5, 5, 1 / 3, 1 / 3, 1 / 3]
    np.testing.assert_allclose(np.diff(stored), step * (rain - run.quick - run.drained)[:-1], atol=1e-7)
    assert run.states.min() > -1e-9 and run.states[:, 0].max() <= 1 and run.states[:, 3].max() > 0


def test_the_soil_fills_and_dries_as_the_production_store_of_gr4j():
    depth = np.tanh(np.arange(500) * 2 / 720)
    wetting = model_of(soil_capacity=30, evaporation=0, **GR4J).run(weather_of(np.full(500, 2)), HALF_FULL)
    np.testing.assert_allclose(wetting.states[:, 0], (0.5 + depth) / (1 + 0.5 * depth), rtol=2e-3)
    drying = model_of(soil_capacity=30, evaporation=2, **GR4J).run(weather_of(np.zeros(500)), HALF_FULL)
    np.testing.assert_allclose(drying.states[:, 0], 0.5 * (1 - depth) / (1 + 0.5 * depth), rtol=1e-2)


def test_snow_lies_in_frost_and_melts_by_degree_days():
    hours, model = np.arange(200), model_of(snow=True, relief=0, melt_temperature=1, melt_rate=2)
    run = model.run(weather_of(10.0 * (hours < 50), np.where(hours < 100, -10, 6)), HALF_FULL)
    expected = (10 * hours.clip(max=50) - 2 * (6 - 1) * (hours - 100).clip(min=0)).clip(min=0)
    np.testing.assert_allclose(run.states[:, 3:], np.tile(expected[:, None], 3), atol=1e-9)
    assert run.quick[:100].max() < 1e-20 < 1 < run.quick.max()


def test_the_stores_follow_their_differential_equations():
    rates = {"recession_low": 0.01, "recession_middle": 0.02, "recession_high": 0.005}
    model = model_of(0.05, delay=3, gain=2, slow_share=0.25, slow_time=100, base_flow_share=0.5, **rates)

    def runoff(hours):
        return 8 * np.exp(-(((hours - 20) / 5) ** 2))

    def slopes(hour, flows):
        (fast, slow), inflow = flows, 2 * runoff(hour - 3)
        return (0.01 + 0.02 * fast**0.5 + 0.005 * fast) * (0.75 * inflow - fast), (inflow / 4 + 2 * 0.1 - slow) / 100

    hours = 0.05 * np.arange(1, 2001)
    solved = solve_ivp(slopes, (0, 100), [3 - 0.5, 0.5], t_eval=hours, rtol=1e-8).y.sum(axis=0)
    quick = np.append(np.zeros(100), runoff(hours - 0.025))
    flow = model.flow(quick, np.array([100]), np.array([0.1]), np.array([3.0]), np.array([1.0]), 2000)
    np.testing.assert_allclose(flow[:, 0], solved, rtol=5e-3)


def test_calibration_recovers_the_forecasts_and_the_travel_time_of_a_known_model():
    weather, truth = weather_of(storms(4000)), model_of(delay=6, channel_time=2, gain=3, recession_middle=0.03)
    origins, leads = np.arange(200, 3900, 20), np.array([1, 3, 6, 9, 12, 18, 24, 36, 48])
    last = np.random.default_rng(1).uniform(0.3, 3, len(origins))

    def forecasts(model):
        run = model.run(weather, HALF_FULL)
        return model.flow(run.quick, origins, run.drained[origins - 1], last, last / 2, 49)[leads]

    observed = forecasts(truth)
    events = Events(origins, last, last / 2, leads, observed, np.ones_like(observed))
    found = calibrate(weather, events, model_of(), warm=False, pull=0)
    assert found.travel_time == pytest.approx(truth.travel_time, rel=0.15)
    assert np.abs(forecasts(found) - observed).mean() < 0.1 * np.abs(forecasts(model_of()) - observed).mean()


@pytest.mark.parametrize("kind", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_costs_a_compilation_and_is_mended(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def twice(value):
        return 2 * value

    assert runoff_loops._compiled(twice)(1) == 2
    (file,) = tmp_path.rglob(kind)
    file.write_bytes(b"")
    assert runoff_loops._compiled(twice)(2) == runoff_loops._compiled(twice)(2) == 4
    assert file.stat().st_size
