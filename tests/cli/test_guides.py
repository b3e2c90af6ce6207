"""Rain, temperature, simulations and their forecasts, members and statuses, from the command line."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hydroqr
from hydroqr import History, Lag, Rain, Simulation
from hydroqr._cli.arguments import make_parser
from hydroqr._cli.reading import forecasts_named_in
from hydroqr._cli.terms import fit_arguments
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._service import records
from hydroqr._service.forecast_files import with_forecasts

LEVELS = [0.1, 0.5, 0.9]
TODAY = "2020-04-29 12:00"


def issue(time, name="rain", units="mm", depth=6.0, step=6):
    """Three days of one run, whose second member is twice its first."""
    leads = pd.to_timedelta(np.arange(0, 72, step), "h")
    values = np.full((1, len(leads), 2), depth) * [1, 2]
    coords = {"issue_time": [pd.Timestamp(time)], "lead": leads, "member": [1, 2]}
    return xr.Dataset({name: (tuple(coords), values, {"units": units})}, coords, {"clock": "UTC"})


@pytest.fixture(scope="module")
def river():
    ds = synthetic_basin(n_gauges=1, n_days=120)
    temperature = xr.full_like(ds.rain, 10.0).drop_attrs(deep=False).assign_attrs(units="degC")
    return ds.assign(temperature=temperature, simulation=ds.discharge * 2)


@pytest.fixture(scope="module")
def model(river):
    terms = [History(), Rain("rain", forecast="outlook", delay=6)]
    return river.merge(issue(TODAY, "outlook")).pflqr.fit("discharge", terms, quantiles=LEVELS, horizon=2)


@pytest.fixture
def morning(run, river, model, save):
    save(river)
    model.to_netcdf("model.nc")
    issue(TODAY).to_netcdf("today.nc")
    return lambda options: run(f"forecast gauges.nc --model model.nc {options}")


def opened(ds, options):
    args = make_parser().parse_args(f"fit gauges.nc {options}".split())
    data = with_forecasts(ds, forecasts_named_in(args), {})
    return data.ds, fit_arguments(data, args)


@pytest.mark.parametrize(
    ("options", "guides"),
    [
        ("--rain", [Rain("rain")]),
        ("--rain daily", [Lag("daily")]),
        ("--rain-forecast rain --temperature", [Rain("rain", forecast="rain", temperature="temperature")]),
        ("--simulation --simulation-forecast simulation", [Simulation("simulation", forecast="simulation")]),
        (
            "--rain-forecast rain --simulation-forecast flow.nc --delay 90min",
            [Rain("rain", forecast="rain"), Simulation(forecast="simulation_forecast", delay=1.5)],
        ),
        (
            "--rain-forecast weather.nc --temperature-forecast weather.nc --delay 6",
            [Rain("rain", forecast="rain_forecast", temperature=("temperature", "temperature_forecast"), delay=6)],
        ),
    ],
)
def test_options_become_terms(run, river, options, guides):
    issue(TODAY, "flow", "m3 s-1").to_netcdf("flow.nc")
    issue(TODAY).merge(issue(TODAY, "t2m", "K", 280.0)).to_netcdf("weather.nc")
    _, arguments = opened(river.assign(daily=river.rain.sum("hour")), f"{options} --pool --no-screen")
    assert arguments == {"y": "discharge", "x": [History(), *guides], "pool": True, "screen": False}


def test_archives_of_different_steps_and_clocks_keep_their_totals_and_times(run, river):
    for day in (27, 28):
        issue(f"2020-04-{day}", depth=day).to_netcdf(f"rain_{day}.nc")
    issue("2020-04-28 10:00", "flow", "m3 s-1", step=3).assign_attrs(clock="UTC+10").to_netcdf("flow.nc")
    ds, _ = opened(river, "--rain-forecast rain_*.nc --simulation-forecast flow.nc")
    assert_allclose(ds.rain_forecast.sum("lead").sel(member=1), [12 * 27, 12 * 28])
    assert ds.simulation_forecast.dropna("issue_time").issue_time.values == [np.datetime64("2020-04-28")]
    xr.testing.assert_identical(ds.discharge, river.discharge)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_saved_model_takes_todays_issue_and_draws_members(morning, river, model, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr(records, "LOAD_BELOW_BYTES", 1)
    # The later issue is not published until after the last reading.
    issue("2020-04-29 21:00", depth=50).to_netcdf("too_late.nc")
    ds = river.merge(issue(TODAY, "outlook"))
    expected = model.pflqr.ensemble(ds, members=40, seed=3).discharge
    peaks = expected.max(["day", "hour"])
    level = float(peaks.quantile(0.75))
    Path("levels.csv").write_text(f"gauge,alert\nsynthetic_outlet,{level}\n")
    outcome = morning(
        "--rain-forecast today.nc too_late.nc --members 40 --seed 3 --ensemble members.nc --warning-levels levels.csv "
        "--bulletin page.html --fews fews.nc"
    )
    assert (outcome.code, outcome.err) == (0, "")
    assert_allclose(xr.load_dataset("forecast.nc").discharge, model.pflqr.forecast(ds).discharge)
    assert_allclose(xr.load_dataset("members.nc").discharge, expected)
    assert xr.load_dataset("fews.nc").sizes["realization"] == 40
    assert "at some time (1):\n  synthetic_outlet: alert 25%\n" in outcome.out
    assert "median peak" in outcome.out and f" {float(peaks.median()):#.4g} " in outcome.out
    assert "Forecast with a warning (1):\n  synthetic_outlet: no archive" in outcome.out
    page = Path("page.html").read_text(encoding="utf-8")
    assert "Rain forecast of 29 Apr 12:00: 72 mm, members 48 to 96" in page and "40 simulated hydrographs" in page


def test_members_can_be_written_as_a_table(morning, river, model):
    assert morning("--rain-forecast today.nc --members 150 --ensemble members.csv")[::2] == (0, "")
    expected = model.pflqr.ensemble(river.merge(issue(TODAY, "outlook")), members=150).discharge
    assert_allclose(pd.read_csv("members.csv").filter(regex="^member").T, expected.values.reshape(150, 48), rtol=1e-6)


def test_a_spike_is_named_and_left_out_unless_screening_is_off(morning, river, save):
    spiked = river.copy(deep=True)
    spiked.discharge[0, -1, -1] *= 300
    save(spiked)
    screened = morning("--rain-forecast today.nc -o screened.nc")
    trusted = morning("--rain-forecast today.nc -o trusted.nc --no-screen")
    assert screened.code == trusted.code == 0
    assert "doubted: the last reading" in screened.out and "--no-screen" in screened.out
    assert "no archive" in screened.out and "perfect forecast of 'rain'" in screened.out
    assert "doubted" not in trusted.out
    first = [float(xr.load_dataset(name).discharge[0, 1, 0, 0]) for name in ("screened.nc", "trusted.nc")]
    assert first[1] > 10 * first[0]


def test_a_forecast_that_lacks_hours_is_written_and_exits_with_3(run, river, save):
    terms = [Lag("discharge"), "rain"]
    river.pflqr.fit("discharge", terms, method="fpcr", quantiles=[0.5], horizon=2).to_netcdf("model.nc")
    save(river.assign(discharge=river.discharge.where(river.day < river.day[-1])))
    outcome = run("forecast gauges.nc --model model.nc")
    assert outcome.code == 3 and "Incomplete (1):\n  synthetic_outlet: partial: 24 of 48 steps" in outcome.out
    assert xr.load_dataset("forecast.nc").discharge.count() == 24


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--rain-forecast gauges.nc", "no forecasts with a time of issue"),
        ("--rain-forecast flow.nc", "holds 'discharge'"),
        ("--rain-forecast unzoned.nc", "--read timezone="),
        ("--rain-forecast elsewhere.nc", "the readings are of 'synthetic_outlet'"),
        ("--rain-forecast today.nc -o today.nc", "would overwrite the input"),
        ("--rain-forecast today.nc --simulation-forecast flow.nc", "fitted without a simulation forecast"),
        ("--rain-forecast today.nc --delay 3", "has fixed its own --delay"),
        ("--rain-forecast today.nc --ensemble members.nc", "--members 200"),
    ],
)
def test_bad_forecasts_are_refused_before_anything_is_written(morning, options, words):
    issue(TODAY, "discharge", "m3 s-1").to_netcdf("flow.nc")
    issue(TODAY).drop_attrs(deep=False).to_netcdf("unzoned.nc")
    issue(TODAY).expand_dims(gauge=["weir"]).to_netcdf("elsewhere.nc")
    before = sorted(os.listdir())
    outcome = morning(options)
    assert outcome.code == 2 and words in outcome.err
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--method fpcr --pool --members 9", "Only the river forecaster takes --pool and --members"),
        ("--rain-forecast rain --delay 6", "no forecast with issues"),
    ],
)
def test_options_that_would_do_nothing_are_refused(run, river, save, options, words):
    save(river)
    outcome = run(f"forecast gauges.nc {options}")
    assert outcome.code == 2 and words in outcome.err


def test_a_folder_of_daily_tables_goes_to_a_report(run):
    daily = hydroqr.to_curves(synthetic_basin(n_gauges=2, n_days=900), step="1D").squeeze("hour", drop=True)
    Path("tables").mkdir()
    for gauge in daily.gauge.values:
        table = daily.sel(gauge=gauge).reset_coords(drop=True).to_dataframe().rename_axis("date")
        table.set_axis(["discharge (m3/s)", "precipitation (mm)"], axis=1).to_csv(f"tables/{gauge}.csv")
    outcome = run(
        "backtest tables/*.csv --rain --horizon 3 --quantiles 0.1,0.5,0.9 --refit-every 365 --report page.html"
    )
    assert (outcome.code, outcome.err) == (0, "")
    skill = xr.load_dataset("hindcast.nc").pflqr.score(hydroqr.open_gauges("tables/*.csv")).skill
    assert skill.sizes == {"gauge": 2, "lead_day": 3} and (skill > 0).all()
    assert f"{float(skill[0, 0]):.3f}" in outcome.out
    assert Path("page.html").read_text(encoding="utf-8").count('id="gauge-') == 2


def test_a_young_gauge_borrows_and_a_dead_one_fails_alone(run, save):
    daily = hydroqr.to_curves(synthetic_basin(n_days=700), step="1D")[["discharge"]].load()
    daily.discharge[1, :-40] = daily.discharge[2] = np.nan
    save(daily)
    outcome = run("forecast gauges.nc --pool --horizon 3 --quantiles 0.1,0.5,0.9 --members 20 --bulletin page.html")
    assert outcome.code == 3 and "Failed (1):\n  synthetic_lower: " in outcome.out
    status = xr.load_dataset("forecast.nc").status.sel(gauge="synthetic_middle").item()
    assert "borrowed: " in status and f"synthetic_middle: {status}\n" in outcome.out
    assert f"Status: {status}." in Path("page.html").read_text("utf-8")
    assert xr.load_dataset("forecast.nc").discharge.count(["quantile", "day", "hour"]).values.tolist() == [9, 9, 0]


def test_members_of_a_forecast_that_lacks_rain_cover_the_whole_horizon(run, save):
    daily = hydroqr.to_curves(synthetic_basin(n_gauges=1, n_days=700), step="1D").load()
    daily.discharge[0, -2:] = np.nan
    save(daily)
    outcome = run(
        "forecast gauges.nc --rain-forecast rain --horizon 3 --quantiles 0.1,0.9 --members 20 --ensemble e.nc"
    )
    assert outcome.code == 3 and "missing input: 'rain' stops 2 days" in outcome.out
    members = xr.load_dataset("e.nc").discharge
    assert members.count() == 3 * 20 and f" {float(members.max(['day', 'hour']).median()):#.4g} " in outcome.out


def test_temperatures_in_kelvin_are_found_by_their_unit(river, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    issue(TODAY, "air_temperature", "K", 140.0).to_netcdf("weather.nc")
    ds = river.drop_vars("temperature").assign(tas=(river.temperature + 273.15).assign_attrs(units="K"))
    ds, arguments = opened(ds, "--temperature-forecast weather.nc")
    assert arguments["x"] == [History(), Rain("rain", temperature=("tas", "temperature_forecast"))]
    assert ds.temperature_forecast.units == "K"
    assert_allclose(ds.temperature_forecast.max(), 280)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "Give today's run with --rain-forecast"),
        ("--rain-forecast tody.nc", "neither a file nor one of the variables"),
        ("--rain-forecast old.nc", "missing input: "),
    ],
)
def test_a_rain_forecast_that_has_not_come_costs_no_forecast_and_exits_with_3(morning, options, words):
    issue("2020-04-20").to_netcdf("old.nc")
    Path("levels.csv").write_text("gauge,flood\nsynthetic_outlet,9e6\n")
    outcome = morning(f"{options} --warning-levels levels.csv --bulletin page.html")
    assert outcome.code == 3 and words in outcome.err + outcome.out and "No all-clear (1)" in outcome.out
    assert xr.load_dataset("forecast.nc").discharge.count() == 3 * 48
    assert "<b>Input missing (1):" in Path("page.html").read_text(encoding="utf-8")
