"""``hydroqr forecast``."""

import argparse
from functools import partial

import numpy as np
import xarray as xr

from hydroqr._cli import summary
from hydroqr._cli.batch import one_reader, open_batch
from hydroqr._cli.console import Exit, flag
from hydroqr._cli.terms import MODEL_OPTIONS, fit_arguments
from hydroqr._core.messages import counted
from hydroqr._engine.execution.work import OK
from hydroqr._engine.forecasts import fews
from hydroqr._engine.forecasts.ensemble import MOST_MEMBERS, forecast_with_ensemble
from hydroqr._engine.forecasts.forecast import STALE
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.levels import WarningLevels
from hydroqr._io.cf.writing import on_local_clock
from hydroqr._service import products, result_files
from hydroqr._service.products import now_on_the_clock_of
from hydroqr._service.records import read_model
from hydroqr._service.result_files import CSV, NETCDF

_PRODUCTS = {
    "ensemble": (NETCDF, CSV),
    "bulletin": products.PAGE_SUFFIXES,
    "plot": products.PICTURE_SUFFIXES,
    "fews": fews.SUFFIXES,
}


def run(args: argparse.Namespace) -> int:
    if args.model and (given := [flag(name) for name in MODEL_OPTIONS if getattr(args, name) is not None]):
        raise ValueError(f"A saved model has fixed its own {' and '.join(given)}. Give such options to 'hydroqr fit'.")
    if not args.members and (args.ensemble or args.seed is not None):
        raise ValueError("--ensemble and --seed are for whole hydrographs. Say how many, as with --members 200.")
    if args.members and args.members > MOST_MEMBERS:
        raise ValueError(f"--members can be {MOST_MEMBERS:,} at most. A few hundred are enough for a warning.")
    table = WarningLevels.read(args.warning_levels) if args.warning_levels else None
    also_read = [path for path in (args.model, args.warning_levels) if path]
    with open_batch(args, "forecast.nc", [NETCDF, CSV], also_read) as batch, batch.other_outputs(_PRODUCTS) as outputs:
        model = read_model(args.model) if args.model else None
        if model is not None and set(model["status"].dims) - {"gauge", "lead_day", "quantile"}:
            raise ValueError(f"{args.model} has dimensions other than gauges. Select from them, or use it in Python.")
        data = batch.open(model)
        ds, arguments = data.ds, fit_arguments(data, args) if model is None else {}
        levels = table.of(ds, arguments["y"] if model is None else model) if table else None
        screen, ensemble = False if args.no_screen else "auto", None
        with batch.computing():
            model = ds.pflqr.fit(**arguments) if model is None else model
            if args.members:
                forecast, ensemble = forecast_with_ensemble(
                    model, ds, members=args.members, seed=args.seed or 0, adapt="auto", issue_time=None, screen=screen
                )
            else:
                forecast = model.pflqr.forecast(ds, screen=screen)
        overdue = _overdue(forecast, args.max_age) if args.max_age else {}
        forecast = _marked_stale(forecast, overdue)
        ensemble = None if ensemble is None else _marked_stale(ensemble, overdue)
        briefing = Briefing(forecast, ds, ensemble, levels, model)
        writers = {
            "ensemble": partial(result_files.write, ensemble),
            "bulletin": partial(products.bulletin_page, [briefing]),
            "plot": partial(products.picture, briefing),
            "fews": partial(fews.to_fews, forecast, ensemble=ensemble),
        }
        batch.write(forecast, {output: writers[option] for option, output in outputs.items()})
        with one_reader():
            incomplete = summary.print_briefing(briefing, batch.checkpoints.failures)
    batch.print_ending(*(output.path for output in outputs.values()))
    lacking = incomplete or overdue or (args.max_age and briefing.absent) or any(batch.checkpoints.failures)
    return Exit.PARTIAL_FAILURE if lacking else Exit.SUCCESS


def _overdue(forecast: xr.Dataset, max_age: float) -> dict[str, str]:
    now = now_on_the_clock_of(forecast)
    issued = np.atleast_1d(on_local_clock(forecast)["forecast_reference_time"].values)
    ages = (now - issued) / np.timedelta64(1, "h")
    return {
        name: f"the last reading is at {summary.moment(time)}, {counted(round(age), 'hour')} ago"
        for name, time, age in zip(summary.names_of(forecast), issued, ages, strict=True)
        if age > max_age
    }


def _marked_stale(result: xr.Dataset, reasons: dict[str, str]) -> xr.Dataset:
    """Each reason heads its gauge's status, in place of any remark that it is behind the other gauges."""
    if not reasons:
        return result
    statuses = result["status"].values.astype(object)
    for place, name in enumerate(summary.names_of(result)):
        if name in reasons:
            others = [text for text in statuses[place].split("; ") if text != OK and not text.startswith(STALE)]
            statuses[place] = "; ".join([f"{STALE}: {reasons[name]}", *others])
    return result.assign(status=result["status"].copy(data=statuses.astype(str)))
