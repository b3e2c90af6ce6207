"""`History`: the river's own past."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydroqr._core.types import Floats, Ints
from hydroqr._terms.past import MEMORY_PERIODS, Memory, Past
from hydroqr._terms.scales import period_days
from hydroqr._terms.term import Inputs, Learned, Term, View


@dataclass(frozen=True)
class History:
    """The river's own past: yesterday's shape, the latest readings and the state of the catchment.

    This is the default term. With it, the model forecasts the change from the last reading, chooses its
    scale and shrinkage by validation, and calibrates its bands.

    Examples
    --------
    >>> import hydroqr
    >>> [hydroqr.History(), hydroqr.Lag("rain")]
    [History(), Lag(variable='rain', days=1, gauge=None)]
    """

    def _terms(self, inputs: Inputs) -> list[Term]:
        return [HistoryTerm()]


class HistoryTerm(Term, kind="history"):
    constants = (Memory,)

    @property
    def name(self) -> str:
        return "history"

    @property
    def memory(self) -> int:
        return MEMORY_PERIODS * period_days(self.points)

    @property
    def routes(self) -> Sequence[str]:
        return ["steady"]

    def view(self, learned: Learned, past: Past, leads: Ints) -> View:
        return HistoryView(self, learned, past, leads)

    def text(self) -> str:
        return "History()"

    def in_words(self) -> list[str]:
        return ["the gauge's own readings"]


class HistoryView(View):
    @property
    def inflows(self) -> list[Floats]:
        return [np.full((len(self.past.origins), 1 + len(self.leads)), self.past.scales.usual_flow)]
