import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroqr._engine.warning.outlook import outlook_of
from hydroqr._plots.pages.bulletin import write_bulletin
from hydroqr._plots.pages.rain import RainSources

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
        rain = RainSources.of(record.rain, record.outlook if outlook_known else None, delay_hours=6)
        found, path = outlook_of(forecast, ensemble, levels), tmp_path / "bulletin.html"
        write_bulletin(
            forecast, found, record, path, now=now, members=10 if members else None, rain=rain, absent=["<lost>"]
        )
        return path

    return morning


@pytest.mark.parametrize(("step_hours", "chunked"), [(1, False), (6, True), (24, False)])
def test_gauges_come_in_order_of_their_chance_with_their_figures(morning, read_page, step_hours, chunked):
    page = read_page(morning(step_hours, chunked=chunked))
    assert page.rows[1:6] == [
        ["rising", "70%", "27.5", "5 h old"],
        [ODD_NAME, "30%", "11", "5 h old"],
        ["calm", "under 10%", "5.5", "5 h old"],
        ["unwatched", "–", "11", "5 h old"],
        ["failed", "–", "–", "no forecast"],
    ]
    day = "Mon 13 Jan" + " 00:00" * (step_hours < 24)
    assert page.rows[7:9] == [
        ["alert", "15 m³ s⁻¹", "70%", day],
        ["<flood>", "40 m³ s⁻¹", "20%", day.replace("Mon 13", "Sun 12")],
    ]
    assert "Peak 27.5 m³ s⁻¹ about Sun 12 Jan" in page.words and "(90% range 5 to 50)" in page.words
    assert "2 of 3 gauges have a chance" in page.words and "synthetic" in page.text.split("</title>")[0]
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
    assert [row[:2] for row in page.rows[1:4:2]] == [["rising", "39%"], ["calm", "under 10%"]]
    assert "Peak" not in page.words and "in any one step" in page.words


def test_old_data_is_flagged(morning, read_page):
    assert "No reading for" not in read_page(morning(hours_later=23)).words
    page = read_page(morning(hours_later=96))
    assert "No reading for 24 hours (4)" in page.words and '<span class="poor">4 days old' in page.text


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
    found = outlook_of(forecast, issued(values, record, 240), None)
    write_bulletin(forecast, found, record, path, now=np.datetime64("2020-01-11"), members=400)
    page = read_page(path)
    assert found.peak.item() > 100 and "(90% range " in page.words
    assert ("Peak <b>" in page.text) == ('<circle class="peak"' in page.text) == rises
    assert ("no clear rise" in page.words) != rises
