"""Bring what an earlier release saved up to today's format. Its spec is left to `Spec.from_json`."""

import json
import re

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, OK, STATUS, Flag, flag_attrs
from hydroqr._engine.models.model import CHECKSUM, checksum, checksum_of_saved
from hydroqr._methods.river.recipe import layout_of
from hydroqr._methods.spec import Spec


def upgraded_model(model: xr.Dataset) -> xr.Dataset:
    """Format 2 opens as one recipe, whose features take the names of their places."""
    model, text = with_flags(model), model.attrs["hydroqr_spec"]
    saved = json.loads(text)
    if saved.get("version", 1) != 2 or not saved["history"]:
        return model
    spec = Spec.from_json(text)
    model = model.assign_attrs(hydroqr_spec=spec.to_json())
    if CHECKSUM in model:
        roles = [(source["role"], source["archive"], source["delay"]) for source in saved["terms"]]
        then, now = (
            checksum(spec, 2, spec.options.horizon, spec.options.screen, roles),
            checksum_of_saved(spec.to_json()),
        )
        model[CHECKSUM] = model[CHECKSUM].where(model[CHECKSUM] != then, now)
    if "feature" in model.dims:
        names = dict(enumerate(layout_of(spec).features))
        model["feature"] = [names.get(place, str(place)) for place in model["feature"].values.tolist()]
    return model


def with_flags(result: xr.Dataset) -> xr.Dataset:
    """A model or a forecast with its ``status_flags``. Formats 1 and 2 saved the text of a status alone."""
    if STATUS not in result or (FLAGS in result and result[FLAGS].dtype.kind == "i"):
        return result
    read = np.vectorize(_flags_of_old_status, otypes=[np.int32])
    flags = xr.apply_ufunc(read, result[STATUS], dask="parallelized", output_dtypes=[np.int32])
    # Joining a newer result to an older one leaves holes in its flags.
    flags = result[FLAGS].fillna(flags).astype(np.int32) if FLAGS in result else flags
    return result.assign({FLAGS: (flags.dims, flags.data, flag_attrs())})


def _flags_of_old_status(text: object) -> int:
    found = sum(flag for flag in Flag if re.search(f"(^|; |refits?: ){flag.words}(:| after)", str(text)))
    return found or (0 if text == OK else Flag.FAILED)
