"""Panels, labels, scales and colours that all the plots share.

Nothing here touches matplotlib's global settings. Text that may come from a user's file is drawn with
``parse_math=False``, so that a ``$`` in it stays a dollar sign.
"""

import math
import re
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
    SymmetricalLogLocator,
)

from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import stated_clock
from hydroqr._engine.models.text_tables import shorten
from hydroqr._engine.warning.cautions import WHAT_IF, is_what_if

INK, MUTED, GRID = "#1b2631", "#66727d", "#e4e8ec"
WATER, DEEP, WARNING = "#2a7ab9", "#0a66c2", "#c8401e"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999933", "#000000")
MARKERS = "osD^vPX*"
MOST_PANELS = 240
FEW_POINTS = 8
"""A curve of no more points than these shows each of them."""
WORST_SKILL_SHOWN = -1.0
"""One dreadful score would squeeze all the others."""
_MOST_HOUR_TICKS = 5
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Selection = dict[Hashable, int]


class Canvas:
    """A grid of panels: the caller's own axes, or new ones in the caller's empty figure or in a new one."""

    def __init__(
        self, count: int, ax: Any, size: tuple[float, float], *, columns: int | None = None, tight: bool = False
    ) -> None:
        """``size`` is that of one panel among many, in inches; a lone one is enlarged unless ``tight``."""
        self.owned = ax is None or isinstance(ax, Figure)
        if self.owned:
            self.columns = min(columns or _columns(count, size), count)
            require_room(count)
            figure = _new_figure(count, self.columns, size, tight) if ax is None else ax
            grid = figure.add_gridspec(math.ceil(count / self.columns), self.columns)
            self.axes = [figure.add_subplot(grid[divmod(place, self.columns)]) for place in range(count)]
        else:
            self.columns = 1
            self.axes = list(np.ravel(ax))
            if not all(isinstance(one, Axes) for one in self.axes):
                raise TypeError(f"ax must be matplotlib Axes or an array of them, not {type(ax).__name__}.")
            if len(self.axes) < count:
                raise ValueError(
                    f"This plot has {count} panels, and ax holds {len(self.axes)}. "
                    "Pass an array of that many, or select fewer with .sel(), as in .sel(gauge=...)."
                )
            self.axes = self.axes[:count]
        self.figure: Figure = self.axes[0].figure.figure
        for one in self.axes:
            _style(one)

    def label(self, x: str | None = None, y: str | None = None) -> None:
        """Label the outer panels."""
        for place, ax in enumerate(self.axes):
            if x and (not self.owned or place >= len(self.axes) - self.columns):
                ax.set_xlabel(x, parse_math=False, fontsize=9, color=INK)
            if y and place % self.columns == 0:
                ax.set_ylabel(y, parse_math=False, fontsize=9, color=INK)

    def finish(self, heading: str, legend: Mapping[str, Artist] | None = None, caution: str = "") -> Figure:
        """A ``caution`` heads the legend, which the caller's own axes get too."""
        width = self.figure.get_figwidth()
        if self.owned:
            wrapped = textwrap.fill(heading, int(width * 10.5))
            self.figure.suptitle(wrapped, x=0.01, ha="left", fontsize=12, color=INK, parse_math=False)
        if legend:
            handles, blanks = list(legend.values()), [" "] * len(legend)
            if self.owned:
                columns = max(1, int(width / (0.65 + 0.06 * np.mean([len(name) for name in legend]))))
                box = self.figure.legend(handles, blanks, loc="outside lower center", ncols=columns, frameon=False)
            else:
                box = self.axes[0].legend(handles, blanks, framealpha=0.8, edgecolor="none", fontsize=8)
            # Set afterwards, because matplotlib drops an entry whose label starts with an underscore.
            for text, name in zip(box.get_texts(), legend, strict=True):
                text.set(text=name, parse_math=False, fontsize=9 if self.owned else 8)
            if caution:
                box.set_title(textwrap.fill(caution, int(12 * width) if self.owned else 24))
                box.get_title().set(parse_math=False, fontsize=9 if self.owned else 8, color=WARNING)
        return self.figure


def require_room(count: int) -> None:
    if count > MOST_PANELS:
        raise ValueError(
            f"This plot would have {count} panels, and {MOST_PANELS} is the most that can be read. "
            "Select fewer first, as in .isel(gauge=slice(20))."
        )


