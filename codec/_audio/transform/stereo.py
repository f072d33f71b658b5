"""Stereo coding of a pair of channels in each SFB: a rotation, or for lossless sound a prediction.

Stereo angle m rotates by m / ANGLES of a half turn. As a prediction it takes m / 16 of the first
channel from the second, with m counted from -32 to 31. Angle 0 leaves the pair alone.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from subband._audio.layout import Layout, Tiling
from subband._entropy.tokens import rough_log2
from subband._kernels.jit import inline, kernel, routine
from subband._kernels.simd import (
    LANE_NUMBERS,
    LANES,
    absolute,
    fma,
    load,
    peek,
    poke,
    select,
    splat,
    total,
)
from subband._kernels.types import Floats, Floats2D, Ints

Moments: TypeAlias = tuple[float, float, float]

ANGLES = 64
_FACTOR_BITS = 4

_SINES = np.sin(np.pi * np.arange(ANGLES) / ANGLES)
_COSINES = np.sin(np.pi * (ANGLES // 2 - np.arange(ANGLES)) / ANGLES)
_FACTORS = (np.arange(ANGLES) + ANGLES // 2) % ANGLES - ANGLES // 2
ROTATIONS = np.stack([_COSINES, _SINES, -_SINES, _COSINES], axis=1).astype(np.float32)
PREDICTORS = np.array([[1, 0, -factor / 2**_FACTOR_BITS, 1] for factor in _FACTORS], np.float32)
MID_SIDE = ANGLES // 4

# About what it costs to reuse the angle of the SFB above, that of the SFB before, or send one.
_MODE_BITS = (0.0, 2.0, 7.0)
# Bits for each unit of `_correlation_cost`, times the root of an SFB's width.
_CORRELATION_BITS = 0.5
_POWER_FLOOR = 1e-4
# The terms of the polynomial in `_bits`.
_LINEAR = 1.5
_SQUARE = 8.0


@inline
def _bits(sizes: Floats) -> Floats:
    """The rate plus the distortion in bits, roughly, of a vector of magnitudes in steps."""
    return rough_log2(fma(fma(sizes, _SQUARE, _LINEAR), sizes, 1))  # type: ignore[no-any-return]


@routine
def sfb_cost(pair: Floats, weights: Floats, edges: Ints, sfb: int, matrix: Floats) -> float:
    """Of one or two channels, mixed by a matrix. Weights are inverse squares of steps."""
    last = len(pair) - 1
    a, b, c, d = matrix[0], matrix[1], matrix[2], matrix[3]
    # The errors of a rotation's outputs fall on its inputs in the shares a * a and b * b.
    first_gain = math.sqrt(a * a * weights[0, sfb] + b * b * weights[last, sfb])
    second_gain = math.sqrt(b * b * weights[0, sfb] + a * a * weights[last, sfb]) * last
    stop, bits = edges[sfb + 1], splat(np.float32(0))
    for place in range(edges[sfb], stop, LANES):
        left, right = load(pair, place), load(pair, last * pair.shape[1] + place)
        first = absolute(fma(left, a * first_gain, right * (b * first_gain)))
        second = absolute(fma(left, c * second_gain, right * (d * second_gain)))
        bits += select(load(LANE_NUMBERS, 0) < stop - place, _bits(first) + _bits(second), 0)
    return 0.5 * total(bits)  # type: ignore[no-any-return]


@inline
def _moments(pair: Floats, start: int, stop: int, floor: float) -> Moments:
    """The two squares and the product, in which a coefficient above `floor` counts by its size."""
    lefts = rights = both = splat(np.float32(0))
    for place in range(start, stop, LANES):
        left, right = load(pair, place), load(pair, pair.shape[1] + place)
        share = splat(np.float32(1)) / (absolute(left) + absolute(right) + floor)
        share = select(load(LANE_NUMBERS, 0) < stop - place, share, 0)
        lefts += left * left * share
        rights += right * right * share
        both += left * right * share
    return np.float64(total(lefts)), np.float64(total(rights)), np.float64(total(both))


@inline
def _principal_angle(moments: Moments, predictive: bool) -> int:
    """That which decorrelates the pair."""
    lefts, rights, both = moments
    if predictive:
        angle = min(max(2**_FACTOR_BITS * both / (lefts + 1e-30), -32.0), 31.0)
    else:
        angle = math.atan2(2 * both, lefts - rights) * ANGLES / (2 * math.pi)
    return int(angle + ANGLES + 0.5) & (ANGLES - 1)


@inline
def _correlation_cost(moments: Moments, angle: int) -> float:
    """log2 of the product of a rotation's two powers. It is least where they share nothing."""
    lefts, rights, both = moments
    cos, sin, power = ROTATIONS[angle, 0], ROTATIONS[angle, 1], lefts + rights + 1e-30
    first = (cos * cos * lefts + sin * sin * rights + 2 * cos * sin * both) / power
    return math.log2(first * (1 - first) + _POWER_FLOOR)


