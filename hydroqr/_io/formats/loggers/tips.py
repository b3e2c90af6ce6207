"""A list of the times at which a bucket tipped, and nothing else."""

from collections.abc import Iterator

from hydroqr._io.formats.points import listed_points
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.quantities import RAIN
from hydroqr._io.records import TIPS
from hydroqr._io.time.stamps import is_date

_MOST_LINES_ABOVE = 20


def _stamps(text: str) -> list[str]:
    lines = [line.strip(' "') for line in text.split("\n") if line.strip()]
    first = next((i for i, line in enumerate(lines[:_MOST_LINES_ABOVE]) if is_date(line)), len(lines))
    # A date and a small whole number could pass for a date and an hour.
    return lines[first:] if all(is_date(line) and ":" in line for line in lines[first : first + 100]) else []


def _read(text: str, source: SourceFile) -> Iterator[Series]:
    stamps = _stamps(text)
    yield Series(
        "", RAIN, None, listed_points(source.name, stamps, ["1"] * len(stamps), None, source.options), totals=TIPS
    )


TEXT = Format("a list of tips", _stamps, _read)
