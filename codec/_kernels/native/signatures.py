"""A kernel's annotations as its signatures, and its arguments as the words that it is passed."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    NamedTuple,
    TypeAlias,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from numpy.typing import NDArray

# Each number takes a word of 8 bytes, from its start.
_WORD_FORMATS = {"int64": "q", "float64": "d", "float32": "f4x", "bool": "?7x"}
# NumPy's C structure of an array follows Python's own header.
_OBJECT_HEADER = object.__basicsize__


class Array(NamedTuple):
    dtype: np.dtype[Any]
    axes: int


class Record(NamedTuple):
    """A tuple, or a named one."""

    of: type[tuple[Any, ...]]
    members: tuple[Kind, ...]


Kind: TypeAlias = Array | Record | np.dtype[Any] | None
# Arrays that are not C-contiguous, each with the copy that the kernel gets.
Copies: TypeAlias = list[tuple[NDArray[Any], NDArray[Any]]]


class Signature(NamedTuple):
    arguments: Record
    result: Kind


def signatures_of(function: Callable[..., Any]) -> list[Signature]:
    """One, or two if there are unions: the first of each union together, and then the second."""
    hints = get_type_hints(function, include_extras=True)
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    if missing := {*names, "return"} - {*hints}:
        raise TypeError(f"The kernel {function.__name__} does not declare {sorted(missing)}.")
    first, second = (
        Signature(
            Record(tuple, tuple(_kind(hints[name], choice) for name in names)),
            _kind(hints["return"], choice),
        )
        for choice in range(2)
    )
    return [first] if repr(first) == repr(second) else [first, second]


@functools.cache
def _kind(hint: Any, choice: int) -> Kind:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        (chosen,) = parts[choice::2]
        return _kind(chosen, choice)
    if origin is Annotated:  # An array's count of axes, or a number's type.
        kind = _kind(parts[0], choice)
        return Array(kind.dtype, parts[1]) if isinstance(kind, Array) else np.dtype(parts[1])
    if origin in (np.ndarray, NDArray):
        return Array(np.dtype(_kind(parts[-1], choice)), 1)
    if origin is np.dtype:
        return _kind(parts[0], choice)
    if origin is np.floating:
        return _kind((np.float32, np.float64)[choice], choice)
    if origin is tuple:
        return Record(tuple, tuple(_kind(it, choice) for it in parts))
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return Record(hint, tuple(_kind(it, choice) for it in fields))
    if hint in (int, float, bool) or issubclass(hint, np.number | np.bool_):
        return np.dtype(np.int64 if hint is int else hint)
    if hint is not NoneType:
        raise TypeError(f"A kernel cannot take {hint}.")
    return None


def describe(kind: Kind) -> str:
    if isinstance(kind, Record):
        names = getattr(kind.of, "_fields", range(len(kind.members)))
        members = (f"{name}: {describe(it)}" for name, it in zip(names, kind.members, strict=True))
        return f"({', '.join(members)})"
    return f"{kind.dtype}[{kind.axes}]" if isinstance(kind, Array) else str(kind)


def word_layout(kind: Kind) -> struct.Struct:
    """A word for each number, and one for the address of each array's C structure."""
    if isinstance(kind, Record):
        return struct.Struct("=" + "".join(word_layout(it).format[1:] for it in kind.members))
    if isinstance(kind, Array):
        return struct.Struct("=Q")
    return struct.Struct("=" + ("" if kind is None else _WORD_FORMATS[kind.name]))


def flatten(record: Record, values: Any, words: list[Any], copies: Copies) -> bool:
    """Append the values as `word_layout` lays them out. False if they are of other kinds."""
    if not isinstance(values, record.of) or len(values) != len(record.members):
        return False
    for kind, value in zip(record.members, values, strict=False):
        if type(kind) is Array:
            if not isinstance(value, np.ndarray) or (value.dtype, value.ndim) != kind:
                return False
            if not value.flags.c_contiguous:
                copies.append((value, value := value.copy()))
            words.append(id(value) + _OBJECT_HEADER)
        elif type(kind) is Record:
            if not flatten(kind, value, words, copies):
                return False
        elif kind is not None:
            words.append(value)
        elif value is not None:
            return False
    return True
