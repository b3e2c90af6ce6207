"""Feeds, against a loopback server with synthetic replies in each service's form."""

import re
import sqlite3
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydroqr._basin.feeds import local_record
from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.inputs.sources import Sources

MANUAL = (Path(__file__).parents[2] / "docs" / "feeds.md").read_text(encoding="utf-8")
USGS, ENVIRONMENT_AGENCY, OPEN_METEO = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)
NOW = pd.Timestamp("2024-03-10 06:20")
KEY = "s3cr3t+key/value"
PLAIN = """\
step: 1h
sources:
  live:
    url: https://host/{id}?from={start}&to={end}&key=${RIVER_KEY}
    since: 2024-03-01
    timeout: 5s
defaults: {discharge: live}
gauges: [a]
"""


@pytest.fixture
def fetched(server, set_now, monkeypatch):
    monkeypatch.setenv("USGS_KEY", KEY)
    monkeypatch.setenv("RIVER_KEY", KEY)

    def fetch(text, now=NOW):
        set_now(now)
        Path("basin.yaml").write_text(re.sub(r"https://[^/]+", server.url, text))
        Path("basin_output").mkdir(exist_ok=True)
        sources = Sources(BasinPlan.read(Path("basin.yaml")))
        sources.fetch()
        return sources

    return fetch


def values_of(sources, gauge="a", role="discharge", known_at=None):
    return sources.series(gauge, role, known_at and pd.Timestamp(known_at))[0].to_series()


def quarter_hours(start, end):
    """Of the three days before now. Each reading is its hour of the day."""
    times = pd.date_range("2024-03-07", NOW, freq="15min")
    return times[(times >= pd.Timestamp(start).tz_localize(None)) & (times <= pd.Timestamp(end).tz_localize(None))]


def table(times, values):
    rows = zip(times, np.broadcast_to(values, len(times)), strict=True)
    return "time,flow (m3/s)\n" + "".join(f"{time:%Y-%m-%dT%H:%M}Z,{value}\n" for time, value in rows)


def test_the_usgs_example_follows_pages_and_sends_its_key(server, fetched):
    def answer(path, query):
        assert (path, query["parameter_code"]) == ("/ogcapi/v0/collections/continuous/items", "00060")
        times, first = quarter_hours(*query["time"].split("/")), int(query.get("cursor", 0))
        shared = {"monitoring_location_id": query["monitoring_location_id"], "parameter_code": "00060"}
        shared |= {"statistic_id": "00011", "unit_of_measure": "ft^3/s", "approval_status": "Provisional"}
        rows = [shared | {"time": f"{t.isoformat()}+00:00", "value": str(t.hour)} for t in times[first : first + 150]]
        following = "&".join(f"{name}={value}" for name, value in (query | {"cursor": first + 150}).items())
        links = [{"rel": "next", "href": f"{server.url}{path}?{following}"}] * (len(rows) == 150)
        return {"features": [{"properties": row, "geometry": None} for row in rows], "links": links}

    server.answer = answer
    sources = fetched(USGS)
    flow, faults = sources.series("01646500", "discharge", None)
    assert (faults, flow.attrs["units"]) == ([], "ft3 s-1")
    # The hour from 06:00 has not ended.
    assert flow.values.tolist() == [*range(24)] * 3 + [*range(6)]
    assert {headers["X-Api-Key"] for *_, headers in server.requests} == {KEY}
    assert {query["monitoring_location_id"] for _, query, _ in server.requests} == {"USGS-01646500"}


def test_the_environment_agency_example_joins_its_two_services(server, fetched):
    def answer(path, query):
        is_archive = path.startswith("/hydrology/")
        first, last = (
            query[name] for name in (("mineq-date", "maxeq-date") if is_archive else ("startdate", "enddate"))
        )
        times = quarter_hours(first, f"{last} 23:59")
        times, offset = times[times < "2024-03-09"] if is_archive else times, int(query.get("_offset", 0))
        measure = "http://environment.data.gov.uk" + path.rpartition("/")[0]
        rows = [
            {"measure": {"@id": measure}, "dateTime": t.isoformat(), "value": 1.5, "quality": "Good"}
            if is_archive
            else {"measure": measure, "dateTime": f"{t.isoformat()}Z", "value": 1.25}
            for t in times[offset : offset + 100]
        ]
        return {"meta": {"limit": 100}, "items": rows}

    server.answer = answer
    stage, faults = fetched(ENVIRONMENT_AGENCY).series("mill_bridge", "stage", None)
    assert faults == []
    assert stage.values.tolist() == [1.5] * 48 + [1.25] * 30


def test_the_open_meteo_example_reads_totals_as_those_of_the_hour_before(server, fetched):
    def answer(path, query):
        assert (query["latitude"], query["longitude"]) == ("45.2", "4.7")
        span = ("2024-03-10", "2024-03-14") if "ensemble" in path else (query["start_date"], query["end_date"])
        times = pd.date_range(span[0], f"{span[1]} 23:00", freq="h")
        rain = 1.0 * times.hour
        columns = {"precipitation": list(rain)} | (
            {"precipitation_member01": list(wet * rain)} if "ensemble" in path else {}
        )
        hourly = {"time": list(times.strftime("%Y-%m-%dT%H:%M"))} | columns
        return {
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "iso8601"} | dict.fromkeys(columns, "mm"),
            "hourly": hourly,
        }

    Path("river.csv").write_text(table(quarter_hours("2024-03-07", NOW), 1))
    server.answer, wet = answer, 2
    rain = values_of(fetched(OPEN_METEO), "river", "rain")
    assert (rain.index[-1], rain.iloc[-1]) == (pd.Timestamp("2024-03-10 05:00"), 6)

    fetched(OPEN_METEO, "2024-03-10 07:20")
    wet = 3
    sources = fetched(OPEN_METEO, "2024-03-10 08:20")
    archive, faults = sources.series("river", "rain_forecast", None)
    assert faults == []
    assert archive.indexes["issue_time"].hour.tolist() == [6, 8]
    assert archive.isel(lead=0).values.tolist() == [[7, 14], [9, 27]]
    assert sources.series("river", "rain_forecast", pd.Timestamp("2024-03-10 08:10"))[0].sizes["issue_time"] == 1


