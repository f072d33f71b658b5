"""Running one job on many items: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from subband._kernels.threads import thread_count
from subband.design._errors import OptionError, SubbandError, collected_warnings, warn
from subband.design._floating_point import default_arithmetic

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 120
# After so long without a result, the scheduler is asked whether it still has a worker.
_PATIENCE_SECONDS = 3
# Jobs that wait on a cluster at once. It bounds this process's memory, however many items follow.
_CLUSTER_WINDOW = 4096
# Each worker has one core, so its linear algebra must not ask for all of them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "The process that worked on it died, perhaps for want of memory; try fewer --threads."


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """What one job gave: a result or else an error, and the text of each `SubbandWarning`."""

    result: Result | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def run_jobs(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Item, Outcome[Result]], None, None]:
    """Each item with the outcome of `work(item)`, in the order in which they finish.

    A job that fails, or that takes its process down, does not stop the others. `work`, the items
    and the results must pickle, and paths among them must be absolute. A job may run twice, if
    the first worker to take it dies. Closing the generator interrupts the local jobs under way.
    """
    workers = min(thread_count(threads), len(items))
    if scheduler is not None:
        yield from _on_cluster(work, items, scheduler)
    elif workers > 1:
        yield from _in_processes(work, items, workers)
    else:
        yield from ((item, _attempt(work, item)) for item in items)


def _attempt(work: Callable[[Item], Result], item: Item) -> Outcome[Result]:
    result = error = None
    with collected_warnings() as caught, default_arithmetic():
        try:
            result = work(item)
        except SubbandError as failure:
            error = str(failure)
        except OSError as failure:
            cause = str(failure.strerror or failure).lower()
            error = f"Cannot use {failure.filename or 'a file'}: {cause}."
        except Exception as failure:
            error = f"The work failed with {type(failure).__name__}: {failure}"
    return Outcome(result, error, tuple(dict.fromkeys(caught)))


def _in_processes(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[tuple[Item, Outcome[Result]]]:
    waiting = iter(items)
    while suspects := (yield from _until_a_crash(work, waiting, workers)):
        # A crash takes the whole pool with it. Only a job that runs alone shows whose it was.
        for item in suspects:
            if (yield from _until_a_crash(work, iter([item]), 1)):
                yield item, Outcome(error=_DIED)


def _until_a_crash(
    work: Callable[[Item], Result], waiting: Iterator[Item], workers: int
) -> Generator[tuple[Item, Outcome[Result]], None, list[Item]]:
    """Yield outcomes, and return the items that were under way if a process died."""
    running: dict[Future[Outcome[Result]], Item] = {}
    unsent: list[Item] = []
    with _process_pool(workers) as pool, suppress(BrokenExecutor):
        while (unsent := list(islice(waiting, 2 * workers - len(running)))) or running:
            while unsent:
                future = pool.submit(_interruptible_attempt, work, unsent[0])
                running[future] = unsent.pop(0)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    return [*running.values(), *unsent]


@contextmanager
def _process_pool(workers: int) -> Iterator[Any]:
    # Unlike the standard library's pools, loky's neither forks nor reruns the caller's script.
    from loky import ProcessPoolExecutor
    from loky.backend import get_context

    their_end, our_end = get_context().Pipe(duplex=False)
    pool = ProcessPoolExecutor(
        workers, initializer=_watch_parent, initargs=(their_end,), env=_ONE_THREAD
    )
    with their_end, our_end, pool:
        try:
            yield pool
        except BaseException:
            our_end.close()
            raise


def _watch_parent(their_end: Connection) -> None:
    """End this worker when its parent lets go of the pipe, whether by choice or by dying."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            their_end.recv()
        os.kill(os.getpid(), signal.SIGTERM)

    # A terminal sends these to the workers too, but it is for the parent to stop them.
    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGHUP"):
            signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _interruptible_attempt(work: Callable[[Item], Result], item: Item) -> Outcome[Result]:
    """Unwind before dying, so that the job removes its partial output."""

    def unwind(*details: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, unwind)
    try:
        return _attempt(work, item)
    except KeyboardInterrupt:
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _on_cluster(
    work: Callable[[Item], Result], items: Iterable[Item], address: str
) -> Iterator[tuple[Item, Outcome[Result]]]:
    with _client(address) as client:
        from distributed import KilledWorker

        waiting, running, finished = iter(items), {}, SimpleQueue[Any]()

        def submit(count: int) -> None:
            for item in islice(waiting, count):
                future = client.submit(_attempt, work, item, pure=False)
                running[future] = item
                future.add_done_callback(finished.put)

        submit(_CLUSTER_WINDOW)
        while running:
            future = _next_finished(finished, client, address)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(error=_DIED)
            except Exception as error:
                raise SubbandError(
                    f"The Dask cluster at {address} failed ({error}); check that it is still up "
                    "and that its workers have this version of subband, then run this again."
                ) from error
            yield running.pop(future), outcome
            submit(1)


def _next_finished(finished: SimpleQueue[Any], client: Any, address: str) -> Any:
    """A scheduler that has lost all its workers keeps their jobs, and says nothing."""
    had_workers = True
    while True:
        with suppress(Empty):
            return finished.get(timeout=_PATIENCE_SECONDS)
        has_workers = had_workers
        with suppress(OSError):  # If the scheduler itself is gone, the jobs soon fail and say so.
            has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            _warn_of_waiting(address)
        had_workers = has_workers


def _warn_of_waiting(address: str) -> None:
    warn(
        f"Waiting for a worker, as the scheduler at {address} has none; start one with "
        f"`dask worker {address}`, or stop with Ctrl-C."
    )


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "--scheduler needs Dask; install subband with its `dask` extra."
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SubbandError(
            f"No Dask scheduler answers at {address!r}; start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT."
        ) from error
    with client:
        if not client.nthreads():
            _warn_of_waiting(address)
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise SubbandError(
                f"The scheduler at {address} has no workers; start some with "
                f"`dask worker {address}`."
            ) from None
        yield client
