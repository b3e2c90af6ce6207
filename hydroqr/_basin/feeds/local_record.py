"""Everything that the feeds and the growing grids have given, with the time at which it came.

Rows are only ever added, and each reply is one SQLite transaction, so a kill or a full disk loses nothing. A revised
reading is a new row, which lets a replay see the value that stood before.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.series.issues import interval_means
from hydroqr._basin.series.time_axis import HOUR, TimeAxis
from hydroqr._core.types import Floats
from hydroqr._engine.inputs.archives import lead_edges
from hydroqr._service.destination import RunError
from hydroqr._units.conversion import conversion

Use = Literal["observed", "known ahead", "forecast"]

# Times are seconds since 1970 in UTC. The blobs are little-endian: 64-bit integers, and floats.
_TABLES = """
CREATE TABLE IF NOT EXISTS fetches (source TEXT, id TEXT, steps TEXT, fetched INT, asked_from INT, asked_until INT);
CREATE TABLE IF NOT EXISTS series (
    source TEXT, id TEXT, steps TEXT, use TEXT, variable TEXT, units TEXT, fetched INT, times BLOB, readings BLOB);
CREATE TABLE IF NOT EXISTS issues (
    source TEXT, id TEXT, variable TEXT, units TEXT, known INT, issued INT, edges BLOB, members INT, means BLOB);
