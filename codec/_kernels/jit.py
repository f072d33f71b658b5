"""The decorators that mark kernels and their routines. They compile nothing, and need no numba."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from subband._kernels.native.routines import Routine
from subband._kernels.native.signatures import Copies, describe, flatten, signatures_of

if TYPE_CHECKING:
    from subband._kernels.native.entry import Entry

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, which type checkers take for plain numbers.
int64: Callable[[Any], int] = cast(Any, np.int64)
float32: Callable[[Any], float] = cast(Any, np.float32)


def kernel(function: Function) -> Function:
    """A function that Python calls as machine code. It releases the GIL and allocates nothing.

    Its annotations are its signature: arrays as `types` declares them, numbers, and tuples of
    those. It returns nothing, or numbers of 64 bits.
    """
    return cast(Function, Kernel(function))


def routine(function: Function) -> Function:
    """A function that kernels call. It is compiled for whatever types they pass."""
    return cast(Function, Routine(function))


def inline(function: Function) -> Function:
    """A routine that is always expanded where it is called."""
    return cast(Function, Routine(function, is_inline=True))


class Kernel(Routine):
    @functools.cached_property
    def entries(self) -> list[Entry]:
        from subband._kernels.native.entry import Entry

        return [Entry(self, signature) for signature in signatures_of(self.function)]

    def __call__(self, *arguments: Any) -> Any:
        for entry in self.entries:
            words: list[Any] = []
            copies: Copies = []
            if flatten(entry.signature.arguments, arguments, words, copies):
                result = entry(words)
                for strided, copy in copies:
                    if strided.flags.writeable:
                        strided[...] = copy
                return result
        declared = " or ".join(describe(it.signature.arguments) for it in self.entries)
        raise TypeError(f"The kernel {self.function.__name__} takes only {declared}.")
