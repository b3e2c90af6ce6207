"""Score a hindcast or a set of ensembles as warnings that the river will pass a threshold."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.ensembles import events
from hydroqr._core.ensembles.issues import Issues
from hydroqr._core.types import Bools, Floats, Ints
from hydroqr._engine.forecasts.exceedance import chances_above, exceeds
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._engine.verification.issues import SIMULATION, Lineup, described, issue_dims, over_gauges
from hydroqr._engine.verification.return_periods import return_levels
from hydroqr._engine.verification.splits import calendar_axes
from hydroqr._hydrology.frequency import return_period

WARN_AT = 0.5
CHANCE = "chance"
CALM_HOURS = 24
"""A rise through the threshold is a new crossing after this long below it."""
TOLERANCE_HOURS = 12
"""A warning counts for a crossing if it is for a time this near."""
_WINDOW = "window"
_OF_FORECASTS = {
    "hits": ("forecasts that warned, where the threshold was exceeded", "count"),
    "misses": ("forecasts that did not warn, where the threshold was exceeded", "count"),
    "false_alarms": ("forecasts that warned, where the threshold was not exceeded", "count"),
    "correct_negatives": ("forecasts that did not warn, where the threshold was not exceeded", "count"),
    "detection_ratio": ("share of the exceedances that were warned of", "1"),
    "false_alarm_ratio": ("share of the warnings that no exceedance followed", "1"),
    "roc_area": ("area under the curve of the relative operating characteristic", "1"),
    "brier": ("Brier score of the chance of exceeding the threshold", "1"),
    "brier_skill": ("Brier skill over always giving the observed frequency", "1"),
}
_BY_CHANCE = {
    "n_chances": ("forecasts in this class of chance", "count"),
    "mean_chance": ("mean chance that they gave", "1"),
    "observed_frequency": ("share of them after which the threshold was exceeded", "1"),
    "roc_detection": ("share of the exceedances warned of, by warning from this chance", "1"),
    "roc_false_detection": ("share of the other cases warned of, by warning from this chance", "1"),
}
_OF_CROSSINGS = {
    "n_crossings": ("rises through the threshold that a forecast covered", "count"),
    "n_crossings_warned": ("those that the last forecast before them warned of", "count"),
    "warning_time": ("median time from the first unbroken warning to a crossing that was warned of", "h"),
}


def score_events(
    forecast: Forecast, record: xr.DataArray, splits: set[str], threshold: Any, warn_at: float
) -> xr.Dataset:
    if not 0 < warn_at <= 1:
        raise ValueError(f"warn_at is a chance above 0 and up to 1, not {warn_at!r}. To warn from 30%, give 0.3.")
    if years := return_period(threshold):
        threshold = return_levels(record, years, *forecast.curve_dims)
    if forecast.attrs.get(SIMULATION) and not forecast.is_ensemble:
        # Each day of it is one case.
        forecast = replace(forecast, attrs=forecast.attrs | {"issue_offset": 0})
    limit, pooled = forecast.threshold(threshold), issue_dims(forecast, record, splits)
    if varying := {*forecast.curve_dims, *pooled} & set(limit.dims):
        raise ValueError(f"The threshold varies along {varying.pop()!r}. Give one value, or one for each gauge.")
    points, lead_days = forecast.values.sizes[forecast.hour_dim], forecast.values.coords.get(LEAD_DAY)
    windows = [slice(None)]
    if LEAD_DAY in pooled and lead_days is not None:
        windows = [slice((day - 1) * points, day * points) for day in lead_days.values.tolist()]
    axes = calendar_axes(forecast, splits)
    sizes = {_WINDOW: len(windows)} | {str(name): labels.size for name, (labels, _) in axes.items()}
    outputs: dict[str, dict[str, int]] = dict.fromkeys(_OF_FORECASTS, sizes)
    outputs |= {name: sizes | {CHANCE: len(events.CHANCE_EDGES) - 1} for name in _BY_CHANCE}
    of_crossings = {} if forecast.attrs.get(SIMULATION) else _OF_CROSSINGS
    outputs |= {name: {} for name in of_crossings}

    classes = _Classes(Lineup.of(forecast, record).steps[:, 0], [places.values for _, places in axes.values()])
    judge = partial(_judge, windows=windows, classes=classes, step_hours=forecast.step_hours, warn_at=warn_at)
    result = over_gauges(judge, outputs, forecast, chances_above(forecast, limit), record, pooled, limit)
    result = result.assign_coords({name: labels for name, (labels, _) in axes.items()})
    if LEAD_DAY in pooled:
        result = result.rename({_WINDOW: LEAD_DAY}).assign_coords({LEAD_DAY: forecast.values[LEAD_DAY].variable})
    else:
        result = result.squeeze(_WINDOW)
    result.coords[CHANCE] = (CHANCE, events.CHANCE_EDGES[:-1], {"long_name": "least chance of the class", "units": "1"})
    result.coords["warn_at"] = ((), warn_at, {"long_name": "chance from which a forecast counts as a warning"})
    result["threshold"] = limit.drop_attrs(deep=False)
    return described(result, _OF_FORECASTS | _BY_CHANCE | of_crossings | {"threshold": ("threshold", forecast.units)})


class _Classes(NamedTuple):
    """The season and year of each of the forecast's days, where the scores are split by them."""

    first_steps: Ints
    places: list[Ints]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(places.max()) + 1 for places in self.places)

    def masks(self, steps: Ints) -> list[Bools]:
        days = np.searchsorted(self.first_steps, steps, side="right") - 1
        own = np.array([places[days] for places in self.places]).reshape(len(self.places), len(days)).T
        return [(own == wanted).all(axis=1) for wanted in product(*map(range, self.shape))]


def _judge(
    above: Issues, limit: float, *, windows: list[slice], classes: _Classes, step_hours: float, warn_at: float
) -> dict[str, Floats | float]:
    tables = []
    for window in windows:
        values, observed, made = above.values[..., window], above.observed[:, window], above.made[:, window]
        # A flood may hide in a gap, and to keep the gappy cases in which one was seen would favour warnings.
        whole = made.any(axis=1) & (np.isnan(observed) != made).all(axis=1)
        chances, starts = np.empty(0), np.empty(0, np.int64)
        if whole.any():
            chances = events.chance_within(values[whole])
            starts = above.origins[whole] + (window.start or 0) + made[whole].argmax(axis=1)
        happened = exceeds(observed[whole], limit).any(axis=1)
        tables += [events.event_scores(chances[own], happened[own], warn_at) for own in classes.masks(starts)]
    crossed = events.crossings(
        exceeds(above.readings, limit), ~np.isnan(above.readings), round(CALM_HOURS / step_hours)
    )
    hours = step_hours * events.warning_steps(above, crossed, warn_at, int(TOLERANCE_HOURS / step_hours))
    found: dict[str, Floats | float] = {
        name: np.reshape([table[name] for table in tables], (len(windows), *classes.shape, *np.shape(first)))
        for name, first in tables[0].items()
    }
    return found | {
        "n_crossings": (hours >= 0).sum(),
        "n_crossings_warned": (hours > 0).sum(),
        "warning_time": np.median(hours[hours > 0]) if (hours > 0).any() else np.nan,
    }
