"""Arrays that are written to files, and take no memory however large they are."""

from __future__ import annotations

import math
import mmap
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

import numpy as np

from subband._stream.temporary import temporary_room
from subband._values.signals import Samples

_RESIDENT_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Mapped:
    """It is indexed by boxes, as an array is. The pages that a box touched are then given back."""

    pages: mmap.mmap
    array: Samples

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def reshape(self, shape: Iterable[int]) -> Mapped:
        return Mapped(self.pages, self.array.reshape(tuple(shape)))

    def transpose(self, axes: Iterable[int]) -> Mapped:
        return Mapped(self.pages, self.array.transpose(tuple(axes)))

    def __getitem__(self, box: Any) -> Samples:
        view = self.array[box]
        copy = np.empty(view.shape, view.dtype)
        for part in self._parts(view):
            copy[part] = view[part]
        return copy

    def __setitem__(self, box: Any, samples: Any) -> None:
        view = self.array[box]
        samples = np.broadcast_to(np.ma.getdata(samples), view.shape)
        for part in self._parts(view):
            view[part] = samples[part]

    def _parts(self, view: Samples) -> Iterator[Any]:
        axis = int(np.argmax(view.strides)) if view.ndim else 0
        step = max(_RESIDENT_BYTES // max((*view.strides, 1)), 1)
        for start in range(0, view.shape[axis] if view.ndim else 1, step):
            yield (*[slice(None)] * axis, slice(start, start + step)) if view.ndim else ...
            if hasattr(mmap, "MADV_DONTNEED") and len(self.pages) > _RESIDENT_BYTES:
                self.pages.madvise(mmap.MADV_DONTNEED)


def map_new(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Mapped | Samples:
    """At the end of a file. The room is taken first: a full disk would crash a map."""
    file.flush()
    offset, size = file.tell(), math.prod(shape) * dtype.itemsize
    if not size:
        return np.empty(shape, dtype)
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), offset, size)
    else:
        file.writelines(bytes(min(size - done, 1 << 20)) for done in range(0, size, 1 << 20))
        file.flush()
    pages = mmap.mmap(file.fileno(), offset + size)
    return Mapped(pages, np.ndarray(shape, dtype, pages, offset))


def scratch_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Mapped | Samples:
    """In a temporary file if it is large."""
    if math.prod(shape) * dtype.itemsize <= _RESIDENT_BYTES:
        return np.empty(shape, dtype)
    with temporary_room(), tempfile.TemporaryFile() as file:
        return map_new(cast(BinaryIO, file), shape, dtype)
