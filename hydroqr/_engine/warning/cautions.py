"""The kinds of remark that no product may hide, with the words in which it says them."""

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, STATUS, Flag
from hydroqr._engine.models.upgrading import with_flags

CAUTIONS = {
    Flag.WHAT_IF: "what-if",
    Flag.FAILED: "no forecast",
    Flag.BEYOND_THE_RECORD: "beyond the record",
    Flag.STALE: "stale",
    Flag.DOUBTED: "reading doubted",
    Flag.MISSING_INPUT: "input missing",
    Flag.DOUBTED_INPUT: "input doubted",
    Flag.RATING_EXTRAPOLATED: "rating extrapolated",
    Flag.CUT | Flag.PARTIAL: "hours missing",
    Flag.UNGAUGED: "ungauged",
}
"""The gravest first."""


def cautions(flags: Flag) -> list[str]:
    return [words for kinds, words in CAUTIONS.items() if flags & kinds]


def flags_in(result: xr.Dataset | xr.DataArray) -> Flag:
    """The kinds of remark at any of a result's gauges."""
    if isinstance(result, xr.DataArray) or STATUS not in result:
        return Flag(0)
    return Flag(int(np.bitwise_or.reduce(with_flags(result)[FLAGS].values, axis=None)))
