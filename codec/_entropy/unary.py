"""Coding passes whose tokens are written in unary, round by round, which is quick to read.

Round k has a bit for each token that is at least k, and it is set if the token is larger. No bit
decides what is read next within its round, so the CPU has no branch to guess. The probabilities
change only between batches, so no bit waits for what the last one taught. Then each level that is
not 0 has its extra bits, and a bit for whether its sign is that of the one before.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from subband._entropy.coder import (
    CODING_BITS,
    SIGN_RATE,
    Coder,
    code_adaptive,
    keep_registers,
    registers_of,
)
from subband._entropy.extra_bits import put_extra_bits, take_extra_bits
from subband._entropy.range_coder import code_side
from subband._entropy.tokens import ESCAPE, LARGEST_ALONE, SCALES, SHIFTS, TOKENS, TOTAL, token_of
from subband._kernels.jit import inline, int64, routine
from subband._kernels.simd import LANES, convert, count, load, peek, poke, select, store
from subband._kernels.types import Ints, Ints3D, Longs

# The most levels that are coded together.
BATCH = 2048
# One token adds this to a count. A scale's counts are halved when their first passes the memory.
_ONE_TOKEN = 4096
_MEMORY = 1024 * _ONE_TOKEN
# Each outcome is counted this much more, so that none is ruled out.
_SMOOTHING = 256
# Among the coder's probabilities, the signs take the first, which starts at a half.
_SAME_SIGN = 0
# An entry of a list holds a level's scale, a writer's bit for a negative level, and a number.
_SCALE_MASK, _SIGN_SHIFT, _NUMBER_SHIFT = 255, 8, 9


class Unary(NamedTuple):
    """`counts` are by family, token and scale: how many tokens were at least that one.

    `probabilities` are those of a set bit in the present round, by scale. `nonzero` has an entry
    for each level that is not 0, and `waiting` for each that the next round codes. A reader's
    number is the level's place. A writer's is its magnitude, but in later rounds its token.
    """

    counts: Ints3D
    probabilities: Ints
    nonzero: Longs
    waiting: Longs


def unary_counts(priors: Ints, prior_count: int) -> Ints:
    """From the first quantizer's starting tables, which are worth `prior_count` tokens each."""
    tails = TOTAL - priors[:, :, 0, :TOKENS].astype(np.int64).swapaxes(1, 2)
    return np.ascontiguousarray(tails * prior_count * _ONE_TOKEN // TOTAL, np.int32)


def new_unary(counts: Ints) -> Unary:
    return Unary(counts.copy(), np.empty(SCALES, np.int32), *np.empty((2, BATCH), np.int64))


@inline
def token_counts(counts: Ints, token: int, scale: int) -> Any:
    """For a vector of scales, the counts of just that token, which is below ESCAPE."""
    at = token * SCALES + scale
    return load(counts, at) - load(counts, at + SCALES) + _SMOOTHING


@inline
def top_scale(scales: Ints) -> int:
    """The largest, past which a batch needs no table."""
    top = np.int32(0)
    for n in range(len(scales)):
        top = max(top, peek(scales, n))
    return int64(top)


@inline
def _start_round(unary: Unary, counts: Ints, number: int, top: int) -> None:
    # Counts are below 2**23 here. So they are exact in float32, and no probability is 0 or 1.
    for scale in range(0, top + 1, LANES):
        reached = convert(load(counts, number * SCALES + scale) + 2 * _SMOOTHING, np.float32)
        passed = convert(load(counts, (number + 1) * SCALES + scale) + _SMOOTHING, np.float32)
        store(unary.probabilities, scale, convert(passed / reached * 2**CODING_BITS, np.int32))


@inline
def _count(counts: Ints, number: int, entry: int) -> None:
    at = number * SCALES + (entry & _SCALE_MASK)
    poke(counts, at, peek(counts, at) + _ONE_TOKEN)


@inline
def _split(unary: Unary, entry: int, width: int) -> int:
    """The part of the interval's `width` that a set bit keeps."""
    return (width >> CODING_BITS) * int64(peek(unary.probabilities, entry & _SCALE_MASK))


@inline
def _end_rounds(unary: Unary, counts: Ints, escapes: int, top: int) -> None:
    for place in range(escapes):
        _count(counts, ESCAPE, peek(unary.waiting, place))
    for scale in range(0, top + 1, LANES):
        while count(load(counts, scale) > _MEMORY):
            is_full = load(counts, scale) > _MEMORY
            for at in range(scale, TOKENS * SCALES, SCALES):
                store(counts, at, select(is_full, load(counts, at) >> 1, load(counts, at)))


@routine
def _write_round(coder: Coder, unary: Unary, counts: Ints, number: int, listed: int) -> int:
    """For the first so many that are `waiting`. Return how many are left there."""
    registers, left = registers_of(coder), 0
    for place in range(listed):
        entry = peek(unary.waiting, place)
        bit = entry >> _NUMBER_SHIFT > number
        split = _split(unary, entry, registers[1])
        registers, _ = code_side(registers, coder.words, True, split, bit)
        _count(counts, number, entry)
        poke(unary.waiting, left, entry)
        left += bit
    keep_registers(coder, registers)
    return left


@routine
def _read_round(
    coder: Coder, unary: Unary, counts: Ints, number: int, listed: int, tokens: Ints
) -> int:
    """The same. Each of those `tokens` becomes the round's number."""
    registers, left = registers_of(coder), 0
    for place in range(listed):
        entry = peek(unary.waiting, place)
        _count(counts, number, entry)
        poke(tokens, entry >> _NUMBER_SHIFT, number)
        poke(unary.waiting, left, entry)
        split = _split(unary, entry, registers[1])
        registers, bit = code_side(registers, coder.words, False, split, False)
        left += bit
    keep_registers(coder, registers)
    return left


@routine
def write_batch(coder: Coder, unary: Unary, counts: Ints, levels: Ints, scales: Ints) -> None:
    """Up to BATCH `levels`, with as many `scales` and their family's `counts`."""
    nonzero, waiting, words, top = unary.nonzero, unary.waiting, coder.words, top_scale(scales)
    for n in range(len(levels)):
        level = int64(peek(levels, n))
        entry = abs(level) << _NUMBER_SHIFT | int64(level < 0) << _SIGN_SHIFT | peek(scales, n)
        poke(waiting, n, entry)
    left, signed = len(levels), 0
    for number in range(ESCAPE):
        if left:
            _start_round(unary, counts, number, top)
            left = _write_round(coder, unary, counts, number, left)
        if number == 0:
            signed = left
            for place in range(signed):
                entry = peek(waiting, place)
                token = token_of(entry >> _NUMBER_SHIFT, peek(SHIFTS, entry & _SCALE_MASK))
                poke(nonzero, place, entry)
                poke(waiting, place, token << _NUMBER_SHIFT | entry & _SCALE_MASK)
    _end_rounds(unary, counts, left, top)
    registers, last, same = registers_of(coder), 0, int64(peek(coder.probabilities, _SAME_SIGN))
    for place in range(signed):
        entry = peek(nonzero, place)
        magnitude, shift = entry >> _NUMBER_SHIFT, peek(SHIFTS, entry & _SCALE_MASK)
        if magnitude > LARGEST_ALONE * (shift == 0):
            token = token_of(magnitude, shift)
            registers = put_extra_bits(registers, words, token, shift, magnitude)
        negative = entry >> _SIGN_SHIFT & 1
        registers, _, same = code_adaptive(
            registers, words, True, same, negative == last, SIGN_RATE
        )
        last = negative
    poke(coder.probabilities, _SAME_SIGN, same)
    keep_registers(coder, registers)


@routine
def read_batch(coder: Coder, unary: Unary, counts: Ints, levels: Ints, scales: Ints) -> None:
    """Fill `levels`, which hold the tokens meanwhile. A forged stream can give any int32 levels."""
    nonzero, waiting, words, top = unary.nonzero, unary.waiting, coder.words, top_scale(scales)
    for n in range(len(levels)):
        poke(waiting, n, n << _NUMBER_SHIFT | peek(scales, n))
    left, signed = len(levels), 0
    for number in range(ESCAPE):
        if left:
            _start_round(unary, counts, number, top)
            left = _read_round(coder, unary, counts, number, left, levels)
        if number == 0:
            signed = left
            for place in range(signed):
                poke(nonzero, place, peek(waiting, place))
    for place in range(left):
        poke(levels, peek(waiting, place) >> _NUMBER_SHIFT, ESCAPE)
    _end_rounds(unary, counts, left, top)
    registers, sign, same = registers_of(coder), 1, int64(peek(coder.probabilities, _SAME_SIGN))
    for place in range(signed):
        entry = peek(nonzero, place)
        n, shift = entry >> _NUMBER_SHIFT, peek(SHIFTS, entry & _SCALE_MASK)
        magnitude = int64(peek(levels, n))
        if magnitude > LARGEST_ALONE * (shift == 0):
            registers, magnitude = take_extra_bits(registers, words, magnitude, shift)
        registers, is_same, same = code_adaptive(registers, words, False, same, False, SIGN_RATE)
        sign *= 2 * int64(is_same) - 1
        poke(levels, n, magnitude * sign)
    poke(coder.probabilities, _SAME_SIGN, same)
    keep_registers(coder, registers)
