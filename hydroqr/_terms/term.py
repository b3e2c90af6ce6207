"""What a model asks of each of its terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from hydroqr._core.levels import at_levels
from hydroqr._core.recipes import UNSAVED, Ingredient, Recipe
from hydroqr._core.remarks import Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import Scales
from hydroqr._terms.variables import Axis, Field
from hydroqr._terms.windows import gap_steps

Learned = Mapping[str, Any]
"""A gauge's model, or as much of it as is learned so far."""
Facts = dict[str, float | str]
"""From a name with its unit to a value, which is NaN or empty where the gauge has none."""

SECOND_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


class Inputs(Protocol):
    """The user's data, in which a declared term looks up its variables. Each method checks what it finds."""

    @property
    def response(self) -> Source: ...

    def curves(self, name: str, lag: int, gauge: str | None = None) -> Source:
        """A variable over the days of the record."""

    def ahead(self, name: str, delay: float) -> Source:
        """A forecast: an archive, or a variable on the days predicted."""

    def upstream(self, network: Mapping[str, Sequence[str]]) -> list[Source]:
        """The response at each gauge's first upstream gauge, at its second, and so on."""


class OwnForecast(Protocol):
    """The median forecast of a gauge from its own past, which a term may need of another gauge."""

    @property
    def size(self) -> int:
        """Of what `learn` returns."""

    def learn(self, record: Record) -> Floats: ...

    def median(self, learned: Floats, record: Record, origins: Ints, steps: int, errors: float = 0.0) -> Floats:
        """(origin, step), raised by so many errors of the usual size. NaN where the gauge has no recent reading."""


@dataclass(frozen=True)
class Setting:
    """The model of which a term is a part."""

    recipe: Recipe
    response: Source
    knots: int
    """Of the last day's curve."""
    max_gap: float
    own_forecast: OwnForecast | None = None


@dataclass
class View:
    """What a term knows at some origins. Its blocks make their features from this, and so share its work."""

    term: Any
    learned: Learned
    past: Past
    leads: Ints
    """Steps after the last reading, counted from 1."""

    @property
    def expected(self) -> Floats | float:
        """The change that the term leads one to expect."""
        return 0.0

    @property
    def surge(self) -> Floats | float:
        """How much it is about to move the river, which opens the bands before the river moves."""
        return 0.0

    @property
    def inflows(self) -> list[Floats]:
        """For each of the `Term.routes`, the (origin, 1 + lead) flow that it brings, from the last reading on."""
        return []

    @property
    def measured(self) -> Floats | None:
        """(origin, 1 + lead): any water that it measures on its way, in the gauge's own unit, when it is due there."""
        return None


class Outlook(NamedTuple):
    """What an archived forecast adds, as (origin, lead) arrays on the working scale."""

    guides: Mapping[str, Floats]
    """It holds all of `Term.archive_guides`."""
    disagreement: Floats
    """The standard deviation of the members' hydrographs."""
    surge: Floats
    weight: Floats
    """1 as far as the archive reaches, and fading to 0 after that."""


class SecondForecast(NamedTuple):
    """Quantiles that an archive gives with no regression, in the river's own units."""

    quantiles: Floats
    """(level, origin, lead), at the `SECOND_LEVELS`."""
    weight: Floats
    """As `Outlook.weight`."""

    def at(self, taus: Floats) -> Floats:
        return at_levels(self.quantiles, SECOND_LEVELS, taus)


class Sample(NamedTuple):
    """The origins that are trained on, and the days that each stands for."""

    origins: Ints
    days: Floats


class Term(Ingredient):
    """Its fields are the variables that it reads. What it learns of a gauge goes into the model, as its `fields`.

    Every method can describe and save a term. Only the river forecaster puts it `within` a setting, and fits it.
    """

    setting: Setting = field(default=None, kw_only=True, repr=False, compare=False, metadata=UNSAVED)  # type: ignore[assignment]

    needs_history: ClassVar[bool] = False
    """Whether only the river forecaster can use it."""
    constants: ClassVar[tuple[type[Ingredient], ...]] = ()
    """The ingredients, other than blocks, that it takes from the recipe."""

    @property
    def sources(self) -> tuple[Source, ...]:
        """Its own first, and then those of its parts."""
        values = (getattr(self, each.name) for each in fields(self))
        return tuple(value for value in values if isinstance(value, Source))

    @property
    def name(self) -> str:
        return self.sources[0].name

    def text(self) -> str:
        """As a user writes it."""
        raise NotImplementedError

    def in_words(self) -> list[str]:
        """What it looks at, for a reader who does not know the terms."""
        raise NotImplementedError

    def facts(self, learned: Learned) -> Facts:
        """What it learned of a gauge, in a hydrologist's words."""
        return {}

    def within(self, setting: Setting) -> Self:
        return replace(self, setting=setting)

    @property
    def recipe(self) -> Recipe:
        return self.setting.recipe

    @property
    def points(self) -> int:
        """The river's steps in a day."""
        return self.setting.response.points

    @property
    def longest_gap(self) -> int:
        return gap_steps(self.setting.max_gap, self.points)

    @property
    def memory(self) -> int:
        """The days before an origin that it reads."""
        return 0

    @property
    def archive(self) -> str | None:
        """The name in `Record.archives` of the forecasts that it reads, if any."""
        return None

    @property
    def archive_guides(self) -> Mapping[str, bool]:
        """Each guide of an `Outlook`, and whether its weight must not be negative."""
        return {}

    @property
    def routes(self) -> Sequence[str]:
        """The ways in which it brings water to the gauge, the likeliest first."""
        return ()

    @property
    def shared_names(self) -> Sequence[str]:
        """Those of its fields that a network may average."""
        return ()

    @property
    def knows_the_rain(self) -> bool:
        """Whether its features hold the rain to come, so that no storm can surprise the forecast."""
        return False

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

    def reaches(self, record: Record, origins: Ints, steps: int) -> dict[str, Ints]:
        """For each variable that it needs, how many of the steps after each origin it allows to be forecast."""
        return {}

    def view(self, learned: Learned, past: Past, leads: Ints) -> View:
        return View(self, learned, past, leads)

    def outlook(self, learned: Learned, past: Past, leads: Ints) -> Outlook:
        raise NotImplementedError

    def second_forecast(self, learned: Learned, past: Past, leads: Ints) -> SecondForecast | None:
        """From its archive, if that gives a whole distribution at any of these origins."""
        return None

    def remarks(self, learned: Learned, record: Record, origin: int) -> list[Remark]:
        """What the user must know of its inputs to the forecast from this origin."""
        return []
