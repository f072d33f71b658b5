"""The mix of a pair of channels in each cell: a rotation, or for lossless sound a shear.

Mix m rotates by m / MIXES of a half turn. As a shear it takes m / 16 of the first channel from the
second, with m counted from -32 to 31. Mix 0 leaves the pair alone.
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
from subband._kernels.types import Floats, Ints

Moments: TypeAlias = tuple[float, float, float]

MIXES = 64
_SHEAR_BITS = 4

_SINES = np.sin(np.pi * np.arange(MIXES) / MIXES)
_COSINES = np.sin(np.pi * (MIXES // 2 - np.arange(MIXES)) / MIXES)
_SHEARS = (np.arange(MIXES) + MIXES // 2) % MIXES - MIXES // 2
ROTATIONS = np.stack([_COSINES, _SINES, -_SINES, _COSINES], axis=1).astype(np.float32)
SHEARS = np.array([[1, 0, -shear / 2**_SHEAR_BITS, 1] for shear in _SHEARS], np.float32)
MID_SIDE = MIXES // 4

# About what it costs to keep the mix of the cell above, to take that before, or to name one.
_WAY_BITS = (0.0, 2.0, 7.0)
# What a doubling of blur is worth, for the root of a cell's width; and the least that counts.
_BLUR_BITS = 0.5
_SHARPEST = 1e-4
_LINEAR = 1.5
_SQUARE = 8.0


@inline
def _bits(sizes: Floats) -> Floats:
    """The rate plus the distortion in bits, roughly, of a vector of magnitudes in steps."""
    return rough_log2(fma(fma(sizes, _SQUARE, _LINEAR), sizes, 1))  # type: ignore[no-any-return]


@routine
def cell_cost(pair: Floats, weights: Floats, edges: Ints, cell: int, matrix: Floats) -> float:
    """Of one or two channels, mixed by a matrix. Weights are inverse squares of steps."""
    last = len(pair) - 1
    a, b, c, d = matrix[0], matrix[1], matrix[2], matrix[3]
    # The errors of a rotation's outputs fall on its inputs in the shares a * a and b * b.
    first_gain = math.sqrt(a * a * weights[0, cell] + b * b * weights[last, cell])
    second_gain = math.sqrt(b * b * weights[0, cell] + a * a * weights[last, cell]) * last
    stop, bits = edges[cell + 1], splat(np.float32(0))
    for place in range(edges[cell], stop, LANES):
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
def _principal_mix(moments: Moments, shear: bool) -> int:
    """That which decorrelates the pair."""
    lefts, rights, both = moments
    if shear:
        mix = min(max(2**_SHEAR_BITS * both / (lefts + 1e-30), -32.0), 31.0)
    else:
        mix = math.atan2(2 * both, lefts - rights) * MIXES / (2 * math.pi)
    return int(mix + MIXES + 0.5) & (MIXES - 1)


@inline
def _blur(moments: Moments, mix: int) -> float:
    """log2 of the product of a rotation's two powers. It is least where they share nothing."""
    lefts, rights, both = moments
    cos, sin, power = ROTATIONS[mix, 0], ROTATIONS[mix, 1], lefts + rights + 1e-30
    first = (cos * cos * lefts + sin * sin * rights + 2 * cos * sin * both) / power
    return math.log2(first * (1 - first) + _SHARPEST)


@kernel
def choose_mixes(
    pair: Floats, weights: Floats, layout: Layout, shear: bool, noisy: bool, mixes: Ints
) -> None:
    """Where zeros will be `noisy`, even a cell of zeros needs the mix that places its sound."""
    matrices = SHEARS if shear else ROTATIONS
    edges, beside = layout.edges, 0
    for cell in range(len(mixes)):
        above = mixes[layout.above[cell]] if layout.above[cell] >= 0 else beside
        floor = 1 / math.sqrt(weights[0, cell] + weights[1, cell])
        moments = _moments(pair, edges[cell], edges[cell + 1], floor)
        new, best, least = _principal_mix(moments, shear), above, math.inf
        blur_bits = noisy * _BLUR_BITS * math.sqrt(edges[cell + 1] - edges[cell])
        for way, mix in enumerate((above, beside, new)):
            if mix != above or (way == 0 and (beside != above or new != above)):
                cost = _WAY_BITS[way] + cell_cost(pair, weights, edges, cell, matrices[mix])
                cost += blur_bits * _blur(moments, mix) if noisy else 0
                if cost < least:
                    best, least = mix, cost
        mixes[cell] = beside = best


def rotated_weights(weights: Floats, mixes: Ints) -> Floats:
    """An error in either rotated channel falls on both of the original ones."""
    own, other = np.square(ROTATIONS[mixes, :2]).T
    return np.asarray(own * weights + other * weights[::-1])


@kernel
def rotate(pair: Floats, edges: Ints, mixes: Ints, direction: int) -> None:
    """In place: forward with a `direction` of 1, and back with -1."""
    second = pair.shape[1]
    for cell in range(len(mixes)):
        cos, sin = ROTATIONS[mixes[cell], 0], np.float32(direction) * ROTATIONS[mixes[cell], 1]
        for place in range(edges[cell], edges[cell + 1]):
            left, right = peek(pair, place), peek(pair, second + place)
            poke(pair, place, cos * left + sin * right)
            poke(pair, second + place, cos * right - sin * left)


def predicted(first: Ints, edges: Ints, mixes: Ints) -> Ints:
    """What the shears take from the second channel."""
    shears = np.repeat(_SHEARS[mixes], np.diff(edges))
    rounded = (shears * first[: len(shears)] + (1 << _SHEAR_BITS - 1)) >> _SHEAR_BITS
    return np.asarray(rounded, np.int32)


def band_mixes(pair: Floats, tiling: Tiling) -> Ints:
    """For each cell, the rotation that decorrelates its whole band."""
    left, right = pair
    both, excess = (
        np.bincount(tiling.bands, np.add.reduceat(product, tiling.layout.edges[:-1]))
        for product in (left * right, left * left - right * right)
    )
    mixes = np.rint(np.arctan2(2 * both, excess) * MIXES / (2 * np.pi)).astype(np.int32)
    return np.asarray(mixes[tiling.bands] % MIXES)
