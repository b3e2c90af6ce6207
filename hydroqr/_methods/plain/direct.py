"""What persistence and climatology share: they take no terms, and their quantiles need no solver."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hydroqr._methods.base import Fitted, Method, Stage
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record


class DirectMethod(Method):
    any_hour = True
    reads: ClassVar[str]
    """In words, all that it looks at."""

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        if spec.terms:
            raise ValueError(f"method={spec.options.method!r} reads {self.reads} alone. Leave x out.")

    @property
    def memory(self) -> int:
        """The days must be in order, for the last reading and the season to be known."""
        return 1

    @property
    def reads_response(self) -> bool:
        """A forecast starts from the latest reading."""
        return True

    def prepare(self, record: Record, previous: Fitted | None) -> Record:
        return record

    def stages(self) -> Sequence[Stage]:
        return [Stage((), _no_job, self._finish)]

    @abstractmethod
    def learn(self, record: Record) -> Fitted:
        """All of the model's fields but the solver's."""

    def _finish(self, record: Record, _: list[None]) -> Fitted:
        count = len(self.quantiles)
        return self.learn(record) | {"converged": np.ones(count, dtype=bool), "iterations": np.zeros(count, dtype=int)}


def _no_job(record: Record, job: None) -> None:
    """There is nothing to spread over workers."""
