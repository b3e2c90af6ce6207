"""Keep a basin's forecast, and write the products that its file asks for."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.issuing import BasinForecast
from hydroqr._basin.joining import by_quantity
from hydroqr._basin.store import KEPT, Store, Writer, write_files
from hydroqr._basin.warning_levels import joined_levels
from hydroqr._engine.forecasts.fews import to_fews
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._io.files import expand
from hydroqr._service import products, result_files


def publish(issued: BasinForecast, plan: BasinPlan, store: Store) -> list[Path]:
    """Returns the files written. The forecast is kept first, so that a product that fails cannot lose it."""
    is_real = not (issued.is_replay or issued.what_ifs)
    folder = store.folder if is_real else store.folder_of(issued.time, list(map(str, issued.what_ifs)))
    kept = [store.keep_issued(issued.forecast, issued.time)] if is_real else []
    names = dict.fromkeys([*plan.entry.products, *([] if is_real else [KEPT])])
    writers = {folder / name: writer for product in names for name, writer in _writers(product, issued, plan).items()}
    write_files(writers, _input_files(plan))
    return [*writers, *kept]


def _writers(product: str, issued: BasinForecast, plan: BasinPlan) -> dict[str, Writer]:
    """By file name. Tables, pictures and files for FEWS hold one quantity, so a basin with two gets two of each."""
    stem, _, suffix = product.partition(".")
    whole = issued.ensemble if stem == "ensemble" and issued.ensemble is not None else issued.forecast
    if stem == "bulletin":
        network = {gauge: own.upstream for gauge, own in plan.gauges.items()}
        page: dict[str, Any] = {
            "title": issued.sources.title,
            "notes": issued.notes,
            "network": network,
        }
        return {product: partial(products.bulletin_page, list(issued.briefings.values()), **page)}
    if suffix == "nc" and stem != "fews":
        return {product: partial(result_files.write, whole)}
    parts = by_quantity(whole)
    writers: dict[str, Writer] = {}
    for quantity, part in parts.items():
        name = product if len(parts) == 1 else f"{stem}_{quantity}.{suffix}"
        if suffix == "csv":
            writers[name] = partial(result_files.write, part)
        elif stem == "forecast":
            writers[name] = partial(products.picture, shared_briefing(part, issued))
        elif part[quantity].notnull().any():
            members = None if issued.ensemble is None else by_quantity(issued.ensemble)[quantity]
            writers[name] = partial(to_fews, part, ensemble=members)
    return writers


def shared_briefing(forecast: xr.Dataset, issued: BasinForecast) -> Briefing:
    """One for all the gauges of a quantity."""
    own = {gauge: issued.briefings[gauge] for gauge in forecast["gauge"].values}
    records = [b.observed[[forecast.attrs["response"]]].sel(gauge=[g]).reset_coords(drop=True) for g, b in own.items()]
    levels = joined_levels([briefing.levels for briefing in own.values()], list(own))
    return Briefing(forecast, xr.concat(records, "gauge", join="outer"), None, levels, moment=issued.moment)


def _input_files(plan: BasinPlan) -> list[Path]:
    found = []
    for source in plan.entry.sources.values():
        for pattern in plan.patterns([*source.files, *source.grid]):
            with suppress(FileNotFoundError, ValueError):
                found += expand(pattern)
    return found
