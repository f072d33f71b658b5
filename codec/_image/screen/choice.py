"""Lossy coding of screen content: the encoder takes a cheaper pixel where that costs little error.

Costs are in bits, with squared error divided by λ. The first pixel with given surroundings is
the *origin* of all later ones. They will copy it for next to nothing, so its error counts for each
of them, and they keep to the colour that it was given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from subband._image.screen.canvas import BITS, CLEAR, FIRST_SHIFT, MAX_CHANNELS, sample_of
from subband._image.screen.mixer import CERTAIN
from subband._image.screen.new_colour import NO_COLOUR, PALETTE_WAYS, Colours, uses_of
from subband._image.screen.origins import Origins, find_origins
from subband._kernels.jit import inline, int64
from subband._kernels.simd import peek
from subband._kernels.types import Floats2D, Ints, Ints2D

_NEVER = 1e30
# In bits, as tuned on the training screenshots: what straying from the origin's colour
# costs later; what a new colour and a later guess cost; and what a colour never used before adds.
_STRAYING_BITS, NEW_COLOUR_BITS, LATER_GUESS_BITS, _UNUSED_BITS = 6.0, 5.0, 2.0, 1.0
# The bits that each doubling of a colour's uses saves, and the most that they can.
_USE_BITS, _MOST_SAVED = 0.7, 12
# A new colour is rounded to the first step whose squared error costs this many bits.
_STEP_BITS = 3.0
# An origin's error counts this power of the number of pixels that will copy it.
_COPIES_POWER = 0.7


class Original(NamedTuple):
    """What the encoder aims at. `origins` and `weights` are by place on the canvas `pixels`.

    A pixel's squared error times its weight and `bits_per_error` is its cost. If that factor is
    zero, nothing may be lost.
    """

    pixels: Ints2D
    origins: Ints2D
    weights: Floats2D
    bits_per_error: float


class Aim(NamedTuple):
    """One pixel: its own colour, that of its origin, and the cost of a unit of squared error."""

    colour: int
    inherited: int
    weight: float


def exactly(canvas: Ints) -> Original:
    return Original(canvas, np.empty((0, 0), np.int32), np.empty((0, 0), np.float32), 0.0)


def with_origins(canvas: Ints, found: Origins | None = None) -> Original:
    """For lossy coding, once it is given its `bits_per_error`. They may have been `found`."""
    origins, counts = found or find_origins(canvas)
    return Original(canvas, origins, counts.astype(np.float32) ** _COPIES_POWER, 0.0)


@inline
def aim_at(original: Original, canvas: Ints, at: int) -> Aim:
    colour = int64(peek(original.pixels, at))
    if not original.bits_per_error:
        return Aim(colour, colour, _NEVER)
    origin = peek(original.origins, at)
    inherited = int64(peek(canvas, origin)) if origin < at else NO_COLOUR
    return Aim(colour, inherited, peek(original.weights, origin) * original.bits_per_error)


@inline
def squared_error(one: int, other: int) -> int:
    error = 0
    for channel in range(MAX_CHANNELS):
        error += (sample_of(one, channel) - sample_of(other, channel)) ** 2
    return error


@inline
def cost_of(aim: Aim, colour: int) -> float:
    if (colour == CLEAR) != (aim.colour == CLEAR):
        return _NEVER
    strays = aim.inherited != NO_COLOUR and colour != aim.inherited
    return aim.weight * squared_error(aim.colour, colour) + _STRAYING_BITS * strays


@inline
def is_worth_taking(cost: float, probability: int, otherwise: float) -> bool:
    """Whether to say yes to a guess of that cost, when no leads to the cost `otherwise`."""
    return cost + math.log2((CERTAIN - probability) / probability) < otherwise


@inline
def new_colour_for(aim: Aim, colours: Colours) -> int:
    """The colour to code if no guess is taken: the origin's, the palette's, or a round one."""
    if aim.inherited != NO_COLOUR or aim.colour == CLEAR:
        return aim.colour if aim.inherited == NO_COLOUR else aim.inherited
    step = 1
    while step < 64 and aim.weight * colours.channels * step * step < _STEP_BITS:
        step *= 2
    best = 0
    for channel in range(colours.channels):
        rounded = min((sample_of(aim.colour, channel) + step // 2) // step * step, 255)
        best |= rounded << FIRST_SHIFT - BITS * channel
    least = cost_of(aim, best) + _UNUSED_BITS - _USE_BITS * math.log2(1 + uses_of(colours, best))
    first = sample_of(aim.colour, 0)
    for place in range(
        max(first - step, 0) * PALETTE_WAYS, min(first + step + 1, 256) * PALETTE_WAYS
    ):
        colour = int64(peek(colours.palette, place))
        if colour != NO_COLOUR and cost_of(aim, colour) < least + _MOST_SAVED:
            cost = cost_of(aim, colour) - _USE_BITS * math.log2(1 + uses_of(colours, colour))
            if cost < least:
                best, least = colour, cost
    return best
