"""How far the chances behind a warning can be trusted. Prints the tables of docs/warnings.md.

python benchmarks/chances.py                # fit the first two thirds of each record, and score the last
python benchmarks/chances.py --validation   # the same within those two thirds, for choosing between designs

It reads every NetCDF file in $HYDROQR_TEST_DATA/rivers, or in the folder that --rivers names.
"""

import argparse
import os
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from skill import gauges, table
from threadpoolctl import threadpool_limits

from hydroqr._core.ensembles.scores import ensemble_crps
from hydroqr._methods.river.held_out import draw
from hydroqr._methods.spec import Spec

DAYS, MEMBERS = 3, 500
"""The highest of 500 members is the quantile 0.999."""
HIGH = 0.95
"""The warning level is this quantile of the readings trained on."""
RARE = [0.99, 0.999]
CLASSES = [0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]


class Outcome(NamedTuple):
    chance: np.ndarray
    passed: np.ndarray
    """Both for each forecast that was issued below the warning level."""
    above: list[float]
    """The shares of readings above the `RARE` quantiles: as fitted, and then of the members."""
    peak_inside: float
    """The share of observed peaks within the central 90% of the members'."""
    peak_loss: float
    """The CRPS of the members' peaks, over that of members which each keep to one quantile."""


def by_issue(by_lead_day: list[np.ndarray]) -> np.ndarray:
    """From (..., day predicted, hour) for each lead day to (..., issue, lead), with no hour forecast twice."""
    days = by_lead_day[0].shape[-2] // DAYS * DAYS
    return np.concatenate([values[..., day:days:DAYS, :] for day, values in enumerate(by_lead_day)], axis=-1)


def hindcast(ds: xr.Dataset, cut: int, **options: object) -> tuple[xr.Dataset, np.ndarray]:
    """The model, and its (issue, quantile, lead) forecasts of the days since its training."""
    model = ds.isel(day=slice(cut)).pflqr.fit("discharge", horizon=DAYS, **options)
    values = model.pflqr.predict(ds).discharge.isel(day=slice(cut, None))
    return model, by_issue(list(values.transpose("lead_day", "quantile", ...).values)).swapaxes(0, 1)


def judge(ds: xr.Dataset) -> Outcome:
    flow, cut = ds.discharge.values, 2 * ds.sizes["day"] // 3
    level, observed = np.nanquantile(flow[:cut], HIGH), by_issue([flow[cut:]] * DAYS)
    (model, usual), (_, rare) = hindcast(ds, cut), hindcast(ds, cut, quantiles=[0.5, *RARE])
    whole = np.flatnonzero(np.isfinite(observed).all(axis=1) & np.isfinite(usual).all(axis=(1, 2)))
    # This is what `ensemble` does with a forecast. Calling that would steer the bands anew for each issue.
    fitted = {name: values.values for name, values in model.isel(lead_day=0).items()}
    recipe = Spec.from_json(model.attrs["hydroqr_spec"]).recipe
    peaks, sorted_peaks = np.empty((2, len(whole), MEMBERS))
    of_members = np.empty((len(whole), len(RARE), observed.shape[1]))
    for row, issue in enumerate(whole):
        members = draw(recipe, model["quantile"].values, MEMBERS, int(issue), fitted, usual[issue])
        peaks[row], sorted_peaks[row] = members.max(axis=1), np.sort(members, axis=0).max(axis=1)
        of_members[row] = np.quantile(members, RARE, axis=0, method="hazen")
    observed, below = observed[whole], flow[cut - 1 + DAYS * whole, -1] <= level
    quantiles = np.concatenate([rare[whole, 1:], of_members], axis=1)
    above = (observed[:, None] > quantiles + 1e-9 * np.abs(quantiles)).mean(axis=(0, 2))
    peak, (low, high) = observed.max(axis=1), np.quantile(peaks, [0.05, 0.95], axis=1)
    inside = float(((low <= peak) & (peak <= high)).mean())
    loss = float(ensemble_crps(peaks, peak).sum() / ensemble_crps(sorted_peaks, peak).sum())
    return Outcome((peaks[below] > level).mean(axis=1), peak[below] > level, above.tolist(), inside, loss)


def percents(*shares: float, digits: int = 1) -> list[str]:
    return [f"{share:.{digits}%}" for share in shares]


def with_mean(rows: np.ndarray) -> np.ndarray:
    return np.vstack([rows, rows.mean(axis=0)])


def report(outcomes: dict[str, Outcome]) -> None:
    chances, passings, shares, inside, losses = zip(*outcomes.values(), strict=True)
    chance, passed = np.concatenate(chances), np.concatenate(passings)
    classes, rows = np.digitize(chance, CLASSES[1:-1]), []
    for number, (low, high) in enumerate(pairwise(CLASSES)):
        if (within := classes == number).any():
            figures = percents(chance[within].mean(), passed[within].mean())
            rows.append([f"{100 * low:g} to {high:.0%}", f"{within.sum():,}", *figures])
    table(["Chance given", "Forecasts", "Mean chance", "Level passed"], rows)

    names = [*outcomes, "**mean**"]
    figures = np.column_stack([[each.mean() for each in chances], [each.mean() for each in passings], inside, losses])
    rows = [[name, *percents(*row[:3]), f"{row[3]:.2f}"] for name, row in zip(names, with_mean(figures), strict=True)]
    table(["Gauge", "Mean chance", "Level passed", "Peaks in the 90% range", "Loss of the peak"], rows)

    rows = [[name, *percents(*row, digits=2)] for name, row in zip(names, with_mean(np.array(shares)), strict=True)]
    table(["Gauge", *(f"Above {kind} {level}" for kind in ("fitted", "members'") for level in RARE)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rivers", type=Path, default=Path(os.environ.get("HYDROQR_TEST_DATA", "."), "rivers"))
    parser.add_argument("--validation", action="store_true", help="leave the last third of each record unread")
    arguments = parser.parse_args()
    if not any(arguments.rivers.glob("*.nc")):
        parser.error(f"{arguments.rivers} holds no NetCDF files; name a folder of gauge records with --rivers")
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        kept = {
            name: ds.isel(day=slice(2 * ds.sizes["day"] // 3)) if arguments.validation else ds
            for name, ds in gauges(arguments.rivers)
        }
        report({name: judge(ds) for name, ds in kept.items()})
