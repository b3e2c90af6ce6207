"""The pages and the picture of a run. matplotlib is slow to import, so each waits until it is wanted."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._engine.warning.briefing import Briefing

PAGE_SUFFIXES = (".html", ".htm")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
MOST_PLOTTED = 24

FilePath = str | os.PathLike[str]


def bulletin_page(
    briefings: Sequence[Briefing],
    path: FilePath,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    now: np.datetime64 | None = None,
    network: Mapping[str, Sequence[str]] | None = None,
) -> None:
    from hydroqr._plots.pages.bulletin import write_bulletin

    briefings = briefings if now is None else [replace(briefing, moment=now) for briefing in briefings]
    write_bulletin(briefings, path, title=title, notes=notes, network=network)


def report_page(
    backtests: Sequence[tuple[xr.Dataset, xr.Dataset, xr.DataArray | None]],
    path: FilePath,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Each backtest is a hindcast, the whole record behind it, and any warning levels."""
    from hydroqr._plots.pages.report import write_report

    write_report(backtests, path, title=title, notes=notes)


def picture(briefing: Briefing, path: FilePath) -> None:
    import matplotlib.pyplot as plt

    # There may be no screen.
    plt.switch_backend("agg")
    order = sorted(range(len(briefing.gauges)), key=lambda place: briefing.standings[place].order)
    if len(order) > MOST_PLOTTED:
        warn(f"The picture shows the first {MOST_PLOTTED} of {len(order):,} gauges. The bulletin shows them all.")
    shown = briefing.forecast.isel(gauge=order[:MOST_PLOTTED])
    figure = shown.pflqr.plot(briefing.observed, threshold=briefing.levels)
    try:
        figure.savefig(path, dpi=120)
    finally:
        plt.close(figure)
