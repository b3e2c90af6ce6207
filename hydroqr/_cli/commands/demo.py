"""``hydroqr demo``."""

import argparse
import time
from functools import partial
from pathlib import Path

from hydroqr._basin.demo import can_read_grids, write_demo
from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.products import shared_briefing
from hydroqr._basin.runs import Runs
from hydroqr._basin.store import write_files
from hydroqr._cli.commands.run import print_forecast
from hydroqr._cli.console import Exit, nearby, say
from hydroqr._service import products, result_files

FOLDER, FORECAST, CHART = Path("synthetic_demo"), Path("synthetic_forecast.nc"), Path("synthetic_forecast.png")


def run(args: argparse.Namespace) -> int:
    started = time.perf_counter()
    basin = write_demo(FOLDER)
    say(f"Running {basin}, a synthetic basin (simulated, not measured).")
    if not can_read_grids():
        say("Its rain is a series for each gauge. With the extra 'grids' installed, it is a radar grid.")
    ((issued, written),) = Runs(BasinPlan.read(basin), say).issue()
    write_files(
        {
            FORECAST: partial(result_files.write, issued.forecast),
            CHART: partial(products.picture, shared_briefing(issued.forecast, issued)),
        }
    )
    print_forecast(issued)
    say(f"Wrote {nearby(written[0])}, {FORECAST} and {CHART} in {time.perf_counter() - started:.1f} s.")
    say(f"Try: hydroqr run {basin} --what-if '30 mm tonight'")
    say("For rivers of your own: hydroqr init FILES, or hydroqr forecast FILE")
    return Exit.SUCCESS
