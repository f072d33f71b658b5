"""The adaptive entropy coder: coding passes of quantizer levels, flags and plain numbers.

A coding pass is an array of levels whose contexts are all known before any of them is coded. Its
magnitudes come first, then its signs. A sign context runs from -MAX_SIGN_CONTEXT (surely negative)
to MAX_SIGN_CONTEXT, and is about four times the log-odds that a level of 1 is positive.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._entropy.extra_bits import put_extra_bits, take_extra_bits
from subband._entropy.range_coder import (
    FULL_WIDTH,
    Registers,
    Words,
    code_side,
    flush,
    prime,
    put,
    put_bits,
    slot,
    take,
    take_bits,
)
from subband._entropy.tokens import FLOOR, LARGEST_ALONE, SCALES, SHIFTS, TOKENS, TOTAL, token_of
from subband._kernels.alignment import aligned_copy
from subband._kernels.jit import inline, int64, routine
from subband._kernels.simd import (
    LANE_NUMBERS,
    LANES,
    count,
    load,
    lowest_bit,
    peek,
    poke,
    splat,
    store,
)
from subband._kernels.sparse import SPAN, larger_than
from subband._kernels.types import Ints, Ints2D

MAX_SIGN_CONTEXT = 15
SIGN_CLASSES = 3
FLAGS = 64

CODING_BITS = 18
_DROPPED_BITS = 30 - CODING_BITS
# By token, the table that is certain of it.
_CERTAIN = np.int32(FLOOR * LANE_NUMBERS + (TOTAL - TOKENS * FLOOR) * (1 - np.tri(LANES)))
_FIRST_FLAG = (MAX_SIGN_CONTEXT + 1) * SIGN_CLASSES
_LEAST_PROBABILITY = 1 << 17
SIGN_RATE = 8
_FLAG_RATE = 4
# A table that has seen n tokens moves by about 1/n toward the next, and never by less than this.
_LONGEST_MEMORY = 1023
_RATE_OF = np.array([(seen + 1).bit_length() - 1 for seen in range(_LONGEST_MEMORY + 1)], np.int8)
_WORDS_PER_LEVEL = 4


class Coder(NamedTuple):
    """All that writing or reading one chunk changes.

    `registers` and `words` are the range coder's. Row `2 * context + quantizer` of `tables` holds
    cumulative token frequencies; `seen` counts its tokens, and `shifts` is its scale's shift.
    `probabilities` are those of the binary models: the signs', then the flags'.
    """

    registers: NDArray[np.int64]
    words: Words
    tables: Ints2D
    seen: Ints
    shifts: Ints
    probabilities: Ints


def new_writer(priors: Ints, prior_count: int, levels: int) -> Coder:
    """A coder with room for that many levels, flags or numbers.

    `priors` are the starting tables, which are worth `prior_count` tokens each.
    """
    words = np.empty(_WORDS_PER_LEVEL * levels + 8, np.uint32)
    return _new_coder((0, FULL_WIDTH, 0), words, priors, prior_count)


def new_reader(priors: Ints, prior_count: int, data: bytes) -> Coder:
    return _new_coder(*prime(data), priors, prior_count)


def restarted(coder: Coder, data: bytes | None = None) -> Coder:
    """A coder for a further chunk, to write or else to read `data`, that keeps what was learnt."""
    registers, words = ((0, FULL_WIDTH, 0), coder.words) if data is None else prime(data)
    return coder._replace(registers=np.array(registers), words=words)


def written_bytes(coder: Coder) -> bytes:
    low, width, place = coder.registers.tolist()
    return flush((low, width, place), coder.words)


def _new_coder(registers: Registers, words: Words, priors: Ints, prior_count: int) -> Coder:
    tables = aligned_copy(priors.reshape(-1, LANES))
    seen = np.full(len(tables), prior_count, np.int32)
    return Coder(
        np.array(registers),
        words,
        tables,
        seen,
        _shifts(len(tables)),
        _prior_probabilities().copy(),
    )


@functools.cache
def _shifts(tables: int) -> Ints:
    return np.tile(np.repeat(SHIFTS, 2), tables // (2 * SCALES)).astype(np.int32)


@functools.cache
def _prior_probabilities() -> Ints:
    """That a sign agrees with its context, the more so for a larger level; that a flag is set."""
    signs = [
        TOTAL * (64 + sign_context * size) ** 8 // ((64 + sign_context * size) ** 8 + 64**8)
        for sign_context in range(MAX_SIGN_CONTEXT + 1)
        for size in range(2, 2 + SIGN_CLASSES)
    ]
    return np.array(signs + [TOTAL // 2] * FLAGS, np.int32)


@inline
def registers_of(coder: Coder) -> Registers:
    return peek(coder.registers, 0), peek(coder.registers, 1), peek(coder.registers, 2)


@inline
def keep_registers(coder: Coder, registers: Registers) -> None:
    poke(coder.registers, 0, registers[0])
    poke(coder.registers, 1, registers[1])
    poke(coder.registers, 2, registers[2])


@inline
def written_bits(coder: Coder) -> float:
    """The bits written so far, for the encoder's reports."""
    return float(32 * coder.registers[2] + 62 - np.log2(np.float64(coder.registers[1])))


