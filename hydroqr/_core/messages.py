"""Wording that errors and warnings share."""

import inspect
import warnings
from collections.abc import Iterable

import numpy as np

MINUTE, HOUR, DAY = 60, 3600, 86400
_LONGEST_QUOTE = 100


def warn(message: str) -> None:
    """Issue a UserWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hydroqr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def quote(text: object) -> str:
    """Text from a file, in quotes and cut to a length that suits a message."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Quote the first few items and count the rest."""
    quoted = list(map(quote, items))
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def counted(count: float, one: str, many: str | None = None) -> str:
    """A number and the words that agree with it, such as ``1 day`` or ``2 rows are``. The usual plural adds an s."""
    number = f"{count:,.0f}" if float(count).is_integer() else f"{count:g}"
    return f"{number} {one if count == 1 else many or f'{one}s'}"


def amount_text(value: float, units: str | None) -> str:
    """A reading to about five figures, such as ``141,000 ML d-1``."""
    return f"{format(value, ',.0f' if 1e4 <= abs(value) < 1e9 else ',.5g')} {units or ''}".strip()


def duration_text(seconds: float) -> str:
    """A duration in the largest unit that suits it, such as ``15 min``."""
    for size, name in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")):
        if seconds >= size:
            return f"{seconds / size:.4g} {name}"
    return f"{seconds:g} s"


def stamp_text(seconds: int) -> str:
    """Seconds since 1970 as an ISO time."""
    return str(np.datetime64(int(seconds), "s"))


def time_of_day_text(seconds: int) -> str:
    return f"{seconds % DAY // HOUR:02}:{seconds % HOUR // MINUTE:02}"
