"""The regional network at work, in NumPy: one LSTM that reads a river day by day, and runs on without readings.

A forecast, a dead sensor and a site with no gauge are the same to it: days whose latest reading is ever older.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._hydrology.regional.inputs import LatestReadings, Traits

YEAR, WARM_UP_DAYS = 365, 550
"""The warm-up holds a whole winter's snow, whenever it starts."""
FORECASTS_AT_ONCE = 96
"""Their gates then stay in the processor's cache."""
LARGEST_EXPONENT = 8.0
LATEST_WEIGHTS = "rivers1"


class RegionalNetwork:
    """It works in double precision, so that a forecast depends neither on the machine nor on those made with it."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        """``weights`` are named and laid out as torch has them, with the ``levels`` of the quantiles."""
        self._weights = {name: np.asarray(values, dtype=float) for name, values in weights.items()}
        self.quantiles, self.cells = self._weights["levels"], self._weights["lstm.weight_hh_l0"].shape[1]
        # A sigmoid is (1 + tanh(x / 2)) / 2, so one tanh serves all four gates.
        halves = np.repeat([0.5, 0.5, 1.0, 0.5], self.cells)
        given, embedded = self._weights["lstm.weight_ih_l0"].T * halves, len(self._weights["embedding.bias"])
        self._to_gates = np.ascontiguousarray([*given[:-embedded], *self._weights["lstm.weight_hh_l0"].T * halves])
        self._from_traits = given[-embedded:]
        self._bias = (self._weights["lstm.bias_ih_l0"] + self._weights["lstm.bias_hh_l0"]) * halves

    def gates_of(self, traits: Traits) -> Floats:
        """What the river adds to the gates on every day."""
        embedded = self._layer("embedding", np.tanh(self._layer("traits", traits.standardized())))
        return embedded @ self._from_traits + self._bias

    def step(self, inputs: Floats, own: Floats, hidden: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """One day on, for (run, input) inputs and (run, cell) states. ``own`` is from `gates_of`."""
        gates = np.concatenate([inputs, hidden], axis=1) @ self._to_gates
        gates += own
        entering, keeping, fresh, showing = np.tanh(gates, out=gates).reshape(len(gates), 4, -1).swapaxes(0, 1)
        cells = ((keeping + 1) * cells + (entering + 1) * fresh) / 2
        return (showing + 1) * np.tanh(cells) / 2, cells

    def changes(self, hidden: Floats, latest: Floats) -> Floats:
        """(quantile, ...) changes from the ``latest`` level, in `Traits.change_scale`. They never cross."""
        raw = np.moveaxis(self._layer("output", self._layer("head", hidden).clip(min=0)), -1, 0)
        rise, width = np.exp(raw[2:4].clip(max=LARGEST_EXPONENT))
        median = raw[0] * latest + raw[1] + rise - 1
        below, above = np.split(np.logaddexp(0, raw[4:]) * width / 2, 2)
        return np.concatenate([median - below.cumsum(axis=0)[::-1], median[None], median + above.cumsum(axis=0)])

    def _layer(self, name: str, values: Floats) -> Floats:
        return values @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]


@cache
def shipped_network(name: str) -> RegionalNetwork:
    """Weights that have been released never change, since saved models name them."""
    path = files("hydroqr._hydrology.regional") / "weights" / f"{name}.npz"
    if not path.is_file():
        raise ValueError(f"This release lacks the regional weights {name!r} that the model used. Upgrade hydroqr.")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as weights:
        return RegionalNetwork(weights)


class RegionalRun:
    """The network on one record of daily series, any value of which may be missing.

    Each year has a run of its own, which starts `WARM_UP_DAYS` earlier. So the years run side by side, and today's
    forecast does not pay for a long record.
    """

    def __init__(
        self, network: RegionalNetwork, traits: Traits, flow: Floats, rain: Floats, temperature: Floats, date: int = 0
    ) -> None:
        """``date`` numbers the first day. The years are tied to it, and so do not move with the start of the data."""
        self.network, self.traits, self.readings = network, traits, LatestReadings.before(traits.levels(flow))
        self._inputs = traits.daily_inputs(
            rain, temperature, LatestReadings(*(values[:-1] for values in self.readings))
        )
        self._own, self._date, self._first_rain = network.gates_of(traits), date, int(np.argmax(~np.isnan(rain)))
        self._years: dict[int, Floats] = {}

    def forecast(self, days: Ints, rain: Floats, temperature: Floats) -> Floats:
        """(quantile, forecast, lead) flows from the start of these days, with (forecast, lead) weather."""
        network, traits, (count, leads) = self.network, self.traits, rain.shape
        level, change, age = (values[days] for values in self.readings)
        ahead, (years, places) = np.arange(leads)[:, None], np.divmod(days + self._date, YEAR)
        inputs = traits.daily_inputs(rain.T, temperature.T, LatestReadings(level, change * (ahead == 0), age + ahead))
        self._run(np.setdiff1d(years, list(self._years)))
        changes = np.empty((len(network.quantiles), count, leads))
        for start in range(0, count, FORECASTS_AT_ONCE):
            rows = slice(start, start + FORECASTS_AT_ONCE)
            states = [self._years[year][place] for year, place in zip(years[rows], places[rows], strict=True)]
            hidden, cells = np.stack(states, axis=1)
            for lead in range(leads):
                hidden, cells = network.step(inputs[lead, rows], self._own, hidden, cells)
                changes[:, rows, lead] = network.changes(hidden, level[rows])
        return traits.flows(level[:, None] + traits.change_scale * changes)

    def _run(self, years: Ints) -> None:
        """Keep the (day, hidden or cells, cell) states before each day of these years."""
        days = years * YEAR - self._date + np.arange(-WARM_UP_DAYS, YEAR - 1)[:, None]
        begun, inputs = days >= self._first_rain, self._inputs.take(days, axis=0, mode="clip")
        states = np.zeros((YEAR, 2, len(years), self.network.cells))
        hidden, cells = np.zeros(states.shape[1:])
        for step in np.flatnonzero((begun & (days < len(self._inputs))).any(axis=1)):
            hidden, cells = self.network.step(inputs[step], self._own, hidden, cells)
            if not begun[step, 0]:
                hidden[~begun[step]] = cells[~begun[step]] = 0
            if (place := step + 1 - WARM_UP_DAYS) >= 0:
                states[place, 0], states[place, 1] = hidden, cells
        self._years |= {year: states[:, :, lane] for lane, year in enumerate(years)}
