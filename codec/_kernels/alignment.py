"""Arrays that start on a cache line. NumPy's do not, so many of their vectors straddle two."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LINE_BYTES = 64

# glibc gives freed memory back to the system, to be faulted in again for the next array, until it
# has once freed a block this large. That would add a seventh to the decoding of a photo.
np.empty(24 << 20, np.uint8)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % _LINE_BYTES)


def aligned_copy(array: NDArray[Any]) -> NDArray[Any]:
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy
