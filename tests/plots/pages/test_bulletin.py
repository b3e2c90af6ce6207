import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr
from hydroqr._core.remarks import Flag, Remark
from hydroqr._engine.models.weather_inputs import WeatherInputs
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.cautions import with_remark
from hydroqr._service.products import bulletin_page

ODD_NAME = '"><img src=x onerror=alert(1)>&' + "long" * 30
GAUGES = ["calm", "failed", "unwatched", ODD_NAME, "rising"]
LEVELS = [0.1, 0.5, 0.9]


@pytest.fixture
def morning(tmp_path, issued, record_of):
    """Write a bulletin in which member k of 10 peaks at k + 1 times each gauge's size, on day 1 or 2 in turn."""

    def morning(step_hours=1, members=True, hours_later=5, chunked=False, outlook_known=True):
        points = 24 // step_hours
        record = record_of(np.ones((5, 10 * points)), step_hours, clock="UTC+10:00", gauges=GAUGES)
        record["rain"] = xr.full_like(record.discharge, 0.5).assign_attrs(units="mm h-1")
        record["outlook"] = xr.DataArray(
            np.array([1, 2, 9])[:, None, None] * np.ones((12, 1)) * [1, 3],
            {
                "issue_time": record.day.values[-1] + np.array([0, 12, 22], "m8[h]"),
                "lead": pd.to_timedelta(6 * np.arange(12), "h"),
                "member": [0, 1],
            },
            attrs={"units": "mm"},
        )
        values = np.ones((5, 10, 3 * points))
        for member in range(10):
            values[:, member, points * (1 + member % 2)] = (member + 1) * np.array([1, np.nan, 2, 2, 5])
        values[1] = np.nan
        ensemble = issued(values, record, 10 * points) if members else None
        forecast = issued(np.quantile(values, LEVELS, axis=1).swapaxes(0, 1), record, 10 * points, LEVELS)
        forecast.status[1] = "too few <days>"
        levels = xr.DataArray(
            [[40, 15], [40, 15], [np.nan] * 2, [np.nan, 15], [40, 15]],
            {"gauge": GAUGES, "warning_level": ["<flood>", "alert"]},
        )
        if chunked:
            record, forecast, ensemble = (one.chunk(gauge=2) for one in (record, forecast, ensemble))
        now = np.datetime64("2020-01-11") + np.timedelta64(hours_later, "h")
        levels.attrs["gauges_not_in_the_data"] = ["<lost>"]
        briefing, path = Briefing(forecast, record, ensemble, levels, moment=now), tmp_path / "bulletin.html"
        vars(briefing)["inputs"] = WeatherInputs("rain", "outlook" if outlook_known else None, rain_delay=6)
        bulletin_page([briefing], path)
        return path

    return morning


@pytest.mark.parametrize(("step_hours", "chunked"), [(1, False), (6, True), (24, False)])
def test_gauges_come_in_order_of_their_chance_with_their_figures(morning, read_page, step_hours, chunked):
    page = read_page(morning(step_hours, chunked=chunked))
    assert [[cell.removesuffix(" m³ s⁻¹") for cell in row] for row in page.rows[1:6]] == [
        ["rising", "alert 70%, <flood> 20%", "70%", "1", "27.5", "5 h old"],
        [ODD_NAME, "alert 30%", "30%", "1", "11", "5 h old"],
        ["failed", "no forecast", "–", "1", "–", "5 h old"],
        ["calm", "clear", "under 10%", "1", "5.5", "5 h old"],
        ["unwatched", "no warning level", "–", "1", "11", "5 h old"],
    ]
    day = "Mon 13 Jan" + " 00:00" * (step_hours < 24)
    assert page.rows[7:9] == [
        ["alert", "15 m³ s⁻¹", "70%", day],
        ["<flood>", "40 m³ s⁻¹", "20%", day.replace("Mon 13", "Sun 12")],
    ]
    assert "Peak 27.5 m³ s⁻¹ about Sun 12 Jan" in page.words and "(90% range 5 to 50)" in page.words
    assert "2 of 4 gauges have a chance" in page.words and "synthetic" in page.text.split("</title>")[0]
    assert "1 more has no warning level." in page.words
    assert "No forecast (1): failed." in page.words and "Not in the data (1): <lost>." in page.words
    page.assert_self_contained()


def test_the_rain_is_that_of_the_newest_issue_that_was_published(morning, read_page):
    words = read_page(morning()).words
    assert "Rain in the last 3 days: 36 mm." in words
    assert "Rain forecast of 10 Jan 12:00: 40 mm, members 20 to 60, with 12 h missing." in words


