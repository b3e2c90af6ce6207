"""Each notebook runs from top to bottom, on the real rivers where they are at hand and else on the synthetic basin."""

import os
import shutil
from pathlib import Path

import pooch
import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
EXECUTED = Path(__file__).parents[1] / "build" / "notebooks"
"""The manual shows the notebooks from here, so that building it does not run them again."""
FALLBACK = "Using the synthetic basin"
NO_DOWNLOADS = """
import pooch

def refuse(url, *args, **kwargs):
    raise OSError("tests download nothing")

pooch.retrieve = refuse
"""
*OF_REAL_RIVERS, BULLETIN, COMPARISON = NOTEBOOKS
real_rivers = pytest.mark.parametrize("path", OF_REAL_RIVERS, ids=lambda path: path.stem)


def run(path, folder, monkeypatch):
    """What the notebook printed. Its only real rivers are the files in `folder`."""
    monkeypatch.setenv("HYDROQR_DATA_DIR", str(folder))
    monkeypatch.setenv("IPYTHONDIR", str(folder / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(NO_DOWNLOADS))
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()

    for cell in notebook.cells:
        if ".pflqr.plot(" in cell.source and cell.cell_type == "code":
            assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1, cell.source
    del notebook.cells[0]
    EXECUTED.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, EXECUTED / path.name)
    return "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))


def test_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 6
    for path in NOTEBOOKS:
        assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells), path.name


@real_rivers
def test_notebook_runs(path, tmp_path, monkeypatch):
    originals = Path(os.environ.get("HYDROQR_TEST_DATA") or tmp_path) / "originals"
    for original in originals.glob("*"):
        shutil.copyfile(original, tmp_path / original.name)
    assert (FALLBACK in run(path, tmp_path, monkeypatch)) != originals.is_dir()


@real_rivers
def test_notebook_says_when_it_uses_the_synthetic_basin(path, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HYDROQR_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(pooch, "retrieve", pooch.retrieve)  # So that the refusal ends with this test.
    exec(NO_DOWNLOADS, {})
    cells = [cell.source for cell in nbformat.read(path, as_version=4).cells if "open_sample(" in cell.source]
    names = {}
    for source in cells:
        exec(source, names)
    assert capsys.readouterr().out.count(FALLBACK) == len(cells) > 0


def test_the_synthetic_basin_goes_from_files_to_a_bulletin(tmp_path, monkeypatch):
    printed = run(BULLETIN, tmp_path, monkeypatch)
    assert "passing a warning level at some time (2)" in printed and "warning:" not in printed.lower()
    page = (tmp_path / "synthetic_morning" / "synthetic_bulletin.html").read_text(encoding="utf-8")
    assert page.count("Rain forecast of") == 2 and "synthetic" in page.partition("</h1>")[0].lower()
    assert page.count(" h old") == 4 and "days old" not in page


def test_a_folder_of_records_becomes_a_comparison(tmp_path, monkeypatch):
    assert "Using synthetic rivers" in run(COMPARISON, tmp_path, monkeypatch)


def test_a_notebook_without_widgets_gets_no_warning_about_them(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    source = "import sys\nsys.modules['ipywidgets'] = None\nfrom hydroqr._io.catalog.downloads import has_hash\n"
    source += f"from pathlib import Path\nhas_hash(Path({__file__!r}), '')\nprint('pooch' in sys.modules)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    nbclient.NotebookClient(notebook, timeout=600).execute()
    assert "".join(output["text"] for output in notebook.cells[0].outputs) == "True\n"
