"""Exit codes, and errors and warnings as single lines in the command line's own terms."""

import inspect
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from pathlib import Path
from typing import Any

from hydroqr._io.opening import open_gauges
from hydroqr._service.forecast_files import FORECAST_OPTIONS

READ_OPTIONS = [name for name in inspect.signature(open_gauges).parameters if name not in ("paths", "chunks")]
_READ_OPTION = re.compile(rf"(?<!--read )\b({'|'.join(READ_OPTIONS)})=(?:(?<=gauge=)'([\w-]+)')?")
_KEYWORD = re.compile(rf"\b(variable|{'|'.join(FORECAST_OPTIONS)})=(?!['\"])(\.*[^\s.,;])?")
_IN_THE_SUMMARY = r"\d+ of \d+ gauges (could not be|(is|are) stale)"

ON_A_BASIN = ContextVar("on_a_basin", default=False)
"""Whether the command takes its options from a basin file, so that advice must name keys and not flags."""


class Exit(IntEnum):
    SUCCESS = 0
    RUN_FAILED = 1
    BAD_INPUT = 2
    PARTIAL_FAILURE = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def complain(problem: object, code: Exit) -> int:
    print(f"hydroqr: error: {_for_the_command_line(problem)}", file=sys.stderr)
    return int(code)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, without its line of source."""
    seen = set()

    def show(message: object, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"hydroqr: warning: {_for_the_command_line(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _IN_THE_SUMMARY)
        warnings.showwarning = show
        yield


def say(text: str) -> None:
    print(printable(text), flush=True)


def nearby(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def printable(text: object) -> str:
    """Text from the user's file, unable to steer the terminal or to forge a line of a log."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def with_flags(text: str) -> str:
    """Advice that is written for Python, with the command line's flags."""
    if ON_A_BASIN.get():
        return text.replace("pool=True", "pool: [GAUGE, ...]").replace("screen=False", "screen: false")
    text = _KEYWORD.sub(lambda found: flag(found[1]) + " " * bool(found[2]) + (found[2] or ""), text)
    return text.replace("pool=True", "--pool").replace("screen=False", "--no-screen")


def _for_the_command_line(message: object) -> str:
    text = with_flags(" ".join(printable(line.strip()) for line in str(message).splitlines()))
    if (values := dict(_READ_OPTION.findall(text))) and not ON_A_BASIN.get():
        flags = (f"--read {name}={value or 'VALUE'}" for name, value in values.items())
        return f"{text} On the command line: {' or '.join(flags)}"
    return text
