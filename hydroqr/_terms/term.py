"""What the river forecaster asks of each of its terms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.remarks import Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales
from hydroqr._terms.variables import Axis, Field

Learned = Mapping[str, Any]
"""A gauge's model, or as much of it as is learned so far."""


@dataclass(frozen=True)
class Block:
    """Features whose effects a model shows together, as ``beta_<name>``."""

    name: str
    long_name: str
    ridge: float
    """The usual weight of the penalty that draws its effects to zero."""
    dim: str | None
    axis: Axis | None
    basis: Floats
    """(point of the axis, feature): a curve enters through a few weighted means."""
    concurrent: bool = False
    """Whether its features are guides, which change with the lead, and not numbers known at the issue."""
    group: str | None = None
    """Blocks of a group are shrunk together. By default it is the term."""

    @classmethod
    def named(
        cls, name: str, what: str, ridge: float, dim: str, features: Mapping[str, str], **options: Any
    ) -> "Block":
        """``features`` maps each name to what it is for."""
        axis = Axis(tuple(features), "feature", meanings=tuple(features.values()))
        return cls(name, what, ridge, dim, axis, np.eye(len(features)), **options)

    @property
    def width(self) -> int:
        return int(self.basis.shape[1])


@dataclass
class Features:
    """One term's features at some origins and leads."""

    values: dict[str, Sequence[Floats]] = field(default_factory=dict)
    """By block: (origin,) numbers against the variability, or (origin, lead) guides on the working scale."""
    expected: Floats | float = 0.0
    """The change that the term leads one to expect."""
    surge: Floats | float = 0.0
    """How much it is about to move the river, which opens the bands before the river moves."""


class Outlook(NamedTuple):
    """What an archived forecast adds, as (origin, lead) arrays on the working scale."""

    guides: Sequence[Floats]
    """In the order of `Term.archive_guides`."""
    disagreement: Floats
    """The standard deviation of the members' hydrographs."""
    surge: Floats
    weight: Floats
    """1 as far as the archive reaches, and fading to 0 after that."""


class Sample(NamedTuple):
    """The origins that are trained on, and the days that each stands for."""

    origins: Ints
    days: Floats


class Term(ABC):
    """It holds no data. What it learns of a gauge goes into the model, under the names of its `fields`."""

    name: str
    blocks: Sequence[Block]
    archive: str | None = None
    """The name in `Record.archives` of the forecasts that it reads, if any."""
    archive_guides: Mapping[str, bool] = {}
    """Each guide of an `Outlook`, and whether its weight must not be negative."""
    shared_names: Sequence[str] = ()
    """Those of its fields that a network may average."""
    knows_the_rain = False
    """Whether its features hold the rain to come, so that no storm can surprise the forecast."""
    memory = 0
    """The days before an origin that it reads."""

    def axes(self) -> dict[str, Axis]:
        return {}

    def fields(self) -> dict[str, Field]:
        return {}

    def present(self, record: Record) -> bool:
        """An upstream slot that a gauge does not fill is absent."""
        return True

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        """What does not depend on the power of the working scale."""
        return {}

    def shared(self, learned: Learned) -> dict[str, Floats]:
        """The `shared_names`, on the scale on which to average them."""
        return {}

    def positive(self, learned: Learned) -> Sequence[str]:
        """The blocks whose weights must not be negative, so that more rain never means less flow."""
        return ()

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        """For each variable that it needs, how many of the steps after each origin it allows to be forecast."""
        return {}

    @abstractmethod
    def features(self, learned: Learned, past: Past, leads: Ints) -> Features:
        """``leads`` are steps after the last reading, counted from 1."""

    def outlook(self, learned: Learned, past: Past, leads: Ints) -> Outlook:
        raise NotImplementedError

    def shortfall(self, learned: Learned, record: Record, origin: int) -> Remark | None:
        """What to tell the user if the data holds too little of the past before this origin."""
        return None
