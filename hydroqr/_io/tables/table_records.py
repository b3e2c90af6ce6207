"""A plain table to records: long, wide, or one row a day."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import xarray as xr

from hydroqr._core.messages import DAY, listing, warn
from hydroqr._core.types import Floats, Ints
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import (
    GENERIC_NAME,
    MAIN_KINDS,
    OTHER,
    RAIN,
    is_generic,
    kind_named,
    kind_of,
    names_running_total,
    words_of,
)
from hydroqr._io.records import END, INTERVAL, Contents, RawRecord
from hydroqr._io.tables.agency_codes import describe_parameter, totals_end_under
from hydroqr._io.tables.column_roles import Roles, find_roles
from hydroqr._io.tables.day_rows import find_hours, one_row_a_step
from hydroqr._io.tables.flags import BAD_WORDS, apply_flags, warn_of_blanked
from hydroqr._io.tables.gauge_facts import gauge_coords, unit_in_header
from hydroqr._io.tables.headers import Header, read_header, stated_unit
from hydroqr._io.tables.layout.preamble import read_preamble
from hydroqr._io.tables.numerals import count_words, read_numbers
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.tables.time_columns import counts_hours_to_24, is_dates_only, read_times, stamps_are_ends
from hydroqr._io.tables.value_columns import Meaning, sort_out
from hydroqr._io.time.clocks import find_zone, zone_mentioned
from hydroqr._io.time.seconds import NO_TIME, Times

Facts = dict[str, str]
_FEWEST_NUMBERED = 10
_SUMMED = re.compile(r"(?i)^(totals?|sum|summe)( *[(\[].*)?$|_Tot\b")


def read_table(table: Table, options: ReadOptions) -> Contents:
    """Find the time, the gauges and the values of a table of readings."""
    preamble = read_preamble(table.preamble)
    times, time_columns = read_times(table, options)
    if re.fullmatch(r"-?\d{1,5}", offset := preamble.get("offset", "")) and abs(int(offset)) < DAY:
        times = times._replace(zone=timezone(timedelta(seconds=int(offset))))
    elif times.zone is None and (stated := preamble.get("zone")):
        times = times._replace(zone=zone_mentioned(stated) or (find_zone(stated) if stated[0] in "+-" else None))
    columns = [column for column in table.columns if column not in time_columns]

    contents = Contents([])
    if is_dates_only(times) and (found := find_hours(columns)):
        hours, seconds = found
        table = one_row_a_step(table, hours, [column for column in columns if column not in hours])
        times, columns = times.each_at(seconds), table.columns
        contents.step, contents.day_start = DAY // len(hours), int(seconds.min())

    roles = find_roles(table, columns, times.seconds, options)
    if contents.step is not None:
        roles.values = columns[-1:]
    _check_spaced_cells(table, roles)
    table, preamble = _with_sheet_title(table, roles, preamble)
    numbers = read_numbers(table, roles.values, options)
    contents.records = list(_records(table, roles, numbers, times, preamble, options))
    if not contents.records:
        raise ValueError(f"{table.source} is empty of readings: no row has a time. Check the export.")
    _mark_ends(contents, times, time_columns, preamble, options)
    _warn_of_numbered_gauges(contents.records, roles)
    warn_of_blanked(contents.records, options)
    contents.takes_gauge = roles.gauge is None and any(record.gauges == [options.gauge] for record in contents.records)
    return contents


def _mark_ends(
    contents: Contents, times: Times, time_columns: Sequence[Column], preamble: Facts, options: ReadOptions
) -> None:
    """Mark the records whose stamps end their intervals, by the time's header or by how the hours are counted."""
    renamed = [old for new, old in options.variables.items() if kind_of(new, None) == RAIN]
    ending = [record for record in contents.records if record.kind == RAIN or record.header in renamed]
    has_hours_from_1 = contents.step is not None and contents.step == contents.day_start
    # Only Open-Meteo states its offset so, and it gives the rain of the hour before each stamp.
    is_custom = "offset" in preamble or any(totals_end_under(column.header) for column in time_columns)
    is_custom = is_custom and not is_dates_only(times)
    if stamps_are_ends(times, time_columns):
        ending = contents.records
    elif not ending or not (has_hours_from_1 or is_custom or any(map(counts_hours_to_24, time_columns))):
        return
    for record in ending:
        record.stamps_at = END
    if has_hours_from_1 and options.stamps_at is None and len(ending) == len(contents.records):
        contents.day_start = 0


