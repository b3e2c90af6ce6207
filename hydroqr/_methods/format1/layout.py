"""The blocks of features, and how their surfaces make a forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.format1 import drivers
from hydroqr._methods.format1.history import MEMORY_DAYS, DayPast, DayScales
from hydroqr._methods.format1.scaling import Scaling
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record, Source
from hydroqr._terms.transform import Transform
from hydroqr._terms.windows import HOURS_PER_DAY

GROWTH = 0.75
"""Errors grow with about this power of the lead time."""
OWN_GROUPS = ("history", "state", "cycle")


@dataclass(frozen=True)
class DayBlock:
    name: str
    group: str
    long_name: str
    dim: str | None
    axis: Axis | None
    hourly: bool = False

    @property
    def variable(self) -> str:
        return self.name if self.name == "alpha" else f"beta_{self.name}"


class DayLayout:
    """The features and surfaces of one lead day."""

    def __init__(self, spec: Spec, lead_day: int) -> None:
        self.spec, self.lead_day = spec, lead_day
        points = spec.response.points
        leads = HOURS_PER_DAY * (lead_day - 1 + np.arange(1, points + 1) / points)
        self.growth = leads**GROWTH

    @cached_property
    def all_blocks(self) -> list[DayBlock]:
        response = self.spec.response
        state, cycles = _feature_names(response.points)
        last_day = Axis(response.grid, "hour of the day before issue", response.grid_units)
        blocks = [
            DayBlock("alpha", "alpha", "intercept", None, None),
            DayBlock("history", "history", "effect of the last day's changes", "hour_history", last_day),
            DayBlock("rises", "history", "added effect of the last day's rises", "hour_history", last_day),
            _named("state", "state", "the river's state", "state", state),
            _named("cycle", "cycle", "the same hours of earlier days", "cycle", cycles, hourly=True),
        ]
        for term in self.spec.sources:
            blocks += self._driver_blocks(term)
        return sorted(blocks, key=lambda block: block.hourly)

    def _driver_blocks(self, term: Source) -> list[DayBlock]:
        name, dim = term.name, term.model_dim if term.grid else None
        axis = Axis(term.grid, f"{term.dim} of {term.variable}", term.grid_units) if term.grid else None
        blocks = [
            DayBlock(name, name, f"effect of {name}", dim, axis),
            DayBlock(f"{name}_wet", name, f"added effect of {name} on a high river", dim, axis),
            _named(f"{name}_state", name, f"the state of {name}", "driver_state", drivers.STATE),
        ]
        routed = _named(f"{name}_routed", name, f"{name}, delayed", "routing", drivers.ROUTED, hourly=True)
        return [*blocks, routed] if term.grid else blocks

    def blocks(self, terms: Iterable[str]) -> list[DayBlock]:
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

    def values(self, record: Record, origins: Ints, scaling: Scaling) -> tuple[DayPast, dict[str, Floats]]:
        """Each block's values, as (origin, value), or for an hourly block (origin, hour, value)."""
        present = [
            drivers.Driver(record, term, origins, scaling.drivers[term.name], self.lead_day)
            for term in self.spec.sources
            if term.name in scaling.drivers
        ]
        past = DayPast(record, origins, scaling.river, np.sum([driver.stir() for driver in present], axis=0))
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

    def flows(self, fitted: Fitted, past: DayPast, values: Mapping[str, Floats], floor: float) -> Floats:
        """(quantile, origin, hour), in the river's own units."""
        total = np.zeros(())
        for block in self.blocks(past.record.terms):
            own, surface = values[block.name], _surface(fitted, block)
            if block.hourly:
                total = total + (own.transpose(1, 0, 2) @ surface.transpose(1, 2, 0)).transpose(2, 1, 0)
            else:
                total = total + own @ surface.transpose(0, 2, 1)
        return np.maximum(past.scales.transform.inverse(past.last[:, None] + total * past.pace[:, None]), floor)


def _surface(fitted: Fitted, block: DayBlock) -> Floats:
    surface = np.asarray(fitted[block.variable])
    return surface.reshape(*surface.shape[:2], -1)


def _named(name: str, group: str, what: str, dim: str, labels: tuple[str, ...], *, hourly: bool = False) -> DayBlock:
    return DayBlock(name, group, f"effect of {what}", dim, Axis(labels, "feature"), hourly)


def _feature_names(points: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Read off a blank record, so that names and definitions stand in one place."""
    blank = np.zeros((MEMORY_DAYS, points))
    past = DayPast(
        Record(blank, {}, 0, np.ones(MEMORY_DAYS, dtype=np.int64)),
        np.array([blank.size]),
        DayScales(Transform(1, 1, 1, 1), 1, 0, 1),
    )
    return tuple(past.state()), tuple(past.cycles(1))
