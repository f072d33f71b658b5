"""Running kernels on several cores."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from subband.design._floating_point import default_arithmetic

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the number of cores that this process may use."""
    if threads is not None:
        return threads
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None
) -> Iterator[Result]:
    """Like `map`, on threads, and never more than a few items ahead of the consumer.

    The pool lives only as long as the iteration, so a later fork inherits no dead threads. Its
    warnings go where the caller's do.
    """
    workers = thread_count(threads)
    if workers == 1:
        yield from map(work, items)
        return
    context = copy_context()

    @default_arithmetic()
    def as_the_caller(item: Item) -> Result:
        return context.copy().run(work, item)

    if isinstance(items, list | range | tuple) and len(items) <= workers:
        # The caller takes a share, since its core is awake and its caches are warm.
        with ThreadPoolExecutor(workers) as pool:
            others = pool.map(as_the_caller, items[1:])
            yield from map(work, items[:1])
            yield from others
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in items:
            pending.append(pool.submit(as_the_caller, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
