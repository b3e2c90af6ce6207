"""What a result must be read with: typed remarks, which become a status text and a set of CF flags."""

import enum
import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

OK = "ok"
STATUS, FLAGS = "status", "status_flags"


class Flag(enum.IntFlag):
    """The kinds of remark. The bits are saved in files, so a new kind goes at the end."""

    FAILED = enum.auto()
    STALE = enum.auto()
    CUT = enum.auto()
    PARTIAL = enum.auto()
    DOUBTED = enum.auto()
    SHORT_HISTORY = enum.auto()
    SHORT_WARM_UP = enum.auto()
    ARCHIVE_ENDS = enum.auto()
    NO_ARCHIVE = enum.auto()
    BORROWED = enum.auto()
    NOT_CONVERGED = enum.auto()
    BEYOND_THE_RECORD = enum.auto()
    MISSING_INPUT = enum.auto()
    DOUBTED_INPUT = enum.auto()
    RATING_EXTRAPOLATED = enum.auto()
    UNGAUGED = enum.auto()
    WHAT_IF = enum.auto()
    OVERDUE = enum.auto()

    @property
    def words(self) -> str:
        """The words with which a remark of this one kind starts."""
        return str(self.name).lower().replace("_", " ").replace("warm up", "warm-up").replace("what if", "what-if")


@dataclass(frozen=True)
class Remark:
    """One thing to allow for: its kind for programs, and a sentence for people."""

    flag: Flag
    text: str

    @classmethod
    def of(cls, flag: Flag, detail: str) -> "Remark":
        """The remark in its usual form, which starts with the words of its kind."""
        return cls(flag, f"{flag.words}: {detail}")


def status_of(remarks: Iterable[Remark]) -> dict[str, Any]:
    """The two variables of a status: the text of some remarks, each given once, and their flags."""
    distinct = list(dict.fromkeys(remarks))
    flags = functools.reduce(operator.or_, (remark.flag for remark in distinct), Flag(0))
    return {STATUS: "; ".join(remark.text for remark in distinct) or OK, FLAGS: int(flags)}


def flag_attrs() -> dict[str, Any]:
    """The attributes by which CF describes the variable of flags."""
    return {
        "long_name": "kinds of remark in the status",
        "standard_name": "status_flag",
        "flag_masks": np.array([flag.value for flag in Flag], dtype=np.int32),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
