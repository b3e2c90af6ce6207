import shutil

import numpy as np
import pytest
import xarray as xr

from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._plots.pages import page as pages
from hydroqr._plots.pages import report

ODD_NAME = '"><script>$x^$</script>'


@pytest.fixture(scope="module")
def ds():
    return synthetic_basin(n_gauges=2, n_days=240).assign_coords(gauge=[ODD_NAME, "failed"])


@pytest.fixture(scope="module")
def hindcast(ds):
    hindcast = ds.pflqr.backtest("discharge", start=ds.day[120], method="persistence", refit_every=200)
    hindcast.discharge[1], hindcast.status[1] = np.nan, "too few <days>"
    return hindcast


@pytest.fixture
def written(tmp_path, read_page):
    def written(hindcast, ds, *levels):
        report.write_report([(hindcast, ds, next(iter(levels), None))], tmp_path / "report.html")
        return read_page(tmp_path / "report.html")

    return written


def foresight(record, horizon):
    """A hindcast whose three quantiles lie just about the readings."""
    values = record.discharge + xr.DataArray([-0.1, 0, 0.1], {"quantile": [0.025, 0.5, 0.975]})
    values = values.expand_dims(lead_day=np.arange(1, horizon + 1)).transpose("gauge", "quantile", ...).copy()
    hours = 24 * (values.lead_day - 1) + values.hour + 24 / values.sizes["hour"]
    return values.to_dataset(name="discharge").assign_coords(forecast_period=hours).isel(day=slice(20, None))


def test_the_page_is_whole_and_holds_the_scores(ds, hindcast, written):
    page, scores = written(hindcast, ds), hindcast.pflqr.score(ds).isel(gauge=0)
    assert page.rows[1][:3] == [ODD_NAME, str(int(scores.n_days)), "+0.00"]
    assert page.rows[1][4] == f"{float(scores.coverage):.1%}"
    assert page.rows[1][-1].startswith("level with persistence")
    assert page.rows[2][-1] == "not scored" and "too few <days>" in page.words
    assert "synthetic" in page.text.split("</title>")[0] and "foresight" not in page.words
    assert [tag for tag, _ in page.tags].count("svg") == 9
    page.assert_self_contained()


def test_the_inputs_are_named_and_perfect_foresight_is_flagged(ds, hindcast, written):
    page = written(hindcast.assign_attrs(inputs="its past; <rain>", perfect_foresight="the rain that fell"), ds)
    assert "Inputs: its past; <rain>." in page.words and "Perfect foresight: the rain that fell." in page.words


def test_the_events_are_those_of_score(ds, hindcast, written):
    high = float(ds.discharge[0].quantile(0.8))
    levels = xr.DataArray([[high, np.nan], [1, 2]], {"gauge": ds.gauge.values, "warning_level": ["<alert>", "flood"]})
    events = hindcast.isel(gauge=0).pflqr.score(ds, threshold=high, warn_at=0.25)
    (row,) = written(hindcast, ds, levels).rows[4:]
    assert row[1] == "<alert>" and events.hits > 0
    names = ["n_crossings", "n_crossings_warned", "hits", "misses", "false_alarms"]
    assert row[3:5] + row[6:9] == [str(int(events[name])) for name in names]


@pytest.mark.parametrize(
    ("forecast", "verdict"),
    [
        (lambda seen, spread: seen + 1e-3 * spread, "beats persistence and climatology; band wider than needed"),
        (lambda seen, spread: seen + spread + 1e3, "worse than persistence; band too narrow"),
    ],
)
def test_the_verdict_follows_the_scores(ds, hindcast, written, forecast, verdict):
    one = hindcast.isel(gauge=0).copy(deep=True)
    one.discharge[:] = forecast(ds.discharge.values[0, 120:], one["quantile"].values[:, None, None] - 0.5)
    assert written(one.chunk(), ds).rows[1][-1] == verdict


