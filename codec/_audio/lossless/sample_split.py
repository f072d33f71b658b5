"""Samples of any type as integers of 24 bits at most, and the rest of their bits.

An integer times 2**shift is a sample's upper part. Its rest is the exclusive or of the two, bit
for bit, so NaN, infinity and minus zero need no rule of their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from subband._audio.model import LOW_BITS
from subband._audio.samples import silence_of
from subband._entropy import low_bits
from subband._entropy.coder import Coder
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
    rests = _bits(planes) ^ _bits(_upper_parts(integers, shift, planes.dtype))
    return SplitSamples(integers, shift, rests.astype(np.int64))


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
    """Write or fill `words.low_bits`, whose lowest `zeros` bits are left out."""
    widths = np.full(words.low_bits.shape, words.shift)
    if dtype.kind == "f":
        lengths = np.frexp(words.integers)[1]
        widths = np.where(lengths, np.finfo(dtype).nmant + 1 - lengths, 8 * dtype.itemsize)
    widths = np.clip(widths - zeros, 0, 64).astype(np.int64)
    contexts = (
        LOW_BITS + np.minimum(widths, _WIDTH_CONTEXTS - 2) + np.isin(widths + zeros, (16, 32, 64))
    )
    numbers = words.low_bits.ravel().view(np.uint64)
    numbers >>= np.uint64(zeros)
    low_bits.code_low_bits(coder, writing, widths.ravel(), contexts.ravel(), numbers)
    numbers <<= np.uint64(zeros)


def _upper_parts(integers: Longs, shift: int, dtype: np.dtype[Any]) -> Samples:
    if dtype.kind != "f":
        return ((integers << shift) + silence_of(dtype)).astype(dtype)
    with np.errstate(all="ignore"):  # A forged shift can overflow.
        return np.ldexp(integers.astype(np.float64), shift).astype(dtype)


def _bits(samples: Samples) -> Samples:
    return samples.view(f"u{samples.itemsize}")
