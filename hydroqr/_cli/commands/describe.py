"""``hydroqr describe``: what was found in a file, and what was assumed of it."""

import argparse
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hydroqr._cli.console import Exit, printable
from hydroqr._cli.reading import records_named_in
from hydroqr._core.messages import counted, duration_text
from hydroqr._io.curves.assembly import FORMATS_KEY
from hydroqr._io.summary import describe
from hydroqr._service.records import LOAD_BELOW_BYTES, as_bad_input

_NOT_KNOWN = "not known"


def run(args: argparse.Namespace) -> Exit:
    records = records_named_in(args)
    # Only what is read into memory tells what was dropped from it.
    is_small = all(path.is_file() and path.stat().st_size < LOAD_BELOW_BYTES for path in records.paths())
    ds = records.open(chunks=None if is_small else {})
    with as_bad_input():
        summary = describe(ds)

    print(f"Format: {'; '.join(ds.encoding.get(FORMATS_KEY, [_NOT_KNOWN]))}\nClock: {ds.attrs['clock']}")
    names = ds["station_name"].to_series().to_dict() if "station_name" in ds.coords else {}
    for gauge, variables in summary.groupby(level="gauge", sort=False):
        print("\n" + printable(f"Gauge {gauge}" + (f" ({names[gauge]})" if names.get(gauge) else "")))
        for (_, name), row in variables.iterrows():
            facts = row.dropna().to_dict()
            quantity = f" ({facts['quantity']})" if facts.get("quantity", name) != name else ""
            print(printable(f"  {name}{quantity}, in {facts['units'] or 'no stated unit'}"))
            for label, text in _lines(facts):
                print(printable(f"    {label:9}{text}"))
    return Exit.SUCCESS


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if facts["values"]:
        yield "span", f"{facts['start']:%Y-%m-%d %H:%M} to {facts['end']:%Y-%m-%d %H:%M}"
        yield "range", f"{facts['min']:.6g} to {facts['max']:.6g}, with a median of {facts['median']:.6g}"
        yield "gaps", f"{facts['gaps']:.0f}, the longest {_length(facts['longest_gap'])}" if facts["gaps"] else "none"
    else:
        yield "span", "no values"
    if "issues" in facts:
        ahead = f", to a lead of {_length(facts['longest_lead'])}" if "longest_lead" in facts else ""
        yield "issues", f"{facts['issues']:.0f}, of {counted(facts['members'], 'member')}{ahead}"
    else:
        source = (
            f", from {counted(facts['readings'], 'reading')} ({facts['source_step']})" if "readings" in facts else ""
        )
        yield "step", f"{_length(facts['step'])}{source}"
    if "total" in facts:
        yield "total", f"{facts['total']:.6g} {'mm' if '-1' in facts['units'] else facts['units']}".strip()
    for label in ("flags", "dropped", "assumed"):
        if facts.get(label, _NOT_KNOWN) not in ("", _NOT_KNOWN):
            yield from ((label * (i == 0), part) for i, part in enumerate(facts[label].split("; ")))


def _length(duration: pd.Timedelta) -> str:
    return duration_text(duration.total_seconds())
