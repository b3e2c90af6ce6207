"""The interval that each reading stands for, where a Dataset states it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydroqr._core.messages import stamp_text
from hydroqr._io.options import Labelling
from hydroqr._io.quantities import is_summed
from hydroqr._io.records import RUNNING, RawRecord
from hydroqr._io.time.cadence import usual_interval
from hydroqr._io.time.seconds import NO_TIME, Times, shifted

# STF's "type": 1 is an instant; 2, 3 and 5 tell of the interval before the stamp; 4 is a total since the issue.
_STF_TYPES: dict[Any, Labelling] = {1: "start", 2: "end", 3: "end", 4: "accumulated", 5: "end"}


def on_cells(record: RawRecord, bounds: tuple[Times, Times] | None) -> RawRecord:
    """A value with bounds belongs to its whole interval, whichever part of it the stamp marks."""
    if bounds is not None and not re.search(r"\btime: *point", str(record.attrs.get("cell_methods"))):
        starts, ends = (side.seconds for side in bounds)
        return replace(record, times=starts, ends=np.where(ends > starts, ends, NO_TIME))
    marks_ends = "type_description" in record.attrs and stf_labelling(record.attrs) == "end"
    if marks_ends and (stamps := np.unique(record.times[record.times != NO_TIME])).size > 1:
        starts = shifted(record.times, -usual_interval(stamps))
        return replace(record, times=starts, attrs={k: v for k, v in record.attrs.items() if not k.startswith("type")})
    return record


def stf_labelling(attrs: Mapping[str, Any]) -> Labelling | None:
    return _STF_TYPES.get(np.asarray(attrs.get("type", 0)).ravel()[0])


def without_overlaps(record: RawRecord) -> RawRecord:
    """A running mean stands for the last part of its interval, so it is never known early. Totals must not overlap."""
    if record.ends is None:
        return record
    cells, which = np.unique(np.stack([record.ends, record.times]), axis=1, return_inverse=True)
    ends, starts = cells
    overlaps = np.append(False, (starts[1:] < ends[:-1]) & (ends[:-1] != NO_TIME))
    if not overlaps.any():
        return record
    # Totals that share their start run on from one another, as since each midnight.
    if is_summed(record.kind, record.attrs) and (np.diff(starts) == 0)[overlaps[1:]].all():
        return replace(record, totals=RUNNING)
    if is_summed(record.kind, record.attrs) or (np.diff(ends)[overlaps[1:]] == 0).any():
        raise ValueError(
            f"{record.source}: the time bounds of {record.name!r} overlap, first at "
            f"{stamp_text(starts[overlaps.argmax()])}, so some of it would count twice. Select intervals that follow "
            "one another with xarray, or take the differences of a running total, and pass that to to_curves."
        )
    return replace(record, times=np.where(overlaps, np.roll(ends, 1), starts)[which.ravel()])
