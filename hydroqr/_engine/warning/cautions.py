"""The kinds of remark that no product may hide, with the words in which it says them."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, OK, STATUS, Flag, Remark
from hydroqr._engine.forecasts.quantile_forecast import GAUGE
from hydroqr._engine.models.upgrading import with_flags

WHAT_IF = "What-if: "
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


def with_remark(result: xr.Dataset, remark: Remark, gauges: Collection[str] | None = None) -> xr.Dataset:
    """The remark heads the status of these gauges, or of all. A what-if also heads the title, which plots show."""
    result = with_flags(result)
    chosen = True if gauges is None else result[GAUGE].astype(str).isin(list(gauges))
    old = result[STATUS].compute()
    texts = [remark.text if text == OK else f"{remark.text}; {text}" for text in old.values.ravel().tolist()]
    new = xr.where(chosen, old.copy(data=np.reshape(texts, old.shape)), old).transpose(*old.dims)
    flags = result[FLAGS].where(np.logical_not(chosen), result[FLAGS] | np.int32(remark.flag))
    result = result.assign({STATUS: old.copy(data=new.values), FLAGS: result[FLAGS].copy(data=flags.data)})
    if remark.flag & Flag.WHAT_IF and not is_what_if(result):
        return result.assign_attrs(title=WHAT_IF + result.attrs.get("title", "forecast"))
    return result


def is_what_if(result: xr.Dataset | xr.DataArray) -> bool:
    """By its title, which chances and peaks inherit as they do not a status."""
    return str(result.attrs.get("title", "")).startswith(WHAT_IF)
