"""`Upstream`: the flow at other gauges, routed to this one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydroqr._core.labels import label_text
from hydroqr._core.types import Floats, Ints
from hydroqr._terms.kinds.drivers import DriverTerm, DriverView
from hydroqr._terms.past import Past
from hydroqr._terms.record import Record
from hydroqr._terms.scales import Scales
from hydroqr._terms.term import Facts, Inputs, Learned, OwnForecast, Sample, Term
from hydroqr._terms.variables import Axis, Field


@dataclass(frozen=True, init=False)
class Upstream:
    """The forecast variable at each gauge's upstream gauges, up to the time of issue.

    Beside `History` it is routed to the gauge, and beyond the travel time so is a forecast of it. Without, the term is
    yesterday's curve at each of those gauges.

    Parameters
    ----------
    network
        From a gauge to the gauge or gauges upstream of it. A gauge that is not a key has none.

    Examples
    --------
    >>> import hydroqr
    >>> hydroqr.Upstream({"middle": "top", "outlet": ["middle", "top"]}).network["middle"]
    ('top',)
    """

    network: Mapping[str, tuple[str, ...]]

    def __init__(self, network: Mapping[str, str | Iterable[str]]) -> None:
        if not isinstance(network, Mapping):
            raise TypeError("Upstream takes a mapping from gauge to upstream gauges: Upstream({'outlet': ['top']}).")
        links = {}
        for gauge, above in network.items():
            names = [above] if isinstance(above, str | bytes) or not isinstance(above, Iterable) else above
            name = label_text(gauge)
            links[name] = tuple(dict.fromkeys(map(label_text, names)))
            if name in links[name]:
                raise ValueError(f"Gauge {gauge!r} is listed as upstream of itself. Remove it from its own list.")
        object.__setattr__(self, "network", links)

    def _terms(self, inputs: Inputs) -> list[Term]:
        return [GaugeTerm(source) for source in inputs.upstream(self.network)]


class GaugeTerm(DriverTerm, kind="gauge"):
    """Another gauge's flow. Beyond the travel time, what is routed is the median of that gauge's own forecast."""

    def text(self) -> str:
        return super().text() if self.source.upstream is None else f"upstream gauge {self.source.upstream + 1}"

    def in_words(self) -> list[str]:
        return super().in_words() if self.source.upstream is None else ["the gauges upstream"]

    def facts(self, learned: Learned) -> Facts:
        if self.source.upstream is None:
            return super().facts(learned)
        above, hours = learned[f"gauge_{self.name}"].item(), self.scales(learned).delay_hours
        return {self.text(): above if isinstance(above, str) else "", f"travel time of {self.text()} (h)": hours}

    @property
    def own_forecast(self) -> OwnForecast:
        assert self.setting.own_forecast
        return self.setting.own_forecast

    @property
    def key(self) -> str:
        return f"own_forecast_{self.name}"

    def axes(self) -> dict[str, Axis]:
        what = "place among the scales, recession, growth and coefficients of an upstream gauge"
        return super().axes() | {"own_forecast": Axis(np.arange(self.own_forecast.size), what)}

    def fields(self) -> dict[str, Field]:
        return super().fields() | {self.key: Field(("own_forecast",), f"the forecaster of {self.name}", whole=True)}

    def learn(self, record: Record, scales: Scales, sample: Sample, previous: Learned | None) -> dict[str, Any]:
        learned = super().learn(record, scales, sample, previous)
        return learned | {self.key: previous[self.key] if previous else self.own_forecast.learn(self.above(record))}

    def view(self, learned: Learned, past: Past, leads: Ints) -> "GaugeView":
        return GaugeView(self, learned, past, leads)

    def above(self, record: Record) -> Record:
        """The other gauge's record."""
        return replace(record, response=record.terms[self.name], counts=np.ones_like(record.counts), network=None)


class GaugeView(DriverView):
    term: GaugeTerm

    @property
    def ahead(self) -> Floats:
        term, past = self.term, self.past
        return term.own_forecast.median(
            self.learned[term.key], term.above(past.record), past.origins, int(self.leads.max())
        )
