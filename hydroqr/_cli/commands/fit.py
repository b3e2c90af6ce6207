"""``hydroqr fit``."""

import argparse

from hydroqr._cli import summary
from hydroqr._cli.batch import open_batch
from hydroqr._cli.console import Exit
from hydroqr._cli.terms import fit_arguments
from hydroqr._service.result_files import NETCDF


def run(args: argparse.Namespace) -> int:
    with open_batch(args, "model.nc", [NETCDF]) as batch:
        data = batch.open()
        arguments = fit_arguments(data, args)
        with batch.computing():
            model = data.ds.pflqr.fit(**arguments)
        batch.write(model)
        model = model[["status", "days_used", "days_dropped"]].compute()

    failures = batch.checkpoints.failures
    summary.print_outcome("Fitted", model, failures)
    days = {name: model[name].values.reshape(len(failures), -1)[:, 0] for name in ("days_used", "days_dropped")}
    summary.print_table({"gauge": summary.names_of(model), **{k.replace("_", " "): list(v) for k, v in days.items()}})
    summary.print_named("Fitted with a warning", summary.remarks(model, failures))
    summary.print_named("Failed", summary.failed_gauges(model, failures))
    batch.print_ending()
    return Exit.PARTIAL_FAILURE if any(failures) else Exit.SUCCESS
