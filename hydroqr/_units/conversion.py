"""Unit conversion, on a private pint registry that is built at first need."""

import re
import threading
from functools import lru_cache
from typing import Any

import xarray as xr

from hydroqr._units.spelling import FIELD_SYMBOLS, Powers, multiply, parse

_EXAMPLES = "such as 'm3 s-1', 'cfs', 'L/s', 'ML/d', 'mm/h' or 'm'"
_NUMBER_AND_UNIT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s,.].*?)?\s*")
# pint fills its caches while it parses, so every use of the registry holds this lock.
_LOCK = threading.RLock()


@lru_cache(maxsize=1)
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_unit(unit: Powers) -> Any:
    result = _registry().Unit("")
    for symbol, power in unit.factors:
        try:
            factor = _registry().Unit(symbol)
        except (AttributeError, ValueError, TypeError):
            raise ValueError(f"{symbol!r} is not a unit") from None
        result = factor**power if result == _registry().Unit("") else result * factor**power
    return result


def _known(unit: str) -> Powers:
    try:
        parsed = parse(unit)
        if any(symbol not in FIELD_SYMBOLS for symbol, _ in parsed.factors):
            with _LOCK:
                _pint_unit(parsed)
    except ValueError as error:
        raise ValueError(f"unknown unit {unit!r}: {error}") from None
    return parsed


@lru_cache(maxsize=1024)
def cf_spelling(unit: str) -> str:
    """Spell `unit` as CF and UDUNITS do: ``"cfs"`` becomes ``"ft3 s-1"``. An unknown unit is a ValueError."""
    try:
        return str(_known(unit))
    except ValueError as error:
        raise ValueError(f"{error}. Use a unit {_EXAMPLES}.") from None


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> tuple[float, float]:
    """Return (factor, offset) such that ``value * factor + offset`` takes `source` to `target`."""
    if source == target:
        return 1.0, 0.0
    failure = f"Cannot convert {source!r} to {target!r}"
    try:
        old, new = _known(source), _known(target)
    except ValueError as error:
        raise ValueError(f"{failure}: {error}. Set the units attribute to a unit {_EXAMPLES}.") from None
    if ("kg" in dict(old.factors)) != ("kg" in dict(new.factors)):
        old, new = _as_depth(old), _as_depth(new)
    if dict(old.factors) == dict(new.factors):
        return old.scale / new.scale, 0.0
    with _LOCK:
        old_unit, new_unit = _pint_unit(old), _pint_unit(new)
        if old_unit.dimensionality != new_unit.dimensionality:
            raise ValueError(
                f"{failure}: they measure different things ({old_unit.dimensionality} and {new_unit.dimensionality}). "
                f"Give data in a unit of the same kind as {target!r}, or correct its units attribute."
            )
        zero, one = (_registry().Quantity(value, old_unit).to(new_unit).magnitude for value in (0.0, old.scale))
    return float((one - zero) / new.scale), float(zero / new.scale)


def _as_depth(unit: Powers) -> Powers:
    """A kilogram of water on a square metre stands a millimetre deep."""
    is_per_area = {("kg", 1), ("m", -2)} <= {*unit.factors}
    return multiply((unit, 1), (parse("mm m2 kg-1"), 1)) if is_per_area else unit


@lru_cache(maxsize=1024)
def ratio(numerator: str | None, *denominators: str | None) -> str | None:
    """The unit of `numerator` divided by each denominator, in CF spelling.

    None stands for a unit that is not stated, and a ratio that involves one is None too. Pass ``"1"`` for a
    pure number.
    """
    units = (numerator, *denominators)
    if any(unit is None for unit in units):
        return None
    return str(multiply(*((_parse_or_quote(str(unit)), -1 if i else 1) for i, unit in enumerate(units))))


def _parse_or_quote(unit: str) -> Powers:
    try:
        return parse(unit)
    except ValueError:
        return Powers(1.0, ((f"({unit})", 1),))


def _is_quantity(value: object) -> bool:
    return hasattr(value, "magnitude") and hasattr(value, "units") and not isinstance(value, xr.DataArray)


def _unit_of(quantity: Any) -> str:
    # Long names mean the same in every registry, whatever format it prints by default.
    return str(multiply(*((_parse_or_quote(name), int(power)) for name, power in quantity.unit_items())))


def strip_quantity(da: xr.DataArray) -> xr.DataArray:
    """Turn a pint-quantified array into a plain one with ``attrs["units"]``; return any other as it is."""
    # The public `.data` would load an array that is still on disk.
    data: Any = da.variable._data
    if not _is_quantity(data):
        return da
    plain = da.copy(deep=False, data=data.magnitude)
    plain.attrs = {**da.attrs, "units": _unit_of(data)}
    return plain


def unit_stated_by(value: Any) -> str | None:
    """Of a pint Quantity, or of text such as ``"500 cfs"``."""
    if isinstance(value, str):
        return match[2] if (match := _NUMBER_AND_UNIT.fullmatch(value)) else None
    return _unit_of(value) if _is_quantity(value) else None


def magnitude_in(value: Any, unit: str | None) -> float:
    """Express a number, a pint Quantity or text such as ``"500 cfs"`` in `unit`; a bare number is in it already."""
    if isinstance(value, xr.DataArray):
        value = strip_quantity(value)
        number, stated = float(value), value.attrs.get("units")
    elif _is_quantity(value):
        number, stated = float(value.magnitude), _unit_of(value)
    elif isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value)
        if match is None:
            raise ValueError(f"Cannot read {value!r} as an amount. Write a number and a unit, as in '1500.5 cfs'.")
        number, stated = float(match[1]), match[2]
    else:
        number, stated = float(value), None
    if not stated:
        return number
    if unit is None:
        raise ValueError(
            f"The amount is in {stated!r}, but the data states no unit to convert it to. "
            "Give a bare number, or set the data's units attribute."
        )
    factor, offset = conversion(stated, unit)
    return number * factor + offset
