import re
from pathlib import Path

import pytest

import hydroqr
from hydroqr._basin.demo import BASIN_FILE
from hydroqr._basin.file import schema
from hydroqr._basin.file.plan import BasinPlan

ROOT = Path(__file__).parents[2]
GOOD = """\
horizon: 2
sources:
  river:
    files: river.csv
defaults:
  discharge: river
gauges:
  007:
    name: Mill
  010:
    upstream: 007
"""


def plan_of(text):
    Path("basin.yaml").write_text(text, encoding="utf-8")
    return BasinPlan.read(Path("basin.yaml"))


def test_ids_stay_text_and_take_the_defaults():
    plan = plan_of(GOOD.replace("name: Mill", "upstream: none\n    discharge: none\n    stage: river"))
    assert plan.top_down == ["007", "010"]
    assert [own.response for own in plan.gauges.values()] == ["stage", "discharge"]


def test_a_release_reaches_every_gauge_below_and_none_above():
    text = GOOD + "    known_ahead: {release: river}\n  sea: {upstream: 010}\n"
    assert plan_of(text).known_ahead == {"007": {}, "010": {"release": "010"}, "sea": {"release": "010"}}


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("horizon: 2", "horizon: 20", 1, "less than or equal to 15"),
        ("horizon: 2", "horizon: 2 days", 1, "a whole number"),
        ("horizon: 2", "horizn: 2", 1, "Did you mean 'horizon'?"),
        ("horizon: 2", "max_age: 6", 1, "with its unit"),
        ("horizon: 2", "step: 7h", 1, "divide a day"),
        ("horizon: 2", "clock: Mars", 1, "Europe/Berlin"),
        ("horizon: 2", "quantiles: 0.5", 1, "two or more"),
        ("horizon: 2", "products: [bulletin.pdf]", 1, "'bulletin.html'"),
        ("horizon: 2", "name: !!python/object/apply:os.getcwd []", 1, "runs no code"),
        ("files: river.csv", "files: *.csv", 4, "put quotes"),
        ("    files: river.csv", "\tfiles: river.csv", 4, "Indent with spaces"),
        ("files: river.csv", "files: a.csv\n    url: https://example.org", 3, "exactly one"),
        ("files: river.csv", "url: https://example.org/{station}", 4, "{id}"),
        ("files: river.csv", "url: file:///river.csv", 4, "use files"),
        ("files: river.csv", "url: https://example.org/{id}", 2, "step: 1h"),
        ("files: river.csv", "files: a.csv\n    read:\n      timzone: UTC", 6, "Did you mean 'timezone'?"),
        ("files: river.csv", "files: a.csv\n    read: {step: 1h}", 5, "top level"),
        ("files: river.csv", "files: a.csv\n    read: {repeats: newest}", 5, "'last'"),
        ("files: river.csv", "files: a.csv\n    rain_gauges: {a: 45}", 5, "latitude and longitude"),
        ("files: river.csv", "grid: a.nc", 6, "an outline"),
        ("discharge: river", "discharge: rivr", 6, "Did you mean 'river'?"),
        ("name: Mill", "upstream: 010", 9, "circle"),
        ("name: Mill", "latitude: 45,2", 9, "decimal point"),
        ("name: Mill", "latitude: 45.2", 9, "both"),
        ("name: Mill", "forecast: stage", 9, "stage: river"),
        ("name: Mill", "rain_forecast: river", 9, "has no rain"),
        ("name: Mill", "known_ahead: {rain: river}", 9, "a word of your own"),
        ("name: Mill", "warning_levels: 5 m", 9, "keys of its own"),
        ("name: Mill", "warning_levels:\n      alert: 2,5 m", 10, "decimal point"),
        ("name: Mill", "warning_levels: {alert: 2,5 m}", 9, "decimal point"),
        ("upstream: 007", "upstream: 7", 11, "'007'"),
        ("  010:", "  007:", 10, "already given on line 8"),
    ],
)
def test_an_error_names_its_line_and_its_remedy(old, new, line, words):
    with pytest.raises(ValueError, match=rf"^basin.yaml, line {line}: .*{re.escape(words)}"):
        plan_of(GOOD.replace(old, new))


@pytest.mark.parametrize("content", [b"", b"- a\n", b"\x89HDF\r\n\x1a\n\x00", b"a: &a [*a]", b"[" * 5000])
def test_what_is_no_basin_file_is_refused(content):
    Path("basin.yaml").write_bytes(content)
    with pytest.raises(ValueError, match=r"^basin\.yaml"):
        hydroqr.open_basin("basin.yaml")


def test_a_file_saved_on_windows_is_read():
    Path("basin.yaml").write_bytes(GOOD.replace("Mill", "Mühle").replace("\n", "\r\n").encode("utf-8-sig"))
    assert BasinPlan.read(Path("basin.yaml")).gauges["007"].name == "Mühle"


def test_the_manual_names_every_key_and_its_example_is_valid():
    pages = [(ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("basin.md", "feeds.md")]
    keys = {key for kind in (schema.BasinEntry, schema.SourceEntry, schema.GaugeEntry) for key in kind.model_fields}
    assert keys <= set(re.findall(r"`(\w+)`", "".join(pages)))
    assert plan_of(re.search(r"```yaml\n(.*?)```", pages[0], re.DOTALL)[1]).gauges["01435"].response == "stage"


def test_the_readme_shows_the_file_that_the_demo_runs():
    assert BASIN_FILE in (ROOT / "README.md").read_text(encoding="utf-8")
