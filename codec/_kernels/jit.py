"""The decorators that compile kernels, and a cache that is never stale."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, which type checkers take for plain numbers.
int64: Callable[[Any], int] = cast(Any, np.int64)
float32: Callable[[Any], float] = cast(Any, np.float32)

# Each is called before a kernel is compiled because the cache does not hold it.
compile_listeners: list[Callable[[], None]] = []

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


def _for_kernels(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    if not numba.config.DISABLE_JIT:
        # Numba would compile it anew for each constant that an argument has or starts from.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: resolve(
            tuple(map(numba.types.unliteral, kinds)), named
        )
    return dispatcher


def _cached(dispatcher: Any) -> Any:
    if not numba.config.DISABLE_JIT:
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        except RuntimeError:  # No folder is writable.
            dispatcher._cache = _NoCache()
    return dispatcher


def _announce() -> None:
    for listener in compile_listeners:
        listener()


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, keyed also on all that a kernel uses from other files, and never fatal."""

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        key = super()._index_key(signature, codegen)
        return (*key, _fingerprint(self._py_func), numba.config.BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all of its libraries, which only compiling needs.
            rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
        except Exception:  # A damaged cache file can raise anything that pickle can.
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of machine code says what it was compiled from, and the index is only a hint.

    Numba writes the index first and reuses file names. After a full disk, or when two processes
    save at once, the index can name a file that holds other code.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, ((numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        saved = super().load(key)
        return saved[1] if saved and saved[0] == (numba.__version__, key) else None


@functools.cache
def _fingerprint(function: FunctionType) -> str:
    """A digest of the source files and constants that a function reaches through its globals."""
    digest = hashlib.sha256(_source(function.__code__.co_filename))
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if callee is not None and callee is not function:
            digest.update(_fingerprint(callee).encode())
        elif hasattr(value, "tobytes") and not isinstance(value, type):
            digest.update(cast(Any, value).tobytes())
        elif isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
    return digest.hexdigest()


@functools.cache
def _source(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