def _columns(count: int, size: tuple[float, float]) -> int:
    if size[0] > 1.6 * size[1]:
        return 1 if count <= 3 else 2 if count <= 10 else 3 if count <= 24 else 4
    return count if count <= 4 else min(math.ceil(math.sqrt(count)), 6)


def _new_figure(count: int, columns: int, size: tuple[float, float], tight: bool) -> Figure:
    import matplotlib.pyplot as plt

    rows = math.ceil(count / columns)
    width = size[0] * columns
    if columns == 1 and not tight:
        width = max(width, 9.0 if size[0] > 1.6 * size[1] else 5.5)
    height = max(size[1] * rows, 3.6 if columns <= 2 and not tight else 0) + 0.9
    return plt.figure(figsize=(width, height), layout="constrained")


def _style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", labelsize=8, color=MUTED, labelcolor=INK)
    ax.grid(color=GRID, linewidth=0.7)
    ax.set_axisbelow(True)


def facets(obj: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> list[tuple[str, Selection]]:
    """The title and the positions of each combination of ``dims``."""
    if empty := [dim for dim in dims if not obj.sizes[dim]]:
        raise ValueError(f"There is nothing to draw along {empty[0]!r}. Select at least one.")
    found = []
    for places in product(*(range(obj.sizes[dim]) for dim in dims)):
        selection = dict(zip(dims, places, strict=True))
        parts = [_facet_name(dim, obj[dim].values[place]) for dim, place in selection.items()]
        if "gauge" in obj.coords and obj["gauge"].ndim == 0:
            parts.insert(0, str(obj["gauge"].values))
        found.append((caption(*parts), selection))
    return found


def _facet_name(dim: Hashable, label: Any) -> str:
    return str(label) if dim in ("gauge", "model", "method") else f"{str(dim).replace('_', ' ')} {label}"


def pick(obj: xr.DataArray, selection: Selection) -> xr.DataArray:
    return obj.isel(selection, missing_dims="ignore")


def _inches(ax: Axes) -> float:
    """About how wide a panel will be once the figure is laid out."""
    return 1.3 * ax.get_position().width * ax.figure.figure.get_figwidth()


def evenly(count: int, most: int) -> Ints:
    """Up to ``most`` of ``count`` places, with the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def caption(*parts: str) -> str:
    return " · ".join(filter(None, parts))


def title(ax: Axes, *parts: str) -> None:
    room = max(int(11 * _inches(ax)), 30)
    ax.set_title(shorten(caption(*parts), room), loc="left", fontsize=10, color=INK, parse_math=False)


def row_title(ax: Axes, text: str) -> None:
    """A title above a panel's own, for the row that it starts. It may run on over the next panels."""
    place: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 16), "textcoords": "offset points"}
    if text:
        ax.annotate(text, (0, 1), fontsize=10, color=INK, parse_math=False, in_layout=False, **place)
        ax.annotate(" ", (0, 1), fontsize=14, **place)


def percent_ticks(ax: Axes) -> None:
    """Mark both axes from 0% to 100%, in quarters."""
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.linspace(0, 1, 5))
        axis.set_major_formatter(PercentFormatter(1, 0))


def note(ax: Axes, text: str) -> None:
    """Say in a panel why it is empty."""
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes, "in_layout": False}
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none"}
    ax.text(
        0.5,
        0.5,
        textwrap.fill(text, int(np.clip(12 * _inches(ax), 24, 70))),
        fontsize=8,
        color=MUTED,
        parse_math=False,
        bbox=box,
        **place,
    )
    if not ax.has_data():
        ax.set(xticks=[], yticks=[])


def colour_bar(colours: ScalarMappable, ax: Axes, label: str, extend: str = "neither") -> Colorbar:
    # An inset costs the layout far less than a colour bar that takes its space from the panels.
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.035, 1)), extend=extend)
    bar.set_label(label, fontsize=8, color=INK, parse_math=False)
    bar.ax.tick_params(labelsize=8, color=MUTED, labelcolor=INK)
    bar.ax.yaxis.get_offset_text().set_fontsize(8)
    bar.outline.set_visible(False)
    return bar


def unit_text(units: str | None) -> str:
    """``m3 s-1`` as ``m³ s⁻¹``."""
    if not units or units == "1":
        return ""
    return re.sub(r"(?<=[A-Za-z])-?\d+\b", lambda power: power[0].translate(_SUPERSCRIPTS), str(units))


