"""Run one trial through the public interface, and score it as the paper does."""

from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core import scores
from hydroqr._core.types import Floats
from hydroqr._paper.simulate import simulate
from hydroqr._paper.study import MARY_TEST_DAYS, VARIANTS, Experiment
from hydroqr._terms.declared import Lag

BAND = (0.025, 0.975)
TEST_DAYS = 100

Measures = dict[str, list[float]]
"""Each score's values: one for a simulation, and one for each day of the Mary River."""


def measure(trial: Experiment, mary: xr.Dataset | None) -> Measures:
    options = VARIANTS[trial.variant] | {"quantiles": BAND if trial.band else [trial.cell.level]}
    if trial.cell.gamma:
        options["gamma"] = trial.cell.gamma
    values = _simulation(trial, options) if mary is None else _backtest(trial, options, mary)
    return {name: np.atleast_1d(value).astype(float).tolist() for name, value in values.items()}


def _simulation(trial: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    cell = trial.cell
    # Every method and every γ meets the same curves, so that their differences are not the draw's.
    seed = [len(cell.dgp), cell.n_days, round(100 * cell.contamination), trial.replication]
    dgp: Any = cell.dgp
    train = simulate(dgp, n_days=cell.n_days, contamination=cell.contamination, seed=[*seed, 1])
    test = simulate(dgp, n_days=TEST_DAYS, seed=[*seed, 2])
    model = train.pflqr.fit("Y", "X", **options)
    predicted, truth = model.pflqr.predict(test)["Y"].values, test["Y_true"].values
    converged = {"converged": model["converged"].all().item()}
    if trial.band:
        return _band_scores(truth, test["Y"].values, predicted) | converged
    t, s = train["hour"].values, train["s"].values
    return converged | {
        "alpha": scores.rrispee(train["alpha"].values, model["alpha"].values[0], t),
        "beta": scores.rrispee(train["beta"].values, model["beta_X"].values[0], t, s),
        "rmspe": scores.rmspe(truth, predicted[0], t),
    }


def _backtest(trial: Experiment, options: dict[str, Any], mary: xr.Dataset) -> dict[str, Any]:
    test = mary.isel(day=slice(-MARY_TEST_DAYS, None))
    options = {"x": Lag("flow"), "start": test["day"].values[0], "refit_every": trial.refit_every} | options
    hindcast = mary.pflqr.backtest("flow", **options)
    # The extra axis keeps the days apart.
    predicted, observed = hindcast["flow"].values[:, :, None], test["flow"].values[:, None]
    converged = {"converged": hindcast["status"].item() == "ok"}
    if trial.band:
        return _band_scores(observed, observed, predicted) | converged
    return converged | {"rmspe": scores.rmspe(observed, predicted[0])}


def _band_scores(truth: Floats, readings: Floats, band: Floats) -> dict[str, Any]:
    lower, upper = band
    return {
        "score": scores.interval_score(truth, lower, upper),
        "cpd": scores.cpd(truth, lower, upper),
        "coverage": scores.coverage(readings, lower, upper),
    }
