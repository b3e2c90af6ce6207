"""Each format is told by its signature, and gives its own gauge, quantities, units, clock and labelling."""

import json

import numpy as np
import pandas as pd
import pytest

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_sample_opens_with_no_options(sample, encoding, newline, write, holds):
    curves = hydroqr.open_gauges(write(sample.text.replace("\n", newline), "sample.dat", encoding))
    assert (curves["gauge"].values.tolist(), curves.clock) == ([sample.gauge], sample.clock)
    assert {name: v.attrs.get("units") for name, v in curves.items()} == {
        name: unit for name, (unit, _) in sample.holds.items()
    }
    for name, (_, expected) in sample.holds.items():
        holds(curves, expected, name)


@pytest.mark.parametrize(
    ("name", "good", "bad", "flag"),
    [
        ("fews_xml", 'value="22.5" flag="0"', 'value="22.5" flag="6"', "6"),
        ("hydstra_csv", ",22.5,2,", ",22.5,255,", "255"),
        ("kiwis_csv", ";22.5;200", ";22.5;255", "255"),
        ("shef", "/22.5/", "/22.5R/", "R"),
        (
            "waterml2",
            "<value>22.5</value>",
            '<value>22.5</value><metadata><M><quality x:title="missing"/></M></metadata>',
            "missing",
        ),
    ],
)
def test_flags_of_a_format(name, good, bad, flag, sample_of, write, holds):
    sample = sample_of(name)
    path, flow = write(sample.text.replace(good, bad)), sample.holds["discharge"][1]
    with pytest.warns(UserWarning, match=rf"1 reading is flagged '{flag}'.*bad_flags=\[\]"):
        curves = holds(path, flow[flow != 22.5], "discharge")
    row = hydroqr.describe(curves).loc[sample.gauge, "discharge"]
    assert (row["dropped"], f"{flag}: 1" in row["flags"]) == (f"flag '{flag}': 1", True)
    holds(hydroqr.open_gauges(path, bad_flags=[]), flow, "discharge")


@pytest.mark.parametrize(
    ("name", "good", "code"),
    [
        ("fews_json", '"22.5"', '"-999"'),
        ("zrxp", " 22.5 ", " -777 "),
        ("usgs_json", '"22.5"', '"-999999"'),
        ("shef", "/22.5/", "/M/"),
        ("shef", "/22.5/", "//"),
    ],
)
def test_a_declared_code_needs_no_warning(name, good, code, sample_of, write, holds):
    sample = sample_of(name)
    flow = sample.holds["discharge"][1]
    holds(write(sample.text.replace(good, code)), flow[flow != 22.5], "discharge")


@pytest.mark.parametrize(
    ("description", "unit"),
    [
        ("Stream water level elevation above NAVD 1988, in feet", "ft"),
        ("Stream water level elevation above NAVD 1988, in meters, [upper]", "m"),
        ("Reservoir storage, in acre feet", "acre_foot"),
    ],
)
def test_units_in_usgs_descriptions(description, unit, sample_of, write):
    text = sample_of("usgs_rdb").text.replace("00045", "63160").replace("Precipitation, total, inches", description)
    assert [variable.units for variable in hydroqr.open_gauges(write(text)).values()] == [unit]


def test_daily_usgs_values_keep_their_dates_and_the_mean_has_the_name(write, holds):
    days = pd.Series(np.arange(1.0, 9), pd.date_range("2021-01-30", periods=8))
    header = "site_no\tdatetime\t1_00060_00001\t2_00060_00003\t3_00045_00006"
    path = write([header, *(f"0100\t{t:%F}\t{2 * v}\t{v}\t{v / 8}" for t, v in days.items())])
    holds(holds(holds(path, days, "discharge"), 2 * days, "discharge_maximum"), days / 8, "rain")


