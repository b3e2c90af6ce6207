"""Read the small tables that a user writes by hand or saves from a spreadsheet."""

import csv
import io
from pathlib import Path


def read_rows(path: Path, subject: str, advice: str) -> list[list[str]]:
    """A header and one row or more, parted by whichever of comma, semicolon and tab the header uses."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}. {advice}")
    try:
        text = path.read_text(encoding="utf-8-sig")
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=delimiter)]
    except OSError as error:
        raise ValueError(str(error)) from None
    except (UnicodeDecodeError, csv.Error):
        rows = []
    if len(rows := [row for row in rows if any(row)]) < 2:
        raise ValueError(f"{path} is not a table of {subject}. {advice}")
    return rows
