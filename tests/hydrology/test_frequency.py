import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from hydroqr._engine.verification.return_periods import return_levels
from hydroqr._hydrology.frequency import annual_maxima, return_level, return_period


def seasonal(heights, crest=0):
    """Daily peaks with one flood a year, whose season straddles the turn of the record's years."""
    days = np.arange(round(365.2425 * (len(heights) + 1)))
    flows = 2 + np.cos(2 * np.pi * (days - crest) / 365.2425)
    flows[
        np.round(365.2425 * np.arange(1, len(heights) + 1) + crest + 20 * (-1) ** np.arange(len(heights))).astype(int)
    ] = heights
    return flows


@pytest.mark.parametrize("years", [1.5, 2, 10, 100])
def test_the_level_is_that_of_the_true_distribution(years):
    truth = stats.gumbel_r(100, 30)
    assert_allclose(return_level(truth.rvs(50_000, random_state=0), years), truth.isf(1 / years), rtol=0.01)


def test_no_flood_season_is_cut_in_two_and_broken_years_are_left_out():
    heights = np.arange(10.0, 18)
    flows = seasonal(heights)
    assert annual_maxima(flows).tolist() == heights.tolist()
    flows[1000:1200] = np.nan
    assert annual_maxima(flows).tolist() == np.delete(heights, 2).tolist()


def test_a_gauge_that_closes_every_winter_keeps_its_years():
    flows = seasonal(np.arange(10.0, 18))
    flows[abs(np.arange(len(flows)) % 365.2425 - 182) < 70] = np.nan
    assert annual_maxima(flows).tolist() == list(range(10, 18))


def test_short_records_are_named():
    flows = np.stack([seasonal(np.arange(10.0, 18))] * 2)
    flows[1, 1000:] = np.nan
    labels = {"gauge": ["long", "short"], "day": pd.date_range("2000", periods=flows.shape[1]), "hour": [0]}
    record = xr.DataArray(flows[..., None], labels, attrs={"units": "cfs"})
    with pytest.warns(UserWarning, match="5 nearly whole years.*'short'"):
        levels = return_levels(record.chunk(day=500), 2)
    assert_allclose(levels, [return_level(np.arange(10.0, 18), 2), np.nan])
    assert levels.attrs["units"] == "cfs"
    with pytest.raises(ValueError, match="100-year flood needs 20"):
        return_levels(record, 100)


def test_spellings():
    assert [return_period(text) for text in ("10-year", "10 years", "1 in 10 yr", "10Y", "10-year flood")] == [10] * 5
    assert [return_period(text) for text in ("10", "10 cfs", "10 yd", "10 mm/yr", 10)] == [None] * 5
    with pytest.raises(ValueError, match="over 1"):
        return_period("1-year")