def test_a_summer_of_usgs_json_is_on_standard_time(sample_of, write, holds):
    sample = sample_of("usgs_json")
    zone = '"timeZoneInfo": {"defaultTimeZone": {"zoneOffset": "+00:00"}}, "siteName"'
    curves = holds(
        write(sample.text.replace('"siteName"', zone)), sample.holds["discharge"][1].shift(freq="-1h"), "discharge"
    )
    assert curves.clock == "UTC"


def test_a_page_of_a_longer_answer_says_so(sample_of, write):
    with pytest.warns(UserWarning, match="one page of a longer answer"):
        hydroqr.open_gauges(write(sample_of("hubeau").text.replace('"next": null', '"next": "page 2"')))


def test_a_dry_spell_as_one_zero(write, values_of):
    stamps = ["0010", "0350", *(f"{m // 60:02}{m % 60:02}" for m in range(240, 361, 10))]
    rows = [f"20210130{stamp}00 {0.5 * (i > 1)}" for i, stamp in enumerate(stamps)]
    curves = hydroqr.open_gauges(write(["#SANR1|*|CNAMEN|*|CUNITmm|*|", *rows]))
    assert values_of(curves).tolist() == [0, 0, 0, 0.5, 3, 3]


def test_a_gap_that_hilltop_marks_is_not_dry(sample_of, write, holds):
    sample = sample_of("hilltop")
    start, end = (sample.text.index(f"<E><T>2021-01-30T{time}") for time in ("03:15", "06:15"))
    rain = sample.holds["rain"][1]
    holds(write(f"{sample.text[:start]}<Gap/>{sample.text[end:]}"), rain.drop(rain.index[3:6]), "rain")


def test_shef_b_messages_revisions_si_units_and_summer_time(write, values_of):
    text = [
        ".B BOU 20210701 C DH07/HG/DRH-1/HG",
        ".B1 DUS/QR",
        "MILC2 1.5/1.4/30, FORC2 DH09/2.5/2.4",
        ".END",
        ".AR MILC2 20210701 Z DH12/HG 1.6",
        ".A MILC2 20210701 CD DH07/DUS/QR 31",
    ]
    curves = hydroqr.open_gauges(write(text), clock="UTC")
    assert values_of(curves, "stage", "MILC2").rename(lambda t: t.hour).to_dict() == {11: 1.4, 12: 1.6}
    assert values_of(curves, "stage", "FORC2").rename(lambda t: t.hour).to_dict() == {13: 2.4, 14: 2.5}
    assert values_of(curves, "discharge", "MILC2").rename(lambda t: t.hour).to_dict() == {11: 30, 12: 31}


def test_a_running_total_over_several_shef_products(write, values_of):
    paths = [
        write([f".E MILC2 20210130 Z DH{h:02}/PCIRG/DIN30/{h**2 / 10}/{h**2 / 10}"], f"{h}.txt") for h in range(1, 5)
    ]
    np.testing.assert_allclose(values_of(hydroqr.open_gauges(paths)), [0.3, 0.5, 0.7])


def test_a_folder_of_catchments(sample_of, write, holds, tmp_path):
    sample = sample_of("camels")
    for name in ("GB_hydromet_timeseries_10002_19701001-20150930", "DE_hydromet_timeseries_DE110000"):
        write(sample.text, f"CAMELS_{name}.csv")
    caravan = sample.text.replace(
        "precipitation,temperature,discharge_spec,discharge_vol",
        "total_precipitation_sum,temperature_2m_mean,streamflow,other",
    )
    write(caravan, "caravan/camels_01000001.csv")
    curves = holds(hydroqr.open_gauges(tmp_path / "*.csv"), sample.holds["discharge"][1], "discharge", "10002")
    assert curves["gauge"].values.tolist() == ["DE110000", "10002"]
    curves = holds(tmp_path / "caravan/*.csv", sample.holds["specific_discharge"][1], "discharge", "camels_01000001")
    assert (curves["discharge"].units, curves["rain"].units) == ("mm d-1", "mm d-1")


