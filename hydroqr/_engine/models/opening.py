"""Check a model's Dataset, and rebuild from it the methods that predict."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.recipes import UnknownIngredientError
from hydroqr._core.types import Ints
from hydroqr._engine.inputs.options import flag, is_auto
from hydroqr._engine.inputs.resolve import Links
from hydroqr._engine.models.model import KEPT_ATTRS, dims_of, fields_of
from hydroqr._engine.models.upgrading import upgraded_model
from hydroqr._methods.base import Axis, Field, Method
from hydroqr._methods.registry import methods_of
from hydroqr._methods.spec import FORMAT_VERSION, Spec


@dataclass(frozen=True)
class OpenModel:
    """A model's Dataset, checked and ready to predict."""

    dataset: xr.Dataset
    spec: Spec
    methods: list[Method]
    """One for each lead day, or one for the whole horizon."""
    variables: dict[str, xr.Variable]
    """(looped dimensions..., lead_day unless the field is whole, the field's own dimensions...)."""
    links: Links
    lead_days: Ints
    has_lead_dim: bool

    @property
    def described(self) -> dict[str, str]:
        """The response's attributes."""
        attrs = self.dataset.attrs
        return {key: attrs[f"response_{key}"] for key in KEPT_ATTRS if f"response_{key}" in attrs}

    @property
    def looped(self) -> tuple[Hashable, ...]:
        return self.variables["status"].dims[:-2]

    def by_method(self) -> dict[str, xr.Variable]:
        """What the methods read, with one ``lead_day`` for each. A whole horizon's surfaces are only for show."""
        if not self.methods[0].whole_horizon:
            return self.variables
        read = {}
        for name, field in fields_of(self.methods[0]).items():
            values = self.variables[name]
            if field.whole:
                own = len(values.dims) - len(field.dims)
                read[name] = values.set_dims((*values.dims[:own], "lead_day", *values.dims[own:]))
            elif not {"hour", "lead_day"} & set(field.dims):
                read[name] = values.isel(lead_day=slice(1))
        return read


def check_version(ds: xr.Dataset | xr.DataArray) -> None:
    version = ds.attrs.get("hydroqr_format_version", FORMAT_VERSION)
    if int(version) > FORMAT_VERSION:
        raise ValueError(
            f"This {ds.attrs.get('hydroqr_kind', 'file')} has format version {version}, newer than the version "
            f"{FORMAT_VERSION} that this hydroqr reads. Upgrade hydroqr."
        )


def open_model(model: xr.Dataset, screen: object = "auto") -> OpenModel:
    """``screen=False`` trusts every reading, whatever the model was fitted with."""
    check_version(model)
    if model.attrs.get("hydroqr_kind") != "model" or "hydroqr_spec" not in model.attrs:
        raise ValueError(
            "This Dataset is not a hydroqr model. Make one with model = ds.pflqr.fit(...), "
            "and then call model.pflqr.predict(ds) or model.pflqr.forecast(ds)."
        )
    try:
        model = upgraded_model(model)
        spec = Spec.from_json(model.attrs["hydroqr_spec"])
        taus = np.atleast_1d(model["quantile"].values)
        lead_days = np.atleast_1d(model["lead_day"].values) if spec.options.horizon > 1 else np.array([1])
    except UnknownIngredientError as error:
        raise ValueError(f"This model is made with {error}, which this hydroqr lacks. Upgrade hydroqr.") from None
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"This model is damaged ({error!r}). Open the original file, or fit again.") from None
    if (np.diff(taus) < 0).any():
        return open_model(model.sortby("quantile"), screen)

    # Selecting quantiles or lead days leaves a model whole.
    spec = replace(spec, options=replace(spec.options, quantiles=tuple(taus.tolist())))
    if not is_auto(screen):
        spec = replace(spec, options=replace(spec.options, screen=flag("screen", screen) and spec.options.screen))
    methods = methods_of(spec, [int(lead_day) for lead_day in lead_days])
    fields = {name: field for name, field in fields_of(methods[0]).items() if "day" not in field.dims}
    model = _in_order(model, methods[0].axes())
    sizes = {name: np.size(axis.values) for name, axis in methods[0].axes().items()}
    sizes |= {"lead_day": len(lead_days), "quantile": len(taus), str(spec.response.dim): spec.response.points}
    own_dims = {name: dims_of(field, spec) for name, field in fields_of(methods[0]).items()}
    own_dims |= {f"gauge_{term.name}": () for term in spec.sources if term.upstream is not None}
    model = _without_repeats(model, own_dims, one_fit=spec.history)
    model = _with_added_fields(model, fields, spec, sizes)
    variables = {name: _whole(model, name, dims_of(field, spec), sizes) for name, field in fields.items()}
    links = {term.name: _link(model, term.name) for term in spec.sources if term.upstream is not None}
    return OpenModel(model, spec, methods, variables, links, lead_days.astype(np.int64), "lead_day" in model.dims)


