"""What is to be done for each case, and the arrays that hold the results of a block of cases."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._engine.execution.plans import Failure, Plan, attempt
from hydroqr._engine.execution.threads import one_blas_thread

STATUS_DTYPE = np.dtype("U200")
FAILURE = "failure_reason"
"""A block's own entry: why each case failed, in full, or nothing."""

Block = dict[str, NDArray[Any]]

_TURN = threading.RLock()


@dataclass(frozen=True)
class Output:
    """One case's share of a result."""

    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def blank(self, n_cases: int) -> NDArray[Any]:
        dtype = np.dtype(self.dtype)
        missing: dict[str, Any] = {"f": np.nan, "M": "NaT", "U": ""}
        return np.full((n_cases, *self.shape), missing.get(dtype.kind, 0), dtype)


STATUS_OUTPUTS = {STATUS: Output((), np.dtype("U1500")), FLAGS: Output((), np.int32)}
"""A forecast's status, with room for every remark at once."""


@dataclass(frozen=True)
class Work:
    plan: Plan
    inputs: tuple[str, ...]
    """The names of a case's arrays."""
    outputs: Mapping[str, Output]
    """These include a text ``status``, which a failed case fills with its reason."""
    verb: str
    """What could not be done to a failed case, such as "fitted"."""
    lazy: bool
    holds_gil: bool
    """Whether two threads would take longer over it than one."""

    def case(self, *arrays: Any, at: int = 0) -> dict[str, Any]:
        # Sums round differently over strided values, and the layout would otherwise depend on the scheduler.
        return {
            name: np.ascontiguousarray(array[at]) if array.ndim > 1 else array[at]
            for name, array in zip(self.inputs, arrays, strict=True)
        }

    def run_block(self, names: Sequence[str], *arrays: Any) -> Block:
        with self._turn(), one_blas_thread():
            return self.pack(names, [self.plan(attempt, self.case(*arrays, at=at)) for at in range(len(names))])

    def run_call(self, function: Callable[..., Any], *results: Any) -> Any:
        with self._turn():
            return attempt(function, *results)

    def _turn(self) -> AbstractContextManager[Any]:
        # Whoever computes a lazy result chooses the scheduler, so its tasks take turns instead.
        return _TURN if self.lazy and self.holds_gil else nullcontext()

    def pack(self, names: Sequence[str], results: Sequence[Any]) -> Block:
        block = {name: output.blank(len(results)) for name, output in self.outputs.items()}
        block[FAILURE] = np.array([result.reason if isinstance(result, Failure) else "" for result in results])
        for case, result in enumerate(results):
            if isinstance(result, Failure):
                block[STATUS][case] = result.reason
                if FLAGS in block:
                    block[FLAGS][case] = Flag.FAILED
                # A lazy result has no later moment at which to speak.
                if self.lazy:
                    _warn_the_user(f"{names[case] or 'The record'} could not be {self.verb}: {result.reason}.")
            else:
                for name in self.outputs.keys() & result.keys():
                    block[name][case] = result[name]
        return block


def _warn_the_user(message: str) -> None:
    # On a worker, only distributed's own warning reaches the client.
    getattr(sys.modules.get("distributed"), "warn", warnings.warn)(message)
