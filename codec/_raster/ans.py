"""Static rANS (Duda, 2013), with a table of token frequencies for each context that is sent ahead.

A number is a token, which has its three leading bits, and the rest as they are. Reading takes no
division and next to no branch. Writing goes backward, so a writer first lists its tokens.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints
from subband._raster.dpcm import Dpcm
from subband._raster.schemes import SCHEMES
from subband._stream.fields import FieldReader, FieldWriter

CONTEXTS, TOKENS = 82, 128
# For each token, how many bits follow it, and the least number that it stands for.
_RAW_BITS = np.maximum(np.arange(TOKENS) // 4 - 1, 0)
TOKEN_START = np.where(
    np.arange(TOKENS) < 4, np.arange(TOKENS), 4 + np.arange(TOKENS) % 4 << _RAW_BITS
)

_SLOT_BITS = 12
_SLOTS = 1 << _SLOT_BITS
# The state stays from this up to 2**63.
_LEAST_STATE = 1 << 31
# A token's weight is about the root of its count over this, which is as exact as chance allows.
_COUNT_UNIT, _MOST_WEIGHT = 4, 1023


class Ans(NamedTuple):
    """`registers` are the state and the place in `words`; a writer's place is in its lists.

    By context and token, a writer's `table` has the count, and a reader's has the frequency times
    2**16 plus the first slot. `slots` are a reader's: the token of each. A writer lists each number
    in `words`, and its place in the table in `entries`.
    """

    registers: NDArray[np.int64]
    words: NDArray[np.uint32]
    table: Ints
    slots: NDArray[np.uint8]
    entries: NDArray[np.uint16]


def new_ans_writer(count: int) -> Ans:
    """With room for that many numbers, each below 2**32."""
    table, slots = np.zeros((CONTEXTS, TOKENS), np.int32), np.empty((0, 0), np.uint8)
    return Ans(np.zeros(2, np.int64), np.empty(count, "u4"), table, slots, np.empty(count, "u2"))


def written_ans(ans: Ans) -> bytes:
    weights = np.where(ans.table, np.sqrt(ans.table / _COUNT_UNIT).round().clip(1, _MOST_WEIGHT), 0)
    used, writer = np.flatnonzero(ans.table.any(axis=1)), FieldWriter()
    first, tokens = (
        int(used.min(initial=CONTEXTS - 1)),
        int(ans.table.nonzero()[1].max(initial=0)) + 1,
    )
    sent = weights[None, first : used.max(initial=first) + 1, :tokens].astype(np.int32)
    for field in (first, sent.shape[1], tokens):
        writer.uint(field)
    writer.blob(_weights_coder(sent.shape[1], tokens).encode(sent))
    count = int(ans.registers[1])
    words = np.empty(2 * count + 2, np.uint32)
    start = _write(ans.entries[:count], ans.words, _table(weights.astype(np.int64)), words)
    return bytes(writer.data) + words[start:].astype("<u4").tobytes()


def new_ans_reader(data: bytes) -> Ans:
    reader, weights = FieldReader(data), np.zeros((CONTEXTS, TOKENS), np.int64)
    first = reader.uint("first context", high=CONTEXTS - 1)
    count, tokens = reader.uint("contexts", 1, CONTEXTS - first), reader.uint("tokens", 1, TOKENS)
    weights[first : first + count, :tokens] = _weights_coder(count, tokens).decode(
        reader.blob("weights")
    )
    table, slots = _table(weights), np.zeros((CONTEXTS, _SLOTS), np.uint8)
    for context in np.flatnonzero(weights.any(axis=1)):
        slots[context] = np.arange(TOKENS).repeat(table[context] >> 16)
    rest = reader.raw("words", reader.remaining)
    words = np.frombuffer(rest + bytes(12 + -len(rest) % 4), "<u4").astype(np.uint32)
    state = (int(words[0]) << 32 | int(words[1])) % 2**63
    return Ans(np.array([state, 2], np.int64), words, table, slots, np.empty(0, np.uint16))


def _weights_coder(contexts: int, tokens: int) -> Dpcm:
    return Dpcm(SCHEMES[0], (1, contexts, tokens), _MOST_WEIGHT)


def _table(weights: NDArray[np.int64]) -> Ints:
    """Each token in use gets a slot, and the others go by the squares of the weights."""
    squares, is_used = weights * weights, weights > 0
    spare = _SLOTS - is_used.sum(axis=1, keepdims=True)
    ends = spare * squares.cumsum(axis=1) // np.maximum(squares.sum(axis=1, keepdims=True), 1)
    ends += is_used.cumsum(axis=1)
    frequencies = np.diff(ends, prepend=0)
    return np.asarray(frequencies << 16 | ends - frequencies, np.int32)


@inline
def list_number(ans: Ans, place: int, context: int, number: int) -> int:
    """Returns its token."""
    token = (int64(np.float64(number).view(np.int64)) >> 50) - 4 * 1024
    token = number if number < 4 else token
    entry = context * TOKENS + token
    poke(ans.words, place, number)
    poke(ans.entries, place, entry)
    poke(ans.table, entry, peek(ans.table, entry) + 1)
    return token


@inline
def take_number(ans: Ans, state: int, place: int, context: int) -> tuple[int, int, int, int]:
    """The next state and place, the token and the number. A forged one is below 2**33."""
    slot = state & _SLOTS - 1
    token = int64(peek(ans.slots, context * _SLOTS + slot))
    entry = int64(peek(ans.table, context * TOKENS + token))
    state, place = _refilled(
        ans, (entry >> 16) * (state >> _SLOT_BITS) + slot - (entry & 0xFFFF), place
    )
    bits = peek(_RAW_BITS, token)
    number = peek(TOKEN_START, token) + (state & (1 << bits) - 1)
    state, place = _refilled(ans, state >> bits, place)
    return state, place, token, number


@inline
def _refilled(ans: Ans, state: int, place: int) -> tuple[int, int]:
    """Past the end of the words, the stream reads as zeros."""
    if state < _LEAST_STATE:
        return state << 32 | int64(peek(ans.words, place)), min(place + 1, len(ans.words) - 1)
    return state, place


@kernel
def _write(
    entries: NDArray[np.uint16], numbers: NDArray[np.uint32], table: Ints, words: NDArray[np.uint32]
) -> int:
    """Fill `words` from their end, and return where they start."""
    state, place = int64(_LEAST_STATE), len(words)
    for n in range(len(entries) - 1, -1, -1):
        which = int64(peek(entries, n))
        bits, entry = peek(_RAW_BITS, which & TOKENS - 1), int64(peek(table, which))
        if state >> 63 - bits:
            poke(words, place - 1, state)
            state, place = state >> 32, place - 1
        state = state << bits | int64(peek(numbers, n)) & (1 << bits) - 1
        frequency = entry >> 16
        if state >> 63 - _SLOT_BITS >= frequency:
            poke(words, place - 1, state)
            state, place = state >> 32, place - 1
        whole = int64(np.uint64(state) // np.uint64(frequency))
        state += whole * (_SLOTS - frequency) + (entry & 0xFFFF)
    poke(words, place - 1, state)
    poke(words, place - 2, state >> 32)
    return place - 2
