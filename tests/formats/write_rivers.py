"""Write saved models of five synthetic years, with floods and faulty readings, for the installed format version.

They are large enough that any change to a feature or a correction moves their forecasts. Run it once for each version.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

import hydroqr
from hydroqr import History, Lag, Rain, Simulation, Upstream
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._methods.spec import FORMAT_VERSION

TRAINED, KEPT, SHOWN = 5 * 365, 150, 24
FLOOD, SPIKE, STUCK, NO_RAIN = -12, -20, -17, -40
"""Days, counted back from the end."""
folder = Path(__file__).parent / f"v{FORMAT_VERSION}" / "rivers"
random = np.random.default_rng(0)


def spoiled_basin():
    basin = synthetic_basin(n_gauges=2, n_days=TRAINED + 100, seed=4).drop_vars("area")
    hours = np.arange(basin.discharge[0].size).reshape(basin.discharge[0].shape)
    warmth = 7 - 10 * np.cos(2 * np.pi * hours / 8766) - 3 * np.cos(2 * np.pi * hours / 24)
    basin["temperature"] = (("day", "hour"), (warmth + random.normal(0, 3, (len(hours), 1))).round(), {"units": "degC"})
    plan = random.choice([0.0, 1.0, 3.0], (len(hours), 2)).repeat(12, axis=1)
    basin["release"] = (("day", "hour"), plan, {"units": "m3 s-1"})
    flow, rain = basin.discharge.values, basin.rain.values
    flow += plan
    for gauge, record in enumerate(np.nanmax(flow, axis=(1, 2))):
        since = (hours - hours[FLOOD, 14] - 6 * gauge).clip(min=0) / 14
        flow[gauge] += 2 * record * since**2 * np.exp(2 - 2 * since)
    rain[:, FLOOD, 10:22] += 9
    run = basin.discharge.stack(time=["day", "hour"]).to_pandas().T.interpolate().ewm(halflife=3).mean().T.values
    run = 1.3 * run.reshape(flow.shape) * random.lognormal(0, 0.2, (2, len(hours), 1))
    basin["simulated"] = basin.discharge.copy(data=run.round(1))
    flow[:] = flow.round(2)
    flow[:, [300, 900, SPIKE], -1] *= 60
    flow[1, STUCK - 1 : STUCK + 1] = flow[1, STUCK - 1, 0]
    flow[:, -5, -2:] = np.nan
    return basin


def archive(series, step, leads):
    """Issued each midnight, with three members."""
    values = np.pad(np.nan_to_num(series.values.ravel()), (0, leads))
    ahead = sliding_window_view(values, leads)[: -1 : series.sizes["hour"]]
    members = (ahead[..., None] * random.lognormal(0, 0.4, (len(ahead), 1, 3))).round(1)
    labels = {"issue_time": series.day.values, "lead": (step * np.arange(leads)).astype("m8[h]"), "member": [0, 1, 2]}
    return xr.DataArray(members, labels, attrs={"units": series.attrs["units"]})


def save(ds, name):
    ds.to_netcdf(folder / name, encoding={key: {"zlib": True, "complevel": 9} for key in ds if ds[key].size > 200})


def write(name, data, terms, response="discharge", **options):
    model = data.isel(day=slice(TRAINED)).pflqr.fit(response, terms, **options)
    recent = data.isel(day=slice(-KEPT, None), issue_time=slice(-KEPT, None), missing_dims="ignore").copy(deep=True)
    recent["rain"][:, NO_RAIN] = np.nan
    save(model, f"{name}_model.nc")
    save(recent, f"{name}_synthetic_data.nc")
    save(model.pflqr.predict(recent).isel(day=slice(-SHOWN, None)), f"{name}_prediction.nc")
    rising = recent.day[FLOOD] + recent.hour[-2:][0].astype("m8[h]")
    save(model.pflqr.ensemble(recent, members=20, issue_time=rising), f"{name}_ensemble.nc")
    recent["rain"][:, FLOOD] = recent[response][-1, FLOOD] = np.nan
    save(model.pflqr.forecast(recent, issue_time=rising), f"{name}_forecast.nc")


folder.mkdir(parents=True)
hourly = spoiled_basin()
top, below = hourly.gauge.values
daily = hydroqr.to_curves(hourly, step="1D")
hourly["outlook"] = archive(hourly.rain[0], 1, 36)
daily["model_runs"] = archive(daily.simulated[1], 24, 4)

write("own", hourly[["discharge", "rain"]].isel(gauge=[0]), History(), horizon=2)
guides = [Rain("rain", forecast="outlook", temperature="temperature"), Simulation("simulated", forecast="simulated")]
write("hourly", hourly, [History(), *guides, Upstream({below: top}), "release"])
guides = [Rain("rain", forecast="rain", temperature="temperature"), Simulation(forecast="model_runs", delay=3)]
section = {"stage": [0.3, 1.0, 2.5, 4.0, 4.6, 5.5], "flow": [0, 3, 15, 50, 140, 600]}
stage = daily.discharge.copy(data=np.interp(daily.discharge, section["flow"], section["stage"]).round(3))
rated = daily[["discharge", "rain"]].assign(stage=stage.drop_attrs().assign_attrs(units="m"))
write("rated", rated, [History(), Rain("rain"), Upstream({below: top})], "stage", horizon=3)
write("daily", daily, [History(), *guides, Upstream({below: top}), Lag("release", 2)], horizon=5, pool=True)
