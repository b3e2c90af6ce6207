"""The weight of each cell in each catchment's mean, found once for a grid."""

from dataclasses import dataclass, field, fields
from typing import Any

import geopandas as gpd
import numpy as np
from dask.base import tokenize
from scipy.sparse import coo_array

from hydroqr._core.messages import listing, warn
from hydroqr._io.grids.cells import Cells, LocatedCells, too_narrow

# Round-off, and an outline that was drawn along the grid's own edge.
_NEARLY_ALL = 0.995


@dataclass
class Catchments:
    """The outlines, with the options of `catchment_means` that concern space."""

    outlines: gpd.GeoSeries
    crs: Any
    min_cover: float
    max_distance: float | None
    _known: dict[str, coo_array] = field(default_factory=dict)

    @property
    def gauges(self) -> list[str]:
        return self.outlines.index.tolist()

    def weights(self, cells: Cells, source: str) -> coo_array:
        """The share of each catchment in each cell, over (catchment, cell)."""
        key = tokenize(*(getattr(cells, own.name) for own in fields(cells)))
        if key not in self._known:
            if isinstance(cells, LocatedCells) and min(cells.shape) < 2:
                raise too_narrow(source)
            found, shares = zip(*map(cells.shares, self.outlines), strict=True)
            self.check_cover(np.array([own.sum() for own in shares]), source, "on the grid", "pass crs= if it is wrong")
            rows = np.repeat(np.arange(len(found)), [own.size for own in found])
            shape = (len(found), int(np.prod(cells.shape)))
            self._known[key] = coo_array((np.concatenate(shares), (rows, np.concatenate(found))), shape)
        return self._known[key]

    def check_cover(self, cover: np.ndarray, source: str, where: str, remedy: str) -> None:
        """Name the outlines that lie wholly or partly where the source can never tell."""
        gauges = np.array(self.gauges)
        if (off := cover < 1e-9).any():
            place = self.outlines.iloc[off.argmax()].centroid
            raise ValueError(
                f"{source}: the outline of {listing(gauges[off])} is not {where}. {str(gauges[off][0])!r} lies at "
                f"longitude {place.x:.2f} and latitude {place.y:.2f}. Leave it out, or {remedy}."
            )
        too_little = cover < min(self.min_cover, _NEARLY_ALL)
        for chosen, outcome in (
            (too_little, "so its means are missing. Lower min_cover= to take the mean of that part"),
            (~too_little & (cover < _NEARLY_ALL), "and its means are those of that part"),
        ):
            if chosen.any():
                share = f"{'as little as' if chosen.sum() > 1 else 'only'} {cover[chosen].min():.0%}"
                warn(f"{source}: {share} of the outline of {listing(gauges[chosen])} is {where}, {outcome}.")
