"""The terms that a user names in ``x=``."""

from hydroqr._terms.kinds.history import History
from hydroqr._terms.kinds.lag import Lag
from hydroqr._terms.kinds.rain import Rain
from hydroqr._terms.kinds.simulation import Simulation
from hydroqr._terms.kinds.upstream import Upstream

__all__ = ["History", "Lag", "Rain", "Simulation", "TermLike", "Upstream"]

TermLike = str | History | Lag | Upstream | Rain | Simulation
