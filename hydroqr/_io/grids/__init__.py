"""Means over catchments of grids and rain gauges. Only `means` may be imported without the extra ``grids``."""
