"""Fill a feed's address with a gauge, dates and keys, and keep the keys out of every message."""

import os
import re
from collections.abc import Mapping
from datetime import datetime
from urllib.parse import quote, quote_plus

PLACE_FIELDS = ("id", "latitude", "longitude")
DATE_FIELDS = ("start", "end", "start_date", "end_date")
_FIELD = re.compile(r"(\$?)\{([^{}]*)\}")


class FeedError(Exception):
    """A feed gave nothing that can be used. The run goes on with what is stored."""


def fields_of(address: str) -> set[str]:
    return {name for dollar, name in _FIELD.findall(address) if not dollar}


def check_address(address: str) -> str:
    """The address without the white space of a YAML value that runs over several lines."""
    address = "".join(address.split())
    if not re.match(r"https?://[^/]", address):
        raise ValueError("it must start with https:// or http://. For data on this machine, use files")
    if unknown := fields_of(address) - {*PLACE_FIELDS, *DATE_FIELDS}:
        known = ", ".join(f"{{{name}}}" for name in (*PLACE_FIELDS, *DATE_FIELDS))
        raise ValueError(f"{{{min(unknown)}}} cannot be filled in. Use {known}, or ${{NAME}} for a key")
    return address


def date_fields(start: datetime, end: datetime) -> dict[str, str]:
    """From times in UTC."""
    stamps = [f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in (start, end)]
    return dict(zip(DATE_FIELDS, [*stamps, *(stamp[:10] for stamp in stamps)], strict=True))


class Address:
    """A template with its headers. ``${NAME}`` in either is a key from the environment."""

    def __init__(self, template: str, headers: Mapping[str, str]) -> None:
        self.fields = fields_of(template)
        self._template = template
        names = {name for text in (template, *headers.values()) for dollar, name in _FIELD.findall(text) if dollar}
        self._keys = {name: os.environ.get(name, "").strip() for name in names}
        if unset := sorted(name for name, key in self._keys.items() if not key):
            raise FeedError(f"the environment variable {unset[0]} is not set. Set it to your key")
        self.headers = {
            header: _FIELD.sub(lambda found: self._keys[found[2]] if found[1] else found[0], text)
            for header, text in headers.items()
        }

    def filled(self, fields: Mapping[str, str]) -> str:
        return _FIELD.sub(lambda found: quote((self._keys if found[1] else fields)[found[2]], ":"), self._template)

    def without_keys(self, text: str) -> str:
        """A reply may echo a key, and a reader's message may quote the reply, or the first part of it."""
        for name, key in self._keys.items():
            for spelling in dict.fromkeys((key, quote(key, ":"), quote_plus(key))):
                for length in range(len(spelling), min(len(spelling), 6) - 1, -1):
                    text = text.replace(spelling[:length], f"${{{name}}}")
        return text