def name_apart(records: Sequence[RawRecord]) -> None:
    """Give two parameters of one kind, at one gauge and time, two names. A running total gives way to amounts."""
    plainest: dict[tuple[str, ...], RawRecord] = {}
    for record in sorted(records, key=lambda record: (names_running_total(record.header), len(record.header))):
        other = plainest.setdefault((record.name, record.label, *record.gauges), record)
        slug = read_header(record.header).slug
        if slug != read_header(other.header).slug and np.isin(record.times, other.times).mean() > 0.5:
            record.name = slug


def _warn_of_numbered_gauges(records: Sequence[RawRecord], roles: Roles) -> None:
    ids = [] if roles.gauge else list(dict.fromkeys(gauge for record in records for gauge in record.gauges))
    numbers = [int(found[-1]) for gauge in ids if (found := re.findall(r"[0-9]{1,9}", gauge))]
    if len(numbers) < max(len(ids), _FEWEST_NUMBERED) or (np.diff(numbers) != 1).any():
        return
    if (numbers[0] <= 1 and len(ids) in (24, 31, 48)) or all(re.fullmatch(r"(19|20)\d\d", gauge) for gauge in ids):
        warn(
            f"{records[0].source}: the columns {listing(ids, 3)} are taken as gauges. If they are the hours of each "
            "day, head them as in 01:00; if they are an ensemble, as in member_1; and if they are days or years, give "
            "each its own rows."
        )


def _with_sheet_title(table: Table, roles: Roles, preamble: Facts) -> tuple[Table, Facts]:
    """A sheet may be named after its quantity, as "Rainfall (mm)" and "Mill flow" are, and "Rain Creek" is not."""
    title = read_header(table.sheet)
    if not title.kind or not (title.unit or (kind_named(title.label) and title.is_qualified)):
        # "High Level" is a place, unless its columns leave the quantity unsaid.
        is_unsaid = all(is_generic(read_header(column.header).label) for column in roles.values)
        if not (is_unsaid and kind_named(" ".join(words_of(title.label)[-1:]))):
            return table, preamble
    if table.label == table.sheet:
        table = replace(table, label=table.book if title.is_qualified or title.kind not in MAIN_KINDS else title.rest)
    return table, {"parameter": table.sheet} | preamble


def _check_spaced_cells(table: Table, roles: Roles) -> None:
    """Between spaces a blank cell leaves no trace, and the values after it slide to the left."""
    if table.delimiter == " " and len(roles.values) > 1:
        unfilled = (roles.values[-1].cells == "") & (roles.values[0].cells != "")
        if unfilled.any():
            raise ValueError(
                f"{table.where(int(unfilled.argmax()))} has too few cells, and spaces do not show which is blank. "
                "Write NA in the blank cells, or export the file with commas or tabs."
            )


def _records(
    table: Table, roles: Roles, numbers: list[Floats], times: Times, preamble: Facts, options: ReadOptions
) -> Iterator[RawRecord]:
    stamped = times.seconds != NO_TIME
    lost = ~stamped & np.isfinite(numbers).any(axis=0)
    table.warn_of_untimed(lost)
    dropped = table.dropped + Counter({"line without a time": int(lost.sum())})

    interpolation = preamble.get("interpolation", "").lower() if len(roles.values) == 1 else ""
    for rows, gauge, parameter, units in _row_groups(table, roles, stamped):
        headers = [_header(column, roles, parameter, units.get(column, ""), preamble) for column in roles.values]
        found = _meanings(headers, roles, preamble, options, table)
        own_id = gauge or options.gauge or preamble.get("id") or preamble.get("name") or ""
        named = list(dict.fromkeys(meaning.gauge for meaning in found if meaning.gauge))
        facts = _facts(roles, rows[0], preamble) if len(named) < 2 else {}
        for column, values, header, meaning in zip(roles.values, numbers, headers, found, strict=True):
            if units.get(column) == "" and not _has_value(column, rows):
                continue
            kept, flags, flagged = apply_flags(values[rows], roles.flags.get(column, []), rows, BAD_WORDS, options)
            is_telling = header.label not in (meaning.name, "") and not is_generic(header.label) and not meaning.gauge
            gauges = [meaning.gauge] if meaning.gauge else named or [own_id]
            attrs = {"long_name": header.label if is_telling else None, "units": meaning.unit}
            is_total = "total" in interpolation or (not meaning.kind and _SUMMED.search(column.header))
            assumed = f"it is {meaning.kind}, by its name or unit (variables=)"
            yield RawRecord(
                source=table.source,
                name=meaning.name,
                header=parameter or column.title,
                kind=meaning.kind,
                gauges=gauges,
                label=table.label,
                times=times.seconds[rows],
                values=np.broadcast_to(kept, (len(gauges), rows.size)),
                offset=times.offset,
                zone=times.zone,
                attrs={name: text for name, text in attrs.items() if text},
                dropped=dropped + count_words(column, values, rows) + flagged,
                gauge_coords=facts,
                stamps_at=END if "preceding" in interpolation else None,
                totals=INTERVAL if is_total else None,
                format=table.format,
                flags=flags,
                assumed=(assumed,) if meaning.kind in MAIN_KINDS else (),
            )


