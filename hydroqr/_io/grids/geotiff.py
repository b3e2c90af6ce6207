"""GeoTIFF files as Datasets. The format has no time, so it comes from the bands' descriptions or the file's name."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import RAIN, words_of
from hydroqr._units.spelling import field_unit

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_STAMP = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)(?P<mark>[-_.]?)(?P<month>0[1-9]|1[0-2])(?P=mark)(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:(?:[-_. T]|-S)?(?P<hour>[01]\d|2[0-4])(?:[-_.:h]?(?P<minute>[0-5]\d)(?:[-_.:]?(?P<second>[0-5]\d))?)?"
    r"(?!\d|\s?(?:km|min|m|d)(?![a-z])))?(?!\d)"
)
_TEMPERATURE_WORDS = {"temperature", "temp", "tas", "t2m", "tmean", "tavg", "tmin", "tmax", "tair"}


def is_geotiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def open_geotiff(path: Path, options: ReadOptions) -> xr.Dataset:
    """One variable over (time, y, x), not yet read. It is rain, unless its name or unit is that of a temperature."""
    import rasterio
    import rioxarray

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            bands = rioxarray.open_rasterio(path, mask_and_scale=True, cache=False, decode_times=False)
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Export or download it again.") from None
    assert isinstance(bands, xr.DataArray)
    frame = bands.rio.transform()
    if frame.is_identity or not frame.is_rectilinear:
        raise ValueError(f"{path} is not placed on a map with its rows running east. Warp it, as with gdalwarp.")

    described = np.atleast_1d(bands.attrs.get("long_name", "")).tolist()
    unit = next((np.ravel(bands.attrs[key])[0] for key in ("units", "unit", "UNITS") if key in bands.attrs), None)
    stated = [unit, *([options.units] if isinstance(options.units, str) else (options.units or {}).values())]
    is_temperature = any(own == "K" or field_unit(str(own)) in ("degC", "degF") for own in stated[:2]) or bool(
        _TEMPERATURE_WORDS & {*words_of(f"{path.stem} {described[0]}")}
    )
    if "band" in bands.dims:
        bands = bands.rename(band="time").assign_coords(time=_times(path, described, bands.sizes["band"]))
    bands.attrs = {"grid_mapping": "spatial_ref"} | ({} if unit is None else {"units": str(unit)})
    ds = bands.to_dataset(name="temperature" if is_temperature else RAIN)
    ds.set_close(bands.close)
    return ds


def _times(path: Path, described: list[str], n_bands: int) -> pd.DatetimeIndex:
    times = [_time_in(text) for text in described]
    if n_bands == 1 and times[0] is None:
        times = [_time_in(path.name)]
    if len(times) != n_bands or None in times:
        where = "its name, as in rain_20240630T0600.tif" if n_bands == 1 else "the description of each band"
        raise ValueError(
            f"{path} does not say for which time it is. Put the date and time in {where}; or open it with rioxarray, "
            "give it a coordinate 'time', and pass that."
        )
    return pd.DatetimeIndex(times)


def _time_in(text: str) -> pd.Timestamp | None:
    stamps = list(_STAMP.finditer(text))
    if len({match[0] for match in stamps}) != 1:
        return None
    date, time = stamps[0].group("year", "month", "day"), stamps[0].group("hour", "minute", "second")
    day = pd.to_datetime("-".join(date), errors="coerce")
    hours, minutes, seconds = (int(part or 0) for part in time)
    return None if pd.isna(day) else day + pd.Timedelta(hours=hours, minutes=minutes, seconds=seconds)
