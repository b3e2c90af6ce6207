"""Doubts and damage: the message names the file, the cause and the remedy, and the remedy works."""

import pandas as pd
import pytest

import hydroqr


def lines_of(series, header="time,flow", form="%Y-%m-%d %H:%M"):
    return [header, *(f"{t:{form}},{v:.2f}" for t, v in series.items())]


def refused(path, pattern, **options):
    with pytest.raises(ValueError, match=pattern) as caught:
        hydroqr.open_gauges(path, **options)
    assert path.name in str(caught.value)


def test_day_and_month_order(flow, write, holds):
    flow.index += pd.Timedelta(days=3)
    path = write(lines_of(flow, form="%d/%m/%Y %H:%M"))
    refused(path, r"line 26: '03/02/2021 00:00' is ambiguous.*2021-02-03 or 2021-03-02.*date_order=")
    holds(hydroqr.open_gauges(path, date_order="DMY"), flow)


def test_dates_that_fit_no_order(write):
    refused(write(["t,q", "13/01/2021 00:00,1", "13/01/2021 01:00,1", "01/14/2021 00:00,1"]), "line 4.*not a real date")
    refused(write(["t,q", "2021-02-28 23:00,1", "2021-02-30 00:00,1"]), "line 3.*not a real date")


def test_two_time_columns(flow, write, holds):
    rows = [f"{t},{t + pd.Timedelta('1h')},{v}" for t, v in flow.items()]
    path = write(["read,sent,flow", *rows])
    refused(path, "'read', 'sent' could each be the time.*time='read'")
    holds(hydroqr.open_gauges(path, time="sent"), flow.shift(freq="1h"))
    path = write(["start,end,flow", *rows])
    for time in (None, "start", "end"):
        holds(hydroqr.open_gauges(path, time=time), flow)
    refused(path, "no column 'stop'.*'start'", time="stop")


def test_two_times_of_day(flow, write, holds):
    path = write(["date,from,to,flow", *(f"{t:%F,%H:%M},{t.hour + 1}:00,{v}" for t, v in flow.items())])
    refused(path, "'from', 'to' could each be the time")
    holds(hydroqr.open_gauges(path, time="to"), flow.shift(freq="1h"))
    holds(hydroqr.open_gauges(path, time=["date", "from"]), flow)


@pytest.mark.parametrize(("policy", "value"), [("first", 900), ("last", 1000), ("mean", 950), ("drop", None)])
def test_conflicting_repeats(policy, value, flow, write, holds):
    path = write([*lines_of(flow), "2021-01-30 00:00,1000", "2021-01-30 01:00,907.25", "2021-01-30 02:00,"])
    refused(path, "1 repeated time stamp .2021-01-30T00:00:00 has 900 and 1000.*repeats=")
    flow.iloc[0] = value
    holds(hydroqr.open_gauges(path, repeats=policy), flow)


@pytest.mark.parametrize("unit", ["buckets/s", "blorps", "ml/d"])
def test_unknown_unit(unit, flow, write, holds):
    path = write(lines_of(flow, f"time,flow ({unit})"))
    refused(path, f"unknown unit '{unit}'.*units=")
    assert holds(hydroqr.open_gauges(path, units="ML/d"), flow, "flow")["flow"].units == "ML d-1"


def test_units_does_not_relabel_a_stated_unit(flow, write):
    refused(write(lines_of(flow, "time,flow (cfs)")), "to_units=", units="m3/s")


def test_one_gauge_without_a_unit(flow, write, holds):
    paths = [write(lines_of(flow, "time,flow (m3/s)"), "mill.csv"), write(lines_of(flow), "ford.csv")]
    with pytest.raises(ValueError, match=r"ford.csv gives no unit.*units="):
        hydroqr.open_gauges(paths)
    holds(hydroqr.open_gauges(paths, units="l/s"), flow / 1000, gauge="ford")


def test_decimal_mark(write, values_of):
    path = write(["time\tQ", "2021-01-30 00:00\t1,234", "2021-01-30 01:00\t2,345"])
    refused(path, "'1,234'.*decimal=")
    assert values_of(hydroqr.open_gauges(path, decimal=".")).tolist() == [1234, 2345]
    assert values_of(hydroqr.open_gauges(path, decimal=",")).tolist() == [1.234, 2.345]
    with pytest.warns(UserWarning, match="decimal=','"):
        hydroqr.open_gauges(write(["time;Q", "2021-01-30 00:00;1.234", "2021-01-30 01:00;2.345"]))


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("2021-01-30 09:00,1.2.3", r"line 11: '1.2.3'.*not a number.*missing="),
        ("2021-01-30 09:00,12 cfs", "line 11.*not a number"),
        ('2021-01-30 09:00,"1,5"', "both decimal points and decimal commas"),
        ("2021-01-30 09:00,965,25", "line 11 has more cells"),
        ("2021-01-30 29:00,1", "line 11.*not a date"),
        ("2021-01,1", "line 11.*not a date"),
        ("2021-01-30 09:00Z,1", "no time zone"),
        ('2021-01-30 09:00,"1', "line 11.*quote"),
        ("9999-12-31 00:00,1", "9999-12-31.*1800 to 2200"),
        ("1970-01-01 00:00,1", "stray date 1970-01-01.*5 years"),
        ("2121-01-30 09:00,1", "stray date 2121"),
    ],
)
def test_one_bad_line(line, pattern, flow, write):
    lines = lines_of(flow)
    lines[10] = line
    refused(write(lines), pattern)


