"""Forecasting methods on plain arrays, one gauge at a time."""
