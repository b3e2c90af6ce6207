"""Archives of synthetic rain forecasts, through fit, predict, backtest and forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroqr import History, Rain, Simulation
from hydroqr._core.remarks import Flag

HOUR, DAY = np.timedelta64(1, "h"), 200


@pytest.fixture
def tonight(catchment):
    """The readings up to a day for which every member forecasts a storm."""
    ds = catchment.isel(day=slice(DAY), issue_time=slice(DAY + 1)).copy(deep=True)
    ds.runs[DAY] = 0
    ds.runs[DAY, 6:12] = 3
    return ds


def curves(model, ds):
    return model.pflqr.forecast(ds, adapt=False).q.values.reshape(3, -1)


def with_runs(ds, runs):
    return ds.drop_dims(["issue_time", "lead", "member"]).assign(runs=runs)


def test_an_archive_lies_between_no_forecast_and_a_perfect_one(
    catchment, history_model, archive_model, rain_model, loss_of
):
    predicted = [model.pflqr.predict(catchment) for model in (history_model, archive_model, rain_model)]
    none, archived, perfect = (loss_of(each.isel(day=slice(218)), catchment, 120) for each in predicted)
    assert perfect < archived < 0.5 * none
    below = (catchment.q < predicted[1].q)[120:].mean(["day", "hour", "lead_day"])
    assert below[2] - below[0] == pytest.approx(0.8, abs=0.12)


@settings(max_examples=10)
@given(day=st.integers(125, 215), value=st.sampled_from([np.nan, 0.0, 50.0]), issue_hour=st.sampled_from([None, 14]))
def test_no_forecast_changes_when_a_later_issue_does(catchment, archive_model, day, value, issue_hour):
    moment = catchment.day.values[day]
    changed = catchment.assign(runs=catchment.runs.where(catchment.issue_time < moment, value))
    first, second = (archive_model.pflqr.predict(ds, issue_hour=issue_hour).q for ds in (catchment, changed))
    before = first.forecast_reference_time + HOUR < moment
    np.testing.assert_allclose(first.where(before), second.where(before), rtol=1e-9)
    assert not first.equals(second)


def test_a_backtest_reads_an_issue_only_once_it_is_published(catchment):
    def hindcast(ds):
        terms = [History(), Rain("rain", forecast="runs", delay="6h")]
        return ds.isel(day=slice(68), lead=slice(42)).pflqr.backtest(
            "q", terms, start=ds.day[62], quantiles=[0.5], calibrate=False
        )

    first = hindcast(catchment)
    second = hindcast(catchment.assign(runs=catchment.runs.where(catchment.issue_time < catchment.day.values[64], 4)))
    assert "archive ends: 'runs' stops after hour 18" in first.status.item()
    np.testing.assert_allclose(first.q[:, :3], second.q[:, :3], rtol=1e-9)
    assert (second.q[0, 3, 17] > first.q[0, 3, 17] + 5).item()


def test_the_same_forecast_in_other_forms_gives_the_same_flows(archive_model, tonight):
    runs, expected = tonight.runs, curves(archive_model, tonight)
    assert expected[1].max() > expected[1, 0] + 5
    totals = runs.coarsen(lead=6, coord_func="min").sum()
    zoned = runs.indexes["issue_time"].tz_localize("UTC").tz_convert("Australia/Brisbane")
    forms = {
        "one issue": runs.isel(issue_time=-1),
        "one member": runs.isel(member=0),
        "any order": runs.isel(issue_time=slice(None, None, -1), lead=slice(None, None, -1)).transpose(),
        "six-hour depths": totals.assign_attrs(units="mm"),
        "six-hour rates": (totals * 4).assign_attrs(units="mm/day"),
        "a flux": (runs / 3600).assign_attrs(units="kg m-2 s-1"),
        "inches": (runs / 25.4).assign_attrs(units="in"),
        "leads in minutes": runs.assign_coords(lead=("lead", 60 * np.arange(72), {"units": "minutes"})),
        "a time zone": runs.assign_coords(issue_time=zoned),
        "lazy": runs.chunk(issue_time=50, member=1),
    }
    for name, form in forms.items():
        np.testing.assert_allclose(curves(archive_model, with_runs(tonight, form)), expected, rtol=1e-5, err_msg=name)


def test_members_that_disagree_widen_the_bands(archive_model, tonight):
    agreed = curves(archive_model, tonight)
    tonight.runs[DAY] *= np.array([0.1, 1, 1.9])
    assert (np.ptp(curves(archive_model, tonight), axis=0) > 1.2 * np.ptp(agreed, axis=0))[18:].all()


@pytest.mark.parametrize("kind", ["short", "holed"])
def test_where_the_archive_ends_the_bands_widen_smoothly_and_the_status_says_when(archive_model, tonight, kind):
    tonight.runs[DAY] = 0
    runs = tonight.runs.isel(issue_time=[-1])
    runs = (
        runs.isel(lead=slice(18)) if kind == "short" else runs.where((runs.lead < 18 * HOUR) | (runs.lead > 30 * HOUR))
    )
    forecast = archive_model.pflqr.forecast(with_runs(tonight, runs), adapt=False)
    assert "archive ends: 'runs' stops after hour 18" in forecast.status.item()
    cut, whole = forecast.q.values.reshape(3, -1), curves(archive_model, tonight)
    np.testing.assert_allclose(cut[:, :18], whole[:, :18])
    widths = np.ptp(cut, axis=0)
    assert widths[-1] > 2 * np.ptp(whole[:, -1])
    bends = np.abs(np.diff(cut - whole, 2))
    assert bends.max() < 0.1 * np.abs(cut - whole).max()


def test_todays_run_alone_is_trained_on_the_rain_that_fell_and_says_so(tonight, fit_catchment, rain_model):
    tonight.coords["member"] = [1, 2, 3]
    ds = tonight.isel(issue_time=-1, member=0)
    model = fit_catchment(Rain("rain", forecast="runs"), ds=ds)
    forecast = model.pflqr.forecast(ds)
    assert forecast.status_flags & Flag.NO_ARCHIVE and "perfect" in model.pflqr.summary()
    # The model does not keep to the issue and the member that it was fitted with.
    tonight.runs[DAY] *= np.array([0, 1, 2])
    assert model.pflqr.forecast(tonight).q[1].max() == pytest.approx(float(forecast.q[1].max()), rel=0.15)
    fallen = tonight.reindex(day=pd.date_range(tonight.day.values[0], periods=DAY + 2))
    fallen.rain[DAY:] = tonight.runs.values[DAY, :48, 1].reshape(2, 24)
    assert forecast.q[1].max() == pytest.approx(curves(rain_model, fallen)[1].max(), rel=0.15)


def test_a_models_archive_alone_helps(catchment, archive_of, history_model, fit_catchment, loss_of):
    ds = with_runs(catchment, archive_of(3 * catchment.q, 2).isel(member=0)).isel(day=slice(218))
    model = fit_catchment(Simulation(forecast="runs"), ds=ds)
    assert loss_of(model.pflqr.predict(ds), ds, 120) < 0.4 * loss_of(history_model.pflqr.predict(ds), ds, 120)


MISTAKES = {
    "has units 'K'": lambda runs: runs.assign_attrs(units="K"),
    "both need units": lambda runs: runs.isel(lead=slice(None, None, 6)).drop_attrs(),
    "on the clock": lambda runs: runs.assign_coords(issue_time=runs.issue_time.assign_attrs(clock="UTC+10:00")),
    "runs over 'station'": lambda runs: runs.expand_dims(station=["a", "b"]),
    "no unit of time": lambda runs: runs.assign_coords(lead=np.arange(72)),
    "a label of its own": lambda runs: runs.isel(issue_time=[-1, -1]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(archive_model, tonight, message):
    with pytest.raises(ValueError, match=message):
        archive_model.pflqr.forecast(with_runs(tonight, MISTAKES[message](tonight.runs)))


UNUSABLE = {
    "its latest issue, of 96 h before": lambda runs: runs.isel(issue_time=slice(-4)),
    "no issue that was published": lambda runs: runs[-1:].assign_coords(issue_time=runs.issue_time[-1:] + HOUR),
    "lacks its first hours": lambda runs: runs[-1:].where(runs.lead >= runs.lead[8]),
}


@pytest.mark.parametrize("message", UNUSABLE)
def test_an_issue_that_cannot_be_used_as_it_is_is_named_and_the_forecast_goes_on(archive_model, tonight, message):
    forecast = archive_model.pflqr.forecast(with_runs(tonight, UNUSABLE[message](tonight.runs)))
    assert message in forecast.status.item() and forecast.status_flags & Flag.MISSING_INPUT
    assert forecast.q.count() == archive_model.pflqr.forecast(tonight).q.count()


def test_a_gauge_that_the_archive_lacks_is_named_and_the_rest_go_on(archive_model, tonight):
    network = tonight[["q", "rain"]].expand_dims(gauge=["a", "b"]).assign(runs=tonight.runs.expand_dims(gauge=["a"]))
    forecast = archive_model.pflqr.forecast(network)
    assert "'runs' has no values" in forecast.status[1].item() and forecast.q[1].count() == forecast.q[0].count()
    xr.testing.assert_allclose(forecast.q[0].variable, archive_model.pflqr.forecast(tonight).q.variable)
