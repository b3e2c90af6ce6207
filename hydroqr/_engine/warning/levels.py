"""Each gauge's warning levels, from a table or a mapping, in the units of a forecast."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._core.labels import label_text
from hydroqr._core.messages import listing, warn
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, Forecast
from hydroqr._engine.forecasts.rated import is_flow
from hydroqr._engine.inputs.variables import variable
from hydroqr._engine.verification.return_periods import return_levels
from hydroqr._engine.warning.briefing import IS_SET, NOT_IN_THE_DATA, names_of
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._hydrology.frequency import return_period
from hydroqr._io.formats.lookup_tables import LookupTable, read_lookup_table
from hydroqr._io.quantities import DISCHARGE, STAGE, kind_named, kind_of, words_of
from hydroqr._io.tables.numerals import is_blank
from hydroqr._io.tables.table import Column
from hydroqr._units.conversion import conversion

_ADVICE = "Give a table with a header such as gauge,alert,flood,units and a row for each gauge."
_OF_THE_GAUGE = re.compile(
    r"((station|site|gauge|catchment|drainage) )?"
    r"(name|id|no|number|code|lat|latitude|lon|long|longitude|x|y|easting|northing|area|datum|zero|elevation|altitude)"
    r"|river|notes?|comments?|remarks?|description|source|date|updated"
)
"""Columns that a list of stations has beside its warning levels."""
_NINES = re.compile(r"9{4,}(\.9+|\.0)?")
_YEARS = "years"


@dataclass(frozen=True)
class _Level:
    gauge: str
    name: str
    number: float
    unit: str
    """Empty where none is stated, and `_YEARS` for a return period."""
    kind: str | None
    """Stage or discharge, where the header says so."""
    where: str


@dataclass(frozen=True)
class WarningLevels:
    source: str
    gauges: list[str]
    names: list[str]
    levels: list[_Level]

    @classmethod
    def read(cls, source: str | PathLike[str] | pd.DataFrame) -> Self:
        """A table with a column for each level, or with a row for each level of each gauge."""
        table = read_lookup_table(source)
        gauges = table.gauges
        facts = [column for column in table.columns if _OF_THE_GAUGE.fullmatch(" ".join(words_of(table.name(column))))]
        amounts = [column for column in table.columns if column not in facts and not _is_words(table, column)]
        if gauges is None or not all(column.header for column in amounts):
            raise ValueError(f"{table.source} needs a column 'gauge' and a name for each warning level. {_ADVICE}")
        if not amounts:
            raise ValueError(f"{table.source} holds no warning level that is a number or a return period. {_ADVICE}")
        names = _names_by_row(table, gauges, amounts) or [[table.name(column)] * len(gauges) for column in amounts]
        levels = [level for both in zip(amounts, names, strict=True) for level in _levels_in(table, gauges, *both)]
        seen: dict[tuple[str, str], _Level] = {}
        for level in levels:
            first = seen.setdefault((level.gauge, level.name), level)
            if (first.number, first.unit) != (level.number, level.unit):
                raise ValueError(f"{level.where}: two rows or columns give this level of {level.gauge!r}. Keep one.")
        named = list(dict.fromkeys(name for column in names for name in column if name))
        return cls(table.source, list(dict.fromkeys(filter(None, gauges))), named, list(seen.values()))

    @classmethod
    def from_mapping(cls, levels: Mapping[str, Mapping[str, object]], source: str) -> Self:
        if not all(isinstance(own, Mapping) for own in levels.values()):
            raise TypeError("Warning levels go from a gauge to its named levels, as in {'mill': {'alert': '500 cfs'}}.")
        found = [
            _typed_level(label_text(gauge), str(name), amount, source)
            for gauge, own in levels.items()
            for name, amount in own.items()
            if amount is not None
        ]
        return cls(source, list(map(label_text, levels)), list(dict.fromkeys(level.name for level in found)), found)

    def check(self, observed: xr.Dataset, like: xr.Dataset | str) -> None:
        """Refuse before a fit what would be refused after it. Only the fit tells whether a stage has a rating."""
        response, units = _response_and_units(observed, like)
        is_stage = kind_of(response, units) == STAGE
        for level in self._at(names_of(observed)):
            unit = _unit_of(level, response, units)
            if unit != _YEARS and not (is_stage and is_flow(unit)):
                _conversion(level, unit, units)

    def of(self, observed: xr.Dataset, like: xr.Dataset | str) -> xr.DataArray:
        """Over the gauges, with NaN where one lacks a warning level.

        ``like`` settles the units. It is a forecast, whose rating also turns flows into stages, or else a model or
        the name of a variable.
        """
        response, units = _response_and_units(observed, like)
        forecast = None if isinstance(like, str) or response not in like else Forecast.read(like)
        gauges = names_of(observed if isinstance(like, str) or forecast is None else like)
        present = set(names_of(observed))
        if absent := [gauge for gauge in self.gauges if gauge not in present]:
            warn(f"{self.source} names gauges that are not in the data: {listing(absent)}.")
        values = pd.DataFrame(np.nan, gauges, self.names)
        is_set = pd.DataFrame(False, gauges, self.names)
        groups: dict[tuple[str, str, float], list[_Level]] = {}
        for level in _without_codes(self._at(gauges), observed, response):
            unit = _unit_of(level, response, units)
            groups.setdefault((level.name, unit, level.number if unit == _YEARS else 0), []).append(level)
        for (name, unit, years), levels in groups.items():
            own = [level.gauge for level in levels]
            amounts = xr.DataArray([level.number for level in levels], {GAUGE: own}, attrs={"units": unit})
            if years:
                amounts = return_levels(_record_at(observed, response, own), years)
            values.loc[own, name], is_set.loc[own, name] = _converted(levels[0], amounts, units, forecast), True
        dims = (GAUGE, WARNING_LEVEL)
        attrs = ({"units": units} if units else {}) | ({NOT_IN_THE_DATA: absent} if absent else {})
        coords = {GAUGE: gauges, WARNING_LEVEL: self.names, IS_SET: (dims, is_set.to_numpy(bool))}
        return xr.DataArray(values.to_numpy(), coords, dims, attrs=attrs)

    def _at(self, gauges: list[str]) -> list[_Level]:
        present = set(gauges)
        if self.gauges and not present.intersection(self.gauges):
            raise ValueError(
                f"{self.source} names none of the gauges {listing(gauges)}, but {listing(self.gauges)}. "
                "Use the ids of the data, with any leading zeros."
            )
        return [level for level in self.levels if level.gauge in present]


def _response_and_units(observed: xr.Dataset, like: xr.Dataset | str) -> tuple[str, str | None]:
    if isinstance(like, str):
        return like, variable(observed, like).attrs.get("units")
    response = like.attrs["response"]
    return response, like[response].attrs.get("units") if response in like else like.attrs.get("response_units")


def _is_words(table: LookupTable, column: Column) -> bool:
    """Whether a column holds names, and no amounts. Blanks are a level that no gauge has, and #REF! a lost one."""
    texts = [text for text in table.texts(column) if not is_blank(text)]
    # Where a gauge has several rows, their names may be "level 1" and "level 2".
    digit = r"\W*\d" if len(set(table.gauges or ())) < len(table.gauges or ()) else r".*\d"
    return bool(texts) and not any(re.match(f"#|{digit}", text) or _years_in(text) for text in texts)


