"""The river forecaster as a method: validate, choose, fit each level, calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logit

from hydroqr._core.losses import kernel_named
from hydroqr._core.solver import Solution
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import NONNEGATIVE, calibration_fields, end_of_training, floor_of, sign_of
from hydroqr._methods.base import Axis, Field, Fitted, Method, Stage
from hydroqr._methods.river.choices import Candidate, candidates, choose, usual_settings
from hydroqr._methods.river.coverage import ISSUED, calibration, even_origins, issued, shift_unit
from hydroqr._methods.river.layout import Layout
from hydroqr._methods.river.origins import Origins, draw, has_inputs, usable_origins
from hydroqr._methods.river.scaling import Scaling
from hydroqr._methods.river.training import Settings, Training
from hydroqr._methods.river.validation import Folds, Trial, validate
from hydroqr._methods.spec import Spec
from hydroqr._terms.drivers import SIGNAL_DAYS
from hydroqr._terms.history import MEMORY_DAYS, steps_since_reading
from hydroqr._terms.record import Record

JUDGED_LEVEL = 0.7
"""Where most of a river's loss lies. Choices are judged here whichever levels are asked for."""
BATCH = 4000
"""Origins predicted at once, which bounds the memory."""


@dataclass(frozen=True)
class _State:
    record: Record
    origins: Origins
    training: Training
    settings: Settings
    folds: Folds
    floor: float
    previous: Fitted | None
    usual: Trial | None = None
    """The trial of the usual settings; a refit makes none."""
    criterion: Sequence[float] = ()
    fitted: Fitted = field(default_factory=dict)
    held_out_fits: Sequence[Sequence[Floats]] = ()
    """For each level and fold."""


