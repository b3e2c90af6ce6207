"""The long tables of NOAA's HydroTools and of TEEHR, whose times are in UTC."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC

from hydroqr._io.archives.names import member_labels
from hydroqr._io.formats.agencies.usgs_parameters import NO_DATA
from hydroqr._io.formats.points import by_labels, column_points, table_times
from hydroqr._io.formats.series import Format, Series, SourceFile
from hydroqr._io.tables.table import Column, Table
from hydroqr._io.time.seconds import NO_TIME

_IDS = ("locationid", "usgssitecode", "nwmfeatureid")


def _read(table: Table, source: SourceFile) -> Iterator[Series]:
    options = source.options
    times = table_times(table, options, table.named("valuetime"))
    whole = column_points(table, times, table.require("value"), [table.named("qualifiers")], options)
    ids = table.find(options.gauge or "") or _ids(table)
    reference, member = table.named("referencetime"), table.named("member")
    issued = (
        table_times(table, replace(options, time=()), reference).seconds if reference and reference.sample else None
    )
    members = None if member is None else member_labels(member.factors[1], blank="0")[member.factors[0]]
    variables = table.require("variablename").in_one_spelling()
    keys = [("measurementunit", "unitname"), ("series",), ("configuration", "configurationname")]
    for (gauge, variable, unit, *sensor), points in by_labels(
        table, whole, ids, variables, *(table.named(*key) for key in keys)
    ):
        is_issued = issued is not None and (issued[points.rows] != NO_TIME).all()
        yield Series(
            gauge,
            variable,
            unit,
            points,
            name=variable if variable.isascii() and variable.isidentifier() else None,
            sensor=" ".join(sensor),
            missing=NO_DATA,
            zone=UTC,
            issued=issued[points.rows] if issued is not None and is_issued else None,
            member=0 if members is None else members[points.rows],
        )


def _ids(table: Table) -> Column | None:
    """A reach of the model has a gauge's id only if it has a gauge."""
    return next((column for key in _IDS if (column := table.named(key)) and "" not in column.factors[1]), None)


def _matches(table: Table) -> bool:
    return all(map(table.named, ("valuetime", "value", "variablename"))) and _ids(table) is not None


TABLE = Format("a HydroTools or TEEHR table", _matches, _read)
