"""The river forecaster as a method: validate, choose, fit each level, calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hydroqr._core.calibration import block_folds
from hydroqr._core.losses import kernel_named
from hydroqr._core.solver import Solution
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.bands import calibrate, calibration_fields, floor_of
from hydroqr._methods.base import Axis, Field, Fitted, Method, Stage
from hydroqr._methods.river.choices import Candidate, candidates, choose, usual_settings
from hydroqr._methods.river.layout import Layout
from hydroqr._methods.river.origins import GOLDEN_RATIO, Origins, draw, has_inputs, usable_origins
from hydroqr._methods.river.scaling import Scaling
from hydroqr._methods.river.training import Settings, Training, per_target
from hydroqr._methods.spec import Spec
from hydroqr._terms.drivers import SIGNAL_DAYS
from hydroqr._terms.history import MEMORY_DAYS, Past
from hydroqr._terms.record import Record
from hydroqr._terms.windows import target_curves

FOLDS = 3
JUDGED_LEVELS = (0.25, 0.85)
"""Choices are judged at these levels whichever are asked for, so that one level's fit never depends on the others."""
ISSUED = ("at the end of a day", "within a day")
MOST_CALIBRATION_DAYS = 3000
BATCH = 4000
"""Origins predicted at once, which bounds the memory."""


class _Trial(NamedTuple):
    thetas: Floats
    """(judged level, fold, coefficient)."""
    losses: Floats
    """Held out, for each origin."""


