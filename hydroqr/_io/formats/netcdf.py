"""NetCDF files and Zarr stores."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from hydroqr._io.formats.agencies.national_water_model import read_nwm
from hydroqr._io.formats.datasets import read_dataset
from hydroqr._io.options import ReadOptions
from hydroqr._io.records import Contents

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
# Times are decoded later, one variable at a time: a lead time or a date in 9999 would stop xarray here.
_UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}


def is_netcdf_or_zarr(path: Path) -> bool:
    if path.is_dir():
        return any((path / marker).exists() for marker in _ZARR_MARKERS)
    return _signature(path).startswith(NETCDF_SIGNATURES)


def read_netcdf_or_zarr(path: Path, options: ReadOptions) -> Contents:
    with opened_dataset(path) as ds:
        slices = None if path.is_dir() else read_nwm(ds, str(path), path.stem, options)
        return slices or read_dataset(ds, str(path), path.stem, options)


@contextmanager
def opened_dataset(path: Path) -> Iterator[xr.Dataset]:
    """A NetCDF file of any version, or a Zarr store, with its values unread and its times not decoded."""
    if path.is_dir():
        yield _open_zarr(path)
        return
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multiple fill values.*")
            ds = xr.open_dataset(path, engine="netcdf4", **_UNDECODED)
    except (OSError, RuntimeError) as error:
        raise _damaged(path, error) from None
    try:
        if (signature := _signature(path)).startswith(b"CDF"):
            _check_length(path, ds, version=signature[3])
        yield ds
    except RuntimeError as error:
        raise _damaged(path, error) from None
    finally:
        # A lazy array opens the file again when it is computed.
        ds.close()


def _open_zarr(path: Path) -> xr.Dataset:
    try:
        import zarr  # noqa: F401
    except ImportError:
        raise ImportError(f"{path} is a Zarr store. To read it, run: pip install 'hydroqr[zarr]'") from None
    try:
        return xr.open_dataset(path, engine="zarr", consolidated=False, **_UNDECODED)
    except (OSError, KeyError, ValueError) as error:
        raise _damaged(path, error) from None


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _check_length(path: Path, ds: xr.Dataset, version: int) -> None:
    """The NetCDF library reads zeros, without a word, past the end of a classic file that was cut short."""
    from scipy.io import netcdf_file

    if version == 5:
        sizes = (v.size * v.encoding["dtype"].itemsize for v in ds.variables.values() if v.dtype.kind in "iuf")
        if sum(sizes) > path.stat().st_size:
            raise _damaged(path, "it is shorter than its header says")
        return
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            netcdf_file(file, mmap=True).close()
            return
        except (ValueError, IndexError, TypeError):
            pass
    raise _damaged(path, "it is shorter than its header says")


def _damaged(path: Path, cause: object) -> ValueError:
    return ValueError(f"{path} is truncated or damaged ({cause}). Export or download it again.")
