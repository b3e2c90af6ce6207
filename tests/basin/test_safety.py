"""No kill, full disk or second run loses or damages what is kept."""

import errno
import os
import warnings
from pathlib import Path

import pytest
import xarray as xr

from hydroqr._basin.store import Store
from hydroqr._cli import main


@pytest.fixture
def after_one_run(write_basin, synthetic, set_now):
    synthetic.to_netcdf("river.nc")
    set_now("2020-04-10")
    basin = write_basin("sources: {river: {files: river.nc}}\ngauges: {upper: {discharge: river}}")
    basin.forecast()
    return basin, files()


def files():
    return {
        path: path.read_bytes() for path in Path("basin_output").rglob("*") if path.is_file() and "/." not in str(path)
    }


def failing_after(calls, function, failure):
    left = iter(range(calls))
    return lambda *args: failure() if next(left, None) is None else function(*args)


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_second_run_changes_nothing(after_one_run, capsys):
    _, before = after_one_run
    with Store(Path("basin_output").absolute()).locked("forecasting"):
        assert main(["run", "basin.yaml"]) == 1
    assert "Another run" in capsys.readouterr().err
    assert files() == before


def test_a_full_disk_at_any_file_loses_nothing(after_one_run, monkeypatch, capsys):
    _, before = after_one_run
    for room in range(3):
        monkeypatch.setattr(os, "fsync", failing_after(room, lambda _: None, disk_full))
        assert main(["run", "basin.yaml"]) == 1
        assert "free space" in capsys.readouterr().err
        assert before.items() <= files().items()
    # The clock stands still, and yet no kept forecast has replaced another.
    assert len(list(Path("basin_output/issued").iterdir())) == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_before_any_rename_leaves_whole_files_and_no_lock(after_one_run, monkeypatch):
    basin, before = after_one_run
    for renames in range(3):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            monkeypatch.setattr(os, "replace", failing_after(renames, os.replace, lambda: os._exit(9)))
            try:
                basin.forecast()
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        assert files().keys() >= before.keys()
    basin.forecast()
    first, *later = (xr.load_dataset(path)["discharge"] for path in Path("basin_output/issued").glob("*.nc"))
    assert len(later) == 3
    assert all(first.equals(each) for each in later)
    assert not list(Path("basin_output").rglob("*.partial"))
