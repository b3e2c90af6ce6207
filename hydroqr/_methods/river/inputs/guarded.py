"""The river forecaster, behind its rating and the screening of its inputs."""

from dataclasses import replace

from hydroqr._core.remarks import Remark
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.prepared import Prepared
from hydroqr._methods.river.fitting import Fitting
from hydroqr._methods.river.inputs.rated import Rated
from hydroqr._methods.river.inputs.screen import InputScreen
from hydroqr._methods.river.ungauged import RegionalForecaster
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record, Source

INPUT_REMARKS = "remarks on the inputs"


class GuardedForecaster(RegionalForecaster):
    """It is fitted to the record as it was read, and forecasts from that of `prepared`."""

    def __init__(self, spec: Spec, lead_day: int = 1) -> None:
        super().__init__(spec, lead_day)
        self.rated, self.screen = spec.recipe.get(Rated), InputScreen(spec)

    @property
    def timekeepers(self) -> list[Source]:
        flows = [source for source in self.rated.flows(self.spec) if source.lag < 2] if self.rated else []
        return super().timekeepers + flows

    def axes(self) -> dict[str, Axis]:
        return super().axes() | self.screen.axes() | (self.rated.axes() if self.rated else {})

    def fields(self) -> dict[str, Field]:
        return super().fields() | self.screen.fields() | (self.rated.fields(self.spec) if self.rated else {})

    def prepare(self, record: Record, previous: Fitted | None) -> Fitting:
        ratings: Fitted = {}
        if self.rated:
            ratings = self.rated.learn(self.spec, record)
            record = self.rated.applied(self.spec, ratings, record)[0]
            previous = previous if previous and self.rated.reads_alike(self.spec, ratings, previous) else None
        record, limits, remarks = self.screen.learn(record)
        state = super().prepare(record, previous)
        return replace(state, fitted=state.fitted | ratings | limits | {INPUT_REMARKS: remarks})

    def _remarks_of_fit(self, record: Record, fitted: Fitted) -> list[Remark]:
        return fitted[INPUT_REMARKS] + super()._remarks_of_fit(record, fitted)

    def prepared(self, fitted: Fitted, record: Record, *, live: bool) -> Prepared:
        record, rating = self.rated.applied(self.spec, fitted, record) if self.rated else (record, None)
        screened = self.screen.applied(fitted, record, live=live)
        return Prepared(screened.record, screened.remarks, rating, self.spec.response.units)
