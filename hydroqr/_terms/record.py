"""One gauge's data on an unbroken calendar, and the variables that a model reads from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._hydrology.ratings.curve import Rating
from hydroqr._terms.archive import Archive

RESPONSE = "response"


class Source(Ingredient, kind="source"):
    """A variable as a model reads it: the response, or one term."""

    name: str
    """The term's name in the model, as in ``beta_<name>``."""
    variable: str
    units: str | None = None
    dim: str | None = None
    """The dimension of the curve in the user's data; None for one value a day."""
    grid: tuple[float, ...] = ()
    grid_units: str | None = None
    lag: int = 0
    """0 is the day predicted, 1 the last day before issue."""
    gauge: str | None = None
    upstream: int | None = None
    """Which of each gauge's upstream gauges this is, counted from 0."""
    archive: bool = False
    delay: float = 0.0
    """The hours from an archive's issue until it is published."""
    rain_hours: float = 0.0
    """For a rain forecast, the step of the observed rain, in whose unit it is read."""

    @property
    def points(self) -> int:
        return len(self.grid) or 1

    @property
    def model_dim(self) -> str:
        """The dimension that holds this curve's grid in a model."""
        return f"{self.dim}_{self.name}"


@dataclass(frozen=True)
class Record:
    """One gauge's values, one row for every consecutive day; NaN where nothing was recorded.

    An *origin* is the moment at which a forecast is issued, counted in steps of the response from the start of
    the record. Origin ``d * points`` is the start of day ``d``, when all of day ``d - 1`` is known.
    """

    response: Floats
    """(day, hour)."""
    terms: Mapping[str, Floats]
    """(day, point) by source name, not yet lagged. An upstream slot that this gauge does not fill is absent."""
    first_day: int
    """Days from 1970-01-01 to the first row."""
    counts: Ints
    """How often each day counts as a training target: 0 holds it out, and more than 1 repeats it."""
    year_length: float = 365.2425
    archives: Mapping[str, Archive] = field(default_factory=dict)
    network: Mapping[str, Any] | None = None
    """In a pooled fit, what the other gauges have learned."""
    is_stage: bool = False
    """Whether the response is a height of water, which has a datum and may have a floodplain, and not a flow."""
    gauges: Mapping[str, str] = field(default_factory=dict)
    """For each upstream term, the name of the gauge that it reads."""
    units: Mapping[str, str | None] = field(default_factory=dict)
    """Of `RESPONSE` and of each term. They differ from the model's where a rating has turned stage into flow."""
    area_km2: float = np.nan
    """Of the catchment."""
    ratings: Mapping[str, Rating] = field(default_factory=dict)
    """The tables that were given to a fit, by the same names."""
    confirmed: Bools | None = None
    """For each of the first steps, whether rain or a gauge upstream explains a rise that the screening may doubt."""
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """For what terms work out from the whole record."""

    @property
    def n_days(self) -> int:
        return len(self.response)

    @property
    def points(self) -> int:
        return int(self.response.shape[1])

    @property
    def step_hours(self) -> float:
        return 24 / self.points

    def hours_at(self, origins: Ints) -> Floats:
        """From the start of 1970-01-01."""
        return 24.0 * self.first_day + origins * self.step_hours

    def season_at(self, origins: Ints) -> Floats:
        """The time of year as an angle, 0 on 1 January."""
        return 2 * np.pi * self.hours_at(origins) / (24 * self.year_length)

    def day_origins(self, lead_day: int) -> Ints:
        """The origin from which each day of the record is forecast, ``lead_day`` days ahead."""
        return (np.arange(self.n_days) - (lead_day - 1)) * self.points

    def days(self, start: int, stop: int) -> Self:
        """The rows from ``start`` up to ``stop``."""
        start = max(start, 0)
        terms = {name: values[start:stop] for name, values in self.terms.items()}
        rows = slice(start, stop)
        return replace(
            self, response=self.response[rows], terms=terms, first_day=self.first_day + start, counts=self.counts[rows]
        )

    def lengthened(self, n_days: int) -> Self:
        """With empty rows at its end, until it has this many."""
        rows = (0, max(n_days - self.n_days, 0))
        response, *values = (
            np.pad(each, (rows, (0, 0)), constant_values=np.nan) for each in (self.response, *self.terms.values())
        )
        return replace(
            self, response=response, terms=dict(zip(self.terms, values, strict=True)), counts=np.pad(self.counts, rows)
        )

    def counted(self, counts: Ints) -> Self:
        return replace(self, counts=counts)
