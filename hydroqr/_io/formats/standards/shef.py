"""The Standard Hydrometeorological Exchange Format of the US National Weather Service: .A, .B and .E messages."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta
from functools import reduce
from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import MINUTE, listing, quote, warn
from hydroqr._io.formats.points import listed_points
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.formats.standards.shef_times import ZONE, ShefClock, duration, starting_clock
from hydroqr._io.records import END, INTERVAL, RUNNING
from hydroqr._io.time.seconds import Times
from hydroqr._io.time.stamps import standard_clock

_OPENING = re.compile(rf"(?m)^\.([ABE])(R?) +(\w{{3,8}}) +(\d{{4}}(?:\d\d){{0,2}})(?: +({ZONE})(?= |/|$))?(?= |/|$)")
_VALUE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))([A-Z]?)")
_QUANTITIES = {
    "HG": "stage",
    "QR": "discharge",
    "PP": "rain",
    "PC": "rain",
    "TA": "air temperature",
    "TW": "water temperature",
}
# Elements, and their units in English and in SI messages.
_UNITS = {
    "H[BCFGHJKLMOPRSTUW]": ("ft", "m"),
    "Q[ADGILMPRSTU]": ("kcfs", "m3/s"),
    "P[CP]": ("in", "mm"),
    "T[ADW]": ("degF", "degC"),
}
_SEND_CODES = {
    **{"HN": "HGIRZN", "HX": "HGIRZX", "QN": "QRIRZN", "QX": "QRIRZX", "TN": "TAIRZN", "TX": "TAIRZX"},
    "PF": "PPTCF",
}
# These stand for the last 7 a.m.
_AT_SEVEN = {"HY": "HG", "QY": "QR", "PY": "PP"}
_MINUTES = dict(zip("UEGCJHBTFQAKLD", (1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 480, 720, 1080, 1440), strict=True))
# V is the duration in force, and P, S and R run from the last 7 a.m., the season's start and the record's.
_SHORTEST_FIRST = "UEGCJHBTFQAKLVPDSR"
_LONGER_THAN_A_DAY = "WNMY"
# Each value of these packs a depth or a distance with a reading, and they repeat for each depth.
_PAIRED = ("HQ", "MD", "MN", "MS", "MV", "NO", "ST", "TB", "TE", "TV")
_MINIMA = "FGHIJKLMNP"
_TYPES = {"F": "forecast", "C": "forecast", "M": "simulated", "H": "historical"}
_BAD_FLAGS = ("R", "B")


@dataclass(frozen=True)
class _InForce:
    """What the elements read so far say of the next value."""

    clock: ShefClock
    is_si: bool = False
    flag: str = ""
    created: ShefClock | None = None
    interval: timedelta | None = None
    duration: timedelta | None = None

    def after(self, element: str) -> "_InForce":
        code, rest = element[1:2], element[2:]
        if code == "C":
            return replace(self, created=self.clock.created_at(rest))
        if code in ("U", "Q"):
            return replace(self, is_si=rest == "S") if code == "U" else replace(self, flag=rest.strip("Z"))
        if code == "I":
            return replace(self, interval=duration(rest))
        if code == "V":
            return replace(self, duration=None if rest[:1] in "ZMY" else duration(rest))
        return replace(self, clock=self.clock.after(element[1:]))


class _Reading(NamedTuple):
    gauge: str
    code: str
    state: _InForce
    seconds: int
    text: str

    @property
    def length(self) -> int | None:
        """The seconds before its time that the value covers, if its code tells."""
        letter, clock = self.code[2], self.state.clock
        if letter == "V":
            return None if self.state.duration is None else round(self.state.duration.total_seconds())
        # A message in UTC does not tell when it is 7 a.m. at the station.
        if letter == "P" and clock.zone != UTC:
            return self.seconds - clock.last_at(7, self.seconds - 1)
        return MINUTE * _MINUTES[letter] if letter in _MINUTES else None

    @property
    def is_usable(self) -> bool:
        is_too_long = self.code[2] in _LONGER_THAN_A_DAY or (self.code[2] == "V" and not self.length)
        return self.code[:2] not in _PAIRED and not is_too_long


def _read(text: str, source: SourceFile) -> Iterator[Series]:
    found: dict[tuple[str, str, bool, int | None], dict[int, list[_Reading]]] = defaultdict(dict)
    faults, unusable = [], set()
    for first_line, head, body in _messages(text):
        try:
            is_revised, readings = _decoded(first_line, head, body, source)
        except (ValueError, OverflowError) as error:
            faults.append(f"{quote(first_line)}: {str(error)[:100]}")
            continue
        unusable |= {reading.code for reading in readings if not reading.is_usable}
        for reading in (reading for reading in readings if reading.is_usable):
            created = reading.state.created if reading.code[3] in "FC" else None
            own = found[reading.gauge, reading.code, reading.state.is_si, created.seconds() if created else None]
            own[reading.seconds] = [reading] if is_revised else [*own.get(reading.seconds, ()), reading]
    if faults and not found:
        raise ValueError(faults[0])
    if faults:
        warn(f"{source.name}: {len(faults)} messages cannot be decoded, and are left out. The first is {faults[0]}.")
    if unusable:
        warn(
            f"{source.name}: {listing(sorted(unusable))} hold pairs, or have no duration of a day or less, and "
            "are left out."
        )

    # Rain over a longer duration only repeats what the shorter one of its kind tells.
    rain = {key: (key[0], _TYPES.get(key[1][3]), key[1][5:], key[3]) for key in found if key[1][:2] == "PP"}
    by_length = sorted(rain, key=lambda key: _SHORTEST_FIRST.find(key[1][2]) % 99, reverse=True)
    shortest = {rain[key]: key[1][2] for key in by_length}
    longer = {key for key in rain if key[1][2] != shortest[rain[key]]}
    if longer:
        warn(f"{source.name}: the totals {listing({key[1] for key in longer})} repeat shorter ones, and are left out.")
    for key, by_time in found.items():
        if key not in longer:
            yield _series([reading for alike in by_time.values() for reading in alike], key[1], key[3], source)


def _messages(text: str) -> list[tuple[str, str, list[str]]]:
    """Each message's first line, what its continuation lines add to that, and the body of a .B message."""
    messages: list[tuple[str, str, list[str]]] = []
    is_open = False
    for line in text.upper().split("\n"):
        # Colons switch comments on and off, and remarks are in quotes.
        line = "".join(re.sub(r"([\"']).*?(\1|$)", "", part) for part in line.split(":")[::2]).strip().rstrip("=")
        if re.match(r"\.[ABE]R? |\.END", line):
            is_open = not line.startswith(".END")
            messages += [(line, "", [])] * is_open
        elif is_open and (continued := re.match(r"\.[ABE]R?\d+\s*", line)):
            (first, more, body), rest = messages[-1], line[continued.end() :]
            messages[-1] = (
                first,
                more + "/" * (not (more or first).endswith("/") and not rest.startswith("/")) + rest,
                body,
            )
        elif is_open and line:
            messages[-1][2].append(line)
    return messages