@inline
def _learn_token(coder: Coder, table: int, token: int) -> None:
    seen = peek(coder.seen, table)
    poke(coder.seen, table, seen + (seen < _LONGEST_MEMORY))
    certain, current = load(_CERTAIN, token * LANES), load(coder.tables, table * LANES)
    store(coder.tables, table * LANES, current + ((certain - current) >> peek(_RATE_OF, seen)))


@inline
def _bound(coder: Coder, table: int, token: int, unit: int) -> int:
    """Where a token's interval starts."""
    return unit * (int64(peek(coder.tables, table * LANES + token)) >> _DROPPED_BITS)


@inline
def _interval(coder: Coder, table: int, token: int, unit: int) -> tuple[int, int]:
    start = _bound(coder, table, token, unit)
    return start, _bound(coder, table, token + 1, unit) - start


@inline
def code_adaptive(
    registers: Registers, words: Words, writing: bool, probability: int, bit: bool, rate: int
) -> tuple[Registers, bool, int]:
    """Write or read a bit that is set with `probability / TOTAL`. Also returns that, adapted."""
    split = (registers[1] >> CODING_BITS) * (probability >> _DROPPED_BITS)
    registers, bit = code_side(registers, words, writing, split, bit)
    goal = TOTAL - _LEAST_PROBABILITY if bit else _LEAST_PROBABILITY
    return registers, bit, probability + ((goal - probability) >> rate)


@inline
def put_bit(
    registers: Registers, words: Words, probabilities: Ints, which: int, bit: bool, rate: int
) -> Registers:
    """Write an adaptive bit, whose probability is `probabilities[which]`."""
    old = int64(peek(probabilities, which))
    registers, _, new = code_adaptive(registers, words, True, old, bit, rate)
    poke(probabilities, which, new)
    return registers


@inline
def take_bit(
    registers: Registers, words: Words, probabilities: Ints, which: int, rate: int
) -> tuple[Registers, bool]:
    old = int64(peek(probabilities, which))
    registers, bit, new = code_adaptive(registers, words, False, old, False, rate)
    poke(probabilities, which, new)
    return registers, bit


@inline
def put_magnitude(registers: Registers, coder: Coder, table: int, magnitude: int) -> Registers:
    shift = int64(peek(coder.shifts, table))
    token = token_of(magnitude, shift)
    start, width = _interval(coder, table, token, registers[1] >> CODING_BITS)
    registers = put(registers, coder.words, start, width)
    _learn_token(coder, table, token)
    if magnitude > LARGEST_ALONE * (shift == 0):  # One branch, seldom taken at low rates.
        registers = put_extra_bits(registers, coder.words, token, shift, magnitude)
    return registers


@inline
def take_magnitude(registers: Registers, coder: Coder, table: int) -> tuple[Registers, int]:
    unit = registers[1] >> CODING_BITS
    zero = _bound(coder, table, 1, unit)
    if registers[0] < zero:
        _learn_token(coder, table, 0)
        return take(registers, coder.words, 0, zero), 0
    if registers[0] < _bound(coder, table, 4, unit):  # Quicker than a division.
        token = 1 + (registers[0] >= _bound(coder, table, 2, unit))
        token += registers[0] >= _bound(coder, table, 3, unit)
    else:
        place = np.int32(slot(registers[0], unit, 1 << CODING_BITS))
        token = count(load(coder.tables, table * LANES) >> _DROPPED_BITS <= splat(place)) - 1
    start, width = _interval(coder, table, token, unit)
    registers = take(registers, coder.words, start, width)
    _learn_token(coder, table, token)
    return take_extra_bits(registers, coder.words, token, int64(peek(coder.shifts, table)))


@inline
def sign_model(sign_context: int, magnitude: int) -> int:
    """Which of the coder's `probabilities` codes this sign."""
    return abs(sign_context) * SIGN_CLASSES + min(magnitude, SIGN_CLASSES) - 1


@inline
def code_index(
    registers: Registers, coder: Coder, writing: bool, table: int, index: int
) -> tuple[Registers, int]:
    """Write a magnitude or read it, where each has its own turn and not a coding pass."""
    if writing:
        return put_magnitude(registers, coder, table, index), index
    return take_magnitude(registers, coder, table)


@inline
def code_sign(
    registers: Registers, coder: Coder, writing: bool, sign_context: int, index: int, negative: bool
) -> tuple[Registers, bool]:
    """The same for whether the level of an index above 0 is negative."""
    which, agrees = sign_model(sign_context, index), negative == (sign_context < 0)
    if writing:
        registers = put_bit(registers, coder.words, coder.probabilities, which, agrees, SIGN_RATE)
    else:
        registers, agrees = take_bit(registers, coder.words, coder.probabilities, which, SIGN_RATE)
    return registers, agrees == (sign_context < 0)


