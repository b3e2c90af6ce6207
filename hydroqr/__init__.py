"""Probabilistic river forecasts by penalized function-on-function quantile regression."""

from hydroqr import _accessor  # noqa: F401  Registers .pflqr.
from hydroqr._basin.basin import Basin, open_basin
from hydroqr._engine.verification.compare import compare
from hydroqr._io.catalog.entries import open_sample
from hydroqr._io.curves.series import to_series
from hydroqr._io.grids.means import catchment_means
from hydroqr._io.opening import open_gauges, to_curves
from hydroqr._io.summary import describe
from hydroqr._paper.simulate import simulate
from hydroqr._service.entry_points import open_inputs, open_warning_levels, outlook, write_bulletin, write_report
from hydroqr._terms.declared import History, Lag, Rain, Simulation, Upstream

__version__ = "0.1.0"

__all__ = [
    "Basin",
    "History",
    "Lag",
    "Rain",
    "Simulation",
    "Upstream",
    "catchment_means",
    "compare",
    "describe",
    "open_basin",
    "open_gauges",
    "open_inputs",
    "open_sample",
    "open_warning_levels",
    "outlook",
    "simulate",
    "to_curves",
    "to_series",
    "write_bulletin",
    "write_report",
]
