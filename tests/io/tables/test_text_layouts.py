import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def comma(value, form=".2f"):
    return format(value, form).translate(str.maketrans(".,", ",."))


STAMPS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000",
    "%Y/%m/%d %H:%M:%S",
    "%Y-%m-%d_%H:%M:%S",
    "%Y-%m-%d %H",
    "%Y.%m.%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H.%M",
    "%d/%m/%Y %Hh%M",
    "%d-%m-%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %I:%M:%S %p",
    "%d-%b-%Y %H:%M",
    "%d-%b-%y %H:%M",
    "%d %B %Y %H:%M",
    "%a %d %b %Y %H:%M",
    "%d%b%Y:%H:%M:%S",
    "%b %d, %Y %I %p",
    "%H:%M %d/%m/%Y",
    "%H:%M:%S %Y-%m-%d",
    "%Y%m%d%H",
    "%Y%m%d%H%M",
    "%Y%m%d%H%M%S",
    "%Y%m%d%H:%M",
    "%Y%m%d %H%M",
    "%Y%m%dT%H%M%S",
]


@pytest.mark.parametrize("form", STAMPS)
@pytest.mark.parametrize("header", [["time;flow"], []])
def test_stamps_in_one_column(form, header, flow, write, holds):
    holds(write([*header, *(f"{t:{form}};{v}" for t, v in flow.items())]), flow)


