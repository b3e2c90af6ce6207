"""What skill is measured against: persistence, climatology, or another forecast."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from hydroqr._core.types import FitError, Floats
from hydroqr._engine.forecasts.quantile_forecast import Forecast
from hydroqr._engine.verification.cases import Cases, Spread, shared_taus, stated_taus
from hydroqr._engine.verification.issues import SIMULATION
from hydroqr._engine.verification.layouts import as_forecast
from hydroqr._methods.bands import issue
from hydroqr._methods.registry import make_method
from hydroqr._methods.spec import Options, Spec
from hydroqr._terms.record import Source

Baseline = Literal["persistence", "climatology"]
FEWEST_EARLIER_DAYS = 90
"""With fewer, the tails of persistence are so poorly known that beating it would prove little."""
FEWEST_DAYS: dict[Baseline, int] = {"persistence": FEWEST_EARLIER_DAYS, "climatology": 365}
AS_MEMBERS = (np.arange(40) + 0.5) / 40
"""Against an ensemble, a baseline has a member at each of these quantiles."""
REFERENCE = "the reference"


@dataclass(frozen=True)
class Reference:
    """A baseline to fit to each gauge, or else the last of the forecasts that `Cases` holds."""

    name: str
    baseline: Baseline | None
    taus: Floats
    """The quantiles at which it is compared."""
    as_members: bool
    """Whether it meets members, so that the CRPS of both is exact."""

    @classmethod
    def of(
        cls, given: Any, forecast: Forecast, observed: xr.Dataset | xr.DataArray, taus: Floats | None
    ) -> tuple[Self, dict[str, Forecast]]:
        """It, and any forecast to read for it. ``taus`` are the quantiles that are scored, or None for members."""
        if isinstance(given, str) and given == "auto":
            given = "climatology" if forecast.attrs.get(SIMULATION) else "persistence"
        usual = np.array(Options.quantiles)
        if isinstance(given, str) and given in FEWEST_DAYS:
            return cls(given, given, usual if taus is None else taus, taus is None), {}
        if given is None or (isinstance(given, str) and not {".", "/"} & set(given)):
            raise ValueError(f"reference is 'persistence', 'climatology' or another forecast, not {given!r}.")
        other = as_forecast(given, observed)
        require_same_variable(REFERENCE, other, forecast, observed)
        shared = shared_taus({"the forecast": taus, REFERENCE: stated_taus(other)})
        name = other.attrs.get("method") or getattr(given, "name", None) or "another forecast"
        return cls(str(name), None, usual if shared is None else shared, shared is None), {REFERENCE: other}

    def forecast(self, cases: Cases) -> tuple[Spread, bool]:
        """Its values for these cases, and whether it was fitted to them."""
        if self.baseline is None:
            return cases.forecasts[-1], False
        values, in_sample = _baseline(self.baseline, cases, AS_MEMBERS if self.as_members else self.taus)
        return Spread(values, None if self.as_members else self.taus), in_sample


def require_same_variable(name: str, other: Forecast, first: Forecast, observed: xr.Dataset | xr.DataArray) -> None:
    if isinstance(observed, xr.Dataset) and other.values.name != first.values.name:
        raise ValueError(
            f"{name} is a forecast of {other.values.name!r}, and not of {first.values.name!r}. "
            f"If they are the same thing, pass the observations alone, as in ds[{first.values.name!r}]."
        )


def _baseline(name: Baseline, cases: Cases, taus: Floats) -> tuple[Floats, bool]:
    """It is issued when the forecast was, and fitted once for each lead day, to the days before its first issue."""
    record, points = cases.record, cases.record.points
    ahead = cases.ahead if name == "persistence" else cases.steps % points
    first_unknown = cases.steps - np.maximum(cases.ahead, 0)
    spec = Spec(Source("y", "y", grid=tuple(cases.grid)), (), Options(tuple(taus), name))
    values, in_sample = np.full((len(taus), len(ahead)), np.nan), False
    for days_ahead in np.unique(ahead[ahead >= 0] // points):
        these = ahead // points == days_ahead
        training = record.days(0, max(int(first_unknown[these].min()) // points, 0))
        if np.isfinite(training.response).any(axis=1).sum() < FEWEST_DAYS[name]:
            training, in_sample = record.days(0, int(cases.days[these].max()) + 1), True
        method = make_method(spec, int(days_ahead) + 1)
        origins, which = np.unique((cases.steps - ahead)[these], return_inverse=True)
        with suppress(FitError):
            values[:, these] = issue(method, method.fit(training), record, origins)[:, which, ahead[these] % points]
    return values, in_sample