def _names_by_row(table: LookupTable, gauges: list[str], amounts: list[Column]) -> list[list[str]] | None:
    """Where each row is one level of one gauge, the names that tell a gauge's rows apart."""
    if len(amounts) > 1 or len(set(gauges)) == len(gauges):
        return None
    others = (table.texts(column) for column in table.columns if column not in amounts)
    return next(([names] for names in others if len(set(zip(gauges, names, strict=True))) == len(gauges)), None)


def _levels_in(table: LookupTable, gauges: list[str], column: Column, names: list[str]) -> Iterator[_Level]:
    texts = table.texts(column)
    periods = [_years_in(text) for text in texts]
    heights = np.array(["" if years else text for text, years in zip(texts, periods, strict=True)], object)
    numbers, units = table.amounts(replace(column, cells=heights))
    # "Level" says nothing here, since a warning level may be a flow.
    kind = kind_named(re.sub(r"(?i)levels?|niveau|nivel|livello", "", table.name(column)))
    for row, (gauge, name, years) in enumerate(zip(gauges, names, periods, strict=True)):
        where = f"{table.table.where(row)}, warning level {name!r}"
        if not years and np.isnan(numbers[row]):
            continue
        if not gauge:
            raise ValueError(f"{where} names no gauge. Give each row its gauge's id.")
        yield _Level(gauge, name, years or numbers[row], _YEARS if years else units[row], kind, where)


