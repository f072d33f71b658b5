"""The coder of screen content: pixel by pixel, it asks yes-or-no questions about likely colours.

    flat surroundings? ─ yes → the same colour again? ─ no ┐
            └ no ──────────────────────────────────────────┴→ guesses, from matches and neighbours
                                                               └ none holds → a new colour

One kernel both writes and reads, so the two cannot drift apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from subband._image.geometry import Pair
from subband._image.screen import features as feature
from subband._image.screen.canvas import CLEAR, SIDE, TOP, blank_canvas, half_octaves, inside
from subband._image.screen.choice import (
    LATER_GUESS_BITS,
    NEW_COLOUR_BITS,
    Aim,
    Original,
    aim_at,
    cost_of,
    exactly,
    is_worth_taking,
    new_colour_for,
)
from subband._image.screen.guesses import describe_guess, list_guesses
from subband._image.screen.matching import (
    NO_MATCH,
    Matcher,
    best_in_hindsight,
    compare_matches,
    new_matcher,
    recall,
    remember,
)
from subband._image.screen.mixer import (
    CERTAIN,
    GUESS,
    Mixer,
    Weights,
    code_binary,
    estimate,
    learn,
    new_mixer,
    shipped_weights,
    written_bytes,
)
from subband._image.screen.new_colour import (
    NO_COLOUR,
    Colours,
    code_new_colour,
    count_use,
    new_colours,
)
from subband._image.screen.predictors import Predictors, gather, new_predictors, predict
from subband._kernels.jit import inline, int64, kernel
from subband._kernels.simd import peek, poke, splat, store
from subband._kernels.types import Ints, Ints2D, Longs

# How a pixel was coded.
_FLAT, _FIRST_GUESS, _LATER_GUESS, _NEW = range(4)
_RUN_CLASSES = 13
_LONG_AGO = 1 << 12
# No pixel takes more 32-bit words, even if every decision is as unlikely as can be.
_WORDS_PER_PIXEL = 24


class Format(NamedTuple):
    """An overlay `has_clear` pixels."""

    channels: int
    has_clear: bool = False


class _History(NamedTuple):
    """By column: how its last pixel was coded, and the last row in which that was not flat.

    By context of a flat place: how many `flats` there were, and how many of them were `breaks`.
    """

    outcomes: Longs
    unflat_rows: Longs
    flats: Longs
    breaks: Longs


def encode_pixels(
    original: Original, form: Format, weights: Weights | None = None
) -> tuple[bytes, Ints]:
    """The bytes, and the pixels that they stand for. Given `weights` go on learning."""
    shape = inside(original.pixels).shape
    words = _WORDS_PER_PIXEL * original.pixels.size
    mixer = new_mixer(weights or shipped_weights(), None, words)
    pixels = _run(mixer, True, original, (shape[0], shape[1]), form)
    return written_bytes(mixer), pixels


def decode_pixels(data: bytes, shape: Pair, form: Format) -> Ints:
    unused = exactly(np.empty((0, 0), np.int32))
    return _run(new_mixer(shipped_weights(), data), False, unused, shape, form)


def _run(mixer: Mixer, writing: bool, original: Original, shape: Pair, form: Format) -> Ints:
    canvas = blank_canvas(shape)
    width = canvas.shape[1]
    colours = new_colours(width, form.channels)
    runs = np.zeros((2, 2 * _RUN_CLASSES**2), np.int64)
    history = _History(
        np.zeros(width, np.int64), np.full(width, -_LONG_AGO, np.int64), runs[0], runs[1]
    )
    models = new_matcher(canvas), new_predictors(), colours, history
    _code_rows(mixer, writing, original, canvas, *models, form.has_clear)
    return inside(canvas)


@kernel
def _code_rows(
    mixer: Mixer,
    writing: bool,
    original: Original,
    canvas: Ints2D,
    matcher: Matcher,
    predictors: Predictors,
    colours: Colours,
    history: _History,
    has_clear: bool,
) -> None:
    """Write `original`, or read. `canvas` starts as zeros, and gets the pixels as coded."""
    height, stride = canvas.shape
    opaque, aim = 0, Aim(0, 0, 0.0)
    for y in range(TOP, height - TOP):
        store(canvas, y * stride, splat(peek(canvas, (y - 1) * stride + SIDE)))
        last, broken = peek(matcher.displacements, SIDE), -_LONG_AGO
        for x in range(SIDE, stride - SIDE):
            at, refusals = y * stride + x, 0
            left, above = int64(peek(canvas, at - 1)), peek(matcher.displacements, x)
            if _is_flat(canvas, at, last, above):
                context = _run_context(history, x, y, x - broken)
                probability, holds = _run_probability(history, context), True
                if writing and peek(original.pixels, at) != left:
                    aim = aim_at(original, canvas, at)
                    otherwise = cost_of(aim, new_colour_for(aim, colours))
                    holds = is_worth_taking(cost_of(aim, left), probability, otherwise)
                holds = code_binary(mixer, writing, probability, holds)
                _count_run(history, context, holds)
                if holds:
                    poke(canvas, at, left)
                    poke(history.outcomes, x, _FLAT)
                    continue
                poke(colours.refused, 0, left)
                refusals, broken = 1, x

            recall(matcher, canvas, at)
            matches = compare_matches(matcher, canvas, at, x, last)
            distances = _gather_matches(matcher, predictors, canvas, at, matches)
            predict(predictors, 0, opaque)
            if writing:
                aim = aim_at(original, canvas, at)
            first = refusals
            end = list_guesses(matcher, predictors, colours.refused, refusals, has_clear)
            pixel = wanted = NO_COLOUR
            while pixel == NO_COLOUR and refusals < end:
                guess, features = peek(colours.refused, refusals), mixer.features
                describe_guess(features, matcher, predictors, colours, refusals, distances)
                poke(features, feature.OUTCOMES_AROUND, _outcomes_around(history, x))
                poke(
                    features,
                    feature.GUESSES_LEFT,
                    8 * (end - refusals) + 2 * min(refusals, 3) + first,
                )
                poke(features, feature.RUN_ABOVE, half_octaves(y - peek(history.unflat_rows, x)))
                poke(features, feature.RUN_LEFT, half_octaves(x - broken))
                probability, holds = estimate(mixer, GUESS, refusals), False
                if writing:
                    holds = guess == (aim.colour if aim.inherited == NO_COLOUR else aim.inherited)
                    if not holds and original.bits_per_error:
                        if wanted == NO_COLOUR:
                            wanted = new_colour_for(aim, colours)
                        otherwise = cost_of(aim, wanted) + NEW_COLOUR_BITS
                        for later in range(refusals + 1, end):
                            cost = cost_of(aim, peek(colours.refused, later))
                            otherwise = min(otherwise, cost + LATER_GUESS_BITS)
                        holds = guess == wanted or is_worth_taking(
                            cost_of(aim, guess), probability, otherwise
                        )
                holds = code_binary(mixer, writing, probability, holds)
                learn(mixer, GUESS, refusals, probability, holds)
                pixel, refusals = guess if holds else NO_COLOUR, refusals + 1
            outcome = _FIRST_GUESS if refusals == 1 else _LATER_GUESS
            if pixel == NO_COLOUR:
                if wanted == NO_COLOUR:
                    wanted = aim.colour
                for channel in range(1, 3):
                    predict(predictors, channel, opaque)
                pixel = code_new_colour(
                    mixer, writing, colours, predictors, x, refusals, distances[0], wanted
                )
                outcome = _NEW

            poke(canvas, at, pixel)
            opaque = opaque if pixel == CLEAR else pixel
            last = best_in_hindsight(matcher, canvas, at, matches)
            poke(matcher.displacements, x, last)
            poke(history.outcomes, x, outcome)
            poke(history.unflat_rows, x, y)
            remember(matcher, at, pixel)
            count_use(colours, pixel)
        store(canvas, (y + 1) * stride - SIDE, splat(peek(canvas, (y + 1) * stride - SIDE - 1)))


@inline
def _is_flat(canvas: Ints, at: int, last: int, above: int) -> bool:
    """Whether the nearest pixels have one colour, and so have the two matches."""
    up, left, gaps = canvas.shape[1], peek(canvas, at - 1), 0
    for back in (2, up + 1, up, up - 1, up - 2, 2 * up, last, above):
        gaps |= peek(canvas, at - back) ^ left
    return not gaps


@inline
def _outcomes_around(history: _History, x: int) -> int:
    left, above = peek(history.outcomes, x - 1), peek(history.outcomes, x)
    return int64(16 * left + 4 * above + peek(history.outcomes, x + 1))


@inline
def _run_context(history: _History, x: int, y: int, run: int) -> int:
    height = y - peek(history.unflat_rows, x)
    context = (half_octaves(run) >> 1) * _RUN_CLASSES + (half_octaves(height) >> 1)
    beside = peek(history.outcomes, x + 1) + peek(history.outcomes, x - 1)
    return 2 * context + int64(beside > _FLAT)


@inline
def _run_probability(history: _History, context: int) -> int:
    pixels, breaks = peek(history.flats, context), peek(history.breaks, context)
    return CERTAIN - 1 - int64((breaks + 0.25) * (CERTAIN - 2) / (pixels + 8))


@inline
def _count_run(history: _History, context: int, holds: bool) -> None:
    pixels, breaks = peek(history.flats, context) + 1, peek(history.breaks, context) + (not holds)
    halved = int64(breaks > 31)
    poke(history.flats, context, pixels >> halved)
    poke(history.breaks, context, breaks >> halved)


@inline
def _gather_matches(
    matcher: Matcher, predictors: Predictors, canvas: Ints, at: int, count: int
) -> tuple[int, int]:
    """Take the best match, and the best of another colour. Returns their distances."""
    best = rival = peek(matcher.tried, 0)
    distance = NO_MATCH
    for match in range(count - 1, 0, -1):
        displacement = peek(matcher.tried, match)
        if peek(canvas, at - displacement) != peek(canvas, at - best):
            rival, distance = displacement, peek(matcher.distances, match)
    gather(predictors, canvas, at, best, rival)
    return peek(matcher.distances, 0), distance
