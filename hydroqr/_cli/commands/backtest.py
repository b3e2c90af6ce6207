"""``hydroqr backtest``."""

import argparse
from functools import partial

import numpy as np
import xarray as xr

from hydroqr._cli import summary
from hydroqr._cli.batch import one_reader, open_batch
from hydroqr._cli.console import Exit
from hydroqr._cli.terms import fit_arguments
from hydroqr._core.messages import warn
from hydroqr._engine.warning.levels import WarningLevels
from hydroqr._service.products import PAGE_SUFFIXES, report_page
from hydroqr._service.result_files import CSV, NETCDF


def run(args: argparse.Namespace) -> int:
    if args.warning_levels and not args.report:
        raise ValueError("--warning-levels sets the events that the report counts. Add --report REPORT.html.")
    table = WarningLevels.read(args.warning_levels) if args.warning_levels else None
    with (
        open_batch(args, "hindcast.nc", [NETCDF, CSV], [args.warning_levels] if table else []) as batch,
        batch.other_outputs({"report": PAGE_SUFFIXES}) as outputs,
    ):
        data = batch.open()
        ds, arguments = data.ds, fit_arguments(data, args)
        if table:
            table.check(ds, arguments["y"])
        with batch.computing():
            hindcast = ds.pflqr.backtest(**arguments, start=args.start, end=args.end, refit_every=args.refit_every)
        levels = table.of(ds, hindcast) if table else None
        batch.write(hindcast, dict.fromkeys(outputs.values(), partial(report_page, [(hindcast, ds, levels)])))

        failures = batch.checkpoints.failures
        with one_reader():
            summary.print_outcome("Backtested", hindcast, failures)
            _print_scores(hindcast, ds)
            summary.print_named("Backtested with a warning", summary.remarks(hindcast, failures))
            summary.print_named("Failed", summary.failed_gauges(hindcast, failures))
    batch.print_ending(*([args.report] if args.report else []))
    return Exit.PARTIAL_FAILURE if any(failures) else Exit.SUCCESS


def _print_scores(hindcast: xr.Dataset, observed: xr.Dataset) -> None:
    first, last = np.datetime_as_string(hindcast["day"].values[[0, -1]], "D")
    try:
        scores = hindcast.pflqr.score(observed).compute()
    except ValueError as error:
        warn(f"The hindcast could not be scored. {error}")
        return
    lead = ""
    if "lead_day" in scores.dims:
        scores, lead = scores.isel(lead_day=0), ", one day ahead"
    taus = hindcast["quantile"].values
    labels = {"skill": "skill over persistence"}
    if len(taus) > 1:
        labels["coverage"] = f"coverage of the {100 * (taus[-1] - taus[0]):.3g}% band"
    print(f"From {first} to {last}{lead}:")
    if hindcast.sizes["gauge"] > summary.MAX_TABLE_ROWS:
        for name, label in labels.items():
            print(f"  median {label}: {float(scores[name].median()):.3f}")
    columns = {label: [f"{value:.3f}" for value in scores[name].values] for name, label in labels.items()}
    summary.print_table({"gauge": summary.names_of(hindcast), **columns})
