"""Ask an address for all its pages, within a time limit. No message holds the address, which may hold a key."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import requests
import urllib3

from hydroqr._basin.file.addresses import FeedError

MOST_PAGES = 1000
MOST_BYTES = 256 * 2**20
PAUSES = (1, 3, 9)
"""Seconds before each new try."""
MOST_REDIRECTS = 5
_WORTH_ANOTHER_TRY = (408, 429, 500, 502, 503, 504)
_ADVICE = {401: "Check the key", 403: "Check the key", 400: "Check the url and the id", 404: "Check the url and the id"}


class FeedDownError(FeedError):
    """The service is at fault and not the request, so other gauges are likely to meet the same."""

    def __init__(self, reason: str, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


def pages(session: requests.Session, url: str, headers: Mapping[str, str], seconds: float) -> Iterator[bytes]:
    """Each page that holds anything. Every page has ``seconds`` for all its tries."""
    seen: set[str] = set()
    while url not in seen and len(seen) < MOST_PAGES:
        seen.add(url)
        body, following = _with_retries(session, url, headers, time.monotonic() + seconds)
        document = None
        with suppress(ValueError, RecursionError):
            document = json.loads(body)
        if isinstance(document, dict):
            following = following or _next_page(document, url)
            body = _without_paging(document)
        if body.strip():
            yield body
        if not following:
            return
        url = _on_the_same_host(url, following)
    raise FeedError("its pages never end. Ask for fewer days at a time, with window")


def _with_retries(
    session: requests.Session, url: str, headers: Mapping[str, str], deadline: float
) -> tuple[bytes, str | None]:
    pauses = iter(PAUSES)
    while True:
        try:
            return _page(session, url, headers, deadline)
        except FeedDownError as error:
            pause = max(next(pauses, float("inf")), error.retry_after)
            if time.monotonic() + pause >= deadline:
                raise
            time.sleep(pause)


def _page(session: requests.Session, url: str, headers: Mapping[str, str], deadline: float) -> tuple[bytes, str | None]:
    try:
        for _ in range(MOST_REDIRECTS):
            left = max(deadline - time.monotonic(), 0.01)
            with session.get(url, headers=headers, timeout=left, stream=True, allow_redirects=False) as reply:
                if not reply.is_redirect:
                    _check_status(reply)
                    return _body(reply, deadline), reply.links.get("next", {}).get("url")
                url = _on_the_same_host(url, reply.headers["location"])
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise FeedDownError("it did not answer in time") from None
    except requests.exceptions.SSLError:
        raise FeedDownError("its certificate is not trusted", retry_after=float("inf")) from None
    except (requests.ConnectionError, urllib3.exceptions.HTTPError):
        raise FeedDownError("it cannot be reached, or broke off its reply") from None
    except (requests.RequestException, ValueError):
        raise FeedError("its address or a header is malformed. Check them, and any key") from None
    raise FeedError("it redirects without end. Check the url")


def _check_status(reply: requests.Response) -> None:
    if (code := reply.status_code) in (200, 204):
        return
    reason = f"it answered {code} {next((status.phrase for status in HTTPStatus if status == code), '')}".strip()
    if code in _WORTH_ANOTHER_TRY:
        wait = reply.headers.get("Retry-After", "")
        raise FeedDownError(reason, float(wait) if wait.isdecimal() else 0)
    raise FeedError(f"{reason}. {_ADVICE[code]}" if code in _ADVICE else reason)


def _body(reply: requests.Response, deadline: float) -> bytes:
    """Read as it arrives, so that a reply that trickles cannot outlast the limit."""
    body = bytearray()
    while part := reply.raw.read1(2**16, decode_content=True):
        body += part
        if time.monotonic() > deadline:
            raise FeedDownError("it did not answer in time")
        if len(body) > MOST_BYTES:
            raise FeedError("its reply is too large. Ask for fewer days at a time, with window")
    return bytes(body)


def _next_page(document: dict[str, Any], url: str) -> str | None:
    """As the OGC, Hub'Eau and the Environment Agency each mark it."""
    links, meta, items = document.get("links"), document.get("meta"), document.get("items")
    for link in links if isinstance(links, list) else ():
        if isinstance(link, dict) and link.get("rel") == "next":
            return str(link.get("href"))
    if isinstance(document.get("next"), str):
        return document["next"]
    if isinstance(meta, dict) and isinstance(items, list) and items and str(len(items)) == str(meta.get("limit")):
        parts = urlsplit(url)
        query = parse_qsl(parts.query, keep_blank_values=True)
        offset = int(dict(query).get("_offset") or 0) + len(items)
        kept = [pair for pair in query if pair[0] != "_offset"]
        return parts._replace(query=urlencode([*kept, ("_offset", offset)])).geturl()
    return None


def _without_paging(document: dict[str, Any]) -> bytes:
    """The readers would warn of the pages that follow, and refuse a page with no rows."""
    if any(document.get(rows) == [] for rows in ("features", "items", "data")):
        return b""
    return json.dumps({key: part for key, part in document.items() if key not in ("links", "next", "meta")}).encode()


def _on_the_same_host(url: str, link: str) -> str:
    """A key must not follow a link to another host, or off https."""
    old, new = urlsplit(url), urlsplit(urljoin(url, link))
    if new.netloc != old.netloc or new.scheme not in ("http", "https"):
        raise FeedError("it points to another host, which is not followed. Put that host in the url")
    return new._replace(scheme="https" if old.scheme == "https" else new.scheme).geturl()