LAYOUTS = {
    "tabs": ("time\tflow", lambda t, v: f"{t}\t{v}"),
    "bars": ("time|flow", lambda t, v: f"{t}|{v}"),
    "spaces, one name for the stamp": ("time flow", lambda t, v: f"{t} {v}"),
    "spaces, aligned": ("Date        Time    Flow (m3/s)", lambda t, v: f"{t:%d/%m/%Y  %H:%M}  {v:9.2f}"),
    "spaces, two words in a name": ("Date Time Water level (m)", lambda t, v: f"{t} {v}"),
    "spaces, many words in a name": ("date time mean hourly flow", lambda t, v: f"{t} {v}"),
    "spaces, with a zone": ("time flow", lambda t, v: f"{t} UTC {v}"),
    "a logger's header": (
        '#,"Date Time, GMT-07:00","Level, meters (S/N: 12)"',
        lambda t, v: f"{(v - 900) / 7.25:.0f},{t},{v}",
    ),
    "UTC beside local time": ("UTC,Time (UTC-07:00),flow", lambda t, v: f"{t + pd.Timedelta('7h')}Z,{t},{v}"),
    "notes beyond the header": ("time,flow", lambda t, v: f"{t},{v}{',see notes' * (t.hour == 0)}"),
    "padding with NUL": ("time,flow,quality", lambda t, v: f"{t},{v},ok\0\0"),
    "full-width digits": ("time,flow（m3/s）", lambda t, v: f"{t},{str(v).replace('9', '９')}"),
    "parts as floats": ("# year month day hour q", lambda t, v: f"{t.year}.0 {t.month}.0 {t.day}.0 {t.hour}.0 {v}"),
    "spaces, decimal commas": (None, lambda t, v: f"{t:%d.%m.%Y %H:%M} {comma(v)}"),
    "spaces, commented header": ("# date time flow", lambda t, v: f"{t} {v}"),
    "spaces after commas": (" time , flow ", lambda t, v: f" {t} , {v} "),
    "all quoted": ('"time","flow"', lambda t, v: f'"{t}","{v}"'),
    "quoted thousands": ("time,flow", lambda t, v: f'{t},"{v:,.2f}"'),
    "quoted decimal commas": ("time,flow", lambda t, v: f'{t},"{comma(v)}"'),
    "points for thousands": ("Zeit;Abfluss", lambda t, v: f"{t};{comma(v, ',.2f')}"),
    "spaces for thousands": ("Date;Débit", lambda t, v: f"{t};{comma(v, ',.2f').replace('.', chr(0x202F))}"),
    "apostrophes for thousands": ("Zeit;Q", lambda t, v: f"{t};{format(v, ',.2f').replace(',', chr(39))}"),
    "exponents": ("time,flow", lambda t, v: f"{t},{v:.6E}"),
    "flag on the number": ("time,flow", lambda t, v: f"{t},{v}{' E' * (t.hour == 3)}"),
    "trailing delimiters": ("time;flow;", lambda t, v: f"{t};{v};;"),
    "value first": ("flow,time", lambda t, v: f"{v},{t}"),
    "date and time": ("Date,Time,Flow", lambda t, v: f"{t:%d/%m/%Y,%H:%M},{v}"),
    "time and date": ("Time,Date,Flow", lambda t, v: f"{t:%H:%M,%d/%m/%Y},{v}"),
    "time and date, no header": (None, lambda t, v: f"{t:%H:%M,%d/%m/%Y},{v}"),
    "date once a day": ("Date,Time,Flow", lambda t, v: f"{format(t, '%F') * (t.hour == 0)},{t:%H:%M},{v}"),
    "date and hour": ("date,hour,flow", lambda t, v: f"{t:%Y%m%d},{t.hour},{v}"),
    "date and hour, no header": (None, lambda t, v: f"{t:%Y-%m-%d},{t.hour},{v}"),
    "date and HHMM": ("date,time,flow", lambda t, v: f"{t:%F},{t.hour * 100},{v}"),
    "intervals": ("date;time;flow", lambda t, v: f"{t:%F;%H:%M}-{t.hour + 1:02d}:00;{v}"),
    "stamp beside its parts": ("datetime,date,hour,flow", lambda t, v: f"{t},{t:%F},{t.hour},{v}"),
    "midnight without a time": ("time,flow", lambda t, v: f"{str(t).removesuffix(' 00:00:00')},{v}"),
    "year, month, day, hour": ("YYYY MM DD HH Q", lambda t, v: f"{t:%Y %m %d %H} {v}"),
    "day, month, year, hour, minute": ("Tag;Monat;Jahr;Stunde;Minute;Q", lambda t, v: f"{t:%d;%m;%Y;%H;%M};{v}"),
    "year, month, day, hour, no header": (None, lambda t, v: f"{t.year} {t.month} {t.day} {t.hour} {v}"),
    "year to minute, no header": (None, lambda t, v: f"{t:%Y %m %d %H %M} {v}"),
    "day of year": ("year,doy,hour,flow", lambda t, v: f"{t.year},{t.day_of_year},{t.hour},{v}"),
    "Unix seconds": ("timestamp,flow", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "Unix milliseconds": ("time,flow", lambda t, v: f"{t.timestamp() * 1000:.0f},{v}"),
    "spreadsheet days": ("Date,flow", lambda t, v: f"{t.timestamp() / 86400 + 25569:.6f},{v}"),
    "flags and codes": ("time,code,Value,Quality Code,Remark", lambda t, v: f"{t},46,{v},{t.hour % 3},ok"),
    "flags, no header": (None, lambda t, v: f"{t},{v},{t.hour % 3},A"),
    "row numbers": (",time,flow", lambda t, v: f"{(v - 900) / 7.25:.0f},{t},{v}"),
    "R's row names": ('"time" "flow"', lambda t, v: f'"{(v - 900) / 7.25 + 1:.0f}" "{t}" {v}'),
    "row ids": ("id,time,flow", lambda t, v: f"{t.timestamp() / 360:.0f},{t},{v}"),
    "time of last change": ("time,flow,last_modified", lambda t, v: f"{t},{v},{t + pd.Timedelta('50min')}"),
    "a remark over two lines": ("time,flow,comment", lambda t, v: f'{t},{v},"weir\ncleared"'),
}


@pytest.mark.parametrize(("header", "line"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(header, line, flow, write, holds):
    curves = holds(write([*[header] * bool(header), *(line(t, v) for t, v in flow.items())]), flow)
    assert len(curves.data_vars) == 1


ABOVE = {
    "title": ["Flows of the Mill Brook, hourly", ""],
    "padded title": ["Mill Brook,", ","],
    "dates": ["Exported:,2021-03-01 10:00", "From,2021-01-30", "Period,2021-01-30,2021-02-01,72"],
    "station table": ["name,opened,latitude", "Mill,1961-10-01,51.2", ""],
    "comments": ['# a 12" pipe, "unclosed', "# time step: 1 h, local", "#"],
    "changes of datum": ["since,datum", *(f"01.01.{year},783.4" for year in range(1951, 1999, 8)), "Values:"],
    "hint for Excel": ["sep=,"],
    "long": [f"note {i}: nothing" for i in range(700)],
}


@pytest.mark.parametrize("above", ABOVE.values(), ids=ABOVE)
def test_lines_above_the_header(above, flow, write, holds):
    curves = holds(write([*above, "time,flow", *(f"{t},{v}" for t, v in flow.items())]), flow)
    assert list(curves) == ["flow"]


def test_facts_above_the_header(flow, write, holds):
    above = ["Station number: 00123", "Station name;Mill", "Parameter;Débit", "Unit;l/s", "Time zone;UTC+1"]
    above += ["Latitude;51,25", "Catchment area;12,5 km²"]
    curves = holds(write([*above, "Date;Value", *(f"{t};{v}" for t, v in flow.items())]), flow, "discharge", "00123")
    assert (curves["discharge"].units, curves.clock) == ("L s-1", "UTC+01:00")
    assert [curves[name].item() for name in ("station_name", "lat", "area")] == ["Mill", 51.25, 12.5]


@pytest.mark.parametrize(
    "rows",
    [
        ["time,flow", ",cfs"],
        ["time,flow", "yyyy-mm-dd hh:mm,[ft³/s]"],
        ['"TOA5","CR300"', '"TIMESTAMP","flow"', '"TS","cfs"', '"","Smp"'],
        ['time,"flow\n(cfs)"'],
        ["time,flow_cfs"],
        ['time,"Discharge, cubic feet per second"'],
        ["time,Flow in cfs"],
        ["Discharge in cfs", "time,value"],
    ],
)
def test_units_around_the_header(rows, flow, write, holds):
    (variable,) = holds(write([*rows, *(f"{t},{v}" for t, v in flow.items())]), flow).values()
    assert variable.units == "ft3 s-1"


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("flow", "flow"),
        ("Q", "Q"),
        ("Q [m3/s]", "Q"),
        ("Discharge (m3/s)", "discharge"),
        ("Débit moyen horaire (en m³/s)", "discharge"),
        ("Value[cumec]", "discharge"),
        ("Wasserstand [cm]", "stage"),
        ("Niederschlag [mm]", "rain"),
        ("Value", "value"),
        ("00060", "discharge"),
        ("X_00065_00000", "stage"),
    ],
)
def test_names(header, name, flow, write):
    flow = flow % 5
    assert list(hydroqr.open_gauges(write([f"time,{header}", *(f"{t},{v}" for t, v in flow.items())]))) == [name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(encoding, newline, flow, write, holds):
    lines = ["Date;Débit [m³/s]", *(f"{t};{comma(v)}" for t, v in flow.items())]
    assert holds(write(newline.join(lines), encoding=encoding), flow)["discharge"].units == "m3 s-1"


def test_a_guessed_code_page_is_owned_up_to(flow, write):
    path = write(["station,time,flow", *(f"Děčín,{t},{v}" for t, v in flow.items())], encoding="cp1250")
    with pytest.warns(UserWarning, match="encoding="):
        hydroqr.open_gauges(path)
    assert hydroqr.open_gauges(path, encoding="cp1250")["gauge"].item() == "Děčín"


def test_a_stray_byte_in_utf8(flow, write):
    path = write(["time,flow (m³/s),remark", *(f"{t},{v},gelé" for t, v in flow.items())])
    path.write_bytes(path.read_bytes().replace("é".encode(), b"\xe9", 1))
    assert hydroqr.open_gauges(path)["flow"].units == "m3 s-1"


def test_a_file_of_many_batches(write, holds):
    flow = pd.Series(np.arange(4500) / 4, pd.date_range("2021-01-01", periods=4500, freq="h"))
    lines = ["time,flow,flag", *(f"{t:%Y%m%d%H},{v}{',E' * (v > 700)}" for t, v in flow.items())]
    holds(hydroqr.open_gauges(write(lines)), flow)


def test_gzip(flow, tmp_path, holds):
    path = tmp_path / "mill.csv.gz"
    path.write_bytes(gzip.compress(flow.rename("flow").to_csv().encode()))
    holds(path, flow, "flow", "mill")


def test_midnight_as_24(flow, write, holds):
    eve = flow.index - pd.Timedelta("1h")
    holds(write(["Date,Time,Q", *(f"{t:%F},{t.hour + 1}:00,{v}" for t, v in zip(eve, flow, strict=True))]), flow)
    holds(write(["time,Q", *(f"{t:%Y%m%d}{t.hour + 1:02d},{v}" for t, v in zip(eve, flow, strict=True))]), flow)


def test_newest_first_with_empty_rows_paged_headers_and_a_footer(flow, write, holds):
    lines = [f"{t},{v}" for t, v in flow[::-1].items()]
    lines[20:20] = ["", ",", "# pump serviced", "time,flow"]
    holds(write(["time,flow", "", *lines, "", "Mean,1100", "Generated on 2021-03-01"]), flow)


def test_words_in_place_of_values(flow, write, holds):
    cells = flow.astype(str)
    cells.iloc[[0, 1, 9]], cells.iloc[10], cells.iloc[11] = "Ice", "NA", ""
    with pytest.warns(UserWarning, match="3 cells hold 'Ice'"):
        curves = holds(
            write(["time,flow", *(f"{t},{v}" for t, v in cells.items())]), flow.drop(flow.index[[0, 1, 9, 10, 11]])
        )
    assert hydroqr.describe(curves)["dropped"].item() == "word 'Ice': 3"


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["1,234", "2,345", "3,456"], [1.234, 2.345, 3.456]),
        (",", ["1.234", "2.345", "3.456"], [1.234, 2.345, 3.456]),
        (";", ["987", "1.012", "1.250"], [987, 1012, 1250]),
        ("\t", ["987", "1,012", "1,250"], [987, 1012, 1250]),
        ("\t", ["0,987", "1,012", "1,250"], [0.987, 1.012, 1.25]),
        ("\t", ["2", "1,998", "2,003"], [2, 1.998, 2.003]),
        (";", ["1.234.567", "1.234", "−5"], [1234567, 1234, -5]),
    ],
)
def test_numbers_that_need_their_neighbours(delimiter, cells, expected, flow, write, values_of):
    path = write([f"time{delimiter}Q", *(f"{t}{delimiter}{v}" for t, v in zip(flow.index, cells, strict=False))])
    assert values_of(hydroqr.open_gauges(path)).tolist() == expected


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("site_no,time,flow", "{g},{t},{v}"),
        ("time,flow,Messstellen-Nr.", "{t},{v},{g}"),
        ("time,punkt,flow", "{t},{g},{v}"),
        ("station,time,flow", '="{g}",{t},{v}'),
        (None, "{g},{t},{v}"),
    ],
)
@pytest.mark.parametrize("other", ["20010101", "München"])
def test_long_tables(header, row, other, flow, write, holds):
    lines = [row.format(g=g, t=t, v=v * k) for t, v in flow.items() for k, g in ((1, "007"), (2, other))]
    curves = holds(write([*[header] * bool(header), *lines]), flow, gauge="007")
    holds(curves, 2 * flow, gauge=other)
    assert len(curves.data_vars) == 1


