"""Run trials on the current dask scheduler, keeping each result on disk so that a run can resume."""

import hashlib
import json
import threading
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from tqdm import tqdm

from hydroqr._engine.execution.schedulers import Scheduler
from hydroqr._engine.execution.tasks import Job, Piece, new_name
from hydroqr._engine.execution.threads import one_blas_thread
from hydroqr._paper.measure import Measures, measure
from hydroqr._paper.study import MARY_DAYS, VARIANTS, Experiment

# Raised when a trial's result changes within one version, so that a resumed run does not mix the two.
_REVISION = 3
# dask's settings belong to the whole process, so two trials must not change them at once.
_one_trial = threading.Lock()


def mary_curves(ds: xr.Dataset) -> xr.Dataset:
    """The Mary River as ``flow(day, hour)`` alone."""
    curves = [array.squeeze(drop=True) for array in ds.data_vars.values() if {"day", "hour"} <= set(array.dims)]
    if len(curves) != 1 or dict(curves[0].sizes) != {"day": MARY_DAYS, "hour": 24} or curves[0].isnull().any():
        raise ValueError(
            f"This is not the paper's Mary River record, which is one variable of {MARY_DAYS} whole days of 24 hours. "
            "Save hydroqr.open_sample('mary_river') with to_netcdf, and give that file."
        )
    return curves[0].transpose("day", "hour").reset_coords(drop=True).load().to_dataset(name="flow")


def run_trials(trials: Sequence[Experiment], folder: Path, mary: xr.Dataset | None) -> dict[Experiment, Measures]:
    folder.mkdir(parents=True, exist_ok=True)
    common = f"{version('hydroqr')} {_REVISION}"
    record = "" if mary is None else hashlib.sha256(mary["flow"].values.tobytes()).hexdigest()
    paths = [folder / _file_name(trial, common if trial.cell.dgp else common + record) for trial in trials]
    results = [_saved(path) for path in paths]
    name = new_name("trial")
    pieces = [
        Piece(range(at, at + 1), {(name, at): Job((name, at), _measure_here, trial, None if trial.cell.dgp else mary)})
        for at, trial in enumerate(trials)
        if results[at] is None
    ]

    def deliver(cases: range, measures: Any) -> None:
        unfinished = paths[cases.start].with_suffix(".part")
        unfinished.write_text(json.dumps(measures))
        unfinished.replace(paths[cases.start])
        results[cases.start] = measures

    done = len(trials) - len(pieces)
    with tqdm(total=len(trials), initial=done, unit="trial", smoothing=0.02, disable=None) as bar:
        Scheduler(threads_gain=False).run(pieces, deliver, lambda count: bar.update(round(count)))
    return {trial: result for trial, result in zip(trials, results, strict=True) if result is not None}


def _measure_here(trial: Experiment, mary: xr.Dataset | None) -> Measures:
    # The trials already fill the workers, and one that waited for tasks of its own could block them all.
    with _one_trial, one_blas_thread(), dask.config.set({"scheduler": "synchronous", "hydroqr.progress": False}):
        return measure(trial, mary)


def _file_name(trial: Experiment, inputs: str) -> str:
    digest = hashlib.sha256(json.dumps([trial, VARIANTS[trial.variant], inputs]).encode()).hexdigest()
    return f"{trial.cell.table}_{trial.variant}_{digest[:16]}.json"


def _saved(path: Path) -> Measures | None:
    try:
        return dict(json.loads(path.read_text()))
    except (FileNotFoundError, TypeError, ValueError):
        return None
