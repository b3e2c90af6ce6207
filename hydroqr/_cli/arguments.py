"""The commands and their options."""

import argparse
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hydroqr._cli.commands import reproduce
from hydroqr._cli.console import READ_OPTIONS
from hydroqr._methods.registry import METHODS
from hydroqr._methods.spec import Options

_EXIT_CODES = (
    "Exit codes: 0 success; 1 the disk or the cluster failed; 2 bad input; "
    "3 some gauges or hours are missing, and the rest is written. A run that was stopped resumes when it is run again."
)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hydroqr",
        description="Probabilistic river forecasts from gauge records.",
        epilog="Start with 'hydroqr demo', then 'hydroqr forecast FILE' or 'hydroqr init FILES'.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hydroqr {version('hydroqr')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    _command(commands, "demo", "run a synthetic basin file, and write its bulletin, a NetCDF file and a chart here")
    _add_basin_commands(commands)
    _add_records(_command(commands, "describe", "say what a file holds, and what is assumed in reading it"))
    _batch_command(commands, "fit", "fit a model to each gauge", "a .nc file (default: model.nc)")

    forecast = _batch_command(
        commands, "forecast", "forecast from each gauge's latest reading", "a .nc or .csv file (default: forecast.nc)"
    )
    forecast.add_argument("--model", type=Path, metavar="MODEL.nc", help="use this saved model, and fit nothing")
    forecast.add_argument(
        "--max-age",
        type=_positive_number,
        metavar="HOURS",
        help="mark a gauge stale, and exit with 3, if its last reading is older than this",
    )
    members = forecast.add_argument_group("whole hydrographs")
    members.add_argument(
        "--members",
        type=_count,
        metavar="N",
        help="draw N hydrographs, such as 200, for the peak and for the chance of passing a warning level at any time",
    )
    members.add_argument("--seed", type=partial(_count, least=0), metavar="N", help="of the members (default: 0)")
    members.add_argument("--ensemble", type=Path, metavar="PATH", help="also write the members: .nc or .csv")
    products = forecast.add_argument_group("warnings")
    _add_warning_levels(products, "give the chance of passing them")
    products.add_argument("--bulletin", type=Path, metavar="PAGE.html", help="also write a page with every gauge")
    products.add_argument("--plot", type=Path, metavar="PICTURE.png", help="also write a picture: .png, .svg or .pdf")
    products.add_argument("--fews", type=Path, metavar="PATH", help="also write for Delft-FEWS: .xml (PI-XML) or .nc")

    backtest = _batch_command(
        commands,
        "backtest",
        "forecast past days from what was then known, and score them",
        "a .nc or .csv file (default: hindcast.nc)",
    )
    backtest.add_argument("--report", type=Path, metavar="REPORT.html", help="also write a page of scores and pictures")
    _add_warning_levels(backtest, "count the report's events at them")
    backtest.add_argument("--start", metavar="DATE", help="the first day to forecast (default: two thirds through)")
    backtest.add_argument("--end", metavar="DATE", help="the last day to forecast (default: the record's last)")
    backtest.add_argument(
        "--refit-every", type=_count, default=30, metavar="DAYS", help="days between refits (default: %(default)s)"
    )

    reproduce.add_arguments(_command(commands, "reproduce", "run the paper's tables again, beside the printed ones"))
    return parser