def axis_label(values: xr.DataArray, name: str | None = None) -> str:
    name = name or str(values.attrs.get("long_name") or values.name or "value")
    units = unit_text(values.attrs.get("units"))
    return textwrap.fill(name, 32) + (f"{' ' if len(name) + len(units) < 31 else chr(10)}({units})" if units else "")


def number(value: float, digits: int = 3) -> str:
    """Rounded for reading, with no exponent at the sizes that rivers have."""
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{float(f'{value:.{digits}g}'):,g}"


def percent(share: float) -> str:
    return f"{round(100 * share, 6):g}%"


def spans_magnitudes(values: Floats, ratio: float = 50) -> bool:
    """Whether a linear axis would flatten the ordinary values under the largest."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(sizes.size and sizes.max() > ratio * np.quantile(sizes, 0.4))


def linear_part(values: Floats) -> float:
    """The size below which a logarithmic scale that must show zero turns linear."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(10 ** np.floor(np.log10(max(np.quantile(sizes, 0.1), sizes.max() / 1e5)))) if sizes.size else 1.0


def flow_scale(ax: Axes, values: Floats, log: bool | None) -> None:
    """Scale the y axis to ``values``: logarithmic when asked, or when a flood dwarfs the rest."""
    if not (spans_magnitudes(values) if log is None else log) or not np.isfinite(values).any():
        ax.ticklabel_format(axis="y", useOffset=False)
        return
    lowest, highest = np.nanmin(values), np.nanmax(values)
    if lowest > highest / 1e6 and lowest > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1,) if highest > 300 * lowest else (1, 2, 5)))
    else:
        threshold = linear_part(values)
        ax.set_yscale("symlog", linthresh=threshold, linscale=0.5)
        ax.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=threshold, base=10))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 4)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.text(1, 1.02, "log scale", transform=ax.transAxes, ha="right", va="bottom", fontsize=8, color=MUTED)


def time_axis(ax: Axes, dated: bool) -> None:
    if not dated:
        return
    most, days = 11 if _inches(ax) > 5.5 else 6, float(np.ptp(ax.get_xlim()))
    locator: mdates.DateLocator = mdates.AutoDateLocator(minticks=3, maxticks=most + 1, tz="UTC")
    if 3 <= days <= 100:
        # The automatic ticks start afresh each month, so the last of one month runs into the first of the next.
        locator = mdates.DayLocator(interval=math.ceil(days / most), tz="UTC")
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    zero_formats = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    offsets = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y %H:%M"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, "UTC", formats, offsets, zero_formats))
    ax.xaxis.get_offset_text().set(fontsize=8, color=MUTED)


def time_label(day_dim: str, dated: bool, *sources: Any) -> str:
    clock = next(filter(None, map(stated_clock, sources)), None)
    return day_dim if not dated else f"time ({clock})" if clock else "time"


def hour_ticks(axis: Any, hours: np.ndarray) -> None:
    """Tick at multiples of 3, 6 or 12 where the grid spans a day or more."""
    span = np.ptp(hours)
    if span >= 12:
        step = next((step for step in (3, 6, 12, 24, 48) if span / step <= _MOST_HOUR_TICKS), None)
        if step:
            axis.set_ticks(np.arange(math.ceil(np.min(hours) / step) * step, np.max(hours) + 1e-9, step))
            return
    axis.set_major_locator(MaxNLocator(_MOST_HOUR_TICKS))


def grid_ticks(axis: Any, grid: xr.DataArray) -> None:
    """For a grid in hours, or in whole days."""
    if grid.attrs.get("units") == "d":
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    else:
        hour_ticks(axis, grid.values)


def heading(text: str, *sources: xr.DataArray | xr.Dataset | None) -> str:
    """A figure's heading, which says so where the data is synthetic."""
    described = " ".join(
        str(source.attrs.get(key, "")) for source in sources if source is not None for key in ("title", "long_name")
    )
    flagged = "synthetic" in described.lower() and "synthetic" not in text.lower()
    if any(source is not None and is_what_if(source) for source in sources) and "what-if" not in text.lower():
        text = WHAT_IF + text
    return text + (" (synthetic data)" if flagged else "")


def foresight(result: xr.DataArray | xr.Dataset) -> str:
    """The caution for a result that used observed weather as its forecast."""
    foreseen = result.attrs.get("perfect_foresight")
    return f"Perfect foresight: {foreseen}" if foreseen else ""


def band_name(low: float, high: float) -> str:
    if np.isclose(low + high, 1):
        return f"{percent(high - low)} band"
    return f"{percent(low)} to {percent(high)}"
