"""What the pages share: the document around them, their tables, and the batches in which gauges are read."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import xarray as xr

BATCH = 32
"""Gauges that are in memory at once."""


def write_page(path: str | os.PathLike[str], title: str, body: Iterable[str]) -> None:
    """One file with no script, whose policy forbids any request. ``title`` is text and ``body`` is HTML."""
    head = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1>{escape(title)}</h1>
"""
    with Path(path).open("w", encoding="utf-8", errors="replace") as file:
        file.writelines([head, *body, "</body>\n</html>\n"])


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """``headings`` are text. The cells are HTML, and the first of each row heads it."""
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in headings)
    body = "".join(
        f'<tr><th scope="row">{first}</th>{"".join(f"<td>{cell}</td>" for cell in rest)}</tr>\n'
        for first, *rest in rows
    )
    return f'<div class="scroll"><table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>\n'


def link(place: int, name: str) -> str:
    return f'<a href="#gauge-{place}">{escape(name)}</a>'


def marked(html: str, poor: bool = True) -> str:
    return f'<span class="poor">{html}</span>' if poor else html


def key(entries: dict[str, str]) -> str:
    """A legend, from the class of each mark to its meaning."""
    items = "".join(f'<li><i class="{kind}"></i>{escape(meaning)}</li>' for kind, meaning in entries.items())
    return f'<ul class="key">{items}</ul>\n'


def batches(values: xr.DataArray, dims: Sequence[Hashable]) -> Iterator[dict[Hashable, slice]]:
    for start in range(0, values.sizes[dims[0]] if dims else 1, BATCH):
        yield {dim: slice(start, start + BATCH) for dim in dims[:1]}


def notes(sentences: Sequence[str]) -> str:
    return f'<p class="caution">{"<br>".join(map(_sentence, sentences))}</p>\n' if sentences else ""


def inputs(text: str, results: Sequence[xr.Dataset], *, scored: bool) -> str:
    """What the forecasts looked at, and a warning where some of it could not have been known."""
    html = f'<p class="quiet">Inputs: {_sentence(text)}</p>\n' if text else ""
    if foreseen := next(filter(None, (result.attrs.get("perfect_foresight") for result in results)), None):
        effect = "these scores flatter the model" if scored else "the bands are too narrow"
        html += f'<p class="caution"><b>Perfect foresight:</b> {_sentence(foreseen)} '
        html += f"No real forecast is that good, so {effect}.</p>\n"
    return html


def _sentence(text: object) -> str:
    return escape(str(text).rstrip(".")) + "."
