"""`History`: the river's own past."""

from dataclasses import dataclass

from hydroqr._terms.past import MEMORY_PERIODS, Memory
from hydroqr._terms.scales import period_days
from hydroqr._terms.term import Inputs, Term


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

    def text(self) -> str:
        return "History()"

    def in_words(self) -> list[str]:
        return ["the gauge's own readings"]
