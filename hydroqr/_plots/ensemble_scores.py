"""Pictures of the scores of ensembles and of warnings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hydroqr._engine.verification.events import CHANCE
from hydroqr._engine.verification.issues import LEAD_HOUR
from hydroqr._engine.verification.measures import RANK
from hydroqr._plots import canvas
from hydroqr._plots.canvas import Canvas
from hydroqr._plots.verification import CLAIM, foresight, needing

MOST_BARS = 20


def ranks(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    scores = needing(scores, "rank_histogram", "n_values")
    shares = scores["rank_histogram"]
    if LEAD_HOUR in shares.dims:
        shares = shares.weighted(scores["n_values"]).mean(LEAD_HOUR)
    facets = canvas.facets(shares, [dim for dim in shares.dims if dim != RANK])
    sheet = Canvas(len(facets), ax, (3.2, 2.4))
    count = shares.sizes[RANK]
    edges = canvas.evenly(count + 1, MOST_BARS + 1)
    legend: dict[str, Artist] = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        heights = count * np.add.reduceat(shares.isel(selection).values, edges[:-1]) / np.diff(edges)
        if np.isnan(heights).all():
            canvas.note(axes, "nothing to score")
            continue
        axes.bar(
            edges[:-1] / count, heights, np.diff(edges) / count, align="edge", color=canvas.WATER, edgecolor="white"
        )
        legend["reliable"] = axes.axhline(1, **CLAIM)
        axes.set_xlim(0, 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    sheet.label("members below the observation", "frequency over that expected")
    return sheet.finish(canvas.heading("Rank histogram", scores), legend, foresight(scores))


def warnings(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    scores = _of_warnings(scores, "observed_frequency", "mean_chance", "n_chances")
    facets = canvas.facets(scores, [dim for dim in scores["n_chances"].dims if dim != CHANCE])
    sheet = Canvas(len(facets), ax, (2.7, 2.7))
    legend: dict[str, Artist] = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        canvas.title(axes, name)
        one = scores.isel(selection)
        claimed, seen, counts = (
            one[part].values[one["n_chances"].values > 0] for part in ("mean_chance", "observed_frequency", "n_chances")
        )
        (legend["reliable"],) = axes.plot([0, 1], [0, 1], **CLAIM)
        (legend["forecasts, with their number"],) = axes.plot(claimed, seen, "o-", color=canvas.WARNING, markersize=4)
        for x, y, count in zip(claimed, seen, counts, strict=True):
            axes.annotate(f"{count:,}", (x, y), (5, -3), textcoords="offset points", fontsize=7, color=canvas.MUTED)
        if not len(counts):
            canvas.note(axes, "nothing to score")
        axes.set(xlim=(-0.04, 1.1), ylim=(-0.04, 1.04))
        canvas.percent_ticks(axes)
    sheet.label("chance given", "threshold then exceeded")
    return sheet.finish(canvas.heading("Reliability of the warnings", scores), legend, foresight(scores))


def roc(scores: xr.Dataset, *, ax: Any = None) -> Figure:
    scores = _of_warnings(scores, "roc_detection", "roc_false_detection", "roc_area")
    facets = canvas.facets(scores, scores["roc_area"].dims)
    sheet = Canvas(len(facets), ax, (2.7, 2.7))
    legend: dict[str, Artist] = {}
    for axes, (name, selection) in zip(sheet.axes, facets, strict=True):
        one = scores.isel(selection)
        (legend["no skill"],) = axes.plot([0, 1], [0, 1], **CLAIM)
        canvas.title(axes, name)
        if np.isnan(area := float(one["roc_area"])):
            canvas.note(axes, "the threshold was always or never passed")
        else:
            x, y = (np.append(one[part].values, 0) for part in ("roc_false_detection", "roc_detection"))
            (legend["warning from each class of chance"],) = axes.plot(x, y, "o-", color=canvas.WARNING, markersize=4)
            axes.text(1, 0.02, f"area {area:.2f}", ha="right", fontsize=8, color=canvas.INK)
        axes.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
        canvas.percent_ticks(axes)
    sheet.label("calm cases warned of", "exceedances warned of")
    return sheet.finish(canvas.heading("Relative operating characteristic", scores), legend, foresight(scores))


def _of_warnings(scores: xr.Dataset, *names: str) -> xr.Dataset:
    if names[0] not in scores:
        raise ValueError(
            "This plot needs the scores of warnings. Give score a threshold, as in score(ds, threshold=120)."
        )
    return needing(scores, *names)
