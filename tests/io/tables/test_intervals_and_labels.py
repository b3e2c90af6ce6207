"""Plain files whose stamps end an interval, whose columns are no gauges, or whose labels lie around the table."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAIN = pd.Series(np.arange(72) * 7 % 5 * 0.5, pd.date_range("2021-01-30", periods=72, freq="h"))
HOUR = pd.Timedelta("1h")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("End of interval,rain", lambda t: f"{t + HOUR}"),
        ("time,Rain in the last hour (mm)", lambda t: f"{t + HOUR}"),
        ("date,HH,rain", lambda t: f"{t:%Y%m%d},{t.hour + 1}"),
        ("date,time,rain", lambda t: f"{t:%F},{t.hour + 1:02}:00"),
        ("time,rain", lambda t: f"{t:%F} {t.hour + 1:02}:00"),
        ("Data,Hora UTC,rain", lambda t: f"{t + HOUR:%F,%H%M} UTC"),
        ("From,To,rain", lambda t: f"{t},{t + HOUR}"),
    ],
)
def test_rain_that_ends_at_its_stamp(header, row, write, holds):
    curves = holds(write([header, *(f"{row(t)},{v}" for t, v in RAIN.items())]), RAIN)
    holds(hydroqr.to_curves(hydroqr.to_series(curves)), RAIN)


def test_japanese_hours_in_columns(write, holds):
    heading = ["時刻雨量月表", "観測所記号,1234", "," + ",,".join(f"{hour}時" for hour in range(1, 25)) + ","]
    rows = [f"{day:%Y/%m/%d}," + ", ,".join(map(str, own)) + ", " for day, own in RAIN.groupby(RAIN.index.floor("D"))]
    assert holds(write(heading + rows, encoding="cp932"), RAIN, "rain", "1234").sizes["day"] == 3


def test_numbered_columns_that_may_be_no_gauges(write):
    rows = [f"2021-01-{day}," + ",".join(["1.5"] * 24) for day in (20, 21, 22)]
    with pytest.warns(UserWarning, match="taken as gauges"):
        hydroqr.open_gauges(write(["date," + ",".join(f"tunti{h}" for h in range(24)), *rows]))


@pytest.mark.parametrize(
    "header", ["flow_abs (m3/s),flow_rel (mm/d)", "flow_p10,flow_p90", "Qmoy,Qmax", "Chuva horaria,Chuva acumulada"]
)
def test_versions_of_a_quantity_are_one_gauge(header, write):
    curves = hydroqr.open_gauges(write([f"time,{header}", *(f"{t},{v},{2 * v}" for t, v in RAIN.items())]))
    assert (curves.sizes["gauge"], len(curves)) == (1, 2)


def test_rain_beside_its_counter_in_a_long_table(write, holds):
    series = {"A,Rain accum": RAIN.cumsum().shift(freq="1h"), "B,Rainfall by telemetry": RAIN}
    rows = [f"{kind},{t},{v},mm" for kind, own in series.items() for t, v in own.items()]
    holds(holds(write(["Kind,Meaning,Time,Value,Unit", *rows]), RAIN, "rain"), RAIN[1:], "rain_accum")


def test_a_river_that_is_never_below_zero(flow, holds):
    coded = flow.rename("value").mask(flow.index.hour == 5, -1)
    with pytest.warns(UserWarning, match="'-1'"):
        holds(hydroqr.to_curves(coded), coded[coded > 0])
    tide = pd.Series([3, 2, 1, 0, -1, 0, 1, 2] * 9, flow.index, name="stage (cm)")
    holds(hydroqr.to_curves(tide), tide)


def test_a_peak_of_999(write, holds):
    flow = pd.Series([100.0, 101, 102] * 20 + [110, 999, 120, 105, 101], pd.date_range("2021-01-01", periods=65))
    holds(write([f"01000001 {t:%Y %m %d} {v:8.2f} A" for t, v in flow.items()]), flow)
    flow.iloc[[10, 11, 62]] = 3000, 1500, 400
    holds(hydroqr.to_curves(flow), flow)


def test_series_side_by_side_are_not_offered_repeats(flow):
    both = pd.concat([flow, 2 * flow])
    with pytest.raises(ValueError, match="several series") as error:
        hydroqr.to_curves(both)
    assert "repeats=" not in str(error.value)
    with pytest.warns(UserWarning, match="makes one series of them"):
        hydroqr.to_curves(both, repeats="first")


def test_an_ensemble_without_a_time_of_issue(flow, write):
    rows = [f"{t}," + ",".join(str(v + i) for i in range(6)) for t, v in flow.items()]
    with pytest.warns(UserWarning, match="read as one forecast"):
        ds = hydroqr.open_gauges(write(["GMT" + ",MILL1" * 3 + ",FORD1" * 3, ",QINE" * 6, *rows]))
    assert (ds.clock, ds["issue_time"].values) == ("UTC", flow.index[0])
    np.testing.assert_allclose(ds["discharge"].sel(gauge="FORD1")[0], flow.to_numpy()[:, None] + [3, 4, 5])


def test_a_file_for_each_run(write, tmp_path):
    runs = {day: (RAIN + day % 2).shift(freq=f"{day}D") for day in range(3)}
    for run in runs.values():
        write(run.rename("rain (mm)").to_csv(), f"gfs_{run.index[0]:%Y%m%d%H}.csv")
    with pytest.raises(ValueError, match=r"issues of a forecast.*leads="):
        hydroqr.open_gauges(tmp_path / "*.csv")
    np.testing.assert_array_equal(hydroqr.open_gauges(tmp_path / "*.csv", leads="start")["rain"], [*runs.values()])


def test_our_own_table_of_forecasts(write):
    rows = [f"mill,2021-01-30 00:00,2021-01-30 0{h}:00,{h},{h},{h + 5},m3 s-1,UTC+10:00,ok" for h in range(3)]
    text = ["gauge,issued,time,lead_hours,q0.1,q0.9,units,clock,status", *rows, "weir,,,,,,m3 s-1,UTC+10:00,no data"]
    with pytest.warns(UserWarning, match="lacks a time"):
        ds = hydroqr.open_gauges(write(text))
    assert (ds.clock, ds["q0_9"].units, ds["q0_9"].values.ravel().tolist()) == ("UTC+10:00", "m3 s-1", [5, 6, 7])


@pytest.mark.parametrize(
    "shape",
    [
        lambda pairs: {"readings": [{"at": t, "value": v} for t, v in pairs]},
        lambda pairs: {"result": {"columns": ["time", "value"], "data": pairs}},
        lambda pairs: {"series": [{"points": [[pd.Timestamp(t).value // 10**6, v] for t, v in pairs]}]},
        lambda pairs: {"values": dict(pairs)},
        lambda pairs: {"hourly": dict(zip(("time", "value"), zip(*pairs, strict=True), strict=True))},
    ],
)
def test_rows_inside_json(shape, flow, write, holds):
    about = {"station": {"code": "007", "name": "Mill"}, "parameter": "Discharge", "unit": "l/s"}
    curves = holds(write(json.dumps(about | shape([[str(t), v] for t, v in flow.items()]))), flow, "discharge", "007")
    assert (curves["discharge"].units, curves["name"].item()) == ("L s-1", "Mill")


def test_several_tables_inside_json(flow, write, holds):
    def rows(factor):
        return [{"time": str(t), "flow": factor * v} for t, v in flow.items()]

    stations = [{"id": f"0{k}", "observed": rows(k), "forecast": rows(9)} for k in (1, 2)]
    with pytest.warns(UserWarning, match="'stations/forecast' are left out"):
        holds(write(json.dumps({"stations": stations})), 2 * flow, "flow", "02")


def test_a_zip_archive(flow, tmp_path, holds):
    flow = flow.rename("flow").rename_axis("time")
    (3 * flow).to_xarray().to_netcdf(tmp_path / "c.nc")
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("data/a.csv", flow.to_csv())
        archive.writestr("data/b.csv", (2 * flow).to_csv())
        archive.write(tmp_path / "c.nc", "c.nc")
        archive.writestr("Licence.txt", "Use these synthetic data freely.")
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
    with pytest.warns(UserWarning, match="no readings are found in 'Licence.txt', and"):
        curves = hydroqr.open_gauges(tmp_path / "export.zip")
    for factor, gauge in enumerate("abc", 1):
        holds(curves, factor * flow, "flow", gauge)


def test_a_unit_in_a_cell_is_not_offered_as_a_code(flow, write):
    with pytest.raises(ValueError, match=r"Write '900.0', and the unit in the header"):
        hydroqr.open_gauges(write(["time,level,flow", *(f"{t},1,{v} cfs" for t, v in flow.items())]))