@kernel
def choose_angles(
    pair: Floats2D,
    weights: Floats2D,
    layout: Layout,
    predictive: bool,
    noise_fill: bool,
    angles: Ints,
) -> None:
    """With `noise_fill`, even an SFB of zeros needs the angle that places its sound."""
    matrices = PREDICTORS if predictive else ROTATIONS
    edges, beside = layout.edges, 0
    for sfb in range(len(angles)):
        above = angles[layout.above[sfb]] if layout.above[sfb] >= 0 else beside
        floor = 1 / math.sqrt(weights[0, sfb] + weights[1, sfb])
        moments = _moments(pair, edges[sfb], edges[sfb + 1], floor)
        new, best, least = _principal_angle(moments, predictive), above, math.inf
        correlation_bits = noise_fill * _CORRELATION_BITS * math.sqrt(edges[sfb + 1] - edges[sfb])
        for mode, angle in enumerate((above, beside, new)):
            if angle != above or (mode == 0 and (beside != above or new != above)):
                cost = _MODE_BITS[mode] + sfb_cost(pair, weights, edges, sfb, matrices[angle])
                cost += correlation_bits * _correlation_cost(moments, angle) if noise_fill else 0
                if cost < least:
                    best, least = angle, cost
        angles[sfb] = beside = best


def rotated_weights(weights: Floats, angles: Ints) -> Floats:
    """An error in either rotated channel falls on both of the original ones."""
    own, other = np.square(ROTATIONS[angles, :2]).T
    return np.asarray(own * weights + other * weights[::-1])


@kernel
def rotate(pair: Floats2D, edges: Ints, angles: Ints, direction: int) -> None:
    """In place: forward with a `direction` of 1, and back with -1."""
    second = pair.shape[1]
    for sfb in range(len(angles)):
        cos, sin = ROTATIONS[angles[sfb], 0], np.float32(direction) * ROTATIONS[angles[sfb], 1]
        for place in range(edges[sfb], edges[sfb + 1]):
            left, right = peek(pair, place), peek(pair, second + place)
            poke(pair, place, cos * left + sin * right)
            poke(pair, second + place, cos * right - sin * left)


def predicted(first: Ints, edges: Ints, angles: Ints) -> Ints:
    """What the prediction takes from the second channel."""
    factors = np.repeat(_FACTORS[angles], np.diff(edges))
    rounded = (factors * first[: len(factors)] + (1 << _FACTOR_BITS - 1)) >> _FACTOR_BITS
    return np.asarray(rounded, np.int32)


def band_angles(pair: Floats, tiling: Tiling) -> Ints:
    """For each SFB, the rotation that decorrelates its whole band."""
    left, right = pair
    both, excess = (
        np.bincount(tiling.bands, np.add.reduceat(product, tiling.layout.edges[:-1]))
        for product in (left * right, left * left - right * right)
    )
    angles = np.rint(np.arctan2(2 * both, excess) * ANGLES / (2 * np.pi)).astype(np.int32)
    return np.asarray(angles[tiling.bands] % ANGLES)