def test_camels_us_flow_and_forcing_join_by_id(sample_of, write, holds):
    flow = sample_of("camels_us_flow")
    paths = [
        write(flow.text, "a.txt"),
        write(sample_of("camels_us_forcing").text, "01000001_lump_cida_forcing_leap.txt"),
    ]
    depths = flow.holds["discharge"][1] * 0.3048**3 * 86400 / 12.5e6 * 1000
    holds(hydroqr.open_gauges(paths, to_units="mm/d"), depths, "discharge", "01000001")


def test_a_fews_ensemble_is_an_archive(sample_of, write):
    document = json.loads(sample_of("fews_json").text)
    for issue in (6, 12):
        for member in (1949, 1950):
            header = document["timeSeries"][1]["header"] | {"parameterId": "P.fc", "ensembleMemberIndex": member}
            header["forecastDate"] = {"date": "2021-01-30", "time": f"{issue:02}:00:00"}
            events = [
                {"date": "2021-01-30", "time": f"{issue + h}:00:00", "value": h + member - 1949 + issue} for h in (3, 6)
            ]
            document["timeSeries"].append({"header": header, "events": events})
    ds = hydroqr.open_gauges(write(json.dumps(document)), clock="UTC")
    archive = ds["rain_forecast"].sel(gauge="L1").transpose("issue_time", "lead", "member")
    assert (list(ds), archive["member"].values.tolist()) == (["discharge", "rain", "rain_forecast"], [1949, 1950])
    assert archive.indexes["issue_time"].hour.tolist() == [5, 11]
    assert archive.indexes["lead"].tolist() == [pd.Timedelta(0), pd.Timedelta("3h")]
    assert archive.values.tolist() == [[[9, 10], [12, 13]], [[15, 16], [18, 19]]]


@pytest.mark.parametrize(
    "text",
    [
        [".E MILC2 20210130 Z DH13/DC01301200/HGIFF/DIH1/1.5/2.5"],
        [
            "#SANRMILC2|*|CNAMEW|*|CUNITft|*|TZUTC|*|",
            "#LAYOUT(timestamp,forecast,member,value)|*|",
            "202101301200 202101301300 0 1.5",
            "202101301200 202101301400 0 2.5",
        ],
        [
            "reference_time,value_time,value,variable_name,unit_name,location_id",
            "2021-01-30 12:00,2021-01-30 13:00,1.5,stage,ft,MILC2",
            "2021-01-30 12:00,2021-01-30 14:00,2.5,stage,ft,MILC2",
        ],
    ],
)
def test_a_forecast_is_never_taken_for_readings(text, write):
    ds = hydroqr.open_gauges(write(text))
    stage = ds["stage"].sel(gauge="MILC2", issue_time="2021-01-30 12:00")
    assert (ds.clock, stage.to_series().to_dict()) == ("UTC", {pd.Timedelta("1h"): 1.5, pd.Timedelta("2h"): 2.5})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]><Hilltop>&a;</Hilltop>', "declares a DTD"),
        ('<!DOCTYPE x SYSTEM "other.dtd"><Hilltop/>', "declares a DTD"),
        ("<Hilltop><Measurement>", "truncated or damaged XML"),
        ("<Hilltop/>", "Hilltop XML, but is empty of readings"),
        ("<Error>No such site</Error>", "root is 'Error'"),
        ('{"error": "no such site"}', "JSON with the keys 'error'"),
        ('{"value": {"timeSeries": [{}]}}', "USGS JSON.*lacks 'sourceInfo'"),
        ("[" * 200 + "]" * 200, "deeper than the limit of 100"),
        ("[" * 50_000, "deeper than the limit of 100"),
        ("<a>" * 50_000 + "</a>" * 50_000, "deeper than the limit of 100"),
    ],
    ids=lambda text: text[:20],
)
def test_documents_without_a_record(text, cause, write):
    with pytest.raises(ValueError, match=f"gauge.csv .*{cause}"):
        hydroqr.open_gauges(write(text))


