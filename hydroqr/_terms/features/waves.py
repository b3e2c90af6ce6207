"""Guides that correct the routing of an upstream gauge's flow, which is no more than a delay and a spread."""

from hydroqr._core.types import Floats
from hydroqr._hydrology.routing import attenuated, delayed
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.features.cycles import closed, likeness
from hydroqr._terms.kinds.drivers import Routing
from hydroqr._terms.kinds.upstream import GaugeTerm, GaugeView
from hydroqr._terms.past import squash

WAVE = {
    "celerity": "a high part of the wave travels faster than a low one",
    "height": "a high part of the wave grows or flattens more on its way",
    "error_now": "the way from the routing's present error back to its mean over the last day",
    "error_trend": "that error's present rate of change, dying away",
    "error_yesterday": "the course of that error over the last day, as far as it repeats itself",
    "error_day_before": "the same over the day before",
}


class Waves(NamedBlock, kind="wave"):
    of, label, long_name, dim = GaugeTerm, "{}_wave", "weight of a correction to the routing", "wave"
    meanings, concurrent = WAVE, True
    ridge: float = 3
    features: tuple[str, ...] = tuple(WAVE)
    error_hours: float = 4
    trend_hours: float = 2
    """The times in which the error, and its trend, die away."""
    full_repetition: float = 2 / 3
    """Two days' errors that are this much alike are expected again in full."""

    def values(self, view: GaugeView) -> dict[str, Floats]:
        past, leads, scales, upstream, now = view.past, view.leads, view.scales, view.series, view.now
        travel, period = scales.delay_hours / past.record.step_hours, past.period
        (sooner, _), (_, spread), (later, _), _ = past.recipe[Routing].waves
        # Q(t - T(Q)) differs from Q(t - T) by a multiple of the slope of Q², which is the early Q² less the late one.
        squares = scales.water * scales.spread * squash((upstream - scales.mean) / scales.spread, 2) ** 2 / 2
        early, late = (delayed(squares, travel * share) for share in (sooner, later))
        early, late = (series[:, now + leads - 1] - series[:, now - 1, None] for series in (early, late))

        routed = scales.water * delayed(attenuated(upstream, travel * spread), travel)[:, now - 2 * period - 1 : now]
        errors = past.scales.transform.inverse(past.values[:, -2 * period - 1 :]) - routed
        courses = [closed(day[:, 1:] - day[:, :1]) for day in (errors[:, period:], errors[:, : period + 1])]
        # Otherwise the error in yesterday's flood would echo through the week.
        alike = likeness(courses[0], courses[1], 1e-6 * past.scales.usual_flow / period**0.5)
        repeats = (alike / self.full_repetition).clip(0, 1)
        to_mean, trend = errors[:, -period:].mean(axis=1) - errors[:, -1], errors[:, -1] - errors[:, -2]
        flows = {
            "celerity": early - late,
            "height": (early + late) / 2,
            "error_now": to_mean[:, None] * past.relaxation(leads, self.error_hours),
            "error_trend": self.trend_hours * trend[:, None] * past.relaxation(leads, self.trend_hours),
            "error_yesterday": repeats[:, None] * courses[0][:, (leads - 1) % period],
            "error_day_before": repeats[:, None] * courses[1][:, (leads - 1) % period],
        }
        return {name: past.raised(flow) for name, flow in flows.items()}
