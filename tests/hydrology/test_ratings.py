"""Ratings, against synthetic sections whose true curve is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import hydroqr
from hydroqr._hydrology.ratings.conversion import RatingRules, rated_flow
from hydroqr._hydrology.ratings.curve import ROWS, Rating
from hydroqr._hydrology.ratings.learning import NoRating, learn_rating

DAYS = np.arange(300 * 24).reshape(-1, 24) / 24


def section(flow):
    """A channel that spills on to a floodplain at a flow of 30."""
    return 100 + np.where(flow < 30, np.sqrt(flow), np.sqrt(30) + 0.5 * np.log(np.maximum(flow, 30) / 30))


@pytest.fixture(scope="module")
def flow(catchment_of):
    return 2 * catchment_of(len(DAYS)).q.values


def table(top=60.0):
    flows = np.linspace(1, np.sqrt(top), 400) ** 2
    return Rating.through(flows, section(flows))


def read(rating, stage, recorded=None):
    return rated_flow(rating, RatingRules(), stage, np.full(len(stage), np.nan) if recorded is None else recorded)


@given(st.lists(st.tuples(st.floats(0.01, 100), st.floats(0.01, 2)), min_size=2, max_size=300), st.floats(0, 20))
def test_any_rating_rises_and_can_be_undone(steps, share):
    flows, stages = np.cumsum(steps, axis=0).T
    rating = Rating.unpacked(Rating.through(flows, stages).with_pool(np.linspace(-9, stages[-1], 50)).packed())
    assert len(rating.flow) <= ROWS and (np.diff(rating.flow) > 0).all() and (np.diff(rating.stage) > 0).all()
    assert rating.flow_at(rating.stage_at(share * flows)) == pytest.approx(share * flows, abs=1e-6)


def test_a_power_law_is_extended_exactly_both_ways():
    flows = np.linspace(4, 40, 73)
    rating, beyond = Rating.through(flows, 3 + np.sqrt(flows)), np.array([0.0, 1, 100, 900])
    np.testing.assert_allclose(rating.stage_at(beyond), 3 + np.sqrt(beyond), atol=1e-6)
    assert rating.lowest_rated == 4


def test_a_long_table_keeps_its_shape():
    flows = np.linspace(1, 60, 1000)
    np.testing.assert_allclose(table().stage_at(flows), section(flows), atol=0.003)


@pytest.mark.parametrize("fault", ["rounded", "noise", "datum", "scour", "reshaped", "loop", "wild"])
def test_the_latest_rating_is_learned(flow, fault):
    stage, rng = section(flow), np.random.default_rng(0)
    wild = rng.random((2, *flow.shape)) < 0.002
    recorded = {
        "rounded": stage.round(2),
        "noise": stage + rng.normal(0, 0.05, flow.shape),
        "datum": stage + 2 * (DAYS < 270),
        "scour": stage + 0.5 / flow * (DAYS < 200),
        "reshaped": np.where(DAYS < 100, 100 + 1.3 * (stage - 100), stage),
        "loop": stage - 0.5 * np.gradient(stage.ravel()).reshape(flow.shape),
        "wild": np.where(wild[0], 0, stage),
    }[fault]
    rating = learn_rating(recorded, np.where(wild[1] & (fault == "wild"), 9999, flow))
    seen = flow[150:] if fault == "reshaped" else flow
    assert flow.max() > 40 and rating.flow[-1] == flow.max()
    np.testing.assert_allclose(rating.stage_at(seen), section(seen), atol=0.1)
    if fault == "noise":
        assert np.median(rating.scatter_at(flow)) == pytest.approx(0.05, rel=0.1)


def test_where_no_rating_holds(flow):
    lake = lfilter([0.1], [1, -0.998], np.random.default_rng(0).normal(size=flow.size)).reshape(flow.shape)
    tide = np.sin(2 * np.pi * DAYS * 24 / 12.42)
    for stage, flows, reason in [
        (section(flow) + 2 * tide, flow, "tides or backwater"),
        (0.3 * section(flow) + lake, flow, "tides or backwater"),
        (section(flow), flow + 10 * tide, "both ways"),
        (section(flow), np.where(DAYS < 5, flow, np.nan), "only 5 days"),
        (np.ones_like(flow), flow, "does not rise"),
    ]:
        with pytest.raises(NoRating, match=reason):
            learn_rating(stage, flows)


def test_a_real_tidal_slough_has_no_rating(real_data):
    ds = hydroqr.open_gauges(real_data / "exports" / "usgs_threemile.rdb").isel(gauge=0)
    for flow in (ds.discharge, ds.discharge - ds.discharge.min()):
        with pytest.raises(NoRating):
            learn_rating(ds.stage.values, flow.values)


def test_the_flow_of_each_step_gives_back_its_stage(flow):
    flow = flow.ravel()
    stage = section(flow) + np.random.default_rng(0).normal(0, 0.02, flow.size) + 0.4 * (DAYS.ravel() > 100)
    for recorded in (None, flow, np.where(DAYS.ravel() % 2 < 1, flow, np.nan)):
        flows, current = read(table(20), stage, recorded)
        np.testing.assert_allclose(current.stages(flows), stage, atol=1e-9)


def test_a_shift_is_told_from_water_and_a_wild_stage_is_left_to_the_screening():
    flow = np.full(40, 9.0)
    stage = section(flow) + 0.5 * (np.arange(40) >= 10)
    stage[-1], flow[-5] = 107, 50
    flows, current = read(table(), stage, flow)
    np.testing.assert_allclose(flows[15:-1], 9, rtol=1e-3)
    assert flows[-1] > 100 and current.stages(16.0)[-1] == pytest.approx(104.5, abs=0.003)


def test_a_recorded_flood_bends_the_extension():
    flow = np.linspace(5, 120, 50)
    (_, alone), (flows, paired) = (read(table(28), section(flow), recorded) for recorded in (None, flow))
    np.testing.assert_allclose(flows, flow, rtol=0.01)
    errors = [abs(current.stages(200.0)[-1] - section(200.0)) for current in (alone, paired)]
    assert errors[0] > 5 and errors[1] < 0.5


def test_only_what_is_extrapolated_is_widened():
    current = read(table(25), np.array([103.0, 106.0]))[1].at(np.array([1, 2]))
    flows = np.array([[16.0, 49.0], [36.0, 49.0]])
    np.testing.assert_allclose(current.stages(flows), 100 + np.sqrt(flows), atol=0.003)
    right = [[104, 105 + 2 * np.exp(0.6)], [106, 106 + np.exp(0.6)]]
    np.testing.assert_allclose(current.stages(flows, 2.0), right, atol=0.005)


@given(st.integers(0, 10_000), st.integers(1, 199))
def test_no_step_depends_on_later_readings(seed, cut):
    rng = np.random.default_rng(seed)
    flow = np.exp(2 + rng.normal(0, 0.3, 200).cumsum() / 2)
    stage = section(flow) + rng.normal(0, 0.1, 200).cumsum()
    stage[rng.random(200) < 0.1], flow[rng.random(200) < 0.1] = np.nan, np.nan
    (flows, whole), (early_flows, early) = (read(table(20), stage[:end], flow[:end]) for end in (200, cut))
    np.testing.assert_array_equal(flows[:cut], early_flows)
    np.testing.assert_array_equal(whole.stages(50.0)[:cut], early.stages(50.0))
    assert (np.diff(whole.at(np.array([cut])).stages(np.linspace(0, 500, 99), -2.0)) > 0).all()


def test_a_pool_below_the_control_has_a_flow_of_its_own():
    stage = np.append(np.linspace(104, 99, 50), np.full(5, 99.0))
    flows, current = read(table().with_pool(stage), stage)
    assert (np.diff(flows[:50]) < 0).all() and flows.min() > 0
    assert not current.true_flows(flows)[stage < 99.99].any()
    assert read(table(), stage)[1].stages(0.0)[-1] == pytest.approx(99)
