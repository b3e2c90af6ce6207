"""The clock and the time of day from which each gauge's hours count.

Joining models keeps the first one's attributes, so each gauge carries its own.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import HOUR, MINUTE, time_of_day_text
from hydroqr._engine.inputs.calendar import Calendar
from hydroqr._engine.inputs.network import Network
from hydroqr._io.cf.writing import clock_offset
from hydroqr._io.time.clocks import clock_name

DAYS_LABELLED_AT = "days_labelled_at"
UTC_OFFSET, DAY_LABEL = "hydroqr_utc_offset", "hydroqr_day_label"


def clock_variables(network: Network, ds: xr.Dataset) -> dict[str, xr.Variable]:
    """What a model holds of them for each gauge, NaN where the data does not say."""
    facts = {
        UTC_OFFSET: (clock_offset(ds.attrs.get("clock")), "the clock of the training data, ahead of UTC"),
        DAY_LABEL: (_seconds(network.calendar.time_of_labels), "the time of day of the training days' labels"),
    }
    dims, shape = tuple(network.sizes), tuple(network.sizes.values())
    return {
        name: xr.Variable(dims, np.full(shape, seconds, float), {"long_name": long_name, "units": "s"})
        for name, (seconds, long_name) in facts.items()
    }


def on_the_same_clock(model: xr.Dataset, looped: Sequence[Hashable], ds: xr.Dataset, day_dim: str) -> xr.Variable:
    """Which of the model's gauges count their hours as the data does. It is an error if none does."""
    given = Calendar.of(ds, day_dim, ordered=False).time_of_labels if day_dim in ds.dims else None
    offset, label = clock_offset(ds.attrs.get("clock")), _seconds(given)
    offsets = _held(model, looped, UTC_OFFSET, clock_offset(model.attrs.get("clock")))
    labels = _held(model, looped, DAY_LABEL, _seconds(model.attrs.get(DAYS_LABELLED_AT)))
    same_offset, same_label = _agree(offsets, offset), _agree(labels, label)
    if not same_offset.any():
        raise ValueError(
            f"The data's clock is {clock_name(offset)}, but the model's is {clock_name(int(offsets.values.flat[0]))}, "
            "so their hours differ. Open the data on the model's clock."
        )
    if not same_label.any():
        fitted = time_of_day_text(int(labels.values.flat[0]))
        raise ValueError(
            f"The data's days are labelled at {given}, but the model's at {fitted}, so the same hour is another time "
            f"of day. Cut the data into the model's days, or if only the labels differ, shift {day_dim!r}."
        )
    return same_offset & same_label


def _held(model: xr.Dataset, looped: Sequence[Hashable], name: str, stated: int | None) -> xr.Variable:
    """Models of format 1 have only the attribute."""
    if name not in model:
        return xr.Variable((), np.nan if stated is None else stated)
    held = model[name].variable.compute()
    return held.max([dim for dim in held.dims if dim not in looped])


def _agree(fitted: xr.Variable, given: int | None) -> xr.Variable:
    return xr.Variable((), True) if given is None else fitted.isnull() | (fitted == given)


def _seconds(time_of_day: Any) -> int | None:
    if not time_of_day:
        return None
    hours, minutes = map(int, str(time_of_day).split(":"))
    return hours * HOUR + minutes * MINUTE
