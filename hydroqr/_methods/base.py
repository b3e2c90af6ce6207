"""The interface that every forecasting method shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hydroqr._core.types import Floats, Ints
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

Fitted = dict[str, Any]
"""One gauge's model: an array for each of the method's fields, and optionally a ``status`` for each quantile."""


@dataclass(frozen=True)
class Field:
    """A variable of the model, described before any data is read so that a model can be lazy."""

    dims: tuple[str, ...]
    """From "quantile", "hour" (the response's grid), "day" (the record's rows) and the method's own axes."""
    long_name: str
    units: tuple[str | None, ...] = ()
    """A numerator, then any denominators."""
    dtype: DTypeLike = np.float64


@dataclass(frozen=True)
class Axis:
    """A dimension of the model that belongs to the method."""

    values: ArrayLike
    long_name: str
    units: str | None = None


class Stage(NamedTuple):
    """Independent jobs, which may run on different threads or workers, and how to join their results."""

    jobs: Sequence[Any]
    run: Callable[[Any, Any], Any]
    """(state, job) to a result. It must leave the state as it is."""
    merge: Callable[[Any, list[Any]], Any]
    """(state, results in the order of the jobs) to the next state; the last stage returns the `Fitted`."""


class Method(ABC):
    """Fits and predicts one gauge, one lead day ahead, on plain arrays.

    An instance holds no data and can be pickled. The constructor raises `ValueError` for options that the method
    cannot honour; any step raises `FitError` where one gauge's data cannot be fitted.
    """

    any_hour = False
    """Whether `predict` takes origins within a day."""

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        self.spec = spec
        self.options = spec.options
        self.lead_day = lead_day
        self.quantiles = np.array(spec.options.quantiles)
        self.grid = np.array(spec.response.grid)

    @property
    def memory(self) -> int:
        """How many days before an origin `predict` reads."""
        return max((term.lag for term in self.spec.terms), default=0)

    @property
    def reads_response(self) -> bool:
        """Whether `predict` reads `Record.response`."""
        return False

    def axes(self) -> dict[str, Axis]:
        return {}

    def fields(self) -> dict[str, Field]:
        return {
            "converged": Field(("quantile",), "whether the solver met its tolerance", dtype=bool),
            "iterations": Field(("quantile",), "iterations of the solver", dtype=np.int32),
            "days_used": Field((), "days fitted", dtype=np.int32),
            "days_dropped": Field((), "days with readings left out for missing predictors", dtype=np.int32),
        }

    @abstractmethod
    def prepare(self, record: Record, previous: Fitted | None) -> Any:
        """The state for the first stage.

        ``previous`` is a fit to much the same data. Given one, a method keeps its choices (smoothing, sizes)
        and starts from its solution, which is what makes backtests, folds and the bootstrap quick.
        """

    @abstractmethod
    def stages(self) -> Sequence[Stage]:
        """The work of a fit. It depends on the options alone, never on data or on the scheduler."""

    @abstractmethod
    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        """(quantile, origin, hour), NaN where inputs are missing. The caller sorts the quantiles."""

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        """The factor and margin, each (quantile, origin or 1), that turn calibrated bands into whole-curve ones."""
        return fitted["curve_factor"][:, None], fitted["curve_margin"][:, None]

    def fit(self, record: Record, previous: Fitted | None = None) -> Fitted:
        """Run every stage here and now."""
        state = self.prepare(record, previous)
        for stage in self.stages():
            state = stage.merge(state, [stage.run(state, job) for job in stage.jobs])
        return dict(state)
