"""Write the saved files of the current format version, from the synthetic basin. Run it once for each new version."""

from pathlib import Path

import numpy as np
import xarray as xr

import hydroqr
from hydroqr._methods.registry import METHODS
from hydroqr._methods.spec import FORMAT_VERSION

folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
folder.mkdir()

basin = hydroqr.open_sample("synthetic_basin").isel(gauge=[0, 1], day=slice(70))
basin = hydroqr.to_curves(basin, step="4h")
random = np.random.default_rng(0)
basin["temperature"] = (basin.rain * 0 + 3 + 6 * np.sin(np.arange(70) / 4)[:, None]).assign_attrs(units="degC")
basin["simulated"] = (1.3 * basin.discharge.rolling(day=2, min_periods=1).mean()).assign_attrs(basin.discharge.attrs)
fallen = np.lib.stride_tricks.sliding_window_view(np.pad(basin.rain[0].values.ravel(), (0, 12)), 12)[:-1:6]
outlook = fallen[..., None] * random.lognormal(0, 0.4, (70, 1, 2))
issues = {"issue_time": basin.day.values, "lead": np.arange(0, 48, 4).astype("m8[h]"), "member": [0, 1]}
basin["outlook"] = xr.DataArray(outlook, issues, attrs={"units": basin.rain.attrs["units"]})
guides = [
    hydroqr.History(),
    hydroqr.Rain("rain", forecast="outlook", temperature="temperature"),
    hydroqr.Simulation("simulated", forecast="simulated"),
]
training, (top, below) = basin.isel(day=slice(62)), basin.gauge.values
drivers = [hydroqr.History(), hydroqr.Lag("rain"), "rain", hydroqr.Upstream({below: top})]
plain = {"x": hydroqr.Lag("discharge"), "n_basis": 4}
cases = {name: plain | {"method": name} for name in METHODS} | {
    "forecaster": {"x": drivers, "horizon": 2},
    "guided": {"x": guides, "horizon": 2, "pool": True},
    "pflqr": plain | {"calibrate": True, "trim": 0.1},
    "paper": plain | {"method": "paper", "max_evaluations": 60},
    "persistence": {"method": "persistence"},
    "climatology": {"method": "climatology"},
}


def save(ds, name):
    ds.to_netcdf(folder / name, encoding={key: {"zlib": True} for key in ds if ds[key].size > 200})


save(basin, "synthetic_data.nc")
for name, options in cases.items():
    model = training.pflqr.fit("discharge", quantiles=[0.1, 0.9], **options)
    save(model, f"{name}_model.nc")
    save(model.pflqr.forecast(basin, issue_time=basin.day[-3] + basin.hour[-1].astype("m8[h]")), f"{name}_forecast.nc")
    if name == "guided":
        issued = basin.day[-3] + basin.hour[-1].astype("m8[h]")
        save(model.pflqr.ensemble(basin, members=5, issue_time=issued), f"{name}_ensemble.nc")
