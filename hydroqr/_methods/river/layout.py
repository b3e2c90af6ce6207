"""The forecaster's features in blocks, each a ``beta_`` surface of the model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydroqr._core.bases import MIN_SIZE, SplineBasis
from hydroqr._core.losses import Reals
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.river.scaling import Scaling
from hydroqr._methods.spec import Spec
from hydroqr._terms import drivers
from hydroqr._terms.history import MEMORY_DAYS, Past, Scales
from hydroqr._terms.record import Record, Source
from hydroqr._terms.windows import HOURS_PER_DAY

LEAD_SPLINES = 5
SHAPE_KNOTS = 8
COARSE_KNOTS = 4
GROWTH = 0.75
"""Errors grow with about this power of the lead time."""
OWN_GROUPS = ("history", "state", "cycle")


@dataclass(frozen=True)
class Block:
    name: str
    group: str
    """Blocks of a group share a shrinkage."""
    long_name: str
    dim: str | None
    axis: Axis | None
    basis: Floats
    """(value, feature): a curve enters through a few weighted means."""
    hourly: bool = False

    @property
    def variable(self) -> str:
        return self.name if self.name == "alpha" else f"beta_{self.name}"


class Features(NamedTuple):
    past: Past
    daily: Reals
    hourly: Reals


class Layout:
    """Maps between features, flat coefficients and surfaces, for one lead day."""

    def __init__(self, spec: Spec, lead_day: int) -> None:
        self.spec, self.lead_day = spec, lead_day
        points = spec.response.points
        leads = HOURS_PER_DAY * (lead_day - 1 + np.arange(1, points + 1) / points)
        self.growth = leads**GROWTH
        sizes = (LEAD_SPLINES, LEAD_SPLINES, SHAPE_KNOTS) if spec.options.n_basis == "auto" else spec.options.n_basis
        if sizes[0] != sizes[1]:
            raise ValueError(f"With History(), α and β share a basis, so K0 and Ky must be equal, not {sizes[:2]}.")
        self._knots = sizes[2]
        if points < MIN_SIZE:
            self.basis, self.roughness = np.eye(points), np.zeros((points, points))
        else:
            # Knots crowd towards the first leads, where the coefficients turn fastest.
            warped = leads**0.6
            splines = SplineBasis(0.0, HOURS_PER_DAY - 1.0, min(sizes[1], points))
            self.basis = splines.values((warped - warped[0]) / np.ptp(warped) * splines.upper)
            self.roughness = splines.roughness

    @cached_property
    def all_blocks(self) -> list[Block]:
        response = self.spec.response
        state, cycles = _feature_names(response.points)
        last_day = Axis(response.grid, "hour of the day before issue", response.grid_units)
        shape, rises = (_hats(response.points, knots, recent=True) for knots in (self._knots, COARSE_KNOTS + 1))
        blocks = [
            Block("alpha", "alpha", "intercept", None, None, np.eye(1)),
            Block("history", "history", "effect of the last day's changes", "hour_history", last_day, shape),
            Block("rises", "history", "added effect of the last day's rises", "hour_history", last_day, rises),
            _named("state", "state", "the river's state", "state", state),
            _named("cycle", "cycle", "the same hours of earlier days", "cycle", cycles, hourly=True),
        ]
        for term in self.spec.terms:
            blocks += self._driver_blocks(term)
        names = [block.name for block in blocks]
        if clash := [term.name for term in self.spec.terms if names.count(term.name) > 1 or term.name in OWN_GROUPS]:
            raise ValueError(f"The forecaster needs the name {clash[0]!r} for itself. Rename that variable.")
        return sorted(blocks, key=lambda block: block.hourly)

    def _driver_blocks(self, term: Source) -> list[Block]:
        name, dim = term.name, term.model_dim if term.grid else None
        axis = Axis(term.grid, f"{term.dim} of {term.variable}", term.grid_units) if term.grid else None
        fine, coarse = (_hats(term.points, knots, recent=term.lag > 0) for knots in (self._knots, COARSE_KNOTS))
        blocks = [
            Block(name, name, f"effect of {name}", dim, axis, fine),
            Block(f"{name}_wet", name, f"added effect of {name} on a high river", dim, axis, coarse),
            _named(f"{name}_state", name, f"the state of {name}", "driver_state", drivers.STATE),
        ]
        routed = _named(f"{name}_routed", name, f"{name}, delayed", "routing", drivers.ROUTED, hourly=True)
        return [*blocks, routed] if term.grid else blocks

    def blocks(self, terms: Iterable[str]) -> list[Block]:
        """Those of a gauge that has these terms."""
        groups = {"alpha", *OWN_GROUPS, *terms}
        return [block for block in self.all_blocks if block.group in groups]

    def axes(self) -> dict[str, Axis]:
        return {block.dim: block.axis for block in self.all_blocks if block.dim and block.axis}

    def fields(self) -> dict[str, Field]:
        return {
            block.variable: Field(("quantile", "hour", *filter(None, [block.dim])), block.long_name, ("1",))
            for block in self.all_blocks
        }

    def values(self, record: Record, origins: Ints, scaling: Scaling) -> tuple[Past, dict[str, Floats]]:
        """Each block's values, as (origin, value), or for an hourly block (origin, hour, value)."""
        present = [
            drivers.Driver(record, term, origins, scaling.drivers[term.name], self.lead_day)
            for term in self.spec.terms
            if term.name in scaling.drivers
        ]
        past = Past(record, origins, scaling.river, np.sum([driver.stir() for driver in present], axis=0))
        shape, state = past.shape(), past.state()
        values = {
            "alpha": np.ones((len(origins), 1)),
            "history": shape,
            "rises": shape.clip(min=0),
            "state": np.stack(list(state.values()), axis=1),
            "cycle": np.stack(list(past.cycles(self.lead_day).values()), axis=2),
        }
        for driver in present:
            for part, value in driver.features(past, state).items():
                values[driver.source.name if part == "curve" else f"{driver.source.name}_{part}"] = value
        return past, values

    def features(self, record: Record, origins: Ints, scaling: Scaling) -> Features:
        """The regressors of the change over the pace and the growth."""
        past, values = self.values(record, origins, scaling)
        blocks = self.blocks(scaling.drivers)
        daily = np.hstack([values[block.name] @ block.basis for block in blocks if not block.hourly])
        hourly = np.concatenate([values[block.name] for block in blocks if block.hourly], axis=2)
        return Features(past, daily, hourly * self._hourly_gain[:, None])

    def penalty(self, terms: Iterable[str], ridges: Mapping[str, float], lambdas: tuple[float, float]) -> Floats:
        """A ridge that draws each group's curves to zero, and the roughness penalties of α and of β."""
        groups = [block.group for block in self.blocks(terms) for _ in range(block.basis.shape[1])]
        gram = self.basis.T @ self.basis
        parts = {group: ridges[group] * gram + lambdas[group != "alpha"] * self.roughness for group in set(groups)}
        # Block diagonal, filled by hand: SciPy's block_diag is slow for a hundred small blocks.
        penalty, own = np.zeros((len(groups), len(gram)) * 2), np.arange(len(groups))
        penalty[own, :, own] = [parts[group] for group in groups]
        return penalty.reshape(len(groups) * len(gram), -1)

    def surfaces(self, thetas: Floats, terms: Iterable[str]) -> Fitted:
        """From (quantile, coefficient). The surfaces times the values give the change over the pace."""
        curves = thetas.reshape(len(thetas), -1, self.basis.shape[1]) @ self.basis.T
        surfaces: Fitted = {}
        for block in self.blocks(terms):
            own, curves = np.split(curves, [block.basis.shape[1]], axis=1)
            surface = (block.basis @ own * self._gain(block)).transpose(0, 2, 1)
            surfaces[block.variable] = surface if block.dim else surface[..., 0]
        return surfaces

    def thetas(self, fitted: Fitted, terms: Iterable[str]) -> Floats:
        """The inverse of `surfaces`."""
        parts = [
            np.linalg.pinv(block.basis) @ (_surface(fitted, block).transpose(0, 2, 1) / self._gain(block))
            for block in self.blocks(terms)
        ]
        coefficients = np.concatenate(parts, axis=1) @ np.linalg.pinv(self.basis).T
        return coefficients.reshape(len(coefficients), -1)

    def flows(self, fitted: Fitted, past: Past, values: Mapping[str, Floats], floor: float) -> Floats:
        """(quantile, origin, hour), in the river's own units."""
        total = np.zeros(())
        for block in self.blocks(past.record.terms):
            own, surface = values[block.name], _surface(fitted, block)
            if block.hourly:
                total = total + (own.transpose(1, 0, 2) @ surface.transpose(1, 2, 0)).transpose(2, 1, 0)
            else:
                total = total + own @ surface.transpose(0, 2, 1)
        return np.maximum(past.scales.transform.inverse(past.last[:, None] + total * past.pace[:, None]), floor)

    @property
    def _hourly_gain(self) -> Floats:
        return 8 / self.growth * (self.lead_day**GROWTH)

    def _gain(self, block: Block) -> Floats:
        return self.growth * self._hourly_gain if block.hourly else self.growth


