"""`Lag`: any variable, from before the forecast is issued."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral

from hydroqr._core.labels import label_text
from hydroqr._terms.kinds.drivers import DriverTerm
from hydroqr._terms.kinds.upstream import GaugeTerm
from hydroqr._terms.record import Source
from hydroqr._terms.term import Inputs, Term


@dataclass(frozen=True)
class Lag:
    """A variable's curve, or daily value, from before the forecast is issued.

    Parameters
    ----------
    variable
        The name of a variable in the Dataset.
    days
        1 is the last day before issue, 2 the day before that. Lags follow the dates, not the rows.
    gauge
        Read the variable at this gauge, whichever gauge is being forecast.

    Examples
    --------
    >>> import hydroqr
    >>> hydroqr.Lag("discharge", gauge="09380000")
    Lag(variable='discharge', days=1, gauge='09380000')
    """

    variable: str
    days: int = 1
    _: KW_ONLY
    gauge: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str):
            raise TypeError(f"Lag takes a variable's name, not {type(self.variable).__name__}: write Lag('rain').")
        if not isinstance(self.days, Integral) or self.days < 1:
            raise ValueError(
                f"Lag needs a whole number of days, 1 or more, not {self.days!r}. "
                f"For the same day's values, pass the name alone: x={self.variable!r}."
            )

    def _terms(self, inputs: Inputs) -> list[Term]:
        source = inputs.curves(self.variable, int(self.days), None if self.gauge is None else label_text(self.gauge))
        return [lagged(source, inputs.response)]


def lagged(source: Source, response: Source) -> DriverTerm:
    """The last day of the response, wherever it was read, is a gauge's flow."""
    return (GaugeTerm if source.variable == response.variable and source.lag == 1 else DriverTerm)(source)
