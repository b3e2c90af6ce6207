"""The river forecaster where it has no reading to start from: the regional network forecasts alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from hydroqr._core.ensembles.members import DEPENDENCE_SHAPE
from hydroqr._core.ensembles.tails import fit_tails
from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag, Remark
from hydroqr._core.types import Bools, FitError, Floats, Ints
from hydroqr._hydrology.screening import NO_LIMITS
from hydroqr._methods.base import Completed, Fitted, Stage
from hydroqr._methods.river.corrections.archives import archive_reach
from hydroqr._methods.river.forecaster import Forecaster
from hydroqr._methods.river.inputs.fills import Filling
from hydroqr._methods.river.layout import batches
from hydroqr._methods.river.origins import reach
from hydroqr._terms.features.regional import OTHER_RIVERS
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.kinds.regional import RegionalWeights
from hydroqr._terms.record import Record
from hydroqr._terms.windows import known_until, on_steps, steps_since_reading, trailing_sums

YEAR = 365
LEAST_WARM_UP_DAYS, AMPLE_WARM_UP_DAYS = 30, 180
"""The days of rain in the last year without which there is no forecast, and without which it is a poor one."""
LEAST_CLIMATE_DAYS = 330
"""A site with no readings is known by its climate alone, which takes the weather of every season."""


@dataclass(frozen=True)
class FitWithoutReadings:
    """It is complete once it is prepared, and passes through every stage untouched."""

    record: Record
    fitted: Fitted


class RegionalForecaster(Forecaster):
    """It adds nothing to a model that lacks the network. A site that was fitted with no readings has used no days."""

    @cached_property
    def is_regional(self) -> bool:
        return self.spec.recipe.get(RegionalWeights) is not None

    @property
    def rain(self) -> RainTerm:
        return next(term for term in self.layout.terms if isinstance(term, RainTerm))

    def prepare(self, record: Record, previous: Fitted | None) -> Any:
        if self.is_regional and np.isnan(record.response).all():
            return FitWithoutReadings(record, self._fit_without_readings(record))
        return super().prepare(record, previous if previous and previous["days_used"] else None)

    def stages(self) -> Sequence[Stage]:
        *first, last = super().stages()
        stages = [Stage(jobs, partial(_unless_done, run), partial(_unless_done, merge)) for jobs, run, merge in first]
        return [*stages, last._replace(run=partial(_unless_done, last.run))]

    def _finish(self, state: Any, studies: list[Fitted]) -> Fitted:
        if not isinstance(state, FitWithoutReadings):
            return super()._finish(state, studies)
        return state.fitted | {"remarks": self._remarks_of_fit(state.record, state.fitted)}

    def _remarks_of_fit(self, record: Record, fitted: Fitted) -> list[Remark]:
        if fitted["days_used"]:
            return super()._remarks_of_fit(record, fitted)
        return [Remark.of(Flag.UNGAUGED, "it was fitted with no readings, and rests on other rivers alone")]

    def shared(self, record: Record) -> Fitted:
        if np.isnan(record.response).all():
            raise FitError("it has no readings to lend")
        return super().shared(record)

    def _fit_without_readings(self, record: Record) -> Fitted:
        rain, taus, days = self.rain, self.quantiles, np.arange(1, record.n_days)
        for source in filter(None, [rain.source, rain.temperature]):
            if (known := int((~np.isnan(record.terms[source.name])).mean(axis=1).sum())) < LEAST_CLIMATE_DAYS:
                raise FitError(
                    f"{self.spec.response.variable!r} has no readings, and {source.variable!r} only "
                    f"{counted(known, 'day')}. Without readings, give a year of weather or more"
                )
        rain.refuse_negative_rain(record, float(np.nanstd(record.terms[rain.name])))
        fitted: Fitted = {
            rain.traits_key: rain.regional_site(record).traits_without_readings(),
            "converged": np.ones(len(taus), dtype=bool),
            "iterations": np.zeros(len(taus), dtype=np.int32),
            "days_used": 0,
            "nonnegative": True,
            "screening_limits": np.array(NO_LIMITS),
            "trained_until": record.first_day + record.n_days,
        }
        if len(taus) > 1:
            # No error has been seen, so the tails are the usual ones, and each member keeps its rank.
            days = days[:: len(days) // 100]
            usual = self._from_weather(fitted, record, days * record.points)
            paths = np.arange(DEPENDENCE_SHAPE[0])
            fitted["tails"] = fit_tails(usual, usual.mean(axis=0), taus, days)
            fitted["dependence"] = np.c_[
                paths, np.outer(ndtri((paths + 0.5) / len(paths)), np.ones(DEPENDENCE_SHAPE[1] - 1))
            ]
        return fitted

    def predict(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        return self.predict_steps(fitted, record, origins, np.arange(self.layout.horizon.steps))

    def predict_steps(self, fitted: Fitted, record: Record, origins: Ints, steps: Ints) -> Floats:
        if not self.is_regional:
            return super().predict_steps(fitted, record, origins, steps)
        alone, horizon = self._is_alone(fitted, record, origins), self.layout.horizon.steps
        if fitted["days_used"]:
            forecast = super().predict_steps(fitted, record, origins, steps)
            record = self._issuer(fitted, record).screened(origins[alone]) if alone.any() else record
        else:
            forecast = np.full((len(self.quantiles), len(origins), len(steps)), np.nan)
        reached = reach([self.rain], record, origins, horizon)
        places = np.flatnonzero(alone & (reached > 0))
        for rows in (places[batch] for batch in batches(len(places), horizon)):
            flows = self._from_weather(fitted, record, origins[rows])[..., steps]
            forecast[:, rows] = np.where(steps < reached[rows, None], flows, np.nan)
        return forecast

    def _from_weather(self, fitted: Fitted, record: Record, origins: Ints) -> Floats:
        if not fitted["days_used"]:
            # Traits that were made for no readings cannot put any on the network's scale.
            record = replace(record, response=np.full_like(record.response, np.nan))
        site, steps = self.rain.regional_site(record), self.layout.horizon.steps
        return site.flows(fitted[self.rain.traits_key], origins, steps, self.quantiles)

    def _is_alone(self, fitted: Fitted, record: Record, origins: Ints) -> Bools:
        """The network reads days, so it leaves a gap of less than a day to the readings before it."""
        late = steps_since_reading(record.response, origins) >= record.points
        return (late | (not fitted["days_used"])) & (self._days_of_rain(record, origins) >= LEAST_WARM_UP_DAYS)

    def _days_of_rain(self, record: Record, origins: Ints, days: int = YEAR) -> Floats:
        known = ~np.isnan(on_steps(record.terms[self.rain.name], record.points))
        return trailing_sums(known, origins, days * record.points) / record.points

    @property
    def stand_in(self) -> str:
        return self.rain.name if self.is_regional else ""

    def does_without_readings(self, steps: float) -> bool:
        return self.is_regional and steps > self.spec.recipe[Filling].longest_gap_days * len(self.grid)

    def _is_alone_now(self, fitted: Fitted, record: Record, origin: int) -> bool:
        """A shorter gap is bridged by the gauge's own model."""
        if not self.is_regional:
            return False
        read_until = known_until(self._trusted(fitted, record, origin).response.ravel()[: max(origin, 0)])
        return not (fitted["days_used"] and read_until) or self.does_without_readings(origin - read_until)

    def _trusted(self, fitted: Fitted, record: Record, origin: int) -> Record:
        return self._issuer(fitted, record).trusted_at(origin) if fitted["days_used"] else record

    def filled_in(self, fitted: Fitted, record: Record, origin: int) -> Completed | None:
        if not self._is_alone_now(fitted, record, origin):
            return super().filled_in(fitted, record, origin)
        origins, steps, name = np.array([origin]), self.layout.horizon.steps, self.rain.source.variable
        lately = self._days_of_rain(record, origins, self.spec.recipe[Filling].longest_gap_days)[0]
        if not lately or self._days_of_rain(record, origins)[0] < LEAST_WARM_UP_DAYS:
            raise FitError(
                f"{self.spec.response.variable!r} has no readings to start from, and {name!r} is too short or too old "
                f"to stand in for them. Give at least {LEAST_WARM_UP_DAYS} days of it, up to the time of issue"
            )
        trusted = self._trusted(fitted, record, origin)
        reached = int(reach([self.rain], record, origins, steps)[0])
        if reached == steps and trusted is record:
            return None
        longer = trusted.lengthened(-(-origin // record.points))
        horizon = self._from_weather(fitted, longer, origins)[:, 0]
        lack = Remark.of(Flag.MISSING_INPUT, f"{name!r} or its forecast is incomplete, so the bands allow for any rain")
        return Completed(horizon[:, :0], horizon, 0, [lack] * (reached < steps))

    def remarks(self, fitted: Fitted, record: Record, origins: Ints, *, live: bool) -> list[Remark]:
        if not self.is_regional:
            return super().remarks(fitted, record, origins, live=live)
        last = int(origins.max())
        alone = (
            np.array([self._is_alone_now(fitted, record, last)]) if live else self._is_alone(fitted, record, origins)
        )
        found = super().remarks(fitted, record, origins[~alone], live=live) if not alone.all() else []
        if alone.any() and fitted["days_used"]:
            which = (
                "the forecast has no recent reading, and rests"
                if live
                else f"{alone.sum()} of {len(origins)} forecasts follow a gap in the readings, and rest"
            )
            found.append(Remark.of(Flag.UNGAUGED, f"{which} on the weather and on other rivers"))
        return found + (self._remarks_on_weather(record, last, live=live) if alone[origins.argmax()] else [])

    def _remarks_on_weather(self, record: Record, origin: int, *, live: bool) -> list[Remark]:
        origins, rain, found = np.array([origin]), self.rain, []
        if (days := self._days_of_rain(record, origins)[0]) < AMPLE_WARM_UP_DAYS:
            needed = f"{days:.0f} of the {AMPLE_WARM_UP_DAYS} days of {rain.source.variable!r} that it needs"
            found.append(Remark.of(Flag.SHORT_WARM_UP, f"{needed} without readings"))
        if live and rain.archive and rain.forecast:
            name, steps = rain.forecast.variable, self.layout.horizon.steps
            if not (reached := int(archive_reach([rain], record, origins, steps)[0])):
                found.append(
                    Remark.of(Flag.MISSING_INPUT, f"{name!r} does not reach the forecast, which does without it")
                )
            elif reached < steps:
                found.append(Remark.of(Flag.ARCHIVE_ENDS, f"{name!r} stops after hour {reached * record.step_hours:g}"))
            if reached and record.archives[rain.archive].values.shape[2] == 1:
                found.append(Remark.of(Flag.NO_ARCHIVE, f"the bands assume that the one run of {name!r} is right"))
        return found

    def parts(self, fitted: Fitted, record: Record, origin: int, forecast: Floats) -> dict[str, Floats]:
        if self._is_alone_now(fitted, record, origin):
            return {OTHER_RIVERS: forecast}
        return super().parts(fitted, record, origin, forecast)

    def beyond_the_record(self, fitted: Fitted, record: Record, origin: int, median: Floats) -> list[Remark]:
        return super().beyond_the_record(fitted, record, origin, median) if fitted["days_used"] else []

    def last_reading(self, fitted: Fitted, record: Record, origin: int) -> float:
        return np.nan if self._is_alone_now(fitted, record, origin) else super().last_reading(fitted, record, origin)

    def curve_widening(self, fitted: Fitted, origins: Ints) -> tuple[Floats, Floats]:
        if not fitted["days_used"]:
            raise FitError("whole-curve bands are learned from readings, and it has none. Leave out band='curve'")
        return super().curve_widening(fitted, origins)


def _unless_done(step: Callable[[Any, Any], Any], state: Any, given: Any) -> Any:
    return state if isinstance(state, FitWithoutReadings) else step(state, given)
