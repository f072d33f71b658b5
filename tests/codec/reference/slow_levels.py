"""A slow decoder of an array's levels that follows docs/format-raster.md."""

import functools
import math
from collections import defaultdict

import numpy as np
from slow_arithmetic import F, running_sum
from slow_coder import Coder, clip, counted_tables, next_state
from slow_contexts import (
    BEFORE,
    HIGHER,
    LOWER,
    LOWER_AFTER,
    LOWER_BEFORE,
    TWO_BEFORE,
    TWO_LOWER,
    Contexts,
    axis_of,
    load_model,
    stacked,
)

SIGN_MOVES = BEFORE, TWO_BEFORE, LOWER, LOWER_BEFORE, LOWER_AFTER, TWO_LOWER


def levels(data, bands, model_name, states=1):
    """`bands` has the lengths of each axis's bands, for three axes or more."""
    *slices, rows, columns = map(axis_of, bands)
    axes, model = (functools.reduce(stacked, slices), rows, columns), load_model(model_name)
    coder = Coder(data, counted_tables(model["trellis" if states > 1 else "deadzone"]), 255)
    contexts, signs, unit = Contexts(model, *axes), Signs(coder, axes), 0.5 if states > 1 else 1
    volume = np.zeros([len(axis) for axis in axes], int)

    def magnitude(x, move, otherwise=0):
        place = columns[x].moves[move]
        return F(otherwise) if place is None else contexts.magnitudes[place]

    for z, y in np.ndindex(volume.shape[:2]):
        contexts.begin_row(z, y)
        for x in range(len(columns)):
            if x % 256 == 0:
                state = 0
            beside = magnitude(x, LOWER_BEFORE) + magnitude(x, LOWER_AFTER)
            own = magnitude(x, LOWER), beside, magnitude(x, TWO_LOWER)
            expected, context = contexts.expect(x, own)
            index = coder.number(context, state & 1)
            size = min(index, 2**29)
            size = size if states == 1 else max(2 * size - (state & 1), 0)
            if index and "first" in model:
                volume[z, y, x] = size * signs.read(volume, (z, y, x), index, size, expected / unit)
            elif index:
                volume[z, y, x] = size * coder.sign(index)
            contexts.advance(x, F(size) * unit)
            state = next_state(state, index, states)
        further = [
            (magnitude(x, LOWER, own) + magnitude(x, HIGHER, own)) * 0.5
            for x, own in enumerate(contexts.magnitudes)
        ]
        contexts.end_row(F(further))
    return volume.reshape([sum(lengths) for lengths in bands])


class Signs:
    """A logistic regression, with weights for each band of each axis."""

    def __init__(self, coder, axes):
        self.coder, self.axes = coder, axes
        self.weights = defaultdict(lambda: np.zeros(len(SIGN_MOVES), F))

    def read(self, volume, place, index, size, spread):
        gain = 1 / (spread + 0.75)
        gain *= min(F(size) * gain, 2)
        around, weights = np.zeros((3, len(SIGN_MOVES)), F), []
        for axis, at in enumerate(place):
            here = self.axes[axis][at]
            weights.append(self.weights[axis, here.band])
            for n, move in enumerate(SIGN_MOVES):
                if here.moves[move] is not None:
                    around[axis, n] = volume[*place[:axis], here.moves[move], *place[axis + 1 :]]
        inputs = np.clip(around * gain, -3, 3)
        logit = running_sum((inputs * weights).ravel())
        lean = float(clip(logit * 8 / (min(index, 3) + 1), -15, 15))
        sign = self.coder.sign(index, int(lean + math.copysign(0.5, lean)))
        error = (sign - logit / (2 + abs(logit) * 0.75)) / 128
        for row, values in zip(weights, inputs, strict=True):
            row += error * values
        return sign
