"""Read what a `Rain` or a `Simulation` was told of the steps ahead."""

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._terms.archive import ArchiveReading
from hydroqr._terms.past import Past
from hydroqr._terms.record import Source
from hydroqr._terms.windows import on_steps, windows


def members_ahead(past: Past, source: Source, steps: int) -> tuple[Floats, Ints]:
    """(member, origin, step), NaN where the forecast has no value, and the steps that an archive reaches."""
    record = past.record
    if source.archive:
        starts, known_at = record.hours_at(past.origins), record.hours_at(past.issued)
        return record.archives[source.name].ahead(starts, known_at, record.step_hours, steps)
    series = on_steps(record.terms[source.name], record.points)
    return windows(series, past.origins, steps)[None], np.full(len(past.origins), steps)


def mean_ahead(past: Past, source: Source, steps: int) -> Floats:
    """(origin, step): the mean of an archive's members, NaN where it has no value."""
    record, key = past.record, (source.name, "mean")
    if key not in record.cache:
        record.cache[key] = record.archives[source.name].of_mean()
    starts, known_at = record.hours_at(past.origins), record.hours_at(past.issued)
    return np.asarray(record.cache[key].ahead(starts, known_at, record.step_hours, steps)[0][0])


def fading(past: Past, reach: Ints, leads: Ints) -> Floats:
    """(origin, lead): 1 as far as an archive reaches, and soon 0 after."""
    beyond = np.maximum(leads - reach[:, None], 0) * past.hours_per_step / past.recipe[ArchiveReading].fading_hours
    return np.exp(-(np.minimum(beyond, 20) ** 2)) * (reach > 0)[:, None]