def test_revised_values_win_and_a_replay_sees_what_stood_then(server, fetched):
    hours = pd.date_range("2024-03-09", periods=12, freq="h")
    # The hours from 03:00 to 05:00 had not arrived at 06:00.
    server.answer = lambda *_: table(hours[:3], [1, 2, 3])
    fetched(PLAIN, "2024-03-09 06:00")
    server.answer = lambda *_: table(hours, [1, 20, "", *range(4, 13)])
    sources = fetched(PLAIN, "2024-03-09 12:00")
    assert values_of(sources).tolist() == [1, 20, *range(3, 13)]
    assert values_of(sources, known_at="2024-03-09 06:00").tolist() == [1, 2, 3]
    assert values_of(sources, known_at="2024-03-09 09:00").tolist() == [*range(1, 10)]
    assert values_of(sources, known_at="2024-03-09 02:00").tolist() == [1, 2]


def test_a_reply_that_begins_within_a_step_leaves_that_step_as_it_was(server, fetched):
    times = pd.date_range("2024-03-09", periods=12, freq="15min")
    server.answer = lambda *_: table(times, np.arange(12))
    fetched(PLAIN)
    server.answer = lambda *_: table(times[3:], np.arange(3, 12))
    assert values_of(fetched(PLAIN)).tolist() == [1.5, 5.5, 9.5]


def test_later_runs_ask_only_for_what_may_have_changed(server, fetched):
    server.answer = lambda path, query: table(quarter_hours(query["from"], query["to"]), 1)
    fetched(PLAIN)
    fetched(PLAIN, "2024-04-20")
    fetched(PLAIN.replace("2024-03-01", "2024-02-01"), "2024-04-20")
    assert [query["from"][:10] for _, query, _ in server.requests] == ["2024-03-01", "2024-03-03", "2024-02-01"]


def test_a_busy_server_is_tried_again_and_a_dead_one_given_up(server, fetched):
    answers = iter([(503, "", {}), (429, "", {}), table(quarter_hours("2024-03-09", NOW), 1)])
    server.answer = lambda *_: next(answers, (503, "", {}))
    sources = fetched(PLAIN.replace("[a]", "[a, b, c, d, e, f]"))
    assert sources.series("a", "discharge", None)[1] == []
    assert "503" in sources.series("f", "discharge", None)[1][0]
    assert [path for path, *_ in server.requests] == ["/a"] * 3 + ["/b"] * 4 + ["/c"] * 4 + ["/d"] * 4


def slowly(*_):
    time.sleep(1.2)
    return ""


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda *_: (403, f"bad key {KEY}", {}), "403 Forbidden. Check the key"),
        (lambda *_: f"time,flow\n2024-03-09T00:00Z,1\n{KEY},2\n2024-03-09T02:00Z,3\n", "cannot be read"),
        (lambda *_: "<html><body>Down for repairs</body></html>", "cannot be read"),
        (lambda *_: {"error": True, "reason": KEY}, "cannot be read"),
        (lambda *_: table(quarter_hours("2024-03-09", NOW), 9).replace("m3/s", "m"), "cannot be read"),
        (lambda *_: (200, table(quarter_hours("2024-03-09", NOW), 9), {"Content-Length": 99999}), "broke off"),
        (lambda *_: (302, "", {"Location": "http://127.0.0.1:1/"}), "another host"),
        (lambda *_: (200, "", {"Link": '<?page=2>; rel="next"'}), "never end"),
        (lambda *_: "", "no values"),
        (slowly, "in time"),
    ],
)
def test_a_feed_that_errs_loses_nothing_says_so_and_shows_no_key(server, fetched, answer, words):
    server.answer = lambda *_: table(quarter_hours("2024-03-09", NOW), 1)
    before = values_of(fetched(PLAIN))
    assert server.requests[0][1]["key"] == KEY
    server.answer = answer
    flow, (fault,) = fetched(PLAIN.replace("5s", "1s")).series("a", "discharge", None)
    assert flow.to_series().equals(before)
    assert words in fault
    assert "s3cr3t" not in fault
    assert b"s3cr3t" not in Path("basin_output/record.sqlite").read_bytes()


def test_a_key_that_is_not_set_is_named(server, fetched):
    _, (fault,) = fetched(PLAIN.replace("RIVER_KEY", "NO_SUCH_RIVER_KEY")).series("a", "discharge", None)
    assert "NO_SUCH_RIVER_KEY is not set" in fault
    assert server.requests == []


def test_a_full_disk_leaves_the_record_as_it_was(server, fetched, monkeypatch):
    server.answer = lambda *_: table(quarter_hours("2024-03-09", NOW), 1)
    before, connect = values_of(fetched(PLAIN)), sqlite3.connect

    def that_cannot_grow(*args, **kwargs):
        db = connect(*args, **kwargs)
        db.execute("PRAGMA max_page_count = 1")
        return db

    monkeypatch.setattr(local_record.sqlite3, "connect", that_cannot_grow)
    server.answer = lambda *_: table(pd.date_range("2024-01-01", NOW, freq="h"), 2)
    flow, (fault,) = fetched(PLAIN).series("a", "discharge", None)
    assert "disk is full" in fault
    assert flow.to_series().equals(before)
