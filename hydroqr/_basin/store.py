"""The folder in which a basin keeps every forecast that it has issued or replayed."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from itertools import count
from pathlib import Path

import locket
import pandas as pd
import xarray as xr

from hydroqr._core.messages import warn
from hydroqr._service import result_files
from hydroqr._service.destination import Destination, RunError, write_together

KEPT = "forecast.nc"
"""In the folder of a replay or a what-if."""
_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d)(\d\d)(\d\d)?")

Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Store:
    folder: Path

    @contextmanager
    def locked(self, work: str) -> Iterator[None]:
        """One run at a time does each kind of work, so that a long replay never holds up the morning's forecast."""
        _make_folder(self.folder)
        lock = locket.lock_file(str(self.folder / f".{work}.lock"), timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise RunError(
                f"Another run is {work} in {self.folder}. Nothing was changed. Wait for it to end."
            ) from None
        except OSError as error:
            raise RunError(f"Could not write in {self.folder} ({error.strerror}). Check your permissions.") from None
        try:
            yield
        finally:
            lock.release()

    def keep_issued(self, forecast: xr.Dataset, time: pd.Timestamp) -> Path:
        """No forecast ever takes the place of another."""
        names = (f"{time:%Y-%m-%dT%H%M%S}{f'_{number}' * (number > 1)}.nc" for number in count(1))
        path = next(path for name in names if not (path := self.folder / "issued" / name).exists())
        write_files({path: partial(result_files.write, forecast)})
        return path

    def folder_of(self, time: pd.Timestamp, what_ifs: Sequence[str]) -> Path:
        """Of a replay or a what-if, which never touch the products of the real forecast."""
        if not what_ifs:
            return self.folder / "replays" / f"{time:%Y-%m-%dT%H%M}"
        return (
            self.folder / "what-ifs" / f"{time:%Y-%m-%dT%H%M}_{sha256(repr(list(what_ifs)).encode()).hexdigest()[:6]}"
        )

    def listed(self, *, replays: bool) -> dict[Path, pd.Timestamp]:
        """Each kept forecast's time of issue, from the first."""
        paths = sorted(self.folder.glob(f"replays/*/{KEPT}" if replays else "issued/*.nc"))
        stamps = {path: _STAMP.match(path.parent.name if replays else path.name) for path in paths}
        return {path: pd.Timestamp("{} {}:{}:{}".format(*at.groups("00"))) for path, at in stamps.items() if at}


def read_kept(path: Path) -> xr.Dataset | None:
    try:
        return xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError):
        warn(f"{path} is damaged, and is left out. Restore it, or move it away.")
        return None


def write_files(writers: Mapping[Path, Writer], inputs: Sequence[Path] = ()) -> None:
    """Each is whole or absent, and none is replaced until all are safely on the disk."""
    with ExitStack() as stack:
        for folder in {path.parent for path in writers}:
            _make_folder(folder)
        write_together(
            {stack.enter_context(Destination(path, [path.suffix], inputs)): write for path, write in writers.items()}
        )


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(
            f"Could not make the folder {folder} ({error.strerror}). Check the disk's free space and your permissions."
        ) from None
