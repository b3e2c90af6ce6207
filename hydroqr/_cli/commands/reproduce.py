"""``hydroqr reproduce``: the paper's tables, with our figures beside the printed ones."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
import xarray as xr

from hydroqr._cli.cluster import running_on
from hydroqr._cli.console import Exit
from hydroqr._core.messages import warn
from hydroqr._io.catalog.entries import open_sample
from hydroqr._io.opening import open_gauges
from hydroqr._paper.runner import mary_curves, run_trials
from hydroqr._paper.study import SETTINGS, TABLES, VARIANTS, trials
from hydroqr._paper.tables import markdown, summarize


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--setting",
        choices=list(SETTINGS),
        default="quick",
        help="quick: about five minutes on two cores (the default); medium: the manual's tables; "
        "full: the paper's 100 replications, which needs a cluster",
    )
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES, help="only these tables")
    parser.add_argument("--methods", nargs="+", choices=list(VARIANTS), default=list(VARIANTS), help="only these rows")
    parser.add_argument("--replications", type=int, metavar="N", help="run N of each simulation that the setting has")
    parser.add_argument("--mary", type=Path, metavar="FILE", help="the Mary River record (default: download it once)")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("reproduction"),
        metavar="FOLDER",
        help="for the tables, and the finished trials from which a run resumes (default: %(default)s)",
    )
    where = parser.add_argument_group("where it runs (default: a process on each core)").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="on N processes of this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="on a dask cluster whose workers have one thread each")


def run(args: argparse.Namespace) -> int:
    for name in ("replications", "workers"):
        if getattr(args, name) is not None and getattr(args, name) < 1:
            raise ValueError(f"--{name} must be 1 or more, not {getattr(args, name)}.")
    wanted = trials(SETTINGS[args.setting], args.tables, args.methods, args.replications)
    if not wanted:
        raise ValueError(f"The {args.setting} setting runs none of these methods in these tables. Name others.")
    simulations = [trial for trial in wanted if trial.cell.dgp]
    mary = _mary(args.mary, needed=not simulations) if simulations != wanted else None
    possible = simulations if mary is None else wanted

    with _processes(args.workers) if args.scheduler is None else running_on(None, args.scheduler):
        summary = summarize(run_trials(possible, args.output / "trials", mary))
    text = markdown(summary)
    summary.to_csv(args.output / "figures.csv", index=False)
    (args.output / "tables.md").write_text(text, encoding="utf-8")
    print(f"{text}\nWrote tables.md and figures.csv in {args.output}.")
    return Exit.SUCCESS if possible == wanted else Exit.PARTIAL_FAILURE


def _mary(path: Path | None, needed: bool) -> xr.Dataset | None:
    if path is not None:
        return mary_curves(open_gauges(path))
    try:
        return mary_curves(open_sample("mary_river"))
    except OSError as error:
        if needed:
            raise
        warn(f"The Mary River's tables are left out. {error} Or give --mary FILE.")
        return None


@contextmanager
def _processes(workers: int | None) -> Iterator[None]:
    """BOBYQA holds Python's lock, so threads would take turns."""
    with dask.config.set(scheduler="synchronous" if workers == 1 else "processes", num_workers=workers):
        yield
