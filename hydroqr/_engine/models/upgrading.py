"""Bring what an earlier release saved up to today's format. Nothing else looks at a format's version."""

import re

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, OK, STATUS, Flag, flag_attrs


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
