"""`compare` on a synthetic network, against the `scores` package and against `score`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import hydroqr

peer = pytest.importorskip("scores")
LEVELS = [0.1, 0.5, 0.9]


def lasting(seed, shape):
    return signal.lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], np.random.default_rng(seed).normal(size=shape), axis=-2)


@pytest.fixture(scope="module")
def ds():
    labels = {"gauge": [f"g{n}" for n in range(10)], "day": pd.date_range("2000", periods=800), "hour": [0.0]}
    flows = xr.DataArray(10 * np.exp(0.5 * lasting(0, (10, 800, 1))), labels, attrs={"units": "m3/s"})
    flows.hour.attrs["units"] = "h"
    places = {name: ("gauge", np.arange(10.0) ** power) for name, power in [("longitude", 1), ("latitude", 0.5)]}
    return xr.Dataset({"discharge": flows}, places, {"title": "Synthetic network"})


@pytest.fixture(scope="module")
def forecasts(ds):
    options = {"start": ds.day[400], "refit_every": 999}
    ours = ds.pflqr.backtest("discharge", method="persistence", horizon=3, quantiles=LEVELS, **options)
    usual = ds.pflqr.backtest("discharge", method="climatology", horizon=2, quantiles=[0.1, 0.3, 0.5, 0.9], **options)
    usual = usual.isel(day=slice(20, None), gauge=slice(None, None, -1))
    usual["discharge"] = (1000 * usual.discharge).assign_attrs(units="L/s")
    usual.discharge.loc[{"gauge": "g3", "day": ds.day[500:550]}] = np.nan
    return {"ours": ours, "usual": usual.assign_attrs(perfect_foresight="the rain ahead is known")}


@pytest.fixture(scope="module")
def result(ds, forecasts):
    return hydroqr.compare(forecasts, ds)


def test_forecasts_are_scored_on_the_cases_and_quantiles_that_they_share(ds, forecasts, result):
    ours, usual = xr.align(*(each.discharge.reset_coords(drop=True) for each in forecasts.values()))
    ours, usual = ours.where(usual.notnull()), usual / 1000
    seen = ds.discharge.sel(day=ours.day).reset_coords(drop=True)

    def loss(values):
        each = (
            peer.continuous.quantile_score(values.sel(quantile=tau), seen, tau, reduce_dims=["day", "hour"])
            for tau in LEVELS
        )
        return sum(each).transpose("gauge", "lead_day") / 3

    pair = result.sel(model="ours", rival="usual")
    assert (
        result.lead_day.values.tolist() == [1, 2]
        and result.n_values[:, 0].values.tolist() == [380] * 3 + [330] + [380] * 6
    )
    assert_allclose(result.pinball, [loss(ours), loss(usual)])
    assert_allclose(pair.difference, loss(ours) - loss(usual))
    assert_allclose(pair.gain, 1 - loss(ours) / loss(usual))
    assert_allclose(pair.median_gain, pair.gain.median("gauge"))
    assert_allclose(pair.share_better, (pair.gain > 0).mean("gauge"))
    assert (pair.gain_lower < pair.gain).all() and (pair.gain < pair.gain_upper).all() and pair.p_value[0] < 0.001
    assert_allclose(result.difference_lower.sel(model="usual", rival="ours"), -pair.difference_upper)
    assert result.perfect_foresight.values.tolist() == ["", "the rain ahead is known"]
    assert result.longitude.values.tolist() == list(range(10))


def test_skill_is_that_of_score_and_may_be_over_one_of_the_names(ds, forecasts):
    alone = hydroqr.compare({"ours": forecasts["ours"]}, ds, reference="climatology", by=["season", "lead_hour"])
    scores = forecasts["ours"].pflqr.score(ds, reference="climatology", by=["season", "lead_hour"])
    for name in ("skill", "crps_skill", "crps", "kge", "coverage"):
        assert_allclose(alone[name][0], scores[name])
    named = hydroqr.compare(forecasts, ds, reference="usual")
    for end in ("", "_lower", "_upper"):
        assert_allclose(named[f"skill{end}"], named[f"gain{end}"].sel(rival="usual"), atol=1e-9)


def test_a_simulation_stands_at_every_lead_and_an_archive_at_its_own(ds, forecasts):
    simulated = hydroqr.to_series(ds.discharge + 1).rename("run")
    labels = {"issue_time": ds.day.values[600:700], "lead": pd.to_timedelta([0, 1], "D")}
    truth = (
        simulated.sel(time=xr.DataArray(labels["issue_time"][:, None] + labels["lead"].values, labels), drop=True) - 1
    )
    archive = (truth.drop_vars("time") + xr.DataArray([2, 3], dims="lead")).assign_attrs(units="m3/s")
    found = hydroqr.compare({"run": simulated, "agency": archive, "ours": forecasts["ours"]}, ds).isel(gauge=0)
    assert_allclose(found.crps.sel(model=["run", "agency"]), [[1, 1], [2, 3]])
    assert found.n_values.values.tolist() == [100, 100] and found.coverage.sel(model="run").isnull().all()
    runs = hydroqr.compare({"near": simulated, "far": simulated + 1}, ds)
    assert_allclose(runs.gain.sel(model="near", rival="far"), 0.5)
    assert runs.reference == "climatology"


def test_chunks_and_files_change_nothing(ds, forecasts, result, tmp_path):
    forecasts["ours"].to_netcdf(tmp_path / "ours.nc")
    found = hydroqr.compare(
        {"ours": tmp_path / "ours.nc", "usual": forecasts["usual"].chunk(gauge=3)}, ds.chunk(gauge=4)
    )
    xr.testing.assert_allclose(found, result)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_only_shared_gauges_count(ds, forecasts, result):
    with pytest.warns(UserWarning, match="leaves out 9 gauges"):
        found = hydroqr.compare({"ours": forecasts["ours"], "usual": forecasts["usual"].sel(gauge="g3")}, ds)
    assert_allclose(found.gain_upper, result.gain_upper.sel(gauge=["g3"]))
    assert found.p_value.isnull().all()


def test_wrong_calls_are_refused(ds, forecasts):
    ours = forecasts["ours"]
    for given, options, message in [
        ([ours, ours], {}, "by name"),
        ({"a": ours, "b": 3}, {}, "'b': A forecast is"),
        ({"a": ours.isel(day=slice(100)), "b": ours.isel(day=slice(100, None))}, {}, "share no value"),
        ({"a": ours.isel(gauge=[0]), "b": ours.isel(gauge=[1])}, {}, "no gauge in common"),
        ({"a": xr.concat([ours, ours], "run", data_vars="all")}, {}, "vary along 'run'"),
        (forecasts, {"level": 95}, "give 0.9"),
        (forecasts, {"by": "day"}, "Use score"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            hydroqr.compare(given, ds, **options)


@pytest.fixture
def _closing():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


@pytest.mark.usefixtures("_closing")
def test_the_pictures_show_the_numbers(result):
    figure = result.pflqr.plot()
    spread, lead, place = figure.axes
    assert_allclose(spread.lines[1].get_xdata()[1:], np.sort(result.skill.sel(model="usual", lead_day=1)))
    assert_allclose(lead.lines[1].get_ydata(), result.skill.sel(model="usual").median("gauge"))
    assert sorted(np.concatenate([dots.get_offsets()[:, 0] for dots in place.collections])) == list(range(10))
    assert "foresight in usual" in figure.legends[0].get_title().get_text() and "synthetic" in figure.get_suptitle()
    for part in (result.sel(model="ours", rival="usual"), result.sel(model="ours"), result.isel(gauge=0)):
        assert [len(part.pflqr.plot(kind=kind).axes) for kind in ("distribution", "lead", "map")] == [2, 1, 2]
    with pytest.raises(ValueError, match="'longitude' and 'latitude'"):
        result.drop_vars("latitude").pflqr.plot(kind="map")
    with pytest.raises(ValueError, match="several leads"):
        result.sel(lead_day=1).pflqr.plot(kind="lead")
