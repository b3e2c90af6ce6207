"""Find out what a user's files hold, for a first basin file."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroqr._basin.file.schema import RIVER, ROLES
from hydroqr._basin.series.variables import chosen, variables_at
from hydroqr._core.messages import listing
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._engine.inputs.kinds import kind_in
from hydroqr._io.curves.assembly import UNNAMED_KEY
from hydroqr._io.curves.series import to_series
from hydroqr._io.files import expand
from hydroqr._io.grids.means import catchment_means
from hydroqr._io.opening import open_gauges
from hydroqr._service.records import as_bad_input, loaded_if_small

_OUTLINES = (".geojson", ".shp", ".gpkg")
_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg", ".qix")


@dataclass
class FoundSource:
    name: str
    kind: str
    """The key that says where it is: files or grid."""
    patterns: list[str]
    ds: xr.Dataset
    """Over time."""
    step_hours: float | None
    has_ids: bool
    read: dict[str, Any] = field(default_factory=dict)
    is_rain_gauges: bool = False

    @property
    def ids(self) -> list[str]:
        return self.ds["gauge"].values.tolist() if "gauge" in self.ds.dims else []

    def roles_at(self, gauge: str | None) -> dict[str, str | None]:
        """What it can be to one of its gauges, each with the variable to name if the choice is not plain."""
        variables = {name: own for name, own in variables_at(self.ds, gauge).items() if own.notnull().any()}
        found: dict[str, str | None] = {}
        for name, values in variables.items():
            if (role := _role_of(name, values)) and (role not in found or name == role):
                try:
                    is_plain = chosen(variables_at(self.ds, gauge), role, None).name == name
                except ValueError:
                    is_plain = False
                found[role] = None if is_plain else name
        if len(self.ds.data_vars) == len(variables) == 1 and not found and kind_in(values) is None:
            return {"simulation_forecast" if is_archive(values) else "discharge": name}
        return found


@dataclass
class Survey:
    sources: list[FoundSource]
    catchments: Path | None
    id_column: str | None
    unread: dict[str, str] = field(default_factory=dict)
    """Why each file that could not be read could not."""

    @classmethod
    def of(cls, patterns: Sequence[str], read: Mapping[str, Any]) -> "Survey":
        with as_bad_input():
            paths = [path for path in expand(patterns) if path.suffix.lower() not in _BESIDE_A_SHAPEFILE]
            outlines = [path for path in paths if _holds_outlines(path)]
            if len(outlines) > 1:
                raise ValueError(
                    f"{listing(outlines)} all hold outlines. Give one file of all catchments, or leave them out and "
                    "give each gauge its outline in the basin file."
                )
            groups = _grouped([path for path in paths if path not in outlines])
            survey = cls([], next(iter(outlines), None), None)
            grids = {pattern: own for pattern, own in groups.items() if _is_grid(own[0])}
            survey._add_records([pattern for pattern in groups if pattern not in grids], read)
            survey._find_id_column()
            for pattern, own in grids.items():
                if survey.catchments is None:
                    raise ValueError(f"{own[0]} is a grid. Add a file of the catchments' outlines, such as GeoJSON.")
                zone = {option: read[option] for option in ("timezone",) if option in read}
                survey._add(
                    pattern, "grid", catchment_means(own[:3], survey.catchments, id=survey.id_column, **zone), zone
                )
        return survey

    def _add_records(self, patterns: list[str], read: Mapping[str, Any]) -> None:
        def opened(own: list[str]) -> xr.Dataset:
            return loaded_if_small(open_gauges(own, chunks={}, **read))

        for pattern in patterns:
            try:
                self._add(pattern, "files", opened([pattern]), read)
            except ValueError as error:
                self.unread[pattern] = str(error)
        if self.unread and not self.sources:
            raise ValueError(next(iter(self.unread.values())))
        # A list of gauges with their names and positions can be read only beside their readings.
        for pattern, source in product(list(self.unread), self.sources):
            with suppress(ValueError):
                if (curves := opened([*source.patterns, pattern])).coords.keys() - {"day", "hour", *source.ds.coords}:
                    source.patterns, source.ds = [*source.patterns, pattern], to_series(curves)
                    self.unread.pop(pattern, None)

    def _add(self, pattern: str, kind: str, curves: xr.Dataset, read: Mapping[str, Any]) -> None:
        path = Path(pattern)
        words = (
            re.findall(r"[A-Za-z]\w*?(?=_*\b)", path.stem) or re.findall(r"[A-Za-z]\w*", path.parent.name) or ["data"]
        )
        name, taken = "_".join(words), [source.name for source in self.sources]
        name = next(each for each in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 2))) if each not in taken)
        is_record = "hour" in curves.dims
        series, step = (to_series(curves), 24 / curves.sizes["hour"]) if is_record else (curves, None)
        has_ids = "gauge" in curves.dims and not curves.encoding.get(UNNAMED_KEY)
        self.sources.append(FoundSource(name, kind, [pattern], series, step, has_ids, dict(read)))

    def _find_id_column(self) -> None:
        if self.catchments is None:
            return
        import geopandas

        ids = {id_ for source in self.sources for id_ in source.ids if source.roles_at(id_).keys() & set(RIVER)}
        table = pd.DataFrame(geopandas.read_file(self.catchments, ignore_geometry=True))
        shared = {str(name): len(ids & set(map(str, column))) for name, column in table.items()}
        if not any(shared.values()):
            raise ValueError(
                f"No column of {self.catchments} holds the id of a gauge ({listing(sorted(ids))}). Add one, or leave "
                "the file out and give each gauge its outline in the basin file."
            )
        self.id_column = max(shared, key=lambda name: (shared[name], name == "gauge"))


def _role_of(name: str, values: xr.DataArray) -> str | None:
    kind = kind_in(values)
    if name in ROLES and is_archive(values) == name.endswith("_forecast"):
        return name
    if kind not in (*RIVER, "rain", "temperature") or (kind == "temperature" and "water" in name.lower()):
        return "simulation" if name.startswith("simulated") and not is_archive(values) else None
    is_computed = kind in RIVER and (is_archive(values) or re.search("sim|model", name.lower()))
    return ("simulation" if is_computed else kind) + "_forecast" * is_archive(values)


def _grouped(paths: list[Path]) -> dict[str, list[Path]]:
    """Files whose names differ only in their digits are one source, whose glob will find tomorrow's file too."""
    alike: dict[str, list[Path]] = {}
    for path in paths:
        alike.setdefault(str(path.with_name(re.sub(r"\d+([-_T:]\d+)*", "*", path.stem) + path.suffix)), []).append(path)
    groups: dict[str, list[Path]] = {}
    for pattern, own in alike.items():
        is_whole = len(own) > 1 and set(map(os.path.abspath, own)) == set(map(os.path.abspath, expand(pattern)))
        groups |= {pattern: own} if is_whole else {str(path): [path] for path in own}
    return groups


def _holds_outlines(path: Path) -> bool:
    """GeoJSON may also hold readings."""
    if path.suffix.lower() not in (*_OUTLINES, ".json") or not path.is_file():
        return False
    if path.suffix.lower().endswith("json"):
        with path.open("rb") as file:
            if b'Polygon"' not in file.read(2**20):
                return False
    _require_the_extra(path)
    return True


def _is_grid(path: Path) -> bool:
    try:
        from hydroqr._io.grids.sources import is_grid
    except ModuleNotFoundError:
        return False
    return is_grid(path)


def _require_the_extra(path: Path) -> None:
    try:
        import geopandas  # noqa: F401
    except ModuleNotFoundError:
        raise ImportError(f"{path} holds outlines, which need geopandas. Run: pip install 'hydroqr[grids]'") from None