def _row_groups(table: Table, roles: Roles, stamped: np.ndarray) -> Iterator[tuple[Ints, str, str, dict[Column, str]]]:
    """The rows of each gauge, parameter and set of units."""
    for rows in table.groups([roles.gauge, roles.parameter, *roles.units.values()], stamped):
        gauge, parameter = ("" if key is None else key.label(rows[0]) for key in (roles.gauge, roles.parameter))
        if roles.gauge is not None and not gauge:
            if len(roles.gauge.sample) > 1:
                raise ValueError(f"{table.where(rows[0])} has no gauge id in {roles.gauge.title!r}. Fill it in.")
            gauge = roles.gauge.sample[0]
        yield rows, gauge, parameter, {column: units.label(rows[0]) for column, units in roles.units.items()}


def _has_value(column: Column, rows: Ints) -> bool:
    codes, texts = column.factors
    return any(texts[code] for code in np.unique(codes[rows]))


def _header(column: Column, roles: Roles, parameter: str, unit: str, preamble: Facts) -> Header:
    """The column's header, with what the row's own cells and the preamble add to it."""
    header = read_header(column.header)

    says_nothing = is_generic(header.label)
    if roles.parameter is not None and parameter and says_nothing:
        described = read_header(describe_parameter(roles.parameter.header, parameter))
        if described.kind is None and described.label[:1].isdigit():
            is_alone = len(roles.parameter.sample) == 1
            described = header if is_alone else described._replace(label=f"parameter {described.label}")
        header = described._replace(unit=header.unit or described.unit)
    elif says_nothing and len(roles.values) == 1 and (text := preamble.get("parameter")):
        described = read_header(text)
        if described.kind is not None:
            name = described.kind if described.kind in MAIN_KINDS else described.slug
            header = Header(name, name, header.unit or described.unit, described.kind)

    unit = unit or header.unit or (preamble.get("unit", "") if len(roles.values) == 1 else "")
    if not (unit := stated_unit(unit)):
        return header
    kind = kind_of(header.label, unit)
    return header._replace(unit=unit, kind=kind if kind == OTHER else header.kind or kind)


def _meanings(
    headers: list[Header], roles: Roles, preamble: Facts, options: ReadOptions, table: Table
) -> list[Meaning]:
    if len(headers) > 1 and not any(column.header for column in roles.values):
        headers = [header._replace(label=column.title) for header, column in zip(headers, roles.values, strict=True)]
        if not options.variables:
            warn(
                f"{table.source} has no header, so its {len(headers)} columns of numbers are taken as "
                f"{'variables' if roles.gauge else 'gauges'}. To pick or name them, pass as in "
                f"variables={{'discharge': {roles.values[0].title!r}}}."
            )
    renamed = {old for new, old in options.variables.items() if new != old}
    is_one_gauge = any((roles.gauge, roles.parameter, roles.units, options.gauge))
    found = sort_out(headers, is_one_gauge or (len(headers) > 1 and all(c.title in renamed for c in roles.values)))

    # What the preamble says of the values holds for every gauge of a wide table.
    if len(found) > 1 and len({meaning.name for meaning in found}) == 1:
        described = read_header(preamble.get("parameter", ""))
        for i, meaning in enumerate(found):
            kind = meaning.kind or (described.kind if described.kind in MAIN_KINDS else None)
            found[i] = meaning._replace(
                kind=kind, unit=meaning.unit or stated_unit(preamble.get("unit", "")) or described.unit
            )
    for i, meaning in enumerate(found):
        if meaning.name == GENERIC_NAME and meaning.kind is None:
            found[i] = meaning._replace(kind=kind_of("", meaning.unit))
    return found


def _facts(roles: Roles, row: int, preamble: Facts) -> dict[str, xr.Variable]:
    """A gauge's name, place and area, from its first row or from the preamble."""
    texts: dict[str, str] = {name: preamble[name] for name in ("lat", "lon", "area") if name in preamble}
    if name := preamble.get("name"):
        texts["station_name"] = name
    for name, column in roles.facts.items():
        texts[name] = f"{column.label(row)} {unit_in_header(column.header)}".strip()
    return gauge_coords(texts)
