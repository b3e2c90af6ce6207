"""Score the forecasts that a basin has kept against what then happened."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroqr._basin.file.schema import RIVER
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.joining import RESPONSE
from hydroqr._basin.series.time_axis import time_text
from hydroqr._basin.series.variables import in_units
from hydroqr._basin.store import Store, read_kept, write_files
from hydroqr._basin.warning_levels import joined_levels, warning_levels
from hydroqr._core.messages import counted, warn
from hydroqr._engine.verification.layouts import as_forecast
from hydroqr._io.cf.writing import on_local_clock
from hydroqr._service import products


@dataclass(frozen=True)
class Verification:
    scores: xr.Dataset
    notes: list[str]
    """Which forecasts were scored, and what could not be read."""
    report: Path


def as_archive(forecasts: Iterable[xr.Dataset], horizon: int) -> xr.Dataset:
    """Over (gauge, quantile, issue_time, lead), with each gauge's issue at the end of its last reading.

    A gauge that had no new reading was forecast from the same one again, and only the first such forecast counts.
    """
    issues: dict[str, dict[tuple[str, np.datetime64], np.ndarray]] = {}
    attrs: dict[str, dict] = {}
    for forecast in map(on_local_clock, forecasts):
        times, step = forecast["time"].values.ravel(), np.timedelta64(86400 // forecast.sizes["hour"], "s")
        origins = forecast["forecast_reference_time"].values + step
        for place, (gauge, quantity) in enumerate(
            zip(forecast["gauge"].values, forecast[RESPONSE].values, strict=True)
        ):
            values = forecast[quantity].isel(gauge=place).transpose("quantile", "day", "hour")
            if values.notnull().any():
                values = in_units(values, attrs.setdefault(str(quantity), values.attrs).get("units"))
                ahead = values.values.reshape(-1, len(times))[:, times >= origins[place]]
                length = min(np.flatnonzero(~np.isnan(ahead[0]))[-1] + 1, horizon * forecast.sizes["hour"])
                issues.setdefault(str(quantity), {}).setdefault((str(gauge), origins[place]), ahead[:, :length])
    keys = [key for own in issues.values() for key in own]
    gauges, issued = pd.Index(dict.fromkeys(key[0] for key in keys)), pd.DatetimeIndex(sorted({key[1] for key in keys}))
    leads = step * np.arange(max(ahead.shape[1] for own in issues.values() for ahead in own.values()))
    clock = {"clock": forecast.attrs["clock"]}
    coords = {"gauge": gauges.to_numpy(str), "quantile": forecast["quantile"].values}
    archive = xr.Dataset(coords=coords | {"issue_time": ("issue_time", issued, clock), "lead": leads}, attrs=clock)
    for quantity, own in issues.items():
        archive[quantity] = (list(archive.dims), np.full(list(archive.sizes.values()), np.nan), attrs[quantity])
        for (gauge, origin), ahead in own.items():
            archive[quantity].values[gauges.get_loc(gauge), :, issued.get_loc(origin), : ahead.shape[1]] = ahead
    return archive


def verify(
    sources: Sources, store: Store, start: pd.Timestamp | None, end: pd.Timestamp | None, replays: bool | None
) -> Verification:
    """With ``replays`` undecided, they are scored if no forecast of the span was really issued."""
    kept = {kind: _within(store.listed(replays=kind), start, end) for kind in (False, True) if replays in (None, kind)}
    record = sources.readings(RIVER)
    for is_replay, times in kept.items():
        forecasts = _alike([forecast for path in times if (forecast := read_kept(path)) is not None], record)
        if forecasts and (parts := list(_parts(forecasts, record, sources))):
            first, last = (time_text(forecasts[place].attrs["issue_time"]) for place in (0, -1))
            subject = f"{counted(len(forecasts), 'replayed forecast' if is_replay else 'issued forecast')}"
            span = f"of {first}" if first == last else f"from {first} to {last}"
            return _reported(parts, f"{subject} {span}", sources, store)
    if any(kept.values()):
        raise ValueError(
            "The readings do not reach any time that was forecast. Verify once they do, or replay past days."
        )
    what = {None: "forecast", False: "issued forecast", True: "replay"}[replays]
    raise ValueError(
        f"{store.folder} holds no {what}{' of that span' * bool(start or end)}. Issue some first, or replay past days, "
        f"as in: hydroqr run {sources.plan.document.path} --issue-time '2024-03-01 06:00' --until 2024-03-31"
    )


def _within(times: dict[Path, pd.Timestamp], start: pd.Timestamp | None, end: pd.Timestamp | None) -> list[Path]:
    return [path for path, time in times.items() if (start or time) <= time <= (end or time)]


def _alike(forecasts: list[xr.Dataset], record: xr.Dataset) -> list[xr.Dataset]:
    """Those with the newest one's quantiles, on the steps and the clock of the record."""
    alike = [
        forecast
        for forecast in forecasts
        if np.array_equal(forecast["quantile"], forecasts[-1]["quantile"])
        and np.array_equal(forecast["hour"], record["hour"])
        and forecast.attrs["clock"] == record.attrs["clock"]
    ]
    if others := len(forecasts) - len(alike):
        warn(f"{counted(others, 'forecast has', 'forecasts have')} other quantiles or times, and cannot be scored.")
    return alike