@routine
def write_pass(
    coder: Coder, machine: Ints, levels: Ints, contexts: Ints, sign_contexts: Ints
) -> None:
    """Write levels that `machine` allows. The other arrays are at least as long as `levels`."""
    registers = registers_of(coder)
    halved = int64(len(machine) > 1)
    state = 0
    for n in range(len(levels)):
        magnitude = (abs(int64(peek(levels, n))) + halved) >> halved
        registers = put_magnitude(registers, coder, 2 * peek(contexts, n) + (state & 1), magnitude)
        state = int64(peek(machine, 2 * state + (magnitude & 1)))
    for start in range(0, len(levels), SPAN):
        nonzero = larger_than(0, levels, start, len(levels))
        while nonzero:
            n, nonzero = start + lowest_bit(nonzero), nonzero & (nonzero - 1)
            level, sign_context = int64(peek(levels, n)), peek(sign_contexts, n)
            which = sign_model(sign_context, (abs(level) + halved) >> halved)
            agrees = (level < 0) == (sign_context < 0)
            registers = put_bit(
                registers, coder.words, coder.probabilities, which, agrees, SIGN_RATE
            )
    keep_registers(coder, registers)


@routine
def read_pass(
    coder: Coder, machine: Ints, levels: Ints, contexts: Ints, sign_contexts: Ints
) -> None:
    """Fill `levels`. This overwrites `contexts`. A forged stream can give any int32 levels."""
    registers = registers_of(coder)
    halved = int64(len(machine) > 1)
    state = signs = 0
    for n in range(len(levels)):
        registers, magnitude = take_magnitude(registers, coder, 2 * peek(contexts, n) + (state & 1))
        if magnitude:
            poke(levels, n, (magnitude << halved) - (state & 1))
            poke(contexts, signs, n)
            signs += 1
        else:
            poke(levels, n, 0)
        state = int64(peek(machine, 2 * state + (magnitude & 1)))
    for sign in range(signs):
        n = peek(contexts, sign)
        size, sign_context = int64(peek(levels, n)), peek(sign_contexts, n)
        which = sign_model(sign_context, max((abs(size) + halved) >> halved, 1))
        registers, agrees = take_bit(registers, coder.words, coder.probabilities, which, SIGN_RATE)
        poke(levels, n, size * (2 * int64(agrees != (sign_context < 0)) - 1))
    keep_registers(coder, registers)


@routine
def code_flag(coder: Coder, writing: bool, which: int, flag: bool) -> bool:
    """Write `flag`, or read it, with the adaptive probability of one of FLAGS contexts."""
    registers, which = registers_of(coder), _FIRST_FLAG + which
    if writing:
        registers = put_bit(registers, coder.words, coder.probabilities, which, flag, _FLAG_RATE)
    else:
        registers, flag = take_bit(registers, coder.words, coder.probabilities, which, _FLAG_RATE)
    keep_registers(coder, registers)
    return flag


@routine
def code_bit(
    coder: Coder, writing: bool, probabilities: Ints, seen: Ints, which: int, bit: bool
) -> bool:
    """Write or read a bit with the caller's own model, which adapts quickly until `seen` grows."""
    registers, times = registers_of(coder), peek(seen, which)
    poke(seen, which, min(times + 1, _LONGEST_MEMORY // 2))
    rate = int64(peek(_RATE_OF, times + 1))
    if writing:
        registers = put_bit(registers, coder.words, probabilities, which, bit, rate)
    else:
        registers, bit = take_bit(registers, coder.words, probabilities, which, rate)
    keep_registers(coder, registers)
    return bit


@routine
def code_number(coder: Coder, writing: bool, context: int, number: int) -> int:
    """Write a number from 0 to 2**32, or read it. A forged stream can give up to 2**42."""
    if writing:
        registers = put_magnitude(registers_of(coder), coder, 2 * context, number)
    else:
        registers, number = take_magnitude(registers_of(coder), coder, 2 * context)
    keep_registers(coder, registers)
    return number


@inline
def fold_sign(number: int) -> int:
    """From 0, -1, 1, -2, ... to 0, 1, 2, 3, ..."""
    return 2 * number if number >= 0 else -2 * number - 1


@inline
def unfold_sign(number: int) -> int:
    return ~(number >> 1) if number & 1 else number >> 1


@inline
def code_signed(coder: Coder, writing: bool, context: int, number: int) -> int:
    """`code_number` for a number of either sign."""
    return unfold_sign(code_number(coder, writing, context, fold_sign(number)))


@routine
def code_bits(coder: Coder, writing: bool, bits: int, value: int) -> int:
    """Write the low `bits` of `value` as bypass bits, or read them."""
    if writing:
        registers = put_bits(registers_of(coder), coder.words, value, bits)
    else:
        registers, value = take_bits(registers_of(coder), coder.words, bits)
    keep_registers(coder, registers)
    return value
