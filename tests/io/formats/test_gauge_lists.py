"""Lists of gauges beside their records, and the temperature of a day. All are synthetic."""

import numpy as np
import pytest

import hydroqr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "tables",
    [
        {
            "topo.txt": "gauge_id;gauge_lat;gauge_lon;area_gages2;area_geospa_fabric\n"
            "02;1;2;3;4\n1000001;45.5;-70.25;12.5;13",
            "name.txt": "gauge_id;huc_02;gauge_name\n01000001;01;Mill, at Ford\n",
        },
        {"a.csv": 'gauge_id,area,country,gauge_lat,gauge_lon,gauge_name\n01000001,12.5,US,45.5,-70.25,"Mill, at Ford"'},
        {
            "sites.csv": "Site No,Site Name,Latitude,Longitude,Start Date,Catchment area (ha)\n"
            '01000001,"Mill, at Ford",45.5,-70.25,1950-03-01,1250\n01000002,Weir,4,5,1987-05-04,7\n'
        },
    ],
    ids=["CAMELS-US", "Caravan", "an agency's"],
)
def test_a_list_gives_the_coordinates(tables, sample_of, write, holds):
    sample = sample_of("camels_us_flow")
    paths = [write(text, name) for name, text in ({"flow.txt": sample.text} | tables).items()]
    curves = holds(hydroqr.open_gauges(paths), sample.holds["discharge"][1])
    assert [curves[name].item() for name in ("latitude", "longitude", "name")] == [45.5, -70.25, "Mill, at Ford"]
    depth = hydroqr.open_gauges(paths, to_units="mm/d")["discharge"]
    np.testing.assert_allclose(depth, curves["discharge"] * 0.3048**3 * 86.4 / 12.5)
    with pytest.raises(ValueError, match="is a list of gauges"):
        hydroqr.open_gauges(paths[1])


def test_lists_that_add_nothing(sample_of, write):
    flow = write(sample_of("camels_us_flow").text, "flow.txt")
    with pytest.warns(UserWarning, match="lists the gauges 'x'"):
        hydroqr.open_gauges([flow, write("gauge_id,area\nx,3\n")])
    with pytest.warns(UserWarning, match="passed over"):
        hydroqr.open_gauges([flow, write("gauge_id;q_mean;baseflow_index\n01000001;3.5;0.4\n")])


def test_one_reading_of_each_gauge_is_no_list(write):
    paths = [
        write(f"station,lat,time,flow\na,5,2021-01-30 0{h}:00,{h}\nb,6,2021-01-30 0{h}:00,7\n", f"{h}.csv")
        for h in (1, 2)
    ]
    assert hydroqr.open_gauges(paths)["flow"].sum("hour").values.tolist() == [[3], [14]]


@pytest.mark.parametrize("header", ["tmax(C),tmin(C)", "temperature_2m_max (°C),temperature_2m_min (°C)"])
def test_temperature_from_the_extremes(header, write):
    rows = ["2021-01-30,5,10,-4", "2021-01-31,6,12,-9999", "2021-02-01,7,3,2"]
    path = write([f"date,flow,{header}", *rows])
    curves = hydroqr.open_gauges(path, variables=["flow", "temperature"])
    np.testing.assert_array_equal(curves["temperature"].values.ravel(), [3, np.nan, 2.5])
    measured = write([f"date,flow,{header},tmean", *(f"{row},1" for row in rows)])
    assert "temperature" not in hydroqr.open_gauges(measured, missing=-9999)
