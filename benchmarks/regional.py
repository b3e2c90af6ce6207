"""Skill on the rivers that the regional network was not trained on, by climate. Prints tables for the manual.

python benchmarks/regional.py FOLDER                        # every case, on dask's processes
python benchmarks/regional.py FOLDER ungauged --every 4     # one case, on every fourth river

FOLDER is that of training/train_regional.py. Each river is fitted to ten years and forecasts the next five, seven days
ahead, with the weather that came.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from measures import table

import hydroqr

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "training"))
from rivers import YEAR, River, read_rivers

QUANTILES, DAYS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]), 7
TRAINED, TESTED = 10 * YEAR, 5 * YEAR
CASES = {"gauged": TRAINED, "young": YEAR, "ungauged": 0}
"""The days of flow that each is fitted to."""
TERMS = [hydroqr.History(), hydroqr.Rain("rain", forecast="rain", temperature="temperature")]


class Scores(NamedTuple):
    loss: float
    """Over the mean absolute change of the flow in those leads, halved: the loss of taking it to stay as it is."""
    coverage: float
    nse: float
    """Of the first day's median."""


def climate_of(river: River) -> str:
    if river.rain[river.temperature < 0].sum() > 0.3 * np.nansum(river.rain):
        return "snowy"
    return "dry" if np.nanmean(river.rain) * YEAR < 800 else "humid"


def first_day(river: River) -> int | None:
    """Of the first fifteen years that have nine tenths of their flows, if any do."""
    for day in range(0, len(river.flow) - TRAINED - TESTED, YEAR):
        if all(
            np.isfinite(part).mean() > 0.9
            for part in np.split(river.flow[day:][: TRAINED + TESTED], [TRAINED - YEAR, TRAINED])
        ):
            return day
    return None


def scores(river: River, gauged_days: int) -> Scores:
    warnings.simplefilter("ignore")
    flow, rain, warmth = (
        each[first_day(river) :][: TRAINED + TESTED] for each in (river.flow, river.rain, river.temperature)
    )
    given = np.where(np.arange(len(flow)) >= (TRAINED - gauged_days if gauged_days else len(flow)), flow, np.nan)
    variables = {"discharge": (given, "mm d-1"), "rain": (rain, "mm d-1"), "temperature": (warmth, "degC")}
    ds = xr.Dataset(
        {name: (("day", "hour"), values[:, None], {"units": units}) for name, (values, units) in variables.items()},
        {
            "day": river.days[first_day(river) :][: len(flow)],
            "hour": [0],
            "area": ((), river.area_km2, {"units": "km2"}),
        },
    )
    with dask.config.set(scheduler="synchronous"):
        model = ds.isel(day=slice(TRAINED)).pflqr.fit("discharge", TERMS, quantiles=QUANTILES, horizon=DAYS)
        forecast = model.pflqr.predict(ds.isel(day=slice(TRAINED - 2 * YEAR, None)))["discharge"]
    forecast = forecast.transpose("quantile", "lead_day", "day", "hour").values[:, :, DAYS - TESTED :, 0]
    observed = flow[DAYS - TESTED :]
    changes = np.array([observed - flow[DAYS - TESTED - lead : -lead] for lead in range(1, DAYS + 1)])
    known, errors = np.isfinite(changes) & np.isfinite(forecast[0]), observed - forecast
    loss = (errors * (QUANTILES[:, None, None] - (errors < 0))).mean(axis=0)[known].mean()
    covered = (errors[0] >= -1e-9) & (errors[-1] <= 1e-9)
    nse = 1 - np.mean(errors[len(QUANTILES) // 2, 0, known[0]] ** 2) / observed[known[0]].var()
    return Scores(loss / (np.abs(changes[known]).mean() / 2), covered[known].mean(), nse)


def row(name: str, found: pd.DataFrame) -> list[object]:
    nse, coverage = found["nse"].quantile([0.1, 0.25, 0.5, 0.75, 0.9]), found["coverage"].quantile([0.5, 0.1])
    return [name, len(found), *(f"{value:.2f}" for value in (*nse, found["loss"].median(), *coverage))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--scheduler", default="processes", help="of dask")
    args = parser.parse_args()
    rivers = [each for each in read_rivers(args.folder) if each.held_out and first_day(each) is not None][:: args.every]
    header = ["Climate", "Rivers", "NSE: 10%", "25%", "median", "75%", "90%", "Loss", "95% band covers", "10%"]
    for case in args.cases:
        tasks = [dask.delayed(scores)(dask.delayed(river, traverse=False), CASES[case]) for river in rivers]
        found = pd.DataFrame(dask.compute(*tasks, scheduler=args.scheduler), index=list(map(climate_of, rivers)))
        print(f"### {case}\n")
        table(header, [*(row(str(name), group) for name, group in found.groupby(level=0)), row("**all**", found)])
