"""Samples of any type as unsigned numbers, bit for bit."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._values.signals import Samples

Codes: TypeAlias = NDArray[np.uint64]


def to_codes(samples: Samples) -> Codes:
    return np.asarray(narrow_codes(samples), np.uint64)


def narrow_codes(samples: Samples) -> Samples:
    """Unsigned numbers of the samples' own size, in the order of their values."""
    bits = samples.view(f"u{samples.itemsize}")
    sign = bits.dtype.type(1 << (8 * samples.itemsize - 1))
    if samples.dtype.kind == "f":
        bits = np.where(bits & sign, ~bits, bits | sign)
    return np.asarray(bits ^ sign if samples.dtype.kind == "i" else bits)


def from_codes(codes: Codes, dtype: np.dtype[Any]) -> Samples:
    bits = codes.astype(f"u{dtype.itemsize}")
    sign = bits.dtype.type(1 << (8 * dtype.itemsize - 1))
    if dtype.kind == "f":
        bits = np.where(bits & sign, bits ^ sign, ~bits)
    if dtype.kind == "i":
        bits = bits ^ sign
    return bits != 0 if dtype.kind == "b" else bits.view(dtype)
