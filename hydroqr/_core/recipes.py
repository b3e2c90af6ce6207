"""What a model is made of: named, versioned ingredients with their constants, which rebuild from data alone.

The fields of an ingredient are its constants. A model saves them all, so their defaults may change freely. Its formulas
belong to its version: to change one, subclass the ingredient with the next version.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar, dataclass_transform

UNSAVED = {"saved": False}
"""The metadata of a field that is worked out again whenever a model is opened."""
_REGISTRY: dict[tuple[str, int], type["Ingredient"]] = {}

Value = TypeVar("Value")


class UnknownIngredientError(LookupError):
    """A model names something that this release does not have."""


def added(default: Value, *, before: Value) -> Value:
    """A constant that a released ingredient gains. Models that were saved without it take the value ``before``."""
    return field(default=default, metadata={"before": before})


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True)
class Ingredient:
    """A subclass is a frozen dataclass. One that gives a ``kind`` is registered under it, and can be saved."""

    kind: ClassVar[str]
    version: ClassVar[int]

    def __init_subclass__(cls, kind: str | None = None, version: int = 1) -> None:
        dataclass(frozen=True)(cls)
        if kind is not None:
            cls.kind, cls.version = kind, version
            if _REGISTRY.setdefault((kind, version), cls) is not cls:
                raise TypeError(f"There is already an ingredient {kind!r} of version {version}.")


Kind = TypeVar("Kind", bound=Ingredient)


def latest(family: type[Kind]) -> list[type[Kind]]:
    """The newest version of each registered kind of this family, in the order in which the kinds were defined."""
    newest: dict[str, type[Kind]] = {}
    for each in _REGISTRY.values():
        if issubclass(each, family) and each.version >= newest.get(each.kind, each).version:
            newest[each.kind] = each
    return list(newest.values())


def as_data(value: Any) -> Any:
    """Ingredients, alone or in tuples, as JSON holds them."""
    if isinstance(value, Ingredient):
        names = [each.name for each in fields(value) if each.metadata.get("saved", True)]
        return {"kind": value.kind, "version": value.version} | {name: as_data(getattr(value, name)) for name in names}
    return [as_data(item) for item in value] if isinstance(value, tuple) else value


def rebuilt(data: Any) -> Any:
    """The inverse of `as_data`. A constant that is missing is an error, since today's default may be another."""
    if not isinstance(data, Mapping):
        return tuple(map(rebuilt, data)) if isinstance(data, list | tuple) else data
    constants = {name: rebuilt(value) for name, value in data.items()}
    kind, version = constants.pop("kind"), constants.pop("version")
    if (ingredient := _REGISTRY.get((kind, version))) is None:
        raise UnknownIngredientError(f"version {version} of {kind!r}")
    saved = {each.name: each for each in fields(ingredient) if each.metadata.get("saved", True)}
    if unknown := constants.keys() - saved.keys():
        raise UnknownIngredientError(f"the constant {min(unknown)!r} of {kind!r}")
    for name in saved.keys() - constants.keys():
        if "before" not in saved[name].metadata:
            raise KeyError(f"{name} of {kind}")
        constants[name] = saved[name].metadata["before"]
    return ingredient(**constants)


@dataclass(frozen=True)
class Recipe:
    """The blocks of features, the corrections and the other constants of one model."""

    ingredients: tuple[Ingredient, ...] = ()

    def every(self, family: type[Kind]) -> Iterator[Kind]:
        return (each for each in self.ingredients if isinstance(each, family))

    def get(self, family: type[Kind]) -> Kind | None:
        return next(self.every(family), None)

    def __getitem__(self, family: type[Kind]) -> Kind:
        if (found := self.get(family)) is None:
            raise ValueError(f"This model's recipe has lost its {family.kind!r}. Open the original file, or fit again.")
        return found
