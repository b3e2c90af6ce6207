"""A grid that gains a file every hour or so. Each file is read once, and its means are kept in the local record."""

import glob
from hashlib import sha256
from pathlib import Path

import xarray as xr

from hydroqr._basin.feeds.local_record import Feed, LocalRecord, Reply
from hydroqr._basin.file.schema import SourceEntry
from hydroqr._basin.inputs.opening import SourceFiles
from hydroqr._basin.series.variables import as_rate, as_series, variables_at
from hydroqr._engine.inputs.archives import is_archive

FILES_BEFORE = 300
"""A step's mean, a running total or an issue may need earlier files than the new ones. A day has 288 five minutes."""


def is_growing(source: SourceEntry) -> bool:
    return any(glob.escape(pattern) != pattern for pattern in source.grid)


def add_new_files(files: SourceFiles, record: LocalRecord) -> dict[str, Feed]:
    """Returns where each gauge's means are kept. Those of another outline or other options are kept apart."""
    made_from = repr((files.source.grid, files.source.read)).encode()
    feeds = {
        gauge: Feed(files.name, f"{gauge} {sha256(made_from + outline.wkb).hexdigest()[:12]}")
        for gauge, outline in files.outlines().items()
    }
    reader = sha256(repr((sorted(feeds.values()), record.axis)).encode()).hexdigest()[:12]
    known = record.files_read(reader)
    try:
        paths = files.paths()
        marks = {path: _mark(path) for path in paths}
        if new := [place for place, path in enumerate(paths) if marks[path] not in known]:
            first = max(new[0] - FILES_BEFORE, 0)
            curves, read = files.grid_means(paths[first:])
            series = as_series(curves, record.axis)
            replies = {feeds[gauge].id: _reply(series, gauge, record, is_cut=first > 0) for gauge in feeds}
            record.add_files(files.name, replies, reader, [marks[path] for path in read if marks[path] not in known])
    except ValueError as error:
        if not known:
            raise
        files.left_out.append(f"only what was stored is used: {error}")
    return feeds


def _mark(path: Path) -> str:
    """It changes if the file does."""
    status = path.stat()
    return f"{path} {status.st_size} {status.st_mtime_ns}"


def _reply(series: xr.Dataset, gauge: str, record: LocalRecord, *, is_cut: bool) -> Reply:
    variables = variables_at(series, gauge)
    plain = {name: values for name, values in variables.items() if not is_archive(values)}
    # The first issue may lack the files that came before those read.
    archives = {
        name: as_rate(values, record.axis.step)[int(is_cut and values.sizes["issue_time"] > 1) :]
        for name, values in variables.items()
        if name not in plain
    }
    return Reply(record.axis.now(), {"observed": plain}, archives, states_its_issues=True)