@pytest.mark.parametrize(("step_hours", "rate"), [(1, "0.5 mm/h"), (24, "12 mm/d")])
def test_the_heaviest_rain_is_given_by_the_day_for_a_daily_record(morning, read_page, step_hours, rate):
    assert f"rain up to {rate}" in read_page(morning(step_hours, outlook_known=False)).words


def test_without_members_the_page_claims_no_peak_and_only_an_hourly_chance(morning, read_page):
    page = read_page(morning(members=False))
    # On day 2 the median is 5.5 and the 90% quantile 41, so 15 is passed with 0.5 - 0.4 × 9.5 / 35.5.
    assert [row[:3:2] for row in page.rows[1:5:3]] == [["rising", "39%"], ["calm", "under 10%"]]
    assert "Peak" not in page.words and "in any one step" in page.words


def test_old_data_is_flagged(morning, read_page):
    assert "No reading for" not in read_page(morning(hours_later=23)).words
    page = read_page(morning(hours_later=96))
    assert "No reading for 24 hours (5)" in page.words and '<span class="poor">4 days old' in page.text


def test_in_a_browser_the_page_fits_a_desktop_and_a_phone(morning):
    sync_api, chromium = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    address, requests = morning().as_uri(), []
    with sync_api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        for width, columns in ((1280, 3), (360, 1)):
            tab = browser.new_page(viewport={"width": width, "height": 800})
            tab.on("request", lambda request: requests.append(request.url))
            tab.goto(address)
            tab.click("summary")
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert len({card.bounding_box()["x"] for card in tab.locator("article").all()}) == columns
            assert tab.locator("article h2").nth(1).text_content() == ODD_NAME
            assert tab.locator("article svg").first.bounding_box()["width"] > 280
            tab.click("details >> text=unwatched")
            sync_api.expect(tab.locator("article", has_text="unwatched")).to_be_in_viewport()
    assert set(requests) == {address}


@pytest.mark.parametrize(("change", "rises"), [(0, False), (-10, False), (10, True)])
def test_a_peak_is_announced_only_for_a_river_that_rises(tmp_path, issued, record_of, read_page, change, rises):
    record, path = record_of(np.full((1, 240), 100.0)), tmp_path / "bulletin.html"
    wavering = np.random.default_rng(0).normal(size=(1, 400, 24)).cumsum(axis=2)
    values = 100 + np.linspace(0, change, 24) + wavering
    forecast = issued(np.quantile(values, LEVELS, axis=1).swapaxes(0, 1), record, 240, LEVELS)
    found = hydroqr.outlook(forecast, record, ensemble=issued(values, record, 240))
    hydroqr.write_bulletin(path, forecast, record, ensemble=issued(values, record, 240))
    page = read_page(path)
    assert found.peak.item() > 100 and "(90% range " in page.words
    assert ("Peak <b>" in page.text) == ('<circle class="peak"' in page.text) == rises
    assert ("no clear rise" in page.words) != rises


@pytest.fixture
def pair(tmp_path, issued, record_of, read_page):
    """The page for a calm gauge and a town, whose flood level is 10, after a change to the town's data."""

    def pair(last=(1,), remark=None, taus=(0.025, 0.5, 0.975), members=0, ahead=1.0, hours_later=0, **changes):
        flows = np.ones((2, 240))
        flows[1, -len(last) :] = last
        record = record_of(flows, gauges=["calm", "town"]).assign_coords(name=("gauge", ["Calm Ford", "Old <Town>"]))
        values = np.ones((2, len(taus), 24)) * np.array(np.broadcast_arrays(1, ahead)).reshape(2, 1, -1)
        forecast = issued(values, record, 240, list(taus)).assign(changes)
        forecast = with_remark(forecast, Remark.of(remark, "so it is"), ["town"]) if remark else forecast
        ensemble = issued(values[:, [0] * members], record, 240) if members else None
        levels = xr.DataArray([10.0], {"warning_level": ["flood"]})
        now = np.datetime64("2020-01-11") + np.timedelta64(hours_later, "h")
        bulletin_page([Briefing(forecast, record, ensemble, levels)], tmp_path / "page.html", now=now)
        return read_page(tmp_path / "page.html")

    return pair


