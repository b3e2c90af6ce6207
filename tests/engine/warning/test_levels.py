import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hydroqr
from hydroqr._engine.verification.return_periods import return_levels
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.standing import State
from hydroqr._io.catalog.synthetic import synthetic_basin

GAUGES = ["Mill Bridge", "007", "bare"]
EXPECTED = [[1.5, 2000], [3, np.nan], [np.nan, np.nan]]


@pytest.fixture
def read(tmp_path, record_of):
    def read(text, encoding="utf-8", record=None):
        (tmp_path / "levels.csv").write_text(text, encoding)
        record = record_of(np.ones((3, 48)), gauges=GAUGES) if record is None else record
        return hydroqr.open_warning_levels(tmp_path / "levels.csv", record, "discharge")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "gauge,alert,flood\nMill Bridge,1.5,2000\n007,3,\n",
        "gauge,alert,flood,\nMill\N{NO-BREAK SPACE}Bridge,1.5,2000,\n'007,3,-9999,\n",
        "gauge,alert (L/s),flood [m³/s]\nMill Bridge,1500,2000\n007,3000,n/a\n",
        "alert;Gauge;flood;Units\n1500;Mill Bridge;2000 m3/s;L/s\n\n3;007\n",
        'Warning levels\n\ngauge;alert;flood\nMill Bridge;1,5;2.000,0\n="007";3,0;-\n',
        "gauge,name,latitude,area (km2),alert,flood,notes\nMill Bridge,Mill,45,300,1.5,2000,2019\n007,W,46,20,3,,\n",
        "gauge,level,value,units\nMill Bridge,alert,1.5,m3/s\nMill Bridge,flood,2000,m3/s\n007,alert,3000,L/s\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_table_gives_the_same_levels_however_it_was_saved(read, text, encoding):
    levels = read(text, encoding)
    assert levels.warning_level.values.tolist() == ["alert", "flood"]
    assert_allclose(levels, EXPECTED)


def test_a_frame_and_a_mapping_give_the_same_levels(record_of):
    record = record_of(np.ones((3, 48)), gauges=GAUGES)
    frame = pd.DataFrame({"gauge": GAUGES[:2], "alert": [1.5, 3], "flood": [2000, np.nan]})
    mapping = {"Mill Bridge": {"alert": "1500 L/s", "flood": 2e3}, "007": {"alert": "3", "flood": None}}
    for source in (frame, mapping):
        assert_allclose(hydroqr.open_warning_levels(source, record, "discharge"), EXPECTED)
    for wrong in ("1,5", "1 500", "high", np.inf, True):
        with pytest.raises(ValueError, match="'alert' of '007'"):
            hydroqr.open_warning_levels({"007": {"alert": wrong}}, record, "discharge")


@pytest.mark.parametrize("code", ["9999", "99999.9", "0", "-1"])
def test_a_code_is_no_level(read, code):
    with pytest.warns(UserWarning, match="taken to mean no level"):
        assert_allclose(read(f"gauge,alert,flood\nMill Bridge,1.5,2000\n007,3,{code}\n"), EXPECTED)


def test_a_stage_below_the_datum_is_a_level(record_of):
    record = record_of(np.full((1, 48), -2.0), units="m").rename(discharge="stage")
    assert hydroqr.open_warning_levels({"g0": {"alert": -1}}, record, "stage").item() == -1


def test_a_gauge_that_the_data_lacks_is_named(read):
    with pytest.warns(UserWarning, match="not in the data: 'lost'"):
        read("gauge,alert\n007,1\nlost,2\n")


def test_a_level_may_be_a_return_period_and_one_that_is_not_known_bars_the_all_clear(read, record_of, issued, tmp_path):
    flows = np.random.default_rng(0).gamma(2, size=(3, 3700))
    flows[2, :3000] = np.nan
    record = record_of(flows, 24, gauges=GAUGES)
    with pytest.warns(UserWarning, match="not known at 'bare'"):
        levels = read("gauge,alert,flood\nMill Bridge,HQ2,10-year\n007,30,\nbare,2 years,900\n", record=record)
    assert_allclose(levels[0], [return_levels(record.discharge[0], years) for years in (2, 10)])
    assert_allclose(levels[1:], [[30, np.nan], [np.nan, 900]])
    forecast = issued(np.ones((3, 2, 1)), record, 3700, [0.05, 0.95])
    hydroqr.write_bulletin(tmp_path / "page.html", forecast, record, warning_levels=levels)
    assert "the level alert is not known" in (tmp_path / "page.html").read_text("utf-8")


def test_levels_of_flow_go_through_the_rating_and_a_gauge_without_one_costs_the_others_nothing(tmp_path):
    ds = synthetic_basin(n_gauges=2, n_days=400).coarsen(hour=24).mean().assign_coords(hour=[0.0])
    ds = ds.assign(stage=np.sqrt(ds.discharge).drop_attrs(deep=False).assign_attrs(units="m"))[["stage"]]
    ds["gauge"] = ["rated", "tidal"]
    stages = np.linspace(0.1, 40, 400)
    rating = {"rated": pd.DataFrame({"stage (m)": stages, "flow (m3/s)": stages**2})}
    model = ds.pflqr.fit("stage", rating=rating, quantiles=[0.05, 0.5, 0.95])
    forecast = model.pflqr.forecast(ds)
    table = {"rated": {"alert": "0.5 m", "flood": "900000 L/s"}, "tidal": {"alert": "3000 cm", "flood": "2000 m3/s"}}
    with pytest.warns(UserWarning, match="no rating holds at 'tidal'"):
        levels = hydroqr.open_warning_levels(table, ds, forecast)
    assert_allclose(levels, [[0.5, 30], [30, np.nan]], rtol=0.01)
    hydroqr.write_bulletin(tmp_path / "page.html", forecast, ds, warning_levels=levels, model=model)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "the level flood is not known" in page and "above alert" in page and "Why:" in page


def test_a_selection_of_the_levels_gives_the_same_outlook(record_of, issued):
    record = record_of(np.ones((2, 48)), gauges=[1001, 1002])
    forecast = issued(np.arange(4.0).reshape(2, 2, 1), record, 48, [0.1, 0.9])
    levels = hydroqr.open_warning_levels({1002: {"alert": 2.5, "flood": 9}}, record, forecast)
    one = {"gauge": 1002}
    for result, given in ((forecast, levels), (forecast.sel(one), levels.sel(gauge="1002", warning_level="alert"))):
        assert hydroqr.outlook(result, record, warning_levels=given).chance.sel(warning_level="alert")[-1] == 0.5
    assert Briefing(forecast, record, levels=levels).standings[1].state == State.LIKELY


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_table_is_read_or_refused_with_a_message(read):
    rng = np.random.default_rng(0)
    text = list("gauge,name,alert (cfs),flood stage,units\nMill Bridge,Mill,1.5,2000 cfs,\n007,Weir,3,20,cfs\n")
    refused = 0
    for _ in range(150):
        damaged = text.copy()
        for place in rng.integers(len(text), size=3):
            damaged[place] = rng.choice(["", ",", ";", "\n", '"', "-", "9", "Q", "e", " y", "(", "#"])
        try:
            assert not np.isinf(read("".join(damaged))).any()
        except ValueError as error:
            refused += 1
            assert "levels.csv" in str(error), "".join(damaged)
    assert 0 < refused < 150
