"""Write a forecast and its ensemble for Delft-FEWS, as PI-XML or as a CF time series in NetCDF.

A value is the mean over its step, and FEWS stamps a mean with the step's end, where hydroqr labels its start.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import xarray as xr

from hydroqr._core.remarks import FLAGS, OK, STATUS, Flag, flag_attrs
from hydroqr._core.types import Floats
from hydroqr._engine.execution.graph import each_case
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, MEMBER, Forecast
from hydroqr._engine.models.upgrading import with_flags
from hydroqr._io.cf.writing import clock_offset

SUFFIXES = (".xml", ".nc")
ENSEMBLE_ID = "hydroqr"
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_PLACES = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}


@dataclass(frozen=True)
class _Export:
    parts: list[Forecast]
    """Quantiles, members or both, each over (gauge, quantile or member, day, hour)."""
    gauges: list[str]
    ends: np.ndarray
    """Of the steps, on the data's clock."""
    issued: np.ndarray
    """For each gauge, the end of the last step that was read."""
    step: np.timedelta64
    utc_offset: int | None
    statuses: list[str]
    flags: list[int]

    @property
    def name(self) -> str:
        return str(self.parts[0].values.name)

    def by_gauge(self, part: Forecast) -> Iterator[Floats]:
        """(quantile or member, time), a few gauges in memory at a time."""
        for (values,) in each_case(part.values.data.reshape(len(self.gauges), -1, len(self.ends))):
            yield values


