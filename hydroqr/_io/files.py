"""Paths to contents: globs are expanded, and each file is read by what it holds, whatever its extension."""

import glob
import io
import os
import re
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

from hydroqr._core.messages import listing, warn
from hydroqr._io.file_limits import check_bytes, gunzip, zip_members
from hydroqr._io.formats.netcdf import NETCDF_SIGNATURES, is_netcdf_or_zarr, read_netcdf_or_zarr
from hydroqr._io.formats.parquet import read_parquet
from hydroqr._io.formats.registry import read_tables, read_text
from hydroqr._io.formats.series import SourceFile
from hydroqr._io.formats.text import decode
from hydroqr._io.formats.workbooks import OLD_SIGNATURE, ZIP_SIGNATURE, read_workbook
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents, NoReadingsError
from hydroqr._units.spelling import field_unit

_GZIP_SIGNATURE = b"\x1f\x8b"


def read_paths(paths: Any, options: ReadOptions) -> list[Contents]:
    """Read one path or glob, several, or a mapping from gauge ids to either."""
    if isinstance(paths, Mapping) and paths:
        return [_named(contents, str(gauge)) for gauge, own in paths.items() for contents in read_paths(own, options)]
    return _labelled([(path, _read_file(path, options)) for path in expand(paths)])


def _labelled(files: list[tuple[Path, list[Contents]]]) -> list[Contents]:
    """Files of one name are told apart by their folders."""
    stems, n_folders = Counter(path.stem for path, _ in files), len({path.parent for path, _ in files})
    for path, found in files:
        if stems[path.stem] > 1 and n_folders > 1:
            for record in (record for contents in found for record in contents.records):
                record.label = f"{path.parent.name}_{record.label}"
    return [contents for _, found in files for contents in found]


def expand(paths: Any) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if hasattr(paths, "ndim") or hasattr(paths, "dims") or not isinstance(paths, Iterable):
        raise TypeError(f"open_gauges takes paths, not a {type(paths).__name__}. For data in memory, use to_curves.")
    files: list[Path] = []
    for given in map(os.fspath, paths):
        if "://" in given:
            raise ValueError(
                f"{given} is an address. Download the file first, or list it in a catalog for open_sample."
            )
        path = Path(given).expanduser()
        found = [path] if path.exists() else [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
        if not found:
            raise FileNotFoundError(f"No file matches {given}. Check the path; the current folder is {Path.cwd()}.")
        files += found
    if not files:
        raise ValueError("No paths were given. Pass a file, a list of files or a glob such as 'gauges/*.csv'.")
    return list(dict.fromkeys(files))


def _named(contents: Contents, gauge: str) -> Contents:
    ids = dict.fromkeys(own for record in contents.records for own in record.gauges)
    if len(ids) > 1:
        raise ValueError(
            f"{contents.records[0].source} holds the gauges {listing(ids)}, so it cannot be named {gauge!r}. Pass the "
            "paths as a list."
        )
    for record in contents.records:
        record.gauges = [gauge]
    return contents


def _read_file(path: Path, options: ReadOptions) -> list[Contents]:
    if is_netcdf_or_zarr(path):
        return [read_netcdf_or_zarr(path, options)]
    if path.is_dir():
        raise ValueError(f"{path} is a folder, and not a Zarr store. Pass its files as a glob, such as '{path}/*.csv'.")
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        raise ValueError(f"{path} is empty. Export or download it again.")
    if signature.startswith(b"PAR1"):
        return read_tables([read_parquet(path)], options)
    check_bytes(path.stat().st_size, str(path))
    return _read_bytes(path.read_bytes(), str(path), path.stem, options)


def _read_bytes(data: bytes, source: str, label: str, options: ReadOptions) -> list[Contents]:
    try:
        if data.startswith(_GZIP_SIGNATURE):
            data, label = gunzip(data, source), Path(label).stem
        members = zip_members(data, source) if data.startswith(ZIP_SIGNATURE) else None
    except (EOFError, OSError, zipfile.BadZipFile, zlib.error, NotImplementedError, UnicodeError) as error:
        raise ValueError(f"{source} is truncated or damaged ({error}). Export or download it again.") from None
    if members is not None and "xl/workbook.xml" not in members:
        return _read_zip(data, source, options)
    if members is not None or data.startswith(OLD_SIGNATURE):
        return read_tables(read_workbook(data, source, label), options)

    text, is_guess = decode(data, options.encoding, source)
    del data
    sources = read_text(text, SourceFile(source, label, options))
    if is_guess and (accented := sorted(filterfalse(str.isascii, _unchecked_texts(sources)))):
        warn(f"{source} is not Unicode, so {listing(accented)} is read as Windows-1252. If wrong, pass encoding=.")
    return sources


def _read_zip(data: bytes, source: str, options: ReadOptions) -> list[Contents]:
    """Every file of a zip archive. Those without readings, such as its notes, are passed over."""
    sources, passed_over = [], []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [own for own in archive.infolist() if own.file_size and not re.search(r"(^|/)(\.|__)", own.filename)]
        for member in members:
            name, path = f"{source}/{member.filename}", Path(member.filename)
            try:
                content = archive.read(member)
            except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
                raise ValueError(
                    f"{name} is damaged, or has a password ({str(error)[:200]}). Unpack it first."
                ) from None
            try:
                found = _read_member(content, name, path, options)
            except NoReadingsError:
                passed_over.append(member.filename)
                continue
            sources.append((path, found))
    if not sources:
        raise ValueError(f"{source} is a zip archive without readings, of {listing(passed_over)}. Check the export.")
    if passed_over:
        warn(f"{source}: no readings are found in {listing(passed_over)}, and the rest is read.")
    return _labelled(sources)


def _read_member(content: bytes, name: str, path: Path, options: ReadOptions) -> list[Contents]:
    # An archive within an archive could unpack without limit.
    if content.startswith(_GZIP_SIGNATURE) or (content.startswith(ZIP_SIGNATURE) and path.suffix != ".xlsx"):
        raise NoReadingsError(name)
    if content.startswith(ZIP_SIGNATURE):
        return read_tables(read_workbook(content, name, path.stem), options)
    if not content.startswith((*NETCDF_SIGNATURES, b"PAR1")):
        return _read_bytes(content, name, path.stem, options)
    # These are read from a file, and wholly, since it does not last.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, path.name).write_bytes(content)
        found = _read_file(Path(folder, path.name), replace(options, chunks=None))
        for contents in found:
            contents.daily = contents.daily and contents.daily.load()
            for record in contents.records:
                record.source = name
    return found


def _unchecked_texts(sources: list[Contents]) -> set[str]:
    """The ids, and the names and units that were not understood, which a wrong code page would garble unseen."""
    texts = set()
    for record in (record for contents in sources for record in contents.records):
        unit = str(record.attrs.get("units", ""))
        texts |= {
            *record.gauges,
            "" if field_unit(unit) else unit,
            "" if record.kind else record.attrs.get("long_name", ""),
        }
    return texts
