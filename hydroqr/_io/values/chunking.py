"""The ``chunks=`` option: a chunk holds the whole record of some gauges."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

# 32 MiB of float64: a worker holds a few such chunks at a time.
_MOST_VALUES_IN_A_CHUNK = 2**22


def gauges_per_chunk(chunks: Any, gauge_dim: Hashable | None = None) -> int | None:
    """The number of gauges that `chunks` asks for in each chunk (-1 for all); None leaves it to the file."""
    size = chunks.get("gauge", chunks.get(gauge_dim, "auto")) if isinstance(chunks, Mapping) else chunks
    if size == "auto":
        return None
    if not hasattr(size, "__index__") or isinstance(size, bool) or (size < 1 and size != -1):
        raise ValueError(f"chunks={chunks!r} is not known. Pass {{}} to follow the file, or as in {{'gauge': 10}}.")
    return int(size)


def by_gauge(
    variable: xr.Variable, gauge_dim: Hashable | None, chunks: Any, issue_dim: Hashable | None = None
) -> xr.Variable:
    """Chunk a variable along its gauges alone, if `chunks` asks for it or it is a dask array already."""
    whole: dict[Any, int] = {dim: -1 for dim in variable.dims if dim != gauge_dim}
    if issue_dim in whole and variable.size:
        n_issues = variable.sizes[issue_dim]
        whole[issue_dim] = issues_per_chunk(n_issues, variable.size // n_issues // variable.sizes.get(gauge_dim, 1))
    if chunks is None:
        return variable if variable.chunks is None else variable.chunk(whole)
    if gauge_dim not in variable.dims:
        return variable.chunk(whole)
    size = gauges_per_chunk(chunks, gauge_dim)
    if size is None:
        affordable = max(_MOST_VALUES_IN_A_CHUNK * variable.sizes[gauge_dim] // max(variable.size, 1), 1)
        size = min(variable.encoding.get("preferred_chunks", {}).get(gauge_dim, affordable), affordable)
    return variable.chunk({**whole, gauge_dim: size})


def issues_per_chunk(n_issues: int, values_per_issue: int) -> int:
    """All of a gauge's issues, unless they are too many for a worker to hold."""
    is_whole = n_issues * values_per_issue <= 8 * _MOST_VALUES_IN_A_CHUNK
    return -1 if is_whole else max(_MOST_VALUES_IN_A_CHUNK // values_per_issue, 1)


def in_whole_issues(values: Any) -> Any:
    """A lazy archive over (gauge, issue, lead, member), in chunks that cut no issue."""
    return values.rechunk({1: issues_per_chunk(values.shape[1], values.shape[2] * values.shape[3]), 2: -1, 3: -1})


def by_readings(variable: xr.Variable, chunks: Any) -> xr.Variable:
    """Chunk a ragged variable, in which a gauge is a stretch of readings."""
    if chunks is None:
        return variable
    rows = max(_MOST_VALUES_IN_A_CHUNK // 8 * variable.shape[0] // variable.size, 1)
    return variable.chunk(dict.fromkeys(variable.dims, -1) | {variable.dims[0]: rows})