def to_fews(obj: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], ensemble: xr.Dataset | None) -> None:
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"The name of {path} must end in .xml for PI-XML, or in .nc for NetCDF.")
    export = _export([obj] if ensemble is None else [obj, ensemble])
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        # FEWS imports whatever appears in its folder, so the file appears whole or not at all.
        (_write_xml if path.suffix.lower() == ".xml" else _write_netcdf)(export, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _export(results: list[xr.Dataset | xr.DataArray]) -> _Export:
    parts = [_one_issue(Forecast.read(result)) for result in results]
    first, last = parts[0], parts[-1]
    if len(parts) > 1:
        if first.is_ensemble or not last.is_ensemble:
            raise ValueError("Give the forecast first and its ensemble second: forecast.pflqr.to_fews(path, ensemble).")
        labels = [GAUGE, *first.curve_dims, "forecast_reference_time"]
        differing = [name for name in labels if not first.values[name].variable.equals(last.values[name].variable)]
        if differing or first.units != last.units:
            raise ValueError(
                f"The forecast and the ensemble differ in their {(differing or ['units'])[0]}. "
                "Make both from one model and the same data, or write them to two files."
            )
    step = np.timedelta64(round(first.step_hours * 3600), "s")
    gauges = [str(gauge) for gauge in first.values[GAUGE].values]
    issued = np.broadcast_to(first.values["forecast_reference_time"].values, len(gauges))
    if np.isnat(issued).all():
        raise ValueError("No gauge has a forecast, so there is nothing to write. See the forecast's status.")
    ends = first.times.values.ravel().astype("M8[s]") + step
    offset = clock_offset(first.attrs.get("clock"))
    return _Export(parts, gauges, ends, issued.astype("M8[s]") + step, step, offset, *_remarks(results[0], len(gauges)))


def _remarks(result: xr.Dataset | xr.DataArray, n_gauges: int) -> tuple[list[str], list[int]]:
    if isinstance(result, xr.DataArray) or STATUS not in result:
        return [OK] * n_gauges, [0] * n_gauges
    statuses, flags = (np.broadcast_to(with_flags(result)[name].values, n_gauges) for name in (STATUS, FLAGS))
    return [_NOT_IN_XML.sub(" ", str(status)) for status in statuses], flags.tolist()


def _one_issue(forecast: Forecast) -> Forecast:
    values, issued = forecast.values, forecast.values.coords.get("forecast_reference_time")
    if GAUGE not in values.coords:
        raise ValueError("FEWS needs each gauge's id. Give the forecast one, as in .assign_coords(gauge='ID').")
    dims = [GAUGE, forecast.spread_dim, *forecast.curve_dims]
    if issued is None or set(issued.dims) - {GAUGE} or set(values.dims) - set(dims):
        raise ValueError(
            "A file for FEWS holds one issue at each gauge. Pass the whole Dataset that forecast or ensemble "
            "returns, and not a hindcast or several that were joined."
        )
    values = values if GAUGE in values.dims else values.expand_dims(GAUGE)
    values = values.assign_coords(forecast_reference_time=(GAUGE, np.broadcast_to(issued.values, values.sizes[GAUGE])))
    return Forecast(values.transpose(*dims), forecast.day_dim, forecast.hour_dim, forecast.attrs)


def _qualifier(tau: float) -> str:
    return f"q{tau:.10g}"


def _write_xml(export: _Export, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<TimeSeries xmlns="http://www.wldelft.nl/fews/PI" version="1.22">\n')
        if export.utc_offset is not None:
            file.write(f"  <timeZone>{export.utc_offset / 3600}</timeZone>\n")
        for gauge, status, flags in zip(export.gauges, export.statuses, export.flags, strict=True):
            if flags & Flag.FAILED:
                # Two hyphens would end the comment.
                said = re.sub("-(?=-)", "- ", _NOT_IN_XML.sub(" ", f"No forecast at {gauge}: {status}"))
                file.write(f"  <!-- {escape(said)} -->\n")
        for part in export.parts:
            for place, values in enumerate(export.by_gauge(part)):
                file.writelines(_series(export, part, place, values))
        file.write("</TimeSeries>\n")


def _series(export: _Export, part: Forecast, place: int, values: Floats) -> Iterator[str]:
    """A gauge's series, one for each quantile or member. A gauge without a forecast has none."""
    known = np.flatnonzero(np.isfinite(values).any(axis=0))
    if not len(known):
        return
    span = slice(known[0], known[-1] + 1)
    stamps = [_stamp(end) for end in export.ends[span]]
    opening = f"<type>mean</type>{_element('locationId', export.gauges[place])}{_element('parameterId', export.name)}"
    if export.flags[place] & Flag.WHAT_IF:
        opening += _element("qualifierId", Flag.WHAT_IF.words)
    # A quality flag would not do for a remark: some readers drop every value that is flagged as doubtful.
    comments = [
        f" comment={quoteattr(export.statuses[place])}" * (export.statuses[place] != OK),
        *[""] * len(stamps[1:]),
    ]
    closing = (
        f'<timeStep unit="second" multiplier="{export.step.astype(int)}"/>'
        f"<startDate {stamps[0]}/><endDate {stamps[-1]}/><forecastDate {_stamp(export.issued[place])}/>"
        "<missVal>NaN</missVal>"
        + (_element("units", part.units) if part.units else "")
        + (_element("fileDescription", part.attrs["title"]) if "title" in part.attrs else "")
    )
    for label, row in zip(part.values[part.spread_dim].values.tolist(), values[:, span].tolist(), strict=True):
        if part.is_ensemble:
            which = _element("ensembleId", ENSEMBLE_ID) + _element("ensembleMemberIndex", label)
        else:
            which = _element("qualifierId", _qualifier(label))
        texts = (f"{value:.7g}".replace("nan", "NaN") for value in row)
        parts = zip(stamps, texts, comments, strict=True)
        events = "".join(f'    <event {stamp} value="{text}"{comment}/>\n' for stamp, text, comment in parts)
        yield f"  <series>\n    <header>{opening}{which}{closing}</header>\n{events}  </series>\n"


def _stamp(time: np.datetime64) -> str:
    date, clock = str(time).split("T")
    return f'date="{date}" time="{clock}"'


def _element(tag: str, text: object) -> str:
    if _NOT_IN_XML.search(str(text)):
        raise ValueError(f"{text!r} holds a control character, which PI-XML cannot carry as its {tag}. Rename it.")
    return f"<{tag}>{escape(str(text))}</{tag}>"


def _letters(texts: list[str]) -> np.ndarray:
    """Text as the classic format holds it."""
    return np.array([text.encode() for text in texts]).view("S1").reshape(len(texts), -1)


def _write_netcdf(export: _Export, path: Path) -> None:
    import netCDF4

    if export.utc_offset is None:
        raise ValueError(
            "The data states no clock, and FEWS takes the times of a NetCDF file for UTC. Open it with timezone=."
        )
    first, offset = export.parts[0].values, np.timedelta64(export.utc_offset, "s")
    stem = re.sub(r"\W", "_", export.name)
    epoch = {"units": "seconds since 1970-01-01 00:00:00 +0000", "calendar": "standard"}
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:

        def add(name: str, dims: tuple[str, ...], values: np.ndarray, **attrs: Any) -> None:
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variable = file.createVariable(name, values.dtype, dims)
            variable.setncatts(attrs)
            variable[:] = values

        title = str(export.parts[0].attrs.get("title", f"Forecast of {export.name}"))
        file.setncatts({"Conventions": "CF-1.6", "featureType": "timeSeries", "title": title, "history": "hydroqr"})
        ends = (export.ends - offset).astype(float)
        add("time", ("time",), ends, standard_name="time", axis="T", bounds="time_bnds", **epoch)
        add("time_bnds", ("time", "bounds"), ends[:, None] - [export.step.astype(int), 0])
        newest = np.array([np.nanmax(export.issued) - offset]).astype(float)
        add("analysis_time", ("analysis_time",), newest, standard_name="forecast_reference_time", **epoch)
        ids = _letters(export.gauges)
        add("station_id", ("stations", "char_leng_id"), ids, long_name="gauge", cf_role="timeseries_id")
        add(STATUS, ("stations", "char_leng_status"), _letters(export.statuses), long_name="remarks on the forecast")
        add(FLAGS, ("stations",), np.array(export.flags, np.int32), **flag_attrs())
        places = []
        for name, (standard_name, units) in _PLACES.items():
            known = [first[key] for key in (name, standard_name) if key in first.coords]
            if known and known[0].dims in ((), (GAUGE,)):
                degrees = np.broadcast_to(known[0].values.astype(float), len(ids))
                add(name, ("stations",), degrees, standard_name=standard_name, units=units)
                places.append(name)

        for part in export.parts:
            attrs = {key: str(part.values.attrs[key]) for key in ("standard_name", "units") if key in part.values.attrs}
            attrs |= {"cell_methods": "time: mean", "coordinates": " ".join([*places, "station_id"])}
            attrs["ancillary_variables"] = FLAGS
            if part.is_ensemble:
                members = part.values[MEMBER].values.astype(np.int32)
                add("realization", ("realization",), members, standard_name="realization", units="1")
                names, dims = {stem: f"{export.name}, ensemble member"}, ["time", "realization", "stations"]
            else:
                names = {
                    f"{stem}_{_qualifier(q).replace('.', '_')}": f"{export.name}, quantile {q:g}" for q in part.taus
                }
                dims = ["time", "stations"]
            chunks = [1 if dim == "stations" else len(file.dimensions[dim]) for dim in dims]
            for name, long_name in names.items():
                variable = file.createVariable(
                    name, "f4", dims, "zlib", complevel=1, chunksizes=chunks, fill_value=netCDF4.default_fillvals["f4"]
                )
                variable.setncatts(attrs | {"long_name": long_name})
            for place, values in enumerate(export.by_gauge(part)):
                for name, series in zip(names, [values.T] if part.is_ensemble else values, strict=True):
                    file[name][..., place] = np.ma.masked_invalid(series)
