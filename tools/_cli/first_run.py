"""While kernels are compiled: a notice, and a moving bar."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from subband.tools._cli.terminal import note

if TYPE_CHECKING:
    from subband._values.options import Progress


@contextmanager
def first_run(*, quiet: bool, progress: Progress | None = None) -> Iterator[None]:
    """Does nothing unless a kernel has to be compiled."""
    from subband._kernels.native.routines import compile_listeners

    @functools.cache
    def announce() -> None:
        if not quiet:
            note("subband: compiling kernels for this machine; later runs take them from a cache.")
        if progress:
            progress(0, None)

    compile_listeners.append(announce)
    try:
        yield
    finally:
        compile_listeners.remove(announce)
