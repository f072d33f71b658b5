"""Functions that are meant for the compiler, and a digest of all that they are made from."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# Each is called before a kernel is compiled for want of stored code.
compile_listeners: list[Callable[[], None]] = []
# The digest of a file that is not there, as in a frozen program. No stored code matches it.
NO_SOURCE = os.urandom(32)


class Routine:
    """A function that kernels may call. Called from Python, it runs as Python."""

    def __init__(self, function: Callable[..., Any], *, is_inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.function, self.is_inline = function, is_inline
        # Taken now, since the file may be edited while this process runs on the older text.
        self.source = file_digest(Path(function.__code__.co_filename))

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @functools.cached_property
    def uses(self) -> dict[str, object]:
        """What its code may name outside itself: routines, constants and types."""
        function, found = self.function, {}
        names = sorted({*_names(function.__code__)})
        spaces = [function.__globals__]
        for space in spaces:
            for name in filter(space.__contains__, names):
                value = found[f"{space['__name__']}.{name}"] = space[name]
                is_ours = isinstance(value, ModuleType) and value.__name__.startswith("subband.")
                if is_ours and space is spaces[0]:
                    spaces.append(vars(value))
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        found["defaults"] = function.__defaults__
        return found | dict(zip(function.__code__.co_freevars, cells, strict=True))

    @functools.cached_property
    def reach(self) -> frozenset[Routine]:
        """It, and all that it calls at any depth."""
        callees = (it.reach for it in self.uses.values() if isinstance(it, Routine))
        return frozenset([self]).union(*callees)

    @functools.cached_property
    def digest(self) -> bytes:
        """Of the source files and constants of all that it reaches."""
        digest = hashlib.sha256(self.source + self.function.__qualname__.encode())
        for name, value in self.uses.items():
            if description := _description(value):
                digest.update(name.encode() + description)
        return digest.digest()


class Instruction(Routine):
    """Its body is only the reference. `instructions` has the LLVM code, under the same name."""


def file_digest(path: Path) -> bytes:
    try:
        status = path.stat()
        return _digest_of(path, status.st_mtime_ns, status.st_size)
    except OSError:
        return NO_SOURCE


@functools.cache
def _digest_of(path: Path, *stamp: int) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _description(value: object) -> bytes:
    """Empty for what numba cannot take from us, such as a plain function."""
    if isinstance(value, Routine):
        return value.digest
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
    if isinstance(value, type):
        fields = (getattr(value, name, None) for name in ("_fields", "_field_defaults"))
        return repr([value.__name__, *fields]).encode()
    if isinstance(value, tuple | list):
        return b"(" + b",".join(map(_description, value)) + b")"
    return repr(value).encode() if isinstance(value, int | float | str) else b""
