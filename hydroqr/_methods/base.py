"""The interface that every forecasting method shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.remarks import Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.prepared import Prepared
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record, Source
from hydroqr._terms.variables import Axis, Field
from hydroqr._terms.windows import term_curves

__all__ = ["Axis", "Completed", "Field", "Fitted", "Method", "Stage"]

Fitted = dict[str, Any]
"""One gauge's model: an array for each of the method's fields, and optionally a ``status`` or ``remarks``."""


class Stage(NamedTuple):
    """Independent jobs, which may run on different threads or workers, and how to join their results."""

    jobs: Sequence[Any]
    run: Callable[[Any, Any], Any]
    """(state, job) to a result. It must leave the state as it is."""
    merge: Callable[[Any, list[Any]], Any]
    """(state, results in the order of the jobs) to the next state; the last stage returns the `Fitted`."""


class Completed(NamedTuple):
    """A forecast that was made in spite of missing inputs. Arrays are (quantile, step)."""

    gap: Floats
    """From the gauge's last reading up to the origin."""
    horizon: Floats
    whole_until: int
    """How many steps of the horizon lacked nothing, and are best forecast as usual."""
    remarks: list[Remark]


class Method(ABC):
    """Fits and predicts one gauge, for `n_days` from its lead day on, on plain arrays.

    An instance holds no data and can be pickled. The constructor raises `ValueError` for options that the method
    cannot honour; any step raises `FitError` where one gauge's data cannot be fitted.
    """

    any_hour = False
    """Whether `predict` takes origins within a day."""
    fills_in = False
    """Whether `filled_in` can do without any input but the gauge's own readings."""
    whole_horizon = False
    """Whether one fit serves every lead day. Its fields then run over the whole horizon along "hour"."""

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        self.spec = spec
        self.options = spec.options
        self.lead_day = lead_day
        self.n_days = spec.options.horizon if self.whole_horizon else 1
        self.quantiles = np.array(spec.options.quantiles)
        self.grid = np.array(spec.response.grid)

    @property
    def memory(self) -> int:
        """How many days before an origin `predict` reads."""
        return max((term.lag for term in self.spec.sources), default=0)

    @property
    def reads_response(self) -> bool:
        """Whether `predict` reads `Record.response`."""
        return False

    @property
    def timekeepers(self) -> list[Source]:
        """The observed inputs that carry a gauge which has stopped up to their own newest value."""
        return []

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

    def prepared(self, fitted: Fitted, record: Record, *, live: bool) -> Prepared:
        """The record to give to `predict` and to all that follows it. ``live`` is as for `remarks`."""
        return Prepared(record)

    @abstractmethod
    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        """(quantile, origin, step), NaN where inputs are missing. The caller sorts the quantiles."""

    def predict_steps(self, fitted: Fitted, record: Record, origins: Ints, steps: Ints) -> Floats:
        """`predict` at some of its steps, which a method may do at less cost."""
        return self.predict(fitted, record, origins)[..., steps]

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        """The factor and margin, over (quantile, origin, step), that turn calibrated bands into whole-curve ones."""
        return fitted["curve_factor"][:, None, None], fitted["curve_margin"][:, None, None]

    def remarks(self, fitted: Fitted, record: Record, origins: Ints, *, live: bool) -> list[Remark]:
        """What the user must know of these forecasts. ``live`` is for the one forecast that is to be acted on."""
        return []

    def filled_in(self, fitted: Fitted, record: Record, origin: int) -> Completed | None:
        """The forecast to act on, where `predict` lacks inputs."""
        return None

    def carries(self, steps: int) -> bool:
        """Whether `filled_in` is what carries a gauge through a gap this long."""
        return False

    @property
    def stand_in(self) -> str:
        """The name of the input, if any, from which it can forecast with no readings."""
        return ""

    def does_without_readings(self, steps: float) -> bool:
        """Whether, after a gap this long, it forecasts from its `stand_in`."""
        return False

    def beyond_the_record(self, fitted: Fitted, record: Record, origin: int, median: Floats) -> list[Remark]:
        """What is unlike anything that was trained on, among the latest readings and the forecast's ``median``."""
        return []

    def last_reading(self, fitted: Fitted, record: Record, origin: int) -> float:
        """The latest reading before the origin that the forecast trusts; NaN if there is none."""
        known = record.response.ravel()[: max(origin, 0)]
        return float(np.append(np.nan, known[~np.isnan(known)])[-1])

    def missing_input(self, fitted: Fitted, record: Record, origin: int) -> str | None:
        """The variable for want of which the forecast from this origin ends first, if that can be told."""
        lacking = (
            term.variable
            for term in self.spec.sources
            if term.name in record.terms
            and np.isnan(term_curves(record, term, np.array([origin]), self.lead_day, self.options.max_gap)).any()
        )
        return next(lacking, None)

    def shared_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that a pooled fit averages over a network, and hands back as `Record.network`."""
        raise NotImplementedError

    def shared(self, record: Record) -> Fitted:
        """One gauge's values of those arrays."""
        raise NotImplementedError

    def fit(self, record: Record, previous: Fitted | None = None) -> Fitted:
        """Run every stage here and now."""
        state = self.prepare(record, previous)
        for stage in self.stages():
            state = stage.merge(state, [stage.run(state, job) for job in stage.jobs])
        return dict(state)


def places_of(lead_days: Ints, methods: Sequence[Method]) -> Ints:
    """Where these lead days stand among all that the methods forecast, one method after another."""
    covered = [method.lead_day + day for method in methods for day in range(method.n_days)]
    return np.array([covered.index(lead_day) for lead_day in lead_days])
