"""Time zones: reading their names, and taking stamps to one clock that has no daylight saving."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, HOUR, stamp_text
from hydroqr._core.types import Ints

NOT_STATED = "not stated"

# Hours east of UTC, and for a summer time the standard time that goes with it.
_STANDARD = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "TU": 0, "WET": 0, "CET": 1, "MEZ": 1, "MET": 1, "EET": 2, "MSK": 3},
    **{"NST": -3.5, "AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10, "SST": -11},
    **{"AWST": 8, "ACST": 9.5, "AEST": 10, "NZST": 12, "JST": 9, "KST": 9, "SAST": 2, "BRT": -3, "GST": 10, "CHST": 10},
}
_SUMMER = {
    **{"BST": "GMT", "WEST": "WET", "CEST": "CET", "MESZ": "MEZ", "EEST": "EET", "NDT": "NST", "ADT": "AST"},
    **{"EDT": "EST", "CDT": "CST", "MDT": "MST", "PDT": "PST", "AKDT": "AKST", "HDT": "HST"},
    **{"ACDT": "ACST", "AEDT": "AEST", "NZDT": "NZST"},
}
# These mean other zones outside North America, so a header alone does not settle them.
_SHARED_NAMES = {"AST", "CST", "GST", "SST", "BST", "Z", "MET"}
_OFFSET = re.compile(r"(?:UTC|GMT|UT)?\s*([+-])\s*(\d{1,2})(?::?(\d\d)(?::00)?|(\.\d+))?\s*h?", re.IGNORECASE)
_ZONE_IN_TEXT = re.compile(
    r"(?i:UTC|GMT)\s*[+-]\s*\d[\d:.]*|[A-Z][a-z]+(?:/[A-Z][\w+-]+)+|(?<![A-Za-z])(?:[A-Z]{2,4}|utc|gmt)(?![A-Za-z])"
)


def offsets_of(text: str) -> tuple[int, int] | None:
    """Seconds east of UTC of a zone such as ``PDT`` or ``+09:30``, and of its standard time; None if it is neither."""
    name = text.strip().upper().replace("−", "-")
    if name in _STANDARD or name in _SUMMER:
        standard = round(_STANDARD[_SUMMER.get(name, name)] * HOUR)
        return standard + HOUR * (name in _SUMMER), standard
    match = _OFFSET.fullmatch(name)
    if match is None or int(match[2]) > 14:
        return None
    offset = round((int(match[2]) + int(match[3] or 0) / 60 + float(match[4] or 0)) * HOUR)
    return (offset, offset) if match[1] == "+" else (-offset, -offset)


def find_zone(text: str) -> tzinfo | None:
    """The zone that `text` names, as an offset, an abbreviation or an IANA name."""
    if offsets := offsets_of(text):
        return timezone(timedelta(seconds=offsets[0]))
    try:
        return ZoneInfo(text.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_mentioned(text: str) -> tzinfo | None:
    """The zone that a header such as ``time (MST)`` mentions, if it mentions exactly one."""
    zones = {find_zone(word) for word in _ZONE_IN_TEXT.findall(text) if word not in _SHARED_NAMES} - {None}
    return zones.pop() if len(zones) == 1 else None


def fixed_offset(zone: tzinfo | None) -> int | None:
    """Seconds east of UTC, unless the zone is a region's, whose offset can change."""
    fixed = None if zone is None else zone.utcoffset(None)
    return None if fixed is None else round(fixed.total_seconds())


def standard_offset(zone: tzinfo, seconds: int) -> int:
    """The zone's offset without daylight saving, in the year of the given time."""
    year = min(max(int(np.datetime64(int(seconds), "s").astype("M8[Y]").astype(int)) + 1970, 1970), 2200)
    offsets = (datetime(year, month, 15, tzinfo=UTC).astimezone(zone).utcoffset() for month in (1, 7))
    return round(min(offset.total_seconds() for offset in offsets if offset is not None))


def clock_name(offset: int | None) -> str:
    """A clock as the curves' ``clock`` attribute states it."""
    return NOT_STATED if offset is None else str(timezone(timedelta(seconds=offset)))


def without_summer_time(daily: Ints) -> Ints:
    """Daily stamps that come an hour early for part of the year, all at the later time of day."""
    phases = np.unique(daily % DAY)
    if phases.size != 2 or phases[1] - phases[0] not in (HOUR, DAY - HOUR):
        return daily
    return daily + HOUR * np.isin((daily + HOUR) % DAY, phases)


def recurring_to_utc(wall: Ints, zone: tzinfo, source: str) -> Ints:
    """Take to UTC stamps that recur, as times of issue do, so that a repeat is no sign of the clocks going back."""
    distinct, rows = np.unique(wall, return_inverse=True)
    return wall_to_utc(distinct, zone, source)[rows]


def wall_to_utc(wall: Ints, zone: tzinfo, source: str) -> Ints:
    """Take one gauge's wall-clock stamps, in the order they were written, to UTC."""
    if (offset := fixed_offset(zone)) is not None:
        return wall - offset
    direction = -1 if wall[0] > wall[-1] else 1
    wall = wall[::direction]
    early, late = _both_passes(wall, zone, source)
    # In the hour that comes twice, a stamp belongs to the second pass if it fails to move the clock forward.
    twice = np.flatnonzero(early != late)
    for night in np.unique(wall[twice] // DAY):
        rows = twice[wall[twice] // DAY == night]
        second = rows[1:][wall[rows[1:]] <= np.maximum.accumulate(wall[rows])[:-1]]
        early[second] = late[second]
    return early[::direction]


def forecasts_to_utc(wall: Ints, issued: Ints, members: np.ndarray, zone: tzinfo, source: str) -> Ints:
    """Take valid times to UTC. Each member of each issue passes through the hour that comes twice by itself."""
    if (offset := fixed_offset(zone)) is not None:
        return wall - offset
    early, late = _both_passes(wall, zone, source)
    concerned = np.flatnonzero(np.isin(issued, issued[early != late]))
    for rows in pd.Series(concerned).groupby([issued[concerned], members[concerned]], sort=False).indices.values():
        early[concerned[rows]] = wall_to_utc(wall[concerned[rows]], zone, source)
    return early


def _both_passes(wall: Ints, zone: tzinfo, source: str) -> Ints:
    """The earlier and the later time in UTC that each stamp can mean."""
    index = pd.DatetimeIndex(wall.astype("M8[s]"))
    both = [
        index.tz_localize(zone, ambiguous=np.full(wall.size, summer), nonexistent="NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    ]
    if np.isnat(both[0]).any():
        raise ValueError(
            f"{source}: {stamp_text(wall[np.isnat(both[0])][0])} does not exist in {zone}, where the clocks went "
            "forward then, so these stamps do not follow daylight saving. Give their fixed offset, as in "
            "timezone='UTC+1'."
        )
    return np.sort(np.array(both).astype("M8[s]").astype(np.int64), axis=0)
