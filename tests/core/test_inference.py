"""The intervals and the paired test hold their rates on synthetic errors whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from hydroqr._core.inference import block_count, blocks_of, paired_test, ratio_interval


def lasting(random, shape, correlation):
    """Standard normal errors that last from day to day."""
    noise = random.normal(size=(*shape[:-1], shape[-1] + 300))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 300:]


def in_blocks(losses):
    days = np.arange(losses.shape[-1])
    return losses @ np.eye(block_count(len(days)))[blocks_of(days, block_count(len(days)))]


@pytest.mark.parametrize(("days", "correlation"), [(365, 0), (365, 0.9), (3650, 0.98)])
@pytest.mark.parametrize("floods", [0, 1])
def test_intervals_hold_their_rate_on_lasting_errors(days, correlation, floods):
    random, shape = np.random.default_rng(0), (500, days)
    size = np.exp(floods * lasting(random, shape, correlation))
    ours, theirs = (in_blocks(share * size * abs(lasting(random, shape, correlation))) for share in (0.8, 1))
    mean_saved = 0.2 * np.sqrt(2 / np.pi) * np.exp(floods / 2)
    for whole, truth in [(theirs, 0.2), (in_blocks(np.ones(days)), mean_saved)]:
        lower, upper = ratio_interval(theirs - ours, whole, 0.95)
        assert 0.92 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.99
        # They hold it without being much wider than the estimates scatter.
        assert np.median(upper - lower) < 1.5 * 3.92 * np.std((theirs - ours).sum(axis=-1) / whole.sum(axis=-1))


def test_the_paired_test_holds_its_rate_where_gauges_share_their_errors():
    random = np.random.default_rng(0)

    def losses():
        return in_blocks(abs(0.7 * lasting(random, (1, 730), 0.9) + 0.7 * lasting(random, (30, 730), 0.9)))

    pairs = [(losses(), losses()) for _ in range(150)]
    alike, better = ([paired_test(share * a, b, 0.95) for a, b in pairs] for share in (1, 0.7))
    assert np.mean([test.p_value < 0.05 for test in alike]) <= 0.08
    assert np.mean([test.wilcoxon_p_value < 0.05 for test in alike]) > 0.3
    assert np.mean([test.p_value < 0.05 for test in better]) > 0.8
    assert np.mean([test.median_gain_lower <= 0.3 <= test.median_gain_upper for test in better]) >= 0.92


@given(seed=st.integers(0, 1000), gauges=st.integers(2, 12))
def test_the_paired_test_is_blind_to_order_and_to_each_gauge_s_unit(seed, gauges):
    random = np.random.default_rng(seed)
    (ours, theirs), units = random.gamma(2, size=(2, gauges, 8)), random.lognormal(0, 3, (gauges, 1))
    found = paired_test(ours, theirs, 0.9)
    assert_allclose(paired_test(units * ours, units * theirs, 0.9), found)
    assert_allclose(paired_test(theirs, ours, 0.9).p_value, found.p_value)
    assert_allclose(found.wilcoxon_p_value, stats.wilcoxon(np.log(ours.sum(1) / theirs.sum(1))).pvalue)
    assert (found.p_value < 0.1) == (not found.median_gain_lower <= 0 <= found.median_gain_upper)


def test_what_cannot_be_told():
    losses = np.random.default_rng(0).gamma(2, size=(5, 8))
    assert paired_test(losses, losses, 0.95)[:5] == (0, 0, 0, 1, 1)
    assert np.isnan(paired_test(losses[:1], 2 * losses[:1], 0.95).p_value)
    assert paired_test(0 * losses, 0 * losses, 0.95).n_gauges == 0
    assert np.isnan(ratio_interval(losses[:, :3], losses[:, :3], 0.95)).all()
