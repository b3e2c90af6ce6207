"""Forecast a stage through its flow: settle each gauge's rating in the fit, and read its record by that rating."""

from collections.abc import Mapping
from dataclasses import field, replace

import numpy as np

from hydroqr._core.recipes import UNSAVED, Ingredient
from hydroqr._core.types import FitError, Floats
from hydroqr._hydrology.ratings.conversion import CurrentRating, RatingRules, rated_flow
from hydroqr._hydrology.ratings.curve import ROWS, Rating
from hydroqr._hydrology.ratings.learning import NoRating, TooFewPairs, learn_rating
from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import RESPONSE, Record, Source

ORIGIN = "rating_origin"
TABLE, LEARNED, RECORDED, NONE = "a table", "the paired record", "none, but its flow is recorded", "none: "
"""Where a rating comes from. The last is followed by why the stage is read as it is."""
LEAST_COVERED = 0.05
"""A table that holds fewer of a gauge's stages is of another gauge, datum or unit."""
LEAST_RECORDED = 0.5
"""An unrated gauge upstream is read as flow if it has this many flows for each stage."""


class Rated(Ingredient, kind="rated"):
    flow: str
    """The flow's name in results, and in the data where it is recorded."""
    units: str | None
    recorded: bool
    rules: RatingRules = field(default_factory=RatingRules)
    tables: Mapping[str | None, Rating] = field(default_factory=dict, repr=False, compare=False, metadata=UNSAVED)
    """Those given to a fit, by gauge. The key is None for data of one gauge."""
    asked_for: bool = field(default=False, compare=False, metadata=UNSAVED)

    @staticmethod
    def stages(spec: Spec) -> list[Source]:
        """The response, and each term that reads it, at its own gauge or at another."""
        terms = [source for source in spec.sources if source.variable == spec.response.variable]
        return [replace(spec.response, name=RESPONSE), *terms]

    def flow_at(self, stage: Source) -> Source:
        """The recorded flow that goes with one of the `stages`."""
        return replace(stage, name=f"{stage.name}:flow", variable=self.flow, units=self.units)

    def flows(self, spec: Spec) -> list[Source]:
        return [self.flow_at(source) for source in self.stages(spec)] if self.recorded else []

    def reads_alike(self, spec: Spec, one: Fitted, other: Fitted) -> bool:
        """Whether two fits take the same series for flows."""
        origins = [[fitted[origin_of(source)] for source in self.stages(spec)] for fitted in (one, other)]
        return all(a == b or not {a, b} & {TABLE, LEARNED, RECORDED} for a, b in zip(*origins, strict=True))

    def axes(self) -> dict[str, Axis]:
        units = self.units or "the flow's unit"
        meanings = f"in {units}", "in the stage's unit", "standard deviation of the stage about the curve"
        return {
            "rating_column": Axis(("flow", "stage", "scatter"), "column of a rating", meanings=meanings),
            "rating_row": Axis(np.arange(ROWS), "number of the row"),
        }

    def fields(self, spec: Spec) -> dict[str, Field]:
        fields = {}
        for source in self.stages(spec):
            of = "" if source.name == RESPONSE else f" of {source.name}"
            fields[_rows(source)] = Field(("rating_column", "rating_row"), f"the rating{of}", whole=True)
            fields[origin_of(source)] = Field((), f"where the rating{of} comes from", dtype="U100", whole=True)
        return fields

    def learn(self, spec: Spec, record: Record) -> Fitted:
        fitted: Fitted = {}
        for source in self.stages(spec):
            stage, flow = self._series(record, source)
            gauge = source.gauge or record.gauges.get(source.name)
            rating, origin = _rating(stage, flow, record.ratings.get(source.name), gauge)
            if source.name != RESPONSE:
                # Like goes with like, unless the other gauge has nothing else.
                by_flow, stages = fitted[ORIGIN] in (TABLE, LEARNED), np.isfinite(stage).sum()
                if rating is None and np.isfinite(flow).sum() > LEAST_RECORDED * stages and (by_flow or not stages):
                    origin = RECORDED
                elif not by_flow:
                    rating, origin = None, f"{NONE}the gauge that is forecast has none"
            fitted[_rows(source)] = rating.packed() if rating else np.full((3, ROWS), np.nan)
            fitted[origin_of(source)] = origin
        return fitted

    def applied(self, spec: Spec, fitted: Fitted, record: Record) -> tuple[Record, CurrentRating | None]:
        """The record in flows, as far as they can be told, and the rating of the gauge that is forecast."""
        series, units, own = {RESPONSE: record.response, **record.terms}, dict(record.units), None
        for source in self.stages(spec):
            series.pop(self.flow_at(source).name, None)
            if source.name not in series:
                continue
            stage, flow = self._series(record, source)
            if rating := Rating.unpacked(fitted[_rows(source)]):
                # A table is not corrected by the recorded flow, which then only stands in for a missing stage.
                recorded = flow if fitted[origin_of(source)] == LEARNED else np.where(np.isnan(stage), flow, np.nan)
                flows, current = rated_flow(rating, self.rules, stage.ravel(), recorded.ravel())
                series[source.name], units[source.name] = flows.reshape(stage.shape), self.units
                own = current if source.name == RESPONSE else own
            elif fitted[origin_of(source)] == RECORDED:
                series[source.name], units[source.name] = flow, self.units
        response = series.pop(RESPONSE)
        return replace(
            record, response=response, terms=series, units=units, is_stage=record.is_stage and own is None
        ), own

    def _series(self, record: Record, source: Source) -> tuple[Floats, Floats]:
        lacking = np.full(record.response.shape, np.nan)
        stage = record.response if source.name == RESPONSE else record.terms.get(source.name, lacking)
        return stage, record.terms.get(self.flow_at(source).name, lacking)


def origin_of(source: Source) -> str:
    return ORIGIN if source.name == RESPONSE else f"{ORIGIN}_of_{source.name}"


def _rows(source: Source) -> str:
    return "rating" if source.name == RESPONSE else f"rating_of_{source.name}"


def _rating(stage: Floats, flow: Floats, table: Rating | None, gauge: str | None) -> tuple[Rating | None, str]:
    """Even a table is set aside where the recorded flow shows that no rating can hold."""
    try:
        learned = learn_rating(stage, flow)
    except NoRating as error:
        if table is None or not isinstance(error, TooFewPairs):
            return None, f"{NONE}{error}"
    if table is None:
        return learned, LEARNED
    known = stage[~np.isnan(stage)]
    if known.size and np.mean((known >= table.stage[0]) & (known <= table.stage[-1])) < LEAST_COVERED:
        whose = f"the rating of {gauge}" if gauge else "its rating"
        raise FitError(
            f"{whose} runs from {table.stage[0]:.4g} to {table.stage[-1]:.4g}, and the stage mostly stands at "
            f"{np.median(known):.4g}. Give the table on the datum of the readings, with its units in its header"
        )
    return table.with_pool(stage), TABLE
