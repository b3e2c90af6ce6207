"""The guide that other rivers give: the hydrograph of the regional network, with its spread."""

import numpy as np
from scipy.special import ndtri

from hydroqr._core.linalg import interpolation_weights
from hydroqr._core.types import Floats
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.rain import RainTerm, RainView
from hydroqr._terms.term import Learned

OTHER_RIVERS = "other rivers"
LEVELS = {"lowest": 0.025, "low": 0.25, "median": 0.5, "high": 0.75, "highest": 0.975}
MEANINGS = {name: f"the quantile {level:g} of the network trained on other rivers" for name, level in LEVELS.items()}


class RegionalGuide(NamedBlock, kind="regional guide"):
    """The penalty draws each quantile to the network's own, so a gauge needs evidence to depart from it."""

    of, label, long_name, dim = RainTerm, "{}_regional", "weight of the regional guide", "regional"
    meanings, concurrent, group, part = MEANINGS, True, "regional", OTHER_RIVERS
    ridge: float = 3
    features: tuple[str, ...] = tuple(LEVELS)

    def suits(self, term: RainTerm) -> bool:
        return super().suits(term) and term.points == 1 and term.is_regional

    def values(self, view: RainView) -> dict[str, Floats]:
        past, leads, traits = view.past, view.leads, view.learned[view.term.traits_key]
        site = view.term.regional_site(past.record)
        flows = site.guide(traits, past.origins, int(leads.max()), self._levels, past.issued)[..., leads - 1]
        return {name: past.guided(each) - past.last[:, None] for name, each in zip(self.features, flows, strict=True)}

    def positive(self, term: RainTerm, learned: Learned) -> bool:
        return True

    def prior(self, tau: float) -> Floats:
        return interpolation_weights(ndtri(tau), ndtri(self._levels))

    @property
    def _levels(self) -> Floats:
        return np.array([LEVELS[name] for name in self.features])
