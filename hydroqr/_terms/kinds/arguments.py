"""Check the arguments that `Rain` and `Simulation` share, and look up the variables that they name."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hydroqr._terms.record import Source
from hydroqr._terms.term import Inputs, Term


def require_names(term: str, *names: object) -> None:
    for name in names:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"{term} takes the names of variables, not a {type(name).__name__}. Put it in the Dataset.")


def delay_hours(delay: object) -> float:
    hours = np.nan
    with suppress(ValueError):
        # pandas would take digits with no unit for nanoseconds.
        if isinstance(delay, timedelta | np.timedelta64) or (isinstance(delay, str) and not _is_number(delay)):
            hours = pd.Timedelta(delay) / pd.Timedelta(hours=1)
        elif isinstance(delay, Real | str) and not isinstance(delay, bool):
            hours = float(delay)
    if not 0 <= hours < np.inf:
        raise ValueError(f"delay must be a time of zero or more, such as 6 for six hours or '90min', not {delay!r}.")
    return float(hours)


def _is_number(text: str) -> bool:
    return text.strip().replace(".", "", 1).isdigit()


def observed(inputs: Inputs, name: str, what: str) -> Source:
    source = inputs.curves(name, 1)
    if name == inputs.response.variable:
        raise ValueError(f"{name!r} is the variable to forecast, and cannot be its own {what}.")
    return source


def part_of(whole: Source, what: str, part: Source, units: str | None) -> Source:
    """Named after the term, and read in these units."""
    return replace(part, name=f"{whole.name}:{what}", units=units)


def require_an_archive(declared: Any, term: Term) -> None:
    if declared.delay and not any(source.archive for source in term.sources):
        raise ValueError(f"delay is the time until an archive's issue is published, and {declared!r} reads no archive.")


def call_text(function: str, term: Term, first: Source | None, **named: str | tuple[str, ...] | None) -> str:
    arguments = [repr(first.variable)] if first else []
    arguments += [f"{name}={value!r}" for name, value in named.items() if value]
    arguments += [f"delay={delay:g}"] if (delay := max(source.delay for source in term.sources)) else []
    return f"{function}({', '.join(arguments)})"
