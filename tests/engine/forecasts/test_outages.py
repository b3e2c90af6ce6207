"""A forecast goes on when inputs are late or absent and gauges drown, says what it lacks, and can be taken apart."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import hydroqr
from hydroqr import History, Rain, Upstream
from hydroqr._core.remarks import Flag

BAND, STEP, POINTS, TRAVEL = [0.025, 0.5, 0.975], 3, 8, 3
TRAINED, STORM = 200 * POINTS, 230 * POINTS


@pytest.fixture(scope="module")
def series():
    """Synthetic: rain drains through two stores to the source, and reaches the town nine hours later."""
    random, steps = np.random.default_rng(0), 240 * POINTS
    rain = np.repeat(random.exponential(3, steps // 2) * (random.random(steps // 2) < 0.06), 2)
    rain[STORM - 40 : STORM + 40] = 0
    rain[STORM : STORM + 3] = 5
    source = 2 + lfilter([0, 0.5], [1, -1.4, 0.49], rain) + lfilter([0.1], [1, -0.98], rain)
    flow = np.array([source, 1.5 * np.roll(source, TRAVEL) + 1]) * random.lognormal(0, 0.004, (2, steps))
    variables = {
        "discharge": (("gauge", "time"), flow, {"units": "m3 s-1"}),
        "rain": (("gauge", "time"), [rain, rain], {"units": "mm"}),
        "outlook": (("gauge", "time"), [rain, rain], {"units": "mm"}),
    }
    return xr.Dataset(variables, {"gauge": ["source", "town"], "time": pd.date_range("2020", periods=steps, freq="3h")})


def fitted(series, term, gauge):
    return (
        hydroqr.to_curves(series.isel(time=slice(TRAINED)))
        .sel(gauge=gauge)
        .pflqr.fit("discharge", [History(), term], quantiles=BAND)
    )


@pytest.fixture(scope="module")
def routed(series):
    return fitted(series, Upstream({"town": "source"}), ["source", "town"]).sel(gauge=["town"])


@pytest.fixture(scope="module")
def rained_on(series):
    return fitted(series, Rain("rain", forecast="outlook"), ["source"])


def known(series, until, **silent):
    """The curves at a moment, with the last steps of some variables or gauges missing."""
    now = series.copy(deep=True)
    now["discharge"][:, until:] = now["rain"][:, until:] = np.nan
    for name, steps in silent.items():
        values = now[name] if name in now else now["discharge"].sel(gauge=name)
        values[..., until - steps :] = np.nan
    return hydroqr.to_curves(now.isel(time=slice(until + POINTS)))


def bands(forecast, gauge):
    return hydroqr.to_series(forecast.discharge.sel(gauge=gauge)).dropna("time").values


def flags(forecast, gauge):
    return Flag(forecast.status_flags.sel(gauge=gauge).item())


def test_late_rain_is_taken_from_its_forecast_and_widens_the_band(series, rained_on):
    whole, late = (
        rained_on.pflqr.forecast(known(series, STORM + 2, rain=n).sel(gauge=["source"]), adapt=False) for n in (0, 2)
    )
    assert Flag.MISSING_INPUT in flags(late, "source") and Flag.MISSING_INPUT not in flags(whole, "source")
    assert "'rain' is 6 h late" in late.status.item()
    whole, late = bands(whole, "source"), bands(late, "source")
    np.testing.assert_allclose(late[1], whole[1], rtol=1e-3)
    assert (np.ptp(late, axis=0) > np.ptp(whole, axis=0)).all()


@pytest.mark.parametrize("name", ["rain", "outlook"])
def test_a_variable_that_is_absent_is_named(series, rained_on, name):
    forecast = rained_on.pflqr.forecast(known(series, STORM - 5).sel(gauge=["source"]).drop_vars(name))
    assert bands(forecast, "source").shape == (3, POINTS) and f"{name!r} has no values" in forecast.status.item()
    np.testing.assert_allclose(bands(forecast, "source")[1, 0], series.discharge[0, STORM - 5], rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*gauges")
@pytest.mark.parametrize("spoil", [lambda now: now.sel(gauge=["town"]), lambda now: now])
def test_a_silent_or_absent_upstream_gauge_is_named_and_the_recession_goes_on(series, routed, spoil):
    now = STORM + 20
    forecast = routed.pflqr.forecast(spoil(known(series, now, source=POINTS)))
    assert "at source" in forecast.status.sel(gauge="town").item()
    low, middle, high = bands(forecast, "town")
    truth = series.discharge[1, now : now + POINTS].values
    assert ((low < truth) & (truth < high)).all()
    np.testing.assert_allclose(middle, truth, rtol=0.15)


@pytest.mark.filterwarnings("ignore:.*gauges")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_drowned_gauge_follows_the_flood_from_upstream(series, routed, lazy):
    now = known(series, STORM + 8, town=6).isel(day=slice(-1))
    forecast = routed.pflqr.forecast(now.chunk(gauge=1) if lazy else now).compute()
    assert Flag.STALE in flags(forecast, "town")
    assert forecast.forecast_reference_time.sel(gauge="town") == series.time[STORM + 1]
    middle = bands(forecast, "town")[1]
    assert len(middle) == POINTS + (0 if lazy else 6)
    truth = series.discharge[1, STORM + 16 - len(middle) : STORM + 16].values
    assert truth.max() > 3 * forecast.last_reading.sel(gauge="town")
    np.testing.assert_allclose(middle[:-5], truth[:-5], rtol=0.15)


@pytest.mark.filterwarnings("ignore:.*gauges")
def test_members_run_through_the_gap_as_the_quantiles_do(series, routed):
    now = known(series, STORM + 8, town=6)
    members = hydroqr.to_series(routed.pflqr.ensemble(now, members=101).discharge.sel(gauge="town")).dropna("time")
    np.testing.assert_allclose(members.median("member"), bands(routed.pflqr.forecast(now), "town")[1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*gauges")
def test_a_replay_reads_nothing_after_its_time_of_issue(series, routed):
    spoiled, until = series.copy(deep=True), STORM + 6
    spoiled["discharge"][:, until - 4 : until] = np.nan
    later, then = (
        routed.pflqr.forecast(hydroqr.to_curves(each), issue_time=series.time.values[until - 1])
        for each in (spoiled, spoiled.isel(time=slice(until)))
    )
    np.testing.assert_allclose(bands(later, "town"), bands(then, "town"))


@pytest.mark.filterwarnings("ignore:.*gauges")
def test_a_flood_upstream_is_beyond_the_record_before_it_arrives(series, routed):
    flood = series.copy(deep=True)
    flood["discharge"][0, STORM + 2 : STORM + 6] *= [1.5, 2.5, 4, 6]
    usual, great = (routed.pflqr.forecast(known(each, STORM + 6), screen=False) for each in (series, flood))
    assert Flag.BEYOND_THE_RECORD in flags(great, "town") and not flags(usual, "town")
    assert "source has read" in great.status.sel(gauge="town").item()


@pytest.mark.filterwarnings("ignore:.*gauges")
@pytest.mark.parametrize("silent", [{}, {"town": 4}, {"source": 4}])
def test_the_parts_add_up_to_the_forecast(series, routed, silent):
    now = known(series, STORM + 5, **silent)
    why = routed.pflqr.explain(now).sel(gauge="town")
    xr.testing.assert_allclose(why.discharge, routed.pflqr.forecast(now).discharge.sel(gauge="town"))
    xr.testing.assert_allclose(why.contribution.sum("part", skipna=False), why.discharge)
    largest = abs(why.contribution.sel(quantile=0.5)).max(["day", "hour"])
    assert largest.sel(part="last reading") == why.last_reading and why.gauge_upstream1 == "source"
    assert (abs(why.contribution.sel(part="missing inputs")).max() > 1e-9) == bool(silent)
    assert silent or largest.drop_sel(part="last reading").idxmax() == "upstream1"


def test_rain_is_explained_as_to_come_and_then_as_fallen(series, rained_on):
    def heaviest(until):
        why = rained_on.pflqr.explain(known(series, until).sel(gauge=["source"])).contribution.sel(quantile=0.5)
        return why.max(["day", "hour"]).sel(part=["rain so far", "rain to come"]).values.ravel()

    (so_far, to_come), (fallen, no_more) = heaviest(STORM), heaviest(STORM + 3)
    assert to_come > 10 * abs(so_far) and fallen > 1 and abs(no_more) < 1e-9
