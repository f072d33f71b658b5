"""Vectors of 16 lanes for kernels.

They are plain LLVM vectors, so any CPU runs them, in as many registers as it takes. The operators
+ - * (also & | << >> on integers, / on floats) and the comparisons work lane by lane, and a
scalar on the right is spread over the lanes. Offsets count elements of a C-contiguous array of
any shape, and are checked only under NUMBA_BOUNDSCHECK=1.

Each body here is its instruction's reference, on NumPy arrays. The code that kernels get is in
`native/instructions.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from subband._kernels.native.routines import Instruction
from subband._kernels.types import LANES as LANES

# Load one of these for a vector of each lane's own number.
LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
LANE_FLOATS = LANE_NUMBERS.astype(np.float32)
# The side of what `transpose` moves.
SQUARE = 8


def _instruction(reference: Callable[..., Any]) -> Any:
    return Instruction(reference)


@_instruction
def flat(array: Any) -> Any:
    """A view with one axis. numba's own `reshape` would call into numba."""
    return array.reshape(-1)


@_instruction
def peek(array: Any, offset: int) -> Any:
    """One element, without the test for a negative index that indexing costs."""
    return array.flat[offset]


@_instruction
def poke(array: Any, offset: int, value: Any) -> None:
    array.flat[offset] = value


@_instruction
def load(array: Any, offset: int) -> Any:
    return array.flat[offset : offset + LANES]


@_instruction
def store(array: Any, offset: int, vector: Any) -> None:
    array.flat[offset : offset + LANES] = vector


@_instruction
def store_first(array: Any, offset: int, vector: Any, lanes: int) -> None:
    """Store the first so many lanes: all, some or none. The rest may lie outside the array."""
    for lane in range(min(lanes, LANES)):
        array.flat[offset + lane] = vector[lane]


@_instruction
def store_pairs(array: Any, offset: int, vector: Any, least: int) -> None:
    """Store int32 lanes as eight pairs of int16, clipped to the range from `least` up."""
    narrow = np.clip(vector, least, 2**15 - 1).astype(np.int16)
    array.flat[offset : offset + LANES // 2] = narrow.view(np.int32)


@_instruction
def transpose(source: Any, square: tuple[int, int], target: Any, place: tuple[int, int]) -> None:
    """Copy a square of SQUARE rows to its transpose. Each is given as (offset, stride)."""
    rows, columns = np.indices((SQUARE, SQUARE))
    moved = source.flat[square[0] + columns * square[1] + rows]
    target.flat[place[0] + rows * place[1] + columns] = moved


@_instruction
def prefetch(array: Any, offset: int) -> None:
    """Start to bring an element into the cache. The offset may lie outside the array."""


@_instruction
def splat(scalar: Any) -> Any:
    return np.full(LANES, scalar)


@_instruction
def fma(vector: Any, factor: Any, addend: Any) -> Any:
    """Fused only where the CPU can, so exact only on exact products."""
    return vector * factor + addend


@_instruction
def absolute(vector: Any) -> Any:
    return np.abs(vector)


@_instruction
def negate_by(vector: Any, zero: float) -> Any:
    """Floats negated if `zero` is -0.0, and unchanged if it is 0.0. It needs no multiplier."""
    return -vector if np.signbit(zero) else vector


@_instruction
def minimum(vector: Any, other: Any) -> Any:
    return np.where(vector < other, vector, other)


@_instruction
def maximum(vector: Any, other: Any) -> Any:
    return np.where(vector > other, vector, other)


@_instruction
def select(mask: Any, chosen: Any, other: Any) -> Any:
    return np.where(mask, chosen, other)


@_instruction
def count(mask: Any) -> int:
    return int(mask.sum())


@_instruction
def mask_bits(mask: Any) -> int:
    return int(mask @ (1 << LANE_NUMBERS))


@_instruction
def lowest_bit(number: int) -> int:
    """The place of the lowest bit that is set in an int64 other than 0."""
    return int(number & -number).bit_length() - 1


@_instruction
def total(vector: Any) -> Any:
    """The sum of the lanes, added in the same order on every CPU."""
    while len(vector) > 1:
        vector = np.add(*np.split(vector, 2))
    return vector[0]


@_instruction
def convert(vector: Any, dtype: type) -> Any:
    """Integers to floats, or floats to integers toward zero. The values must fit."""
    return vector.astype(dtype)


@_instruction
def reinterpret(vector: Any, dtype: type) -> Any:
    """The same bits as another type of equal width."""
    return vector.view(dtype)


@_instruction
def pair_dot(vector: Any, pair: int) -> Any:
    """Each int32 is two int16s: low * low + high * high, against the one scalar `pair`."""
    factors = np.array([pair], np.int32).view(np.int16).astype(np.int32)
    return vector.view(np.int16).reshape(LANES, 2) @ factors


def shuffle(lanes: list[int]) -> Any:
    """Make an instruction that picks those lanes of two vectors laid end to end.

    Too few are repeated, which costs no further instruction where they fill a register.
    """
    order = lanes * (LANES // len(lanes))

    def shuffled(first: Any, second: Any) -> Any:
        return np.concatenate([first, second])[order]

    return _instruction(shuffled)


even_lanes, odd_lanes = (shuffle([*range(first, 2 * LANES, 2)]) for first in range(2))
# The first halves of two vectors, lane by lane; and their second halves.
_ZIPPED = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]
zip_low, zip_high = shuffle(_ZIPPED[:LANES]), shuffle(_ZIPPED[LANES:])
