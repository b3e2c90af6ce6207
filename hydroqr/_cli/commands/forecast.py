"""``hydroqr forecast``."""

import argparse
import re

import numpy as np
import xarray as xr

from hydroqr._cli import summary
from hydroqr._cli.batch import Batch, one_reader, open_batch
from hydroqr._cli.console import Exit
from hydroqr._cli.forecast_files import WithForecasts, flag, with_forecasts
from hydroqr._cli.formats import CSV, NETCDF
from hydroqr._cli.inputs import read_model, response_of
from hydroqr._cli.terms import MODEL_OPTIONS, fit_arguments
from hydroqr._cli.warning.levels import WarningLevels
from hydroqr._cli.warning.products import Products, now_on_the_clock_of, open_destinations
from hydroqr._core.messages import counted
from hydroqr._engine.execution.work import OK
from hydroqr._engine.forecasts.ensemble import MOST_MEMBERS, forecast_with_ensemble
from hydroqr._engine.forecasts.forecast import CUT, PARTIAL, STALE
from hydroqr._engine.forecasts.outlook import outlook
from hydroqr._io.cf.writing import on_local_clock
from hydroqr._io.curves.assembly import UNNAMED_KEY
from hydroqr._methods.spec import Spec


def run(args: argparse.Namespace) -> int:
    if args.model and (given := [flag(name) for name in MODEL_OPTIONS if getattr(args, name) is not None]):
        raise ValueError(f"A saved model has fixed its own {' and '.join(given)}. Give such options to 'hydroqr fit'.")
    if not args.members and (args.ensemble or args.seed is not None):
        raise ValueError("--ensemble and --seed are for whole hydrographs. Say how many, as with --members 200.")
    if args.members and args.members > MOST_MEMBERS:
        raise ValueError(f"--members can be {MOST_MEMBERS:,} at most. A few hundred are enough for a warning.")
    table = WarningLevels.read(args.warning_levels) if args.warning_levels else None
    also_read = [path for path in (args.model, args.warning_levels) if path]
    with open_batch(args, "forecast.nc", [NETCDF, CSV], also_read) as batch, open_destinations(batch) as destinations:
        model, data = _saved_model_and_data(batch) if args.model else (None, batch.open())
        ds, arguments = data.ds, fit_arguments(data, args) if model is None else {}
        units = ds[arguments["y"]].attrs.get("units") if model is None else model.attrs.get("response_units")
        levels = table.of(summary.names_of(ds), units) if table else None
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
        batch.write(forecast)
        with one_reader():
            present = set(summary.names_of(forecast))
            absent = (
                [name for name in summary.names_of(model) if name not in present] if "gauge" in model.coords else []
            )
            found = outlook(forecast, ensemble, levels)
            products = Products(args, ds, _spec_of(model), forecast, ensemble, levels, found, absent)
            products.write(destinations)
            incomplete = _print_summary(products, batch.checkpoints.failures)
    batch.print_ending(*(destination.path for destination in destinations.values()))
    lacking = incomplete or overdue or (args.max_age and absent) or any(batch.checkpoints.failures)
    return Exit.PARTIAL_FAILURE if lacking else Exit.SUCCESS


def _spec_of(model: xr.Dataset) -> Spec:
    return Spec.from_json(model.attrs["hydroqr_spec"])


def _saved_model_and_data(batch: Batch) -> tuple[xr.Dataset, WithForecasts]:
    model = read_model(batch.args.model)
    if set(model["status"].dims) - {"gauge", "lead_day", "quantile"}:
        raise ValueError(f"{batch.args.model} has dimensions other than gauges. Select from them, or use it in Python.")
    ds = batch.records.open_for(model)
    response, unnamed = model.attrs["response"], ds.encoding.get(UNNAMED_KEY, ())
    if batch.args.variable:
        ds = ds.assign({response: ds[response_of(ds, batch.args.variable)]})
    elif response not in ds:
        raise ValueError(f"The model forecasts {response!r}, which the data lacks. Name its match with --variable.")
    if "gauge" in model.coords and model["gauge"].size == ds["gauge"].size == 1:
        fitted, given = summary.names_of(model)[0], summary.names_of(ds)[0]
        if fitted != given:
            remedy = (
                f"The file states no id. If it is of the model's gauge, add: --read gauge={fitted}"
                if given in unnamed
                else f"Give the readings of {fitted!r}, or fit a model to {given!r}."
            )
            raise ValueError(f"The model is of the gauge {fitted!r} and the data of {given!r}. {remedy}")
    return model, with_forecasts(ds, batch.args, batch.records.options, _spec_of(model))


def _print_summary(products: Products, failures: list[str]) -> bool:
    """Returns whether any forecast lacks hours."""
    forecast, absent = on_local_clock(products.forecast), products.absent
    remarks = summary.remarks(forecast, failures)
    stale = {}
    for name, text in remarks.items():
        if text.startswith(STALE):
            stale[name], _, remarks[name] = text.removeprefix(f"{STALE}: ").partition("; ")
    incomplete = {name: text for name, text in remarks.items() if re.search(f"(^|; )({CUT}|{PARTIAL}): ", text)}
    advice = {name: text for name, text in remarks.items() if text and name not in incomplete}

    summary.print_outcome("Forecast", forecast, failures)
    members = None if products.ensemble is None else products.ensemble.sizes["member"]
    summary.print_peaks(products.outlook, forecast["quantile"].values, members)
    summary.print_chances(products.outlook, members)
    summary.print_named("Forecast with a warning", advice)
    summary.print_named("Incomplete", incomplete)
    summary.print_named("Stale", stale | dict.fromkeys(absent, "in the model, but not in the data"))
    summary.print_named("Failed", summary.failed_gauges(forecast, failures))
    return bool(incomplete)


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
