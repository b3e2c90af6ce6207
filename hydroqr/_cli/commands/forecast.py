"""``hydroqr forecast``."""

import argparse
from functools import partial

from hydroqr._cli import summary
from hydroqr._cli.batch import one_reader, open_batch
from hydroqr._cli.console import Exit, flag
from hydroqr._cli.terms import MODEL_OPTIONS, fit_arguments
from hydroqr._engine.forecasts import fews
from hydroqr._engine.forecasts.ensemble import MOST_MEMBERS, forecast_with_ensemble
from hydroqr._engine.warning.briefing import Briefing
from hydroqr._engine.warning.levels import WarningLevels
from hydroqr._service import products, result_files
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
        if table:
            table.check(ds, arguments["y"] if model is None else model)
        issue = {"screen": False if args.no_screen else "auto", "max_age": args.max_age}
        with batch.computing():
            model = ds.pflqr.fit(**arguments) if model is None else model
            if args.members:
                forecast, ensemble = forecast_with_ensemble(
                    model, ds, members=args.members, seed=args.seed or 0, adapt="auto", issue_time=None, **issue
                )
            else:
                forecast, ensemble = model.pflqr.forecast(ds, **issue), None
        levels = table.of(ds, forecast) if table else None
        finer = batch.records.finer_than(ds, forecast.attrs["response"], args.variable) if table else None
        briefing = Briefing(forecast, ds, ensemble, levels, model, readings=finer, screen=issue["screen"])
        writers = {
            "bulletin": partial(products.bulletin_page, [briefing]),
            "plot": partial(products.picture, briefing),
            "fews": partial(fews.to_fews, forecast, ensemble=ensemble),
        }
        if ensemble is not None:
            writers["ensemble"] = partial(result_files.write, ensemble)
        batch.write(forecast, {output: writers[option] for option, output in outputs.items()})
        with one_reader():
            summary.print_briefings([briefing])
    batch.print_ending(*(output.path for output in outputs.values()))
    lacking = briefing.is_lacking or (args.max_age and briefing.absent)
    return Exit.PARTIAL_FAILURE if lacking else Exit.SUCCESS