def _surface(fitted: Fitted, block: Block) -> Floats:
    surface = np.asarray(fitted[block.variable])
    return surface.reshape(*surface.shape[:2], -1)


def _named(name: str, group: str, what: str, dim: str, labels: tuple[str, ...], *, hourly: bool = False) -> Block:
    return Block(name, group, f"effect of {what}", dim, Axis(labels, "feature"), np.eye(len(labels)), hourly)


def _hats(points: int, count: int, *, recent: bool) -> Floats:
    """(point, knot): tent-shaped means over a curve; for a ``recent`` one, narrowest at its end."""
    spaced = (np.linspace(1, points**0.35, count) ** (1 / 0.35)) if recent else np.linspace(1, points, count)
    knots = np.unique(np.round(spaced))
    hats = np.array([np.interp(np.arange(points, 0, -1), knots, peak) for peak in np.eye(len(knots))]).T
    return hats / hats.sum(axis=0)


def _feature_names(points: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Read off a blank record, so that names and definitions stand in one place."""
    blank = np.zeros((MEMORY_DAYS, points))
    past = Past(Record(blank, {}, 0, np.ones(MEMORY_DAYS, dtype=np.int64)), np.array([blank.size]), Scales.of(blank, 1))
    return tuple(past.state()), tuple(past.cycles(1))
