"""``hydroqr run``."""

import argparse
import time

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.issuing import BasinForecast
from hydroqr._basin.runs import Runs
from hydroqr._basin.series.time_axis import time_text
from hydroqr._cli import summary
from hydroqr._cli.cluster import running_on
from hydroqr._cli.console import Exit, nearby, say
from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag
from hydroqr._engine.warning.cautions import cautions


def run(args: argparse.Namespace) -> int:
    started = time.perf_counter()
    if (args.until and not args.issue_time) or (args.every and not args.until):
        raise ValueError(
            "A span is replayed from --issue-time to --until, at intervals of --every. Give the first two."
        )
    is_lacking, count = False, 0
    faults: dict[str, None] = {}
    runs = Runs(BasinPlan.read(args.basin), say)
    with running_on(args.workers, args.scheduler):
        span = args.issue_time, args.until, args.every or "1d"
        for issued, written in runs.issue(*span, what_ifs=args.what_if, offline=args.offline):  # noqa: B007
            is_lacking |= issued.is_lacking
            faults |= dict.fromkeys(issued.faults)
            count += 1
            (_print_line if args.until else print_forecast)(issued)
    seconds = f"in {time.perf_counter() - started:.1f} s"
    if args.until:
        for fault in faults:
            say(f"{fault[0].upper()}{fault[1:]}.")
        say(f"Wrote {counted(count, 'folder')} in {nearby(written[0].parent.parent)} {seconds}.")
        if not args.what_if:
            say(f"To score them: hydroqr verify {args.basin} --replays")
    else:
        say(f"Wrote {', '.join(map(nearby, written))} {seconds}.")
    return Exit.PARTIAL_FAILURE if is_lacking else Exit.SUCCESS


def print_forecast(issued: BasinForecast) -> None:
    # The summary itself says that it is a what-if.
    for note in issued.notes[bool(issued.what_ifs) :]:
        say(note)
    summary.print_briefings(list(issued.briefings.values()))


def _print_line(issued: BasinForecast) -> None:
    """One moment of a span: the gauges that are at risk, or that need a caution."""
    remarks = []
    for gauge, briefing in issued.briefings.items():
        (standing,) = briefing.standings
        words = [f"above {level.name}" for level in standing.passed[-1:]]
        words += [f"{level.name} {level.chance_text}" for level in standing.threatened]
        words += cautions(standing.flags & ~Flag.WHAT_IF)
        remarks += [f"{gauge}: {', '.join(words)}"] if words else []
    more = f" and {len(remarks) - summary.MAX_TABLE_ROWS} more" * (len(remarks) > summary.MAX_TABLE_ROWS)
    what = "What-if" if issued.what_ifs else "Replayed"
    say(f"{what} {time_text(issued.time)}  {'; '.join(remarks[: summary.MAX_TABLE_ROWS])}{more}".strip())
