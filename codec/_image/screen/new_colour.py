"""Coding a pixel that was not guessed: its first channel, then a palette's colour or the rest.

Samples go bit by bit, from the highest. The palette has the colours that last had each value in
the first channel. In smoothed text and in a picture of few colours, that value all but names one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._image.screen import features as feature
from subband._image.screen.canvas import BITS, FIRST_SHIFT, half_octaves, sample_of, slot_of
from subband._image.screen.mixer import (
    FIRST_BIT,
    LATER_BIT,
    PALETTE,
    Mixer,
    code_binary,
    estimate,
    learn,
)
from subband._image.screen.predictors import (
    MATCH,
    N,
    Predictors,
    W,
    adapt,
    describe_gaps,
    misses,
    refined,
)
from subband._kernels.jit import float32, inline, int64
from subband._kernels.simd import LANES, absolute, peek, poke, splat, store, total
from subband._kernels.types import Ints, Ints2D, Longs

PALETTE_WAYS = 4
NO_COLOUR = -1

_USE_BITS = 16
_TALLY_BITS = 18
_TALLIES = 6
_COUNT_CLASSES = np.searchsorted([1, 2, 3, 5, 9, 24, 96], np.arange(256), "right").astype(np.int32)


class Colours(NamedTuple):
    """What is known of the colours so far.

    `palette` has PALETTE_WAYS colours for each first sample, the latest first, and `uses` counts
    pixels by the hash of their colour. `tallies` count the clear and the set bits in hashed
    contexts, and `places` says where the present bit's are. `errors` are the adaptive prediction's
    last, by column and channel. `refused` lists the colours that the present pixel is not.
    """

    channels: int
    palette: Ints2D
    uses: Ints
    tallies: Ints
    places: Longs
    errors: Ints2D
    refused: Longs


def new_colours(width: int, channels: int) -> Colours:
    return Colours(
        channels,
        np.full((1 << BITS, PALETTE_WAYS), NO_COLOUR, np.int32),
        np.zeros(1 << _USE_BITS, np.int32),
        np.zeros(1 << _TALLY_BITS, np.int32),
        np.zeros(_TALLIES, np.int64),
        np.zeros((width, 4), np.int32),
        np.zeros(LANES, np.int64),
    )


@inline
def uses_of(colours: Colours, pixel: int) -> int:
    return int64(peek(colours.uses, slot_of(pixel, _USE_BITS)))


@inline
def count_use(colours: Colours, pixel: int) -> None:
    poke(colours.uses, slot_of(pixel, _USE_BITS), min(uses_of(colours, pixel) + 1, 1 << 20))


@inline
def is_refused(colours: Colours, refusals: int, pixel: int) -> bool:
    found = False
    for n in range(refusals):
        found |= peek(colours.refused, n) == pixel
    return found


@inline
def code_new_colour(
    mixer: Mixer,
    writing: bool,
    colours: Colours,
    predictors: Predictors,
    column: int,
    refusals: int,
    distance: int,
    wanted: int,
) -> int:
    """Write `wanted`, or read a pixel. `distance` is that of the best match."""
    pixel = 0
    for channel in range(colours.channels):
        if channel == 1:
            first, refusals = _code_from_palette(
                mixer, writing, colours, predictors, refusals, pixel, wanted
            )
            if first != NO_COLOUR:
                pixel = first
                break
        lanes, guess, energy = refined(predictors, channel, pixel)
        at = 4 * column + channel
        nearby = peek(colours.errors, at - 4) + peek(colours.errors, at)
        nearby = 2 * nearby + peek(colours.errors, at + 4) + peek(colours.errors, at - 8)
        spread = int64(total(absolute(lanes - guess)))
        for level in range(BITS - 1, -1, -1):
            shift, features = FIRST_SHIFT - BITS * channel + level, mixer.features
            middle = float32(sample_of(pixel, channel) + (1 << level)) - float32(0.5)
            describe_gaps(features, (lanes - middle) * (float32(8) / float32(1 << level)))
            _describe_tallies(features, colours, predictors, channel, level, pixel)
            before = peek(colours.errors, at - 1) if channel else peek(colours.errors, at - 4)
            branches = _refused_branches(colours, refusals, pixel, shift)
            higher = sample_of(pixel, channel) >> level + 1 & 7
            toward_match = _branch_of(peek(predictors.near, MATCH), pixel, shift)
            poke(features, feature.ERRORS_AROUND, half_octaves(4 * nearby >> level))
            poke(features, feature.SPREAD, half_octaves(2 * spread >> level) + 32 * (channel == 2))
            poke(features, feature.ERROR_BEFORE, half_octaves(16 * before >> level))
            poke(features, feature.MATCH_DISTANCE, half_octaves(distance))
            poke(features, feature.REFUSED_BRANCHES, 8 * branches + level)
            poke(features, feature.REFUSALS, 8 * min(refusals, 7) + level)
            poke(features, feature.HIGHER_BITS, higher + 8 * level)
            poke(features, feature.MATCH_BRANCH, toward_match + 4 * level)
            poke(features, feature.BRIGHTNESS, int64(guess) >> 4)
            poke(features, feature.UNUSED, 0)
            kind = LATER_BIT if channel else FIRST_BIT
            pixel |= _decide(mixer, writing, colours, kind, level, wanted >> shift & 1 > 0) << shift
        error = float32(sample_of(pixel, channel)) - guess
        adapt(predictors, channel, error, energy)
        poke(colours.errors, at, int64(abs(error) * float32(2)))
    _move_to_front(colours.palette, pixel)
    return pixel


@inline
def _code_from_palette(
    mixer: Mixer,
    writing: bool,
    colours: Colours,
    predictors: Predictors,
    refusals: int,
    pixel: int,
    wanted: int,
) -> tuple[int, int]:
    """The palette's colour that the pixel has, or NO_COLOUR; and the number of refusals."""
    features, row, tried = mixer.features, sample_of(pixel, 0) * PALETTE_WAYS, 0
    first = misses(predictors, 0, pixel)
    for way in range(PALETTE_WAYS):
        colour = int64(peek(colours.palette, row + way))
        if colour == NO_COLOUR or is_refused(colours, refusals, colour):
            continue
        gaps = absolute(misses(predictors, 1, colour) - first)
        describe_gaps(features, gaps + absolute(misses(predictors, 2, colour) - first))
        store(features, LANES, splat(np.int32(0)))
        for n in range(3):
            context = colour + (0, peek(predictors.near, W), ~peek(predictors.near, N))[n] * 0x3B9
            _look_up(features, colours, n, context + (n + 1 << 28))
        for n in range(3, _TALLIES):
            chroma = (colour & 0xFFFF) - sample_of(colour, 0) * 0x101
            _look_up(features, colours, n, ((way, tried, chroma)[n - 3] << 3) + n + (1 << 30))
        poke(features, feature.COLOUR_USES, half_octaves(uses_of(colours, colour)))
        poke(features, feature.FIRST_MISSES, half_octaves(int64(total(absolute(first)))))
        poke(features, feature.WAY, 8 * min(refusals, 7) + way)
        for other in range(1, PALETTE_WAYS):
            rival = peek(colours.palette, row + (way + other) % PALETTE_WAYS)
            uses = 0 if rival == NO_COLOUR else 1 + half_octaves(uses_of(colours, rival))
            poke(
                features, feature.OTHERS_USES + other - 1, uses + 32 * (way + other < PALETTE_WAYS)
            )
        if _decide(mixer, writing, colours, PALETTE, tried, wanted == colour):
            return colour, refusals
        poke(colours.refused, refusals, colour)
        refusals, tried = refusals + 1, tried + 1
    return NO_COLOUR, refusals


