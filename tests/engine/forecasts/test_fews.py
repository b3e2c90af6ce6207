import os
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from hydroqr._core.remarks import Flag, Remark
from hydroqr._engine.warning.cautions import with_remark

GAUGES = ["007", "<Æ & 'b'>", "failed"]
PI = "{http://www.wldelft.nl/fews/PI}"


@pytest.fixture(params=[1, 24], ids=["hourly", "daily"])
def case(request, issued, record_of):
    """Three steps from 06:00 or midnight on 3 January, ten hours ahead of UTC."""
    step = request.param
    record = record_of(np.ones((3, 96)), step, clock="UTC+10:00", gauges=GAUGES)
    values = np.random.default_rng(0).gamma(2, size=(3, 4, 3))
    values[2] = values[0, :, 1] = np.nan
    origin = 54 // step
    start = np.datetime64("2020-01-01T00:00:00") + np.timedelta64(origin * step, "h")
    forecast = issued(values[:, :2], record, origin, [0.025, 0.5])
    return forecast, issued(values, record, origin), values, start + np.arange(4) * np.timedelta64(step, "h")


def test_pi_xml_holds_each_series_under_the_ends_of_its_steps(case, tmp_path):
    forecast, ensemble, values, edges = case
    forecast.chunk(gauge=1).pflqr.to_fews(tmp_path / "out.xml", ensemble.chunk(gauge=2))
    root = ElementTree.parse(tmp_path / "out.xml").getroot()
    assert root.findtext(f"{PI}timeZone") == "10.0"
    found = {}
    for header, *events in root.iter(f"{PI}series"):
        fields = {field.tag.removeprefix(PI): field for field in header}
        which = ["qualifierId"] if "qualifierId" in fields else ["ensembleId", "ensembleMemberIndex"]
        times = ["timeStep", "startDate", "endDate", "forecastDate"]
        assert list(fields) == [
            "type",
            "locationId",
            "parameterId",
            *which,
            *times,
            "missVal",
            "units",
            "fileDescription",
        ]
        stamps = [f"{one.get('date')}T{one.get('time')}" for one in (fields["forecastDate"], *events)]
        assert stamps == list(map(str, edges))
        assert int(fields["timeStep"].get("multiplier")) == (edges[1] - edges[0]).astype(int)
        found[fields["locationId"].text, fields[which[-1]].text] = [float(event.get("value")) for event in events]
    assert len(found) == 2 * (2 + 4)
    assert_allclose(found["007", "q0.025"], values[0, 0], rtol=1e-6)
    assert_allclose(found[GAUGES[1], "3"], values[1, 3], rtol=1e-6)


def test_netcdf_is_a_cf_time_series_in_utc(case, tmp_path):
    forecast, ensemble, values, edges = case
    forecast.assign_coords(lat=("gauge", [1, 2, 3])).pflqr.to_fews(tmp_path / "out.nc", ensemble)
    saved = xr.load_dataset(tmp_path / "out.nc").dropna("time", how="all", subset=["discharge"])
    edges = edges - np.timedelta64(10, "h")
    assert_array_equal(np.r_[saved.analysis_time, saved.time], edges)
    assert_array_equal(saved.time_bnds, np.c_[edges[:-1], edges[1:]])
    assert [name.decode() for name in saved.station_id.values] == GAUGES and saved.lat.values.tolist() == [1, 2, 3]
    assert saved.discharge.dims == ("time", "realization", "stations") and saved.discharge.units == "m3 s-1"
    assert_allclose(saved.discharge.T, values, rtol=1e-6)
    assert_allclose(saved.discharge_q0_5.T, values[:, 1], rtol=1e-6)


def test_one_gauge_of_an_ensemble_alone(case, tmp_path):
    case[1].isel(gauge=1).pflqr.to_fews(tmp_path / "out.nc")
    assert_allclose(xr.load_dataset(tmp_path / "out.nc").discharge.dropna("time").T, case[2][[1]], rtol=1e-6)


def test_what_cannot_be_written_is_refused_and_spoils_nothing(case, tmp_path):
    forecast, ensemble, *_ = case
    (tmp_path / "out.xml").write_text("earlier")
    for words, (result, name, *more) in {
        "must end in .xml": (forecast, "out.csv"),
        "differ in their gauge": (forecast, "out.xml", ensemble.isel(gauge=[1, 0, 2])),
        "forecast first": (ensemble, "out.xml", forecast),
        "one issue": (xr.concat([ensemble] * 2, "issue"), "out.xml"),
        "gauge's id": (forecast.isel(gauge=0, drop=True), "out.xml"),
        "control character": (forecast.assign_coords(gauge=["a", "b\x07", "c"]), "out.xml"),
        "timezone=": (forecast.assign_attrs(clock="not stated"), "out.nc"),
    }.items():
        with pytest.raises(ValueError, match=words):
            result.pflqr.to_fews(tmp_path / name, *more)
    assert os.listdir(tmp_path) == ["out.xml"] and (tmp_path / "out.xml").read_text() == "earlier"


def test_remarks_reach_both_files(case, tmp_path):
    text = 'beyond the record: "<twice>" & more -- much more\x07'
    forecast = with_remark(case[0], Remark(Flag.BEYOND_THE_RECORD, text), GAUGES[1:2])
    forecast = with_remark(forecast, Remark(Flag.FAILED, "no --> readings"), ["failed"])
    forecast = with_remark(forecast, Remark.of(Flag.WHAT_IF, "50 mm"), ["007"])
    statuses = ["what-if: 50 mm", text.replace("\x07", " "), "no --> readings"]
    for name in ("out.xml", "out.nc"):
        forecast.pflqr.to_fews(tmp_path / name)
    series = list(ElementTree.parse(tmp_path / "out.xml").iter(f"{PI}series"))
    assert [one[1].get("comment") for one in series[::2]] == statuses[:2]
    assert [[tag.text for tag in one.iter(f"{PI}qualifierId")] for one in series[1::2]] == [
        ["what-if", "q0.5"],
        ["q0.5"],
    ]
    assert "No forecast at failed: no " in (tmp_path / "out.xml").read_text("utf-8")
    saved = xr.load_dataset(tmp_path / "out.nc")
    assert [status.decode() for status in saved.status.values] == statuses and saved.title.startswith("What-if")
    assert saved.status_flags.values.tolist() == [Flag.WHAT_IF, Flag.BEYOND_THE_RECORD, Flag.FAILED]
