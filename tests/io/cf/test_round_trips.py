"""Records and forecasts keep their instants and totals through every format, on any clock, step, packing and unit."""

from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hydroqr
from hydroqr._service import result_files

CLOCKS = st.sampled_from(["+00:00", "+10:00", "-03:30", "+05:45", "-08:00"])
STEPS = st.sampled_from(["15min", "1h", "3h", "12h", "1D"])
FLOW_UNITS = {"m3/s": 1, "cfs": 0.3048**3, "L/s": 1e-3, "ML/d": 1 / 86.4, "10^3 m3/d": 1 / 86.4}
RAIN_UNITS = {"mm": 1, "in": 25.4, "kg m-2": 1}
PACKINGS = [
    {},
    {"dtype": "float32"},
    {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768},
    {"dtype": "uint16", "scale_factor": 0.01, "add_offset": -50.0, "_FillValue": 65535},
]


def synthetic(clock, step, seed, days=4):
    """Readings from some step of the first day, with a few missing."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2023-12-29", periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step, tz=clock)
    times = times[rng.integers(len(times) // days) :]
    table = pd.DataFrame({"flow": rng.uniform(1, 90, len(times)), "rain": rng.exponential(0.002, len(times))}, times)
    table.iloc[rng.integers(1, len(times) - 1, len(times) // 20)] = np.nan
    return table.round(2)


def saved(ds, form, folder, encoding=None):
    path = Path(folder, f"saved.{form}")
    ds.to_zarr(path, encoding=encoding, consolidated=False) if form == "zarr" else ds.to_netcdf(path, encoding=encoding)
    return path


@given(
    CLOCKS,
    STEPS,
    st.sampled_from(["nc", "zarr", "csv"]),
    st.sampled_from(["curves", "series", "series in UTC"]),
    st.sampled_from(PACKINGS),
    st.sampled_from(list(FLOW_UNITS)),
    st.sampled_from(list(RAIN_UNITS)),
    st.integers(0, 999),
)
def test_records(clock, step, form, layout, packing, flow_unit, rain_unit, seed):
    table = synthetic(clock, step, seed)
    headed = table.set_axis([f"flow ({flow_unit})", f"rain ({rain_unit})"], axis=1)
    curves = hydroqr.to_curves(headed, step=step, gauge="0042")
    ds = curves if layout == "curves" else hydroqr.to_series(curves, utc=layout == "series in UTC")
    with TemporaryDirectory() as folder:
        if form == "csv":
            series = hydroqr.to_series(curves, utc=True)
            rows = series.to_dataframe().rename(columns=lambda name: f"{name} [{series[name].attrs['units']}]")
            rows.reset_index("gauge").tz_localize("UTC").to_csv(path := Path(folder, "saved.csv"))
        else:
            path = saved(ds, form, folder, {"flow": packing, "rain": packing})
        back = hydroqr.open_gauges(path, step=step, clock=f"UTC{clock}", to_units={"flow": "m3/s", "rain": "mm"})
    assert back["gauge"].values.tolist() == ["0042"]
    found = hydroqr.to_series(back, utc=True).squeeze("gauge", drop=True).to_dataframe().dropna()
    right = table.tz_convert(None).dropna() * [FLOW_UNITS[flow_unit], RAIN_UNITS[rain_unit]]
    assert found.index.tolist() == right.index.tolist()
    np.testing.assert_allclose(found[["flow", "rain"]], right, rtol=1e-6, atol=1e-9)


@given(CLOCKS, st.sampled_from(["1h", "3h", "12h", "1D"]), st.sampled_from(["nc", "zarr", "csv"]), st.integers(0, 999))
def test_forecasts(clock, step, form, seed):
    flow = synthetic(clock, step, seed, days=40)["flow"].rename("flow (cfs)")
    ds = hydroqr.to_curves(flow)
    forecast = ds.pflqr.fit("flow", method="persistence", quantiles=[0.5]).pflqr.forecast(ds)
    last = flow.index[-1].tz_convert(None)
    with TemporaryDirectory() as folder:
        if form == "csv":
            result_files.write(forecast, path := Path(folder, "saved.csv"))
            rows = pd.read_csv(path)
            times = pd.DatetimeIndex(rows["time"]).tz_localize(rows["clock"][0]).tz_convert(None)
            values = rows["q0.5"].to_numpy()
        else:
            back = xr.load_dataset(
                path := saved(forecast, form, folder), **({"consolidated": False} if form == "zarr" else {})
            )
            xr.testing.assert_identical(hydroqr.to_series(back), hydroqr.to_series(forecast))
            times, values = pd.DatetimeIndex(back["time"].values.ravel()), back["flow"].values.ravel()
        if form == "nc":
            with netCDF4.Dataset(path) as file:
                issued = file["forecast_reference_time"]
                assert netCDF4.num2date(issued[0], issued.units).isoformat() == last.isoformat()
    assert times.tolist() == pd.date_range(last, last + pd.Timedelta("1D"), freq=step)[1:].tolist()
    np.testing.assert_allclose(values, forecast["flow"].values.ravel(), rtol=1e-6)
