"""The screening of rain and of a model's runs, on synthetic catchments and on real ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydroqr
from hydroqr._hydrology.rain_screening import clogged, hours_late, is_rising, learn_dry_spells, storm_sizes
from hydroqr._hydrology.run_screening import RunLimits, leaps, learn_run_limits, off_scale


@pytest.fixture(scope="module")
def series(catchment_of):
    ds = catchment_of(300)
    return ds.rain.values.ravel(), ds.q.values.ravel()


@given(st.lists(st.floats(0, 300), min_size=1, max_size=100), st.sampled_from([1, 3, 24]))
def test_storm_sizes_against_plain_sums(depths, hours):
    spans = {hours, *(max(span, hours) for span in (6, 24, 72))}
    right = [
        max(sum(depths[max(end - span // hours, 0) : end]) / (422 * span**0.475) for span in spans) * (depth > 0)
        for end, depth in enumerate(depths, start=1)
    ]
    np.testing.assert_allclose(storm_sizes(np.array(depths), hours), right, atol=1e-9)


def test_a_fill_value_spoils_no_other_step():
    assert (storm_sizes(np.array([1, 1e36, 1, np.nan, 1]), 1) > 0.01).tolist() == [False, True, False, False, False]


def test_a_gauge_is_clogged_under_a_flood_that_nothing_else_feeds(series):
    rain, flow = series
    spells, peak = learn_dry_spells(rain[:4800], flow[:4800], 1), 4800 + flow[4800:].argmax()
    assert not clogged(rain, flow, spells, 1).any()
    assert not clogged(20 * rain, 1 + 20 * (flow - 1), spells, 1).any()
    dead = np.where(np.arange(len(rain)) > peak - 120, 0, rain)
    found = clogged(dead, flow, spells, 1)
    assert found[peak] and not found[: peak - 120].any()
    np.testing.assert_array_equal(clogged(dead[:peak], flow[:peak], spells, 1), found[:peak])
    assert not clogged(dead, flow, spells, 1, is_rising(np.roll(flow, -6), 1))[peak]


@pytest.mark.parametrize("late", [12, 24, 40])
def test_a_late_clock_is_measured_to_within_the_rivers_own_delay(series, late):
    rain, flow = series
    assert hours_late(rain, flow, 1) == hours_late(np.roll(rain, -late), flow, 1) == 0
    assert late - 5 <= hours_late(np.roll(rain, late), flow, 1) <= late


@pytest.mark.parametrize("name", ["rivers/sieve", "rivers/wye", "floods/plynlimon", "floods/dornbirn"])
def test_real_rain(real_data, name):
    ds = hydroqr.open_gauges(real_data / f"{name}.nc")
    rain, flow = ds.rain.values.ravel(), ds.discharge.values.ravel()
    assert np.nanmax(storm_sizes(rain, 1)) < 0.2
    assert hours_late(rain, flow, 1) == 0 and 10 <= hours_late(np.roll(rain, 12), flow, 1) <= 12
    spells = learn_dry_spells(rain[: len(rain) // 2], flow[: len(rain) // 2], 1)
    assert not clogged(rain, flow, spells, 1)[flow > np.nanquantile(flow, 0.999)].any()


def test_a_leap_is_told_from_a_flood(series):
    run = series[1]
    limits, calm = learn_run_limits(run[:4800], run[:4800], run[:4800]), 4800 + run[4800:-200].argmin() - 10
    assert not leaps(1 + 50 * np.abs(run - 1).round(1), limits, 168)[run > 5].any()
    runs = np.array([run, run, run, run])
    runs[1, calm], runs[2, calm : calm + 30], runs[3, calm:] = 1e36, 20 * run[calm : calm + 30], 0.01 * run[calm:]
    found = leaps(runs, limits, 168)
    assert not found[0].any() and not found[:, :calm].any() and found[3, calm : calm + 10].all()
    assert [np.flatnonzero(row).tolist() for row in found[1:3]] == [[calm], list(range(calm, calm + 30))]


@pytest.mark.parametrize(("factor", "doubted"), [(1, False), (3, False), (35.3, True), (1 / 35.3, True)])
def test_a_run_in_another_unit(series, factor, doubted):
    flow = series[1]
    limits, run = learn_run_limits(1.2 * flow, 1.2 * flow, flow), 1.2 * factor * flow
    share = off_scale(run, np.roll(run, 24), flow, limits).mean()
    assert share > 0.8 if doubted else share == 0


def test_a_run_that_recovers_from_a_dip_is_not_set_aside_after_it():
    run = np.array([1.0] * 10 + [-0.4] + [2.3] * 40)
    limits = RunLimits(1.0, 1.0, 2.0, 0.0, np.inf)
    assert not leaps(run, limits, 168)[11:].any()
