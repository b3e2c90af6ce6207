"""Descriptions of the variables and dimensions that a model holds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


@dataclass(frozen=True)
class Field:
    """A variable of the model, described before any data is read so that a model can be lazy."""

    dims: tuple[str, ...]
    """From "quantile", "hour" (the response's grid), "day" (the record's rows), "lead_day" and the own axes."""
    long_name: str
    units: tuple[str | None, ...] = ()
    """A numerator, then any denominators."""
    dtype: DTypeLike = np.float64
    whole: bool = False
    """Whether it belongs to the horizon as a whole, and so has no ``lead_day`` dimension."""
    before: float | None = None
    """Its value in models that were saved before it was added. Without one, a model that lacks it is damaged."""


@dataclass(frozen=True)
class Axis:
    """A dimension of the model that belongs to the method."""

    values: ArrayLike
    long_name: str
    units: str | None = None
    meanings: tuple[str, ...] = ()
    """A line on each of its labels."""
