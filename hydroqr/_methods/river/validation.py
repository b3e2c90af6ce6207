"""Judge settings by their forecasts of blocks of days that were held out."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hydroqr._core.calibration import block_folds
from hydroqr._core.types import Floats, Ints
from hydroqr._methods.river.origins import Origins
from hydroqr._methods.river.training import Settings, Training, per_target
from hydroqr._terms.record import Record

N_FOLDS = 3


@dataclass(frozen=True)
class Folds:
    of_day: Ints
    points: int
    lead_day: int

    @classmethod
    def of(cls, record: Record, origins: Origins, lead_day: int) -> Self:
        nearest = np.searchsorted(origins.days, np.arange(record.n_days)).clip(max=len(origins.days) - 1)
        return cls(block_folds(origins.days, N_FOLDS)[nearest], record.points, lead_day)

    def held_out(self, origins: Ints) -> list[Floats]:
        """For each fold, (origin, hour): 1 where the value predicted belongs to it."""
        return [per_target(self.of_day == fold, self.points, origins, self.lead_day) for fold in range(N_FOLDS)]

    def block_sums(self, origins: Ints, values: Floats) -> Floats:
        """Blocks of days are nearly independent, while neighbouring origins are nearly the same."""
        blocks = np.cumsum(np.diff(self.of_day, prepend=0) != 0)
        return np.bincount(blocks[origins // self.points], values).astype(float)


class Trial(NamedTuple):
    thetas: Floats
    """(fold, coefficient)."""
    losses: Floats
    """Held out, for each origin."""


def validate(
    training: Training, folds: Folds, settings: Settings, tau: float, floor: float, like: Trial | None = None
) -> Trial:
    """Fit without each fold in turn, starting from the same fold of a trial ``like`` this one."""
    thetas: list[Floats] = []
    losses = np.zeros(len(training.origins))
    for fold, held_out in enumerate(folds.held_out(training.origins)):
        start = like.thetas[fold] if like else thetas[-1] if thetas else None
        thetas.append(training.approach(tau, settings, start, held_out))
        losses += (training.losses(tau, thetas[-1], floor) * held_out).sum(axis=1)
    return Trial(np.array(thetas), losses)
