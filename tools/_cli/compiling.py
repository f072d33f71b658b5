"""Telling the user why a first run is slow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from subband.tools._cli.terminal import note


@contextmanager
def compile_notice(*, quiet: bool) -> Iterator[None]:
    """Print one line if any kernel has to be compiled."""
    if quiet:
        yield
        return
    from subband._kernels.jit import compile_listeners

    said = False

    def announce() -> None:
        nonlocal said
        if not said:
            said = True
            note("subband: compiling kernels for this machine; later runs take them from a cache.")

    compile_listeners.append(announce)
    try:
        yield
    finally:
        compile_listeners.remove(announce)
