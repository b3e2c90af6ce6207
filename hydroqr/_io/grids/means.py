"""The public way in for grids and rain gauges."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from numbers import Real
from typing import Any

import xarray as xr

from hydroqr._io.opening import Duration, Paths, StampsAt, Totals
from hydroqr._io.options import Labelling, Repeats, checked_options
from hydroqr._io.values.chunking import by_gauge, gauges_per_chunk

_SPATIAL = ("source", "catchments", "id", "crs", "min_cover", "max_distance")


def catchment_means(
    source: xr.Dataset | xr.DataArray | Paths,
    catchments: Any,
    *,
    id: str | None = None,
    crs: Any = None,
    min_cover: float = 0.8,
    max_distance: float | None = None,
    step: Duration | None = None,
    day_start: Duration | None = None,
    clock: str | tzinfo | None = None,
    variables: str | Sequence[str] | Mapping[str, str] | None = None,
    to_units: str | Mapping[str, str] | None = None,
    time: str | Sequence[str] | None = None,
    timezone: str | tzinfo | None = None,
    units: str | Mapping[str, str] | None = None,
    missing: float | Sequence[float] | None = None,
    stamps_at: StampsAt | Mapping[str, StampsAt] | None = None,
    totals: Totals | Mapping[str, Totals] | None = None,
    repeats: Repeats = "error",
    leads: Labelling | None = None,
    chunks: int | str | Mapping[str, int | str] | None = None,
) -> xr.Dataset:
    """Average a grid, or rain gauges, over each catchment.

    A cell counts by the area of it that lies inside the outline. A rain gauge counts by the area that is nearer to
    it than to any other gauge with a reading at that time. This needs the extra ``grids``.

    Parameters
    ----------
    source : xarray.Dataset, xarray.DataArray, path, glob or list of these
        A grid in NetCDF, Zarr, GRIB or GeoTIFF, or the records of gauges with the coordinates ``longitude`` and
        ``latitude``. Dask arrays stay lazy.
    catchments : path, geopandas.GeoDataFrame or mapping
        The outlines, in any reference system and any format that geopandas reads. Rows that share an id are one
        catchment. A mapping gives each gauge a file, or a shapely polygon in longitude and latitude.
    id : str, optional
        The column of gauge ids among the outlines. The default is ``"gauge"``.
    crs : str or pyproj.CRS, optional
        The reference system of the grid's axes, such as ``"EPSG:27700"``, in place of what the source states. GRIB
        needs none.
    min_cover : float
        The share of a catchment that must have readings. At a step with less, its mean is missing.
    max_distance : float, optional
        How far a gauge's reading holds, in km. The default is 50, or the root of the catchment's area if that is more.
    step, day_start, clock, variables, to_units : optional
        What the result should be, as in `open_gauges`. Of GRIB files, the default variables are the rain and the
        temperature at 2 m.
    time, timezone, units, missing, stamps_at, totals, repeats, leads : optional
        What the source leaves unsaid, as in `open_gauges`.
    chunks : int, "auto" or mapping, optional
        Return dask arrays, as in `open_gauges`. No cell is read until they are computed.

    Returns
    -------
    xarray.Dataset
        What `open_gauges` would return, with a gauge for each outline: curves over ``(gauge, day, hour)``, or an
        archive over ``(gauge, issue_time, lead, member)`` where the source is a forecast.

    Examples
    --------
    Three quarters of this catchment lie in cells with 2 mm of rain, and one quarter in cells with 6 mm.

    >>> import numpy as np, pandas as pd, shapely, xarray as xr
    >>> import hydroqr
    >>> grid = xr.Dataset(
    ...     {"rain": (("time", "lat", "lon"), np.tile([2.0, 6.0], (24, 2, 1)), {"units": "mm"})},
    ...     {"time": pd.date_range("2024-06-30", periods=24, freq="h"), "lat": [50.5, 51.5], "lon": [0.5, 1.5]},
    ... )
    >>> means = hydroqr.catchment_means(grid, {"mill": shapely.box(0.25, 50.2, 1.25, 51.4)})
    >>> round(float(means["rain"].sel(gauge="mill").mean()), 3)
    3.0
    """
    options = checked_options(**{name: value for name, value in locals().items() if name not in _SPATIAL})
    if not (isinstance(min_cover, Real) and 0 <= min_cover <= 1):
        raise ValueError(f"min_cover={min_cover!r} is no share of a catchment. Pass a number from 0 to 1.")
    if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
        raise ValueError(f"max_distance={max_distance!r} is no distance. Pass a number of km above 0.")
    try:
        from hydroqr._io.grids.outlines import read_outlines
        from hydroqr._io.grids.sources import means_in_memory, means_of_files
        from hydroqr._io.grids.weights import Catchments
    except ModuleNotFoundError as error:
        raise ImportError(f"Catchment means need {error.name}. Run: pip install 'hydroqr[grids]'") from None

    outlines = Catchments(read_outlines(catchments, id), crs, min_cover, max_distance)
    if isinstance(source, xr.Dataset | xr.DataArray):
        means = means_in_memory(source, outlines, options)
    elif hasattr(source, "ndim") or isinstance(source, Mapping):
        raise TypeError(
            f"catchment_means takes paths or a Dataset, not a {type(source).__name__}. Make one with to_curves or "
            "open_gauges, and give it the coordinates 'longitude' and 'latitude'."
        )
    else:
        means = means_of_files(source, outlines, options)
    if chunks is not None and (size := gauges_per_chunk(chunks)):
        return means.assign({name: by_gauge(own.variable, "gauge", size) for name, own in means.data_vars.items()})
    return means
