"""Archives from a table with a row for each issue and valid time."""

import re
from collections import Counter
from dataclasses import replace
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroqr._core.messages import counted, warn
from hydroqr._core.types import Ints
from hydroqr._io.archives.archive import from_rows
from hydroqr._io.archives.names import (
    lead_unit_in,
    may_name_issue,
    member_labels,
    names_issue,
    names_lead,
    names_member,
    names_valid_time,
    surely_names_issue,
)
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import GENERIC_NAME, is_flag, is_generic, words_of
from hydroqr._io.records import END, Contents, RawRecord
from hydroqr._io.tables.headers import Header, read_header
from hydroqr._io.tables.numerals import is_number, read_numbers
from hydroqr._io.tables.table import MOSTLY, Column, Table
from hydroqr._io.tables.table_records import read_table
from hydroqr._io.tables.time_columns import holds_zones, is_dates_only, read_times
from hydroqr._io.time.clocks import forecasts_to_utc, recurring_to_utc, standard_offset
from hydroqr._io.time.seconds import NO_TIME, Times, seconds_in, shifted, whole_seconds
from hydroqr._io.time.stamps import is_date

_MEMBER_COLUMN = re.compile(r"(?:(?P<name>.+?)[ _.-])?(?:member|mem|ens|ensemble)[ _.-]?(?P<number>\d+)", re.IGNORECASE)
_FEWEST_MEMBERS = 3
_BRACKETS = re.compile(r"\s*[(\[].*")
_DURATION = re.compile(r"\d+:\d\d:\d\d|\d+ days?( \d+:\d\d:\d\d)?|\d+ ?(h|hours?|min)")


def read_forecast_table(table: Table, options: ReadOptions) -> Contents | None:
    """The archives of a table of forecasts; None for any other table."""
    if not options.variables or _issue_column(table):
        table = _one_row_a_member(table)
    if (issue := _issue_column(table)) is None:
        return _one_issue(table, options)
    zones = [column for column in table.columns if holds_zones(column, [])]
    issued = read_times(replace(table, columns=[issue, *zones]), replace(options, time=()))[0]
    lead = next((column for column in table.columns if names_lead(column.header)), None)
    member = next((column for column in table.columns if _holds_members(column)), None)
    rest = replace(table, columns=[column for column in table.columns if column not in (issue, lead, member)])
    wall, zone = None, None
    if lead is not None and not any(map(_holds_dates, rest.columns)):
        valid = issued._replace(seconds=shifted(issued.seconds, _lead_seconds(lead, table, options)))
    elif lead is None and not options.time and not any(map(_holds_dates, rest.columns)):
        return None
    else:
        valid, used = read_times(rest, options)
        rest.columns = [column for column in rest.columns if column not in used]
        if valid.offset is None:
            wall, zone = valid.seconds, options.timezone or valid.zone or issued.zone
        issued, valid = _on_one_clock(issued, valid, table, options)

    timed = (issued.seconds != NO_TIME) & (valid.seconds != NO_TIME)
    ahead = valid.seconds[timed] >= issued.seconds[timed]
    # A record can say when it was published, or when its model's run began.
    is_one_run = not surely_names_issue(_label(issue)) and member is None and options.leads is None
    if not timed.any() or ahead.mean() < 0.5 or (is_one_run and np.ptp(issued.seconds[timed]) == 0):
        return None
    if not timed.all():
        rows = counted((~timed).sum(), "such row is", "such rows are")
        warn(f"{table.where(int(timed.argmin()))} lacks a time. {rows} left out.")

    # With a made-up stamp for each issue, valid time and member, the table is an ordinary one of gauges and values.
    members = np.zeros(timed.size, int) if member is None else member_labels(member.factors[1])[member.factors[0]]
    keys = pd.DataFrame({"issued": issued.seconds, "valid": valid.seconds, "member": members})
    numbers = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    keys = keys.drop_duplicates()
    timed_keys = timed[keys.index]
    stamps = Column("time", issue.position, pd.DatetimeIndex((numbers + 1).astype("M8[s]")))
    contents = read_table(replace(rest, columns=[stamps, *rest.columns]), replace(options, time=("time",)))

    def archive(record: RawRecord) -> RawRecord:
        own = keys.iloc[record.times - 1]
        kept = timed_keys[record.times - 1]
        own = own[kept]
        issues, labels, times = (own[name].to_numpy() for name in ("issued", "member", "valid"))
        if wall is not None and zone is not None:
            # Only within one gauge's series does a repeated stamp mean that the clocks went back.
            times = forecasts_to_utc(wall[own.index], issues, labels, zone, table.source)
        record = replace(
            record,
            times=times,
            values=record.values[:, kept],
            offset=issued.offset,
            zone=issued.zone or record.zone,
        )
        return from_rows(
            record, issues, labels, "end" if record.stamps_at == END and not is_dates_only(valid) else None
        )

    # A gauge whose forecast failed has a row without times.
    return Contents([archive(own) for own in contents.records if timed_keys[own.times - 1].any()], contents.attrs)


def _one_issue(table: Table, options: ReadOptions) -> Contents | None:
    """An ensemble that states no time of issue was issued no later than it starts."""
    member = next((c for c in table.columns if _holds_members(c) and words_of(c.header) != ["number"]), None)
    if member is None or len(member.factors[1]) < 2 or options.gauge == member.title:
        return None
    times, used = read_times(replace(table, columns=[c for c in table.columns if c is not member]), options)
    if (times.seconds == NO_TIME).all():
        return None
    warn(
        f"{table.source} holds the members of an ensemble and no time of issue, so it is read as one forecast, issued "
        "at its first time. If that is wrong, add a column 'issue_time'."
    )
    first = np.full_like(times.seconds, times.seconds[times.seconds != NO_TIME].min())
    stamps = [pd.DatetimeIndex(seconds.astype("M8[s]")) for seconds in (first, times.seconds)]
    if times.offset is not None:
        stamps = [own.tz_localize("UTC").tz_convert(timezone(timedelta(seconds=times.offset))) for own in stamps]
    columns = [Column("issue_time", -1, stamps[0]), Column("valid_time", 0, stamps[1])]
    columns += [column for column in table.columns if column not in used]
    return read_forecast_table(
        replace(table, columns=columns), replace(options, time=(), timezone=options.timezone or times.zone)
    )


