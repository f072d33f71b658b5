"""Which pixels of a picture have the same surroundings as an earlier one.

A hash table over squares of 5 × 5 finds them in one pass. Only the encoder asks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._image.screen.canvas import SIDE, TOP
from subband._kernels.jit import int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints, Ints2D, Longs

_MULTIPLIER = 0x2545F4914F6CDD1D
_MOST_SLOT_BITS = 21
# A pixel's surroundings lie this far to each side.
_REACH = 2


class Origins(NamedTuple):
    """By place on a canvas: the first pixel with the same surroundings, and how many share it."""

    places: Ints
    counts: Ints


def find_origins(canvas: Ints) -> Origins:
    bits = min(canvas.size.bit_length(), _MOST_SLOT_BITS)
    origins, counts = np.zeros_like(canvas), np.zeros_like(canvas)
    slots, columns = np.zeros((1 << bits, 2), np.int32), np.zeros(canvas.shape[1], np.int64)
    _find_origins(canvas, slots, bits, columns, origins, counts)
    return Origins(origins, counts)


@kernel
def _find_origins(
    canvas: Ints2D, slots: Ints2D, bits: int, columns: Longs, origins: Ints2D, counts: Ints2D
) -> None:
    """Fill `origins` and `counts`, which start as zeros.

    Each of the 2**`bits` `slots` has a check and a place. `columns` has room for a hash of each
    column's pixels.
    """
    height, stride = canvas.shape
    for y in range(TOP, height - TOP):
        for x in range(stride):
            poke(columns, x, 0)
        for row in range(y - _REACH, y + _REACH + 1):
            for x in range(stride):
                poke(columns, x, peek(columns, x) * 0x1000193 + peek(canvas, row * stride + x))
        before = origin = 0
        for x in range(SIDE, stride - SIDE):
            at, key = y * stride + x, 1
            for column in range(x - _REACH, x + _REACH + 1):
                key = (key + peek(columns, column)) * _MULTIPLIER
            if key != before or not origin:
                mixed = (key ^ key >> 31) * _MULTIPLIER
                slot, check = 2 * (mixed >> 64 - bits & (1 << bits) - 1), np.int32(mixed >> 8)
                origin = int64(peek(slots, slot + 1))
                if (
                    peek(slots, slot) != check
                    or peek(canvas, origin) != peek(canvas, at)
                    or not origin
                ):
                    origin = at
                    poke(slots, slot, check)
                    poke(slots, slot + 1, at)
            before = key
            poke(origins, at, origin)
            poke(counts, origin, peek(counts, origin) + 1)
