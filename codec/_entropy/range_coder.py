"""A range coder in 62-bit integers.

Its registers are three numbers: the interval's low end (when reading, the code's distance from
it), the interval's width, and the place in an array of 32-bit words. Loops carry them as a tuple,
so that they stay in the CPU's registers.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64
from subband._kernels.simd import peek, poke

Registers: TypeAlias = tuple[int, int, int]
Words: TypeAlias = NDArray[np.uint32]

_TOP_BITS = 62
_KEPT_BITS = _TOP_BITS - 32
FULL_WIDTH = 1 << _TOP_BITS

# The most bits that one call of `put_bits` takes, which leaves a width of 2**12 or more.
MAX_RAW_BITS = 18


@inline
def put(registers: Registers, words: Words, start: int, width: int) -> Registers:
    """Narrow the interval to `width` from `start`."""
    low, _, place = registers
    low += start
    if width < 1 << _KEPT_BITS:
        carry, before = low >> _TOP_BITS, place - 1
        while carry and before >= 0:
            carry += peek(words, before)
            poke(words, before, carry)
            carry, before = carry >> 32, before - 1
        poke(words, place, low >> _KEPT_BITS)
        return (low & ((1 << _KEPT_BITS) - 1)) << 32, width << 32, place + 1
    return low, width, place


@inline
def take(registers: Registers, words: Words, start: int, width: int) -> Registers:
    """Follow `put`. Past the end of the words, the stream reads as zeros."""
    code, _, place = registers
    code -= start
    if width < 1 << _KEPT_BITS:
        # The code has 62 bits, so each refill straddles two words. The last two are zero.
        refill = (int64(peek(words, place)) & 3) << 30 | int64(peek(words, place + 1)) >> 2
        return code << 32 | refill, width << 32, min(place + 1, len(words) - 2)
    return code, width, place


@inline
def code_side(
    registers: Registers, words: Words, writing: bool, split: int, bit: bool
) -> tuple[Registers, bool]:
    """Write a bit or read it. If set, it keeps the interval below `split`, and else the rest."""
    bit = bit if writing else registers[0] < split
    clear = int64(bit) - 1  # A mask, so that there is no branch.
    start, width = split & clear, split + (clear & (registers[1] - 2 * split))
    if writing:
        return put(registers, words, start, width), bit
    return take(registers, words, start, width), bit


@inline
def slot(code: int, unit: int, slots: int) -> int:
    """Which of `slots` parts of width `unit` holds the code; in range even for a forged one."""
    return int(int64(min(np.uint64(code) // np.uint64(unit), np.uint64(slots - 1))))


@inline
def put_bits(registers: Registers, words: Words, value: int, count: int) -> Registers:
    """Write the low `count` bits of `value`, as bypass bits: each 0 or 1 alike."""
    while count > 0:
        part = min(count, MAX_RAW_BITS)
        count -= part
        unit = registers[1] >> part
        registers = put(registers, words, unit * (value >> count & ((1 << part) - 1)), unit)
    return registers


@inline
def take_bits(registers: Registers, words: Words, count: int) -> tuple[Registers, int]:
    value = 0
    while count > 0:
        part = min(count, MAX_RAW_BITS)
        count -= part
        unit = registers[1] >> part
        digit = slot(registers[0], unit, 1 << part)
        registers = take(registers, words, unit * digit, unit)
        value = value << part | digit
    return registers, value


def flush(registers: Registers, words: Words) -> bytes:
    """The shortest bytes that, followed by zeros, lie in the interval."""
    low, width, place = registers
    zeros = width.bit_length() - 1
    last = -(-low >> zeros) << zeros
    written = int.from_bytes(words[:place].astype(">u4").tobytes())
    return ((written << 64) + (last << 2)).to_bytes(4 * place + 8).rstrip(b"\0")


def prime(data: bytes) -> tuple[Registers, Words]:
    """The registers and words with which to read what `flush` returned."""
    words = np.frombuffer(data + bytes(16 + -len(data) % 4), ">u4").astype(np.uint32)
    return (int(words[0]) << 30 | int(words[1]) >> 2, FULL_WIDTH, 1), words