class Forecaster(Method):
    any_hour = True

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        kernel_named(self.options.smoothing)
        if self.options.trim not in ("auto", 0) or self.options.presmooth:
            raise ValueError(
                "trim and presmooth would rob History() of its floods and its latest readings. "
                f"Leave them out, or use x=Lag({spec.response.variable!r})."
            )
        self.layout = Layout(spec, lead_day)
        self._candidates = candidates(spec)

    @property
    def memory(self) -> int:
        return max(MEMORY_DAYS, super().memory + SIGNAL_DAYS)

    @property
    def reads_response(self) -> bool:
        return True

    def axes(self) -> dict[str, Axis]:
        labels = [candidate.label for candidate in self._candidates]
        axes = self.layout.axes() | Scaling.axes(self.spec) | {"candidate": Axis(labels, "setting tried")}
        return axes | ({"issued": Axis(ISSUED, "when a forecast is issued")} if self.options.calibrate else {})

    def fields(self) -> dict[str, Field]:
        fields = self.layout.fields() | Scaling.fields(self.spec) | super().fields()
        fields |= {
            "power": Field((), "power of the transform", ("1",)),
            "day_end_weight": Field((), "weight of the ends of days among the moments trained on", ("1",)),
            "lambda1": Field((), "smoothing parameter of alpha, on the working scale"),
            "lambda2": Field((), "smoothing parameter of the betas, on the working scale"),
            "criterion": Field(("candidate",), "held-out loss over that of the usual settings", ("1",)),
            "nonnegative": NONNEGATIVE,
        }
        for group in usual_settings(self.spec).shrinkage:
            fields[f"shrinkage_{group}"] = Field((), f"ridge on {group}, over the usual one", ("1",))
        return fields | self._calibration_fields()

    def _calibration_fields(self) -> dict[str, Field]:
        return calibration_fields(self.spec.response.units, "1", ("issued",)) if self.options.calibrate else {}

    def prepare(self, record: Record, previous: Fitted | None) -> _State:
        origins = usable_origins(self.spec, record, self.lead_day)
        # A fit to a dry spell says nothing of the river that follows it.
        if previous is None or not Scaling.read(previous, ()).river.suit(record.response):
            previous = None
            settings = usual_settings(self.spec)
            scaling = Scaling.of(self.spec, record, settings.power)
        else:
            settings, scaling = self._settings_of(previous), Scaling.read(previous, record.terms)
        training = Training.of(self.layout, record, scaling, *draw(self.spec, record, origins, scaling, self.lead_day))
        folds = Folds.of(record, origins, self.lead_day)
        return _State(record, origins, training, settings, folds, floor_of(sign_of(record)), previous)

    def stages(self) -> Sequence[Stage]:
        return [
            Stage([JUDGED_LEVEL], self._try_usual, _with_usual),
            Stage(self._candidates, self._try_candidate, self._choose),
            Stage(range(len(self.quantiles)), self._fit_level, self._collect),
            Stage(range(len(ISSUED)) if self.options.calibrate else (), self._calibrate, _with_calibration),
        ]

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = self._from_origins(fitted, record, origins)
        # Where the latest readings are missing, a forecast from the last real one knows its own uncertainty.
        # The filled readings then serve only for the final hours, which that forecast does not reach.
        late = steps_since_reading(record, origins) * ~np.isnan(forecast[0, :, 0])
        for steps in np.unique(late[late > 0]):
            rows = np.flatnonzero(late == steps)
            earlier = self._from_origins(fitted, record, origins[rows] - steps)[..., steps:]
            forecast[:, rows, :-steps] = np.where(np.isnan(earlier), forecast[:, rows, :-steps], earlier)
        return forecast

    def _from_origins(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = np.full((len(self.quantiles), len(origins), record.points), np.nan)
        ready = np.flatnonzero(has_inputs(self.spec, record, origins, self.lead_day))
        scaling = Scaling.read(fitted, record.terms)
        for start in range(0, len(ready), BATCH):
            batch = ready[start : start + BATCH]
            past, values = self.layout.values(record, origins[batch], scaling)
            forecast[:, batch] = self.layout.flows(fitted, past, values, floor_of(fitted))
            if self.options.calibrate:
                shifts = fitted["calibration"][issued(origins[batch], record.points)].transpose(1, 0, 2)
                forecast[:, batch] += shifts * shift_unit(self.layout, past)
        return forecast

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        kinds = issued(origins, len(self.grid))
        return fitted["curve_factor"][kinds].T, fitted["curve_margin"][kinds].T

    def _settings_of(self, fitted: Fitted) -> Settings:
        shrinkage = {group: float(fitted[f"shrinkage_{group}"]) for group in usual_settings(self.spec).shrinkage}
        lambdas = float(fitted["lambda1"]), float(fitted["lambda2"])
        return Settings(float(fitted["power"]), shrinkage, lambdas, float(fitted["day_end_weight"]))

    def _try_usual(self, state: _State, tau: float) -> Trial | None:
        return None if state.previous else validate(state.training, state.folds, state.settings, tau, state.floor)

    def _try_candidate(self, state: _State, candidate: Candidate) -> Floats | None:
        if state.usual is None:
            return None
        absent = {f"shrinkage:{term.name}" for term in self.spec.terms if term.name not in state.record.terms}
        if candidate.subject in absent:
            return state.usual.losses
        settings = candidate.applied(state.settings)
        training = self._training_for(state, settings)
        return validate(training, state.folds, settings, JUDGED_LEVEL, state.floor, like=state.usual).losses

    def _training_for(self, state: _State, settings: Settings) -> Training:
        if settings.power == state.settings.power:
            return state.training
        scaling = Scaling.of(self.spec, state.record, settings.power)
        return Training.of(self.layout, state.record, scaling, state.training.origins, state.training.days)

    def _choose(self, state: _State, losses: list[Any]) -> _State:
        if state.usual is None:
            return state
        origins = state.training.origins
        gains, criterion = [], []
        for candidate, loss in zip(self._candidates, losses, strict=True):
            judged = (origins % len(self.grid) == 0) | (candidate.subject != "day_end_weight")
            usual = state.usual.losses * judged
            gains.append(state.folds.block_sums(origins, usual - loss * judged))
            criterion.append(1 - gains[-1].sum() / usual.sum() if usual.any() else 1.0)
        settings = choose(state.settings, self._candidates, gains, list(state.record.terms))
        return replace(state, training=self._training_for(state, settings), settings=settings, criterion=criterion)

    def _fit_level(self, state: _State, level: int) -> tuple[Solution, list[Floats]]:
        """The fit, and for calibration the fit without each fold."""
        tau, training = float(self.quantiles[level]), state.training
        if state.previous:
            start = self.layout.thetas(state.previous, state.record.terms)[level]
            return training.solve(tau, state.settings, start), []
        fit = training.solve(tau, state.settings, state.usual and state.usual.thetas.mean(axis=0))
        folds = state.folds.held_out(training.origins) if self.options.calibrate else []
        return fit, [training.approach(tau, state.settings, fit.theta, held_out) for held_out in folds]

    def _collect(self, state: _State, levels: list[tuple[Solution, list[Floats]]]) -> _State:
        settings, fits = state.settings, [fit for fit, _ in levels]
        fitted = self.layout.surfaces(np.array([fit.theta for fit in fits]), state.record.terms)
        if state.training.problem.constant is not None:
            # A record that never moved teaches nothing. These bands stay closed until the river does move.
            fitted["alpha"] = logit(self.quantiles)[:, None] / 2 * self.layout.growth
        fitted |= state.training.scaling.stored() | sign_of(state.record)
        fitted |= {f"shrinkage_{group}": factor for group, factor in settings.shrinkage.items()}
        fitted |= {
            "power": settings.power,
            "day_end_weight": settings.day_end_weight,
            "lambda1": settings.lambdas[0],
            "lambda2": settings.lambdas[1],
            "criterion": state.criterion,
            "converged": [fit.converged for fit in fits],
            "iterations": [fit.iterations for fit in fits],
            "days_used": len(state.origins.days),
            "days_dropped": state.origins.days_dropped,
        }
        if state.previous:
            fitted |= {name: state.previous[name] for name in ("criterion", *self._calibration_fields())}
        return replace(state, fitted=fitted, held_out_fits=[thetas for _, thetas in levels])

    def _calibrate(self, state: _State, kind: int) -> Fitted:
        if state.previous:
            return {}
        moments = even_origins(state.origins, len(self.grid), kind)
        by_fold = np.array(state.held_out_fits).transpose(1, 0, 2)
        return calibration(state.record, moments, state.training, state.folds, by_fold, state.floor)


def _with_calibration(state: _State, rules: list[Fitted]) -> Fitted:
    if state.previous or not rules:
        return state.fitted
    stacked = {name: np.array([rule[name] for rule in rules]) for name in rules[0]}
    return state.fitted | stacked | end_of_training(state.record)


def _with_usual(state: _State, trials: list[Any]) -> _State:
    return replace(state, usual=trials[0])
