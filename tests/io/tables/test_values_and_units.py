import subprocess
import sys

import dask.array
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hydroqr
from hydroqr._units.conversion import cf_spelling, conversion, magnitude_in, ratio, strip_quantity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CFS = 0.3048**3
IN_CUMECS = {
    **dict.fromkeys(["m3 s-1", "m3/s", "m³/s", "m**3 s**-1", "m^3/sec", "m3.s-1", "m³·s⁻¹", "M3/S", "m3s-1"], 1),
    **dict.fromkeys(["cumec", "Cumecs", "cms", "CMS", "cubic metres per second", "meter ** 3 / second"], 1),
    **dict.fromkeys(["cfs", "CFS", "ft3/s", "ft^3/s", "Cubic Feet per Second", "cu ft/s"], CFS),
    **dict.fromkeys(["l/s", "L/S", "L s-1", "litres per second"], 1e-3),
    **dict.fromkeys(["ML/d", "Ml/d", "ML/DAY", "megalitres/day"], 1000 / 86400),
    "kcfs": 1000 * CFS,
    "gpm": 231 * 0.0254**3 / 60,
    "m3/h": 1 / 3600,
}


@pytest.mark.parametrize(("unit", "factor"), IN_CUMECS.items())
def test_spellings_of_flow(unit, factor):
    assert conversion(unit, "m3/second") == pytest.approx((factor, 0))


@given(st.sampled_from(list(IN_CUMECS)), st.sampled_from(list(IN_CUMECS)))
def test_conversions_agree_with_each_other_and_with_their_cf_spelling(source, target):
    assert conversion(cf_spelling(source), target)[0] == pytest.approx(IN_CUMECS[source] / IN_CUMECS[target])


def test_other_units():
    assert conversion("MM/HR", "mm/15min") == pytest.approx((0.25, 0))
    assert conversion("°F", "degC") == pytest.approx((5 / 9, -160 / 9))
    assert conversion("l/(s km2)", "mm/h") == pytest.approx((0.0036, 0))
    assert conversion("blorps", "blorps") == (1, 0)
    assert [cf_spelling(unit) for unit in ("cfs", "m AOD", "sq mi")] == ["ft3 s-1", "m", "mi2"]


@pytest.mark.parametrize("unit", ["m", "blorps", "ml/d", "Mm3/d", "m3/"])
def test_conversions_that_are_refused(unit):
    with pytest.raises(ValueError, match=f"'{unit}' to 'cfs'.*units attribute"):
        conversion(unit, "cfs")


def test_units_of_coefficients():
    assert ratio("m3 s-1", "cumecs", "h") == "h-1"
    assert ratio("cfs", "mm/h", "h") == "ft3 s-1 mm-1"
    assert ratio("m", "m") == "1"
    assert ratio("$", "h") == "($) h-1"
    assert ratio(None, "h") is None


def test_amounts():
    assert magnitude_in("500 cfs", "m3 s-1") == pytest.approx(500 * CFS)
    assert magnitude_in(pint.Quantity(2, "m**3/s"), "l/s") == pytest.approx(2000)
    assert magnitude_in(3, None) == magnitude_in("3", "m") == 3
    with pytest.raises(ValueError, match="states no unit"):
        magnitude_in("3 m", None)
    with pytest.raises(ValueError, match="Cannot read"):
        magnitude_in("1,500 cfs", "cfs")


@pytest.mark.parametrize("wrap", [np.asarray, dask.array.from_array])
def test_quantified_arrays(wrap, flow, holds):
    quantified = xr.DataArray(pint.Quantity(wrap(flow.to_numpy()), "ft**3/s"), {"time": flow.index}, name="flow")
    assert type(strip_quantity(quantified).data) is type(wrap(flow.to_numpy()))
    holds(hydroqr.to_curves(quantified, to_units="m3/s"), flow * CFS)


def test_everyday_units_need_no_registry():
    code = "from hydroqr._units import conversion as u; u.ratio('cfs', 'cfs', 'h'); u.cf_spelling('cumec'); "
    subprocess.run([sys.executable, "-c", code + "assert u._registry.cache_info().currsize == 0"], check=True)


@pytest.mark.parametrize("code", [-999, -9999, -999999, -999.9, -99, 99999, 1e20, np.inf])
def test_undeclared_codes_become_missing(code, flow, holds):
    coded = (flow / 100).rename("flow")
    coded.iloc[[0, 30, 31, 71]] = code
    with pytest.warns(UserWarning, match="4 of the values of 'flow'.*missing="):
        holds(hydroqr.to_curves(coded), coded[coded != code])


