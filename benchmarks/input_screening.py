"""False alarms of the screening of inputs, on real rivers: ``python benchmarks/input_screening.py [FOLDER]``.

Limits are learned on the first two thirds of each record, with the days hidden that reach half of any of its four
greatest floods. They are judged on forecasts from 200 days of the last third, and from each step of the two days up to
those floods. No real input is known to be faulty, so every alarm counts as false.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

import hydroqr
from hydroqr import History, Rain, Simulation, Upstream
from hydroqr._accessor import _with_fit_defaults
from hydroqr._engine.inputs.network import gather
from hydroqr._engine.inputs.resolve import resolve
from hydroqr._hydrology.screening import doubted, learn_limits
from hydroqr._methods.river.inputs.screen import InputScreen
from hydroqr._methods.river.issuing import rain_of, unconfirmed
from hydroqr._methods.spec import Spec
from hydroqr._terms.record import Record

N_FLOODS, APART_DAYS, RISE_DAYS, MOST_GAUGES, MOST_DAYS = 4, 10, 2, 50, 200
RAIN, SNOW, RUN = Rain("rain"), Rain("rain", temperature="temperature"), Simulation("simulated", forecast="simulated")
ISSUES = Simulation(forecast="simulated_forecast")
KINDS = {
    "hourly rain": dict.fromkeys(["rivers/sieve", "rivers/wye", "floods/plynlimon", "floods/dornbirn"], RAIN),
    "daily rain and temperature": dict.fromkeys(["daily/airgr", "daily/daymet", "sample/mopex"], SNOW),
    "gauges upstream": {
        "rivers/cance": Upstream({"V3524010": ["V3515010", "V3517010"]}),
        "rivers/colorado": Upstream({"09383050": "09380000", "09383100": "09383050"}),
        "daily/chains": Upstream({"07068000": "07067000", "01631000": "01628500"}),
    },
    "runs": dict.fromkeys(["floods/nwm", "floods/teehr", "floods/lstm"], RUN),
    "archives": {
        "archives/hoopla": Rain("rain", forecast="rain_forecast"),
        "archives/folsom_hefs": ISSUES,
        "archives/nwm_shortrange": ISSUES,
    },
}


def records(path: Path, term: object) -> Iterator[tuple[Spec, Record]]:
    ds = hydroqr.open_gauges(path).isel(gauge=slice(MOST_GAUGES))
    if "issue_time" in ds.dims:
        ds = ds.sel(day=slice(ds["issue_time"].values[0], ds["issue_time"].values[-1]))
    spec, links = resolve(ds, "discharge", [History(), term], _with_fit_defaults({}))
    network = gather(ds, spec, links, ordered=True)
    for case in range(network.n_cases):
        record = network.reader({name: values[case] for name, values in network.arrays.items()})
        if record.terms or record.archives:
            yield spec, record


def without_floods(record: Record, n_days: int) -> Record:
    peaks = np.nan_to_num(record.response).max(axis=1)
    least = min(record.response.flat[rise[-1]] for rise in flood_rises(record))
    hidden = maximum_filter1d(peaks > least / 2, 2 * RISE_DAYS + 1)[:, None]
    terms = {name: np.where(hidden, np.nan, values) for name, values in record.terms.items()}
    issued_by = record.hours_at(np.array(n_days * record.points))
    archives = {
        name: replace(each, values=each.values[each.issued < issued_by], issued=each.issued[each.issued < issued_by])
        for name, each in record.archives.items()
    }
    response = np.where(hidden, np.nan, record.response)
    return replace(record, response=response, terms=terms, archives=archives).days(0, n_days)


def flood_rises(record: Record) -> Iterator[np.ndarray]:
    left, points = np.nan_to_num(record.response.ravel()), record.points
    for _ in range(N_FLOODS):
        peak = int(left.argmax())
        left[max(peak - APART_DAYS * points, 0) : peak + APART_DAYS * points] = 0
        yield np.arange(max(peak - RISE_DAYS * points, 0), peak + 1)


def judged(spec: Spec, record: Record) -> dict[str, int]:
    cut, screen = 2 * record.n_days // 3, InputScreen(spec)
    trained = without_floods(record, cut)
    limits = learn_limits(trained.response.ravel(), record.step_hours)
    _, fitted, of_fit = screen.learn(trained)
    screened = screen.applied(fitted | {"screening_limits": np.array(limits)}, record, live=True)
    days = np.unique(np.linspace(cut, record.n_days, MOST_DAYS).astype(int))
    said = [screened.remarks(np.array([day * record.points])) for day in days]
    rises = list(flood_rises(record))
    in_floods = [" ".join(remark.text for remark in screened.remarks(rise + 1)) for rise in rises]
    own = doubted(record.response.ravel(), limits, record.step_hours, rain_of(spec, record))
    return {
        "gauges": 1,
        "fits with a remark": bool(of_fit),
        "forecasts": len(said),
        "with a remark": sum(map(bool, said)),
        "floods": len(rises),
        "with an input named": sum(map(bool, in_floods)),
        "set aside": sum("set aside" in text for text in in_floods),
        "own reading doubted": sum(own[rise].any() for rise in rises),
        "once confirmed": sum(unconfirmed(screened.record, own)[rise].any() for rise in rises),
    }


def main(folder: Path) -> None:
    totals = {}
    for kind, files in KINDS.items():
        gauges = [judged(*each) for name, term in files.items() for each in records(folder / f"{name}.nc", term)]
        totals[kind] = pd.DataFrame(gauges).sum()
    print(pd.DataFrame(totals).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else os.environ["HYDROQR_TEST_DATA"]))
