"""Every example in the manual and the docstrings runs, and the manual's links and list of names are true."""

import doctest
import importlib
import inspect
import re
import shlex
import socket
from pathlib import Path
from unittest import mock

import dask
import matplotlib.pyplot as plt
import pytest

import hydroqr
from hydroqr._accessor import Accessor
from hydroqr._cli import main
from hydroqr._core import recipes
from hydroqr._methods.registry import METHODS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
INCLUDES = {DOCS / "index.md", DOCS / "contributing.md"}
"""Pages that only bring a file from the root into the site."""
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?://)([^)#]*)#?([^)]*)\)")
LOOPBACK = (None, "", "localhost", "127.0.0.1", "::1")
ACCESSOR_METHODS = {name: method for name, method in vars(Accessor).items() if not name.startswith("_")}
PUBLIC = {name: getattr(hydroqr, name) for name in hydroqr.__all__} | ACCESSOR_METHODS


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """(language, code) in the page's order. Blank lines before Python make a traceback's line numbers the page's."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            yield language, "\n" * text.count("\n", 0, block.start(2)) + code
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if line.startswith("hydroqr "))


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def docstring_examples():
    for path in sorted((ROOT / "hydroqr").rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            yield from (test for test in doctest.DocTestFinder().find(module, globs={}) if test.examples)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Where an example runs: no files, no cached rivers and no network."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDROQR_DATA_DIR", str(tmp_path / "cache"))
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in LOOPBACK:
            pytest.fail(f"An example tried to reach {host}.")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    with dask.config.set({"hydroqr.progress": False}):
        yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name_of)
def test_page_runs(page, empty_folder):
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            # An example may define an ingredient, which must not enter later fits.
            with mock.patch.dict(recipes._REGISTRY):
                exec(compile(code, str(page), "exec"), names)
        else:
            assert main(shlex.split(code, comments=True)[1:]) == 0, code


@pytest.mark.parametrize("example", list(docstring_examples()), ids=lambda example: example.name)
def test_docstring_runs(example, empty_folder):
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_readme_lists_every_page():
    linked = {ROOT / path for path, _ in LINK.findall(prose(PAGES[0]))}
    assert set(DOCS.rglob("*.md")) - INCLUDES <= linked


@pytest.mark.parametrize("picture", sorted((DOCS / "images").iterdir()), ids=lambda picture: picture.name)
def test_picture_is_drawn_by_the_page_that_shows_it(picture):
    """That is how docs/draw_pictures.py finds it."""
    showing = [page for page in PAGES if f"images/{picture.name})" in prose(page)]
    assert any(f'savefig("{picture.name}")' in code for page in showing for _, code in examples(page))


@pytest.mark.parametrize("name", PUBLIC)
def test_public_name_is_in_the_reference_and_has_an_example(name):
    prefix = "Dataset.pflqr" if name in ACCESSOR_METHODS else "hydroqr"
    assert f"   {prefix}.{name}\n" in (DOCS / "api.md").read_text(encoding="utf-8")
    assert ">>> " in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_describes_every_argument(name):
    headings = re.findall(r"^[\w*]+(?:, [\w*]+)*(?= :|$)", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= described


def test_docstring_of_fit_names_every_method():
    assert set(METHODS) <= set(re.findall(r'"(\w+)"', Accessor.fit.__doc__))
