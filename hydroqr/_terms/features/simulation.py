"""The features of a hydrological model's run."""

from hydroqr._core.types import Floats
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.simulation import GUIDES, SimulationTerm, SimulationView
from hydroqr._terms.past import squash

TREND_HOURS = (1, 3, 12)
TRENDS = {f"trend_{hours}h": "the run's change over the last hours" for hours in TREND_HOURS}


class RunGuides(NamedBlock, kind="run guides"):
    of, label, long_name, dim = SimulationTerm, "{}", "weight of {}", "simulation"
    meanings, concurrent = GUIDES, True
    ridge: float = 3
    features: tuple[str, ...] = tuple(GUIDES)

    def suits(self, term: SimulationTerm) -> bool:
        return super().suits(term) and term.run is not None

    def values(self, view: SimulationView) -> dict[str, Floats]:
        return view.guides


class RunTrends(RunGuides, kind="run trends"):
    label, long_name, dim = "{}_state", "effect of the trend of {}", "run_trend"
    meanings, concurrent = TRENDS, False
    ridge: float = 18
    features: tuple[str, ...] = tuple(TRENDS)

    def values(self, view: SimulationView) -> dict[str, Floats]:
        past = view.past
        recent = past.guided(view.flows[:, : view.term.memory * view.term.points])
        return {
            f"trend_{hours}h": squash((recent[:, -1] - recent[:, -1 - past.steps(hours)]) / hours / past.variability)
            for hours in TREND_HOURS
        }
