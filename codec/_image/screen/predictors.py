"""Sixteen predictions of each sample, one to a lane, and the features that are made of them.

Fifteen are fixed formulas of the neighbours and the matches. The last mixes them by normalised LMS.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from subband._entropy.tokens import rough_log2
from subband._image.screen.canvas import CLEAR, MAX_CHANNELS, sample_of
from subband._kernels.jit import float32, inline
from subband._kernels.simd import (
    LANE_NUMBERS,
    LANES,
    absolute,
    convert,
    load,
    minimum,
    peek,
    poke,
    select,
    splat,
    store,
    total,
)
from subband._kernels.types import Floats2D, Floats3D, Ints, Longs

# The pixels that predictions are made from: neighbours by the compass, the best match with its own
# neighbours, and the best match of another colour.
W, N, NE, NW, WW, NN, NNE, MATCH, MATCH_W, MATCH_N, RIVAL = range(NEAR := 11)
_FORMULAS: tuple[dict[int, float], ...] = (
    *({pixel: 1.0} for pixel in (W, N, NE, NW, WW, NN, MATCH, RIVAL)),
    {W: 1, N: 1, NW: -1},
    {W: 2, WW: -1},
    {N: 2, NN: -1},
    {N: 1, NE: 1, NNE: -1},
    {W: 1, NE: 1, N: -1},
    {MATCH: 1, W: 0.5, N: 0.5, MATCH_W: -0.5, MATCH_N: -0.5},
    {W: 1, N: 1, NW: -1, WW: -0.5, NN: -0.5, MATCH: 0.5, NE: 0.5},
    {W: 0.5, N: 0.5},
)
_SHARES = np.array([[formula.get(n, 0) for formula in _FORMULAS] for n in range(NEAR)], np.float32)
# The last lane is the base that the adaptive prediction starts from, and then takes that.
_BASE = LANES - 1
_ADAPTATION = float32(1 / 32)


class Predictors(NamedTuple):
    """`lanes` has each channel's predictions from `near`, and then `inputs` what they missed by.

    `weights` are those of the adaptive prediction, by channel, by channel read and by lane.
    """

    near: Longs
    lanes: Floats2D
    inputs: Floats2D
    weights: Floats3D


def new_predictors() -> Predictors:
    lanes, inputs = (np.zeros((MAX_CHANNELS, LANES), np.float32) for _ in range(2))
    weights = np.zeros((MAX_CHANNELS, MAX_CHANNELS, LANES), np.float32)
    return Predictors(np.zeros(NEAR, np.int64), lanes, inputs, weights)


@inline
def predict(predictors: Predictors, channel: int, opaque: int) -> None:
    """Fill that channel's lanes. The colour `opaque` stands in for a clear pixel."""
    sums = splat(float32(0))
    for n in range(NEAR):
        pixel = peek(predictors.near, n)
        sums += load(_SHARES, n * LANES) * sample_of(opaque if pixel == CLEAR else pixel, channel)
    store(predictors.lanes, channel * LANES, sums)


@inline
def misses(predictors: Predictors, channel: int, pixel: int) -> Any:
    return load(predictors.lanes, channel * LANES) - sample_of(pixel, channel)


@inline
def refined(predictors: Predictors, channel: int, pixel: int) -> tuple[Any, float, float]:
    """A channel's predictions once the earlier channels of `pixel` are known.

    Also the adaptive prediction, which takes the last lane, and the energy of its inputs.
    """
    lanes = load(predictors.lanes, channel * LANES)
    base = peek(predictors.lanes, channel * LANES + _BASE)
    store(predictors.inputs, channel * LANES, lanes - base)
    if channel:
        store(predictors.inputs, (channel - 1) * LANES, misses(predictors, channel - 1, pixel))
        lanes, base = lanes - load(predictors.inputs, 0), base - peek(predictors.inputs, _BASE)
    sums, energies = splat(float32(0)), splat(float32(16))
    for read in range(channel + 1):
        inputs = load(predictors.inputs, read * LANES)
        sums += inputs * load(predictors.weights, (channel * MAX_CHANNELS + read) * LANES)
        energies += inputs * inputs
    guess = base + total(sums)
    guess = min(guess, float32(255)) if guess > 0 else float32(0)
    return select(load(LANE_NUMBERS, 0) < _BASE, lanes, guess), guess, total(energies)


@inline
def adapt(predictors: Predictors, channel: int, error: float, energy: float) -> None:
    """One step of normalised LMS."""
    for read in range(channel + 1):
        at = (channel * MAX_CHANNELS + read) * LANES
        change = load(predictors.inputs, read * LANES) * (error * _ADAPTATION / energy)
        store(predictors.weights, at, load(predictors.weights, at) + change)


@inline
def describe_gaps(features: Ints, gaps: Any) -> None:
    """The first LANES features: each gap's sign and its size, in thirds of an octave."""
    sizes = convert(minimum(rough_log2(absolute(gaps) + 1) * 3 + 0.5, 27), np.int32)
    store(features, 0, select(gaps < 0, sizes * -1, sizes) + 32)


@inline
def gather(predictors: Predictors, canvas: Ints, at: int, match: int, rival: int) -> None:
    """Fill `near`, given the displacements of the two matches."""
    near, up = predictors.near, canvas.shape[1]
    for n, back in enumerate(
        (1, up, up - 1, up + 1, 2, 2 * up, 2 * up - 1, match, match + 1, match + up, rival)
    ):
        poke(near, n, peek(canvas, at - back))
