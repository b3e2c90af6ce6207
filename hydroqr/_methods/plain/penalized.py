"""The default method for plain terms: the converged quantile fit, with its smoothing chosen from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.losses import kernel_named
from hydroqr._core.regression.criterion import Criterion
from hydroqr._core.regression.selection import (
    Choice,
    assess,
    choose_gamma,
    choose_smoothing,
    common_lambdas,
    first_lambdas,
    joint_criterion,
    rough_fit,
    steadied,
    with_ties,
)
from hydroqr._core.regression.solver import solve
from hydroqr._core.regression.splines import SplineModel, default_size
from hydroqr._core.regression.trimming import trim_days
from hydroqr._core.types import Bools, Floats
from hydroqr._methods.base import Axis, Field, Fitted, Stage
from hydroqr._methods.plain.linear import MIN_DAYS, LinearMethod, TrainingDays, require_days
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

# With penalty="auto", the multiples of the first estimates of λ1 and of every λ2 that are fitted and compared.
AUTO_GRID = ((0.1, 1.0, 10.0), (0.1, 10**-0.5, 1.0, 10**0.5, 10.0))
# Beyond this multiple of its natural size, a λ leaves only straight lines, and more would add only rounding error.
STIFFEST = 1e11


class _Pilot(NamedTuple):
    choice: Choice
    criterion: Criterion


@dataclass(frozen=True)
class _PenalizedState:
    sample: TrainingDays
    model: SplineModel
    """Trimmed days have zero weight in it."""
    kept: Bools
    settled: bool = True
    previous: Fitted | None = None
    pilots: Sequence[_Pilot | None] = ()
    columns: Sequence[Sequence[tuple[float, Floats]]] = ()
    """For each quantile and λ2, the criterion and the fit at each λ1."""


class Penalized(LinearMethod):
    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        options = self.options
        kernel_named(options.smoothing)
        self._trim = 0.0 if options.trim == "auto" else options.trim
        self._least_gamma = 0.0 if options.gamma == "auto" else options.gamma
        self._candidates = AUTO_GRID if options.penalty == "auto" else options.penalty
        self._searches = options.penalty == "auto" or any(len(values) > 1 for values in self._candidates)
        self._leans_on_median = options.penalty == "auto" and not options.shared_penalty
        # The median is searched even if it is not asked for, so that no quantile depends on which others are.
        self._searched = list(dict.fromkeys([*options.quantiles, *[0.5] * self._leans_on_median]))
        curves = [spec.response, spec.response, *spec.sources]
        if options.n_basis == "auto":
            sizes = [default_size(curve.points) for curve in curves]
        else:
            sizes = [*options.n_basis[:2], *[options.n_basis[2]] * len(spec.sources)]
        sizes = [size if curve.points > 1 else 1 for size, curve in zip(sizes, curves, strict=True)]
        self._intercept_size, self._response_size = sizes[:2]
        self._term_sizes = {term.name: size for term, size in zip(spec.sources, sizes[2:], strict=True)}

    def axes(self) -> dict[str, Axis]:
        axes = {
            "alpha_spline": Axis(np.arange(self._intercept_size), "B-spline of the intercept"),
            "response_spline": Axis(np.arange(self._response_size), "B-spline over the response's grid"),
        }
        for term in self.spec.sources:
            if term.grid:
                size = self._term_sizes[term.name]
                axes[f"spline_{term.name}"] = Axis(np.arange(size), f"B-spline over the grid of {term.name}")
        if self._searches:
            label = "λ{} over its first estimate" if self.options.penalty == "auto" else "candidate for λ{}"
            for number, values in enumerate(self._candidates, start=1):
                axes[f"lambda{number}_grid"] = Axis(values, label.format(number))
        return super().axes() | axes

    def fields(self) -> dict[str, Field]:
        units, each = self.spec.response.units, ("quantile",)
        fields = super().fields()
        fields["alpha_coefficients"] = Field((*each, "alpha_spline"), "spline coefficients of alpha", (units,))
        fields["lambda1"] = Field(each, "smoothing parameter of alpha")
        for term in self.spec.sources:
            beta = f"beta_{term.name}"
            dims = (*each, "response_spline", *([f"spline_{term.name}"] if term.grid else []))
            fields[f"coefficients_{term.name}"] = Field(dims, f"spline coefficients of {beta}", fields[beta].units)
            fields[f"lambda2_{term.name}"] = Field(each, f"smoothing parameter of {beta}; infinite if dropped")
        fields["gamma"] = Field(each, "bandwidth that smooths the check loss", (units,))
        fields["objective"] = Field(each, "summed loss plus penalty, at the fit", (units,))
        if self._searches:
            dims = (*each, "lambda1_grid", "lambda2_grid")
            fields["criterion"] = Field(dims, "estimated mean loss on new days", (units,))
        if self._trim:
            fields["outlier"] = Field(("day",), "whether the day was trimmed", dtype=bool)
        return fields

    def prepare(self, record: Record, previous: Fitted | None) -> _PenalizedState:
        sample = self.sample(record)
        require_days(self._days_kept(sample), sample.dropped, MIN_DAYS)
        sizes = [self._intercept_size, self._response_size, *(self._term_sizes[name] for name in _names(sample))]
        terms = [(predictor.values, predictor.grid) for predictor in sample.predictors]
        model = SplineModel(sample.response, self.grid, terms, sizes, isotropic=self.options.penalty == "auto")
        # A constant response leaves nothing to choose, and so nothing to keep for a refit.
        if previous is not None and any(np.isnan(previous.get(name, np.nan)).any() for name in _lambdas(sample)):
            previous = None
        return _PenalizedState(sample, model, np.ones(len(sample.days), dtype=bool), previous=previous)

    def stages(self) -> Sequence[Stage]:
        tau_indices = range(len(self.quantiles))
        stages = [Stage([None], self._trim_days, _with_kept)] if self._trim else []
        if self._searches:
            searched = range(len(self._searched))
            stages.append(Stage(searched, self._pilot, _with_pilots))
            if self.options.shared_penalty and self.options.penalty == "auto":
                stages.append(Stage(searched, self._common_pilot, _with_pilots))
            columns = [(tau_index, second) for tau_index in searched for second in self._candidates[1]]
            stages.append(Stage(columns, self._search_column, _with_columns))
        return [*stages, Stage(tau_indices, self._fit_quantile, self._collect)]

    def _days_kept(self, sample: TrainingDays) -> int:
        return len(sample.days) - round(self._trim * len(sample.days))

    def _given_lambdas(self, state: _PenalizedState, first: float, second: float) -> Floats:
        return np.array([first, *[second] * len(state.sample.predictors)])

    def _middle_lambdas(self, state: _PenalizedState) -> Floats:
        if self.options.penalty == "auto":
            return first_lambdas(state.model)
        middle = (values[(len(values) - 1) // 2] for values in self._candidates)
        return _capped(state.model, self._given_lambdas(state, *middle))

    def _candidate(self, state: _PenalizedState, pilot: Choice, first: float, second: float) -> Floats:
        lambdas = self._given_lambdas(state, first, second)
        return lambdas * pilot.lambdas if self.options.penalty == "auto" else lambdas

    def _trim_days(self, state: _PenalizedState, _: None) -> tuple[Bools, bool]:
        sample, n_kept = state.sample, self._days_kept(state.sample)
        if state.model.problem.constant is not None:
            return np.ones_like(state.kept), True
        predictors = np.hstack([np.empty((len(sample.days), 0)), *(term.values for term in sample.predictors)])
        return trim_days(state.model, n_kept, self.options.smoothing, self._middle_lambdas(state), predictors)

    def _pilot(self, state: _PenalizedState, tau_index: int) -> _Pilot | None:
        model, tau, smoothing = state.model, self._searched[tau_index], self.options.smoothing
        if state.previous is not None or model.problem.constant is not None:
            return None
        if self.options.penalty == "auto":
            return _Pilot(*choose_smoothing(model, tau, smoothing, self._least_gamma))
        choice = choose_gamma(model, tau, self._middle_lambdas(state), smoothing, self._least_gamma)
        return _Pilot(*assess(model, tau, choice, smoothing))

    def _common_pilot(self, state: _PenalizedState, tau_index: int) -> _Pilot | None:
        """The pilot again, at λ that lie in the middle of all the quantiles' own."""
        if (own := state.pilots[tau_index]) is None:
            return None
        lambdas = common_lambdas(np.array([pilot.choice.lambdas for pilot in state.pilots if pilot is not None]))
        active = np.isfinite(lambdas)
        model, tau, smoothing = state.model.only(active), self._searched[tau_index], self.options.smoothing
        theta = np.zeros(state.model.problem.size)
        theta[state.model.places(np.isfinite(own.choice.lambdas))] = own.choice.theta
        start = Choice(lambdas[active], own.choice.gamma, theta[state.model.places(active)])
        choice, criterion = assess(model, tau, start, smoothing)
        return _Pilot(choice._replace(lambdas=lambdas), criterion)

    def _search_column(self, state: _PenalizedState, job: tuple[int, float]) -> list[tuple[float, Floats]]:
        tau_index, second = job
        if (pilot := state.pilots[tau_index]) is None:
            return []
        choice, firsts, active = pilot.choice, self._candidates[0], np.isfinite(pilot.choice.lambdas)
        model, middle = state.model.only(active), (len(firsts) - 1) // 2
        column: dict[int, tuple[float, Floats]] = {}
        # Outward from the pilot, each fit starting from its neighbour. λ1 moves a fit far less than λ2 does.
        for index in sorted(range(len(firsts)), key=lambda index: abs(index - middle)):
            start = choice.theta if index == middle else column[index + (1 if index < middle else -1)][1]
            lambdas = _capped(model, self._candidate(state, choice, firsts[index], second)[active])
            fit = rough_fit(model, self._searched[tau_index], lambdas, choice.gamma, start, self.options.smoothing)
            column[index] = (fit.loss + pilot.criterion.charge(lambdas)) / model.problem.total_weight, fit.theta
        return [column[index] for index in range(len(firsts))]

    def _table(self, state: _PenalizedState, tau_index: int) -> Floats:
        """One quantile's criterion, over (λ1, λ2)."""
        n_seconds = len(self._candidates[1])
        columns = state.columns[tau_index * n_seconds : (tau_index + 1) * n_seconds]
        return with_ties(np.array([[value for value, _ in fits] for fits in columns]).T)

    def _best(self, state: _PenalizedState, tau_index: int, pilot: _Pilot) -> Choice:
        firsts, seconds = self._candidates
        judges = range(len(self._searched)) if self.options.shared_penalty else [tau_index]
        table = joint_criterion(np.array([self._table(state, judge) for judge in judges]))
        row, column = divmod(int(table.argmin()), len(seconds))
        lambdas = self._candidate(state, pilot.choice, firsts[row], seconds[column])
        return Choice(lambdas, pilot.choice.gamma, state.columns[tau_index * len(seconds) + column][row][1])

    def _steadied(self, state: _PenalizedState, tau_index: int, best: Choice) -> Choice:
        middle, active = self._searched.index(0.5), np.isfinite(best.lambdas)
        pilot = state.pilots[middle]
        assert pilot is not None
        median, lambdas = self._best(state, middle, pilot).lambdas[active], best.lambdas.copy()
        own = best._replace(lambdas=lambdas[active])
        own = steadied(state.model.only(active), self._searched[tau_index], own, median, self.options.smoothing)
        lambdas[active] = own.lambdas
        return own._replace(lambdas=lambdas)

    def _settle(self, state: _PenalizedState, tau_index: int) -> tuple[Floats, float, Floats | None, Floats | None]:
        """One quantile's λ and γ, a start for its final fit, and its criterion."""
        firsts, seconds = self._candidates
        if (previous := state.previous) is not None:
            lambdas = np.array([previous[name][tau_index] for name in _lambdas(state.sample)])
            parts = ["alpha_coefficients", *(f"coefficients_{name}" for name in _names(state.sample))]
            theta = np.concatenate([previous[part][tau_index].T.ravel() for part in parts])
            table = previous["criterion"][tau_index] if self._searches else None
            return lambdas, previous["gamma"][tau_index], theta[state.model.places(np.isfinite(lambdas))], table
        if self._searches and (pilot := state.pilots[tau_index]) is not None:
            choice = self._best(state, tau_index, pilot)
            if self._leans_on_median and self._searched[tau_index] != 0.5:
                choice = self._steadied(state, tau_index, choice)
            return *choice, self._table(state, tau_index)
        lambdas = self._given_lambdas(state, firsts[0], seconds[0])
        if self.options.gamma != "auto":
            return lambdas, self.options.gamma, None, None
        choice = choose_gamma(
            state.model, self.quantiles[tau_index], _capped(state.model, lambdas), self.options.smoothing
        )
        return lambdas, choice.gamma, choice.theta, None

    def _fit_quantile(self, state: _PenalizedState, tau_index: int) -> Fitted:
        if state.model.problem.constant is not None:
            return self._constant_fit(state, state.model.problem.constant)
        lambdas, gamma, start, table = self._settle(state, tau_index)
        gamma = gamma if self.options.gamma == "auto" else self.options.gamma
        active = np.isfinite(lambdas)
        model, tau = state.model.only(active), self.quantiles[tau_index]
        penalty = model.penalty(_capped(model, lambdas[active]))
        fit = solve(model.problem, tau, penalty, gamma=gamma, smoothing=self.options.smoothing, start=start)
        theta = np.zeros(state.model.problem.size)
        theta[state.model.places(active)] = fit.theta
        fitted = self._describe(state, theta, lambdas) | {"gamma": gamma, "objective": fit.objective}
        fitted |= {"converged": fit.converged and state.settled, "iterations": fit.iterations}
        return fitted if table is None else fitted | {"criterion": table}

    def _constant_fit(self, state: _PenalizedState, value: float) -> Fitted:
        theta = np.zeros(state.model.problem.size)
        theta[: self._intercept_size] = value
        fitted = self._describe(state, theta, np.full(len(state.model.penalties), np.nan))
        fitted |= {"alpha": np.full(len(self.grid), value), "gamma": 0.0, "objective": 0.0}
        fitted |= {"criterion": np.zeros([len(values) for values in self._candidates])} if self._searches else {}
        return fitted | {"converged": True, "iterations": 0}

    def _describe(self, state: _PenalizedState, theta: Floats, lambdas: Floats) -> Fitted:
        (intercept, *slopes), (alpha, *betas) = state.model.coefficients(theta), state.model.surfaces(theta)
        fitted = {"alpha": alpha, "alpha_coefficients": intercept} | dict(
            zip(_lambdas(state.sample), lambdas, strict=True)
        )
        for predictor, slope, beta in zip(state.sample.predictors, slopes, betas, strict=True):
            term = predictor.source
            fitted[f"coefficients_{term.name}"] = slope if term.grid else slope[:, 0]
            fitted[f"beta_{term.name}"] = beta if term.grid else beta[:, 0]
        return fitted

    def _collect(self, state: _PenalizedState, fits: list[Fitted]) -> Fitted:
        fitted = {name: np.array([fit[name] for fit in fits]) for name in fits[0]} | state.sample.counts()
        if self._trim:
            fitted["outlier"] = np.isin(np.arange(state.sample.record_days), state.sample.days[~state.kept])
            fitted["days_used"] = int(state.kept.sum())
        return fitted


def _names(sample: TrainingDays) -> list[str]:
    return [predictor.source.name for predictor in sample.predictors]


def _lambdas(sample: TrainingDays) -> list[str]:
    return ["lambda1", *(f"lambda2_{name}" for name in _names(sample))]


def _capped(model: SplineModel, lambdas: Floats) -> Floats:
    return np.minimum(lambdas, STIFFEST * model.natural_lambdas())


def _with_kept(state: _PenalizedState, results: list[Any]) -> _PenalizedState:
    kept, settled = results[0]
    return replace(state, model=state.model.reweighted(kept), kept=kept, settled=settled)


def _with_pilots(state: _PenalizedState, pilots: list[Any]) -> _PenalizedState:
    return replace(state, pilots=pilots)


def _with_columns(state: _PenalizedState, columns: list[Any]) -> _PenalizedState:
    return replace(state, columns=columns)
