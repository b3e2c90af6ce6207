"""Rain, upstream gauges and other terms, as the river forecaster reads them.

A driver becomes a *signal*: its amounts if, like rain, it is mostly nothing, and otherwise its changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._methods.format1.history import LEAST_PACE, DayPast, squash, steps_in
from hydroqr._terms.record import Record, Source
from hydroqr._terms.transform import Transform
from hydroqr._terms.windows import HOURS_PER_DAY, fill_holes, term_curves, term_starts, windows

SIGNAL_DAYS = 4
RUNOFF = 1.5
"""The flow that rain at its mean rate is taken to add, in mean flows. The fit makes up for the rest."""
_MOODS = ("activity", "above_7_day_low", "level^2", "season_sin", "season_cos", "heading", "amount", "days_before")
_LIFT_HOURS = (0.5, 2, 8, 32)
_LIFT_MOODS = ("level", "amount", "above_15_day_low")
STATE = (
    *("amount", "root_amount", "root_latest", "root_amount*calm", "days_before", "level", "level*calm"),
    *(f"{part}*{mood}" for part in ("latest", "earlier") for mood in _MOODS),
    *(f"lift_{hours}h{mood}" for hours in _LIFT_HOURS for mood in ("", *(f"*{m}" for m in _LIFT_MOODS))),
)
ROUTED = ("early", "on_time", "late", "on_time*level", "since_yesterday", "if_repeated")


@dataclass(frozen=True)
class DayDriverScales:
    differenced: bool
    transform: Transform
    mean_level: float
    level_spread: float
    signal_size: float
    delay: float
    """The hours that the river takes to answer."""
    stir: float

    def signal(self, scaled: Floats) -> Floats:
        """Along the last axis, and of order one."""
        return (np.diff(scaled, prepend=scaled[..., :1]) if self.differenced else scaled) / self.signal_size


def has_driver(record: Record, source: Source, origins: Ints, lead_day: int, max_gap: float) -> Bools:
    # In batches, since a long record has an origin at every step.
    batches = np.array_split(origins, len(origins) // 20_000 + 1)
    return np.concatenate([~np.isnan(term_curves(record, source, b, lead_day, max_gap)).any(axis=1) for b in batches])


class Driver:
    """A term's last few days at each origin, with holes filled from what was known by then."""

    def __init__(self, record: Record, source: Source, origins: Ints, scales: DayDriverScales, lead_day: int) -> None:
        self.source, self.scales, self.lead_day = source, scales, lead_day
        points, length = source.points, SIGNAL_DAYS * source.points
        starts = term_starts(record, source, origins, lead_day) - length + points
        raw = windows(record.terms[source.name], starts, length)
        if not scales.differenced and points > 1:
            # Only the last day must be known. Before it, a hole in the rain is more likely dry than like its edges.
            raw[:, :-points] = np.nan_to_num(raw[:, :-points])
            raw[:, -points:] = fill_holes(raw[:, -points:], points)
        scaled = scales.transform.forward(fill_holes(raw, length))
        self.signal = scales.signal(scaled)
        self.level = squash((scaled[:, -1] - scales.mean_level) / scales.level_spread)

    def stir(self) -> Floats:
        """What the driver adds to the river's pace."""
        return self.scales.stir * np.mean([self._mean(np.abs(self.signal), hours) for hours in (3, 8)], axis=0)

    def features(self, past: DayPast, state: Mapping[str, Floats]) -> dict[str, Floats]:
        """The curve, the curve weighted by the river's level, the `STATE`, and for a curve the `ROUTED` signal."""
        points, calm = self.source.points, past.calm
        signal = self.signal * (calm / LEAST_PACE)[:, None]
        curve, amount = signal[:, -points:], self._mean(np.abs(signal), 24)
        own = [
            amount,
            np.sqrt(amount),
            np.sqrt(self._mean(np.abs(signal), 3)),
            np.sqrt(amount * calm),
            squash(signal[:, :-points].mean(axis=1)),
            self.level / 2,
            self.level * calm,
        ]
        # The same rain makes a flood on a wet catchment and nothing on a dry one.
        moods = dict(state) | {
            "heading": np.tanh(past.trend(1)),
            "amount": np.tanh(self._mean(self.signal, 24) / 2),
            "days_before": np.tanh(self.signal[:, :-points].mean(axis=1)),
        }
        latest = self._mean(signal, 3)
        earlier = self._mean(signal, 24) if self.source.lag == 0 else (10 * self._mean(signal, 10) - 3 * latest) / 7
        crossed = [part * moods[mood] for part in (latest, earlier) for mood in _MOODS]
        for lift in (self._lift(past, hours) for hours in _LIFT_HOURS):
            crossed += [lift, *(lift * moods[mood] for mood in _LIFT_MOODS)]
        stacked = np.stack([value / 2 for value in own] + crossed, axis=1)
        features = {"curve": curve, "wet": curve * past.level[:, None], "state": stacked}
        if points > 1:
            features["routed"] = _routed(past, self.source, self.scales, signal, self.lead_day)
        return features

    def _lift(self, past: DayPast, hours: float) -> Floats:
        """How far the river would rise, against its pace, if the signal of about the last hours were added to it.

        Water adds in the river's own units, so the same rain lifts a low river further on the working scale.
        """
        ages = np.arange(self.signal.shape[1])[::-1] * HOURS_PER_DAY / self.source.points
        fading = np.exp(-ages / hours)
        transform = past.scales.transform
        water = self.signal @ (fading / fading.sum()) * self.scales.signal_size * RUNOFF * transform.unit
        lifted = transform.forward(transform.inverse(past.last) + water)
        return squash((lifted - past.last) / (3 * past.pace), 20)

    def _mean(self, values: Floats, hours: int) -> Floats:
        return values[:, -steps_in(hours, self.source.points) :].mean(axis=1)


def _routed(past: DayPast, source: Source, scales: DayDriverScales, signal: Floats, lead_day: int) -> Floats:
    """(origin, hour, `ROUTED`): how far the signal, once delayed and spread, moves the river after its last reading."""
    points = source.points
    step = HOURS_PER_DAY / points
    # Hours after the last reading, for the days of the signal and one more.
    known_until = HOURS_PER_DAY * (lead_day if source.lag == 0 else 1 - source.lag)
    causes = known_until + step * np.arange(1 - signal.shape[1], points + 1)
    effects = HOURS_PER_DAY * (lead_day - 1 + np.arange(past.points + 1) / past.points)
    effects[0] = 0.0
    age = effects - causes[:, None]

    def response(delay: float) -> Floats:
        if scales.differenced:
            arrived = expit((age - delay + step / 2) / (0.08 * delay + step / 4))
        else:
            ripeness = (age.clip(min=-step) + step) / (delay + step)
            arrived = 2 * ripeness / (1 + ripeness**2)
        return (arrived[:, 1:] - arrived[:, :1]) * step / 8

    spread = 1.2 if scales.differenced else 3.0
    early, on_time, late = (response(scales.delay * factor) for factor in (1 / spread, 1, spread))
    arriving = signal @ on_time[:-points]
    routed = [
        signal @ early[:-points],
        arriving,
        signal @ late[:-points],
        arriving * past.level[:, None],
        (signal[:, points:] - signal[:, :-points]) @ on_time[points:-points],
        signal[:, -points:] @ on_time[-points:],
    ]
    return np.stack(routed, axis=2)
