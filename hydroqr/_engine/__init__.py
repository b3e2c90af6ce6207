"""Fit, predict, backtest and score on labelled arrays, over dask."""