def _in_order(model: xr.Dataset, axes: Mapping[str, Axis]) -> xr.Dataset:
    """Coefficients and constants are matched by name, however sorting or joining has arranged them."""
    for dim, axis in axes.items():
        wanted, found = pd.Index(np.asarray(axis.values)), model.indexes.get(dim)
        if found is not None and not found.equals(wanted) and found.is_unique and wanted.isin(found).all():
            model = model.sel({dim: wanted.to_numpy()})
    return model


def _with_added_fields(
    model: xr.Dataset, fields: Mapping[str, Field], spec: Spec, sizes: Mapping[str, int]
) -> xr.Dataset:
    """A model that was saved before a variable was added takes the value that leaves its forecasts as they were."""
    for name, field in fields.items():
        if field.before is not None and name in model:
            # Joining it to a newer model leaves a hole.
            model = model.assign({name: model[name].fillna(field.before)})
        elif field.before is not None:
            dims = dims_of(field, spec)
            model = model.assign({name: (dims, np.full([sizes[dim] for dim in dims], field.before, field.dtype))})
    return model


def _without_repeats(model: xr.Dataset, own_dims: Mapping[str, tuple[str, ...]], *, one_fit: bool) -> xr.Dataset:
    """Joining models along their lead days or quantiles repeats what those share. ``one_fit`` insists that they do."""
    shared = {}
    for name, dims in own_dims.items():
        values = model.variables.get(name, xr.Variable((), 0))
        if repeated := [dim for dim in ("lead_day", "quantile") if dim in values.dims and dim not in dims]:
            shared[name] = values.isel(dict.fromkeys(repeated, 0))
            if one_fit and not values.broadcast_equals(shared[name]):
                raise ValueError(
                    f"This model was joined along {repeated[0]!r} from separate fits, whose {name!r} differ. "
                    "Fit all the quantiles and lead days in one call, or join the forecasts instead."
                )
    return model.assign(shared) if shared else model


def _whole(model: xr.Dataset, name: str, dims: tuple[str, ...], sizes: Mapping[str, int]) -> xr.Variable:
    if name not in model.variables:
        raise ValueError(f"This model has lost its variable {name!r}. Use the whole Dataset that fit returned.")
    array = model.variables[name]
    if cut := [dim for dim in dims if array.sizes.get(dim, 1) != sizes[dim]]:
        raise ValueError(
            f"This model was cut along {cut[0]!r}. Select only gauges, quantiles or lead days from a model, "
            "and anything else from its forecast."
        )
    order = (*(dim for dim in array.dims if dim not in dims), *dims)
    # Left as it is, a variable that is still on disk is not read.
    return array if array.dims == order else array.set_dims(order)


def _link(model: xr.Dataset, name: str) -> dict[str, str]:
    above = _whole(model, f"gauge_{name}", (), {})
    gauges = model[above.dims[0] if above.dims else "gauge"]
    pairs = zip(np.atleast_1d(gauges.values), np.atleast_1d(above.values), strict=True)
    return {label_text(gauge): str(upstream) for gauge, upstream in pairs if isinstance(upstream, str) and upstream}
