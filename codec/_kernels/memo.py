"""A cache for tables whose size follows the input's. All its users share one budget of bytes."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The largest table, of a one-dimensional block's neighbours, takes 72 MiB.
BUDGET_BYTES = 80 << 20
# What an entry is charged beside its arrays. It also bounds the count of entries.
_ENTRY_BYTES = 1 << 14


class _Tables:
    """Values with their sizes, from the least recently used."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, int]] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            if entry := self._entries.pop(key, None):
                self._entries[key] = entry
                return entry[0]
        size = _ENTRY_BYTES + _array_bytes(value := make())
        with self._lock:
            if size <= BUDGET_BYTES and key not in self._entries:
                self._entries[key] = value, size
                self._bytes += size
            while self._bytes > BUDGET_BYTES:
                self._bytes -= self._entries.pop(next(iter(self._entries)))[1]
        return value


_TABLES = _Tables()


def memoized(function: Function) -> Function:
    """Like `functools.lru_cache`, for positional arguments."""

    @functools.wraps(function)
    def remembered(*arguments: Hashable) -> Any:
        return _TABLES.get((function, arguments), lambda: function(*arguments))

    return cast(Function, remembered)


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = tuple(vars(value).values())
    return sum(map(_array_bytes, value)) if isinstance(value, tuple | list) else 0
