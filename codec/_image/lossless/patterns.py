"""Lossless coding of text and graphics, whose pixels repeat where a photo's are merely alike.

A pixel is guessed from what followed the same neighbours before, then from the neighbours
themselves. Flags say which guess holds. If none does, its channels are coded as differences.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from subband._entropy.coder import (
    Coder,
    code_bit,
    code_signed,
    new_reader,
    new_writer,
    written_bytes,
)
from subband._entropy.tokens import SCALES, TOTAL, UNIT_SCALE, plain_priors
from subband._image.geometry import Pair
from subband._kernels.jit import inline, int64, kernel, routine
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints, Longs2D

# A pixel is one int64, with this many bits to a channel.
MAX_CHANNELS = 4
MAX_BITS = 16

Pixels = NDArray[np.int64]

_MARGIN = 3
_NEIGHBOURS = np.array(
    [(0, -1), (-1, 0), (-1, 1), (-1, -1), (0, -2), (-2, 0), (-1, 2), (-1, -2), (-2, 1), (-2, -1),
     (0, -3), (-3, 0), (-2, 2), (-2, -2), (-1, 3), (-1, -3)]
)  # fmt: skip
# Each memory is keyed on this many of the neighbours. The guesses are theirs, then four neighbours.
_KEY_LENGTHS = np.array([16, 8, 4, 2, 1])
_MEMORIES = len(_KEY_LENGTHS)
_GUESSES = _MEMORIES + 4
_SLOT_BITS = 17
_SURE = 3
# How many tokens the starting tables are worth.
_PRIOR_COUNT = 3
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_CONTEXTS = _GUESSES * (_SURE + 1) * 3 << _GUESSES


def encode_patterns(samples: NDArray[np.uint64]) -> bytes:
    """Samples of (row, column, channel), within the limits above."""
    pixels = (samples << _shifts(samples.shape[2])).sum(axis=2, dtype=np.uint64).view(np.int64)
    coder = new_writer(plain_priors(MAX_CHANNELS), _PRIOR_COUNT, 3 * samples.size)
    _run(coder, True, np.pad(pixels, _MARGIN), samples.shape[2])
    return written_bytes(coder)


def decode_patterns(data: bytes, shape: Pair, channels: int) -> NDArray[np.uint64]:
    pixels = np.zeros(np.add(shape, 2 * _MARGIN), np.int64)
    _run(new_reader(plain_priors(MAX_CHANNELS), _PRIOR_COUNT, data), False, pixels, channels)
    inner = pixels[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN, None].view(np.uint64)
    return inner >> _shifts(channels) & np.uint64(0xFFFF)


def _shifts(channels: int) -> NDArray[np.uint64]:
    return MAX_BITS * np.arange(channels, dtype=np.uint64)


def _run(coder: Coder, writing: bool, pixels: Pixels, channels: int) -> None:
    known = np.zeros_like(pixels) if writing else pixels
    memory = np.zeros((_MEMORIES << _SLOT_BITS, 2), np.int64)
    probabilities, seen = np.full(_CONTEXTS, TOTAL // 2, np.int32), np.zeros(_CONTEXTS, np.int32)
    offsets, work = _NEIGHBOURS @ (pixels.shape[1], 1), np.zeros((4, _GUESSES), np.int64)
    _code_pixels(
        coder, writing, pixels, known, channels, offsets, memory, probabilities, seen, work
    )


@kernel
def _code_pixels(
    coder: Coder,
    writing: bool,
    pixels: Longs2D,
    known: Longs2D,
    channels: int,
    offsets: Pixels,
    memory: Longs2D,
    probabilities: Ints,
    seen: Ints,
    work: Longs2D,
) -> None:
    """Write `pixels`, or read them; `known` gets those coded so far. Both have a margin of zeros.

    `offsets` lead to a pixel's neighbours. A slot of `memory` holds a pixel, then its key's check
    times 4 plus how often it held. `probabilities` and `seen` are the flags' binary models.
    `work` is room for `_recall`.
    """
    guesses, hits, slots, checks = work[0], work[1], work[2], work[3]
    height, stride = pixels.shape
    for y in range(_MARGIN, height - _MARGIN):
        for at in range(y * stride + _MARGIN, (y + 1) * stride - _MARGIN):
            _recall(known, at, offsets, memory, work)
            pixel, found, tried = peek(pixels, at), False, 0
            for number in range(_GUESSES):
                if hits[number] < 0:
                    continue
                agreeing = 0
                for other in range(_GUESSES):
                    agreeing |= (hits[other] >= 0 and guesses[other] == guesses[number]) << other
                if agreeing & ((1 << number) - 1):
                    continue
                context = ((number * (_SURE + 1) + hits[number]) * 3 + min(tried, 2)) << _GUESSES
                holds = pixel == guesses[number]
                found = code_bit(coder, writing, probabilities, seen, context | agreeing, holds)
                if found:
                    pixel = guesses[number]
                    break
                tried += 1
            if not found:
                pixel = _code_differences(coder, writing, guesses[_MEMORIES:], channels, pixel)
            poke(known, at, pixel)
            for number in range(_MEMORIES):
                held = hits[number] >= 0 and guesses[number] == pixel
                if held or hits[number] < _SURE:
                    memory[slots[number], 0] = pixel
                times = min(hits[number] + 1, _SURE) if held else 0
                memory[slots[number], 1] = checks[number] << 2 | times


@inline
def _recall(known: Pixels, at: int, offsets: Pixels, memory: Pixels, work: Pixels) -> None:
    """Fill the rows of `work`: guesses, their hits (-1 for no guess), and the memories' keys."""
    guesses, hits, slots, checks = work[0], work[1], work[2], work[3]
    key, used = np.uint64(1), 0
    for number in range(_MEMORIES - 1, -1, -1):
        while used < _KEY_LENGTHS[number]:
            key = (key ^ np.uint64(peek(known, at + peek(offsets, used)))) * _MULTIPLIER
            key ^= key >> np.uint64(29)
            used += 1
        slot = (number << _SLOT_BITS) + int64(key >> np.uint64(64 - _SLOT_BITS))
        check = int64(key & np.uint64(0xFFFFFFFF)) + 1
        guesses[number], slots[number], checks[number] = memory[slot, 0], slot, check
        hits[number] = memory[slot, 1] & 3 if memory[slot, 1] >> 2 == check else -1
    for number in range(_GUESSES - _MEMORIES):
        guesses[_MEMORIES + number] = peek(known, at + peek(offsets, number))


@routine
def _code_differences(coder: Coder, writing: bool, near: Pixels, channels: int, pixel: int) -> int:
    """Each channel against the median predictor, moved by what the channel before missed by."""
    result = missed = surprise = 0
    for channel in range(channels):
        shift = MAX_BITS * channel
        left, above = near[0] >> shift & 0xFFFF, near[1] >> shift & 0xFFFF
        right, corner = near[2] >> shift & 0xFFFF, near[3] >> shift & 0xFFFF
        median = min(max(left + above - corner, min(left, above)), max(left, above))
        guess = median + (missed if channel < 3 else 0)
        spread = abs(left - corner) + abs(above - corner) + abs(right - above)
        spread, scale = 2 * surprise + spread // 4 if channel else spread, UNIT_SCALE
        while spread > 0:
            spread, scale = spread * 5 // 8, scale + 2
        gap = (pixel >> shift & 0xFFFF) - guess
        gap = code_signed(coder, writing, channel * SCALES + scale, gap)
        sample = (guess + gap) & 0xFFFF
        result |= sample << shift
        missed, surprise = sample - median, abs(sample - guess) // (1 if channel else 4)
    return result
