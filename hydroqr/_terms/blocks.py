"""Blocks of features: the ingredients that turn what a term knows into columns of the regression."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hydroqr._core.recipes import Ingredient, UnknownIngredientError
from hydroqr._core.types import Floats
from hydroqr._terms.term import Learned, Term
from hydroqr._terms.variables import Axis
from hydroqr._terms.windows import tents


@dataclass(frozen=True)
class Surface:
    """One block of one term, whose effects a model shows together as ``beta_<name>``."""

    name: str
    long_name: str
    ridge: float
    features: Sequence[str]
    basis: Floats
    """(point of the axis, feature): a curve enters through a few weighted means."""
    dim: str | None = None
    axis: Axis | None = None
    concurrent: bool = False
    """Whether its features are guides, which change with the lead, and not numbers known at the issue."""
    group: str = ""
    """The surfaces of a group are shrunk together."""

    @property
    def width(self) -> int:
        return len(self.features)


class Block(Ingredient):
    """A new fit takes the latest version of every block that suits one of its terms, unless that is `retired`."""

    ridge: float
    """The usual weight of the penalty that draws its effects to zero."""

    of: ClassVar[type[Term]]
    label: ClassVar[str]
    long_name: ClassVar[str]
    """In these two, ``{}`` stands for the name of the term."""
    retired: ClassVar[bool] = False
    """Whether it is kept for saved models alone."""
    part: ClassVar[str | None] = None
    """The part of an explanation that it belongs to. By default that is its term."""

    def suits(self, term: Any) -> bool:
        return isinstance(term, self.of)

    def surface(self, term: Any) -> Surface:
        raise NotImplementedError

    def columns(self, view: Any, surface: Surface) -> Iterable[Floats]:
        """For each feature, (origin,) numbers against the variability, or an (origin, lead) guide."""
        raise NotImplementedError

    def positive(self, term: Any, learned: Learned) -> bool:
        """Whether its weights must not be negative, so that more water never means less flow."""
        return False

    def prior(self, tau: float) -> Floats | None:
        """For each feature, the weight that the penalty draws it to at this quantile, if that is not zero."""
        return None


class NamedBlock(Block):
    """Features that each have a name. A model computes those that it saved, whatever has been added since."""

    features: tuple[str, ...]

    dim: ClassVar[str]
    meanings: ClassVar[Mapping[str, str]]
    """Of every feature that a model may hold."""
    concurrent: ClassVar[bool] = False
    group: ClassVar[str | None] = None
    """By default it is the term."""

    def __post_init__(self) -> None:
        if unknown := [name for name in self.features if name not in self.meanings]:
            raise UnknownIngredientError(f"the feature {unknown[0]!r} of {self.kind!r}")

    def values(self, view: Any) -> Mapping[str, Floats]:
        raise NotImplementedError

    def surface(self, term: Any) -> Surface:
        axis = Axis(self.features, "feature", meanings=tuple(self.meanings[name] for name in self.features))
        names = self.label.format(term.name), self.long_name.format(term.name)
        basis, group = np.eye(len(self.features)), self.group or term.name
        return Surface(*names, self.ridge, self.features, basis, self.dim, axis, self.concurrent, group)

    def columns(self, view: Any, surface: Surface) -> Iterable[Floats]:
        values = self.values(view)
        return [values[name] for name in self.features]


class CurveBlock(Block):
    """A day's curve, as its means under a few tents."""

    knots: int | None = None
    """None leaves their number to ``n_basis``."""

    def _surface(self, term: Term, points: int, dim: str | None, axis: Axis | None, *, concurrent: bool) -> Surface:
        basis = tents(points, self.knots or term.setting.knots)
        names, knots = (self.label.format(term.name), self.long_name.format(term.name)), range(basis.shape[1])
        return Surface(*names, self.ridge, [f"knot_{knot}" for knot in knots], basis, dim, axis, concurrent, term.name)
