"""Static rANS (Duda, 2013), with a table of token frequencies for each context that is sent ahead.

A number is a token, which has its three leading bits, and further bits, which are packed apart.
Neither side divides. Writing goes backward, so a writer first lists its tokens.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subband._kernels.jit import inline, int64, kernel
from subband._kernels.simd import peek, poke
from subband._kernels.types import Bytes, Ints, Ints2D, Longs, Longs2D
from subband._raster.dpcm import Dpcm
from subband._raster.schemes import SCHEMES
from subband._stream.fields import FieldReader, FieldWriter

CONTEXTS, TOKENS = 82, 128
# For each token, how many bits follow it, and the least number that it stands for.
_FURTHER_BITS = np.maximum(np.arange(TOKENS) // 4 - 1, 0)
TOKEN_START = np.where(
    np.arange(TOKENS) < 4, np.arange(TOKENS), 4 + np.arange(TOKENS) % 4 << _FURTHER_BITS
)

_SLOT_BITS = 12
_SLOTS = 1 << _SLOT_BITS
# The state has up to two words, and is never below _LEAST_STATE.
_WORD_BITS = 16
_LEAST_STATE = 1 << _WORD_BITS
# With so many bits of fraction, a frequency's reciprocal divides any state exactly.
_RECIPROCAL_BITS = 2 * _WORD_BITS + _SLOT_BITS
# A token's weight is about the root of its count over this, which is as exact as chance allows.
_COUNT_UNIT, _MOST_WEIGHT = 4, 1023


class Ans(NamedTuple):
    """A reader has the `words` of rANS, the `further` bits, and the token of each of the `slots`.
    Its `registers` are the state and its places in the first two. By context and token, its `table`
    has the frequency times 2**16 plus the first slot.

    A writer's `table` has counts. It lists each number in `further`, and that number's place in the
    table in `words`. Its second register counts them.
    """

    registers: Longs
    words: NDArray[np.uint16]
    further: NDArray[np.uint32]
    table: Ints2D
    slots: Annotated[Bytes, 2]


def new_ans_writer(count: int) -> Ans:
    """With room for that many numbers, each below 2**32."""
    table, slots = np.zeros((CONTEXTS, TOKENS), np.int32), np.empty((0, 0), np.uint8)
    return Ans(np.zeros(3, np.int64), np.empty(count, "u2"), np.empty(count, "u4"), table, slots)


def written_ans(ans: Ans) -> bytes:
    weights = np.where(ans.table, np.sqrt(ans.table / _COUNT_UNIT).round().clip(1, _MOST_WEIGHT), 0)
    (contexts, tokens), writer = ans.table.nonzero(), FieldWriter()
    first = int(contexts.min(initial=CONTEXTS - 1))
    sent = weights[first : contexts.max(initial=first) + 1, : tokens.max(initial=0) + 1]
    for field in (first, *sent.shape):
        writer.uint(field)
    writer.blob(_weights_coder(*sent.shape).encode(sent[None].astype(np.int32)))
    table, count = _table(weights.astype(np.int64)), int(ans.registers[1])
    reciprocals = -(-(1 << _RECIPROCAL_BITS) // np.maximum(table >> 16, 1, dtype=np.int64))
    words, bits = np.empty(count + 2, np.uint16), int(ans.table.sum(axis=0) @ _FURTHER_BITS)
    further = np.zeros(bits // 32 + 1, np.uint32)
    start = _write(ans, table, reciprocals, words, further)
    writer.blob(further.astype("<u4").tobytes()[: -(-bits // 8)])
    return bytes(writer.data) + words[start:].astype("<u2").tobytes()


def new_ans_reader(data: bytes) -> Ans:
    reader, weights = FieldReader(data), np.zeros((CONTEXTS, TOKENS), np.int64)
    first = reader.uint("first context", high=CONTEXTS - 1)
    count, tokens = reader.uint("contexts", 1, CONTEXTS - first), reader.uint("tokens", 1, TOKENS)
    sent = _weights_coder(count, tokens).decode(reader.blob("weights"))
    weights[first : first + count, :tokens] = sent
    table, slots = _table(weights), np.zeros((CONTEXTS, _SLOTS), np.uint8)
    for context in np.flatnonzero(weights.any(axis=1)):
        slots[context] = np.arange(TOKENS).repeat(table[context] >> 16)
    further = _with_zeros(reader.blob("further bits"), 4)
    words = _with_zeros(reader.raw("words", reader.remaining), 2)
    state = int(words[0]) << _WORD_BITS | int(words[1])
    return Ans(np.array([state, 2, 0], np.int64), words, further, table, slots)


def _with_zeros(data: bytes, size: int) -> NDArray[Any]:
    """As words of that many bytes, and three more that are 0."""
    return np.frombuffer(data + bytes(3 * size + -len(data) % size), f"<u{size}").astype(f"u{size}")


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
    poke(ans.further, place, number)
    poke(ans.words, place, entry)
    poke(ans.table, entry, peek(ans.table, entry) + 1)
    return token


@inline
def take_token(ans: Ans, state: int, place: int, context: int) -> tuple[int, int, int]:
    """The next state and place, and the token. Past their end, the words read as zeros."""
    slot = state & _SLOTS - 1
    token = int64(peek(ans.slots, context * _SLOTS + slot))
    entry = int64(peek(ans.table, context * TOKENS + token))
    state = (entry >> 16) * (state >> _SLOT_BITS) + slot - (entry & 0xFFFF)
    is_low = int64(state < _LEAST_STATE)
    state = state << _WORD_BITS * is_low | int64(peek(ans.words, place)) & -is_low
    return state, min(place + is_low, len(ans.words) - 1), token


@inline
def take_number(ans: Ans, bit: int, token: int) -> tuple[int, int]:
    """The next place in the further bits, and the token's number. A forged one is below 2**33."""
    word, bits = min(bit >> 5, len(ans.further) - 2), peek(_FURTHER_BITS, token)
    both = int64(peek(ans.further, word)) | int64(peek(ans.further, word + 1)) << 32
    return bit + bits, peek(TOKEN_START, token) + (both >> (bit & 31) & (1 << bits) - 1)


