"""Running cases in child processes, under caps on memory and time, so that a crash is a verdict."""

from __future__ import annotations

import multiprocessing
import resource
import signal
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import cast

MEMORY_BYTES = 2 << 30
# A forged size may ask for a picture at the sample limit, which takes `best` a quarter of this.
SECONDS = 60


def verdicts(
    judge: Callable[[int], str], numbers: range, workers: int
) -> Iterator[tuple[int, str]]:
    """Each number with `judge(number)`, or with what killed the process that was judging it."""
    running: dict[Connection, tuple[BaseProcess, range]] = {}

    def start(share: range) -> None:
        if share:
            # Forked, so that each child starts with the kernels that the parent has loaded.
            context = multiprocessing.get_context("fork")
            ours, theirs = context.Pipe(duplex=False)
            child = context.Process(target=_serve, args=(judge, share, theirs), daemon=True)
            child.start()
            theirs.close()
            running[ours] = child, share

    for worker in range(workers):
        start(numbers[worker::workers])
    while running:
        for pipe in cast(list[Connection], wait(list(running))):
            child, share = running.pop(pipe)
            try:
                verdict = pipe.recv()
                running[pipe] = child, share[1:]
            except EOFError:
                pipe.close()
                child.join()
                if not share:
                    continue
                timed_out = child.exitcode == -signal.SIGALRM
                verdict = f"over {SECONDS} s" if timed_out else f"crash (status {child.exitcode})"
                start(share[1:])
            yield share[0], verdict


def _serve(judge: Callable[[int], str], numbers: range, pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    for number in numbers:
        signal.alarm(SECONDS)
        verdict = judge(number)
        signal.alarm(0)
        pipe.send(verdict)