def _decoded(first_line: str, more: str, body: list[str], source: SourceFile) -> tuple[bool, list[_Reading]]:
    """Whether a message revises earlier ones, and its readings."""
    if (opening := _OPENING.match(first_line)) is None:
        raise ValueError("it has no station and date")
    kind, revised, gauge, digits, zone = opening.groups()
    if len(digits) == 4:
        warn(f"{source.name}: dates without a year are taken as the nearest to today. If wrong, add the year.")
    state = _InForce(starting_clock(digits, zone or "Z", date.today()))
    fields = [field.strip() for field in (first_line[opening.end() :] + more).split("/")]
    readings = _of_b(state, fields, body) if kind == "B" else (_of_a if kind == "A" else _of_e)(gauge, state, fields)
    return bool(revised), [
        reading._replace(
            code=_full_code(reading.code),
            seconds=reading.state.clock.last_at(7, reading.seconds) if reading.code in _AT_SEVEN else reading.seconds,
        )
        for reading in readings
    ]


def _of_a(gauge: str, state: _InForce, fields: list[str]) -> Iterator[_Reading]:
    for code, *values in filter(None, map(str.split, fields)):
        if code[0] == "D":
            state = state.after(code)
        elif values:
            yield _Reading(gauge, code, state, state.clock.seconds(), values[0])


