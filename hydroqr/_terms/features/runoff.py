"""The guides of `Rain`'s runoff model."""

import numpy as np

from hydroqr._core.types import Floats
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.rain import RESET_HOURS, RainTerm, RainView, small_and_large
from hydroqr._terms.term import Learned

CONDITIONS = {
    "river": ("low", "high"),
    "soil": ("dry", "wet"),
    "base_flow": ("low", "high"),
    "model": ("over", "under"),
    "season": ("july", "january"),
    "half_season": ("october", "april"),
}
RUNOFF = {
    "calibrated": "the rise that the runoff model gives",
    "thin_soil": "the same with a quarter of the soil, which forgets sooner",
    "deep_soil": "the same with three times the soil",
    "least_of_timings": "the lowest of an early, a punctual and a late run",
    "most_of_timings": "the highest of them, which allows for a peak at another hour",
    "small_rise": "the part of the rise that is within the river's usual range",
    "large_rise": "the part beyond that",
    **{
        f"{name}_{side}": f"the rise, as far as the {name.replace('_', ' ')} is {side}"
        for name, sides in CONDITIONS.items()
        for side in sides
    },
}
DRAINAGE = {
    "no_inflow": "the recession of the runoff model's stores",
    **{f"error_{hours}h": "the error of the run that was reset this long ago" for hours in RESET_HOURS},
}


class Runoff(NamedBlock, kind="runoff"):
    of, label, long_name, dim = RainTerm, "{}_runoff", "weight of the runoff", "runoff"
    meanings, concurrent = RUNOFF, True
    ridge: float = 3
    features: tuple[str, ...] = tuple(name for name in RUNOFF if name not in ("soil_dry", "model_over", "model_under"))
    """A dry soil and the model's error are no conditions here, since more rain could make the rise less by them."""

    def values(self, view: RainView) -> dict[str, Floats]:
        past, runs, rise = view.past, view.runs, view.timings[0]
        thin, deep = (runs.runoff(view.ahead, view.temperature, soil)[0] - view.drained for soil in (1, 2))
        soil, usual_soils = runs.runs[0].states[runs.places, 0], view.learned[f"start_{view.term.name}"][0, :, 0]
        conditions = {
            "river": np.tanh(past.height),
            "soil": np.tanh((soil - usual_soils.mean()) / (2 * usual_soils.std() + 0.1)),
            "base_flow": past.low_flow_height / 2,
            "season": past.season[0] / 2,
            "half_season": past.season[1] / 2,
        }
        if {"model_over", "model_under"} & set(self.features):
            conditions["model"] = np.tanh(view.errors[24] / past.variability / 10)
        small, large = small_and_large(past, rise)
        return {
            "calibrated": rise,
            "thin_soil": thin,
            "deep_soil": deep,
            "least_of_timings": np.min(view.timings, axis=0),
            "most_of_timings": np.max(view.timings, axis=0),
            "small_rise": small,
            "large_rise": large,
        } | {
            f"{name}_{side}": rise * (1 + sign * condition[:, None]) / 2
            for name, condition in conditions.items()
            for sign, side in zip((-1, 1), CONDITIONS[name], strict=True)
        }

    def positive(self, term: RainTerm, learned: Learned) -> bool:
        return True


class Drainage(NamedBlock, kind="drainage"):
    of, label, long_name, dim = RainTerm, "{}_drainage", "weight of the drainage", "drainage"
    meanings, concurrent, part = DRAINAGE, True, "own past"
    ridge: float = 3
    features: tuple[str, ...] = ("no_inflow",)
    """The errors are left out, since rain that the river has yet to show would lower the forecast through them."""
    acting_hours: tuple[float, ...] = (3, 6, 12)
    """The time in which each run's error is taken to act."""

    def values(self, view: RainView) -> dict[str, Floats]:
        if self.features == ("no_inflow",):
            return {"no_inflow": view.drained}
        return {"no_inflow": view.drained} | {
            f"error_{hours}h": error[:, None] * view.past.relaxation(view.leads, acting) * max(acting / hours, 1)
            for (hours, error), acting in zip(view.errors.items(), self.acting_hours, strict=True)
        }
