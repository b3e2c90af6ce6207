"""Faulty inputs are set aside and named, and floods are not. All of it is synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroqr import History, Rain, Simulation, Upstream
from hydroqr._core.remarks import Flag


def doubts(result):
    return result.status.item() if result.status_flags.item() & Flag.DOUBTED_INPUT else ""


def with_values(ds, name, day, values, hours=slice(None)):
    spoiled = ds.copy(deep=True)
    spoiled[name][day, hours] = values
    return spoiled


@pytest.fixture(scope="module")
def wet(catchment):
    """The eve of the wettest day after the training, and the place of that day."""
    day = 125 + int(catchment.rain[125:-3].sum("hour").argmax("day"))
    return catchment.day.values[day] - np.timedelta64(1, "h"), day


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda issue: 1000 * issue, "more rain than any storm"),
        (lambda issue: issue.where(issue.lead != issue.lead[3], -9999), "negative"),
        (lambda issue: issue.cumsum("lead"), "running total"),
    ],
)
def test_a_faulty_rain_forecast_is_as_good_as_none(catchment, archive_model, wet, spoil, reason):
    moment, day = wet
    issue = catchment.runs[day - 1 : day]
    faulty = spoil(issue).assign_attrs(issue.attrs)
    found, without = (
        archive_model.pflqr.forecast(catchment.drop_dims("issue_time").assign(runs=each), issue_time=moment)
        for each in (faulty, faulty.where(faulty >= 0) if reason == "negative" else faulty * np.nan)
    )
    assert reason in doubts(found) and "'runs'" in doubts(found) and not doubts(without)
    np.testing.assert_allclose(found.q, without.q)


def test_a_great_storm_passes_and_fewer_members_are_said(catchment, archive_model, wet):
    def said(runs):
        return doubts(archive_model.pflqr.forecast(catchment.assign(runs=runs), issue_time=wet[0]))

    runs = catchment.runs
    assert not said(runs) and not said(runs.copy(data=runs.values * 300 / float(runs.sum("lead").max())))
    assert "has 1 member in its latest issue, and the model was fitted with 3" in said(runs.where(runs.member == 0))
    assert "far lighter" in said(runs.copy(data=runs.values / 1e5))


def test_impossible_rain_is_set_aside_in_forecasts_and_predictions(catchment, rain_model):
    spoiled, dry = (with_values(catchment, "rain", 150, value, 20) for value in (9999, 0))
    found = rain_model.pflqr.predict(spoiled, adapt=False)
    assert "1 value, 9,999 mm" in doubts(found)
    np.testing.assert_allclose(found.q, rain_model.pflqr.predict(dry, adapt=False).q)
    moment = catchment.day.values[151] - np.timedelta64(1, "h")
    assert doubts(rain_model.pflqr.forecast(spoiled, issue_time=moment))
    assert not doubts(rain_model.pflqr.forecast(spoiled, issue_time=moment, screen=False))
    assert not doubts(rain_model.pflqr.forecast(spoiled))


def test_a_clogged_gauge_and_a_clock_that_has_slipped(catchment, rain_model, wet):
    clogged = with_values(catchment, "rain", slice(wet[1] - 5, None), 0)
    assert "clogged" in doubts(rain_model.pflqr.forecast(clogged, issue_time=wet[0] + np.timedelta64(30, "h")))
    late = catchment.assign(rain=catchment.rain.shift(day=1, fill_value=0))
    assert "at least 2" in doubts(rain_model.pflqr.forecast(late))


def test_a_fit_warns_of_a_late_clock_and_leaves_out_impossible_temperatures(catchment_of):
    ds = catchment_of(70, step_hours=3)
    ds = ds.assign(rain=ds.rain.shift(day=1, fill_value=0), air=xr.full_like(ds.q, 9).assign_attrs(units="degC"))
    with pytest.warns(UserWarning, match="rises before 'rain'.*at least (18|21|24) h late"):
        model = ds.pflqr.fit("q", [History(), Rain("rain", temperature="air")], quantiles=[0.5], calibrate=False)
    assert "'air', 8 values, such as 282" in doubts(model.pflqr.forecast(with_values(ds, "air", -1, 282)))


def test_runs_and_releases(catchment_of):
    ds = catchment_of(130, step_hours=3)
    ds = ds.assign(run=1.3 * ds.q, release=ds.q.copy(data=np.repeat(5.0 + np.arange(130) % 7, 8).reshape(-1, 8)))
    terms = [History(), Simulation("run", forecast="run"), "release"]
    model = ds.isel(day=slice(100)).pflqr.fit("q", terms, quantiles=[0.5], calibrate=False)
    day = 100 + int(ds.q[100:-1].max("hour").argmin("day"))

    def forecast(data):
        return model.pflqr.forecast(data, issue_time=ds.day.values[day] - np.timedelta64(3, "h"))

    sound = forecast(ds)
    for data, reason in [
        (with_values(ds, "run", day, 60, slice(3, None)), "a leap"),
        (with_values(ds, "run", day, -9999, 4), "a fill value"),
        (ds.assign(run=35.3 * ds.run), "another scale"),
        (with_values(ds, "release", day, -9999, 4), "out of all proportion"),
    ]:
        found = forecast(data)
        assert reason in doubts(found)
        np.testing.assert_allclose(found.q, sound.q, rtol=0.3, err_msg=found.status.item())
    assert not doubts(sound) and not doubts(forecast(with_values(ds, "release", day, 200)))


@pytest.mark.parametrize(("step_hours", "days"), [(3, 70), (24, 250)])
def test_a_wild_reading_upstream_and_a_real_flood(step_hours, days):
    size = days * 24 // step_hours
    source = 10 + 3 * np.sin(np.arange(size) / 9) + np.random.default_rng(0).normal(0, 0.1, size)
    flows = np.array([source, 2 * np.roll(source, 1)]).reshape(2, days, -1)
    labels = {"gauge": ["top", "town"], "day": pd.date_range("2020", periods=days), "hour": range(0, 24, step_hours)}
    ds = xr.DataArray(flows, labels, attrs={"units": "m3 s-1"}).to_dataset(name="q")
    model = ds.pflqr.fit("q", [History(), Upstream({"town": "top"})], quantiles=[0.5], calibrate=False).sel(
        gauge="town"
    )

    def forecast(top, town=()):
        changed = flows.reshape(2, -1).copy()
        for series, values in zip(changed, (top, town), strict=True):
            series[size - len(values) :] = values
        return model.pflqr.forecast(ds.copy(data={"q": changed.reshape(flows.shape)}))

    for wild in (0, 5000):
        found = forecast([wild])
        assert "'q' at top, 1 value" in doubts(found) and "set aside" in doubts(found)
        np.testing.assert_allclose(found.q, forecast([]).q, rtol=0.1)
    flood = forecast([20, 45, 100, 200]) if step_hours < 24 else forecast([100, 90], [200])
    assert "set aside" not in flood.status.item() and not flood.status_flags & Flag.DOUBTED and flood.q.max() > 100
    assert forecast([], [200]).status_flags & Flag.DOUBTED


def test_a_model_of_format_2_names_impossible_rain_and_reads_it_as_before():
    folder = Path(__file__).parents[2] / "formats" / "v2"
    model, ds = (xr.load_dataset(folder / name) for name in ("guided_model.nc", "synthetic_data.nc"))
    flooded = ds.assign(rain=ds.rain.copy(data=ds.rain.values + 5000))
    found, trusted = (model.pflqr.predict(flooded, screen=screen) for screen in ("auto", False))
    assert all("used all the same" in status for status in found.status.values.flat)
    assert not (trusted.status_flags & Flag.DOUBTED_INPUT).any()
    xr.testing.assert_allclose(found[model.response], trusted[model.response])