@dataclass(frozen=True)
class _State:
    record: Record
    origins: Origins
    training: Training
    settings: Settings
    folds: Ints
    """Of each day of the record."""
    previous: Fitted | None
    usual: _Trial | None = None
    fitted: Fitted = field(default_factory=dict)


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
            "nonnegative": Field((), "whether forecasts stop at zero, as the record does", dtype=bool),
        }
        for group in usual_settings(self.spec).shrinkage:
            fields[f"shrinkage_{group}"] = Field((), f"ridge on {group}, over the usual one", ("1",))
        return fields | self._calibration_fields()

    def _calibration_fields(self) -> dict[str, Field]:
        return calibration_fields(self.spec.response.units, "1", ("issued",)) if self.options.calibrate else {}

    def prepare(self, record: Record, previous: Fitted | None) -> _State:
        origins = usable_origins(self.spec, record, self.lead_day)
        if previous is None:
            settings = usual_settings(self.spec)
            scaling = Scaling.of(self.spec, record, settings.power)
        else:
            settings, scaling = self._settings_of(previous), Scaling.read(previous, record.terms)
        training = Training.of(self.layout, record, scaling, *draw(self.spec, record, origins, scaling, self.lead_day))
        days = np.flatnonzero(~np.isnan(record.response).all(axis=1) & (record.counts > 0))
        days = days[np.isin(days, origins.usable // record.points + self.lead_day - 1)]
        folds = block_folds(days, FOLDS)[np.searchsorted(days, np.arange(record.n_days)).clip(max=len(days) - 1)]
        return _State(record, origins, training, settings, folds, previous)

    def stages(self) -> Sequence[Stage]:
        return [
            Stage(JUDGED_LEVELS, self._try_usual, _with_usual),
            Stage(self._candidates, self._try_candidate, self._choose),
            Stage(range(len(self.quantiles)), self._fit_level, self._collect),
        ]

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        forecast = np.full((len(self.quantiles), len(origins), record.points), np.nan)
        ready = np.flatnonzero(has_inputs(self.spec, record, origins, self.lead_day))
        scaling = Scaling.read(fitted, record.terms)
        for batch in np.array_split(ready, len(ready) // BATCH + 1) if len(ready) else []:
            past, values = self.layout.values(record, origins[batch], scaling)
            forecast[:, batch] = self._flows(fitted, past, values)
            if self.options.calibrate:
                shifts = fitted["calibration"][self._issued(origins[batch])].transpose(1, 0, 2)
                forecast[:, batch] += shifts * self._spread(past)
        return forecast

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        issued = self._issued(origins)
        return fitted["curve_factor"][issued].T, fitted["curve_margin"][issued].T

    def _issued(self, origins: Ints) -> Ints:
        return (origins % len(self.grid) > 0).astype(np.int64)

    def _flows(self, fitted: Fitted, past: Past, values: dict[str, Floats]) -> Floats:
        change = self.layout.change(fitted, values, past.record.terms) * past.pace[:, None]
        return np.maximum(past.scales.transform.inverse(past.last[:, None] + change), floor_of(fitted))

    def _spread(self, past: Past) -> Floats:
        """The unit of a calibration shift. It grows more slowly than the pace, since floods were fitted with care."""
        transform = past.scales.transform
        pace = past.pace * past.calm**SPREAD_CALM
        return (pace * transform.flow_per_step(transform.inverse(past.last)))[:, None] * self.layout.growth

    def _settings_of(self, fitted: Fitted) -> Settings:
        shrinkage = {group: float(fitted[f"shrinkage_{group}"]) for group in usual_settings(self.spec).shrinkage}
        lambdas = float(fitted["lambda1"]), float(fitted["lambda2"])
        return Settings(float(fitted["power"]), shrinkage, lambdas, float(fitted["day_end_weight"]))

    def _held_out(self, state: _State, origins: Ints, fold: int) -> Floats:
        return per_target(state.folds == fold, len(self.grid), origins, self.lead_day)

    def _validate(
        self, state: _State, training: Training, settings: Settings, tau: float, starts: Sequence[Floats] | None
    ) -> _Trial:
        thetas: list[Floats] = []
        losses = np.zeros(len(training.origins))
        floor = floor_of(_sign_of(state.record))
        for fold in range(FOLDS):
            held_out = self._held_out(state, training.origins, fold)
            start = starts[fold] if starts is not None else thetas[-1] if thetas else None
            thetas.append(training.approach(tau, settings, start, held_out))
            losses += (training.losses(tau, thetas[-1], floor) * held_out).sum(axis=1)
        return _Trial(np.array(thetas), losses)

    def _try_usual(self, state: _State, tau: float) -> _Trial | None:
        return None if state.previous else self._validate(state, state.training, state.settings, tau, None)

    def _try_candidate(self, state: _State, candidate: Candidate) -> Floats | None:
        if state.usual is None:
            return None
        absent = {f"shrinkage:{term.name}" for term in self.spec.terms if term.name not in state.record.terms}
        if candidate.subject in absent:
            return state.usual.losses
        settings = candidate.applied(state.settings)
        training = self._training_for(state, settings)
        levels = zip(JUDGED_LEVELS, state.usual.thetas, strict=True)
        return np.sum([self._validate(state, training, settings, tau, starts).losses for tau, starts in levels], axis=0)

    def _training_for(self, state: _State, settings: Settings) -> Training:
        if settings.power == state.settings.power:
            return state.training
        scaling = Scaling.of(self.spec, state.record, settings.power)
        return Training.of(self.layout, state.record, scaling, state.training.origins, state.training.days)

    def _choose(self, state: _State, losses: list[Any]) -> _State:
        if state.usual is None:
            return state
        origins, points = state.training.origins, len(self.grid)
        blocks = np.cumsum(np.diff(state.folds, prepend=0) != 0)[origins // points]
        gains, criterion = [], []
        for candidate, loss in zip(self._candidates, losses, strict=True):
            judged = (origins % points == 0) | (candidate.subject != "day_end_weight")
            usual = state.usual.losses * judged
            gains.append(np.bincount(blocks, usual - loss * judged))
            criterion.append(1 - gains[-1].sum() / usual.sum() if usual.any() else 1.0)
        settings = choose(state.settings, self._candidates, gains, list(state.record.terms))
        training = self._training_for(state, settings)
        return replace(state, training=training, settings=settings, fitted={"criterion": criterion})

    def _fit_level(self, state: _State, level: int) -> tuple[Solution, list[Floats]]:
        """The fit, and for calibration the fit without each fold."""
        tau, training = float(self.quantiles[level]), state.training
        if state.usual is None:
            assert state.previous is not None
            start = self.layout.thetas(state.previous, state.record.terms)[level]
            return training.solve(tau, state.settings, start), []
        nearest = int(np.abs(np.subtract(JUDGED_LEVELS, tau)).argmin())
        fit = training.solve(tau, state.settings, state.usual.thetas[nearest].mean(axis=0))
        folds = [self._held_out(state, training.origins, fold) for fold in range(FOLDS * self.options.calibrate)]
        return fit, [training.approach(tau, state.settings, fit.theta, held_out) for held_out in folds]

    def _collect(self, state: _State, levels: list[tuple[Solution, list[Floats]]]) -> Fitted:
        settings, fits = state.settings, [fit for fit, _ in levels]
        fitted = self.layout.surfaces(np.array([fit.theta for fit in fits]), state.record.terms)
        fitted |= state.fitted | state.training.scaling.stored() | _sign_of(state.record)
        fitted |= {f"shrinkage_{group}": factor for group, factor in settings.shrinkage.items()}
        fitted |= {
            "power": settings.power,
            "day_end_weight": settings.day_end_weight,
            "lambda1": settings.lambdas[0],
            "lambda2": settings.lambdas[1],
            "converged": [fit.converged for fit in fits],
            "iterations": [fit.iterations for fit in fits],
            "days_used": state.origins.days_used,
            "days_dropped": state.origins.days_dropped,
        }
        if state.previous is not None:
            return fitted | {name: state.previous[name] for name in ("criterion", *self._calibration_fields())}
        if not self.options.calibrate:
            return fitted
        by_fold = np.array([thetas for _, thetas in levels]).transpose(1, 0, 2)
        rules = [self._calibrate(state, by_fold, origins) for origins in self._calibration_origins(state)]
        return fitted | {name: np.array([rule[name] for rule in rules]) for name in rules[0]}

    def _calibration_origins(self, state: _State) -> list[Ints]:
        """For each of `ISSUED`, moments spread evenly over time, since coverage counts every hour alike."""
        usable = state.origins.usable
        kinds = [usable[self._issued(usable) == issued] for issued in range(len(ISSUED))]
        kinds = [kind if len(kind) >= 10 else usable for kind in kinds]
        most = min(MOST_CALIBRATION_DAYS, 4 * state.origins.days_used)
        return [kind[np.arange(len(kind)) * GOLDEN_RATIO % 1 < most / len(kind)] for kind in kinds]

    def _calibrate(self, state: _State, by_fold: Floats, origins: Ints) -> Fitted:
        record, sign = state.record, _sign_of(state.record)
        past, values = self.layout.values(record, origins, state.training.scaling)
        held_out = np.zeros((len(self.quantiles), len(origins), record.points))
        for fold, thetas in enumerate(by_fold):
            flows = self._flows(self.layout.surfaces(thetas, record.terms) | sign, past, values)
            held_out += flows * self._held_out(state, origins, fold)
        observed = target_curves(record, origins, self.lead_day)
        observed[per_target(record.counts, record.points, origins, self.lead_day) == 0] = np.nan
        return calibrate(held_out, observed, self.quantiles, self._spread(past), floor_of(sign))


SPREAD_CALM = 0.5


def _with_usual(state: _State, trials: list[Any]) -> _State:
    if state.previous is not None:
        return state
    return replace(state, usual=_Trial(np.array([trial.thetas for trial in trials]), sum(t.losses for t in trials)))


def _sign_of(record: Record) -> Fitted:
    return {"nonnegative": not (record.response < 0).any()}
