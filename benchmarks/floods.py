"""Forecasts of several days, floods and young gauges. Prints those tables of docs/skill.md.

python benchmarks/floods.py --data FOLDER --peers FOLDER    # some of: own, rain, simulation, beyond, daily, pooling

The data folder holds rivers/, floods/ and daily/. The peers' folder holds floods.json, extremes.json and daily.json,
which give each peer's loss at each gauge on the same forecasts.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from skill import LEVELS, gauges, table

import hydroqr
from hydroqr import History, Rain, Simulation, Upstream

WEEK, EVERY = 168, 6
MODES = {
    "own": (7, None, None),
    "rain": (3, "rain", [History(), Rain("rain", forecast="rain")]),
    "simulation": (3, "simulated", [History(), Simulation("simulated", forecast="simulated")]),
}
PEERS = ("trees", "lstm", "conceptual")


def losses(observed: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's mean pinball loss, and whether the outermost band holds it. Both are NaN where it is missing."""
    errors, slack = observed - forecast, 1e-9 * np.nanmean(np.abs(observed))
    levels = np.reshape(LEVELS, (-1, *[1] * observed.ndim))
    inside = (errors[0] >= -slack) & (errors[-1] <= slack)
    return np.maximum(levels * errors, (levels - 1) * errors).mean(axis=0), np.where(np.isnan(observed), np.nan, inside)


