"""The date and time elements of SHEF, each of which changes some fields of the time in force."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

_ZONES = {
    **{"N": "America/St_Johns", "A": "America/Halifax", "E": "America/New_York", "C": "America/Chicago"},
    **{"M": "America/Denver", "P": "America/Los_Angeles", "Y": "America/Yakutat", "L": "America/Anchorage"},
    **{"H": "Pacific/Honolulu", "B": "America/Adak", "J": "Asia/Shanghai"},
}
_STANDARD_HOURS = {"N": -3.5, "A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "Y": -8, "L": -9, "H": -10, "B": -10, "J": 8}
ZONE = r"Z|J|[NAECMPYLHB][SD]?"
_FIELDS = "YMDHNS"
_LENGTHS = {"S": "seconds", "N": "minutes", "H": "hours", "D": "days"}


class ShefClock(NamedTuple):
    """`fields` run from the year to the second, and `shift` is what a DR element adds to them."""

    fields: tuple[int, ...]
    zone: tzinfo
    standard: int
    shift: timedelta = timedelta(0)

    def after(self, element: str) -> "ShefClock":
        """The clock after an element such as DH0630, DM0318 or DRH-6, given without its D."""
        code, digits = element[0], element[1:]
        if code == "R":
            return self._replace(shift=duration(digits))
        if code == "J":
            day = date(_year(digits[:-3], self.fields[0]), 1, 1) + timedelta(int(digits[-3:]) - 1)
            return self._replace(fields=(day.year, day.month, day.day, *self.fields[3:]), shift=timedelta(0))
        pairs = re.findall("..", digits[2:] if code == "T" else digits)
        if not digits.isdecimal() or len(digits) % 2:
            raise ValueError(f"D{element} is not a time")
        first, numbers = _FIELDS.index("Y" if code == "T" else code), list(map(int, pairs))
        if first == 0:
            numbers[0] = _year(digits[: 4 if code == "T" else 2], self.fields[0])
        # An hour that is given alone is a whole hour.
        rest = (0, 0) if first + len(numbers) > 3 else self.fields[first + len(numbers) :]
        return self._replace(fields=(*self.fields[:first], *numbers, *rest)[:6], shift=timedelta(0))

    def seconds(self, later: timedelta = timedelta(0)) -> int:
        """The time in UTC. Whole days are counted on the wall clock, and anything shorter in real time."""
        year, month, day, hour, minute, second = self.fields
        if hour > 24 or minute > 59 or second > 59:
            raise ValueError(f"{hour:02}:{minute:02}:{second:02} is not a time of day")
        wall = datetime(year, month, day, tzinfo=self.zone) + timedelta(hours=hour, minutes=minute, seconds=second)
        if not self.shift.seconds:
            return round((wall + self.shift + later).timestamp())
        return round((wall + later).timestamp() + self.shift.total_seconds())

    def created_at(self, digits: str) -> "ShefClock":
        """A date of creation. One of 4, 6 or 8 digits has no year, and lies in the one that puts it nearest."""
        default = self._replace(fields=(*self.fields[:3], 12 if self.zone == UTC else 24, 0, 0))
        if len(digits) > 8:
            return default.after(("T" if len(digits) == 12 else "Y") + digits)
        created = default.after(f"M{digits}")
        return created._replace(fields=(_nearest_year(created.fields[1], *self.fields[:2]), *created.fields[1:]))

    def last_at(self, hour: int, seconds: int) -> int:
        """The latest time, up to `seconds`, at which the local clock showed that hour."""
        now = datetime.fromtimestamp(seconds, self.zone)
        return round((now.replace(hour=hour, minute=0, second=0) - timedelta(now.hour < hour)).timestamp())


def starting_clock(digits: str, zone_code: str, today: date) -> ShefClock:
    """The time that a message's date stands for until an hour is given: noon in UTC, or else the end of the day."""
    month, day = int(digits[-4:-2]), int(digits[-2:])
    year = _year(digits[:-4], _nearest_year(month, today.year, today.month))
    if zone_code == "Z":
        return ShefClock((year, month, day, 12, 0, 0), UTC, 0)
    standard = timedelta(hours=_STANDARD_HOURS[zone_code[0]])
    fixed = timezone(standard + timedelta(hours=zone_code[1:] == "D"))
    zone = fixed if zone_code[1:] else ZoneInfo(_ZONES[zone_code])
    return ShefClock((year, month, day, 24, 0, 0), zone, round(standard.total_seconds()))


def duration(text: str) -> timedelta:
    """The length in an element such as H06 or N-15."""
    if text[:1] not in _LENGTHS:
        raise ValueError(f"it counts time in the unit {text[:1]}, but the longest step that works is one day")
    return timedelta(**{_LENGTHS[text[0]]: int(text[1:])})


def _nearest_year(month: int, year_now: int, month_now: int) -> int:
    return year_now + (month_now - month > 6) - (month - month_now > 6)


def _year(digits: str, default: int) -> int:
    if len(digits) != 2:
        return int(digits or default)
    # The standard puts a year of two digits at most ten years ahead.
    latest = date.today().year + 10
    return latest - (latest - int(digits)) % 100