@inline
def _describe_tallies(
    features: Ints, colours: Colours, predictors: Predictors, channel: int, level: int, pixel: int
) -> None:
    """What the same bit was before, after the same higher bits and in six contexts."""
    node = (sample_of(pixel, channel) | 1 << level) << 2 | channel
    left = sample_of(peek(predictors.near, W), channel)
    above = sample_of(peek(predictors.near, N), channel)
    match = sample_of(peek(predictors.near, MATCH), channel)
    earlier = pixel >> FIRST_SHIFT + BITS - BITS * channel
    contexts = 0, left, above, left >> 4 << 4 | above >> 4, earlier & 0xFF, earlier
    for n in range(_TALLIES):
        context = contexts[n] if channel or n < 4 else (match, left << BITS | above)[n - 4]
        _look_up(features, colours, n, (context << 10 | node) << 3 | n)


@inline
def _look_up(features: Ints, colours: Colours, n: int, context: int) -> None:
    place = slot_of(context, _TALLY_BITS)
    tally = peek(colours.tallies, place)
    poke(colours.places, n, place)
    ones, zeros = peek(_COUNT_CLASSES, tally >> 8), peek(_COUNT_CLASSES, tally & 255)
    poke(features, feature.TALLY_STATES + n, 8 * ones + zeros)


@inline
def _decide(mixer: Mixer, writing: bool, colours: Colours, kind: int, head: int, bit: bool) -> bool:
    """Write or read a bit, and tally it.

    A tally's high byte counts set bits and its low byte clear ones. Both halve before one is full.
    """
    probability = estimate(mixer, kind, head)
    bit = code_binary(mixer, writing, probability, bit)
    learn(mixer, kind, head, probability, bit)
    for n in range(_TALLIES):
        place = peek(colours.places, n)
        tally = peek(colours.tallies, place) + (256 if bit else 1)
        is_full = tally >> 8 == 255 or tally & 255 == 255
        poke(colours.tallies, place, tally >> 1 & 0x7F7F if is_full else tally)
    return bit


@inline
def _branch_of(colour: int, pixel: int, shift: int) -> int:
    """1 or 2 if a colour has the pixel's higher bits and then a clear or a set bit; else 0."""
    return 0 if (colour ^ pixel) >> shift + 1 else 1 + (colour >> shift & 1)


@inline
def _refused_branches(colours: Colours, refusals: int, pixel: int, shift: int) -> int:
    branches = 0
    for n in range(refusals):
        branches |= _branch_of(peek(colours.refused, n), pixel, shift)
    return branches


@inline
def _move_to_front(palette: Ints, pixel: int) -> None:
    row, moved = sample_of(pixel, 0) * PALETTE_WAYS, pixel
    for way in range(row, row + PALETTE_WAYS):
        held = peek(palette, way)
        poke(palette, way, moved)
        if held == pixel:
            break
        moved = held
