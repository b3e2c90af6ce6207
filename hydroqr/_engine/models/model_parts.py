"""Find the parts of a model by their names, whichever method made it."""

from collections.abc import Hashable

import xarray as xr

from hydroqr._engine.inputs.variables import UNNAMED_TERM, as_dataset
from hydroqr._methods.spec import Spec


def term_names(model: xr.Dataset) -> list[str]:
    """The terms that have a ``beta_<term>``, in the model's order."""
    names = [str(name) for name in model.data_vars if str(name).startswith("beta_")]
    bounds = {f"{name}_{side}" for name in names for side in ("lower", "upper")}
    return [name.removeprefix("beta_") for name in names if name not in bounds]


def looped_dims(model: xr.Dataset) -> list[Hashable]:
    """The dimensions, such as the gauge, along which fits are independent."""
    if "status" not in model:
        raise ValueError("This model has lost its variable 'status'. Use the whole Dataset that fit returned.")
    return [dim for dim in model["status"].dims if dim not in ("quantile", "lead_day")]


def curves_for(model: xr.Dataset | xr.DataArray, curves: object) -> xr.Dataset:
    """A DataArray with no name is the response, unless the model is of one DataArray on another."""
    response = model.attrs.get("response")
    if isinstance(model, xr.Dataset) and term_names(model) == [UNNAMED_TERM] and isinstance(curves, xr.DataArray):
        return as_dataset(curves.rename(UNNAMED_TERM) if curves.name in (None, response) else curves)
    return as_dataset(curves, response)


def inputs_attrs(spec: Spec) -> dict[str, str]:
    """The terms as a user writes them, and the variables whose observed values stand in for a forecast."""
    attrs = {"inputs": ", ".join(term.text() for term in spec.terms) or "the last reading"}
    observed = {term.variable for term in spec.sources if term.lag}
    if foreseen := [term.variable for term in spec.sources if not term.lag and term.variable in observed]:
        attrs["perfect_foresight"] = f"the {' and '.join(dict.fromkeys(foreseen))} ahead is taken to be known exactly"
    return attrs


def inputs_in_words(spec: Spec) -> str:
    """What the forecasts look at, for a reader who does not know the terms."""
    return (
        ", ".join(dict.fromkeys(words for term in spec.terms for words in term.in_words()))
        or "the gauge's own readings"
    )