def test_long_table_of_parameters_units_and_places(flow, write, holds):
    lines = ["station_id,station_name,lat,time,parameter,value,unit"]
    for t, v in flow.items():
        lines += [f"a,Mill,51.5,{t},Discharge,{v},m3/s", f"a,Mill,51.5,{t},Water level,{v / 100},m"]
        lines += [f"b,Ford,52.5,{t},Discharge,{v},l/s"]
    curves = holds(write(lines), flow / 1000, "Discharge", "b")
    holds(curves, flow / 100, "stage", "a")
    assert curves["stage"].sel(gauge="b").isnull().all()
    assert curves["lat"].values.tolist() == [51.5, 52.5]
    assert curves["station_name"].values.tolist() == ["Mill", "Ford"]


@pytest.mark.parametrize(
    ("header", "name", "gauges"),
    [
        (["time,0101,0102,0103"], "value", ["0101", "0102", "0103"]),
        (["time,A,B,H"], "value", ["A", "B", "H"]),
        (["time,Mill,Ford,High Level"], "value", ["Mill", "Ford", "High Level"]),
        (["time,gauge 1,gauge 2,gauge 3"], "value", ["gauge 1", "gauge 2", "gauge 3"]),
        (["time,Q_upper,Q_middle,Q_lower"], "discharge", ["upper", "middle", "lower"]),
        (["time,Mill (cfs),Ford (cfs),Weir (cfs)"], "discharge", ["Mill", "Ford", "Weir"]),
        (["time,Flow (Mill),Flow (Ford),Flow (Weir)"], "discharge", ["Mill", "Ford", "Weir"]),
        (["time,Mill,Ford,Weir", ",m3/s,m3/s,m3/s"], "discharge", ["Mill", "Ford", "Weir"]),
        (["Unit: m3/s", "time,Mill,Ford,Weir"], "discharge", ["Mill", "Ford", "Weir"]),
        (["site,Mill,Ford,Weir", "time,flow,flow,flow"], "discharge", ["Mill", "Ford", "Weir"]),
    ],
)
def test_wide_tables(header, name, gauges, flow, write, holds):
    curves = holds(write([*header, *(f"{t},{v},{2 * v},{3 * v}" for t, v in flow.items())]), 3 * flow, name, gauges[2])
    assert (list(curves), curves["gauge"].values.tolist()) == ([name], gauges)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("flow,level,rain", ["flow", "level", "rain"]),
        ("Q,P,E", ["Q", "P", "E"]),
        ("flow,foo,bar", ["flow", "foo", "bar"]),
        ("Q_obs,Q_sim,T", ["Q_obs", "Q_sim", "T"]),
        ("a (°C),b (m),rain (mm/h)", ["a", "b", "rain"]),
        ("min,mean,max", ["min", "mean", "max"]),
        ("Discharge (cfs),Discharge max (cfs),Temp (°C)", ["discharge", "discharge_max", "temp"]),
    ],
)
def test_columns_that_are_variables(header, names, flow, write, holds):
    flow = flow % 5
    curves = holds(
        write([f"time,{header}", *(f"{t},{v},{2 * v},{3 * v}" for t, v in flow.items())]), 2 * flow, names[1]
    )
    assert list(curves) == names