def test_codes_go_before_averaging_and_conversion(values_of):
    flow = pd.Series([2, -999, 4, 6, 1, 1, 1, 1.0], pd.date_range("2021-01-01", periods=8, freq="15min"), name="Q")
    with pytest.warns(UserWarning, match="-999"):
        assert values_of(hydroqr.to_curves(flow, units="m3/s", to_units="l/s")).tolist() == pytest.approx([4000, 1000])


def test_a_tidal_river_keeps_its_own_minus_999_and_loses_the_code(holds):
    times = pd.date_range("2021-01-01", periods=400, freq="15min")
    tide = pd.Series(np.round(20000 * np.sin(np.arange(400) / 7.9)), times, name="flow")
    tide.iloc[25] = -999
    holds(hydroqr.to_curves(tide, step="15min"), tide)
    coded = tide.copy()
    coded.iloc[[60, 200, 201, 202, 203]] = -999
    with pytest.warns(UserWarning, match="5 of the values"):
        holds(hydroqr.to_curves(coded, step="15min"), tide[coded == tide])


def test_a_river_may_flow_at_999(flow, holds):
    flow.iloc[13:16] = 999
    holds(hydroqr.to_curves(flow), flow)


def test_stated_codes_replace_the_usual_ones(flow, holds):
    flow.iloc[[3, 4]] = -1, -999
    holds(hydroqr.to_curves(flow, missing=-1), flow[flow != -1])
    holds(hydroqr.to_curves(flow, missing=[]), flow)


def test_rain_is_never_negative(flow):
    with pytest.warns(UserWarning, match="'-1'"):
        assert hydroqr.to_curves((flow % 5 + 1).mask(flow > 1000, -1).rename("rain"))["rain"].min() == 1


def test_depth_rates_and_discharge(flow, holds):
    depth = flow.rename("runoff (mm/h)")
    with pytest.raises(ValueError, match=r"needs the catchment area.*area="):
        hydroqr.to_curves(depth, to_units="m3/s")
    curves = holds(hydroqr.to_curves(depth, to_units="m3/s", area="1060 ha"), flow * 10.6 / 3.6)
    holds(hydroqr.to_curves(curves, to_units="mm/h"), flow)
    mixed = pd.DataFrame({"Mill flow (m3/s)": flow, "Ford flow (mm/d)": flow})
    holds(hydroqr.to_curves(mixed, area={"Ford": 8.64}), flow / 10, gauge="Ford")


def test_depths_per_step_and_rates(holds):
    depth = pd.Series(0.5, pd.date_range("2021-01-01", periods=96, freq="15min"))
    rate = depth.resample("3h").mean() * 4
    curves = holds(hydroqr.to_curves(depth.rename("rain_mm"), step="3h", to_units="mm/h"), rate)
    assert curves["rain_mm"].cell_methods == "time: mean"
    assert holds(hydroqr.to_curves(curves, to_units="mm"), 3 * rate)["rain_mm"].cell_methods == "time: sum"
    holds(hydroqr.to_curves(depth.rename("Q [mm]"), step="3h", to_units="m3/s", area=3.6), rate)


def test_a_stage_is_no_flow(flow):
    with pytest.raises(ValueError, match="different things"):
        hydroqr.to_curves(flow.rename("level (m)"), to_units="cfs", area=3)


def test_a_stated_unit_that_differs_from_the_sources_only_in_its_zero_is_refused():
    readings = pd.Series(10.0, pd.date_range("2024-03-13", periods=48, freq="h"), name="temperature (degC)")
    with pytest.raises(ValueError, match="in 'degC', but units= says 'K'"):
        hydroqr.to_curves(readings, units="K")


@pytest.mark.parametrize("code", [-77, "-77", "-7.7E+01"])
def test_a_code_for_no_data_that_is_given_as_text_is_also_a_number(code):
    flow = pd.Series([1.0, -77.0, 3.0], pd.date_range("2024-03-13", periods=3, freq="h"), name="flow")
    for source in (flow, flow.rename_axis("time").to_xarray()):
        np.testing.assert_array_equal(hydroqr.to_curves(source, missing=code)["flow"][0, 0, :3], [1, np.nan, 3])
