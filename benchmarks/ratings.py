"""Stage through a rating, against stage forecast directly: ``python benchmarks/ratings.py [FOLDER]``.

The flows and the rain are real. The stages are synthetic: each flow is put through a section with a floodplain, given
a loop and a bed that wanders, and rounded to a centimetre. Each river is fitted to the two years before the year that
ends a month after its greatest flood, and tested on that year.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import hydroqr
from hydroqr import History, Rain, Upstream

TAUS, HORIZON, YEAR = np.array([0.025, 0.5, 0.975]), 2, 365
RAIN = [Rain("rain", forecast="rain")]
RIVERS = {
    "rivers/sieve": (None, RAIN),
    "floods/plynlimon": (None, RAIN),
    "floods/dornbirn": (None, RAIN),
    "floods/teehr": (None, []),
    "rivers/lamprey": (None, []),
    "rivers/usgs_gappy": ("08159000", []),
    "rivers/cance": ("V3524010", [Upstream({"V3524010": ["V3515010", "V3517010"]})]),
}


def synthetic_stage(flow: xr.DataArray) -> xr.DataArray:
    """The banks are 5 m high, and are passed on about two days a year. A dry river sinks by a centimetre a day."""
    share = flow.values.clip(min=0).reshape(len(flow), -1)
    share = share / np.nanquantile(share, 0.995, axis=1, keepdims=True)
    stage = 1 + 5 * np.minimum(share, 1) ** 0.45 + 0.8 * np.log(np.maximum(share, 1))
    stage -= 0.3 * np.nan_to_num(np.diff(stage, prepend=np.nan))
    stage += 0.05 * lfilter([0.037], [1, -0.9993], np.random.default_rng(0).normal(size=stage.shape))
    hours = np.arange(stage.shape[1])
    stage -= np.minimum(0.01 / 24 * (hours - np.maximum.accumulate(np.where(share > 0, hours, 0), axis=1)), 1)
    return flow.copy(data=stage.round(2).reshape(flow.shape)).drop_attrs(deep=False).assign_attrs(units="m")


def judged(path: Path, gauge: str | None, terms: list) -> dict[str, dict[str, float]]:
    ds = hydroqr.open_gauges(path)
    ds = ds.sel(gauge=[gauge]) if gauge and not terms else ds
    ds["stage"] = synthetic_stage(ds["discharge"])
    own = {"gauge": gauge or ds["gauge"].values[0]}
    peak = int(ds["discharge"].sel(own).max("hour").fillna(0)[2 * YEAR + 60 :].argmax("day")) + 2 * YEAR + 60
    ds = ds.isel(day=slice(max(peak + 30 - 3 * YEAR, 0), peak + 30))
    truth, figures = ds["stage"].sel(own)[-YEAR:], {}
    for name, rating in {"direct": None, "rated": "auto"}.items():
        trained = ds.isel(day=slice(-YEAR))
        model = trained.pflqr.fit("stage", [History(), *terms], quantiles=TAUS, horizon=HORIZON, rating=rating)
        found = model.sel(own).pflqr.predict(ds)["stage"].sel(day=truth["day"])
        errors, high = truth - found, truth > truth.quantile(0.99)
        loss, inside = errors * (errors["quantile"] - (errors < 0)), errors.isel(quantile=0) * errors.isel(quantile=2)
        figures[name] = {
            "loss (cm)": 100 * float(loss.mean()),
            "loss at high stage": 100 * float(loss.where(high).mean()),
            "95% band covers": float((inside <= 0).where(inside.notnull()).mean()),
            "highest 97.5%": float(found.max()),
            "true peak": float(truth.max()),
            "highest trained on": float(ds["stage"].sel(own)[:-YEAR].max()),
        }
    return figures


def main(folder: Path) -> None:
    rows = {
        (name, kind): figures
        for name, (gauge, terms) in RIVERS.items()
        for kind, figures in judged(folder / f"{name}.nc", gauge, terms).items()
    }
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    ratios = (table.xs("rated", level=1) / table.xs("direct", level=1)).iloc[:, :2]
    print("Rated over direct, geometric mean:", np.exp(np.log(ratios).mean()).round(2).to_dict())


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else os.environ["HYDROQR_TEST_DATA"]))
