"""A real Dask scheduler and its workers, each a process that listens on loopback alone."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from subband.design._errors import SubbandError

_START_SECONDS = 60
_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@dataclass(frozen=True)
class Cluster:
    address: str
    workers: list[subprocess.Popen[bytes]]


@contextmanager
def loopback_cluster(workers: int, folder: Path) -> Iterator[Cluster]:
    """Yields once every worker has joined. They have no nanny, so a killed one stays dead."""
    from distributed import Client

    note = folder / "scheduler.json"
    note.unlink(missing_ok=True)
    with ExitStack() as stack:

        def start(*arguments: str | Path) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--scheduler-file", note)
        address = _address(note)
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", folder)
        started = [start("worker", address, *flags) for _ in range(workers)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=_START_SECONDS)
        yield Cluster(address, started)


def _address(note: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        try:
            return str(json.loads(note.read_text())["address"])
        except (OSError, ValueError):
            time.sleep(0.05)
    raise SubbandError(f"The Dask scheduler did not start within {_START_SECONDS} s.")
