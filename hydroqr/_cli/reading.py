"""From the options of a command to the records and forecasts that it names."""

import argparse
from typing import Any

import yaml

from hydroqr._cli.console import READ_OPTIONS
from hydroqr._core.messages import listing
from hydroqr._io.catalog import entries as catalog
from hydroqr._service.forecast_files import FORECAST_OPTIONS
from hydroqr._service.records import Records


def records_named_in(args: argparse.Namespace) -> Records:
    if args.catalog and len(args.files) > 1:
        raise ValueError(f"With --catalog, name one entry, not {listing(args.files)}.")
    return Records(args.files, args.catalog, read_options(args))


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    return catalog.typed(dict(map(_read_option, args.read)))


def forecasts_named_in(args: argparse.Namespace) -> dict[str, list[str]]:
    return {option: words for option in FORECAST_OPTIONS if (words := getattr(args, option))}


def _read_option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not equals or name not in READ_OPTIONS:
        raise ValueError(f"--read takes OPTION=VALUE, not {text!r}. The options are: {', '.join(READ_OPTIONS)}.")
    if not value.startswith(("[", "{")):
        return name, value
    try:
        # As in a catalog, everything stays text: an id keeps its leading zeros.
        return name, yaml.load(value, yaml.BaseLoader)
    except yaml.YAMLError:
        raise ValueError(f"--read {text} is neither a list such as [a, b] nor a mapping such as {{a: b}}.") from None