def _of_e(gauge: str, state: _InForce, fields: list[str]) -> Iterator[_Reading]:
    code, count = "", 0
    for field in (word for cell in fields for word in cell.split() or [""]):
        if field[:1] == "D":
            state, count = state.after(field), count * (field[1:2] in "UQV")
        elif not code:
            code = field
        elif state.interval is not None:
            later = count * state.interval
            seconds = state.clock.seconds() + later // timedelta(seconds=1)
            if field:
                yield _Reading(
                    gauge, code, state, seconds if state.interval.seconds else state.clock.seconds(later), field
                )
            count += 1
        elif field:
            raise ValueError(f"the .E message of {gauge} has no interval")


def _of_b(state: _InForce, fields: list[str], body: list[str]) -> Iterator[_Reading]:
    columns = []
    for field in filter(None, fields):
        if field[0] == "D":
            state = state.after(field)
        else:
            columns.append((field, state))
    for gauge, _, rest in (row.strip().partition(" ") for line in body for row in line.split(",")):
        # An element amid a row holds for the values after it.
        overrides, remaining = [], iter(columns)
        for cell in map(str.strip, rest.split("/")):
            if cell[:1] == "D":
                overrides.append(cell)
            elif (column := next(remaining, None)) and cell:
                code, stated = column
                own = reduce(
                    _InForce.after, overrides, replace(stated, clock=stated.clock._replace(shift=timedelta(0)))
                )
                yield _Reading(
                    gauge, code, own, own.clock._replace(shift=own.clock.shift + stated.clock.shift).seconds(), cell
                )


def _full_code(code: str) -> str:
    """Element, duration, type, source and extremum, with the defaults filled in; then any probability."""
    code = (_SEND_CODES | _AT_SEVEN).get(code, code)
    if not re.fullmatch(r"[A-Z]{2}[A-Z\d]{0,5}", code):
        raise ValueError(f"{code[:20]!r} is not a parameter code")
    defaults = f"{code[:2]}{'D' if code[:2] == 'PP' else 'I'}RZZ"
    filled = (default if own == "Z" else own for own, default in zip(code.ljust(6, "Z"), defaults, strict=False))
    return "".join(filled) + code[6:].strip("Z")


def _number(reading: _Reading, is_rain: bool) -> tuple[str, str]:
    """A value and its flag."""
    if not (match := _VALUE.fullmatch(reading.text)):
        # T is a trace of rain, and the others are missing.
        return {"T": "0", "M": "", "MM": "", "+": "", "-": ""}.get(reading.text, reading.text), reading.state.flag
    in_hundredths = is_rain and not reading.state.is_si and match[1].isdecimal()
    return match[1] + "e-2" * in_hundredths, match[2] or reading.state.flag


def _series(readings: list[_Reading], code: str, issued: int | None, source: SourceFile) -> Series:
    element, first = code[:2], readings[0]
    clock = standard_clock([(0, reading.state.clock.standard) for reading in readings])
    values, flags = zip(*(_number(reading, element in ("PC", "PP")) for reading in readings), strict=True)
    times = Times(np.array([reading.seconds for reading in readings], np.int64), clock)
    extreme = "" if code[5] == "Z" else f"{'minimum' if code[5] in _MINIMA else 'maximum'} {code[5].strip('NX')}"
    # The probability M is the mean.
    chance = f"probability {code[6:]}" if code[6:].strip("M") else ""
    version = " ".join(f"{extreme} {_TYPES.get(code[3], '') * (issued is None)} {chance}".split())
    quantity, lengths = f"{_QUANTITIES.get(element, element)} {version}", [reading.length for reading in readings]
    is_running = element == "PC" or (element == "PP" and code[2] in "PSR")
    return Series(
        first.gauge,
        quantity,
        next((units[first.state.is_si] for pattern, units in _UNITS.items() if re.match(pattern, element)), None),
        listed_points(source.name, times, values, flags, source.options),
        code=code,
        name=None if element in _QUANTITIES and not (extreme or chance) else "_".join(quantity.lower().split()),
        missing=(-9999, -9002),
        bad_flags=_BAD_FLAGS,
        stamps_at=None if code[2] == "I" else END,
        totals=RUNNING if is_running else INTERVAL if element == "PP" and code[2] != "I" else None,
        lengths=None if None in lengths or element == "PC" else np.array(lengths),
        issued=issued,
    )


TEXT = Format("SHEF", lambda text: _OPENING.search(text, 0, 20_000), _read)
