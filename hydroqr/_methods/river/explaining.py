"""Take a forecast apart into what each term and each correction adds to the last reading.

The working scale is curved, so the parts are added one after another, and each is what it adds to those before it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._methods.river.corrections.archives import ArchiveRegression
from hydroqr._methods.river.corrections.basic import Correction, Draft
from hydroqr._methods.river.corrections.blending import Blend, LeanOnOtherRivers
from hydroqr._methods.river.inputs.completing import Completion
from hydroqr._methods.river.issuing import Issuer
from hydroqr._methods.river.layout import Layout
from hydroqr._terms.features.regional import OTHER_RIVERS
from hydroqr._terms.kinds.rain import RainTerm
from hydroqr._terms.kinds.regional import RegionalWeights
from hydroqr._terms.past import Past
from hydroqr._terms.term import Term
from hydroqr._terms.windows import steps_since_reading

LAST_READING, RECESSION, OWN_PAST = "last reading", "recession", "own past"
MISSING, REST = "missing inputs", "steering and sorting"


def part_names(layout: Layout) -> list[str]:
    ahead = [_ahead(term) for term in layout.terms if isinstance(term, RainTerm) and term.forecast]
    corrections = [_of_correction(each, layout) for each in layout.recipe.every(Correction)]
    regional = [OTHER_RIVERS] if layout.recipe.get(RegionalWeights) else []
    names = [
        LAST_READING,
        RECESSION,
        *_of_surfaces(layout),
        *regional,
        *ahead,
        *filter(None, corrections),
        MISSING,
        REST,
    ]
    return list(dict.fromkeys(names))


def parts(issuer: Issuer, origin: int, forecast: Floats) -> dict[str, Floats]:
    """(quantile, step) amounts that add up to the ``forecast``, which may begin with a gap before the origin."""
    completion, gap = Completion(issuer, origin), forecast.shape[1] - issuer.steps
    found = dict.fromkeys([LAST_READING], np.full_like(forecast, completion.last_reading))
    record = completion.record if completion.whole_until == issuer.steps else completion.filled()
    before = np.full((len(forecast), issuer.steps), completion.last_reading)
    for name, total in _running_totals(issuer.trusting(record), origin):
        found[name] = found.get(name, 0) + np.pad(total - before, ((0, 0), (gap, 0)))
        before = np.broadcast_to(total, before.shape)
    left, steps = forecast - np.sum(list(found.values()), axis=0), np.arange(-gap, issuer.steps)
    whole = (steps >= 0) & (steps < completion.whole_until)
    return found | {MISSING: found[MISSING] + left * ~whole, REST: left * whole}


def _running_totals(issuer: Issuer, origin: int) -> Iterator[tuple[str, Floats]]:
    layout, record, origins = issuer.layout, issuer.record, np.array([origin])
    late = steps_since_reading(record.response, origins)
    leads = layout.horizon.leads + late

    def stages(dry: list[RainTerm]) -> tuple[Draft, list[Floats]]:
        none = {term.forecast.name: np.zeros_like(record.terms[term.forecast.name]) for term in dry if term.forecast}
        without = replace(record, terms={**record.terms, **none})
        return issuer.stages(Past(without, origins - late, issuer.scales, layout.recipe, origins), leads)

    foreseen = [term for term in layout.terms if isinstance(term, RainTerm) and term.knows_the_rain]
    draft, changes = stages(foreseen)

    def flows(change: Floats) -> Floats:
        return draft.flows(change)[..., 0].T

    yield MISSING, flows(np.zeros_like(changes[0]))
    yield RECESSION, flows(draft.past.recession(leads).T[:, None])
    owners, growth = np.array(_of_surfaces(layout)), layout.growth(issuer.fitted, leads)
    added = np.zeros(len(owners), dtype=bool)
    for name in dict.fromkeys(owners.tolist()):
        added |= owners == name
        coefficients = issuer.coefficients * layout.per_feature(added.tolist())[:, None]
        yield name, flows(layout.change(coefficients, growth, draft.regressors))
    for place, term in enumerate(foreseen, start=1):
        changes = stages(foreseen[place:])[1]
        yield _ahead(term), flows(changes[0])
    for correction, change in zip(layout.recipe.every(Correction), changes[1:], strict=True):
        if name := _of_correction(correction, layout):
            yield name, flows(change)


def _of_surfaces(layout: Layout) -> list[str]:
    """The part to which each surface belongs, from the intercept on."""

    def of(term: Term) -> str:
        return f"{term.name} so far" if isinstance(term, RainTerm) else term.name if term.sources else OWN_PAST

    return [OWN_PAST, *(block.part or of(term) for term, block, _ in layout.parts)]


def _of_correction(correction: Correction, layout: Layout) -> str | None:
    if isinstance(correction, LeanOnOtherRivers) and not layout.may_lean:
        return None
    if not isinstance(correction, ArchiveRegression | Blend):
        return correction.kind
    names = [_ahead(term) if isinstance(term, RainTerm) else term.name for term in layout.terms if term.archive]
    return " and ".join(names) or None


def _ahead(term: Term) -> str:
    return f"{term.name} to come"