def test_a_bad_shef_message_spoils_no_other(write, values_of):
    text = [".A MILC2 20210130 MS DH09/HY 1.5/HG 2.5", ".A MILC2 20210130 MS DHM/HG 9", ".A MILC2", "...TEXT"]
    with pytest.warns(UserWarning, match="2 messages cannot be decoded.*DHM"):
        assert values_of(hydroqr.open_gauges(write(text))).rename(lambda t: t.hour).to_dict() == {7: 1.5, 9: 2.5}


@pytest.mark.parametrize("name", ["toa5", "hobo", "solinst_csv"])
def test_decimal_commas_in_a_logger_file_of_commas(name, sample_of, write):
    with pytest.raises(ValueError, match="more cells than the header"):
        hydroqr.open_gauges(write(sample_of(name).text.replace(",22.5", ",22,5,1")))


def test_a_logger_with_odd_fields_and_no_name_of_its_own(write, values_of):
    heading = [
        '"TOA5","CR1000"',
        '"TIMESTAMP","H_Avg","P_Avg","Level"',
        '"TS","W/m^2","","counts"',
        '"","Avg","Avg","Smp"',
    ]
    rows = [f'"2021-01-30 {time}:00",1,2,3' for time in ("00:15", "00:30", "00:45", "01:00")]
    curves = hydroqr.open_gauges(write([*heading, *rows], "mill.dat"))
    assert {name: values_of(curves, name, "mill").iloc[0] for name in curves} == {"h_avg": 1, "P_Avg": 2, "Level": 3}


def test_a_row_of_totals_under_a_known_table(sample_of, write, holds):
    sample = sample_of("environment_agency_csv")
    with pytest.warns(UserWarning, match="has a value but no time"):
        holds(write(sample.text + "Total,,,57.0,\n"), sample.holds["rain"][1], "rain", sample.gauge)


def test_an_offset_without_its_sign_is_no_zone(sample_of, write):
    with pytest.warns(UserWarning, match="lost its sign"):
        assert hydroqr.open_gauges(write(sample_of("hobo").text.replace("GMT+", "GMT "))).clock == "not stated"


@pytest.mark.parametrize("stated", [{}, {"timeZone": "5.0"}])
def test_the_callers_zone_holds_for_a_forecast_and_its_leads_cross_into_summer_time(tmp_path, stated):
    def at(hour):
        return {"date": "2024-03-31", "time": f"{hour:02}:00:00"}

    header = {"locationId": "mill", "parameterId": "Q", "units": "m3/s", "forecastDate": at(0)}
    events = [at(hour) | {"value": lead} for lead, hour in enumerate([0, 1, 3, 4])]
    (tmp_path / "run.json").write_text(json.dumps(stated | {"timeSeries": [{"header": header, "events": events}]}))
    run = hydroqr.open_gauges(tmp_path / "run.json", timezone="Europe/Berlin")
    assert run.attrs["clock"] == "UTC+01:00"
    assert run.indexes["issue_time"].tolist() == [pd.Timestamp("2024-03-31")]
    assert run["discharge"].values.ravel().tolist() == [0, 1, 2, 3]
    assert (run.indexes["lead"] / pd.Timedelta("1h")).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("order", [["reference_time", "member"], ["value_time"]])
def test_each_forecast_of_a_series_crosses_the_repeated_hour_by_itself(order, step):
    issues = pd.date_range("2024-10-26 18:00", periods=2, freq="3h", tz="UTC")
    leads = np.arange(0, 12, step)
    rows = [(at, member, at + pd.Timedelta(hours=lead), lead) for at in issues for member in (1, 2) for lead in leads]
    table = pd.DataFrame(rows, columns=["reference_time", "member", "value_time", "value"])
    table = table.sort_values(order, kind="stable").assign(variable_name="streamflow", location_id="mill")
    for name in ("reference_time", "value_time"):
        table[name] = table[name].dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    runs = hydroqr.to_curves(table, timezone="Europe/Berlin", units="m3/s")
    assert (runs.indexes["lead"] / pd.Timedelta("1h")).tolist() == leads.tolist()
    assert runs["streamflow"].values.reshape(2, -1, 2).tolist() == [[[lead, lead] for lead in leads]] * 2
