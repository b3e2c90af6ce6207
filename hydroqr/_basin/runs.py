"""What the commands and `Basin` share: one run from the lock to the products."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.file.schema import OBSERVED
from hydroqr._basin.file.values import duration
from hydroqr._basin.inputs.sources import Sources
from hydroqr._basin.issuing import BasinForecast, BasinIssuer, NoForecastError
from hydroqr._basin.models import Models
from hydroqr._basin.products import publish
from hydroqr._basin.series.time_axis import DAY, TimeAxis, time_text
from hydroqr._basin.store import Store
from hydroqr._basin.verifying import Verification, verify
from hydroqr._core.messages import duration_text, warn


@dataclass(frozen=True)
class Runs:
    plan: BasinPlan
    say: Callable[[str], None] = lambda text: None
    """Is told of slow work as it starts."""

    def issue(
        self,
        start: Any = None,
        end: Any = None,
        every: str | timedelta = "1d",
        *,
        what_ifs: str | Sequence[str] = (),
        offline: bool = False,
    ) -> Iterator[tuple[BasinForecast, list[Path]]]:
        """Today's forecast, or each of a replay's, with the files that it was written to."""
        sources, store, models = Sources(self.plan), Store(self.plan.output), Models(self.plan, self.say)
        what_ifs = [what_ifs] if isinstance(what_ifs, str) else list(what_ifs or ())
        times = [None] if start is None else _times_of_issue(sources.axis, start, end, every)
        with store.locked("trying a what-if" if what_ifs else "forecasting" if start is None else "replaying"):
            if not offline:
                sources.fetch()
            failures = []
            for time in times:
                try:
                    issued = BasinIssuer(sources, models, time, what_ifs).issue()
                except NoForecastError as error:
                    failures.append(error)
                    if len(failures) == len(times):
                        raise failures[0] from None
                    continue
                yield issued, publish(issued, self.plan, store)
        if failures:
            warn(f"{len(failures)} of the {len(times)} moments have no forecast. {failures[0]}")

    def verify(self, start: Any, end: Any, replays: bool | None) -> Verification:
        sources = Sources(self.plan)
        first = None if start is None else sources.axis.moment(start, "The start")
        return verify(
            sources, Store(self.plan.output), first, None if end is None else _end(sources.axis, end), replays
        )

    def readings(self) -> xr.Dataset:
        return Sources(self.plan).readings(OBSERVED)


def _times_of_issue(axis: TimeAxis, start: Any, end: Any, every: str | timedelta) -> list[pd.Timestamp | None]:
    first, interval = axis.moment(start, "The issue time").floor("min"), duration(every)
    last = first if end is None else _end(axis, end)
    if last < first:
        raise ValueError(f"The replay would end before it starts, at {time_text(first)}. Give a later end.")
    if interval < axis.step:
        raise ValueError(
            f"There is a new reading only every {duration_text(axis.step.total_seconds())}. Replay less often."
        )
    return list(pd.date_range(first, last, freq=interval))


def _end(axis: TimeAxis, end: Any) -> pd.Timestamp:
    """A date with no time stands for the whole of that day."""
    is_day = isinstance(end, date) and not isinstance(end, datetime)
    is_day |= isinstance(end, str) and bool(re.fullmatch(r"\d{4}-?\d\d-?\d\d", end.strip()))
    return axis.moment(end, "The end") + (DAY - pd.Timedelta(seconds=1)) * int(is_day)
