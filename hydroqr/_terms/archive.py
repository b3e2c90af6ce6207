"""Past forecasts as they were issued, and what they said of the steps after each origin."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Floats, Ints


class ArchiveReading(Ingredient, kind="archive reading"):
    issues_read: int = 3
    """Where the latest issue has no value, as before its first lead, the ones before it are asked."""
    longest_hole: float = 6.0
    """In hours. Up to this long, a hole is bridged; a longer one ends the forecast."""
    fading_hours: float = 6.0
    """Where an archive ends, its forecast gives way over about this time to the one without it, so no seam shows."""


@dataclass(frozen=True)
class Archive:
    values: Floats
    """(issue, lead, member): means over each lead's interval."""
    issued: Floats
    """In increasing order, and counted as `Record.hours_at` counts."""
    edges: Floats
    """The hours from the issue at which the intervals start and end."""
    delay: float = 0.0
    reading: ArchiveReading = field(default_factory=ArchiveReading)

    @cached_property
    def _held(self) -> Ints:
        """The issues that have any value."""
        return np.flatnonzero(~np.isnan(self.values).all(axis=(1, 2)))

    def of_mean(self) -> Self:
        """With one member, which has a value wherever any has."""
        counts = (~np.isnan(self.values)).sum(axis=2, keepdims=True)
        return replace(self, values=np.nansum(self.values, axis=2, keepdims=True) / np.where(counts, counts, np.nan))

    def mended(self) -> Self:
        """With holes of any length bridged."""
        return replace(self, reading=replace(self.reading, longest_hole=np.inf))

    def latest(self, hours: Floats) -> Ints:
        """The place among `_held` of the last issue that was published by each time; -1 before the first."""
        return np.searchsorted(self.issued[self._held] + self.delay, hours + 1e-6) - 1

    def age(self, hours: Floats) -> Floats:
        """Of the latest issue; infinite where there is none yet."""
        return hours - np.append(self.issued[self._held], -np.inf)[self.latest(hours)]

    def ahead(
        self, starts: Floats, known_at: Floats, step: float, steps: int, *, every_member: bool = True
    ) -> tuple[Floats, Ints]:
        """(member, origin, step) means from each start on, and how many steps they reach. The rest is NaN.

        With ``every_member``, one that an issue lacks follows the mean of the others.
        """
        found = np.full((self.values.shape[2], len(starts), steps), np.nan)
        latest, lacking = self.latest(known_at), np.ones(found.shape[1:], dtype=bool)
        for back in range(self.reading.issues_read):
            rows = np.flatnonzero(latest >= back)
            issues = self._held[latest[rows] - back]
            edges = (starts[rows] - self.issued[issues])[:, None] + step * np.arange(steps + 1)
            asked = (lacking[rows] & (edges[:, :-1] < self.edges[-1])).any(axis=1)
            if asked.any():
                means, rows = self._means(issues[asked], edges[asked]), rows[asked]
                found[:, rows] = np.where(lacking[rows], means, found[:, rows]) if back else means
                lacking[rows] &= np.isnan(means).all(axis=0)

        patchy = ~lacking & np.isnan(found).any(axis=0) & every_member
        some = found[:, patchy]
        found[:, patchy] = np.where(np.isnan(some), np.nanmean(some, axis=0), some)
        place = np.arange(steps)
        before = np.maximum.accumulate(np.where(lacking, -1, place), axis=1)
        after = np.minimum.accumulate(np.where(lacking, steps, place)[:, ::-1], axis=1)[:, ::-1]
        bridged = (after < steps) & ((after - before - 1) * step <= self.reading.longest_hole)
        reach = np.cumprod(bridged, axis=1).sum(axis=1)
        rows, holes = np.nonzero(lacking & bridged)
        found[:, rows, holes] = found[:, rows, after[rows, holes]]
        found[:, place >= reach[:, None]] = np.nan
        return found, reach

    def _means(self, issues: Ints, edges: Floats) -> Floats:
        """Of each issue between its own (origin, step + 1) edges; NaN where under half of a step is known."""
        distinct, which = np.unique(issues, return_inverse=True)
        position = np.interp(edges, self.edges, np.arange(len(self.edges)))
        interval = position.astype(int).clip(max=len(self.edges) - 2)
        into = (position - interval) * np.diff(self.edges)[interval]
        places = which[:, None] * (len(self.edges) - 1) + interval

        def integrated(rates: Floats) -> Floats:
            amounts = rates * np.diff(self.edges)
            return np.diff((np.cumsum(amounts, axis=1) - amounts).take(places) + into * rates.take(places))

        members, gaps = self.values[distinct].transpose(2, 0, 1), None
        means = np.empty((len(members), len(issues), edges.shape[1] - 1))
        for member, mean in zip(members, means, strict=True):
            # Most members have the gaps of the one before.
            if gaps is None or (np.isnan(member) != gaps).any():
                gaps = np.isnan(member)
                hours = integrated(1.0 * ~gaps)
                hours[hours < np.diff(edges) / 2] = np.nan
            np.divide(integrated(np.where(gaps, 0, member)), hours, out=mean)
        return means
