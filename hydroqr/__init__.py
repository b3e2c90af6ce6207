"""Probabilistic river forecasts by penalized function-on-function quantile regression."""
