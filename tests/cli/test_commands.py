"""Each command gives what the library gives, on synthetic records."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr
from hydroqr._engine.execution import checkpoints, graph, progress
from hydroqr._service import records


def load(path):
    return xr.load_dataset(path, decode_timedelta=False)


def persistence(ds, **options):
    return ds.pflqr.fit("discharge", method="persistence", **options)


def test_the_version_comes_without_the_slow_imports():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hydroqr", "--version"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, f"hydroqr {version('hydroqr')}\n")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "xarray" in imported
    assert not imported & {"matplotlib", "distributed", "dask.array", "netCDF4"}


@pytest.mark.parametrize("command", ["", "demo", "init", "run", "verify", "fit", "forecast", "backtest", "reproduce"])
def test_help(run, command):
    outcome = run(f"{command} --help")
    assert outcome.code == 0
    assert outcome.out.startswith(f"usage: hydroqr {command}")


def test_the_demo_writes_a_forecast_and_a_chart_called_synthetic(run):
    outcome = run("demo")
    assert not plt.get_fignums()
    assert (outcome.code, outcome.err) == (0, "")
    assert "synthetic" in outcome.out
    assert sorted(os.listdir()) == ["synthetic_demo", "synthetic_forecast.nc", "synthetic_forecast.png"]
    assert "grid: radar.nc" in Path("synthetic_demo/basin.yaml").read_text()
    assert "synthetic_lower" in Path("synthetic_demo/basin_output/bulletin.html").read_text(encoding="utf-8")
    forecast = load("synthetic_forecast.nc")
    assert "Synthetic" in forecast.attrs["title"]
    assert np.isfinite(forecast.discharge).all()
    assert Path("synthetic_forecast.png").read_bytes().startswith(b"\x89PNG")


def test_forecast_alone_fits_and_forecasts(run, basin, save):
    one = basin.isel(gauge=[0], day=slice(65))
    save(one)
    outcome = run("forecast gauges.nc")
    assert (outcome.code, outcome.err) == (0, "")
    assert sorted(os.listdir()) == ["forecast.nc", "gauges.nc"]
    xr.testing.assert_equal(load("forecast.nc"), one.pflqr.fit("discharge").pflqr.forecast(one))


def test_a_saved_model_forecasts_newer_data_without_a_fit(run, basin, save):
    save(basin.isel(day=slice(90)), "history.nc")
    save(basin.isel(day=slice(-3, None)), "latest.nc")
    assert run("fit history.nc --method persistence --quantiles 0.1,0.9 --horizon 2").code == 0
    assert run("forecast latest.nc --model model.nc").code == 0
    model = persistence(basin.isel(day=slice(90)), quantiles=[0.1, 0.9], horizon=2)
    xr.testing.assert_equal(load("model.nc"), model)
    xr.testing.assert_equal(load("forecast.nc"), model.pflqr.forecast(basin))


def test_new_data_is_read_on_the_models_grid_and_clock(run, basin, save):
    save(basin)
    assert run("fit gauges.nc --method persistence --read step=3h --read day_start=9 --read clock=UTC+10").code == 0
    assert run("forecast gauges.nc --model model.nc").code == 0
    recut = hydroqr.open_gauges("gauges.nc", step="3h", day_start=9, clock="UTC+10")
    assert recut.hour.values.tolist() == list(range(9, 33, 3))
    xr.testing.assert_equal(load("forecast.nc"), persistence(recut).pflqr.forecast(recut))


@pytest.mark.parametrize("links", ["synthetic_lower=synthetic_middle,synthetic_upper", "links.csv"])
def test_rain_and_upstream_gauges_become_terms(run, basin, save, links):
    save(basin)
    Path("links.csv").write_text("gauge,upstream\nsynthetic_lower,synthetic_middle\nsynthetic_lower,synthetic_upper\n")
    assert run(f"fit gauges.nc --method fpcr --quantiles 0.5 --upstream {links} --rain").code == 0
    upstream = hydroqr.Upstream({"synthetic_lower": ["synthetic_middle", "synthetic_upper"]})
    terms = [hydroqr.Lag("discharge"), hydroqr.Lag("rain"), upstream]
    xr.testing.assert_equal(load("model.nc"), basin.pflqr.fit("discharge", terms, method="fpcr", quantiles=[0.5]))


def test_backtest_writes_a_hindcast_its_scores_and_a_report(run, basin, save):
    save(basin)
    days = "--start 2020-03-01 --end 2020-04-10 --refit-every 20"
    outcome = run(f"backtest gauges.nc --method persistence {days} --report report.html")
    assert outcome.code == 0
    hindcast = basin.pflqr.backtest(
        "discharge", method="persistence", start="2020-03-01", end="2020-04-10", refit_every=20
    )
    xr.testing.assert_equal(load("hindcast.nc"), hindcast)
    scores = hindcast.pflqr.score(basin).sel(gauge="synthetic_upper")
    assert ["synthetic_upper", f"{scores.skill:.3f}", f"{scores.coverage:.3f}"] in map(
        str.split, outcome.out.splitlines()
    )
    assert "synthetic_upper" in Path("report.html").read_text(encoding="utf-8")
    assert sorted(os.listdir()) == ["gauges.nc", "hindcast.nc", "report.html"]


def test_an_entry_of_the_users_catalog(run, basin, save):
    save(basin)
    Path("rivers.yaml").write_text("sources:\n  ours:\n    args: {urlpath: gauges.nc, step: 6h}\n")
    assert run("fit ours --catalog rivers.yaml --method persistence").code == 0
    assert load("model.nc").hour.values.tolist() == [0, 6, 12, 18]


def test_a_failed_gauge_is_named_and_the_others_are_written(run, basin, save):
    basin["discharge"][1, :-2] = np.nan
    save(basin)
    for command, name in (("fit", "model.nc"), ("forecast", "forecast.nc"), ("backtest", "hindcast.nc")):
        outcome = run(f"{command} gauges.nc --method persistence")
        assert outcome.code == 3
        assert "at 2 of 3 gauges" in outcome.out
        assert "Failed (1):\n  synthetic_middle: " in outcome.out
        assert (load(name).status == "ok").values.reshape(3, -1).all(axis=1).tolist() == [True, False, True]


def test_a_stale_gauge_is_named_and_forecast_from_its_own_last_reading(run, basin, save):
    basin["discharge"][0, -5:] = np.nan
    save(basin)
    outcome = run("forecast gauges.nc --method persistence")
    assert (outcome.code, outcome.err) == (0, "")
    assert "Stale (1):\n  synthetic_upper: the last reading is at 2020-04-24T23:00" in outcome.out
    assert np.isfinite(load("forecast.nc").discharge.sel(gauge="synthetic_upper", day="2020-04-25")).all()


def test_max_age_makes_old_and_absent_gauges_a_partial_failure(run, basin, save):
    today = pd.Timestamp.now("UTC").tz_localize(None).normalize()
    basin["day"] = pd.date_range(end=today - pd.Timedelta(days=1), periods=120, unit="ns")
    save(basin)
    save(basin.isel(gauge=[0, 1]), "two.nc")
    save(basin.isel(day=slice(-3)), "old.nc")
    run("fit gauges.nc --method persistence")
    codes = {name: run(f"forecast {name}.nc --model model.nc --max-age 48").code for name in ("gauges", "two", "old")}
    assert codes == {"gauges": 0, "two": 3, "old": 3}
    assert "synthetic_lower: in the model, but not in the data" in run("forecast two.nc --model model.nc").out


@pytest.mark.parametrize(
    "command",
    ["fit", "forecast", "forecast -o out.csv", "forecast --model saved.nc", "backtest", "backtest -o out.csv"],
)
def test_a_network_too_large_for_memory_streams_to_the_same_result(run, basin, save, monkeypatch, command):
    basin["discharge"][0, -5:] = np.nan
    save(basin)
    run("fit gauges.nc --method persistence -o saved.nc")
    words = (
        f"{command} gauges.nc"
        + " --method persistence" * ("--model" not in command)
        + " -o out.nc" * ("-o" not in command)
    )
    read = (lambda: pd.read_csv("out.csv").to_xarray()) if "csv" in command else (lambda: load("out.nc"))
    whole, expected = run(words), read()
    for module, name in ((records, "LOAD_BELOW_BYTES"), (graph, "READ_BYTES"), (checkpoints, "CHUNK_BYTES")):
        monkeypatch.setattr(module, name, 1)
    streamed = run(words)
    assert (streamed.code, streamed.err) == (0, "")
    assert streamed.out.splitlines()[:-1] == whole.out.splitlines()[:-1]
    xr.testing.assert_identical(read(), expected)


def test_worker_processes_give_the_same_forecast(run, basin, save):
    pytest.importorskip("distributed")
    save(basin)
    assert run("forecast gauges.nc --method persistence --workers 2").code == 0
    xr.testing.assert_equal(load("forecast.nc"), persistence(basin).pflqr.forecast(basin))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_alone(run, monkeypatch, terminal):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert ("100% of 3 gauges fitted" in run("fit synthetic_basin --method persistence").err) == terminal


@pytest.mark.parametrize(
    "name", ["rivers/mary.nc", "rivers/wye.nc", "exports/usgs_freeport.rdb", "exports/bavaria_isar.csv"]
)
def test_real_files_need_no_options(run, real_data, name):
    assert run("forecast --method persistence -o forecast.csv", real_data / name).code == 0
    table = pd.read_csv("forecast.csv")
    assert table["lead_hours"].tolist() == list(range(1, 25))
    assert np.isfinite(table["q0.5"]).all()


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_a_table_of_upstream_gauges_takes_the_marks_of_a_spreadsheet(run, basin, save, tmp_path, mark):
    save(basin)
    (tmp_path / "links.csv").write_text(f"Gauge{mark}Upstream\r\nsynthetic_lower{mark}synthetic_upper\r\n", "utf-8-sig")
    fit = "fit gauges.nc --method fpcr --quantiles 0.5 --upstream"
    assert run(f"{fit} links.csv").code == run(f"{fit} synthetic_lower=synthetic_upper -o typed.nc").code == 0
    xr.testing.assert_equal(load("model.nc"), load("typed.nc"))


@pytest.mark.parametrize("streamed", [False, True])
def test_max_age_marks_the_status_in_every_output(run, basin, save, monkeypatch, streamed):
    today = pd.Timestamp.now("UTC").tz_localize(None).normalize()
    basin["day"] = pd.date_range(end=today - pd.Timedelta(days=1), periods=120, unit="ns")
    basin["discharge"][0, -3:] = np.nan
    save(basin.isel(gauge=[0, 1]))
    save(basin.isel(gauge=[0, 1], day=slice(-3)), "old.nc")
    run("fit gauges.nc --quantiles 0.1,0.9")
    for module, name in ((records, "LOAD_BELOW_BYTES"), (checkpoints, "CHUNK_BYTES")) if streamed else ():
        monkeypatch.setattr(module, name, 1)
    stale = f"stale: the last reading is at {today - pd.Timedelta(days=4):%Y-%m-%d} 23:00, "
    for data, old in (("gauges.nc", [True, False]), ("old.nc", [True, True])):
        for table, file in (("-o", "--ensemble"), ("--ensemble", "-o")):
            assert run(f"forecast {data} --model model.nc --max-age 48 --members 5 {table} a.csv {file} a.nc").code == 3
            statuses = load("a.nc").status.values.tolist()
            assert [status.startswith(stale) for status in statuses] == old
            assert [status.count("stale") for status in statuses] == old
            assert pd.read_csv("a.csv").groupby("gauge", sort=False).status.first().tolist() == statuses
