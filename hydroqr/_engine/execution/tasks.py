"""Turn a plan into dask tasks: one for a block of cases, or many for a single case."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.task_spec import List, Task, TaskRef

from hydroqr._engine.execution.work import Work

Key = tuple[Any, ...]


class CallTask(Task):
    """A task whose key is never used twice, so dask need not hash its arguments while the workers wait."""

    __slots__ = ()

    def __dask_tokenize__(self) -> Any:
        return self.key


class Job(CallTask):
    """A task for whichever worker is free.

    distributed otherwise gives every task to the worker that holds its input, and takes a second to think again.
    """

    __slots__ = ()

    @property
    def data_producer(self) -> bool:
        return True


@dataclass(frozen=True)
class Piece:
    """A graph whose last task returns the results of some cases."""

    cases: range
    tasks: dict[Key, Task]
    nbytes: int = 0
    steps: Sequence[Key] = ()
    """Tasks with small results that can run side by side, and so mark progress."""

    @property
    def result(self) -> Key:
        return next(reversed(self.tasks))


def new_name(label: str) -> str:
    return f"hydroqr-{label}-{uuid.uuid4().hex}"


def whole(work: Work, name: str, cases: range, names: Sequence[str], arrays: Sequence[Any], nbytes: int) -> Piece:
    """A block as one task that carries its own data."""
    key = (name, cases.start)
    return Piece(cases, {key: Job(key, work.run_block, list(names), *arrays)}, nbytes)


def spread(work: Work, name: str, cases: range, names: Sequence[str], arrays: Sequence[Any], nbytes: int) -> Piece:
    """One case as a task for each call of the plan. Only the first holds the data, or refers to it."""
    tasks: dict[Key, Task] = {}
    steps: list[Key] = []
    token = name.rpartition("-")[2]

    def add(kind: type[CallTask], label: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"hydroqr-{label}-{token}", cases.start, len(tasks))
        tasks[key] = kind(key, function, *arguments)
        return TaskRef(key)

    def call(function: Callable[..., Any], *results: Any) -> TaskRef:
        lists = [result for result in results if isinstance(result, list)]
        steps.extend(item.key for items in lists if len(items) > 1 for item in items)
        # What joins results, or reads the case, is best left where its inputs are.
        kind = CallTask if lists or any(result is case for result in results) else Job
        arguments = [List(*result) if isinstance(result, list) else result for result in results]
        return add(kind, _label(function), partial(work.run_call, function), *arguments)

    case = add(CallTask, "data", work.case, *arrays)
    add(CallTask, work.verb, work.pack, list(names), List(work.plan(call, case)))
    return Piece(cases, tasks, nbytes, list(dict.fromkeys(steps)))


def _label(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", "read").strip("_").replace("_", "-")
