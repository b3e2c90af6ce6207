"""Rating tables, all synthetic."""

import numpy as np
import pandas as pd
import pytest

from hydroqr._io.formats.rating_tables import read_rating_tables

USGS = """# //UNITED STATES GEOLOGICAL SURVEY
# //WARNING Synthetic, for a test: stage, flow, and more.
# //FILE TYPE="NWIS RATING"
# //STATION AGENCY="USGS " NUMBER="00123456       " TIME_ZONE="EST" DST_FLAG=Y
# //RATING EXPANSION="logarithmic"
{offsets}
# //RATING_INDEP ROUNDING="????" PARAMETER="Gage height (ft)"
# //RATING_DEP ROUNDING="????" PARAMETER="{quantity}"
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "rating.txt").write_text(text, encoding="utf-8")
        return read_rating_tables(path)

    return read


def usgs(rows, offsets="# //RATING OFFSET1=2.000000E+00", quantity="Discharge (ft^3/s)"):
    return USGS.format(offsets=offsets, quantity=quantity) + rows.replace(" ", "\t")


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("stage (m),discharge (m3/s)\n0.5,0\n1.5,12.5\n3,80\n", ("m", "m3 s-1")),
        ("Q [ML/d];Wasserstand [cm]\n80;3\n12,5;1,5\n0;0,5\n", ("cm", "ML d-1")),
        ("h,q,q_sigma\n0.1,0,1\n0.5,0,1\n1,,\n1.4,12.5,1\n1.6,12.5,1\n3,80,1\n", (None, None)),
        ("elevation (ft)\tcfs\n0.5\t0\n1.5\t12.5\n3\t80\n", ("ft", "ft3 s-1")),
    ],
)
def test_plain_tables(read, text, units):
    (table,) = read(text)
    assert (table.stage.tolist(), table.flow.tolist()) == ([0.5, 1.5, 3], [0, 12.5, 80])
    assert (table.gauge, table.stage_units, table.flow_units) == (None, *units)


def test_one_table_for_many_gauges(read):
    tables = read("gauge,stage,flow\n007,1,2\nmill,1,5\n007,2,9\nmill,3,6\n")
    assert {table.gauge: table.flow.tolist() for table in tables} == {"007": [2, 9], "mill": [5, 6]}


def test_a_frame_may_have_the_stage_as_its_index():
    (table,) = read_rating_tables(pd.DataFrame({"stage": [1.0, 2.0], "flow": [3.0, 9.0]}).set_index("stage"))
    assert (table.stage.tolist(), table.flow.tolist()) == ([1, 2], [3, 9])


def test_an_expanded_usgs_rating_is_read_as_it_stands(read):
    (table,) = read(usgs("INDEP SHIFT DEP STOR\n16N 16N 16N 1S\n2.50 0.10 27.90 *\n2.51 0.10 29.25\n2.52 0.10 30.65\n"))
    assert (table.stage.tolist(), table.flow.tolist()) == ([2.5, 2.51, 2.52], [27.9, 29.25, 30.65])
    assert (table.gauge, table.stage_units, table.flow_units) == ("00123456", "ft", "ft3 s-1")


def test_a_base_usgs_rating_follows_its_power_laws(read):
    offsets = "# //RATING BREAKPOINT1=6.0\n# //RATING OFFSET1=2.0E+00 OFFSET2=5.0E+00"
    rows = "INDEP DEP STOR\n16N 16N 1S\n3.0000E+00 1.0000E+01 *\n6.0000E+00 1.6000E+02 *\n8.0000E+00 4.3200E+03 *\n"
    (table,) = read(usgs(rows, offsets))
    assert len(table.flow) > 20
    right = np.where(table.stage < 6, 10 * (table.stage - 2) ** 2, 160 * (table.stage - 5) ** 3)
    np.testing.assert_allclose(table.flow, right)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n2,5\n", "no column of stage.*header such as"),
        ("stage,flow old,flow new\n1,2,3\n2,5,6\n", "several columns of discharge"),
        ("stage,flow\n1,2\n2,50\n3,9\n", "line 4 gives the flow 9 at the stage 3, and another row 50 at 2"),
        ("stage,flow\n1,2\n1,3\n3,9\n", "flow rises with the stage"),
        ("stage,flow\n1,-2\n3,9\n", "line 2 has a negative"),
        ("stage,flow\n1,2\n", "at least two rows"),
        (usgs("INDEP CORR CORRINDEP\n16N 16N 16N\n1 0 1\n2 0 2\n"), "does not rate discharge"),
        (usgs("INDEP DEP STOR\n16N 16N 1S\n3 10 *\n4 20 *\n", quantity="Area (ft^2)"), "does not rate discharge"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
