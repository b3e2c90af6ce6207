"""Run a plan for every case of a network on the current dask scheduler."""

import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import getitem
from typing import Any

import dask
import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydroqr._engine.network import Network
from hydroqr._engine.plans import Failure, Plan, attempt

OK = "ok"
STATUS_DTYPE = np.dtype("U200")
FAILED = "<failed>"

SPREAD_BELOW = 8
"""With fewer cases than this, each is spread over many tasks. With more, cases alone keep the workers busy."""
MAX_BLOCK = 8
MIN_BLOCKS = 64


@dataclass(frozen=True)
class Output:
    """One case's share of a result."""

    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64

    def blank(self, n_cases: int) -> NDArray[Any]:
        dtype = np.dtype(self.dtype)
        missing: dict[str, Any] = {"f": np.nan, "M": "NaT", "U": ""}
        return np.full((n_cases, *self.shape), missing.get(dtype.kind, 0), dtype)


@dataclass(frozen=True)
class Work:
    plan: Plan
    outputs: Mapping[str, Output]
    """These include a text ``status``, which a failed case fills with its reason."""
    verb: str
    """What could not be done to a failed case, such as "fitted"."""
    lazy: bool

    def run_block(self, keys: Sequence[str], names: Sequence[str], *arrays: Any) -> dict[str, Any]:
        cases = (dict(zip(keys, values, strict=True)) for values in zip(*arrays, strict=True))
        return self.pack(names, [self.plan(attempt, case) for case in cases])

    def pack(self, names: Sequence[str], results: Sequence[Any]) -> dict[str, Any]:
        block = {name: output.blank(len(results)) for name, output in self.outputs.items()}
        block[FAILED] = np.array([isinstance(result, Failure) for result in results])
        for case, result in enumerate(results):
            if isinstance(result, Failure):
                block["status"][case] = result.reason
                # A lazy result has no later moment at which to speak.
                if self.lazy:
                    warnings.warn(
                        f"{names[case] or 'The record'} could not be {self.verb}: {result.reason}.", stacklevel=1
                    )
            else:
                for name in self.outputs.keys() & result.keys():
                    block[name][case] = result[name]
        return block


def run_cases(network: Network, plan: Plan, outputs: Mapping[str, Output], verb: str) -> dict[str, Any]:
    """Each output as an array over the looped dimensions: lazy if any input is, and computed otherwise."""
    work = Work(plan, outputs, verb, lazy=any(map(dask.is_dask_collection, network.arrays.values())))
    names = np.array([network.name_of(case) for case in range(network.n_cases)])
    results = _lazy(work, network, names) if work.lazy else _computed(work, network, names)
    return {name: network.unflatten(results[name]) for name in outputs}


def _computed(work: Work, network: Network, names: NDArray[np.str_]) -> dict[str, Any]:
    edges = np.cumsum([0, *_block_sizes(network)])
    keys = list(network.arrays)
    blocks = []
    for start, stop in pairwise(edges):
        # Data is a task of its own, so that it travels to a worker once.
        arrays = [
            dask.delayed(array[start:stop], name=_key("data"), traverse=False) for array in network.arrays.values()
        ]
        if network.n_cases < SPREAD_BELOW:
            blocks.append(_spread(work, keys, names[start], arrays))
        else:
            blocks.append(_task(partial(work.run_block, keys, list(names[start:stop])), *arrays))
    computed = dask.compute(*blocks, optimize_graph=False)
    results = {name: np.concatenate([block[name] for block in computed]) for name in computed[0]}
    _report(work.verb, names, results)
    return results


def _lazy(work: Work, network: Network, names: NDArray[np.str_]) -> dict[str, Any]:
    import dask.array as da  # Slow to import, and not needed for data in memory.

    sizes = _block_sizes(network)
    keys = list(network.arrays)
    inputs: list[Any] = [names, *network.arrays.values()]
    arrays = [
        array.rechunk((sizes, *array.shape[1:]))
        if dask.is_dask_collection(array)
        else da.from_array(array, chunks=(sizes, *array.shape[1:]), name=False)
        for array in inputs
    ]
    opaque = np.empty(0, dtype=object)
    if network.n_cases < SPREAD_BELOW:
        pieces = zip(*(array.to_delayed().ravel() for array in arrays[1:]), strict=True)
        tasks = [_spread(work, keys, name, piece) for name, piece in zip(names, pieces, strict=True)]
        blocks = da.concatenate([da.from_delayed(task, (1,), meta=opaque) for task in tasks])
    else:
        indexed: list[Any] = []
        for number, array in enumerate(arrays):
            indexed += [array, ("case", *(f"{number}.{axis}" for axis in range(1, array.ndim)))]
        run = partial(work.run_block, keys)
        blocks = da.blockwise(run, ("case",), *indexed, concatenate=True, meta=opaque, name=_key(work.verb))
    return {
        name: blocks.map_blocks(
            getitem,
            name,
            new_axis=list(range(1, 1 + len(output.shape))),
            chunks=(sizes, *output.shape),
            meta=np.empty((0,) * (1 + len(output.shape)), output.dtype),
        )
        for name, output in work.outputs.items()
    }


def _block_sizes(network: Network) -> tuple[int, ...]:
    """Cases per task. Chunks of the input are split but never joined, so that reading stays a stream."""
    most = min(MAX_BLOCK, max(1, network.n_cases // MIN_BLOCKS))
    chunked = [array.chunks[0] for array in network.arrays.values() if dask.is_dask_collection(array)]
    chunks = chunked[0] if chunked else (network.n_cases,)
    return tuple(min(most, chunk - start) for chunk in chunks for start in range(0, chunk, most))


def _spread(work: Work, keys: Sequence[str], name: str, arrays: Sequence[Any]) -> Any:
    """One case as many tasks."""
    case = _task(partial(_only_case, keys), *arrays)
    return _task(partial(work.pack, [name]), [work.plan(_deferred, case)])


def _only_case(keys: Sequence[str], *arrays: Any) -> dict[str, Any]:
    return {key: array[0] for key, array in zip(keys, arrays, strict=True)}


def _deferred(function: Callable[..., Any], *results: Any) -> Any:
    return _task(partial(attempt, function), *results, label=_label(function))


def _task(function: Callable[..., Any], *arguments: Any, label: str = "") -> Any:
    key = _key(label or _label(function))
    return dask.delayed(function, name=key, traverse=False)(*arguments, dask_key_name=key)


def _label(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", "read").strip("_")


def _key(label: str) -> str:
    return f"hydroqr-{label}-{uuid.uuid4().hex}"


def _report(verb: str, names: NDArray[np.str_], results: Mapping[str, Any]) -> None:
    failed = np.flatnonzero(results[FAILED])
    if len(failed) == 0:
        return
    reasons = [f"{names[case]}: {results['status'][case].flat[0]}".removeprefix(": ") for case in failed[:3]]
    details = "; ".join(reasons) + (f"; and {len(failed) - 3} more" if len(failed) > 3 else "")
    if len(failed) == len(names):
        raise ValueError(f"{'No gauge could' if len(names) > 1 else 'The record could not'} be {verb}: {details}.")
    warnings.warn(
        f"{len(failed)} of {len(names)} gauges could not be {verb} and hold NaN (see 'status'): {details}.",
        stacklevel=6,
    )
