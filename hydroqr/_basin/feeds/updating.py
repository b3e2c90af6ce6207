"""Bring the local record up to date from every feed that the basin file uses."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd
import requests

from hydroqr._basin.feeds.download import FeedDownError, pages
from hydroqr._basin.feeds.local_record import Feed, LocalRecord, Use
from hydroqr._basin.feeds.replies import read_replies
from hydroqr._basin.file.addresses import DATE_FIELDS, PLACE_FIELDS, Address, FeedError, date_fields, fields_of
from hydroqr._basin.file.plan import BasinPlan
from hydroqr._basin.file.schema import FORECASTS, OBSERVED, SeriesEntry, SourceEntry
from hydroqr._basin.series.time_axis import DAY
from hydroqr._core.messages import warn
from hydroqr._service.destination import RunError

FIRST_DAYS = 365
"""How far back a new feed is asked, unless its source says ``since``."""
GIVE_UP_AFTER = 3
"""Gauges in a row for which a service is down, after which the rest are not asked."""


@dataclass
class _Request:
    fields: dict[str, str]
    uses: set[Use] = field(default_factory=set)


def use_of(role: str) -> Use:
    return "observed" if role in OBSERVED else "forecast" if role in FORECASTS else "known ahead"


def ids_asked(source: SourceEntry, gauge: str, reference: SeriesEntry) -> list[str]:
    """The ids that a reference fills a feed's address with. An address for all gauges has the empty id."""
    if not fields_of(source.url or "") & set(PLACE_FIELDS):
        return [""]
    return list(source.rain_gauges if isinstance(source.rain_gauges, dict) else reference.id or [gauge])


def update_feeds(plan: BasinPlan, record: LocalRecord) -> dict[Feed, str]:
    """Returns why each feed that failed did."""
    failures, now = {}, record.axis.now()
    with requests.Session() as session:
        for name, requested in _requests(plan).items():
            down: list[str] = []
            for asked, request in requested.items():
                feed = Feed(name, asked)
                if len(down) >= GIVE_UP_AFTER:
                    failures[feed] = down[-1]
                    continue
                try:
                    _update(session, feed, plan, request, record, now)
                    down = []
                except (FeedError, RunError) as error:
                    failures[feed] = str(error).rstrip(".")
                    down = [*down, failures[feed]] if isinstance(error, FeedDownError) else []
    return failures


def _requests(plan: BasinPlan) -> dict[str, dict[str, _Request]]:
    found: dict[str, dict[str, _Request]] = {}
    for gauge, role, reference in plan.references():
        source, own = plan.entry.sources[reference.source], plan.gauges[gauge]
        for asked in ids_asked(source, gauge, reference) if source.url else ():
            positions = source.rain_gauges if isinstance(source.rain_gauges, dict) else {}
            place = (asked, *positions.get(asked, (own.latitude, own.longitude)))
            request = _Request(dict(zip(PLACE_FIELDS, map(str, place), strict=True)))
            found.setdefault(reference.source, {}).setdefault(asked, request).uses.add(use_of(role))
    return found


def _update(
    session: requests.Session, feed: Feed, plan: BasinPlan, request: _Request, record: LocalRecord, now: pd.Timestamp
) -> None:
    source = plan.entry.sources[feed.source]
    address = Address(str(source.url), source.headers)
    start = _first_time_to_ask(source, request, record.asked(feed), now)
    end = now if request.uses == {"observed"} else now + DAY * (plan.entry.horizon + 1)
    dated, reached, received = bool(address.fields & set(DATE_FIELDS)), start, []
    try:
        for first, last in _windows(start, end, source) if dated else [(start, end)]:
            dates = date_fields(first - record.axis.utc_offset, last - record.axis.utc_offset)
            url = address.filled(request.fields | dates)
            received += list(pages(session, url, address.headers, source.timeout.total_seconds()))
            reached = last
    finally:
        # The windows that came before a failure are kept, so a long first request goes on from there.
        with warnings.catch_warnings(record=True) as said:
            try:
                replies = read_replies(received, feed.id, request.uses, source.read, record.axis, now)
                record.add(feed.source, feed.id, (start, reached), replies)
            except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
                raise FeedError(f"its reply cannot be read: {address.without_keys(str(error))}") from None
        for warning in said:
            warn(f"The feed {feed.source!r}: {address.without_keys(str(warning.message))}")
    if not received:
        raise FeedError("it sent no values. Check the id")


def _first_time_to_ask(
    source: SourceEntry, request: _Request, asked: tuple[pd.Timestamp, pd.Timestamp] | None, now: pd.Timestamp
) -> pd.Timestamp:
    since = pd.Timestamp(source.since or (now if request.uses == {"forecast"} else now - DAY * FIRST_DAYS))
    if asked is None or (source.since and since < asked[0].floor("D")):
        return min(since, now).floor("D")
    return (asked[1] - source.look_back).floor("D")


def _windows(
    start: pd.Timestamp, end: pd.Timestamp, source: SourceEntry
) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    while start < end:
        yield start, min(start + source.window, end)
        start += source.window
