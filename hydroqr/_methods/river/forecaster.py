"""The river forecaster as a method: what its model holds, and the stages of its fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hydroqr._core.ensembles.members import DEPENDENCE_SHAPE
from hydroqr._core.ensembles.tails import PARAMETERS, SIDES
from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.losses import kernel_named
from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.recession import KNOTS
from hydroqr._hydrology.screening import Limits
from hydroqr._methods.bands import NONNEGATIVE, calibration_fields, end_of_training
from hydroqr._methods.base import Axis, Completed, Field, Fitted, Method, Stage
from hydroqr._methods.beyond import beyond_range, beyond_upstream, range_of
from hydroqr._methods.river import explaining, held_out
from hydroqr._methods.river.choices import candidates, usual_settings
from hydroqr._methods.river.corrections.archives import archive_features
from hydroqr._methods.river.corrections.basic import Calibration, Correction
from hydroqr._methods.river.corrections.blending import Blend
from hydroqr._methods.river.fitting import FEWEST_ARCHIVE_DAYS, Fitting, Quantile, still_suits
from hydroqr._methods.river.inputs.completing import Completion
from hydroqr._methods.river.inputs.fills import Filling, timekeepers
from hydroqr._methods.river.issuing import Issuer
from hydroqr._methods.river.layout import over_leads
from hydroqr._methods.river.own_forecast import scales_in
from hydroqr._methods.river.recipe import layout_of
from hydroqr._methods.river.training import DAY_END_WEIGHT, REGIMES, Settings
from hydroqr._methods.spec import Spec
from hydroqr._terms.borrowing import SHARED_SHAPES, borrowed_share, recent_days
from hydroqr._terms.kinds.upstream import GaugeTerm
from hydroqr._terms.record import RESPONSE, Record, Source
from hydroqr._terms.scales import CONSTANTS, Scales
from hydroqr._terms.windows import gap_steps

MOSTLY_BORROWED = 0.5


class Forecaster(Method):
    any_hour = True
    fills_in = True
    whole_horizon = True

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        kernel_named(self.options.smoothing)
        if self.options.trim not in ("auto", 0) or self.options.presmooth:
            raise ValueError(
                "trim and presmooth would rob History() of its floods and its latest readings. "
                f"Leave them out, or use x=Lag({spec.response.variable!r})."
            )
        self.layout = layout_of(spec)
        self.archived = [term for term in self.layout.terms if term.archive]
        names = [term.name for term in self.layout.terms[1:] if term.name in self.layout.groups.values()]
        self.usual, self.candidates = usual_settings(self.options, names), candidates(self.options, names)

    @property
    def memory(self) -> int:
        return max(term.memory for term in self.layout.terms)

    @property
    def reads_response(self) -> bool:
        return True

    @property
    def timekeepers(self) -> list[Source]:
        return timekeepers(self.spec)

    def axes(self) -> dict[str, Axis]:
        axes = self.layout.axes() | {
            "scale": Axis(CONSTANTS, "constant of the working scale"),
            "recession_axis": Axis(("flow", "fall_per_hour"), "axis of the master recession curve"),
            "recession_knot": Axis(np.arange(KNOTS), "number of the knot"),
            "flow_class": Axis(("mean", "high"), "flow at which the recession is timed"),
            "screening_limit": Axis(Limits._fields, "limit by which readings are screened"),
            "candidate": Axis([candidate.label for candidate in self.candidates], "setting tried"),
        }
        for term in self.layout.terms:
            axes |= term.axes()
        for correction in self.spec.recipe.every(Correction):
            axes |= correction.axes(self.layout)
        if self.archived:
            axes["archive_feature"] = Axis(list(archive_features(self.archived)), "feature of an archived forecast")
        if self.options.calibrate:
            regimes = self.spec.recipe[Calibration].regimes
            axes |= {
                "issued": Axis(held_out.ISSUED, "when a forecast is issued"),
                "regime": Axis(regimes, "kind of forecast", meanings=tuple(REGIMES[name] for name in regimes)),
                "widening": Axis(("factor", "margin"), "part of the widening for whole curves"),
                "day_ahead": Axis(np.arange(1, self.n_days + 1), "days ahead", "1"),
                "tail": Axis(SIDES, "side of the distribution"),
                "tail_parameter": Axis(PARAMETERS, "parameter of a generalized Pareto tail"),
                "path": Axis(np.arange(DEPENDENCE_SHAPE[0]), "number of the held-out day"),
                "path_point": Axis(np.arange(DEPENDENCE_SHAPE[1]), "0 for its date, and then its normal scores"),
            }
        return axes

    def fields(self) -> dict[str, Field]:
        fields = self.layout.fields() | super().fields() | self._kept_fields()
        fields |= {
            "scales": Field(("scale",), "the working scale; 'unit' is in the response's units"),
            "master_recession": Field(("recession_axis", "recession_knot"), "on the working scale", whole=True),
            "recession_time": Field(("flow_class",), "time to fall by a factor of e", ("h",), whole=True),
            "screening_limits": Field(("screening_limit",), "what the record shows the gauge can do", whole=True),
            "readings_doubted": Field((), "readings left out of the fit", ("1",), np.int32, whole=True),
            "power": Field((), "power of the transform", ("1",)),
            "day_end_weight": Field((), "weight of the ends of days among the moments trained on", ("1",)),
            "lambda1": Field((), "smoothing parameter of alpha, on the working scale"),
            "lambda2": Field((), "smoothing parameter of the betas, on the working scale"),
            "nonnegative": NONNEGATIVE,
        }
        fields |= {
            f"shrinkage_{group}": Field((), f"ridge on {group}, over the usual one", ("1",))
            for group in self.usual.shrinkage
        }
        for term in self.layout.terms:
            fields |= term.fields()
        for correction in self.spec.recipe.every(Correction):
            fields |= correction.fields(self.layout)
        if self.options.calibrate:
            shown = calibration_fields(self.spec.response.units, "1", ("issued",))
            fields |= shown | {
                name: replace(shown[name], dims=("lead_day", *shown[name].dims))
                for name in ("curve_factor", "curve_margin")
            }
        return fields

    def _kept_fields(self) -> dict[str, Field]:
        """What comes from held-out days, and so is kept by a refit."""
        fields = {
            "criterion": Field(("candidate",), "held-out loss over that of the usual settings", ("1",)),
            "tail_gaps": Field(
                ("quantile",), "how far a rare quantile lies beyond the fitted ones", ("1",), whole=True
            ),
        }
        for term in self.archived:
            fields[f"archive_days_{term.name}"] = Field((), "days of past forecasts", ("1",), np.int32, whole=True)
            what = "spline coefficients of what archived forecasts add"
            fields["archive_coefficients"] = Field(("quantile", "archive_feature", "spline"), what, whole=True)
            if self.spec.recipe.get(Blend):
                what = "spline coefficients of the share of the archives' own quantiles"
                fields["blend_coefficients"] = Field(("quantile", "spline"), what, ("1",), whole=True)
        if self.options.calibrate:
            fields |= {
                "calibration_coefficients": Field(
                    ("quantile", "regime", "spline"), "of the held-out shifts", whole=True
                ),
                "curve_widening": Field(
                    ("issued", "widening", "quantile", "day_ahead"), "for whole curves", whole=True
                ),
                "tails": Field(("tail", "tail_parameter"), "what lies beyond the outermost quantiles", whole=True),
                "dependence": Field(("path", "path_point"), "paths that members follow", ("1",), whole=True),
            }
        return fields

    def prepare(self, record: Record, previous: Fitted | None) -> Fitting:
        if previous is None or not still_suits(previous, self.layout.terms, record):
            return Fitting.of(self.spec, self.layout, record, self.usual, None)
        shrinkage = {group: float(previous[f"shrinkage_{group}"]) for group in self.usual.shrinkage}
        settings = Settings(
            float(previous["power"]), shrinkage, (float(previous["lambda1"]), float(previous["lambda2"]))
        )
        return Fitting.of(self.spec, self.layout, record, settings, previous)

    def stages(self) -> Sequence[Stage]:
        kinds = range(len(held_out.ISSUED)) if self.options.calibrate else ()
        return [
            Stage([None], Fitting.try_settings, Fitting.with_usual),
            Stage(self.candidates, Fitting.try_settings, self._choose),
            Stage(held_out.fitted_taus(self.quantiles).tolist(), Fitting.fit_quantile, self._collect),
            Stage(kinds, partial(held_out.study, self.layout), self._finish),
        ]

    def _choose(self, state: Fitting, trials: list[Any]) -> Fitting:
        return state.chosen(self.candidates, trials)

    def _collect(self, state: Fitting, quantiles: list[Quantile]) -> Fitting:
        settings, scales = state.settings, state.training.scales
        fitted = state.fitted | {f"shrinkage_{group}": factor for group, factor in settings.shrinkage.items()}
        fitted |= {
            "scales": scales.constants,
            "master_recession": np.array(scales.recession),
            "recession_time": scales.recession_hours(),
            "growth": state.training.growth,
            "power": settings.power,
            "day_end_weight": DAY_END_WEIGHT,
            "lambda1": settings.lambdas[0],
            "lambda2": settings.lambdas[1],
            "days_used": len(state.origins.days),
            "days_dropped": state.origins.days_dropped,
        }
        for correction in self.spec.recipe.every(Correction):
            fitted |= correction.learn(state.training, state.record)
        found = {
            name: np.array(values)
            for name, *values in zip(Quantile._fields, *quantiles, strict=True)
            if values[0] is not None
        }
        for name in ("coefficients", "by_fold"):
            own, found[name] = (
                found[name],
                np.full((*found[name].shape[:-2], len(state.own), found[name].shape[-1]), np.nan),
            )
            found[name][..., state.own, :] = own
        if self.archived and not state.previous and not state.archives:
            found["archive_coefficients"] = np.zeros(
                (len(quantiles), len(archive_features(self.archived)), self.layout.horizon.size)
            )
            found["blend_coefficients"] = np.zeros((len(quantiles), self.layout.horizon.size))
        fitted = held_out.with_rare_quantiles(self.layout, replace(state, fitted=fitted), found)
        if state.previous:
            fitted |= {name: state.previous[name] for name in self._kept_fields()}
        return replace(state, by_fold=fitted.pop("by_fold"), fitted=fitted)

    def _finish(self, state: Fitting, studies: list[Fitted]) -> Fitted:
        fitted = state.fitted | state.training.layout.shown(state.fitted["coefficients"][:, state.own], state.fitted)
        if self.options.calibrate:
            if not state.previous:
                fitted |= studies[0] | {"curve_widening": np.array([study["curve_widening"] for study in studies])}
            horizon = self.layout.horizon
            curves = over_leads(fitted["calibration_coefficients"], horizon.basis(horizon.leads)).T
            shifts = dict(zip(self.spec.recipe[Calibration].regimes, curves, strict=True))
            factor, margin = fitted["curve_widening"].transpose(1, 3, 0, 2)
            fitted |= {
                "calibration": np.array([shifts["ordinary"] + shifts.get("day_end", 0), shifts["ordinary"]]),
                "curve_factor": factor,
                "curve_margin": margin,
            }
            fitted |= end_of_training(state.record)
        return fitted | {"remarks": self._remarks_of_fit(state.record, fitted)}

    def _remarks_of_fit(self, record: Record, fitted: Fitted) -> list[Remark]:
        remarks = [
            Remark.of(
                Flag.NO_ARCHIVE,
                f"{counted(days, 'day')} of past forecasts, so the bands assume a perfect forecast of {term.name!r}",
            )
            for term in self.archived
            if (days := fitted[f"archive_days_{term.name}"]) < FEWEST_ARCHIVE_DAYS
        ]
        if borrowed_share(record) > MOSTLY_BORROWED:
            own = f"the gauge has {fitted['days_used']} days of its own, and leans on the network"
            remarks.append(Remark.of(Flag.BORROWED, own))
        return remarks

    def shared_shapes(self) -> dict[str, tuple[int, ...]]:
        sizes = {name: np.size(axis.values) for name, axis in self.axes().items()} | {"quantile": len(self.quantiles)}
        fields = self.fields()
        names = ["coefficients", "growth", *(name for term in self.layout.terms for name in term.shared_names)]
        names += ["calibration_coefficients"] * self.options.calibrate + ["archive_coefficients"] * bool(self.archived)
        return {name: tuple(sizes[dim] for dim in fields[name].dims) for name in names} | SHARED_SHAPES

    def shared(self, record: Record) -> Fitted:
        """What this gauge teaches a network: a fit with the usual settings, on scales that can be averaged."""
        state = self.prepare(record, None).with_archives()
        fitted = self._collect(state, [state.fit_quantile(tau) for tau in held_out.fitted_taus(self.quantiles)]).fitted
        for term in state.training.layout.terms:
            fitted |= term.shared(fitted)
        return fitted | {"recent_days": recent_days(state.record, state.training.scales.transform)}

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        return self._issuer(fitted, record).predict(origins)

    def predict_steps(self, fitted: Fitted, record: Record, origins: Ints, steps: Ints) -> Floats:
        return self._issuer(fitted, record).predict(origins, steps + 1)

    def remarks(self, fitted: Fitted, record: Record, origins: Ints, *, live: bool) -> list[Remark]:
        return self._issuer(fitted, record).remarks(origins, live=live)

    def filled_in(self, fitted: Fitted, record: Record, origin: int) -> Completed | None:
        return Completion(self._issuer(fitted, record), origin).filled_in()

    def parts(self, fitted: Fitted, record: Record, origin: int, forecast: Floats) -> dict[str, Floats]:
        return explaining.parts(self._issuer(fitted, record), origin, forecast)

    def carries(self, steps: int) -> bool:
        points, filling = len(self.grid), self.spec.recipe.get(Filling) or Filling()
        return gap_steps(self.options.max_gap, points) < steps <= filling.longest_gap_days * points

    def beyond_the_record(self, fitted: Fitted, record: Record, origin: int, median: Floats) -> list[Remark]:
        scales = Scales.read(fitted["scales"], fitted["master_recession"])
        last = self.last_reading(fitted, record, origin)
        found = [beyond_range(range_of(scales), last, median, record.units.get(RESPONSE))]
        for term in self.layout.terms:
            if isinstance(term, GaugeTerm) and term.present(record):
                on_its_way = record.terms[term.name].ravel()[: max(origin, 0)][-term.memory * record.points // 2 :]
                gauge = term.source.gauge or record.gauges.get(term.name)
                known = range_of(scales_in(fitted[term.key]))
                found.append(beyond_upstream(known, on_its_way, gauge, record.units.get(term.name)))
        return [remark for remark in found if remark]

    def last_reading(self, fitted: Fitted, record: Record, origin: int) -> float:
        return super().last_reading(fitted, self._issuer(fitted, record).trusted_at(origin), origin)

    def missing_input(self, fitted: Fitted, record: Record, origin: int) -> str | None:
        return self._issuer(fitted, record).missing_input(origin)

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        """Each day's own at its middle, and a straight line between them."""
        points = len(self.grid)
        middles, steps = (np.arange(self.n_days) + 0.5) * points, self.layout.horizon.leads - 0.5
        between = interpolation_weights(steps, middles)
        factor, margin = (fitted["curve_widening"] @ between)[(origins % points > 0).astype(int)].transpose(1, 2, 0, 3)
        return factor, margin

    def _issuer(self, fitted: Fitted, record: Record) -> Issuer:
        return Issuer(self.spec, self.layout, fitted, record, self.quantiles)
