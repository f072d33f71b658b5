"""The decorators that compile kernels."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, which type checkers take for plain numbers.
int64: Callable[[Any], int] = cast(Any, np.int64)
float32: Callable[[Any], float] = cast(Any, np.float32)

# Each is called with a kernel's function when the cache lacks it, and may then put it there.
compile_listeners: list[Callable[[Callable[..., Any]], None]] = []

# Without reference counts (`_nrt`) a kernel cannot allocate, but passing arrays costs nothing.
_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and allocates nothing."""
    return cast(Function, _cached(numba.njit(function, **_OPTIONS)))


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. Calling it from Python crashes."""
    return cast(Function, _for_kernels(function))


def inline(function: Function) -> Function:
    """A routine that is always expanded where it is called."""
    return cast(Function, _for_kernels(function, forceinline=True))


def pasted(function: Function) -> Function:
    """A thin routine over large ones, which numba pastes into its caller before it compiles.

    LLVM compiles a routine again at each level of calls above it, and this spares a level.
    """
    return cast(Function, _for_kernels(function, inline="always"))


def _for_kernels(function: Callable[..., Any], **options: object) -> Any:
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    if hasattr(dispatcher, "get_call_template"):
        # Numba would compile it anew for each constant that an argument has or starts from.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: resolve(
            tuple(map(numba.types.unliteral, kinds)), named
        )
    return dispatcher


def _cached(dispatcher: Any) -> Any:
    # With a numba that lacks what the cache builds on, every process compiles for itself.
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        from subband._kernels.cache import attach_cache

        if not numba.config.DISABLE_JIT:
            attach_cache(dispatcher, partial(_announce, dispatcher.py_func))
    return dispatcher


def _announce(function: Callable[..., Any]) -> None:
    for listener in compile_listeners:
        listener(function)