def from_origins(model: xr.Dataset, ds: xr.Dataset, origins: np.ndarray) -> np.ndarray:
    """(quantile, origin, lead). An origin counts the steps before the first one forecast."""
    points, days = ds.sizes["hour"], model.sizes["lead_day"]
    leads, forecast = np.arange(days * points), np.empty((len(LEVELS), len(origins), days * points))
    for offset in np.unique(origins % points):
        predicted = model.pflqr.predict(ds, issue_hour=float(ds.hour[offset - 1])).discharge
        series, rows = predicted.values.reshape(len(LEVELS), days, -1), origins % points == offset
        forecast[:, rows] = series[:, leads // points, origins[rows, None] + leads]
    return forecast


def unbroken(values: xr.DataArray, origins: np.ndarray, before: int, after: int) -> np.ndarray:
    holes = np.append(0, np.isnan(values.values).cumsum())
    return holes[origins + after] == holes[origins - before]


def with_peers(data: Path, peers: dict) -> Iterator[tuple[str, xr.Dataset, list[dict]]]:
    for folder in ("rivers", "floods"):
        for name, ds in gauges(data / folder):
            if found := peers.get(name.replace(" ", "/")):
                yield name, ds, [found[peer] for peer in PEERS if peer in found]


def several_days(data: Path, peers: Path, mode: str) -> None:
    (days, driver, terms), rows = MODES[mode], []
    for name, ds, rivals in with_peers(data, json.loads((peers / "floods.json").read_text())[mode]):
        flow, hours = ds.discharge.values.ravel(), 24 * days
        origins = np.arange(WEEK, len(flow) - hours, EVERY)
        origins = origins[unbroken(ds.discharge, origins, WEEK, 0)]
        origins = origins[unbroken(ds[driver], origins, WEEK, hours)] if driver else origins
        cut = origins[2 * len(origins) // 3] // 24
        origins = origins[origins >= 24 * (cut + 1)]
        model = ds.isel(day=slice(cut)).pflqr.fit("discharge", terms, quantiles=LEVELS, horizon=days)
        loss, inside = losses(flow[origins[:, None] + np.arange(hours)], from_origins(model, ds, origins))
        high = flow[origins - 1] >= np.quantile(flow[origins - 1], 0.95)
        best, best_high = (min(rival[score] for rival in rivals) for score in ("loss", "high"))
        ratios = np.nanmean(loss) / best, np.nanmean(loss[high]) / best_high
        rows.append([name, *ratios, np.nanmean(inside), np.nanmean(inside[high])])
    table(["Gauge", "Loss over the best peer's", "At high flow", "95% band covers", "At high flow"], summed(rows, 2))


def summed(rows: list[list], ratios: int) -> list[list]:
    """With a last row of the geometric means of the first few columns, and the medians of the rest."""
    figures = np.array([row[1:] for row in rows])
    means = np.exp(np.log(figures[:, :ratios]).mean(axis=0))
    return [*rows, ["**all**", *means, *np.median(figures[:, ratios:], axis=0)]]


def hidden_floods(flow: np.ndarray, cause: np.ndarray, points: int) -> tuple[list[int], np.ndarray]:
    """The four largest peaks with whole data about them, and the steps near any flow above half the smallest."""
    peaks, left = [], np.nan_to_num(flow)
    while len(peaks) < 4:
        peak = int(left.argmax())
        left[max(peak - 10 * points, 0) : peak + 10 * points] = 0
        around = slice(peak - 9 * points, peak + 5 * points)
        if 60 * points < peak < len(flow) - 5 * points and not np.isnan(flow[around] + cause[around]).any():
            peaks.append(peak)
    near = np.convolve(flow > flow[peaks].min() / 2, np.ones(5 * points + 1))[points : points + len(flow)] > 0
    near[-points:] = True
    return peaks, near


def beyond_one(data: Path, name: str) -> list[float]:
    """The loss in shares of the peak, and the other columns. A name is FILE:GAUGE, or FILE:GAUGE<UPSTREAM."""
    path, _, named = name.partition(":")
    gauge, *above = names = named.split("<")
    ds = hydroqr.open_gauges(data / f"{path}.nc").sel(gauge=names).drop_vars("area", errors="ignore")
    points, flow = ds.sizes["hour"], ds.discharge[0].values.ravel()
    cause = (ds.discharge[1] if above else ds.rain[0]).values.ravel()
    peaks, hidden = hidden_floods(flow, cause, points)
    warmth = "temperature" if "temperature" in ds else None
    term = Upstream({gauge: above}) if above else Rain("rain", forecast="rain", temperature=warmth)
    training = ds.assign(discharge=ds.discharge.where(~hidden.reshape(-1, points)))
    model = training.pflqr.fit("discharge", [History(), term], quantiles=LEVELS, horizon=3)
    found = []
    for peak in peaks:
        passed = peak - 4 * points + cause[peak - 4 * points : peak + points].argmax() if above else 0
        for origin in range(peak - 2 * points, peak + points + 1, max(points // 4, 1)):
            if origin > passed:
                time = ds.day.values[0] + (origin - 1) * np.timedelta64(24 // points, "h")
                made = model.pflqr.forecast(ds, issue_time=time).discharge.sel(gauge=gauge).values
                made = made.reshape(len(LEVELS), -1)[:, origin % points :][:, : 3 * points] / flow[peak]
                loss, inside = losses(flow[origin : origin + 3 * points] / flow[peak], made)
                tops = made.max(axis=1) if origin <= peak else np.full(len(LEVELS), np.nan)
                found.append([loss.mean(), tops[len(LEVELS) // 2], tops[-1], inside.mean()])
    loss, median, top, inside = np.array(found).T
    size, reached = np.median(flow[peaks]) / np.nanmax(flow[~hidden]), np.mean(top[~np.isnan(top)] >= 0.98)
    return [loss.mean(), size, np.nanmedian(median), reached, inside.mean()]


def beyond(data: Path, peers: Path) -> None:
    header = ["Gauge", "Loss over the peer's", "Floods over the record", "Median's peak", "Reached", "95% band covers"]
    for rivals in json.loads((peers / "extremes.json").read_text()).values():
        rows = [[name.partition(":")[2].replace("<", " below "), *beyond_one(data, name)] for name in rivals]
        for row, rival in zip(rows, rivals.values(), strict=True):
            row[1] /= rival["loss"]
        means = np.mean([row[-2:] for row in rows], axis=0)
        table(header, [*rows, [*summed(rows, 1)[-1][:-2], *means]])


def daily(data: Path, peers: Path) -> None:
    """Whole records alone, and then every third gauge with its last year only, pooled with the others."""
    ds, rivals = hydroqr.open_gauges(data / "daily/airgr.nc"), json.loads((peers / "daily.json").read_text())
    cut, terms = 2 * ds.sizes["day"] // 3, [History(), Rain("rain", forecast="rain", temperature="temperature")]
    past, young, origins = ds.isel(day=slice(cut)), ds.gauge.values[::3], np.arange(cut, ds.sizes["day"] - 7)
    short = past.assign(discharge=past.discharge.where(~past.gauge.isin(young) | (past.day >= past.day[-365])))
    rows = []
    for label, training, names, prefix in [("13 years", past, ds.gauge.values, ""), ("1 year", short, young, "young_")]:
        model, found = training.pflqr.fit("discharge", terms, quantiles=LEVELS, horizon=7, pool=bool(prefix)), []
        for name in names:
            one = ds.sel(gauge=name)
            judged = origins[unbroken(one.discharge, origins, 7, 0)]
            observed = one.discharge.values.ravel()[judged[:, None] + np.arange(7)]
            loss, inside = losses(observed, from_origins(model.sel(gauge=name), one, judged))
            best = min(rivals[name][prefix + kind]["loss"] for kind in ("alone", "pooled"))
            found.append([name, np.nanmean(loss) / best, np.nanmean(inside)])
        rows.append([label, len(names), summed(found, 1)[-1][1], max(row[1] for row in found), summed(found, 1)[-1][2]])
    table(["Record", "Gauges", "Loss over LightGBM's", "At the worst gauge", "95% band covers"], rows)


def pooling(data: Path) -> None:
    """Each gauge of the Cance in turn keeps only its last 60 training days."""
    ds = hydroqr.open_gauges(data / "rivers/cance.nc")[["discharge"]]
    past = ds.isel(day=slice(2 * ds.sizes["day"] // 3))

    def loss(training: xr.Dataset, pool: bool) -> xr.DataArray:
        model = training.pflqr.fit("discharge", quantiles=LEVELS, pool=pool)
        later = model.pflqr.predict(ds.sel(gauge=training.gauge)).isel(day=slice(past.sizes["day"], None))
        return later.pflqr.score(ds).pinball

    whole, rows = loss(past, False), []
    together = loss(past, True) / whole
    for name in ds.gauge.values:
        short = past.where((past.gauge != name) | (past.day >= past.day[-60]))
        alone, pooled = (loss(short.sel(gauge=[name]), False) / whole, loss(short, True) / whole)
        rows.append([name, *(float(ratio.sel(gauge=name)) for ratio in (alone, pooled, together))])
    table(["Gauge", "60 days alone", "60 days, pooled", "Whole record, pooled"], summed(rows, 3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=[*MODES, "beyond", "daily", "pooling"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--peers", type=Path, required=True)
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part in MODES:
            several_days(arguments.data, arguments.peers, part)
        elif part == "beyond":
            beyond(arguments.data, arguments.peers)
        elif part == "daily":
            daily(arguments.data, arguments.peers)
        elif part == "pooling":
            pooling(arguments.data)
        else:
            parser.error(f"no part is called {part!r}")
