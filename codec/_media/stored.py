"""An array that lies in a file, and is read box by box.

It is not mapped into memory: a file that is cut meanwhile would then end the process.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np

from subband._media.findings import damaged
from subband._values.region import select
from subband._values.signals import Samples

_BOX_SAMPLES = 1 << 20
# One read spans at most so many bytes. Past the second figure, it may not be mostly in vain.
_LONGEST_READ, _SHORT_READ, _WASTE = 1 << 20, 1 << 16, 32


@dataclass(frozen=True, eq=False)
class Stored:
    """In C order from `offset` on, unless it has `strides`."""

    file: BinaryIO
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    strides: tuple[int, ...] = ()
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __post_init__(self) -> None:
        if not self.strides:
            sizes = (math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))
            object.__setattr__(self, "strides", tuple(it * self.dtype.itemsize for it in sizes))

    def transpose(self, axes: Sequence[int]) -> Stored:
        shape, strides = (tuple(it[axis] for axis in axes) for it in (self.shape, self.strides))
        return replace(self, shape=shape, strides=strides)

    def __getitem__(self, box: Any) -> Samples:
        selection = select(box if isinstance(box, tuple) else (box,), self.shape)
        out = np.empty([len(span) for span in selection.spans], self.dtype)
        if out.size:
            pairs = list(zip(selection.spans, self.strides, strict=True))
            start = self.offset + sum(span[0] * stride for span, stride in pairs)
            self._fill(out, start, [span.step * stride for span, stride in pairs])
        if self.dtype == bool:
            out = np.asarray(out.view(np.uint8) != 0)
        return out.reshape(selection.shape)

    def _fill(self, out: Samples, start: int, strides: list[int]) -> None:
        reaches = [(length - 1) * it for length, it in zip(out.shape, strides, strict=True)]
        size = sum(map(abs, reaches)) + out.itemsize
        if size > min(_LONGEST_READ, max(_SHORT_READ, _WASTE * out.nbytes)):
            axis = int(np.argmax(np.abs(reaches)))
            half, before = out.shape[axis] // 2, (slice(None),) * axis
            self._fill(out[*before, :half], start, strides)
            self._fill(out[*before, half:], start + half * strides[axis], strides)
            return
        first = start + sum(min(reach, 0) for reach in reaches)
        with self._lock:
            self.file.seek(first)
            data = self.file.read(size)
        if len(data) < size:
            raise damaged("it shrank while it was read")
        out[...] = np.ndarray(out.shape, self.dtype, data, start - first, strides)


def boxes(shape: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Boxes of about a million samples, which between them go through an array in C order."""
    whole = tuple(slice(0, length) for length in shape)
    if math.prod(shape) <= _BOX_SAMPLES:
        yield whole
        return
    axis = next(n for n in range(len(shape)) if math.prod(shape[n + 1 :]) <= _BOX_SAMPLES)
    step = _BOX_SAMPLES // math.prod(shape[axis + 1 :])
    for index in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            span = slice(start, min(start + step, shape[axis]))
            yield (*(slice(n, n + 1) for n in index), span, *whole[axis + 1 :])
