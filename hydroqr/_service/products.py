"""The pages and the picture of a run. matplotlib is slow to import, so each waits until it is wanted."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._engine.forecasts.deadline import now_on
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.outlook import highest_chance
from hydroqr._io.quantities import RAIN
from hydroqr._service.records import observed_name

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
    from hydroqr._plots.pages.rain import RainSources

    briefing = briefings[0]
    inputs, record = briefing.inputs, briefing.observed
    fell = record.get(inputs.rain or observed_name(record, RAIN))
    write_bulletin(
        briefing.forecast,
        briefing.outlook,
        record,
        path,
        now=now_on(briefing.forecast.attrs.get("clock", "")) if now is None else now,
        members=briefing.members,
        rain=RainSources.of(fell, record.get(inputs.rain_forecast), inputs.rain_delay),
        absent=briefing.absent,
        inputs=inputs.in_words,
    )


def report_page(
    hindcast: xr.Dataset, observed: xr.Dataset | xr.DataArray, path: FilePath, levels: xr.DataArray | None = None
) -> None:
    from hydroqr._plots.pages.report import write_report

    write_report(hindcast, observed, path, levels)


def picture(briefing: Briefing, path: FilePath) -> None:
    import matplotlib.pyplot as plt

    # There may be no screen.
    plt.switch_backend("agg")
    order = np.arange(briefing.forecast.sizes["gauge"])
    if briefing.levels is not None:
        order = np.argsort(-highest_chance(briefing.outlook).values, kind="stable")
    if len(order) > MOST_PLOTTED:
        warn(f"The picture shows the first {MOST_PLOTTED} of {len(order):,} gauges. The bulletin shows them all.")
    shown = briefing.forecast.isel(gauge=order[:MOST_PLOTTED])
    figure = shown.pflqr.plot(briefing.observed, threshold=briefing.levels)
    try:
        figure.savefig(path, dpi=120)
    finally:
        plt.close(figure)