def test_wide_table_with_its_own_units_flags_and_a_shared_rain(flow, write, holds):
    header = "time,Mill (m3/s),Mill flag,Ford (l/s),Ford flag,rain (mm)"
    curves = holds(
        write([header, *(f"{t},{v},1,{v},2,0.5" for t, v in flow.items())]), flow / 1000, "discharge", "Ford"
    )
    assert curves["rain"].sum(["day", "hour"]).values.tolist() == [36, 36]


def test_wide_table_keeps_a_silent_gauge(flow, write):
    curves = hydroqr.open_gauges(write(["time,Mill,Ford", *(f"{t},{v}," for t, v in flow.items())]))
    assert curves["value"].count(["day", "hour"]).to_series().to_dict() == {"Mill": 72, "Ford": 0}


def test_a_blank_rain_column_is_kept(flow, write):
    curves = hydroqr.open_gauges(write(["time,flow,rain,remark", *(f"{t},{v},," for t, v in flow.items())]))
    assert {name: variable.count() for name, variable in curves.items()} == {"flow": 72, "rain": 0}


def test_columns_without_a_header_can_be_named(flow, write, holds):
    path = write(f"{t},{v},{v / 100}" for t, v in flow.items())
    with pytest.warns(UserWarning, match="no header.*variables="):
        holds(path, flow / 100, gauge="column_3")
    holds(hydroqr.open_gauges(path, variables={"discharge": "column_2", "stage": "column_3"}), flow / 100, "stage")


