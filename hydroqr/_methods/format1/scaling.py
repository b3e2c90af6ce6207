"""The scales of a gauge and its drivers, and how a model stores them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from hydroqr._methods.base import Axis, Field, Fitted
from hydroqr._methods.format1.drivers import DayDriverScales
from hydroqr._methods.format1.history import DayScales
from hydroqr._methods.spec import Spec
from hydroqr._terms.transform import Transform

_TRANSFORM = ("power", "unit", "offset", "ceiling")
_RIVER = (*_TRANSFORM, "least_pace", "mean_level", "level_spread")
_DRIVER = (*_TRANSFORM, "differenced", "mean_level", "level_spread", "signal_size", "delay_hours", "stir")


@dataclass(frozen=True)
class Scaling:
    river: DayScales
    drivers: Mapping[str, DayDriverScales]
    """For the terms that the gauge has."""

    @staticmethod
    def axes(spec: Spec) -> dict[str, Axis]:
        axes = {"scale": Axis(_RIVER, "constant of the working scale")}
        return axes | ({"driver_scale": Axis(_DRIVER, "constant of a term's working scale")} if spec.sources else {})

    @staticmethod
    def fields(spec: Spec) -> dict[str, Field]:
        fields = {"scales": Field(("scale",), "the working scale; 'unit' is in the response's units")}
        for term in spec.sources:
            fields[f"scales_{term.name}"] = Field(("driver_scale",), f"the working scale of {term.name}")
        return fields

    @classmethod
    def read(cls, fitted: Fitted, terms: Iterable[str]) -> Self:
        def split(name: str) -> tuple[Transform, list[float]]:
            numbers = [float(number) for number in fitted[name]]
            return Transform(*numbers[: len(_TRANSFORM)]), numbers[len(_TRANSFORM) :]

        drivers = {}
        for name in terms:
            transform, (differenced, *rest) = split(f"scales_{name}")
            drivers[name] = DayDriverScales(bool(differenced), transform, *rest)
        transform, rest = split("scales")
        return cls(DayScales(transform, *rest), drivers)
