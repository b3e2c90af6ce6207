import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.inputs import growing_grids, opening
from hydroqr._basin.inputs.gauge_inputs import GaugeInputs
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.inputs.what_if import WhatIf, supposing
from hydroqr._basin.series.issues import interval_means

HOURS = pd.date_range("2024-03-01", periods=48, freq="h")
NOW = pd.Timestamp("2024-03-03")


@pytest.fixture
def sources_of():
    """A synthetic gauge `mill`, with an outline from 1 to 2 degrees east."""
    write("mill.csv", {"flow (m3/s)": 1.0})
    ring = [[1, 50], [2, 50], [2, 51], [1, 51], [1, 50]]
    Path("mill.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))

    def sources_of(sources, gauge, river="mill.csv"):
        mill = f"{{discharge: river, outline: mill.geojson, {gauge}}}"
        Path("basin.yaml").write_text(f"sources: {{river: {{files: {river}}}, {sources}}}\ngauges: {{mill: {mill}}}")
        return Sources(BasinPlan.read(Path("basin.yaml")))

    return sources_of


def write(name, columns, times=HOURS):
    pd.DataFrame(columns, times.rename("time")).to_csv(name)


def write_rain_gauges():
    times = HOURS[:2].append(HOURS[:2])
    write("rain.csv", {"station": ["R1", "R1", "R2", "R2"], "rain (mm)": [2, 2, 6, np.nan]}, times)


@pytest.mark.parametrize(
    ("source", "reference", "expected"),
    [
        ("", "{source: weather, id: [R1, R2]}", [4, 2]),
        ("", "{source: weather, id: {R1: 3, R2: 1}}", [3, 2]),
        # R1 is the nearer to three quarters of the catchment.
        (", rain_gauges: {R1: [50.5, 1.6], R2: [50.5, 1.9]}, read: {max_distance: 200}", "weather", [3, 2]),
    ],
)
def test_rain_gauges_are_weighted_afresh_when_one_is_missing(sources_of, source, reference, expected):
    write_rain_gauges()
    rain, faults = sources_of(f"weather: {{files: rain.csv{source}}}", f"rain: {reference}").series(
        "mill", "rain", None
    )
    assert faults == []
    np.testing.assert_allclose(rain, expected, rtol=0.02)


def test_one_damaged_file_does_not_stop_a_source(sources_of):
    Path("other.csv").write_text("")
    sources = sources_of("", "", river="'*.csv'")
    assert sources.series("mill", "discharge", None)[0].count() == 48
    assert "other.csv is empty" in next(iter(sources.faults))


def test_a_replay_does_not_see_a_reading_whose_interval_has_not_ended(sources_of):
    write("rain.csv", {"rain (mm)": 6.0}, HOURS[::6])
    sources = sources_of("weather: {files: rain.csv}", "rain: weather")
    rain, _ = sources.series("mill", "rain", pd.Timestamp("2024-03-01 17:00"))
    assert rain.indexes["time"][-1] == pd.Timestamp("2024-03-01 11:00")


def test_the_rain_that_fell_is_refused_as_its_own_forecast(sources_of):
    write("rain.csv", {"rain (mm)": 1.0})
    sources = sources_of(
        "weather: {files: rain.csv}", "rain: weather, rain_forecast: {source: weather, variable: rain}"
    )
    forecast, (fault,) = sources.series("mill", "rain_forecast", None)
    assert forecast is None
    assert "rain as it fell" in fault


def test_a_growing_grid_is_read_once_and_outlives_its_files(sources_of, monkeypatch):
    def add(half_hours):
        for number in half_hours:
            time = HOURS[0] + pd.Timedelta(minutes=30 * number)
            axes = {"time": [time], "latitude": [50.25, 50.75], "longitude": [1.25, 1.75]}
            grid = xr.DataArray(np.full((1, 2, 2), 1.0 * number), axes, name="rain", attrs={"units": "mm/h"})
            grid.to_netcdf(f"radar_{time:%H%M}.nc")

    def rain():
        sources = sources_of("radar: {grid: 'radar_*.nc'}", "rain: radar")
        return sources.series("mill", "rain", None)[0].values.round(6).tolist(), list(sources.faults)

    monkeypatch.setattr(growing_grids, "FILES_BEFORE", 2)
    add(range(5))
    assert rain()[0][:2] == [0.5, 2.5]
    add([5, 6, 7])
    read, means = [], opening.catchment_means
    monkeypatch.setattr(opening, "catchment_means", lambda own, *a, **k: read.append(len(own)) or means(own, *a, **k))
    assert rain() == rain() == ([0.5, 2.5, 4.5, 6.5], [])
    assert read == [5]
    Path("radar_0400.nc").write_bytes(Path("radar_0330.nc").read_bytes()[:3000])
    add([9])
    values, (fault,) = rain()
    assert (values[:4], "1 file is left out" in fault) == ([0.5, 2.5, 4.5, 6.5], True)
    for path in Path().glob("radar_*.nc"):
        path.unlink()
    values, (fault,) = rain()
    assert values[:4] == [0.5, 2.5, 4.5, 6.5]
    assert "no file matches" in fault


@pytest.fixture
def with_a_forecast(sources_of):
    """Issues of 1 mm an hour at 18:00, and of 2 mm an hour at 02:00, two hours after the last reading."""
    write("rain.csv", {"rain (mm)": 0.0})
    write("dam.csv", {"release (m3/s)": 10.0}, pd.date_range(HOURS[0], periods=120, freq="h"))
    axes = {
        "issue_time": pd.to_datetime(["2024-03-02 18:00", "2024-03-03 02:00"]),
        "lead": pd.to_timedelta(range(60), "h"),
    }
    xr.DataArray(np.repeat([[1.0], [2.0]], 60, 1), axes, name="rain", attrs={"units": "mm"}).to_netcdf("outlook.nc")
    return sources_of(
        "weather: {files: rain.csv}, outlook: {files: outlook.nc}, dam: {files: dam.csv}",
        "rain: weather, rain_forecast: outlook, known_ahead: {release: dam}",
    )


def test_a_late_gauge_gets_the_newest_weather_forecast(with_a_forecast):
    archive = GaugeInputs.gather(with_a_forecast, "mill", None).recent()["rain_forecast"]
    assert archive.sel(issue_time=NOW).values[:4, 0].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("text", "name", "first_hour", "change"),
    [
        ("24 mm tonight", "rain", 0, [4] * 6),
        ("1.2 cm", "rain", 0, [1] * 12),
        ("rain +48mm tomorrow", "rain", 24, [2] * 24),
        ("6 mm from 14:30 for 1h at mill", "rain", 14, [3, 3]),
        ("release = 30 m3/s from 2024-03-03 06:00 for 2h", "release", 6, [20, 20]),
        ("release - 50000 l/s", "release", 0, [-10] * 48),
    ],
)
def test_a_what_if_adds_what_it_says_and_when(with_a_forecast, text, name, first_hour, change):
    def ahead(words):
        what_if = WhatIf.read(words, with_a_forecast.plan, with_a_forecast.axis, NOW)
        inputs = supposing(GaugeInputs.gather(with_a_forecast, "mill", None), [what_if], with_a_forecast)
        return inputs.recent()[name].values.ravel()[48:96]

    unchanged = ahead("0 mm")
    assert unchanged[:3].tolist() == ([1, 1, 2] if name == "rain" else [10] * 3)
    np.testing.assert_allclose(ahead(text) - unchanged, np.pad(change, (first_hour, 48 - first_hour - len(change))))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a storm", "Write it like"),
        ("50 tonight", "a depth"),
        ("tide = 3 m", "'release'"),
        ("50 mm at 18:00", "follows 'from'"),
        ("50 mm from 2024-02-01", "within the forecast"),
        ("50 mm from 2024-03-04 18:00 for 2d", "within the forecast"),
        ("50 mm tonight for 3h", "Leave it out"),
    ],
)
def test_a_what_if_that_cannot_be_meant_is_refused(with_a_forecast, text, words):
    with pytest.raises(ValueError, match=words):
        WhatIf.read(text, with_a_forecast.plan, with_a_forecast.axis, NOW)


@given(st.lists(st.tuples(st.integers(1, 6), st.floats(0, 50)), min_size=1, max_size=8), st.integers(1, 9))
def test_means_on_other_intervals_keep_the_total(intervals, count):
    lengths, rates = np.transpose(intervals)
    edges = np.append(0, lengths.cumsum())
    wanted = np.linspace(0, edges[-1], count + 1)
    assert np.diff(wanted) @ interval_means(rates[:, None], edges, wanted)[:, 0] == pytest.approx(lengths @ rates)
