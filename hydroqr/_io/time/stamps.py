"""Dates and times of day, as people write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroqr._core.messages import DAY, HOUR, MINUTE
from hydroqr._core.types import Ints
from hydroqr._io.quantities import words_of
from hydroqr._io.time.clocks import offsets_of
from hydroqr._io.time.seconds import NO_TIME, Times
from hydroqr._io.time.stamp_halves import LONGEST_STAMP, split_stamps

# How each month's name begins in English, French, German, Dutch, Italian, Portuguese and Spanish.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|jul juil lug|aug aou ago|sep set|"
    "oct okt ott out|nov|dec dez dic"
)
_MONTH_OF = {start: number for number, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_NAME = r"[^\W\d_]{3,10}"
_DATE = (
    rf"(?P<date>\d{{1,4}}(?P<mark>[-/.]) ?\d{{1,2}}(?P=mark) ?(?:\d{{4}}|\d{{1,2}})\.?|\d{{4}}年\d+月\d+日"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*(?:\d{{4}}|\d\d)"
    rf"|{_NAME}[-/. ]+\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{4}}"
    r"|(?:1[89]|2[01]|99)\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
)
_ZONE = (
    r"\s*(?:(?P<meridiem>[ap])\.? ?m\b\.?|uhr|h\b|hrs\b)?"
    r"\s*(?P<zone>[a-z]{1,4}|(?:utc|gmt)?\s*[-+−][\d:]+)?(?:\[[\w/+-]+\])?"
)
_CLOCK = rf"(?P<hour>\d{{1,2}})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?{_ZONE}"
_LOOSE_CLOCK = rf"(?P<hour>\d{{1,2}})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?{_ZONE}"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_WEEKDAY}{_DATE}(?:[-T_,:\s]*|\s+at\s*)",
        _CLOCK,
        rf"{_WEEKDAY}{_DATE}(?:[-T_,:\s]+|\s+at\s+|(?<=\d{{8}})){_LOOSE_CLOCK}",
        rf"{_CLOCK}[_,\s]+{_DATE}",
        r"(?P<hour>\d\d)(?P<minute>\d\d) ?(?P<zone>utc|gmt|z)",
    )
]
_ISO_DATES = re.compile(r"(?:[12][0-9]{3}-[0-9]{2}-[0-9]{2} )+")
_EPOCH = date(1970, 1, 1).toordinal()


class StampParts(NamedTuple):
    """What a cell says of a time. `offsets` are those of its zone and of that zone's standard time."""

    date: str | None = None
    seconds: int | None = None
    offsets: tuple[int, int] | None = None


@lru_cache(maxsize=4096)
def read_piece(text: str) -> StampParts | None:
    """Read a date, a time of day or both; None if the text is neither."""
    text = text.strip()
    if not text:
        return StampParts()
    if _ISO_DATES.fullmatch(f"{text} ") and len(text) == 10:
        return StampParts(text)
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if parts.get("date") and _fields(parts["date"]) is None:
        return None
    if not parts.get("hour"):
        return StampParts(parts["date"])
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts.get("second") or "0").replace(",", "."))
    if parts.get("meridiem") and hour <= 12:
        hour = hour % 12 + 12 * (parts["meridiem"].lower() == "p")
    offsets = offsets_of(parts["zone"]) if parts["zone"] else None
    if hour > 24 or minute > 59 or second >= 61 or (parts["zone"] and offsets is None):
        return None
    return StampParts(parts.get("date"), hour * HOUR + minute * MINUTE + round(second), offsets)


def is_date(text: str) -> bool:
    """Whether a cell holds a date, with or without a time."""
    return 5 < len(text) < 64 and (piece := read_piece(text)) is not None and piece.date is not None


def parse_stamps(texts: np.ndarray, order: str | None, where: Callable[[int], str]) -> Times:
    """Read an array of text or ASCII bytes; `where` names a row. A time of day alone counts from 1970-01-01."""
    if texts.dtype == object and max(map(len, texts)) > LONGEST_STAMP:
        texts = np.array([text.strip()[:LONGEST_STAMP] for text in texts], object)
    halves, known = split_stamps(texts)

    def quoted(rows: np.ndarray) -> str:
        return repr(str(texts[rows][:1].astype(str)[0]).strip())

    def place(half: int) -> str:
        rows = (halves == half).any(axis=0)
        return f"{where(int(rows.argmax()))}: {quoted(rows)}"

    pieces = []
    for half, text in enumerate(known):
        if (piece := read_piece(text)) is None:
            raise ValueError(
                f"{place(half)} is not a date and time. Correct it to a form such as 2024-06-30 14:00, or name "
                "another column with time=."
            )
        pieces.append(piece)
    dated = [half for half, piece in enumerate(pieces) if piece.date]
    seconds = np.array([piece.seconds or 0 for piece in pieces], np.int64)
    if dated:
        which, dates = pd.factorize(np.array([pieces[half].date for half in dated], object))
        seconds[dated] += DAY * _days(dates, order, lambda i: place(dated[int((which == i).argmax())]))[which]

    blank = np.logical_and(*np.array([piece == StampParts() for piece in pieces])[halves])
    zoned = np.logical_or(*np.array([piece.offsets is not None for piece in pieces])[halves])
    standard = None
    if zoned.any():
        if (bare := ~zoned & ~blank).any():
            raise ValueError(
                f"{where(int(bare.argmax()))}: {quoted(bare)} has no time zone, while "
                f"{quoted(zoned)} has one. Write all the stamps in one way."
            )
        seconds -= [piece.offsets[0] if piece.offsets else 0 for piece in pieces]
        standard = standard_clock([piece.offsets for piece in pieces if piece.offsets])
    return Times(np.where(blank, NO_TIME, seconds[halves].sum(axis=0)), standard)