CREATE TABLE IF NOT EXISTS files (reader TEXT, mark TEXT);
CREATE INDEX IF NOT EXISTS fetches_of ON fetches (source, id);
CREATE INDEX IF NOT EXISTS series_of ON series (source, id);
CREATE INDEX IF NOT EXISTS issues_of ON issues (source, id, variable, issued);
"""
_NEVER = 2**62


class Feed(NamedTuple):
    """One gauge of one source."""

    source: str
    id: str


@dataclass(frozen=True)
class Reply:
    """What one feed sent: series over ``time`` by their use, and archives."""

    fetched: pd.Timestamp
    series: dict[Use, dict[str, xr.DataArray]]
    archives: dict[str, xr.DataArray]
    states_its_issues: bool


@dataclass(frozen=True)
class LocalRecord:
    path: Path
    axis: TimeAxis

    def add(self, source: str, asked: str, span: tuple[pd.Timestamp, pd.Timestamp], replies: dict[str, Reply]) -> None:
        """Keep what is new or revised in each gauge's reply to one request, all of it or none."""
        with self._connection() as db:
            self._add_replies(db, source, replies)
            for gauge in {asked, *replies} if replies else ():
                times = map(self._seconds, (next(iter(replies.values())).fetched, *span))
                db.execute("INSERT INTO fetches VALUES (?, ?, ?, ?, ?, ?)", (source, gauge, self._steps, *times))

    def add_files(self, source: str, replies: dict[str, Reply], reader: str, marks: list[str]) -> None:
        """Keep what a reader found in some files, and that it has read them."""
        with self._connection() as db:
            self._add_replies(db, source, replies)
            db.executemany("INSERT INTO files VALUES (?, ?)", [(reader, mark) for mark in marks])

    def files_read(self, reader: str) -> set[str]:
        with self._connection() as db:
            return {mark for (mark,) in db.execute("SELECT mark FROM files WHERE reader=?", (reader,))}

    def asked(self, feed: Feed) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """From the first time that was asked for, to the last observation or else the last time asked for."""
        query = (
            "SELECT min(asked_from), max(min(asked_until, fetched)) FROM fetches WHERE source=? AND id=? AND steps=?"
        )
        with self._connection() as db:
            first, last = db.execute(query, (*feed, self._steps)).fetchone()
        if first is None:
            return None
        since, until = self._times([first, last])
        observed = self.variables(feed, "observed").values()
        return since, min(until, max((values.indexes["time"][-1] for values in observed), default=until))

    def variables(self, feed: Feed, use: Use, known_at: pd.Timestamp | None = None) -> dict[str, xr.DataArray]:
        """As they stood at a time, or as they stand."""
        if not self.path.exists():
            return {}
        moment = _NEVER if known_at is None else self._seconds(known_at)
        with self._connection() as db:
            return self._archives(db, feed, moment) if use == "forecast" else self._series(db, feed, use, moment)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, timeout=60)) as db, db:
                db.executescript(_TABLES)
                yield db
        except (sqlite3.Error, OSError) as error:
            raise RunError(
                f"Could not use the local record {self.path} ({error}). Nothing in it was changed. Check the disk's "
                "free space and your permissions; if the file is damaged, restore it or move it away."
            ) from None

    @property
    def _steps(self) -> str:
        """Series are kept on the basin's steps, so those of another step are kept apart."""
        phase = (self.axis.day_start - self.axis.utc_offset) % self.axis.step
        return f"{self.axis.step.total_seconds():.0f} s from {phase.total_seconds():.0f} s"

    def _seconds(self, time: pd.Timestamp) -> int:
        return int((time - self.axis.utc_offset).timestamp())

    def _times(self, seconds: object) -> pd.DatetimeIndex:
        return (pd.to_datetime(np.asarray(seconds), unit="s") + self.axis.utc_offset).as_unit("ns")

    def _add_replies(self, db: sqlite3.Connection, source: str, replies: dict[str, Reply]) -> None:
        for gauge, reply in replies.items():
            for use, variables in reply.series.items():
                for name, values in variables.items():
                    self._add_series(db, Feed(source, gauge), use, name, values, reply.fetched)
            for name, values in reply.archives.items():
                self._add_issues(db, Feed(source, gauge), name, values, reply)

    def _add_series(
        self, db: sqlite3.Connection, feed: Feed, use: Use, name: str, values: xr.DataArray, fetched: pd.Timestamp
    ) -> None:
        new, units = values.to_series().dropna(), values.attrs.get("units")
        if (stored := self._series(db, feed, use, _NEVER).get(name)) is not None:
            new, units = _converted(new, units, stored.attrs.get("units")), stored.attrs.get("units")
            old = stored.to_series().reindex(new.index).to_numpy()
            changed = ~np.isclose(new, old, rtol=1e-9, atol=0)
            # A reply may begin within a step, whose mean would then replace that of the whole step.
            changed[:1] &= np.isnan(old[:1]) | (use != "observed") | (len(new) == 1)
            new = new[changed]
        if len(new):
            times = (new.index - self.axis.utc_offset).as_unit("s").asi8.astype("<i8")
            row = (use, name, units, self._seconds(fetched), times.tobytes(), new.to_numpy("<f8").tobytes())
            db.execute("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*feed, self._steps, *row))

    def _series(self, db: sqlite3.Connection, feed: Feed, use: Use, moment: int) -> dict[str, xr.DataArray]:
        where, key = "WHERE source=? AND id=? AND steps=?", (*feed, self._steps)
        query = f"SELECT variable, units, fetched, times, readings FROM series {where} AND use=? ORDER BY rowid"
        rows = db.execute(query, (*key, use)).fetchall()
        fetches = db.execute(f"SELECT fetched, asked_from, asked_until FROM fetches {where} ORDER BY 1", key).fetchall()
        found = {}
        for name, units in dict(row[:2] for row in rows).items():
            own = [
                (row[2], np.frombuffer(row[3], "<i8"), np.frombuffer(row[4], "<f8")) for row in rows if row[0] == name
            ]
            versions = pd.DataFrame(
                {
                    "fetched": np.concatenate([np.full(len(times), fetched) for fetched, times, _ in own]),
                    "time": np.concatenate([times for _, times, _ in own]),
                    "value": np.concatenate([values for _, _, values in own]),
                }
            )
            if len(known := _known_at(versions, fetches, use, moment)):
                coords = {"time": self._times(known["time"])}
                found[name] = xr.DataArray(known["value"].to_numpy(), coords, name=name, attrs=_with_units(units))
        return found

    def _add_issues(self, db: sqlite3.Connection, feed: Feed, name: str, archive: xr.DataArray, reply: Reply) -> None:
        edges, units = lead_edges(archive, self.axis.step / HOUR), archive.attrs.get("units")
        query = (
            "SELECT issued, edges, members, means FROM issues WHERE source=? AND id=? AND variable=? AND issued "
            f"{'=' if reply.states_its_issues else '<='} ? ORDER BY issued DESC, rowid DESC"
        )
        for time, means in zip(archive.indexes["issue_time"], archive.values.astype("<f4"), strict=True):
            issued = self._seconds(time)
            earlier = db.execute(query, (*feed, name, issued)).fetchone()
            if np.isnan(means).all() or (earlier and _says_the_same(earlier, issued, edges, means)):
                continue
            known = issued if reply.states_its_issues and not earlier else self._seconds(reply.fetched)
            row = (name, units, known, issued, edges.astype("<f8").tobytes(), means.shape[1], means.tobytes())
            db.execute("INSERT INTO issues VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*feed, *row))

    def _archives(self, db: sqlite3.Connection, feed: Feed, moment: int) -> dict[str, xr.DataArray]:
        query = "SELECT variable, units, issued, edges, members, means FROM issues WHERE source=? AND id=? AND known<=?"
        rows = db.execute(f"{query} ORDER BY issued, rowid", (*feed, moment)).fetchall()
        found = {}
        for name, units in dict(row[:2] for row in rows).items():
            issues = {row[2]: (row[1], *_unpacked(*row[3:])) for row in rows if row[0] == name}
            edges = np.unique(np.concatenate([own for _, own, _ in issues.values()]))
            values = np.full(
                (len(issues), len(edges) - 1, max(means.shape[1] for *_, means in issues.values())), np.nan
            )
            for row, (own_units, own, means) in zip(values, issues.values(), strict=True):
                same = np.array_equal(own, edges[: len(own)])
                means = _converted(means if same else interval_means(means, own, edges), own_units, units)
                row[: len(means), : means.shape[1]] = means
            coords = {
                "issue_time": self._times(list(issues)),
                "lead": pd.to_timedelta((3600 * edges[:-1]).round(), "s"),
                "member": np.arange(values.shape[2]),
            }
            found[name] = xr.DataArray(values, coords, name=name, attrs=_with_units(units))
        return found


def _known_at(versions: pd.DataFrame, fetches: list[tuple[int, int, int]], use: Use, moment: int) -> pd.DataFrame:
    """For each time the last version fetched by the moment, or else the first that came, unless it came too late."""
    fetched, time = versions["fetched"], versions["time"]
    later = versions[fetched > moment]
    if use == "known ahead" and fetches and fetches[0][0] <= moment:
        later = later[later["time"] < fetches[0][1]]
    elif following := next((fetch for fetch in fetches if fetch[0] >= moment), None):
        # What the next request asked for and did not get had not been published at the moment either.
        later = versions[(fetched > moment) & ((fetched <= following[0]) | ~time.between(*following[1:]))]
    known = pd.concat([later.drop_duplicates("time"), versions[fetched <= moment]])
    return known.drop_duplicates("time", keep="last").sort_values("time")


def _unpacked(edges: bytes, members: int, means: bytes) -> tuple[Floats, Floats]:
    return np.frombuffer(edges, "<f8"), np.frombuffer(means, "<f4").reshape(-1, members).astype(float)


def _says_the_same(earlier: tuple[int, bytes, int, bytes], issued: int, edges: Floats, means: Floats) -> bool:
    """A service repeats one run of its weather model until it has the next."""
    own, values = _unpacked(*earlier[1:])
    before = interval_means(values, own + (earlier[0] - issued) / 3600, edges)
    return before.shape == means.shape and np.allclose(before, means, equal_nan=True)


def _converted(values: pd.Series, units: str | None, wanted: str | None) -> pd.Series:
    if units == wanted:
        return values
    if units is None or wanted is None:
        raise ValueError(f"its unit has changed from {wanted} to {units}. State it under read, as in units: m3/s")
    factor, offset = conversion(units, wanted)
    return values * factor + offset


def _with_units(units: str | None) -> dict[str, str]:
    return {"units": units} if units else {}
