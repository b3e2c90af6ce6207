"""A stage that is forecast through its flow, on a synthetic floodplain whose true rating is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroqr import History, Upstream
from hydroqr._core.remarks import Flag

TAUS, TRAINED = [0.1, 0.5, 0.9], slice(90)


def section(flow):
    return 50 + xr.where(flow < 12, np.sqrt(flow), np.sqrt(12) + 0.3 * np.log(np.maximum(flow, 12) / 12))


def table_of(top=200.0):
    flows = np.union1d(np.geomspace(0.5, top, 100), [min(12, top)])
    return pd.DataFrame({"stage (m)": section(flows), "flow (m3/s)": flows})


@pytest.fixture(scope="module")
def river(catchment_of):
    flow = catchment_of(130, step_hours=3).q
    return xr.Dataset({"stage": section(flow).assign_attrs(units="m"), "discharge": flow})


@pytest.fixture(scope="module")
def rising(river):
    """The moment at which the river, after the training, first passes 8 m3/s."""
    flows = river.discharge.values.ravel()
    step = 92 * 8 + int(np.argmax(flows[92 * 8 :] > 8))
    return river.day.values[0] + np.timedelta64(3 * step, "h")


def fit(ds, name="stage", *terms, **options):
    return ds.isel(day=TRAINED).pflqr.fit(name, [History(), *terms], quantiles=TAUS, **options)


@pytest.fixture(scope="module")
def learned(river):
    return fit(river)


@pytest.fixture(scope="module")
def tabled(river):
    return fit(river[["stage"]], rating=table_of())


@pytest.fixture(scope="module")
def of_flow(river):
    return fit(river, "discharge")


@pytest.mark.parametrize("kind", ["learned", "tabled"])
def test_the_forecast_is_that_of_the_flow_put_through_the_true_section(river, rising, of_flow, kind, request):
    model, right = request.getfixturevalue(kind), of_flow.pflqr.predict(river).discharge
    within = right < river.discharge.isel(day=TRAINED).max()
    found = model.pflqr.predict(river[["stage"]])
    assert abs(found.stage - section(right)).where(within).quantile(0.99) < 0.05
    assert abs(found.discharge / right - 1).where(within).quantile(0.99) < 0.05
    members = [each.pflqr.ensemble(river, issue_time=rising, members=50) for each in (model, of_flow)]
    assert abs(members[0].stage - section(members[1].discharge)).median() < 0.02
    assert members[0].last_reading == pytest.approx(float(section(members[1].last_reading)), abs=1e-9)


def test_a_saved_model_keeps_its_rating_and_its_parts_add_up(river, rising, learned, tmp_path):
    learned.to_netcdf(tmp_path / "model.nc")
    forecast = learned.pflqr.forecast(river, issue_time=rising)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "model.nc").pflqr.forecast(river, issue_time=rising), forecast)
    lazy = learned.pflqr.forecast(river.chunk(), issue_time=rising)
    xr.testing.assert_equal(lazy.compute(), forecast)
    parts = learned.pflqr.explain(river, issue_time=rising).contribution
    np.testing.assert_allclose(parts.sum("part", skipna=False), forecast.stage)
    assert parts.sel(part="last reading").max() == pytest.approx(forecast.last_reading.item())
    assert "the paired record" in learned.pflqr.summary()


def test_a_new_datum_moves_the_whole_forecast(river, rising, learned):
    moved = river.assign(stage=river.stage + 0.7 * (river.day >= river.day[80]))
    before, after = (learned.pflqr.forecast(each, issue_time=rising, adapt=False) for each in (river, moved))
    np.testing.assert_allclose(after.stage - 0.7, before.stage, atol=0.03)
    limits = [each.pflqr.exceedance("9 m3/s").threshold for each in (before, after)]
    np.testing.assert_allclose(limits, [53, 53.7], atol=0.02)


def test_a_level_may_be_a_flow(river, rising, tabled, tmp_path):
    for result in tabled.pflqr.forecast(river, issue_time=rising), tabled.pflqr.ensemble(river, issue_time=rising):
        result.to_netcdf(tmp_path / "result.nc")
        by_flow = xr.load_dataset(tmp_path / "result.nc").pflqr.exceedance("9000 L/s")
        np.testing.assert_allclose(by_flow.probability, result.pflqr.exceedance("53 m").probability, atol=0.011)
        assert 0 < by_flow.probability.mean() < 1


def test_an_extrapolated_rating_is_said_and_members_follow_the_quantiles(river, rising, tabled):
    short = fit(river[["stage"]], rating=table_of(6))
    forecast = short.pflqr.forecast(river, issue_time=rising)
    assert forecast.status_flags & Flag.RATING_EXTRAPOLATED and "52.449 m at a flow of 6 m3" in forecast.status.item()
    assert not tabled.pflqr.forecast(river, issue_time=rising).status_flags & Flag.RATING_EXTRAPOLATED
    members = short.pflqr.ensemble(river, issue_time=rising, members=5).stage
    np.testing.assert_allclose(np.sort(members, axis=0)[::2], forecast.stage, atol=1e-6)


def test_a_recorded_flow_carries_on_where_the_stage_stops(river, learned):
    stopped = river.copy(deep=True)
    stopped.stage[-1, 2:] = np.nan
    whole, found = (learned.pflqr.forecast(each).stage.isel(day=-1) for each in (river, stopped))
    np.testing.assert_allclose(found, whole, atol=0.02)


def test_a_backtest_learns_its_ratings_from_the_past_alone(river):
    options = {"quantiles": TAUS, "start": river.day[100], "end": river.day[119], "refit_every": 10}
    hindcast = river.pflqr.backtest("stage", **options)
    changed = river.assign(stage=river.stage.where(river.day < river.day[110], 2 * river.stage - 50))
    xr.testing.assert_equal(changed.pflqr.backtest("stage", **options).stage[:, :11], hindcast.stage[:, :11])
    assert abs(hindcast.stage - section(hindcast.discharge)).median() < 0.01
    assert 0.6 < hindcast.pflqr.score(river).coverage < 0.95


def test_each_gauge_of_a_network_has_its_own_rating_or_none(river):
    flow = river.discharge.values.ravel()
    below = river.discharge.copy(data=1.5 * np.roll(flow, 3).reshape(-1, 8))
    tide = river.stage.copy(data=np.sin(np.arange(flow.size) * 2 * np.pi * 3 / 12.42).reshape(-1, 8))
    gauges = {
        "source": river.assign(stage=river.stage * np.nan),
        "town": xr.Dataset({"stage": section(below).assign_attrs(units="m"), "discharge": below * np.nan}),
        "mouth": river.assign(stage=tide),
    }
    ds = xr.concat(gauges.values(), pd.Index(list(gauges), name="gauge"))
    with pytest.warns(UserWarning) as caught:
        model = fit(ds, "stage", Upstream({"town": "source"}), rating=dict.fromkeys(["town", "mouth"], table_of()))
    assert any("At gauge mouth, the stage is forecast directly" in str(each.message) for each in caught)
    assert model.rating_origin_of_upstream1.sel(gauge="town") == "none, but its flow is recorded"
    ds, model = ds.isel(day=slice(110)), model.sel(gauge=["town", "mouth"])
    with pytest.warns(UserWarning, match="gauge source"):
        found = model.pflqr.predict(ds).sel(gauge=["town", "mouth"])
    assert abs(found.stage.sel(gauge="town", quantile=0.5, hour=3) - ds.stage.sel(gauge="town", hour=3)).mean() < 0.03
    direct = fit(ds.sel(gauge="mouth"), rating=None).pflqr.predict(ds.sel(gauge="mouth"))
    np.testing.assert_allclose(found.stage.sel(gauge="mouth"), direct.stage, atol=1e-3)
    assert "discharge" not in direct and found.discharge.sel(gauge="mouth").isnull().all()
    with pytest.raises(ValueError, match="'mouth', where no rating holds"):
        found.pflqr.exceedance("5 m3/s")
    levels = xr.DataArray([9, np.nan], {"gauge": ["town", "mouth"]}, attrs={"units": "m3/s"})
    np.testing.assert_allclose(found.pflqr.exceedance(levels).threshold, [53, np.nan], atol=0.002)


@pytest.mark.parametrize("name", ["simulated_flow", "inflow", "release"])
def test_other_flows_are_not_taken_for_the_gauges_own(river, name):
    assert "rating" not in fit(river.chunk().rename(discharge=name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rating": "flow"}, "neither a file nor one of the variables 'stage', 'discharge'"),
        ({"rating": "stage"}, "names no flow"),
        ({"rating": "discharge", "method": "persistence"}, "Only the river forecaster"),
        ({"rating": table_of(), "y": "discharge"}, "is a flow. Fit the stage"),
        ({"rating": {"mill": table_of()}}, "ratings are of 'mill'"),
        ({"rating": table_of() - [50, 0]}, "stage mostly stands at 5.*datum"),
        ({"rating": 3}, "not a int"),
    ],
)
def test_mistakes_are_named(river, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        river.pflqr.fit(**{"y": "stage"} | options)