@pytest.mark.parametrize(
    ("names", "first_hour"),
    [
        ([str(h) for h in range(24)], 0),
        ([f"H{h:02d}" for h in range(1, 25)], 1),
        ([f"{h:02d}:00" for h in range(1, 25)], 1),
        ([f"hour_{h}" for h in range(24)], 0),
        ([f"{h % 24}h" for h in range(9, 33)], 9),
        (None, 0),
    ],
)
def test_one_row_a_day(names, first_hour, flow, write):
    rows = flow.to_numpy().reshape(3, 24)
    lines = [",".join([f"{day:%F}", *map(str, row)]) for day, row in zip(flow.index[::24], rows, strict=True)]
    curves = hydroqr.open_gauges(write([",".join(["date", *names]), *lines] if names else lines))
    np.testing.assert_array_equal(curves["value"][0], rows)
    assert curves["hour"].values.tolist() == list(range(first_hour, first_hour + 24))
    assert list(curves.indexes["day"]) == list(flow.index[::24])


def test_one_row_a_day_for_several_gauges_with_a_daily_mean(flow, write, holds):
    lines = [",".join(["station,year,month,day", *(f"Q{h}" for h in range(24)), "mean"])]
    for k, gauge in ((1, "01"), (2, "02")):
        for day, row in (k * flow).groupby(flow.index.floor("D")):
            lines.append(",".join([f"{gauge},{day:%Y,%m,%d}", *map(str, row), str(row.mean())]))
    assert list(holds(write(lines), 2 * flow, "Q", "02")) == ["Q"]


