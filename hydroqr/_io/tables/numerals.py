"""Numbers as people write them: decimal commas, thousands separators, flags, and words for no data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hydroqr._core.messages import listing, warn
from hydroqr._core.types import Floats
from hydroqr._io.options import ReadOptions
from hydroqr._io.tables.flags import WORD_REASON
from hydroqr._io.tables.table import Column, Table
from hydroqr._units.spelling import field_unit

# A trailing capital or star is a quality flag, as in "12.3 E".
_NUMBER = re.compile(r"([-+−–]?)\s*((?:\d[\d.,'’\s_]*|[.,]\d+)(?:[eE][-+]?\d+)?)(?:\s*(?:[A-Z]|e|\*+))?")
_AMOUNT = re.compile(r"([-+−]?[\d.,'’ ]*\d(?:[eE][-+]?\d+)?) ?([^\W\d].*)")
_GROUPS = re.compile(r"[1-9]\d{0,2}(?:,\d{2,3})*(?:[.,'’\s_]\d{3})+")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {mark: re.compile(rf"-?[0-9]+(?:\{mark}[0-9]+)?") for mark in ".,"}
# Patterns for a column's cells, one to a line. A mark is certain unless it has three digits after it and could part
# thousands, or is in a code such as -999.0, which is often written by another program than the readings are.
_CERTAIN = {
    mark: re.compile(rf"(?m)^-?(?![1-9]\d{{0,2}}\{mark}\d{{3}}$|99+\{mark}[09]+$)\d+\{mark}\d+$") for mark in ".,"
}
_NOT_PLAIN = re.compile(r"\n(?!-?[0-9]+(?:[.,][0-9]+)?\n)(.+)")
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "-", "--", "---", "–", "—", "."}


class Numerals(NamedTuple):
    """What a column's cells show of its decimal mark: the mark, or else the digits that could be read either way."""

    mark: str | None
    doubtful: list[str]
    whole: list[str]


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text if text.isascii() else unicodedata.normalize("NFKC", text))


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for that."""
    return text.lower() in _BLANKS


def is_number(text: str) -> bool:
    if _PLAIN["."].fullmatch(text):
        return True
    match = _match(text.strip())
    return match is not None and any(_value(match[2].strip(), mark) is not None for mark in ".,")


def with_unit(text: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell such as ``500 cfs``."""
    match = _AMOUNT.fullmatch(text)
    return (match[1], match[2]) if match and is_number(match[1]) and (field_unit(match[2]) or "/" in match[2]) else None


def read_numbers(table: Table, columns: Sequence[Column], options: ReadOptions) -> list[Floats]:
    """The columns as floats, NaN where a cell is blank or holds a word."""
    ready = {column: _unrounded(column, options) if column.is_text else column.cells for column in columns}
    found = {column: _numerals(column, table, options) for column in columns if ready[column] is None}
    marks = {numerals.mark for numerals in found.values()} - {None}
    marks |= {"." for column in columns if column.is_text and column not in found}
    table_mark = marks.pop() if len(marks) == 1 else None

    results = []
    for column in columns:
        if column not in found:
            results.append(np.asarray(ready[column], np.float64))
            continue
        numerals = found[column]
        mark = (
            options.decimal or numerals.mark or _by_size(numerals) or table_mark or _by_custom(numerals, column, table)
        )
        results.append(_values(column, mark, table, options))
    return results


def _unrounded(column: Column, options: ReadOptions) -> Floats | None:
    """A column of long decimals, as a model writes them. No two are alike, so each is read as it comes."""
    if (
        column.cells.dtype != object
        or options.decimal == ","
        or options.missing
        or column.share(_is_long_decimal) < 0.9
    ):
        return None
    if "".join(column.cells).encode(errors="replace").translate(None, b"-+.e0123456789"):
        return None
    with suppress(ValueError):
        return np.fromiter(map(float, np.where(column.cells == "", "nan", column.cells)), np.float64)
    return None


def _is_long_decimal(text: str) -> bool:
    return re.fullmatch(r"-?[0-9]+\.[0-9]{7,}(e[-+][0-9]+)?", text) is not None


def _values(column: Column, mark: str, table: Table, options: ReadOptions) -> Floats:
    codes, texts = column.factors
    missing = [code for code in options.missing or () if isinstance(code, str)]
    if not missing and not "".join(texts).encode(errors="replace").translate(None, b"-0123456789" + mark.encode()):
        with suppress(ValueError):
            return np.array([float(text.replace(",", ".") or "nan") for text in texts])[codes]
    values = np.full(len(texts), np.nan)
    for number, text in enumerate(texts):
        if text in missing:
            continue
        if _PLAIN[mark].fullmatch(text):
            values[number] = float(text.replace(",", "."))
        elif (match := _match(text)) and (value := _value(match[2].strip(), mark)) is not None:
            values[number] = value if match[1] in "+" else -value
        elif re.search(r"\d", text) and not text.startswith(("<", ">", "#")):
            if amount := with_unit(text):
                raise ValueError(
                    f"{table.where(int((codes == number).argmax()))}: {text[:80]!r} in {column.title!r} is not a "
                    f"number alone. Write {amount[0]!r}, and the unit in the header or in a column 'unit'."
                )
            options_too = f", state the mark with decimal=, or pass missing=[{text[:80]!r}] if it means no data"
            raise ValueError(
                f"{table.where(int((codes == number).argmax()))}: {text[:80]!r} in {column.title!r} is not a number "
                f"with {mark!r} as its decimal mark. Correct it{options_too * table.takes_options}."
            )
    return values[codes]


