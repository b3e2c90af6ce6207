"""From the options of a command to the arguments of a fit."""

import argparse
import csv
from pathlib import Path
from typing import Any

import xarray as xr

from hydroqr._cli.inputs import as_bad_input, response_of
from hydroqr._methods.spec import Options
from hydroqr._terms.declared import History, Lag, Term, Upstream

MODEL_OPTIONS = ("quantiles", "horizon", "method", "rain", "upstream")


def fit_arguments(ds: xr.Dataset, args: argparse.Namespace) -> dict[str, Any]:
    y = response_of(ds, args.variable)
    given = {name: value for name in ("quantiles", "horizon", "method") if (value := getattr(args, name)) is not None}
    drivers: list[Term] = [Lag(args.rain)] if args.rain else []
    if args.upstream:
        drivers.append(Upstream(_network(args.upstream)))
    if not drivers:
        return {"y": y, **given}
    if args.method == "persistence":
        raise ValueError("--method persistence reads the last value alone. Leave out --rain and --upstream.")
    own_past = History() if args.method in (None, Options.method) else Lag(y)
    return {"y": y, "x": [own_past, *drivers], **given}


def network_files(args: argparse.Namespace) -> list[Path]:
    return [Path(text) for text in args.upstream or [] if _names_a_file(text)]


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
    advice = "Write --upstream GAUGE=ABOVE, or give a UTF-8 CSV file with the header gauge,upstream and a link a row."
    if not path.is_file():
        raise ValueError(f"There is no file {path}. {advice}")
    with as_bad_input(), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            rows = [row for row in csv.reader(file) if any(row)]
        except csv.Error:
            rows = []
    if not rows or [cell.strip().lower() for cell in rows[0]] != ["gauge", "upstream"] or {*map(len, rows)} != {2}:
        raise ValueError(f"{path} is not a table of upstream gauges. {advice}")
    return rows[1:]
