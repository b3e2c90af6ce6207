"""The methods that ``method=`` names."""

from collections.abc import Sequence

from hydroqr._methods.base import Method
from hydroqr._methods.calibrated import Calibrated
from hydroqr._methods.climatology import Climatology
from hydroqr._methods.format1.forecaster import DayByDayForecaster
from hydroqr._methods.persistence import Persistence
from hydroqr._methods.plain.paper import Paper
from hydroqr._methods.plain.penalized import Penalized
from hydroqr._methods.plain.presmoothed import Presmoothed
from hydroqr._methods.rivals.mean_components import Fpcr, Fplsr
from hydroqr._methods.rivals.pffr import Pffr
from hydroqr._methods.rivals.quantile_components import Flqr, Fpqr
from hydroqr._methods.river.inputs.guarded import GuardedForecaster
from hydroqr._methods.spec import MethodName, Spec

METHODS: dict[MethodName, type[Method]] = {
    "pflqr": Penalized,
    "paper": Paper,
    "pffr": Pffr,
    "fpcr": Fpcr,
    "fplsr": Fplsr,
    "flqr": Flqr,
    "fpqr": Fpqr,
    "persistence": Persistence,
    "climatology": Climatology,
}
NEED_CURVES = ("pffr", "fpcr", "fplsr", "flqr", "fpqr")


def methods_of(spec: Spec, lead_days: Sequence[int] | None = None) -> list[Method]:
    """One method for the whole horizon, or one for each of the lead days, which by default are all."""
    first = make_method(spec)
    days = range(1, spec.options.horizon + 1) if lead_days is None else lead_days
    return [first] if first.whole_horizon else [make_method(spec, lead_day) for lead_day in days]


def make_method(spec: Spec, lead_day: int = 1) -> Method:
    name = spec.options.method
    if name not in METHODS:
        raise ValueError(f"There is no method {name!r}. Choose from: {', '.join(map(repr, METHODS))}.")
    if spec.history and name == "pflqr":
        return (DayByDayForecaster if spec.day_by_day else GuardedForecaster)(spec, lead_day)
    if spec.history:
        raise ValueError(f"History() needs method='pflqr'. With {name!r}, use Lag({spec.response.variable!r}).")
    if spec.response.points == 1 and name in NEED_CURVES:
        raise ValueError(
            f"method={name!r} takes each day as a curve, and {spec.response.variable!r} has one value a day. "
            "Use method='pflqr', with History() or Lag, or method='persistence'."
        )
    method = METHODS[name](spec, lead_day)
    method = Presmoothed(method) if spec.options.presmooth else method
    return Calibrated(method) if spec.options.calibrate else method
