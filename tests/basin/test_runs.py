from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr
from hydroqr._cli import main
from hydroqr._core.remarks import Flag

MOMENT = "2020-03-20 07:00"
ONE_GAUGE = """
    sources: {river: {files: river.nc}}
    gauges: {upper: {discharge: river}}
"""


def models():
    return sorted(path.relative_to("basin_output/models").as_posix()[:21] for path in Path().glob("*/models/*/*.nc"))


def median(forecast, gauge):
    return hydroqr.to_series(forecast["discharge"].sel(gauge=gauge, quantile=0.5)).dropna("time")


def synthetic_archive(rain):
    """Issued at each midnight and each 06:00, with two members."""
    starts = [place for place in range(rain.sizes["time"] - 16) if place % 8 in (0, 2)]
    values = np.stack([rain.values[place : place + 16] for place in starts])[..., None] * [0.8, 1.2]
    coords = {
        "issue_time": rain["time"].values[starts],
        "lead": pd.to_timedelta(3 * np.arange(16), "h"),
        "member": [0, 1],
    }
    return xr.DataArray(values, coords, attrs={"units": "mm"}).to_dataset(name="rain").assign_attrs(clock="UTC")


def test_a_replay_is_the_forecast_that_the_data_of_that_moment_gives(write_basin, synthetic, set_now):
    text = """
        sources: {river: {files: river.nc}, outlook: {files: outlook.nc, delay: 2h}}
        gauges: {upper: {discharge: river, rain: river, rain_forecast: outlook}}
    """
    archive = synthetic_archive(synthetic["rain"].sel(gauge="upper"))
    synthetic.to_netcdf("river.nc")
    archive.to_netcdf("outlook.nc")
    replay = write_basin(text).forecast(MOMENT)

    # At 07:00 the step from 06:00 has not ended, and the issue of 06:00 is not out.
    synthetic.sel(time=slice("2020-03-20 03:00")).drop_attrs(deep=False).assign_attrs(clock="UTC").to_netcdf("river.nc")
    archive.sel(issue_time=slice("2020-03-20 00:00")).to_netcdf("outlook.nc")
    set_now(MOMENT)
    live = write_basin(text + "    output: live").forecast()
    assert live["discharge"].count() == 3 * 8
    assert not live["status_flags"].item() & Flag.MISSING_INPUT
    np.testing.assert_array_equal(replay["discharge"], live["discharge"])

    kept = xr.load_dataset("live/issued/2020-03-20T070000.nc")
    assert (kept.attrs["hydroqr_version"], kept.attrs["purpose"]) == (hydroqr.__version__, "issued")
    model = xr.load_dataset(Path("live", kept["model_file"].item()))
    assert "forecast='rain_forecast'" in model.attrs["inputs"]
    assert "Replay of 2020-03-20 07:00" in Path("basin_output/replays/2020-03-20T0700/bulletin.html").read_text("utf-8")
    assert not Path("basin_output/bulletin.html").exists()


def test_a_model_is_fitted_only_when_none_is_up_to_date(write_basin, synthetic):
    synthetic.to_netcdf("river.nc")
    basin = write_basin(ONE_GAUGE + "    refit_every: 10d\n    products: []")
    for day in ("20", "29", "30", "19"):
        basin.forecast(f"2020-03-{day}")
    assert models() == [f"upper/2020-03-{day}T0000" for day in ("19", "20", "30")]
    (2 * synthetic).to_netcdf("river.nc")
    basin.forecast("2020-03-31")
    assert models()[3:] == ["upper/2020-03-31T0000"]


def test_gauges_differ_and_none_stops_another(write_basin, synthetic, capsys):
    synthetic.to_netcdf("river.nc")
    stage = (0.3 * synthetic["discharge"].sel(gauge=["upper"]) ** 0.5).assign_attrs(units="m")
    stage.drop_attrs().assign_attrs(units="m").to_dataset(name="stage").assign_attrs(clock="UTC").to_netcdf("stage.nc")
    Path("rain.csv").write_text("")
    write_basin(
        """
        products: [bulletin.html, forecast.csv, forecast.nc, ensemble.nc, fews.xml]
        sources: {river: {files: river.nc}, levels: {files: stage.nc}, broken: {files: rain.csv}}
        gauges:
          lower: {discharge: river, rain: broken, upstream: [upper, lost], warning_levels: {alert: 1 cfs}}
          upper: {stage: levels, name: <b>Top</b>, warning_levels: {alert: 9 m3/s}}
          lost: {discharge: river}
        """,
        "horizon: 1\nquantiles: [0.1, 0.5, 0.9]\nmembers: 20\n",
    )
    assert main(["run", "basin.yaml", "--issue-time", MOMENT]) == 3
    assert "lower: alert over" in capsys.readouterr().out
    folder = Path("basin_output/replays/2020-03-20T0700")
    forecast = xr.load_dataset(folder / "forecast.nc")
    assert forecast["gauge"].values.tolist() == ["upper", "lost", "lower"]
    assert forecast["discharge"].count(["quantile", "day", "hour"]).values.tolist() == [0, 0, 24]
    assert forecast["stage"].count(["quantile", "day", "hour"]).values.tolist() == [24, 0, 0]
    _, lost, lower = forecast["status"].values
    assert "line 10" in lost and "no gauge 'lost'" in lost
    assert "rain.csv is empty" in lower and "lost upstream has no values" in lower
    assert set(pd.read_csv(folder / "forecast_stage.csv")["units"]) == {"m"}
    page = (folder / "bulletin.html").read_text("utf-8")
    assert "&lt;b&gt;Top" in page and "rain.csv is empty" in page and "levels of upper cannot be used" in page

    scores = hydroqr.open_basin("basin.yaml").verify()
    assert dict(zip(scores["gauge"].values, scores["response"].values, strict=True)) == {
        "upper": "stage",
        "lower": "discharge",
    }


