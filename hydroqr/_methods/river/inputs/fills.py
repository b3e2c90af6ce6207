"""Stand-ins for the inputs that a forecast lacks, made from what is left: a likely course, a low one and a high one."""

from dataclasses import dataclass
from functools import cached_property, singledispatch

import numpy as np

from hydroqr._core.recipes import Ingredient
from hydroqr._core.types import Floats
from hydroqr._methods.base import Fitted
from hydroqr._methods.river.layout import Horizon
from hydroqr._methods.river.own_forecast import scales_in
from hydroqr._methods.spec import Spec
from hydroqr._terms.kinds.drivers import DriverScales, DriverTerm
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.kinds.simulation import SimulationTerm
from hydroqr._terms.kinds.upstream import GaugeTerm
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record, Source
from hydroqr._terms.scales import BASE_SHARE, Scales
from hydroqr._terms.term import Term
from hydroqr._terms.windows import fill_holes, known_until, on_steps

LOW, LIKELY, HIGH = -1, 0, 1
"""The low and the high course stand for the quantiles 0.025 and 0.975."""
HEAVIEST = 6
"""In standard deviations: the most rain that a rise of the river is taken to show."""


class Filling(Ingredient, kind="filling"):
    errors_below: float = 1.5
    errors_above: float = 3.0
    """How far the low and the high course of a flow lie from the likely one, in the usual size of its errors."""
    storm_hours: float = 4.0
    """How long rain goes on, once it has begun."""
    storm_share: float = 0.7
    """How far the quantile 0.975 moves, at least, towards that of the high course."""
    gap_growth: float = 1.5
    """The errors of one short forecast carry over into the next, so they add up faster than by chance."""
    gap_memory_hours: float = 72.0
    """The time in which a river forgets an error."""
    longest_gap_days: int = 15

    def errors(self, side: int) -> float:
        return side * (self.errors_above if side > 0 else self.errors_below)


@dataclass(frozen=True)
class Need:
    """The forecast that is to be made. Its record has days enough for the horizon."""

    filling: Filling
    fitted: Fitted
    scales: Scales
    horizon: Horizon
    record: Record
    origin: int
    read_until: int
    """The step after the gauge's own last reading."""

    def series(self, source: Source) -> Floats:
        """On the river's steps, and as far as it is known at the origin."""
        series = on_steps(self.record.terms[source.name], self.record.points).copy()
        series[self.end(source) :] = np.nan
        return series

    def end(self, source: Source) -> int:
        return self.origin if source.lag else self.origin + self.horizon.steps

    @cached_property
    def readings(self) -> Floats:
        return bridged(self.record.response.ravel()[: self.read_until])

    @cached_property
    def rises(self) -> Floats:
        """Of the river at each step, in multiples of their usual mean."""
        per_step = self.scales.base_variability / BASE_SHARE * self.horizon.hours_per_step / 2
        return np.diff(self.scales.transform.forward(self.readings), prepend=np.inf).clip(min=0) / per_step


def timekeepers(spec: Spec) -> list[Source]:
    """The inputs that are only ever observed. A model without `Filling` starts from its last reading."""
    ahead = {source.variable for source in spec.sources if not source.lag}
    observed = [term.source for term in spec.terms_of(DriverTerm) if term.source.variable not in ahead]
    return [source for source in observed if source.lag == 1] if spec.recipe.get(Filling) else []


def bridged(series: Floats) -> Floats:
    """With a line through each hole, and the nearest value beyond the ends."""
    return fill_holes(series[None], len(series))[0]


@singledispatch
def fills(term: Term, need: Need, side: int) -> dict[str, Floats]:
    """A whole series for each source of the term that a forecast cannot do without."""
    return {}


@fills.register
def _driver(term: DriverTerm, need: Need, side: int) -> dict[str, Floats]:
    scales, series = term.scales(need.fitted), need.series(term.source)
    side *= int(np.sign(scales.water))
    if not scales.differenced:
        return {term.name: _amounts(need, term.source, scales, side)}
    # A value that holds for a while is as good as any after two days.
    hours = (np.arange(len(series)) + 1 - max(known_until(series), need.read_until * bool(term.source.lag))).clip(0)
    drift = 2 * side * scales.spread * np.sqrt(np.minimum(hours * need.record.step_hours / 48, 1))
    return {term.name: np.nan_to_num(bridged(series), nan=scales.mean) + drift}


