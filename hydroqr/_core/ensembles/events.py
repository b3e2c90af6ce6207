"""Scores of warnings that a river will pass a threshold, on plain arrays."""

import numpy as np

from hydroqr._core.ensembles.issues import Issues
from hydroqr._core.scores import mean
from hydroqr._core.types import Bools, Floats, Ints

CHANCE_EDGES = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
"""The classes of a reliability table. They are narrow near 0, where most forecasts of a flood lie."""


def event_scores(chances: Floats, happened: Bools, warn_at: float) -> dict[str, Floats | float]:
    """The contingency table, Brier score, reliability table and ROC of (case,) chances.

    Brier (1950), Verification of forecasts expressed in terms of probability, Monthly Weather Review 78.
    """
    warned, cases = chances >= warn_at, len(chances) or np.nan
    brier, frequency = ((chances - happened) ** 2).sum() / cases, happened.sum() / cases
    classes = np.searchsorted(CHANCE_EDGES[1:-1], chances, side="right")
    count, claimed, seen = (np.bincount(classes, of, len(CHANCE_EDGES) - 1) for of in (None, chances, happened))
    events, others = happened.sum() or np.nan, (~happened).sum() or np.nan
    return {
        "hits": (warned & happened).sum(),
        "misses": (~warned & happened).sum(),
        "false_alarms": (warned & ~happened).sum(),
        "correct_negatives": (~warned & ~happened).sum(),
        "detection_ratio": (warned & happened).sum() / events,
        "false_alarm_ratio": (warned & ~happened).sum() / (warned.sum() or np.nan),
        "roc_area": _wins(chances[happened], chances[~happened]) / (events * others),
        "roc_detection": seen[::-1].cumsum()[::-1] / events,
        "roc_false_detection": (count - seen)[::-1].cumsum()[::-1] / others,
        "brier": brier,
        "brier_skill": 1 - brier / (frequency * (1 - frequency) or np.nan),
        "n_chances": count,
        "mean_chance": claimed / np.where(count, count, np.nan),
        "observed_frequency": seen / np.where(count, count, np.nan),
    }


def _wins(ours: Floats, theirs: Floats) -> float:
    """In how many pairs ours is the higher, a tie counting half. As a share, that is the area under the whole ROC."""
    theirs = np.sort(theirs)
    return float(np.searchsorted(theirs, ours, "left").sum() + np.searchsorted(theirs, ours, "right").sum()) / 2


def chance_within(above: Floats) -> Floats:
    """The chance of an exceedance at any lead, from (..., member, lead) chances that may be NaN at some leads."""
    return mean(np.fmax.reduce(above, axis=-1), -1)


def crossings(above: Bools, known: Bools, calm_steps: int) -> Ints:
    """The steps at which a record rises above a threshold, straight from a reading below it and after a calm spell."""
    steps = np.flatnonzero(above)
    steps = steps[np.diff(steps, prepend=-calm_steps - 1) > calm_steps]
    return steps[(steps > 0) & known[steps - 1]]


def warning_steps(above: Issues, crossed: Ints, warn_at: float, tolerance: int) -> Floats:
    """For each crossing, the steps since the first of an unbroken run of issues that warned of it.

    An issue warns if its chance within ``tolerance`` steps of the crossing reaches ``warn_at``. The result is 0 where
    the last issue before the crossing did not warn, and NaN where no issue reached it.
    """
    found = np.full(len(crossed), np.nan)
    for place, step in enumerate(crossed):
        leads = step - above.origins
        for issue in np.flatnonzero((leads >= 0) & (leads < above.values.shape[2]))[::-1]:
            lead, values = leads[issue], above.values[issue]
            if not above.made[issue, lead]:
                continue
            if chance_within(values[:, max(lead - tolerance, 0) : lead + tolerance + 1]) < warn_at:
                found[place] = np.nan_to_num(found[place])
                break
            found[place] = lead + 1
    return found
