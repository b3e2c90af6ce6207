"""Probabilistic river forecasts by penalized function-on-function quantile regression."""

from hydroqr import _accessor  # noqa: F401  Registers .pflqr.
from hydroqr._paper.simulate import simulate
from hydroqr._terms.declared import History, Lag, Upstream

__all__ = ["History", "Lag", "Upstream", "simulate"]
