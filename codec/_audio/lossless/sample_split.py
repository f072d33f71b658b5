"""Samples of any type as integers of 24 bits at most, and the rest of their bits.

An integer times 2**shift is a sample's upper part. Its rest is the exclusive or of the two, bit
for bit, so NaN, infinity and minus zero need no rule of their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subband._audio.model import LOW_BITS
from subband._audio.samples import silence_of
from subband._entropy.coder import Coder, code_bits, code_number
from subband._kernels.jit import kernel
from subband._kernels.types import Longs
from subband._values.signals import Samples

MAX_SHIFT = 1100
_MAGNITUDE_BITS = 23
_WIDTH_CONTEXTS = 6


@dataclass(frozen=True, eq=False)
class SplitSamples:
    """Arrays have the shape (channels, frames)."""

    integers: Longs
    shift: int
    low_bits: Longs


def split_samples(samples: Samples) -> SplitSamples:
    planes = np.ascontiguousarray(samples.T)
    if planes.dtype.kind == "f":
        values = np.where(np.isfinite(planes), planes, 0).astype(np.float64)
        shift = int(np.frexp(np.abs(values).max())[1]) - _MAGNITUDE_BITS
        integers = np.ldexp(values, -shift).astype(np.int64)
    else:
        integers = planes.astype(np.int64) - silence_of(planes.dtype)
        peak = max(int(integers.max()), ~int(integers.min()))
        shift = max(peak.bit_length() - _MAGNITUDE_BITS, 0)
        integers >>= shift
    wasted = common_zeros(integers)
    integers, shift = integers >> wasted, shift + wasted
    low_bits = _bits(planes) ^ _bits(_upper_parts(integers, shift, planes.dtype))
    return SplitSamples(integers, shift, low_bits.astype(np.int64))


def join_samples(words: SplitSamples, dtype: np.dtype[Any]) -> Samples:
    upper = _bits(_upper_parts(words.integers, words.shift, dtype))
    return np.ascontiguousarray((upper ^ words.low_bits.astype(upper.dtype)).view(dtype).T)


def common_zeros(numbers: Longs) -> int:
    """How many of the lowest bits are zero in all of them."""
    union = int(np.bitwise_or.reduce(numbers, axis=None))
    return max((union & -union).bit_length() - 1, 0)


def code_low_bits(
    coder: Coder, writing: bool, words: SplitSamples, dtype: np.dtype[Any], zeros: int
) -> None:
    """Write or fill `words.rests`, whose lowest `zeros` bits are left out."""
    widths = np.full(words.low_bits.shape, words.shift)
    if dtype.kind == "f":
        lengths = np.frexp(words.integers)[1]
        widths = np.where(lengths, np.finfo(dtype).nmant + 1 - lengths, 8 * dtype.itemsize)
    widths = np.clip(widths - zeros, 0, 64).astype(np.int64)
    _code_low_bits(coder, writing, widths.ravel(), zeros, words.low_bits.ravel().view(np.uint64))


@kernel
def _code_low_bits(
    coder: Coder, writing: bool, widths: Longs, zeros: int, low_bits: NDArray[np.uint64]
) -> None:
    """Each is its length, told by how far that falls short of its width, then its lower bits."""
    for n in range(len(low_bits)):
        rest, width, length = low_bits[n] >> np.uint64(zeros), widths[n], 0
        while length < 64 and rest >> np.uint64(length):
            length += 1
        context = LOW_BITS + min(width, _WIDTH_CONTEXTS - 2) + (width + zeros in (16, 32, 64))
        number = code_number(coder, writing, context, 1 + (width - length) % 65 if length else 0)
        length = (width + 1 - number) % 65 if number else 0
        value = np.uint64(length > 0)
        while length > 1:
            part = min(length - 1, 32)
            length -= part
            bits = int(np.int64(rest >> np.uint64(length - 1))) & ((1 << part) - 1)
            value = value << np.uint64(part) | np.uint64(code_bits(coder, writing, part, bits))
        low_bits[n] = value << np.uint64(zeros)


def _upper_parts(integers: Longs, shift: int, dtype: np.dtype[Any]) -> Samples:
    if dtype.kind != "f":
        return ((integers << shift) + silence_of(dtype)).astype(dtype)
    with np.errstate(all="ignore"):  # A forged shift can overflow.
        return np.ldexp(integers.astype(np.float64), shift).astype(dtype)


def _bits(samples: Samples) -> Samples:
    return samples.view(f"u{samples.itemsize}")
