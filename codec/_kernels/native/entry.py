"""One signature of a kernel: finding or making its machine code, and calling it."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from subband._kernels.native import cpus, store
from subband._kernels.native.routines import NO_SOURCE, Routine, compile_listeners, file_digest
from subband._kernels.native.signatures import Record, Signature, describe, word_layout

# numba's convention: a status comes back, and pointers to the result and an exception go first.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p)
_SUCCESSES = (0, -2)
_Room = ctypes.c_char * 64
_ONE_AT_A_TIME = threading.Lock()


class Entry:
    def __init__(self, kernel: Routine, signature: Signature) -> None:
        self.kernel, self.signature = kernel, signature
        self._arguments, self._result = map(word_layout, signature)
        self._function: Callable[..., int] | None = None

    def __call__(self, words: list[Any]) -> Any:
        """ctypes releases the GIL meanwhile."""
        function, result = self._function or self._load(), _Room()
        if function(result, _Room(), self._arguments.pack(*words)) not in _SUCCESSES:
            raise IndexError(f"The kernel {self.kernel.function.__name__} went out of bounds.")
        numbers = self._result.unpack_from(result)
        return numbers if type(self.signature.result) is Record else next(iter(numbers), None)

    def key(self, level: cpus.Level) -> str:
        made_from = [*map(describe, self.signature), level.name, level.architecture, sys.platform]
        made_from += ["checked"] * cpus.checks_bounds()
        digest = hashlib.sha256(self.kernel.digest + _mechanism() + repr(made_from).encode())
        return f"{level.name}/{self.kernel.function.__name__.strip('_')}_{digest.hexdigest()[:32]}"

    def stored(self) -> tuple[str, bytes] | None:
        """The key and the best code for this CPU that a store holds."""
        found = ((key, store.read(folder, key)) for folder, key in self._places())
        return next(((key, code) for key, code in found if code), None)

    def _places(self) -> Iterator[tuple[Path | None, str]]:
        for level in cpus.usable_levels():
            yield store.PACKAGE_STORE, self.key(level)
        yield store.cache_store(), self.key(cpus.usable_levels()[0])

    def compile(self, level: cpus.Level) -> tuple[str, bytes]:
        from subband._kernels.native.compiler import object_code

        key = self.key(level)
        return key, object_code(self.kernel, self.signature, level, _symbol(key))

    def _load(self) -> Callable[..., int]:
        with _ONE_AT_A_TIME:
            if self._function is None:
                key, code = self.stored() or self._compile_and_keep()
                self._function = _PROTOTYPE(cpus.load(code, _symbol(key)))
            return self._function

    def _compile_and_keep(self) -> tuple[str, bytes]:
        for listener in compile_listeners:
            listener()
        key, code = self.compile(cpus.usable_levels()[0])
        if self.kernel.source != NO_SOURCE and (folder := store.cache_store()):
            with contextlib.suppress(OSError):  # Then each process compiles for itself.
                store.write(folder, key, code)
        return key, code


def _symbol(key: str) -> str:
    return Path(key).name


@functools.cache
def _mechanism() -> bytes:
    """The files of this package shape the code too."""
    return b"".join(map(file_digest, sorted(Path(__file__).parent.glob("*.py"))))
