"""USGS files, workbooks, pandas objects and sets of files."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rdb_site(site, series, columns, cells):
    header = [part for column in columns for part in (column, f"{column}_cd")]
    yield from ["#", f"# Data provided for site {site}", "#    TS   parameter     Description"]
    yield "#    77       63680     Turbidity, water, unfiltered, formazin nephelometric units (FNU)"
    yield "\t".join(["agency_cd", "site_no", "datetime", "tz_cd", *header])
    yield "\t".join(["5s", "15s", "20d", "6s", *["14n", "10s"] * len(columns)])
    local = series.tz_localize("Etc/GMT+5").tz_convert("America/New_York")
    # USGS sorts by the wall clock, so the two passes of the autumn hour interleave.
    yield from sorted(f"USGS\t{site}\t{t:%F %H:%M\t%Z}\t{cells(v)}" for t, v in local.items())


def test_rdb_with_several_sites(write, holds):
    flow = pd.Series(np.arange(200.0), pd.date_range("2021-11-06", periods=200, freq="15min"))
    lines = ["# retrieved: 2021-12-01 00:39:11 PST", "#    USGS 01000001 MILL BROOK, AT FORD"]
    lines += rdb_site("01000001", flow, ["11_00060"], lambda v: f"{'Ice' if v < 4 else v}\tP")
    lines += rdb_site("01000002", flow, ["21_00065", "22_00060", "77_63680"], lambda v: f"{v / 10}\tA\t{-v}\tA:e\t3\tP")
    with pytest.warns(UserWarning, match="4 cells hold 'Ice'"):
        curves = hydroqr.open_gauges(write(lines, "uv.txt"))
    hourly = flow.resample("h").mean()
    holds(curves, hourly[1:], "discharge", "01000001")
    holds(curves, -hourly, "discharge", "01000002")
    holds(curves, hourly / 10, "stage", "01000002")
    assert {name: v.units for name, v in curves.items()} == {
        "discharge": "ft3 s-1",
        "stage": "ft",
        "turbidity": "formazin nephelometric units (FNU)",
    }
    assert (curves.clock, curves["station_name"].values[0]) == ("UTC-05:00", "MILL BROOK, AT FORD")


def test_rdb_of_a_summer_with_two_sensors_and_a_broken_one(write, holds):
    flow = pd.Series(np.arange(30.0), pd.date_range("2021-07-01", periods=30, freq="h"))
    lines = rdb_site("01000001", flow, ["11_00065", "12_00065", "13_00060"], lambda v: f"{v}\tP\t{v + 1}\tP\tEqp\tP")
    with pytest.warns(UserWarning, match="'Eqp'"):
        curves = hydroqr.open_gauges(write(lines))
    assert holds(holds(curves, flow, "stage"), flow + 1, "stage_2").clock == "UTC-05:00"
    assert curves["discharge"].count() == 0


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_workbook_with_notes_a_title_and_mixed_cells(workbook, flow, holds):
    flow = (flow / 100).round(3)
    rows = [[None, t, f"{v:.4f}".replace(".", ",") if t.hour == 3 else v] for t, v in flow.items()]
    notes = [["station", "opened", "area"], ["Mill", datetime.date(1961, 10, 1), 3.5]]
    path = workbook(Notes=notes, Data=[["Mill Brook"], [], [None, "Time", "Flow (l/s)"], *rows, [], [None, "Mean", 11]])
    assert holds(path, flow, "Flow", "book")["Flow"].units == "L s-1"


def test_workbook_with_dates_and_times_apart(workbook, flow, holds):
    def row(t, v):
        if t.hour == 0:
            return [t.date() - datetime.timedelta(1), datetime.timedelta(1), v]
        return [t.date(), t.time(), v]

    holds(workbook(Data=[["Date", "Time", "Q"], *(row(t, v) for t, v in flow.items())]), flow)


def test_workbook_with_a_row_a_day(workbook, flow, holds):
    rows = [[day, *row] for day, row in flow.groupby(flow.index.date)]
    holds(workbook(Data=[["Date", *(datetime.time(h) for h in range(24))], *rows]), flow)


def test_sheets_are_gauges_or_periods(workbook, flow, holds):
    def sheet(series):
        return [["time", "flow"], *series.items()]

    holds(workbook(Mill=sheet(flow), Ford=sheet(2 * flow)), 2 * flow, gauge="Ford")
    holds(workbook(**{"2021-01": sheet(flow[:48]), "2021-02": sheet(flow[48:])}), flow)


@pytest.mark.parametrize(
    ("spans", "gauges"),
    [
        ({"mill_2020": (0, 40), "mill_2021": (38, 72)}, ["mill"]),
        ({"mill": (0, 72), "ford": (0, 72)}, ["mill", "ford"]),
        ({"0101": (0, 72), "0102": (0, 72)}, ["0101", "0102"]),
        ({"2001": (0, 72), "2002": (0, 72)}, ["2001", "2002"]),
        ({"mill_2020": (0, 40), "mill_2021": (40, 72), "ford_2020": (0, 40), "ford_2021": (40, 72)}, ["mill", "ford"]),
        ({"mill/q": (0, 72), "ford/q": (0, 72)}, ["mill_q", "ford_q"]),
    ],
)
def test_files_without_ids(spans, gauges, flow, write, holds):
    paths = [write(flow[a:b].rename("flow").to_csv(), f"{name}.csv") for name, (a, b) in spans.items()]
    assert holds(hydroqr.open_gauges(paths), flow, gauge=gauges[-1])["gauge"].values.tolist() == gauges


def test_files_that_may_be_one_gauge_or_two(flow, write, holds):
    old, new = write(flow[:40].rename("Q").to_csv(), "old.csv"), write(flow[40:].rename("flow").to_csv(), "new.csv")
    with pytest.warns(UserWarning, match="joined as one gauge"):
        holds(hydroqr.open_gauges([old, new]), flow, "discharge")
    holds(hydroqr.open_gauges([old, new], gauge="mill"), flow, gauge="mill")
    holds(hydroqr.open_gauges({"mill": old, "ford": new}), flow[40:], gauge="ford")


def test_files_split_by_variable(flow, write, holds):
    paths = [write(own.rename(name).to_csv(), f"mill_{name}.csv") for own, name in ((flow, "flow"), (flow % 5, "rain"))]
    holds(hydroqr.open_gauges(paths), flow % 5, "rain", "mill")


def test_frames_as_dataretrieval_returns_them(flow, holds):
    utc = flow.index.tz_localize("UTC").rename("datetime")
    one = pd.DataFrame({"site_no": "0100", "00060": flow.to_numpy(), "00060_cd": "A", "00065": 1.5}, utc)
    assert list(holds(hydroqr.to_curves(one), flow, "discharge", "0100")) == ["discharge", "stage"]
    two = pd.concat([one, one.assign(site_no="0200")]).reset_index().set_index(["site_no", "datetime"])
    holds(hydroqr.to_curves(two), flow, "discharge", "0200")

    long = pd.DataFrame(
        {"time_series_id": "9f2c", "monitoring_location_id": "USGS-0100", "time": utc, "value": flow.to_numpy()}
    )
    long = long.assign(parameter_code="00060", statistic_id="00011", unit_of_measure="ft^3/s", last_modified=utc[-1])
    curves = holds(hydroqr.to_curves(long.assign(qualifier=[["ICE"]] * 72)), flow, "discharge", "USGS-0100")
    assert (list(curves), curves["discharge"].units, curves.clock) == (["discharge"], "ft3 s-1", "UTC")


@pytest.mark.parametrize(
    "make",
    [
        lambda s: s,
        lambda s: s.astype("Float64").to_frame("q"),
        lambda s: s.astype(object).to_frame("q"),
        lambda s: s.to_period("h"),
        lambda s: s.set_axis(s.index.astype(str)),
        lambda s: s.set_axis(s.index.as_unit("s")),
        lambda s: s.rename_axis("when").reset_index(name="q"),
        lambda s: pd.DataFrame({"date": s.index.date, "time": s.index.time, "q": s.to_numpy()}),
        lambda s: pd.DataFrame(s.to_numpy().reshape(3, 24), s.index[::24]),
        lambda s: xr.DataArray(s.to_numpy(), {"date": s.index}),
        lambda s: xr.Dataset({"q": (("z", "t"), [s])}, {"t": s.index}).chunk(t=10),
    ],
)
def test_objects_in_memory(make, flow, holds):
    holds(hydroqr.to_curves(make(flow)), flow)


def test_two_levels_of_columns(flow, holds):
    flow = flow % 5
    frame = pd.DataFrame({(name, gauge): k * flow for name in ("flow", "rain") for k, gauge in ((1, "a"), (2, "b"))})
    holds(hydroqr.to_curves(frame), 2 * flow, "rain", "b")


def test_the_input_is_not_changed_or_shared(flow):
    flow.iloc[3] = -9999
    ds = xr.Dataset({"flow": ("time", flow.to_numpy().copy(), {"units": "cfs"})}, {"time": flow.index})
    before = ds.copy(deep=True)
    hydroqr.to_curves(ds, missing=-9999, timezone="UTC+1", clock="UTC")["flow"][:] = 0
    xr.testing.assert_identical(ds, before)