def test_a_date_two_years_out_is_pointed_at(flow, write):
    with pytest.warns(UserWarning, match="stray date 2023-02-01T00:00:00 lies 2.0 years"):
        hydroqr.open_gauges(write([*lines_of(flow), "2023-02-01 00:00,1.00"]))


def test_decimal_commas_between_commas(flow, write):
    refused(write(line.replace(".", ",") for line in lines_of(flow)), "has 3 cells.*decimal commas")


def test_names_with_spaces_between_spaces(flow, write):
    refused(write(["date time Mill Brook Ford", *(f"{t} {v} {v}" for t, v in flow.items())]), "which name is whose")


def test_a_blank_between_spaces(flow, write):
    refused(
        write(["date time Q H", *(f"{t} {'' if t.hour == 5 else v} 1.5" for t, v in flow.items())]), "line 7.*too few"
    )


@pytest.mark.parametrize("prefix", ["", "USGS,01234,"])
def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_number(prefix, flow, write):
    lines = lines_of(flow)
    text = "\n".join(["agency,site,time,flow" if prefix else lines[0], *(prefix + line for line in lines[1:])])
    for lost in range(1, len(prefix + lines[-1])):
        path = write(text[:-lost])
        if text[:-lost].endswith(":00,"):
            assert hydroqr.open_gauges(path)["flow"].count() == 71
        else:
            refused(path, "truncated")


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("time,flow\n", "empty of readings"),
        ("#  No sites found matching all criteria\n", "empty of readings.*No sites found"),
        ("time,flow\n2021-01-30 00:00,1\n", "single time stamp"),
        ("<!DOCTYPE html><html>503</html>", "HTML"),
        ("GRIB\0\1\2\3 binary" * 9, "binary"),
        ("PK\3\4 half a workbook", "truncated or damaged"),
    ],
)
def test_files_without_a_record(content, pattern, write):
    refused(write(content), pattern)


@pytest.mark.parametrize(("freq", "name"), [("W", "weekly"), ("MS", "monthly")])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%Y-%m-%d 09:00"])
def test_data_that_is_coarser_than_daily(freq, name, form, write):
    series = pd.Series(1.5, pd.date_range("2021-01-01", periods=40, freq=freq))
    refused(write(lines_of(series, form=form)), f"{name}.*the longest step that works is one day")


def test_paths_that_lead_nowhere(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"No file matches .*\*.csv"):
        hydroqr.open_gauges(tmp_path / "*.csv")
    refused(tmp_path, "folder.*glob")
    with pytest.raises(TypeError, match="to_curves"):
        hydroqr.open_gauges(pd.DataFrame())
    with pytest.raises(TypeError, match="open_gauges"):
        hydroqr.to_curves("flow.csv")


@pytest.mark.parametrize(
    "option",
    [
        {"step": "7min"},
        {"step": "2D"},
        {"step": 15},
        {"step": "soon"},
        {"day_start": 24},
        {"max_gap": -1},
        {"timezone": "Mars/Olympus"},
        {"repeats": "best"},
        {"date_order": "DYM"},
        {"units": "blorps"},
        {"to_units": {"rain": "mm"}},
        {"variables": "rain"},
        {"area": {"ford": 3}},
        {"area": -3},
        {"encoding": "klingon"},
        {"chunks": 0},
    ],
    ids=str,
)
def test_bad_options_are_named(option, flow, write):
    with pytest.raises(ValueError, match=f"{next(iter(option))}="):
        hydroqr.open_gauges(write(lines_of(flow)), **option)


def test_a_grid_too_large_for_memory():
    times = pd.to_datetime(["1850-01-01", "2150-01-01"]).repeat(10) + pd.to_timedelta(list(range(20)), "h")
    with pytest.raises(ValueError, match="limit of 1,000,000,000 values"):
        hydroqr.to_curves(pd.DataFrame(1.0, times, list("abcdefg")), step="1min")
