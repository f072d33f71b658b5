"""Visiting the few large values of an array, without a branch that the CPU cannot guess."""

from __future__ import annotations

from subband._kernels.jit import int64, routine
from subband._kernels.simd import LANES, load, mask_bits, peek
from subband._kernels.types import Floats, Ints

# The values that one set of bits stands for.
SPAN = 64


@routine
def larger_than(limit: float, values: Floats | Ints, start: int, count: int) -> int:
    """As bits, which values from `start` on have a larger magnitude: SPAN, or up to `count`."""
    bits, span = 0, min(count - start, SPAN)
    for n in range(0, span - LANES + 1, LANES):
        vector = load(values, start + n)
        bits |= (mask_bits(vector > limit) | mask_bits(vector < -limit)) << n
    for n in range(span & -LANES, span):
        value = peek(values, start + n)
        bits |= int64((value > limit) | (value < -limit)) << n
    return bits
