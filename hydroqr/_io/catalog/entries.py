"""Catalogs of gauge records, in intake's YAML format, read without intake."""

import inspect
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from hydroqr._core.messages import listing
from hydroqr._io.catalog.downloads import fetch, has_hash
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._io.formats.r_data import read_r_data
from hydroqr._io.opening import open_gauges, to_curves

_CATALOG_DIR = re.compile(r"\{\{\s*CATALOG_DIR\s*\}\}")


def open_sample(name: str, *, catalog: str | PathLike[str] | None = None) -> xr.Dataset:
    """Open a sample river as curves.

    A real river is downloaded once, checked against its SHA-256 and kept in the user's cache folder, or in the folder
    that the environment variable ``HYDROQR_DATA_DIR`` names. Original files put in that folder are used without a
    network.

    Parameters
    ----------
    name : str
        ``"mary_river"``, ``"colorado"``, ``"sieve"``, or ``"synthetic_basin"``, which is simulated and needs no
        download.
    catalog : path, optional
        A YAML catalog of your own, in which to look `name` up.

    Returns
    -------
    xarray.Dataset
        Variables over ``(gauge, day, hour)``, with the record's origin and terms of use in ``attrs``.

    Raises
    ------
    OSError
        If the download fails or has the wrong hash. The message says where to put the file.

    Examples
    --------
    >>> import hydroqr
    >>> basin = hydroqr.open_sample("synthetic_basin")
    >>> dict(basin["discharge"].sizes)
    {'gauge': 3, 'day': 1095, 'hour': 24}
    """
    return open_entry(name, catalog)


def shipped_catalog() -> Path:
    """The catalog inside the installed package, or at the top of a checkout."""
    package = Path(__file__).parents[2]
    installed = package / "catalogs" / "rivers.yaml"
    return installed if installed.exists() else package.parent / "catalogs" / "rivers.yaml"


def read_entries(catalog: str | PathLike[str] | None = None) -> dict[str, dict[str, Any]]:
    """The entries of a catalog file, by name; those of the shipped catalog by default."""
    import yaml

    path = shipped_catalog() if catalog is None else Path(catalog).expanduser()
    try:
        # An unquoted 0123 or 09:00 must stay text, where YAML would read an octal or a base-60 number.
        document = yaml.load(path.read_bytes(), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML. Correct it: {error}") from None
    sources = document.get("sources") if isinstance(document, dict) else None
    if not isinstance(sources, dict) or not all(isinstance(entry, dict) for entry in sources.values()):
        raise ValueError(f"{path} is not a catalog. It needs 'sources:', and under it an entry with 'args:' for each.")
    return sources


def open_entry(name: str, catalog: str | PathLike[str] | None = None, **options: Any) -> xr.Dataset:
    """Open an entry of the shipped catalog or of a user's. `options` of `open_gauges` override the entry's own."""
    path = shipped_catalog() if catalog is None else Path(catalog).expanduser()
    entries = read_entries(path)
    if name not in entries:
        raise ValueError(f"{path} has no entry {name!r}. Choose from {listing(entries, 20)}.")
    entry = entries[name]
    args = typed(dict(entry.get("args") or {})) | options
    return load(args, entry.get("metadata") or {}, entry.get("description"), path.resolve().parent)


def load(args: Mapping[str, Any], metadata: Mapping[str, Any], description: str | None, folder: Path) -> xr.Dataset:
    """Open what an entry's ``args`` describe. Relative paths start from `folder`."""
    options = dict(args)
    urlpath, sha256, synthetic, columns, first_day = (
        options.pop(key, None) for key in ("urlpath", "sha256", "synthetic", "columns", "first_day")
    )
    known = list(inspect.signature(open_gauges).parameters)[1:]
    if unknown := [key for key in options if key not in known]:
        raise ValueError(f"The catalog entry has unknown args {listing(unknown)}. Choose from {listing(known, 20)}.")

    if synthetic is not None:
        curves = _from_memory(synthetic_basin(**{key: int(value) for key, value in synthetic.items()}), options)
    elif not urlpath:
        raise ValueError("The catalog entry names no file. Give its path or address as 'urlpath:' under 'args:'.")
    elif isinstance(urlpath, Mapping):
        paths = local_paths(list(urlpath.values()), sha256, folder)
        curves = open_gauges(dict(zip(urlpath, paths, strict=True)), **options)
    else:
        paths = local_paths([urlpath] if isinstance(urlpath, str) else urlpath, sha256, folder)
        if len(paths) == 1 and paths[0].suffix.lower() in (".rda", ".rdata"):
            curves = _from_memory(read_r_data(paths[0], columns, first_day), options)
        else:
            curves = open_gauges(paths, **options)
    credit = {"title": description, "source": metadata.get("origin"), "license": metadata.get("terms")}
    return curves.assign_attrs({key: str(text) for key, text in credit.items() if text and key not in curves.attrs})


def typed(args: dict[str, Any]) -> dict[str, Any]:
    """Make numbers of the two options that cannot take them as text."""
    if isinstance(chunks := args.get("chunks"), dict):
        args["chunks"] = {dim: _number(size) for dim, size in chunks.items()}
    elif chunks is not None:
        args["chunks"] = _number(chunks)
    if (missing := args.get("missing")) is not None:
        args["missing"] = [_number(code) for code in ([missing] if isinstance(missing, str) else missing)]
    return args


def _number(text: str) -> int | float | str:
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d*\.?\d+(e[+-]?\d+)?", text) else text


def _from_memory(obj: Any, options: Mapping[str, Any]) -> xr.Dataset:
    return to_curves(obj, **{key: value for key, value in options.items() if key not in ("chunks", "encoding")})


def local_paths(locations: Sequence[str], sha256: str | Sequence[str] | None, folder: Path) -> list[Path]:
    hashes = [sha256] if isinstance(sha256, str) else sha256 or [""] * len(locations)
    if len(hashes) != len(locations):
        raise ValueError(f"The catalog entry has {len(locations)} files but {len(hashes)} hashes. Give one for each.")
    paths = []
    for location, expected in zip(locations, hashes, strict=True):
        if location.startswith(("http://", "https://")):
            if not re.fullmatch(r"[0-9a-fA-F]{64}", expected):
                raise ValueError(f"{location} needs its hash, 64 hex digits, as 'sha256:' beside 'urlpath:'.")
            paths.append(fetch(location, expected))
            continue
        if "://" in location:
            raise ValueError(f"{location} is neither a local path nor an http(s) address. Download the file first.")
        paths.append(folder / Path(_CATALOG_DIR.sub(".", location)).expanduser())
        if expected and paths[-1].exists() and not has_hash(paths[-1], expected):
            raise ValueError(f"{paths[-1]} does not have the SHA-256 hash {expected}. Correct the file or the catalog.")
    return paths
