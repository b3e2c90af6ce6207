"""Run a plan for every case of a network on the current dask scheduler."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
from numpy.typing import NDArray

from hydroqr._core.messages import warn
from hydroqr._engine.execution import checkpoints, tasks
from hydroqr._engine.execution.plans import Plan
from hydroqr._engine.execution.progress import progress
from hydroqr._engine.execution.schedulers import Scheduler
from hydroqr._engine.execution.work import FAILURE, Block, Output, Work
from hydroqr._engine.inputs.network import Network

SPREAD_BELOW = 8
"""With fewer cases than this, each is spread over many tasks. With more, cases alone keep the workers busy."""
BLOCKS_PER_SLOT = 16
READ_BYTES = 32 * 2**20
HOLD_THE_GIL = ("persistence", "climatology", "paper")
THREADS_GAIN_FROM = 100_000
"""Values in a record. Below this, NumPy's calls are so short that threads lose more by waiting for the GIL."""


class _Blocking(NamedTuple):
    """Cases share a task only where there are plenty, to spare the scheduler."""

    least_blocks: int
    most_cases: int
    most_bytes: int


# Data in memory rides in the graph, and distributed warns of a graph above 10 MB.
IN_MEMORY = _Blocking(least_blocks=64, most_cases=8, most_bytes=8 * 2**20)
LAZY = _Blocking(least_blocks=256, most_cases=32, most_bytes=64 * 2**20)


def run_cases(
    network: Network, plan: Plan, outputs: Mapping[str, Output], verb: str, *, solves: bool = True
) -> dict[str, Any]:
    """Each output as an array over the looped dimensions: lazy if any input is, and computed otherwise.

    ``solves`` says that the plan fits models, which is the only work on which threads can gain.
    """
    lazy = stays_lazy(*network.arrays.values())
    work = Work(plan, tuple(network.arrays), outputs, verb, lazy, holds_gil=not (solves and _threads_gain(network)))
    batch = _Batch(work, network)
    if lazy:
        results = batch.lazy()
    elif kept := checkpoints.current_checkpoints():
        results = batch.on_disk(kept)
    else:
        results = batch.in_memory()
    return {name: network.unflatten(results[name]) for name in outputs}


def stays_lazy(*arrays: Any) -> bool:
    """Whether work on these arrays may read none of their values yet."""
    return checkpoints.current_checkpoints() is None and any(map(dask.is_dask_collection, arrays))


def each_case(*arrays: Any) -> Iterator[tuple[NDArray[Any], ...]]:
    """Each case's values. Chunked arrays are read a few cases at a time, by this thread alone."""
    size = max(1, READ_BYTES // max(1, _bytes_per_case(arrays)))
    # A batch that ends inside a chunk would read that chunk twice.
    chunk = max((array.chunks[0][0] for array in arrays if dask.is_dask_collection(array)), default=1)
    size = max(1, size // chunk) * chunk
    for start in range(0, len(arrays[0]), size):
        read = dask.compute(*(array[start : start + size] for array in arrays), scheduler="synchronous")
        yield from zip(*read, strict=True)


class _Batch:
    """The cases of one call. How they are cut into tasks never changes their results."""

    def __init__(self, work: Work, network: Network) -> None:
        self.work = work
        self.arrays = list(network.arrays.values())
        self.names = network.names
        self.scheduler = Scheduler(threads_gain=not work.holds_gil)
        self.name = tasks.new_name(work.verb)
        self.case_bytes = _bytes_per_case(self.arrays) + sum(output.nbytes for output in work.outputs.values())
        n_cases, slots = len(self.names), self.scheduler.slots()
        self.spreads = n_cases < max(SPREAD_BELOW, slots)
        least_blocks, most_cases, most_bytes = LAZY if work.lazy else IN_MEMORY
        self.block_size = max(
            1, min(most_cases, n_cases // max(least_blocks, BLOCKS_PER_SLOT * slots), most_bytes // self.case_bytes)
        )

    def lazy(self) -> Mapping[str, Any]:
        from hydroqr._engine.execution import lazy  # dask.array is slow to import, and not needed for data in memory.

        if self.spreads:
            return lazy.case_by_case(self.work, self.names, self.arrays)
        return lazy.in_blocks(self.work, self.names, self.arrays, self.block_size)

    def in_memory(self) -> Mapping[str, Any]:
        n_cases = len(self.names)
        results = {name: np.empty((n_cases, *out.shape), out.dtype) for name, out in self.work.outputs.items()}
        results[FAILURE] = np.empty(n_cases, object)

        def pieces() -> Iterator[tasks.Piece]:
            for start in range(0, n_cases, self.block_size):
                stop = min(start + self.block_size, n_cases)
                yield self._piece(range(start, stop), [array[start:stop] for array in self.arrays])

        def deliver(cases: range, block: Block) -> None:
            for name, values in results.items():
                values[cases.start : cases.stop] = block[name]

        with progress(self.work.verb, n_cases) as advance:
            self.scheduler.run(pieces(), deliver, advance)
        self._report(list(results[FAILURE]))
        return results

    def on_disk(self, kept: checkpoints.Checkpoints) -> Mapping[str, Any]:
        work_hash = checkpoints.hash_of(self.work)
        paths: list[Path] = []
        kept.failures = failures = [""] * len(self.names)

        def pieces() -> Iterator[tasks.Piece]:
            for case, values in enumerate(each_case(*self.arrays)):
                arrays = [np.array([value]) for value in values]
                paths.append(kept.path_of(work_hash, arrays))
                failure = kept.finished(paths[case], self.work.verb)
                if failure is None:
                    yield self._piece(range(case, case + 1), arrays)
                else:
                    failures[case] = failure
                    advance(1)

        def deliver(cases: range, block: Block) -> None:
            kept.save(paths[cases.start], block)
            failures[cases.start] = str(block[FAILURE][0])

        with progress(self.work.verb, len(self.names)) as advance:
            self.scheduler.run(pieces(), deliver, advance)
        self._report(failures)
        return {name: checkpoints.saved_array(paths, name, output) for name, output in self.work.outputs.items()}

    def _piece(self, cases: range, arrays: Sequence[Any]) -> tasks.Piece:
        build = tasks.spread if self.spreads else tasks.whole
        names = self.names[cases.start : cases.stop].tolist()
        return build(self.work, self.name, cases, names, arrays, len(cases) * self.case_bytes)

    def _report(self, failures: Sequence[str]) -> None:
        failed = [f"{name}: {why}".removeprefix(": ") for name, why in zip(self.names, failures, strict=True) if why]
        if not failed:
            return
        verb, n_cases = self.work.verb, len(self.names)
        details = "; ".join(failed[:3]) + (f"; and {len(failed) - 3} more" if len(failed) > 3 else "")
        if len(failed) == n_cases:
            details = failures[0] if n_cases > 1 and len(set(failures)) == 1 else details
            raise ValueError(f"{'No gauge could' if n_cases > 1 else 'The record could not'} be {verb}: {details}.")
        warn(f"{len(failed)} of {n_cases} gauges could not be {verb}, which leaves NaN (see 'status'): {details}.")


def _threads_gain(network: Network) -> bool:
    spec = network.reader.spec
    if spec.options.method in HOLD_THE_GIL:
        return False
    # The river forecaster trains on many moments of each day, so even a short record makes large arrays.
    return spec.history or network.calendar.rows.n_days * spec.response.points >= THREADS_GAIN_FROM


def _bytes_per_case(arrays: Sequence[Any]) -> int:
    return sum(math.prod(array.shape[1:]) * array.dtype.itemsize for array in arrays)
