"""CSV output, of synthetic records."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydroqr._service.result_files import as_text


def test_a_row_for_each_forecast_hour_and_one_for_a_failed_gauge(run, basin, save):
    basin["discharge"][0, -1, 15:] = np.nan
    basin["discharge"][1] = np.nan
    save(basin)
    assert run("forecast gauges.nc --method persistence --quantiles 0.05,0.5 -o out.csv").code == 3
    table = pd.read_csv("out.csv", index_col="gauge", parse_dates=["issued", "time"])
    assert list(table) == ["issued", "time", "lead_hours", "q0.05", "q0.5", "units", "clock", "status"]
    assert "too few days" in table.loc["synthetic_middle", "status"]

    upper, ds = table.loc["synthetic_upper"], basin.sel(gauge="synthetic_upper")
    assert set(upper["issued"]) == {pd.Timestamp("2020-04-29 14:00")}
    assert upper["time"].tolist() == pd.date_range("2020-04-29 15:00", periods=24, freq="h").tolist()
    assert upper["lead_hours"].tolist() == list(range(1, 25))
    assert (set(upper["units"]), set(upper["clock"])) == ({"m3 s-1"}, {"UTC"})
    median = ds.pflqr.fit("discharge", method="persistence", quantiles=[0.5]).pflqr.forecast(ds).discharge.values
    np.testing.assert_allclose(upper["q0.5"], median[~np.isnan(median)], rtol=1e-6)


def test_a_hindcast_has_a_row_for_each_lead(run, basin, save):
    save(basin)
    assert run("backtest gauges.nc --method persistence --horizon 2 --start 2020-04-20 -o out.csv").code == 0
    table = pd.read_csv("out.csv", index_col=["gauge", "time", "lead_hours"])
    hindcast = basin.pflqr.backtest("discharge", method="persistence", horizon=2, start="2020-04-20")
    expected = hindcast.discharge.sel(gauge="synthetic_lower", quantile=0.9, day="2020-04-25", hour=6).values
    assert len(table) == 3 * 10 * 24 * 2
    found = [table.loc[("synthetic_lower", "2020-04-25 06:00:00", lead), "q0.9"] for lead in (7, 31)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_names_stay_text(run, basin, save):
    save(basin.assign_coords(gauge=["09380000", "=1+1", 'Rhône, "Lyon"']))
    assert run("forecast gauges.nc --method persistence -o out.csv").code == 0
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        assert {row["gauge"] for row in csv.DictReader(file)} == {"'09380000", "'=1+1", 'Rhône, "Lyon"'}


@pytest.mark.parametrize(
    "name", ["007", "1E5", "3-4", "+41", "-x", "@A1", "\t=1", " =1", "'t Hof", "TRUE", "MAR1", "Sep 5"]
)
def test_what_a_spreadsheet_would_change_is_marked(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["V3524010", "Mary River", "Marne 2 amont", "Écluse", "true_left", ""])
def test_other_names_are_left_alone(name):
    assert as_text(name) == name
