"""The regional network against the textbook's equations, against its twin in torch, and on synthetic rivers."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit

from hydroqr._hydrology.regional import network as module
from hydroqr._hydrology.regional.inputs import LatestReadings, Traits
from hydroqr._hydrology.regional.network import LATEST_WEIGHTS, RegionalRun, shipped_network

WEIGHTS = Path(module.__file__).parent / "weights"
RELEASED = {"rivers1": "e4228a6c81705f8a"}
MEDIAN, LEADS = 4, 7


def synthetic_river(days, seed=0):
    """Flow from two linear reservoirs, with its rain and temperature."""
    rng = np.random.default_rng(seed)
    rain = rng.gamma(0.7, 11, days) * (rng.random(days) < 0.4)
    flow = 0.25 * lfilter([0.4], [1, -0.6], rain) + 0.25 * lfilter([0.03], [1, -0.97], rain) + 0.05
    return flow, rain, 14 + 6 * np.sin(np.arange(days) / 58) + rng.normal(0, 2, days)


def forecast(series, days, traits=None, date=0):
    _, rain, temperature = series
    run = RegionalRun(shipped_network(LATEST_WEIGHTS), traits or Traits.of(*series, 1.0, 300.0), *series, date)
    ahead = np.asarray(days)[:, None] + np.arange(LEADS)
    return run.forecast(np.asarray(days), rain[ahead], temperature[ahead])


def inputs_with_a_gap(series, origin):
    """A forecast is a run whose readings stop."""
    flow, rain, temperature = (values[: origin + LEADS] for values in series)
    traits = Traits.of(*series, 1.0, 300.0)
    readings = LatestReadings.before(np.where(np.arange(len(flow)) < origin, traits.levels(flow), np.nan)[:-1])
    return traits, readings, traits.daily_inputs(rain, temperature, readings)


def test_released_weights_never_change_and_are_small():
    found = {path.stem: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in WEIGHTS.glob("*.npz")}
    assert found == RELEASED
    assert (WEIGHTS / f"{LATEST_WEIGHTS}.npz").stat().st_size < 2e6
    with pytest.raises(ValueError, match="lacks the regional weights 'rivers99'"):
        shipped_network("rivers99")


def test_the_median_is_that_of_a_textbook_lstm():
    series, w = synthetic_river(200), {k: v.astype(float) for k, v in np.load(WEIGHTS / "rivers1.npz").items()}
    traits, readings, inputs = inputs_with_a_gap(series, 150)

    def layer(name, values):
        return w[f"{name}.weight"] @ values + w[f"{name}.bias"]

    embedded, medians = layer("embedding", np.tanh(layer("traits", traits.standardized()))), []
    hidden = cells = np.zeros(128)
    for day, latest in zip(inputs, readings.level, strict=True):
        gates = w["lstm.weight_ih_l0"] @ np.append(day, embedded) + w["lstm.weight_hh_l0"] @ hidden
        i, f, g, o = np.split(gates + w["lstm.bias_ih_l0"] + w["lstm.bias_hh_l0"], 4)
        cells = expit(f) * cells + expit(i) * np.tanh(g)
        hidden = expit(o) * np.tanh(cells)
        share, shift, rise = layer("output", np.maximum(layer("head", hidden), 0))[:3]
        medians.append((latest + traits.daily_change * (share * latest + shift + np.expm1(rise))) ** 2)
    expected = np.array(medians[-LEADS:]) * series[0].mean()
    np.testing.assert_allclose(forecast(series, [150])[MEDIAN, 0], expected, rtol=1e-10)


def test_every_quantile_is_that_of_the_network_that_was_trained(monkeypatch):
    torch = pytest.importorskip("torch", reason="only the training needs torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "training")
    from train_regional import Network, Run

    series, network = synthetic_river(200), Network(128).double()
    weights = dict(np.load(WEIGHTS / f"{LATEST_WEIGHTS}.npz"))
    network.load_state_dict({name: torch.tensor(values) for name, values in weights.items() if name != "levels"})
    traits, readings, inputs = inputs_with_a_gap(series, 150)
    arrays = traits.standardized()[None], [traits.change_scale], inputs[:, None], readings.level[:, None], 0, 0
    levels, _ = network(Run(*map(torch.tensor, arrays)), tuple(torch.zeros(2, 1, 1, 128).double()))
    expected = traits.flows(levels.detach().numpy()[:, -LEADS:, 0])
    np.testing.assert_allclose(forecast(series, [150])[:, 0], expected, rtol=1e-5)


def test_it_forecasts_a_river_unlike_any_that_it_saw():
    series, days = synthetic_river(1200), np.arange(400, 1190)
    found, observed = forecast(series, days), series[0][days[:, None] + np.arange(LEADS)]
    assert np.abs(found[MEDIAN] - observed).mean() < 0.5 * np.abs(series[0][days - 1, None] - observed).mean()
    assert ((found[1] <= observed) & (observed <= found[-2])).mean() > 0.9


def test_a_forecast_depends_on_neither_later_readings_nor_distant_ones_nor_its_batch():
    series, days = synthetic_river(1600), np.arange(1100, 1590, 3)
    traits = Traits.of(*series)
    together = forecast(series, days, traits)
    for place in 0, 120, 121, len(days) - 1:
        day, cut = days[place], days[place] - 920
        alone = [values[cut:].copy() for values in series]
        alone[0][day - cut :] = 99.0
        np.testing.assert_allclose(forecast(alone, [day - cut], traits, cut)[:, 0], together[:, place], rtol=1e-10)


def test_days_before_the_first_rain_change_nothing():
    series = synthetic_river(500)
    traits, padded = Traits.of(*series), [np.append(np.full(400, np.nan), values) for values in series]
    days = np.array([0, 30, 400])
    np.testing.assert_allclose(forecast(padded, days + 400, traits, -400), forecast(series, days, traits), rtol=1e-10)


def test_the_units_of_flow_and_rain_do_not_matter():
    flow, rain, temperature = series = synthetic_river(400)
    other = flow * 35.3, rain / 25.4, temperature
    converted = forecast(other, [300], Traits.of(*other, 25.4, 300.0))
    np.testing.assert_allclose(converted, 35.3 * forecast(series, [300]), rtol=1e-9)


def test_readings_know_their_age():
    readings = LatestReadings.before(np.array([np.nan, 2.0, np.nan, np.nan, 3.0]))
    np.testing.assert_array_equal(readings, [[1, 1, 2, 2, 2, 3], [0, 0, 1, 0, 0, 1], [np.inf, np.inf, 1, 2, 3, 1]])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.tuples(*[st.sampled_from([0, 0.3, 1])] * 2), st.sampled_from([0, 1e-6, 1, 1e6]))
def test_any_record_gives_ordered_finite_flows(seed, missing, size):
    rng, (flow, rain, temperature) = np.random.default_rng(seed), synthetic_river(90, seed)
    flow, temperature = (
        np.where(rng.random(90) < p, np.nan, x) for x, p in zip((flow, temperature), missing, strict=True)
    )
    rain[rng.random(90) < 0.1], rain[rng.integers(90)] = np.nan, 900
    found = forecast((flow * size, rain, temperature), np.arange(80))
    assert np.isfinite(found).all()
    assert (np.diff(found, axis=0, prepend=0) >= 0).all()
