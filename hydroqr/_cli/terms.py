"""From the options of a command to the arguments of a fit."""

import argparse
from pathlib import Path
from typing import Any

from hydroqr._cli.console import flag
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._engine.inputs.kinds import TEMPERATURE, kind_in, observed_name, response_of
from hydroqr._engine.inputs.variables import variable
from hydroqr._io.formats.lookup_tables import read_lookup_table
from hydroqr._io.quantities import RAIN, STAGE
from hydroqr._methods.spec import Options
from hydroqr._service.forecast_files import FORECAST_OPTIONS, WithForecasts
from hydroqr._terms.declared import History, Lag, Rain, Simulation, TermLike, Upstream

MODEL_OPTIONS = (
    "quantiles",
    "horizon",
    "method",
    "pool",
    "rain",
    "temperature",
    "simulation",
    "delay",
    "upstream",
    "rating",
)
"""Those that a saved model has fixed."""
_FOR_THE_RIVER_FORECASTER = ("pool", "temperature", "simulation", *FORECAST_OPTIONS, "delay", "members", "rating")


def fit_arguments(data: WithForecasts, args: argparse.Namespace) -> dict[str, Any]:
    y, river = response_of(data.ds, args.variable or _stage(data, args)), args.method in (None, Options.method)
    if not river and (unusable := [flag(name) for name in _FOR_THE_RIVER_FORECASTER if getattr(args, name, None)]):
        raise ValueError(f"Only the river forecaster takes {' and '.join(unusable)}. Leave out --method {args.method}.")
    given = {name: getattr(args, name) for name in ("quantiles", "horizon", "method", "pool")}
    given = {name: value for name, value in given.items() if value is not None} | {"screen": not args.no_screen}
    given |= {"rating": _rating(args.rating)} if args.rating else {}
    drivers = _guides(data, y, args) if river else []
    if args.rain and not river:
        drivers.append(Lag(observed_name(data.ds, args.rain)))
    if args.upstream:
        drivers.append(Upstream(_network(args.upstream)))
    if not drivers:
        return {"y": y, **given}
    if args.method in ("persistence", "climatology"):
        raise ValueError(f"--method {args.method} reads the river alone. Leave out --rain and --upstream.")
    return {"y": y, "x": [History() if river else Lag(y), *drivers], **given}


def _guides(data: WithForecasts, y: str, args: argparse.Namespace) -> list[TermLike]:
    ds = data.ds
    rain_ahead, temperature_ahead, run_ahead = map(data.names.get, FORECAST_OPTIONS)
    archives = [name for name in data.names.values() if is_archive(ds[name])]
    if args.delay is not None and not archives:
        raise ValueError("--delay is the time until an issue is published, and no forecast with issues is named.")

    def delay(*names: str | None) -> str | float:
        return args.delay if args.delay is not None and any(name in archives for name in names) else 0.0

    guides: list[TermLike] = []
    rain = observed_name(ds, args.rain or RAIN)
    temperature = observed_name(ds, args.temperature or TEMPERATURE) if args.temperature or temperature_ahead else None
    if rain_ahead or temperature:
        temperatures = (temperature, temperature_ahead) if temperature and temperature_ahead else temperature
        late = delay(rain_ahead, temperature_ahead)
        guides.append(Rain(rain, forecast=rain_ahead, temperature=temperatures, delay=late))
    elif args.rain:
        # A runoff model cannot tell when a day's total fell, so rain on a longer step stays a plain term.
        coarser = variable(ds, rain).sizes.get("hour", 1) < ds[y].sizes["hour"]
        guides.append(Lag(rain) if coarser else Rain(rain))
    if args.simulation or run_ahead:
        guides.append(Simulation(args.simulation, forecast=run_ahead, delay=delay(run_ahead)))
    return guides


def table_files(args: argparse.Namespace) -> list[Path]:
    ratings = [text if _names_a_file(text) else text.split("=", 1)[1] for text in args.rating or []]
    return [Path(text) for text in args.upstream or [] if _names_a_file(text)] + [Path(text) for text in ratings]


def _stage(data: WithForecasts, args: argparse.Namespace) -> str | None:
    """A rating says that it is the stage which is wanted."""
    stages = [str(name) for name, values in data.ds.data_vars.items() if kind_in(values) == STAGE]
    return stages[0] if args.rating and len(stages) == 1 else None


def _rating(texts: list[str]) -> str | dict[str, str] | None:
    if len(texts) == 1 and _names_a_file(texts[0]):
        return None if texts[0].lower() == "none" else texts[0]
    pairs = [[part.strip() for part in text.split("=", 1)] for text in texts]
    if any(map(_names_a_file, texts)) or len(dict(pairs)) < len(pairs):
        raise ValueError("--rating is repeated. Give it once, or once for each gauge as --rating GAUGE=FILE.")
    return dict(pairs)


def _names_a_file(text: str) -> bool:
    return "=" not in text or Path(text[:255]).is_file()


def _network(texts: list[str]) -> dict[str, list[str]]:
    network: dict[str, list[str]] = {}
    for text in texts:
        for gauge, above in _links_in(Path(text)) if _names_a_file(text) else [text.split("=", 1)]:
            network.setdefault(gauge.strip(), []).extend(name.strip() for name in above.split(",") if name.strip())
    if not any(network.values()):
        raise ValueError("--upstream names no upstream gauge. Write it as --upstream GAUGE=ABOVE.")
    return network


def _links_in(path: Path) -> list[list[str]]:
    advice = "Write --upstream GAUGE=ABOVE, or give a CSV file with the header gauge,upstream and a link a row."
    if not path.is_file():
        raise ValueError(f"There is no file {path}. {advice}")
    try:
        table = read_lookup_table(path)
        columns = {column.header.lower(): column for column in table.table.columns}
    except (OSError, ValueError):
        columns = {}
    if not {"gauge", "upstream"} <= columns.keys():
        raise ValueError(f"{path} is not a table of upstream gauges. {advice}")
    return [list(link) for link in zip(table.texts(columns["gauge"]), table.texts(columns["upstream"]), strict=True)]
