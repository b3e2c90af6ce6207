"""Each gauge's saved models: find one that is up to date, or fit one."""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

import dask
import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.inputs.gauge_inputs import GaugeInputs
from hydroqr._basin.series.time_axis import DAY
from hydroqr._basin.store import write_files
from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._service import result_files
from hydroqr._service.records import as_bad_input, read_model

GROWTH = 0.25
"""A young record is fitted again once it has grown by this share, however recent its model."""
_STAMP = "%Y-%m-%dT%H%M"


@dataclass(frozen=True)
class SavedModel:
    path: Path
    model: xr.Dataset

    @property
    def days(self) -> int:
        return int(self.model["days_used"].min())


class Models:
    """A file's name holds the end of its training, and a digest of all that the fit depended on.

    So a replay never takes a model that had seen its future, and a run that was stopped finds the gauges it had done.
    """

    def __init__(self, plan: BasinPlan, say: Callable[[str], None]) -> None:
        self._folder = plan.output / "models"
        self._refit_every = pd.Timedelta(plan.entry.refit_every)
        self._revisable = pd.Timedelta(max(source.look_back for source in plan.entry.sources.values())) + 2 * DAY
        self._say = say
        self._last_used: dict[str, SavedModel] = {}

    def of(self, gauges: Sequence[GaugeInputs]) -> dict[str, SavedModel | str]:
        """Each gauge's model, or why it has none. Those that are wanting are fitted side by side, on dask."""
        found: dict[str, SavedModel | str] = {}
        wanting = []
        for inputs in gauges:
            try:
                with as_bad_input():
                    if saved := self._up_to_date(inputs):
                        found[inputs.gauge] = self._last_used[inputs.gauge] = saved
                    else:
                        wanting.append((inputs, _lazy_fit(inputs)))
            except ValueError as error:
                found[inputs.gauge] = str(error)
        if wanting:
            self._say(f"Fitting {', '.join(inputs.gauge for inputs, _ in wanting)}.")
        for (inputs, _), model in zip(wanting, dask.compute(*(lazy for _, lazy in wanting)), strict=True):
            found[inputs.gauge] = self._saved(inputs, model) if _is_fitted(model) else str(model[STATUS].values.flat[0])
        return found

    def _up_to_date(self, inputs: GaugeInputs) -> SavedModel | None:
        for path in sorted(self._folder_of(inputs).glob("*.nc"), reverse=True):
            # A file that is damaged, or is not one of these, is passed over.
            with suppress(ValueError):
                until = pd.to_datetime(path.name.partition("_")[0], format=_STAMP)
                if until <= inputs.origin < until + self._refit_every and path == self._path(inputs, until):
                    last = self._last_used.get(inputs.gauge)
                    saved = last if last and last.path == path else SavedModel(path, read_model(path))
                    if inputs.origin - until <= GROWTH * saved.days * DAY or not saved.days:
                        return saved
        return None

    def _saved(self, inputs: GaugeInputs, model: xr.Dataset) -> SavedModel:
        path = self._path(inputs, inputs.origin)
        write_files({path: partial(result_files.write, model)})
        return SavedModel(path, model)

    def _folder_of(self, inputs: GaugeInputs) -> Path:
        return self._folder / quote(inputs.gauge, safe="").replace(".", "%2E")

    def _path(self, inputs: GaugeInputs, until: pd.Timestamp) -> Path:
        """The newest readings are left out of the digest, or each revision of one would call for a new fit."""
        options = {
            name: value.read_bytes() if isinstance(value, Path) else value for name, value in inputs.options.items()
        }
        areas = {gauge: facts.get("area") for gauge, facts in inputs.facts.items()}
        recipe = (version("hydroqr"), inputs.response, inputs.axis, inputs.terms, options, areas)
        digest = hashlib.sha256(repr(recipe).encode())
        for name, by_gauge in inputs.variables.items():
            for gauge, values in by_gauge.items():
                settled = values.sel({values.dims[0]: slice(until - self._revisable)})
                known = ~np.isnan(settled.values)
                times = settled[values.dims[0]].values[known.any(axis=tuple(range(1, known.ndim)))]
                digest.update(repr((name, gauge, values.attrs.get("units"))).encode())
                digest.update(times.astype("M8[s]").tobytes() + settled.values[known].tobytes())
        return self._folder_of(inputs) / f"{until:{_STAMP}}_{digest.hexdigest()[:12]}.nc"


def _lazy_fit(inputs: GaugeInputs) -> xr.Dataset:
    """The neighbours are in the data only to be read: dask drops their fits, which nothing asks for."""
    with warnings.catch_warnings():
        # A lazy fit counts the calendar's days. The forecast's status tells of those that were used.
        warnings.filterwarnings("ignore", "A record of .* is too short")
        model = inputs.training().chunk(gauge=1).pflqr.fit(inputs.response, inputs.terms, **inputs.options)
    return model.sel(gauge=[inputs.gauge])


def _is_fitted(model: xr.Dataset) -> bool:
    return not (model[FLAGS].values & Flag.FAILED).any()