def _command(commands: Any, name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser = commands.add_parser(name, help=purpose, description=description, epilog=epilog, allow_abbrev=False)
    # A command's own imports wait until it runs, so that help is quick.
    parser.set_defaults(run=lambda args: import_module(f"hydroqr._cli.commands.{name}").run(args))
    return parser


def _add_records(parser: argparse.ArgumentParser) -> Any:
    """Add the arguments that name records and say how to read them, and return their group."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="gauge records, a glob, or a catalog entry such as synthetic_basin"
    )
    data = parser.add_argument_group("the data")
    data.add_argument("--catalog", type=Path, metavar="CATALOG.yaml", help="look FILE up as an entry of this catalog")
    _add_read(data)
    return data


def _batch_command(commands: Any, name: str, purpose: str, output: str) -> argparse.ArgumentParser:
    parser = _command(commands, name, purpose, _EXIT_CODES)
    parser.add_argument("-o", "--output", type=Path, metavar="PATH", help=output)

    data = _add_records(parser)
    data.add_argument("--variable", metavar="NAME", help="what to forecast (default: the discharge, or else the stage)")

    model = parser.add_argument_group("the model")
    model.add_argument(
        "--quantiles",
        type=_quantiles,
        metavar="Q,Q,...",
        help=f"quantiles between 0 and 1 (default: {','.join(map(str, Options.quantiles))})",
    )
    model.add_argument("--horizon", type=_count, metavar="DAYS", help="days ahead, from 1 to 15 (default: 1)")
    model.add_argument(
        "--upstream",
        action="append",
        metavar="GAUGE=ABOVE,...",
        help="use the gauges above GAUGE; repeat for more, or give a CSV file with the columns gauge,upstream",
    )
    model.add_argument(
        "--rating",
        action="append",
        metavar="FILE",
        help="forecast the stage through its flow, by this table; or GAUGE=FILE for each gauge, the name of the "
        "recorded flow, or none (default: learned where the data has both)",
    )
    model.add_argument(
        "--method", choices=list(METHODS), metavar="NAME", help=f"{', '.join(METHODS)} (default: {Options.method})"
    )

    model.add_argument("--pool", action="store_true", default=None, help="let young gauges borrow from the others")
    model.add_argument("--no-screen", action="store_true", help="trust every reading, and leave out no spike")
    _add_guides(parser)
    _add_where(parser)
    return parser


def _add_read(parser: Any) -> None:
    parser.add_argument(
        "--read",
        action="append",
        default=[],
        metavar="OPTION=VALUE",
        help=f"how to read the files, as in date_order=DMY or step=15min; repeat for more. {', '.join(READ_OPTIONS)}",
    )


def _add_where(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("where it runs (default: threads on this machine)").add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="on N processes of this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="on a dask cluster, such as tcp://HOST:8786")


def _add_basin_commands(commands: Any) -> None:
    init = _command(commands, "init", "write a basin file from your data, which 'hydroqr run' runs as it is")
    init.add_argument("files", nargs="+", metavar="FILE", help="readings, rain grids, rain forecasts and outlines")
    init.add_argument(
        "-o", "--output", type=Path, default=Path("basin.yaml"), metavar="PATH", help="(default: %(default)s)"
    )
    _add_read(init)

    run = _command(commands, "run", "fetch, fit and forecast a whole basin, and write its bulletin", _EXIT_CODES)
    verify = _command(commands, "verify", "score a basin's kept forecasts against what then happened")
    for parser in (run, verify):
        parser.add_argument("basin", type=Path, metavar="BASIN.yaml", help="a basin file, as 'hydroqr init' writes")
    run.add_argument("--issue-time", metavar="TIME", help="replay this moment, such as '2014-11-04 06:00'")
    run.add_argument("--until", metavar="TIME", help="replay every day from --issue-time to this time or day")
    run.add_argument("--every", metavar="INTERVAL", help="replay at this interval instead, such as 6h")
    run.add_argument(
        "--what-if",
        action="append",
        default=[],
        metavar="CHANGE",
        help="such as '50 mm tonight', 'release = 80 m3/s tomorrow' or 'rain as it fell'; repeat for more",
    )
    run.add_argument("--offline", action="store_true", help="ask no feed, and use what is stored")
    _add_where(run)
    verify.add_argument("--start", metavar="TIME", help="the first time or day of issue to score (default: the first)")
    verify.add_argument("--end", metavar="TIME", help="the last time or day of issue to score (default: the last)")
    verify.add_argument("--replays", action="store_true", help="score the replays, even if real forecasts are kept")


def _add_guides(parser: argparse.ArgumentParser) -> None:
    guides = parser.add_argument_group(
        "weather and simulations", "Put these after FILE. A SOURCE is a variable of the data, or files of issues."
    )
    for name, observed, ahead in (
        ("rain", "use the rain that fell", "the rain ahead; it implies --rain"),
        ("temperature", "add snow and evaporation to the rain", "the temperature ahead; it implies --temperature"),
        ("simulation", "use a hydrological model's run up to now", "a hydrological model's run ahead"),
    ):
        text = f"{observed}, from the variable '{name}' or NAME"
        guides.add_argument(f"--{name}", nargs="?", const=name, metavar="NAME", help=text)
        guides.add_argument(f"--{name}-forecast", nargs="+", metavar="SOURCE", help=ahead)
    guides.add_argument(
        "--delay", metavar="HOURS", help="the time from an issue until it is published, such as 6 or 90min (default: 0)"
    )


def _add_warning_levels(parser: Any, purpose: str) -> None:
    text = f"read each gauge's warning levels from a table such as gauge,alert,flood,units, and {purpose}"
    parser.add_argument("--warning-levels", type=Path, metavar="LEVELS.csv", help=text)


def _count(text: str, least: int = 1) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"give a whole number, {least} or more, not {text!r}")
    return int(text)


def _positive_number(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal() or float(text) == 0:
        raise argparse.ArgumentTypeError(f"give a number above 0, not {text!r}")
    return float(text)


def _quantiles(text: str) -> list[float]:
    try:
        return [float(tau) for tau in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers between commas, as in 0.05,0.5,0.95, not {text!r}") from None
