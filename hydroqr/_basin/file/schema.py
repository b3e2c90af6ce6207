"""What a basin file may say. The manual's page on the basin file explains each key."""

import inspect
import re
from datetime import date, timedelta
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from hydroqr._basin.file.addresses import check_address
from hydroqr._basin.file.values import (
    Area,
    ClockName,
    Delay,
    Duration,
    Latitude,
    LevelText,
    Listed,
    Longitude,
    MayBeEmpty,
    Unit,
    as_list,
)
from hydroqr._io.catalog.entries import typed
from hydroqr._io.opening import open_gauges
from hydroqr._io.options import checked_options
from hydroqr._methods.spec import Options

RIVER = ("discharge", "stage")
OBSERVED = (*RIVER, "rain", "temperature", "simulation")
FORECASTS = ("rain_forecast", "temperature_forecast", "simulation_forecast")
ROLES = (*OBSERVED, *FORECASTS)
"""What a series can be to a gauge, besides something that is known ahead."""

Quantity = Literal["discharge", "stage"]
Product = Literal[
    "bulletin.html", "forecast.csv", "forecast.nc", "forecast.png", "ensemble.csv", "ensemble.nc", "fews.xml", "fews.nc"
]
_SHARED_BY_SOURCES = ("step", "day_start", "clock")
_READ_OPTIONS = [name for name in inspect.signature(open_gauges).parameters if name not in ("paths", "chunks")]
_FOR_FEEDS = ("headers", "since", "look_back", "window", "timeout")
_TAKEN_NAMES = (*ROLES, "gauge", "day", "hour", "time", "lead", "member", "name", "area", "latitude", "longitude")


