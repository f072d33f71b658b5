"""The network that gives each binary decision its probability, and learns from the outcome.

A decision has small numbers, which `features` lists. Each picks a row of weights, and the rows' sum
is the one hidden layer. The shipped weights are only the start: every decision is followed by a
step of gradient descent, in float32 operations that IEEE 754 rounds exactly.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from subband._entropy.range_coder import FULL_WIDTH, Words, code_side, flush, prime
from subband._image.shipped import DATA, SCREEN_MODEL
from subband._kernels.jit import float32, inline, int64
from subband._kernels.simd import LANES, load, maximum, peek, poke, select, splat, store, total
from subband._kernels.types import Floats, Floats3D, Floats4D, Ints, Longs

# The kinds of decision, each with its own weights.
GUESS, PALETTE, FIRST_BIT, LATER_BIT = range(KINDS := 4)
FEATURES = 2 * LANES
VALUES = 64
HIDDEN = 2 * LANES
# A kind has this many sets of output weights, of which the caller picks one.
HEADS = 8
WEIGHT_UNIT = 256

PROBABILITY_BITS = 20
CERTAIN = 1 << PROBABILITY_BITS

_LOGIT_STEPS = 64
_LOGIT_LIMIT = 12 * _LOGIT_STEPS
_STEP_ODDS = 1.015747708586686  # exp(1 / _LOGIT_STEPS)
# An outcome that was this sure teaches nothing.
_LEAST_ERROR = CERTAIN >> 11
# Those of the rows and of the output weights.
_LEARNING_RATES = (1 / 128, 1 / 512)


def _logistic() -> Ints:
    odds = np.cumprod(np.full(_LOGIT_LIMIT, _STEP_ODDS))
    unlikely = np.floor(CERTAIN / (1 + odds)).astype(np.int32)
    return np.concatenate([unlikely[::-1], [CERTAIN // 2], CERTAIN - unlikely], dtype=np.int32)


_LOGISTIC = _logistic()


class Weights(NamedTuple):
    """`rows` are (kind, feature, value, HIDDEN), and `heads` are (kind, head, HIDDEN).

    `rates` are the learning rates of those two.
    """

    rows: Floats
    heads: Floats
    rates: Floats


class Mixer(NamedTuple):
    """`registers` and `words` are the range coder's. The caller fills `features`."""

    registers: Longs
    words: Words
    rows: Floats4D
    heads: Floats3D
    rates: Floats
    features: Ints
    hidden: Floats


def shipped_weights() -> Weights:
    """A copy, since coding changes them."""
    return Weights(*(array.copy() for array in _shipped_weights()))


@functools.cache
def _shipped_weights() -> Weights:
    with np.load(DATA / f"mixer-{SCREEN_MODEL}.npz") as arrays:
        rows, heads = (arrays[name].astype(np.float32) / WEIGHT_UNIT for name in ("rows", "heads"))
    return Weights(rows, heads, np.array(_LEARNING_RATES, np.float32))


def new_mixer(weights: Weights, data: bytes | None, words: int = 0) -> Mixer:
    """To read `data`, or else to write that many 32-bit words."""
    registers, room = ((0, FULL_WIDTH, 0), np.empty(words, "u4")) if data is None else prime(data)
    scratch = np.zeros(FEATURES, np.int32), np.zeros(HIDDEN, np.float32)
    return Mixer(np.array(registers), room, *weights, *scratch)


def written_bytes(mixer: Mixer) -> bytes:
    low, width, place = mixer.registers.tolist()
    return flush((low, width, place), mixer.words)


@inline
def code_binary(mixer: Mixer, writing: bool, probability: int, bit: bool) -> bool:
    """Write or read a bit that is set with `probability` / CERTAIN."""
    state = mixer.registers
    registers = peek(state, 0), peek(state, 1), peek(state, 2)
    split = (registers[1] >> PROBABILITY_BITS) * probability
    registers, bit = code_side(registers, mixer.words, writing, split, bit)
    poke(state, 0, registers[0])
    poke(state, 1, registers[1])
    poke(state, 2, registers[2])
    return bit


@inline
def _row(mixer: Mixer, kind: int, feature: int) -> int:
    return ((kind * FEATURES + feature) * VALUES + int64(peek(mixer.features, feature))) * HIDDEN


@inline
def estimate(mixer: Mixer, kind: int, head: int) -> int:
    """The probability of a set bit, given the mixer's `features`."""
    low = high = splat(float32(0))
    for feature in range(FEATURES):
        row = _row(mixer, kind, feature)
        low, high = low + load(mixer.rows, row), high + load(mixer.rows, row + LANES)
    low, high, at = maximum(low, 0), maximum(high, 0), (kind * HEADS + head) * HIDDEN
    store(mixer.hidden, 0, low)
    store(mixer.hidden, LANES, high)
    logit = total(low * load(mixer.heads, at) + high * load(mixer.heads, at + LANES))
    place = logit * float32(_LOGIT_STEPS) + float32(_LOGIT_LIMIT + 0.5)
    return int64(peek(_LOGISTIC, int64(min(place, float32(2 * _LOGIT_LIMIT))) if place > 0 else 0))


@inline
def learn(mixer: Mixer, kind: int, head: int, probability: int, bit: bool) -> None:
    """One step of gradient descent on the bits that the last estimate cost."""
    miss = bit * CERTAIN - probability
    if abs(miss) < _LEAST_ERROR:
        return
    error, at = float32(miss) * float32(1 / CERTAIN), (kind * HEADS + head) * HIDDEN
    row_step, head_step = error * peek(mixer.rates, 0), error * peek(mixer.rates, 1)
    low, high = load(mixer.hidden, 0), load(mixer.hidden, LANES)
    low_head, high_head = load(mixer.heads, at), load(mixer.heads, at + LANES)
    store(mixer.heads, at, low_head + low * head_step)
    store(mixer.heads, at + LANES, high_head + high * head_step)
    low, high = select(low > 0, low_head * row_step, 0), select(high > 0, high_head * row_step, 0)
    for feature in range(FEATURES):
        row = _row(mixer, kind, feature)
        store(mixer.rows, row, load(mixer.rows, row) + low)
        store(mixer.rows, row + LANES, load(mixer.rows, row + LANES) + high)
