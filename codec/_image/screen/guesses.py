"""The colours that a pixel is likely to have, and the features by which the mixer judges each."""

from __future__ import annotations

import numpy as np

from subband._image.screen.canvas import CLEAR, half_octaves
from subband._image.screen.matching import FIRST, MEMORIES, SECOND, Matcher, counts_of, remembered
from subband._image.screen.new_colour import Colours, is_refused, uses_of
from subband._image.screen.predictors import (
    MATCH,
    NE,
    NN,
    NW,
    RIVAL,
    WW,
    N,
    Predictors,
    W,
    describe_gaps,
    misses,
)
from subband._kernels.jit import inline, int64
from subband._kernels.simd import LANES, peek, poke
from subband._kernels.types import Ints, Longs

MAX_GUESSES = 6

# The sources of guesses, in order: a near pixel, or else a memory and which of its two colours.
_NEAR_SOURCES = (MATCH, -1, -1, -1, RIVAL, W, -1, N, -1, NE)
_MEMORY_SOURCES = ((0, 0), (1, 0), (2, 0), (3, 0), (0, 0), (0, 0), (2, 1), (0, 0), (4, 0))
_SOURCES = len(_NEAR_SOURCES)
_FIRST_CLASSES = np.searchsorted([2, 3, 6, 15], np.arange(16), "right").astype(np.int32)


@inline
def _source(matcher: Matcher, predictors: Predictors, number: int) -> int:
    """The colour that a source proposes. One that has none repeats the best match."""
    near = predictors.near
    if _NEAR_SOURCES[number] < 0:
        memory, which = _MEMORY_SOURCES[number]
        if counts_of(matcher, memory)[which]:
            return remembered(matcher, memory, FIRST + which)
        return int64(peek(near, MATCH))
    return int64(peek(near, _NEAR_SOURCES[number]))


@inline
def list_guesses(
    matcher: Matcher, predictors: Predictors, refused: Longs, refusals: int, has_clear: bool
) -> int:
    """Put distinct guesses after the refusals in `refused`, and return where they end."""
    end = refusals
    for number in range(_SOURCES + has_clear):
        colour = _source(matcher, predictors, number) if number < _SOURCES else CLEAR
        is_new = end < MAX_GUESSES or number == _SOURCES
        for n in range(end):
            is_new &= peek(refused, n) != colour
        if is_new:
            poke(refused, end, colour)
            end += 1
    return end


@inline
def _standing(colours: Colours, refusals: int, proposed: int, guess: int) -> int:
    """0 if a proposed colour is the guess, 1 if it is still possible, and 2 if it is refused."""
    return 0 if proposed == guess else 1 + is_refused(colours, refusals, proposed)


@inline
def describe_guess(
    features: Ints,
    matcher: Matcher,
    predictors: Predictors,
    colours: Colours,
    refusals: int,
    distances: tuple[int, int],
) -> None:
    """All features but the last four, for the guess that follows that many refusals.

    In order: its gap to each prediction, its standing with each memory and with the two matches,
    which neighbours have it, which are alike, its uses, and the best match's lead over the other.
    """
    guess, near = peek(colours.refused, refusals), predictors.near
    describe_gaps(features, misses(predictors, 0, guess))
    for memory in range(MEMORIES):
        firsts, seconds = counts_of(matcher, memory)
        standing = _standing(colours, refusals, remembered(matcher, memory, FIRST), guess)
        if standing and seconds and remembered(matcher, memory, SECOND) == guess:
            standing = 3
        state = 3 * peek(_FIRST_CLASSES, firsts) + (seconds > 0) + (seconds > 2)
        poke(features, LANES + memory, 1 + 4 * state + standing if firsts else 0)
    for n in range(2):
        standing = _standing(colours, refusals, peek(near, (MATCH, RIVAL)[n]), guess)
        poke(features, 22 + n, 3 * min(half_octaves(distances[n]), 20) + standing)
    alike = 0
    for pixel in (W, N, NE, NW, WW, NN):
        alike = 2 * alike + (peek(near, pixel) == guess)
    poke(features, 24, alike)
    alike = 0
    for one, other in ((W, N), (W, NW), (N, NW), (N, NE), (W, WW), (N, NN)):
        alike = 2 * alike + (peek(near, one) == peek(near, other))
    poke(features, 25, alike)
    poke(features, 26, 32 if guess == CLEAR else half_octaves(uses_of(colours, guess) >> 2))
    standing = _standing(colours, refusals, peek(near, MATCH), guess)
    poke(features, 27, 3 * min(half_octaves(distances[1] - distances[0]), 20) + standing)
