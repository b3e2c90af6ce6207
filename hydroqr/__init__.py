"""Probabilistic river forecasts by penalized function-on-function quantile regression."""

from hydroqr._paper.simulate import simulate

__all__ = ["simulate"]
