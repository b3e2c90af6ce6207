"""What the methods of the form α(t) + Σ ∫ X(s) β(t, s) ds have in common."""

from dataclasses import dataclass

import numpy as np

from hydroqr._core.bases import cell_widths
from hydroqr._core.types import FitError, Floats, Ints
from hydroqr._methods.base import Axis, Field, Fitted, Method
from hydroqr._terms.record import Record, Source
from hydroqr._terms.windows import term_curves

MIN_DAYS = 10

TOO_FEW_DAYS = "too few days"


@dataclass(frozen=True)
class Predictor:
    source: Source
    values: Floats
    """(day, point), all finite; a scalar term has one point."""

    @property
    def grid(self) -> Floats:
        """Empty for a scalar term."""
        return np.array(self.source.grid)


@dataclass(frozen=True)
class TrainingDays:
    """The days that can be trained on, in order of time."""

    response: Floats
    """(day, hour), NaN where a value is missing, but never a whole day."""
    predictors: tuple[Predictor, ...]
    days: Ints
    """Each row's place in the record."""
    record_days: int
    dropped: int

    def counts(self) -> Fitted:
        return {"days_used": len(self.days), "days_dropped": self.dropped}


def integration_weights(source: Source) -> Floats:
    return cell_widths(np.array(source.grid)) if source.grid else np.ones(1)


def require_days(usable: int, dropped: int, needed: int) -> None:
    if usable < needed:
        cause = f" ({dropped} more lack their predictors)" if dropped else ""
        remedy = "Give a longer record" + (", or drop terms that have gaps" if usable + dropped > needed else "")
        raise FitError(f"{TOO_FEW_DAYS}: {usable} usable{cause}, and at least {needed} are needed. {remedy}")


class LinearMethod(Method):
    """A method whose fit is ``alpha(quantile, hour)`` and a ``beta_<term>(quantile, hour[, point])`` per term.

    The surfaces hold values on the data's own grids and in its own units, so they alone give a prediction.
    A term that a gauge lacks may be left out of the `Fitted`.
    """

    def axes(self) -> dict[str, Axis]:
        return {
            term.model_dim: Axis(term.grid, f"{term.dim} of {term.variable}", term.grid_units)
            for term in self.spec.sources
            if term.grid
        }

    def fields(self) -> dict[str, Field]:
        units = self.spec.response.units
        fields = {"alpha": Field(("quantile", "hour"), "intercept", (units,))}
        for term in self.spec.sources:
            dims = ("quantile", "hour", term.model_dim) if term.grid else ("quantile", "hour")
            per = (term.units, term.grid_units) if term.grid else (term.units,)
            fields[f"beta_{term.name}"] = Field(dims, f"effect of {term.name}", (units, *per))
        return fields | super().fields()

    def sample(self, record: Record) -> TrainingDays:
        curves = self._curves(record, record.day_origins(self.lead_day))
        wanted = ~np.isnan(record.response).all(axis=1) & (record.counts > 0)
        usable = wanted.copy()
        for _, values in curves:
            usable &= ~np.isnan(values).any(axis=1)
        dropped = int(wanted.sum() - usable.sum())
        require_days(int(usable.sum()), dropped, MIN_DAYS)
        days = np.repeat(np.flatnonzero(usable), record.counts[usable])
        predictors = tuple(Predictor(term, values[days]) for term, values in curves)
        return TrainingDays(record.response[days], predictors, days, record.n_days, dropped)

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = np.repeat(fitted["alpha"][:, None, :], len(origins), axis=1)
        for term, values in self._curves(record, origins):
            beta = fitted[f"beta_{term.name}"].reshape(len(self.quantiles), len(self.grid), term.points)
            forecast += (values * integration_weights(term)) @ beta.transpose(0, 2, 1)
        return forecast

    def _curves(self, record: Record, origins: Ints) -> list[tuple[Source, Floats]]:
        return [
            (term, term_curves(record, term, origins, self.lead_day, self.options.max_gap))
            for term in self.spec.sources
            if term.name in record.terms
        ]
