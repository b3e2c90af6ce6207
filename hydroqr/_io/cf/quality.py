"""CF's quality flags: an ancillary variable whose ``flag_values`` or ``flag_masks`` have ``flag_meanings``."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import words_of
from hydroqr._io.tables.flags import BAD_WORDS, warn_of_flagged

# QARTOD, the usual scheme in NetCDF, calls a wrong reading "fail".
_BAD = {word for text in (*BAD_WORDS, "fail") for word in words_of(text)}
_NEGATIONS = {"no", "not", "non", "without"}

Flag = tuple[str, int, int]
"""A meaning, and the bits that have it: a value bears the flag if ``value & mask == bits``."""


def without_flagged(
    ds: xr.Dataset, name: Hashable, chunked: Callable[[xr.Variable], xr.Variable], source: str, options: ReadOptions
) -> xr.Variable:
    """A variable, `chunked`, and NaN wherever one of its flags calls the reading wrong."""
    variable = chunked(ds.variables[name])
    for other in str(variable.attrs.get("ancillary_variables", "")).split():
        flags = ds.variables.get(other)
        if flags is None or flags.dtype.kind not in "iuf" or {*flags.dims} != {*variable.dims}:
            continue
        if bad := _bad_flags(flags, options):
            settings = {"bad": bad, "subject": None if options.bad_flags else f"{source}: {name!r}"}
            flags = flags.transpose(*variable.dims)
            flags = flags.chunk(variable.chunksizes) if variable.chunks else flags.compute()
            kept = xr.apply_ufunc(_blank, variable, flags, kwargs=settings, dask="parallelized", output_dtypes=[float])
            variable = variable.copy(data=kept.data)
    return variable


def _bad_flags(flags: xr.Variable, options: ReadOptions) -> list[Flag]:
    masks, values = _numbers(flags.attrs.get("flag_masks")), _numbers(flags.attrs.get("flag_values"))
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    stated = zip(meanings, masks or [-1] * len(values), values or masks, strict=False)
    known = [(meaning, int(mask), int(bits)) for meaning, mask, bits in stated]
    if options.bad_flags is None:
        return [flag for flag in known if _BAD & {*words_of(flag[0])} and not _NEGATIONS & {*words_of(flag[0])}]
    wanted = {text.casefold() for text in options.bad_flags}
    unnamed = [] if masks else [(text, -1, int(text)) for text in wanted if text.removeprefix("-").isdecimal()]
    return [flag for flag in known if wanted & {flag[0].casefold(), str(flag[2])}] + unnamed


def _numbers(attribute: Any) -> list[float]:
    numbers = np.ravel(attribute)
    return numbers.tolist() if numbers.dtype.kind in "iuf" else []


def _blank(values: np.ndarray, flags: np.ndarray, *, bad: list[Flag], subject: str | None) -> np.ndarray:
    judged, codes = ~np.isnan(flags) & ~np.isnan(values), np.nan_to_num(flags).astype(np.int64)
    found = {meaning: rows for meaning, mask, bits in bad if (rows := judged & (codes & mask == bits)).any()}
    wrong = np.any([*found.values()], axis=0)
    if found and subject:
        warn_of_flagged(subject, int(wrong.sum()), listing(found))
    return np.where(wrong, np.nan, values).astype(float, copy=False)