def standard_clock(offsets: Sequence[tuple[int, int]]) -> int:
    """The standard time of a zone seen with these offsets; UTC if they are of several zones."""
    standards = {standard for _, standard in offsets}
    return min(standards) if max(standards) - min(standards) <= HOUR else 0


def _fields(text: str) -> tuple[list[int], tuple[str, ...]] | None:
    """A date's three numbers, and the orders in which they can be meant."""
    if len(text) == 10 and text[4] == text[7] == "-" and text.replace("-", "").isdecimal():
        text = text.replace("-", "")
    if text.isdecimal():
        return [int(text[:4]), int(text[4:6]), int(text[6:])], ("YMD",)
    numbers = re.findall(r"\d+", text)
    values = list(map(int, numbers))
    if len(numbers) == 3:
        if len(numbers[0]) > 2:
            return (values, ("YMD",)) if len(numbers[0]) == 4 and len(numbers[2]) < 3 else None
        # No country puts the month first between dots.
        orders = ("DMY",) if "." in text else ("DMY", "MDY")
        return values, orders if len(numbers[2]) == 4 or "." in text else (*orders, "YMD")
    name = words_of(re.sub(r"(?i)\d+(st|nd|rd|th)?", " ", text))[0]
    month = _MONTH_OF.get(name[:4]) or _MONTH_OF.get(name[:3])
    if month is None:
        return None
    return [values[0], month, values[1]], ("YMD",) if len(numbers[0]) == 4 else ("DMY",)


def _days(dates: Sequence[str], stated: str | None, place: Callable[[int], str]) -> Ints:
    """Days since 1970, in the one order of day, month and year that fits every date."""
    if _ISO_DATES.fullmatch(" ".join(dates) + " "):
        with suppress(ValueError):
            return np.array(dates, "M8[D]").astype(np.int64)
    fields = list(filter(None, map(_fields, dates)))
    # A date that begins with its year, or names its month, is read alike whatever the order of the others.
    is_open = [not text[:4].isdecimal() and len(re.findall(r"\d+", text)) == 3 for text in dates]
    candidates = next((orders for (_, orders), open_ in zip(fields, is_open, strict=True) if open_), ("YMD",))

    readings: dict[str, Ints] = {}
    failures = {}
    for order in [stated] if stated else candidates:
        found = [_day(values, order if open_ else own[0]) for (values, own), open_ in zip(fields, is_open, strict=True)]
        if None in found:
            failures[order] = found.index(None)
        else:
            readings[order] = np.array(found)
    if not readings:
        order = max(failures, key=failures.__getitem__)
        raise ValueError(
            f"{place(failures[order])} is not a real date{f' in the order {order}' * any(is_open)}. Correct it, or "
            "state the order with date_order='DMY', 'MDY' or 'YMD'."
        )
    if "YMD" in readings and len(readings) > 1:
        # With two-digit years, the wrong end for the year makes every day a year long.
        shortest = min(np.ptp(days) for days in readings.values())
        year_first = np.ptp(readings["YMD"]) == shortest
        if all(np.ptp(days) > shortest + 300 for order, days in readings.items() if (order == "YMD") != year_first):
            readings = {order: days for order, days in readings.items() if (order == "YMD") == year_first}

    (order, days), *others = readings.items()
    for other_order, other_days in others:
        if (differ := days != other_days).any():
            one, other = (date.fromordinal(_EPOCH + int(d[differ.argmax()])) for d in (days, other_days))
            raise ValueError(
                f"{place(int(differ.argmax()))} is ambiguous: the order of day and month makes it {one} or {other}, "
                f"and no other date settles it. Pass date_order={order!r} or date_order={other_order!r}."
            )
    return days


def _day(values: Sequence[int], order: str) -> int | None:
    year, month, day = (values[order.index(part)] for part in "YMD")
    if year < 100:
        year += 2000 if year <= date.today().year - 1999 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
