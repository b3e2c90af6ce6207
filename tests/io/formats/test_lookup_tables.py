"""Tables without a time, such as warning levels and ratings."""

import numpy as np
import pandas as pd
import pytest

from hydroqr._io.formats.lookup_tables import read_lookup_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CFS = 0.3048**3


def levels(table, unit="m3/s"):
    return {table.name(column): table.numbers(column, unit).tolist() for column in table.columns}


@pytest.mark.parametrize(
    "text",
    [
        "gauge,alert,flood\n007,1.5,1500.5\nMill Ford,,20\n",
        "\ufeffStation ID;alert;flood;\r\n'007;1,5;1.500,5;\r\nMill\xa0Ford;-9999;20;\r\n;;;\r\n",
        'sep=,\nLevels, revised\n\n# A remark\n,gauge,alert,flood\n0,="007",1.5,"1,500.5"\n1,Mill Ford,NA,20\nThe end',
        "gauge\talert (l/s)\tflood [cumecs]\n007\t1500\t1500.5\nMill Ford\t-\t20\n",
        "gauge,alert,flood\n,l/s,m3/s\n007,1500,1500.5\ngauge,alert,flood\nMill Ford,,20\n",
        "gauge,alert,flood,units\n007,1500 l/s,1500.5,m3/s\nMill Ford,,20000,l/s\n",
        "gauge,alert,flood\n,-,-\n007,\uff11.5,1500.5\nMill Ford,,20\nTotal,1.5,1520.5\n",
        "Unit: l/s\ngauge,alert,flood\n007,1500,1500500\nMill Ford,,20000\n",
    ],
)
def test_forms_of_one_table(text, write):
    table = read_lookup_table(write(text))
    assert table.gauges == ["007", "Mill Ford"]
    found = levels(table)
    assert list(found) == ["alert", "flood"]
    np.testing.assert_allclose(list(found.values()), [[1.5, np.nan], [1500.5, 20]])


def test_a_rating_in_a_workbook_a_frame_and_bare_columns(tmp_path, write):
    frame = pd.DataFrame({"Gage height (ft)": [1.125, 2.0], "Q [cfs]": [10.0, 1250.0]})
    frame.to_excel(tmp_path / "rating.xlsx", index=False, startrow=2)
    for source in (frame, tmp_path / "rating.xlsx"):
        table = read_lookup_table(source)
        assert [(table.kind(c), table.unit(c)) for c in table.columns] == [("stage", "ft"), ("discharge", "ft3 s-1")]
        np.testing.assert_allclose(table.numbers(table.columns[0], "m"), [0.3429, 0.6096])
        np.testing.assert_allclose(table.numbers(table.columns[1], "m3/s"), [10 * CFS, 1250 * CFS])
    assert levels(read_lookup_table(write("Rating\n0.5 1\n1.5 9\n"))) == {"column_1": [0.5, 1.5], "column_2": [1, 9]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gauge,alert\nmill,1,5\n", "line 2 has 3 cells"),
        ('gauge,alert\nmill,"1,500"\n', "thousands.*Write it as 1500 or as 1,5000"),
        ("gauge,alert\nweir,3\nmill,high\n", "line 3: 'high' in 'alert' is not a number"),
        ("gauge,alert\nweir,3\nmill,15 K\n", "'15 K' in 'alert' is not a number"),
        ("gauge,alert (m)\nmill,3\n", "line 2.*measure different things"),
        ("gauge,alert (Mm3/d)\nmill,3\n", "Mm3"),
        ("gauge,alert (cfs),units\nmill,3,l/s\n", "Keep one unit"),
        ("gauge,alert\n", "is not a table"),
    ],
)
def test_what_could_be_misread_is_refused(text, cause, write):
    with pytest.raises(ValueError, match=cause):
        levels(read_lookup_table(write(text)))


def test_a_bracket_that_may_be_a_unit(write):
    with pytest.warns(UserWarning, match="'cusex'.*not a unit"):
        assert levels(read_lookup_table(write("gauge,alert (cusex)\nmill,3\n"))) == {"alert (cusex)": [3]}
