"""Text: its encoding, and the delimiter of its tables."""

import codecs
import re
from contextlib import suppress

from hydroqr._io.file_limits import check_lines
from hydroqr._io.quantities import kind_in_script
from hydroqr._io.records import NoReadingsError
from hydroqr._io.tables.layout.header_rows import is_comment
from hydroqr._io.tables.layout.parts import find_tables
from hydroqr._io.tables.layout.text_rows import TextRows
from hydroqr._io.tables.numerals import is_number
from hydroqr._io.tables.table import Table
from hydroqr._io.time.stamps import is_date

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Japanese, Chinese and Korean. One is taken only if it shows a word for flow, stage or rain.
_WIDE_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp950")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES, _SAMPLE_LETTERS = 80, 2000


def decode(data: bytes, encoding: str | None, source: str) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if marked is None and encoding is None and head.count(0) > len(head) // 3:
        marked = "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        return data.decode(marked or encoding or "utf-8").lstrip("\ufeff"), False
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Name a code page such as 'cp1250'.") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise ValueError(
                f"{source} is truncated, or is not {marked or encoding} text ({error.reason} at byte {error.start}). "
                "Export it again, or name its code page with encoding=."
            ) from None
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode()), False
    for code_page in _WIDE_CODE_PAGES:
        with suppress(UnicodeError):
            if kind_in_script((text := data.decode(code_page))[:_SAMPLE_LETTERS]):
                return text, False
    # Files that were joined or edited can be UTF-8 in part.
    text = data.decode("utf-8-sig", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text), True


def cleaned(text: str, source: str) -> str:
    """The text with one kind of line break and no padding, if it is text at all."""
    text = text.rstrip("\x1a")
    if not text or text.isspace():
        raise ValueError(f"{source} is empty. Export or download it again.")
    # Fixed-width exports pad a cell with NUL; anywhere else it is damage.
    if "\0" in text and "\0" in (text := re.sub(r'\0+(?=[,;|"\t\r\n])', "", text)):
        raise NoReadingsError(
            f"{source} is damaged, or is binary in a format that cannot be read. Export it as NetCDF, Zarr, delimited "
            "text, Parquet or a workbook, or read it with another library and pass it to to_curves."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_lines(text, source)
    return text


def find_text_tables(text: str, source: str, label: str) -> list[Table]:
    last_line = text[text.rfind("\n") + 1 :]
    if last_line.count('"') % 2 and not is_comment([last_line]):
        raise ValueError(
            f"{source} is truncated: it ends inside quotes ({last_line[-60:]!r}). Export or download it again."
        )

    delimiter = _delimiter(text)
    tables = find_tables(TextRows(text, delimiter, source), source, label, delimiter, bool(last_line.strip()))
    if not tables:
        raise NoReadingsError(
            f"{source} is empty of readings: no line holds both a date, such as 2024-06-30 14:00, and a number. It "
            f"ends with {text.rstrip()[-60:].splitlines()[-1]!r}. Check the export, or read it with pandas and pass "
            "it to to_curves."
        )
    return tables


def _delimiter(text: str) -> str:
    """The first delimiter that cuts most lines, from all over the text, into a date or numbers and something else."""
    if len(text) < 2**16:
        lines = text.split("\n")
    else:
        starts = (text.find("\n", len(text) * i // _SAMPLE_LINES) + 1 for i in range(_SAMPLE_LINES))
        lines = [text[start : text.find("\n", start)] for start in starts]
        # Under a long heading, the only readings may be at the end.
        lines += text[-_SAMPLE_LETTERS:].split("\n")[1:][-10:]
    lines = [line[:_SAMPLE_LETTERS] for line in lines if line.strip() and not is_comment([line])]
    lines = lines[:: len(lines) // _SAMPLE_LINES | 1]

    def readings(delimiter: str) -> int:
        rows = (next(iter(TextRows(line, delimiter, "")))[1] for line in lines)
        return sum(_is_reading([cell.strip().strip("'") for cell in row], delimiter) for row in rows)

    scores = {delimiter: readings(delimiter) for delimiter in _DELIMITERS}
    return next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.5 * max(scores.values()))


def _is_reading(row: list[str], delimiter: str) -> bool:
    if any(map(is_date, row)):
        return len(row) > 1
    is_cut_at_decimal_commas = delimiter == "," and re.search(r"\d\s+-?\d+$", row[0])
    return sum(map(is_number, row)) > 1 and not is_cut_at_decimal_commas