@fills.register
def _rain(term: RainTerm, need: Need, side: int) -> dict[str, Floats]:
    scales, record, foreseen = term.scales(need.fitted), need.record, None
    found = {}
    if term.archive:
        foreseen = np.full(record.response.size, np.nan)
        steps = np.arange(max(need.origin - need.filling.longest_gap_days * record.points, 0), need.origin)
        hours = record.hours_at(steps)
        foreseen[steps] = record.archives[term.archive].of_mean().ahead(hours, hours, record.step_hours, 1)[0][0, :, 0]
    elif term.forecast:
        foreseen = need.series(term.forecast)
        found[term.forecast.name] = _amounts(need, term.forecast, scales, side)
    return found | {term.name: _amounts(need, term.source, scales, side, foreseen)}


def _amounts(need: Need, source: Source, scales: DriverScales, side: int, foreseen: Floats | None = None) -> Floats:
    """What was forecast; or else what the river's rises show, and then the last rain dying away.

    The high course adds a storm that has yet to show.
    """
    series, step_hours = need.series(source), need.record.step_hours
    steps, storm = np.arange(len(series)), max(need.filling.storm_hours / step_hours, 1)
    missing, travel = np.isnan(series) & (steps < need.end(source)), round(scales.delay_hours / step_hours)
    shown = np.pad(need.rises[travel:] * scales.mean, (0, len(series)), constant_values=np.nan)[: len(series)]
    likely = series if foreseen is None else np.where(missing, foreseen, series)
    likely = np.where(
        np.isnan(likely) & (scales.water > 0), np.minimum(shown, scales.mean + HEAVIEST * scales.spread), likely
    )
    last = known_until(likely)
    rate = np.nan_to_num(likely[max(last - round(storm), 0) : last]).sum() / round(storm)
    since = np.where(steps < last, np.inf, steps + 0.5 - last) * step_hours / need.filling.storm_hours
    likely = np.where(np.isnan(likely), rate * np.exp(-since), likely)

    unseen = missing & (steps >= need.read_until - travel - storm)
    heavy = scales.mean + 2 * scales.spread * np.sqrt(min(storm / max(int(unseen.sum()), 1), 1))
    other = {LOW: 0.0, LIKELY: likely, HIGH: 2 * likely + heavy + rate * np.exp(-since / 3)}[side]
    return np.where(missing, np.where(unseen, other, likely), series)


@fills.register
def _gauge(term: GaugeTerm, need: Need, side: int) -> dict[str, Floats]:
    """The river here shows what passed the other gauge a travel time before. From there on, that gauge is forecast."""
    record, series, learned = need.record, need.series(term.source), need.fitted[term.key]
    here, there = need.scales, scales_in(learned)
    travel = round(term.scales(need.fitted).delay_hours / record.step_hours)
    last, shown = known_until(series), (here.transform.forward(need.readings[travel:]) - here.mean) / here.spread
    series[:last] = bridged(series[:last])
    if last < len(shown):
        scaled = there.mean + there.spread * shown
        offset = there.transform.forward(series[last - 1]) - scaled[last - 1] if last else 0.0
        series[last : len(shown)] = there.transform.inverse(np.maximum(scaled[last:] + offset, min(there.lowest, 0)))
        last = len(shown)
    if 0 < last < need.origin:
        above = Record(series.reshape(record.response.shape), {}, record.first_day, record.counts, record.year_length)
        errors, steps = need.filling.errors(side), need.origin - last
        series[last : need.origin] = term.own_forecast.median(learned, above, np.array([last]), steps, errors)[0]
    return {term.name: np.nan_to_num(bridged(series), nan=term.scales(need.fitted).mean)}


def course_shown(term: GaugeTerm, need: Need, record: Record) -> Floats:
    """The river's change since its last reading, on the working scale, had it moved in step with the other gauge."""
    there, travel = scales_in(need.fitted[term.key]), round(term.scales(need.fitted).delay_hours / record.step_hours)
    steps = np.arange(need.read_until - 1, need.origin) - travel
    scaled = there.transform.forward(record.terms[term.name].take(steps, mode="clip"))
    return (scaled[1:] - scaled[0]) * need.scales.spread / there.spread


@fills.register
def _simulation(term: SimulationTerm, need: Need, side: int) -> dict[str, Floats]:
    """A run that has stopped goes on as the river did, and then recedes."""
    past = Past(need.record, np.array([need.read_until]), need.scales, term.recipe)
    leads = np.arange(1, need.record.response.size - need.read_until + 1)
    found = {}
    for source in (source for source in term.sources if not source.archive):
        series = need.series(source)
        last = known_until(series)
        errors = (
            need.filling.errors(side)
            * past.variability
            * need.horizon.usual_growth((leads - max(last - need.read_until, 0)).clip(0))
        )
        ahead = need.scales.transform.inverse(past.last + past.recession(leads)[0] + errors)
        river = np.concatenate([need.readings, ahead]) / need.fitted[f"bias_{term.name}"]
        series = bridged(series)
        series[last:] = river[last:] + (series[last - 1] - river[last - 1] if last else 0)
        found[source.name] = series
    return found