def test_the_all_clear_says_how_long_it_holds(pair):
    assert (
        "No gauge has a chance of 10% or more of passing a warning level in any one step, up to Sat 11 Jan 23:00."
        in (pair(hours_later=5, ahead=np.linspace(1, 5, 24)).words)
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"taus": (0.25, 0.5, 0.75)}, "the quantiles show only under 25%"),
        ({"members": 5}, "the members show only under 20%"),
        ({"ahead": np.nan, "remark": Flag.FAILED}, "no forecast"),
        ({"hours_later": 30}, "no reading for 30 h"),
        ({"hours_later": 13}, "most of the forecast is already past"),
        ({"hours_later": 9}, "no reading for"),
        ({"ahead": [1] * 22 + [3, 5]}, "rising towards flood as the forecast ends"),
        ({"remark": Flag.STALE}, "stale"),
        ({"remark": Flag.PARTIAL}, "hours missing"),
        ({"remark": Flag.MISSING_INPUT}, "input missing"),
        ({"remark": Flag.DOUBTED_INPUT}, "input doubted"),
        ({"remark": Flag.BEYOND_THE_RECORD}, "beyond the record"),
        ({"remark": Flag.NO_ARCHIVE}, "bands that assume a perfect"),
        ({"last": [655], "remark": Flag.DOUBTED, "last_reading": ("gauge", [1, 1])}, "a doubted reading is over flood"),
    ],
)
def test_no_all_clear_is_given_that_the_data_cannot_support(pair, change, reason):
    words = pair(**change).words
    assert "No all-clear can be given" in words and f"Old <Town>: {reason}" in words
    assert "No gauge has" not in words and "above now" not in words


@pytest.mark.parametrize(
    ("change", "state"),
    [
        ({"last": [13.25]}, "above now"),
        ({"last": [13.25], "ahead": np.nan, "remark": Flag.FAILED}, "above now"),
        ({"last": [13.25, *[np.nan] * 30], "ahead": np.nan, "remark": Flag.FAILED}, "was above"),
        ({"last": [13.25, 0], "remark": Flag.DOUBTED, "last_reading": ("gauge", [1, 13.25])}, "was above"),
    ],
)
def test_a_gauge_in_flood_comes_first_with_its_reading_and_chart_whatever_its_forecast(pair, change, state):
    page = pair(**change)
    assert page.text.index("<h2>Old &lt;Town&gt;") < page.text.index("<h2>Calm Ford")
    assert "above flood (10 m³ s⁻¹), at 13.25 m³ s⁻¹" in page.words and "No gauge has" not in page.words
    assert page.rows[4][::3] == ["flood", state] and len(page.points("observed")) == 2


def test_a_what_if_says_so_in_its_title_and_above_all_else(pair):
    page = pair(remark=Flag.WHAT_IF)
    assert "<title>What-if: " in page.text and "This is a what-if" in page.words and "what-if: so it is" in page.words


def test_a_replay_shows_no_later_reading(tmp_path, issued, record_of, read_page):
    record = record_of([np.r_[np.ones(120), np.full(120, 77.7)]]).isel(gauge=0)
    forecast = issued(np.ones((1, 3, 24)), record.expand_dims("gauge"), 120, LEVELS).isel(gauge=0)
    hydroqr.write_bulletin(tmp_path / "page.html", forecast, record, warning_levels={"g0": {"flood": 10}})
    words = read_page(tmp_path / "page.html").words
    assert "As of 05 Jan 2020 at 23:00" in words and "77.7" not in words and "No gauge has" in words


@pytest.mark.parametrize("placed", [False, True])
def test_gauges_of_flow_and_of_stage_share_a_page_and_its_map(tmp_path, issued, record_of, read_page, placed):
    briefings = []
    for names, units, norths in ((["east", ODD_NAME], "m3 s-1", [45.2, 45.3]), (["mid", "outlet"], "m", [45.1, 45])):
        record = record_of(np.ones((2, 240)), units=units, gauges=names)
        places = {"latitude": ("gauge", norths), "longitude": ("gauge", [179.9, -179.9])}
        briefings.append(
            Briefing(issued(np.ones((2, 3, 24)), record, 240, LEVELS), record.assign_coords(places if placed else {}))
        )
    network = {"outlet": ["east", "mid", ODD_NAME, "not shown"], "mid": ["east", ODD_NAME]}
    bulletin_page(briefings, tmp_path / "page.html", network=network, notes=["<A feed> is dead"], title="The basin")
    page = read_page(tmp_path / "page.html")
    page.assert_self_contained()
    assert [row[3] for row in page.rows[1:5]] == ["1 m³ s⁻¹"] * 2 + ["1 m"] * 2 and "<A feed> is dead." in page.words
    marks = [attrs["d"] for _, attrs in page.tags if attrs.get("class", "").startswith("mark")]
    xs, ys = np.array([mark[1:].split("m")[0].split() for mark in marks], int).T
    (river,) = (attrs["d"] for _, attrs in page.tags if attrs.get("class") == "river")
    # Three links: the outlet lists every gauge, and is joined only to the nearest.
    assert river.count("M") == (6 if placed else 3) and len(set(ys)) == 4
    if placed:
        assert np.ptp(xs) / np.ptp(ys) == pytest.approx(0.2 * np.cos(np.radians(45.15)) / 0.3, rel=0.02)