def test_a_calibrated_band_is_not_marked_for_the_floods_that_it_could_not_foresee(record_of, written):
    flows = np.random.default_rng(0).normal(size=(1, 3000))
    record = record_of(flows, 24)
    hindcast = foresight(record, 1)
    hindcast.discharge[:] = np.array([-1.96, 0, 1.96])[:, None, None, None]
    assert hindcast.pflqr.score(record, by="flow").coverage.sel(flow="high") < 0.8
    page = written(hindcast, record)
    assert "narrow" not in page.rows[1][-1] and '<span class="poor">' not in page.text
    # White noise has no memory, so its true quantiles beat persistence by far, and are all that climatology knows.
    assert hindcast.pflqr.score(record).skill > 0.25 and page.rows[1][-1] == "level with climatology"
    before = flows[0, 19:-1]
    assert page.rows[1][5] == f"{(np.abs(flows[0, 20:][before > np.quantile(before, 0.9)]) <= 1.96).mean():.1%}"


def test_the_verdict_names_what_is_poor_on_a_high_river_and_on_later_days(record_of, written):
    flows = np.random.default_rng(0).normal(size=(1, 200 * 24))
    record = record_of(flows)
    hindcast = foresight(record, 2)
    before = flows[0, 20 * 24 - 1 : -1 : 24]
    hindcast.discharge[0, :, 0, np.argsort(before)[-3:]] += 10
    hindcast.discharge[0, :, 1] += 20
    assert written(hindcast, record).rows[1][-1] == (
        "beats persistence and climatology; worse than climatology on a high river; "
        "worse than climatology on lead day 2; band too narrow on a high river"
    )


@pytest.mark.parametrize(("step_hours", "horizon"), [(1, 2), (6, 15), (24, 7)])
def test_floods_show_successive_forecasts_over_the_hydrograph(record_of, written, step_hours, horizon):
    points = 24 // step_hours
    days = np.arange(80 * points) / points
    record = record_of(
        [1 + sum(top * np.exp(-((days - day) ** 2)) for day, top in {8: 999, 30: 49, 50: 99}.items())], step_hours
    )
    page = written(foresight(record, horizon), record)
    assert page.words.index("Peak of 100 on 20 Feb 2020") < page.words.index("Peak of 50 on 31 Jan 2020")
    observed, first, second = (page.points(kind)[0] for kind in ("observed", "issue0", "issue1"))
    assert first[0, 0] < second[0, 0] and len(first) == min(horizon * points + 1, (observed[:, 0] >= first[0, 0]).sum())
    assert {*map(tuple, first), *map(tuple, second)} <= set(map(tuple, observed))


def test_every_gauge_has_its_own_scores_and_charts_across_batches(record_of, written, monkeypatch):
    monkeypatch.setattr(pages, "BATCH", 60)
    record = record_of(np.random.default_rng(0).normal(size=(101, 40)), 24)
    hindcast = foresight(record, 1).isel(gauge=slice(None, None, -1))
    page = written(hindcast, record)
    assert [(row[0], row[4]) for row in page.rows[1:102]] == [(name, "100.0%") for name in hindcast.gauge.values]
    assert page.words.count("The largest floods") == 101


def test_a_flood_has_one_band_and_its_axis_holds_all_of_it(record_of, written):
    record = record_of([1 + 99 * np.exp(-((np.arange(80.0) - 50) ** 2))], 24)
    hindcast = foresight(record, 7)
    hindcast.discharge[:, -1] *= 5
    first_chart = written(hindcast, record).text.split("<svg")[1]
    assert "Peak of 100" in first_chart and first_chart.count('class="area') == 1
    assert ">600</text>" in first_chart


def test_in_a_browser_an_id_stays_on_one_line(record_of, written, tmp_path):
    sync_api, chromium = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    record = record_of(np.random.default_rng(0).normal(size=(2, 60)), 24, gauges=["a", "synthetic_upper_river"])
    written(foresight(record, 1), record)
    with sync_api.sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=chromium).new_page()
        tab.goto((tmp_path / "report.html").as_uri())
        for width in (1100, 360):
            tab.set_viewport_size({"width": width, "height": 800})
            assert len({link.bounding_box()["height"] for link in tab.locator("tbody th a").all()}) == 1
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