def test_verify_scores_every_kept_forecast(write_basin, synthetic):
    synthetic.to_netcdf("river.nc")
    basin = write_basin(ONE_GAUGE + "    products: []")
    with pytest.raises(ValueError, match="--issue-time"):
        basin.verify()
    archive = basin.replay("2020-03-20 06:00", "2020-03-21", every="12h")
    assert archive.sizes["issue_time"] == 4

    came = synthetic["discharge"].sel(gauge="upper", time=archive["issue_time"] + archive["lead"])
    errors, taus = came - archive["discharge"], archive["quantile"]
    pinball = np.maximum(taus * errors, (taus - 1) * errors)
    assert basin.verify()["pinball"].item() == pytest.approx(pinball.mean().item())
    assert basin.verify(end="2020-03-20")["pinball"].item() == pytest.approx(
        pinball.isel(issue_time=[0, 1]).mean().item()
    )
    assert "2 replayed forecasts" in Path("basin_output/report.html").read_text("utf-8")


def test_a_what_if_moves_the_forecast_and_is_marked_and_kept_apart(write_basin, synthetic, set_now):
    """The flow is the natural one plus a release, so a change of the release has a known effect."""
    times = synthetic["time"]
    release = times.copy(data=np.random.default_rng(0).uniform(0, 20, times.size // 4).repeat(4)).drop_attrs()
    release.assign_attrs(units="m3/s").to_dataset(name="release").assign_attrs(clock="UTC").to_netcdf("dam.nc")
    river = synthetic.sel(gauge=["upper"], time=slice("2020-03-20 03:00"))
    river["discharge"] = river["discharge"].copy(data=(river["discharge"] + release).values)
    river.drop_attrs(deep=False).assign_attrs(clock="UTC").to_netcdf("river.nc")
    set_now(MOMENT)
    basin = write_basin("""
        products: [bulletin.html, forecast.csv, fews.xml]
        sources: {river: {files: river.nc}, dam: {files: dam.nc}}
        gauges: {upper: {discharge: river, rain: river, known_ahead: {release: dam}}}
    """)
    low, high, wet = (
        median(basin.forecast(what_if=[rain, f"release = {flow} m3/s"]), "upper")
        for rain, flow in (("0 mm", 5), ("0 mm", 15), ("40 mm from 09:00 for 6h", 5))
    )
    np.testing.assert_allclose((high - low)[1:], 10, rtol=0.3)
    assert (wet - low).max() > 5
    assert sorted(path.name for path in Path("basin_output").glob("[!.]*")) == ["models", "what-ifs"]
    products = list(Path("basin_output/what-ifs").glob("*/*"))
    assert len(products) == 12
    assert all(b"what-if" in path.read_bytes().lower() for path in products)


def test_init_writes_a_file_that_runs_as_it_is(synthetic, capsys):
    Path("data").mkdir()
    table = synthetic.sel(gauge="upper").to_dataframe()
    for month, rows in table.groupby(table.index.month):
        rows[["discharge"]].assign(station="007").to_csv(f"data/flow 2020-{month:02}.csv")
    table[["rain"]].to_csv("data/rain.csv")
    Path("data/gauges.csv").write_text("station,name,latitude,longitude\n007,Mill Bridge,45.2,4.7\n")
    Path("data/notes.txt").write_text("Synthetic data for a test.")
    assert main(["init", *map(str, sorted(Path("data").iterdir()))]) == 0
    warnings = capsys.readouterr().err
    assert "taken to be mm" in warnings and "notes.txt is left out" in warnings
    text = Path("basin.yaml").read_text()
    assert "files: [data/flow *.csv, data/gauges.csv]" in text and "name: Mill Bridge" in text
    assert main(["init", "data/rain.csv"]) == 2
    assert Path("basin.yaml").read_text() == text
    assert main(["run", "basin.yaml"]) == 0
    (kept,) = Path("basin_output/issued").iterdir()
    forecast = xr.load_dataset(kept)
    assert (forecast["gauge"].item(), forecast.attrs["inputs"]) == ("007", "History(), Rain('rain')")


def test_the_rain_of_a_what_if_is_still_to_come_at_a_site_with_no_readings(write_basin):
    daily = hydroqr.to_curves(hydroqr.open_sample("synthetic_basin").isel(gauge=[0], day=slice(400)), step="1D")
    hydroqr.to_series(daily[["rain"]]).to_netcdf("rain.nc")
    basin = write_basin("""
        step: 1d
        products: []
        sources: {weather: {files: rain.nc}}
        gauges: {synthetic_upper: {area: 190, rain: weather}}
    """)
    dry, wet = (basin.forecast("2021-01-20", what_if=f"{depth} mm today") for depth in (0, 60))
    assert wet["status_flags"].item() & Flag.UNGAUGED
    assert wet["day"].values.astype("M8[D]").astype(str).tolist() == ["2021-01-20"]
    assert median(wet, "synthetic_upper").item() > median(dry, "synthetic_upper").item()
