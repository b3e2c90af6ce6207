"""Replace a file all at once or not at all, and never one that is being read."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import locket


class RunError(Exception):
    """The input may be sound, but the disk or the cluster let the run down."""


class Destination:
    """An output file, and a hidden folder beside it that one run at a time may work in."""

    def __init__(self, path: Path, suffixes: Sequence[str], inputs: Iterable[Path] = ()) -> None:
        self.path = path
        # Following a link keeps it a link, and keeps the rename within one file system.
        self._target = Path(os.path.realpath(path.expanduser()))
        self._refuse_inputs(inputs)
        if self._target.exists() and not self._target.is_file():
            raise ValueError(f"{path} is a folder or a device. Name a file, such as {path / ('out' + suffixes[0])}.")
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"The name of {path} must end in {' or '.join(suffixes)}, which sets its format.")
        if not self._target.parent.is_dir():
            raise ValueError(f"There is no folder {path.parent} for {path.name}. Make it first.")
        self.folder = self._target.with_name(f".{self._target.name}.partial")
        self.keep_folder: Callable[[], bool] = lambda: False
        """Whether the folder holds work that a later run could use, should this one fail."""

    def __enter__(self) -> Self:
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock = locket.lock_file(str(self.folder / "lock"), timeout=0)
            self._lock.acquire()
        except locket.LockError:
            raise RunError(f"Another run is writing {self.path}. Wait for it, or choose another output.") from None
        except OSError as error:
            raise RunError(self._cannot_write(error)) from None
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._lock.release()
        if failure is None or not self.keep_folder():
            shutil.rmtree(self.folder, ignore_errors=True)

    def write(self, writer: Callable[[Path], object]) -> None:
        write_together({self: writer})

    @contextmanager
    def drafted(self, writer: Callable[[Path], object]) -> Iterator[None]:
        """Have ``writer`` fill a new file, which takes the place of the old one if the block ends well."""
        draft = self.folder / f"draft{self.path.suffix.lower()}"
        try:
            with self._on_the_disk():
                draft.unlink(missing_ok=True)
                writer(draft)
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                if self._target.exists():
                    shutil.copymode(self._target, draft)
            yield
            with self._on_the_disk():
                os.replace(draft, self._target)
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def _on_the_disk(self) -> Iterator[None]:
        try:
            yield
        # The NetCDF library reports a full disk as a RuntimeError.
        except (OSError, RuntimeError) as error:
            raise RunError(self._cannot_write(error)) from None

    def _refuse_inputs(self, inputs: Iterable[Path]) -> None:
        folders = [folder for folder in self._target.parents if folder.exists()]
        for source in filter(Path.exists, inputs):
            if self._target.exists() and source.samefile(self._target):
                raise ValueError(f"Writing {self.path} would overwrite the input {source}. Choose another name.")
            if source.is_dir() and any(map(source.samefile, folders)):
                raise ValueError(
                    f"{self.path} would lie inside the input folder '{source}'. For a Zarr store, write elsewhere; "
                    f"for a folder of files, give a glob such as '{source}/*.csv'."
                )

    def _cannot_write(self, error: Exception) -> str:
        return (
            f"Could not write {self.path} ({getattr(error, 'strerror', None) or error}). "
            "Any earlier file there is as it was. Check the disk's free space and your permissions, and run again."
        )


def write_together(writers: Mapping[Destination, Callable[[Path], object]]) -> None:
    """No file is replaced until all are safely on the disk, so a run that fails leaves one run's outputs."""
    with ExitStack() as drafts:
        for destination, writer in writers.items():
            drafts.enter_context(destination.drafted(writer))
