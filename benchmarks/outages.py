"""What late, absent and drowned gauges cost, on real rivers. Prints the table of docs/missing_inputs.md.

python benchmarks/outages.py                    # a few minutes
python benchmarks/outages.py --pictures FOLDER  # also draws each river's largest floods under each outage

Each river is fitted to the first two thirds of its record. Forecasts are issued in the last third: half of them on the
rises of its largest floods, and half at even intervals. The records are in $HYDROQR_TEST_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from measures import table

import hydroqr
from hydroqr import History, Rain, Upstream

RIVERS = {
    "Sieve": ("rivers/sieve.nc", "fornacina", None),
    "Plynlimon": ("floods/plynlimon.nc", "54022", None),
    "Cance": ("rivers/cance.nc", "V3524010", "V3515010"),
    "Colorado": ("rivers/colorado.nc", "09383100", "09380000"),
    "Bruche": ("daily/airgr.nc", "A273011002", None),
    "Shenandoah": ("daily/chains.nc", "01631000", "01628500"),
}
FLOODS, DAYS_READ, DAYS = 6, 150, 2
OUTAGES = {"none": (0, 0), "input late": (1, 0), "input absent": (np.inf, 0), "gauge drowned": (0, 2), "both": (1, 2)}
"""How many times six hours the input and the gauge have been silent; on a daily river, how many days."""


def issues_of(flow: np.ndarray, first: int, points: int) -> list[int]:
    left, rises = np.nan_to_num(flow), []
    left[:first] = left[-(DAYS + 1) * points :] = 0
    for _ in range(FLOODS):
        peak = int(left.argmax())
        left[peak - 10 * points : peak + 10 * points] = 0
        rises += [peak - points // 4, peak - points // 12 + 1]
    even = np.linspace(first, len(flow) - (DAYS + 1) * points, 2 * FLOODS).astype(int)
    return [issue for issue in (*rises, *even) if np.isfinite(flow[issue - 3 * points : issue + DAYS * points]).all()]


def forecasts(name: str, data: Path) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray, list[int]]:
    """By outage, (issue, quantile, step) values; then the quantile levels, the river and the issues."""
    path, gauge, above = RIVERS[name]
    series = (
        xr.load_dataset(data / path)
        .sel(gauge=[gauge, above] if above else [gauge])
        .drop_vars("temperature", errors="ignore")
    )
    series = series.isel(time=slice(-60_000, None))
    ds, times, flow = hydroqr.to_curves(series), series.time.values, series.discharge.sel(gauge=gauge).values
    points, cut = ds.sizes["hour"], 2 * ds.sizes["day"] // 3
    terms = [History(), Upstream({gauge: above}) if above else Rain("rain")]
    model = ds.isel(day=slice(cut)).pflqr.fit("discharge", terms, horizon=DAYS).sel(gauge=[gauge])
    alone = ds.isel(day=slice(cut), gauge=[0]).pflqr.fit("discharge", horizon=DAYS)
    issues, unit = issues_of(flow, (cut + 1) * points, points), max(points // 4, 1)

    def forecast(model: xr.Dataset, issue: int, late: float, drowned: int) -> np.ndarray:
        known = series.isel(time=slice(max(issue - DAYS_READ * points, 0), issue)).copy(deep=True)
        ages = xr.DataArray(np.arange(known.sizes["time"])[::-1] / unit, dims="time")
        known["discharge"] = known.discharge.where(ages >= xr.where(known.gauge == gauge, drowned, late))
        known = known if above else known.assign(rain=known.rain.where(ages >= late))
        made = model.pflqr.forecast(hydroqr.to_curves(known), issue_time=times[issue - 1], adapt=False)
        return hydroqr.to_series(made.discharge.sel(gauge=gauge)).sel(time=times[issue : issue + DAYS * points]).values

    found = {outage: [forecast(model, issue, *spans) for issue in issues] for outage, spans in OUTAGES.items()}
    found["History() alone"] = [forecast(alone, issue, 0, 0) for issue in issues]
    return {outage: np.array(values) for outage, values in found.items()}, model["quantile"].values, flow, issues


def draw(path: Path, found: dict[str, np.ndarray], flow: np.ndarray, issues: list[int]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(4, len(found), figsize=(18, 9), sharey="row", layout="constrained")
    for row, place in zip(axes, (0, 1, 2, -3), strict=True):
        for ax, (outage, values) in zip(row, found.items(), strict=True):
            quantiles, steps = values[place], values.shape[2]
            ax.plot(np.arange(-steps, steps), flow[issues[place] - steps : issues[place] + steps], "k")
            ax.fill_between(np.arange(steps), quantiles[0], quantiles[-1], alpha=0.3)
            ax.plot(quantiles[len(quantiles) // 2])
            ax.set_title(outage)
    figure.savefig(path, dpi=70)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rivers", nargs="*", default=RIVERS)
    parser.add_argument("--pictures", type=Path)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", UserWarning)
    for name in args.rivers:
        found, taus, flow, issues = forecasts(name, Path(os.environ["HYDROQR_TEST_DATA"]))
        observed = np.array([flow[issue : issue + found["none"].shape[2]] for issue in issues])[:, None]
        losses = {o: ((observed - v) * (taus[:, None] - (observed < v))).mean() for o, v in found.items()}
        covered = {o: ((v[:, 0] <= observed[:, 0]) & (observed[:, 0] <= v[:, -1])).mean() for o, v in found.items()}
        rows.append([name, *(f"{losses[o] / losses['none']:.2f} ({covered[o]:.0%})" for o in found)])
        if args.pictures:
            draw(args.pictures / f"{name}.png", found, flow, issues)
    table(["River", *found], rows)


if __name__ == "__main__":
    main()
