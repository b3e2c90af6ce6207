"""Kills, full disks and overlapping runs, on synthetic records."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import hydroqr
from hydroqr._engine.execution.checkpoints import Checkpoints
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._methods.persistence import Persistence
from hydroqr._service.destination import Destination

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

FIT = "fit gauges.nc --method persistence"
KILL_AFTER_FOUR = """
import os, signal, sys
from hydroqr._cli import main
from hydroqr._engine.execution.checkpoints import Checkpoints

save, saved = Checkpoints.save, []
def save_then_die(*args):
    saved.append(save(*args))
    if len(saved) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoints.save = save_then_die
main(sys.argv[1:])
"""
LIMIT_FILE_SIZE = """
import resource, sys
from hydroqr._cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(sys.argv[2:]))
"""


def network():
    return synthetic_basin(n_gauges=10, n_days=60)[["discharge"]]


def expected(ds, **options):
    return ds.pflqr.fit(method="persistence", **options)


@pytest.fixture(scope="module")
def killed_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    hydroqr.to_series(network()).to_netcdf(folder / "gauges.nc")
    (folder / "model.nc").write_text("earlier")
    done = subprocess.run([sys.executable, "-c", KILL_AFTER_FOUR, *FIT.split(), "-o", "model.nc"], cwd=folder)
    assert done.returncode == -9
    assert (folder / "model.nc").read_text() == "earlier"
    (folder / "model.nc").unlink()
    return folder


@pytest.fixture
def killed(killed_once, tmp_path):
    """The folder as another process left it, killed after four of ten gauges."""
    shutil.copytree(killed_once, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def fits(monkeypatch):
    calls, prepare = [], Persistence.prepare
    monkeypatch.setattr(Persistence, "prepare", lambda *args: calls.append(1) or prepare(*args))
    return calls


def test_a_killed_batch_resumes_without_refitting(run, killed, fits):
    outcome = run(FIT)
    assert (outcome.code, len(fits)) == (0, 6)
    assert "4 gauges already fitted" in outcome.out
    assert "changed" not in outcome.out
    xr.testing.assert_equal(xr.load_dataset("model.nc"), expected(network()))
    assert sorted(os.listdir()) == ["gauges.nc", "model.nc"]


def test_changed_options_are_noticed(run, killed, fits):
    outcome = run(f"{FIT} --quantiles 0.02,0.1,0.25,0.5,0.75,0.9,0.98")
    assert len(fits) == 10
    assert "data or options have changed" in outcome.out
    xr.testing.assert_equal(
        xr.load_dataset("model.nc"), expected(network(), quantiles=[0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
    )


def test_changed_data_is_noticed_gauge_by_gauge(run, killed, fits, save):
    ds = network()
    ds["discharge"][:, -2, 5] += 1
    ds["discharge"][::2] = network().discharge[::2]
    unchanged_and_done = len({*Path(".model.nc.partial").glob("*.npz")})
    save(ds)
    outcome = run(FIT)
    assert 10 - unchanged_and_done < len(fits) < 10
    assert "data or options have changed" in outcome.out
    xr.testing.assert_equal(xr.load_dataset("model.nc"), expected(ds))


def test_a_damaged_checkpoint_is_done_again(run, killed, fits):
    emptied, cut, garbled, _ = Path(".model.nc.partial").glob("*.npz")
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:500])
    garbled.write_bytes(garbled.read_bytes()[:300] + bytes(50) + garbled.read_bytes()[350:])
    assert (run(FIT).code, len(fits)) == (0, 9)
    xr.testing.assert_equal(xr.load_dataset("model.nc"), expected(network()))


def test_a_mistyped_command_keeps_the_finished_gauges(run, killed, fits):
    assert run(f"{FIT} --variable flow").code == 2
    assert (run(FIT).code, len(fits)) == (0, 6)


def test_an_interrupt_keeps_the_finished_gauges(run, save, monkeypatch):
    save(network())
    keep = Checkpoints.save

    def keep_then_interrupt(*args):
        keep(*args)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", keep_then_interrupt)
        assert run(FIT).code == 130
    assert "1 gauge already fitted" in run(FIT).out


@pytest.mark.parametrize(("name", "limit"), [("out.nc", 1000), ("out.nc", 60_000), ("out.csv", 60_000)])
def test_a_full_disk_leaves_the_earlier_output_whole(run, save, name, limit):
    """The smaller limit stops the first checkpoint, and the larger the output itself."""
    save(network())
    command = f"backtest gauges.nc --method persistence -o {name}"
    Path(name).write_text("earlier")
    script = [sys.executable, "-B", "-c", LIMIT_FILE_SIZE, str(limit), *command.split()]
    done = subprocess.run(script, capture_output=True, text=True)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert "free space" in done.stderr
    assert Path(name).read_text() == "earlier"
    assert ("10 gauges already backtested" in run(command).out) == (limit > 1000)
    assert sorted(os.listdir()) == ["gauges.nc", name]


def test_a_second_run_on_the_same_output_is_turned_away(run):
    with Destination(Path("model.nc"), [".nc"]) as first:
        outcome = run("fit synthetic_basin --method persistence")
        assert first.folder.is_dir()
    assert outcome.code == 1
    assert "Another run is writing model.nc" in outcome.err


def test_an_output_keeps_its_link_and_its_permissions(run):
    Path("kept.nc").touch(0o600)
    Path("latest.nc").symlink_to("kept.nc")
    assert run("fit synthetic_basin --method persistence -o latest.nc").code == 0
    assert Path("latest.nc").is_symlink()
    assert stat.S_IMODE(Path("kept.nc").stat().st_mode) == 0o600
    assert "alpha" in xr.load_dataset("kept.nc")
