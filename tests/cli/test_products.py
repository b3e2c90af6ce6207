import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr
from hydroqr._engine.execution import checkpoints
from hydroqr._service import records

FORECAST = "forecast gauges.nc --method persistence"


@pytest.mark.parametrize("streamed", [False, True])
def test_one_command_writes_the_bulletin_the_picture_and_the_file_for_fews(run, basin, save, monkeypatch, streamed):
    basin["discharge"][0, -5:] = np.nan
    save(basin)
    for module, name in ((records, "LOAD_BELOW_BYTES"), (checkpoints, "CHUNK_BYTES")) if streamed else ():
        monkeypatch.setattr(module, name, 1)
    Path("levels.csv").write_text("gauge,alert,flood,units\nsynthetic_upper,9e9,,L/s\nsynthetic_lower,1,9e9,L/s\n")
    outcome = run(f"{FORECAST} --warning-levels levels.csv --bulletin page.html --plot fan.png --fews fews.xml")
    assert (outcome.code, outcome.err) == (0, "")
    assert "in one step (1):\n  synthetic_lower: alert over 97.5%, flood under 2.5%\n" in outcome.out
    assert sorted(os.listdir()) == ["fan.png", "fews.xml", "forecast.nc", "gauges.nc", "levels.csv", "page.html"]
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.index("<h2>synthetic_lower") < page.index("<h2>synthetic_upper") < page.index("<h2>synthetic_middle")
    assert f"Rain in the last 3 days: {float(basin.rain[0, -8:-5].sum()):.0f} mm" in page
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")
    xr.load_dataset("forecast.nc").pflqr.to_fews("expected.xml")
    assert Path("fews.xml").read_bytes() == Path("expected.xml").read_bytes()


def test_a_gauge_that_lacks_one_warning_level_is_named_for_its_chance_of_passing_another(run, basin, save):
    save(basin.isel(gauge=[0]))
    Path("levels.csv").write_text("gauge,alert,flood\nsynthetic_upper,0.001,\n")
    outcome = run("forecast gauges.nc --quantiles 0.1,0.9 --members 50 --warning-levels levels.csv")
    assert "at some time (1):\n  synthetic_upper: alert over 98%\n" in outcome.out


def test_the_summary_gives_the_highest_point_of_the_median_and_not_of_the_band(run, basin, save):
    save(basin)
    out = run(FORECAST).out
    one = xr.load_dataset("forecast.nc").discharge.sel(gauge="synthetic_upper")
    median, top = one.sel(quantile=0.5).values.ravel(), one.sel(quantile=0.975).values.ravel()
    assert median.argmax() != top.argmax()
    time = pd.Timestamp(one.time.values.flat[median.argmax()])
    (row,) = (line.split() for line in out.splitlines() if "synthetic_upper" in line)
    assert row[3:] == [f"{median.max():#.4g}", f"{time:%Y-%m-%d}", f"{time:%H:%M}", f"{top.max():#.4g}"]


def test_the_report_counts_events_at_the_warning_levels(run, basin, save):
    save(basin)
    Path("levels.csv").write_text("gauge,bank full\nsynthetic_upper,7.25\n")
    assert run("backtest gauges.nc --method persistence --report page.html --warning-levels levels.csv").code == 0
    assert "<td>bank full</td><td>7.25</td>" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("alert,flood\n1,2", "", "needs a column 'gauge'"),
        ("gauge,alert\nsynthetic_upper,1,500", "", "has 3 cells, and the header has 2"),
        ("gauge;alert\nsynthetic_upper;about 5", "", "'about 5' in 'alert' is not a number"),
        ("gauge,alert,flood\nsynthetic_upper,#REF!,5", "", "'#REF!' in 'alert' is not a number"),
        ("gauge,flood stage\nsynthetic_upper,5", "", "is a stage with no unit"),
        ("gauge,alert\nsynthetic_upper,inf", "", "holds no warning level"),
        ("gauge,alert,units\nsynthetic_upper,2,m", "", "measure different things"),
        ("gauge,alert\nsynthetic_upper,1\nsynthetic_upper,2", "", "two rows"),
        ("gauge,alert\n7,1", "", "names none of the gauges"),
        ("", "", "levels.csv is "),
        ("gauge,alert\nsynthetic_upper,1", "-o levels.csv", "would overwrite the input"),
        ("gauge,alert\nsynthetic_upper,1", "--fews forecast.nc", "the same file"),
        ("gauge,alert\nsynthetic_upper,1", "--bulletin page.txt", "must end in .html"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, basin, save, table, options, words):
    save(basin)
    Path("levels.csv").write_text(table)
    outcome = run(f"{FORECAST} --warning-levels levels.csv {options}")
    assert outcome.code == 2 and words in outcome.err
    assert sorted(os.listdir()) == ["gauges.nc", "levels.csv"]


def test_the_bulletin_names_its_inputs_in_plain_words(run, basin, save):
    save(basin.isel(gauge=[0, 1]))
    run("forecast gauges.nc --quantiles 0.5 --rain --upstream synthetic_middle=synthetic_upper --bulletin page.html")
    words = "Inputs: the gauge&#x27;s own readings, the rain so far, the gauges upstream."
    assert words in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("hours", [6, 18])
def test_part_of_a_day_is_no_daily_mean_but_still_tells_that_the_river_is_up(run, basin, hours):
    flow = hydroqr.to_series(basin).discharge.isel(gauge=0).to_series().iloc[: hours - 24].rename("discharge (m3/s)")
    flow.iloc[-2:] = 400, 500
    flow.to_csv("mill.csv")
    Path("levels.csv").write_text("gauge,flood\nmill,450\n")
    run("fit mill.csv --method persistence --read step=1D")
    out = run("forecast mill.csv --model model.nc --warning-levels levels.csv -o out.csv --bulletin page.html").out
    assert pd.Timestamp(pd.read_csv("out.csv").time[0]) == flow.index[-1].normalize()
    assert f"mill: flood, at 500.0 on {flow.index[-1]:%Y-%m-%d %H:%M}" in out


def test_a_product_that_is_refused_leaves_every_earlier_output(run, basin, save):
    save(basin.assign_attrs(clock="not stated"))
    for name in ("out.csv", "page.html"):
        Path(name).write_text("earlier")
    assert run(f"{FORECAST} -o out.csv --bulletin page.html --fews fews.nc").code == 2
    assert Path("out.csv").read_text() == Path("page.html").read_text() == "earlier"
