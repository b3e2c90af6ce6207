"""Find the moment from which each gauge is forecast, and so the days that the result needs."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr

from hydroqr._core.types import Floats
from hydroqr._engine.execution.graph import each_case, stays_lazy
from hydroqr._engine.inputs.network import RESPONSE, Network
from hydroqr._engine.inputs.times import Clock, require_any_hour
from hydroqr._methods.base import Method
from hydroqr._terms.windows import gap_steps, known_until


class Start(NamedTuple):
    read_until: int
    """The step after the gauge's last reading, from which its forecast is shown."""
    origin: int
    """Where the horizon starts. It is later if the gauge has stopped, and its inputs have gone on."""


def latest_start(method: Method, response: Floats, timekeepers: Mapping[str, Floats]) -> Start | None:
    """All are (day, point) values."""
    known = known_until(response)
    read_until = _usable_origin(method, known)
    ends = {name: end_of(values, method) for name, values in timekeepers.items()}
    newest, weather = max(ends.values(), default=0), ends.get(method.stand_in, 0)
    if weather and method.does_without_readings(weather - read_until if known else math.inf):
        return Start(weather, weather)
    if not known:
        return None
    return Start(read_until, newest if method.carries(newest - read_until) else read_until)


def end_of(values: Floats, method: Method) -> int:
    """The step of the response that follows the last of these (day, point) values."""
    return known_until(values) * len(method.grid) // int(values.shape[1])


def _usable_origin(method: Method, origin: int) -> int:
    """A model of whole days starts from the end of the last day that is whole or can be filled."""
    points = len(method.grid)
    return origin if method.any_hour else (origin + gap_steps(method.options.max_gap, points)) // points * points


def fixed_origin(method: Method, network: Network, clock: Clock | None, issue_time: Any) -> int | None:
    """The origin of all gauges, where it does not come from each one's readings."""
    if issue_time is not None:
        if clock is None:
            raise ValueError("issue_time needs dates as days and a grid in hours. Cut the data with isel instead.")
        origin = clock.origin_after(issue_time)
        require_any_hour(method, origin % len(method.grid))
        return origin
    if RESPONSE in network.arrays:
        return None
    if any(term.lag == 0 for term in method.spec.sources):
        raise ValueError(
            f"The data has no {method.spec.response.variable!r} to tell where the record ends. "
            "Use predict for the days of the data, or give issue_time."
        )
    return network.calendar.rows.n_days * len(method.grid)


def expected_starts(method: Method, network: Network, clock: Clock | None, ds: xr.Dataset) -> list[Start]:
    """The starts that settle which days the result has.

    Chunked data is not read, so its labels must tell. Where they run on for a term's forecast they cannot, and the
    response and its timekeepers alone are read.
    """
    rows, response = network.calendar.rows, network.arrays[RESPONSE]
    end = rows.n_days * len(method.grid)
    if not stays_lazy(response) or any(term.lag == 0 and not term.archive for term in method.spec.sources):
        keys = {source.name: network.reader.keys[source.name] for source in method.timekeepers}
        arrays = {name: network.arrays[key] for name, key in keys.items() if key in network.arrays}
        starts = (
            latest_start(method, rows.spread(own), dict(zip(arrays, map(rows.spread, others), strict=True)))
            for own, *others in each_case(response, *arrays.values())
        )
        if method.stand_in and method.stand_in not in keys:
            # Rain that is its own forecast ends with the horizon.
            end = max(end - method.n_days * len(method.grid), 0)
        return [start for start in starts if start] or [Start(end, end)]
    with suppress(KeyError, ValueError):
        stated = clock.origin_after(ds.attrs["time_coverage_end"]) if clock else end
        if end - len(method.grid) < stated < end:
            end = _usable_origin(method, stated)
    return [Start(end, end)]