class UnknownKeyError(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        close = get_close_matches(key.lower().replace("-", "_"), known, 1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Check its indentation, or use one of: {', '.join(known)}"
        super().__init__(f"there is no such key here. {remedy}")
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKeyError(key, list(cls.model_fields))
        return {} if given is None else given


class SourceEntry(Section):
    files: Annotated[list[str], Listed] = []
    grid: Annotated[list[str], Listed] = []
    url: str | None = None
    rain_gauges: bool | dict[str, tuple[Latitude, Longitude]] = False
    read: Annotated[dict[str, Any], MayBeEmpty] = {}
    delay: Delay = timedelta(0)
    headers: dict[str, str] = {}
    since: date | None = None
    look_back: Duration = timedelta(days=7)
    window: Duration = timedelta(days=90)
    timeout: Duration = timedelta(seconds=60)

    @field_validator("url")
    @classmethod
    def _address(cls, url: str | None) -> str | None:
        return url and check_address(url)

    @field_validator("read")
    @classmethod
    def _read_options(cls, read: dict[str, Any]) -> dict[str, Any]:
        for name in read:
            if name in _SHARED_BY_SOURCES:
                raise ValueError(f"all sources share one {name}. Move it to the top level of the file")
            if name not in (*_READ_OPTIONS, "crs", "min_cover", "max_distance"):
                raise UnknownKeyError(name, [name for name in _READ_OPTIONS if name not in _SHARED_BY_SOURCES])
        read = typed(dict(read)) | {name: float(read[name]) for name in ("min_cover", "max_distance") if name in read}
        checked_options(**{name: value for name, value in read.items() if name in _READ_OPTIONS})
        return read

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(map(bool, (self.files, self.grid, self.url))) != 1:
            raise ValueError("a source says where its data is. Give it exactly one of files, grid and url")
        if not self.url and (keys := self.model_fields_set & set(_FOR_FEEDS)):
            raise ValueError(f"{min(keys)} is for a source with a url. Remove it")
        if self.rain_gauges and self.grid:
            raise ValueError("a grid has no rain gauges. Remove rain_gauges")
        if self.rain_gauges is True and self.url:
            raise ValueError("a feed must be told its rain gauges. List them, as in rain_gauges: {R1: [45.2, 4.7]}")
        return self

    @property
    def needs_outlines(self) -> bool:
        return bool(self.grid or self.rain_gauges)


def _weights(given: Any) -> Any:
    return given if isinstance(given, dict) else dict.fromkeys(map(str, as_list(given)), 1)


class SeriesEntry(Section):
    """One series of one source."""

    source: str
    variable: str | None = None
    id: Annotated[dict[str, Annotated[float, Field(gt=0)]], BeforeValidator(_weights)] = {}
    """The source's ids to average, with their weights. Without any, it is the gauge's own."""


def _references(given: Any) -> Any:
    return [{"source": item} if isinstance(item, str) else item for item in as_list(given)]


SeriesEntries = Annotated[list[SeriesEntry], BeforeValidator(_references)]
"""Where several hold a value for the same time, the last wins."""


class GaugeEntry(Section):
    name: str | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    area: Area | None = None
    outline: str | None = None
    forecast: Quantity | None = None
    discharge: SeriesEntries = []
    stage: SeriesEntries = []
    rating: str | None = None
    rain: SeriesEntries = []
    rain_forecast: SeriesEntries = []
    temperature: SeriesEntries = []
    temperature_forecast: SeriesEntries = []
    simulation: SeriesEntries = []
    simulation_forecast: SeriesEntries = []
    known_ahead: Annotated[dict[str, SeriesEntries], MayBeEmpty] = {}
    upstream: Annotated[list[str], Listed] = []
    pool: Annotated[list[str], Listed] = []
    warning_levels: Annotated[dict[str, LevelText], MayBeEmpty] = {}
    screen: bool = True

    @field_validator("known_ahead")
    @classmethod
    def _plain_names(cls, series: dict[str, SeriesEntries]) -> dict[str, SeriesEntries]:
        for name in series:
            if name in _TAKEN_NAMES or not re.fullmatch(r"[A-Za-z]\w*", name):
                raise ValueError(f"{name!r} cannot name a series. Use a word of your own, such as release or tide")
        return series

    @property
    def response(self) -> Quantity:
        return self.forecast or ("stage" if self.stage and not self.discharge else "discharge")

    @property
    def series(self) -> dict[str, list[SeriesEntry]]:
        """By role, or by the name of what is known ahead."""
        return {name: own for name, own in ({r: getattr(self, r) for r in ROLES} | self.known_ahead).items() if own}


class CatchmentsEntry(Section):
    file: str
    id: str | None = None


class BasinEntry(Section):
    name: str | None = None
    output: str | None = None
    products: Annotated[list[Product], Listed] = ["bulletin.html", "forecast.csv"]
    horizon: Annotated[int, Field(ge=1, le=15)] = 2
    quantiles: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Listed] = list(Options.quantiles)
    members: Annotated[int, Field(ge=0, le=10_000)] = 200
    refit_every: Duration = timedelta(days=30)
    max_age: Duration | None = None
    step: Duration | None = None
    day_start: str | None = None
    clock: ClockName | None = None
    units: Annotated[dict[Quantity, Unit], MayBeEmpty] = {}
    catchments: Annotated[
        CatchmentsEntry | None, BeforeValidator(lambda given: {"file": given} if isinstance(given, str) else given)
    ] = None
    sources: Annotated[dict[str, SourceEntry], MayBeEmpty]
    defaults: GaugeEntry = GaugeEntry()
    gauges: Annotated[
        dict[str, GaugeEntry],
        BeforeValidator(lambda given: dict.fromkeys(map(str, given)) if isinstance(given, list) else given or {}),
    ]

    @field_validator("quantiles")
    @classmethod
    def _a_band(cls, quantiles: list[float]) -> list[float]:
        if len(set(quantiles)) < max(2, len(quantiles)):
            raise ValueError("a band needs two or more, each given once, as in [0.05, 0.5, 0.95]")
        return sorted(quantiles)

    @field_validator(*_SHARED_BY_SOURCES)
    @classmethod
    def _as_the_readers_take_it(cls, value: Any, info: Any) -> Any:
        checked_options(**{info.field_name: value})
        return value
