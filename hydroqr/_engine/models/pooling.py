"""Let gauges borrow from each other, without ever gathering the network in one place.

A first pass fits each gauge alone and keeps only a few arrays of it. Their weighted sums go to every gauge of a second
pass, which takes its own share out again, so that its held-out days stay held out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.graph_manipulation import bind

from hydroqr._core.messages import warn
from hydroqr._core.remarks import OK
from hydroqr._core.types import Floats
from hydroqr._engine.execution.graph import run_cases, stays_lazy
from hydroqr._engine.execution.plans import Call, Case, Failure, attempt
from hydroqr._engine.execution.work import STATUS_DTYPE, Output
from hydroqr._engine.inputs.network import Network, Reader
from hydroqr._methods.base import Method
from hydroqr._methods.registry import make_method
from hydroqr._terms.record import Record

OTHERS = "sums of the other gauges"
FULL_WEIGHT_DAYS = 1000
"""A longer record counts for no more, or one old gauge would speak for the network."""

View = Callable[[Record], Record]
"""The part of a record that is known at some time."""


def pooled(network: Network, views: Sequence[View]) -> Network:
    """The network, with what each case may borrow in each of these views."""
    if network.n_cases == 1:
        warn("pool=True has no other gauge to borrow from. Give the whole network at once.")
    # A method of its own: what it caches would change the hash by which the second pass's checkpoints are found.
    method = make_method(network.reader.spec)
    size = sum(map(math.prod, method.shared_shapes().values()))
    outputs = {"sums": Output((len(views), 2, size)), "status": Output((), STATUS_DTYPE)}
    own = run_cases(network, _Shares(network.reader, method, views), outputs, "pooled")["sums"]
    own = own.reshape(network.n_cases, *outputs["sums"].shape)
    total, arrays = own.sum(axis=0), dict(network.arrays)
    if stays_lazy(*arrays.values()):
        # Shared between the passes, every gauge's readings would stay in memory until the last was fitted.
        lazy = {name: array for name, array in arrays.items() if dask.is_dask_collection(array)}
        arrays |= bind(lazy, total)
    return replace(network, arrays=arrays | {OTHERS: total - own})


def borrowing(record: Record, method: Method, case: Case, view: int = 0) -> Record:
    """The record with the means of the other gauges, if it is pooled and any of them could be fitted."""
    if OTHERS not in case:
        return record
    sums, weights = case[OTHERS][view]
    if not (known := weights > 1e-6).any():
        return record
    means, shapes = np.where(known, sums, np.nan) / np.where(known, weights, 1), method.shared_shapes()
    parts = np.split(means, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    return replace(record, network={name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)})


@dataclass(frozen=True)
class _Shares:
    reader: Reader
    method: Method
    views: Sequence[View]

    def __call__(self, call: Call, case: Any) -> Any:
        return call(_stacked, [call(partial(self.share, view), case) for view in self.views])

    def share(self, view: View, case: Case) -> Floats:
        """Weighted values, and their weights. A gauge that cannot be fitted alone lends nothing."""
        shapes = self.method.shared_shapes()
        shared: Mapping[str, Any] | Failure = attempt(lambda: self.method.shared(view(self.reader(case))))
        if isinstance(shared, Failure):
            return np.zeros((2, sum(map(math.prod, shapes.values()))))
        values = np.concatenate([np.ravel(shared[name]) for name in shapes])
        weights = min(shared["days_used"] / FULL_WEIGHT_DAYS, 1) * np.isfinite(values)
        return np.array([np.where(weights > 0, values, 0) * weights, weights])


def _stacked(shares: list[Floats]) -> dict[str, Any]:
    return {"sums": np.array(shares), "status": OK}
