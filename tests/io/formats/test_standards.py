"""SHEF and WaterML, by their specifications. Every station and value is invented."""

import numpy as np
import pandas as pd
import pytest

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def by_hour(write, values_of):
    def by_hour(text, name=None):
        found = values_of(hydroqr.open_gauges(write(text)), name)
        return found.round(6).rename(lambda time: time.hour).to_dict()

    return by_hour


def test_shef_rain_since_seven(by_hour):
    text = [".E FORD1 20220504 ES DH05/PPP/DIH1/0.5/0.6/0.6/0.7/0.9"]
    assert by_hour(text) == {5: 0.1, 6: 0, 7: 0.7, 8: 0.2}


def test_shef_durations(by_hour):
    assert by_hour([".A FORD1 20220504 Z DH03/DVH2/PPV 0.4/DH04/DVH1/PPV 0.1"]) == {1: 0.2, 2: 0.2, 3: 0.1}
    assert by_hour([".A FORD1 20220504 Z DH03/PPH 0.4/DH04/PPH 0.0/DH07/PPH 0.1"]) == {2: 0.4, 3: 0, 6: 0.1}
    with pytest.warns(UserWarning, match="durations overlap"):
        assert by_hour([".E FORD1 20220504 Z DH02/PPB/DIH1/0.2/0.3/0.4/0.5/0.6"]) == {0: 0.2, 2: 0.4, 4: 0.6}


def test_shef_values_that_are_no_series(by_hour):
    with pytest.warns(UserWarning, match="'PPMRZZ', 'TBIRZZ'.*left out"):
        assert by_hour([".A FORD1 20220504 Z DH01/HG 4/TB 2.041/TB 8.045/PPM 3.1/DH02/HG 5"]) == {1: 4, 2: 5}


def test_shef_overrides_hold_for_what_follows(by_hour):
    text = [".B OFF 20220504 Z DH06/HG/DRH-1/HG/TA", "FORD1 4.0/DQE/3.0/DH09/50", "FORD1 DH08/6.0/5.0/51", ".END"]
    assert by_hour(text, "stage") == {5: 3, 6: 4, 7: 5, 8: 6}
    assert by_hour(text, "air_temperature") == {7: 51, 8: 50}


def test_shef_forecasts_beside_readings(write):
    text = [
        ".E FORD1 20211231 Z DH01/PPH/DIH1/0.1/0.2",
        ".E FORD1 20220101 Z DH00/DC12311800/PPQFZ/DIH6/0.5/0.6",
        ".E FORD1 20220101 Z DH00/DC12311800/HGIFZZ9/DIH6/9.0/9.5",
        ".E FORD1 20220101 Z DH00/DC12311800/HGIFZ/DIH6/4.0/4.5",
    ]
    ds = hydroqr.open_gauges(write(text)).squeeze()
    assert ds["issue_time"] == pd.Timestamp("2021-12-31 18:00")
    assert ds["rain_forecast"].sel(lead=["0h", "6h"]).values.tolist() == [0.5, 0.6]
    assert [ds[name].sel(lead="6h") for name in ("stage", "stage_probability_9")] == [4, 9]


def waterml2(points, about=""):
    rows = (
        f"<point><TVP><time>2022-05-04T{hour:02}:00:00+10:00</time><value>{value}</value>"
        f"<metadata><M><uom code='mm'/>{own}</M></metadata></TVP></point>"
        for hour, value, own in points
    )
    return (
        "<OM_Observation><observedProperty title='Rainfall'/><featureOfInterest title='ford'/><MeasurementTimeseries>"
        f"<metadata><M>{about}</M></metadata>{''.join(rows)}</MeasurementTimeseries></OM_Observation>"
    )


def test_waterml2_points_with_their_own_interpolation_and_duration(by_hour):
    before = "<interpolationType title='Preceding total'/><aggregationDuration>PT{}H</aggregationDuration>".format
    after = "<interpolationType href='http://example.org/TotalSucc'/><aggregationDuration>PT1H</aggregationDuration>"
    points = [(1, 1, before(1)), (3, 4, before(2)), (3, 7, after), (4, 0, after)]
    assert by_hour(waterml2(points)) == {0: 1, 1: 2, 2: 2, 3: 7, 4: 0}


@pytest.mark.parametrize("anchor", ["09:00:00", "2020-01-01T23:00:00Z"])
def test_waterml2_totals_since_an_anchor(anchor, by_hour):
    about = f"<cumulative>true</cumulative><accumulationAnchorTime>{anchor}</accumulationAnchorTime>"
    about += "<accumulationIntervalLength>P1D</accumulationIntervalLength>"
    points = [(7, 1, ""), (8, 2, ""), (9, 2, ""), (10, 5, ""), (11, 6, "")]
    assert by_hour(waterml2(points, about)) == {7: 1, 8: 0, 9: 5, 10: 1}


def test_waterml1_cumulative_rain_in_a_numbered_unit(write, values_of):
    rows = (
        f'<value dateTime="2022-05-04T0{i}:00:00" dateTimeUTC="2022-05-04T0{i + 5}:00:00">{v}</value>'
        for i, v in enumerate([7, 8, 8, 11])
    )
    text = (
        "<timeSeriesResponse><timeSeries><sourceInfo><siteCode>F</siteCode></sourceInfo><variable><variableName>"
        "Precipitation</variableName><dataType>Cumulative</dataType><unit><unitAbbreviation>mm</unitAbbreviation>"
        f"<unitCode>54</unitCode></unit></variable><values>{''.join(rows)}</values></timeSeries></timeSeriesResponse>"
    )
    curves = hydroqr.open_gauges(write(text))
    assert (curves["rain"].units, curves.clock) == ("mm", "UTC")
    np.testing.assert_array_equal(curves["rain"][0, 0, 5:8], [1, 0, 3])
