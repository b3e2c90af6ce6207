"""Cells as text: ids, codes and headers in forms that can be compared."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


def key_of(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def is_whole(text: str) -> bool:
    return text.removeprefix("-").removesuffix(".0").isdecimal()


def as_code(text: str) -> str:
    """An id or a flag without the ".0" that a column of floats gives it."""
    return text.removesuffix(".0") if is_whole(text) else text


def cell_text(cell: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(cell, str):
        return cell
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        # With an exponent, 1.234 cannot be taken for a number in thousands.
        return str(int(cell)) if cell.is_integer() else np.format_float_scientific(cell, trim="0")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if hasattr(cell, "total_seconds"):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return str(cell)


def plain_text(text: str) -> str:
    """Text with one plain space between its words and nothing invisible, so that ids which look alike are alike."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE)).split())


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")
