"""Read a basin file, and check that its parts agree with each other."""

import glob
import graphlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydroqr._basin.file.addresses import fields_of
from hydroqr._basin.file.document import Document, Location
from hydroqr._basin.file.schema import RIVER, ROLES, BasinEntry, GaugeEntry, SeriesEntry, UnknownKeyError
from hydroqr._core.messages import counted, listing

MOST_ERRORS = 5
_REMEDIES = {
    "missing": "this key is needed. Add it",
    "dict_type": "it needs keys of its own. Write them indented on the lines below, each as 'key: value'",
    "string_type": "it needs one plain value. In a number, write a decimal point and no comma",
    "float_parsing": "it must be a number, with a decimal point and no unit",
    "int_parsing": "it must be a whole number, with no unit",
    "date_from_datetime_parsing": "it must be a date, such as 2020-01-31",
}
_REMEDIES["model_type"] = _REMEDIES["dict_type"]
_NEEDS = {"rain_forecast": "rain", "temperature": "rain", "temperature_forecast": "temperature"}


@dataclass(frozen=True)
class BasinPlan:
    """A basin file that has passed its checks."""

    document: Document
    entry: BasinEntry

    @classmethod
    def read(cls, path: Path) -> "BasinPlan":
        document = Document.read(path)
        if not isinstance(document.data, dict):
            raise ValueError(f"{path} is not a basin file, which has sources and gauges. Run: hydroqr init FILES")
        try:
            plan = cls(document, BasinEntry.model_validate(document.data))
        except ValidationError as error:
            _refuse(document, [_explained(details) for details in error.errors()])
        _refuse(document, list(plan._disagreements()))
        plan.top_down  # noqa: B018  A loop in the river is an error of the file.
        return plan

    @property
    def name(self) -> str:
        return self.entry.name or self.document.path.stem

    @cached_property
    def folder(self) -> Path:
        return self.document.path.absolute().parent

    @property
    def output(self) -> Path:
        return self.path_of(self.entry.output or f"{self.document.path.stem}_output")

    def path_of(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def patterns(self, names: list[str]) -> list[str]:
        """Paths or globs from the file's folder, whose own name is no pattern."""
        folder = Path(glob.escape(str(self.folder)))
        return [
            str(path if (path := self.path_of(name)).exists() else folder / Path(name).expanduser()) for name in names
        ]

    @cached_property
    def gauges(self) -> dict[str, GaugeEntry]:
        """In the file's order, each with the defaults for what it does not say."""
        return {
            gauge: self.entry.defaults.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
            for gauge, own in self.entry.gauges.items()
        }

    @cached_property
    def top_down(self) -> list[str]:
        try:
            return list(graphlib.TopologicalSorter({g: own.upstream for g, own in self.gauges.items()}).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1]
            raise self.document.error(
                self.location(loop[0], "upstream"), f"the river flows in a circle: {' > '.join(loop)}. Remove a link."
            ) from None

    @cached_property
    def known_ahead(self) -> dict[str, dict[str, str]]:
        """For each gauge, the gauge that declares each such series. A release also reaches the gauges below."""
        owners: dict[str, dict[str, str]] = {}
        for gauge in self.top_down:
            own = self.gauges[gauge]
            inherited = {name: owner for above in own.upstream for name, owner in owners[above].items()}
            declared = inherited | dict.fromkeys(own.known_ahead, gauge)
            owners[gauge] = {name: owner for name, owner in declared.items() if self.gauges[owner].known_ahead[name]}
        return owners

    def location(self, gauge: str, key: str) -> Location:
        """Where a gauge's key or series is set, which may be among the defaults."""
        keys = (key,) if key in GaugeEntry.model_fields else ("known_ahead", key)
        own = keys[0] in self.entry.gauges[gauge].model_fields_set or ("defaults", *keys) not in self.document.lines
        return ("gauges", gauge, *keys) if own else ("defaults", *keys)

    def references(self) -> Iterator[tuple[str, str, SeriesEntry]]:
        """Each gauge, role and series that the file asks for."""
        for gauge, own in self.gauges.items():
            for role, references in own.series.items():
                yield from ((gauge, role, reference) for reference in references)

    def _disagreements(self) -> Iterator[tuple[Location, str]]:
        if not self.gauges:
            yield ("gauges",), "there is none. List each id on an indented line, followed by a colon"
        if not self.entry.members and any(name.startswith("ensemble") for name in self.entry.products):
            yield ("products",), "an ensemble needs members. Set members: 200"
        for gauge, own in self.gauges.items():
            yield from ((self.location(gauge, key), text) for key, text in self._faults_of(gauge, own))
        rivers = [self.entry.sources.get(ref.source) for _, role, ref in self.references() if role in RIVER]
        if self.entry.step is None and all(source and source.url for source in rivers) and self.gauges:
            yield ("sources",), "no file of flow or stage shows the time step. State it at the top, as in step: 1h"

    def _faults_of(self, gauge: str, own: GaugeEntry) -> Iterator[tuple[str, str]]:
        for key in ("upstream", "pool"):
            for other in getattr(own, key):
                if other not in self.gauges:
                    yield key, f"{other!r} is not among the gauges. {_suggestion(other, list(self.gauges))}"
        if own.response not in own.series and not (own.response == "discharge" and own.area and own.rain):
            remedy = "A site with no readings needs its area and rain" if own.response == "discharge" else ""
            yield "forecast", f"{gauge!r} has no readings. Name their source, as in {own.response}: river. {remedy}"
        if own.rating and own.response != "stage":
            yield "rating", "a rating turns forecast flow into stage. Add forecast: stage, or remove it"
        if (own.latitude is None) != (own.longitude is None):
            yield "latitude", "a position needs both latitude and longitude"
        for role, needed in _NEEDS.items():
            if role in own.series and needed not in own.series:
                yield role, f"{gauge!r} has no {needed}, which this needs. Add it, or give that gauge '{role}: none'"
        for role, references in own.series.items():
            faults = (self._fault_of_reference(gauge, own, role, reference) for reference in references)
            yield from ((role, fault) for fault in faults if fault)

    def _fault_of_reference(self, gauge: str, own: GaugeEntry, role: str, reference: SeriesEntry) -> str | None:
        if (source := self.entry.sources.get(reference.source)) is None:
            return f"there is no source {reference.source!r}. {_suggestion(reference.source, list(self.entry.sources))}"
        if len(reference.id) > 1 and role not in ("rain", "temperature"):
            return "only rain and temperature can be averaged over several ids. Give one"
        if source.needs_outlines and not (own.outline or self.entry.catchments or reference.id):
            return f"{reference.source!r} is averaged over a catchment. Give {gauge!r} an outline, or add catchments:"
        by_position = source.url and not source.rain_gauges and {"latitude", "longitude"} & fields_of(source.url)
        if by_position and (own.latitude is None or reference.id):
            return f"{reference.source!r} is asked by position. Give {gauge!r} a latitude and longitude, and no id here"
        if role in ROLES and role.endswith("_forecast") and len(own.series[role]) > 1:
            return "a forecast comes from one source. Keep one"
        return None


def _suggestion(word: str, known: list[str]) -> str:
    close = get_close_matches(word, known, 1)
    return f"Did you mean {close[0]!r}?" if close else f"Add it, or choose from {listing(known)}"


def _explained(details: Any) -> tuple[Location, str]:
    """Pydantic's account of an error, without the value, which might be a key."""
    cause = details.get("ctx", {}).get("error")
    location = details["loc"] + ((cause.key,) if isinstance(cause, UnknownKeyError) else ())
    if "rain_gauges" in location and cause is None:
        location = location[: location.index("rain_gauges") + 1]
        return location, "write true, or each id with its latitude and longitude, as in {R1: [45.2, 4.7]}"
    return location, str(cause or _REMEDIES.get(details["type"]) or re.sub("^Input should", "it must", details["msg"]))


def _refuse(document: Document, faults: list[tuple[Location, str]]) -> None:
    lines = []
    for location, text in faults:
        key = next((f"{part}: " for part in reversed(location) if isinstance(part, str) and part != "[key]"), "")
        lines.append(f"{document.where(location)}: {key}{text.rstrip('. ')}{'' if text.endswith('?') else '.'}")
    if lines := list(dict.fromkeys(lines)):
        more = [f"And {counted(len(lines) - MOST_ERRORS, 'more error')}."] if len(lines) > MOST_ERRORS else []
        raise ValueError("\n".join(lines[:MOST_ERRORS] + more)) from None
