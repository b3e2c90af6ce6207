"""What a parameter of the US Geological Survey measures, whichever of its formats it comes in."""

import html
import re
from typing import Any

from hydroqr._io.formats.series import SUB_DAILY_TOTALS_AT_END
from hydroqr._io.records import RUNNING
from hydroqr._io.tables.agency_codes import usgs_parameter
from hydroqr._io.tables.headers import stated_unit
from hydroqr._units.spelling import field_unit

NO_DATA = (-999999.0,)
_STATISTICS = {"00001": "maximum", "00002": "minimum", "00008": "median"}


def described(code: str, description: str = "", unit: str = "", statistic: str = "") -> dict[str, Any]:
    """The quantity, unit and labelling of a series, from its code or else a text such as "Gage height, feet"."""
    description = re.sub(r"\s*\((Mean|Maximum|Minimum|Median|Sum|Instantaneous)\)$", "", html.unescape(description))
    quantity, *details = (part.strip() for part in description.split(","))
    details = [stated_unit(part) for part in details if not part.startswith("[")]
    own_unit = next(filter(field_unit, details), details[-1] if details else "")
    quantity, own_unit = usgs_parameter(code) or (quantity or f"parameter {code}", own_unit)
    statistic = _STATISTICS.get(statistic) or next((s for s in _STATISTICS.values() if s == statistic.lower()), "")
    return {
        "quantity": f"{quantity} {statistic}".strip(),
        "unit": unit or own_unit,
        "stamps_at": SUB_DAILY_TOTALS_AT_END,
        "totals": RUNNING if re.search(r"(?i)^precipitation.*cumulative", description or quantity) else None,
    }
