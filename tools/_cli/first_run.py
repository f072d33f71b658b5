"""While kernels are compiled: a notice, a moving bar, and a second core."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from subband.tools._cli.terminal import note

if TYPE_CHECKING:
    from subband._values.options import Progress


@contextmanager
def first_run(
    *, quiet: bool, threads: int | None = None, progress: Progress | None = None
) -> Iterator[None]:
    """Does nothing unless a kernel has to be compiled."""
    from subband._kernels.jit import compile_listeners

    def begin(kernel: Callable[..., Any]) -> None:
        from subband.tools._compiling import SecondCore

        if not quiet:
            note("subband: compiling kernels for this machine; later runs take them from a cache.")
        if progress:
            progress(0, None)
        second = SecondCore(threads)
        stack.callback(second.stop)
        compile_listeners[place] = second.share
        second.share(kernel)

    with ExitStack() as stack:
        place = len(compile_listeners)
        compile_listeners.append(begin)
        stack.callback(compile_listeners.pop, place)
        yield
