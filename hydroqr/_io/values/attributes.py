"""The attributes that sources hand on to the result."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

# Attributes that describe the source's own layout or range, and would be false of the curves.
_STALE_ATTRS = re.compile(
    r"_.*|(valid|actual)_(range|min|max)|coordinates|grid_mapping|ancillary_variables|missing_value|FillValue|"
    r"Conventions|featureType|cdm_data_type|time_coverage_.*|time_?zone"
)


def common_attrs(all_attrs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The attributes on which no two sources disagree."""
    return {
        name: value
        for name, value in all_attrs[0].items()
        if not _STALE_ATTRS.fullmatch(str(name)) and all(np.array_equal(a.get(name, value), value) for a in all_attrs)
    }
