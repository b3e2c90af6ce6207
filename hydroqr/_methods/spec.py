"""Everything that defines a fit except the data. A model carries it as JSON."""

import json
from dataclasses import asdict, dataclass, field
from typing import Literal, Self

from hydroqr._core.recipes import Kind, Recipe, as_data, rebuilt
from hydroqr._methods.earlier_specs import upgraded
from hydroqr._terms.kinds.history import HistoryTerm
from hydroqr._terms.record import Source
from hydroqr._terms.term import Term

Auto = Literal["auto"]
MethodName = Literal["pflqr", "paper", "pffr", "fpcr", "fplsr", "flqr", "fpqr", "persistence", "climatology"]
Smoothing = Literal["logistic", "gaussian", "epanechnikov"]
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Options:
    """The user's choices, checked and in one canonical form."""

    quantiles: tuple[float, ...] = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
    """Increasing, without repeats."""
    method: MethodName = "pflqr"
    n_basis: Auto | tuple[int, int, int] = "auto"
    """(K0, Ky, Kx)."""
    penalty: Auto | tuple[tuple[float, ...], tuple[float, ...]] = "auto"
    """The candidates for λ1 and for λ2, increasing, in the data's own units; a fixed pair has one of each."""
    shared_penalty: bool = False
    """Whether one λ is chosen for all the quantiles together."""
    gamma: Auto | float = "auto"
    smoothing: Smoothing = "logistic"
    trim: Auto | float = "auto"
    """The share of days to leave out; "auto" is 0.2 for the published algorithm and 0 otherwise."""
    presmooth: bool = False
    max_evaluations: int = 1000
    """The budget of the published algorithm."""
    horizon: int = 1
    max_gap: float = 3.0
    calibrate: bool = False
    pool: bool = False
    screen: bool = False


@dataclass(frozen=True)
class Spec:
    response: Source
    terms: tuple[Term, ...]
    """`HistoryTerm` comes first, if it is among them."""
    options: Options = Options()
    day_dim: str = "day"
    recipe: Recipe = field(default_factory=Recipe)
    """What the river forecaster is made of. Other methods have none."""
    day_by_day: bool = False
    """Whether the river forecaster is the first of its line, which had a regression for each lead day."""

    @property
    def sources(self) -> tuple[Source, ...]:
        """Every variable that the terms read."""
        return tuple(source for term in self.terms for source in term.sources)

    @property
    def history(self) -> bool:
        return bool(self.terms_of(HistoryTerm))

    @property
    def is_river(self) -> bool:
        """Whether one fit, with guides, serves the whole horizon."""
        return self.history and not self.day_by_day

    def terms_of(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    def to_json(self) -> str:
        parts = {"response": self.response, "terms": self.terms, "recipe": self.recipe.ingredients}
        plain = {"options": asdict(self.options), "day_dim": self.day_dim, "day_by_day": self.day_by_day}
        return json.dumps({"version": FORMAT_VERSION} | plain | {name: as_data(part) for name, part in parts.items()})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Of any format."""
        saved = upgraded(json.loads(text))
        options = Options(**{name: rebuilt(value) for name, value in saved["options"].items()})
        response, terms, recipe = (rebuilt(saved[name]) for name in ("response", "terms", "recipe"))
        return cls(response, terms, options, saved["day_dim"], Recipe(recipe), saved["day_by_day"])