def _parts(
    forecasts: list[xr.Dataset], record: xr.Dataset, sources: Sources
) -> Iterable[tuple[xr.Dataset, xr.Dataset, xr.DataArray | None]]:
    """For each quantity, a hindcast of the gauges that can be scored, with their readings and warning levels."""
    archive = as_archive(forecasts, sources.plan.entry.horizon)
    for quantity, values in archive.data_vars.items():
        if quantity not in record:
            continue
        observed, gauges = record[[quantity]], []
        for gauge in (gauge for gauge in archive["gauge"].values.tolist() if gauge in sources.plan.gauges):
            readings, _ = sources.series(gauge, str(quantity), None)
            issued = values.sel(gauge=gauge).dropna("issue_time", how="all").indexes["issue_time"]
            gauges += [gauge] if readings is not None and (issued <= readings.indexes["time"][-1]).any() else []
        if gauges:
            laid_out = as_forecast(archive[[quantity]].sel(gauge=gauges), observed := observed.sel(gauge=gauges))
            hindcast = laid_out.values.to_dataset().assign_attrs(laid_out.attrs, title=sources.title, as_issued=1)
            own = [gauge for gauge in gauges if sources.plan.gauges[gauge].response == quantity]
            newest = [_newest(forecasts, gauge, hindcast[quantity]) for gauge in own]
            levels = [warning_levels(sources, *each, record.copy) for each in zip(own, newest, strict=True)]
            yield hindcast, observed, joined_levels(levels, gauges)


def _newest(forecasts: list[xr.Dataset], gauge: str, like: xr.DataArray) -> xr.Dataset:
    """A gauge's last forecast of a quantity, which holds the rating for a warning level that is a flow."""
    having = (each.sel(gauge=[gauge]) for each in reversed(forecasts) if gauge in each["gauge"] and like.name in each)
    newest = next(each for each in having if each[like.name].notnull().any())
    return newest.assign({like.name: in_units(newest[like.name], like.attrs.get("units"))}).assign_attrs(
        response=like.name
    )


def _reported(
    parts: list[tuple[xr.Dataset, xr.Dataset, xr.DataArray | None]], subject: str, sources: Sources, store: Store
) -> Verification:
    notes = [f"Scored {subject}.", *(f"{fault[0].upper()}{fault[1:]}." for fault in sources.faults)]
    report = store.folder / "report.html"
    write_files({report: partial(products.report_page, parts, title=sources.title, notes=notes)})
    scores = [hindcast.pflqr.score(observed).compute() for hindcast, observed, _ in parts]
    labelled = [own.assign_coords(response=("gauge", [own.attrs[RESPONSE]] * own.sizes["gauge"])) for own in scores]
    whole = xr.concat(labelled, "gauge", "minimal", "minimal", "override", join="outer", combine_attrs="drop_conflicts")
    return Verification(whole, notes, report)