def test_exports_joined_end_to_end(flow, write, holds):
    lines = []
    for k, gauge in ((1, "11"), (2, "12")):
        lines += [
            f"#SANR{gauge}|*|SNAMEMill|*|",
            "#TZUTC+1|*|CUNITm3/s|*|",
            *(f"{t:%Y%m%d%H%M%S} {k * v}" for t, v in flow.items()),
        ]
    assert holds(write(lines, "export.zrx"), 2 * flow, "discharge", "12").clock == "UTC+01:00"


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    delimiter=st.sampled_from([";", "\t", ",", "|"]),
    stamp=st.sampled_from(STAMPS),
    decimal_comma=st.booleans(),
    header=st.booleans(),
    values=st.lists(st.integers(-(10**6), 10**8).map(lambda n: n / 100 + 0.01), min_size=3, max_size=60),
    seed=st.integers(0, 99),
)
def test_any_dialect_in_any_row_order_reads_back(delimiter, stamp, decimal_comma, header, values, seed, write, holds):
    series = pd.Series(values, pd.date_range("2021-12-31 22:00", periods=len(values), freq="h")).round(2)
    rows = [[f"{t:{stamp}}", comma(v, ",.2f") if decimal_comma else f"{v:.2f}"] for t, v in series.items()]
    np.random.default_rng(seed).shuffle(rows)
    lines = [delimiter.join(f'"{c}"' if delimiter in c else c for c in row) for row in [["time", "Q"]] * header + rows]
    holds(hydroqr.open_gauges(write(lines), missing=[]), series)