def _label(column: Column) -> str:
    return _BRACKETS.sub("", column.header)


def _holds_dates(column: Column) -> bool:
    return isinstance(column.cells, pd.DatetimeIndex) or (
        (not column.holds_whole_numbers or "time" in column.header.lower()) and column.share(is_date) >= MOSTLY
    )


def _issue_column(table: Table) -> Column | None:
    named = (column for column in table.columns if names_issue(_label(column)))
    if column := next((c for c in named if isinstance(c.cells, pd.DatetimeIndex) or c.share(is_date) >= MOSTLY), None):
        return column
    if not any(names_valid_time(column.header) or may_name_issue(_label(column)) for column in table.columns):
        return None
    # Of two columns of times, the issue is the one that stays the same for many rows.
    dated = sorted(filter(_holds_dates, table.columns), key=lambda column: len(column.factors[1]))
    is_repeated = len(dated) == 2 and len(dated[0].factors[1]) <= table.lines.size / 2
    return dated[0] if is_repeated and not names_valid_time(dated[0].header) else None


def _holds_members(column: Column) -> bool:
    return names_member(column.header) and bool(column.sample)


class _Member(NamedTuple):
    """What a column's header says of its member: its number, its gauge if any, and the header of its values."""

    number: int
    gauge: str
    header: str


def _member_columns(table: Table) -> dict[Column, _Member]:
    """Columns such as ``rain_member_1`` and ``rain_member_2``, or several that are all headed by one gauge's id."""
    headers = {column: read_header(column.header) for column in table.columns}
    labels = {column: _BRACKETS.sub("", header.label) for column, header in headers.items()}
    found = {column: match for column, label in labels.items() if (match := _MEMBER_COLUMN.fullmatch(label))}
    if len(found) > 1:
        return {c: _Member(int(match["number"]), "", _headed(match["name"], headers[c])) for c, match in found.items()}
    counts, seen, members = Counter(column.header for column in table.columns), Counter[str](), {}
    for column in table.columns:
        if counts[column.header] >= _FEWEST_MEMBERS and not is_flag(column.header) and column.share(is_number) > 0.5:
            header = headers[column]
            if not is_generic(header.label) and not header.is_qualified:
                members[column] = _Member(seen[column.header], header.rest, _headed(header.kind, header))
                seen[column.header] += 1
    return members


def _headed(name: str | None, header: Header) -> str:
    unit = header.unit or header.aside
    return f"{name or GENERIC_NAME}{f' [{unit}]' if unit else ''}"


def _one_row_a_member(table: Table) -> Table:
    """The members' columns as one column of values, beside one of members."""
    found = _member_columns(table)
    if len({member.header for member in found.values()}) != 1:
        return table
    rows, position = np.tile(np.arange(table.lines.size), len(found)), next(iter(found)).position
    numbers, gauges, headers = (
        np.repeat(np.array(own, object), table.lines.size) for own in zip(*found.values(), strict=True)
    )
    alike = len({column.cells.dtype.kind for column in found}) == 1
    cells = np.concatenate([c.cells if alike else np.array(c.factors[1], object)[c.factors[0]] for c in found])
    columns = [
        Column(column.header, column.position, column.cells[rows]) for column in table.columns if column not in found
    ]
    columns += [Column("gauge", position - 1, gauges)] * bool(gauges[0])
    columns += [Column("member", position, numbers.astype(float)), Column(headers[0], position + 1, cells)]
    return replace(table, columns=columns, lines=table.lines[rows])


def _lead_seconds(column: Column, table: Table, options: ReadOptions) -> Ints:
    codes, texts = column.factors
    if column.sample and all(map(_DURATION.fullmatch, column.sample)):
        durations = pd.to_timedelta([text if _DURATION.fullmatch(text) else None for text in texts])
        return durations.to_numpy().astype("m8[s]").astype(np.int64)[codes]
    if (scale := seconds_in(lead_unit_in(column.header))) is None:
        raise ValueError(
            f"{table.source}: the leads in {column.title!r} have no unit. Head the column as in 'lead (hours)', or add "
            "a column of valid times."
        )
    (numbers,) = read_numbers(table, [column], options)
    return whole_seconds(numbers * scale)


def _on_one_clock(issued: Times, valid: Times, table: Table, options: ReadOptions) -> tuple[Times, Times]:
    """Both in UTC wherever their zone is known, so that a lead is right across a change to summer time."""

    def in_utc(times: Times) -> Times:
        zone = options.timezone or times.zone or issued.zone or valid.zone
        known = times.seconds != NO_TIME
        if times.offset is not None or zone is None or not known.any():
            return times
        seconds = times.seconds.copy()
        seconds[known] = recurring_to_utc(times.seconds[known], zone, table.source)
        return Times(seconds, standard_offset(zone, times.seconds.max()))

    both = in_utc(issued), in_utc(valid)
    if (both[0].offset is None) != (both[1].offset is None):
        raise ValueError(
            f"{table.source}: only one of its times of issue and its valid times states a time zone. State the other's "
            "with timezone=."
        )
    return both
