"""A cache of machine code that is never stale. It builds on numba's private classes."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys


def attach_cache(dispatcher: Any, announce: Callable[[], None]) -> None:
    """`announce` is called when the cache lacks the kernel, which is then looked for once more."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, announce)
    except RuntimeError:  # No folder is writable.
        dispatcher._cache = _NoCache(announce)


class _NoCache(NullCache):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce

    def load_overload(self, signature: Any, context: Any) -> None:
        self._announce()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, keyed also on all that a kernel uses from other files, and never fatal."""

    def __init__(self, function: FunctionType, announce: Callable[[], None]) -> None:
        super().__init__(function)
        self._announce = announce
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        key = super()._index_key(signature, codegen)
        return (*key, _fingerprint(self._py_func), numba.config.BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (compiled := self._loaded(signature, context)) is None:
            self._announce()
            compiled = self._loaded(signature, context)
        return compiled

    def _loaded(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all of its libraries, which only compiling needs.
            self._cache_file.start_runtime = functools.partial(rtsys.initialize, context)
            return self._load_overload(signature, context)
        except Exception:  # A damaged cache file can raise anything that pickle can.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of machine code says what it was compiled from, and the index is only a hint.

    Numba writes the index first and reuses file names. After a full disk, or when two processes
    save at once, the index can name a file that holds other code.
    """

    # Numba's runtime is itself compiled in every process, so it starts only for code that names it.
    start_runtime: Callable[[], None]

    def save(self, key: Any, code: Any) -> None:
        super().save(key, ((numba.__version__, key), "NRT_" in repr(code), code))

    def load(self, key: Any) -> Any:
        label, uses_runtime, code = super().load(key) or (None, False, None)
        if uses_runtime:
            self.start_runtime()
        return code if label == (numba.__version__, key) else None


@functools.cache
def _fingerprint(function: FunctionType) -> str:
    """A digest of the source files and constants that a function reaches through its globals."""
    digest = hashlib.sha256(_source(function.__code__.co_filename))
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if callee is not None and callee is not function:
            digest.update(_fingerprint(callee).encode())
        elif isinstance(value, ModuleType) and value.__name__.startswith("subband."):
            digest.update(_source(value.__file__))
        elif hasattr(value, "tobytes") and not isinstance(value, type):
            digest.update(cast(Any, value).tobytes())
        elif isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
    return digest.hexdigest()


@functools.cache
def _source(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