def _typed_level(gauge: str, name: str, amount: object, source: str) -> _Level:
    where = f"{source}, warning level {name!r} of {gauge!r}"
    if years := _years_in(str(amount)):
        return _Level(gauge, name, years, _YEARS, None, where)
    number, _, unit = re.sub(r"^([-+.\d]+(?:[eE][-+]?\d+)?)\s*", r"\1 ", str(amount).strip()).partition(" ")
    with suppress(ValueError):
        if np.isfinite(float(number)) and not re.match(r"[\d,']", unit):
            return _Level(gauge, name, float(number), unit, None, where)
    raise ValueError(f"{where} is {amount!r}. Write it as 1500.5, '1500.5 cfs' or '10-year'.")


def _years_in(text: str) -> float | None:
    """Hydrologists also write the flood of 100 years as Q100 or HQ100."""
    return return_period(re.sub(r"(?i)^H?Q ?(\d+)$", r"\1-year", text))


def _without_codes(levels: list[_Level], observed: xr.Dataset, response: str) -> list[_Level]:
    """Agencies mark a level that is not set with nines, or with a zero or less that the river is always above."""

    def is_code(level: _Level) -> bool:
        if level.number > 0:
            return level.unit != _YEARS and _NINES.fullmatch(str(level.number)) is not None
        lowest = float(_record_at(observed, response, [level.gauge]).min())
        return lowest > 0 or kind_of(response, observed[response].attrs.get("units")) == DISCHARGE

    codes = [level for level in levels if is_code(level)]
    if codes:
        more = f", and so are {len(codes) - 1} more" if codes[1:] else ""
        warn(f"{codes[0].where}: {codes[0].number:g} is taken to mean no level{more}. Leave such a cell blank.")
    return [level for level in levels if level not in codes] if codes else levels


def _record_at(observed: xr.Dataset, response: str, gauges: list[str]) -> xr.DataArray:
    record = observed[response] if GAUGE in observed[response].dims else observed[response].expand_dims(GAUGE)
    return record.assign_coords({GAUGE: names_of(observed)}).sel({GAUGE: gauges})


def _unit_of(level: _Level, response: str, units: str | None) -> str:
    """A bare number is in the forecast's unit, unless its header names the other quantity."""
    kind = kind_of(response, units)
    if level.unit or {level.kind, kind} != {STAGE, DISCHARGE}:
        return level.unit or units or ""
    raise ValueError(
        f"{level.where} is a {level.kind} with no unit, and the forecast is of the {kind}. State its unit, or "
        f"forecast the {level.kind} (--variable on the command line)."
    )


def _conversion(level: _Level, unit: str, units: str | None) -> tuple[float, float]:
    if unit == (units or ""):
        return 1, 0
    if not units:
        raise ValueError(f"{level.where} is in {unit!r}, but the data states no unit. Give a bare number, or state it.")
    try:
        return conversion(unit, units)
    except ValueError as error:
        remedy = ""
        if is_flow(unit) != is_flow(units):
            rated = "A stage needs a rating to take levels of flow."
            direct = "For levels of stage, forecast the stage (--variable on the command line)."
            remedy = f" {rated if is_flow(unit) else direct}"
        raise ValueError(f"{level.where}: {error}{remedy}") from None


def _converted(first: _Level, amounts: xr.DataArray, units: str | None, forecast: Forecast | None) -> np.ndarray:
    unit = amounts.attrs.get("units", "")
    try:
        factor, offset = _conversion(first, unit, units)
    except ValueError:
        if forecast is None or forecast.ratings is None or not is_flow(unit):
            raise
        return _through_the_rating(first, amounts, forecast, forecast.ratings)
    return amounts.values * factor + offset


def _through_the_rating(first: _Level, flows: xr.DataArray, forecast: Forecast, ratings: xr.DataArray) -> np.ndarray:
    """NaN at a gauge with no rating, which must not cost the others their warnings."""
    gauges, own = names_of(ratings), flows[GAUGE].values.tolist()
    is_rated = pd.Series(np.atleast_1d(ratings.values) != "", gauges)
    if unrated := [gauge for gauge in own if not is_rated[gauge]]:
        warn(
            f"The level {first.name!r} is a flow, and no rating holds at {listing(unrated)}. Give it there as a stage."
        )
    try:
        stages = forecast.threshold(flows.reindex({GAUGE: gauges}).where(is_rated.to_numpy()))
    except ValueError as error:
        raise ValueError(f"{first.where}: {error}") from None
    return pd.Series(np.atleast_1d(stages.values), gauges)[own].to_numpy()
