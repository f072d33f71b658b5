"""The colours that a pixel is likely to have, and the features by which the mixer judges each."""

from __future__ import annotations

import numpy as np

from subband._image.screen import features as feature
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
from subband._kernels.simd import peek, poke
from subband._kernels.types import Ints, Longs

MAX_GUESSES = 6

# The sources of guesses, in order: a near pixel, or a memory's first or second colour.
_NEAR = -1
_SOURCES = (
    (_NEAR, MATCH), (1, FIRST), (2, FIRST), (3, FIRST), (_NEAR, RIVAL),
    (_NEAR, W), (2, SECOND), (_NEAR, N), (4, FIRST), (_NEAR, NE),
)  # fmt: skip
_FIRST_CLASSES = np.searchsorted([2, 3, 6, 15], np.arange(16), "right").astype(np.int32)


@inline
def _source(matcher: Matcher, predictors: Predictors, number: int) -> int:
    """The colour that a source proposes. One that has none repeats the best match."""
    memory, which = _SOURCES[number]
    if memory != _NEAR and counts_of(matcher, memory)[which - FIRST]:
        return remembered(matcher, memory, which)
    return int64(peek(predictors.near, which if memory == _NEAR else MATCH))


@inline
def list_guesses(
    matcher: Matcher, predictors: Predictors, refused: Longs, refusals: int, has_clear: bool
) -> int:
    """Put distinct guesses after the refusals in `refused`, and return where they end."""
    end = refusals
    for number in range(len(_SOURCES) + has_clear):
        colour = _source(matcher, predictors, number) if number < len(_SOURCES) else CLEAR
        is_new = end < MAX_GUESSES or number == len(_SOURCES)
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
def _match_state(distance: int, standing: int) -> int:
    return 3 * min(half_octaves(distance), 20) + standing


@inline
def describe_guess(
    features: Ints,
    matcher: Matcher,
    predictors: Predictors,
    colours: Colours,
    refusals: int,
    distances: tuple[int, int],
) -> None:
    """The features before OUTCOMES_AROUND, for the guess that follows that many refusals."""
    guess, near = peek(colours.refused, refusals), predictors.near
    distance, rival_distance = distances
    describe_gaps(features, misses(predictors, 0, guess))
    for memory in range(MEMORIES):
        firsts, seconds = counts_of(matcher, memory)
        standing = _standing(colours, refusals, remembered(matcher, memory, FIRST), guess)
        if standing and seconds and remembered(matcher, memory, SECOND) == guess:
            standing = 3
        state = 3 * peek(_FIRST_CLASSES, firsts) + (seconds > 0) + (seconds > 2)
        poke(features, feature.MEMORY_STATES + memory, 1 + 4 * state + standing if firsts else 0)
    of_match = _standing(colours, refusals, peek(near, MATCH), guess)
    of_rival = _standing(colours, refusals, peek(near, RIVAL), guess)
    poke(features, feature.MATCH_STATE, _match_state(distance, of_match))
    poke(features, feature.RIVAL_STATE, _match_state(rival_distance, of_rival))
    poke(features, feature.MATCH_LEAD, _match_state(rival_distance - distance, of_match))
    alike = 0
    for pixel in (W, N, NE, NW, WW, NN):
        alike = 2 * alike + (peek(near, pixel) == guess)
    poke(features, feature.NEIGHBOURS_WITH_IT, alike)
    alike = 0
    for one, other in ((W, N), (W, NW), (N, NW), (N, NE), (W, WW), (N, NN)):
        alike = 2 * alike + (peek(near, one) == peek(near, other))
    poke(features, feature.NEIGHBOURS_ALIKE, alike)
    uses = half_octaves(uses_of(colours, guess) >> 2)
    poke(features, feature.GUESS_USES, 32 if guess == CLEAR else uses)