@kernel
def _write(
    ans: Ans,
    table: Ints2D,
    reciprocals: Longs2D,
    words: NDArray[np.uint16],
    further: NDArray[np.uint32],
) -> int:
    """Fill `further` from its start and `words` from their end, and return where those start.

    Whether a word is full is not predictable, so each is written in any case, without a branch.
    """
    count, state, place = peek(ans.registers, 1), int64(_LEAST_STATE), len(words)
    pending = bit = 0
    for n in range(count):
        bits = peek(_FURTHER_BITS, peek(ans.words, n) & TOKENS - 1)
        pending |= (int64(peek(ans.further, n)) & (1 << bits) - 1) << (bit & 31)
        poke(further, bit >> 5, pending)
        pending, bit = pending >> ((bit & 31) + bits & 32), bit + bits

        which = int64(peek(ans.words, count - 1 - n))
        frequency, first = int64(peek(table, which)) >> 16, int64(peek(table, which)) & 0xFFFF
        is_full = (frequency << 2 * _WORD_BITS - _SLOT_BITS) - 1 - state >> 63
        poke(words, place - 1, state)
        state, place = state >> (is_full & _WORD_BITS), place + is_full
        whole = np.uint64(state) * np.uint64(peek(reciprocals, which))
        state += int64(whole >> np.uint64(_RECIPROCAL_BITS)) * (_SLOTS - frequency) + first
    poke(further, bit >> 5, pending)
    poke(words, place - 1, state)
    poke(words, place - 2, state >> _WORD_BITS)
    return place - 2
