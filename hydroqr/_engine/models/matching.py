"""Match a model's gauges with a Dataset's, by name."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing
from hydroqr._core.remarks import FLAGS, OK, STATUS, Flag, Remark
from hydroqr._core.types import FitError, Ints
from hydroqr._engine.execution.plans import Case
from hydroqr._engine.inputs.network import Network, gather
from hydroqr._engine.inputs.variables import names_gauges
from hydroqr._engine.models.clocks import on_the_same_clock
from hydroqr._engine.models.model import CHECKSUM, checksum_of_saved
from hydroqr._engine.models.opening import OpenModel
from hydroqr._methods.base import Fitted

PREFIX = "model:"
KNOWN = "in model"
ALIKE = "fitted as described"
SAME_CLOCK = "on the clock of the data"


def match(model: OpenModel, ds: xr.Dataset, *, ordered: bool = False, live: bool = False) -> Network:
    """The cases of ``ds``, each with its own gauge's model. A ``live`` forecast goes on without inputs, if it can."""
    method = model.methods[0]
    ordered = ordered or method.memory > 0
    variables = {PREFIX + name: values for name, values in model.by_method().items()}
    variables[ALIKE] = _alike(model)
    variables[SAME_CLOCK] = on_the_same_clock(model.dataset, model.looped, ds, model.spec.day_dim)
    known = xr.Variable((), True)
    for dim in model.looped:
        if dim in ds.variables and dim in model.dataset.indexes:
            positions = _positions(dim, model.dataset[dim], ds[dim])
            taken = positions.clip(0) if positions.ndim else int(positions)
            variables = {name: values.isel({dim: taken}, missing_dims="ignore") for name, values in variables.items()}
            known = known & xr.Variable(ds[dim].dims, positions >= 0)
        elif dim in ds.dims and ds.sizes[dim] != model.dataset.sizes[dim]:
            raise ValueError(
                f"The model has {model.dataset.sizes[dim]} along {dim!r} and the data {ds.sizes[dim]}, with no "
                "labels to pair them by. Give both a coordinate."
            )
    network = gather(
        ds,
        model.spec,
        model.links,
        ordered=ordered,
        needs_response=method.reads_response,
        needs_terms=not (live and method.fills_in),
        select=_selected_gauges(model, ds),
        also_over=_looped_frame(model, ds),
    )
    return network.joined(variables | {KNOWN: known})


def fits_of(case: Case) -> list[Fitted]:
    """One case's fit for each of the model's methods."""
    if not case[KNOWN]:
        raise FitError("the model has no such gauge. Fit it, or select the model's gauges from the data")
    arrays = {key.removeprefix(PREFIX): value for key, value in case.items() if key.startswith(PREFIX)}
    # An outer join pads with NaN, which a file holds as empty text.
    if any(str(status) in ("nan", "") for status in arrays["status"].flat):
        raise FitError("the model lacks some of its quantiles or lead days. Join models with xr.concat(join='inner')")
    if not case[ALIKE]:
        raise FitError(
            "its model was joined to one with other units, terms, hours or method. Use the two models apart, "
            "or fit both alike"
        )
    if not case[SAME_CLOCK]:
        raise FitError("its model was fitted on another clock than the data's. Open its data on that clock, apart")
    if not np.all(arrays["days_used"]) and not np.all(arrays[FLAGS].astype(int) & Flag.UNGAUGED):
        raise FitError(f"it was not fitted: {arrays['status'].flat[0]}")
    return [{name: values[lead] for name, values in arrays.items()} for lead in range(len(arrays["status"]))]


def remarks_of_fit(fits: Sequence[Fitted]) -> list[Remark]:
    """The first thing that the model has to confess about this gauge, which its forecasts repeat."""
    statuses = (pair for fitted in fits for pair in zip(fitted[FLAGS], fitted[STATUS], strict=True))
    return [Remark(Flag(int(flags)), str(text)) for flags, text in statuses if text != OK][:1]


def _alike(model: OpenModel) -> xr.Variable:
    """Whether the model's attributes describe each gauge's fit, as far as it can be told."""
    if CHECKSUM not in model.dataset:
        return xr.Variable((), True)
    found = model.dataset[CHECKSUM].variable
    # The spec as it was fitted: the opened one has screening turned off on request.
    alike = found.isnull() | (found == checksum_of_saved(model.dataset.attrs["hydroqr_spec"]))
    return alike.all([dim for dim in alike.dims if dim not in model.looped])


def _positions(dim: Hashable, available: xr.DataArray, wanted: xr.DataArray) -> Ints:
    """Where each wanted label stands among those available; -1 where it does not."""
    index = pd.Index([label_text(label) for label in np.atleast_1d(available.values)])
    labels = [label_text(label) for label in np.atleast_1d(wanted.values)]
    if index.has_duplicates:
        raise ValueError(f"The label {index[index.duplicated()][0]!r} repeats along {dim!r}. Make the labels unique.")
    positions = index.get_indexer(pd.Index(labels))
    if (positions < 0).all():
        raise ValueError(
            f"The model and the data share no {dim}: one has {listing(index)} and the other "
            f"{listing(labels)}. To use a gauge's model elsewhere, take it with model.sel({dim}=..., drop=True)."
        )
    return positions.reshape(wanted.shape)


def _selected_gauges(model: OpenModel, ds: xr.Dataset) -> dict[Hashable, int]:
    """A model of one named gauge predicts that gauge alone."""
    selected: dict[Hashable, int] = {}
    for dim, label in model.dataset.coords.items():
        if label.ndim == 0 and dim in ds.variables and (dim in ds.dims or names_gauges(label)) and dim != "quantile":
            position = int(_positions(dim, ds[dim], label))
            selected |= {dim: position} if dim in ds.dims else {}
    return selected


def _looped_frame(model: OpenModel, ds: xr.Dataset) -> xr.DataArray:
    """Spans the model's looped dimensions, which the variables that it reads may all lack."""
    owners = {dim: ds if dim in ds.dims else model.dataset for dim in model.looped if dim in ds.dims or dim not in ds}
    return xr.DataArray(0).expand_dims(
        {dim: owner[dim].values if dim in owner.coords else owner.sizes[dim] for dim, owner in owners.items()}
    )
