"""Open the records and the model of a run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._engine.execution.graph import LAZY
from hydroqr._engine.inputs.kinds import response_of
from hydroqr._engine.models.opening import open_model
from hydroqr._engine.warning.briefing import names_of
from hydroqr._io import files
from hydroqr._io.catalog import entries as catalog
from hydroqr._io.curves.assembly import UNNAMED_KEY
from hydroqr._io.opening import open_gauges

LOAD_BELOW_BYTES = 128 * 2**20
"""Anything larger is read a few gauges at a time."""


@dataclass(frozen=True)
class Records:
    """Files, or an entry of a catalog."""

    names: Sequence[str]
    catalog_path: Path | None
    options: dict[str, Any]

    @cached_property
    def _is_entry(self) -> bool:
        name = self.names[0]
        shipped = len(self.names) == 1 and not Path(name).exists() and name in catalog.read_entries()
        return shipped or self.catalog_path is not None

    def paths(self) -> list[Path]:
        """Every file that opening reads."""
        with as_bad_input():
            if not self._is_entry:
                return files.expand(self.names)
            listed_in = self.catalog_path or catalog.shipped_catalog()
            args = catalog.read_entries(listed_in).get(self.names[0], {}).get("args") or {}
            if not (where := args.get("urlpath")):
                return [listed_in]
            locations = [where] if isinstance(where, str) else where.values() if isinstance(where, Mapping) else where
            local = catalog.local_paths(list(locations), args.get("sha256"), listed_in.resolve().parent)
            return [listed_in, *files.expand(local)]

    def open(self, **defaults: Any) -> xr.Dataset:
        options: dict[str, Any] = {"chunks": {}} | defaults | self.options
        with as_bad_input():
            if self._is_entry:
                return loaded_if_small(catalog.open_entry(self.names[0], self.catalog_path, **options))
            return loaded_if_small(open_gauges(self.names, **options))

    def open_for(self, model: xr.Dataset, variable: str | None = None) -> xr.Dataset:
        """The records as the model needs them. ``variable`` names the readings, if the model calls them otherwise."""
        ds = self._on_the_clock_of(model)
        _refuse_another_gauge(model, ds)
        response = model.attrs["response"]
        if variable:
            return ds.assign({response: ds[response_of(ds, variable)]})
        if response not in ds:
            raise ValueError(f"The model forecasts {response!r}, which the data lacks. Name its match with variable=.")
        return ds

    def finer_than(self, ds: xr.Dataset, response: str, variable: str | None = None) -> xr.Dataset | None:
        """The readings behind ``ds`` on their own step, where its steps are longer than both that and an hour."""
        if ds[response].sizes.get("hour", 24) >= 24:
            return None
        own = {name: value for name, value in self.options.items() if name not in ("step", "day_start")}
        clock = {"clock": ds.attrs["clock"]} if str(ds.attrs.get("clock")).startswith("UTC") else {}
        # Files of several steps may only open on the longest.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            finer = replace(self, options=own).open(**clock)
            readings = finer[response_of(finer, variable or response)]
            if readings.sizes["hour"] > ds[response].sizes["hour"]:
                return readings.to_dataset(name=response).assign_attrs(finer.attrs)
        return None

    def _on_the_clock_of(self, model: xr.Dataset) -> xr.Dataset:
        hours = model[model.attrs["hour_dim"]].values.astype(float)
        step = 24 / len(hours)
        grid = {"step": step, "day_start": hours[0]} if np.allclose(np.diff(hours), step) else {}
        ds = self.open(**grid)
        clocks = [str(source.attrs.get("clock")) for source in (model, ds)]
        if clocks[0] != clocks[1] and all(clock.startswith("UTC") for clock in clocks):
            return self.open(**grid, clock=clocks[0])
        return ds


def _refuse_another_gauge(model: xr.Dataset, ds: xr.Dataset) -> None:
    if "gauge" not in model.coords or not model["gauge"].size == ds["gauge"].size == 1:
        return
    (fitted,), (given,) = names_of(model), names_of(ds)
    if fitted != given:
        remedy = (
            f"The file states no id. If it is of the model's gauge, pass gauge={fitted!r}."
            if given in ds.encoding.get(UNNAMED_KEY, ())
            else f"Give the readings of {fitted!r}, or fit a model to {given!r}."
        )
        raise ValueError(f"The model is of the gauge {fitted!r} and the data of {given!r}. {remedy}")


def read_model(path: Path) -> xr.Dataset:
    advice = "Make one with: hydroqr fit FILE -o model.nc"
    if not path.is_file():
        raise ValueError(f"There is no model at {path}. {advice}")
    try:
        model = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=False)
        with model:
            if model.attrs.get("hydroqr_kind") != "model":
                raise ValueError("it holds something else")
            if is_loaded := model.nbytes < LOAD_BELOW_BYTES or "gauge" not in model.dims:
                model = model.load()
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a hydroqr model ({error}). {advice}") from None
    open_model(model)
    if is_loaded:
        return model
    return model.chunk(gauge=LAZY.most_cases).assign_coords(
        {name: coord.compute() for name, coord in model.coords.items()}
    )


@contextmanager
def as_bad_input() -> Iterator[None]:
    """A file that cannot be read is the input's fault, and so is an option of the wrong type."""
    try:
        yield
    except (OSError, TypeError) as error:
        raise ValueError(str(error)) from None
    except RuntimeError as error:
        raise ValueError(f"The input is damaged ({error}). Export or download it again.") from None


def loaded_if_small(ds: xr.Dataset) -> xr.Dataset:
    return ds.load(scheduler="synchronous") if ds.nbytes < LOAD_BELOW_BYTES else ds
