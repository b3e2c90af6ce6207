"""``hydroqr init``."""

import argparse

from hydroqr._basin.draft import write_draft
from hydroqr._cli import summary
from hydroqr._cli.console import Exit, printable
from hydroqr._cli.reading import read_options
from hydroqr._core.messages import counted, warn


def run(args: argparse.Namespace) -> int:
    gauges, doubts = write_draft(args.files, args.output, read_options(args))
    for doubt in doubts:
        warn(doubt)
    print(printable(f"Wrote {args.output}, with {counted(len(gauges), 'gauge')}."))
    summary.print_table({"gauge": list(gauges), "reads": [", ".join(series) for series in gauges.values()]})
    print("Edit it to add the warning levels, and to say which gauges are upstream of which.")
    print(printable(f"To forecast: hydroqr run {args.output}"))
    return Exit.SUCCESS
