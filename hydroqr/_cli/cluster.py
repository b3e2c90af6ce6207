"""Choose where a command's tasks run."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import dask

from hydroqr._core.messages import warn
from hydroqr._service.destination import RunError

CONNECT_SECONDS = 10

_WITHOUT_A_DASHBOARD = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
"""With nothing to show them, the profiler and the monitors only take time from the fits."""


@contextmanager
def running_on(workers: int | None, address: str | None) -> Iterator[None]:
    if address is None and workers in (None, 1):
        with dask.config.set({"scheduler": "synchronous"} if workers else {}):
            yield
        return
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "--workers and --scheduler need the package 'distributed'. Install it, or leave them out to use threads."
        ) from None

    with _connect(address) if address is not None else local_client(workers) as client:
        try:
            yield
        except distributed.KilledWorker:
            raise RunError("One gauge killed every worker that took it. Give the workers more memory.") from None
        except Exception as error:
            if client.status == "running" and "Cancelled" not in type(error).__name__:
                raise
            raise RunError("The dask scheduler was lost. Run the same command to go on from here.") from None


@contextmanager
def local_client(workers: int | None) -> Iterator[Any]:
    """Processes of one thread each, which listen on loopback alone."""
    from distributed import Client, LocalCluster

    with (
        dask.config.set(_WITHOUT_A_DASHBOARD),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves its health checks even with no dashboard, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(_leave_interrupts_to_the_parent)
        yield client


def _leave_interrupts_to_the_parent() -> None:
    """Ctrl-C reaches every process of the terminal, and each worker would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    from distributed import Client

    advice = "Give the address that 'dask scheduler' prints, such as tcp://HOST:8786."
    if not address.rpartition(":")[2].isdecimal() or ":" not in address:
        raise ValueError(f"--scheduler {address} has no port. {advice} For this machine, use --workers.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"--scheduler {address} is not an address ({error}). {advice}") from None
    except OSError:
        raise RunError(f"No dask scheduler answers at {address}. {advice}") from None
    with client:
        _check_workers(client, address)
        yield client


def _check_workers(client: Any, address: str) -> None:
    own = version("hydroqr")
    found = client.run(version, "hydroqr", on_error="return")
    if not found:
        warn(f"The scheduler at {address} has no workers yet. Waiting for one.")
    for worker, theirs in found.items():
        if theirs != own:
            has = "no hydroqr" if isinstance(theirs, PackageNotFoundError) else f"hydroqr {theirs}"
            raise RunError(f"The worker {worker} has {has}. Install hydroqr {own} on the scheduler and every worker.")
