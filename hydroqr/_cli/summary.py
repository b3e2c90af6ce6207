"""The lines with which a command ends."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._cli.console import printable, with_flags
from hydroqr._core.messages import counted
from hydroqr._core.remarks import OK, Flag
from hydroqr._core.types import Floats
from hydroqr._engine.inputs.options import middle_of
from hydroqr._engine.models.text_tables import aligned_lines
from hydroqr._engine.warning.briefing import INCOMPLETE, Briefing, names_of, unaccounted_for
from hydroqr._engine.warning.outlook import PEAK_RANGE, POSSIBLE, WARNING_LEVEL
from hydroqr._engine.warning.standing import State, by_state

MAX_TABLE_ROWS = 12
_HEADINGS = {
    "Failed": Flag.FAILED,
    "Stale": Flag.STALE,
    "Incomplete": INCOMPLETE,
    "Forecast with a warning": ~Flag(0),
}


def print_outcome(verb: str, result: xr.Dataset, failures: Sequence[str]) -> None:
    response = result.attrs["response"]
    units = result[response].attrs.get("units") if response in result else result.attrs.get("response_units")
    what = f"{response} ({units})" if units else response
    done = sum(not reason for reason in failures)
    gauges = counted(len(failures), "gauge")
    print(printable(f"{verb} {what} at {done:,} of {gauges} with {result.attrs['method']}."))


def print_table(columns: Mapping[str, Sequence[object]]) -> None:
    """A row for each gauge of a small network."""
    rows = [list(columns), *([printable(cell) for cell in row] for row in zip(*columns.values(), strict=True))]
    if 1 < len(rows) <= 1 + MAX_TABLE_ROWS:
        for line in aligned_lines(rows):
            print(f"  {line}")


def print_named(heading: str, reasons: Mapping[str, str]) -> None:
    """Every gauge of one kind, however many: the log may be all that an operator sees."""
    if reasons:
        print(f"{heading} ({len(reasons):,}):")
        for name, reason in reasons.items():
            print(printable(f"  {name}: {with_flags(reason)}"))


def failed_gauges(result: xr.Dataset, failures: Sequence[str]) -> dict[str, str]:
    return {name: reason for name, reason in zip(names_of(result), failures, strict=True) if reason}


def remarks(result: xr.Dataset, failures: Sequence[str]) -> dict[str, str]:
    """The first status that is not "ok", of each gauge that has a result."""
    statuses = result["status"].values.reshape(len(failures), -1)
    pairs = zip(names_of(result), statuses, failures, strict=True)
    return {name: str(own[own != OK][0]) for name, own, failed in pairs if not failed and (own != OK).any()}


def print_briefings(briefings: Sequence[Briefing]) -> None:
    """The peaks and chances, and each gauge that has a remark under the heading of its gravest one."""
    named: dict[str, dict[str, str]] = {heading: {} for heading in _HEADINGS}
    if any(flags & Flag.WHAT_IF for briefing in briefings for flags in briefing.flags):
        print("This is a what-if, and not a forecast.")
    for briefing in briefings:
        for name, status, flags in zip(briefing.gauges, briefing.statuses, briefing.flags, strict=True):
            if flags:
                heading = next(heading for heading, kinds in _HEADINGS.items() if flags & kinds)
                named[heading][name] = status.removeprefix(f"{heading.lower()}: ")
        named["Stale"] |= dict.fromkeys(briefing.absent, "in the model, but not in the data")
    for response in dict.fromkeys(briefing.forecast.attrs["response"] for briefing in briefings):
        alike = [briefing for briefing in briefings if briefing.forecast.attrs["response"] == response]
        failures = [named["Failed"].get(name, "") for briefing in alike for name in briefing.gauges]
        print_outcome("Forecast", alike[0].forecast, failures)
        if sum(not reason for reason in failures) <= MAX_TABLE_ROWS:
            peaks = xr.concat([each.outlook.drop_dims(WARNING_LEVEL, errors="ignore") for each in alike], "gauge")
            print_peaks(peaks, alike[0].forecast["quantile"].values, alike[0].members)
    _print_standings(briefings)
    for heading in reversed(_HEADINGS):
        print_named(heading, named[heading])


def print_peaks(outlook: xr.Dataset, taus: Floats, members: int | None = None) -> None:
    """The members' peaks; or without members the highest points of two quantiles, which are not the river's peak."""
    outlook = outlook.isel(gauge=outlook["peak"].notnull().values)
    middle = taus[middle_of(taus)]
    names = {
        "peak": f"highest {100 * middle:g}% quantile",
        "peak_time": "at",
        "peak_high": f"highest {100 * taus[-1]:g}%",
    }
    if members:
        low, high = (f"{100 * tau:g}%" for tau in PEAK_RANGE)
        names = {"peak": "median peak", "peak_time": "at about", "peak_low": f"{low} peak", "peak_high": f"{high} peak"}
    columns: dict[str, Sequence[object]] = {"gauge": names_of(outlook)}
    for name, heading in ({"issued": "last reading"} | names).items():
        columns[heading] = [(moment if value.dtype.kind == "M" else _figure)(value) for value in outlook[name].values]
    print_table(columns)


def _print_standings(briefings: Sequence[Briefing]) -> None:
    """The gauges in flood, those that may be, and those of which nothing can be promised."""
    standings = [gauge for briefing in briefings if briefing.levels is not None for gauge in briefing.standings]
    if not standings:
        return
    above = {
        gauge.gauge: f"{gauge.passed[-1].name}, at {_figure(gauge.trusted.value)} on {moment(gauge.trusted.time)}"
        for gauge in by_state(standings, State.ABOVE)
    }
    chances = {
        gauge.gauge: ", ".join(f"{level.name} {level.chance_text}" for level in gauge.levels)
        for gauge in by_state(standings, *State)
        if any(level.known_chance >= POSSIBLE for level in gauge.levels)
    }
    uncertain = {gauge.gauge: "; ".join(gauge.doubts) for gauge in by_state(standings, State.UNCERTAIN)}
    uncertain |= dict.fromkeys(unaccounted_for(briefings), "not in the data")
    when = "at some time" if all(briefing.members for briefing in briefings) else "in one step"
    what = f"chance of {POSSIBLE:.0%} or more of passing a warning level {when}"
    print_named("Above a warning level at the last reading", above)
    print_named(f"A {what}", chances)
    print_named("No all-clear", uncertain)
    if not (above or chances or uncertain) and (clear := by_state(standings, State.CLEAR)):
        print(f"No gauge{' with a warning level' * (len(clear) < len(standings))} has a {what}.")


def moment(time: np.datetime64) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M}"


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