def count_words(column: Column, values: Floats, rows: np.ndarray | slice) -> Counter[str]:
    """How often each word, such as Ice, stands in place of a value in the given rows, as reasons for a report."""
    if not column.is_text or not np.isnan(values[rows]).any():
        return Counter()
    codes, texts = column.factors
    found, counts = np.unique(codes[rows][np.isnan(values[rows])], return_counts=True)
    words = {texts[i]: int(n) for i, n in zip(found, counts, strict=True) if not is_blank(texts[i])}
    return Counter({f"{WORD_REASON}{word!r}": count for word, count in words.items()})


def _numerals(column: Column, table: Table, options: ReadOptions) -> Numerals:
    texts = column.factors[1]
    lines = (
        "\n" + "\n".join([text for text in texts if text not in options.missing] if options.missing else texts) + "\n"
    )
    evidence = {mark: match[0] for mark in ".," if mark in lines and (match := _CERTAIN[mark].search(lines))}
    if len(evidence) == 1 and _other(mark := next(iter(evidence))) not in lines:
        return Numerals(mark, [], [])
    unusual = [(match[2].strip(), text) for text in _NOT_PLAIN.findall(lines) if (match := _match(text))]
    for digits, text in unusual:
        if not _EITHER_WAY.fullmatch(digits) and not re.search(r"\.\d+[eE]|^99+[.,][09]+$", digits):
            possible = [mark for mark in ".," if _value(digits, mark) is not None]
            if len(possible) == 1:
                evidence.setdefault(possible[0], text)
    if len(evidence) > 1 and options.decimal is None:
        raise ValueError(
            f"{table.source}: {column.title!r} has both decimal points and decimal commas, as in "
            f"{listing(evidence.values())}. Write its numbers in one way."
        )
    if evidence:
        return Numerals(next(iter(evidence)), [], [])
    lines += "\n".join(digits for digits, _ in unusual)
    return Numerals(None, re.findall(rf"(?m)^-?({_EITHER_WAY.pattern})$", lines), re.findall(r"(?m)^-?(\d+)$", lines))


def _value(digits: str, mark: str) -> float | None:
    """Unsigned digits as a number, if they are one with `mark` as the decimal mark."""
    if digits.replace(mark, "", 1).isdecimal():
        return float(digits.replace(mark, "."))
    if re.fullmatch(r"\d*\.\d+[eE][-+]?\d+|\d+[eE][-+]?\d+|99+\.(0{1,2}|9{1,2})", digits):
        return float(digits)
    whole, _, fraction = digits.partition(mark)
    if whole and not whole.isdecimal():
        if not _GROUPS.fullmatch(whole):
            return None
        whole = re.sub(r"\D", "", whole)
    return float(f"{whole or 0}.{fraction}") if re.fullmatch(r"\d*(?:[eE][-+]?\d+)?", fraction) else None


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _by_size(numerals: Numerals) -> str | None:
    """Beside 987, the cell 1,012 is a thousand and twelve; beside 2, it is a little over one."""
    if len({digits[-4] for digits in numerals.doubtful}) != 1:
        return None
    whole = [float(digits) for digits in numerals.whole if digits.strip("09")]
    if not whole:
        return None
    mark = numerals.doubtful[0][-4]
    leading = [int(digits[:-4]) for digits in numerals.doubtful]
    if max(whole) >= 1000:
        return mark if max(leading) >= 100 else None
    if min(leading) < 10 and max(whole) >= 100 and max(whole) > 5 * max(leading):
        return _other(mark)
    return mark if min(leading) - 1 <= min(whole) and max(whole) <= max(leading) + 1 and max(whole) < 100 else None


def _by_custom(numerals: Numerals, column: Column, table: Table) -> str:
    """The decimal mark where every number can be read both ways."""
    marks = {digits[-4] for digits in numerals.doubtful}
    if not marks:
        return "."
    example = numerals.doubtful[0]
    doubt = f"{table.source}: {example!r} in {column.title!r} could be a decimal or a number in thousands"
    dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", other.sample[0]) for other in table.columns if other.sample)
    comma_country = table.delimiter == ";" or (dotted_dates and table.delimiter != ",")
    rewrite = f"Write it as {example[:-4]}{example[-3:]} or as {example}0"
    if marks == {"."}:
        if comma_country:
            remedy = "Pass decimal=',' if the point marks thousands" if table.takes_options else rewrite
            warn(f"{doubt}. It is read as a decimal. {remedy}.")
        return "."
    if marks == {","} and comma_country:
        return ","
    remedy = "State the decimal mark: decimal=',' or decimal='.'" if table.takes_options else rewrite
    raise ValueError(f"{doubt}, and no other number settles it. {remedy}.")
