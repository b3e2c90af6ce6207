"""The recipe of a new fit, and the layout that any recipe gives."""

from collections.abc import Sequence
from dataclasses import replace

import hydroqr._terms.features  # noqa: F401 (it registers the blocks)
from hydroqr._core.calibration import Steering
from hydroqr._core.recipes import Ingredient, Recipe, latest
from hydroqr._hydrology.screening import Screening
from hydroqr._methods.river.corrections.archives import ArchiveRegression
from hydroqr._methods.river.corrections.basic import Calibration, LeastSpread
from hydroqr._methods.river.corrections.blending import Blend, LeanOnOtherRivers
from hydroqr._methods.river.corrections.floods import FollowWater
from hydroqr._methods.river.held_out import MemberTails
from hydroqr._methods.river.inputs.fills import Filling
from hydroqr._methods.river.layout import GROUPS, Horizon, Layout
from hydroqr._methods.river.own_forecast import MedianFromHistory
from hydroqr._methods.spec import Spec
from hydroqr._terms.blocks import Block
from hydroqr._terms.term import Setting, Term

CORRECTIONS = (Calibration, LeastSpread, ArchiveRegression, Blend, FollowWater, LeanOnOtherRivers)
"""In the order in which they act."""
OTHERS = (Screening, Filling, Steering, MemberTails)
SHAPE_KNOTS = 8


def recipe_for(terms: Sequence[Term]) -> Recipe:
    """The latest version of each ingredient that these terms need, with today's constants."""
    blocks = [block for block in latest(Block) if not block.retired and any(isinstance(t, block.of) for t in terms)]
    constants = dict.fromkeys(kind for term in terms for kind in term.constants)
    kinds: list[type[Ingredient]] = [latest(kind)[0] for kind in (*constants, *CORRECTIONS, *OTHERS)]
    return Recipe(tuple(kind() for kind in (*blocks, *kinds)))


def layout_of(spec: Spec) -> Layout:
    sizes, points = spec.options.n_basis, spec.response.points
    if sizes != "auto" and sizes[0] != sizes[1]:
        raise ValueError(f"With History(), α and β share a basis, so K0 and Ky must be equal, not {sizes[:2]}.")
    splines, knots = (None, SHAPE_KNOTS) if sizes == "auto" else sizes[1:]
    horizon = Horizon(spec.options.horizon * points, points, splines)
    setting = Setting(spec.recipe, spec.response, knots, spec.options.max_gap)
    history = spec.terms[0].within(setting)
    setting = replace(setting, own_forecast=MedianFromHistory(Layout(horizon, [history])))
    layout = Layout(horizon, [history, *(term.within(setting) for term in spec.terms[1:])])
    names = [surface.name for surface in layout.surfaces]
    for term in layout.terms[1:]:
        if names.count(term.name) > 1 or term.name in (*GROUPS, "alpha"):
            raise ValueError(f"The forecaster needs the name {term.name!r} for itself. Rename that variable.")
    return layout
