"""The bypass bits that pick a magnitude within the range of its token."""

from __future__ import annotations

from subband._entropy.range_coder import Registers, Words, put, put_bits, take, take_bits
from subband._entropy.tokens import ESCAPE, TOKEN_BITS, TOKEN_START
from subband._kernels.jit import inline
from subband._kernels.simd import peek

# The escape is an exponential Golomb code. It has this many bits besides the shift, and one more
# for each 1 that goes before them.
_ESCAPE_BITS, _MOST_BITS = 4, 40


@inline
def put_extra_bits(
    registers: Registers, words: Words, token: int, shift: int, magnitude: int
) -> Registers:
    """For a magnitude above 0."""
    bits = peek(TOKEN_BITS, token) + shift
    rest = magnitude - 1 - (peek(TOKEN_START, token) << shift)
    if token == ESCAPE:
        bits += _ESCAPE_BITS
        rest += 1 << bits
        while rest >> bits > 1:
            bits += 1
            registers = put(registers, words, registers[1] >> 1, registers[1] >> 1)
        registers = put(registers, words, 0, registers[1] >> 1)
    return put_bits(registers, words, rest, bits)


@inline
def take_extra_bits(
    registers: Registers, words: Words, token: int, shift: int
) -> tuple[Registers, int]:
    """The magnitude, for a token above 0."""
    magnitude = 1 + (peek(TOKEN_START, token) << shift)
    bits = peek(TOKEN_BITS, token) + shift
    if bits > 0 or token == ESCAPE:
        if token == ESCAPE:
            bits += _ESCAPE_BITS
            magnitude -= 1 << bits
            while bits < _MOST_BITS:
                half = registers[1] >> 1
                longer = registers[0] >= half
                registers = take(registers, words, half if longer else 0, half)
                if not longer:
                    break
                bits += 1
            magnitude += 1 << bits
        registers, rest = take_bits(registers, words, bits)
        magnitude += rest
    return registers, magnitude
