"""``hydroqr verify``."""

import argparse

import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.runs import Runs
from hydroqr._cli import summary
from hydroqr._cli.console import Exit, nearby, say


def run(args: argparse.Namespace) -> int:
    verified = Runs(BasinPlan.read(args.basin)).verify(args.start, args.end, args.replays or None)
    for note in verified.notes:
        say(note)
    _print_scores(verified.scores)
    say(f"Wrote {nearby(verified.report)}.")
    return Exit.SUCCESS


def _print_scores(scores: xr.Dataset) -> None:
    """Of the first day ahead. The report has the others."""
    scores = scores.isel(lead_day=0, missing_dims="ignore")
    labels = {
        "skill": "skill over persistence, first day",
        "coverage": f"coverage of the {100 * float(scores['nominal_coverage']):.3g}% band",
    }
    if scores.sizes["gauge"] > summary.MAX_TABLE_ROWS:
        for name, label in labels.items():
            say(f"  median {label}: {float(scores[name].median()):.3f}")
    columns = {label: [f"{value:.3f}" for value in scores[name].values] for name, label in labels.items()}
    summary.print_table({"gauge": scores["gauge"].values.tolist(), "days": scores["n_days"].values.tolist(), **columns})
